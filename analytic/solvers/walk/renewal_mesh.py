"""Renewal arrivals on Galerkin's mesh, claim by claim.

Let φ(x) be what is to come from a surplus x just after a claim, and g(x) the same just before one. Then

    g(x) = source(x) + E[φ(x - X); X ≤ x],        φ(x) = E[exp(-qW) g(the surplus after a wait W from x)].

Where the terms are constant, this linear system gives the Laplace transform in time at q, and so the value at t = inf.
Waits with a density leave a smooth function of time, which is the sum of its Fourier series. Waits that take a few
values are instead stepped through, backwards from the horizon, and may then meet a plan.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache, partial

import numpy as np
import scipy

from ruinlab.analytic.formulas.atoms import TIE
from ruinlab.analytic.numerics.quadrature import gauss
from ruinlab.analytic.solvers.galerkin.galerkin import SIZE, claims, read
from ruinlab.analytic.solvers.galerkin.problem import flow
from ruinlab.analytic.solvers.galerkin.sources import at_drop, sources
from ruinlab.analytic.solvers.galerkin.tail import TailIntegrals, basis
from ruinlab.analytic.solvers.walk.epochs import Itinerary, instant, moments, worth_at
from ruinlab.analytic.solvers.walk.spectra import taper
from ruinlab.model import Array, Law, Query, calendar
from ruinlab.model.deferred import linalg
from ruinlab.model.grid import AT_AN_INSTANT
from ruinlab.model.laws.base import gauss_cells
from ruinlab.model.timeline import Line, Period, Timeline

_TAILS = np.concatenate([1 - 10.0 ** -np.array([12, 8, 5, 3, 2, 1]), [0.7, 0.5, 0.3], 10.0 ** -np.arange(1, 18, 1.5)])
"""The panels of the rule for the waits end where their tail has these values."""
_TOGETHER = 16
"""Transforms whose matrices are made at once."""


class Moves:
    """The matrices that take g to g(the surplus after each of these `lengths` of time, less the drop)."""

    def __init__(self, edges: Array, period: Period, lengths: Array, drop: float = 0.0) -> None:
        self.cells, width, (nodes, weights) = edges.size - 1, np.diff(edges), gauss(SIZE)
        slope = np.exp(np.minimum(period.force * lengths, 200))[:, None]
        start = np.minimum(flow(period, 0.0, lengths), 1e100)[:, None] - drop
        # Between two cuts, the surplus lies in one cell, and comes to lie in one cell.
        sources = (edges - start) / np.maximum(slope, 1e-200)
        cuts = np.sort(np.hstack([np.tile(edges, (lengths.size, 1)), sources]))
        cuts = np.clip(np.clip(cuts, sources[:, :1], sources[:, -1:]), 0, edges[-1])
        move, piece = np.nonzero(np.diff(cuts) > 0)
        low, length = cuts[move, piece], np.diff(cuts)[move, piece]
        row = np.searchsorted(edges, low, side="right") - 1
        column = (sources[move] <= low[:, None]).sum(axis=1) - 1
        offsets = length[:, None] * nodes
        here = basis(((low - edges[row])[:, None] + offsets) / width[row, None], SIZE)
        arrival = ((low - sources[move, column])[:, None] + offsets) * slope[move]
        # A move that is far quicker than the cell is wide starts within it.
        direct = (low[:, None] + offsets) * slope[move] + start[move] - edges[column, None]
        there = np.where((sources[move, column] < -edges[column + 1])[:, None], direct, arrival) / width[column, None]
        here *= ((length / width[row])[:, None] * weights)[..., None]
        blocks = (here.transpose(0, 2, 1) @ basis(np.clip(there, 0, 1), SIZE)).reshape(-1, SIZE**2)
        order = np.argsort(row * self.cells + column, kind="stable")
        places, firsts = np.unique((row * self.cells + column)[order], return_index=True)
        self._blocks = [
            (*divmod(int(place), self.cells), move[part], blocks[part])
            for place, part in zip(places, np.split(order, firsts[1:]), strict=False)
        ]

    def means(self, weights: Array) -> Array:
        """Their sum, for each row of weights."""
        total = np.zeros((len(weights), self.cells, SIZE, self.cells, SIZE), weights.dtype)
        for row, column, moves, blocks in self._blocks:
            total[:, row, :, column] = (weights[:, moves] @ blocks).reshape(-1, SIZE, SIZE)
        return total.reshape(len(weights), self.cells * SIZE, -1)


def wait_rule(waits: Law, times: Array, panel: float, order: int, breaks: Array) -> tuple[Array, Array]:
    """Waits and their chances. They resolve the time `panel` and the `breaks`, up to thrice the last of the `times`."""
    if not waits.has_density:
        return waits.atoms
    last = min(float(waits.upper_quantile(_TAILS[-1])), 3 * times[-1])
    first = max(float(waits.upper_quantile(_TAILS[0])), 1e-9 * min(float(waits.upper_quantile(0.5)), times[0]))
    graded = np.geomspace(first, last, 2 + int(abs(math.log(last / first, 3))))
    even = np.arange(0, last, min(panel, last))
    edges = np.unique(
        np.minimum(np.concatenate([graded, even, times, breaks, waits.kinks, waits.upper_quantile(_TAILS)]), last)
    )
    nodes, weights = gauss_cells(edges, order)
    weights = weights * np.nan_to_num(waits.density(nodes))
    # Each panel gets its exact chance, which a pole of the density would otherwise spoil.
    chances = np.where(waits.cdf(edges[1:]) < 0.5, np.diff(waits.cdf(edges)), -np.diff(waits.tail(edges)))
    weights *= (chances / np.maximum(weights.sum(axis=1), 1e-300))[:, None]
    return nodes[weights > 0], weights[weights > 0]


class RenewalMesh:
    """One mesh. The results are by [u, t, y], for the `u` above the floor. `level` refines every other rule with it."""

    def __init__(self, timeline: Timeline, query: Query, u: Array, edges: Array, level: int) -> None:
        self.timeline, self.query, self.u, self.edges, self.level = timeline, query, u, edges, level
        self.period, self.itinerary = timeline.periods[0], Itinerary(timeline)
        self.waits: Law = self.period.lines[0].waits  # type: ignore[assignment]
        self.size, self.powers = (edges.size - 1) * SIZE, np.arange(int(query.penalty.time) + 1)
        room = max(int(2e7 / self.size**2), 4)
        self._claim, self._move = lru_cache(room)(self._claim_afresh), lru_cache(room)(self._move_afresh)

    def _claim_afresh(self, law: Law) -> tuple[Array, Array]:
        """The matrix and the source, by [row, y], that give g from φ."""
        tail = TailIntegrals(law, 300 * 2**self.level)
        poisson = Period(0.0, 1.0, 1.0, 0.0, 0.0, 0.0, (Line("", law, 1.0),))
        source = sources(poisson, tail, self.edges, self._of_amounts, self.query.y)[0]
        return np.eye(self.size) + claims(tail, self.edges), source

    @property
    def _of_amounts(self) -> Query:
        return replace(self.query, penalty=self.query.penalty.of_amounts)

    def _move_afresh(self, income: float, force: float, length: float, drop: float) -> Array:
        period = Period(0.0, length, income, force, 0.0, 0.0, ())
        return Moves(self.edges, period, np.array([length]), drop).means(np.ones((1, 1)))[0]

    def _read(self, columns: Array) -> Array:
        return read(self.edges, columns.reshape(self.size, -1), self.u).reshape(self.u.size, *columns.shape[1:])

    def _rule(self, u: float, levels: Array, t: Array, panel: float) -> tuple[Array, Array]:
        """For the wait from u, with breaks where the surplus passes these levels."""
        speed, force = self.period.income + self.period.force * u, self.period.force
        breaks = np.log1p(force * (levels - u) / speed) / force if force else (levels - u) / speed
        order = 6 + self.level // 2 if np.isfinite(t[-1]) else 8 + 2 * self.level
        waits, chances = wait_rule(self.waits, t, panel, order, breaks[breaks > 0])
        return waits, chances if np.isfinite(t[-1]) else chances / chances.sum()

    def _later_claims(self, points: Array, t: Array, panel: float) -> Array:
        """The transform of g less its source, by [power of the time, q, row, y]."""
        matrix, source = self._claim(self.period.pooled.claims)
        # The cells near 0 are too narrow to average out a break of g that the rule does not resolve.
        waits, chances = self._rule(0.0, self.edges[np.isin(self.edges, self.period.pooled.claims.kinks)], t, panel)
        moves, found = Moves(self.edges, self.period, waits), []
        for some in np.array_split(points + self.query.discount, math.ceil(points.size / _TOGETHER)):
            weights = chances * np.exp(-np.outer(some, waits))
            for means in zip(*(moves.means(weights * waits**k) for k in self.powers), strict=True):
                onward = [_times(mean, matrix) for mean in means]
                solve = partial(linalg.lu_solve, linalg.lu_factor(np.eye(self.size) - onward[0], check_finite=False))
                found.append([matrix @ each for each in moments(solve, onward, [mean @ source for mean in means])])
        return np.swapaxes(found, 0, 1)

    def _from_each_u(self, points: Array, t: Array, panel: float) -> tuple[Array, Array]:
        """What the first claim earns by each t, by [u, t, y]; and the transform of the rest, by [u, q, y].

        The first wait is integrated from u itself, which averages out the mesh's error in g.
        """
        later, source = self._later_claims(points, t, panel), self._claim(self.period.pooled.claims)[1]
        firsts, rests, power = [], [], len(later) - 1
        for u in self.u:
            waits, chances = self._rule(u, self.edges, t, panel)
            surplus = flow(self.period, u, waits)
            inside = surplus < self.edges[-1]
            waits, chances, surplus = waits[inside], chances[inside], surplus[inside]
            cell = np.searchsorted(self.edges, surplus, side="right") - 1
            values = basis((surplus - self.edges[cell]) / np.diff(self.edges)[cell], SIZE) * chances[:, None]
            places = (cell[:, None] * SIZE + np.arange(SIZE)).ravel(), np.arange(waits.size).repeat(SIZE)
            reading = scipy.sparse.csr_array((values.ravel(), places), shape=(self.size, waits.size))
            firsts.append((reading @ (worth_at(self.query, waits) * (waits <= t[:, None])).T).T @ source)
            damped = np.exp(-np.outer(waits, points + self.query.discount))
            weights = [math.comb(power, k) * (reading @ (damped * waits[:, None] ** k)) for k in self.powers]
            rests.append(np.einsum("krq,kqry->qy", weights, later[::-1]))
        return np.array(firsts), np.array(rests)

    def for_ever(self) -> Array:
        """Under constant terms."""
        first, later = self._from_each_u(np.zeros(1), np.array([math.inf]), math.inf)
        return first + later

    def by_series(self, t: Array, terms: int) -> Array:
        """For constant terms and waits with a density. The first claim's part is apart, since it has their breaks."""
        # Over its period of twice the last t, the series is damped by so much. Refinement thus shows what wraps round.
        points = (min(19 + self.level, 25) / 2 + 1j * np.pi * np.arange(terms)) / t[-1]
        first, later = self._from_each_u(points, t, 1.5 * t[-1] / terms)
        weights = taper(terms) * np.exp(np.outer(t, points)) / t[-1]
        weights[:, 0] /= 2
        if self.query.quantity in AT_AN_INSTANT:
            law, needed = self.period.pooled.claims, flow(self.period, self.u[:, None], t)[..., None] + self.query.y
            ruins = law.tail(needed * TIE) if self.query.quantity == "ruin_time_density" else law.density(needed)
            first = self.waits.density(t * TIE)[:, None] * ruins
        else:
            weights /= points
        return first + np.einsum("tq,uqy->uty", weights, later).real

    def _before_wait(
        self, start: float, wait: float, horizon: float, later: Array, worth: Callable[[float], Array]
    ) -> Array:
        """φ at `start`, given this wait and φ after it. `worth` weighs a ruin at a time, for each t."""
        stop = instant(start + wait)
        if in_time := bool(calendar.reached(stop, horizon)):
            matrix, source = self._claim(self.itinerary.period_before(stop).pooled.claims)
            later = np.tensordot(matrix, later, 1) + source[:, None] * worth(stop)[:, None]
        for period, length, drop, end in self.itinerary.legs(start, min(stop, horizon), to_a_claim=in_time)[::-1]:
            if drop:
                later = np.tensordot(self._move(0.0, 0.0, 0.0, drop), later, 1)
            if drop > 0:
                poisson = replace(period, lines=(replace(period.pooled, waits=None),))
                later = (
                    later + at_drop(poisson, self.edges, self._of_amounts, self.query.y)[:, None] * worth(end)[:, None]
                )
            if length:
                later = np.tensordot(self._move(period.income, period.force, float(f"{length:.11g}"), 0.0), later, 1)
        return later

    def by_steps(self, t: Array, epochs: list[float]) -> Array:
        """For waits that take a few values. `epochs` are 0 and the times up to the last t at which a claim can come."""
        nothing = np.zeros((self.size, t.size, self.query.y.size))
        found: dict[float, Array] = {}

        def worth(time: float) -> Array:
            return worth_at(self.query, time) * calendar.reached(time, t)

        for start in epochs[::-1]:
            found[start] = nothing.copy()
            for wait, chance in zip(*self.waits.atoms, strict=True):
                later = found.get(instant(start + wait), nothing)
                found[start] += chance * self._before_wait(start, wait, t[-1], later, worth)
            found = {time: each for time, each in found.items() if time <= start + 1.001 * self.waits.support[1]}
        return self._read(found[0.0])

    def by_cycles(self, opening: int, cycle: int) -> Array:
        """At t = inf under one wait, where the terms repeat every `cycle` claims after the `opening` ones."""
        wait, discount = self.waits.mean, self.query.discount

        def through(claims: range, later: Array, worth: Callable[[float], Array]) -> Array:
            for k in claims[::-1]:
                later = self._before_wait(instant(k * wait), wait, math.inf, later, worth)
            return later

        since, length, turn = opening * wait, cycle * wait, range(opening, opening + cycle)
        nothing = np.zeros((self.size, self.powers.size, self.query.y.size))
        gains = through(turn, nothing, lambda time: (time - since) ** self.powers * math.exp(discount * (since - time)))
        unit = np.eye(self.size)[..., None]
        step = through(turn, unit, lambda time: np.zeros(1))[..., 0] * math.exp(-discount * length)
        solve = partial(linalg.lu_solve, linalg.lu_factor(np.eye(self.size) - step))
        found = moments(solve, [length**k * step for k in self.powers], list(gains.swapaxes(0, 1)))
        power = len(found) - 1
        later = sum(math.comb(power, k) * since ** (power - k) * each for k, each in enumerate(found))
        later = np.asarray(later)[:, None] * math.exp(-discount * since)
        return self._read(through(range(opening), later, lambda time: np.array([worth_at(self.query, time)])))


def _times(first: Array, real: Array) -> Array:
    """A product, in half the time where the first matrix is complex."""
    return first.real.copy() @ real + 1j * (first.imag.copy() @ real) if np.iscomplexobj(first) else first @ real
