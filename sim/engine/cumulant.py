"""The cumulant of one period's loss L, and the surplus that is safe if that period holds for ever.

    κ(r) = log E[exp(r L(1))] = λ (E[exp(rX)] - 1) + σ²r²/2 - cr

for Poisson arrivals and no interest. Under an uncertain rate, the claims' part is averaged over the year's draw.
`renewal.py` has that part for other arrivals.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
import scipy
from scipy import special

from ruinlab.model import Array, Exponential, Law
from ruinlab.model.timeline import Period
from ruinlab.sim.engine.renewal import wait_rate
from ruinlab.sim.engine.stretches import claim_rate, expected_claims, line_of, loading

TailTransform = Callable[[Array], Array]
"""A quicker stand-in for the `tail_transform` of the claims."""


def cumulant_parts(period: Period, r: Array, transform: TailTransform | None = None) -> tuple[Array, Array]:
    """κ(r) as the part of the claims, at their mean rate, and that of the income and the Brownian term."""
    line = line_of(period)
    claims = r * line.claim_rate * (transform or line.claims.tail_transform)(r) if line.claim_rate else 0 * r
    if line.waits:
        claims = wait_rate(line.waits, np.log1p(claims / line.claim_rate))
    return claims, r * (period.volatility**2 * r / 2 - period.income)


def cumulant(period: Period, r: Array, transform: TailTransform | None = None) -> Array:
    claims, rest = cumulant_parts(period, r, transform)
    return over_the_rate(line_of(period).claim_rate_cv, claims) + rest


def over_the_rate(claim_rate_cv: float, exponent: Array) -> Array:
    """log E[exp(exponent × G)], where G is a year's claim rate as a multiple of its mean."""
    if not (variance := claim_rate_cv**2):
        return exponent
    with np.errstate(divide="ignore"):
        return -np.log1p(-np.minimum(variance * exponent, 1)) / variance


def steepest_tilt(law: Law) -> float:
    """The r beyond which E[exp(rX)] diverges, or may overflow."""
    return law.mgf_limit if math.isfinite(law.mgf_limit) else 690 / float(law.mesh[-1])


def lundberg_root(period: Period) -> float:
    """The largest r >= 0 for which exp(rL) is a supermartingale when there is no interest: 0 if there is none.

    That is from year-end to year-end under an uncertain rate, and from claim to claim under renewal arrivals.
    """
    line, c = line_of(period), period.income
    law, waits = line.claims, line.waits
    if not line.claim_rate:
        return max(2 * c / period.volatility**2, 0.0) if period.volatility else 0.0
    if law.mgf_limit == 0 or loading(period) <= 0 or not c or (waits and period.volatility):
        return 0.0

    def excess(r: Array) -> Array:
        if waits is None:
            return cumulant(period, r) / (c * r)
        # E[exp(r (X - cW))] <= 1, in a form that does not cancel at a small r.
        return law.tail_transform(r) * waits.laplace(c * r) / (c * waits.tail_transform(-c * r)) - 1

    return largest_tilt(excess, steepest_tilt(law))


def largest_tilt(excess: Callable[[Array], Array], limit: float) -> float:
    """The largest r up to `limit` at which `excess` is not positive. It changes sign once at most, and may diverge."""

    def finite(r: float) -> float:
        with np.errstate(all="ignore"):
            return float(np.fmin(excess(np.array(r)), 1))

    if finite(least := 1e-24 * limit) >= 0:
        return 0.0
    if finite(limit) <= 0:
        return limit
    root = scipy.optimize.brentq(finite, least, limit, xtol=1e-300, rtol=1e-15, maxiter=1000)
    # The change of sign can be a jump to inf, so the side matters.
    return float(root if finite(root) <= 0 else root * (1 - 2e-15))


def safe_surplus(period: Period, chance: float) -> float:
    """A real surplus from which ultimate ruin has at most this probability, for a real force of at least 0.

    It holds just after a claim under renewal arrivals, and at a year's end under an uncertain rate. Checks only help.
    """
    if reinstatements_outweigh(period):
        return math.inf
    if not (claim_rate(period) or period.volatility):
        return 0.0 if period.income >= 0 else -period.income / period.force if period.force else math.inf
    others = _with_brownian_term_apart if period.volatility else _by_moments
    return min([math.inf, *_by_lundberg(period, chance), *others(period, chance)])


