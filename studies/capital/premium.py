"""The least premium for a target, as a quantile.

With S the discounted claims and a the annuity, a path is ruined just if the premium is below the largest
(S - u) / a at its claims. All premiums here are net of reinsurance.
"""

import math
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ruinlab.model import Array, Refusal, RiskModel
from ruinlab.sim import lockstep
from ruinlab.sim.engine.horizon import Horizon, within_limits
from ruinlab.sim.engine.ties import just_after
from ruinlab.sim.lockstep import CHUNK, Peaks
from ruinlab.sim.maxima import SETTLED, by_blocks, horizon_for
from ruinlab.studies.capital.path_counts import STEADY_BEYOND, TooFewPaths, largest_of, paths_for
from ruinlab.studies.quantile import Quantile
from ruinlab.studies.sampling import Sampling

_LEAST_LOADING = 0.002


def no_premium_suffices(model: RiskModel) -> str | None:
    """Why ultimate ruin is certain at any premium, or None if it is not."""
    if model.real_force == 0 and math.isinf(model.claims.mean):
        return "the mean claim is infinite, and there is no real interest"
    a_wait_can_earn_any_claim = model.wait_law.support[0] > 0 and math.isfinite(model.claims.support[1])
    return model.certain_ruin() if model.real_force < 0 and not a_wait_can_earn_any_claim else None


def with_premium(model: RiskModel, premium: float) -> RiskModel:
    """A model needs a positive premium, so one that is negligible stands for none."""
    return model.replace(premium=premium or 1e-12 * model.claim_rate * (float(model.claims.upper_quantile(0.01)) or 1))


def least_premiums(model: RiskModel, u: Array, t: Array, sampling: Sampling) -> tuple[Quantile, Horizon, int]:
    """The premiums, indexed [u, t] on ascending axes, how the longest paths ended, and the number of paths."""
    finite = t[np.isfinite(t)]
    if finite.size == t.size or model.real_force > 0:
        return _quantiles([_ByClaims(model, u, t, 0.0)], sampling)
    early = [_ByClaims(model, u, finite, 0.0)] if finite.size else []
    if no_premium_suffices(model):
        return _quantiles([*early, _Hopeless(u)], sampling)
    if model.waits is None:
        found, horizon, paths = _quantiles([*early, _ByLadder(model, u)], sampling)
    else:
        found, horizon, paths = _above_a_floor(model, u, early, sampling)
    # t = inf comes from other paths, and chance must not make a longer horizon look cheaper.
    if early:
        for column in (found.value, found.upper):
            column[:, -1] = np.maximum(column[:, -1], found.value[:, -2])
    return found, horizon, paths


def _quantiles(sources: "list[Any]", sampling: Sampling) -> tuple[Quantile, Horizon, int]:
    """All the sources run together, so that an early stop leaves every column with the same paths."""
    surpluses = sources[0].u.size
    columns = surpluses * sum(source.t.size for source in sources)
    claims = surpluses * sum(source.horizon.claims for source in sources)
    largest = largest_of([source.sample for source in sources], sampling, claims=claims, columns=columns)
    found = vars(largest.quantile(sampling.target, sampling.level)).values()
    return Quantile(*(column.reshape(-1, surpluses).T for column in found)), sources[-1].horizon, largest.paths


def _above_a_floor(model: RiskModel, u: Array, early: "list[Any]", sampling: Sampling) -> tuple[Quantile, Horizon, int]:
    """Without interest a path can stop only at a positive loading. A short run finds one below the answer."""
    pilot = replace(sampling, paths=min(sampling.paths, paths_for(sampling.target, STEADY_BEYOND)))
    loading = 1.0
    for run in (pilot, sampling):
        while True:
            floor = (1 + loading) * model.claim_rate * model.claims.mean
            late = _ByClaims(model, u, np.array([math.inf]), floor)
            found, horizon, paths = _quantiles([*early, late], run)
            if (found.lower[:, -1] > floor).all():
                break
            if sampling.stop.reason:
                raise TooFewPaths(0)
            loading /= 2
            if loading < _LEAST_LOADING:
                raise Refusal(
                    f"for t = inf the premium is within {2 * loading:.1%} of the expected claims, where paths under "
                    "renewal arrivals are too long to follow; choose a finite t or a smaller u"
                )
        if sampling.stop.reason:
            break
    return found, horizon, paths


class _Hopeless:
    def __init__(self, u: Array) -> None:
        self.u, self.t, self.horizon = u, np.array([math.inf]), Horizon(0.0, 0.0)

    def sample(self, seed: int, paths: range) -> Array:
        return np.full((len(paths), self.u.size), math.inf)


class _ByClaims:
    """Premiums below `floor` count as `floor`. A surplus that is safe at that premium is safe at any higher one."""

    def __init__(self, model: RiskModel, u: Array, t: Array, floor: float) -> None:
        self.model, self.u, self.t, self.floor = model, u, t, floor
        self.horizon = horizon_for(with_premium(model, floor), t)

    def sample(self, seed: int, paths: range) -> Array:
        return by_blocks(partial(_critical_premiums, self.model, self.u, self.t, self.floor, self.horizon, seed), paths)


def _critical_premiums(
    model: RiskModel, u: Array, t: Array, floor: float, horizon: Horizon, seed: int, chunk: int, paths: int
) -> Array:
    peaks = [Peaks(just_after(model, t), floor) for _ in u]
    safe = np.full((u.size, CHUNK), not horizon.safe)
    with np.errstate(all="ignore"):
        for tile in lockstep.tiles(model, seed, chunk):
            for surplus, peak, done in zip(u, peaks, safe, strict=True):
                peak.add(tile.time, (tile.paid - surplus) / tile.annuity)
                if horizon.safe:
                    funds = (surplus + peak.now * tile.annuity[-1]) * (1 + SETTLED)
                    done |= ~(tile.paid[-1] + horizon.safe * tile.discount > funds)
            if tile.time[-1].min() > horizon.last and safe.all():
                break
    for peak in peaks:
        peak.at[:, np.isinf(t)] = peak.now[:, None]
    return np.stack([peak.at for peak in peaks], axis=2).reshape(paths, -1)


class _ByLadder:
    """ψ(u) = E[(λ E[X] / c)^N], where N counts the ladder heights that it takes to pass u, whatever the premium.

    So for a standard exponential E, λ E[X] exp(E / N) is above c with probability ψ(u).
    """

    def __init__(self, model: RiskModel, u: Array) -> None:
        self.model, self.u, self.t = model, u, np.array([math.inf])
        self.horizon = within_limits(Horizon(0.0, 2 * u[-1] / model.claims.mean + 1, ladder=True))

    def sample(self, seed: int, paths: range) -> Array:
        return by_blocks(partial(self._block, seed), paths)

    def _block(self, seed: int, number: int, paths: int) -> Array:
        law, u = self.model.claims, self.u
        heights = lockstep.streams(seed, number, lockstep.LADDER_HEIGHTS).rng
        chances = lockstep.streams(seed, number, lockstep.LADDER_CHANCES).rng
        total, needed = np.zeros((paths, 1)), np.zeros((paths, u.size))
        while total.min() <= u[-1]:
            needed += total <= u
            total[:, 0] += law.sample_ladder(heights, paths)
        return self.model.claim_rate * law.mean * np.exp(chances.standard_exponential((paths, 1)) / needed)
