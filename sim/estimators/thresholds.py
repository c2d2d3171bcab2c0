"""How high the thresholds of a large book may be, and the bias that they leave.

Let δ be the excess of the fourth cumulant over the variance: a squared length. By Dynkin's formula the bias is the
mean of δσ²/24 × the value's fourth derivative in the surplus, added up along a path. Two parts of that matter:

- Far from a level the value is nearly that of a Brownian motion. If ψ = exp(-z² / 2) falls at the rate θ with the
  distance d, the relative bias is about δ θ² z² / 24, and θd is z² for a short horizon and z² / 2 for a long one.
  Below the spread of the loss, that spread stands for d.
- Near a level the value bends on the scale of the claims, which adds δ / d² times the share of the variance that lies
  in claims above d. ψ feels less of that than the deficit does.

The next term of the same series adds θ / 5 times the shortfall of the fifth cumulant to the excess of the fourth.

Under a plan one set of thresholds serves throughout, so the least favourable period counts. A distance is first cut by
what payments, a rising floor and loss-making years will take from it.

These are estimates and no proof. benchmarks/large_book_bias.py sets them against `exact`.
"""

import math
from dataclasses import dataclass
from functools import reduce

import numpy as np

from ruinlab.model import Array, RiskModel, calendar
from ruinlab.model.timeline import Period
from ruinlab.sim.engine.attrition import TRUE_CLAIMS, Candidates, least_retention
from ruinlab.sim.engine.horizon import annuity
from ruinlab.sim.engine.stretches import Stretches, claim_rate, expected_claims

# A level is at least this many extra claims away, and so at least two thresholds.
_CLEARANCE = 6
# θd near a level, where the value follows the claims' tail.
_SLOPE_NEAR = 10
# Candidates to a doubling, and how many doublings.
_STEPS, _DOUBLINGS = 4, 32
# A threshold must leave at most these shares of the true claims' events, and of those of the threshold below.
_WORTHWHILE, _WORTH_A_CHANGE = 0.55, 0.8


@dataclass(frozen=True)
class Tolerance:
    """The relative bias may be `smooth` × `steepness(ψ)` far from a level, and `near` close to it.

    That holds while θd is at most `slope`. The default serves down to a ψ of about 1e-5.
    """

    smooth: float
    near: float
    slope: float = 20.0


def steepness(model: RiskModel, u: Array, t: Array, psi: Array) -> Array:
    """The relative bias for δ / d² = 1, with a margin of a half. The arrays broadcast."""
    square = -2 * np.log(psi)
    if model.check_every:
        return 0.5 + square**2 / 16
    stretches, short = Stretches(model), np.ones(1)
    period = stretches.periods[0]
    if math.isinf(period.end) and not period.force_sd and (drift := period.income - expected_claims(period)) > 0:
        above = np.maximum(u - stretches.opening_drop, 0)
        with np.errstate(all="ignore"):
            short = np.fmax(above / (above + drift * annuity(period.force, t)), 0.5)
    # For a short horizon ψ is a normal tail, which lies below exp(-z² / 2).
    square = np.maximum(square - (2 * short - 1) * np.log1p(square), 0)
    return 0.5 + short**2 * square**3 / 16


def slope_for(steep: Array) -> Array:
    """The most that θd can be, for this `steepness`."""
    return np.cbrt(16 * steep)


def periods_before(model: RiskModel, t: Array) -> list[Period]:
    """The stretches that begin before the last of the horizons. At t = inf, those that recur come at least once."""
    stretches = Stretches(model)
    last = t[np.isfinite(t)].max(initial=stretches.periods[-1].start if np.isinf(t).any() else 0.0)
    return [period for period in stretches.through(float(last)) if period.start < t[-1] or not period.start]


def busiest(model: RiskModel) -> Period:
    """The period with the most claims a year. Candidates are laid out for it, and their events counted in it."""
    return max(Stretches(model).periods, key=claim_rate)


def _outgo(period: Period) -> float:
    """An infinite mean pulls at the surplus by rare claims, and not as a drift."""
    rate, mean = claim_rate(period), expected_claims(period)
    return mean if math.isfinite(mean) else float(period.pooled.claims.upper_quantile(1 / max(rate, 2)))


