"""The gamma series (14) for exponential claims, with (22): aₙ = a₀ λ (λ - i) ... (λ - (n-1) i) / (αc)ⁿ.

For whole k = λ/i the series ends, and the aₙ sum to 1. Otherwise their sum diverges, and a₀ comes from the paper's
generating function: 1 / a₀ = exp(x) x^(-k) Γ(k + 1, x), with x = αc/i.
"""

from typing import Any

from ruinlab.analytic.conditions import all_of, exponential_claims, positive_real_interest
from ruinlab.analytic.method import Method, Values
from ruinlab.analytic.numerics.precision import charge
from ruinlab.analytic.papers.albrecher.convergence import MOST_TERMS, ultimate_ruin
from ruinlab.analytic.papers.albrecher.whole import allow_for_rounded_k, whole_k
from ruinlab.analytic.precision import pointwise, typed_force, typed_rates
from ruinlab.model import Query, RiskModel
from ruinlab.model.features import FORCES


def _coefficients(mp: Any, a0: Any, k: Any, x: Any, size: int) -> list[Any]:
    charge(mp, 4 * size)
    a = [a0]
    for n in range(size - 1):
        a.append(a[-1] * (k - n) / x)
    return a


def _finite_sum(mp: Any, k: int, x: Any, z: Any) -> Any:
    """Σ aₙ (1 - P(n, z)), whose terms are all positive."""
    a = _coefficients(mp, mp.one, k, x, k + 1)
    total, upper, mass = mp.zero, mp.zero, mp.exp(-z)
    for n in range(1, k + 1):
        upper, mass = upper + mass, mass * z / n
        total += a[n] * upper
    return total / mp.fsum(a)


def _evaluate(model: RiskModel, query: Query, digits: int | None) -> Values:
    whole = whole_k(model, digits)

    def formula(mp: Any, u: Any, t: Any, y: Any) -> Any:
        a, lam, c = typed_rates(mp, model)
        if whole:
            return _finite_sum(mp, whole, a * c * whole / lam, a * u)
        i = typed_force(mp, model)
        k, x = lam / i, a * c / i
        a0 = x**k * mp.exp(-x) / mp.gammainc(k + 1, x)
        return ultimate_ruin(mp, model, u, a, lambda size: _coefficients(mp, a0, k, x, size))

    return allow_for_rounded_k(pointwise(formula, query, digits, most_digits=600, seconds=5), model, query, whole)


def _moderate_k(model: RiskModel, query: Query) -> str | None:
    fits = model.claim_rate / model.real_force <= MOST_TERMS
    return None if fits else f"it needs claim_rate / real force of at most {MOST_TERMS:,}"


METHODS = (
    Method(
        name="albrecher_ultimate",
        source="Albrecher, Teugels and Tichy, (14) with (22)",
        domain="exponential claims, real force i > 0, t = inf; u < premium / i unless claim rate / i is whole",
        accuracy="to rounding; any number of digits",
        horizon="infinite",
        features=FORCES,
        declines=all_of(exponential_claims, positive_real_interest, _moderate_k),
        evaluate=_evaluate,
        rank=110,
        supports_digits=True,
    ),
)
