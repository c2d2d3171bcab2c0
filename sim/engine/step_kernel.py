"""The counting kernel for constant terms and Poisson arrivals, with a Brownian term, an uncertain rate or checks.

It takes the steps of `steps.py` in every lane at once. A lane that may have passed its level, or has reached a check,
a year's end or a stop, is flagged and then settled alone. Poisson arrivals forget, so each step draws a fresh wait.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ruinlab.model import Array
from ruinlab.model.calendar import ROUNDING
from ruinlab.sim.compiled import compiled, compiled_in_place, inlined
from ruinlab.sim.engine.bridge import BEND, FAR, MOST_DISCOUNTING, bend_of, crest_of, lift
from ruinlab.sim.engine.events import LEAST_DISCOUNT, discounted
from ruinlab.sim.random.axis import Axis, count_below
from ruinlab.sim.random.flags import raised
from ruinlab.sim.random.inversion import gamma_at
from ruinlab.sim.random.piecewise import Table
from ruinlab.sim.random.streams import BLOCK, LANES, aligned, first_counter
from ruinlab.sim.random.variates import exponential, normal

# Where each field starts in the lanes' state. The last five describe the latest Brownian stretch.
_FIELDS = 15
_TIME, _DUE, _LOSS, _DISCOUNT, _MEAN_WAIT, _WATCHED, _PASSED, _YEARS, _CHECKS, _STOP = (k * LANES for k in range(10))
_START, _END, _CREST, _VARIANCE, _BEND = (k * LANES for k in range(10, _FIELDS))
# The entries of `ledger`: paths not yet started, paths not yet ended, and yearly rates drawn.
WAITING, UNFINISHED, _RATES = range(3)


class Terms(NamedTuple):
    """A constant model and its grid. `rates` are the premium, the real force and the volatility.

    `rate_shape` is that of the yearly gamma law, or 0. `check_every` may be inf, and the `stops` end in it.
    `ruins` takes the counts, as `steps` does in `kernel.py`.
    """

    u: Axis
    t: Axis
    rates: tuple[float, float, float]
    mean_wait: float
    rate_shape: float
    check_every: float
    stops: Array
    last: float
    safe: float
    normals: Table
    key: int
    ruins: Array


def new_lanes(paths: int) -> tuple[Array, Array]:
    """The state and ledger for a run of `paths`. Every lane is due at time 0, and is then given a path or left idle."""
    state = aligned(_FIELDS * LANES)
    for field, value in ((_DISCOUNT, 1.0), (_MEAN_WAIT, 1.0), (_PASSED, -1.0)):
        state[field : field + LANES] = value
    return state, np.array([paths, paths + LANES, 0])


@inlined
def _step(draws: Any, state: Array, flags: Array, rates: Any, stop: Any, discounts: bool, diffuses: bool) -> None:
    """The last two are constants where this is inlined, so each case gets a loop of its own on the vector unit."""
    (waits, claims, normals, exponentials), (premium, force, sigma), (last, safe) = draws, rates, stop
    longest = MOST_DISCOUNTING / abs(force)
    fine, reach = (8 * BEND * sigma / abs(premium * force)) ** (2 / 3), 1 / (FAR * sigma)
    for k in range(LANES):
        time, loss, discount, watched = state[_TIME + k], state[_LOSS + k], state[_DISCOUNT + k], state[_WATCHED + k]
        to_claim, room = waits[k] * state[_MEAN_WAIT + k], state[_DUE + k] - time
        span = min(to_claim, room)
        if discounts and diffuses:
            far = (watched - loss) * reach / discount
            span = min(span, max(min(far * far, longest), min(fine, longest)))
        factor, worth = discounted(force, span) if discounts else (1.0, span)
        end, top = loss - premium * discount * worth, -math.inf
        if diffuses:
            variance = (sigma * discount) ** 2 * worth * (1 + factor) / 2
            end += math.sqrt(variance) * normals[k]
            crest = crest_of(loss, end, variance, exponentials[k])
            bend = bend_of(premium, force, span, discount * worth) if discounts else 0.0
            state[_START + k], state[_END + k], state[_CREST + k] = loss, end, crest
            state[_VARIANCE + k], state[_BEND + k], top = variance, bend, crest + abs(bend)
        discount = max(discount * factor, LEAST_DISCOUNT)
        loss, time = end + (discount * claims[k] if span >= to_claim else 0.0), time + span
        state[_TIME + k], state[_LOSS + k], state[_DISCOUNT + k] = (
            state[_DUE + k] if span >= room else time,
            loss,
            discount,
        )
        flags[k] = (max(top, loss) > watched) | (span >= room) | ((time > last) & (watched - loss >= safe * discount))


@compiled_in_place
def _move(draws: Any, state: Array, flags: Array, rates: Any, stop: Any) -> None:
    if rates[1] and rates[2]:
        _step(draws, state, flags, rates, stop, True, True)
    elif rates[2]:
        _step(draws, state, flags, rates, stop, False, True)
    elif rates[1]:
        _step(draws, state, flags, rates, stop, True, False)
    else:
        _step(draws, state, flags, rates, stop, False, False)


@inlined
def _has_ended(state: Array, k: Any, terms: Terms) -> Any:
    """Count the levels that a flagged lane has passed."""
    u, t, sigma, last, safe = terms.u, terms.t, terms.rates[2], terms.last, terms.safe
    time, high, passed = state[_TIME + k], state[_LOSS + k], np.uint64(state[_PASSED + k])
    reached, upcoming = passed, time
    if terms.check_every < math.inf:
        checked = time >= (state[_CHECKS + k] + 1) * terms.check_every
        state[_CHECKS + k] += checked
        # A check that misses t only by rounding counts.
        high, upcoming = (
            high if checked else -math.inf,
            (state[_CHECKS + k] + 1) * terms.check_every / (1 + 2 * ROUNDING),
        )
        time /= 1 + ROUNDING
    elif sigma:
        crest, bend = state[_CREST + k], state[_BEND + k]
        if bend and crest + abs(bend) > u[0][passed]:
            crest += lift(bend, crest - state[_START + k], crest - state[_END + k], state[_VARIANCE + k])
        high = max(high, crest)
    if high > u[0][passed]:
        reached, period = count_below(u, high), count_below(t, time)
        terms.ruins[passed, period] += 1
        terms.ruins[reached, period] -= 1
        state[_PASSED + k] = reached
    afresh = not terms.rate_shape or state[_TIME + k] >= state[_YEARS + k]
    secure = safe == 0 or (afresh and u[0][reached] - state[_LOSS + k] >= safe * state[_DISCOUNT + k])
    return reached == u[0].size - 1 or (upcoming >= last and secure)


@compiled_in_place
def _settle(lanes: Array, flagged: int, state: Array, ledger: Array, terms: Terms) -> None:
    u, mean_wait, last, key = terms.u, terms.mean_wait, terms.last, terms.key
    for event in range(flagged):
        k = np.uint64(lanes[event])
        if state[_PASSED + k] < 0 or _has_ended(state, k, terms):
            ledger[UNFINISHED] -= 1
            if not ledger[WAITING]:
                # An idle lane stands still before time 0.
                state[_TIME + k], state[_DUE + k], state[_MEAN_WAIT + k], state[_WATCHED + k] = -1.0, 0.0, 0.0, math.inf
                continue
            ledger[WAITING] -= 1
            state[_TIME + k], state[_LOSS + k], state[_DISCOUNT + k], state[_MEAN_WAIT + k] = 0.0, 0.0, 1.0, mean_wait
            state[_PASSED + k], state[_YEARS + k], state[_CHECKS + k], state[_STOP + k] = 0.0, 0.0, 0.0, 0.0
        time = state[_TIME + k]
        if terms.rate_shape and time >= state[_YEARS + k]:
            rate_factor = (
                gamma_at(terms.rate_shape, terms.normals, first_counter(key, ledger[_RATES])) / terms.rate_shape
            )
            state[_MEAN_WAIT + k], state[_YEARS + k] = mean_wait / max(rate_factor, 1e-200), state[_YEARS + k] + 1
            ledger[_RATES] += 1
        state[_STOP + k] += time >= terms.stops[np.uint64(state[_STOP + k])]
        due = min(terms.stops[np.uint64(state[_STOP + k])], (state[_CHECKS + k] + 1) * terms.check_every)
        due = min(due, last if time < last else math.inf)
        state[_DUE + k] = min(due, state[_YEARS + k]) if terms.rate_shape else due
        state[_WATCHED + k] = u[0][np.uint64(state[_PASSED + k])] if terms.check_every == math.inf else math.inf


@compiled
def follow(generator: Array, room: Array, claims: Array, state: Array, ledger: Array, terms: Terms) -> None:
    """Use up the blocks of `claims`, or as many as the remaining paths need. `room` holds three blocks of draws."""
    rates, last, safe = terms.rates, terms.last, terms.safe
    flags, lanes = np.zeros(LANES, np.uint8), np.zeros(LANES, np.uint8)
    words = flags.view(np.uint64)
    # Checks and year-ends flag a lane often enough to see that it is safe.
    stop = (last if safe and not terms.rate_shape and terms.check_every == math.inf else math.inf, safe)
    for row in range(claims.shape[0]):
        exponential(generator, room[: 2 if rates[2] else 1], 1.0)
        if rates[2]:
            normal(generator, room[2:])
        for first in range(0, BLOCK, LANES):
            _move((room[0, first:], claims[row, first:], room[2, first:], room[1, first:]), state, flags, rates, stop)
            _settle(lanes, raised(words, LANES, lanes), state, ledger, terms)
        if ledger[UNFINISHED] == 0:
            return
