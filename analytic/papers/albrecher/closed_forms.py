"""The two worked examples of Theorem 1: exponential claims with λ = i, which is (21), and with λ = 2i.

For k = 2 the coefficients of U sum to 1, so ψ(u,t) = exp(-αu) (b₁ + (1 + αu) b₂) and b₀ is not needed.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

from ruinlab.analytic.conditions import all_of, exponential_claims, positive_real_interest
from ruinlab.analytic.formulas.memoryless import deficit_factor
from ruinlab.analytic.method import OF_TIME_AND_DEFICIT, Method, Values
from ruinlab.analytic.papers.albrecher.whole import ONLY_ROUNDED, allow_for_rounded_k, whole_k
from ruinlab.analytic.precision import pointwise, typed_rates
from ruinlab.model import Query, Refusal, RiskModel
from ruinlab.model.features import FORCES
from ruinlab.model.grid import AT_AN_INSTANT


def _k1(mp: Any, i: Any, ac: Any, au: Any, rise: Callable[[Any], Any]) -> Any:
    return i / (i + ac) * rise(i + ac)


def _k2(mp: Any, i: Any, ac: Any, au: Any, rise: Callable[[Any], Any]) -> Any:
    d = mp.sqrt(i * (4 * ac + i))
    first, second = rise((2 * ac + 3 * i - d) / 2), rise((2 * ac + 3 * i + d) / 2)
    b1 = i * (first * (d * ac - 4 * i**2 - i * ac) + second * (d * ac + 4 * i**2 + i * ac))
    b2 = i**2 * (first * (d + 2 * ac + 3 * i) + second * (d - 2 * ac - 3 * i))
    return (b1 + (1 + au) * b2) / (d * (ac**2 + 2 * i * ac + 2 * i**2))


def _evaluate(k: int, form: Callable[..., Any], model: RiskModel, query: Query, digits: int | None) -> Values:
    if whole_k(model, digits) != k:
        raise Refusal(ONLY_ROUNDED)

    def formula(mp: Any, u: Any, t: Any, y: Any) -> Any:
        a, lam, c = typed_rates(mp, model)

        def rise(rate: Any) -> Any:
            """Time enters only as 1 - exp(-Rt), or as its derivative."""
            return rate * mp.exp(-rate * t) if query.quantity in AT_AN_INSTANT else -mp.expm1(-rate * t)

        deficit = deficit_factor(mp, query, a, y)
        return mp.exp(-a * u) * form(mp, lam / k, a * c, a * u, rise) * deficit

    return allow_for_rounded_k(pointwise(formula, query, digits), model, query, k)


def _method(k: int, form: Callable[..., Any], place: str) -> Method:
    def ratio_is_k(model: RiskModel, query: Query) -> str | None:
        ratio = model.claim_rate / model.real_force
        return None if whole_k(model) == k else f"it needs claim_rate / real force to be {k}, not {ratio:.15g}"

    return Method(
        name=f"albrecher_k{k}",
        source=f"Albrecher, Teugels and Tichy, {place}",
        domain=f"exponential claims, claim rate {'equal to' if k == 1 else 'twice'} the real force",
        accuracy="closed form, to rounding; any number of digits",
        quantities=OF_TIME_AND_DEFICIT,
        horizon="both",
        features=FORCES,
        declines=all_of(exponential_claims, positive_real_interest, ratio_is_k),
        evaluate=partial(_evaluate, k, form),
        rank=40,
        supports_digits=True,
    )


METHODS = (_method(1, _k1, "(21)"), _method(2, _k2, "section 3.1, example (b)"))
