"""One quantity on one mesh."""

import numpy as np

from ruinlab.analytic.solver import galerkin
from ruinlab.analytic.solver.evolve import evolve, settle
from ruinlab.analytic.solver.first_claim import arrivals, taken_apart
from ruinlab.analytic.solver.mesh import TOO_WIDE, MeshLayout
from ruinlab.analytic.solver.sources import sources
from ruinlab.analytic.solver.tail import TailIntegrals
from ruinlab.model import Array, Query, Refusal, RiskModel
from ruinlab.model.grid import AT_AN_INSTANT, PROBABILITIES
from ruinlab.model.laws.base import gauss_cells

ATOMS_PER_CELL = 8
NODES_IN_TIME = 6


def columns(query: Query, cells: int) -> int:
    """How many solutions of the linear system the query needs."""
    return query.y.size * (query.t.size if not _accrues(query) else NODES_IN_TIME * (query.t.size + cells // 2))


def _accrues(query: Query) -> bool:
    """Whether the quantity is an integral over the time of ruin, with prices that change on the way."""
    return query.nominal and query.quantity not in AT_AN_INSTANT


class Solution:
    """The quantity less the term of the first claim, where that is taken apart. Columns run over t, then y."""

    def __init__(self, model: RiskModel, query: Query, layout: MeshLayout, cells: int) -> None:
        self.model, self.query, self.cells, self.edges = model, query, cells, layout.edges(cells)
        self.times, self.sum_up = query.t, None
        if _accrues(query):
            # Panels are short at first, when the surplus is still bunched about u.
            pace = model.claim_rate + abs(model.inflation)
            bounds = np.expm1(np.linspace(0, np.log1p(pace * query.t[-1]), cells // 2, endpoint=False)) / pace
            self.times, weights = (part.ravel() for part in gauss_cells(np.union1d(bounds, query.t), NODES_IN_TIME))
            self.sum_up = (self.times < query.t[:, None]) * weights

        tail = TailIntegrals(model.claims, ATOMS_PER_CELL * cells)
        deflators = np.exp(-model.inflation * self.times) if query.nominal else np.ones(1)
        per_unit = 1 if query.quantity in PROBABILITIES else deflators.repeat(query.y.size)
        spread, points = (
            np.tile(part * per_unit, self.times.size // deflators.size)
            for part in sources(model, tail, self.edges, query.quantity, np.outer(deflators, query.y).ravel())
        )
        whole = spread + points
        transport = galerkin.transport(model, self.edges)
        matrix = transport + model.claim_rate * galerkin.claims(tail, self.edges)
        if not (np.isfinite(matrix).all() and np.isfinite(whole).all()):
            raise Refusal(TOO_WIDE)
        self.coefficients, self.rates = self._solve(matrix, whole)
        self.largest = float(np.abs(self.coefficients[:: galerkin.SIZE]).max())
        if taken_apart(model, query):
            unclaimed = transport - arrivals(model) * np.eye(len(matrix))
            first = self._solve(unclaimed, whole if query.quantity in AT_AN_INSTANT else points)[0]
            self.coefficients = self.coefficients - first

    def _solve(self, matrix: Array, source: Array) -> tuple[Array, Array]:
        """The quantity, and the density in time that goes with it."""
        if np.isinf(self.times[0]):
            return settle(matrix, source), np.zeros_like(source)
        instant, times = self.query.quantity in AT_AN_INSTANT, self.times.repeat(self.query.y.size)
        if not instant and self.sum_up is None:
            total = evolve(matrix, source, times, rate=False, slow=np.inf)
            return total, matrix @ total + source
        rates = evolve(matrix, source, times, rate=True, slow=1 / self.model.claim_rate)
        if self.sum_up is None:
            return rates, rates
        rates = rates.reshape(len(matrix), self.times.size, -1)
        latest = rates[:, np.searchsorted(self.times, self.query.t) - 1]
        return (self.sum_up @ rates).reshape(len(matrix), -1), latest.reshape(len(matrix), -1)

    def at(self, u: Array) -> Array:
        return galerkin.read(self.edges, self.coefficients, u).reshape(u.size, *self.query.shape[1:])

    def rate_at(self, u: Array) -> Array:
        return galerkin.read(self.edges, self.rates, u).reshape(u.size, *self.query.shape[1:])
