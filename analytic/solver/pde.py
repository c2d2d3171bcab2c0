"""Equation (1) of Albrecher, Teugels and Tichy, solved on finer and finer meshes, for any claims and any force."""

from dataclasses import replace

import numpy as np

from ruinlab.analytic.method import Method, Values
from ruinlab.analytic.solver import galerkin
from ruinlab.analytic.solver.evolve import evolve, settle
from ruinlab.analytic.solver.mesh import Layout, flow
from ruinlab.analytic.solver.ripple import ripple
from ruinlab.analytic.solver.tail import Tail, typical_claim
from ruinlab.model import Array, Query, Refusal, RiskModel
from ruinlab.model.grid import AT_AN_INSTANT, QUANTITIES, WITH_Y

CELLS = (10, 20, 40, 80)
ATOMS_PER_CELL = 8
TARGET = 1e-10
ROUNDING = 2e-13
UNDERFLOW = 1e-120
MOST_COLUMNS = 10_000
SHIFTS = np.array([-0.9, -0.55, -0.3, -0.13, -0.04, 0.05, 0.17, 0.36, 0.62, 1.0])
"""Meshes are compared at these distances from u too, in cells, since at one point they may agree by chance."""


def _declines(model: RiskModel, query: Query) -> str | None:
    if model.real_force <= 0 and np.isinf(query.t).all():
        return "at t = inf it needs interest above inflation"
    if query.nominal and query.quantity != "joint_density":
        return "it gives this density at time-0 prices only"
    if query.t.size * query.y.size > MOST_COLUMNS:
        return f"it takes at most {MOST_COLUMNS:,} pairs of t and y"
    return None


def _evaluate(model: RiskModel, query: Query, digits: int | None) -> Values:
    reason = "the finest mesh does not resolve the solution"
    value, error = np.full((2, *query.shape), np.nan)
    finite = np.isfinite(query.t)
    for part in (finite, ~finite):
        if not part.any():
            continue
        horizons = replace(query, t=query.t[part])
        try:
            if objection := _declines(model, horizons):
                raise Refusal(objection)
            value[:, part], error[:, part] = _refine(model, horizons)
        except Refusal as refusal:
            reason = str(refusal)
    value = np.clip(value, 0, 1 if query.quantity == "ruin_probability" else None)
    # An error as large as the value still tells that the value is small, but only if it is small itself.
    useless = (error > value) & (error > 1e-6 * _unit(model, query))
    return Values(np.where(useless, np.nan, value), error, reason)


def _unit(model: RiskModel, query: Query) -> float:
    """The natural size of the quantity."""
    per_time = model.claim_rate if query.quantity in AT_AN_INSTANT else 1
    return per_time / (typical_claim(model.claims) if query.quantity in WITH_Y else 1)


