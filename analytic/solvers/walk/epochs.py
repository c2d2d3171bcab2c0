"""What the claim-by-claim solvers share: the way from one claim to the next, and the moments of the time of ruin."""

import bisect
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from ruinlab.model import Array, Query, calendar
from ruinlab.model.timeline import Period, Timeline


class Leg(NamedTuple):
    """So long in one period, and then a `drop` at the time `end`."""

    period: Period
    length: float
    drop: float
    end: float


class Itinerary:
    """The periods of a timeline, written out as far as they are asked for."""

    def __init__(self, timeline: Timeline) -> None:
        self._later, self._periods, self._ends = iter(timeline), list[Period](), list[float]()

    def _place(self, time: float) -> int:
        """Of the period that holds just before this time, and so has a claim that is due then."""
        early = time * (1 - calendar.ROUNDING)
        while not self._ends or self._ends[-1] < early:
            self._periods.append(next(self._later))
            self._ends.append(self._periods[-1].end)
        return bisect.bisect_left(self._ends, early)

    def period_before(self, time: float) -> Period:
        return self._periods[self._place(time)]

    def legs(self, start: float, stop: float, *, to_a_claim: bool) -> list[Leg]:
        """From just after a claim at `start`. A drop at `stop` comes after a claim there, and is then left out."""
        first, last = self._place(start), self._place(stop)
        legs = []
        for k, period in enumerate(self._periods[first : last + 1], first):
            dropped = k < last or (not to_a_claim and period.end <= stop * (1 + calendar.ROUNDING))
            length = min(period.end, stop) - max(period.start, start)
            length *= length > calendar.ROUNDING * stop
            legs.append(Leg(period, length, period.drop * dropped, min(period.end, stop)))
        return legs


def instant(time: float) -> float:
    """One number for sums of waits that differ only by rounding."""
    return float(f"{time:.13g}")


def worth_at(query: Query, time: Any) -> Any:
    """The penalty's factor for a ruin at this time."""
    return time**query.penalty.time * math.e ** (-query.discount * time)


def moments(solve: Callable[[Array], Array], onward: Sequence[Any], gains: Sequence[Array]) -> list[Array]:
    """V[k] = E[Tᵏ × what ruin earns], where after a time S without ruin the process starts afresh.

    `gains[k]` is the part from ruin within S. `onward[j]` takes a function of the surplus to the mean of Sʲ times its
    value after S, and `solve` inverts 1 - `onward[0]`. The rest is the binomial theorem for (S + T)ᵏ.
    """
    found: list[Array] = []
    for k, gain in enumerate(gains):
        found.append(solve(gain + sum(math.comb(k, j) * (onward[j] @ found[k - j]) for j in range(1, k + 1))))
    return found
