"""Random laws of every kind, for sweep.py. Each maker gives a law whose amounts are of about the size asked for."""

import math
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import numpy as np
from scipy import stats

import ruinlab as rl
from ruinlab.model import Array, Law

Item = TypeVar("Item")


class Dice:
    """Numbers have few digits, as typed ones do. With one digit, u, t and y often fall on atoms and checks."""

    def __init__(self, seed: int, number: int) -> None:
        self.rng = np.random.default_rng([seed, number])
        self.digits = self.pick([1, 2, 3, 3])

    def pick(self, items: Sequence[Item]) -> Item:
        return items[self.rng.integers(len(items))]

    def chance(self, probability: float) -> bool:
        return bool(self.rng.random() < probability)

    def rounded(self, value: float) -> float:
        return float(f"{value:.{self.digits}g}")

    def between(self, low: float, high: float, unit: float = 1.0) -> float:
        """Even in its logarithm."""
        return self.rounded(unit * low * (high / low) ** self.rng.random())

    def weights(self, count: int) -> list[float]:
        return ((1 + self.rng.multinomial(100 - count, self.rng.dirichlet(np.ones(count)))) / 100).tolist()


class Wedge(Law):
    """A user's own law, with the tail (1 - x / high)² and no more than the methods that it must have."""

    law = "wedge"
    mgf_limit = math.inf

    def __init__(self, *, high: float) -> None:
        self._set(high=high)

    def parameters(self) -> dict[str, Any]:
        return {"high": self.high}

    @property
    def support(self) -> tuple[float, float]:
        return 0.0, self.high

    def sample(self, rng: np.random.Generator, size: int) -> Array:
        return self.high * rng.beta(1, 2, size)

    def sample_ladder(self, rng: np.random.Generator, size: int) -> Array:
        return self.high * rng.beta(1, 3, size)

    def moment(self, order: float) -> float:
        return 2 * self.high**order / ((order + 1) * (order + 2))

    def scaled(self, factor: float) -> "Wedge":
        return Wedge(high=self.high * factor)

    def _tail(self, x: Array) -> Array:
        return np.maximum(1 - x / self.high, 0) ** 2

    def _density(self, x: Array) -> Array:
        return 2 / self.high * self._tail(x) ** 0.5

    def _stop_loss(self, x: Array) -> Array:
        return self.high / 3 * self._tail(x) ** 1.5


class Lindley(stats.rv_continuous):
    """A user's own SciPy class."""

    def _pdf(self, x: Array) -> Array:
        return (1 + x) * np.exp(-x) / 2

    def _cdf(self, x: Array) -> Array:
        return 1 - (1 + x / 2) * np.exp(-x)


def _scipy(dice: Dice, size: float) -> Any:
    between = dice.between
    name, shapes = dice.pick(
        [
            ("invgauss", [between(0.2, 3)]),
            ("invgamma", [between(1.5, 6)]),
            ("fisk", [between(1.5, 6)]),
            ("gengamma", [between(0.7, 3), between(0.5, 2)]),
            ("beta", [between(0.6, 4), between(0.6, 4)]),
            ("triang", [between(0.1, 0.9)]),
            ("halfnorm", []),
            ("fatiguelife", [between(0.3, 2)]),
            ("invweibull", [between(1.5, 5)]),
            ("loglaplace", [between(1.5, 5)]),
            ("gompertz", [between(0.1, 2)]),
            ("expon", []),
        ]
    )
    return getattr(stats, name)(*shapes, loc=between(0.1, 1, size) * dice.chance(0.25), scale=size)


def _scipy_histogram(dice: Dice, size: float) -> Any:
    edges = size * np.cumsum(dice.rng.integers(1, 9, 6)) / 10
    return stats.rv_histogram((dice.rng.integers(1, 40, 5), edges), density=False)()


def _scipy_discrete(dice: Dice, size: float) -> Law:
    counts = dice.pick([stats.poisson(dice.between(0.5, 6)), stats.geom(dice.between(0.2, 0.8)), stats.binom(6, 0.3)])
    return rl.RiskModel(premium=1, claim_rate=1, claims=counts).claims.scaled(size)


def _phase_type(dice: Dice, size: float) -> Law:
    phases = dice.pick([2, 3, 5])
    moves = np.round(dice.rng.random((phases, phases)), 1) * (dice.rng.random((phases, phases)) < 0.6)
    np.fill_diagonal(moves, 0)
    leaving = moves.sum(axis=1) + [dice.between(0.2, 8) for _ in range(phases)]
    return rl.PhaseType(start=dice.weights(phases), generator=(moves - np.diag(leaving)) / size)


