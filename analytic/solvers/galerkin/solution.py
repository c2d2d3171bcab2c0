"""One quantity on one mesh."""

from collections.abc import Callable
from functools import lru_cache, partial

import numpy as np

from ruinlab.analytic.solvers.galerkin import galerkin
from ruinlab.analytic.solvers.galerkin.backwards import Backwards, Equation, Fineness
from ruinlab.analytic.solvers.galerkin.evolve import Step
from ruinlab.analytic.solvers.galerkin.first_claim import counts_crossings, taken_apart
from ruinlab.analytic.solvers.galerkin.jumps import Jumps
from ruinlab.analytic.solvers.galerkin.mesh import TOO_WIDE, MeshLayout
from ruinlab.analytic.solvers.galerkin.problem import Problem
from ruinlab.analytic.solvers.galerkin.sources import at_drop, between_claims, sources
from ruinlab.analytic.solvers.galerkin.tail import TailIntegrals
from ruinlab.analytic.solvers.streams import streams
from ruinlab.model import Array, Law, Query, Refusal, calendar
from ruinlab.model.grid import AT_AN_INSTANT, PROBABILITIES
from ruinlab.model.laws.base import gauss_cells
from ruinlab.model.timeline import Period

ATOMS_PER_CELL = 8
NODES_IN_TIME = 6


