"""The Markov chain behind a phase-type law, and the claims' ladder heights under Poisson arrivals."""

import math
from dataclasses import dataclass

import numpy as np

from ruinlab.analytic.formulas.phase_type.tail import exit_rates, occupancy, sojourns
from ruinlab.analytic.numerics.doubles import EPS
from ruinlab.model import Array, Law, Query, RiskModel

TOO_STIFF = "u or y is too large for double precision, beside the mean size of the claims' shortest phase"


@dataclass(frozen=True, eq=False)
class PhaseChain:
    """`fastest_rate` is the largest rate at which a phase is left."""

    start: Array
    generator: Array
    exits: Array
    fastest_rate: float

    @classmethod
    def of(cls, model: RiskModel) -> "PhaseChain":
        return cls.of_law(model.claims)

    @classmethod
    def of_law(cls, law: Law) -> "PhaseChain":
        form = law.phase_type()
        assert form is not None
        start, generator = form
        return cls(start, generator, exit_rates(generator), float(-generator.diagonal().min()))

    @property
    def jump(self) -> Array:
        """The moves of the chain when it is watched at the marks of a Poisson process of rate `fastest_rate`."""
        return (self.generator + self.fastest_rate * np.eye(self.start.size)) / self.fastest_rate

    def ends(self, query: Query) -> tuple[Array, Array]:
        """What ruin in each phase adds to the quantity, a column for each y, and each column's relative error."""
        if query.quantity in ("ruin_probability", "ruin_time_density"):
            return np.ones((self.start.size, 1)), np.zeros(1)
        if query.quantity == "deficit_distribution":
            # The exponential of this bordered matrix holds the integral of the density, with no 1 - tail to cancel.
            size = self.start.size
            bordered = np.pad(np.vstack([self.generator.T, self.exits]), ((0, 0), (0, 1)))
            chances, relative = occupancy(np.eye(size + 1)[size], bordered, query.y, self.fastest_rate)
            return chances[:, :size].T, relative
        densities, relative = occupancy(self.exits, self.generator.T, query.y, self.fastest_rate)
        return densities.T, relative

    def tail(self, y: Array) -> tuple[Array, Array]:
        """P(X > y) and its relative error."""
        state, relative = occupancy(self.start, self.generator, y, self.fastest_rate)
        return state.sum(axis=1), relative


def first_ladder_phase(model: RiskModel, chain: PhaseChain, discount: float = 0.0) -> tuple[Array, float, float]:
    """The discounted law of the phase in which a claim first sets a new low, λ/(c + Dρ) start (ρ - T)⁻¹, D = σ²/2.

    Also gives ρ, the largest root of Lundberg's equation, and the relative error that ρ passes on to the vector.
    """
    lam, c, spread = model.claim_rate, model.premium, model.volatility**2 / 2

    def vector(rho: float) -> Array:
        return lam / (c + spread * rho) * sojourns(chain.start, chain.generator, chain.exits + rho)

    def lost(rho: float) -> float:
        return discount / ((c + spread * rho) * rho) if discount else 0.0

    def excess(rho: float) -> float:
        return float(vector(rho).sum()) - 1 + lost(rho)

    low, high = discount / (2 * c + 2 * math.sqrt(discount * spread)), 2 * (lam + discount) / c
    if discount == 0 and (model.loading >= 0 or excess(0) <= 0):
        return vector(0), 0.0, 0.0
    from scipy.optimize import brentq

    rho = brentq(excess, low, high, xtol=1e-300, rtol=4 * EPS, maxiter=2000, disp=False)
    eta = vector(rho)
    slopes = sojourns(eta, chain.generator, chain.exits + rho)
    creep = spread / (c + spread * rho)
    shift = 8 * EPS * (rho + 1 / (slopes.sum() + creep + (lost(rho) / rho if discount else 0.0)))
    return eta, rho, float(shift * (creep + (slopes[eta > 0] / eta[eta > 0]).max()))
