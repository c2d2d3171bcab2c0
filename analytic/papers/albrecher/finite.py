"""Theorem 1 of Albrecher, Teugels and Tichy: for exponential claims and λ = k i, the gamma series (18) is finite.

With bₙ = aₙ₊₁ + ... + aₖ, (18) becomes ψ(u,t) = Σ over n < k of bₙ(t) exp(-αu) (αu)ⁿ / n!, and their recurrence

    bₙ' = αc (bₙ₊₁ - bₙ) + (λ - i n) (bₙ₋₁ - bₙ),    b₋₁ = 1,  bₖ = 0,  bₙ(0) = 0.

The paper solves this by the roots of (19), whose terms cancel badly at large k. It is also the backward equation of
a birth and death chain, so uniformisation solves it with positive terms alone.
"""

from typing import Any

import numpy as np
from scipy import special

from ruinlab.analytic.conditions import all_of, exponential_claims, gamma_parameters, positive_real_interest
from ruinlab.analytic.formulas.memoryless import deficit_factor, with_deficit
from ruinlab.analytic.method import OF_TIME_AND_DEFICIT, Method, Values
from ruinlab.analytic.numerics.allowance import budget
from ruinlab.analytic.numerics.doubles import EPS, TINY, poisson, poisson_cutoff
from ruinlab.analytic.numerics.precision import decimal
from ruinlab.analytic.papers.albrecher.recurrence import Recurrence
from ruinlab.analytic.papers.albrecher.whole import ONLY_ROUNDED, whole_k
from ruinlab.analytic.precision import pointwise
from ruinlab.model import Array, Query, Refusal, RiskModel
from ruinlab.model.features import FORCES
from ruinlab.model.grid import AT_AN_INSTANT

_NATS = 700
_MOST_STEPS = 200_000
_MOST_WORK = 2e8
_MOST_WEIGHTS = 3e7
_BLOCK = 256


def _whole_ratio(model: RiskModel, query: Query) -> str | None:
    ratio = model.claim_rate / model.real_force
    return None if whole_k(model) else f"it needs claim_rate / real force to be a whole number, not {ratio:.15g}"


def _with_digits(model: RiskModel, query: Query, digits: int) -> Values:
    """(18) as it stands, since here the working precision can rise to meet its cancellation."""
    if (k := whole_k(model, digits)) is None:
        raise Refusal(ONLY_ROUNDED)
    recurrence = Recurrence(model, k)

    def formula(mp: Any, u: Any, t: Any, y: Any) -> Any:
        deficit = deficit_factor(mp, query, decimal(mp, recurrence.alpha), y)
        return recurrence.ruin(mp, u, t, density=query.quantity in AT_AN_INSTANT) * deficit

    return pointwise(formula, query, digits)


def _evaluate(model: RiskModel, query: Query, digits: int | None) -> Values:
    if digits is not None:
        return _with_digits(model, query, digits)
    _, alpha = gamma_parameters(model)
    k, lam = whole_k(model), model.claim_rate
    assert k is not None
    q = lam + alpha * model.premium
    needed = np.array([poisson_cutoff(q * t, _NATS) for t in query.t])
    steps = int(min(needed.max(), _MOST_STEPS, max(_MOST_WORK / k, _MOST_WORK**0.5)))
    # The chain cannot come down from beyond `steps` in time, so a huge k costs no more.
    n = np.arange(min(k, steps + 1))
    if n.size * query.u.size > _MOST_WEIGHTS:
        raise Refusal("its sum has too many terms for so many values of u")
    budget().take(steps * (1e-5 + 1e-8 * n.size))
    up, down, stay = alpha * model.premium / q, lam / q * (k - n) / k, lam / q * n / k
    start = poisson(n, alpha * query.u[:, None])

    def in_time(m: Array) -> Array:
        if query.quantity in AT_AN_INSTANT:
            return q * poisson(m, q * query.t)
        return special.gammainc(m + 1, q * query.t)

    # hit[n] is the chance that the chain, started at n, first reaches -1 on the coming step.
    hit = np.where(n == 0, down, 0.0)
    value, aged = np.zeros((2, query.u.size, query.t.size))
    for first in range(0, steps + 1, _BLOCK):
        block = np.empty((n.size, _BLOCK))
        for column in block.T:
            column[:], hit = hit, stay * hit
            hit[:-1] += up * column[1:]
            hit[1:] += down[1:] * column[:-1]
        terms = (start @ block) @ in_time(np.arange(first, first + _BLOCK)[:, None])
        value += terms
        aged += terms * (first + _BLOCK)
        if died_out := hit.max() < TINY * EPS:
            break
    # Each step adds a few roundings to the terms that come after it, and one for k not being quite whole.
    per_step = 8 * EPS + abs(lam / model.real_force / k - 1)
    error = per_step * (aged + value * alpha * query.u[:, None]) + TINY * max(q, 1)
    value[:, (needed > steps) & ~died_out] = np.nan
    return with_deficit(query, alpha, value, error, "too many claims come by t for its sum")


METHODS = (
    Method(
        name="albrecher_finite",
        source="Albrecher, Teugels and Tichy, Theorem 1",
        domain="exponential claims, claim rate a whole multiple of the real force, finite t",
        accuracy="about 1e-12 relative, at any multiple; any number of digits at moderate t",
        quantities=OF_TIME_AND_DEFICIT,
        horizon="finite",
        features=FORCES | {"no_premium"},
        declines=all_of(exponential_claims, positive_real_interest, _whole_ratio),
        evaluate=_evaluate,
        rank=20,
        supports_digits=True,
    ),
)
