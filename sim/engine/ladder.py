"""Takes a path on to t = inf from record to record, for Poisson arrivals and no real interest.

A Brownian term creeps up by an exponential amount before each height and after the last (Dufresne and Gerber 1991).
"""

import math
from typing import Any

import numpy as np

from ruinlab.model import Array
from ruinlab.sim.compiled import inlined
from ruinlab.sim.engine.events import Ending, Process, note
from ruinlab.sim.engine.measure import Measure, tilt
from ruinlab.sim.random.piecewise import look_up
from ruinlab.sim.random.streams import CELL, CREEP, HEIGHT, RECORDS, STRIDE, uniform_at
from ruinlab.sim.random.vector_math import log


@inlined
def climb(process: Process, measure: Measure, ending: Ending, origin: Any, drawn: int, events: Array, row: Any) -> Any:
    """Go on from the event before `row`, after `drawn` heights. Gives the next row, `drawn`, and if more is due."""
    latest, levels, tilted = events[row - np.uint64(1)], ending.levels, measure.aliases.size > 0
    path, loss, peak, log_weight = latest.path, latest.after, latest.peak, latest.log_weight
    passed, every, under_way = np.uint64(latest.passed), np.uint64(levels.size - 1), True
    # One draw for the number of records moves less with the loading than a draw for each would. A tilted ladder never
    # ends by itself.
    records, creep = math.inf, process.volatility**2 / (2 * process.premium)
    toll, slower = math.log(measure.mass[0] / (1 + process.loading)) if tilted else 0.0, 1 - measure.rates[0] * creep
    if not tilted:
        records = -log(uniform_at(origin, RECORDS)) / math.log1p(process.loading)
    crept = latest.time == math.inf and latest.crest == loss
    while under_way and row < events.size:
        counter, under_way = origin + np.uint64(drawn) * STRIDE, drawn + 1 <= records
        if process.volatility:
            if not crept:
                rise = -creep / slower * log(uniform_at(counter, CREEP))
                loss, log_weight = loss + rise, log_weight - measure.rates[0] * rise - math.log(slower)
            # Ruin by creeping needs no further height, so it must not bear the weight of one.
            events[row].crest, events[row].variance, crept = loss, 0.0, tilted and loss > levels[passed]
        before = loss
        if under_way and not (crept and process.volatility):
            chance, exponent = uniform_at(counter, HEIGHT), 0.0
            if tilted:
                chance, exponent = tilt(measure, np.uint64(0), uniform_at(counter, CELL), chance)
            loss, drawn, log_weight = loss + look_up(process.heights, chance), drawn + 1, log_weight + (toll - exponent)
        peak = max(peak, loss)
        while loss > levels[passed]:
            passed += np.uint64(1)
            under_way = under_way and bool(passed < every)
        note(events[row], path, passed, math.inf, (before, loss, peak), (1.0, math.inf), (log_weight, 0.0))
        row += np.uint64(1)
    return row, drawn, under_way
