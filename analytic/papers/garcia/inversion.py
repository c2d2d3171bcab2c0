"""Garcia's double transform (10) of the time of ruin, and the Fourier series that inverts it.

With h the Laplace transform of the claims' tail, (10) reads λ (h(ρ) - h(s)) / (s (c - λ h(s)) - δ).
"""

import math

import numpy as np
from scipy import special

from ruinlab.analytic.conditions import gamma_form
from ruinlab.analytic.numerics.doubles import EPS
from ruinlab.analytic.numerics.quadrature import euler_rule
from ruinlab.model import Array, Query, RiskModel

MOST_PHASES = 20  # outside gamma laws, each value of the transform solves a linear system


def closed_transform(model: RiskModel, query: Query | None = None) -> str | None:
    for _, part in model.claims.parts:
        if not gamma_form(part) and ((form := part.phase_type()) is None or form[0].size > MOST_PHASES):
            return f"it needs claims that are gamma, phase type with at most {MOST_PHASES} phases, or a mixture of such"
    return None


class RuinTimeTransform:
    """`order` is the largest shape or number of phases, which limits how nearly periodic the claims can be."""

    def __init__(self, model: RiskModel) -> None:
        self.law, self.lam, self.c = model.claims, model.claim_rate, model.premium
        self.gammas, self.chains = [], []
        for weight, part in self.law.parts:
            if gamma := gamma_form(part):
                self.gammas.append((weight, *gamma))
            elif chain := part.phase_type():
                self.chains.append((weight * chain[0], chain[1]))
        self.order = max([shape for _, shape, _ in self.gammas] + [start.size for start, _ in self.chains])

    def h(self, s: Array) -> Array:
        """(1 - E[exp(-sX)]) / s, in forms that do not cancel at small s."""
        s = np.where(s == 0, 1e-100 * self.law.mgf_limit, s)
        total = np.zeros_like(s)
        for weight, shape, rate in self.gammas:
            total -= weight * special.expm1(-shape * special.log1p(s / rate)) / s
        for start, generator in self.chains:
            shifted = s[..., None, None] * np.eye(start.size) - generator
            total += np.linalg.solve(shifted, np.ones((start.size, 1)))[..., 0] @ start
        return total

    def delta(self, s: Array) -> Array:
        """The δ for which s solves Lundberg's equation (8)."""
        return s * (self.c - self.lam * self.h(s))

    def growth(self, r: float) -> float:
        """δ at R = -r: the rate at which E[exp(-r U(t))] grows."""
        return float(self.delta(np.array([-r]))[0])

    def rho(self, delta: Array, r: float) -> Array:
        """The one root of (8) to the right of -r, given Re δ ≥ growth(r); NaN where it is not found."""
        rho = (self.lam + delta) / self.c
        # The plain iteration never leaves the half-plane of the root; Newton's then gives the digits.
        for _ in range(8):
            rho = (delta + self.lam * rho * self.h(rho)) / self.c
        for _ in range(80):
            nudge = 1e-5 * np.abs(rho)
            slope = (self.delta(rho + nudge) - self.delta(rho - nudge)) / (2 * nudge)
            residual = self.delta(rho) - delta
            solved = np.abs(residual) <= 16 * EPS * (np.abs(delta) + self.c * np.abs(rho))
            rho = rho - residual / slope
            if solved.all():
                break
        return np.where(solved & (rho.real > -r), rho, math.nan)

    def phi(self, u: float, delta: Array, rho: Array, r: float, terms: int, split: int) -> tuple[Array, Array]:
        """exp(ru) φ(u) for each δ, by (9) or by inverting (10), and the size of its rounding errors."""
        at_root = self.h(rho)
        if u == 0:
            return self.lam * at_root / self.c, EPS * np.abs(self.lam * at_root / self.c)
        nodes, weights = euler_rule(u, terms, split)
        # φ is complex, so both halves of the line count.
        s, weights = np.concatenate([nodes, nodes.conj()]) - r, np.concatenate([weights, weights.conj()]) / 2
        h = self.h(s)
        inverse = 1 / (s * (self.c - self.lam * h) - delta[:, None])
        transform = self.lam * (at_root[:, None] - h) * inverse
        inputs = self.lam * (np.abs(at_root)[:, None] + np.abs(h))
        inputs = inputs + np.abs(transform) * (np.abs(s) * (self.c + self.lam * np.abs(h)) + np.abs(delta)[:, None])
        return transform @ weights, EPS * np.sqrt((inputs * np.abs(inverse * weights)) ** 2 @ np.ones(s.size))
