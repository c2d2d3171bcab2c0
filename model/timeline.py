"""A model as plain data: the periods in which its terms are constant. Both engines work from these."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import count
from typing import NamedTuple

import numpy as np

from ruinlab.model import calendar
from ruinlab.model.checks import Array
from ruinlab.model.errors import Refusal
from ruinlab.model.laws.base import Law

WHOLE_BOOK = "all claims"
_POINTS_IN_A_LINE = 50


class Origin(NamedTuple):
    """A line's claim is `factor` times a draw from `law`, less its parts in the ascending `ceded` intervals.

    All the line's periods share the law. The factor includes any quota share.
    """

    law: Law
    factor: float = 1.0
    ceded: tuple[tuple[float, float], ...] = ()


class Accounts(NamedTuple):
    """What a line earns and expects to pay in a unit of time, before any recoveries or reinstatements."""

    gross_premium: float = 0.0
    expenses: float = 0.0
    gross_claims: float = 0.0
    reinsurance_price: float = 0.0


@dataclass(frozen=True, slots=True)
class YearlyCover:
    """Each claim brings its part above `retention`, up to `limit`, to the year's total.

    Of that total, the part above `aggregate_deductible` is recovered, up to `aggregate_limit`. Each of the first
    `reinstated` units that are recovered costs `reinstatement_rate` at once. A stop loss takes the whole of each claim.
    """

    retention: float
    limit: float
    aggregate_deductible: float = 0.0
    aggregate_limit: float = math.inf
    reinstated: float = 0.0
    reinstatement_rate: float = 0.0


@dataclass(frozen=True, slots=True)
class Line:
    """One stream of claims. With `waits`, the rate is their mean one.

    `claims` are net of the cover on each claim. The `yearly_layers` act on those, and the `stop_loss` on what they
    leave. A year's rate has one factor with `claim_rate_cv` that all lines share, and one with `own_rate_cv`.
    `premium` is the line's part of its period's.
    """

    name: str
    claims: Law
    claim_rate: float
    claim_rate_cv: float = 0.0
    waits: Law | None = None
    own_rate_cv: float = 0.0
    yearly_layers: tuple[YearlyCover, ...] = ()
    stop_loss: YearlyCover | None = None
    premium: float = field(default=0.0, compare=False, repr=False)
    origin: Origin | None = field(default=None, compare=False, repr=False)
    accounts: Accounts = field(default=Accounts(), compare=False, repr=False)


@dataclass(frozen=True, slots=True)
class Period:
    """The terms from `start` to `end`. Amounts are at time-0 prices and net of reinsurance and expenses.

    The engines follow the surplus above the `floor`, so that ruin is a fall below 0. It grows by `income` and by
    interest at the real `force`. If the period `redraws`, a year begins with it: yearly covers start afresh, and
    uncertain claim rates are drawn, as is a normal term of standard deviation `force_sd` that is added to the force.
    Otherwise it keeps the last draws. Its `stop_loss` acts on what all the lines keep, and `mixture` is the law of a
    claim from any of several lines.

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
    stop_loss: YearlyCover | None = None
    mixture: Law | None = field(default=None, compare=False, repr=False)

    @property
    def book(self) -> Line:
        """All the lines as one, which has the same surplus unless a line has its own rate or a cover yearly terms."""
        if self.stop_loss or any(line.own_rate_cv or line.yearly_layers or line.stop_loss for line in self.lines):
            raise Refusal("this calculation allows neither for a line's own claim_rate_cv nor for yearly terms")
        return self.pooled

    @property
    def pooled(self) -> Line:
        """As `book`, for scales of time and money. It is before any yearly cover, and heeds no line's own rate."""
        if len(self.lines) == 1:
            return self.lines[0]
        if self.mixture is None:
            raise Refusal("this calculation needs one law for the claims of all the lines")
        return Line(WHOLE_BOOK, self.mixture, sum(line.claim_rate for line in self.lines), self.lines[0].claim_rate_cv)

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
        """The laws of the periods' pooled claims, each once."""
        return list({id(law): law for law in (period.pooled.claims for period in self.periods)}.values())

    @property
    def cycle(self) -> tuple[Period, ...]:
        """The periods that recur, at their first dates."""
        return () if self.repeats_from is None else self.periods[self.repeats_from :]

    @cached_property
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
