"""Formulas of Constantinescu, Samorodnitsky and Zhu as printed. Thorin's and (24) are wrong, and must fail."""

import math
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ruinlab.model import Array, RiskModel

# Where their section 5 cuts off the series of methods one and three.
CONVOLUTIONS = 20


def thorin(u: float, b: float, c: float, sign: int = -1) -> float:
    """ψ(u) by the introduction's statement of Thorin's formula. `sign` is that of cR in the first denominator."""
    from scipy import integrate, optimize

    R = optimize.brentq(lambda r: (1 + c * r) * (1 - b * r) ** (1 / b) - 1, 1e-6 / b, 1 / b, xtol=1e-15)
    sin, cos = math.sin(math.pi / b), math.cos(math.pi / b)

    def integrand(x: float) -> float:
        root = float(x ** (1 / b))
        return root * math.exp(-(x + 1) * u / b) / ((root * (1 + c * (x + 1) / b) - cos) ** 2 + sin**2)

    pole = (c - 1) * (1 - b * R) * math.exp(-R * u) / (1 + sign * c * R - c * (1 - b * R))
    return float(pole + (c - 1) / (b * math.pi) * sin * integrate.quad(integrand, 0, math.inf, epsabs=1e-12)[0])


class TheoremFourOne:
    """(23) to (25) for exponential claims of rate `alpha`."""

    def __init__(self, alpha: float) -> None:
        import mpmath

        self.mp = mpmath.MPContext()
        # (25) cancels heavily.
        self.mp.dps = 60
        self.alpha = self.mp.mpf(alpha)
        self.b = cache(self._b)

    def _excess(self, n: int, k: int, x: float) -> Any:
        """E[(Sₙ − x)₊ᵏ]: if j < n claims fit into x, the excess is the sum of n − j claims."""
        mp, z = self.mp, self.alpha * x
        return mp.exp(-z) * mp.fsum(z**j / mp.factorial(j) * mp.rf(n - j, k) for j in range(n)) / self.alpha**k

    def _b(self, n: int) -> Any:
        """(25), with m = n − 1."""
        earlier = (math.comb(n - 1, i - 1) * self.b(i) * self._excess(n - i, n - i, 0) for i in range(1, n))
        return self._excess(n, n - 1, 0) - sum(earlier)

    def _terms(self, n: int) -> list[tuple[Any, int, int]]:
        """(24), as the weight, the number of claims and the power of each E[(S − x)₊ᵏ]."""
        terms = [(self.mp.one, n, n - 1), *((-math.comb(n - 1, n - i - 1) * self.b(n - i), i, i) for i in range(1, n))]
        return [(weight / math.factorial(n - 1), claims, k) for weight, claims, k in terms]

    def convolution(self, n: int, x: float) -> float:
        """g*ⁿ(x) by (24)."""
        return float(sum(weight * self._excess(claims, k, x) for weight, claims, k in self._terms(n)))

    def survival(self, u: float, rate_over_premium: float) -> float:
        """φ(u) by (23)."""
        total = sum(
            rate_over_premium**n * weight * (self._excess(claims, k + 1, 0) - self._excess(claims, k + 1, u)) / (k + 1)
            for n in range(1, CONVOLUTIONS + 1)
            for weight, claims, k in self._terms(n)
        )
        return float((1 - rate_over_premium / self.alpha) * (1 + total))


def method_one(model: RiskModel, u: ArrayLike, h: float) -> Array:
    """φ(u) by (13) in steps of h. The factors exp(±αu) cancel, and leave convolutions of the claims' tail.

    Their table 1 has errors of first order in h, much as if each trapezoidal convolution lagged by a step.
    """
    from scipy.integrate import cumulative_trapezoid
    from scipy.signal import fftconvolve

    steps = np.rint(np.asarray(u) / h).astype(int)
    g = model.claim_rate / model.premium * model.claims.tail(h * np.arange(steps.max() + 1))
    term, total = g, g.copy()
    for _ in range(CONVOLUTIONS - 1):
        trapezoids = h * (fftconvolve(term, g)[: g.size] - (term * g[0] + term[0] * g) / 2)
        term = np.pad(trapezoids, (1, 0))[: g.size]
        total += term
    return (model.loading / (1 + model.loading) * (1 + cumulative_trapezoid(total, dx=h, initial=0)))[steps]
