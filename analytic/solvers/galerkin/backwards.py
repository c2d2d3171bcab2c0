"""The periods' steps, composed from the horizon back to time 0.

Each column has its own horizon. Under an uncertain claim rate or force, the periods of one draw are solved together
for each value, and then averaged. Under phase-type waits there is a solution for each phase of the wait.
A cycle's step is found once, and doubled for a horizon many cycles away.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import special

from ruinlab.analytic.solvers.galerkin.evolve import READING, Step, evolve, march, settle
from ruinlab.analytic.solvers.galerkin.galerkin import LEFT, SIZE
from ruinlab.analytic.solvers.galerkin.problem import Draw, Problem, falls_in, line, time_in, wait_chain
from ruinlab.analytic.solvers.galerkin.tail import typical_claim
from ruinlab.analytic.solvers.streams import factor_rule, stream_rule, streams
from ruinlab.model import Array, calendar
from ruinlab.model.timeline import Period


class Equation(NamedTuple):
    """g' = (`motion` + Σ λ `claims`) g + `creeping` + Σ λ `by_claim` in one period, for any rate λ of each stream.

    The last two are what ruin earns, by creeping and by a claim. They have a column for each solution.
    """

    motion: Array
    claims: list[Array]
    creeping: Array
    by_claim: list[Array]


class Fineness(NamedTuple):
    """About so many `cells`, after the `coarser` meshes, and the draws of a mesh of `rates_for` cells."""

    cells: int
    rates_for: int
    coarser: tuple[int, ...] = ()


def rate_factors(problem: Problem, draw: Draw, cells: int) -> tuple[Array, Array]:
    """Factors on the rates, by [node, stream], and weights. A finer mesh gets more, so refinement shows this error."""
    if problem.own_rates:
        return _stream_rule(problem, (cells / 10) ** 0.6)
    count = sum(line(period).claim_rate * period.length for period in draw) if problem.cv else 0.0
    factors, weights = factor_rule(problem.cv, count, (cells / 14) ** 0.6)
    return factors[:, None], weights


@lru_cache(maxsize=8)
def _stream_rule(problem: Problem, growth: float) -> tuple[Array, Array]:
    years = [draw for draw in problem.opening + problem.cycle if calendar.reached(draw[0].start, problem.query.t[-1])]
    return stream_rule(years[:: 1 + len(years) // 6], growth)


def force_terms(problem: Problem, cells: int) -> tuple[Array, Array]:
    """What is added to the force, ascending, and the weights: Gauss and Hermite's rule, which grows with the mesh."""
    if not problem.force_sd:
        return np.zeros(1), np.ones(1)
    nodes, weights = special.roots_hermitenorm(math.ceil(min(8 + 16 * problem.force_sd, 24) * (cells / 14) ** 0.6))
    return problem.force_sd * nodes, weights / weights.sum()


def marching_steps(problem: Problem, period: Period, rate: float, time: float, cells: int) -> int | None:
    """How many steps march through this time in one of several periods, or None if doubling would be quicker.

    They grow with the cells, so that refinement shows their error.
    """
    if len(problem.stretches) == 1 and not (problem.own_rates or problem.waits):
        return None
    events = rate + abs(problem.discount(period)) + abs(period.force)
    changes = max(events + abs(period.income) / typical_claim(line(period).claims), 4 / problem.query.t[0])
    steps = math.ceil(cells / 10 * max(1, time * changes / 2) * (2 if problem.falls_between_claims else 1))
    return steps if steps <= 3 * cells else None


