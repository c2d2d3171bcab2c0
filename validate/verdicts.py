"""The statistics of a comparison: from what a witness knows of the truth to a verdict for each point."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from ruinlab.model import Array

AGREE, DISCREPANCY, INCONCLUSIVE = "agree", "discrepancy", "inconclusive"
KINDS = ("exact", "upper_bound", "lower_bound", "approximation")

# The default chance of any false alarm in a whole comparison.
ALPHA = 0.001

# To agree, the truth must by default be shown to lie within this share of the value. It only keeps a weak test from
# passing: any error that takes an exact value out of its band is a discrepancy.
RELATIVE_TOLERANCE = 0.05

# A band of no width is still subject to the rounding of both engines, and to underflow.
_ROUNDING, _UNDERFLOW = 1e-12, 1e-290
# The next estimate will not fall on the truth, so its band must be this much narrower than the room that it has.
_MARGIN = 1.6
# The allowance for paths that a run has not seen lapses near a third of the standard error. This leaves a margin.
_UNSEEN_LAPSES = 0.25
# An exact witness is first asked for this share of the room that a value has, and for this relative error at most.
_SHARE_OF_ROOM, _COARSEST_WITNESS = 0.02, 1e-4


def band_level(alpha: float, comparisons: int) -> float:
    """The level of each band, if all must hold with probability 1 - alpha.

    Bonferroni's inequality needs no independence, and points that share their paths have none.
    """
    return 1 - alpha / max(comparisons, 1)


@dataclass(frozen=True)
class Assertion:
    """What is asserted of the truth at each point.

    No miss within `error` is rejected. `rounding` is the part of it that a printed value stands for. If the
    value is an estimate, the truth may lie further `below` or `above` it by chance.
    """

    value: Array
    error: Array
    kind: str = "exact"
    tolerance: float = RELATIVE_TOLERANCE
    rounding: Array | float = 0.0
    below: Array | float = 0.0
    above: Array | float = 0.0

    @property
    def allowed(self) -> tuple[Array, Array]:
        """The least and the greatest truth that would bear the assertion out."""
        share = self.tolerance if self.kind == "approximation" else 0.0
        return self._range(self.error + self.below, self.error + self.above, share)

    @property
    def close(self) -> tuple[Array, Array]:
        """Where the truth must be shown to lie for agreement. A formula's own noise earns it no room here."""
        below, above = (self.rounding + np.nan_to_num(margin, posinf=0.0) for margin in (self.below, self.above))
        return self._range(below, above, self.tolerance)

    @property
    def accuracy_needed(self) -> float:
        """The relative error at which an exact witness decides all but a few `borderline` points."""
        size = np.abs(self.value)
        with np.errstate(all="ignore"):
            room = self.error / size + (0.0 if self.kind == "exact" else self.tolerance)
        return min(_SHARE_OF_ROOM * float(room[np.isfinite(room)].min(initial=self.tolerance)), _COARSEST_WITNESS)

    def borderline(self, lower: Array, upper: Array, doubt: Array) -> Array:
        """Where a witness's limits are within `doubt` of an edge, so that a sharper one might judge otherwise."""
        gaps = [np.abs(limit - edge) for limit in (lower, upper) for edge in (*self.allowed, *self.close)]
        return np.asarray(np.min(gaps, axis=0) <= doubt)

    def _range(self, below: Array | float, above: Array | float, share: float) -> tuple[Array, Array]:
        """The truths that the value, less `below` or plus `above`, misses by at most `share` of them."""
        low, high = (self.value - below) / (1 + share), (self.value + above) / (1 - share)
        endless = np.where(np.isnan(low), math.nan, math.inf)
        return (
            -endless if self.kind == "upper_bound" else low - _UNDERFLOW,
            endless if self.kind == "lower_bound" else high + _UNDERFLOW,
        )


