"""Takes a path on to t = inf from record to record, for Poisson arrivals and no real interest.

A Brownian term creeps up by an exponential amount before each height and after the last (Dufresne and Gerber 1991).
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ruinlab.model import Array, Refusal
from ruinlab.model.timeline import Timeline
from ruinlab.sim.compiled import inlined
from ruinlab.sim.engine.measure import NO_TILT, Measure, tilt
from ruinlab.sim.engine.state import CLIMBING, ENDED, Ending, note, pass_levels
from ruinlab.sim.random.law_tables import height_quantile_table
from ruinlab.sim.random.piecewise import NO_TABLE, Table, look_up
from ruinlab.sim.random.streams import CELL, CREEP, HEIGHT, RECORDS, STRIDE, uniform_at
from ruinlab.sim.random.vector_math import log


class Ladder(NamedTuple):
    """The quantiles of a height, and the mean of a creep under the measure.

    There is one more record with the chance exp(-rarity). Apart from the tilt of their sizes, a height and a creep add
    `height_weight` and `creep_weight` to the log-weight.
    """

    heights: Table = NO_TABLE
    mean_creep: float = 0.0
    rarity: float = 0.0
    height_weight: float = 0.0
    creep_weight: float = 0.0


def ladder_of(timeline: Timeline, start: float, measure: Measure, least_chance: float) -> Ladder:
    """For paths that climb from the time `start` on. Under a tilt the ladder never ends."""
    period, dated = timeline.lasting or timeline.periods[-1], math.isfinite(timeline.periods[-1].end)
    if dated or period.start > start or period.force or period.lines[0].waits:
        raise Refusal("ladder heights need Poisson arrivals, no real interest, and terms that hold for ever")
    line = period.book
    heights, creep = height_quantile_table(line.claims, least_chance), period.volatility**2 / (2 * period.income)
    rarity = max(math.log(period.income / (line.claim_rate * line.claims.mean)), 0.0)
    if measure.rates[0] <= NO_TILT:
        return Ladder(heights, creep, rarity)
    slower = float(1 - measure.rates[0] * creep)
    return Ladder(heights, creep / slower, 0.0, math.log(measure.mass[0]) - rarity, -math.log(slower))


@inlined
def begin_to_climb(path: Any, ladder: Ladder) -> None:
    # One draw for the number of records moves less with the loading than a draw for each would.
    path.records = -log(uniform_at(path.origin, RECORDS)) / ladder.rarity
    path.stage, path.heights, path.crept = CLIMBING, 0, False


@inlined
def climb(path: Any, ladder: Ladder, measure: Measure, ending: Ending, events: Array, row: Any) -> Any:
    """Note records until the path or the events run out. Gives the next row."""
    path.time, path.annuity, path.growth, path.crest, path.variance = math.inf, math.inf, 0.0, 0.0, 0.0
    while path.stage == CLIMBING and row < np.uint64(events.size):
        _next_record(path, ladder, measure)
        pass_levels(path, ending)
        row = note(events, row, path)
    return row


@inlined
def _next_record(path: Any, ladder: Ladder, measure: Measure) -> None:
    counter, tilted = path.origin + path.heights * STRIDE, measure.aliases.size > 0
    if ladder.mean_creep:
        if not path.crept:
            rise = -ladder.mean_creep * log(uniform_at(counter, CREEP))
            path.after += path.discount * rise
            path.log_weight += ladder.creep_weight - measure.rates[0] * rise
        # Ruin by creeping needs no further height, so it must not bear the weight of one.
        path.crest, path.crept = path.after, tilted and path.after > path.level
    path.before = path.after
    if path.heights + 1 > path.records:
        path.stage = ENDED
    elif not path.crept:
        chance, exponent = uniform_at(counter, HEIGHT), 0.0
        if tilted:
            chance, exponent = tilt(measure, np.uint64(0), uniform_at(counter, CELL), chance)
        path.after += path.discount * look_up(ladder.heights, chance)
        path.log_weight += ladder.height_weight - exponent
        path.heights += 1
