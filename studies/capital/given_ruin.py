"""What ruin looks like when it comes: the mean loss beyond the capital, the deficit and the time."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ruinlab.model import Array, Query, Refusal, RiskModel
from ruinlab.model.risk_model import CHECKS, FLUCTUATIONS
from ruinlab.model.ties import just_after
from ruinlab.sim.engine.horizon import Horizon, plan_horizon
from ruinlab.sim.engine.paths import EVENT_COST, Engine
from ruinlab.sim.estimators.attritional import thresholds_for
from ruinlab.sim.estimators.thresholds import Tolerance
from ruinlab.sim.scores.ladder_times import ladder_passages
from ruinlab.sim.scores.passages import first_passages
from ruinlab.studies.capital.path_counts import FEWEST_BEYOND, paths_for
from ruinlab.studies.capital.premium import with_premium
from ruinlab.studies.losses import horizon_for, is_large
from ruinlab.studies.sampling import Sampling

MEANS = {"tail_value": "tail value at ruin", "deficit": "expected deficit", "ruin_time": "expected time of ruin"}
# These paths are another batch than those that set the capital, and so are independent of it.
_FRESH = 1
_MOST_RUINS = 10_000
# For t = inf, the share of the ruins that may come after their paths were stopped.
_NEGLECTED_SHARE = 1e-4
# If one path holds this share of the sum of squares, the variance is not yet known.
_ONE_PATH_SHARE = 0.25
FOR_MEANS = Tolerance(smooth=2e-4, near=2e-3)
"""For a large book. It keeps the bias of a mean given ruin well below the standard error, which is 1% or more."""
# There, the nominal seconds of one run, and the ruins that it waits for all the same.
_SECONDS, _FEWEST_RUINS = 3.0, 300


@dataclass(frozen=True)
class Mean:
    """A mean with its standard error. `remark` says why either needs care."""

    value: float = math.nan
    se: float = math.nan
    remark: str = ""


INFINITE = Mean(math.inf, 0.0, "is infinite, because the claims' tail is too heavy")


def mean_of(
    sample: Array,
    model: RiskModel,
    extra_order: float | None,
    extra_deviation: float = 0.0,
    weights: Array | None = None,
) -> Mean:
    """The sample's k-th moment exists if the claims have one of order k + `extra_order`; always, if that is None."""

    def lacks(order: int) -> bool:
        return extra_order is not None and math.isinf(model.claims.moment(order + extra_order))

    if lacks(1):
        return INFINITE
    if sample.size < FEWEST_BEYOND / 2:
        return Mean(remark="is left empty, because too few paths were ruined")
    if np.ptp(sample) == 0:
        # As when there is one check, whose time the engine holds a hair early.
        return Mean(float(f"{sample[0]:.11g}"), 0.0)
    mean = float(np.average(sample, weights=weights))
    if lacks(2):
        return Mean(mean, math.inf, "has an infinite variance, so it has no standard error and is most often too low")
    # Under inflation, discounted amounts can be too large to square.
    scale = float(sample.max()) or 1.0
    squares = ((sample - mean) / scale * (1 if weights is None else weights / weights.mean())) ** 2
    se = math.hypot(scale * math.sqrt(squares.sum() / (sample.size - 1)), extra_deviation) / math.sqrt(sample.size)
    shaky = lacks(3) or squares.max() > _ONE_PATH_SHARE * squares.sum()
    return Mean(mean, se, "rests on a few large values, so its standard error is unreliable" if shaky else "")


def tail_value(top: Array, capital: float, model: RiskModel, t: float, target: float) -> Mean:
    """E[M | M > capital] from the largest maxima M. The second term of the variance is the capital's own error."""
    beyond = top[top > capital]
    moves = math.sqrt(1 - target) * float(beyond.mean() - capital) if capital and beyond.size else 0.0
    return mean_of(beyond, model, int(by_records(model, t)), moves)


