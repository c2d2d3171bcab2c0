"""The martingale bound of Delbaen and Haezendonck. With κ(r) = λ (M(r) - 1) - cr,

    ψ(u,t) ≤ min over r of exp(-ru + max over s ≤ t of K(r,s)),    K(r,s) = ∫₀ˢ κ(r exp(-iv)) dv.

κ is negative below its root R and positive above. So for i > 0 the maximum is where r exp(-is) falls to R, or at t;
for i ≤ 0 it is at 0 or at t. The exponent is convex in r. The search runs over `top`, the largest argument of κ,
and any r gives a true bound, so rounding in the search cannot spoil it.
"""

import math

import numpy as np

from ruinlab.analytic.formulas.cumulant import ROOT_ERROR, first_period, lundberg_root
from ruinlab.analytic.method import Method, Values
from ruinlab.analytic.numerics.doubles import EPS, TINY, integrate
from ruinlab.analytic.numerics.roots import crossing
from ruinlab.model import Array, Query, RiskModel
from ruinlab.model.features import FORCES

_LEAST_STEP = 1e-7  # of the difference quotient that stands for K's slope as the real force vanishes


def _bound(model: RiskModel, u: Array, t: float, root: float, limit: float) -> tuple[Array, Array]:
    i, lam, c = model.real_force, model.claim_rate, model.premium
    if i == 0 and math.isinf(t):
        return np.exp(-root * u), np.exp(-root * u) * 16 * EPS * (1 + root * u * (1 + 1 / model.loading))
    span = -math.expm1(-abs(i) * t) / abs(i) if i else t
    weight = u * math.exp(i * t) if i < 0 else u

    def kappa(r: Array) -> Array:
        return r * (lam * model.claims.tail_transform(r) - c)

    def sides(top: Array, levels: int) -> tuple[Array, Array, Array]:
        """The claims' part of K, its error and the premium's part, with r exp(-iv) as the variable."""
        length = np.minimum(top * span, (top - root) / i) if i > 0 else top * span
        mean, error = integrate(
            lambda s, _: model.claims.tail_transform(np.maximum(top[:, None] - abs(i) * length[:, None] * s, 0)),
            levels=levels,
        )
        return lam * length * mean, lam * length * error, c * length

    def claims_over_premium(top: Array) -> Array:
        claims, _, premium = sides(np.ravel(top), 1)
        return (claims / premium - 1).reshape(np.shape(top))

    def slope(top: Array, weight: Array) -> Array:
        """Of the exponent, in `top`."""
        step = max(abs(i) * t, _LEAST_STEP)
        bottom = top * math.exp(-step)
        change = kappa(top) - kappa(np.maximum(bottom, root) if i > 0 and step > _LEAST_STEP else bottom)
        return change / top * (1 / abs(i) if step > _LEAST_STEP else t / step) - weight

    floor = float(crossing(claims_over_premium, root, limit)) if i < 0 and root > 0 else root
    top = crossing(slope, max(floor, 1e-100 * limit), limit, weight)
    claims, error, premium = sides(top, 6)
    bound = np.exp(np.minimum(np.maximum(claims - premium, 0) - top * weight, 0))
    return bound, bound * (error + 1e-12 * (1 + claims + premium + top * weight))


def _evaluate(model: RiskModel, query: Query, digits: int | None) -> Values:
    law = model.claims
    limit = 1e6 / law.mean if math.isinf(law.mgf_limit) else law.mgf_limit
    root = min(lundberg_root(first_period(model)) * (1 - ROOT_ERROR), limit)
    values = Values.empty(query, reason="the integral of the moment generating function does not converge")
    for j, t in enumerate(query.t):
        bound, error = _bound(model, query.u, float(t), root, limit)
        values.value[:, j, 0], values.error[:, j, 0] = bound, error + TINY
    return values


def _light_tail(model: RiskModel, query: Query) -> str | None:
    return None if model.claims.mgf_limit > 0 else "it needs a light tail, with a finite E[exp(rX)] for some r > 0"


METHODS = (
    Method(
        name="delbaen_haezendonck",
        source="Delbaen and Haezendonck's bound, as used by Albrecher, Teugels and Tichy, section 3.1 (e)",
        domain="light-tailed claims, any real force",
        accuracy="an upper bound, often several times ψ",
        kind="upper_bound",
        horizon="both",
        features=FORCES,
        declines=_light_tail,
        evaluate=_evaluate,
        rank=200,
    ),
)
