"""ψ(u,t) and the density of the time of ruin, by numerical inversion of Garcia's double transform.

The function inverted is scaled by its martingale bound, exp(δt - ru) with δ = growth(r), for the r that makes the bound
least. So the inversion's absolute error becomes nearly a relative one.
"""

import math

import numpy as np

from ruinlab.analytic.conditions import all_of, no_real_interest
from ruinlab.analytic.method import Method, Values
from ruinlab.analytic.numerics.allowance import Allowance
from ruinlab.analytic.numerics.doubles import EPS, TINY
from ruinlab.analytic.numerics.quadrature import DAMPING, euler_rule
from ruinlab.analytic.papers.garcia.inversion import RuinTimeTransform, closed_transform
from ruinlab.analytic.precision import point_by_point
from ruinlab.model import Query, Refusal, RiskModel
from ruinlab.model.features import FORCES

SECONDS = 10.0
MOST_TERMS = 300
WORST_ERROR = 1e-4


def _tilt(transform: RuinTimeTransform, u: float, t: float, density: bool) -> tuple[float, float]:
    """r and δ for the least bound. ψ itself never falls with t, so its δ cannot be negative."""
    from scipy.optimize import minimize_scalar

    limit, least = transform.law.mgf_limit, -math.inf if density else 0.0

    def exponent(share: float) -> float:
        return math.asinh(min(max(transform.growth(share * limit), least) * t - share * limit * u, 1e300))

    # The exponent is convex, so the best of a coarse scan brackets its minimum even where most of it overflows.
    shares = np.concatenate([[0], 2.0 ** np.arange(-24, 0, 2), [0.5, 1 - 1e-9]])
    best = int(np.argmin([exponent(share) for share in shares]))
    bounds = shares[max(best - 1, 0)], shares[min(best + 1, shares.size - 1)]
    r = limit * minimize_scalar(exponent, bounds=bounds, method="bounded", options={"xatol": 1e-10}).x
    return r, max(transform.growth(r), least)


def _invert(
    transform: RuinTimeTransform, u: float, t: float, density: bool, allowance: Allowance
) -> tuple[float, float]:
    if allowance.spent:
        raise Refusal("it would take too long on so large a grid")
    r, shift = _tilt(transform, u, t, density)
    one_value = len(transform.gammas) / 10 + sum(0.5 + start.size**2 / 30 for start, _ in transform.chains)

    def scaled(terms: int, split: int) -> tuple[float, float]:
        nodes, weights = euler_rule(t, terms, split)
        allowance.spend(microseconds=1500 + 30 * one_value * nodes.size + (u > 0) * nodes.size**2 / 20)
        delta = nodes + shift
        phi, noise = transform.phi(u, delta, transform.rho(delta, r), r, terms, split)
        weights = weights if density else weights / delta  # (4)
        return float((phi @ weights).real), float(np.linalg.norm(noise * weights))

    # Claims of nearly one size leave ripples of period mean/c, which last for some `order` claims. Two rules that
    # both stopped short of that frequency would agree on a wrong value.
    periods = transform.c * t * transform.law.mgf_limit
    loaded = max(1.0, transform.c / (transform.lam * transform.law.mean))
    ripples = min(4 * transform.order * loaded, periods if len(transform.gammas) == 1 else math.inf)
    terms = 20 + (math.ceil(ripples) if transform.order > 2 else 0)
    ceiling = transform.lam * (1 + r * float(transform.h(np.array([-r]))[0])) if density else 1.0
    aliasing = 3 * math.exp(-DAMPING) * ceiling
    value, error = math.nan, math.nan
    while terms <= MOST_TERMS:
        (coarse, _), (value, noise) = scaled(terms, 3), scaled(terms * 3 // 2, 4)
        error = 2 * abs(value - coarse) + 8 * noise + aliasing
        if not abs(value - coarse) > 50 * noise + aliasing + 1e-11 * abs(value):
            break
        terms *= 2
    bound = math.exp(shift * t - r * u)
    if bound * ceiling < TINY:
        return 0.0, TINY
    error += abs(value) * 8 * EPS * (1 + r * u + abs(shift) * t)
    if not error <= WORST_ERROR * value:
        raise Refusal("the numerical inversion of its Laplace transform does not converge")
    return value * bound, error * bound + TINY


def _evaluate(model: RiskModel, query: Query, digits: int | None) -> Values:
    transform, allowance = RuinTimeTransform(model), Allowance(SECONDS)
    density = query.quantity == "ruin_time_density"
    return point_by_point(lambda u, t, y: _invert(transform, u, t, density, allowance), query)


METHODS = (
    Method(
        name="garcia_transform",
        source="Garcia, transforms (9) and (10), inverted by Fourier series with Euler summation",
        domain="gamma or phase-type claims or mixtures of them, no real interest, finite t",
        accuracy="relative error about 1e-9, estimated from two rules",
        quantities=("ruin_probability", "ruin_time_density"),
        horizon="finite",
        features=FORCES,
        declines=all_of(closed_transform, no_real_interest),
        evaluate=_evaluate,
        rank=50,
        best_error=1e-9,
    ),
)
