"""Where the mesh may end, and what is lost there."""

import math

import numpy as np
from scipy import special

from ruinlab.analytic.solvers.galerkin.tail import typical_claim
from ruinlab.analytic.solvers.galerkin.years import NEVER, highest_rate
from ruinlab.model import Array, Query, RiskModel
from ruinlab.model.laws.base import gauss_cells

NEGLIGIBLE = 1e-40
DEVIATIONS = 15
"""A Brownian term strays further with a chance below 1e-50."""


def flow(model: RiskModel, u: Array | float, t: Array | float) -> Array:
    """The real surplus after a time t with no claim."""
    return u + (model.premium + model.real_force * u) * t * special.exprel(model.real_force * t)


def far_ruin(model: RiskModel, level: float, t: float) -> float:
    """A bound on the chance that the discounted claims up to t exceed `level`, for any law.

    Either one of them exceeds level / k, or those cut off at that size sum to more than the level, which by
    Chernoff's inequality has a chance below (e × their mean / level)^k.
    """
    i, law = model.real_force, model.claims
    span = t if math.isfinite(t) else 600 / i
    if -i * span > 200:
        return 1.0
    span = min(span, 600 / i) if i > 0 else span
    times, weights = (part.ravel() for part in gauss_cells(span * np.append(0, 2.0 ** np.arange(-12, 1)), 6))
    x = level * np.exp(i * times)
    # The tail falls, so a sum over left ends bounds the limited mean E min(X, x) from above.
    points = np.append(0, typical_claim(law) * 2.0 ** np.arange(-20, 900, 0.5))
    limited = np.append(0, np.cumsum(np.diff(points) * law.tail(points[:-1])))
    k = 2.0 ** np.arange(7)[:, None]
    large = model.claim_rate * law.tail(x / k) @ weights
    mean = model.claim_rate * (np.interp(x / k, points, limited) / x) @ weights
    return float(min(1, 2 * (large + np.minimum(math.e * mean, 1) ** k[:, 0]).min()))


def _ever_ruined(model: RiskModel, level: float) -> float:
    """A bound on ultimate ruin from `level`, with no real interest and a positive loading.

    Either some ladder height exceeds z = level / 2k, or the loss climbs by z for k times in a row, and Markov's
    inequality bounds each climb. An uncertain rate adds its own climb, which makes this an estimate, on the high side.
    """
    law, k = model.claims, 2.0 ** np.arange(7)
    z, margin = level / (2 * k), model.premium - model.claim_rate * law.mean
    points = np.append(0, typical_claim(law) * 2.0 ** np.arange(-20, 200, 0.5))
    limited = np.append(0, np.cumsum(np.diff(points) * law.stop_loss(points[:-1])))
    climb = (model.claim_rate * np.interp(z, points, limited) + model.volatility**2) / margin
    if model.claim_rate_cv:
        climb += (model.claim_rate * law.mean * model.claim_rate_cv) ** 2 / margin + highest_rate(model) * law.mean
    return float(min(1, 4 * (model.claim_rate * law.stop_loss(z) / margin + np.minimum(climb / z, 1) ** k).min()))


def _spread(model: RiskModel, force: float, t: float) -> float:
    """The standard deviation that the Brownian term reaches by t, if it grows at this force."""
    if not model.volatility:
        return 0.0
    if math.isinf(t):
        return model.volatility / math.sqrt(-2 * force) if force < 0 else math.inf
    return model.volatility * math.sqrt(t * special.exprel(2 * force * t))


def _leak(model: RiskModel, level: float, t: float) -> float:
    """The chance of ruin from `level` by t. Half is set against the claims, and half against the Brownian term."""
    if math.isinf(t) and model.real_force == 0:
        return _ever_ruined(model, level)
    if model.claim_rate_cv:
        model = model.replace(claim_rate=highest_rate(model))
    spread = _spread(model, -model.real_force, t)
    return far_ruin(model, level / 2, t) + (2 * float(special.ndtr(-level / 2 / spread)) if spread else 0.0)


def _weight(model: RiskModel, query: Query, level: float) -> float:
    """How much more the penalty of a ruin from `level` may be than that of a common one."""
    penalty = query.penalty
    if penalty.function is None and not penalty.surplus + penalty.deficit:
        return 1.0
    claim = typical_claim(model.claims)
    amounts = np.geomspace(claim, max(min(level, float(model.claims.upper_quantile(1e-60))), claim), 30)
    sizes = np.abs(penalty(amounts[:, None], amounts))
    common = sizes[np.ix_(amounts < 10 * claim, amounts < 10 * claim)].max()
    return 100 * float(sizes.max() / common if common else 1)


def far_end(model: RiskModel, query: Query, near: float, rest: float, widest: float) -> tuple[float, float]:
    """The end, and a bound on the chance of ruin from there, weighted by its penalty; 0 if no path gets there.

    Above `rest` the surplus drifts down. Ruin so late that its discount is NEVER does not count.
    """
    t = min(float(query.t[-1]), -math.log(NEVER) / query.discount if query.discount > 0 else math.inf)
    stray = DEVIATIONS * _spread(model, model.real_force, t)
    # The margin keeps the smeared front of the boundary value far from the paths that matter.
    richest = 30 * max(near, float(flow(model, near, t))) if math.isfinite(t) else math.inf
    richest = min(richest, max(rest, near)) + stray
    end, leak = near, 1.0
    if math.isinf(t) and (model.real_force < 0 or model.certain_ruin()):
        # The solver then measures what leaks: it is what its own ψ lacks of 1.
        end = richest = min(richest, widest * near)
    while end < richest and leak > NEGLIGIBLE and end < 1e24 * near:
        end *= 4
        leak = _leak(model, end, t) * _weight(model, query, end)
    if end >= richest:
        end, leak = richest, 0.0
    return end, leak + NEGLIGIBLE * bool(model.volatility or model.claim_rate_cv or query.discount)
