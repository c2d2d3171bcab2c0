"""The dates at which something happens, and the one rule for times that differ only by rounding."""

import math
from fractions import Fraction

import numpy as np
from numpy.typing import ArrayLike

from ruinlab.model.checks import Array

ROUNDING = 1e-12
"""Two times are one if they differ by no more than this share."""


def reached(date: ArrayLike, time: ArrayLike) -> Array:
    """Whether `date` has come by `time`. One that misses it only by rounding has."""
    return np.less_equal(date, np.multiply(time, 1 + ROUNDING))


def same_time(first: ArrayLike, second: ArrayLike) -> Array:
    """Whether two times differ only by rounding."""
    return reached(first, second) & reached(second, first)


def dates_by(time: ArrayLike, interval: float) -> Array:
    """How many of the dates interval, 2 × interval, ... have come by `time`."""
    return np.floor(np.asarray(time, float) / interval * (1 + ROUNDING))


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
