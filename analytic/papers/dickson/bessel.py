"""The density of the time of ruin for exponential claims, in Bessel functions, and what follows from it.

    w(u,t) = λ exp(-αu - (λ + αc) t) (I₀(z) - ct / (u + ct) I₂(z)),    z = 2 √(αλt (u + ct))

I₀ - I₂ = 2 I₁ / z turns the difference into a sum of positive terms.
"""

from typing import Any

import numpy as np
from scipy import special

from ruinlab.analytic.conditions import all_of, exponential_claims, gamma_parameters, no_real_interest
from ruinlab.analytic.formulas.memoryless import deficit_factor, with_deficit
from ruinlab.analytic.method import OF_TIME_AND_DEFICIT, Method, Values
from ruinlab.analytic.numerics.doubles import EPS, TINY, integrate
from ruinlab.analytic.precision import pointwise, typed_rates
from ruinlab.model import Array, Query, RiskModel
from ruinlab.model.features import FORCES
from ruinlab.model.grid import AT_AN_INSTANT

_MOST_EVENTS = 1e12  # beyond it, the nodes nearest to 0 would step over the first claims


def _density(model: RiskModel, alpha: float, u: Array, t: Array) -> Array:
    lam, income = model.claim_rate, model.premium * t
    p, q = np.sqrt(lam * t), np.sqrt(alpha * (u + income))
    z = np.maximum(2 * p * q, 1e-150)
    share = np.where(u > 0, u / (u + income), 0)
    return lam * np.exp(-((p - q) ** 2)) * (share * special.i0e(z) + income / (u + income) * 2 * special.i1e(z) / z)


def _rounding(model: RiskModel, alpha: float, u: Array, t: Array, value: Array) -> Array:
    """Rounding in (p - q)² is about EPS |p - q| (p + q), and only |p - q|² up to about -log(value) contributes."""
    size = np.sqrt(model.claim_rate * t) + np.sqrt(alpha * (u + model.premium * t))
    return value * 4 * EPS * (8 + size * np.sqrt(1 + np.abs(np.log(value + TINY))))


def _with_digits(model: RiskModel, query: Query, digits: int) -> Values:
    def formula(mp: Any, u: Any, t: Any, y: Any) -> Any:
        a, lam, c = typed_rates(mp, model)
        z = 2 * mp.sqrt(a * lam * t * (u + c * t))
        w = lam * mp.exp(-a * u - (lam + a * c) * t) * (mp.besseli(0, z) - c * t / (u + c * t) * mp.besseli(2, z))
        return w * deficit_factor(mp, query, a, y)

    if query.quantity in AT_AN_INSTANT:
        return pointwise(formula, query, digits)
    return Values.empty(query, digits, "it integrates over time in double precision only")


def _evaluate(model: RiskModel, query: Query, digits: int | None) -> Values:
    _, alpha = gamma_parameters(model)
    if digits is not None:
        return _with_digits(model, query, digits)
    u = query.u[:, None]
    if query.quantity in AT_AN_INSTANT:
        w = _density(model, alpha, u, query.t)
        return with_deficit(
            query, alpha, w, _rounding(model, alpha, u, query.t, w / model.claim_rate) * model.claim_rate
        )

    def up_to(t: float) -> tuple[Array, Array]:
        return integrate(lambda s, _: t * _density(model, alpha, u, t * s), levels=10)

    psi, error = np.full((2, u.size, query.t.size), np.nan)
    for j in np.flatnonzero((model.claim_rate + alpha * model.premium) * query.t < _MOST_EVENTS):
        psi[:, j], error[:, j] = up_to(query.t[j])
    error += _rounding(model, alpha, u, query.t, psi)
    return with_deficit(query, alpha, psi, error, "t is too long for its integral")


METHODS = (
    Method(
        name="dickson_bessel",
        source="Dickson, Some finite time ruin problems: the Bessel formula for w(u,t)",
        domain="exponential claims, no real interest, finite t",
        accuracy="about 1e-12 relative; any number of digits for the densities in time",
        quantities=OF_TIME_AND_DEFICIT,
        horizon="finite",
        features=FORCES,
        declines=all_of(exponential_claims, no_real_interest),
        evaluate=_evaluate,
        rank=15,
        supports_digits=True,
    ),
)
