"""The running maximum of the discounted loss, with common random numbers, and its upper quantiles.

Ruin from u by t is a maximum above u, so one sample of maxima answers every u, and the capital is its quantile.
"""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from ruinlab.model import Array, Query, RiskModel
from ruinlab.sim import lockstep
from ruinlab.sim.engine.horizon import Horizon, plan_horizon
from ruinlab.sim.engine.ties import just_after
from ruinlab.sim.lockstep import CHUNK, Peaks

# A maximum that can still move by this share of itself counts as final. Doubles could not settle it much further.
SETTLED = 1e-12


def by_blocks(function: Callable[[int, int], Array], paths: range) -> Array:
    """The rows of `paths`, from `function(block, CHUNK)`."""
    blocks = range(paths.start // CHUNK, -(-paths.stop // CHUNK))
    return np.vstack([function(block, CHUNK) for block in blocks])[paths.start % CHUNK :][: len(paths)]


class LargestLosses:
    """The largest discounted loss of a net model by each ascending t."""

    def __init__(self, model: RiskModel, t: Array) -> None:
        self.model, self.t, self.horizon = model, t, horizon_for(model, t)

    def sample(self, seed: int, paths: range) -> Array:
        """Indexed [path, t]."""
        return by_blocks(partial(peak_losses, self.model, self.t, seed, horizon=self.horizon), paths)


def horizon_for(model: RiskModel, t: Array) -> Horizon:
    """How `max_losses` ends its paths. Refuses what cannot be simulated."""
    net = model.net
    times = t[np.isfinite(t)] if net.certain_ruin() else t
    return plan_horizon(net, Query("ruin_probability", np.array([math.inf]), just_after(net, times), np.zeros(1)))


def peak_losses(model: RiskModel, t: Array, seed: int, chunk: int, paths: int, horizon: Horizon) -> Array:
    """The largest discounted loss, at least 0, of `paths` <= CHUNK paths by each ascending t, indexed [path, t].

    Path k of a chunk sees the same draws under any premium, force, claim rate, claim scale or retention. Where
    ultimate ruin is certain, t = inf gives inf. `horizon` is `horizon_for(model, t)`.
    """
    net, t = model.net, np.asarray(t, dtype=float)
    peaks, loss = Peaks(just_after(net, t)), np.zeros(CHUNK)
    if horizon.last or not horizon.ladder:
        loss = _follow(net, seed, chunk, horizon, peaks)
    else:
        peaks.at[:] = 0.0
    if horizon.ladder:
        peaks.now = np.maximum(peaks.now, loss + _ladder_maximum(net, seed, chunk))
    if not net.certain_ruin():
        peaks.at[:, np.isinf(t)] = peaks.now[:, None]
    return peaks.at[:paths]


def _follow(model: RiskModel, seed: int, chunk: int, horizon: Horizon, peaks: Peaks) -> Array:
    """Raise `peaks` until every path may stop, and return the losses then."""
    loss, safe = np.empty(0), np.full(CHUNK, not horizon.safe)
    for tile in lockstep.tiles(model, seed, chunk):
        loss = loss if loss.size else np.empty_like(tile.paid)
        lockstep.losses(tile.paid, tile.annuity, model.premium, loss)
        peaks.add(tile.time, loss)
        if horizon.safe:
            safe |= ~(loss[-1] + horizon.safe * tile.discount > peaks.now * (1 + SETTLED))
        if tile.time[-1].min() > horizon.last and safe.all():
            break
    return loss[-1]


def _ladder_maximum(model: RiskModel, seed: int, chunk: int) -> Array:
    """Pollaczek and Khinchine's geometric sum. Ended paths draw too, so that the others keep their numbers."""
    chances = lockstep.streams(seed, chunk, lockstep.LADDER_CHANCES).rng
    heights = lockstep.streams(seed, chunk, lockstep.LADDER_HEIGHTS).rng
    # One draw for the count, by inversion, moves less with the loading than a draw for each record would.
    records = np.floor(chances.standard_exponential(CHUNK) / math.log1p(model.loading))
    total = np.zeros(CHUNK)
    for record in range(int(records.max())):
        total += np.where(records > record, model.claims.sample_ladder(heights, CHUNK), 0.0)
    return total
