"""What every score shares: its interface, and the sums that it adds to."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import replace
from functools import reduce
from typing import Any, ClassVar, NamedTuple

import numpy as np

from ruinlab.model import Array, Query, RiskModel
from ruinlab.model.features import FLUCTUATIONS, FORCES, LINES, OWN_RATES, PLANS, UNCERTAIN_RETURNS, YEARLY_TERMS
from ruinlab.model.ties import SLACK
from ruinlab.model.timeline import Period, Timeline
from ruinlab.sim.compiled import compiled_in_place, inlined
from ruinlab.sim.engine.periods import period_table
from ruinlab.sim.engine.stretches import Stretches, claim_rate
from ruinlab.sim.random.axis import guided
from ruinlab.sim.random.law_tables import density_table, tail_table
from ruinlab.sim.random.piecewise import NO_TABLE
from ruinlab.sim.scores.terms import Terms

AT_ANY_TIME = FORCES | FLUCTUATIONS | PLANS | LINES | OWN_RATES | UNCERTAIN_RETURNS | {"no_premium", "waits"}
"""The features of a model in which ruin counts at any time, and what a claim costs does not depend on others."""
_CELL = np.dtype([(name, float) for name in ("total", "squares", "largest", "scale")])
_SO_FAR = np.dtype([("path", np.uint64), ("score", float)])
# `highest` looks at so many times, and at so many y at once.
_TIMES, _BATCH = 17, 256


class Sums(NamedTuple):
    """The tally by [u, t, y], in multiples of 1 / scale, and by [u, y] what the latest path to score has so far.

    A `level`, a `column` and an `amount` are places on those three axes. `by_path` has the scores themselves, by
    [u, t, y, path], for a run that asks for room for its `paths`.
    """

    cells: Array
    so_far: Array
    by_path: Array

    @classmethod
    def empty(cls, unit: Array, paths: int = 0) -> "Sums":
        cells = np.zeros(unit.shape, _CELL)
        cells["scale"] = 1 / unit
        return cls(cells, np.zeros(unit.shape[::2], _SO_FAR), np.zeros((*unit.shape, paths)))


class Score(ABC):
    """Turns the engine's events into one unbiased number for each path and each point of a query.

    `supports` lists the features of a model that it allows for. A `counted` score is 0 or 1. A `cumulative` one
    stands for all later t too. `cost` is its nominal seconds an event. `bias` is 0 unless it only
    approximates, and then its error as a share of the value. It holds no state, so threads may share it.

    A score with a `reach` can do with the paths of `engine/thinned.py`. It needs only the ruins, the stretches with a
    real surplus up to that reach and, unless it is cumulative, the paths at each t.

    `timeline` is the one whose periods the events name. `periods` has one period for each change of its terms up to
    the last horizon, and `laws` are their laws of claims. Where the lines cannot be taken as one book, a period stands
    there once for each line, as if all its claims were that line's.
    """

    supports: ClassVar[frozenset[str]]
    counted, cumulative, uses_hazard, cost = False, True, False, 2e-9
    bias: Array | float = 0.0
    reach: float | None = None

    def __init__(self, model: RiskModel, query: Query, timeline: Timeline) -> None:
        model.require(self.supports, f"the simulation of {query.quantity}")
        self.model, self.query, self.stretches = model, query, Stretches(model)
        last = float(query.t[-1]) * (1 + SLACK)
        apart = bool(model.features & (OWN_RATES | YEARLY_TERMS))
        periods = self.stretches.through(last) if math.isfinite(last) else self.stretches.periods
        self.periods = [each for period in periods for each in _line_by_line(period)] if apart else periods
        # Later events score nothing, so their laws need no tables.
        scored = [period if period.start <= last else timeline.periods[0] for period in timeline.periods]
        claims = [[line.claims if apart else period.book.claims for line in period.lines] for period in scored]
        self.laws = list({id(law): law for laws in claims for law in laws}.values())
        numbers = {id(law): number for number, law in enumerate(self.laws)}
        waits = self.stretches.waits if self.uses_hazard else None
        self.terms = Terms(
            u=np.array(query.u, float),
            t=guided(query.t),
            y=guided(query.y),
            nominal=bool(query.nominal),
            periods=period_table(timeline),
            laws=np.array([[numbers[id(law)] for law in laws] for laws in claims], np.uint64),
            wait_tail=tail_table(waits) if waits else NO_TABLE,
            wait_density=density_table(waits) if waits else NO_TABLE,
        )

    def drawing_from(self, rng: np.random.Generator) -> "Score":
        """The score for one chunk of paths. Only a score that makes draws of its own needs a copy."""
        return self

    def narrowed(self, bias: Array) -> "Score":
        """The score whose bias, against its se, is no more than `bias` is against the present se. NaN is no limit."""
        return self

    @abstractmethod
    def add(self, events: Array, sums: Sums) -> None:
        """Enter what one tile of events earns."""

    @abstractmethod
    def ceiling(self) -> Array | float:
        """About the most that one event can score at each point. Intervals allow for unseen paths that do."""

    @property
    def top_rate(self) -> float:
        """A hazard may be unbounded at either end of the waits, but it counts for little there."""
        if waits := self.stretches.waits:
            return float(self.model.hazard(waits.upper_quantile(np.linspace(0.001, 0.999, 99))).max())
        return max(map(claim_rate, self.periods))

    def inflation(self, period: Period) -> float:
        """As the grid's amounts see it: 0 unless they are nominal."""
        return period.inflation if self.query.nominal else 0.0

    def highest(self, density: Callable[[Period, Array, Array], Array]) -> Array:
        """By [t, y], the greatest `density` of a surplus and a real amount y in any period, on its law's mesh."""
        with_claims = [period for period in self.periods if claim_rate(period)] or self.periods[:1]
        return reduce(np.maximum, (self._highest_in(period, density) for period in with_claims))

    def _highest_in(self, period: Period, density: Callable[[Period, Array, Array], Array]) -> Array:
        law, query, inflation = period.pooled.claims, self.query, self.inflation(period)
        x = law.mesh[law.tail(law.mesh) > 1e-15]
        x = np.union1d(x[:: max(x.size // 400, 1)], law.kinks[:400])
        times = np.array([period.start])
        if inflation:
            # Any earlier time can score too. Inflation may take long to bring a large y within reach of the claims.
            reach = math.log(max(query.y[-1] / x[x > 0].min(initial=math.inf), 1)) if inflation > 0 else 0.0
            times = np.linspace(period.start, min(query.t[-1], period.start + (5 + reach) / abs(inflation)), _TIMES)
        result = np.zeros((times.size, query.y.size))
        for j, deflator in enumerate(np.exp(-self.stretches.integral(self.inflation, times))):
            for first in range(0, query.y.size, _BATCH):
                y = deflator * query.y[first : first + _BATCH, None]
                # Kinks less y are there because a density can jump to its peak at one.
                surplus = np.concatenate([np.broadcast_to(x, (y.size, x.size)), np.maximum(x - y, 0)], axis=1)
                result[j, first : first + _BATCH] = deflator * density(period, surplus, y).max(axis=1)
        return np.maximum.accumulate(result)[np.minimum(np.searchsorted(times, query.t), times.size - 1)]


def _line_by_line(period: Period) -> list[Period]:
    rate = claim_rate(period)
    lines = [line for line in period.lines if line.claim_rate] or period.lines[:1]
    return [replace(period, lines=(replace(line, claim_rate=rate),)) for line in lines]


@inlined
def _keep(by_path: Array, path: Any, level: Any, column: Any, amount: Any, score: float) -> None:
    if by_path.size:
        by_path[level, column, amount, path] += score


@inlined
def enter(sums: Sums, path: Any, level: Any, column: Any, amount: Any, score: float) -> None:
    """For a path that scores at most once at this u and y, or at this point if the score is not cumulative."""
    cell = sums.cells[np.uint64(level), np.uint64(column), np.uint64(amount)]
    _keep(sums.by_path, np.uint64(path), np.uint64(level), np.uint64(column), np.uint64(amount), score)
    score *= cell.scale
    cell.total += score
    cell.squares += score * score
    cell.largest = score if score > cell.largest else cell.largest


@inlined
def enter_more(sums: Sums, path: Any, level: Any, column: Any, amount: Any, score: float) -> None:
    """For a path that may score again and again, in order of time. The square of its sum grows by a difference."""
    _keep(sums.by_path, np.uint64(path), np.uint64(level), np.uint64(column), np.uint64(amount), score)
    _add_more(sums, path, np.uint64(level), np.uint64(column), np.uint64(amount), score)


@inlined
def enter_row(sums: Sums, path: Any, level: Any, column: Any, amounts: Any, scores: Array) -> None:
    """As `enter_more`, for a range of `amounts`, on the vector unit."""
    for amount in range(*amounts) if sums.by_path.size else range(amounts[0], amounts[0]):
        sums.by_path[level, column, amount, path] += scores[amount]
    for amount in range(*amounts):
        _add_more(sums, path, level, column, amount, scores[amount])


@inlined
def _add_more(sums: Sums, path: Any, level: Any, column: Any, amount: Any, score: float) -> None:
    so_far, cell = sums.so_far[level, amount], sums.cells[level, column, amount]
    earlier = so_far.score * (so_far.path == path)
    so_far.path, so_far.score = path, earlier + score
    score, earlier = score * cell.scale, earlier * cell.scale
    cell.total += score
    cell.squares += score * (2 * earlier + score)
    cell.largest = max(cell.largest, earlier + score)


@compiled_in_place
def cumulate(cells: Array) -> None:
    """Pass what each t has earned on to the later ones."""
    for level in range(cells.shape[0]):
        for column in range(1, cells.shape[1]):
            for amount in range(cells.shape[2]):
                cell, earlier = cells[level, column, amount], cells[level, column - 1, amount]
                ratio = cell.scale / earlier.scale
                cell.total += earlier.total * ratio
                cell.squares += earlier.squares * ratio * ratio
                cell.largest = max(cell.largest, earlier.largest * ratio)
