"""The dates at which something happens, and the one rule for times that differ only by rounding."""

import math
from fractions import Fraction

import numpy as np
from numpy.typing import ArrayLike

from ruinlab.model.checks import Array

ROUNDING = 1e-12
"""Two times are one if they differ by no more than this share."""
_SIX_DIGITS, _THREE_DIGITS = 5e-6, 5e-3
"""The largest share by which rounding to so many significant digits moves a number."""


def as_meant(interval: float) -> float:
    """The simple fraction that was rounded up to this interval, at six digits or more; or else the interval itself.

    Six times 0.16666667 is after t = 1, so that the sixth date would be lost. Rounding down loses no date. Simple
    fractions are such as 1/52, 7/365, 1/8760 and 11/12.
    """
    fraction = Fraction(interval).limit_denominator(max(1, math.isqrt(int(10_000 / interval))))
    above, below = fraction.as_integer_ratio()
    simple = 0 < above * below <= 10_000 and (above < 10 or below <= 12)
    return float(fraction) if simple and ROUNDING < interval / fraction - 1 <= _SIX_DIGITS else interval


def just_missed(time: ArrayLike, interval: float) -> Array:
    """Whether the next date is so soon after a finite `time` that coarser rounding may be all that keeps it out."""
    time = np.asarray(time, float)
    number = dates_by(time, interval) + 1
    near = number * interval - time <= _THREE_DIGITS * time
    to_two_digits = np.round(time / number, 1 - math.floor(math.log10(interval))) == interval
    return (near | to_two_digits) & (number - time / interval <= 0.25)


def reached(date: ArrayLike, time: ArrayLike) -> Array:
    """Whether `date` has come by `time`. One that misses it only by rounding has."""
    return np.less_equal(date, np.multiply(time, 1 + ROUNDING))


def same_time(first: ArrayLike, second: ArrayLike) -> Array:
    """Whether two times differ only by rounding."""
    return reached(first, second) & reached(second, first)


def dates_by(time: ArrayLike, interval: float) -> Array:
    """How many of the dates interval, 2 × interval, ... have come by `time`."""
    return np.floor(np.asarray(time, float) / interval * (1 + ROUNDING))


def latest(dates: Array, time: ArrayLike) -> Array:
    """The place of the last of the ascending dates that has come by `time`."""
    return np.asarray(np.searchsorted(dates, np.multiply(time, 1 + ROUNDING), side="right") - 1)


def is_multiple(time: ArrayLike, interval: float) -> Array:
    """Whether `time` is one of 0, interval, 2 × interval, ..."""
    return same_time(time, np.round(np.divide(time, interval)) * interval)


def common_multiple(intervals: list[float], longest: float) -> float:
    """The first time at which dates of all these intervals fall together, or inf if it is after `longest`."""
    together = intervals[0]
    for interval in intervals[1:]:
        ratio = Fraction(interval / together).limit_denominator(max(1, math.floor(longest / interval)))
        together *= ratio.numerator
        if not (together and is_multiple(together, interval)):
            return math.inf
    return together if reached(together, longest) else math.inf


def merged(dates: ArrayLike) -> Array:
    """The dates in order. Of those that differ only by rounding, the first stands for all."""
    dates = np.unique(dates)
    return dates[np.append(True, ~same_time(dates[1:], dates[:-1]))]
