"""The tail of a continuous SciPy law, tabulated once, with its kinks and the error that remains."""

import hashlib
import math
import warnings
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from ruinlab.model.checks import Array
from ruinlab.model.errors import Refusal
from ruinlab.model.laws.cells import Cells
from ruinlab.model.laws.scipy_families import defines, has_quick_tail
from ruinlab.model.printing import amount

_STEPS = 2.0 ** np.arange(-60, 400, 0.25)
# The error of sums over a few hundred cells, and of SciPy's special functions.
_LEAST_ERROR = 1e-14
# More narrow cells than this follow noise, as where a density is a difference quotient, and only slow the solvers.
_MOST_FINER = 2000
# A Gauss cell is exact to rounding while the density falls by no more than this many factors of e across it.
_FALL_IN_A_CELL = 4


class ScipyTable:
    """`bin_edges` are a histogram's kinks. Those of any other law are found in its density.

    SciPy's own tail is used below `trusted_below`, and the integral of the density from there on: in the top
    thousandth of an unbounded law, and everywhere if SciPy's tail is a quadrature, which `from_density` tells.
    """

    def __init__(self, frozen: Any, bin_edges: Array) -> None:
        self._frozen, self.from_density = frozen, not has_quick_tail(frozen.dist)
        self._low, self._high = map(float, frozen.support())
        self.far: FarTail | None = None
        self.trusted_below = 0.0 if self.from_density else math.inf
        with np.errstate(all="ignore"), warnings.catch_warnings():
            # Quantiles only place the mesh, so one that SciPy cannot converge on does no harm.
            warnings.simplefilter("ignore")
            points = self._points()
            gap = 0.0 if bin_edges.size else self._integrate_density(points)
            kinks = np.union1d(bin_edges if bin_edges.size else self._kinks(), [self._low, self._high])
            self.kinks = kinks[(kinks > 0) & np.isfinite(kinks)]
            points = np.union1d(points, self.kinks)
            # A tail that is 1 - cdf is no better than this.
            self.cells = Cells(self._source, points, 1e-13, lambda x: 1e-15 * (x < self.trusted_below))
            finer = self.cells.edges[:-1][self.cells.depth > 2]
            self.mesh = np.union1d(points, finer) if finer.size <= _MOST_FINER else points
            self.error = _LEAST_ERROR + gap + self._area_error()

    def tail(self, x: Array) -> Array:
        if self.far is None and not self.from_density:
            return self._source(x)
        end = self.mesh[-1]
        beyond = x < end if self.far is None else (end / np.maximum(x, end)) ** self.far.index
        return np.where(x <= self._low, 1.0, np.clip(self.cells(x), 0, 1) * beyond)

    @cached_property
    def fingerprint(self) -> str:
        """Tells two laws apart by their tails. Rounding hides a library's last bits."""
        numbers = np.append(self.mesh, self.tail(self.mesh))
        return hashlib.sha256(" ".join(f"{x:.8e}" for x in numbers).encode()).hexdigest()[:32]

    def _points(self) -> Array:
        """Quantiles in the bulk, and quarter octaves from the median towards both ends. Sets `far`."""
        frozen, low, high = self._frozen, self._low, self._high
        try:
            self._middle = middle = float(frozen.median())
            if self.from_density or not defines(frozen.dist, "_ppf"):
                first, last = frozen.ppf([1 / 64, 63 / 64])
                bulk = np.append(np.linspace(first, middle, 32)[:-1], np.linspace(middle, last, 32)[1:])
            else:
                bulk = frozen.ppf(np.concatenate([2.0 ** -np.arange(7, 40), np.arange(1, 64) / 64]))
            far_start = frozen.isf(1e-3) if math.isinf(high) else high
        except (ValueError, RuntimeError) as error:
            raise Refusal(f"SciPy cannot find its quantiles ({error}); does its density integrate to 1?") from None
        inward, outward = _STEPS[_STEPS < 1], _STEPS[_STEPS > 2.0**-6]
        ends = [low + (middle - low) * inward, middle + (bulk[-1] - middle) * outward, high - (high - middle) * inward]
        points = np.concatenate([bulk, *ends, [0, low, high]])
        points = np.unique(points[(points >= 0) & (points <= high) & np.isfinite(points)])
        if math.isfinite(high):
            return points
        start = np.searchsorted(points, far_start)
        self.far = FarTail(frozen.pdf, points[min(start, points.size - 1) :], frozen.kwds.get("scale", 1.0))
        self.trusted_below = min(self.trusted_below, self.far.edges[0])
        return np.append(points[points < self.far.edges[0]], self.far.edges)

    def _integrate_density(self, points: Array) -> float:
        """Tabulates the density, and gives the relative error of the tail that comes from it."""
        low, high, far = self._low, self._high, self.far
        # The density may be infinite at an end. The cells are shifted, since a kink on an edge would pass unseen.
        inner = points[(points > low * (1 + 1e-13)) & (points < high * (1 - 1e-13))]
        gaps = np.diff(inner)
        inner = np.delete(inner, 1 + np.flatnonzero(gaps[1:] < 1e-3 * gaps[:-1]))
        edges = np.unique(np.concatenate([inner[:1], inner[:-1] + np.diff(inner) / math.e, inner[-1:]]))
        floor = 1e-17 / self._middle
        self._density = Cells(self._heights, edges, 1e-12, lambda x: floor * (x < self._middle))
        self._above = self._end_mass(high, edges[-1]) if far is None else far.beyond
        if self.from_density:
            start, expected = edges[:1], 1 - self._end_mass(low, edges[0])
        elif far is not None:
            start, expected = far.edges[:1], float(self._frozen.sf(far.edges[0]))
        else:
            return 0.0
        found = float(self._density.area_above(start)[0] + self._above)
        if not math.isclose(found, expected, rel_tol=1e-5):
            if self.from_density:
                raise Refusal(f"its density integrates to {found + 1 - expected:.8g}, not to 1")
            raise Refusal("SciPy's density and tail for this law do not agree; check its _pdf against its _cdf")
        return 2 * abs(found / expected - 1)

    def _heights(self, x: Array) -> Array:
        return np.nan_to_num(self._frozen.pdf(x), posinf=0.0)

    def _end_mass(self, end: float, edge: float) -> float:
        """The probability between an end of the support and the nearest edge, where the density is a power."""
        near, further = self._heights(np.array([edge, 2 * edge - end]))
        power = math.log2(further / near) if near > 0 and further > 0 else 0.0
        return float(near * abs(edge - end) / max(1 + power, 1e-3))

    def _kinks(self) -> Array:
        kinks = self._density.kinks
        # Right beside an end of the support, it is only rounding that makes a density rough.
        return kinks[np.minimum(kinks - self._low, self._high - kinks) > 1e-9 * self._middle]

    def _source(self, x: Array) -> Array:
        pieces = [self._frozen.sf, lambda far: self._density.area_above(far) + self._above]
        tail = np.piecewise(x, [x < self.trusted_below], pieces)
        if np.isnan(tail).any():
            raise Refusal(
                f"SciPy gives NaN for its tail at {amount(x[np.isnan(tail)][0])}; "
                "try other parameters, or a built-in law"
            )
        # Where SciPy takes the tail as 1 - cdf, rounding can leave it just below 0.
        return np.where(x <= self._low, 1.0, np.clip(tail, 0, 1))

    def _area_error(self) -> float:
        """The relative error of the mean, from the cells and from the power tail past them."""
        area, error = float(self.cells.area_above(np.zeros(1))[0]), self.cells.area_error
        if self.far is not None and (excess := self.far.index - 1) > 1e-6:
            beyond = self.far.beyond * self.mesh[-1] / excess
            area, error = area + beyond, error + beyond * min(self.far.index_error / excess, 1)
        return float(error / area)


class FarTail:
    """How far the density can be followed. It stays accurate where a tail taken as 1 - cdf is noise, NaN or even 1.

    `edges` cut `points` finer, for as long as `density` is a usable number. SciPy divides it by `scale`.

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
