"""The periods' steps, composed from the horizon back to time 0.

Each column has its own horizon. Under an uncertain claim rate, the periods of one draw are solved together for each
rate, and then averaged. A cycle's step is found once, and doubled for a horizon many cycles away.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ruinlab.analytic.numerics.quadrature import gamma_rule
from ruinlab.analytic.solvers.galerkin.evolve import Step, evolve, settle
from ruinlab.analytic.solvers.galerkin.problem import Draw, Problem, falls_in, line, time_in
from ruinlab.analytic.solvers.galerkin.tail import typical_claim
from ruinlab.model import Array, calendar
from ruinlab.model.timeline import Period


class Equation(NamedTuple):
    """g' = (`motion` + λ `claims`) g + `creeping` + λ `by_claim` in one period, for any claim rate λ.

    The last two are what ruin earns, by the Brownian term and by a claim. They have a column for each solution.
    """

    motion: Array
    claims: Array
    creeping: Array
    by_claim: Array


class Fineness(NamedTuple):
    """About so many `cells`, after the `coarser` meshes, and the claim rates of a mesh of `rates_for` cells."""

    cells: int
    rates_for: int
    coarser: tuple[int, ...] = ()


def rate_factors(problem: Problem, draw: Draw, cells: int) -> tuple[Array, Array]:
    """Factors on the claim rate, and their weights. A finer mesh gets more, so refinement shows this error too."""
    if not problem.cv:
        return np.ones(1), np.ones(1)
    count = sum(line(period).claim_rate * period.length for period in draw) or 1.0
    size = min(4 + 3 * problem.cv * (1 + math.sqrt(count)), 30) * (cells / 14) ** 0.6
    return gamma_rule(problem.cv, count, math.ceil(size))


class Backwards:
    """Solves for a quantity up to each time t, or where `is_density`, for its rate of gain at t."""

    def __init__(
        self, problem: Problem, equation: Callable[[Period], Equation], fineness: Fineness, t: Array, is_density: Array
    ) -> None:
        self.problem, self.equation, self.fineness, self.is_density = problem, equation, fineness, is_density
        self.turns, self.time = problem.fold(t)

    def solve(self, size: int) -> Array:
        """The solutions at time 0, with `size` coefficients each."""
        values, turn = np.zeros((size, self.time.size)), None
        for draw in reversed(self.problem.cycle):
            values, step = self._through_draw(draw, values, wants_step=bool(self.turns.any()))
            turn = _joined(step, turn)
        if turn:
            values = _repeated(turn, values, self.turns)
        for draw in reversed(self.problem.opening):
            values, _ = self._through_draw(draw, values, wants_step=False)
        return values

    def _through_draw(self, draw: Draw, later: Array, *, wants_step: bool) -> tuple[Array, Step | None]:
        """The values at its start, and its step: each the mean over the claim rate."""
        begun = [period for period in draw if wants_step or calendar.reached(period.start, self.time).any()]
        if not begun:
            return later, None
        mean, mean_step = np.zeros_like(later), None
        for factor, weight in zip(*rate_factors(self.problem, draw, self.fineness.rates_for), strict=True):
            values, step = later.copy(), None
            for period in reversed(begun):
                step = _joined(self._through_period(period, factor, values, wants_step=wants_step), step)
            mean += weight * values
            if step:
                matrix, gain = weight * step.matrix, weight * step.gain
                mean_step = Step(mean_step.matrix + matrix, mean_step.gain + gain) if mean_step else Step(matrix, gain)
        return mean, mean_step

    def _through_period(self, period: Period, factor: float, values: Array, *, wants_step: bool) -> Step | None:
        """Carry `values` from the period's end, or from their own horizon within it, to its start."""
        motion, claims, creeping, by_claim = self.equation(period)
        rate = factor * line(period).claim_rate
        matrix, sources = motion + rate * claims, creeping + rate * by_claim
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

    def _short_time(self, period: Period, rate: float, shortest: float) -> float:
        """A step whose error is far below the mesh's. It shrinks with the cells, so refinement would show it.

        Few claims come in it, and the premium crosses a small part of a cell.
        """
        events = rate + abs(self.problem.discount(period)) + abs(period.force)
        crossings = abs(period.premium) / typical_claim(line(period).claims)
        return 1 / (self.fineness.cells * max(3 / shortest, events / 4, crossings / 3))


def _joined(step: Step | None, later: Step | None) -> Step | None:
    return step.followed_by(later) if step and later else step


def _repeated(step: Step, values: Array, turns: Array) -> Array:
    """Each column after its own number of steps, which is infinite for all or for none."""
    if np.isinf(turns[0]):
        return settle(step.matrix, step.gain)
    step.take(values, turns % 2 == 1)
    while (turns := turns // 2).any():
        step = step.followed_by(step)
        step.take(values, turns % 2 == 1)
    return values
