"""The counting kernel for Poisson claims that are small beside the surplus: many waits are one gamma draw.

A lane leaps over claims while their sum could not pass its level even with no premium. None of them can then ruin,
and the first that could ends the leap. So only the time of the leap's last claim is needed, which has a gamma law.

Under interest the earlier claims also need their discounts. They are exchangeable, so each may take a uniform time
within the leap, in any order. Those times have 16 bits, and the discounts three terms of a series. That moves a claim
by less than about 1e-7 of itself, as often up as down.

Without interest, exponential claims need no logarithms: their sum is minus that of a product of uniform draws.
"""

import math
from typing import Any

import numpy as np

from ruinlab.model import Array
from ruinlab.sim.compiled import compiled_in_place, inlined
from ruinlab.sim.engine.kernel import DISCOUNT, LEVEL, LOSS, TIME, UNFINISHED, settle
from ruinlab.sim.random.flags import raised
from ruinlab.sim.random.picks import pick_equally
from ruinlab.sim.random.streams import BLOCK, DEPTH, LANES, STRIDE, WAIT, aligned, next_four, uniform_at, uniform_block
from ruinlab.sim.random.variates import normal
from ruinlab.sim.random.vector_math import exp, expm1_small, log, unit_interval

MOST_DISCOUNTING = 0.01
"""The most that the real force times the mean length of a leap may be."""

# Where each field starts in the leap's state: the most that the claims may add up to, their sum, their number and the
# last of them; the sums of the others times the first two powers of their times from the leap's middle; its length.
_FIELDS = 7
_ROOM, _TOTAL, _COUNT, _LAST, _FIRST, _SECOND, _SPAN = (k * LANES for k in range(_FIELDS))


def new_room(blocks: int, key: int) -> tuple[Array, ...]:
    """What `follow` works in, for leaps of so many `blocks` of claims. The `key` starts a stream of spare draws.

    It is a plain tuple, since a named one would cost microseconds at every call.
    """
    (flags, places), bits = np.zeros((2, LANES), np.uint8), aligned(blocks, BLOCK).view(np.uint64)
    picks = aligned(BLOCK).view(np.uint32).reshape(2, BLOCK)
    draws = aligned(1, BLOCK), aligned(BLOCK), picks, aligned(2, BLOCK), bits, bits.view(np.int16).reshape(-1, BLOCK)
    return aligned(_FIELDS * LANES), flags, flags.view(np.uint64), places, np.array([key], np.uint64), *draws


@compiled_in_place
def follow(generator: Array, laws: Any, claims: Array, rounds: int, room: Any, lanes: Any, terms: Any) -> None:
    """Make DEPTH leaps in each round. `lanes` and `terms` are as in `kernel.py`.

    `laws` has the mean wait, the mean of exponential claims or 0, and claims that are equally likely or none. Those two
    kinds are drawn here. For any other, `claims` holds the blocks for all the leaps.
    """
    (state, ledger), (u, t, premium, force, horizon, safe, steps, ends) = lanes, terms
    leap, flags, words, places, counter, all_normals, all_uniforms, picks, picked, bits, times = room
    (mean_wait, mean_claim, values), blocks = laws, bits.shape[0]
    for turn in range(rounds):
        normal(generator, all_normals)
        uniform_block(generator, all_uniforms)
        for block in range(blocks if force else 0):
            _draw_bits(generator, bits[block])
        for number in range(DEPTH):
            first = number * blocks
            if mean_claim:
                _take_exponential_claims(generator, blocks, mean_claim, state, leap)
            else:
                _begin(state, leap)
                for block in range(first, first + blocks):
                    if values.size and block % 2 == 0:
                        pick_equally(generator, picked, values, picks)
                    own = picked[block % 2] if values.size else claims[turn * DEPTH * blocks + block]
                    if force:
                        _take_claims(own, times[block], leap, True)
                    else:
                        _take_claims(own, times[block], leap, False)
            normals, uniforms = all_normals[0, number * LANES :], all_uniforms[number * LANES :]
            _propose_spans(normals, uniforms, leap, flags)
            for doubt in range(raised(words, LANES, places)):
                _test_span(places[doubt], normals, uniforms, leap, counter)
            if force:
                _land_discounted(leap, state, flags, mean_wait, (premium / force, force), (horizon, safe))
            else:
                _land(leap, state, flags, mean_wait, premium, (horizon, safe))
            settle(words, places, state, ledger, u, t, math.inf if safe > 0 else horizon, steps, ends)
            if ledger[UNFINISHED] == 0:
                return


@inlined
def _draw_bits(generator: Array, bits: Array) -> None:
    for k in range(LANES):
        bits[k], bits[LANES + k], bits[2 * LANES + k], bits[3 * LANES + k] = next_four(generator, k)


@inlined
def _begin(state: Array, leap: Array) -> None:
    for k in range(LANES):
        leap[_ROOM + k] = (state[LEVEL + k] - state[LOSS + k]) / state[DISCOUNT + k]
    for k in range(_TOTAL, _SPAN):
        leap[k] = 0.0


