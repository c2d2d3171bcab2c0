"""Exponential claims of rate α and any waits W: ψ(u) = (1 - R/α) exp(-Ru), where α E[exp(-cRW)] = α - R."""

import numpy as np

from ruinlab.analytic.conditions import all_of, exponential_claims, gamma_parameters, no_real_interest, renewal_arrivals
from ruinlab.analytic.formulas.memoryless import with_deficit
from ruinlab.analytic.method import OF_DEFICIT, Method, Values
from ruinlab.analytic.numerics.doubles import EPS, TRANSFORM_ERROR
from ruinlab.model import Query, RiskModel
from ruinlab.model.features import FORCES


def _root(model: RiskModel, alpha: float, target: float) -> float:
    """Where αc (1 - E[exp(-cRW)]) / (cR), which falls in R, meets the target."""
    from scipy.optimize import brentq  # slow to import

    def excess(r: float) -> float:
        # The cap keeps it finite at 0, where the mean wait may not be.
        return min(alpha * model.premium * float(model.wait_law.tail_transform(-model.premium * r)) - target, 1)

    if excess(0) <= 0 or excess(alpha) >= 0:
        return 0.0 if excess(0) <= 0 else alpha
    return float(brentq(excess, 0, alpha, xtol=1e-30 * alpha, rtol=4 * EPS, maxiter=2000))


def _evaluate(model: RiskModel, query: Query, digits: int | None) -> Values:
    _, alpha = gamma_parameters(model)
    roots = (_root(model, alpha, 1 + sign * TRANSFORM_ERROR) for sign in (1, -1))
    most, least = ((1 - R / alpha) * np.exp(-R * query.u[:, None]) for R in roots)
    return with_deficit(query, alpha, (most + least) / 2, (most - least) / 2 + 4 * EPS * most)


METHODS = (
    Method(
        name="sparre_andersen",
        source="Sparre Andersen's formula",
        domain="renewal arrivals with any waits, exponential claims, no real interest, t = inf",
        accuracy="about 1e-12 relative, from a bracket on the root",
        quantities=OF_DEFICIT,
        horizon="infinite",
        features=FORCES | {"waits"},
        declines=all_of(renewal_arrivals, exponential_claims, no_real_interest),
        evaluate=_evaluate,
        rank=13,
    ),
)
