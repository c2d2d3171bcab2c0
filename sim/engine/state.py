"""What the engine's loop is given, and what it keeps from one step to the next."""

from typing import Any, NamedTuple

import numpy as np

from ruinlab.model import Array
from ruinlab.model.calendar import ROUNDING
from ruinlab.sim.compiled import inlined
from ruinlab.sim.engine.events import EVENT, discounted
from ruinlab.sim.random.piecewise import Table
from ruinlab.sim.random.vector_math import SMALL, expm1_small

# A peak that can still move by this share of itself counts as final. Doubles could not settle it much further.
SETTLED = 1e-12
# One redraw of a claim rate has room for so many tries in its stream.
TRIES = np.uint64(256)


class Laws(NamedTuple):
    """Quantile tables, and a large book's thresholds by [law, row]. `waits` is empty for Poisson arrivals.

    `batch` claims are drawn at a time. If the book is `approximate`, some threshold lies above 0. For several
    lines, `claims` has the tables of all.
    """

    waits: Table
    claims: Table
    normals: Table
    thresholds: Array
    approximate: bool
    batch: int


class Ending(NamedTuple):
    """The fields of `Horizon`. The `levels` and the `stops` end in inf."""

    levels: Array
    stops: Array
    last: float
    safe: float
    ladder: bool


class Run(NamedTuple):
    """So many `paths`, from number `first` on, of the streams that `key` names.

    With `peaks_only`, events that do not raise the peak may be left out.
    """

    key: int
    first: int
    paths: int
    peaks_only: bool = False


# The stages of a path. After the last, the next path is new.
NEW, STEPPING, AT_THE_LADDER, CLIMBING, ENDED = range(5)

PATH = np.dtype(
    [
        *EVENT.descr,  # the next event, as far as it is known
        ("stage", np.uint64),
        ("level", float),  # the least that is not yet passed
        ("checked_loss", float),  # L at the last check
        # Its place in the schedule.
        ("period_end", float),
        ("drop", float),  # what is still to be paid at that end
        ("next_period", np.uint64),
        ("laps", float),  # how often the cycle has come round by the next period
        ("tilt_step", np.uint64),  # the row of the measure
        ("next_stop", np.uint64),
        # Its draws.
        ("origin", np.uint64),  # the first counter of its stream
        ("wait_used", float),  # of the wait for the next claim: in expected claims if Poisson, or else in time
        ("claims", np.uint64),  # the number drawn so far
        ("slot", np.uint64),  # where the next claim lies in the batch
        ("bridges", np.uint64),  # the number of Brownian stretches so far
        ("spares", np.uint64),  # and of those, besides, that ended at a plan's date
        ("redraws", np.uint64),
        ("shared_factor", float),  # this year's, on the claim rates of all the lines
        ("force_draw", float),  # this year's standard normal term
        ("heights", np.uint64),
        ("records", float),  # the whole part of this is the number of ladder heights that the path will have
        ("crept", np.uint64),  # whether the creep before the next ladder height has been drawn
        # Only for a `WaitTilt`.
        ("wait", float),
        ("wait_chance", float),  # of a longer wait, in the model; 0 if the next is still to be drawn
        ("wait_step", np.uint64),  # the row of the measure that it was drawn under
        ("wait_log_ratio", float),  # what it will have added to the log-weight when it is over
        ("wait_weighed", float),  # and what it has added so far
        # Only for `Lines`.
        ("kept", float),  # the year's claims so far that all the lines keep
        ("steps", np.uint64),  # the number of those that were shared out among the lines
    ]
)
"""Where a path stands."""

TERMS = np.dtype(
    [
        ("due", float),  # the next period's start, stop or change of tilt
        ("plan_is_due", np.uint64),  # whether the model without its plan would have no event then
        ("premium", float),  # the income, less the steady outgo that stands in for small claims
        ("force", float),
        ("perpetuity", float),  # 1 / force
        ("inflation", float),
        ("variance_rate", float),
        ("claim_factor", float),
        ("cover_from", float),
        ("cover_to", float),
        ("tilt", float),
        ("wait_speed", float),  # how fast the wait runs down
        ("mean_wait", float),  # 1 / wait_speed
        ("longest_step", float),
        ("law", np.uint64),  # with `threshold`, the place among the thresholds
        ("threshold", np.uint64),
        ("lowest_surplus", float),  # the range of real surpluses in which that threshold serves
        ("highest_surplus", float),
        # Only for `Lines`.
        ("claim_rate", float),  # the period's
        ("volatility", float),
        ("all_covered", np.uint64),  # whether the stop loss on all the lines is paying
        ("for_one_step", np.uint64),  # whether small claims count towards a stop loss, which any step may then reach
    ]
)
"""What holds for a path until something is due, or it needs another threshold."""


@inlined
def watched(path: Any, ending: Ending) -> Any:
    """The loss that would matter next: the next level or, if there are none, a new peak."""
    return path.level if ending.levels.size > 1 else path.peak * (1 + SETTLED)


@inlined
def surplus(path: Any, ending: Ending) -> Any:
    """The real surplus that keeps the path from there."""
    return (watched(path, ending) - path.after) / path.discount


@inlined
def discounting(terms: Any, span: float) -> Any:
    """As `discounted`, and quicker over a short span."""
    if not terms.force:
        return 1.0, span
    if abs(terms.force) * span <= SMALL:
        change = expm1_small(-terms.force * span)
        return 1 + change, -change * terms.perpetuity
    return discounted(terms.force, span)


@inlined
def pass_levels(path: Any, ending: Ending) -> None:
    """Raise the peak to the latest losses. A path that has passed every level ends."""
    path.peak = max(path.peak, path.after, path.crest)
    while path.peak > path.level:
        path.passed += 1
        path.level = ending.levels[path.passed]
        if path.passed == ending.levels.size - 1:
            path.stage = ENDED


@inlined
def note(events: Array, row: Any, path: Any, at_a_check: bool = False) -> Any:
    """Write the event, and give the next row."""
    event = events[row]
    event.path, event.passed, event.period, event.time = path.path, path.passed, path.period, path.time
    event.before, event.after, event.peak = path.before, path.after, path.peak
    event.dropped, event.line, event.force = path.dropped, path.line, path.force
    event.discount, event.log_prices, event.annuity = path.discount, path.log_prices, path.annuity
    event.log_weight, event.growth, event.rate_factor = path.log_weight, path.growth, path.rate_factor
    event.crest, event.variance, event.waited = path.crest, path.variance, path.waited
    if at_a_check:
        event.time /= 1 + ROUNDING  # a check that misses a horizon only by rounding counts
    return row + np.uint64(1)
