"""Means given ruin from fresh paths, which favour large claims under a long tail."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from ruinlab.model import Array, Query, Refusal, RiskModel
from ruinlab.model.features import CHECKS, FLUCTUATIONS, IN_WORDS, LINES, ON_THE_TIMELINE, OWN_RATES, YEARLY_TERMS
from ruinlab.model.ties import just_above, just_after
from ruinlab.sim.engine.attrition import TRUE_CLAIMS
from ruinlab.sim.engine.horizon import Horizon, plan_horizon
from ruinlab.sim.engine.paths import EVENT_COST, Engine
from ruinlab.sim.engine.size_bias import share_out_of_reach, size_biased
from ruinlab.sim.estimators.attritional import engine_at, event_rate_for, thresholds_for, totals_at
from ruinlab.sim.estimators.thresholds import Tolerance
from ruinlab.sim.scores.passages import ladder_passages, weighted_excesses, weighted_passages
from ruinlab.studies.capital.found import paths_for
from ruinlab.studies.capital.mean import INFINITE, Mean, blurred, large_claims_matter, mean_of
from ruinlab.studies.capital.point import Point
from ruinlab.studies.capital.routes import RARE
from ruinlab.studies.losses import horizon_for, is_large
from ruinlab.studies.sampling import Sampling
from ruinlab.studies.terms import by_records, lacks_moment

# These paths are another batch than those that set the capital, and so are independent of it.
_FRESH, FOR_RUINS, FOR_THE_TAIL = 1, 4, 5
# For t = inf, the share of the ruins that may come after their paths were stopped.
_NEGLECTED_SHARE, _NEGLECTED_UNDER_A_LONG_TAIL = 1e-4, 1e-12
# The claims that are drawn for their size, in a run and in a path; and the share of a mean that they may miss.
_MOST_FAVOURED, _MOST_FAVOURED_A_PATH, _MOST_OUT_OF_REACH = 60_000, 0.4, 0.01
FOR_MEANS = Tolerance(smooth=2e-4, near=2e-3)
"""For a large book. It keeps the bias of a mean given ruin well below the standard error, which is 1% or more."""
# There, the nominal seconds of one run, and the ruins that it waits for all the same.
_SECONDS, _FEWEST_RUINS = 3.0, 300
FEWEST_PATHS = 2000
_NOT_FAVOURED = "comes from plain paths, which can miss the largest claims, so it may be too low by more than its error"

Passages = Callable[[int, int], Array]
"""From a number of paths and the first of them, the time, amount and log-weight of ruin, by [3, level, path]."""
Vet = Callable[[tuple[Mean, Mean], Array, int], tuple[Mean, Mean]]
"""From two means, the log-weights of their ruins and the number of paths, the means that may be given."""


def long_tail_values(
    sampling: Sampling, event_rate: float | None, points: list[Point], capitals: Array
) -> list[tuple[Mean, ...]]:
    """E[M | M > capital], from fresh paths that favour large claims."""
    model, t = points[0].model, np.array([point.t for point in points])
    if lacks_moment(model, t[0], 1 + by_records(model, t[0])):
        return [(INFINITE,)] * t.size
    horizon, u, t = horizon_for(model, np.unique(t)), just_above(model, capitals), just_after(model, t)
    engine, favoured = _totals(model, horizon, None, event_rate, sampling), True
    if engine is None:
        engine, favoured = _favouring(model, horizon, None, engine_at(model, horizon, event_rate).thresholds, sampling)
    excesses = partial(weighted_excesses, engine, u, t, sampling.key(FOR_THE_TAIL))
    ruins = gathered(excesses, np.arange(t.size), t, engine.events_a_path, sampling)
    means = [mean_of(level + excess, log_weight) for level, (_, excess, log_weight) in zip(u, ruins, strict=True)]
    return [(_within_reach(mean, model, horizon, sampling, favoured),) for mean in means]


def deficits_and_times(
    sampling: Sampling, points: list[Point], amounts: Array, vet: Vet | None = None, event_rate: float | None = None
) -> list[tuple[Mean, ...]]:
    """From fresh paths, for points with one premium and either finite horizons or none.

    Where the amounts came from a large book's totals, at an `event_rate`, even the shortest horizon takes totals.
    """
    model, u = points[0].priced(amounts)
    t, long = np.array([point.t for point in points]), large_claims_matter(model)
    records = by_records(model, t[0])
    others = sorted(model.features & (FLUCTUATIONS | CHECKS | ON_THE_TIMELINE) - {"floor"})
    if records and lacks_moment(model, t[0], 2):
        return [(INFINITE, INFINITE)] * t.size
    if np.isfinite(t[0]):
        horizon = horizon_for(model, np.unique(t))
    else:
        query = Query("ruin_probability", np.unique(u), t[:1], np.zeros(1))
        neglected = (_NEGLECTED_UNDER_A_LONG_TAIL if long else _NEGLECTED_SHARE) * sampling.target
        try:
            # The times of ladder heights are known for the textbook model only.
            horizon = plan_horizon(model, query, neglected, ladder=not others)
        except Refusal:
            if not others:
                raise
            named = " and ".join({"plan": "a plan", **IN_WORDS}.get(name, name) for name in others)
            raise Refusal(f"with {named} these paths cannot be followed to ruin") from None
    ruins, paths, favoured = _ruins(model, u, t, horizon, sampling, event_rate)
    pairs: list[tuple[Mean, ...]] = []
    for end, (time, deficit, log_weight) in zip(t, ruins, strict=True):
        pair = mean_of(deficit, log_weight), mean_of(time, log_weight)
        if lacks_moment(model, end, 1):
            pair = INFINITE, pair[1]
        elif long:
            lasting = _within_reach(pair[1], model, horizon, sampling, favoured) if records else pair[1]
            pair = _within_reach(pair[0], model, horizon, sampling, favoured), lasting
        pairs.append(vet(pair, log_weight, paths) if vet else pair)
    return pairs


def _within_reach(mean: Mean, model: RiskModel, horizon: Horizon, sampling: Sampling, favoured: bool) -> Mean:
    """The law alone tells whether claims beyond any path's reach carry a part of the mean."""
    if not (favoured or math.isnan(mean.value)):
        mean = replace(mean, remark=_NOT_FAVOURED)
    share = share_out_of_reach(model, horizon, sampling.target)
    if share < _MOST_OUT_OF_REACH or math.isnan(mean.value):
        return blurred(mean, share)
    return Mean(
        mean.value, math.inf, "rests on claims too large to simulate, so it is too low and has no standard error"
    )


