"""A model as plain data: the periods in which its terms are constant. Both engines work from these."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import count

import numpy as np

from ruinlab.model import calendar
from ruinlab.model.laws.base import Law
from ruinlab.model.model_terms import ModelTerms

_LONGEST_CYCLE = 20_000
"""The most periods that are listed to find the dates repeating, where the horizon does not ask for them."""


@dataclass(frozen=True, slots=True)
class Line:
    """One stream of claims. `claims` are net of any cover on each claim. With `waits`, the rate is their mean one."""

    name: str
    claims: Law
    claim_rate: float
    claim_rate_cv: float = 0.0
    waits: Law | None = None


@dataclass(frozen=True, slots=True)
class Period:
    """The terms from `start` to `end`. Amounts are at time-0 prices and net of reinsurance.

    `force` is the real force of interest. If it `redraws`, uncertain claim rates are drawn afresh at its start, and
    otherwise it keeps those of the period before. If it is `checked`, a check of the surplus falls on its end.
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

    @property
    def length(self) -> float:
        return self.end - self.start


@dataclass(frozen=True)
class Timeline:
    """Periods that follow each other from time 0. Those from number `repeats_from` on then recur for ever.

    A constant model has one period, with no end. `repeats_from` is None if the periods stop before their dates
    repeat; then nothing is known after `end`. With `checks_only`, ruin counts only at the ends of checked periods.
    """

    periods: tuple[Period, ...]
    repeats_from: int | None = 0
    checks_only: bool = False

    @property
    def cycle(self) -> tuple[Period, ...]:
        """The periods that recur, at their first dates."""
        return () if self.repeats_from is None else self.periods[self.repeats_from :]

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
        """The periods up to a finite `time`. The last ends there, and is checked only if that is its own end."""
        periods: list[Period] = []
        for period in self:
            if calendar.reached(time, period.end):
                whole = bool(calendar.same_time(time, period.end))
                return [*periods, replace(period, end=time, checked=period.checked and whole)]
            periods.append(period)
        raise ValueError(f"the timeline ends at {self.end:g}, before {time:g}")


def timeline_of(net: ModelTerms, until: float) -> Timeline:
    """The timeline of a model that has its reinsurance taken in: see `RiskModel.timeline`."""
    line = Line("all claims", net.claims, net.claim_rate, net.claim_rate_cv, net.waits)
    terms = Period(0.0, math.inf, net.premium, net.real_force, net.inflation, net.volatility, (line,))
    year = 1.0 if net.claim_rate_cv else None
    intervals = [interval for interval in (year, net.check_every) if interval]
    if not intervals:
        return Timeline((terms,))

    longest = max(_LONGEST_CYCLE * min(intervals), until if math.isfinite(until) else 0)
    cycle = calendar.common_multiple(intervals, longest)
    last = min(cycle, longest if math.isinf(until) and math.isinf(cycle) else max(until, min(intervals)))
    # One more date of each kind than has come, so that the period in which `last` falls is whole.
    dates = calendar.merged(np.concatenate([np.arange(calendar.dates_by(last, each) + 2) * each for each in intervals]))
    dates = dates[: np.argmax(calendar.reached(last, dates)) + 1]

    never = np.full(dates.size, False)
    redraws = calendar.is_multiple(dates, year) if year else never
    checked = calendar.is_multiple(dates, net.check_every) if net.check_every else never
    periods = tuple(
        replace(terms, start=start, end=end, redraws=bool(redraws[k]), checked=bool(checked[k + 1]))
        for k, (start, end) in enumerate(zip(dates[:-1].tolist(), dates[1:].tolist(), strict=True))
    )
    repeats = bool(calendar.reached(cycle, dates[-1]))
    return Timeline(periods, repeats_from=0 if repeats else None, checks_only=net.check_every is not None)