def _combination(dice: Dice, size: float) -> Law:
    """The sum of two exponential amounts, written with a negative weight."""
    ratio = dice.pick([1.5, 2, 3, 5])
    slow, fast = rl.Exponential(mean=size), rl.Exponential(mean=size / ratio)
    return rl.Mixture(components=[(ratio / (ratio - 1), slow), (-1 / (ratio - 1), fast)])


def _mixture(dice: Dice, size: float, names: Sequence[str]) -> Law:
    weights = dice.weights(dice.pick([2, 2, 3]))
    return rl.Mixture(components=[(w, LAWS[dice.pick(names)](dice, dice.between(0.2, 5, size))) for w in weights])


def _discrete(dice: Dice, size: float) -> Law:
    count = dice.pick([1, 2, 3, 6])
    whole = size * dice.rng.choice(np.arange(count == 1, 9), count, replace=False)
    values = whole if dice.chance(0.5) else [dice.between(0.2, 8, size) for _ in range(count)]
    return rl.Discrete(values=values, probabilities=dice.weights(count))


def _empirical(dice: Dice, size: float) -> Law:
    claims = size * dice.rng.lognormal(0, dice.between(0.4, 1.6), dice.pick([8, 60, 400, 2000]))
    return rl.Empirical(values=[dice.rounded(claim) for claim in claims] if dice.chance(0.5) else claims)


def _truncated(dice: Dice, size: float) -> Law:
    of = LAWS[dice.pick(_UNBOUNDED)](dice, size)
    low, high = dice.between(0.1, 1, size), dice.between(3, 50, size)
    return rl.Truncated(of=of, **dice.pick([{"low": low}, {"high": high}, {"low": low, "high": high}]))


def _spliced(dice: Dice, size: float) -> Law:
    threshold = dice.between(1.5, 5, size)
    body = LAWS[dice.pick(["lognormal", "gamma", "weibull", "empirical"])](dice, size)
    excess = rl.GeneralizedPareto(shape=dice.between(0.1, 0.7), scale=size, minimum=threshold)
    tail = excess if dice.chance(0.5) else LAWS[dice.pick(_UNBOUNDED)](dice, threshold)
    return rl.Spliced(body=body, tail=tail, threshold=threshold, tail_weight=dice.between(0.01, 0.3))


_UNBOUNDED = ("exponential", "gamma", "lognormal", "lomax", "pareto", "burr", "weibull")
LAWS: dict[str, Callable[[Dice, float], Any]] = {
    "exponential": lambda dice, size: rl.Exponential(mean=size),
    "gamma": lambda dice, size: rl.Gamma(shape=dice.between(0.15, 20), scale=size),
    "erlang": lambda dice, size: rl.Erlang(shape=dice.pick([2, 2, 3, 7]), scale=size),
    "phase_type": _phase_type,
    "lognormal": lambda dice, size: rl.Lognormal(meanlog=round(math.log(size), 2), sdlog=dice.between(0.15, 2.2)),
    "lomax": lambda dice, size: rl.Lomax(shape=dice.between(0.8, 8), scale=size),
    "pareto": lambda dice, size: rl.Pareto(shape=dice.between(0.9, 6), minimum=size),
    "generalized_pareto": lambda dice, size: rl.GeneralizedPareto(
        shape=dice.pick([1, 1, -1, 0]) * dice.between(0.05, 0.9), scale=size, minimum=size * dice.chance(0.4)
    ),
    "burr": lambda dice, size: rl.Burr(shape1=dice.between(1, 4), shape2=dice.between(0.8, 4), scale=size),
    "weibull": lambda dice, size: rl.Weibull(shape=dice.between(0.35, 5), scale=size),
    "uniform": lambda dice, size: rl.Uniform(low=dice.pick([0, 0.5, 0.9]) * size, high=dice.between(1, 4, size)),
    "discrete": _discrete,
    "empirical": _empirical,
    "truncated": _truncated,
    "spliced": _spliced,
    "capped": lambda dice, size: rl.Capped(LAWS[dice.pick(_UNBOUNDED)](dice, size), dice.between(1.5, 30, size)),
    "mixture": lambda dice, size: _mixture(dice, size, [*_UNBOUNDED, "uniform", "discrete", "capped"]),
    "mixture of exponentials": lambda dice, size: _mixture(dice, size, ["exponential", "exponential", "erlang"]),
    "combination": _combination,
    "scipy": _scipy,
    "scipy histogram": _scipy_histogram,
    "scipy discrete": _scipy_discrete,
    "own scipy class": lambda dice, size: Lindley(a=0)(scale=size),
    "own law": lambda dice, size: Wedge(high=3 * size),
}
