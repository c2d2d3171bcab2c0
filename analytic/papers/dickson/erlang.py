"""Dickson's section 5: for Erlang(2) claims, (10) gives the joint density as k(u,t) α exp(-αy) + h(u,t) α²y exp(-αy).

The triple sums for h and k are gathered here by powers of t. With q = λ + αc, each becomes a series in the Poisson
probabilities of mean qt, with coefficients between 0 and 1, which integrates over time term by term.
"""

import math

import numpy as np
from scipy import special

from ruinlab.analytic.conditions import all_of, erlang_two_claims, gamma_parameters, no_real_interest
from ruinlab.analytic.method import OF_TIME_AND_DEFICIT, Method, Values
from ruinlab.analytic.numerics.doubles import EPS, TINY, poisson, poisson_cutoff
from ruinlab.model import Array, Query, RiskModel
from ruinlab.model.features import FORCES
from ruinlab.model.grid import AT_AN_INSTANT, WITH_Y

_MOST_TERMS = 3000


def _h_and_k(model: RiskModel, alpha: float, u: Array, size: int, stages: int) -> Array:
    """Coefficients of λ exp(-qt) (qt)^r / r!, indexed [h or k, added or subtracted, u, r]."""
    q = model.claim_rate + alpha * model.premium
    p, s = model.claim_rate / q, alpha * model.premium / q
    r = np.arange(size)

    def binomial(m: Array, r: Array) -> Array:
        return poisson(m, p * r) * poisson(r - m, s * r) / poisson(r, r)

    def series(d: int) -> Array:
        """Σ (λt)^m / m! (α(u + ct))^(2m + d) / (2m + d)!, with its exponentials; j is the power of αu."""
        rows, j = np.nonzero(
            (np.add.outer(r, np.arange(stages) - d) % 3 == 0) & (np.arange(stages) <= 2 * r[:, None] + d)
        )
        weights = np.zeros((stages, size))
        weights[j, rows] = binomial((rows + j - d) // 3, rows)
        return poisson(np.arange(stages), alpha * u[:, None]) @ weights

    # (13), which is also the answer at u = 0.
    n = r // 3
    from_zero = [(r % 3 == d) * binomial(n, r) * (1 + d) / (2 * n + 1 + d) for d in (0, 1)]
    g, parts = series(-1), np.zeros((2, 2, u.size, size))
    for d, start in enumerate(from_zero):
        parts[d, 0] = series(d)
        parts[d, 1, :, 1:] = [s * np.convolve(row, start)[: size - 1] for row in g]
        parts[d, 0, u == 0], parts[d, 1, u == 0] = start, 0
    return parts


def _cut_at(model: RiskModel, query: Query, nats: float) -> tuple[Array, Array, Array]:
    """Values, their rounding errors, and a bound on what is lost by cutting the sums at exp(-nats)."""
    _, alpha = gamma_parameters(model)
    lam, q = model.claim_rate, model.claim_rate + alpha * model.premium
    sizes = np.array([poisson_cutoff(q * t, nats) + 2 for t in query.t])
    size = int(sizes[sizes <= _MOST_TERMS].max(initial=2))
    # The power of αu is at most twice that of t, and one.
    parts = _h_and_k(model, alpha, query.u, size, min(poisson_cutoff(alpha * query.u.max(), nats), 2 * size) + 2)
    r, instant = np.arange(size)[:, None], query.quantity in AT_AN_INSTANT
    in_time = lam * (poisson(r, q * query.t) if instant else special.gammainc(r + 1, q * query.t) / q)
    z = alpha * query.y
    deficits = alpha * np.exp(-z) * np.array([z, np.ones(z.size)]) if query.quantity in WITH_Y else np.ones((2, 1))
    if query.quantity == "deficit_distribution":
        deficits, z = special.gammainc([[2], [1]], z), np.ones(z.size)
    added, subtracted = np.einsum("dsut,dy->suty", parts @ in_time, deficits)
    spread = np.sqrt(q * query.t[:, None] + alpha * query.u[:, None, None])
    rounding = 16 * EPS * (added + subtracted) * (20 + spread + z + np.abs(np.log(added / deficits.sum(axis=0) + TINY)))
    cut = 8 * lam * (1 if instant else size / q) * math.exp(-nats) * deficits.sum(axis=0)
    return np.where(sizes[:, None] <= size, np.maximum(added - subtracted, 0), math.nan), rounding, cut


def _evaluate(model: RiskModel, query: Query, digits: int | None) -> Values:
    values = Values.empty(query, reason="too many claims come by t for its sums")
    for nats in (70, 700):
        value, rounding, cut = _cut_at(model, query, nats)
        given = ~np.isnan(value)
        values.value[given], values.error[given] = value[given], (np.nan_to_num(rounding) + cut + TINY)[given]
        if not (cut > 1e-14 * value).any():
            break
    return values


METHODS = (
    Method(
        name="dickson_erlang",
        source="Dickson, Some finite time ruin problems, (10) with h(u,t) and k(u,t), and (13) at u = 0",
        domain="Erlang(2) claims, no real interest, up to some hundreds of claims by t",
        accuracy="about 1e-11 relative",
        quantities=OF_TIME_AND_DEFICIT,
        horizon="finite",
        features=FORCES | {"no_premium"},
        declines=all_of(erlang_two_claims, no_real_interest),
        evaluate=_evaluate,
        rank=32,
    ),
)
