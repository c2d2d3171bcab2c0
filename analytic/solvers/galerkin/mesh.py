"""Where the solver's cells lie."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ruinlab.analytic.solvers.galerkin.far_end import far_end
from ruinlab.analytic.solvers.galerkin.penalty import breaks
from ruinlab.analytic.solvers.galerkin.problem import Problem, event_rate, line
from ruinlab.analytic.solvers.galerkin.tail import typical_claim
from ruinlab.model import Array, Law, Query, Refusal
from ruinlab.model.timeline import Period

WIDEST = 1e12
"""The largest surplus that a mesh can serve, in typical claims."""
TOO_WIDE = "u, y and the claims span too many orders of magnitude for it"
BEND = 1.5
MOST_KINKS = 48
MOST_DROPS = 8
NARROW = 0.1
"""A cell below this share of the usual width has no error to speak of, beside that of its neighbours."""


@dataclass(frozen=True)
class MeshLayout:
    """Cells are even up to `scale`, grow in proportion to u up to `near`, and then ever faster up to `end`.

    `leak` bounds the chance of ruin from the far end, which the solver takes as 0; it is 0 if no path gets there.
    `evenness` keeps cells narrow up to `near` where the tail is light, and the solution falls exponentially.
    `marks` are amounts at which the solution is not smooth, the most important first.
    `finest` is the width that the first cell must not exceed.
    """

    scale: float
    near: float
    end: float
    leak: float
    evenness: float
    marks: Array
    graded: bool
    finest: float

    @classmethod
    def of(cls, problem: Problem) -> "MeshLayout":
        """One layout serves every period."""
        query, claim = problem.query, problem.claim
        scale = min(_scale(period, float(query.t[0])) for period in problem.stretches)
        drops = np.array([period.drop for period in problem.stretches])
        top = max(query.u[-1] - np.cumsum(drops).min(initial=0), drops.max())
        if query.quantity == "surplus_density":
            turning_points = np.append([period.start for period in problem.stretches], query.t[-1])
            top = max(top, query.y[-1] / (problem.prices(turning_points).min() if query.nominal else 1))
        near = 1.1 * top + 4 * claim
        if not 0 < near < WIDEST * scale:
            raise Refusal(TOO_WIDE)
        end, leak = far_end(problem, near, WIDEST)
        heaviest = max(float(law.tail(near)) for law in problem.laws)
        evenness = min(-math.log(max(heaviest, 1e-300)), near / claim, 60) / 2
        smooth_at_zero = all(law.phase_type() for law in problem.laws) and query.penalty.function is None
        # With no premium, the solution is a power of u near 0.
        smooth_at_zero &= all(period.income or not period.force for period in problem.stretches)
        graded = not smooth_at_zero or query.penalty.surplus % 1 > 0
        finest = min(_finest(period, query) for period in problem.stretches)
        return cls(scale, near, end, leak, evenness, _marks(problem), graded, finest)

    def _stretch(self, x: Array | float) -> Array:
        """A coordinate in which the cells are even."""
        beyond = np.log(np.maximum(x, self.near) / self.near)
        growing = np.log1p(np.minimum(x, self.near) / self.scale) + BEND * np.log1p(beyond / BEND)
        return growing + self.evenness * np.tanh(x / self.near)

    @cached_property
    def _inverse_table(self) -> tuple[Array, Array]:
        """The stretched coordinate, against log(1 + amount / scale)."""
        logs = np.linspace(0, np.log1p(self.end / self.scale), 20_000)
        return self._stretch(self.scale * np.expm1(logs)), logs

    def _amount(self, xi: Array) -> Array:
        return self.scale * np.expm1(np.interp(xi, *self._inverse_table))

    def around(self, u: Array, cells: int, shifts: Array) -> Array:
        """The amounts that lie `shifts` cells from each u."""
        length = self._stretch(self.end)
        return self._amount(np.clip(self._stretch(u)[:, None] + shifts * length / cells, 0, length))

    def edges(self, cells: int, coarser: Sequence[int] = ()) -> Array:
        """The mesh that follows the `coarser` ones, which are given by their numbers of cells.

        Between close marks, one cell can outlive several meshes, which then agree however wrong it is. So a cell that
        the last two had as well is divided, and more finely each time.
        """
        edges = self._plain_edges(cells)
        parts = np.zeros(edges.size - 1, int)
        stale = np.diff(self._stretch(edges)) > NARROW * self._stretch(self.end) / cells
        for earlier in map(self._plain_edges, reversed(coarser)):
            stale &= np.isin(edges[:-1], earlier) & np.isin(edges[1:], earlier)
            parts += stale
        inner = (np.linspace(edges[k], edges[k + 1], parts[k] + 1)[1:-1] for k in np.flatnonzero(parts > 1))
        return np.sort(np.concatenate([edges, *inner]))

    def _plain_edges(self, cells: int) -> Array:
        """About this many cells, with more towards 0, where the claims' density may be unbounded."""
        length = self._stretch(self.end)
        step = length / cells
        places = self._stretch(self.marks)
        kept = [0.0, self.end]
        for mark in self.marks[(places > 0) & (places < length)][: 2 * cells]:
            if (
                len(kept) < 2 + cells // 2
                and np.abs(self._stretch(np.array(kept)) - self._stretch(mark)).min() > step / 1e3
            ):
                kept.append(mark)
        even = step * np.arange(1, cells)
        even = even[np.abs(even[:, None] - self._stretch(np.array(kept))).min(axis=1) > 0.4 * step]
        edges = np.union1d(kept, self._amount(even))
        needed = math.ceil(math.log(max(edges[1] / self.finest, 1), 4))
        further = (1 + cells // 10) * (self.graded or needed > 1)
        return np.union1d(edges, edges[1] * 0.25 ** np.arange(1 + needed + further))


def _scale(period: Period, first_horizon: float) -> float:
    """The amount over which the solution changes near u = 0."""
    claim, rate = typical_claim(line(period).claims), event_rate(period)
    events = max(rate, abs(period.force))
    scale = min(claim, period.income / events) if period.income > 0 and events else claim
    if not period.volatility:
        return scale
    # The solution climbs to its value at 0 within a layer, which a strong drift or a short time makes thin.
    drift, time = abs(period.income) + rate * claim, min(first_horizon, period.length)
    return min(scale, period.volatility**2 / drift if drift else math.inf, period.volatility * math.sqrt(time))


def _finest(period: Period, query: Query) -> float:
    """The larger of the shortest path from near 0 and the smallest scale of the claims.

    A path that stays deep inside the first cell meets claims of its own size, which every mesh would average away.
    """
    law = line(period).claims
    if not period.income and period.force > 0 and np.isinf(query.t[0]):
        return typical_claim(law) / WIDEST**1.25
    form = law.phase_type()
    smallest = -1 / form[1].diagonal().min() if form else law.upper_quantile(law.tail(0.0) * (1 - 1e-12))
    earned = max(period.income, 0) and period.income * min(query.t[0], period.length)
    return float(max(query.u[0] + earned, smallest, typical_claim(law) / WIDEST**1.25))


def _kinks(law: Law) -> Array:
    """The places at which the tail bends or jumps most."""
    values, chances = law.atoms
    heaviest = np.argsort(-chances, kind="stable")[:12]
    return np.concatenate([np.setdiff1d(law.kinks, values)[:12], values[heaviest][chances[heaviest] > 0.01]])


def _marks(problem: Problem) -> Array:
    """The points where the drift turns, the sources' own breaks, and those shifted by up to three kinks of the tail."""
    query = problem.query
    turning = [period for period in problem.stretches if period.force and (period.force < 0) != (period.income < 0)]
    rest = np.unique([-period.income / period.force for period in turning])[:MOST_KINKS]
    drops = [period.drop for period in problem.stretches if period.drop > 0]
    kinks = np.concatenate([_kinks(law) for law in problem.laws])[:MOST_KINKS]
    if query.quantity == "surplus_density":
        first = query.y[:: 1 + query.y.size // 100]
    else:
        first = np.subtract.outer(kinks, query.y[:20]).ravel()
    for law in problem.laws if query.penalty.function is not None else ():
        surpluses, deficits, _ = breaks(law, query.penalty)
        first = np.concatenate([surpluses, first, np.subtract.outer(kinks, deficits).ravel()])
    first = np.append(list(dict.fromkeys(drops))[:MOST_DROPS], first[first > 0])
    second = np.add.outer(np.append(first, rest), kinks).ravel()
    third = np.unique(np.add.outer(second, kinks))
    fourth = np.unique(np.add.outer(third[:200], kinks))
    marks = np.concatenate([rest, first, kinks, np.unique(second), third, fourth])
    return marks[np.isfinite(marks)]
