"""The Cramér-Lundberg approximation, Shiu's (3.22): ψ(u) ~ C exp(-Ru), C = θp / (E[X exp(RX)] - (1+θ) p).

With T(r) = (E[exp(rX)] - 1) / r, the denominator is R T'(R), which does not cancel at a small loading.
"""

import numpy as np

from ruinlab.analytic.conditions import all_of
from ruinlab.analytic.formulas.adjustment import has_adjustment_coefficient
from ruinlab.analytic.method import Values
from ruinlab.analytic.numerics.doubles import EPS, TINY, TRANSFORM_ERROR
from ruinlab.analytic.papers.classical import classical, classical_method
from ruinlab.analytic.papers.series_bounds import SeriesBounds
from ruinlab.model import Law, Query, Refusal, RiskModel


def _slope(law: Law, r: float) -> tuple[float, float]:
    """T'(r) and its error, by Richardson's extrapolation of central differences."""
    level, step = float(law.tail_transform(r)), min((law.mgf_limit - r) / 8, 1 / law.mean)
    while law.tail_transform(r + step) > 1.1 * level:
        step /= 2
    steps = step / 2.0 ** np.arange(5)
    if not steps[-1] > 1e4 * EPS * r:
        raise Refusal("the adjustment coefficient is too close to where the moment generating function diverges")
    above, below = r + steps, r - steps
    table = (law.tail_transform(above) - law.tail_transform(below)) / (above - below)
    for order in range(1, 4):
        table = table[1:] + np.diff(table) / (4**order - 1)
    return table[1], abs(table[1] - table[0]) + 2 * TRANSFORM_ERROR * level / steps[-1]


def _evaluate(model: RiskModel, query: Query, digits: int | None) -> Values:
    bounds, u = SeriesBounds.of(model), query.u[:, None, None]
    slope, slope_error = _slope(model.claims, bounds.root)
    psi = bounds.theta * model.claims.mean / (bounds.root * slope) * np.exp(-bounds.root * u)
    pole = 8 * EPS * bounds.root / (model.claims.mgf_limit - bounds.root)
    relative = slope_error / slope + pole + bounds.sensitivity(u) * TRANSFORM_ERROR / (8 * EPS)
    return Values(psi, psi * relative + TINY)


METHODS = (
    classical_method(
        name="cramer_lundberg",
        source="Shiu (3.22)",
        claims="claims with an adjustment coefficient",
        accuracy="asymptotic as u grows; exact for exponential claims",
        condition=all_of(classical, has_adjustment_coefficient),
        evaluate=_evaluate,
        rank=20,
        kind="approximation",
    ),
)
