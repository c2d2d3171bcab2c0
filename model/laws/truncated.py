"""A law given that it lies between two amounts, and two such laws joined at a threshold."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.random import Generator

from ruinlab.model import checks
from ruinlab.model.checks import Array
from ruinlab.model.errors import InputError
from ruinlab.model.laws.base import Law
from ruinlab.model.laws.discrete import Discrete, Empirical
from ruinlab.model.laws.gamma import Gamma
from ruinlab.model.laws.generalized_pareto import GeneralizedPareto
from ruinlab.model.laws.mixture import Mixture
from ruinlab.model.laws.pareto import Lomax, Pareto
from ruinlab.model.laws.register import as_law, registered
from ruinlab.model.laws.uniform import Uniform
from ruinlab.model.laws.window import Window, bounds, describe_between
from ruinlab.model.printing import amount

Pieces = list[tuple[float, Law]]
# Below this, a double could not hold the conditional tail as far out as it is needed.
_LEAST_CHANCE = 1e-280


class Pieced(Mixture):
    """A law that is written by its own keys, and that the engines see as the mixture of its pieces."""

    def _join(self, pieces: Pieces, *sources: Law) -> None:
        remarks = dict.fromkeys(remark for law in sources for remark in law.remarks)
        self._set(components=tuple(pieces), remarks=tuple(remarks), combination=None)

    def sample(self, rng: Generator, size: int) -> Array:
        return self.parts[0][1].sample(rng, size) if len(self.parts) == 1 else super().sample(rng, size)

    def _upper_quantile(self, p: Array) -> Array:
        return self.parts[0][1].upper_quantile(p) if len(self.parts) == 1 else super()._upper_quantile(p)


@registered
class Truncated(Pieced):
    """A law, given that it lies between two amounts. Both ends are included.

    Parameters
    ----------
    of : Law, frozen scipy.stats law or dict
        Any law.
    low : float, default 0
        The least amount.
    high : float, default inf
        The greatest amount. Larger claims do not occur; `Capped` cuts them down instead.

    Raises
    ------
    InputError
        If the law has no probability between `low` and `high`.

    Examples
    --------
    >>> import ruinlab as rl
    >>> rl.Truncated(of=rl.Exponential(mean=4), low=10).mean
    14.0
    """

    law = "truncated"
    of: Law
    low: float
    high: float

    def __init__(self, *, of: Any, low: float = 0.0, high: float = math.inf) -> None:
        with checks.within("of"):
            of = as_law(of)
        low, high = checks.number("low", low), checks.number("high", high, infinite=True)
        if low < 0:
            raise InputError(f"low must not be negative: change {amount(low)} to a value of 0 or more")
        if high <= low:
            raise InputError(f"high ({amount(high)}) must be above low ({amount(low)})")
        self._set(of=of, low=low, high=high)
        self._join(_between(of, low, high, f"between {amount(low)} and {amount(high)}"), of)

    def parameters(self) -> dict[str, Any]:
        return {"of": self.of.to_dict(), **bounds(self.low, self.high)}

    def _keywords(self) -> dict[str, Any]:
        return self.parameters() | {"of": self.of}

    def describe(self) -> str:
        return describe_between(self.of, self.low, self.high)

    def scaled(self, factor: float) -> Law:
        return Truncated(of=self.of.scaled(factor), low=self.low * factor, high=self.high * factor)


@registered
class Spliced(Pieced):
    """One law up to a threshold, and another above it.

    Parameters
    ----------
    body : Law, frozen scipy.stats law or dict
        The law of the smaller claims, taken given that they are at most `threshold`.
    tail : Law, frozen scipy.stats law or dict
        That of the larger ones, given that they are above it. The attribute is `tail_law`, since `tail` is every law's
        P(X > x).
    threshold : float
        A positive amount.
    tail_weight : float
        The probability that a claim is above `threshold`, between 0 and 1.

    Raises
    ------
    InputError
        If a law has no probability on its side of the threshold.

    Examples
    --------
    >>> import ruinlab as rl
    >>> body, tail = rl.Lognormal(meanlog=7, sdlog=1), rl.Pareto(shape=2, minimum=10_000)
    >>> print(rl.Spliced(body=body, tail=tail, threshold=10_000, tail_weight=0.04).tail(20_000).round(6))
    0.01
    """

    law = "spliced"
    body: Law
    tail_law: Law
    threshold: float
    tail_weight: float

    def __init__(self, *, body: Any, tail: Any, threshold: float, tail_weight: float) -> None:
        at, weight = checks.positive("threshold", threshold), checks.probability("tail_weight", tail_weight)
        with checks.within("body"):
            body = as_law(body)
            below = _between(body, 0.0, at, f"at or below the threshold of {amount(at)}")
        with checks.within("tail"):
            tail = as_law(tail)
            low = math.nextafter(at, math.inf) if at in tail.atoms[0] else at
            above = _between(tail, low, math.inf, f"above the threshold of {amount(at)}")
        self._set(body=body, tail_law=tail, threshold=at, tail_weight=weight)
        pieces = [((1 - weight) * share, law) for share, law in below] + [(weight * share, law) for share, law in above]
        self._join(pieces, body, tail)

    def parameters(self) -> dict[str, Any]:
        laws = {"body": self.body.to_dict(), "tail": self.tail_law.to_dict()}
        return {"threshold": self.threshold, "tail_weight": self.tail_weight, **laws}

    def _keywords(self) -> dict[str, Any]:
        return self.parameters() | {"body": self.body, "tail": self.tail_law}

    def describe(self) -> str:
        return (
            f"{self.body.describe()} up to {amount(self.threshold)}, spliced to {self.tail_law.describe()} "
            f"with weight {self.tail_weight:.6g}"
        )

    def scaled(self, factor: float) -> Law:
        body, tail = self.body.scaled(factor), self.tail_law.scaled(factor)
        return Spliced(body=body, tail=tail, threshold=self.threshold * factor, tail_weight=self.tail_weight)

    def _upper_quantile(self, p: Array) -> Array:
        if len(self.parts) > 2:
            return super()._upper_quantile(p)
        (rest, body), (weight, tail) = self.parts
        above, below = np.minimum(p / weight, 1), np.clip((p - weight) / rest, 0, 1)
        return np.where(p < weight, tail.upper_quantile(above), body.upper_quantile(below))


def _between(law: Law, low: float, high: float, where: str) -> Pieces:
    """The law given low <= X <= high, as weighted pieces."""
    found = [(weight * chance, piece) for weight, part in law.parts for chance, piece in _piece(part, low, high)]
    if (total := sum(chance for chance, _ in found)) < _LEAST_CHANCE:
        raise InputError(
            f"{law.describe()} has no probability {where}, or too little for double precision; "
            "check that the law and these amounts are in the same unit"
        )
    return [(chance / total, piece) for chance, piece in found if chance > 0]


def _piece(law: Law, low: float, high: float) -> Pieces:
    """The chance of the condition, and the simplest form of the law given it; or nothing, if it cannot happen."""
    if low <= law.support[0] and high >= law.support[1]:
        return [(1.0, law)]
    if isinstance(law, Discrete):
        return _listed(law, low, high)
    window = Window(law, low, high)
    if not window.chance >= _LEAST_CHANCE:
        return []
    return [(window.chance, law if low <= law.support[0] and math.isinf(window.high) else _simplest(window))]


def _listed(law: Discrete, low: float, high: float) -> Pieces:
    inside = (law.values >= low) & (law.values <= high)
    if not (chance := float(law.probabilities[inside].sum())):
        return []
    piece: Law
    if isinstance(law, Empirical) and law.equally_likely:
        piece = Empirical(values=law.observed[(law.observed >= low) & (law.observed <= high)])
    else:
        piece = Discrete(values=law.values[inside], probabilities=law.probabilities[inside] / chance)
    piece._set(remarks=law.remarks)
    return [(chance, piece)]


def _simplest(window: Window) -> Law:
    """Several families keep their form above any amount."""
    law, (low, high) = window.of, window.support
    if isinstance(law, Uniform):
        return Uniform(low=low, high=high)
    if window.high < math.inf:
        return window
    match law:
        case Pareto():
            return Pareto(shape=law.shape, minimum=low)
        case Gamma(shape=1):
            return GeneralizedPareto(shape=0, scale=1 / law.rate, minimum=low)
        case Lomax():
            return GeneralizedPareto(shape=1 / law.shape, scale=(law.scale + low) / law.shape, minimum=low)
        case GeneralizedPareto():
            return GeneralizedPareto(shape=law.shape, scale=law.scale + law.shape * (low - law.minimum), minimum=low)
    return window
