"""One quantity on one mesh."""

from collections.abc import Sequence

import numpy as np

from ruinlab.analytic.solvers.galerkin import galerkin
from ruinlab.analytic.solvers.galerkin.evolve import evolve, settle
from ruinlab.analytic.solvers.galerkin.first_claim import arrivals, taken_apart
from ruinlab.analytic.solvers.galerkin.mesh import TOO_WIDE, MeshLayout
from ruinlab.analytic.solvers.galerkin.sources import between_claims, sources
from ruinlab.analytic.solvers.galerkin.tail import TailIntegrals
from ruinlab.analytic.solvers.galerkin.years import over_years, rate_rule
from ruinlab.model import Array, Query, Refusal, RiskModel
from ruinlab.model.grid import AT_AN_INSTANT, PROBABILITIES
from ruinlab.model.laws.base import gauss_cells

ATOMS_PER_CELL = 8
NODES_IN_TIME = 6
Pair = tuple[Array, Array]


def columns(model: RiskModel, query: Query, cells: int) -> int:
    """How many solutions of the linear system the query needs."""
    if not _accrues(query):
        return query.y.size * query.t.size
    years = int(query.t[np.isfinite(query.t)].max(initial=0)) if model.claim_rate_cv else 0
    return query.y.size * NODES_IN_TIME * (query.t.size + cells // 2 + years)


def _accrues(query: Query) -> bool:
    """Whether the quantity is an integral over the time of ruin, with prices that change on the way."""
    return query.nominal and query.quantity not in AT_AN_INSTANT


class Solution:
    """The quantity less the term of the first claim, where that is taken apart. Columns run over t, then y."""

    def __init__(
        self, model: RiskModel, query: Query, layout: MeshLayout, cells: int, coarser: Sequence[int] = ()
    ) -> None:
        self.model, self.query, self.cells, self.edges = model, query, cells, layout.edges(cells, coarser)
        self.times, self.sum_up = query.t, None
        if _accrues(query):
            # Panels are short at first, when the surplus is still bunched about u.
            pace = model.claim_rate + abs(model.inflation)
            bounds = np.expm1(np.linspace(0, np.log1p(pace * query.t[-1]), cells // 2, endpoint=False)) / pace
            if model.claim_rate_cv:
                bounds = np.append(bounds, np.arange(query.t[-1]))
            self.times, weights = (part.ravel() for part in gauss_cells(np.union1d(bounds, query.t), NODES_IN_TIME))
            self.sum_up = (self.times < query.t[:, None]) * weights

        tail = TailIntegrals(model.claims, ATOMS_PER_CELL * cells)
        deflators = np.exp(-model.inflation * self.times) if query.nominal else np.ones(1)
        per_unit = 1 if query.quantity in PROBABILITIES else deflators.repeat(query.y.size)
        spread, points = (
            np.tile(part * per_unit, self.times.size // deflators.size)
            for part in sources(model, tail, self.edges, query, np.outer(deflators, query.y).ravel())
        )
        whole = spread + points
        steady = galerkin.transport(model, self.edges)
        steady[np.diag_indices_from(steady)] -= query.discount
        claims, creeping = model.claim_rate * galerkin.claims(tail, self.edges), np.zeros_like(whole)
        if model.volatility:
            diffusion, boundary = galerkin.diffusion(model, self.edges)
            steady += diffusion
            creeping += between_claims(query) * boundary
        if not all(np.isfinite(part).all() for part in (steady, claims, whole, creeping)):
            raise Refusal(TOO_WIDE)
        self.coefficients, self.rates = self._solve((steady, claims), (creeping, whole))
        self.largest = float(np.abs(self.coefficients[:: galerkin.SIZE]).max())
        if taken_apart(model, query):
            unclaimed = steady, np.diag(np.full(len(steady), -arrivals(model)))
            first = self._solve(unclaimed, (creeping, whole if query.quantity in AT_AN_INSTANT else points))[0]
            self.coefficients = self.coefficients - first

    def _run(self, matrices: Pair, sources: Pair, times: Array, *, rate: bool) -> Pair:
        """The solution or its `rate`, and that rate. The second term of each pair goes with the claim rate."""
        times = times.repeat(self.query.y.size)
        if self.model.claim_rate_cv:
            return over_years(rate_rule(self.model, self.cells), matrices, sources, times, rate=rate)
        matrix, source = np.add(*matrices), np.add(*sources)
        if np.isinf(times[0]):
            return settle(matrix, source), np.zeros_like(source)
        found = evolve(matrix, source, times, rate=rate, slow=1 / self.model.claim_rate if rate else np.inf)
        return found, found if rate else matrix @ found + source

    def _solve(self, matrices: Pair, sources: Pair) -> Pair:
        """The quantity, and the density in time that goes with it."""
        if self.sum_up is None:
            return self._run(matrices, sources, self.times, rate=self.query.quantity in AT_AN_INSTANT)
        (creeping, claimed), size = sources, len(matrices[0])
        rates = self._run(matrices, (0 * creeping, claimed), self.times, rate=True)[0].reshape(
            size, self.times.size, -1
        )
        latest = rates[:, np.searchsorted(self.times, self.query.t) - 1]
        total = (self.sum_up @ rates).reshape(size, -1)
        if creeping.any():
            # A deficit of 0 is the same at any prices, so this part needs no sum over its sharply peaked density.
            creeping = creeping[:, : total.shape[1]]
            total += self._run(matrices, (creeping, 0 * creeping), self.query.t, rate=False)[0]
        return total, latest.reshape(size, -1)

    def at(self, u: Array) -> Array:
        return galerkin.read(self.edges, self.coefficients, u).reshape(u.size, *self.query.shape[1:])

    def rate_at(self, u: Array) -> Array:
        return galerkin.read(self.edges, self.rates, u).reshape(u.size, *self.query.shape[1:])
