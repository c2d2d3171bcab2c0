"""The statistics of a comparison: from simultaneous bands to a verdict for each point."""

from dataclasses import dataclass

import numpy as np

from ruinlab.model import Array

AGREE, DISCREPANCY, INCONCLUSIVE = "agree", "discrepancy", "inconclusive"

# The default chance of any false alarm in a whole comparison.
ALPHA = 0.001

# To agree, a value must be shown to lie within this share of the reference, and a probability also within this
# distance. They only keep a weak test from passing: any error that takes a value out of its band is a discrepancy.
RELATIVE_TOLERANCE = 0.5
PROBABILITY_TOLERANCE = 0.05

# A band of no width is still subject to the rounding of both engines.
_ROUNDING = 1e-12


def band_level(alpha: float, comparisons: int) -> float:
    """The level of each band, if all must hold with probability 1 - alpha.

    Bonferroni's inequality needs no independence, and points that share their paths have none.
    """
    return 1 - alpha / max(comparisons, 1)


@dataclass(frozen=True)
class Evidence:
    """Estimates with their simultaneous bands, and the values under test with their own errors, point by point."""

    value: Array
    lower: Array
    upper: Array
    reference: Array
    reference_error: Array
    certain: Array
    probability: Array

    @property
    def residual(self) -> Array:
        """Estimate less reference, over the largest such difference that chance and the reference's error allow.

        Beyond ±1 the reference is rejected. NaN marks a point with nothing to test.
        """
        difference = self.value - self.reference
        reach = np.where(difference > 0, self.value - self.lower, self.upper - self.value)
        allowed = reach + self.reference_error + _ROUNDING * np.abs(self.value)
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            residual = np.where(difference == 0, 0.0, difference / allowed)
        # A band of [0, 0] from a sample that saw nothing excludes nothing.
        return np.where((self.upper == 0) & ~self.certain, np.nan, residual)

    @property
    def largest_error(self) -> Array:
        """The furthest that the reference can be from the truth, if the band holds."""
        return np.maximum(np.abs(self.upper - self.reference), np.abs(self.reference - self.lower))

    @property
    def verdict(self) -> Array:
        tolerance = RELATIVE_TOLERANCE * np.abs(self.reference)
        tolerance = np.where(self.probability, np.minimum(tolerance, PROBABILITY_TOLERANCE), tolerance)
        close = self.largest_error + self.reference_error <= tolerance
        # Where the truth is known to be 0 no relative tolerance can be met, so rounding is allowed instead.
        close |= self.certain & (self.largest_error <= _ROUNDING)
        size = np.abs(self.residual)
        return np.select([size > 1, (size <= 1) & close], [DISCREPANCY, AGREE], INCONCLUSIVE).astype(object)
