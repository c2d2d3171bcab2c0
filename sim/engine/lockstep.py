"""Paths in lockstep: each step takes 256 paths to their next claim at once, on the vector unit.

It serves Poisson arrivals in a single period. A path goes on after its ruin, and after any horizon.
"""

from typing import Any

import numpy as np

from ruinlab.model import Array
from ruinlab.sim.compiled import compiled_in_place, inlined
from ruinlab.sim.engine.events import discounted
from ruinlab.sim.random.streams import DEPTH, LANES, aligned
from ruinlab.sim.random.variates import exponential
from ruinlab.sim.random.vector_math import TINY, expm1_tiny

ROW = LANES + 8
"""Room for a number a path. Rows of a power of two would all compete for the same few lines of the cache."""

STEP = np.dtype([(name, float, ROW) for name in ("time", "discount", "annuity", "paid")])
"""Each path just after a claim. `paid` is the present value of its claims, and `annuity` that of 1 a unit of time."""

# In mean waits. No uniform draw is below 2^-53.
_LONGEST_WAIT = 37


def lanes_of(fields: np.dtype[Any], rows: int = 1) -> Array:
    """Records of zeros, in which each field has a number for each path."""
    return aligned(rows * fields.itemsize // 8).view(fields)


def first_steps() -> Array:
    """Room for DEPTH steps and the one before them. The last row holds the paths at time 0."""
    steps = lanes_of(STEP, DEPTH + 1)
    steps["discount"] = 1.0
    return steps


@inlined
def _briefly_discounted(force: float, span: float) -> Any:
    change = expm1_tiny(-force * span)
    return 1 + change, change * (-1 / force)


@compiled_in_place
def take_steps(generator: Array, claim_rate: float, force: float, claims: Array, waits: Array, steps: Array) -> None:
    """Move the last row of `steps` to the top, and fill the others from a block of `claims` and of new `waits`."""
    exponential(generator, waits, 1 / claim_rate)
    top, last = steps[0], steps[DEPTH]
    for lane in range(LANES):
        top.time[lane], top.discount[lane] = last.time[lane], last.discount[lane]
        top.annuity[lane], top.paid[lane] = last.annuity[lane], last.paid[lane]
    brief = 0 < abs(force) * _LONGEST_WAIT / claim_rate <= TINY
    for k in range(DEPTH):
        start, end, wait, claim = steps[k], steps[k + 1], waits[0, k * LANES :], claims[k * LANES :]
        # The choice stands outside the loops, so that each is vectorised.
        if brief:
            for lane in range(LANES):
                _step(start, end, lane, wait[lane], claim[lane], _briefly_discounted(force, wait[lane]))
        else:
            for lane in range(LANES):
                _step(start, end, lane, wait[lane], claim[lane], discounted(force, wait[lane]))


@inlined
def _step(start: Any, end: Any, lane: int, wait: float, claim: float, money: Any) -> None:
    factor, worth = money
    discount = start.discount[lane] * factor
    end.time[lane], end.annuity[lane] = start.time[lane] + wait, start.annuity[lane] + start.discount[lane] * worth
    end.discount[lane], end.paid[lane] = discount, start.paid[lane] + discount * claim
