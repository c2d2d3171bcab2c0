"""The cumulant of a period's net loss, κ(r) = log E[exp(r × (claims + Brownian term - premium))] for a unit of time.

With known claim rates, κ(r) = Σ λ (E[exp(rX)] - 1) + σ²r²/2 - cr, with a term for each line. An uncertain rate of
variation v turns its line's term x into -log(1 - v²x) / v², as for a whole year under one draw. Interest is left out:
a loss at time s is discounted by taking κ at r exp(-force × s).
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from ruinlab.analytic.numerics.doubles import EPS, TINY
from ruinlab.model import Array, Refusal, RiskModel
from ruinlab.model.timeline import Period

ROOT_ERROR = 8 * EPS
"""The relative error of the search in `lundberg_root`."""


def first_period(model: RiskModel) -> Period:
    """The terms at time 0, which in a constant model hold for ever."""
    return model.timeline(0.0).periods[0]


def over_uncertain_rate(x: Array, cv: float) -> Array:
    """log E[exp(Gx)] for a gamma factor G of mean 1 and this `cv`; inf where it diverges. x may be complex."""
    if cv < 1e-12:
        return x
    z = -(cv**2) * x
    if np.iscomplexobj(z):
        # NumPy's complex log1p loses the digits of a small argument.
        return -(np.log1p(z.real * (2 + z.real) + z.imag**2) / 2 + 1j * np.angle(1 + z)) / cv**2
    with np.errstate(divide="ignore"):
        return -np.log1p(np.maximum(z, -1)) / cv**2


def premium_needed(period: Period, r: ArrayLike) -> Array:
    """The premium at which κ(r) would be 0, which is κ(r) / r + c. It grows with r, from the expected claims at 0."""
    rates = np.asarray(r, dtype=float)
    total = period.volatility**2 * rates / 2
    for line in period.lines:
        if line.waits is not None:
            raise Refusal("the cumulant of the loss needs Poisson arrivals")
        claims = np.asarray(line.claim_rate * line.claims.tail_transform(rates))
        if line.claim_rate_cv:
            np.divide(over_uncertain_rate(rates * claims, line.claim_rate_cv), rates, out=claims, where=rates != 0)
        total = total + claims
    return total


def cumulant(period: Period, r: ArrayLike) -> Array:
    """κ(r) for real r; inf where it diverges."""
    return np.multiply(r, premium_needed(period, r) - period.premium)


def lundberg_root(period: Period, slack: float = 0.0) -> float:
    """The largest r with κ(r) ≤ 0, for a premium that is higher by the share `slack`.

    It is 0 with a heavy tail or no positive loading. If κ jumps from below 0 to inf, it is the place of the jump.
    """
    from scipy.optimize import brentq  # slow to import

    premium, lines = (1 + slack) * period.premium, period.lines
    limit = min(line.claims.mgf_limit for line in lines)
    if not limit or (margin := premium - float(premium_needed(period, 0.0))) <= 0:
        return 0.0

    def shortfall(r: float) -> float:
        """Of the premium, on a scale that stays finite."""
        needed = float(premium_needed(period, r))
        return (needed - premium) / (needed + premium) if math.isfinite(needed) else 1.0

    # The first two terms of κ's series already pass 0 here.
    high = min(limit, 2.001 * margin / sum(line.claim_rate * line.claims.moment(2) for line in lines))
    if shortfall(high) <= 0:
        return high
    return float(brentq(shortfall, 0, high, xtol=TINY, rtol=ROOT_ERROR / 2, maxiter=2000))
