"""A formula, in doubles or in mpmath numbers, at each point of a query."""

import math
from collections.abc import Callable
from typing import Any

from ruinlab.analytic.conditions import gamma_parameters
from ruinlab.analytic.method import Values
from ruinlab.analytic.numerics.allowance import Allowance
from ruinlab.analytic.numerics.doubles import EPS, TINY
from ruinlab.analytic.numerics.precision import context, decimal, settle, shared_context
from ruinlab.analytic.numerics.precision import restored_number as restored_number  # stored pickles look for it here
from ruinlab.analytic.numerics.progress import each_point
from ruinlab.model import Query, Refusal, RiskModel


def typed_rates(mp: Any, model: RiskModel) -> tuple[Any, ...]:
    """The rate α of gamma claims, the claim rate λ and the premium c, as they were typed."""
    return tuple(decimal(mp, x) for x in (gamma_parameters(model)[1], model.claim_rate, model.premium))


def typed_force(mp: Any, model: RiskModel) -> Any:
    """The real force i, from the interest and inflation as they were typed."""
    return decimal(mp, model.interest) - decimal(mp, model.inflation)


def point_by_point(at_point: Callable[..., tuple[Any, float]], query: Query, digits: int | None = None) -> Values:
    """The value and error `at_point(u, t, y)`. A point that raises `Refusal` is left out, with the first reason."""
    values, reason = Values.empty(query, digits), ""
    for place in each_point(query.shape):
        point = [float(axis[k]) for axis, k in zip((query.u, query.t, query.y), place, strict=True)]
        try:
            values.value[place], values.error[place] = at_point(*point)
        except Refusal as refusal:
            reason = reason or str(refusal)
    return Values(values.value, values.error, reason or values.reason)


def pointwise(
    formula: Callable[[Any, Any, Any, Any], Any],
    query: Query,
    digits: int | None,
    *,
    most_digits: int = 2500,
    seconds: float = 20.0,
) -> Values:
    """Settle `formula(mp, u, t, y)` at each point: in doubles, or in mpmath numbers if `digits` is given.

    The formula must carry its own sums to `mp.eps`, and may raise `Refusal` for a point. It must `charge` the work
    of any long sum. No evaluation starts once the query has used `seconds` nominal seconds.
    """
    mp, final = context(15, Allowance(seconds)), context(digits) if digits else shared_context(17)

    def at_point(*point: float) -> tuple[Any, float]:
        value, error = settle(lambda mp: formula(mp, *(decimal(mp, x) for x in point)), mp, final.dps, most_digits)
        if digits is None:
            return float(value), float(error + abs(value) * EPS) + TINY
        return final.mpf(value), float(error + abs(value) * final.eps) + math.ulp(0)

    return point_by_point(at_point, query, digits)
