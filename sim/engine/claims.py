"""The engine's loop for the textbook model, in which a path goes straight from claim to claim."""

from typing import Any

import numpy as np

from ruinlab.model import Array
from ruinlab.sim.compiled import compiled_in_place, inlined
from ruinlab.sim.engine.events import LEAST_DISCOUNT, SETTLED, Ending, Process, discounted, note
from ruinlab.sim.engine.ladder import climb
from ruinlab.sim.engine.measure import Measure, tilt
from ruinlab.sim.random.piecewise import look_up
from ruinlab.sim.random.streams import CELL, CLAIM, STRIDE, WAIT, first_counter, uniform_at
from ruinlab.sim.random.vector_math import SMALL, as_bits, as_float, expm1_small, log

# A path's draws are made a batch ahead, so that the vector unit can work on them. Each kind has its place in one array.
BATCH = 32
_WAITS, _CLAIMS, _FACTORS, _WORTHS, _EXPONENTS = (np.uint64(k * BATCH) for k in range(5))
# The path, whether it is under way, and its draws and periods of tilt so far.
START = (0, False, 0, 0)


@inlined
def _slightly_discounted(force: float, span: float) -> Any:
    change = expm1_small(-force * span)
    return 1 + change, change * (-1 / force)


@inlined
def _draw_ahead(process: Process, measure: Measure, period: Any, counter: Any, draws: Array) -> None:
    """The next waits, their discounting, and the claims that end them. Short loops let the processor overlap draws."""
    size, force, longest = np.uint64(process.batch), process.force, np.uint64(0)
    for j in range(size):
        draws[_WAITS + j] = uniform_at(counter + j * STRIDE, WAIT)
    for j in range(size):
        draws[_CLAIMS + j] = uniform_at(counter + j * STRIDE, CLAIM)
    if process.waits.size:
        for j in range(size):
            draws[_WAITS + j] = look_up(process.waits, draws[_WAITS + j])
    else:
        mean_wait = 1 / (process.claim_rate * measure.mass[period])
        for j in range(size):
            draws[_WAITS + j] = -mean_wait * log(draws[_WAITS + j])
    if measure.aliases.size:
        for j in range(size):
            draws[_EXPONENTS + j] = uniform_at(counter + j * STRIDE, CELL)
        for j in range(size):
            draws[_CLAIMS + j], draws[_EXPONENTS + j] = tilt(measure, period, draws[_EXPONENTS + j], draws[_CLAIMS + j])
    for j in range(size):
        draws[_CLAIMS + j] = look_up(process.claims, draws[_CLAIMS + j])
        longest = max(longest, as_bits(draws[_WAITS + j]))
    if force == 0:
        for j in range(size):
            draws[_FACTORS + j], draws[_WORTHS + j] = 1.0, draws[_WAITS + j]
    elif abs(force) * as_float(longest) <= SMALL:
        for j in range(size):
            draws[_FACTORS + j], draws[_WORTHS + j] = _slightly_discounted(force, draws[_WAITS + j])
    else:
        for j in range(size):
            draws[_FACTORS + j], draws[_WORTHS + j] = discounted(force, draws[_WAITS + j])


@compiled_in_place
def advance(process: Process, measure: Measure, ending: Ending, run: Any, place: Any, arrays: Any) -> Any:
    """Fill the events from their second row on. Gives the number of rows in use, and the place to go on from."""
    (key, first, paths), (path, under_way, drawn, period), (draws, events) = run, place, arrays
    levels, every, row, rows = ending.levels, np.uint64(ending.levels.size - 1), np.uint64(1), np.uint64(events.size)
    tilted = measure.aliases.size > 0
    while path < paths and row < rows:
        origin = first_counter(key, first + path)
        if not under_way:
            note(events[row], path, 0, 0.0, (0.0, 0.0, 0.0), (1.0, 0.0), (0.0, 0.0))
            row, under_way, drawn, period = row + np.uint64(1), True, 0, 0
        latest = events[row - np.uint64(1)]
        time, loss, peak, passed = latest.time, latest.after, latest.peak, np.uint64(latest.passed)
        discount, annuity, log_weight = latest.discount, latest.annuity, latest.log_weight

        k, level = np.uint64(period), levels[passed]
        climbing = ending.ladder and (time > ending.last or ending.last == 0)
        while under_way and not climbing and row < rows:
            j, growth = np.uint64(drawn & (process.batch - 1)), 0.0
            if j == 0:
                _draw_ahead(process, measure, k, origin + np.uint64(drawn) * STRIDE, draws)
            span, claim, factor, worth = draws[_WAITS + j], draws[_CLAIMS + j], draws[_FACTORS + j], draws[_WORTHS + j]
            drawn += 1
            if tilted:
                growth, exponent = process.claim_rate * (measure.mass[k] - 1), draws[_EXPONENTS + j]
                if time + span > measure.ends[k]:
                    # Poisson arrivals forget, so the next period starts with a fresh batch.
                    span, claim, exponent, k = measure.ends[k] - time, 0.0, 0.0, k + np.uint64(1)
                    (factor, worth), drawn = discounted(process.force, span), drawn + (-drawn & (process.batch - 1))
                log_weight += growth * span - exponent
            worth *= discount
            time, annuity, before = time + span, annuity + worth, loss - process.premium * worth
            discount = max(discount * factor, LEAST_DISCOUNT)
            loss = before + discount * claim
            peak = max(peak, loss)
            while loss > level:
                passed += np.uint64(1)
                level, under_way = levels[passed], passed < every
            note(events[row], path, passed, time, (before, loss, peak), (discount, annuity), (log_weight, growth))
            row += np.uint64(1)
            if time > ending.last:
                watched = level if every else peak * (1 + SETTLED)
                if ending.ladder:
                    climbing, drawn = True, 0
                elif ending.safe == 0 or not loss + ending.safe * discount > watched:
                    under_way = False
        period = np.int64(k)

        if under_way and climbing:
            row, drawn, under_way = climb(process, measure, ending, origin, drawn, events, row)
        path += not under_way
    return np.int64(row), (path, under_way, drawn, period)
