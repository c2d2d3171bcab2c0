"""Garcia's series (35) for Erlang(2) claims."""

from functools import cache
from typing import Any

from ruinlab.analytic.conditions import all_of, erlang_two_claims, no_real_interest
from ruinlab.analytic.method import Method, Values
from ruinlab.analytic.papers.garcia.series import MOST_DIGITS, SECONDS, reciprocal_roots, residue
from ruinlab.analytic.precision import pointwise, typed_rates
from ruinlab.model import Query, RiskModel
from ruinlab.model.risk_model import FORCES


def _evaluate(model: RiskModel, query: Query, digits: int | None) -> Values:
    @cache
    def weights(mp: Any, precision: int, count: int) -> list[Any]:
        alpha, lam, c = typed_rates(mp, model)
        k = lam * alpha**2
        # (33), as a quadratic in 1/ρ.
        b0, b1, b2 = [-k * alpha, -k, c * alpha**2], [-k, 0, 2 * c * alpha], [0, 0, c]
        return reciprocal_roots(mp, alpha, b0, b1, b2, count)

    def formula(mp: Any, u: Any, t: Any, y: Any) -> Any:
        alpha, lam, c = typed_rates(mp, model)
        series = residue(mp, lambda count: weights(mp, mp.prec, count), u + c * t, t * lam * alpha**2, 2, most=5000)
        return mp.exp(-(lam + c * alpha) * t - alpha * u) * series

    return pointwise(formula, query, digits, most_digits=MOST_DIGITS, seconds=SECONDS)


METHODS = (
    Method(
        name="garcia_erlang",
        source="Garcia, series (35)",
        domain="Erlang(2) claims, no real interest, finite t",
        accuracy="precision raised until the value settles; any number of digits",
        horizon="finite",
        features=FORCES,
        declines=all_of(erlang_two_claims, no_real_interest),
        evaluate=_evaluate,
        rank=105,
        supports_digits=True,
    ),
)
