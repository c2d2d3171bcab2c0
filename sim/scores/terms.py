"""What the scores' compiled code knows of the grid and the timeline.

An event names its period, whose terms held since the event before. In the scores' formulas U is the real surplus above
the floor, c is the income, and F̄ and f are the tail and density of that period's claims. Under renewal arrivals the
hazard of the waits stands for λ.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from ruinlab.model import Array, Law
from ruinlab.sim.compiled import inlined
from ruinlab.sim.engine.events import LEAST_DISCOUNT, discounted
from ruinlab.sim.engine.periods import income_of
from ruinlab.sim.engine.renewal import WaitTilt, weight_gained
from ruinlab.sim.random.axis import Axis
from ruinlab.sim.random.law_tables import joined
from ruinlab.sim.random.piecewise import NO_TABLE, Table, look_up
from ruinlab.sim.random.vector_math import exp

# A table for each law of claims, one after another, and where each starts.
Tables = tuple[Array, Array]


class Terms(NamedTuple):
    """`periods` is the engine's table, and `laws` has the numbers of the laws of claims, by [period, line].

    The tables of the waits are empty under Poisson arrivals.
    """

    u: Array
    t: Axis
    y: Axis
    nominal: bool
    periods: Array
    laws: Array
    wait_tail: Table
    wait_density: Table
    wait_tilt: WaitTilt = WaitTilt()
    tilted: bool = False


def tables_of(laws: Sequence[Law], table: Callable[[Law], Table] | None) -> Tables:
    """Without a `table` they are empty."""
    return joined([table(law) if table else NO_TABLE for law in laws])


@inlined
def law_at(event: Any, terms: Terms) -> Any:
    return terms.laws[event.period, event.line]


@inlined
def look_up_for(event: Any, terms: Terms, tables: Tables, x: float) -> Any:
    """In the table of the claims in the event's period."""
    together, starts = tables
    return look_up(together[starts[law_at(event, terms)] :], x)


@inlined
def exp_or_one(x: float) -> Any:
    """Most weights and deflators are 1."""
    return 1.0 if x == 0 else exp(x) if x > -700 else math.exp(x)


@inlined
def log_prices_at(terms: Terms, end: Any, time: float) -> Any:
    """What turns a real amount into one of the grid's, at a `time` since the event before `end`."""
    return end.log_prices - terms.periods[end.period].inflation * (end.time - time) if terms.nominal else 0.0


@inlined
def loss_at(period: Any, start: Any, end: Any, time: float) -> Any:
    """L and the discount at a `time` between two events, but for any Brownian term."""
    factor, worth = discounted(end.force, time - start.time)
    loss = start.after - income_of(period, end.force) * start.discount * worth
    return loss, max(start.discount * factor, LEAST_DISCOUNT)


@inlined
def weighted_rate(terms: Terms, start: Any, end: Any, time: float) -> Any:
    """The rate at which claims come at a `time` between two events, times the path's weight then."""
    span, rate = time - start.time, terms.periods[end.period].claim_rate * end.rate_factor
    if terms.wait_tail.size:
        age = start.waited + span
        rate = look_up(terms.wait_density, age) / max(look_up(terms.wait_tail, age), 1e-300)
        if terms.wait_tilt.chances.size:
            gain = weight_gained(terms.wait_tilt, start.time - start.waited, start.waited, age)
            return rate * exp_or_one(start.log_weight + gain)
    return rate * exp_or_one(start.log_weight + end.growth * span)
