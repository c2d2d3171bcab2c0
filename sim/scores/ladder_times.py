"""The expected time of ultimate ruin, given the ladder heights, which have no clock of their own.

This is for Poisson arrivals, no real interest and a positive loading. A record of height y, set by a claim that came
when the loss was x below the last record, has the discounted density (λ / c) exp(-ρx) f(x + y), where ρ solves
Lundberg's fundamental equation (Gerber and Shiu 1998, "On the time value of ruin"). The slope of ρ at a discount of 0
is 1 / (c - λ E[X]), so the record took x / (c - λ E[X]) on average. Given y, x has the mean E[X - y | X > y].
"""

import math

import numpy as np

from ruinlab.model import Array, RiskModel
from ruinlab.sim.compiled import compiled_in_place
from ruinlab.sim.engine.paths import Engine
from ruinlab.sim.random.law_tables import height_tail_table, tail_table
from ruinlab.sim.random.piecewise import Table, look_up


def ladder_passages(
    model: RiskModel, engine: Engine, u: Array, key: int, paths: int, first: int = 0
) -> tuple[Array, Array]:
    """As `first_passages`, for an engine of `model` that climbs by ladder heights alone. Times are expected ones."""
    depths, (depth, deficit) = np.zeros(paths), np.full((2, u.size, paths), math.nan)
    tables = tail_table(model.claims), height_tail_table(model.claims)
    for events in engine.tiles(key, paths, first):
        _note_records(events, u, *tables, depths, depth, deficit)
    return depth / (model.claim_rate * model.loading), deficit


@compiled_in_place
def _note_records(
    events: Array, u: Array, tail: Table, height_tail: Table, depths: Array, depth: Array, deficit: Array
) -> None:
    """`depths` adds up each path's mean excesses, in mean claims. `depth` takes that sum as a level is passed."""
    for k in range(1, events.size):
        event = events[k]
        height = event.after - event.before
        if height > 0:
            chance = look_up(tail, height)
            excess = look_up(height_tail, height)
            depths[event.path] += excess / chance if chance > 0 else 0.0
        for level in range(events[k - 1].passed, event.passed):
            depth[level, event.path], deficit[level, event.path] = depths[event.path], event.after - u[level]