def _refine(model: RiskModel, query: Query) -> tuple[Array, Array]:
    layout = Layout.of(model, query)
    # Breaks in the solution travel through the cells, and convergence is then slow and uneven.
    rough = model.claims.kinks.size > 0 or query.quantity == "surplus_density"
    solutions: list[Solution] = []
    for cells in CELLS:
        solutions.append(Solution(model, query, layout, cells))
        if len(solutions) < 3:
            continue
        coarse, middle, fine = solutions[-3:]
        value = fine.at(query.u) + _no_claim_yet(model, query)
        last, earlier = np.zeros((2, *query.shape))
        for u in (query.u, *layout.around(query.u, cells // 2, SHIFTS).T):
            between = middle.at(u)
            last = np.maximum(last, np.abs(fine.at(u) - between))
            earlier = np.maximum(earlier, np.abs(between - coarse.at(u)))
        error = np.maximum(4 * last, earlier * (0.5 if rough else 0.002)) + ROUNDING * np.abs(value)
        if (error <= TARGET * np.abs(value) + UNDERFLOW).all():
            break
    error += (layout.leak + UNDERFLOW) * max(_unit(model, query), fine.largest)
    if np.isfinite(query.t[0]):
        error += _unseen(model, query, layout, fine)
    return value, error


def _unseen(model: RiskModel, query: Query, layout: Layout, solution: "Solution") -> Array:
    """The height of lasting waves that are too short for the cells through which the paths run."""
    claim = typical_claim(model.claims)
    visited = query.u + claim * (2 + np.sqrt(model.claim_rate * query.t[-1]) / 2)
    width = np.diff(layout.around(np.minimum(visited, layout.end), solution.cells, np.array([-1.0, 0.0])))[:, 0]
    height, timed = ripple(model, galerkin.SIZE / width, query.t)
    density = np.abs(solution.rate_at(query.u))
    if query.quantity == "surplus_density":
        # Its rate is a train of spikes, so it is a staircase, with steps as high as a whole period's gain.
        return np.minimum(height, 1)[..., None] * density * claim / model.premium
    return (height if query.quantity in AT_AN_INSTANT else timed)[..., None] * density


def _first_claim_apart(model: RiskModel, query: Query) -> bool:
    """Whether ruin by the first claim is taken from its formula. That term holds the solution's sharpest break."""
    return query.quantity == "surplus_density" or (query.quantity in AT_AN_INSTANT and model.claims.kinks.size > 0)


def _no_claim_yet(model: RiskModel, query: Query) -> Array | float:
    """The part of the quantity that is due to ruin by the first positive claim, where it is taken apart."""
    if not _first_claim_apart(model, query):
        return 0.0
    law, i = model.claims, model.real_force
    u, t, y = np.ix_(query.u, query.t, query.y)
    arrivals = model.claim_rate * law.tail(0.0)
    if query.quantity in AT_AN_INSTANT:
        deflator = _deflator(model, query)[:, None]
        earns = law.tail if query.quantity == "ruin_time_density" else law.density
        return model.claim_rate * np.exp(-arrivals * t) * deflator * earns(flow(model, u, t) + y * deflator)
    drift = model.premium + i * y
    linear = (y - u) / (model.premium + i * u)
    time = np.log1p(i * linear) / i if i else linear
    # At either end of the stretch that the surplus sweeps, the density is continuous from the right in y.
    swept = np.where(drift > 0, (time >= 0) & (time < t), (time > 0) & (time <= t)) & np.isfinite(time)
    density = np.where(swept, model.claim_rate * law.tail(y) * np.exp(-arrivals * time) / np.abs(drift), 0.0)
    return np.where(np.abs(drift) > 1e-9 * model.premium, density, np.nan)


def _deflator(model: RiskModel, query: Query) -> Array:
    return np.exp(-model.inflation * query.t) if query.nominal else np.ones(query.t.size)


class Solution:
    """The quantity on one mesh, less the part that `_no_claim_yet` gives."""

    def __init__(self, model: RiskModel, query: Query, layout: Layout, cells: int) -> None:
        self.model, self.query, self.cells, self.edges = model, query, cells, layout.edges(cells)
        tail = Tail(model.claims, ATOMS_PER_CELL * cells)
        deflator = _deflator(model, query)[: None if query.nominal else 1]
        self.sources = np.column_stack(
            [d * galerkin.source(model, tail, self.edges, query.quantity, d * y) for d in deflator for y in query.y]
        )
        transport = galerkin.transport(model, self.edges)
        self.matrix = transport + model.claim_rate * galerkin.claims(tail, self.edges)
        self.whole = self.coefficients = self._solve(self.matrix)
        self.largest = float(np.abs(self.whole[:: galerkin.SIZE]).max())
        if _first_claim_apart(model, query):
            arrivals = model.claim_rate * model.claims.tail(0.0)
            self.coefficients = self.whole - self._solve(transport - arrivals * np.eye(len(transport)))

    def _solve(self, matrix: Array) -> Array:
        t = self.query.t
        if not np.isfinite(matrix).all():
            raise Refusal("the amounts span too many orders of magnitude for a mesh")
        if np.isinf(t[0]):
            return settle(matrix, self.sources)
        rate, slow = self.query.quantity in AT_AN_INSTANT, 1 / self.model.claim_rate
        if not self.query.nominal:
            return evolve(matrix, self.sources, t, rate=rate, slow=slow if rate else np.inf).reshape(len(matrix), -1)
        if t.size * self.sources.shape[1] > MOST_COLUMNS:
            raise Refusal("in nominal money it takes fewer values of t and y at a time")
        every = evolve(matrix, self.sources, t, rate=rate, slow=slow).reshape(len(matrix), t.size, t.size, -1)
        return every[:, np.arange(t.size), np.arange(t.size)].reshape(len(matrix), -1)

    def at(self, u: Array) -> Array:
        return self._read(self.coefficients, u)

    def rate_at(self, u: Array) -> Array:
        """The whole quantity if it is a density in time, or else its derivative in t."""
        if self.query.quantity in AT_AN_INSTANT:
            return self._read(self.whole, u)
        return self._read(self.matrix @ self.whole + np.tile(self.sources, self.query.t.size), u)

    def _read(self, coefficients: Array, u: Array) -> Array:
        return galerkin.read(self.edges, coefficients, u).reshape(u.size, *self.query.shape[1:])


METHODS = (
    Method(
        name="pde",
        source="Albrecher, Teugels and Tichy, equation (1), by the discontinuous Galerkin method",
        domain="any claims and any real force; t = inf needs interest above inflation",
        accuracy="estimated by refinement: about 1e-10 for smooth claims, far less where claims have atoms",
        quantities=QUANTITIES,
        horizon="both",
        declines=_declines,
        evaluate=_evaluate,
        rank=90,
        supports_nominal=True,
        best_error=1e-9,
    ),
)
