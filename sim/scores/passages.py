"""When each path first passes each of the engine's levels, and with what deficit."""

import math
from typing import Any

import numpy as np

from ruinlab.model import Array, RiskModel
from ruinlab.sim.compiled import compiled_in_place, inlined
from ruinlab.sim.engine.bridge import share_at_passage, span_for_share
from ruinlab.sim.engine.paths import Engine
from ruinlab.sim.engine.stretches import Stretches, line_of, loading
from ruinlab.sim.random.law_tables import height_tail_table, tail_table
from ruinlab.sim.random.piecewise import Table, look_up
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
    for events in engine.tiles(key, paths, first, peaks_only=not engine.creeps):
        _note_passages(events, u, *ruins)
    return ruins


@inlined
def deficit_of(event: Any, u: float) -> Any:
    """At time-0 prices, for a level that the event has passed. It is 0 if the loss crept up to the level."""
    return 0.0 if event.crest > u else (event.after - u) / event.discount


@inlined
def normal_at(counter: Any) -> Any:
    """A standard normal draw, by Box and Muller's method."""
    radius = math.sqrt(-2 * math.log(uniform_at(counter, NORMAL)))
    return radius * math.cos(2 * math.pi * uniform_at(counter, CREST))


@compiled_in_place
def creeping_time(start: Any, end: Any, u: float) -> float:
    """When a negative income took the loss to `u` between these events, or a draw of when a Brownian term did."""
    if end.time == math.inf:
        return math.inf
    if end.variance:
        counter = first_counter(as_bits(end.crest), end.path)
        normal, uniform = normal_at(counter), uniform_at(counter, SCORE)
        force, share = end.force, share_at_passage(u - start.after, abs(u - end.before), end.variance, normal, uniform)
    else:
        # An income is discounted at half the force at which a variance is.
        force, share = end.force / 2, (u - start.after) / (end.crest - start.after)
    return min(start.time + span_for_share(force, end.time - start.time, share), end.time)


@inlined
def time_of(start: Any, end: Any, u: float) -> Any:
    """Of ruin from a level that `end` has passed."""
    return creeping_time(start, end, u) if end.crest > u else end.time


@compiled_in_place
def _note_passages(events: Array, u: Array, time: Array, deficit: Array, log_weight: Array) -> None:
    for k in range(1, events.size):
        start, event = events[k - 1], events[k]
        for level in range(start.passed, event.passed):
            time[level, event.path] = time_of(start, event, u[level])
            deficit[level, event.path] = deficit_of(event, u[level])
            log_weight[level, event.path] = event.log_weight


def weighted_excesses(engine: Engine, u: Array, t: Array, key: int, paths: int, first: int = 0) -> Array:
    """As `weighted_passages`, for each pair of u and t, with the excess of the largest loss over u for the deficit.

    The engine must have no levels. Each rise of the excess counts with the weight that the path had then, and their sum
    is given as a multiple of the weight at ruin. The time is that of the event which shows the ruin.
    """
    ruins = np.full((3, u.size, paths), math.nan)
    for events in engine.tiles(key, paths, first, peaks_only=True):
        _note_excesses(events, u, t, *ruins)
    return ruins


@compiled_in_place
def _note_excesses(events: Array, u: Array, t: Array, time: Array, excess: Array, log_weight: Array) -> None:
    for k in range(1, events.size):
        earlier, event, path = events[k - 1].peak, events[k], events[k].path
        for row in range(u.size if event.peak > earlier else 0):
            if event.peak > u[row] and event.time <= t[row]:
                if earlier <= u[row]:
                    time[row, path], excess[row, path], log_weight[row, path] = event.time, 0.0, event.log_weight
                rise = event.peak - max(earlier, u[row])
                excess[row, path] += rise * math.exp(event.log_weight - log_weight[row, path])


def ladder_passages(model: RiskModel, engine: Engine, u: Array, key: int, paths: int, first: int = 0) -> Array:
    """As `weighted_passages`, for an engine of `model` that climbs by ladder heights alone, with expected times.

    This is for Poisson arrivals, no real interest and a positive loading. A record of height y, set by a claim that
    came when the loss was x below the last record, has the discounted density (λ / c) exp(-ρx) f(x + y), where ρ solves
    Lundberg's fundamental equation (Gerber and Shiu 1998, "On the time value of ruin"). The slope of ρ at a discount of
    0 is 1 / (c - λ E[X]), so the record took x / (c - λ E[X]) on average. Given y, x has the mean E[X - y | X > y].
    """
    period = Stretches(model).lasting
    line = line_of(period)
    depths, ruins = np.zeros(paths), np.full((3, u.size, paths), math.nan)
    tables = tail_table(line.claims), height_tail_table(line.claims)
    for events in engine.tiles(key, paths, first):
        _note_records(events, u, *tables, depths, ruins)
    ruins[0] /= line.claim_rate * loading(period)
    return ruins


@compiled_in_place
def _note_records(events: Array, u: Array, tail: Table, height_tail: Table, depths: Array, ruins: Array) -> None:
    """`depths` adds up each path's mean excesses, in mean claims. That sum stands for the time in `ruins`."""
    for k in range(1, events.size):
        event = events[k]
        height = event.after - event.before
        if height > 0 and not event.dropped:
            chance = look_up(tail, height)
            excess = look_up(height_tail, height)
            depths[event.path] += excess / chance if chance > 0 else 0.0
        for level in range(events[k - 1].passed, event.passed):
            ruins[0, level, event.path], ruins[1, level, event.path] = depths[event.path], event.after - u[level]
            ruins[2, level, event.path] = event.log_weight
