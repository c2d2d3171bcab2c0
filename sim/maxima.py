"""The running maximum of the discounted loss, with common random numbers, and its upper quantiles.

Ruin from u by t is a maximum above u, so one sample of maxima answers every u, and the capital is its quantile.
"""

import math
from bisect import bisect_left
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.special import betainc

from ruinlab.model import Array, Query, RiskModel
from ruinlab.sim import lockstep
from ruinlab.sim.engine.horizon import Horizon, plan_horizon
from ruinlab.sim.engine.ties import just_after, just_below
from ruinlab.sim.lockstep import CHUNK, Peaks

__all__ = ["CHUNK", "Largest", "Quantile", "chunks", "horizon_for", "max_losses", "peak_losses"]

# A maximum that can still move by this share of itself counts as final. Doubles could not settle it much further.
SETTLED = 1e-12
_LEVEL_FOR_SE = 0.95


def chunks(paths: int) -> Iterator[tuple[int, int]]:
    """(chunk, its paths) for a run of `paths`."""
    return ((first // CHUNK, min(CHUNK, paths - first)) for first in range(0, paths, CHUNK))


def horizon_for(model: RiskModel, t: Array) -> Horizon:
    """How `max_losses` ends its paths. Refuses what cannot be simulated."""
    net = model.net
    times = t[np.isfinite(t)] if net.certain_ruin() else t
    return plan_horizon(net, Query("ruin_probability", np.array([math.inf]), just_after(net, times), np.zeros(1)))


def max_losses(model: RiskModel, t: Array, seed: int, chunk: int, paths: int, horizon: Horizon | None = None) -> Array:
    """`peak_losses`, to be compared with a surplus u: a loss that ties with u comes out below it."""
    return just_below(model.net, peak_losses(model, t, seed, chunk, paths, horizon or horizon_for(model, t)))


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


@dataclass(frozen=True, eq=False)
class Quantile:
    """For each column, the least x with P(X > x) <= target. `upper` is inf, and `se` NaN, if paths are too few."""

    value: Array
    se: Array
    lower: Array
    upper: Array


class Largest:
    """Of `paths` rows of non-negative numbers that come a chunk at a time, keeps those that the quantile needs.

    That is a little over paths × target in each column, held at most twice over.
    """

    def __init__(self, paths: int, target: float, level: float = 0.95) -> None:
        self.paths, self.target, self.level = paths, target, level
        self.keep = min(_ranks(paths, target, max(level, _LEVEL_FOR_SE))[1], paths)
        self._parts: list[Array] = []
        self._held = 0
        self._least: Array | float = -math.inf

    def add(self, rows: Array) -> None:
        rows = rows[(rows > self._least).any(axis=1)]
        self._parts.append(rows)
        self._held += len(rows)
        if self._held > 2 * self.keep:
            kept = np.partition(np.concatenate(self._parts), -self.keep, axis=0)[-self.keep :].copy()
            self._parts, self._held, self._least = [kept], self.keep, kept[0]

    def descending(self) -> Array:
        """The `keep` largest of each column."""
        return np.sort(np.concatenate(self._parts), axis=0)[::-1][: self.keep]

    def quantile(self) -> Quantile:
        """The interval is a pair of order statistics, and holds for any law. se comes from their spacing."""
        n, p, top = self.paths, self.target, self.descending()
        # Row r is the r-th largest, with the bounds that hold without data at either end.
        ranked = np.vstack([np.full(top.shape[1], math.inf), top, np.zeros(top.shape[1])])
        high, low = _ranks(n, p, self.level)
        near, far = _ranks(n, p, _LEVEL_FOR_SE)
        with np.errstate(invalid="ignore"):
            se = (ranked[near] - ranked[far]) / (far - near) * math.sqrt(n * p * (1 - p))
        value = ranked[min(math.floor(n * p * (1 + 1e-14)) + 1, n)]
        se = np.where(np.isfinite(se), se, math.nan)
        return Quantile(value, se, np.minimum(ranked[low], value), np.maximum(ranked[high], value))


@lru_cache(maxsize=64)
def _ranks(n: int, p: float, level: float) -> tuple[int, int]:
    """The ranks, from the top, of the upper and lower limits: the count beyond the quantile is binomial(n, p)."""

    def least_count(chance_above: float) -> int:
        return bisect_left(range(n), True, key=lambda k: betainc(k + 1, n - k, p) <= chance_above)

    return least_count((1 + level) / 2), least_count((1 - level) / 2) + 1
