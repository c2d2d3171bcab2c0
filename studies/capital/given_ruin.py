"""What ruin looks like when it comes: the mean loss beyond the capital, the deficit and the time."""

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ruinlab.model import Array, Query, Refusal, RiskModel
from ruinlab.sim import lockstep
from ruinlab.sim.compiled import compiled
from ruinlab.sim.engine.horizon import Horizon, plan_horizon
from ruinlab.sim.engine.ties import just_after
from ruinlab.sim.lockstep import CHUNK
from ruinlab.sim.maxima import SETTLED, by_blocks, horizon_for
from ruinlab.sim.ruins import sample_ruins
from ruinlab.sim.walk import discount_at
from ruinlab.studies.capital.path_counts import FEWEST_BEYOND, STEADY_BEYOND, paths_for
from ruinlab.studies.capital.premium import with_premium
from ruinlab.studies.sampling import Sampling

# These paths start far beyond the chunks that set the capital, so they are independent of it.
_FRESH = 2**40
_MOST_RUINS = 10_000
_NEGLECTED_SHARE = 1e-5
_MOST_CLAIMS_FOR_A_CLOCK = 5e8
# If one path holds this share of the sum of squares, the variance is not yet known.
_ONE_PATH_SHARE = 0.25


@dataclass(frozen=True)
class Mean:
    """A mean with its standard error. `remark` says why either needs care."""

    value: float = math.nan
    se: float = math.nan
    remark: str = ""


def mean_of(sample: Array, model: RiskModel, extra_order: float | None, extra_deviation: float = 0.0) -> Mean:
    """The sample's k-th moment exists if the claims have one of order k + `extra_order`; always, if that is None."""

    def lacks(order: int) -> bool:
        return extra_order is not None and math.isinf(model.claims.moment(order + extra_order))

    if lacks(1):
        return Mean(math.inf, 0.0, "is infinite, because the claims' tail is too heavy")
    if sample.size < FEWEST_BEYOND / 2:
        return Mean(remark="is left empty, because too few paths were ruined")
    mean = float(sample.mean())
    if lacks(2):
        return Mean(mean, math.inf, "has an infinite variance, so it has no standard error and is most often too low")
    # Under inflation, discounted amounts can be too large to square.
    scale = float(sample.max()) or 1.0
    squares = ((sample - mean) / scale) ** 2
    se = math.hypot(scale * math.sqrt(squares.sum() / (sample.size - 1)), extra_deviation) / math.sqrt(sample.size)
    shaky = lacks(3) or squares.max() > _ONE_PATH_SHARE * squares.sum()
    return Mean(mean, se, "rests on a few large values, so its standard error is unreliable" if shaky else "")


def tail_value(top: Array, capital: float, model: RiskModel, t: float, target: float) -> Mean:
    """E[M | M > capital] from the largest maxima M. The second term of the variance is the capital's own error."""
    beyond = top[top > capital]
    moves = math.sqrt(1 - target) * float(beyond.mean() - capital) if capital and beyond.size else 0.0
    return mean_of(beyond, model, int(_by_records(model, t)), moves)


def deficits_and_times(
    model: RiskModel, u: Array, premium: Array, t: Array, sampling: Sampling
) -> list[tuple[Mean, Mean]]:
    """The mean deficit and time of ruin, given ruin, at each (u, net premium, t), from fresh paths."""
    sampling = replace(sampling, paths=min(sampling.paths, paths_for(sampling.target, _MOST_RUINS)))
    finite = np.flatnonzero(np.isfinite(t)).tolist()
    samples = {}
    if finite:
        horizon = horizon_for(model, np.unique(t[finite]))
        samples = dict(
            zip(finite, _ruins(model, u[finite], premium[finite], t[finite], horizon, sampling), strict=True)
        )
    means = []
    for row in range(t.size):
        time, deficit = samples[row] if row in samples else _ultimate_ruins(model, u[row], premium[row], sampling)
        if sampling.stop.reason and time.size < FEWEST_BEYOND:
            means.append((Mean(), Mean()))
            continue
        records = _by_records(model, t[row])
        when = mean_of(time, model, 1 if records else None)
        if math.isnan(when.value) and time.size and np.isnan(time).all():
            when = Mean(remark="is left empty: paths are too long to follow, and ladder heights have no clock")
        means.append((mean_of(deficit, model, int(records)), when))
    return means


