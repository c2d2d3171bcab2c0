"""A limit on a method's work."""

import math
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any

from ruinlab.model import Refusal


@dataclass
class Budget:
    """Nominal seconds for several evaluations together, and a relative error at which methods may stop refining."""

    seconds: float = math.inf
    enough: float = 0.0

    @contextmanager
    def applied(self) -> Iterator[None]:
        """The methods that run within this block draw on the budget."""
        token = _budget.set(self)
        try:
            yield
        finally:
            _budget.reset(token)

    def grants(self, seconds: float) -> bool:
        """Take so much, if it is left."""
        if granted := seconds <= self.seconds:
            self.seconds -= seconds
        return granted

    def take(self, seconds: float) -> None:
        """Take so much, or refuse."""
        if not self.grants(seconds):
            raise Refusal("it would take too long")


_budget: ContextVar[Budget] = ContextVar("budget")


def budget() -> Budget:
    """The budget in force, which as a rule is endless."""
    return _budget.get(None) or Budget()


class Allowance:
    """Work is counted from the sizes of sums and tables, never timed, so a slow machine gives the same numbers.

    Its unit is the nominal second: about what one core of a current machine does in a second.
    """

    def __init__(self, seconds: float) -> None:
        self.left = seconds

    def spend(self, *, microseconds: float) -> None:
        self.left -= microseconds / 1e6
        if shared := _budget.get(None):
            shared.seconds -= microseconds / 1e6

    @property
    def spent(self) -> bool:
        return self.left < 0 or budget().seconds < 0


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
