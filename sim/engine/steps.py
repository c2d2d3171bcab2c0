"""The engine's one loop: take the period, move the surplus to the next event, pay the claim, note the event.

A step ends at the next claim, end of a period, stop or change of tilt, whichever is first. What is left of the wait
for the claim is carried over, so a path's claims do not depend on where its steps end.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ruinlab.model import Array
from ruinlab.model.calendar import ROUNDING
from ruinlab.sim.compiled import compiled_in_place, inlined, local_copy, write_back
from ruinlab.sim.engine.attrition import threshold_at
from ruinlab.sim.engine.brownian import BRIDGE_ROOM, diffuse, longest_at_a_threshold, watchful_span
from ruinlab.sim.engine.claims import (
    BATCH_ROOM,
    discount_waits,
    draw_batch,
    over_the_wait,
    pay_claim,
    relative_rate,
    wait_left,
)
from ruinlab.sim.engine.events import LEAST_DISCOUNT
from ruinlab.sim.engine.ladder import Ladder, begin_to_climb, climb
from ruinlab.sim.engine.measure import Measure
from ruinlab.sim.engine.periods import Schedule, income_of
from ruinlab.sim.engine.state import (
    AT_THE_LADDER,
    CLIMBING,
    ENDED,
    NEW,
    PATH,
    STEPPING,
    TERMS,
    Ending,
    Laws,
    Run,
    discounting,
    note,
    pass_levels,
    surplus,
    watched,
)
from ruinlab.sim.random.inversion import gamma_at, normal_from
from ruinlab.sim.random.streams import FORCE, STRIDE, aligned, first_counter, uniform_at

# One redraw of the claim rate has room for so many tries in the path's stream.
_TRIES = np.uint64(256)


class Memory(NamedTuple):
    """What `advance` keeps between calls: a record of `PATH`, one of `TERMS`, and the draws that it has made ahead."""

    path: Array
    terms: Array
    batch: Array
    bridges: Array


def new_memory() -> Memory:
    return Memory(np.zeros(1, PATH), np.zeros(1, TERMS), aligned(BATCH_ROOM), aligned(BRIDGE_ROOM))


@compiled_in_place
def advance(
    schedule: Schedule,
    laws: Laws,
    ladder: Ladder,
    measure: Measure,
    ending: Ending,
    run: Run,
    memory: Memory,
    events: Array,
) -> int:
    """Fill the events from their second row on, until they, the paths or the periods run out. Gives the rows in use."""
    path, terms, row, rows = memory.path[0], memory.terms[0], np.uint64(1), np.uint64(events.size)
    while row < rows and path.path < run.paths:
        if path.stage == NEW:
            _start(path, terms, schedule, laws, ending, run)
            row = note(events, row, path)
        elif path.stage == AT_THE_LADDER:
            begin_to_climb(path, ladder)
        elif path.stage == CLIMBING:
            row = climb(path, ladder, measure, ending, events, row)
        elif not _terms_hold(path, terms, laws, ending):
            if path.drop and path.time >= path.period_end:
                row = _note_drop(path, ending, events, row)
            elif ending.ladder and not ending.last:
                path.stage = AT_THE_LADDER
            elif path.time >= path.period_end and path.next_period == schedule.periods.size:
                break  # the caller must list more periods
            else:
                reweighted = _take_period(path, schedule, laws, measure)
                _take_terms(path, terms, schedule, laws, measure, ending)
                if reweighted and not schedule.checks_only:
                    row = note(events, row, path)
        elif path.slot == laws.batch:
            draw_batch(path, laws, measure, memory.batch)
        elif terms.plain:
            row = _step(schedule, laws, measure, ending, memory, events, row, True)
        else:
            row = _step(schedule, laws, measure, ending, memory, events, row, False)
        if path.stage == ENDED:
            path.path, path.stage = path.path + 1, NEW
    return int(row)


@inlined
def _step(
    schedule: Schedule,
    laws: Laws,
    measure: Measure,
    ending: Ending,
    memory: Memory,
    events: Array,
    row: Any,
    plain: bool,
) -> Any:
    """Step on while the terms hold and the draws and the events last. Gives the next row.

    `plain` is given as a constant, so that the compiler can leave out what plain terms do not need.
    """
    at_checks, rows = schedule.checks_only and not plain, np.uint64(events.size)
    path, terms, going = local_copy(memory.path[0]), local_copy(memory.terms[0]), True
    if plain:
        path.dropped, path.crest, path.variance = 0, 0.0, 0.0
        discount_waits(terms, laws, memory.batch)
    while going:
        claimed = _move(path, terms, laws, ending, memory, plain, at_checks)
        if claimed:
            pay_claim(path, terms, laws, measure, memory.batch, plain)
        seen = not at_checks or _check(path, schedule)
        if seen:
            pass_levels(path, ending)
            row = note(events, row, path, at_checks)
        if path.time > ending.last and path.stage == STEPPING:
            _consider_ending(path, schedule, laws, ending, claimed, seen)
        going = path.stage == STEPPING and path.slot < np.uint64(laws.batch) and row < rows
        going = going and (path.time < terms.due if plain else _terms_hold(path, terms, laws, ending))
    write_back(memory.path[0], path)
    return row


@inlined
def _start(path: Any, terms: Any, schedule: Schedule, laws: Laws, ending: Ending, run: Run) -> None:
    """Put a path at time 0, where the opening drop and its first period are due."""
    path.stage, path.passed, path.level = STEPPING, 0, ending.levels[0]
    path.time, path.discount, path.log_prices, path.annuity = 0.0, 1.0, 0.0, 0.0
    path.before, path.after, path.peak, path.checked_loss, path.crest, path.variance = 0.0, 0.0, 0.0, 0.0, 0.0, 0.0
    path.log_weight, path.growth, path.rate_factor, path.waited = 0.0, 0.0, 1.0, 0.0
    path.period, path.period_end, path.next_period, path.laps, path.tilt_step, path.next_stop = 0, 0.0, 0, 0.0, 0, 0
    path.origin = first_counter(run.key, run.first + path.path)
    path.claims, path.slot, path.wait_used, path.bridges, path.redraws = 0, laws.batch, 0.0, 0, 0
    path.spares, terms.due, terms.threshold = 0, 0.0, 0
    path.drop, path.force, path.force_draw = schedule.opening_drop, schedule.periods[0].force, 0.0
    if schedule.checks_only:
        path.after, path.checked_loss, path.drop = path.drop, path.drop, 0.0


@inlined
def _note_drop(path: Any, ending: Ending, events: Array, row: Any) -> Any:
    """Pay the drop, as an event of its own. Gives the next row."""
    path.before, path.after = path.after, path.after + path.discount * path.drop
    path.drop, path.dropped, path.crest, path.variance = 0.0, 1, 0.0, 0.0
    pass_levels(path, ending)
    row, path.dropped = note(events, row, path), 0
    return row


@inlined
def _terms_hold(path: Any, terms: Any, laws: Laws, ending: Ending) -> Any:
    if path.time >= terms.due:
        return False
    if laws.thresholds.shape[1] == 1:
        return True
    real_surplus = surplus(path, ending)
    return not (real_surplus < terms.lowest_surplus or real_surplus > terms.highest_surplus)


@inlined
def _take_period(path: Any, schedule: Schedule, laws: Laws, measure: Measure) -> Any:
    """Enter the next period, if it is due. Says whether that changed the weight, which then needs its own event."""
    if path.time < path.period_end:
        return False
    path.period, period = path.next_period, schedule.periods[path.next_period]
    path.period_end, path.drop = period.end + path.laps * schedule.cycle_length, period.drop
    if period.drop and not schedule.checks_only:
        path.period_end /= 1 + ROUNDING  # a drop that misses a horizon only by rounding counts
    path.next_period += 1
    if path.next_period == schedule.periods.size and schedule.cycle_length:
        path.next_period, path.laps = schedule.repeats_from, path.laps + 1
    if not period.redraws:
        return False
    if period.force_sd:
        path.force_draw = normal_from(laws.normals, uniform_at(path.origin + path.redraws * STRIDE, FORCE))
    return _redraw_rate(path, period.claim_rate_cv, laws, measure)


@inlined
def _redraw_rate(path: Any, cv: float, laws: Laws, measure: Measure) -> Any:
    """Draw the factor on the claim rate from a gamma law of mean 1. Says whether the draw was tilted."""
    rate_tilt = measure.yearly[min(path.redraws, np.uint64(measure.yearly.size - 1))]
    counter = path.origin + path.redraws * _TRIES * STRIDE
    path.redraws, path.rate_factor = path.redraws + 1, 1.0
    if not cv:
        return False
    shape = 1 / (cv * cv)
    path.rate_factor = gamma_at(shape, laws.normals, counter) / (shape - rate_tilt)
    if not rate_tilt:
        return False
    path.log_weight -= rate_tilt * path.rate_factor + shape * math.log1p(-rate_tilt / shape)
    path.before, path.crest, path.variance = path.after, 0.0, 0.0
    return True


@inlined
def _take_terms(path: Any, terms: Any, schedule: Schedule, laws: Laws, measure: Measure, ending: Ending) -> None:
    """Work out what holds from now on: the period's terms, as the tilt and a large book's threshold change them."""
    if path.time >= measure.ends[path.tilt_step]:
        # The claims that were drawn ahead had the old tilt.
        path.tilt_step, path.slot = path.tilt_step + 1, laws.batch
    path.next_stop += path.time >= ending.stops[path.next_stop]
    terms.due = min(path.period_end, measure.ends[path.tilt_step], ending.stops[path.next_stop])
    period = schedule.periods[path.period]
    terms.plan_is_due = period.ends_by_plan and terms.due == path.period_end < ending.stops[path.next_stop]
    terms.law = min(period.law, np.uint64(laws.thresholds.shape[0] - 1))
    if laws.thresholds.shape[1] > 1:
        terms.threshold, terms.lowest_surplus, terms.highest_surplus = threshold_at(
            laws.thresholds[terms.law], surplus(path, ending), terms.threshold
        )
    threshold, rate = laws.thresholds[terms.law, terms.threshold], period.claim_rate * path.rate_factor
    path.force = period.force + period.force_sd * path.force_draw
    terms.force, terms.perpetuity, terms.inflation = path.force, 1 / path.force, period.inflation
    terms.claim_factor, terms.cover_from, terms.cover_to = period.claim_factor, period.cover_from, period.cover_to
    terms.premium = income_of(period, path) - rate * threshold.outgo
    terms.variance_rate = period.volatility**2 + rate * threshold.variance
    terms.plain = not (terms.variance_rate or terms.premium < 0 or laws.approximate or schedule.checks_only)

    drawn = relative_rate(laws, measure, path.tilt_step, terms)
    terms.tilt, path.growth = measure.rates[path.tilt_step], rate * (drawn - (threshold.large + threshold.extra))
    terms.wait_speed = 1.0 if laws.waits.size else rate * drawn
    terms.mean_wait = 1 / max(terms.wait_speed, 1e-200)
    terms.longest_step = longest_at_a_threshold(terms, threshold.reach) if terms.threshold else math.inf
    if not terms.wait_speed and terms.due == math.inf:
        terms.longest_step = min(terms.longest_step, ending.last + 1)  # nothing else would end the step


@inlined
def _move(path: Any, terms: Any, laws: Laws, ending: Ending, memory: Memory, plain: bool, at_checks: bool) -> Any:
    """Move the surplus to the end of the next step. Says whether a claim is due there."""
    to_claim, to_date = wait_left(path, memory.batch) * terms.mean_wait, terms.due - path.time
    span, brownian = min(to_claim, to_date, terms.longest_step), 0.0
    path.crest, path.variance = 0.0, 0.0
    if terms.variance_rate and not plain:
        real_surplus, watchful = surplus(path, ending), not (at_checks or terms.threshold)
        span = watchful_span(terms, span, real_surplus) if watchful else span
        span, brownian = diffuse(path, terms, span, real_surplus, laws, memory.bridges, watchful)
    if plain and terms.force and span >= to_claim and not path.wait_used:
        factor, worth = over_the_wait(path, memory.batch)
    else:
        factor, worth = discounting(terms, span)
    path.before = path.after = path.after + path.discount * (brownian - terms.premium * worth)
    if terms.premium < 0 and not (plain or terms.variance_rate or at_checks):
        path.crest = path.before
    path.time = terms.due if span >= to_date else path.time + span
    path.annuity += path.discount * worth
    path.discount = max(path.discount * factor, LEAST_DISCOUNT)
    path.log_prices += terms.inflation * span
    path.log_weight += path.growth * span
    if span >= to_claim:
        return True
    path.wait_used, path.waited = path.wait_used + terms.wait_speed * span, path.waited + span
    return False


@inlined
def _check(path: Any, schedule: Schedule) -> Any:
    """At a period's end, pay its drop and check the surplus if that is due. Says whether it was checked."""
    if path.time < path.period_end:
        return False
    path.after, path.drop = path.after + path.discount * path.drop, 0.0
    if not schedule.periods[path.period].checked:
        return False
    path.before, path.checked_loss = path.checked_loss, path.after
    return True


@inlined
def _consider_ending(path: Any, schedule: Schedule, laws: Laws, ending: Ending, claimed: bool, seen: bool) -> None:
    """For a path that is past the last horizon."""
    if ending.ladder:
        path.stage = AT_THE_LADDER
    elif not ending.safe:
        if seen or not ending.last:
            path.stage = ENDED
    elif not path.after + ending.safe * path.discount > watched(path, ending):
        # The bound behind `safe` holds only where the future is independent of the past.
        afresh = claimed or not laws.waits.size
        if schedule.uncertain_rate:
            known = path.time >= path.period_end and path.next_period < schedule.periods.size
            afresh = known and schedule.periods[path.next_period].redraws
        if afresh:
            path.stage = ENDED
