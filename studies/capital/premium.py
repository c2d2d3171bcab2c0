"""The least premium for a target, as a quantile.

With S the discounted claims and a the annuity, a path is ruined just if the premium is below the largest
(S - u) / a at its claims. All premiums here are net of reinsurance.
"""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from ruinlab.model import Array, Refusal, RiskModel
from ruinlab.sim import lockstep
from ruinlab.sim.engine.horizon import Horizon, within_limits
from ruinlab.sim.engine.ties import just_after
from ruinlab.sim.lockstep import CHUNK, Peaks
from ruinlab.sim.maxima import SETTLED, Quantile, horizon_for
from ruinlab.studies.capital.effort import LADDER_STEP, STEADY_BEYOND, Effort, paths_for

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


def least_premiums(model: RiskModel, u: Array, t: Array, effort: Effort) -> tuple[Quantile, Horizon]:
    """Indexed [u, t], on ascending axes."""
    finite = t[np.isfinite(t)]
    if finite.size == t.size or model.real_force > 0:
        return _by_claims(model, u, t, 0.0, effort)
    early, horizon = _by_claims(model, u, finite, 0.0, effort) if finite.size else (None, Horizon(0.0, 1.0))
    if no_premium_suffices(model):
        endless = np.full((u.size, 1), math.inf)
        late = Quantile(endless, np.zeros((u.size, 1)), endless, endless)
    else:
        late, horizon = (_by_ladder if model.waits is None else _above_a_floor)(model, u, effort)
    if early is None:
        return late, horizon
    # The two come from different paths, and chance must not make a longer horizon look cheaper.
    least = early.value[:, -1:]
    late = replace(late, value=np.maximum(late.value, least), upper=np.maximum(late.upper, least))
    return Quantile(*map(np.hstack, zip(vars(early).values(), vars(late).values(), strict=True))), horizon


def _shaped(quantile: Quantile, u: Array) -> Quantile:
    return Quantile(*(column.reshape(u.size, -1) for column in vars(quantile).values()))


def _by_claims(model: RiskModel, u: Array, t: Array, floor: float, effort: Effort) -> tuple[Quantile, Horizon]:
    """Premiums below `floor` count as `floor`. A surplus that is safe at that premium is safe at any higher one."""
    horizon = horizon_for(with_premium(model, floor), t)
    chunk = partial(_critical_premiums, model, u, t, floor, horizon, effort.seed)
    return _shaped(effort.largest(chunk, u.size * t.size, horizon.claims * u.size).quantile(), u), horizon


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
    return np.hstack([peak.at[:paths] for peak in peaks])


def _by_ladder(model: RiskModel, u: Array, effort: Effort) -> tuple[Quantile, Horizon]:
    """ψ(u) = E[(λ E[X] / c)^N], where N counts the ladder heights that it takes to pass u, whatever the premium.

    So for a standard exponential E, λ E[X] exp(E / N) is above c with probability ψ(u).
    """
    law = model.claims
    horizon = within_limits(Horizon(0.0, 2 * u[-1] / law.mean + 1, ladder=True))

    def chunk(number: int, paths: int) -> Array:
        heights = lockstep.streams(effort.seed, number, lockstep.LADDER_HEIGHTS).rng
        chances = lockstep.streams(effort.seed, number, lockstep.LADDER_CHANCES).rng
        total, needed = np.zeros((paths, 1)), np.zeros((paths, u.size))
        while total.min() <= u[-1]:
            needed += total <= u
            total[:, 0] += law.sample_ladder(heights, paths)
        return model.claim_rate * law.mean * np.exp(chances.standard_exponential((paths, 1)) / needed)

    return _shaped(effort.largest(chunk, u.size, horizon.claims * LADDER_STEP).quantile(), u), horizon


def _above_a_floor(model: RiskModel, u: Array, effort: Effort) -> tuple[Quantile, Horizon]:
    """Without interest a path can stop only at a positive loading. A short run finds one below the answer."""
    pilot = replace(effort, paths=min(effort.paths, paths_for(effort.target, STEADY_BEYOND)))
    loading = 1.0
    for run in (pilot, effort):
        while True:
            floor = (1 + loading) * model.claim_rate * model.claims.mean
            found, horizon = _by_claims(model, u, np.array([math.inf]), floor, run)
            if (found.lower > floor).all():
                break
            loading /= 2
            if loading < _LEAST_LOADING:
                raise Refusal(
                    f"for t = inf the premium is within {2 * loading:.1%} of the expected claims, where paths under "
                    "renewal arrivals are too long to follow; choose a finite t or a smaller u"
                )
    return found, horizon
