"""Double-precision tools that keep the relative accuracy of small positive numbers."""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from ruinlab.model import Array

EPS = 2.0**-52
TINY = 1e-300
"""The absolute error allowed for underflow."""
TRANSFORM_ERROR = 1e-13
"""The relative error allowed for a law's `tail_transform`, which for some laws is a quadrature."""


def poisson(n: ArrayLike, mean: ArrayLike) -> Array:
    """mean^n exp(-mean) / Γ(n + 1) for real n > -1, to a relative error of about EPS (|n - mean| + |its log|)."""
    n, mean = np.asarray(n, dtype=float), np.asarray(mean, dtype=float)
    # Stirling's series takes n log n out by hand, where the plain form would lose it to rounding.
    m = np.maximum(n, 20)
    stirling = np.polyval([1 / 1188, -1 / 1680, 1 / 1260, -1 / 360, 1 / 12], m**-2) / m + np.log(2 * np.pi * m) / 2
    with np.errstate(divide="ignore"):
        log_ratio = np.where(mean > m / 2, np.log1p((mean - m) / m), np.log(mean / m))
    plain = special.xlogy(n, mean) - mean - special.gammaln(n + 1)
    return np.exp(np.where(n < 20, plain, m * log_ratio - (mean - m) - stirling))


def poisson_cutoff(mean: float, nats: float) -> int:
    """A count that a Poisson variable exceeds with probability below exp(-nats), by Bernstein's inequality."""
    return math.ceil(min(mean + math.sqrt(2 * mean * nats) + 2 * nats / 3, 1e18))


def integrate(
    integrand: Callable[[Array, Array], Array], *, tolerance: float = 1e-12, levels: int = 8
) -> tuple[Array, Array]:
    """Integrals over [0, 1] of positive functions, and their errors, by the tanh-sinh rule.

    `integrand(x, 1 - x)` gives an array whose last axis runs over the nodes. The error is the change that the last
    halving of the step made; it is NaN where that change is too large to be taken as an estimate.

    `scipy.integrate.tanhsinh` does not serve. Its error is an extrapolation, which for the density of the time of ruin
    can be 300 times too small, and it silently replaces infinite values of the integrand, which here must show.
    """

    def weighted_sum(s: Array) -> Array:
        x, rest = special.expit(np.pi * np.sinh(s)), special.expit(-np.pi * np.sinh(s))
        return integrand(x, rest) @ (np.pi * np.cosh(s) * x * rest)

    step = 1 / 8
    total = step * weighted_sum(np.arange(-4, 4 + step, step))
    for _ in range(levels):
        previous, total = total, (total + step * weighted_sum(np.arange(-4 + step / 2, 4, step))) / 2
        change, step = np.abs(total - previous), step / 2
        if (change <= tolerance * total + TINY).all():
            break
    return total, np.where(change <= 1e-7 * total + TINY, change, math.nan)
