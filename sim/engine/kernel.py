"""The stepping kernel: moves a block of paths on, a few claims in every lane at a time.

It watches L, the claims less the premiums so far, discounted at the real force. Ruin from u is L > u. Each lane
compares L with one number, the least u that it has not yet passed, so the size of the grid stays off the hot path.
"""

import math
from typing import Any

import numpy as np

from ruinlab.model import Array
from ruinlab.sim.compiled import compiled, inlined
from ruinlab.sim.random.axis import Axis, count_below
from ruinlab.sim.random.flags import raised
from ruinlab.sim.random.streams import BLOCK, LANES, aligned
from ruinlab.sim.random.variates import exponential
from ruinlab.sim.random.vector_math import SMALL, TINY, as_bits, as_float, exp_parts, expm1_small, expm1_tiny

# Where each field starts in the lanes' state. One array with fixed offsets lets the compiler rule out aliasing.
# PASSED, the number of levels passed, holds the bits of an integer.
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
def _step(time: float, loss: float, level: float, wait: float, claim: float, premium: float) -> Any:
    """A lane that has passed its level stands still for the rest of the block. The draws that it skips are unseen."""
    moving = loss <= level
    return time + (wait if moving else 0.0), loss + (claim - premium * wait if moving else 0.0)


@inlined
def _plain_block(w: Array, x: Array, state: Array, flags: Array, premium: float, horizon: float, safe: float) -> None:
    for k in range(LANES):
        level = state[LEVEL + k]
        time, loss = state[TIME + k] + w[k], state[LOSS + k] + (x[k] - premium * w[k])
        time, loss = _step(time, loss, level, w[LANES + k], x[LANES + k], premium)
        time, loss = _step(time, loss, level, w[2 * LANES + k], x[2 * LANES + k], premium)
        time, loss = _step(time, loss, level, w[3 * LANES + k], x[3 * LANES + k], premium)
        state[TIME + k], state[LOSS + k] = time, loss
        flags[k] = (loss > level) | ((time > horizon) & (level - loss >= safe))


@inlined
def _discounted_step(lane: Any, moving: bool, wait: float, claim: float, terms: Any, reach: float) -> Any:
    """`reach` bounds |force × wait|. It is a constant where this is inlined, so only one branch is compiled."""
    (time, loss, discount), (perpetuity, force) = lane, terms
    # The premium uses expm1, so that a tiny force does not cancel.
    if reach <= SMALL:
        change = discount * (expm1_tiny(-force * wait) if reach <= TINY else expm1_small(-force * wait))
        later = discount + change
    else:
        power, rest = exp_parts(-force * wait)
        change, later = discount * (power * rest + (power - 1)), discount * (power * rest + power)
    moved = time + wait, loss + later * claim + perpetuity * change, later
    return moved if moving else (time, loss, discount)


@inlined
def _discounted_block(w: Array, x: Array, state: Array, flags: Array, terms: Any, stop: Any, reach: float) -> None:
    horizon, safe = stop
    for k in range(LANES):
        level = state[LEVEL + k]
        lane = state[TIME + k], state[LOSS + k], state[DISCOUNT + k]
        lane = _discounted_step(lane, True, w[k], x[k], terms, reach)
        lane = _discounted_step(lane, lane[1] <= level, w[LANES + k], x[LANES + k], terms, reach)
        lane = _discounted_step(lane, lane[1] <= level, w[2 * LANES + k], x[2 * LANES + k], terms, reach)
        lane = _discounted_step(lane, lane[1] <= level, w[3 * LANES + k], x[3 * LANES + k], terms, reach)
        time, loss, discount = lane
        state[TIME + k], state[LOSS + k], state[DISCOUNT + k] = time, loss, max(discount, 1e-290)
        flags[k] = (loss > level) | ((time > horizon) & ((level - loss >= safe * discount) | (safe == 0)))


@inlined
def longest(waits: Array) -> float:
    """Positive doubles are ordered as their bits, and only a maximum of integers is vectorised."""
    longest = np.uint64(0)
    for k in range(BLOCK):
        longest = max(longest, as_bits(waits[k]))
    return as_float(longest)


@inlined
def settle(
    words: Array,
    lanes: Array,
    state: Array,
    ledger: Array,
    u: Axis,
    t: Axis,
    deadline: float,
    steps: Array,
    ends: Array,
) -> None:
    """Count the ruins in the lanes that `words` flags, and refill those whose paths have ended."""
    levels = u[0]
    all_levels = np.uint64(levels.size - 1)
    # Whether a flagged lane has ended cannot be predicted, so this loop lists the ended ones without a branch.
    ended = np.uint64(0)
    for event in range(raised(words, LANES, lanes)):
        k = lanes[event]
        time, passed = state[TIME + k], as_bits(state[PASSED + k])
        period = count_below(t, time)
        reached = max(count_below(u, state[LOSS + k]), passed)
        steps[passed, period] += 1
        steps[reached, period] -= 1
        state[LEVEL + k], state[PASSED + k] = levels[reached], as_float(reached)
        lanes[ended] = k
        ended += np.uint64((reached == passed) | (reached == all_levels) | (time > deadline))
    for event in range(ended):
        k = lanes[event]
        if ends.size and as_bits(state[PASSED + k]) < all_levels:
            ends[ledger[HANDED_ON], 0], ends[ledger[HANDED_ON], 1] = state[LOSS + k], as_bits(state[PASSED + k])
            ledger[HANDED_ON] += 1
        state[TIME + k], state[LEVEL + k] = (0.0, levels[0]) if event < ledger[WAITING] else (-math.inf, math.inf)
        state[LOSS + k], state[DISCOUNT + k], state[PASSED + k] = 0.0, 1.0, 0.0
    ledger[WAITING] = max(ledger[WAITING] - np.int64(ended), 0)
    ledger[UNFINISHED] -= np.int64(ended)


@compiled
def advance(
    waits: Array,
    claims: Array,
    state: Array,
    ledger: Array,
    u: Axis,
    t: Axis,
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
    deadline = math.inf if safe > 0 else horizon
    terms, stop = (premium / force if force else 0.0, force), (horizon, safe)
    for row in range(waits.shape[0]):
        w, x = waits[row], claims[row]
        if force == 0:
            _plain_block(w, x, state, flags, premium, horizon, safe)
        else:
            reach = abs(force) * longest(w)
            if reach <= TINY:
                _discounted_block(w, x, state, flags, terms, stop, TINY)
            elif reach <= SMALL:
                _discounted_block(w, x, state, flags, terms, stop, SMALL)
            else:
                _discounted_block(w, x, state, flags, terms, stop, math.inf)
        settle(words, lanes, state, ledger, u, t, deadline, steps, ends)
        if ledger[UNFINISHED] == 0:
            return


@compiled
def follow(generator: Array, means: Any, waits: Array, claims: Array, rounds: int, lanes: Any, terms: Any) -> None:
    """Draw a small tile of waits and `advance`, `rounds` times. Threads then seldom queue for the interpreter's lock.

    With a mean claim above 0, exponential claims are drawn here too. Otherwise `claims` holds a tile for each round.
    """
    (mean_wait, mean_claim), (state, ledger) = means, lanes
    u, t, premium, force, horizon, safe, steps, ends = terms
    for turn in range(rounds):
        tile = claims[0 if mean_claim else turn]
        exponential(generator, waits, mean_wait)
        if mean_claim:
            exponential(generator, tile, mean_claim)
        advance(waits, tile, state, ledger, u, t, premium, force, horizon, safe, steps, ends)
        if ledger[UNFINISHED] == 0:
            return
