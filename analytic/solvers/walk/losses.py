"""The claims and the Brownian term, discounted to time 0 at the real force. Ruin is their total above a barrier."""

import math
from functools import cached_property

import numpy as np
from scipy import special

from ruinlab.analytic.formulas.atoms import atoms_tail, continuous_tail, only_atoms
from ruinlab.analytic.formulas.cumulant import over_uncertain_rate
from ruinlab.analytic.numerics.grids import lattice_steps
from ruinlab.analytic.solvers.walk.weights import gauss, masses_from_tail
from ruinlab.model import Array, RiskModel
from ruinlab.model.laws.cells import Cells

NATS = 40.0
"""A share exp(-NATS) is left out of any range."""


def annuity(force: float, start: Array | float, end: Array | float) -> Array:
    """The integral of exp(-force s) from start to end."""
    span = np.subtract(end, start)
    return np.exp(-force * start) * span * special.exprel(-force * span)


class Losses:
    """The losses of a model. A claim whose discounted size is above `cap` is left out, and counted apart."""

    def __init__(self, model: RiskModel, cap: float) -> None:
        self.model, self.law, self.force, self.cap = model, model.claims, model.real_force, cap
        self.shape = model.claim_rate_cv**-2 if model.claim_rate_cv > 1e-12 else math.inf
        # The tail's landmarks, thinned where it has long been flat or is all but spent.
        mesh = self.law.mesh
        self.mesh = np.union1d(mesh[self.law.tail(mesh) > 1e-25], self.law.kinks)

    def barrier(self, u: float, t: Array | float) -> Array:
        return u + self.model.premium * annuity(self.force, 0.0, t)

    def variance(self, start: Array | float, end: Array | float) -> Array:
        return self.model.volatility**2 * annuity(2 * self.force, start, end)

    def tail(self, x: Array, start: float, end: float) -> Array:
        """The tail of the discounted size of a claim that comes at a uniform time between start and end."""
        if abs(self.force) * (end - start) < 1e-6:
            return self.law.tail(x * math.exp(self.force * (start + end) / 2))
        z = np.log(x)
        above = self._log_stop_loss(z + self.force * start) - self._log_stop_loss(z + self.force * end)
        return np.clip(above / (self.force * (end - start)), 0, 1)

    def _log_stop_loss(self, z: Array) -> Array:
        """E[(log X - z)+]."""
        values, chances = self.law.atoms
        logs, chances = np.log(values[values > 0]), chances[values > 0]
        total = atoms_tail(logs, chances * logs, z) - z * atoms_tail(logs, chances, z)
        if only_atoms(self.law):
            return total
        first = self._log_tail.edges[:1]
        return (
            total + self._log_tail.area_above(np.maximum(z, first)) + np.maximum(first - z, 0) * self._log_tail(first)
        )

    @cached_property
    def _log_tail(self) -> Cells:
        law = self.law
        edges = np.unique(np.log(law.mesh[1:]))
        return Cells(lambda z: continuous_tail(law, np.exp(z)), edges, 1e-13, lambda z: 1e-14 * law.tail(np.exp(z)))

    def masses(self, step: float, cells: int, start: float, end: float, level: int) -> tuple[Array, float]:
        """`masses_from_tail` for a claim of up to `cells` steps, and the chance of a larger one.

        The law's mesh is refined with the `level` too, since a large book magnifies any error in the mean claim.
        """
        mesh = self.mesh
        if not only_atoms(self.law):
            mesh = np.append(np.linspace(mesh[:-1], mesh[1:], 3 + level, endpoint=False), mesh[-1])
        larger = float(self.tail(np.array([cells * step]), start, end)[0])
        breaks = np.outer(np.exp(-self.force * np.array([start, end])), mesh / step).ravel()
        return masses_from_tail(lambda x: self.tail(x * step, start, end) - larger, breaks, cells), larger

    @cached_property
    def unit(self) -> float:
        """The largest amount of which every discounted atom is a multiple, or 0 if none matters or is found."""
        values = self.law.atoms[0]
        values = values[(values > 0) & (values <= self.cap)]
        if self.force or self.model.volatility or not values.size:
            return 0.0
        multiples = lattice_steps(values, 10**7)
        return float(values[-1] / multiples[-1]) if multiples else 0.0

    def rule(self, start: float, end: float) -> tuple[Array, Array]:
        """Nodes and log-weights for a rough integral, up to the cap, against the tail of a discounted claim."""
        mesh = self.law.mesh[:: 1 + self.law.mesh.size // 300] * math.exp(-self.force * start)
        edges = np.union1d(mesh[mesh < self.cap], np.linspace(0, self.cap, 65))
        if self.law.kinks.size < 50:
            kinks = np.outer(np.exp(-self.force * np.array([start, end])), self.law.kinks)
            edges = np.union1d(edges, kinks[kinks < self.cap])
        x, weights = gauss(edges)
        tail = self.tail(np.append(x, self.cap), start, end)
        return x, np.log(weights * np.maximum(tail[:-1] - tail[-1], 0))

    def growth(self, r: Array, start: float, end: float) -> Array:
        """Roughly, the mean number of claims from start to end times E[exp(r X) - 1] for a discounted claim X."""
        x, log_weights = self.rule(start, end)
        return self.model.claim_rate * (end - start) * r * np.exp(np.outer(r, x) + log_weights).sum(axis=1)

    def mixed(self, growth: Array) -> Array:
        """log E[exp(G growth)] for the year's factor G on the claim rate."""
        return over_uncertain_rate(growth, self.model.claim_rate_cv)

    def factors(self, level: int, growth: float) -> tuple[Array, Array]:
        """Nodes and log-weights for the mean over G of what grows at most like exp(G growth).

        This is the trapezoidal rule in the square root of the mean count, where Poisson's noise has a constant width,
        with the nodes drawn doubly exponentially towards 0. Unlike `gamma_rule`, it follows a tilt far into the tail.
        """
        shape, rate = self.shape, self.model.claim_rate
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
