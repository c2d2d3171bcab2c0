"""Limits on work. A method counts it from the sizes of its sums and tables, in nominal seconds.

A nominal second is about what one core of a current machine does in a second. Nothing is timed, so a slow machine
gives the same numbers.
"""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass

from ruinlab.model import Array, Refusal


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

    @contextmanager
    def part(self, seconds: float, enough: float) -> Iterator["Budget"]:
        """Apply no more than so many of the seconds, with another error that is enough."""
        share = Budget(granted := min(seconds, self.seconds), enough)
        try:
            with share.applied():
                yield share
        finally:
            self.seconds -= granted - share.seconds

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


Harmless = Callable[[Array], Array | float]
"""From values, the absolute errors in them that would not matter to whoever asks."""
_harmless: ContextVar[Harmless] = ContextVar("harmless")


@contextmanager
def tolerating(errors: Harmless) -> Iterator[None]:
    """Within this block the methods may stop at these errors. What they state of their errors stays true."""
    token = _harmless.set(errors)
    try:
        yield
    finally:
        _harmless.reset(token)


def harmless(values: Array) -> Array | float:
    """The errors that are tolerated now: as a rule, none."""
    errors = _harmless.get(None)
    return errors(values) if errors else 0.0


class Allowance:
    """A method's own limit for one query. What it spends also comes out of the budget in force."""

    def __init__(self, seconds: float) -> None:
        self.left = seconds

    def spend(self, *, microseconds: float) -> None:
        self.left -= microseconds / 1e6
        if shared := _budget.get(None):
            shared.seconds -= microseconds / 1e6

    @property
    def spent(self) -> bool:
        return self.left < 0 or budget().seconds < 0