class _Claims:
    """The candidates for the one law of these `periods`. Each term is for one claim, in the least favourable period."""

    def __init__(self, periods: list[Period], sizes: Array) -> None:
        law = periods[0].pooled.claims
        self.sizes, self.candidates, self.second = sizes, Candidates.of(law, sizes), law.moment(2)
        self.excess, self.shortfall = self.candidates.excess, self.candidates.shortfall
        if len(periods[0].lines) > 1 or periods[0].lines[0].yearly_layers:
            # The engine may replace the claims of each line apart, or of all together.
            excess, shortfall = np.max([_errors_by_line(period, sizes) for period in _distinct(periods)], axis=0)
            self.excess, self.shortfall = np.maximum(self.excess, excess), np.maximum(self.shortfall, shortfall)
        self.least_rate = min(map(claim_rate, periods))
        self.noise = min(period.volatility**2 / claim_rate(period) for period in periods)
        self.sinking = max(0, *((_outgo(period) - period.income) / claim_rate(period) for period in periods))
        self.pull = max(_pull(period) / claim_rate(period) for period in periods)

    def second_below(self, size: Array | float) -> Array:
        return np.interp(size, self.sizes, self.candidates.second)

    def variance(self, scale: Array | float) -> Array:
        """From the Brownian term and the claims that are small on this scale."""
        return np.maximum(self.second_below(np.divide(scale, 2)) + self.noise, 1e-300)

    def _excess_at(self, theta: Array) -> Array:
        """Of the fourth cumulant, with the fifth and roughly the sixth, for a value that falls at the rate θ."""
        return self.excess + self.shortfall * theta / 5 * (1 + theta * self.candidates.thresholds["jump"] / 2)

    def smooth_error(self, scale: Array, slope: Array | float, *, drifting: bool) -> Array:
        variance = self.variance(scale)
        bend = (1 / scale + drifting * self.sinking / variance) / scale
        return self._excess_at(slope * np.sqrt(bend)) / variance * bend

    def near_error(self, distance: Array) -> Array:
        share = 1 - self.second_below(distance) / self.second
        # The square of a far distance would overflow.
        return self._excess_at(_SLOPE_NEAR / distance) / self.variance(2 * distance) / distance / distance * share


def _distinct(periods: list[Period]) -> list[Period]:
    return list({id(period.lines): period for period in periods}.values())


def _errors_by_line(period: Period, sizes: Array) -> Array:
    """The excess and the shortfall for one claim of the period, if each line's are replaced apart."""
    errors = np.zeros((2, sizes.size))
    for line in period.lines:
        if line.claim_rate and (most := least_retention(line)):
            own = Candidates.of(line.claims, sizes, most)
            errors += line.claim_rate / claim_rate(period) * np.array([own.excess, own.shortfall])
    return errors


def _pull(period: Period) -> float:
    """The size of the drift in a year whose claim rate and return are two standard deviations out."""
    outgo = _outgo(period)
    return abs(period.income - outgo) + 2 * (period.pooled.claim_rate_cv * outgo + period.force_sd * period.floor)


