"""The timeline in money discounted to time 0, in which the surplus is u plus what is earned, less the losses."""

import bisect
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from ruinlab.analytic.solvers.galerkin.problem import line, stretches_of
from ruinlab.model import Array, Refusal, calendar
from ruinlab.model.timeline import Line, Period, Timeline


def _annuity(force: float, length: Array | float) -> Array:
    return length * special.exprel(-force * length)


@dataclass(frozen=True)
class Stretch:
    """A `period` as long as the terms stay the same, and the interest, prices and earnings up to its start.

    The surplus is that above the floor, whose interest is part of the period's premium. A drop ends a stretch. Every
    time given to it counts from time 0.
    """

    period: Period
    interest_before: float = 0.0
    log_prices_before: float = 0.0
    earned_before: float = 0.0

    @property
    def line(self) -> Line:
        return line(self.period)

    def interest(self, t: float) -> float:
        """The integral of the real force up to t."""
        return self.interest_before + self.period.force * (t - self.period.start)

    def log_prices(self, t: float) -> float:
        return self.log_prices_before + self.period.inflation * (t - self.period.start)

    def earned(self, t: float) -> float:
        """The discounted premium up to t, less the drops since time 0. One at t itself counts."""
        terms = self.period
        own = terms.premium * np.exp(-self.interest_before) * _annuity(terms.force, t - terms.start)
        if terms.drop and calendar.reached(terms.end, t):
            own -= terms.drop * np.exp(-self.interest(terms.end))
        return self.earned_before + float(own)

    def farthest(self, t: float) -> float:
        """No less than the size of `earned` at any time in the stretch up to t."""
        undropped = replace(self, period=replace(self.period, drop=0.0))
        return max(abs(self.earned_before), abs(self.earned(t)), abs(undropped.earned(t)))

    def time_of(self, earned: Array) -> Array:
        """When so much has been earned."""
        terms = self.period
        plain = (earned - self.earned_before) * math.exp(self.interest_before) / terms.premium
        return terms.start + (-np.log1p(-terms.force * plain) / terms.force if terms.force else plain)

    def variance(self, start: float, end: float) -> float:
        """Of the discounted Brownian term."""
        if not self.period.volatility:
            return 0.0
        rate = self.period.volatility**2 * np.exp(-2 * self.interest(start))
        return float(rate * _annuity(2 * self.period.force, end - start))


def discounted(timeline: Timeline, horizon: float) -> list[Stretch]:
    """The stretches that have begun by the horizon. The last has no end, unless the timeline ends with a drop."""
    periods = stretches_of(timeline, min(horizon, timeline.end))
    if not timeline.cycle and calendar.reached(timeline.end, horizon) and (drop := timeline.periods[-1].drop):
        periods[-1] = replace(periods[-1], end=timeline.end, drop=drop)
    first, *later = (replace(period, premium=period.income, floor=0.0) for period in periods)
    found = [Stretch(first)]
    for period in later:
        last, start = found[-1], period.start
        found.append(Stretch(period, last.interest(start), last.log_prices(start), last.earned(start)))
    if len({stretch.line.claim_rate_cv for stretch in found}) > 1:
        raise Refusal("it needs a claim rate that is always as uncertain")
    return found


def place_of(stretches: Sequence[Stretch], t: float) -> int:
    """The number of the stretch that holds just before t."""
    return bisect.bisect_left(stretches, t, key=lambda stretch: stretch.period.end)
