"""The expectations over S_j, the sum of j claims, that series for ruin need: for discrete, gamma and uniform claims."""

import math
from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Iterator
from fractions import Fraction
from itertools import count
from typing import Any

from ruinlab.analytic.conditions import gamma_form
from ruinlab.analytic.numerics.precision import charge, decimal
from ruinlab.analytic.papers.gamma_sums import afford_kummer, moment_below, moments_above, moments_below, unit_rate
from ruinlab.analytic.papers.series_bounds import afford
from ruinlab.model import Discrete, Query, RiskModel, Uniform

BELOW, ABOVE = -1, 1
MOST_ATOMS = 200
MOST_WORK = 400_000
"""In multiplications, which take a few microseconds each."""


def known_sums(model: RiskModel, query: Query) -> str | None:
    law = model.claims
    if isinstance(law, Discrete):
        return None if law.values.size <= MOST_ATOMS else f"it needs at most {MOST_ATOMS} distinct claim sizes"
    return None if isinstance(law, Uniform) or gamma_form(law) else "it needs discrete, gamma or uniform claims"


def chances(mp: Any, law: Discrete) -> list[Any]:
    """The probabilities, made to sum to 1 at the working precision: the series magnify any excess."""
    typed = [decimal(mp, p) for p in law.probabilities]
    total = mp.fsum(typed)
    return [p / total for p in typed]


class ClaimSums(ABC):
    """One model and one u, at the current precision of `mp`. `a` and `u` share a unit; `rho` is 1 / (1 + θ)."""

    mp: Any
    a: Any
    u: Any
    rho: Any

    @abstractmethod
    def tilted(self, side: int, last: int) -> list[Any]:
        """a^j / j! E[(side (S_j - u))+^j exp(a (u - S_j))] for j from 1 to `last`."""

    @abstractmethod
    def shortfalls(self, last: int) -> Iterator[list[Any]]:
        """For k = 1, 2, ...: E[(u - S_k)+^n] / n! for n from k to `last`. Needs u > 0."""


def powers(mp: Any, x: Any, first: int, last: int, weight: Any = 1) -> list[Any]:
    """weight x^n / n! for n from `first` to `last`."""
    charge(mp, 2 * (last - first + 5))
    terms = [weight * x**first / mp.factorial(first)]
    for n in range(first + 1, last + 1):
        terms.append(terms[-1] * x / n)
    return terms


class GammaSums(ClaimSums):
    def __init__(self, mp: Any, model: RiskModel, u: Any) -> None:
        self.mp = mp
        self.r, self.a, self.u = unit_rate(mp, model, u)
        self.rho = self.a * self.r

    def tilted(self, side: int, last: int) -> list[Any]:
        mp, r, a, z = self.mp, self.r, self.a, self.u
        if side == BELOW:
            afford_kummer(mp, last, (1 + a) * z)

        # The factor exp(-a S) turns S into a gamma variable of rate 1 + a.
        def moment(j: int, x: Any) -> Any:
            return moments_above(mp, j * r, x, j)[j] if side == ABOVE else moment_below(mp, j * r, x, j)

        step, scale = a / (1 + a) ** (1 + r), mp.exp(a * z)
        return [scale * step**j * moment(j, (1 + a) * z) for j in range(1, last + 1)]

    def shortfalls(self, last: int) -> Iterator[list[Any]]:
        afford(4 * last**2, MOST_WORK)
        return (moments_below(self.mp, k * self.r, self.u, k, last) for k in range(1, last + 1))


