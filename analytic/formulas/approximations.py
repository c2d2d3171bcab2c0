"""Four classical approximations. `auto` never picks them, and their `error` is only that of evaluating them.

pₖ is the claims' k-th moment, and θ the loading.
"""

import math
from collections.abc import Callable
from typing import Literal

import numpy as np
from scipy import special

from ruinlab.analytic.conditions import all_of, no_real_interest
from ruinlab.analytic.method import Condition, Method, Values
from ruinlab.analytic.numerics.doubles import EPS, TINY
from ruinlab.model import Array, Query, RiskModel
from ruinlab.model.features import FORCES


def _moments(model: RiskModel) -> tuple[float, float, float]:
    return model.claims.mean, model.claims.moment(2), model.claims.moment(3)


def _de_vylder(model: RiskModel, u: Array, t: Array) -> Array:
    """Cramér's formula for the exponential model whose surplus has the same first three moments."""
    p1, p2, p3 = _moments(model)
    theta = 2 * (p1 / p2) * (p3 / p2) / 3 * model.loading
    return np.exp(-theta / (1 + theta) * 3 * p2 / p3 * u) / (1 + theta)


def _beekman_bowers(model: RiskModel, u: Array, t: Array) -> Array:
    """A gamma law with the first two moments of the maximum loss, given that it is positive."""
    (p1, p2, p3), theta = _moments(model), model.loading
    mean = (1 + theta) * p2 / (2 * theta * p1)
    scale = 2 * p3 / (3 * p2) + p2 / (theta * p1) - mean
    return special.gammaincc(mean / scale, u / scale) / (1 + theta)


def _diffusion(model: RiskModel, u: Array, t: Array) -> Array:
    """First passage of the Brownian motion with the surplus's drift and variance."""
    drift, variance = model.loading * model.claim_rate * model.claims.mean, model.claim_rate * model.claims.moment(2)
    exponent, spread = -2 * drift * u / variance, np.sqrt(variance * t)
    finite = special.ndtr(-(u + drift * t) / spread) + np.exp(exponent + special.log_ndtr((drift * t - u) / spread))
    return np.minimum(np.where(np.isinf(t), np.exp(exponent), finite), 1)


def _subexponential(model: RiskModel, u: Array, t: Array) -> Array:
    """One large ladder height: the integrated tail over θ."""
    return np.minimum(model.claims.stop_loss(u) / (model.claims.mean * model.loading), 1)


def _finite_moment(order: int) -> Condition:
    reason = f"it needs claims with a finite moment of order {order}"
    return lambda model, query: None if math.isfinite(model.claims.moment(order)) else reason


def _heavy_tail(model: RiskModel, query: Query) -> str | None:
    return None if model.claims.mgf_limit == 0 else "it needs heavy-tailed claims"


def _approximation(
    formula: Callable[[RiskModel, Array, Array], Array],
    source: str,
    domain: str,
    accuracy: str,
    condition: Condition,
    horizon: Literal["infinite", "both"] = "infinite",
) -> Method:
    def evaluate(model: RiskModel, query: Query, digits: int | None) -> Values:
        value = np.broadcast_to(formula(model, query.u[:, None, None], query.t[:, None]), query.shape)
        # A small loading is the difference of two near numbers, and the exponent is proportional to it.
        relative = (1e-13 + 4 * EPS / max(abs(model.loading), 1e-15)) * (1 - np.log(value + TINY))
        return Values(value, value * relative + TINY)

    return Method(
        name=formula.__name__.lstrip("_"),
        source=source,
        domain=f"{domain}, no real interest" + (", t = inf" if horizon == "infinite" else ""),
        accuracy=f"an approximation, {accuracy}",
        kind="approximation",
        horizon=horizon,
        features=FORCES,
        declines=all_of(no_real_interest, condition),
        evaluate=evaluate,
        rank=210,
    )


_THIRD, _EXPONENTIAL = "claims with a third moment", "exact for exponential claims"
METHODS = (
    _approximation(_de_vylder, "De Vylder's approximation", _THIRD, _EXPONENTIAL, _finite_moment(3)),
    _approximation(_beekman_bowers, "Beekman and Bowers's approximation", _THIRD, _EXPONENTIAL, _finite_moment(3)),
    _approximation(
        _diffusion,
        "the diffusion approximation",
        "claims with a variance",
        "good at a small loading and a large u",
        _finite_moment(2),
        "both",
    ),
    _approximation(
        _subexponential,
        "Embrechts and Veraverbeke's asymptote",
        "heavy-tailed claims",
        "approached slowly as u grows",
        _heavy_tail,
    ),
)
