"""When each path first passes each of the engine's levels, and with what deficit."""

import math

import numpy as np

from ruinlab.model import Array
from ruinlab.sim.compiled import compiled_in_place
from ruinlab.sim.engine.paths import Engine


def first_passages(engine: Engine, u: Array, key: int, paths: int, first: int = 0) -> tuple[Array, Array]:
    """The time of ruin and the deficit at time-0 prices, indexed [u, path], where `u` are the engine's levels.

    Both are NaN where there was no ruin. The time is inf for ruin by a ladder height, and may lie past the horizon.
    """
    time, deficit = np.full((2, u.size, paths), math.nan)
    for events in engine.tiles(key, paths, first):
        _note_passages(events, u, time, deficit)
    return time, deficit


@compiled_in_place
def _note_passages(events: Array, u: Array, time: Array, deficit: Array) -> None:
    for k in range(1, events.size):
        event = events[k]
        for level in range(events[k - 1].passed, event.passed):
            time[level, event.path], deficit[level, event.path] = event.time, (event.after - u[level]) / event.discount
