"""The least amount for a target that is too rare to count: where estimates of ψ, and their limits, cross it.

A short pilot finds the place. Fresh paths then estimate ψ on a narrow grid around it. The interval holds the amounts
whose interval for ψ holds the target, so it covers the true amount as often as that one covers the true ψ.
"""

import math
import time
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import special

from ruinlab.model import Array, Grid, Refusal, Settings
from ruinlab.model.ties import just_above
from ruinlab.sim import Estimate, LongRun, estimate, interval
from ruinlab.sim.engine.stretches import Stretches, claim_rate
from ruinlab.sim.estimators.attritional import objection
from ruinlab.studies.capital.found import STRICT_LEVEL, Found
from ruinlab.studies.capital.point import Point
from ruinlab.studies.capital.premium import LEAST_LOADING, too_thin
from ruinlab.studies.losses import is_large
from ruinlab.studies.sampling import Sampling
from ruinlab.studies.terms import terms_by

DEFAULT_PATHS, _FEWEST_PATHS = 100_000, 10_000
# The relative standard error of ψ that is aimed at by default.
_PRECISE = 0.005
_PILOT_PATHS, _PILOT, _FINAL = 4000, 2, 3
# Near the target, a trial takes no more paths than give this relative error, and at least so many.
_STEERS, _FEWEST_IN_A_TRIAL = 0.016, 500
# It takes more than the first did, up to this share of an estimate's, to come down to this relative error.
_PILOT_SHARE, _TOO_NOISY = 0.2, 0.1
# The most that log ψ may fall over three premiums, for a parabola to stand for it.
_STEEPEST = 3.0
_MOST_TRIALS, _MOST_GRIDS, _LEVELS = 60, 6, 65
_LARGEST, _MANY_CLAIMS = 1e100, 2000


class OnlyCounting(Exception):
    """No rare-event estimator serves the point."""


class _Trial(NamedTuple):
    """`excess` is log(ψ / target), and `noise` its standard error."""

    amount: float
    excess: float
    noise: float
    paths: int


def search(point: Point, sampling: Sampling, near: float = math.nan, *, thrifty: bool = False) -> Found:
    """The result for one point, of the shape (). It is empty if the estimates are too rough to cross the target.

    `near` is the answer at a like point, if there is one. If `thrifty`, fewer paths are run where they suffice.
    """
    if point.unpaid_time:
        (early,) = simulated(replace(point, t=point.unpaid_time), np.zeros(1), sampling.paths, _PILOT, sampling)
        if early["lower"][0] > sampling.target:
            return Found.exactly(math.inf, math.nan, early["paths"][0], early["method"][0])
        if not early["upper"][0] <= sampling.target:
            return Found.empty(())
    sampling = replace(sampling, estimator=_estimator(point, sampling))
    start = _first_guess(point, sampling.target)
    if point.least < near < math.inf:
        step = (near - point.least) / 10
        start = near, min(step, start[1]) if point.tariff else step
    low, high, variance = _pilot(point, start, sampling)
    if thrifty:
        enough = float(f"{variance / _PRECISE**2:.1g}")
        sampling = replace(sampling, paths=int(np.clip(enough, _FEWEST_PATHS, sampling.paths)))
    found = None
    for _ in range(_MOST_GRIDS):
        found, roughly = _on_a_grid(point, low, high, sampling)
        least, most, width = float(found.strict_lower), float(found.strict_upper), high - low
        too_high, too_low = least < low, most > high
        if low < roughly < high:
            low, high = max(roughly - width / 6, low), min(roughly + width / 6, high)
        elif too_high or too_low:
            below = point.least if point.least_may_do else (point.least + low) / 2
            low, high = max(low - 2 * width * too_high, below), high + 2 * width * too_low
        elif (
            most > point.least
            and most - least < width / (3 if point.has_steps else 8)
            and width > (1e-4 if point.has_steps else 1e-9) * high
        ):
            margin = max((most - least) / (8 if point.has_steps else 1), 1e-10 * high)
            low, high = max(least - margin, low), most + margin
        else:
            break
    assert found
    if np.isinf(found.upper) and "crude" in found.method.item():
        raise OnlyCounting
    return found if np.isfinite(found.value) else Found.empty(())


