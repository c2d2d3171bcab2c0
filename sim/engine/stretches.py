"""A model's timeline as the bounds read it: the stretches of time in which its terms stay the same.

Checks and year-ends cut the timeline's periods but change no term, so they end no stretch. A year is [k, k + 1).
"""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from itertools import groupby

import numpy as np
from numpy.typing import ArrayLike

from ruinlab.model import Array, Law, Refusal, RiskModel
from ruinlab.model.timeline import Line, Period

Term = Callable[[Period], float]
"""Reads one number off a period."""


class Stretches:
    """`periods` holds each stretch once, at its first dates. `laws` are those of their claims, net of reinsurance.

    If the last stretch holds for ever, it does so from the time `settled`, which under an uncertain rate is a year-end.
    """

    def __init__(self, model: RiskModel) -> None:
        self._timeline = (model.net.replace(check_every=None) if model.check_every else model).timeline()
        self.periods, first = _joined(self._timeline.periods), line_of(self._timeline.periods[0])
        lines = [line_of(period) for period in self.periods]
        if any((line.claim_rate_cv, line.waits) != (first.claim_rate_cv, first.waits) for line in lines):
            raise Refusal("the simulator needs the same waits and claim_rate_cv in every period")
        if len(_joined(self._timeline.cycle)) == 1:
            self.periods[-1] = replace(self.periods[-1], end=math.inf)
        self.laws: list[Law] = list({id(line.claims): line.claims for line in lines}.values())
        self.claim_rate_cv, self.waits = first.claim_rate_cv, first.waits
        self.settled = float(math.ceil(self.periods[-1].start)) if self.claim_rate_cv else self.periods[-1].start

    @property
    def constant(self) -> bool:
        return math.isinf(self.periods[0].end)

    @property
    def light_tailed(self) -> bool:
        return all(law.mgf_limit > 0 for law in self.laws)

    @property
    def lasting(self) -> Period:
        """The stretch that holds for ever."""
        if math.isfinite(self.periods[-1].end):
            raise Refusal("t = inf cannot be simulated for terms that never stop changing. Choose a finite t")
        return self.periods[-1]

    def through(self, time: float) -> list[Period]:
        """The stretches that have begun by `time`. The last may end later."""
        if math.isfinite(time) and time > self.periods[-1].end:
            return _joined(self._timeline.through(time))
        return [*self.periods[:-1], self.lasting] if math.isinf(time) else [p for p in self.periods if p.start <= time]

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

    def _locate(self, times: ArrayLike) -> tuple[list[Period], Array]:
        periods = self.through(float(np.max(times, initial=0.0)))
        return periods, np.searchsorted([period.start for period in periods], times, side="right") - 1


def line_of(period: Period) -> Line:
    if len(period.lines) > 1:
        raise Refusal("the simulator's bounds know only one line of business")
    return period.lines[0]


def claim_rate(period: Period) -> float:
    return line_of(period).claim_rate


def force(period: Period) -> float:
    return period.force


def expected_claims(period: Period) -> float:
    """Their sum in a unit of time."""
    return claim_rate(period) and claim_rate(period) * line_of(period).claims.mean


def loading(period: Period) -> float:
    """As `RiskModel.loading`."""
    excess = period.premium / expected_claims(period) - 1 if claim_rate(period) else math.inf
    return 0.0 if abs(excess) < 1e-15 else excess


def _joined(periods: Iterable[Period]) -> list[Period]:
    def terms(period: Period) -> Period:
        return replace(period, start=0.0, end=0.0, redraws=False, checked=False)

    runs = [list(run) for _, run in groupby(periods, terms)]
    return [replace(run[0], end=run[-1].end) for run in runs]
