"""Tilted paths of a constant model with Poisson arrivals, a claim in every lane at a time.

A path has the draws that the general loop would give it, so two models under one key still share them. The one
difference is that a wait and its claim keep the tilt of the time at which the claim is expected, where the general loop
changes it on the date. The weights are exact either way.
"""

from typing import Any

import numpy as np

from ruinlab.model import Array
from ruinlab.sim.compiled import compiled_in_place, inlined
from ruinlab.sim.engine.events import LEAST_DISCOUNT, discounted
from ruinlab.sim.engine.measure import Measure, pick_cell, within_cell
from ruinlab.sim.random.flags import raised
from ruinlab.sim.random.piecewise import Table, look_up
from ruinlab.sim.random.streams import CELL, CLAIM, LANES, STRIDE, WAIT, aligned, first_counter, uniform_at
from ruinlab.sim.random.vector_math import as_bits, as_float, log

RUIN = np.dtype([("path", np.int64), ("level", np.int64), ("time", float), ("log_weight", float)])

# Where each field starts in the lanes' state. The first four hold the bits of integers. The last four are the draws for
# one claim: at first uniform, and then the wait, the claim, its cost to the log-weight, and how much oftener it comes.
_FIELDS = 13
_PATH, _COUNTER, _PASSED, _TILT_STEP, _TIME, _LOSS, _DISCOUNT, _LOG_WEIGHT, _LEVEL = (k * LANES for k in range(9))
_WAIT, _CLAIM, _EXPONENT, _MASS = (k * LANES for k in range(9, _FIELDS))
# The entries of `ledger`: the number of the next path, and how many lanes are at work. Those are the first ones.
_NEXT, AT_WORK = range(2)


def new_lanes(paths: int) -> tuple[Array, ...]:
    """The state and the ledger, and room for flags."""
    flags, places = np.zeros((2, LANES), np.uint8)
    return aligned(_FIELDS * LANES), np.array([0, min(paths, LANES)]), flags, flags.view(np.uint64), places


@compiled_in_place
def follow(measure: Measure, quantiles: Table, terms: Any, run: Any, lanes: Any, ruins: Array) -> int:
    """Note `ruins` until the paths are done, or there may be no room for more. Gives their number.

    The `levels` among the terms end in inf, and `last` and `safe` are those of the horizon.
    """
    (premium, claim_rate, force, levels, last, safe), (key, paths) = terms, run
    (state, ledger, flags, words, places), found = lanes, 0
    if not ledger[_NEXT]:
        for lane in range(ledger[AT_WORK]):
            _start(state, lane, key, ledger, levels[0])
    while ledger[AT_WORK] and found + LANES * (levels.size - 1) <= ruins.size:
        _draw(state, ledger[AT_WORK], measure, quantiles, 1 / claim_rate)
        if force:
            _step(state, ledger[AT_WORK], flags, (premium, claim_rate, force), (last, safe), True)
        else:
            _step(state, ledger[AT_WORK], flags, (premium, claim_rate, force), (last, safe), False)
        # From the top down, since the last lane at work takes the place of one that falls idle.
        for event in range(np.int64(raised(words, LANES, places)) - 1, -1, -1):
            k = np.int64(places[event])
            before = passed = np.int64(as_bits(state[_PASSED + k]))
            while state[_LOSS + k] > levels[passed]:
                ruin, found = ruins[found], found + 1
                ruin.path, ruin.level, passed = as_bits(state[_PATH + k]), passed, passed + 1
                ruin.time, ruin.log_weight = state[_TIME + k], state[_LOG_WEIGHT + k]
            state[_PASSED + k], state[_LEVEL + k] = as_float(np.uint64(passed)), levels[passed]
            if passed == before or passed == levels.size - 1:
                _end(state, k, key, paths, ledger, levels[0])
            flags[k] = 0
    return found


@inlined
def _start(state: Array, k: int, key: int, ledger: Array, level: float) -> None:
    state[_PATH + k], state[_COUNTER + k] = (
        as_float(np.uint64(ledger[_NEXT])),
        as_float(first_counter(key, ledger[_NEXT])),
    )
    state[_PASSED + k], state[_TILT_STEP + k], state[_TIME + k], state[_LOSS + k] = 0.0, 0.0, 0.0, 0.0
    state[_DISCOUNT + k], state[_LOG_WEIGHT + k], state[_LEVEL + k] = 1.0, 0.0, level
    ledger[_NEXT] += 1


@inlined
def _end(state: Array, k: int, key: int, paths: int, ledger: Array, level: float) -> None:
    if ledger[_NEXT] < paths:
        _start(state, k, key, ledger, level)
        return
    ledger[AT_WORK] -= 1
    for field in range(0, _WAIT, LANES):
        state[field + k] = state[field + ledger[AT_WORK]]


@inlined
def _draw(state: Array, at_work: int, measure: Measure, quantiles: Table, mean_wait: float) -> None:
    """Short loops let the processor overlap the look-ups, which cannot go on the vector unit."""
    for k in range(at_work):
        counter = as_bits(state[_COUNTER + k])
        state[_WAIT + k], state[_CLAIM + k] = uniform_at(counter, WAIT), uniform_at(counter, CLAIM)
        state[_EXPONENT + k], state[_COUNTER + k] = uniform_at(counter, CELL), as_float(counter + STRIDE)

    for k in range(at_work):
        state[_WAIT + k] = -log(state[_WAIT + k])

    steps, times, claims = state[_TILT_STEP:], state[_TIME:], state[_CLAIM:]
    exponents, masses, lanes = state[_EXPONENT:], state[_MASS:], np.uint64(at_work)
    if measure.ends.size == 1:
        masses[:LANES] = measure.mass[0]
    else:
        for lane in range(lanes):
            step = as_bits(steps[lane])
            while (times[lane] - measure.ends[step]) * measure.mass[step] + mean_wait >= 0:
                step += np.uint64(1)
            steps[lane], masses[lane] = as_float(step), measure.mass[step]
    for lane in range(lanes):
        exponents[lane] = as_float(pick_cell(measure, as_bits(steps[lane]), exponents[lane]))
    for lane in range(lanes):
        step, cell = as_bits(steps[lane]), as_bits(exponents[lane])
        claims[lane], exponents[lane] = within_cell(measure, step, cell, claims[lane])
    for lane in range(lanes):
        claims[lane] = look_up(quantiles, claims[lane])


@inlined
def _step(state: Array, at_work: int, flags: Array, rates: Any, stop: Any, discounts: bool) -> None:
    (premium, claim_rate, force), (last, safe) = rates, stop
    for k in range(at_work):
        drawn = claim_rate * state[_MASS + k]
        wait, discount, level = state[_WAIT + k] / drawn, state[_DISCOUNT + k], state[_LEVEL + k]
        factor, worth = discounted(force, wait) if discounts else (1.0, wait)
        later = max(discount * factor, LEAST_DISCOUNT) if discounts else 1.0
        time, loss = state[_TIME + k] + wait, state[_LOSS + k] - discount * premium * worth + later * state[_CLAIM + k]
        state[_TIME + k], state[_LOSS + k], state[_DISCOUNT + k] = time, loss, later
        state[_LOG_WEIGHT + k] += (drawn - claim_rate) * wait - state[_EXPONENT + k]
        flags[k] = (loss > level) | ((time > last) & ((level - loss >= safe * later) | (safe == 0)))
