"""The stepping kernel: moves a block of paths on, one claim in every lane at a time.

It watches L, the claims less the premiums so far, discounted at the real force. Ruin from u is L > u. Each lane
compares L with one number, the least u that it has not yet passed, so the size of the grid stays off the hot path.
"""

import math
from typing import Any

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from ruinlab.model import Array
from ruinlab.sim.compiled import compiled, inlined
from ruinlab.sim.streams import LANES
from ruinlab.sim.vector_math import exp_parts

# Where each field starts in the lanes' state. One array with fixed offsets lets the compiler rule out aliasing.
TIME, LOSS, DISCOUNT, LEVEL, PASSED = (k * LANES for k in range(5))
# The entries of `ledger`: paths not yet started, paths not yet ended, and rows written to `ends`.
WAITING, UNFINISHED, HANDED_ON = range(3)


def new_lanes(paths: int, least_u: float) -> tuple[Array, Array]:
    """The state and ledger for a run of `paths`. An idle lane stands at time -inf and watches an infinite level."""
    state = np.zeros((5, LANES))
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

    A path ends when it has passed every u, or at its first claim after `horizon` that leaves it a real surplus of
    `safe` (at once, if that is 0). Its lane then starts the next path. A claim that passes u[a:b] in the period up
    to t[j] adds 1 to steps[a, j] and -1 to steps[b, j], so running sums along both axes count the ruined paths.
    `ends`, unless empty, receives L and the number of levels passed, for each path that has not passed them all.
    """
    flags = np.zeros(LANES, np.uint8)
    words = flags.view(np.uint64)
    endless = safe > 0
    perpetuity = premium / force if force else 0.0
    for row in range(waits.shape[0]):
        if force == 0:
            for lane in range(LANES):
                time = state[TIME + lane] + waits[row, lane]
                loss = state[LOSS + lane] + (claims[row, lane] - premium * waits[row, lane])
                state[TIME + lane], state[LOSS + lane] = time, loss
                room = state[LEVEL + lane] - loss
                flags[lane] = (room < 0) | ((time > horizon) & (room >= safe))
        else:
            for lane in range(LANES):
                time = state[TIME + lane] + waits[row, lane]
                power, rest = exp_parts(-force * waits[row, lane])
                # The premium uses expm1, so that a tiny force does not cancel.
                factor, less_one = power * rest + power, power * rest + (power - 1)
                loss = state[LOSS + lane] + state[DISCOUNT + lane] * (factor * claims[row, lane] + perpetuity * less_one)
                discount = max(state[DISCOUNT + lane] * factor, 1e-290)
                state[TIME + lane], state[LOSS + lane], state[DISCOUNT + lane] = time, loss, discount
                room = state[LEVEL + lane] - loss
                flags[lane] = (room < 0) | ((time > horizon) & ((room >= safe * discount) | (not endless)))
        for word in range(LANES // 8):
            raised = words[word]
            while raised:
                lane = 8 * word + np.int64(trailing_zeros(raised) >> np.uint64(3))
                raised &= raised - np.uint64(1)
                time, loss, passed = state[TIME + lane], state[LOSS + lane], np.uint64(state[PASSED + lane])
                if loss > state[LEVEL + lane]:
                    period, reached = _count_below(t, time), _count_below(u, loss)
                    steps[passed, period] += 1
                    steps[reached, period] -= 1
                    passed = reached
                    if passed < u.size and (endless or time <= horizon):
                        state[LEVEL + lane], state[PASSED + lane] = u[passed], passed
                        continue
                if ends.size and passed < u.size:
                    ends[ledger[HANDED_ON], 0], ends[ledger[HANDED_ON], 1] = loss, passed
                    ledger[HANDED_ON] += 1
                ledger[UNFINISHED] -= 1
                refill = ledger[WAITING] > 0
                ledger[WAITING] -= refill
                state[TIME + lane], state[LEVEL + lane] = (0.0, u[0]) if refill else (-math.inf, math.inf)
                state[LOSS + lane], state[DISCOUNT + lane], state[PASSED + lane] = 0.0, 1.0, 0.0
        if ledger[UNFINISHED] == 0:
            return
