"""Gerber and Shiu's penalty at ruin."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ruinlab.model import checks
from ruinlab.model.checks import Array
from ruinlab.model.errors import InputError
from ruinlab.model.printing import amount
from ruinlab.model.risk_model import RiskModel, lasting_model
from ruinlab.model.timeline import Period

_POWERS = ("surplus", "deficit", "time")
_A_FUNCTION = "the Python function "
HIGHEST_POWER = 20


@dataclass(frozen=True)
class Penalty:
    """w(x, y) for the surplus x before ruin and the deficit y: x^surplus y^deficit, unless a `function` is given.

    The whole penalty is w times T^time, for the time of ruin T. A call gives w alone.
    """

    surplus: float = 0.0
    deficit: float = 0.0
    function: Callable[[Array, Array], Array] | None = None
    time: float = 0.0

    def __call__(self, x: Array, y: Array) -> Array:
        x, y = np.broadcast_arrays(np.asarray(x, float), np.asarray(y, float))
        if self.function is None:
            return x**self.surplus * y**self.deficit
        if not x.size:
            return np.zeros(x.shape)
        try:
            # Copies, since the function may write to its arguments.
            w = np.broadcast_to(np.asarray(self.function(x.copy(), y.copy()), float), x.shape)
        except Exception as error:
            raise InputError(
                "penalty must take two NumPy arrays, the surplus before ruin and the deficit, and give a number for "
                f"each pair; it failed with {type(error).__name__}: {error}"
            ) from error
        if (bad := ~((w >= 0) & (w < math.inf))).any():
            raise InputError(
                f"penalty must be finite and not negative, and is {w[bad][0]:g} at a surplus of {amount(x[bad][0])} "
                f"and a deficit of {amount(y[bad][0])}"
            )
        return w

    def __str__(self) -> str:
        if self.function is not None:
            return _A_FUNCTION + getattr(self.function, "__name__", type(self.function).__name__)
        factors = [name + f"^{power:g}" * (power != 1) for name, power in self.powers.items()]
        return " × ".join(factors) or "1"

    @property
    def powers(self) -> dict[str, float]:
        """The powers that are not 0, as a scenario file's table."""
        return {name: getattr(self, name) for name in _POWERS if getattr(self, name)}

    @property
    def of_amounts(self) -> "Penalty":
        """w alone, with no power of the time."""
        return replace(self, time=0.0)

    def fingerprint(self) -> list[str]:
        """Its values at amounts of every size, by which a checkpoint knows a function again."""
        amounts = np.concatenate([[0.0], np.geomspace(1e-6, 1e12, 181)])
        assert self.function
        with np.errstate(all="ignore"):
            return [f"{w:.9g}" for w in np.ravel(self.function(*np.reshape(np.meshgrid(amounts, amounts), (2, -1))))]

    def order(self, model: RiskModel, t: float, discount: float, nominal: bool) -> float:
        """The moment of the net claims that must be finite for the mean of a penalty of powers to be so.

        The deficit has the claims' tail. The surplus before ruin matters only at t = inf, where the discounted time
        spent at a high surplus x falls as x^(-1 - discount / force) under a real force, and not at all with no force,
        no discount and a loading of 0 or more.
        """
        last = None if math.isfinite(t) else lasting_model(model)
        if last is None or last.real_force < 0:
            return self.deficit
        both = self.surplus + self.deficit
        rate = discount - last.inflation * both * nominal
        if last.real_force > 0:
            return max(self.deficit, both - rate / last.real_force)
        return both + 1 if both and rate <= 0 and last.loading >= 0 else self.deficit

    def why_infinite(self, model: RiskModel, t: float, discount: float, nominal: bool) -> str | None:
        """Why the mean is infinite by the horizon t. None if it is not known to be."""
        if self.time and math.isinf(t) and (reason := self._why_ruin_comes_too_late(model, discount, nominal)):
            return f"the penalty {self} has {reason}. Use a finite t, or a discount"
        order = self.order(model, t, discount, nominal)
        if self.function or not t or not order:
            return None
        claims = next((law for law in model.timeline(t).laws if math.isinf(law.moment(order))), None)
        if claims is None:
            return None
        when = " at t = inf" if order > self.deficit else ""
        return (
            f"the penalty {self} has an infinite mean{when}: it needs a finite moment of order {order:g} of the "
            f"claims, and {claims.describe()} has none. Lower the powers"
            + (", raise the discount or use a finite t" if when else ", or cap the claims by reinsurance")
        )

    def _why_ruin_comes_too_late(self, model: RiskModel, discount: float, nominal: bool) -> str | None:
        """Why the power of the time has no mean at t = inf. A discount, or real interest, makes late ruin count little.

        Without them, at a positive loading, the k-th moment needs one of order k + 1 of the claims.
        That is because one large claim ruins late with about the chance that a ladder height exceeds the surplus.
        At a loading of 0 the chance of lasting beyond t falls no faster than 1 / √t.
        """
        periods = model.timeline().cycle or model.timeline().periods[-1:]
        lengths = [period.length if len(periods) > 1 else 1.0 for period in periods]

        def mean(term: Callable[[Period], float]) -> float:
            return float(np.average([term(period) for period in periods], weights=lengths))

        amounts, force = self.surplus + self.deficit, mean(lambda period: period.force)
        claims = mean(lambda period: period.pooled.claim_rate and period.pooled.claim_rate * period.pooled.claims.mean)
        if discount > mean(lambda period: period.inflation) * amounts * nominal or force > 0:
            return None
        income = mean(lambda period: period.income - period.drop / period.length)
        if not (force or "yearly_terms" in model.features) and claims and math.isclose(income, claims, rel_tol=1e-14):
            what = "an infinite mean" if self.time >= 0.5 else "no mean that ruinlab can give"
            return f"{what} at t = inf: at a loading of 0 ruin is certain, but the chance of a long wait falls slowly"
        if force < 0 or (income < claims and "yearly_terms" not in model.features):
            needs = [("waits", model.waits, self.time)] if model.waits else []
        else:
            laws = (period.pooled.claims for period in periods if period.pooled.claim_rate)
            needs = [("claims", law, amounts + self.time + 1) for law in laws]
        for name, law, order in needs:
            if math.isinf(law.moment(order)):
                return (
                    f"an infinite mean at t = inf: it needs a finite moment of order {order:g} of the {name}, and "
                    f"{law.describe()} has none"
                )
        return None


def as_penalty(value: Any) -> Penalty:
    """From a table of powers, a function of two arrays, or None for a penalty of 1."""
    if value is None or isinstance(value, Penalty):
        return value or Penalty()
    if callable(value):
        penalty = Penalty(function=value)
        penalty(np.array([1.0, 2.0]), np.array([1.0, 0.5]))
        return penalty
    if isinstance(value, str) and value.startswith(_A_FUNCTION):
        raise InputError(f"the penalty was {value}, which a file cannot hold; pass it as `penalty` in Python")
    powers = checks.table("penalty", value, _POWERS)
    for name, given in powers.items():
        powers[name] = checks.number(f"penalty.{name}", given) + 0.0
        if not 0 <= powers[name] <= HIGHEST_POWER:
            raise InputError(f"penalty.{name} is a power from 0 to {HIGHEST_POWER}, not {powers[name]:g}")
    return Penalty(**powers)
