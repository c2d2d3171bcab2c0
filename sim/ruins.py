"""A sample of the time of ruin and the deficit, from one initial surplus."""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from ruinlab.model import Array, Query, RiskModel
from ruinlab.sim import ladder
from ruinlab.sim.engine.horizon import Horizon, plan_horizon
from ruinlab.sim.engine.ties import just_above, just_after
from ruinlab.sim.random.streams import Streams
from ruinlab.sim.run.parallel import RunOptions, ordered_map
from ruinlab.sim.walk import Measure, discount_at, walk

_CHUNK = 2**14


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

    def chunk(first: int) -> tuple[Array, Array]:
        # The estimators' keys have two parts, so a key of three is never one of theirs.
        rng, size = Streams(seed, (stream, first // _CHUNK, 0)).rng, min(_CHUNK, paths - first)
        return _by_ladder(model, rng, size, u) if horizon.ladder else _by_claims(model, rng, size, u, t, horizon)

    chunks = ordered_map(chunk, range(0, paths, _CHUNK), run or RunOptions())
    time, deficit = (np.concatenate(column) for column in zip(*chunks, strict=True))
    if nominal and model.inflation:
        with np.errstate(over="ignore"):
            deficit = deficit * np.exp(model.inflation * time)
    return Ruins(time, deficit, paths, horizon.neglected)


def _horizon(model: RiskModel, u: float, t: float, nominal: bool) -> Horizon:
    query = Query("deficit_density", np.array([u]), np.array([t]), np.zeros(1), nominal and model.inflation != 0)
    return plan_horizon(model, query)


def _by_claims(
    model: RiskModel, rng: Generator, paths: int, u: float, t: float, horizon: Horizon
) -> tuple[Array, Array]:
    times, deficits = [], []
    for step in walk(Measure(model), rng, paths, np.array([u], float), horizon):
        ruined = np.flatnonzero((step.after > u) & (step.end <= t))
        times.append(step.end[ruined])
        deficits.append((step.after[ruined] - u) / discount_at(model, times[-1]))
    return np.concatenate(times), np.concatenate(deficits)


def _by_ladder(model: RiskModel, rng: Generator, paths: int, u: float) -> tuple[Array, Array]:
    peak = np.zeros(paths)
    for live, record in ladder.records(model, rng, np.zeros(paths), u):
        peak[live] = record
    deficit = peak[peak > u] - u
    return np.full(deficit.size, np.nan), deficit
