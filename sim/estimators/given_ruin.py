"""Values given ruin: each is the ratio of two sums over the same paths, of its own scores and of those of ψ."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ruinlab.model import Array, Query, RiskModel
from ruinlab.model.grid import AT_AN_INSTANT
from ruinlab.sim.engine.paths import Engine
from ruinlab.sim.engine.thinned import ThinnedEngine
from ruinlab.sim.scores.score import Score, Sums
from ruinlab.sim.scores.tally import RatioTally

_SCORES_AT_ONCE = 2**18


def as_simulated(model: RiskModel, query: Query) -> Query:
    """The query that the estimators take for one of a grid. Any t that it adds comes last.

    ψ given ruin is 1, and only needs to see a ruin. A density in time needs paths that go on to t = inf.
    """
    if not query.given_ruin:
        return query
    if query.quantity == "ruin_probability" or (query.quantity in AT_AN_INSTANT and model.certain_ruin()):
        return replace(query, given_ruin=False)
    return replace(query, t=np.union1d(query.t, math.inf)) if query.quantity in AT_AN_INSTANT else query


def given_ultimate_ruin(query: Query) -> bool:
    return query.given_ruin and query.quantity in AT_AN_INSTANT


def tally_ratios(
    engine: Engine | ThinnedEngine, scores: Sequence[Score], ruin: Score, unit: Array, key: int, paths: int
) -> RatioTally:
    """The points of the `scores` stand side by side along y. `ruin` scores ψ on their u and t."""
    step = max(_SCORES_AT_ONCE // unit.size, 1)
    tallies = (
        _tally(engine, scores, ruin, unit, key, first, min(step, paths - first)) for first in range(0, paths, step)
    )
    return sum(tallies, next(tallies))


def _tally(
    engine: Engine | ThinnedEngine, scores: Sequence[Score], ruin: Score, unit: Array, key: int, first: int, paths: int
) -> RatioTally:
    every = [*scores, ruin]
    layers = [Sums.empty(np.ones(score.query.shape), paths) for score in every]
    for events in engine.tiles(key, paths, first):
        for score, sums in zip(every, layers, strict=True):
            score.add(events, sums)
    *own, ruins = (
        sums.by_path.cumsum(axis=1) if score.cumulative else sums.by_path
        for score, sums in zip(every, layers, strict=True)
    )
    divisors = [
        np.broadcast_to(ruins[:, -1:] if given_ultimate_ruin(score.query) else ruins, each.shape)
        for score, each in zip(scores, own, strict=True)
    ]
    return RatioTally.of_pairs(*(np.concatenate(each, axis=2) / unit[..., None] for each in (own, divisors)))
