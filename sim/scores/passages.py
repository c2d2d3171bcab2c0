"""When each path first passes each of the engine's levels, and with what deficit."""

import math
from typing import Any

import numpy as np

from ruinlab.model import Array
from ruinlab.sim.compiled import compiled_in_place, inlined
from ruinlab.sim.engine.bridge import share_at_passage, span_for_share
from ruinlab.sim.engine.paths import Engine
from ruinlab.sim.random.streams import CREST, NORMAL, SCORE, first_counter, uniform_at
from ruinlab.sim.random.vector_math import as_bits


def first_passages(engine: Engine, u: Array, key: int, paths: int, first: int = 0) -> tuple[Array, Array]:
    """The time of ruin and the deficit at time-0 prices, indexed [u, path], where `u` are the engine's levels.

    Both are NaN where there was no ruin. The time is inf for ruin by a ladder height, and may lie past the horizon.
    """
    time, deficit, _ = weighted_passages(engine, u, key, paths, first)
    return time, deficit


def weighted_passages(engine: Engine, u: Array, key: int, paths: int, first: int = 0) -> Array:
    """The two arrays of `first_passages`, and as a third the log of each ruin's likelihood ratio."""
    ruins = np.full((3, u.size, paths), math.nan)
    for events in engine.tiles(key, paths, first):
        _note_passages(events, u, engine.force, *ruins)
    return ruins


@inlined
def deficit_of(event: Any, u: float) -> Any:
    """At time-0 prices, for a level that the event has passed. It is 0 if a Brownian term crept up to the level."""
    return 0.0 if event.crest > u else (event.after - u) / event.discount


@compiled_in_place
def creeping_time(start: Any, end: Any, u: float, force: float) -> float:
    """A draw of when a Brownian term first reached `u`, given that it did between these events."""
    if end.time == math.inf:
        return math.inf
    counter = first_counter(as_bits(end.crest), end.path)
    radius, turn = -2 * math.log(uniform_at(counter, NORMAL)), 2 * math.pi * uniform_at(counter, CREST)
    normal, uniform = math.sqrt(radius) * math.cos(turn), uniform_at(counter, SCORE)
    share = share_at_passage(u - start.after, abs(u - end.before), end.variance, normal, uniform)
    return min(start.time + span_for_share(force, end.time - start.time, share), end.time)


@inlined
def time_of(start: Any, end: Any, u: float, force: float) -> Any:
    """Of ruin from a level that `end` has passed."""
    return creeping_time(start, end, u, force) if end.crest > u else end.time


@compiled_in_place
def _note_passages(events: Array, u: Array, force: float, time: Array, deficit: Array, log_weight: Array) -> None:
    for k in range(1, events.size):
        start, event = events[k - 1], events[k]
        for level in range(start.passed, event.passed):
            time[level, event.path] = time_of(start, event, u[level], force)
            deficit[level, event.path] = deficit_of(event, u[level])
            log_weight[level, event.path] = event.log_weight
