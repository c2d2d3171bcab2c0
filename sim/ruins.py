"""A sample of the time of ruin and the deficit, from one initial surplus."""

from dataclasses import dataclass

import numpy as np

from ruinlab.model import Array, Query, RiskModel
from ruinlab.sim.engine.horizon import Horizon, plan_horizon
from ruinlab.sim.engine.paths import EVENT_COST, Engine
from ruinlab.sim.engine.ties import just_above, just_after
from ruinlab.sim.random.streams import Streams
from ruinlab.sim.run.parallel import RunOptions, ordered_map
from ruinlab.sim.scores.passages import first_passages

_MOST_PATHS_A_CHUNK = 2**16
_SECONDS_A_CHUNK = 0.1


@dataclass(frozen=True, eq=False)
class Ruins:
    """The ruined paths among `paths`. `neglected` bounds the probability of a ruin that the sample cannot show.

    `time` is NaN where t = inf was reached by ladder heights, which have no clock.
    """

    time: Array
    deficit: Array
    paths: int
    neglected: float


def claims_a_path(model: RiskModel, *, u: float, t: float, nominal: bool = False) -> float:
    """About how many claims a path of `sample_ruins` takes. Refuses a horizon that cannot be simulated."""
    return _horizon(model, u, t, nominal).claims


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

    Under one seed, each `stream` is independent of the others and of the estimators' paths.
    """
    model = model.net
    u, t = float(just_above(model, np.array(u))), float(just_after(model, np.array(t)))
    horizon = _horizon(model, u, t, nominal)
    levels = np.array([u])
    # The estimators' streams are named by two numbers, so three never name one of them.
    engine, key = Engine(model, horizon, levels), Streams(seed, (stream, 0, 0)).key
    size = min(int(_SECONDS_A_CHUNK / (horizon.claims * EVENT_COST)) + 1, _MOST_PATHS_A_CHUNK)

    def chunk(first: int) -> tuple[Array, Array]:
        (time,), (deficit,) = first_passages(engine, levels, key, min(size, paths - first), first)
        ruined = time <= t
        return np.where(np.isinf(time), np.nan, time)[ruined], deficit[ruined]

    chunks = ordered_map(chunk, range(0, paths, size), run or RunOptions())
    time, deficit = (np.concatenate(column) for column in zip(*chunks, strict=True))
    if nominal and model.inflation:
        with np.errstate(over="ignore"):
            deficit = deficit * np.exp(model.inflation * time)
    return Ruins(time, deficit, paths, horizon.neglected)


def _horizon(model: RiskModel, u: float, t: float, nominal: bool) -> Horizon:
    query = Query("deficit_density", np.array([u]), np.array([t]), np.zeros(1), nominal and model.inflation != 0)
    return plan_horizon(model, query)
