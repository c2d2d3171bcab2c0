"""A claim law under several exponential tilts at once."""

from abc import ABC, abstractmethod

import numpy as np
from numpy.random import Generator
from scipy import special

from ruinlab.model import Array, Gamma, Law, Mixture, PhaseType, Scipy
from ruinlab.model.laws.capped import Capped

_CELLS = 1024


class Tilted(ABC):
    """Under tilt k a claim is exp(exponent - log_mass[k]) times as likely as it is untilted.

    `cost` is the nominal seconds a draw, where that is more than a step of a path takes anyway.
    """

    log_mass: Array
    cost = 0.0

    @abstractmethod
    def draw(self, rng: Generator, k: Array) -> tuple[Array, Array]:
        """A claim and its exponent for each entry of k."""


def tilted(law: Law, rates: Array, cap: float) -> Tilted:
    """The tilts by exp(rate × min(X, cap)), or by a step function close to that. Weights are exact either way."""
    if isinstance(law, Mixture):
        return _Mixture(law, rates, cap)
    if isinstance(law, Gamma) and rates.max() < law.rate:
        return _Gamma(law, rates)
    if isinstance(law, PhaseType) and rates.max() < law.mgf_limit:
        return _PhaseType(law, rates)
    return _Cells(law, rates, cap)


def _quantile_cost(law: Law) -> float:
    """Without a closed form, a quantile takes a search."""
    if isinstance(law, Capped):
        return _quantile_cost(law.whole)
    return 2e-5 if isinstance(law, Scipy | Mixture | PhaseType) else 1e-6 if isinstance(law, Gamma) else 0.0


def cell_edges(law: Law, top: float) -> Array:
    """From 0 to `top`: even steps, over which a tilt changes little, and the law's own mesh."""
    mesh = law.mesh[law.mesh < top]
    return np.union1d(mesh[:: mesh.size // (2 * _CELLS) + 1], np.linspace(0, top, _CELLS + 1))


class Rows:
    """Draws a column from each of several rows of log-weights."""

    def __init__(self, logs: Array) -> None:
        self.log_total = special.logsumexp(logs, axis=1)
        chances = np.minimum(np.exp(logs - self.log_total[:, None]).cumsum(axis=1), 1)
        self.width, self.stacked = logs.shape[1], (chances + np.arange(len(logs))[:, None]).ravel()

    def draw(self, rng: Generator, k: Array) -> Array:
        found = np.searchsorted(self.stacked, k + rng.random(k.size), side="right")
        return np.minimum(found - k * self.width, self.width - 1)


class _Gamma(Tilted):
    def __init__(self, law: Gamma, rates: Array) -> None:
        self.law, self.rates, self.log_mass = law, rates, -law.shape * np.log1p(-rates / law.rate)

    def draw(self, rng: Generator, k: Array) -> tuple[Array, Array]:
        rates = self.rates[k]
        x = rng.standard_gamma(self.law.shape, k.size) / (self.law.rate - rates)
        return x, rates * x


class _Mixture(Tilted):
    def __init__(self, law: Mixture, rates: Array, cap: float) -> None:
        self.parts = [tilted(part, rates, cap) for _, part in law.components]
        shares = np.log([weight for weight, _ in law.components])
        self.rows = Rows(shares + np.transpose([part.log_mass for part in self.parts]))
        self.log_mass, self.cost = self.rows.log_total, max(part.cost for part in self.parts)

    def draw(self, rng: Generator, k: Array) -> tuple[Array, Array]:
        picks, (x, exponent) = self.rows.draw(rng, k), np.empty((2, k.size))
        for place, part in enumerate(self.parts):
            chosen = np.flatnonzero(picks == place)
            x[chosen], exponent[chosen] = part.draw(rng, k[chosen])
        return x, exponent


class _PhaseType(Tilted):
    """The chain conditioned by h, where h[j] = E[exp(rate X)] from phase j."""

    def __init__(self, law: PhaseType, rates: Array) -> None:
        n = law.start.size
        h = np.linalg.solve(-law.generator - rates[:, None, None] * np.eye(n), law.exits[:, None])[..., 0]
        moves = (law.generator - np.diag(np.diag(law.generator))) * h[:, None, :]
        onward = np.concatenate([moves, np.broadcast_to(law.exits[:, None], (rates.size, n, 1))], axis=2)
        with np.errstate(divide="ignore"):
            self.first, self.next = Rows(np.log(law.start * h)), Rows(np.log(onward.reshape(-1, n + 1)))
        self.rates, self.leaving, self.log_mass = rates, -np.diag(law.generator), self.first.log_total

    def draw(self, rng: Generator, k: Array) -> tuple[Array, Array]:
        n, x, live, phase = self.leaving.size, np.zeros(k.size), np.arange(k.size), self.first.draw(rng, k)
        while live.size:
            x[live] += rng.standard_exponential(live.size) / (self.leaving[phase] - self.rates[k[live]])
            phase = self.next.draw(rng, k[live] * n + phase)
            live, phase = live[phase < n], phase[phase < n]
        return x, self.rates[k] * x


class _Cells(Tilted):
    """Tilts the chance of each narrow cell, and leaves the law within a cell as it is."""

    def __init__(self, law: Law, rates: Array, cap: float) -> None:
        tails = np.unique(np.concatenate([[0.0, 1.0], law.tail(cell_edges(law, min(cap, law.mesh[-1])))]))
        self.law, self.rates, self.floor, self.width = law, rates, tails[:-1], np.diff(tails)
        self.middle = np.minimum(law.upper_quantile(self.floor + self.width / 2), min(cap, law.mesh[-1]))
        self.rows = Rows(np.log(self.width) + rates[:, None] * self.middle)
        self.log_mass, self.cost = self.rows.log_total, _quantile_cost(law)

    def draw(self, rng: Generator, k: Array) -> tuple[Array, Array]:
        cell = self.rows.draw(rng, k)
        x = self.law.upper_quantile(self.floor[cell] + self.width[cell] * (1 - rng.random(k.size)))
        return np.minimum(x, 1e290), self.rates[k] * self.middle[cell]