def _estimator(point: Point, sampling: Sampling) -> str:
    """One run of a large book may be quick enough claim by claim, but each premium that is tried needs its own."""
    if sampling.estimator != "auto" or point.tariff is None or math.isinf(point.t):
        return sampling.estimator
    model = point.tariff.reference
    claims = float(Stretches(model).integral(claim_rate, point.t))
    (query,) = Grid(u=point.u, t=point.t).queries(model)
    return "attritional" if is_large(model, claims, sampling.paths) and not objection(model, query) else "auto"


def simulated(point: Point, amounts: Array, paths: int, batch: int, sampling: Sampling) -> list[Estimate]:
    """ψ in each of the point's `cases`, on common random numbers. An early stop leaves the enclosing `caught` block."""
    settings = Settings(paths=paths, seed=sampling.key(batch), level=sampling.level, estimator=sampling.estimator)
    results, stop = [], sampling.stop
    for model, grid in point.cases(amounts):
        stop.check()
        left = max(stop.deadline - time.monotonic(), 1e-3)
        timed = LongRun(max_time=left, stop=stop) if left < math.inf else None
        results.append(estimate(model, grid, settings, sampling.run, timed))
        if results[-1].partial:
            stop.check()
    return results


def _pilot(point: Point, start: tuple[float, float], sampling: Sampling) -> tuple[float, float, float]:
    """A range that is likely to hold the answer and its limits, and one path's relative variance there."""
    trials: list[_Trial] = []
    above, below = _bracket(point, *start, sampling, trials)
    if above is None:
        return point.least, point.least + start[1] / 100, math.inf
    for _ in range(_MOST_TRIALS):
        width, drop = below.amount - above.amount, above.excess - below.excess
        if width < 1e-7 * below.amount or (point.has_steps and width < 0.01 * below.amount):
            break
        share = above.excess / drop if math.isfinite(drop) else 0.5
        share = min(max(share, 0.15), 0.85) if drop > 4 else share
        near, far = above.amount - point.least, below.amount - point.least
        amount = point.least + (near * (far / near) ** share if near else share * far)
        new = _trial(point, amount, sampling, min(above, below, key=lambda trial: abs(trial.excess)))
        trials.append(new)
        if drop <= 4 and abs(new.excess) < max(3 * new.noise, 0.03):
            run = width / drop if drop > 6 * new.noise else _run_beside(point, new, trials, sampling)
            middle, half = amount + new.excess * run, (4 * (new.noise + _PRECISE) + abs(new.excess) / 2) * run
            least = point.least if point.least_may_do else (point.least + amount) / 2
            return max(middle - half, least), max(middle + half, amount), new.paths * new.noise**2
        above, below = (new, below) if new.excess > 0 else (above, new)
    return above.amount, below.amount, math.inf


def _run_beside(point: Point, near: _Trial, trials: list[_Trial], sampling: Sampling) -> float:
    """The rise in the amount that lowers log ψ by 1, from the nearest trial that differs by more than noise."""
    for _ in range(_MOST_GRIDS):
        clear = [each for each in trials if 4 * near.noise < abs(each.excess - near.excess) < math.inf]
        if clear:
            other = min(clear, key=lambda each: abs(each.amount - near.amount))
            return abs((other.amount - near.amount) / (other.excess - near.excess))
        reach = max(abs(each.amount - near.amount) for each in trials)
        if any(math.isinf(each.excess) for each in trials):
            return reach
        trials.append(_trial(point, near.amount + 2 * reach, sampling, near))
    return 2 * reach


