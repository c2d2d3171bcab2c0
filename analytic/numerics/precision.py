"""Arbitrary precision, raised until it is enough, on contexts that leave mpmath's global precision alone."""

import threading
from collections.abc import Callable
from functools import cache
from typing import Any

from ruinlab.analytic.numerics.allowance import Allowance
from ruinlab.model import Refusal

_PRODUCTS_IN_A_CLOSED_FORM = 100

ONE_AT_A_TIME = threading.RLock()
"""All contexts share mpmath's caches of constants, which it updates with no lock."""


def context(digits: int, allowance: Allowance | None = None) -> Any:
    """A new mpmath context, whose numbers keep their digits when they are pickled or copied. See also `charge`."""
    import mpmath

    mp = mpmath.MPContext()
    mp.dps, mp.allowance = digits, allowance
    mp.mpf.__reduce__ = lambda x: (restored_number, (mp.dps, *map(int, x._mpf_)))
    return mp


shared_context = cache(context)


def restored_number(digits: int, sign: int, mantissa: int, exponent: int, bits: int) -> Any:
    """A number from its pickle. Stored pickles call this function, so it must keep its arguments."""
    from mpmath.libmp import MPZ

    return shared_context(digits).make_mpf((sign, MPZ(mantissa), exponent, bits))


def charge(mp: Any, products: float) -> None:
    """Count the work of so many products, with the sums that go with them, against the allowance of `mp`, if any."""
    if mp.allowance:
        mp.allowance.spend(microseconds=products * (4 + (mp.prec / 1000) ** 2))


def decimal(mp: Any, x: float) -> Any:
    """`x` as it was typed: 1.1 is eleven tenths, which the nearest double is not."""
    return mp.mpf(repr(float(x)))


def settle(formula: Callable[[Any], Any], mp: Any, digits: int, most_digits: int) -> tuple[Any, Any]:
    """`formula(mp)` and its error, doubling the precision of `mp` until two values agree to `digits` digits.

    Zero never counts as settled, because total cancellation gives it at any precision.
    """
    from mpmath.libmp import NoConvergence

    previous, working = None, digits + 10
    while working <= most_digits:
        if mp.allowance.spent:
            raise Refusal("it would take too long to reach the precision needed")
        mp.dps = working
        charge(mp, _PRODUCTS_IN_A_CLOSED_FORM)
        try:
            with ONE_AT_A_TIME:
                value = formula(mp)
        except NoConvergence:
            raise Refusal("a special function in it does not converge here") from None
        if previous is not None and abs(value - previous) < abs(value) * mp.mpf(10) ** -(digits + 1):
            return value, abs(value - previous)
        previous, working = value, 2 * working
    raise Refusal(f"its terms cancel beyond {most_digits:,} digits")