def _by_records(model: RiskModel, t: float) -> bool:
    """Ultimate ruin without interest comes by the claims' integrated tail, which has one moment fewer."""
    return math.isinf(t) and model.real_force == 0


def _ultimate_ruins(model: RiskModel, u: float, premium: float, sampling: Sampling) -> tuple[Array, Array]:
    model, t = with_premium(model, premium), np.array([math.inf])
    query = Query("ruin_probability", np.array([u]), t, np.zeros(1))
    has_ladder = plan_horizon(model, query).ladder
    try:
        horizon = plan_horizon(model, query, _NEGLECTED_SHARE * sampling.target, ladder=False)
    except Refusal:
        if not has_ladder:
            raise
    else:
        paths = min(sampling.paths, int(_MOST_CLAIMS_FOR_A_CLOCK / horizon.claims)) if has_ladder else sampling.paths
        if paths >= min(sampling.paths, paths_for(sampling.target, STEADY_BEYOND)):
            return _ruins(model, query.u, np.array([premium]), t, horizon, replace(sampling, paths=paths))[0]
    with sampling.stop.caught():
        sampling.stop.check()
        ruins = sample_ruins(model, u=u, t=math.inf, paths=sampling.paths, seed=sampling.seed, run=sampling.run)
        return ruins.time, ruins.deficit
    return np.empty(0), np.empty(0)


def _ruins(
    model: RiskModel, u: Array, premium: Array, t: Array, horizon: Horizon, sampling: Sampling
) -> list[tuple[Array, Array]]:
    """The times and deficits of the ruined paths, for each row."""
    block = partial(_block, model, u, premium, just_after(model, t), horizon, sampling.seed)
    chunks = sampling.total(partial(_ruined, block), [np.empty((3, 0))], claims=horizon.claims, columns=2 * u.size)
    rows, time, excess = np.hstack(chunks)
    deficit = excess / discount_at(model, time)
    return [(time[rows == row], deficit[rows == row]) for row in range(u.size)]


def _ruined(block: "partial[Array]", paths: range) -> list[Array]:
    found = by_blocks(block, paths)
    path, row = np.nonzero(np.isfinite(found[:, :, 0]))
    return [np.vstack([row, found[path, row].T])]


def _block(
    model: RiskModel, u: Array, premium: Array, t: Array, horizon: Horizon, seed: int, number: int, paths: int
) -> Array:
    time, excess = np.full((2, u.size, paths), math.inf)
    safe = np.full(time.shape, not horizon.safe)
    for tile in lockstep.tiles(model, seed, _FRESH + number):
        _first_passages(tile.time, tile.paid, tile.annuity, u, premium, t, time, excess)
        if horizon.safe:
            funds = (u[:, None] + premium[:, None] * tile.annuity[-1]) * (1 + SETTLED)
            safe |= (time < math.inf) | (tile.paid[-1] + horizon.safe * tile.discount <= funds)
        if tile.time[-1].min() > horizon.last and safe.all():
            break
    return np.array([np.where(time <= t[:, None], time, math.inf), excess]).T


@compiled
def _first_passages(
    clock: Array, paid: Array, annuity: Array, u: Array, premium: Array, t: Array, time: Array, excess: Array
) -> None:
    """Fill in when each path's loss first passes each row's u, and by how much. Rows of one premium share the work."""
    worst, rate, earliest = np.empty(CHUNK), -1.0, clock[0].min()
    for row in range(u.size):
        if earliest > t[row]:
            continue
        if premium[row] != rate:
            rate, worst[:] = premium[row], -math.inf
            for step in range(clock.shape[0]):
                claims, worth = paid[step], annuity[step]
                for k in range(CHUNK):
                    loss = claims[k] - rate * worth[k]
                    worst[k] = loss if loss > worst[k] else worst[k]
        for k in range(CHUNK):
            if worst[k] > u[row] and time[row, k] == math.inf:
                for step in range(clock.shape[0]):
                    loss = paid[step, k] - rate * annuity[step, k]
                    if loss > u[row]:
                        time[row, k], excess[row, k] = clock[step, k], loss - u[row]
                        break
