"""The claims and the Brownian term, discounted to time 0 at the real force. Ruin is their total above a barrier."""

import math
from collections.abc import Sequence
from functools import cached_property, lru_cache

import numpy as np
from scipy import special

from ruinlab.analytic.formulas.atoms import atoms_tail, continuous_tail, only_atoms
from ruinlab.analytic.formulas.cumulant import over_uncertain_rate
from ruinlab.analytic.solvers.walk.stretches import Stretch
from ruinlab.analytic.solvers.walk.weights import gauss, masses_from_tail
from ruinlab.model import Array, Law
from ruinlab.model.laws.cells import Cells

NATS = 40.0
"""A share exp(-NATS) is left out of any range."""


@lru_cache(32)
def _landmarks(law: Law) -> Array:
    """Those of the tail, thinned where it has long been flat or is all but spent."""
    mesh, tail = law.mesh, law.tail(law.mesh)
    # Up to a point, the tail's whole fall times that amount bounds what any rule can get wrong of the mean.
    felt = mesh * (tail[0] - tail) > 1e-14 * (mesh * tail)[tail >= tail[0] / 2].max()
    return np.union1d(mesh[(tail > 1e-25) & (felt | np.roll(felt, -1) | (mesh == 0))], law.kinks)


@lru_cache(32)
def _tail_in_logs(law: Law) -> Cells:
    edges = np.unique(np.log(law.mesh[1:]))
    return Cells(lambda z: continuous_tail(law, np.exp(z)), edges, 1e-13, lambda z: 1e-14 * law.tail(np.exp(z)))


