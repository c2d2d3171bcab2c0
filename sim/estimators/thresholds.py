"""How high the thresholds of a large book may be, and the bias that they leave.

Let δ be the excess of the fourth cumulant over the variance: a squared length. By Dynkin's formula the bias is the
mean of δσ²/24 × the value's fourth derivative in the surplus, added up along a path. Two parts of that matter:

- Far from a level the value is nearly that of a Brownian motion. If ψ = exp(-z² / 2) falls at the rate θ with the
  distance d, the relative bias is about δ θ² z² / 24, and θd is z² for a short horizon and z² / 2 for a long one.
  Below the spread of the loss, that spread stands for d.
- Near a level the value bends on the scale of the claims, which adds δ / d² times the share of the variance that lies
  in claims above d. ψ feels less of that than the deficit does.

These are estimates and no proof. benchmarks/large_book_bias.py sets them against `exact`.
"""

import math
from dataclasses import dataclass

import numpy as np

from ruinlab.model import Array, RiskModel
from ruinlab.sim.engine.attrition import TRUE_CLAIMS, Candidates
from ruinlab.sim.engine.horizon import annuity

# A level is at least this many thresholds away.
_CLEARANCE = 6
# Candidates to a doubling, and how many doublings.
_STEPS, _DOUBLINGS = 4, 32
# A threshold must leave at most this share of the events of the threshold below.
_WORTHWHILE = 0.55


@dataclass(frozen=True)
class Tolerance:
    """The relative bias may be `smooth` × `steepness(ψ)` far from a level, and `near` close to it."""

    smooth: float
    near: float


def steepness(model: RiskModel, u: Array, t: Array, psi: Array) -> Array:
    """The relative bias for δ / d² = 1, with a margin of a half. The arrays broadcast."""
    square = -2 * np.log(psi)
    if model.check_every:
        return 0.5 + square**2 / 16
    drift = model.premium - model.claim_rate * model.claims.mean
    with np.errstate(all="ignore"):
        short = np.fmax(u / (u + drift * annuity(model.real_force, t)), 0.5) if drift > 0 else np.ones(1)
    # For a short horizon ψ is a normal tail, which lies below exp(-z² / 2).
    square = np.maximum(square - (2 * short - 1) * np.log1p(square), 0)
    return 0.5 + short**2 * square**3 / 16


class Book:
    """The candidate thresholds of a net model with Poisson arrivals, for ascending horizons `t`.

    Errors go by candidate along their last axis. `spread` is the least distance over which ψ changes much.
    """

    def __init__(self, model: RiskModel, t: Array) -> None:
        law, rate = model.claims, model.claim_rate
        least = float(law.upper_quantile(_WORTHWHILE * law.tail(0.0))) or law.mean
        self.model, self.sizes = model, least * 2 ** (np.arange(_STEPS * _DOUBLINGS) / _STEPS)
        self.candidates = Candidates.of(law, self.sizes)
        self.excess = rate * self.candidates.excess
        # An infinite mean pulls at the surplus by rare claims, and not as a drift.
        outgo = rate * (law.mean if math.isfinite(law.mean) else law.upper_quantile(1 / max(rate, 2)) / rate)
        self.drift = float(model.premium - outgo)
        first = model.check_every or float(t[t > 0].min(initial=math.inf))
        self.time = min(first, 0.5 / max(abs(model.real_force), 1e-300))
        variance, pull = self.variance(self.sizes), abs(self.drift) + 2 * model.claim_rate_cv * outgo
        with np.errstate(all="ignore"):
            spread = np.minimum(np.sqrt(variance * self.time), math.inf if model.check_every else variance / pull)
        self.spread = float(spread[spread >= self.sizes].max(initial=self.sizes[0]))

    def variance(self, scale: Array | float) -> Array:
        """A year's, from the Brownian term and the claims that are small on this scale."""
        second = np.interp(np.divide(scale, 2), self.sizes, self.candidates.second)
        return np.maximum(self.model.claim_rate * second + self.model.volatility**2, 1e-300)

    def smooth_error(self, distance: Array | float) -> Array:
        """δ / d². A drift towards ruin sharpens the value, and adds to it."""
        if self.model.check_every:
            return self.excess / (self.variance(self.spread) * self.spread**2) + 0 * np.asarray(distance)
        scale = np.maximum(distance, self.spread)
        variance = self.variance(scale)
        return self.excess / (variance * scale) * (1 / scale + max(-self.drift, 0) / variance)

    def near_error(self, distance: Array, *, deficits: bool) -> Array:
        share = 1 - np.interp(distance, self.sizes, self.candidates.second) / self.model.claims.moment(2)
        felt = 1.0 if deficits else np.sqrt(np.minimum(distance / self.spread, 1))
        return self.excess / (self.variance(2 * distance) * distance**2) * share * felt

    def small_enough(self, scale: Array | float) -> Array:
        """Edgeworth's series needs a threshold well below the scale on which the value changes."""
        return np.maximum(self.spread, 0 if self.model.check_every else scale) >= self.sizes * _CLEARANCE / 2

    def thresholds(self, tolerance: Tolerance, u: float, *, deficits: bool, floor: float, largest: float) -> Array:
        """For levels from `u` up. The true claims serve below a surplus of `floor`, and no threshold tops `largest`."""
        events, usable = self.candidates.events, self.sizes <= largest
        if self.model.check_every:
            fit = np.logical_and.accumulate(self.smooth_error(0) <= tolerance.smooth) & self.small_enough(0) & usable
            fit &= events <= _WORTHWHILE
            return self.candidates.thresholds[fit][-1:] if fit.any() else TRUE_CLAIMS
        distance = np.maximum(_CLEARANCE * self.sizes * 2 ** (np.arange(80)[:, None] / _STEPS), floor)
        fit = self.smooth_error(np.maximum(distance, u)) <= tolerance.smooth
        fit &= self.near_error(distance, deficits=deficits) <= tolerance.near
        thresholds = self.candidates.thresholds.copy()
        thresholds["reach"] = np.maximum.accumulate(np.where(fit, distance, math.inf).min(axis=0))
        kept: list[int] = []
        latest, reach = 1.0, 0.0
        for k in np.flatnonzero(usable & np.isfinite(thresholds["reach"])).tolist():
            if events[k] <= _WORTHWHILE * latest and latest * self.model.claim_rate * min(self.time, 1) > 0.1:
                # Of two thresholds with one reach, the lower would never be used.
                kept, latest, reach = (
                    [*kept[: len(kept) - (thresholds["reach"][k] == reach)], k],
                    events[k],
                    thresholds["reach"][k],
                )
        return np.concatenate([TRUE_CLAIMS, thresholds[kept]])
