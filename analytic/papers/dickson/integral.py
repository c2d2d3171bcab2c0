"""Dickson's (2) to (8), for any law with a density. With φ(x) = P(X > x) for the time of ruin, or f(x + y) for the
time and the deficit,

    w(0,t) = λ E[(1 - S(t)/ct) φ(ct - S(t)); S(t) ≤ ct]                                       (2), (6)
    w(u,t) = λ E[φ(u + ct - S(t)); S(t) ≤ u + ct] - c ∫₀ᵗ g(u + cs, s) w(0, t - s) ds         (5), (8)

Their integrals over time are ψ and the deficit's density. The deficit's distribution takes
φ(x) = P(x < X ≤ x + y), and the surplus's density comes from (4).
"""

from functools import lru_cache

import numpy as np

from ruinlab.analytic.conditions import all_of, no_real_interest
from ruinlab.analytic.method import ALSO_OF_SURPLUS, Method, Values
from ruinlab.analytic.papers.dickson.aggregate import Aggregate, Compound, ShiftedFunction, trapezoid
from ruinlab.analytic.papers.dickson.refinement import TARGET, Cells, on_grid
from ruinlab.analytic.papers.dickson.surplus import running_integral, time_spent
from ruinlab.model import Query, RiskModel
from ruinlab.model.features import FORCES
from ruinlab.model.grid import AT_AN_INSTANT


def _evaluate(model: RiskModel, query: Query, digits: int | None) -> Values:
    law, lam, c = model.claims, model.claim_rate, model.premium
    with_y, median = query.quantity in ("deficit_density", "joint_density"), float(law.upper_quantile(0.5))

    def profile(y: float) -> ShiftedFunction:
        if query.quantity == "deficit_distribution":
            return ShiftedFunction(lambda x: law.tail(x) - law.tail(x + y), np.union1d(law.mesh, law.mesh - y))
        return ShiftedFunction(law.density if with_y else law.tail, law.mesh, y)

    @lru_cache(maxsize=2)
    def hazard(aggregate: Aggregate, y: float, from_zero: bool) -> Compound:
        return aggregate.hazard(profile(y), from_zero=from_zero)

    def of_time_and_deficit(aggregate: Aggregate, cells: Cells, u: float, t: float, y: float) -> tuple[float, float]:
        n, instant = cells(t), query.quantity in AT_AN_INSTANT
        weights, first = trapezoid(t / n, n), hazard(aggregate, y, u == 0)
        value = first.at(u + c * t, t) if instant else weights @ first.along(u, 0, t, n)
        if u > 0:
            from_zero = hazard(aggregate, y, True).along(0, 0, t, n)
            later = from_zero if instant else running_integral(from_zero, t / n)
            value -= c * weights @ (aggregate.g.along(u, 0, t, n) * later[::-1])
        unit = float(law.tail(y)) / median if with_y else 1
        return lam * value, lam * unit * (1 if instant else t)

    def of_surplus(aggregate: Aggregate, cells: Cells, u: float, t: float, y: float) -> tuple[float, float]:
        rate = lam * float(law.tail(y))
        return rate * time_spent(aggregate, cells, u, t, y), rate * t / median * (0 < y < u + c * t or u == y)

    formula = of_surplus if query.quantity == "surplus_density" else of_time_and_deficit
    return on_grid(model, formula, query.u, query.t, query.y)


def _has_density(model: RiskModel, query: Query) -> str | None:
    return None if model.claims.has_density else "it needs claims with a density"


METHODS = (
    Method(
        name="dickson_integral",
        source="Dickson, Some finite time ruin problems, (2) to (8)",
        domain="any claims with a density, no real interest, up to about a hundred claims by t",
        accuracy="about 1e-8 relative for a smooth density, less for a rough one; values above about 1e-10",
        quantities=ALSO_OF_SURPLUS,
        horizon="finite",
        features=FORCES,
        declines=all_of(_has_density, no_real_interest),
        evaluate=_evaluate,
        rank=105,
        best_error=TARGET,
    ),
)
