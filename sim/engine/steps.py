"""The engine's one loop: take the period, move the surplus to the next event, pay the claim, note the event.

A step ends at the next claim, end of a period, stop or change of tilt, whichever is first. What is left of the wait
for the claim is carried over, so a path's claims do not depend on where its steps end.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ruinlab.model import Array
from ruinlab.sim.compiled import compiled_in_place, inlined, local_copy, write_back
from ruinlab.sim.engine.brownian import diffuse, watchful_span
from ruinlab.sim.engine.claims import (
    BATCH_ROOM,
    claim_at_threshold,
    discount_waits,
    draw_batch,
    next_claim,
    next_uniform,
    over_the_wait,
    pay_claim,
    tilted_wait_left,
    wait_left,
)
from ruinlab.sim.engine.events import LEAST_DISCOUNT
from ruinlab.sim.engine.ladder import Ladder, begin_to_climb, climb
from ruinlab.sim.engine.line_tables import Lines
from ruinlab.sim.engine.lines import (
    net_claim,
    note_lines_at_crest,
    note_lines_at_peak,
    pick_line,
    share_out_step,
    start_lines,
)
from ruinlab.sim.engine.measure import Measure
from ruinlab.sim.engine.periods import Schedule
from ruinlab.sim.engine.renewal import weigh_wait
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
from ruinlab.sim.engine.terms import draw_for_the_year, take_period, take_terms, terms_hold
from ruinlab.sim.random.streams import aligned, first_counter


class Memory(NamedTuple):
    """What `advance` keeps between calls: a record of `PATH`, one of `TERMS`, and the draws that it has made ahead."""

    path: Array
    terms: Array
    batch: Array


def new_memory() -> Memory:
    return Memory(np.zeros(1, PATH), np.zeros(1, TERMS), aligned(BATCH_ROOM))


@compiled_in_place
def advance(
    schedule: Schedule,
    laws: Laws,
    lines: Lines | None,
    ladder: Ladder | None,
    measure: Measure,
    ending: Ending,
    run: Run,
    memory: Memory,
    bridges: Array | None,
    events: Array,
) -> int:
    """Fill the events from their second row on, until they, the paths or the periods run out. Gives the rows in use.

    It is compiled apart for each argument that is None, with none of the steps that need it. `bridges` is room for
    Brownian draws. Without it the terms must be plain: no Brownian term, threshold, yearly draw, check, tilted wait or
    negative income.
    """
    path, terms, row, rows = memory.path[0], memory.terms[0], np.uint64(1), np.uint64(events.size)
    while row < rows and path.path < run.paths:
        if path.stage == NEW:
            _start(path, terms, schedule, laws, ending, run)
            if lines is not None:
                start_lines(path, lines)
            row = note(events, row, path)
        elif ladder is not None and path.stage == AT_THE_LADDER:
            begin_to_climb(path, ladder)
        elif ladder is not None and path.stage == CLIMBING:
            row = climb(path, ladder, measure, ending, events, row)
        elif not terms_hold(path, terms, laws, ending):
            if path.drop and path.time >= path.period_end:
                row = _note_drop(path, lines, ending, events, row)
            elif ending.ladder and not ending.last:
                path.stage = AT_THE_LADDER
            elif path.time >= path.period_end and path.next_period == schedule.periods.size:
                break  # the caller must list more periods
            else:
                new_year, reweighted = take_period(path, schedule), False
                if bridges is not None and new_year:
                    reweighted = draw_for_the_year(path, schedule, laws, lines, measure, ending)
                take_terms(path, terms, schedule, laws, lines, measure, ending)
                if reweighted and not schedule.checks_only:
                    row = note(events, row, path)
        elif path.slot == laws.batch:
            draw_batch(path, laws, measure, memory.batch, lines is not None)
        else:
            row = _step(schedule, laws, lines, measure, ending, memory, bridges, events, row, run.peaks_only)
        if path.stage == ENDED:
            path.path, path.stage = path.path + 1, NEW
    return int(row)


@inlined
def _step(
    schedule: Schedule,
    laws: Laws,
    lines: Lines | None,
    measure: Measure,
    ending: Ending,
    memory: Memory,
    bridges: Array | None,
    events: Array,
    row: Any,
    peaks_only: bool,
) -> Any:
    """Step on while the terms hold and the draws and the events last. Gives the next row."""
    path, terms, going = local_copy(memory.path[0]), local_copy(memory.terms[0]), True
    plain, rows = bridges is None, np.uint64(events.size)
    at_checks, tilted_waits = schedule.checks_only and not plain, measure.waits.chances.size > 0 and not plain
    if bridges is None:
        path.dropped, path.crest, path.variance = 0, 0.0, 0.0
        discount_waits(terms, laws, memory.batch)
    only_claims = not (terms.variance_rate or tilted_waits or laws.approximate) and terms.longest_step == math.inf
    hurries = only_claims and (at_checks or (peaks_only and terms.premium >= 0))
    while going:
        if lines is None and hurries and not path.wait_used:
            _pass_quiet_claims(
                path, terms, laws, ending, memory.batch, plain, math.inf if at_checks else min(path.peak, path.level)
            )
        if lines is not None:
            pick_line(path, terms, lines)
        wait = tilted_wait_left(path, memory.batch) if tilted_waits else wait_left(path, memory.batch)
        claimed = _move(path, terms, laws, lines, ending, memory.batch, bridges, wait, at_checks)
        if bridges is not None and tilted_waits:
            weigh_wait(path, measure.waits, claimed)
        if claimed:
            if lines is not None:
                claim, exponent = net_claim(path, terms, laws, measure, lines, next_uniform(path, memory.batch))
            elif bridges is not None and laws.approximate:
                claim, exponent = claim_at_threshold(path, terms, laws, measure, memory.batch)
            else:
                claim, exponent = next_claim(path, terms, memory.batch)
            pay_claim(path, claim, exponent)
        seen = not at_checks or _check(path, schedule)
        if seen:
            if lines is not None:
                note_lines_at_peak(path, lines, at_checks)
            wanted = not peaks_only or max(path.after, path.crest) > min(path.peak, path.level)
            pass_levels(path, ending)
            row = note(events, row, path, at_checks) if wanted else row
        if path.time > ending.last and path.stage == STEPPING:
            _consider_ending(path, schedule, laws, ending, claimed, seen)
        going = path.stage == STEPPING and path.slot < np.uint64(laws.batch) and row < rows
        going = going and (path.time < terms.due if plain else terms_hold(path, terms, laws, ending))
        if lines is not None and terms.for_one_step:
            going, memory.terms[0].due = False, 0.0
    write_back(memory.path[0], path)
    return row


@inlined
def _pass_quiet_claims(
    path: Any, terms: Any, laws: Laws, ending: Ending, batch: Array, plain: bool, most: float
) -> None:
    """Take those that need no event, as `_move` and `pay_claim` would, while the loss stays within `most`.

    It leaves the batch's last claim, and any at which the path might end.
    """
    level, slots = watched(path, ending), np.uint64(laws.batch - 1)
    while path.slot < slots:
        span = wait_left(path, batch) * terms.mean_wait
        factor, worth = over_the_wait(path, batch) if plain and terms.force else discounting(terms, span)
        (claim, exponent), discount = next_claim(path, terms, batch), max(path.discount * factor, LEAST_DISCOUNT)
        before = path.after - path.discount * (terms.premium * worth)
        after, time = before + discount * claim, path.time + span
        if after > most or span >= terms.due - path.time or time >= terms.due:
            return
        if time > ending.last and not after + ending.safe * discount > level:
            return
        path.annuity += path.discount * worth
        path.time, path.discount, path.after = time, discount, before
        path.log_prices += terms.inflation * span
        path.log_weight += path.growth * span
        pay_claim(path, claim, exponent)


@inlined
def _start(path: Any, terms: Any, schedule: Schedule, laws: Laws, ending: Ending, run: Run) -> None:
    """Put a path at time 0, where the opening drop and its first period are due."""
    path.stage, path.passed, path.level = STEPPING, 0, ending.levels[0]
    path.time, path.discount, path.log_prices, path.annuity = 0.0, 1.0, 0.0, 0.0
    path.before, path.after, path.peak, path.checked_loss, path.crest, path.variance = 0.0, 0.0, 0.0, 0.0, 0.0, 0.0
    path.log_weight, path.growth, path.rate_factor, path.shared_factor, path.waited = 0.0, 0.0, 1.0, 1.0, 0.0
    path.period, path.period_end, path.next_period, path.laps, path.tilt_step, path.next_stop = 0, 0.0, 0, 0.0, 0, 0
    path.origin = first_counter(run.key, run.first + path.path)
    path.claims, path.slot, path.wait_used, path.bridges, path.redraws = 0, laws.batch, 0.0, 0, 0
    path.spares, path.wait_chance, terms.due, terms.threshold = 0, 0.0, 0.0, 0
    path.drop, path.force, path.force_draw = schedule.opening_drop, schedule.periods[0].force, 0.0
    if schedule.checks_only:
        path.after, path.checked_loss, path.drop = path.drop, path.drop, 0.0


@inlined
def _note_drop(path: Any, lines: Lines | None, ending: Ending, events: Array, row: Any) -> Any:
    """Pay the drop, as an event of its own. Gives the next row."""
    path.before, path.after = path.after, path.after + path.discount * path.drop
    path.drop, path.dropped, path.crest, path.variance = 0.0, 1, 0.0, 0.0
    if lines is not None:
        note_lines_at_peak(path, lines, False)
    pass_levels(path, ending)
    row, path.dropped = note(events, row, path), 0
    return row


@inlined
def _move(
    path: Any,
    terms: Any,
    laws: Laws,
    lines: Lines | None,
    ending: Ending,
    batch: Array,
    bridges: Array | None,
    wait: float,
    at_checks: bool,
) -> Any:
    """Move the surplus to the end of the next step. Says whether a claim is due there."""
    to_claim, to_date = wait * terms.mean_wait, terms.due - path.time
    span, brownian = min(to_claim, to_date, terms.longest_step), 0.0
    path.crest, path.variance = 0.0, 0.0
    if bridges is not None and terms.variance_rate:
        real_surplus, watchful = surplus(path, ending), not (at_checks or terms.threshold)
        span = watchful_span(terms, span, real_surplus) if watchful else span
        span, brownian = diffuse(path, terms, span, real_surplus, laws, bridges, watchful)
    if bridges is None and terms.force and span >= to_claim and not path.wait_used:
        factor, worth = over_the_wait(path, batch)
    else:
        factor, worth = discounting(terms, span)
    if lines is not None and (terms.for_one_step or lines.horizons.size):
        missed = share_out_step(path, terms, laws, lines, span, worth, brownian)
        brownian += missed if terms.for_one_step else 0.0
    start = path.after
    path.before = path.after = start + path.discount * (brownian - terms.premium * worth)
    if bridges is not None and terms.premium < 0 and not (terms.variance_rate or at_checks):
        path.crest = path.before
    path.time = terms.due if span >= to_date else path.time + span
    if lines is not None:
        note_lines_at_crest(path, terms, lines, start)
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
