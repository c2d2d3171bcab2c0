"""Shiu's (1.6): ψ(u) = θ/(1+θ) Σ a^j / j! E[(S_j - u)+^j exp(-a (S_j - u))], with a = λ/c.

Thousands of terms count. The first few come from the law of S_j. Each later one comes from its transform in u,
q(s)^j / (a + s) with q(s) = a E[exp(sX)] / (a + s), which by then falls fast enough for the trapezoidal rule.
"""

import math

import numpy as np

from ruinlab.analytic.conditions import gamma_form
from ruinlab.analytic.method import Values
from ruinlab.analytic.numerics.allowance import Allowance
from ruinlab.analytic.numerics.doubles import EPS
from ruinlab.analytic.numerics.precision import ONE_AT_A_TIME, context, decimal
from ruinlab.analytic.papers.claim_sums import ABOVE, differencing_loss, known_sums, sums_of
from ruinlab.analytic.papers.classical import classical_method
from ruinlab.analytic.papers.series_bounds import SeriesBounds, afford
from ruinlab.analytic.papers.shiu.doubles import positive_series
from ruinlab.model import Query, RiskModel

DIRECT_TERMS = 24
NATS = 45


def _first_terms(model: RiskModel, bounds: SeriesBounds, u: float, allowance: Allowance) -> float:
    # The recurrence for gamma claims loses up to twice the log of the scaled surplus at each step.
    scaled = (bounds.a + (form[1] if (form := gamma_form(model.claims)) else 0)) * u
    loss = 2 * DIRECT_TERMS * math.log(2 + scaled) + differencing_loss(model, DIRECT_TERMS, math.inf)
    mp = context(30 + bounds.guard(0, loss), allowance)
    allowance.spend(microseconds=3000)
    with ONE_AT_A_TIME:
        return float(mp.fsum(sums_of(mp, model, decimal(mp, u)).tilted(ABOVE, DIRECT_TERMS)))


def _later_terms(bounds: SeriesBounds, u: float, last: int, allowance: Allowance) -> tuple[float, float]:
    # Near R the integrand is no larger than ψ itself, so small values keep their relative accuracy.
    gap = bounds.root / max(2, bounds.root * u)
    sigma, period = bounds.root - gap, u + NATS / gap
    step = 2 * math.pi / period
    # Past this height |q| < 1/6, so the terms left to the rule are below exp(-NATS).
    nodes = 6 * (bounds.a + sigma) / step + 1
    afford(nodes + 2, 300_000)
    afford(last, 300_000)
    s = sigma + 1j * step * np.arange(math.ceil(nodes) + 1)
    q = bounds.claims.laplace(-s) / (1 + s / bounds.a)
    term = step / math.pi * np.exp(-1j * s.imag * u) / (bounds.a + s) * q**DIRECT_TERMS
    term[0] /= 2
    allowance.spend(microseconds=s.size / 2)
    rounding = 16 * EPS * np.sum(np.abs(term) / (1 - np.abs(q)) * (DIRECT_TERMS + np.abs(s) * u + 1 / (1 - np.abs(q))))
    # A node is dropped once all that it could still add is negligible.
    floor, terms = math.exp(-NATS) * (1 - q[0].real) / s.size, []
    for j in range(DIRECT_TERMS, last):
        if j % 32 == 0:
            alive = np.abs(term) > floor
            term, q = term[alive], q[alive]
        allowance.spend(microseconds=3 + term.size / 500)
        term *= q
        terms.append(term.sum().real)
    aliasing = 4 * math.exp(-NATS) * (1 + 1 / bounds.theta) ** 2
    return math.exp(-sigma * u) * math.fsum(terms), math.exp(-sigma * u) * (rounding + aliasing)


def _evaluate(model: RiskModel, query: Query, digits: int | None) -> Values:
    bounds = SeriesBounds.of(model)

    def series(u: float, allowance: Allowance) -> tuple[float, float]:
        last, _, left_out = bounds.positive_terms(u)
        later, error = _later_terms(bounds, u, last, allowance)
        return _first_terms(model, bounds, u, allowance) + later, error + left_out

    return positive_series(series, bounds, query)


METHODS = (
    classical_method(
        name="shiu_positive",
        source="Shiu (1.6)",
        claims="discrete, gamma or uniform claims",
        accuracy="about 1e-12 relative; refuses a loading below about 2%",
        condition=known_sums,
        evaluate=_evaluate,
        rank=120,
    ),
)
