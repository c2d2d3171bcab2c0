"""A table whose values were simulated: how far from each of them the truth may lie."""

import math
from dataclasses import dataclass
from decimal import Decimal

import numpy as np
from scipy import special

from ruinlab.model import Array

# Keeps a count that is whole in decimals from slipping past a whole number in binary.
_NUDGE = 1e-6


@dataclass(frozen=True)
class TableEstimates:
    """Values printed to within `rounding`. Each is a share of its `paths`, or else has the error `se`.

    A value with NaN for both is exact.
    """

    value: Array
    rounding: Array
    se: Array
    paths: Array
    probability: bool

    @property
    def standard_error(self) -> Array:
        of_share = np.sqrt(np.maximum(self.value * (1 - self.value), 0) / self.paths)
        return np.where(np.isnan(self.paths), self.se, of_share)

    @property
    def no_share(self) -> Array:
        """Where no whole count of the paths gives the printed value."""
        least, most = counts(self.value, self.rounding, self.paths)
        return least > most

    def margins(self, level: float) -> tuple[Array, Array]:
        """How far below and above each value, beyond its rounding, its interval at `level` reaches."""
        with np.errstate(all="ignore"):
            ends = np.clip(counts(self.value, self.rounding, self.paths), 0, self.paths)
            of_share = binomial_limits(ends.min(axis=0), ends.max(axis=0), self.paths, (1 - level) / 2)
            lower, upper = np.where(np.isnan(self.paths), self._from_errors((1 - level) / 2), of_share)
        if np.isnan(self.se).all():
            lower, upper = np.where(np.isnan(self.paths), math.nan, (lower, upper))
        possible = (self.value >= 0) & ((self.value <= 1) | np.isnan(self.paths))
        below, above = self.value - self.rounding - lower, upper - self.value - self.rounding
        return np.where(possible, np.fmax(below, 0), 0), np.where(possible, np.fmax(above, 0), 0)

    def _from_errors(self, tail: float) -> tuple[Array, Array]:
        """An estimate and its error imply a count, so a small one gets its skewed interval and not a normal one."""
        se = self.se + _half_units(self.se, self.rounding)
        low, high = np.maximum(self.value - self.rounding, 0), self.value + self.rounding
        reach = -special.ndtri(tail) * se
        # An estimate that saw nothing has no error to state, and is as uncertain as the other rows imply.
        edge = (self.value == 0) | (self.probability & (self.value == 1))
        empty = edge & ~(self.se > 0)
        inner = np.where(edge, self.rounding, self.value)
        trials = (inner * (1 - inner) if self.probability else inner) / se**2
        seen = trials[~empty & (trials > 0)]
        trials = np.where(empty, seen.min() if seen.size else math.nan, trials)
        if self.probability:
            lower, upper = binomial_limits(low * trials, np.minimum(high, 1) * trials, trials, tail)
        else:
            lower = np.where(low > 0, special.gammaincinv(low * trials, tail), 0) / trials
            upper = special.gammainccinv(high * trials + 1, tail) / trials
        unbounded = empty & np.isnan(trials)
        lower, upper = np.fmin(lower, low - reach), np.fmax(upper, high + reach)
        return np.where(unbounded, -math.inf, lower), np.where(unbounded, math.inf, upper)


def counts(value: Array, rounding: Array, paths: Array | float) -> tuple[Array, Array]:
    """The least and the greatest count whose share of `paths` rounds to each value. They cross if there is none."""
    return np.ceil((value - rounding) * paths - _NUDGE), np.floor((value + rounding) * paths + _NUDGE)


def binomial_limits(least: Array, most: Array, trials: Array | float, tail: float) -> tuple[Array, Array]:
    """Clopper and Pearson's limits, which are exact for any count: the lower for `least`, the upper for `most`."""
    lower = np.where(least == 0, 0.0, special.betaincinv(least, trials - least + 1, tail))
    return lower, np.where(most == trials, 1.0, special.betainccinv(most + 1, trials - most, tail))


def _half_units(se: Array, otherwise: Array) -> Array:
    """Standard errors are printed to a digit or two, so 0.001 may stand for half as much again."""
    printed = {x: Decimal(repr(x)).normalize() for x in se[se > 0].tolist()}
    if not printed:
        return otherwise
    finest = min(int(x.as_tuple().exponent) for x in printed.values())
    digits = max(len(x.as_tuple().digits) for x in printed.values())
    # The coarser of fixed decimals and fixed significant digits holds under either habit.
    last = [max(finest, printed[x].adjusted() - digits + 1) if x > 0 else finest for x in se.tolist()]
    return 0.5 * 10.0 ** np.array(last)
