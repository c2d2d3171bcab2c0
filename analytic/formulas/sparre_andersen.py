"""Exponential claims of rate α and any waits W: ψ(u) = (1 - R/α) exp(-Ru), where α E[exp(-cRW)] = α - R.

For the time of ruin T, E[exp(-qT)] = η exp(-α (1 - η) u), where η = E[exp(-(q + cα (1 - η)) W)] and |η| < 1. A finite t
comes from inverting this.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from ruinlab.analytic.conditions import all_of, exponential_claims, gamma_parameters, no_real_interest, renewal_arrivals
from ruinlab.analytic.formulas.memoryless import with_deficit
from ruinlab.analytic.method import OF_TIME_AND_DEFICIT, Method, Values
from ruinlab.analytic.numerics.allowance import Allowance
from ruinlab.analytic.numerics.doubles import EPS, TRANSFORM_ERROR
from ruinlab.analytic.numerics.progress import each_point
from ruinlab.analytic.numerics.quadrature import DAMPING, euler_rule
from ruinlab.model import Array, Law, Query, Refusal, RiskModel
from ruinlab.model.features import FORCES
from ruinlab.model.grid import AT_AN_INSTANT
from ruinlab.model.laws.base import gauss_cells

SECONDS, MOST_TERMS, WORST_ERROR = 5.0, 2000, 1e-4
Transform = Callable[[Array], Array]


def _root(model: RiskModel, alpha: float, target: float) -> float:
    """Where αc (1 - E[exp(-cRW)]) / (cR), which falls in R, meets the target."""
    from scipy.optimize import brentq  # slow to import

    def excess(r: float) -> float:
        # The cap keeps it finite at 0, where the mean wait may not be.
        return min(alpha * model.premium * float(model.wait_law.tail_transform(-model.premium * r)) - target, 1)

    if excess(0) <= 0 or excess(alpha) >= 0:
        return 0.0 if excess(0) <= 0 else alpha
    return float(brentq(excess, 0, alpha, xtol=1e-30 * alpha, rtol=4 * EPS, maxiter=2000))


def _ultimate(model: RiskModel, alpha: float, u: Array) -> tuple[Array, Array]:
    roots = (_root(model, alpha, 1 + sign * TRANSFORM_ERROR) for sign in (1, -1))
    most, least = ((1 - R / alpha) * np.exp(-R * u) for R in roots)
    return (most + least) / 2, (most - least) / 2 + 4 * EPS * most


def _wait_transform(waits: Law, t: float, terms: int, allowance: Allowance) -> Transform:
    """E[exp(-sW)] for complex s. With no closed form, waits are cut at 2t, which changes nothing up to t."""
    with suppress(Refusal):
        waits.laplace(np.array([1j + 1]))
        return waits.laplace
    end = min(2 * t, float(waits.upper_quantile(1e-18)))
    mesh = waits.mesh[(waits.mesh > 1e-16 * end) & (waits.mesh < end)]
    w, weights = gauss_cells(np.union1d(mesh, np.linspace(0, end, 2 + math.ceil(terms * end / t / 2))), 10)
    w, areas = w.ravel(), (weights * waits.tail(w)).ravel()

    def transform(s: Array) -> Array:
        allowance.spend(microseconds=s.size * w.size / 25)
        return 1 - s * np.concatenate([np.exp(-np.outer(part, w)) @ areas for part in np.array_split(s, 8)])

    return transform


def _first_ruin(transform: Transform, q: Array, rate: float) -> tuple[Array, Array]:
    """η for each q by the secant method, or NaN where it is not found, and the error that rounding leaves in it."""
    before = np.zeros_like(q)
    eta = transform(q + rate)
    missed, slope, moving = eta.copy(), -np.ones_like(q), np.arange(q.size)
    for _ in range(60):
        moving = moving[np.abs(eta - before)[moving] * np.abs(slope[moving]) > 1e-13]
        if not moving.size:
            break
        now = eta[moving]
        miss = transform(q[moving] + rate * (1 - now)) - now
        # A step that is near the rounding says nothing of the slope.
        step = now - before[moving]
        slope[moving] = np.where(np.abs(step) > 1e-10, (miss - missed[moving]) / step, slope[moving])
        secant = now - miss / slope[moving]
        before[moving], missed[moving], eta[moving] = now, miss, np.where(np.abs(secant) < 1, secant, now + miss)
    eta[moving] = math.nan
    return eta, 32 * EPS / np.abs(slope)


def _by_finite_t(model: RiskModel, alpha: float, u: Array, t: float, density: bool, allowance: Allowance) -> Array:
    """ψ or ∂ψ/∂t, and its error. Each u is inverted near its saddle point, so that rare ruin keeps its digits."""
    waits, rate = model.wait_law, model.premium * alpha
    # Waits of nearly one length leave ripples, whose frequency both rules must reach.
    terms = 40 + math.ceil(6 * min(t * model.claim_rate, 5 / _least_squared_cv(waits)))
    if terms > MOST_TERMS or allowance.spent:
        return np.full((2, u.size), math.nan)
    shifts = np.geomspace(0.5, 3000, 40) / t
    eta = _first_ruin(_wait_transform(waits, t, terms, allowance), shifts, rate)[0]
    log_bounds = np.nan_to_num(np.log(np.maximum(eta, 1e-3)) + shifts * t - np.outer(alpha * u, 1 - eta), nan=math.inf)
    # Any bound within a few nats of the least will do, and a coarse choice lets many u share their roots.
    chosen = np.argmax(log_bounds < log_bounds.min(axis=1, keepdims=True) + 3, axis=1)
    found = np.full((2, u.size), math.nan)
    for k in np.unique(chosen):
        z, log_bound = alpha * u[chosen == k, None], log_bounds[chosen == k, k, None]

        def inverted(terms: int, split: int, k: int = k, z: Array = z, log_bound: Array = log_bound) -> Array:
            nodes, weights = euler_rule(t, terms, split)
            eta, noise = _first_ruin(_wait_transform(waits, t, terms, allowance), q := nodes + shifts[k], rate)
            parts = np.exp(shifts[k] * t - z * (1 - eta) - log_bound) * (weights if density else weights / q)
            return np.array([(parts @ eta).real, np.linalg.norm(parts * noise * (1 + z * np.abs(eta)), axis=1)])

        (coarse, _), (value, noise) = inverted(terms, 3), inverted(2 * terms, 4)
        aliasing = 3 * math.exp(-DAMPING) * (1 / t + shifts[k] + model.claim_rate if density else 1)
        error = 3 * np.abs(value - coarse) + 4 * noise + aliasing + waits.own_error * np.abs(value)
        found[:, chosen == k] = np.where(error <= WORST_ERROR * value, [value, error], math.nan) * np.exp(log_bound.T)
    return found


def _least_squared_cv(waits: Law) -> float:
    """Of any part of the law."""
    return min(max(part.moment(2) / part.mean**2 - 1, 1e-6) for _, part in waits.parts)


def _evaluate(model: RiskModel, query: Query, digits: int | None) -> Values:
    _, alpha = gamma_parameters(model)
    value, error = np.full((2, query.u.size, query.t.size), math.nan)
    allowance, density = Allowance(SECONDS), query.quantity in AT_AN_INSTANT
    for (j,) in each_point(query.t.shape):
        if math.isinf(t := float(query.t[j])):
            value[:, j], error[:, j] = _ultimate(model, alpha, query.u)
        elif not _smooth_waits(model, replace(query, t=query.t[j : j + 1])):
            value[:, j], error[:, j] = _by_finite_t(model, alpha, query.u, t, density, allowance)
    return with_deficit(query, alpha, value, error, "at a finite t its transform cannot be inverted well enough here")


def _smooth_waits(model: RiskModel, query: Query) -> str | None:
    waits = model.wait_law
    if np.isinf(query.t[-1]) or (waits.has_density and not waits.kinks[waits.kinks > 0].size):
        return None
    return "at a finite t it needs waits with a smooth density"


METHODS = (
    Method(
        name="sparre_andersen",
        source="Sparre Andersen's formula, and the transform of the time of ruin",
        domain="renewal arrivals with any waits, exponential claims, no real interest; at a finite t, waits with "
        "a smooth density",
        accuracy="about 1e-12 relative at t = inf, and 1e-9 at a finite t, estimated from two rules",
        quantities=OF_TIME_AND_DEFICIT,
        horizon="both",
        features=FORCES | {"waits"},
        declines=all_of(renewal_arrivals, exponential_claims, no_real_interest, _smooth_waits),
        evaluate=_evaluate,
        rank=13,
    ),
)
