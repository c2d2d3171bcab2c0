"""The stepping kernel: moves a block of paths on, a few claims in every lane at a time.

It watches L, the claims less the premiums so far, discounted at the real force. Ruin from u is L > u. Each lane
compares L with one number, the least u that it has not yet passed, so the size of the grid stays off the hot path.
"""

import math
from typing import Any

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from ruinlab.model import Array
from ruinlab.sim.compiled import compiled, inlined
from ruinlab.sim.streams import LANES, aligned
from ruinlab.sim.vector_math import exp_parts

# Where each field starts in the lanes' state. One array with fixed offsets lets the compiler rule out aliasing.
TIME, LOSS, DISCOUNT, LEVEL, PASSED = (k * LANES for k in range(5))
# The entries of `ledger`: paths not yet started, paths not yet ended, and rows written to `ends`.
WAITING, UNFINISHED, HANDED_ON = range(3)


def new_lanes(paths: int, least_u: float) -> tuple[Array, Array]:
    """The state and ledger for a run of `paths`. An idle lane stands at time -inf and watches an infinite level."""
    state = aligned(5, LANES)
    state[DISCOUNT // LANES], state[LEVEL // LANES] = 1.0, least_u
    state[TIME // LANES, paths:], state[LEVEL // LANES, paths:] = -math.inf, math.inf
    return state.ravel(), np.array([max(paths - LANES, 0), paths, 0])


@inlined
def _count_below(ascending: Array, x: float) -> Any:
    """A binary search whose steps are conditional moves: its branches could not be predicted."""
    base, size = np.uint64(0), np.uint64(ascending.size)
    while size > 1:
        half = size >> np.uint64(1)
        base += half * np.uint64(ascending[base + half] < x)
        size -= half
    return base + np.uint64(ascending[base] < x)


@inlined
def _step(time: float, loss: float, level: float, wait: float, claim: float, premium: float) -> Any:
    """A lane that has passed its level stands still for the rest of the block. The draws that it skips are unseen."""
    moving = loss <= level
    return time + (wait if moving else 0.0), loss + (claim - premium * wait if moving else 0.0)


@inlined
def _discounted_step(lane: Any, level: float, wait: float, claim: float, perpetuity: float, force: float) -> Any:
    time, loss, discount = lane
    power, rest = exp_parts(-force * wait)
    # The premium uses expm1, so that a tiny force does not cancel.
    factor, less_one = power * rest + power, power * rest + (power - 1)
    moving = loss <= level
    change = discount * (factor * claim + perpetuity * less_one)
    return time + (wait if moving else 0.0), loss + (change if moving else 0.0), discount * (factor if moving else 1.0)


@inlined
def _raised(words: Array, lanes: Array) -> int:
    """List the lanes whose flag byte is 1. The product gathers eight flags into one byte."""
    count = 0
    for group in range(LANES // 64):
        mask = np.uint64(0)
        for word in range(8):
            mask |= (words[8 * group + word] * np.uint64(0x0102040810204080)) >> np.uint64(56) << np.uint64(8 * word)
        while mask:
            lanes[count] = np.uint64(64 * group) + trailing_zeros(mask)  # type: ignore[call-arg]
            mask &= mask - np.uint64(1)
            count += 1
    return count


@compiled
def advance(
    waits: Array,
    claims: Array,
    state: Array,
    ledger: Array,
    u: Array,
    t: Array,
    premium: float,
    force: float,
    horizon: float,
    safe: float,
    steps: Array,
    ends: Array,
) -> None:
    """Use up one tile of draws, or as much of it as the remaining paths need.

    A path ends when it has passed every u, or at a claim after `horizon` that leaves it a real surplus of
    `safe` (at once, if that is 0). Its lane then starts the next path. A claim that passes u[a:b] in the period up
    to t[j] adds 1 to steps[a, j] and -1 to steps[b, j], so running sums along both axes count the ruined paths.
    `ends`, unless empty, receives L and the number of levels passed, for each path that has not passed them all.
    """
    flags, lanes = np.zeros(LANES, np.uint8), np.zeros(LANES, np.uint8)
    words = flags.view(np.uint64)
    endless = safe > 0
    perpetuity = premium / force if force else 0.0
    for row in range(waits.shape[0]):
        w, x = waits[row], claims[row]
        if force == 0:
            for k in range(LANES):
                level = state[LEVEL + k]
                time, loss = state[TIME + k] + w[k], state[LOSS + k] + (x[k] - premium * w[k])
                time, loss = _step(time, loss, level, w[LANES + k], x[LANES + k], premium)
                time, loss = _step(time, loss, level, w[2 * LANES + k], x[2 * LANES + k], premium)
                time, loss = _step(time, loss, level, w[3 * LANES + k], x[3 * LANES + k], premium)
                state[TIME + k], state[LOSS + k] = time, loss
                flags[k] = (loss > level) | ((time > horizon) & (level - loss >= safe))
        else:
            for k in range(LANES):
                level = state[LEVEL + k]
                lane = state[TIME + k], state[LOSS + k], state[DISCOUNT + k]
                lane = _discounted_step(lane, level, w[k], x[k], perpetuity, force)
                lane = _discounted_step(lane, level, w[LANES + k], x[LANES + k], perpetuity, force)
                lane = _discounted_step(lane, level, w[2 * LANES + k], x[2 * LANES + k], perpetuity, force)
                time, loss, discount = _discounted_step(
                    lane, level, w[3 * LANES + k], x[3 * LANES + k], perpetuity, force
                )
                state[TIME + k], state[LOSS + k], state[DISCOUNT + k] = time, loss, max(discount, 1e-290)
                flags[k] = (loss > level) | ((time > horizon) & ((level - loss >= safe * discount) | (not endless)))
        for event in range(_raised(words, lanes)):
            k = lanes[event]
            time, loss, passed = state[TIME + k], state[LOSS + k], np.uint64(state[PASSED + k])
            if loss > state[LEVEL + k]:
                period, reached = _count_below(t, time), _count_below(u, loss)
                steps[passed, period] += 1
                steps[reached, period] -= 1
                passed = reached
                if passed < u.size and (endless or time <= horizon):
                    state[LEVEL + k], state[PASSED + k] = u[passed], passed
                    continue
            if ends.size and passed < u.size:
                ends[ledger[HANDED_ON], 0], ends[ledger[HANDED_ON], 1] = loss, passed
                ledger[HANDED_ON] += 1
            ledger[UNFINISHED] -= 1
            refill = ledger[WAITING] > 0
            ledger[WAITING] -= refill
            state[TIME + k], state[LEVEL + k] = (0.0, u[0]) if refill else (-math.inf, math.inf)
            state[LOSS + k], state[DISCOUNT + k], state[PASSED + k] = 0.0, 1.0, 0.0
        if ledger[UNFINISHED] == 0:
            return
