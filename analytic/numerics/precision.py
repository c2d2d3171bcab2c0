"""Arbitrary precision, raised until it is enough, on contexts that leave mpmath's global precision alone."""

import math
import threading
from collections.abc import Callable
from functools import cache
from typing import Any

from ruinlab.analytic.method import Values
from ruinlab.analytic.numerics.allowance import Allowance, charge, count_arithmetic
from ruinlab.analytic.numerics.doubles import EPS, TINY
from ruinlab.analytic.numerics.progress import each_point
from ruinlab.model import Query, Refusal

ONE_AT_A_TIME = threading.RLock()
"""All contexts share mpmath's caches of constants, which it updates with no lock."""


def context(digits: int) -> Any:
    """A new mpmath context, whose numbers keep their digits when they are pickled or copied."""
    import mpmath

    mp = mpmath.MPContext()
    mp.dps = digits
    mp.mpf.__reduce__ = lambda x: (restored_number, (mp.dps, *map(int, x._mpf_)))
    return mp


_shared_context = cache(context)


def restored_number(digits: int, sign: int, mantissa: int, exponent: int, bits: int) -> Any:
    """A number from its pickle. Stored pickles name this function, so it must keep its place and its arguments."""
    from mpmath.libmp import MPZ

    return _shared_context(digits).make_mpf((sign, MPZ(mantissa), exponent, bits))


def decimal(mp: Any, x: float) -> Any:
    """`x` as it was typed: 1.1 is eleven tenths, which the nearest double is not."""
    return mp.mpf(repr(float(x)))


def settle(
    formula: Callable[[Any], Any], mp: Any, digits: int, most_digits: int, allowance: Allowance
) -> tuple[Any, Any]:
    """`formula(mp)` and its error, doubling the precision of `mp` until two values agree to `digits` digits.

    Zero never counts as settled, because total cancellation gives it at any precision.
    """
    from mpmath.libmp import NoConvergence

    previous, working = None, digits + 10
    while working <= most_digits:
        if allowance.spent:
            raise Refusal("it would take too long to reach the precision needed")
        mp.dps = working
        charge(mp, 50)
        try:
            with ONE_AT_A_TIME:
                value = formula(mp)
        except NoConvergence:
            raise Refusal("a special function in it does not converge here") from None
        if previous is not None and abs(value - previous) < abs(value) * mp.mpf(10) ** -(digits + 1):
            return value, abs(value - previous)
        previous, working = value, 2 * working
    raise Refusal(f"its terms cancel beyond {most_digits:,} digits")


def pointwise(
    formula: Callable[[Any, Any, Any, Any], Any],
    query: Query,
    digits: int | None,
    *,
    most_digits: int = 2500,
    seconds: float = 20.0,
) -> Values:
    """Settle `formula(mp, u, t, y)` at each point: in doubles, or in mpmath numbers if `digits` is given.

    The formula must carry its own sums to `mp.eps`, and may raise `Refusal` for a point. No evaluation starts once
    the query has done `seconds` nominal seconds of arithmetic.
    """
    mp, final = context(15), context(digits) if digits else _shared_context(17)
    values, reason = Values.empty(query, digits), ""
    allowance = Allowance(seconds)
    count_arithmetic(mp, allowance)
    for place in each_point(query.shape):
        point = [axis[k] for axis, k in zip((query.u, query.t, query.y), place, strict=True)]

        def at_point(mp: Any, point: list[float] = point) -> Any:
            return formula(mp, *(decimal(mp, x) for x in point))

        try:
            value, error = settle(at_point, mp, final.dps, most_digits, allowance)
        except Refusal as refusal:
            reason = reason or str(refusal)
            continue
        values.value[place] = float(value) if digits is None else final.mpf(value)
        rounding = abs(value) * (EPS if digits is None else final.eps)
        values.error[place] = float(error + rounding) + (TINY if digits is None else math.ulp(0))
    return Values(values.value, values.error, reason or values.reason)