class Backwards:
    """Solves for a quantity up to each time t, or where `is_density`, for its rate of gain at t."""

    def __init__(
        self,
        problem: Problem,
        equation: Callable[[Period], Equation],
        drop: Callable[[Period], Step],
        fineness: Fineness,
        t: Array,
        is_density: Array,
    ) -> None:
        self.problem, self.equation = problem, equation
        self.drop = lru_cache(2)(lambda period: self._by_phase(drop(period)))
        self.wait = wait_chain(problem.waits) if problem.waits else None
        self.fineness, self.is_density = fineness, is_density
        self.turns, self.time = problem.fold(t)
        self.from_zero: dict[float, Array] = {}
        """By the end of a period: the solutions for a path that only just escapes ruin then."""

    def solve(self, size: int) -> Array:
        """The solutions at time 0, with `size` coefficients each."""
        start = self.wait.start if self.wait else np.ones(1)
        values, turn = np.zeros((start.size * size, self.time.size)), None
        for draw in reversed(self.problem.cycle):
            values, step = self._through_draw(draw, values, wants_step=bool(self.turns.any()))
            turn = _joined(step, turn)
        if turn:
            values = _repeated(turn, values, self.turns)
        for draw in reversed(self.problem.opening):
            values, _ = self._through_draw(draw, values, wants_step=False)
        return np.tensordot(start, values.reshape(start.size, size, -1), 1)

    def _by_phase(self, drop: Step) -> Step:
        if not self.wait:
            return drop
        phases = self.wait.start.size
        return Step(np.kron(np.eye(phases), drop.matrix), np.tile(drop.gain, (phases, 1)), drop.kept)

    def _system(self, period: Period, factors: Array) -> tuple[Array, Array, float]:
        """The matrix and the sources of g', and the rate of events."""
        motion, claims, creeping, by_claim = self.equation(period)
        if wait := self.wait:
            # A claim ends the wait, and the next one starts afresh.
            restarts, ones = np.outer(wait.exits, wait.start), np.ones(wait.start.size)
            matrix = np.kron(np.diag(ones), motion) + np.kron(restarts, claims[0])
            matrix += np.kron(wait.generator + restarts, np.eye(len(motion)))
            sources = np.kron(ones[:, None], creeping) + np.kron(wait.exits[:, None], by_claim[0])
            return matrix, sources, wait.fastest_rate
        rates = factors * [stream.claim_rate for stream in streams(period)]
        matrix, sources = motion.copy(), creeping.copy()
        for rate, losses, earnings in zip(rates, claims, by_claim, strict=True):
            matrix += rate * losses
            sources += rate * earnings
        return matrix, sources, float(rates.sum())

    def _through_draw(self, draw: Draw, later: Array, *, wants_step: bool) -> tuple[Array, Step | None]:
        """The values at its start, and its step: each the mean over the force and the claim rate."""
        begun = [period for period in draw if wants_step or calendar.reached(period.start, self.time).any()]
        if not begun:
            return later, None
        mean, mean_step = np.zeros_like(later), None
        rules = (
            force_terms(self.problem, self.fineness.rates_for),
            rate_factors(self.problem, draw, self.fineness.rates_for),
        )
        for (added, force_weight), (factors, rate_weight) in product(*(zip(*rule, strict=True) for rule in rules)):
            values, step, weight = later.copy(), None, force_weight * rate_weight
            for period in reversed(begun):
                passed = calendar.reached(period.end, self.time)
                escaped = LEFT @ values[:SIZE]
                if period.drop and (wants_step or passed.any()):
                    self.drop(period).take(values, passed)
                    step = _joined(self.drop(period), step) if wants_step else None
                escaped = escaped if period.drop > 0 else LEFT @ values[:SIZE]
                self.from_zero[period.end] = self.from_zero.get(period.end, 0) + weight * escaped
                drawn = replace(period, force=period.force + added)
                step = _joined(self._through_period(drawn, factors, values, wants_step=wants_step), step)
            mean += weight * values
            if step:
                matrix, gain, _ = mean_step or (0.0, 0.0, 0.0)
                mean_step = Step(matrix + weight * step.matrix, gain + weight * step.gain, step.kept)
        return mean, mean_step

    def _through_period(self, period: Period, factors: Array, values: Array, *, wants_step: bool) -> Step | None:
        """Carry `values` from the period's end, or from their own horizon within it, to its start."""
        matrix, sources, rate = self._system(period, factors)
        # A density is what ruin earns at its horizon, and it gains nothing on the way back.
        starts_here = self.is_density & falls_in(period, self.time)
        values[:, starts_here] = sources[:, starts_here]
        sources[:, self.is_density] = 0
        times = time_in(period, self.time)
        if np.isinf(times[0]):
            values[:] = settle(matrix, sources)
            return None
        if not (wants_step or times.any()):
            return None
        if not wants_step and self._marched(period, rate, matrix, sources, values, times):
            return None
        dies_away = self.is_density.all() and rate and not wants_step
        return evolve(
            matrix,
            sources,
            values,
            times,
            short=self._short_time(period, rate, times[times > 0].min(initial=period.length)),
            slow=1 / rate if dies_away else math.inf,
            whole=period.length if wants_step else None,
        )

    def _marched(self, period: Period, rate: float, matrix: Array, sources: Array, values: Array, times: Array) -> bool:
        """March the columns through their times, if those are few and short enough."""
        spans = np.unique(times[times > 0])
        steps = [marching_steps(self.problem, period, rate, span, self.fineness.cells) or math.inf for span in spans]
        # All the doublings cost about as much as one step of three columns for each row.
        if sum(steps) * (READING + np.count_nonzero(times) / spans.size) > 3 * len(matrix):
            return False
        for span, count in zip(spans, steps, strict=True):
            columns = times == span
            values[:, columns] = march(matrix, sources[:, columns], values[:, columns], span, int(count))
        return True

    def _short_time(self, period: Period, rate: float, shortest: float) -> float:
        """A step whose error is far below the mesh's. It shrinks with the cells, so refinement would show it.

        Few claims come in it, and the premium crosses a small part of a cell.
        """
        events = rate + abs(self.problem.discount(period)) + abs(period.force)
        crossings = abs(period.income) / typical_claim(line(period).claims)
        return 1 / (self.fineness.cells * max(3 / shortest, events / 4, crossings / 3))


def _joined(step: Step | None, later: Step | None) -> Step | None:
    return step.followed_by(later) if step and later else step


def _repeated(step: Step, values: Array, turns: Array) -> Array:
    """Each column after its own number of steps, which is infinite for all or for none."""
    if np.isinf(turns[0]):
        return settle(step.matrix - (1 - step.kept) * np.eye(len(values)), step.gain)
    step.take(values, turns % 2 == 1)
    while (turns := turns // 2).any():
        step = step.followed_by(step)
        step.take(values, turns % 2 == 1)
    return values