def _bracket(
    point: Point, amount: float, step: float, sampling: Sampling, trials: list[_Trial]
) -> tuple[_Trial | None, _Trial]:
    """Trials with ψ above the target and not above it. The first is None if the least amount is enough.

    All that it makes are added to `trials`.
    """
    above = below = new = None
    growth = 2.0
    while True:
        new = _trial(point, amount, sampling, new)
        trials.append(new)
        above, below = (new, below) if new.excess > 0 else (above, new)
        if below and (above or amount == point.least):
            return above, below
        if above:
            amount += step
        elif point.least_may_do:
            amount = max(amount - step, point.least)
        else:
            amount = point.least + (amount - point.least) / 3
        step, growth = step * growth, growth * 1.5
        if amount > _LARGEST:
            raise Refusal(f"for t = {point.t:g} the amount that meets the target is above {_LARGEST:g}")
        if amount < (1 + LEAST_LOADING / 3) * point.break_even:
            raise too_thin(LEAST_LOADING)


def _first_guess(point: Point, target: float) -> tuple[float, float]:
    """An amount to start from, and a first step. A Brownian motion shows about what many claims need."""
    periods = terms_by(point.tariff.reference if point.tariff else point.model, point.t)
    busiest = max(periods, key=lambda period: period.pooled.claim_rate)
    law, rate = busiest.pooled.claims, busiest.pooled.claim_rate
    if not (_MANY_CLAIMS < rate * point.t < math.inf and math.isfinite(law.moment(2))):
        return point.first_guess
    deviation = math.sqrt(rate * law.moment(2) + (rate * law.mean * busiest.pooled.claim_rate_cv) ** 2)
    deviation = math.hypot(deviation, busiest.volatility)
    if point.tariff is None:
        drift = busiest.income - rate * law.mean
        for_ever = -math.log(target) * deviation**2 / (2 * drift) if drift > 0 else math.inf
        early = for_ever < drift * point.t and not point.model.check_every
        return (point.least + for_ever, for_ever / 10) if early else point.first_guess
    earned = point.tariff.earnings(periods).max() or 1.0
    margin = _brownian_margin(point.u or 0.0, point.t, deviation, target)
    step = max(deviation / math.sqrt(point.t) / 3, abs(margin) / 20) / earned
    return max((rate * law.mean + margin) / earned, point.least + step), step


def _brownian_margin(u: float, t: float, deviation: float, target: float) -> float:
    """Roughly the drift at which a Brownian motion from u falls to 0 by t with this chance."""
    level = max(u / (deviation * math.sqrt(t)), 0.01)
    drifts = np.sinh(np.linspace(math.asinh(-level - 5), math.asinh(10 - math.log(target) / level), 2000))
    log_psi = np.logaddexp(special.log_ndtr(-level - drifts), special.log_ndtr(drifts - level) - 2 * level * drifts)
    return float(drifts[np.argmax(log_psi <= math.log(target))]) * deviation / math.sqrt(t)


def _trial(point: Point, amount: float, sampling: Sampling, earlier: _Trial | None) -> _Trial:
    paths = min(_PILOT_PATHS, sampling.paths)
    if earlier and abs(earlier.excess) < 2:
        variance = earlier.paths * earlier.noise**2
        most = max(paths, min(variance / _TOO_NOISY**2, _PILOT_SHARE * sampling.paths))
        paths = int(min(max(variance / _STEERS**2, _FEWEST_IN_A_TRIAL), most))
    (result,) = simulated(point, np.array([amount]), paths, _PILOT, sampling)
    value, se = float(result.evidence.value[0]), float(result.evidence.se[0])  # even a withheld value can steer
    if result["hits"][0] in (1, 2) and value > 20 * sampling.target and paths >= _PILOT_PATHS:
        raise OnlyCounting
    excess, noise = (math.log(value / sampling.target), se / value) if value else (-math.inf, 0.0)
    return _Trial(amount, excess, noise, paths)


