"""The other form of h(0,t) and k(0,t) for Erlang(2) claims, which ends Dickson's section 5. With z = λα²c²t³/4,

h(0,t) = λ exp(-(λ + αc) t) (₀F₂(1/2, 1; z) - 4z/3 ₀F₂(2, 5/2; z))
k(0,t) = αct λ exp(-(λ + αc) t) (₀F₂(1, 3/2; z) - z/3 ₀F₂(5/2, 3; z))
"""

from dataclasses import replace
from itertools import count
from typing import Any

from ruinlab.analytic.conditions import all_of, erlang_two_claims, no_real_interest
from ruinlab.analytic.method import OF_TIME_AND_DEFICIT, Method, Values
from ruinlab.analytic.numerics.precision import charge
from ruinlab.analytic.precision import pointwise, typed_rates
from ruinlab.model import Query, Refusal, RiskModel
from ruinlab.model.features import FORCES
from ruinlab.model.grid import AT_AN_INSTANT, WITH_Y

_MOST_EVENTS = 2000
_ONLY_ZERO = "it needs u = 0"


def _integrated(mp: Any, power: int, first: float, second: float, b: Any, q: Any, t: Any) -> Any:
    """∫₀ᵗ s^power exp(-qs) ₀F₂(first, second; bs³) ds, term by term."""
    total, coefficient = mp.zero, mp.one
    for n in count():
        charge(mp, 30 + (float(q * t) + mp.dps) / 2)
        r = power + 3 * n + 1
        term = coefficient * mp.gammainc(r, 0, q * t) / q**r
        total += term
        if r > q * t and term < mp.eps * total:
            break
        coefficient *= b / ((first + n) * (second + n) * (n + 1))
    return total


def _evaluate(model: RiskModel, query: Query, digits: int | None) -> Values:

    def formula(mp: Any, u: Any, t: Any, y: Any) -> Any:
        a, lam, c = typed_rates(mp, model)
        q, b = lam + a * c, lam * (a * c) ** 2 / 4
        if q * t > _MOST_EVENTS:
            raise Refusal("too many claims come by t for its series")

        def part(power: int, first: float, second: float) -> Any:
            if query.quantity in AT_AN_INSTANT:
                return t**power * mp.exp(-q * t) * mp.hyper([], [first, second], b * t**3)
            return _integrated(mp, power, first, second, b, q, t)

        h = lam * (part(0, 0.5, 1) - 4 * b / 3 * part(3, 2, 2.5))
        k = lam * a * c * (part(1, 1, 1.5) - b / 3 * part(4, 2.5, 3))
        if query.quantity == "deficit_distribution":
            return h * mp.gammainc(2, 0, a * y) - k * mp.expm1(-a * y)
        return (h * a * y + k) * a * mp.exp(-a * y) if query.quantity in WITH_Y else h + k

    if query.u[0] > 0:
        raise Refusal(_ONLY_ZERO)
    at_zero = pointwise(formula, replace(query, u=query.u[:1]), digits, seconds=5)
    values = Values.empty(query, digits, _ONLY_ZERO if query.u.size > 1 else at_zero.reason)
    values.value[:1], values.error[:1] = at_zero.value, at_zero.error
    return values


def _from_zero(model: RiskModel, query: Query) -> str | None:
    return None if query.u[0] == 0 else _ONLY_ZERO


METHODS = (
    Method(
        name="dickson_erlang_zero",
        source="Dickson, Some finite time ruin problems, the alternative to (14)",
        domain="Erlang(2) claims, no real interest, u = 0, finite t",
        accuracy="closed form, to rounding; any number of digits",
        quantities=OF_TIME_AND_DEFICIT,
        horizon="finite",
        features=FORCES,
        declines=all_of(erlang_two_claims, no_real_interest, _from_zero),
        evaluate=_evaluate,
        rank=60,
        supports_digits=True,
    ),
)
