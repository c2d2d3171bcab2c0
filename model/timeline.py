"""A model as plain data: the periods in which its terms are constant. Both engines work from these."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import count
from typing import NamedTuple

import numpy as np

from ruinlab.model import calendar
from ruinlab.model.checks import Array
from ruinlab.model.laws.base import Law
from ruinlab.model.reinsurance import Reinsurance

_POINTS_IN_A_LINE = 50


class Origin(NamedTuple):
    """A line's claims are what `treaty` leaves of `factor` times a draw from `law`, which all its periods share."""

    law: Law
    factor: float
    treaty: Reinsurance | None


@dataclass(frozen=True, slots=True)
class Line:
    """One stream of claims. `claims` are net of any cover on each claim. With `waits`, the rate is their mean one."""

    name: str
    claims: Law
    claim_rate: float
    claim_rate_cv: float = 0.0
    waits: Law | None = None
    origin: Origin | None = field(default=None, compare=False, repr=False)


@dataclass(frozen=True, slots=True)
class Period:
    """The terms from `start` to `end`. Amounts are at time-0 prices and net of reinsurance and expenses.

    The engines follow the surplus above the `floor`, so that ruin is a fall below 0. It grows by `income` and by
    interest at the real `force`. If the period `redraws`, uncertain claim rates are drawn afresh at its start, and so
    is a normal term of standard deviation `force_sd` that is added to the force. Otherwise it keeps the last draws.

    At its end come, in this order: a claim that is due; the `drop`, which is the next period's payment plus the rise
    in the floor, and may be negative; and, if it is `checked`, a check of the surplus.
    """

    start: float
    end: float
    premium: float
    force: float
    inflation: float
    volatility: float
    lines: tuple[Line, ...]
    redraws: bool = False
    checked: bool = False
    floor: float = 0.0
    drop: float = 0.0
    force_sd: float = 0.0
    reinsurance_price: float = 0.0

    @property
    def income(self) -> float:
        """The premium, and the interest on the floor at the mean force. Either can be negative."""
        return self.premium + self.force * self.floor

    @property
    def terms(self) -> "Period":
        """The same with no dates, and nothing that falls on one. Periods with equal terms differ only in those."""
        return replace(self, start=0.0, end=0.0, redraws=False, checked=False, drop=0.0)

    @property
    def length(self) -> float:
        return self.end - self.start


@dataclass(frozen=True)
class Timeline:
    """Periods that follow each other from time 0. Those from number `repeats_from` on then recur for ever.

    A constant model has one period, with no end. `repeats_from` is None if the periods stop before their dates
    repeat; then nothing is known after `end`. With `checks_only`, ruin counts only at the ends of checked periods.
    The surplus above the floor starts at u less the `opening_drop`, which is the first floor plus the first payment.
    """

    periods: tuple[Period, ...]
    repeats_from: int | None = 0
    checks_only: bool = False
    opening_drop: float = 0.0

    @property
    def laws(self) -> list[Law]:
        """The laws of the claims, each once."""
        return list({id(line.claims): line.claims for period in self.periods for line in period.lines}.values())

    @property
    def cycle(self) -> tuple[Period, ...]:
        """The periods that recur, at their first dates."""
        return () if self.repeats_from is None else self.periods[self.repeats_from :]

    @property
    def lasting(self) -> Period | None:
        """The first period from whose start the terms stay as they are, with no more drops. Checks and draws go on."""
        if not self.cycle or any(period.drop or period.terms != self.cycle[0].terms for period in self.cycle):
            return None
        first = len(self.periods) - len(self.cycle)
        while first and not self.periods[first - 1].drop and self.periods[first - 1].terms == self.cycle[0].terms:
            first -= 1
        return self.periods[first]

    @property
    def end(self) -> float:
        """The time up to which the terms are known."""
        return math.inf if self.cycle else self.periods[-1].end

    def __iter__(self) -> Iterator[Period]:
        """Every period in order, with the cycle written out again and again."""
        yield from self.periods
        if self.cycle and math.isfinite(length := self.cycle[-1].end - self.cycle[0].start):
            start = self.cycle[-1].end
            for turn in count(1):
                for period in self.cycle:
                    end = period.end + turn * length
                    yield replace(period, start=start, end=end)
                    start = end

    def through(self, time: float) -> list[Period]:
        """The periods up to a finite `time`. The last ends there, with its drop and check only at its own end."""
        periods: list[Period] = []
        for period in self:
            if calendar.reached(time, period.end):
                whole = calendar.same_time(time, period.end)
                return [*periods, replace(period if whole else replace(period, drop=0.0, checked=False), end=time)]
            periods.append(period)
        raise ValueError(f"the timeline ends at {self.end:g}, before {time:g}")

    def expected_claims(self, time: float) -> float:
        """Their number by a finite `time`."""
        return sum(period.length * line.claim_rate for period in self.through(time) for line in period.lines)

    def floor_line(self, time: float, *, nominal: bool) -> tuple[Array, Array]:
        """Times up to a finite one, and the floor then, to draw it by. A date has two: just before it, and at it."""
        times, floors, log_prices = [], [], 0.0
        for period in self.through(time):
            since = np.linspace(0, period.length, 2 + int(_POINTS_IN_A_LINE * period.length / time) * nominal)
            times.append(period.start + since)
            floors.append(period.floor * np.exp((log_prices + period.inflation * since) * nominal))
            log_prices += period.inflation * period.length
        return np.concatenate(times), np.concatenate(floors)