@inlined
def _take_claims(claims: Array, times: Array, leap: Array, discounts: bool) -> None:
    """A lane takes claims until they have passed its room. A claim gets a time once it is no longer the last."""
    for k in range(LANES):
        room, total, count, last = leap[_ROOM + k], leap[_TOTAL + k], leap[_COUNT + k], leap[_LAST + k]
        first, second = leap[_FIRST + k], leap[_SECOND + k]
        for j in range(DEPTH):
            claim, going = claims[j * LANES + k], total <= room
            if discounts:
                time = (np.float64(np.int32(times[j * LANES + k])) + 0.5) * 2.0**-16
                moment = last * time if going else 0.0
                first, second, last = first + moment, second + moment * time, claim if going else last
            total, count = total + (claim if going else 0.0), count + (1.0 if going else 0.0)
        leap[_TOTAL + k], leap[_COUNT + k] = total, count
        if discounts:
            leap[_LAST + k], leap[_FIRST + k], leap[_SECOND + k] = last, first, second


@inlined
def _take_exponential_claims(generator: Array, blocks: int, mean: float, state: Array, leap: Array) -> None:
    for k in range(LANES):
        leap[_ROOM + k] = min(exp((state[LOSS + k] - state[LEVEL + k]) * (1 / mean)), 1.0)
        leap[_TOTAL + k], leap[_COUNT + k] = 1.0, 0.0
    for _ in range(blocks):
        for k in range(LANES):
            a, b, c, d = next_four(generator, k)
            least, so_far = leap[_ROOM + k], (leap[_TOTAL + k], leap[_COUNT + k])
            so_far = _multiply(_multiply(so_far, least, a), least, b)
            leap[_TOTAL + k], leap[_COUNT + k] = _multiply(_multiply(so_far, least, c), least, d)
    for k in range(LANES):
        leap[_TOTAL + k] = -mean * log(leap[_TOTAL + k])


@inlined
def _multiply(so_far: Any, least: float, bits: Any) -> Any:
    product, count = so_far
    later, going = product * unit_interval(bits), product >= least
    return later if going else product, count + (1.0 if going else 0.0)


@inlined
def _propose_spans(normals: Array, uniforms: Array, leap: Array, flags: Array) -> None:
    """In mean waits, as `variates.gamma` does. The few that its quick test leaves in doubt are flagged."""
    for k in range(LANES):
        d = leap[_COUNT + k] - 1 / 3
        y = normals[k] / math.sqrt(9 * d)
        leap[_SPAN + k] = d * (1 + y) * ((1 + y) * (1 + y))
        flags[k] = uniforms[k] * min(1 + y, 1.0) <= 0.75 * d * (y * y) * (y * y)


@inlined
def _test_span(k: Any, normals: Array, uniforms: Array, leap: Array, counter: Array) -> None:
    """A proposal that is rejected gives way to a plain sum of waits."""
    d = leap[_COUNT + k] - 1 / 3
    y = normals[k] / math.sqrt(9 * d)
    if y <= -1 or log(1 - uniforms[k]) >= 3 * d * (log(1 + y) - y * (1 - y * (0.5 - y * (1 / 3)))):
        product = 1.0
        for _ in range(int(leap[_COUNT + k])):
            product *= uniform_at(counter[0], WAIT)
            counter[0] += STRIDE
        leap[_SPAN + k] = -log(product)


@inlined
def _land(leap: Array, state: Array, flags: Array, mean_wait: float, premium: float, stop: Any) -> None:
    horizon, safe = stop
    for k in range(LANES):
        span, level = leap[_SPAN + k] * mean_wait, state[LEVEL + k]
        time, loss = state[TIME + k] + span, state[LOSS + k] + (leap[_TOTAL + k] - premium * span)
        state[TIME + k], state[LOSS + k] = time, loss
        flags[k] = (loss > level) | ((time > horizon) & (level - loss >= safe))


@inlined
def _land_discounted(leap: Array, state: Array, flags: Array, mean_wait: float, terms: Any, stop: Any) -> None:
    (perpetuity, force), (horizon, safe) = terms, stop
    for k in range(LANES):
        span, level, discount = leap[_SPAN + k] * mean_wait, state[LEVEL + k], state[DISCOUNT + k]
        x, last = force * span, leap[_LAST + k]
        half = expm1_small(-x / 2)
        change = discount * half * (2 + half)
        others = (leap[_TOTAL + k] - last) - x * (leap[_FIRST + k] - x / 2 * leap[_SECOND + k])
        loss = state[LOSS + k] + discount * (1 + half) * others + (discount + change) * last + perpetuity * change
        time, discount = state[TIME + k] + span, max(discount + change, 1e-290)
        state[TIME + k], state[LOSS + k], state[DISCOUNT + k] = time, loss, discount
        flags[k] = (loss > level) | ((time > horizon) & ((level - loss >= safe * discount) | (safe == 0)))
