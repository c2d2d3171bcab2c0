"""How far the density of a SciPy law can be followed, and the power tail that takes over there.

Many of SciPy's laws take the tail as 1 - cdf, which far out is noise, NaN or even 1. Their densities stay accurate.
"""

import math
from collections.abc import Callable

import numpy as np

from ruinlab.model.checks import Array
from ruinlab.model.errors import Refusal

# A Gauss cell is exact to rounding while the density falls by no more than this many factors of e across it.
_FALL_IN_A_CELL = 4


class FarTail:
    """`edges` cut `points` finer, for as long as `density` is a usable number. SciPy divides it by `scale`.

    Past them lies the probability `beyond`, whose tail falls as the power `index`, give or take `index_error`.
    """

    def __init__(self, density: Callable[[Array], Array], points: Array, scale: float) -> None:
        heights = density(points)
        usable = np.logical_and.accumulate((heights > max(1e-270 * heights[0], 1e-300)) & np.isfinite(heights))
        unused, points, logs = points[~usable], points[usable], np.log(heights[usable])
        sound = _before_noise(points, logs)
        points, logs = points[:sound], logs[:sound]
        if points.size < 2:
            raise Refusal("SciPy gives no usable density in the tail of this law; use a built-in law")
        # The last of `points` in use. Release 1's checkpoints hold tilts that depend on it, through `mgf_limit`.
        self.reach = float(points[-1])
        if unused.size and usable.sum() == sound and logs[-2] - logs[-1] > 4 * _FALL_IN_A_CELL:
            # A light tail can fall by fifty powers of ten between two points, so short steps follow it to underflow.
            further = np.linspace(points[-1], unused[:2][-1], 129)[1:]
            heights = density(further)
            usable = np.logical_and.accumulate((heights > 1e-305 / min(scale, 1)) & np.isfinite(heights))
            points, logs = np.append(points, further[usable]), np.append(logs, np.log(heights[usable]))
        indices = -np.diff(logs[-3:]) / np.log(points[-3:][1:] / points[-3:][:-1]) - 1
        self.index, self.index_error = float(indices[-1]), float(10 * np.ptp(indices) + 2e-15 * abs(logs[-1]))
        if not self.index > 0:
            raise Refusal("SciPy's density for this law does not fall fast enough to find its tail; use a built-in law")
        pieces = 1 + (abs(np.diff(logs)) // _FALL_IN_A_CELL).astype(int)
        cells = [np.linspace(a, b, n, endpoint=False) for a, b, n in zip(points[:-1], points[1:], pieces, strict=True)]
        self.edges = np.concatenate([*cells, points[-1:]])
        self.beyond = math.exp(logs[-1]) * float(points[-1]) / self.index


def _before_noise(points: Array, logs: Array) -> int:
    """How many points to trust. A slope that settles to a power and then wanders off, as ncf's does, is rounding."""
    change = abs(np.diff(np.diff(logs) / np.diff(np.log(points))))
    settled = np.logical_or.accumulate(np.maximum(change[:-1], change[1:]) < 1e-6)
    noisy = np.flatnonzero(settled & (change[1:] > 1e-3))
    return int(np.argmin(np.maximum(change[:-1], change[1:])[: noisy[0]])) + 4 if noisy.size else points.size