def riskier_book(period: Period) -> Period:
    """One line whose bounds hold for the period's: with no yearly cover, and with one factor on all the claim rates.

    A cover only lowers the loss, unless `reinstatements_outweigh` it. One factor for all, as uncertain as any line's,
    raises the variance, and the cumulant too unless `has_two_factors`.
    """
    book, own = period.pooled, max(line.own_rate_cv for line in period.lines)
    cv = math.hypot(book.claim_rate_cv, own, book.claim_rate_cv * own)
    book = replace(book, claim_rate_cv=cv, own_rate_cv=0.0, yearly_layers=(), stop_loss=None)
    return replace(period, lines=(book,), stop_loss=None)


def reinstatements_outweigh(period: Period) -> bool:
    """Whether a recovery can cost more than it brings."""
    return any(
        layer.reinstated and layer.reinstatement_rate > 1 for line in period.lines for layer in line.yearly_layers
    )


def has_two_factors(period: Period) -> bool:
    """The product of a common factor and a line's own has no exponential moment."""
    return any(line.claim_rate_cv and line.own_rate_cv and line.claim_rate for line in period.lines)


def _by_lundberg(period: Period, chance: float) -> list[float]:
    """Interest on a positive surplus can only help."""
    if has_two_factors(period) or not (root := lundberg_root(period := riskier_book(period))):
        return []
    if not line_of(period).claim_rate_cv:
        return [-math.log(chance) / root]
    # Within a year exp(rL) exceeds a level with at most the chance that 1 + exp(κ) allows, and κ < 0 below the root,
    # so the years add up.
    r = root * np.linspace(0.5, 0.98, 25)
    years = -np.expm1(cumulant(period, r))
    return list(map(float, np.log(2 / chance / years[years > 0]) / r[years > 0]))


def _by_moments(period: Period, chance: float) -> Iterator[float]:
    """Under real interest all the discounted claims have a finite sum S, however heavy their tail."""
    line, i = line_of(riskier_book(period)), period.force
    if i <= 0:
        return
    waits = line.waits or Exponential(rate=line.claim_rate)
    for p in 2.0 ** -np.arange(6):
        # Markov's inequality: for p <= 1, E[S^p] is at most E[X^p] times the sum of E[exp(-i p T)] over the claim
        # times, which for Poisson arrivals is λ / (i p).
        with np.errstate(over="ignore"):
            terms = waits.laplace(i * p) / (i * p * waits.tail_transform(-i * p))
            surplus = float(np.power(terms * line.claims.moment(p) / chance, 1 / p))
        yield surplus + max(-period.income, 0) / i
    if line.waits is None:
        # Kolmogorov's inequality for the compensated discounted claims, whose variance is λ E[X²] / (2i).
        shortfall = max(expected_claims(period) - period.income, 0) / i
        variance = line.claim_rate * line.claims.moment(2) / (2 * i)
        if line.claim_rate_cv:
            # The years' rates make a second martingale, and each of the two gets half of the chance.
            of_rates = (line.claim_rate_cv * expected_claims(period)) ** 2 / -math.expm1(-2 * i)
            variance = 2 * (math.sqrt(variance) + math.sqrt(of_rates)) ** 2
        yield shortfall + math.sqrt(variance / chance)


def _with_brownian_term_apart(period: Period, chance: float) -> Iterator[float]:
    """Safe surpluses that add one for the claims to one for the Brownian term, each for half of the chance."""
    steady, sigma, i = replace(period, volatility=0.0), period.volatility, period.force
    if i > 0:
        yield safe_surplus(steady, chance / 2) - sigma / math.sqrt(2 * i) * float(special.ndtri(chance / 4))
    if (spare := (period.income - expected_claims(period)) / 2) > 0:
        poorer = replace(steady, premium=period.premium - spare)
        yield safe_surplus(poorer, chance / 2) - sigma**2 / (2 * spare) * math.log(chance / 2)