class Losses:
    """The losses of one stretch. A claim whose discounted size is above a `cap` is left out, and counted apart."""

    def __init__(self, stretch: Stretch) -> None:
        self.stretch, self.period, self.force = stretch, stretch.period, stretch.period.force
        self.law, self.rate, self.cv = stretch.line.claims, stretch.line.claim_rate, stretch.line.claim_rate_cv
        self.shape = self.cv**-2 if self.cv > 1e-12 else math.inf
        self.mesh = _landmarks(self.law)

    def worth(self, *times: float) -> Array:
        """What a unit of real money at each time is worth at time 0."""
        return np.exp([-self.stretch.interest(t) for t in times])

    def tail(self, x: Array, start: float, end: float) -> Array:
        """The tail of the discounted size of a claim that comes at a uniform time between start and end."""
        if abs(self.force) * (end - start) < 1e-6:
            return self.law.tail(x / self.worth((start + end) / 2))
        early, late = (self._log_stop_loss(np.log(x) + self.stretch.interest(t)) for t in (start, end))
        return np.clip((early - late) / (self.force * (end - start)), 0, 1)

    def _log_stop_loss(self, z: Array) -> Array:
        """E[(log X - z)+]."""
        values, chances = self.law.atoms
        logs, chances = np.log(values[values > 0]), chances[values > 0]
        total = atoms_tail(logs, chances * logs, z) - z * atoms_tail(logs, chances, z)
        if only_atoms(self.law):
            return total
        first = self._log_tail.edges[0]
        return total + self._log_tail.area_above(np.maximum(z, first)) + np.maximum(first - z, 0) * self._first_tail

    @cached_property
    def _first_tail(self) -> Array:
        return self._log_tail(self._log_tail.edges[:1])

    @cached_property
    def _log_tail(self) -> Cells:
        return _tail_in_logs(self.law)

    def masses(self, step: float, cells: int, start: float, end: float, level: int) -> tuple[Array, float]:
        """`masses_from_tail` for a claim of up to `cells` steps, and the chance of a larger one.

        The law's mesh is refined with the `level` too, since a large book magnifies any error in the mean claim.
        """
        mesh = self.mesh[: np.searchsorted(self.mesh, cells * step / self.worth(start, end).min()) + 1]
        if not only_atoms(self.law):
            mesh = np.append(np.linspace(mesh[:-1], mesh[1:], 3 + level, endpoint=False), mesh[-1])
        larger = float(self.tail(np.array([cells * step]), start, end)[0])
        breaks = np.outer(self.worth(start, end)[: 1 + bool(self.force)], mesh / step).ravel()
        return masses_from_tail(lambda x: self.tail(x * step, start, end) - larger, breaks, cells), larger

    def rule(self, cap: float, start: float, end: float) -> tuple[Array, Array]:
        """Nodes and log-weights for a rough integral, up to the cap, against the tail of a discounted claim."""
        mesh = self.law.mesh[:: 1 + self.law.mesh.size // 300] * self.worth(start)
        edges = np.union1d(mesh[mesh < cap], np.linspace(0, cap, 65))
        if self.law.kinks.size < 50:
            kinks = np.outer(self.worth(start, end), self.law.kinks)
            edges = np.union1d(edges, kinks[kinks < cap])
        x, weights = gauss(edges)
        tail = self.tail(np.append(x, cap), start, end)
        return x, np.log(weights * np.maximum(tail[:-1] - tail[-1], 0))

    def growth(self, r: Array, cap: float, start: float, end: float) -> Array:
        """Roughly, the mean number of claims from start to end times E[exp(r X) - 1] for a discounted claim X."""
        x, log_weights = self.rule(cap, start, end)
        return self.rate * (end - start) * r * np.exp(np.outer(r, x) + log_weights).sum(axis=1)

    def mixed(self, growth: Array) -> Array:
        """log E[exp(G growth)] for the year's factor G on the claim rate."""
        return over_uncertain_rate(growth, self.cv)

    def factors(self, level: float, growth: float) -> tuple[Array, Array]:
        """Nodes and log-weights for the mean over G of what grows at most like exp(G growth).

        This is the trapezoidal rule in the square root of the mean count, where Poisson's noise has a constant width,
        with the nodes drawn doubly exponentially towards 0. Unlike `gamma_rule`, it follows a tilt far into the tail.
        """
        shape, rate = self.shape, self.rate
        width = 1 / math.sqrt(4 * (rate + shape))
        most = special.gammainccinv(shape, math.exp(-NATS)) / max(shape - max(growth, 0), shape / 100)
        least = math.sqrt(special.gammaincinv(shape, math.exp(-NATS)) / shape) / width
        spacing = 0.9 / (1 + level / 4)
        s = np.arange(least - 1 if least > 5 else -math.log(NATS / min(shape, 1)), math.sqrt(most) / width + 2, spacing)
        inner = s - np.exp(-s)
        log_soft = np.where(inner < -30, inner, np.log(np.logaddexp(0, inner)))
        log_factor = 2 * (math.log(width) + log_soft)
        log_slope = np.log1p(np.exp(-s)) - np.logaddexp(0, -inner) - log_soft
        log_weights = shape * (log_factor - np.expm1(log_factor)) + log_slope
        return np.exp(log_factor), log_weights - special.logsumexp(log_weights)


Span = tuple[Losses, float, float]
"""The losses from a start to an end within one stretch."""


def deficit_moment(spans: Sequence[Span], cap: float, gap: Array, power: float) -> tuple[float, float]:
    """E[discounted deficit^power], given a claim above the cap in the `spans` between two checks, and its error.

    `gap` holds the mean and variance of the later barrier less the earlier loss. That gap and the other claims
    are small beside the cap, so they are taken at their mean. The error, a relative one, allows for their spread,
    for the high claim rate that such a claim suggests, and for a second such claim.
    """

    def claims_above(x: Array) -> Array:
        return np.sum([losses.rate * (end - start) * losses.tail(x, start, end) for losses, start, end in spans], 0)

    larger, cv = float(claims_above(np.array([cap]))[0]), spans[0][0].cv
    if not (power and larger):
        return 1.0, 0.0
    x, weights = gauss(np.append(0, np.geomspace(1e-12 * cap, cap, 200)))
    weights = weights * (claims_above(x) - larger)
    others = weights.sum()
    brownian = sum(losses.stretch.variance(start, end) for losses, start, end in spans)
    variance = gap[1] + 2 * x @ weights + brownian + (cv * others) ** 2
    shift = others - gap[0]
    least = max(cap + shift, 1e-9 * cap)

    logs, weights = gauss(np.append(0, np.geomspace(1e-3, math.log(1e280 / max(cap, 1)), 150)))
    x = cap * np.exp(logs)
    terms = power * np.exp((power - 1) * np.log(x - cap + least) + np.log(x * claims_above(x) / larger))
    moment = least**power + weights @ terms
    beyond_doubles = 1e3 * terms[terms > 0][-1:].sum() / moment
    spread = power * (3 * cv * (1 + cv) * others / least + (1 + power) * variance / least**2)
    return float(moment), float(min(spread, 1) + 2**power * (1 + cv**2) * larger + beyond_doubles)