def deficits_and_times(
    model: RiskModel, u: Array, premium: Array, t: Array, sampling: Sampling
) -> list[tuple[Mean, Mean]]:
    """The mean deficit and time of ruin, given ruin, at each (u, net premium, t), from fresh paths.

    Those that an early stop leaves without enough ruins are empty.
    """
    sampling = replace(sampling, paths=min(sampling.paths, paths_for(sampling.target, _MOST_RUINS)))
    means, finite = [(Mean(), Mean())] * t.size, np.isfinite(t)
    with sampling.stop.caught():
        for rate in np.unique(premium[finite]):
            sampling.stop.check()
            rows, priced = np.flatnonzero(finite & (premium == rate)), with_premium(model, rate)
            ruins = _ruins(priced, u[rows], t[rows], horizon_for(priced, np.unique(t[rows])), sampling)
            for row, (time, deficit) in zip(rows, ruins, strict=True):
                means[row] = mean_of(deficit, model, 0), mean_of(time, model, None)
        for row in np.flatnonzero(~finite):
            sampling.stop.check()
            means[row] = _ultimate_means(with_premium(model, premium[row]), u[row : row + 1], sampling)
    return means


def by_records(model: RiskModel, t: float) -> bool:
    """Ultimate ruin without interest comes by the claims' integrated tail, which has one moment fewer."""
    return math.isinf(t) and model.real_force == 0


def _ultimate_means(model: RiskModel, u: Array, sampling: Sampling) -> tuple[Mean, Mean]:
    t, records = np.array([math.inf]), by_records(model, math.inf)
    query, wider = Query("ruin_probability", u, t, np.zeros(1)), sorted(model.features & (FLUCTUATIONS | CHECKS))
    try:
        # The times of ladder heights are known for the textbook model only.
        horizon = plan_horizon(model, query, _NEGLECTED_SHARE * sampling.target, ladder=not wider)
    except Refusal:
        if not wider:
            raise
        empty = Mean(remark=f"is left empty, because with {' and '.join(wider)} these paths cannot be followed to ruin")
        return empty, empty
    ((time, deficit),) = _ruins(model, u, t, horizon, sampling)
    return mean_of(deficit, model, int(records)), mean_of(time, model, 1 if records else None)


def _ruins(model: RiskModel, u: Array, t: Array, horizon: Horizon, sampling: Sampling) -> list[Array]:
    """For each pair of u and t, the times of the ruins and, in a second row, their deficits."""
    levels, level_of = np.unique(u, return_inverse=True)
    ends = just_after(model, t)
    if not horizon.ladder and is_large(model, horizon.events, sampling.paths):
        query = Query("deficit_distribution", levels, np.unique(t), np.zeros(1))
        engine = Engine(model, horizon, levels, thresholds=thresholds_for(model, [query], FOR_MEANS))
        paths = max(int(_SECONDS / (3 * EVENT_COST * engine.events_a_path)), paths_for(sampling.target, _FEWEST_RUINS))
        sampling = replace(sampling, paths=min(paths, sampling.paths))
    else:
        engine = Engine(model, horizon, levels)
    score = partial(ladder_passages, model) if horizon.ladder else first_passages
    chunk = partial(_ruins_in_chunk, partial(score, engine, levels, sampling.key(_FRESH)), level_of, ends)
    none = [[np.empty((2, 0))] * u.size]
    chunks = sampling.total(chunk, none, claims=engine.events_a_path, columns=2 * u.size)
    return [np.hstack(parts) for parts in zip(*chunks, strict=True)]


def _ruins_in_chunk(
    passages: Callable[[int, int], tuple[Array, Array]], level_of: Array, t: Array, paths: range
) -> list[list[Array]]:
    time, deficit = passages(len(paths), paths.start)
    ruined = [(level, np.flatnonzero(time[level] <= end)) for level, end in zip(level_of, t, strict=True)]
    return [[np.array([time[level, hits], deficit[level, hits]]) for level, hits in ruined]]
