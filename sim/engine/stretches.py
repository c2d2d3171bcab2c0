"""A model's timeline as the bounds read it: the stretches of time in which its terms stay the same.

Checks and year-ends cut the timeline's periods but change no term, so they end no stretch. A drop does.
A year is [k, k + 1).
"""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import lru_cache
from itertools import groupby, takewhile

import numpy as np
from numpy.typing import ArrayLike

from ruinlab.model import Array, Law, Refusal, RiskModel
from ruinlab.model.calendar import ROUNDING
from ruinlab.model.features import ON_THE_TIMELINE, UNCERTAIN_RETURNS
from ruinlab.model.timeline import Line, Period, Timeline

Term = Callable[[Period], float]
"""Reads one number off a period."""


class Stretches:
    """`periods` holds each stretch once, at its first dates. `laws` are those of their claims, net of reinsurance.

    Claims that never stop growing have a law for each year, and only the first few are listed: see `laws_by`.
    The last stretch holds for ever, or the `seasons` recur, from the time `settled`. Under an uncertain rate that is a
    year-end. A model is `constant` if its own keys tell all.
    """

    def __init__(self, model: RiskModel) -> None:
        if model.features & ON_THE_TIMELINE:
            read = _read_once(model, None)
        else:
            read = _read_once(model, id(model)) if model.check_every else _read(model)
        self._model, self._timeline, self.periods = read
        self._listed, first = self.periods, self.periods[0].pooled
        if any((line.claim_rate_cv, line.waits) != (first.claim_rate_cv, first.waits) for line in self._lines()):
            raise Refusal("the simulator needs the same waits and claim_rate_cv in every period")
        self.laws = self.laws_by(math.inf)
        self.claim_rate_cv, self.waits, self.opening_drop = (
            first.claim_rate_cv,
            first.waits,
            self._timeline.opening_drop,
        )
        self.seasons = () if math.isinf(self.periods[-1].end) else self._timeline.cycle
        settled = (self.seasons or self.periods[-1:])[0].start
        self.settled = float(math.ceil(settled)) if self.claim_rate_cv else settled
        self.constant = math.isinf(self.periods[0].end) and not model.features & (ON_THE_TIMELINE | UNCERTAIN_RETURNS)

    def _lines(self, time: float = math.inf) -> Iterator[Line]:
        return (period.pooled for period in (self.periods if math.isinf(time) else self.through(time)))

    def laws_by(self, time: float) -> list[Law]:
        """Those of the stretches that have begun by `time`, each once."""
        return list({id(line.claims): line.claims for line in self._lines(time)}.values())

    @property
    def light_tailed(self) -> bool:
        return all(law.mgf_limit > 0 for law in self.laws)

    @property
    def lasting(self) -> Period:
        """The stretch that holds for ever."""
        if math.isfinite(self.periods[-1].end) or self.periods[-1].force_sd:
            raise Refusal("t = inf cannot be simulated here for terms that never stop changing. Choose a finite t")
        return self.periods[-1]

    def through(self, time: float) -> list[Period]:
        """The stretches that have begun by `time`. The last may end later, and its drop comes only then."""
        if math.isinf(time):
            return [*self.periods[:-1], self.lasting]
        if time >= self._listed[-1].end:
            timeline = self._timeline if self._timeline.cycle else self._model.timeline(time + 1)
            self._listed = _joined(takewhile(lambda period: period.start <= time, timeline))
        return [period for period in self._listed if period.start <= time]

    def split(self, times: Array) -> Iterator[tuple[Period, Array]]:
        """Each stretch, with a mask of the times that fall in it."""
        periods, numbers = self._locate(times)
        return ((periods[number], numbers == number) for number in np.unique(numbers))

    def values(self, term: Term, times: Array) -> Array:
        periods, numbers = self._locate(times)
        return np.array([term(period) for period in periods])[numbers]

    def integral(self, term: Term, times: ArrayLike) -> Array:
        """From 0 to each of the times."""
        periods, numbers = self._locate(times)
        starts, values = np.array([(period.start, term(period)) for period in periods]).T
        before = np.append(0.0, np.cumsum(values[:-1] * np.diff(starts)))
        with np.errstate(invalid="ignore"):  # 0 for ever has no value
            return before[numbers] + values[numbers] * (times - starts[numbers])

    def drops(self, times: Array) -> Array:
        """The discounted sum of those that have come by each of the times, with the opening one."""
        last = float(np.max(times)) * (1 + ROUNDING)
        due = [(period.end, period.drop) for period in self.through(last) if period.drop and period.end <= last]
        dates, drops = np.array([(0.0, self.opening_drop), *due]).T
        sums = np.cumsum(drops * np.exp(-self.integral(force, dates)))
        return sums[np.searchsorted(dates, times * (1 + ROUNDING), side="right") - 1]

    def law_changes(self, time: float) -> list[Period]:
        """Of the stretches with claims that have begun by `time`, the first, and each that brings another law."""
        periods = self.through(time)
        with_claims = [period for period in periods if claim_rate(period)] or periods[:1]
        return [next(run) for _, run in groupby(with_claims, lambda period: id(law_of(period)))]

    def _locate(self, times: ArrayLike) -> tuple[list[Period], Array]:
        periods = self.through(float(np.max(times, initial=0.0)))
        return periods, np.searchsorted([period.start for period in periods], times, side="right") - 1


def line_of(period: Period) -> Line:
    """All the lines as one. It refuses own rates and yearly terms, which only `period.pooled` leaves aside."""
    return period.book


def law_of(period: Period) -> Law:
    return line_of(period).claims


def claim_rate(period: Period) -> float:
    return sum(line.claim_rate for line in period.lines)


def force(period: Period) -> float:
    return period.force


def expected_claims(period: Period) -> float:
    """Their sum in a unit of time, before any cover with yearly terms."""
    return sum(line.claim_rate * line.claims.mean for line in period.lines if line.claim_rate)


def loading(period: Period) -> float:
    """As `RiskModel.loading`, for the period's income. With no claims it is infinite, unless there is no income."""
    if not claim_rate(period):
        return period.income and math.copysign(math.inf, period.income)
    excess = period.income / expected_claims(period) - 1
    return 0.0 if abs(excess) < 1e-15 else excess


def _read(model: RiskModel) -> tuple[RiskModel, Timeline, list[Period]]:
    """The model without its checks, and its timeline and stretches."""
    unchecked = model.net.replace(check_every=None) if model.check_every else model
    timeline = unchecked.timeline()
    if not timeline.cycle and "plan" in model.features:
        # Far enough to show that the claims go on growing.
        timeline = unchecked.timeline(timeline.end + 2)
    periods = _joined(timeline.periods)
    if timeline.lasting:
        periods[-1] = replace(periods[-1], end=math.inf)
    return unchecked, timeline, periods


@lru_cache(maxsize=4)
def _read_once(model: RiskModel, _identity: int | None) -> tuple[RiskModel, Timeline, list[Period]]:
    """A plan may have thousands of rows, and a model with checks must be made again without them."""
    return _read(model)


def _joined(periods: Iterable[Period]) -> list[Period]:
    stretches: list[Period] = []
    for period in periods:
        if stretches and not stretches[-1].drop and stretches[-1].terms == period.terms:
            stretches[-1] = replace(stretches[-1], end=period.end, drop=period.drop)
        else:
            stretches.append(period)
    return stretches