class Book:
    """The candidate thresholds of a net model with Poisson arrivals, for ascending horizons `t`.

    Errors go by candidate along their last axis. `spread` is the least distance over which ψ changes much. Claims have
    come for a `time` when ruin is first looked at, and `drift` and `variance` are a year's, on average over that time.
    `spread_by_then` is about the standard deviation of their sum.
    `law`, `claim_rate` and `candidates` are those of the `busiest` period. `jumps` are the extra claims in any period.
    """

    def __init__(self, model: RiskModel, t: Array) -> None:
        line, periods = busiest(model).pooled, periods_before(model, t)
        self.model, self.law, self.claim_rate = model, line.claims, line.claim_rate
        least = float(self.law.upper_quantile(_WORTHWHILE * self.law.tail(0.0))) or self.law.mean
        self.sizes = least * 2 ** (np.arange(_STEPS * _DOUBLINGS) / _STEPS)
        active = [period for period in periods if claim_rate(period)] or [busiest(model)]
        by_law: dict[int, list[Period]] = {}
        for period in active:
            by_law.setdefault(id(period.pooled.claims), []).append(period)
        self._claims = {key: _Claims(alike, self.sizes) for key, alike in by_law.items()}
        known = self._claims.get(id(self.law))
        self.candidates = known.candidates if known else Candidates.of(self.law, self.sizes)
        self.jumps = np.max([claims.candidates.thresholds["jump"] for claims in self._claims.values()], axis=0)

        begin = active[0].start
        self.time = _time_to_first_look(model, periods, t, begin)
        if math.isinf(self.time):
            self._early = [(active[-1], 1.0)]
        else:
            end = begin + self.time
            self._early = [(p, (min(p.end, end) - p.start) / self.time) for p in active if p.start < end]
        self.drift = sum(share * (period.income - _outgo(period)) for period, share in self._early)
        self._deepest, self._fall = _expected_losses(periods, float(t[-1]))
        self.opening_drop = Stretches(model).opening_drop
        # Poor returns wear the surplus down too.
        self._left = math.exp(-2 * model.interest_sd * math.sqrt(t[-1])) if model.interest_sd else 1.0

        with np.errstate(all="ignore"):
            spread = np.sqrt(self.variance(self.sizes) * self.time)
            self.spread_by_then = float(spread[spread >= self.sizes].max(initial=0.0))
            for claims in self._claims.values():
                variance, checked = claims.variance(self.sizes), model.check_every
                own = np.sqrt(variance * claims.least_rate * checked) if checked else variance / claims.pull
                spread = np.minimum(spread, own)
        self.spread = float(spread[spread >= self.sizes].max(initial=self.sizes[0]))

    def variance(self, scale: Array | float) -> Array:
        """From the Brownian term and the claims that are small on this scale."""
        total = np.zeros(np.shape(scale))
        for period, share in self._early:
            second = self._claims[id(period.pooled.claims)].second_below(np.divide(scale, 2))
            total += share * (claim_rate(period) * second + period.volatility**2)
        return np.maximum(total, 1e-300)

    def nearest(self, u: Array | float) -> Array:
        """How near to ruin a path from u can be expected to come. Paths that fall that far are spread out by then."""
        start = np.maximum(u - self.opening_drop, 0)
        return np.maximum(start - self._deepest, np.minimum(start, self.spread_by_then)) * self._left

    def smooth_error(self, distance: Array | float, slope: Array | float) -> Array:
        """δ / d². A drift towards ruin sharpens the value, and adds to it. Under checks the distance plays no part."""
        drifting = not self.model.check_every
        scale = np.maximum(np.multiply(distance, drifting), self.spread)
        errors = (claims.smooth_error(scale, slope, drifting=drifting) for claims in self._claims.values())
        return reduce(np.maximum, errors)

    def near_error(self, distance: Array, *, deficits: bool) -> Array:
        felt = 1.0 if deficits else np.sqrt(np.minimum(distance / self.spread, 1))
        return felt * reduce(np.maximum, (claims.near_error(distance) for claims in self._claims.values()))

    def small_enough(self, scale: Array | float) -> Array:
        """Edgeworth's series needs extra claims well below the scale on which the value changes."""
        return np.maximum(self.spread, 0 if self.model.check_every else scale) >= self.jumps * _CLEARANCE / 2

    def thresholds(self, tolerance: Tolerance, u: float, *, deficits: bool, floor: float, largest: float) -> Array:
        """For levels from `u` up. The true claims serve below a surplus of `floor`, and no threshold tops `largest`."""
        events, usable = self.candidates.events, self.sizes <= largest
        if self.model.check_every:
            fit = np.logical_and.accumulate(self.smooth_error(0, tolerance.slope) <= tolerance.smooth)
            fit &= self.small_enough(0) & usable & (events <= _WORTHWHILE)
            return self.candidates.thresholds[fit][-1:] if fit.any() else TRUE_CLAIMS
        distance = np.maximum(_CLEARANCE * self.jumps * 2 ** (np.arange(80)[:, None] / _STEPS), floor)
        clear = np.maximum((distance - self._fall) * self._left, self.nearest(u))
        # A fall may take a path to any distance, but by then the losses are spread out, as they are at a check.
        scale = np.maximum(distance - self._fall, np.minimum(distance, self.spread_by_then))
        fit = (self.smooth_error(clear, tolerance.slope) <= tolerance.smooth) & self.small_enough(scale)
        fit &= self.near_error(distance, deficits=deficits) <= tolerance.near
        thresholds = self.candidates.thresholds.copy()
        thresholds["reach"] = np.maximum.accumulate(np.where(fit, distance, math.inf).min(axis=0))
        kept: list[int] = []
        latest, reach = 1.0, 0.0
        for k in np.flatnonzero(usable & np.isfinite(thresholds["reach"])).tolist():
            if (
                events[k] <= min(_WORTHWHILE, _WORTH_A_CHANGE * latest)
                and latest * self.claim_rate * min(self.time, 1) > 0.1
            ):
                # Of two thresholds with one reach, the lower would never be used.
                kept, latest, reach = (
                    [*kept[: len(kept) - (thresholds["reach"][k] == reach)], k],
                    events[k],
                    thresholds["reach"][k],
                )
        return np.concatenate([TRUE_CLAIMS, thresholds[kept]])


def _time_to_first_look(model: RiskModel, periods: list[Period], t: Array, begin: float) -> float:
    """From `begin` to the first check, or else horizon or drop. Interest forgets the start, and so limits the time."""
    if model.check_every:
        first = (float(model.checks_by(begin)) + 1) * model.check_every
    else:
        dates = np.append(t, [period.end for period in periods if period.drop > 0 or period.income < 0])
        first = float(dates[dates > begin].min(initial=math.inf))
    return min(first - begin, 0.5 / max(1e-300, *(abs(period.force) + 2 * period.force_sd for period in periods)))


def _expected_losses(periods: list[Period], horizon: float) -> tuple[float, float]:
    """The most that a plan's mean path loses from its start, and from any date, under poor returns on the floor.

    Under constant terms a drift towards ruin is allowed for by `smooth_error` alone.
    """
    loss, lowest, deepest, fall, discount = 0.0, 0.0, 0.0, 0.0, 1.0
    for period in periods if len(periods) > 1 or periods[0].drop or periods[0].force_sd else ():
        if math.isinf(span := min(period.end, horizon) - period.start):
            break
        sinking = _outgo(period) - period.income + 2 * period.force_sd * period.floor
        change = sinking * discount * float(annuity(period.force, np.array(min(span, 50 / abs(period.force or 1e-9)))))
        discount = min(max(discount * math.exp(min(-period.force * span, 50)), 1e-100), 1e100)
        for step in (change, period.drop * discount * bool(calendar.reached(period.end, horizon))):
            loss += step
            lowest = min(lowest, loss)
            deepest, fall = max(deepest, loss), max(fall, (loss - lowest) / min(discount, 1))
    return deepest, fall