def _on_a_grid(point: Point, low: float, high: float, sampling: Sampling) -> tuple[Found, float]:
    """A limit that lies beyond the grid is given as the least amount, or as inf.

    If the grid is too coarse to interpolate on, the limits are points of it, and the second result is roughly where
    the answer lies. Otherwise that is NaN.
    """
    # One set of paths serves every capital, but each premium needs its own.
    amounts = np.linspace(low, high, _LEVELS if point.u is None else 9 if point.has_steps else 3)
    results = simulated(point, amounts, sampling.paths, _FINAL, sampling)
    if any(np.isnan(result["value"]).any() for result in results):
        return Found.empty(()), math.nan  # `simulate` withholds a value whose weights are degenerate
    curves = np.hstack([_curves(result) for result in results])
    excess = np.log(np.maximum(curves, 1e-300) / sampling.target)
    smooth = not point.has_steps and bool((curves > 0).all())
    roughly = math.nan
    if amounts.size == 3 and not (smooth and _fits_a_parabola(excess[2], excess[5] - excess[2])):
        smooth, roughly = False, float(np.interp(0, -np.maximum(excess[2], -2 * _STEEPEST), amounts))
    elif amounts.size == 3:
        shares = np.linspace(0, 1, _LEVELS)
        excess = (np.vander(shares, 3) @ np.polyfit([0, 0.5, 1], excess.T, 2)).T
        amounts = low + (high - low) * shares

    def crossing(curve: Array, *, last: bool = True) -> float:
        """Where a curve falls to the target, for the last time or the first. In doubt, it is rounded outwards."""
        higher = np.append(np.append(True, curve > 0), False)
        falls = np.flatnonzero(higher[:-1] & ~higher[1:])
        k = falls[-1 if last else 0]
        if k == 0:
            return low if last else point.least
        if k == amounts.size:
            return math.inf if last else high
        share = curve[k - 1] / (curve[k - 1] - curve[k]) if smooth else float(last)
        return float(amounts[k - 1] + share * (amounts[k] - amounts[k - 1]))

    value, upper, strict_upper, by_se, by_bias = map(crossing, excess[2:])
    lower, strict_lower = (crossing(curve, last=False) for curve in excess[:2])
    se, bias = (abs(moved - value) if math.isfinite(moved) else math.nan for moved in (by_se, by_bias))
    if point.has_steps and point.u is None:
        # The simulation takes a capital for one a rounding error above it, which may lie past a jump.
        value, upper, strict_upper = just_above(point.model, np.array([value, upper, strict_upper])).tolist()
    if not smooth and math.isfinite(upper):
        se = max(se, (upper - lower) / (2 * special.ndtri((1 + sampling.level) / 2)))
    methods = dict.fromkeys(name for result in results for name in result["method"] if name != "certain")
    paths = max(int(result["paths"].max()) for result in results)
    limits = min(lower, value), max(upper, value), min(strict_lower, value), max(strict_upper, value)
    numbers = [np.array(number) for number in (value, se, *limits, np.nan_to_num(bias), paths)]
    return Found(*[*numbers, np.array(", ".join(methods), object)]), roughly


def _fits_a_parabola(excess: Array, noise: Array) -> bool:
    """Whether it departs from the chords through three points by no more than their noise, so that it errs by less."""
    return bool(np.ptp(excess) <= _STEEPEST and abs(np.diff(excess, 2)[0]) / 8 <= max(noise.max(), 1e-6))


def _curves(result: Estimate) -> Array:
    """ψ's two lower limits; ψ; its two upper limits; and ψ plus its standard error, and plus its bias."""
    value, (strict_lower, strict_upper) = result["value"], interval(result, STRICT_LEVEL)
    moved = value + result["se"], value + result.evidence.bias
    return np.array([result["lower"], strict_lower, value, result["upper"], strict_upper, *moved])
