"""Means over a year's uncertain claim rates: one gamma factor for all lines, times one of each line's own."""

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from ruinlab.analytic.numerics.cubature import Rule
from ruinlab.analytic.numerics.quadrature import gamma_rule
from ruinlab.analytic.solvers.walk.losses import Losses
from ruinlab.analytic.solvers.walk.stretches import Stretch
from ruinlab.model import Law
from ruinlab.model.timeline import Line, Period

_SHARP = 1.5
"""The common factor's part in the deviation of a year's total, over the rest, from which Gauss's rule is poor."""
_SPARSER = 1.3
"""A lattice with no tilt needs nodes that are so many levels coarser."""


@lru_cache(256)
def alone(law: Law, force: float = 0.0) -> Losses:
    """The claims of a unit of time, as they are worth at its end."""
    return Losses(Stretch(Period(0.0, 1.0, 0.0, force, 0.0, 0.0, (Line("", law, 1.0),)), interest_before=-force))


@lru_cache(256)
def usual_moments(law: Law, count: float) -> tuple[float, float]:
    """The first two of a claim, without those that are too large to be expected among so many."""
    x, log_weights = alone(law).rule(float(law.upper_quantile(law.tail(0) / 4 / max(count, 1))) * 1.001, 0, 0)
    return float(np.exp(log_weights).sum()), float(2 * x @ np.exp(log_weights))


def _as_a_count(year: Sequence[Period]) -> float:
    """Given the common factor, the year's total is as noisy as a Poisson count of this mean."""
    means, variance = np.zeros(len(year[0].lines)), 0.0
    for period in year:
        for k, line in enumerate(period.lines):
            mean, square = usual_moments(line.claims, count := line.claim_rate * period.length)
            means[k] += count * mean
            variance += count * square
    variance += np.sum((means * [line.own_rate_cv for line in year[0].lines]) ** 2)
    return float(means.sum() ** 2 / variance) if variance else 1.0


def common_rule(year: Sequence[Period], level: int) -> Rule:
    """For the factor that all lines share, once their own are averaged out, which blurs it."""
    if not (cv := year[0].lines[0].claim_rate_cv):
        return np.ones(1), np.ones(1)
    count = _as_a_count(year)
    if cv * math.sqrt(count) < _SHARP:
        return gamma_rule(cv, count, math.ceil((4 + 3 * cv * (1 + math.sqrt(count))) * (1 + level / 2)))
    # The factor outweighs the noise, so ruin turns on within a narrow range of it. Evenly spaced nodes suit that best.
    line = Line("", year[0].lines[0].claims, count, cv)
    factors, logs = Losses(Stretch(Period(0.0, 1.0, 0.0, 0.0, 0.0, 0.0, (line,)))).factors(level - _SPARSER, 0.0)
    likely = logs > math.log(1e-13)
    return factors[likely], np.exp(logs[likely])
