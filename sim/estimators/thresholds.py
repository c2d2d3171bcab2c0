"""How high the thresholds of a large book may be, and the bias that they leave.

Let δ be the excess of the fourth cumulant over the variance: a squared length. By Dynkin's formula the bias is the
mean of δσ²/24 × the value's fourth derivative in the surplus, added up along a path. Two parts of that matter:

- Far from a level the value is nearly that of a Brownian motion, and Edgeworth's series gives a relative bias of about
  δ / d² × z⁶ / 24 at the distance d, where ψ = exp(-z² / 2). Below the spread of the loss, that spread stands for d.
- Near a level the value bends on the scale of the claims, which adds δ / d² times the share of the variance that lies
  in claims above d. ψ feels less of that than the deficit does.

These are estimates and no proof. benchmarks/large_book_bias.py sets them against `exact`.
"""

import math
from dataclasses import dataclass

import numpy as np

from ruinlab.model import Array, RiskModel
from ruinlab.sim.engine.attrition import TRUE_CLAIMS, Thresholds

# A level is at least this many thresholds away.
_CLEARANCE = 6
# Candidates to a doubling, and how many doublings.
_STEPS, _DOUBLINGS = 4, 32
# A rung must leave at most this share of the events of the rung below.
_WORTHWHILE = 0.4


@dataclass(frozen=True)
class Tolerance:
    """The relative bias may be `smooth` × `steepness(ψ)` far from a level, and `near` close to it."""

    smooth: float
    near: float


def steepness(model: RiskModel, psi: Array) -> Array:
    square = -2 * np.log(psi)
    return 0.5 + (square**2 / 12 if model.check_every else square**3 / 24)


class Book:
    """The candidate thresholds of a net model with Poisson arrivals, for ascending horizons `t`."""

    def __init__(self, model: RiskModel, t: Array) -> None:
        law, rate = model.claims, model.claim_rate
        least = float(law.upper_quantile(_WORTHWHILE * law.tail(0.0))) or law.mean
        self.model, self.sizes = model, least * 2 ** (np.arange(_STEPS * _DOUBLINGS) / _STEPS)
        self.candidates = Thresholds.of(law, self.sizes)
        self.variance = np.maximum(rate * self.candidates.second + model.volatility**2, 1e-300)
        self.defect = rate * self.candidates.excess / self.variance
        # An infinite mean pulls at the surplus by rare claims, and not as a drift.
        outgo = rate * (law.mean if math.isfinite(law.mean) else self.candidates.rungs["outgo"])
        self.drift = model.premium - outgo
        self.time = min(float(t[t > 0].min(initial=math.inf)), 0.5 / max(abs(model.real_force), 1e-300))
        with np.errstate(all="ignore"):
            pull = abs(self.drift) + 2 * model.claim_rate_cv * outgo
            self.spread = np.minimum(np.sqrt(self.variance * self.time), self.variance / pull)
        if model.check_every:
            self.spread = np.sqrt(self.variance * min(model.check_every, 0.5 / max(abs(model.real_force), 1e-300)))

    def smooth_error(self, distance: Array | float) -> Array:
        """δ / d², by candidate along the last axis. A drift towards ruin sharpens the value, and adds to it."""
        if self.model.check_every:
            return self.defect / self.spread**2
        scale = np.maximum(distance, self.spread)
        return self.defect / scale * (1 / scale + np.maximum(-self.drift, 0) / self.variance)

    def near_error(self, distance: Array, *, deficits: bool) -> Array:
        whole = self.model.claims.moment(2)
        with np.errstate(all="ignore"):
            share = 1 - np.interp(distance, self.sizes, self.candidates.second) / whole
        felt = 1.0 if deficits else np.sqrt(np.minimum(distance / self.spread, 1))
        return self.defect / distance**2 * share * felt

    def small_enough(self, scale: Array | float) -> Array:
        """Edgeworth's series needs a threshold well below the scale on which the value changes."""
        return np.maximum(self.spread, 0 if self.model.check_every else scale) >= self.sizes * _CLEARANCE / 2

    def rungs(self, tolerance: Tolerance, u: float, *, deficits: bool, floor: float, largest: float) -> Array:
        """For levels from `u` up. The true claims serve below a surplus of `floor`, and no threshold tops `largest`."""
        events, usable = self.candidates.events, self.sizes <= largest
        if self.model.check_every:
            fit = np.logical_and.accumulate(self.smooth_error(0) <= tolerance.smooth) & self.small_enough(0) & usable
            fit &= events <= _WORTHWHILE
            return self.candidates.rungs[fit][-1:] if fit.any() else TRUE_CLAIMS
        distance = np.maximum(_CLEARANCE * self.sizes * 2 ** (np.arange(80)[:, None] / _STEPS), floor)
        fit = self.smooth_error(np.maximum(distance, u)) <= tolerance.smooth
        fit &= self.near_error(distance, deficits=deficits) <= tolerance.near
        rungs = self.candidates.rungs.copy()
        rungs["reach"] = np.maximum.accumulate(np.where(fit, distance, math.inf).min(axis=0))
        kept: list[int] = []
        latest, reach = 1.0, 0.0
        for k in np.flatnonzero(usable & np.isfinite(rungs["reach"])).tolist():
            if events[k] <= _WORTHWHILE * latest and latest * self.model.claim_rate * min(self.time, 1) > 0.1:
                # Of two rungs with one reach, the lower would never be used.
                kept, latest, reach = (
                    [*kept[: len(kept) - (rungs["reach"][k] == reach)], k],
                    events[k],
                    rungs["reach"][k],
                )
        return np.concatenate([TRUE_CLAIMS, rungs[kept]])
