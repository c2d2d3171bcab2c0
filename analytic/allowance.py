"""A limit on a method's work."""

from collections.abc import Callable, Iterable
from typing import Any


class Allowance:
    """Work is counted from the sizes of sums and tables, never timed, so a slow machine gives the same numbers.

    Its unit is the nominal second: about what one core of a current machine does in a second.
    """

    def __init__(self, seconds: float) -> None:
        self.left = seconds

    def spend(self, *, microseconds: float) -> None:
        self.left -= microseconds / 1e6

    @property
    def spent(self) -> bool:
        return self.left < 0


def count_arithmetic(mp: Any, allowance: Allowance) -> None:
    """Charge what is computed in the mpmath context `mp`, which has number classes of its own, to the allowance.

    Products, powers and series are counted. The sums that go with them are in their price.
    """

    def counted(operation: Callable[..., Any], products: float) -> Callable[..., Any]:
        def run(*arguments: Any, **options: Any) -> Any:
            charge(mp, products)
            return operation(*arguments, **options)

        return run

    def fdot(first: Iterable[Any], *others: Any, **options: Any) -> Any:
        terms = list(first)
        charge(mp, 5 + len(terms) / 2)
        return plain_fdot(terms, *others, **options)

    def hypsum(p: int, q: int, flags: Any, coefficients: Any, z: Any, *others: Any, **options: Any) -> Any:
        terms = float(abs(z)) ** (1 / (q + 1 - p)) if q >= p else 0
        charge(mp, (min(terms, 20_000) + mp.dps) / 2)
        return plain_hypsum(p, q, flags, coefficients, z, *others, **options)

    plain_fdot, plain_hypsum = mp.fdot, mp.hypsum
    mp.allowance, mp.fdot, mp.hypsum = allowance, fdot, hypsum
    for name, products in (("__mul__", 1), ("__rmul__", 1), ("__truediv__", 1), ("__pow__", 3)):
        setattr(mp.mpf, name, counted(getattr(mp.mpf, name), products))
        setattr(mp.mpc, name, counted(getattr(mp.mpc, name), 3 * products))
    for name in ("exp", "log", "gamma", "rgamma", "factorial"):
        setattr(mp, name, counted(getattr(mp, name), 5))


def charge(mp: Any, products: float) -> None:
    """Count the work of so many products at the precision of `mp`, if its arithmetic is being counted."""
    if allowance := getattr(mp, "allowance", None):
        allowance.spend(microseconds=products * (4 + (mp.prec / 1000) ** 2))
