"""The far tail of a SciPy law, from its density.

Many of SciPy's laws take the tail as 1 - cdf, which far out is noise, NaN or even 1. Their densities stay accurate.
"""

import math
from collections.abc import Callable

import numpy as np

from ruinlab.model.checks import Array
from ruinlab.model.errors import Refusal
from ruinlab.model.laws.base import gauss_cells

# A Gauss cell is exact to rounding while the density falls by no more than this many factors of e across it.
_FALL_IN_A_CELL = 4


class FarTail:
    """Integrates `density` over `points` for as long as it is a usable number.

    Past the last of `edges` the tail falls as the power `index`, which is the rate at which it falls there.
    """

    def __init__(self, density: Callable[[Array], Array], points: Array) -> None:
        self._density = density
        heights = density(points)
        usable = np.logical_and.accumulate((heights > max(1e-270 * heights[0], 1e-300)) & np.isfinite(heights))
        points, logs = points[usable], np.log(heights[usable])
        sound = _before_noise(points, logs)
        points, logs = points[:sound], logs[:sound]
        if points.size < 2:
            raise Refusal("SciPy gives no usable density in the tail of this law")
        self.index = float((logs[-2] - logs[-1]) / math.log(points[-1] / points[-2]) - 1)
        if not self.index > 0:
            raise Refusal("SciPy's density for this law does not fall fast enough to find its tail")
        pieces = 1 + (abs(np.diff(logs)) // _FALL_IN_A_CELL).astype(int)
        cells = [np.linspace(a, b, n, endpoint=False) for a, b, n in zip(points[:-1], points[1:], pieces, strict=True)]
        self.edges = np.concatenate([*cells, points[-1:]])
        x, weights = gauss_cells(self.edges)
        masses = np.append((weights * density(x)).sum(axis=1), math.exp(logs[-1]) * points[-1] / self.index)
        self._above = np.cumsum(masses[::-1])[::-1]
        self._nodes, self._weights = (row[0] for row in gauss_cells(np.array([0.0, 1.0])))

    def tail(self, x: Array) -> Array:
        """P(X > x), for x from the first edge on."""
        inside = np.minimum(x, self.edges[-1])
        k = np.searchsorted(self.edges, inside)
        width = self.edges[k] - inside
        heights = self._density(inside[:, None] + width[:, None] * self._nodes)
        return (self._above[k] + width * (heights * self._weights).sum(axis=1)) * (inside / x) ** self.index


def _before_noise(points: Array, logs: Array) -> int:
    """How many points to trust. A slope that settles to a power and then wanders off, as ncf's does, is rounding."""
    change = abs(np.diff(np.diff(logs) / np.diff(np.log(points))))
    settled = np.logical_or.accumulate(np.maximum(change[:-1], change[1:]) < 1e-6)
    noisy = np.flatnonzero(settled & (change[1:] > 1e-3))
    return int(np.argmin(np.maximum(change[:-1], change[1:])[: noisy[0]])) + 4 if noisy.size else points.size
