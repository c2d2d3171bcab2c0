"""Paths in lockstep: each step takes up to 256 paths to their next claim at once, on the vector unit.

It serves Poisson arrivals in a single period. A path goes on after its ruin, and after any horizon, for as long as its
lane is among those that are stepped.
"""

from typing import Any

import numpy as np

from ruinlab.model import Array
from ruinlab.sim.compiled import compiled_in_place, inlined
from ruinlab.sim.engine.events import discounted
from ruinlab.sim.random.streams import DEPTH, LANES, aligned
from ruinlab.sim.random.vector_math import TINY, expm1_tiny

ROW = LANES + 8
"""Room for a number a path. Rows of a power of two would all compete for the same few lines of the cache."""

STEP = np.dtype([(name, float, ROW) for name in ("time", "discount", "annuity", "paid")])
"""Each path just after a claim. `paid` is the present value of its claims, and `annuity` that of 1 a unit of time."""

# In mean waits. No uniform draw is below 2^-53.
_LONGEST_WAIT = 37
# A loop over a multiple of so many lanes leaves none to the scalar unit.
_LANES_A_TURN = 8


def lanes_of(fields: np.dtype[Any], rows: int = 1) -> Array:
    """Records of zeros, in which each field has a number for each path."""
    return aligned(rows * fields.itemsize // 8).view(fields)


@inlined
def start_paths(steps: Array) -> None:
    """`steps` has room for DEPTH steps and the one before them. Its last row gets the paths at time 0."""
    last = steps[DEPTH]
    for lane in range(LANES):
        last.time[lane], last.discount[lane], last.annuity[lane], last.paid[lane] = 0.0, 1.0, 0.0, 0.0


@inlined
def lanes_for(paths: int) -> Any:
    """How many lanes to step, if only the first `paths` are needed."""
    return np.uint64((paths + _LANES_A_TURN - 1) // _LANES_A_TURN * _LANES_A_TURN)


@inlined
def swap(row: Array, one: int, other: int) -> None:
    first, second = np.uint64(one), np.uint64(other)
    row[first], row[second] = row[second], row[first]


@inlined
def swap_steps(step: Any, one: int, other: int) -> None:
    swap(step.time, one, other)
    swap(step.discount, one, other)
    swap(step.annuity, one, other)
    swap(step.paid, one, other)


@inlined
def _briefly_discounted(force: float, span: float) -> Any:
    change = expm1_tiny(-force * span)
    return 1 + change, change * (-1 / force)


@compiled_in_place
def take_steps(claim_rate: float, force: float, claims: Array, waits: Array, lanes: Any, steps: Array) -> None:
    """Move the last row of `steps` to the top, and fill the others from DEPTH × `lanes` of the `claims` and `waits`."""
    top, last = steps[0], steps[DEPTH]
    for lane in range(lanes):
        top.time[lane], top.discount[lane] = last.time[lane], last.discount[lane]
        top.annuity[lane], top.paid[lane] = last.annuity[lane], last.paid[lane]
    brief = 0 < abs(force) * _LONGEST_WAIT / claim_rate <= TINY
    for k in range(DEPTH):
        start, end, wait, claim = steps[k], steps[k + 1], waits[np.uint64(k) * lanes :], claims[np.uint64(k) * lanes :]
        # The choice stands outside the loops, so that each is vectorised.
        if brief:
            for lane in range(lanes):
                _step(start, end, lane, wait[lane], claim[lane], _briefly_discounted(force, wait[lane]))
        else:
            for lane in range(lanes):
                _step(start, end, lane, wait[lane], claim[lane], discounted(force, wait[lane]))


@inlined
def _step(start: Any, end: Any, lane: int, wait: float, claim: float, money: Any) -> None:
    factor, worth = money
    discount = start.discount[lane] * factor
    end.time[lane], end.annuity[lane] = start.time[lane] + wait, start.annuity[lane] + start.discount[lane] * worth
    end.discount[lane], end.paid[lane] = discount, start.paid[lane] + discount * claim
