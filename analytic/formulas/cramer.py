"""Cramér's formula for ultimate ruin with exponential claims: ψ(u) = λ / (αc) exp(-(α - λ/c) u)."""

from typing import Any

import numpy as np

from ruinlab.analytic.conditions import all_of, exponential_claims, gamma_parameters, no_real_interest
from ruinlab.analytic.formulas.memoryless import deficit_factor, with_deficit
from ruinlab.analytic.method import OF_DEFICIT, Method, Values
from ruinlab.analytic.numerics.doubles import EPS
from ruinlab.analytic.precision import pointwise, typed_rates
from ruinlab.model import Query, RiskModel
from ruinlab.model.features import FORCES


def _evaluate(model: RiskModel, query: Query, digits: int | None) -> Values:
    _, alpha = gamma_parameters(model)

    def formula(mp: Any, u: Any, t: Any, y: Any) -> Any:
        a, lam, c = typed_rates(mp, model)
        rho = min(lam / (a * c), 1)
        return rho * mp.exp(-a * (1 - rho) * u) * deficit_factor(mp, query, a, y)

    if digits is not None:
        return pointwise(formula, query, digits)
    rho, z = min(model.claim_rate / (alpha * model.premium), 1), alpha * query.u[:, None]
    psi = rho * np.exp(-(1 - rho) * z)
    return with_deficit(query, alpha, psi, psi * 4 * EPS * (1 + z))


METHODS = (
    Method(
        name="cramer",
        source="Cramér's formula",
        domain="exponential claims, no real interest, t = inf",
        accuracy="closed form, to rounding; any number of digits",
        quantities=OF_DEFICIT,
        horizon="infinite",
        features=FORCES,
        declines=all_of(exponential_claims, no_real_interest),
        evaluate=_evaluate,
        rank=10,
        supports_digits=True,
    ),
)