def _favoured_a_path(model: RiskModel, sampling: Sampling) -> float:
    """The large claims to add to a path: none, unless the tail is long and the deficit has a mean."""
    wanted = large_claims_matter(model) and not lacks_moment(model, math.inf, 1)
    return min(_MOST_FAVOURED_A_PATH, _MOST_FAVOURED / sampling.paths) * wanted


def _totals(
    model: RiskModel, horizon: Horizon, levels: Array | None, event_rate: float | None, sampling: Sampling
) -> Engine | None:
    """For a large book under checks."""
    return totals_at(model, horizon, event_rate, levels, _favoured_a_path(model, sampling)) if event_rate else None


def _favouring(
    model: RiskModel, horizon: Horizon, levels: Array | None, thresholds: Array, sampling: Sampling
) -> tuple[Engine, bool]:
    """An engine that favours large claims where that is wanted, and whether it does."""
    if extra := _favoured_a_path(model, sampling):
        try:
            measure = size_biased(model, horizon, thresholds, sampling.target, extra)
            return Engine(model, horizon, levels, measure, thresholds), True
        except Refusal:
            if not model.features & (LINES | OWN_RATES | YEARLY_TERMS):
                raise
    return Engine(model, horizon, levels, thresholds=thresholds), False


def _ruins(
    model: RiskModel, u: Array, t: Array, horizon: Horizon, sampling: Sampling, event_rate: float | None
) -> tuple[list[Array], int, bool]:
    """For each pair of u and t, the times, deficits and log-weights of the ruins.

    Also the number of paths, and whether they favoured large claims.
    """
    levels, level_of = np.unique(u, return_inverse=True)
    engine, favoured, thresholds = None, True, TRUE_CLAIMS
    approximate = not horizon.ladder and sampling.estimator != "crude"
    if approximate and model.check_every and not horizon.safe:
        event_rate = event_rate_for(model, np.unique(t), sampling.paths, sampling.target) or event_rate
        engine = _totals(model, horizon, levels, event_rate, sampling)
    if engine is None:
        if approximate and is_large(model, horizon.events, sampling.paths):
            query = Query("deficit_distribution", levels, np.unique(t), np.zeros(1))
            thresholds = thresholds_for(model, [query], FOR_MEANS)
            events = Engine(model, horizon, levels, thresholds=thresholds).events_a_path
            fewest = paths_for(sampling.target, _FEWEST_RUINS) if sampling.target >= RARE else FEWEST_PATHS
            sampling = sampling.at_most(max(int(_SECONDS / (3 * EVENT_COST * events)), fewest))
        engine, favoured = _favouring(model, horizon, levels, thresholds, sampling)
    score = partial(ladder_passages, model) if horizon.ladder else weighted_passages
    passages = partial(score, engine, levels, sampling.key(_FRESH))
    return gathered(passages, level_of, just_after(model, t), engine.events_a_path, sampling), sampling.paths, favoured


def gathered(passages: Passages, level_of: Array, t: Array, events: float, sampling: Sampling) -> list[Array]:
    """For each pair of a level and t, the passages that come in time."""
    chunk, none = partial(_ruins_in_chunk, passages, level_of, t), [[np.empty((3, 0))] * t.size]
    chunks = sampling.total(chunk, none, claims=events, columns=3 * t.size)
    return [np.hstack(parts) for parts in zip(*chunks, strict=True)]


def _ruins_in_chunk(passages: Passages, level_of: Array, t: Array, paths: range) -> list[list[Array]]:
    ruins = passages(len(paths), paths.start)
    return [[ruins[:, level, ruins[0, level] <= end] for level, end in zip(level_of, t, strict=True)]]
