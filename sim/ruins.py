"""A sample of the time of ruin and the deficit, from one initial surplus."""

import math
from dataclasses import dataclass

import numpy as np

from ruinlab.model import Array, Query, RiskModel
from ruinlab.model.threads import one_blas_thread
from ruinlab.model.ties import just_above, just_after
from ruinlab.sim.engine.horizon import Horizon, plan_horizon
from ruinlab.sim.engine.paths import Engine
from ruinlab.sim.engine.periods import at_their_dates
from ruinlab.sim.engine.stretches import Stretches
from ruinlab.sim.estimators import attritional
from ruinlab.sim.estimators.thresholds import Tolerance
from ruinlab.sim.random.streams import Streams
from ruinlab.sim.run.chunks import EarlyStop, map_paths
from ruinlab.sim.run.parallel import RunOptions
from ruinlab.sim.scores.passages import first_passages

_USUAL_PATHS = 100_000


@dataclass(frozen=True, eq=False)
class Ruins:
    """The ruined paths among `paths`. `neglected` bounds the probability of a ruin that the sample cannot show.

    `time` is NaN where ruin came by a ladder height, which gives the deficit but not when it came.
    """

    time: Array
    deficit: Array
    paths: int
    neglected: float


def claims_a_path(model: RiskModel, *, u: float, t: float, nominal: bool = False) -> float:
    """About how many steps a path of `sample_ruins` takes. Refuses a horizon that cannot be simulated."""
    return _engine(model.net, u, t, _horizon(model, u, t, nominal), _USUAL_PATHS).events_a_path


@one_blas_thread()
def sample_ruins(
    model: RiskModel,
    *,
    u: float,
    t: float,
    paths: int,
    seed: int,
    nominal: bool = False,
    stream: int = 0,
    run: RunOptions | None = None,
) -> Ruins:
    """Follow `paths` paths from `u` up to `t`, for checked input.

    Under one seed, each `stream` is independent of the others and of the estimators' paths. A large book's paths are
    attritional, with a bias in either law that is small beside the noise of the sample.
    """
    model = model.net
    u, t = float(just_above(model, np.array(u))), float(just_after(model, np.array(t)))
    horizon = _horizon(model, u, t, nominal)
    levels = np.array([u])
    # The estimators' streams are named by two numbers, so three never name one of them.
    engine, key = _engine(model, u, t, horizon, paths), Streams(seed, (stream, 0, 0)).key

    def chunk(numbers: range) -> tuple[Array, Array]:
        (time,), (deficit,) = first_passages(engine, levels, key, len(numbers), numbers.start)
        ruined = time <= t
        return np.where(np.isinf(time), np.nan, time)[ruined], deficit[ruined]

    chunks = map_paths(chunk, paths, run or RunOptions(), EarlyStop(), claims=engine.events_a_path, columns=2)
    time, deficit = (np.concatenate(column) for column in zip(*chunks, strict=True))
    time = at_their_dates(engine.timeline, time)
    if nominal and _inflates(model):
        with np.errstate(over="ignore"):
            deficit = deficit * np.exp(Stretches(model).integral(lambda period: period.inflation, time))
    return Ruins(time, deficit, paths, horizon.neglected)


def _engine(model: RiskModel, u: float, t: float, horizon: Horizon, paths: int) -> Engine:
    levels = np.array([u])
    query = Query("deficit_distribution", levels, np.array([t]), np.zeros(1))
    if attritional.objection(model, query) or not attritional.is_slow(horizon.events, 10 * _USUAL_PATHS):
        return Engine(model, horizon, levels)
    # The bias grows with the rarity of ruin, but no faster than the noise does.
    noise = 1 / math.sqrt(max(paths, 10_000))
    return Engine(
        model, horizon, levels, thresholds=attritional.thresholds_for(model, [query], Tolerance(noise / 20, noise / 10))
    )


def _horizon(model: RiskModel, u: float, t: float, nominal: bool) -> Horizon:
    query = Query("deficit_density", np.array([u]), np.array([t]), np.zeros(1), nominal and _inflates(model))
    return plan_horizon(model, query)


def _inflates(model: RiskModel) -> bool:
    return any(period.inflation for period in model.timeline().periods)