@dataclass(frozen=True)
class WitnessBand:
    """What one witness says: the truth is about `value`, and between `lower` and `upper`. NaN says nothing.

    `spread` is the part of that width which comes from a rounded point, and is no weakness of the witness.
    """

    value: Array
    lower: Array
    upper: Array
    spread: Array | float = 0.0

    def residual(self, asserted: Assertion) -> Array:
        """Witness less asserted value, over the largest such difference that both allow. Beyond ±1 it is rejected."""
        low, high = asserted.allowed
        with np.errstate(all="ignore"):
            difference = self.value - asserted.value
            above = self.value - self.lower + high - asserted.value
            below = self.upper - self.value + asserted.value - low
            allowance = np.maximum(np.where(difference > 0, above, below), 0) + _ROUNDING * np.abs(self.value)
            residual = np.where((difference == 0) & (allowance == 0), 0.0, difference / allowance)
        beyond = (self.lower > high) | (self.upper < low)
        return np.where(np.isinf(difference) & ~np.isnan(self.lower), np.where(beyond, difference, 0.0), residual)

    def verdict(self, asserted: Assertion) -> Array:
        low, high = asserted.close
        close = (low - self.spread <= self.lower) & (self.upper <= high + self.spread)
        # Where the truth is known to be 0 no relative tolerance can be met, so rounding is allowed instead.
        close |= (self.lower == 0) & (self.upper == 0)
        size = np.abs(self.residual(asserted))
        return np.select([size > 1, (size <= 1) & close], [DISCREPANCY, AGREE], INCONCLUSIVE).astype(object)

    def stalemate(self, asserted: Assertion) -> Array:
        """Where the truth is too far off to agree, yet within the value's own error, so that no run could decide."""
        (low, high), (least, most) = asserted.close, asserted.allowed
        return ((self.upper < low) | (self.lower > high)) & (least <= self.lower) & (self.upper <= most)

    def detectable(self, asserted: Assertion) -> Array:
        """The least error that is sure to be rejected, wherever in the band the truth lies."""
        share = asserted.tolerance if asserted.kind == "approximation" else 0.0
        own = asserted.error + np.maximum(asserted.below, asserted.above)
        return self.upper - self.lower + own + (share + _ROUNDING) * np.abs(self.upper)

    def error_bound(self, asserted: Assertion) -> Array:
        """The most by which the value can miss the truth, or a bound can fail."""
        too_low, too_high = self.upper - asserted.value, asserted.value - self.lower
        misses = {"upper_bound": too_low, "lower_bound": too_high}.get(asserted.kind, np.maximum(too_low, too_high))
        return np.maximum(misses, 0)

    def contradicts(self, other: "WitnessBand") -> Array:
        gap = np.maximum(self.lower - other.upper, other.lower - self.upper)
        return gap > _ROUNDING * np.abs(self.value) + _UNDERFLOW


def paths_needed(
    asserted: Assertion, simulated: WitnessBand, se: Array, unseen: Array, paths: Array, level: float
) -> Array:
    """About how many paths would decide each point, or NaN if no number would.

    An exact value is taken to be right. Any other need not be near the truth, so the estimate stands in for that.
    Part of a band's width falls as 1 / √paths. That for `unseen` paths, as in `Evidence`, falls as 1 / paths.
    """
    tail = (1 - level) / 2
    (low, high), (least, most) = asserted.close, asserted.allowed
    seen = simulated.value > 0
    truth = np.where(seen & (asserted.kind != "exact"), simulated.value, np.maximum(asserted.value, 0))
    with np.errstate(all="ignore"):
        room = np.maximum(np.minimum(high - truth, truth - low), np.maximum(least - truth, truth - most))
        if asserted.kind.endswith("bound"):
            room = np.where(seen, room, np.maximum(room, truth) if asserted.kind == "upper_bound" else room)
        # The variance of one path for each unit of the mean. With no ruined path, the upper limit implies it.
        weight = np.where(seen, se**2 / simulated.value, simulated.upper / -math.log(tail)) * paths
        needed = (_MARGIN * special.ndtri(tail) / room) ** 2 * weight * np.maximum(truth, room)
        for_unseen = np.where(seen, -math.log(tail) * unseen * paths / room, 0)
        # The n at which √(needed / n) + for_unseen / n is 1.
        for_both = (np.sqrt(needed) + np.sqrt(needed + 4 * for_unseen)) ** 2 / 4
        needed = np.maximum(needed, np.fmin(for_both, paths * (unseen / (_UNSEEN_LAPSES * se)) ** 2))
        needed = np.maximum(needed, 2 * paths)
        unit = 10 ** np.maximum(np.floor(np.log10(needed)) - 1, 0)
        return np.where(np.isfinite(needed) & (paths > 0), np.ceil(needed / unit) * unit, math.nan)