def columns(problem: Problem, cells: int) -> int:
    """How many pairs of a time and a y the query needs solved."""
    query = problem.query
    if not _summed_over_time(query):
        return query.y.size * query.t.size
    turns, _ = problem.fold(query.t[np.isfinite(query.t)])
    periods = len(problem.timeline.periods) * (1 + turns.max(initial=0))
    return int(query.y.size * NODES_IN_TIME * (query.t.size + cells // 2 + periods - 1))


def _summed_over_time(query: Query) -> bool:
    """Whether the quantity is an integral over the time of ruin, with prices that change on the way."""
    return query.nominal and query.quantity not in AT_AN_INSTANT


def _rule_in_time(problem: Problem, cells: int) -> tuple[Array, Array]:
    """Times, and by [t, time] their weights in the integral up to t. The density may jump where a period starts."""
    t = problem.query.t
    # Panels are short at first, when the surplus is still bunched about u.
    events = problem.highest_rate + max(abs(period.inflation) for period in problem.stretches)
    bounds = np.expm1(np.linspace(0, np.log1p(events * t[-1]), cells // 2, endpoint=False)) / events
    bounds = np.append(bounds, [period.start for period in problem.timeline.through(t[-1])])
    times, weights = (part.ravel() for part in gauss_cells(np.union1d(bounds, t), NODES_IN_TIME))
    return times, (times < t[:, None]) * weights


class Solution:
    """The quantity less the term of the first claim, where that is taken apart. Columns run over t, then y."""

    def __init__(self, problem: Problem, layout: MeshLayout, fineness: Fineness) -> None:
        query, cells = problem.query, fineness.cells
        self.problem, self.fineness, self.cells = problem, fineness, cells
        self.edges = layout.edges(cells, fineness.coarser)
        self.size = galerkin.SIZE * (self.edges.size - 1)
        self._weights: Array | None
        self._times, self._weights = _rule_in_time(problem, cells) if _summed_over_time(query) else (query.t, None)
        # Periods in a row often share their claims, and an uncertain rate visits each period again and again.
        kept = 2 * len(streams(problem.timeline.periods[0]))
        claims_of, sources_of = lru_cache(kept)(self._claims), lru_cache(kept)(self._sources)
        motion_of = lru_cache(2)(self._motion)
        # Only sources at single points depend on more than the claims: on the direction of the drift.
        by_period = counts_crossings(problem)

        def equation(period: Period, *, whole: bool) -> Equation:
            claims, by_claim = [], []
            for stream in streams(period):
                tail, losses = claims_of(stream.claims)
                spread, points = sources_of(period if by_period else problem.stretches[0], tail)
                claims.append(losses if whole else -float(tail.law.tail(0.0)) * np.eye(self.size))
                by_claim.append(spread + points if whole or query.quantity in AT_AN_INSTANT else points)
            motion, creeping = motion_of(period)
            return Equation(motion, claims, np.broadcast_to(creeping, by_claim[0].shape), by_claim)

        self.coefficients, self._densities = self._solve(partial(equation, whole=True))
        self.largest = float(np.abs(self.coefficients[:: galerkin.SIZE]).max())
        if taken_apart(problem):
            self.coefficients = self.coefficients - self._solve(partial(equation, whole=False))[0]
        self.jumps, self._heights = Jumps.of(problem), np.zeros((0, query.t.size))
        if self.jumps and self.jumps.dates.size:
            self._take_out(self.jumps, motion_of)

    def _take_out(self, jumps: Jumps, motion_of: Callable[[Period], tuple[Array, Array]]) -> None:
        """Subtract them as the mesh has smeared them. `at` puts them back sharp."""
        dates, t, from_zero = jumps.dates, self.problem.query.t, self._from_zero

        def no_claims(period: Period) -> Equation:
            motion, creeping = motion_of(period)
            nothing = [np.zeros(1)] * len(streams(period))
            return Equation(motion, nothing, creeping.repeat(dates.size, axis=1), nothing)

        ends = np.array(list(from_zero))
        after = np.array([from_zero[ends[np.argmin(np.abs(ends - date))]][: t.size] for date in dates])
        self._heights = jumps.chances * np.where(calendar.same_time(dates[:, None], t), 1, 1 - after)
        drop = partial(self._drop, horizons=dates.size, columns=dates.size)
        steps = Backwards(self.problem, no_claims, drop, self.fineness, dates, np.full(dates.size, False))
        self.coefficients = self.coefficients - steps.solve(self.size) @ self._heights

    def _claims(self, law: Law) -> tuple[TailIntegrals, Array]:
        tail = TailIntegrals(law, ATOMS_PER_CELL * self.cells)
        return tail, _finite(galerkin.claims(tail, self.edges))

    def _sources(self, period: Period, tail: TailIntegrals) -> list[Array]:
        """The two parts of what ruin earns by a claim."""
        query, times = self.problem.query, self._times
        deflators = 1 / self.problem.prices(times) if query.nominal else np.ones(1)
        per_unit = 1 if query.quantity in PROBABILITIES else deflators.repeat(query.y.size)
        return [
            _finite(np.tile(part * per_unit, times.size // deflators.size))
            for part in sources(period, tail, self.edges, query, np.outer(deflators, query.y).ravel())
        ]

    def _motion(self, period: Period) -> tuple[Array, Array]:
        """The motion between claims, and what ruin earns there."""
        motion, boundary = galerkin.transport(period, self.edges), galerkin.inflow(period, self.edges)
        motion[np.diag_indices_from(motion)] -= self.problem.discount(period)
        if period.volatility:
            diffusion, by_diffusion = galerkin.diffusion(period, self.edges)
            motion, boundary = motion + diffusion, boundary + by_diffusion
        return _finite(motion), _finite(between_claims(self.problem.query) * boundary)

    def _solve(self, equation: Callable[[Period], Equation]) -> tuple[Array, Array]:
        """The quantity, and the density in time that goes with it."""
        query, size = self.problem.query, self.size
        none = query.t[:0]
        if query.quantity in AT_AN_INSTANT:
            densities = self._run(equation, none, query.t)[1]
            return densities, densities
        if self._weights is None:
            return self._run(equation, query.t, query.t if np.isfinite(query.t[0]) else none)
        # A deficit of 0 is the same at any prices, and a drop has its date, so ruin between claims needs no such sum.
        problem = self.problem
        creeps = (problem.brownian or problem.falls_between_claims or problem.force_sd) and between_claims(query)
        by_creeping, densities = self._run(equation, query.t if creeps else none, self._times)
        densities = densities.reshape(size, self._times.size, -1)
        total = (self._weights @ densities).reshape(size, -1)
        latest = densities[:, np.searchsorted(self._times, query.t) - 1].reshape(size, -1)
        return total + by_creeping if creeps else total, latest

    def _run(self, equation: Callable[[Period], Equation], up_to: Array, at: Array) -> tuple[Array, Array]:
        """The quantity `up_to` some times, and its density in time `at` others, in one pass."""
        t = np.append(up_to, at).repeat(self.problem.query.y.size)
        totals = up_to.size * self.problem.query.y.size
        is_density = np.arange(t.size) >= totals

        def in_columns(source: Array, zeroed: Array) -> Array:
            columns = np.hstack([source[:, :totals], source[:, : t.size - totals]])
            return columns if self._weights is None else np.where(zeroed, 0.0, columns)

        @lru_cache(1)
        def for_both(period: Period) -> Equation:
            motion, claims, creeping, by_claim = equation(period)
            by_claim = [in_columns(source, ~is_density) for source in by_claim]
            return Equation(motion, claims, in_columns(creeping, is_density), by_claim)

        drop = partial(self._drop, horizons=up_to.size, columns=t.size)
        backwards = Backwards(self.problem, for_both, drop, self.fineness, t, is_density)
        values, self._from_zero = backwards.solve(self.size), backwards.from_zero
        return values[:, :totals], values[:, totals:]

    def _drop(self, period: Period, *, horizons: int, columns: int) -> Step:
        """The step through the period's drop. Only the columns of the first `horizons` gain: the rest are densities."""
        query, gain = self.problem.query, np.zeros((self.size, columns))
        earned = at_drop(period, self.edges, query, query.y / self.problem.prices(period.end))
        gain[:, : horizons * query.y.size] = np.tile(_finite(earned), horizons)
        return Step(galerkin.shift(self.edges, period.drop), gain, kept=0.0)

    def at(self, u: Array) -> Array:
        values = galerkin.read(self.edges, self.coefficients, u)
        if self.jumps and self._heights.size:
            values = values + np.isnan(self.problem.surplus(u[:, None], self.jumps.dates)) @ self._heights
        return values.reshape(u.size, *self.problem.query.shape[1:])

    def density_at(self, u: Array) -> Array:
        """The quantity's rate of gain at each finite t."""
        return galerkin.read(self.edges, self._densities, u).reshape(u.size, *self.problem.query.shape[1:])


def _finite(terms: Array) -> Array:
    if not np.isfinite(terms).all():
        raise Refusal(TOO_WIDE)
    return terms
