"""Prabhu's formula, also called Seal's: Dickson's (1), written for ψ so that every term is positive.

    ψ(u,t) = P(S(t) > u + ct) + c ∫₀ᵗ φ(0, t - s) g(u + cs, s) ds,    φ(0,t) = E[(ct - S(t))₊] / (ct)

S(t) is the sum of the claims by t, and g its density. For gamma and for phase-type claims S(t) is a mixture of gamma
laws of one rate β.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from ruinlab.analytic.conditions import all_of, gamma_form, no_real_interest
from ruinlab.analytic.method import Method, Values
from ruinlab.analytic.numerics.allowance import Allowance
from ruinlab.analytic.numerics.doubles import EPS, TINY, integrate, poisson, poisson_cutoff
from ruinlab.model import Array, Law, Query, Refusal, RiskModel
from ruinlab.model.features import FORCES

_MOST_CLAIMS = 20_000
_MOST_WORK = 2e10
_SECONDS = 30
_BLOCK = 2**20  # Poisson weights held at once
_TOO_LONG = "too many claims come by t, or are needed to use up u, for its sums and integrals"


@dataclass(frozen=True)
class _ClaimTotals:
    """The sum of n claims, for n in `counts`, has shape `shapes[m]` with probability `mixing[n - 1, m]`.

    With no `mixing` its shape is `shapes[n - 1]`. An infinite shape stands for all that are too large to matter.
    """

    beta: float
    counts: Array
    shapes: Array
    mixing: Array | None = None

    def weights(self, expected_claims: Array) -> Array:
        """The probability of each shape, a row for each expected number of claims."""
        weights = poisson(self.counts, expected_claims[:, None])
        return weights if self.mixing is None else weights @ self.mixing


def _sums(claims: Law, most_claims: int, amount: float, nats: float) -> _ClaimTotals:
    """ClaimSums of up to `most_claims` claims, right to exp(-nats) up to `amount`."""
    if most_claims > _MOST_CLAIMS:
        raise Refusal(_TOO_LONG)
    counts = np.arange(1, most_claims + 1)
    if gamma := gamma_form(claims):
        return _ClaimTotals(gamma[1], counts, gamma[0] * counts)
    form = claims.phase_type()
    assert form is not None
    state, generator = form
    beta = -generator.diagonal().min()
    size = poisson_cutoff(beta * amount, nats) + 1
    if most_claims * size**2 > _MOST_WORK:
        raise Refusal(_TOO_LONG)
    # Uniformised at rate β, a claim lasts m stages with probability stages[m], and more with longer[m].
    move, leave = np.eye(state.size) + generator / beta, np.maximum(-generator.sum(axis=1), 0) / beta
    stages, longer = np.zeros(size + 1), np.ones(size + 1)
    for m in range(1, size + 1):
        stages[m], state = state @ leave, state @ move
        longer[m] = state.sum()
    mixing, total, beyond = np.empty((most_claims, size + 1)), np.eye(1, size + 1)[0], 0.0
    for row in mixing:
        beyond += total @ longer[::-1]
        total = np.convolve(total, stages)[: size + 1]
        row[:-1], row[-1] = total[1:], beyond
    return _ClaimTotals(beta, counts, np.append(np.arange(1.0, size + 1), math.inf), mixing)


def _psi(model: RiskModel, u: Array, t: float, nats: float, allowance: Allowance) -> tuple[Array, Array]:
    """ψ(u,t) and its error, with each sum cut where what is left is below exp(-nats)."""
    lam, c = model.claim_rate, model.premium
    if allowance.spent:
        raise Refusal(_TOO_LONG)
    sums = _sums(model.claims, poisson_cutoff(lam * t, nats), u.max() + c * t, nats)
    beta, finite = sums.beta, np.isfinite(sums.shapes)
    a = sums.shapes[finite]
    mixed = 0 if sums.mixing is None else sums.mixing.size
    allowance.spend(microseconds=500 + mixed * a.size / 5000 + u.size * a.size / 10)

    def survival_from_zero(tau: Array) -> Array:
        z = beta * c * tau[:, None]
        shortfall = np.maximum(special.gammainc(a, z) - a / z * special.gammainc(a + 1, z), 0)
        return np.exp(-lam * tau) + (sums.weights(lam * tau)[:, finite] * shortfall).sum(axis=1)

    def crossing(s: Array, rest: Array) -> Array:
        weights = sums.weights(lam * t * s)[:, finite]
        allowance.spend(microseconds=300 + s.size * (a.size / 4 + sums.counts.size / 10 + mixed / 5000))
        g = []
        for x in u:
            if allowance.spent:
                raise Refusal(_TOO_LONG)
            allowance.spend(microseconds=60 + weights.size / 30)
            g.append(beta * (weights * poisson(a - 1, beta * (x + c * t * s[:, None]))).sum(axis=1))
        return c * t * survival_from_zero(t * rest) * np.array(g)

    def in_blocks(s: Array, rest: Array) -> Array:
        blocks = np.array_split(np.arange(s.size), min(1 + s.size * max(a.size, sums.counts.size) // _BLOCK, s.size))
        return np.hstack([crossing(s[block], rest[block]) for block in blocks])

    integral, error = integrate(in_blocks, levels=6)
    weights = sums.weights(np.array([lam * t]))[0]
    psi = integral + special.gammaincc(a, beta * (u[:, None] + c * t)) @ weights[finite] + weights[~finite].sum()
    rounding = 16 * EPS * (20 + lam * t + beta * (u + c * t) + np.abs(np.log(psi + TINY)))
    return psi, error + psi * rounding + 4 * (1 + lam * t) * math.exp(-nats) + TINY


def _evaluate(model: RiskModel, query: Query, digits: int | None) -> Values:
    values, allowance = Values.empty(query, reason=_TOO_LONG), Allowance(_SECONDS)
    for j, t in enumerate(query.t):
        value, error = values.value[:, j, 0], values.error[:, j, 0]
        wanted = np.full(query.u.size, True)
        # Longer sums are needed only where ψ is small enough for their cut to show.
        for nats in (60, 200, 700):
            try:
                value[wanted], error[wanted] = _psi(model, query.u[wanted], t, nats, allowance)
            except Refusal:
                break
            if not (wanted := value < 1e14 * (1 + model.claim_rate * t) * math.exp(-nats)).any():
                break
    return values


def _known_sums(model: RiskModel, query: Query) -> str | None:
    return None if gamma_form(model.claims) or model.claims.phase_type() else "it needs gamma or phase-type claims"


METHODS = (
    Method(
        name="prabhu",
        source="Prabhu's (Seal's) formula; Dickson, Some finite time ruin problems, (1)",
        domain="gamma or phase-type claims, no real interest, finite t",
        accuracy="about 1e-12 relative",
        horizon="finite",
        features=FORCES,
        declines=all_of(_known_sums, no_real_interest),
        evaluate=_evaluate,
        rank=35,
    ),
)
