"""Ruin at the first check, for gamma claims: given their number, their total has a gamma law too."""

import math

import numpy as np
from scipy import special

from ruinlab.analytic.conditions import all_of, gamma_claims, gamma_parameters, no_real_interest
from ruinlab.analytic.method import Method, Values
from ruinlab.analytic.numerics.doubles import EPS, TINY, integrate, poisson
from ruinlab.analytic.numerics.progress import each_point
from ruinlab.model import Array, Query, Refusal, RiskModel
from ruinlab.model.features import FORCES

_ONE_CHECK = "it needs a t that takes in exactly one check"
_MOST_TERMS, _MOST_INTEGRALS = 2_000_000, 3000


def _declines(model: RiskModel, query: Query) -> str | None:
    if not model.check_every:
        return "it needs check_every"
    if model.claim_rate_cv and model.check_every > 1:
        return "under claim_rate_cv it needs a check within the first year"
    if query.penalty.function:
        return "it needs a penalty given by its powers, not as a function"
    return None if (model.checks_by(query.t) == 1).any() else _ONE_CHECK


def _counts(mean: float, cv: float) -> tuple[Array, Array, float]:
    """The numbers of claims from 1 on whose chances do not underflow, those chances, and their relative error."""
    most = mean + 40 * math.sqrt(mean + (cv * mean) ** 2) + 700 * (1 + cv**2 * mean)
    if most > _MOST_TERMS:
        raise Refusal("there are too many claims for its sum")
    n = np.arange(1.0, most)
    if cv**2 * mean < 1e-12:
        chances, rounding = poisson(n, mean), 1e-9 * bool(cv)
    else:
        from scipy import stats  # slow to import, and every use of a formula loads this module

        chances, rounding = stats.nbinom.pmf(n, cv**-2, 1 / (1 + cv**2 * mean)), 4 * EPS / (cv**2 * mean)
    return n[chances > TINY], chances[chances > TINY], 1e-12 + (100 * EPS + rounding) * (10 + math.sqrt(mean) * 40)


def _excess_moment(shapes: Array, chances: Array, level: float, power: float) -> tuple[float, float]:
    """E[(S - level)+^power] for a mixture S of gamma laws of rate 1, as an integral of its tail."""
    if shapes.size > _MOST_INTEGRALS:
        raise Refusal("there are too many claims for it to integrate a penalty")
    scale = 1 + max(chances @ shapes - level, 0)

    def integrand(x: Array, rest: Array) -> Array:
        return chances @ special.gammaincc(shapes[:, None], level + scale * (x / rest) ** (1 / power)) / rest**2

    value, error = integrate(integrand, levels=5)
    return float(value * scale**power), float(error * scale**power)


def _evaluate(model: RiskModel, query: Query, digits: int | None) -> Values:
    assert model.check_every
    period, penalty = model.check_every, query.penalty
    shape, rate = gamma_parameters(model)
    n, chances, rounding = _counts(model.claim_rate * period, model.claim_rate_cv)
    prices = math.exp(model.inflation * period) if query.nominal else 1.0
    values, once = Values.empty(query, reason=_ONE_CHECK), model.checks_by(query.t) == 1
    for i, k in each_point((query.u.size, query.y.size)):
        level = rate * (query.u[i] + model.premium * period)
        value = whole = chances @ special.gammaincc(shape * n, level)
        error = 0.0
        if query.quantity == "deficit_distribution":
            value = whole - chances @ special.gammaincc(shape * n, level + rate * query.y[k] / prices)
        elif penalty.deficit:
            value, error = _excess_moment(shape * n, chances, level, penalty.deficit)
            whole = value
        worth = math.exp(-query.discount * period) * query.u[i] ** penalty.surplus * (prices / rate) ** penalty.deficit
        values.value[i, once, k] = worth * value
        values.error[i, once, k] = worth * (error + rounding * whole + 1e7 * TINY) + TINY
    return values


METHODS = [
    Method(
        name="first_check",
        source="the sum over the Poisson or negative binomial number of claims",
        domain="check_every, a t with one check, gamma claims, no real interest or volatility",
        accuracy="about 1e-10 relative",
        declines=all_of(_declines, gamma_claims, no_real_interest),
        evaluate=_evaluate,
        rank=30,
        horizon="finite",
        quantities=("ruin_probability", "deficit_distribution", "discounted_penalty"),
        features=FORCES | {"check_every", "claim_rate_cv", "no_premium"},
        supports_nominal=True,
    )
]
