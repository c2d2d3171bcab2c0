"""What the engine's loop writes, and the scores read.

The loss L is the claims and drops less the income so far, discounted at the real force. Ruin from u is L > u.
"""

from typing import Any

import numpy as np

from ruinlab.model import Array
from ruinlab.sim.compiled import inlined
from ruinlab.sim.random.streams import aligned
from ruinlab.sim.random.vector_math import exp_parts

EVENT = np.dtype(
    [
        ("path", np.uint32),  # counted from 0 in each call of `tiles`
        ("passed", np.uint32),  # how many of the levels lie below `peak`
        ("period", np.uint32),  # the row of the table of periods whose terms held since the event before
        ("dropped", np.uint16),  # 1 if L jumps by a payment or a move of the floor, and not by a claim
        ("line", np.uint16),  # that of the claim, or of the next one if there is none
        ("time", float),  # inf for a ladder height, since those have no clock
        ("before", float),  # L just before the claim
        ("after", float),  # L just after it
        ("peak", float),  # the greatest L so far
        ("discount", float),
        ("force", float),  # the real force since the event before: the period's, plus any term drawn for the year
        ("log_prices", float),  # inflation, added up over the time so far
        ("annuity", float),  # the present value of 1 a unit of time so far
        ("log_weight", float),  # after the claim
        ("growth", float),  # the rate at which the log-weight rose since the event before, but for a Brownian term
        ("rate_factor", float),  # the claim rate since then, as a multiple of the period's mean one: see below
        # These stay 0 in the textbook model.
        ("crest", float),  # the greatest L that a Brownian term or a negative income brought since the event before
        ("variance", float),  # the Brownian term's variance since then
        ("waited", float),  # the time since the last claim, so 0 at a claim
    ]
)
"""A path opens with an event at time 0. Each later one is a claim, a drop, a ladder height, or a stop with no claim.

Each period's end is a stop, and any drop follows it at the same time. The opening drop follows the opening event.
Under `check_every` the checks are the only events, and `before` is L at the check before, or at first the opening drop.

Where lines have uncertain rates of their own, `rate_factor` goes with the event's `line`: the hazard of a claim above x
is the mean, over the pick of that line, of the period's rate × `rate_factor` × the line's tail at x.

Ladder heights are the steps from one record of L to the next (Pollaczek and Khinchine); the last is 0. A tile's first
event is the last of the tile before, so every stretch between two events lies within one tile.
"""

# Keeps products clear of subnormal numbers, which are slow.
LEAST_DISCOUNT = 1e-290


def new_events(rows: int) -> Array:
    return aligned(rows * EVENT.itemsize // 8).view(EVENT)


@inlined
def discounted(force: float, span: float) -> Any:
    """exp(-force × span), and the present value of 1 a unit of time over the span, which must not cancel."""
    if force == 0:
        return 1.0, span
    power, rest = exp_parts(-force * span)
    return power * rest + power, (power * rest + (power - 1)) * (-1 / force)
