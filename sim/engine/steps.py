"""The engine's loop for a model with a Brownian term, an uncertain claim rate or periodic checks, and for large books.

A step ends at the next claim, year-end, check, stop or change of tilt, whichever is first. What is left of the wait
for the claim is carried over, so a path's claims do not depend on where its steps end.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ruinlab.model import Array, RiskModel
from ruinlab.model.ties import just_after
from ruinlab.sim.compiled import compiled_in_place, inlined
from ruinlab.sim.engine.attrition import ROOM, TRUE_CLAIMS, threshold_at
from ruinlab.sim.engine.bridge import (
    BEND,
    FAR,
    MOST_DISCOUNTING,
    bend_of,
    crest_of,
    lift,
    share_at_passage,
    span_for_share,
)
from ruinlab.sim.engine.events import LEAST_DISCOUNT, SETTLED, Ending, Process, discounted, note
from ruinlab.sim.engine.horizon import Horizon
from ruinlab.sim.engine.ladder import climb
from ruinlab.sim.engine.measure import Measure, tilt, tilt_above
from ruinlab.sim.random.inversion import gamma_at, half_normal_quantiles, normal_from
from ruinlab.sim.random.piecewise import Table, look_up
from ruinlab.sim.random.streams import (
    CELL,
    CLAIM,
    CREST,
    NORMAL,
    PASSAGE,
    PASSAGE_SIDE,
    STRIDE,
    WAIT,
    first_counter,
    uniform_at,
)
from ruinlab.sim.random.vector_math import TINY, expm1_tiny, log, sin_cos

BATCH = 32
_WAITS, _CLAIMS, _EXPONENTIALS, _NORMALS = (np.uint64(k * BATCH) for k in range(4))
# The most variance that a step's Brownian term may add to a log-weight.
_MOST_WEIGHT_VARIANCE = 0.25
# A year's draws of its rate are this far apart from the next year's.
_TRIES = 256
# In the order of `advance`: the counts of a path's waits, steps, years, checks, stops and periods of tilt, and then
# its clock, what is left of its wait, and its claim rate as a multiple of the mean.
START = (0, False, (0, 0, 0, 0, 0, 0), (0.0, 0.0, 1.0))


class Wider(NamedTuple):
    """`shape` is that of the yearly gamma law, or 0. `every` is the time between checks, or inf. `stops` end in inf."""

    shape: float
    every: float
    stops: Array
    normals: Table
    thresholds: Array


def wider(model: RiskModel, horizon: Horizon, thresholds: Array = TRUE_CLAIMS) -> Wider:
    every = float(just_after(model, np.array(model.check_every or math.inf)))
    shape = model.claim_rate_cv**-2 if model.claim_rate_cv else 0.0
    return Wider(shape, every, np.array([*horizon.stops, math.inf]), half_normal_quantiles(), thresholds)


@inlined
def _draw_waits(process: Process, counter: Any, draws: Array) -> None:
    """Poisson waits are in expected claims. The claims are left as the probabilities of a larger one."""
    for j in range(np.uint64(BATCH)):
        draws[_WAITS + j] = uniform_at(counter + j * STRIDE, WAIT)
        draws[_CLAIMS + j] = uniform_at(counter + j * STRIDE, CLAIM)
    if process.waits.size:
        for j in range(np.uint64(BATCH)):
            draws[_WAITS + j] = look_up(process.waits, draws[_WAITS + j])
    else:
        for j in range(np.uint64(BATCH)):
            draws[_WAITS + j] = -log(draws[_WAITS + j])


@inlined
def _draw_bridges(counter: Any, draws: Array) -> None:
    """Exponential draws, and normal ones in Box and Muller's pairs."""
    half = np.uint64(BATCH // 2)
    for j in range(np.uint64(BATCH)):
        draws[_EXPONENTIALS + j] = -log(uniform_at(counter + j * STRIDE, CREST))
    for j in range(half):
        radius = math.sqrt(-log(uniform_at(counter + j * STRIDE, NORMAL)))
        turn = 4 * uniform_at(counter + (half + j) * STRIDE, NORMAL)
        # (cos ∓ sin) / √2 within ±π/4 sweeps a quadrant, and the quadrant gives the signs.
        quadrant = np.floor(turn)
        sine, cosine = sin_cos((turn - quadrant - 0.5) * (math.pi / 2))
        draws[_NORMALS + j] = math.copysign(radius * (cosine - sine), quadrant - 1.5)
        draws[_NORMALS + half + j] = math.copysign(radius * (cosine + sine), abs(quadrant - 1.5) - 1)


@inlined
def _watchful_span(span: float, premium: float, force: float, sigma: float, gap: float, rate: float) -> Any:
    """The longest step, up to `span`, in which the bridge finds any ruin from the real surplus `gap`."""
    if rate:
        span = min(span, _MOST_WEIGHT_VARIANCE / (rate * sigma) ** 2)
    if force:
        span, curve = min(span, MOST_DISCOUNTING / abs(force)), premium * force / (8 * BEND * sigma)
        if span * span * span * curve * curve > 1:
            far = min((gap / (FAR * sigma)) ** 2, gap / (-FAR * premium) if premium < 0 else math.inf)
            span = span if span < far else max(far, abs(curve) ** (-2 / 3))
    return span


@inlined
def _longest_on_a_threshold(premium: float, force: float, power: float, reach: float) -> Any:
    """Short enough to notice when a higher threshold has come in reach, and for the bend to stay within this one."""
    longest = 9 * reach * reach / (power + 3 * abs(premium) * reach)
    return (
        min(longest, MOST_DISCOUNTING / abs(force), math.sqrt(reach / (4 * abs(premium * force)))) if force else longest
    )


@compiled_in_place
def advance(process: Process, measure: Measure, ending: Ending, wide: Wider, run: Any, place: Any, arrays: Any) -> Any:
    """Fill the events from their second row on. Gives the number of rows in use, and the place to go on from."""
    (key, first, paths), (path, under_way, counts, clocks), (draws, events) = run, place, arrays
    (drawn, steps, years, checks, stop, period), (time, wait, busy) = counts, clocks
    levels, every, row, rows = ending.levels, np.uint64(ending.levels.size - 1), np.uint64(1), np.uint64(events.size)
    tilted, renewal, always = measure.aliases.size > 0, process.waits.size > 0, wide.every == math.inf
    force, thresholds, r = process.force, wide.thresholds, 0
    size, reach, large, own, mass, highest, perpetuity = 0.0, 0.0, 1.0, 1.0, 1.0, 0.0, -1 / force
    premium, power, pace, growth, mean_wait, longest, lowest = 0.0, 0.0, 1.0, 0.0, 1.0, 0.0, 0.0
    while path < paths and row < rows:
        origin = first_counter(key, first + path)
        if not under_way:
            note(events[row], path, 0, 0.0, (0.0, 0.0, 0.0), (1.0, 0.0), (0.0, 0.0))
            events[row].crest, events[row].variance, events[row].waited = 0.0, 0.0, 0.0
            row, under_way, time, busy = row + np.uint64(1), True, 0.0, 1.0
            drawn, steps, years, checks, stop, period = 0, 0, 0, 0, 0, 0
            _draw_waits(process, origin, draws)
            wait = draws[_WAITS]
        latest = events[row - np.uint64(1)]
        loss, peak, passed, waited = latest.after, latest.peak, np.uint64(latest.passed), latest.waited
        discount, annuity, log_weight, checked = latest.discount, latest.annuity, latest.log_weight, latest.after
        level, due = levels[passed], 0.0

        climbing = ending.ladder and (time > ending.last or ending.last == 0)
        while under_way and not climbing and row < rows:
            if time >= due:
                if wide.shape and time >= years:
                    lean = measure.yearly[min(years, measure.yearly.size - 1)]
                    counter = origin + np.uint64(years * _TRIES) * STRIDE
                    busy, years = gamma_at(wide.shape, wide.normals, counter) / (wide.shape - lean), years + 1
                    log_weight -= lean * busy + wide.shape * math.log1p(-lean / wide.shape)
                    if lean and always:
                        # The new weight belongs to no ruin so far, so it gets an event of its own.
                        note(
                            events[row], path, passed, time, (loss, loss, peak), (discount, annuity), (log_weight, 0.0)
                        )
                        events[row].crest, events[row].variance, events[row].waited = 0.0, 0.0, waited
                        row += np.uint64(1)
                        continue
                lowest = math.inf
                stop, period = stop + (time >= wide.stops[stop]), period + (time >= measure.ends[period])
                due = min(wide.stops[stop], measure.ends[period], (checks + 1) * wide.every)
                due = min(due, years) if wide.shape else due
            k, watched = np.uint64(period), level if every else peak * (1 + SETTLED)
            gap, steepness = (watched - loss) / discount, measure.rates[k]
            if not lowest <= gap < highest:
                # These change only with the threshold, the year or the tilt.
                r = threshold_at(thresholds, gap, r)
                threshold, rate = thresholds[r], process.claim_rate * busy
                size, reach, large, own = (
                    threshold.size,
                    threshold.reach,
                    threshold.large,
                    threshold.large + threshold.extra,
                )
                lowest, highest = ROOM * reach if r else -math.inf, math.inf
                highest = ROOM * thresholds[r + 1].reach if r + 1 < thresholds.size else highest
                premium, power = (
                    process.premium - rate * threshold.outgo,
                    process.volatility**2 + rate * threshold.variance,
                )
                mass = (
                    measure.by_threshold[k, r, 0] + measure.by_threshold[k, r, 1]
                    if tilted and size
                    else own * measure.mass[k]
                )
                pace, growth = 1.0 if renewal else rate * mass, rate * (mass - own)
                mean_wait, longest = 1 / pace, _longest_on_a_threshold(premium, force, power, reach) if r else math.inf
            to_claim = wait * mean_wait
            span = min(to_claim, longest, due - time)
            if power and always and not r:
                span = _watchful_span(span, premium, force, math.sqrt(power), gap, steepness)

            if force and abs(force) * span <= TINY:
                shrink = expm1_tiny(-force * span)
                factor, worth = 1 + shrink, shrink * perpetuity
            else:
                factor, worth = discounted(force, span)
            crest, variance, move = 0.0, 0.0, 0.0
            if power:
                j, counter = np.uint64(steps & (BATCH - 1)), origin + np.uint64(steps) * STRIDE
                if j == 0:
                    _draw_bridges(counter, draws)
                real, steps = power * worth * (1 + factor) / 2, steps + 1
                move = math.sqrt(real) * draws[_NORMALS + j] + steepness * real
                change, exponential = move - premium * worth, draws[_EXPONENTIALS + j]
                if r:
                    room = gap - reach
                    if change >= room or 2 * room * (room - change) < real * exponential:
                        # The step ends where the Brownian term leaves the threshold, so it never comes near the level.
                        normal = normal_from(wide.normals, uniform_at(counter, PASSAGE))
                        side = uniform_at(counter, PASSAGE_SIDE)
                        share = share_at_passage(room, abs(room - change), real, normal, side)
                        span, real, move = (
                            span_for_share(force, span, share),
                            real * share,
                            room + premium * worth * share,
                        )
                        (factor, worth), to_claim = discounted(force, span), math.inf
                elif always:
                    rise, bend = crest_of(0.0, change, real, exponential), bend_of(premium, force, span, worth)
                    if bend and rise + abs(bend) > gap:
                        rise += lift(bend, rise, rise - change, real)
                    crest, variance = loss + discount * rise, discount * discount * real
                log_weight -= steepness * (move - steepness * real / 2)
            before = loss + discount * (move - premium * worth)
            time = due if span >= due - time else time + span
            annuity, discount = annuity + discount * worth, max(discount * factor, LEAST_DISCOUNT)
            loss, log_weight, claimed = before, log_weight + growth * span, span >= to_claim

            if claimed:
                chance, exponent = draws[_CLAIMS + np.uint64(drawn & (BATCH - 1))], 0.0
                if not tilted:
                    chance *= own
                elif not size:
                    chance, exponent = tilt(measure, k, uniform_at(origin + np.uint64(drawn) * STRIDE, CELL), chance)
                else:
                    spot = mass * uniform_at(origin + np.uint64(drawn) * STRIDE, CELL)
                    if spot < measure.by_threshold[k, r, 0]:
                        chance, exponent = tilt_above(measure, k, spot, chance)
                    else:
                        chance, exponent = 2.0, steepness * size
                claim = max(look_up(process.claims, min(chance, large)) * (chance <= large), size)
                loss, log_weight = before + discount * claim, log_weight - exponent
                drawn, waited = drawn + 1, 0.0
                if drawn & (BATCH - 1) == 0:
                    _draw_waits(process, origin + np.uint64(drawn) * STRIDE, draws)
                wait = draws[_WAITS + np.uint64(drawn & (BATCH - 1))]
            else:
                wait, waited = max(wait - pace * span, 0.0), waited + span

            shown, seen = time, always or time >= (checks + 1) * wide.every
            if seen and not always:
                # A check that misses t only by rounding counts.
                checks, before, checked, shown = checks + 1, checked, loss, time / (1 + 1e-12)
            if seen:
                peak = max(peak, loss, crest)
                while peak > level:
                    passed += np.uint64(1)
                    level, under_way = levels[passed], passed < every
                event = events[row]
                note(event, path, passed, shown, (before, loss, peak), (discount, annuity), (log_weight, growth))
                event.crest, event.variance, event.rate_factor, event.waited = crest, variance, busy, waited
                row += np.uint64(1)
            if (time if always else (checks + 1) * wide.every / (1 + 1e-12)) > ending.last:
                # The bound behind `safe` holds only where the future is independent of the past.
                afresh = time >= years if wide.shape else claimed or not renewal
                watched = level if every else peak * (1 + SETTLED)
                if ending.ladder:
                    climbing, drawn = True, 0
                elif ending.safe == 0 or (afresh and not loss + ending.safe * discount > watched):
                    under_way = False
        if under_way and climbing:
            row, drawn, under_way = climb(process, measure, ending, origin, drawn, events, row)
        path += not under_way
    return np.int64(row), (path, under_way, (drawn, steps, years, checks, stop, period), (time, wait, busy))