class SplineSums(ClaimSums):
    """Where E[f(side (S_j - u))] is a finite sum of weights times an m-fold integral of f, taken at knots d > 0."""

    @abstractmethod
    def _knots(self, side: int) -> Iterator[tuple[int, list[tuple[Any, Any]]]]:
        """For j = 1, 2, ...: m, and the pairs of weight and d."""

    def tilted(self, side: int, last: int) -> list[Any]:
        mp, terms, work = self.mp, [], 0
        for j, (m, knots) in zip(range(1, last + 1), self._knots(side), strict=False):
            work += len(knots) * (60 if m else 16)
            afford(work, MOST_WORK)
            charge(mp, len(knots) * (30 + mp.dps / 2 if m else 11) + 10)
            rate = -side * self.a
            total = mp.fsum(
                w * d ** (j + m) * (mp.hyp1f1(j + 1, j + m + 1, rate * d) if m else mp.exp(rate * d)) for w, d in knots
            )
            terms.append(self.a**j * total / mp.factorial(j + m))
        return terms

    def shortfalls(self, last: int) -> Iterator[list[Any]]:
        work = 0
        for k, (m, knots) in zip(range(1, last + 1), self._knots(BELOW), strict=False):
            if not knots:
                return
            work += 2 * len(knots) * (last - k + 4)
            afford(work, MOST_WORK)
            rows = [powers(self.mp, d, k + m, last + m, w) for w, d in knots]
            yield [self.mp.fsum(column) for column in zip(*rows, strict=True)]


class DiscreteSums(SplineSums):
    def __init__(self, mp: Any, model: RiskModel, law: Discrete, u: Any) -> None:
        # Whole numbers of the last decimal place let equal sums merge exactly.
        values = [Fraction(repr(x)) for x in law.values.tolist()]
        unit = math.lcm(*(x.denominator for x in values))
        self.atoms = [(int(x * unit), p) for x, p in zip(values, chances(mp, law), strict=True)]
        self.mp, self.u = mp, u * unit
        self.a = decimal(mp, model.claim_rate) / decimal(mp, model.premium) / unit
        self.rho = self.a * mp.fdot(self.atoms)

    def _knots(self, side: int) -> Iterator[tuple[int, list[tuple[Any, Any]]]]:
        masses, work = {0: self.mp.one}, 0
        top = int(self.mp.floor(self.u)) if side == BELOW else math.inf
        while True:
            work += len(masses) * len(self.atoms)
            afford(work, MOST_WORK)
            masses = add_claim(self.mp, masses, self.atoms, top)
            yield 0, [(p, d) for total, p in masses.items() if (d := side * (total - self.u)) > 0]


def add_claim(mp: Any, masses: dict[int, Any], atoms: list[tuple[int, Any]], top: float) -> dict[int, Any]:
    """The law of S_(j+1) from that of S_j, up to the amount `top`."""
    charge(mp, len(masses) * len(atoms))
    result: dict[int, Any] = defaultdict(int)
    for total, mass in masses.items():
        for size, chance in atoms:
            if total + size <= top:
                result[total + size] += mass * chance
    return result


class UniformSums(SplineSums):
    def __init__(self, mp: Any, model: RiskModel, law: Uniform, u: Any) -> None:
        self.mp, self.u, self.low, self.high = mp, u, decimal(mp, law.low), decimal(mp, law.high)
        self.a = decimal(mp, model.claim_rate) / decimal(mp, model.premium)
        self.rho = self.a * (self.low + self.high) / 2

    def _knots(self, side: int) -> Iterator[tuple[int, list[tuple[Any, Any]]]]:
        width = self.high - self.low
        for j in count(1):
            farthest = j * self.high - self.u if side == ABOVE else self.u - j * self.low
            inside = range(min(j + 1, int(self.mp.ceil(farthest / width))))
            yield j, [((-1) ** i * math.comb(j, i) / width**j, farthest - i * width) for i in inside]


def sums_of(mp: Any, model: RiskModel, u: Any) -> ClaimSums:
    law = model.claims
    if isinstance(law, Discrete):
        return DiscreteSums(mp, model, law, u)
    return UniformSums(mp, model, law, u) if isinstance(law, Uniform) else GammaSums(mp, model, u)


def differencing_loss(model: RiskModel, terms: int, u: float) -> float:
    """About the log of the factor by which the differences for uniform claims magnify rounding."""
    law = model.claims
    if not isinstance(law, Uniform):
        return 0.0
    return min(terms, u / law.low if law.low else terms) * math.log(2 * law.high / (law.high - law.low))
