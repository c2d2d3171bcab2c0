"""Shares out rare points among the rare-event estimators. `wanted` marks them, by [u, t]."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from ruinlab.model import Array, Query, Refusal, RiskModel
from ruinlab.sim.engine.horizon import annuity, no_ladder
from ruinlab.sim.estimators.asmussen_kroese import SUPPORTS, LargestClaim, LargestHeight
from ruinlab.sim.estimators.chernoff import Chernoff
from ruinlab.sim.estimators.estimator import PILOT_STREAM, Estimator, Part, part_for
from ruinlab.sim.estimators.ladder_tilting import LadderTilting, ladder_tilt
from ruinlab.sim.estimators.split import Split
from ruinlab.sim.estimators.thresholds import Tolerance
from ruinlab.sim.estimators.tilting import LEAST_LOG, Tilting
from ruinlab.sim.random.streams import Streams
from ruinlab.sim.scores.register import from_crossings

# Down to this probability a sample holds enough large claims to show whether several of them matter.
_VISIBLE = 1e-4
_FEWEST_IN_A_TRIAL, _MOST_CLAIMS_FOR_A_TRIAL = 128, 2e4
# Planning holds a table of tilts or chances for every horizon, and takes a bound for every group or probe.
_MOST_HORIZONS, _MOST_GROUPS, _MOST_PROBES = 2000, 12, 32

# Makes a part for a large book, from the function that gives one for any tolerance.
Tuner = Callable[[Callable[[Tolerance], Part]], Part]


def by_tilting(model: RiskModel, query: Query, wanted: Array, tune: Tuner | None = None) -> Iterator[Part]:
    """Leaves out points that no tilt can serve."""
    _check_horizons(wanted)
    if model.volatility and from_crossings(model, query):
        return
    light, psi = model.claims.mgf_limit > 0, query.quantity == "ruin_probability"
    if psi and has_ladder(model, query) and (long_ladder(model) or not light):
        for row in np.flatnonzero(wanted[:, -1] & (query.u > 0)):
            alone = np.zeros(wanted.shape, bool)
            alone[row, -1] = True
            yield part_for(query, alone, lambda point: LadderTilting(model, point))
        wanted = wanted & ~(np.isinf(query.t) & (query.u[:, None] > 0))
    if light and wanted.any():
        yield from _tilts(model, query, wanted, math.inf, tune)
    if light or not psi:
        return
    if tune and not model.check_every:
        finite = wanted & np.isfinite(query.t) & (query.u[:, None] > 0)
        for size, group in _groups(np.broadcast_to(query.u[:, None] / 2, wanted.shape), finite):
            yield from _tilts(model, query, group, size, tune, Split)
        return
    # A claim above the most that the surplus can reach is ruinous whatever its size, so the tilt may stop there.
    u, i, income = query.u[:, None], model.real_force, np.array(model.premium)
    with np.errstate(all="ignore"):
        if tune:
            # A large book pays out nearly its mean, so its surplus stays far below what the premiums alone would allow.
            law, t = model.claims, query.t
            small = model.claim_rate * (law.mean - law.stop_loss(law.upper_quantile(1 / model.claim_rate / t)))
            noise = np.sqrt((model.claim_rate * law.moment(2) + model.volatility**2) / t) + model.claim_rate_cv * small
            income = np.fmin(np.maximum(model.premium - small, 0) + 3 * noise, income)
        reach = np.maximum(u + (income + i * u) * annuity(-i, query.t), u)
    # From u = 0 with no premium every claim ruins, and any cap will do.
    reach = np.where(reach > 0, reach, model.claims.upper_quantile(model.claims.tail(0.0) / 2))
    for cap, group in _groups(reach, wanted & np.isfinite(query.t) & (reach < 1e100)):
        yield from _tilts(model, query, group, cap, tune)


def has_ladder(model: RiskModel, query: Query) -> bool:
    """Whether the last horizon is t = inf, and ladder heights lead there."""
    return math.isinf(query.t[-1]) and model.real_force == 0 and model.loading > 0 and not no_ladder(model, query)


def long_ladder(model: RiskModel) -> bool:
    """With so small a loading a tilted path has hundreds of claims to each ladder height."""
    return model.loading < 0.02


def largest_claim_objection(model: RiskModel, query: Query) -> str | None:
    if query.quantity != "ruin_probability":
        return "it gives only ruin_probability"
    if reason := model.unsupported(SUPPORTS):
        return reason
    if model.claims.mgf_limit > 0:
        return "it needs heavy-tailed claims"
    return None if model.claims.has_density else "it needs claims with a density, so that none tie for the largest"


def by_largest_claim(
    model: RiskModel, query: Query, wanted: Array, seed: int, tune: Tuner | None = None
) -> Iterator[Part]:
    """Each estimator is suspect everywhere, but for the points that are cleared here."""
    ladder = np.isinf(query.t) & (model.real_force == 0)
    if (wanted & ladder).any():
        part = part_for(query, wanted & ladder, lambda points: LargestHeight(model, points))
        u = part.estimator.query.u
        probes = np.unique(np.linspace(0, u.size - 1, _MOST_PROBES).round().astype(int))
        several = [_several_heights(model, level) for level in u[probes]]
        # Between two probes, either one casts suspicion.
        part.estimator.suspect = (np.interp(np.arange(u.size), probes, several) > 0)[:, None, None]
        yield part
    if (wanted & ~ladder).any():
        _check_horizons(wanted)
        part = _part(query, wanted & ~ladder, partial(LargestClaim, model), tune)
        if part.estimator.events <= _MOST_CLAIMS_FOR_A_TRIAL:
            part.estimator.suspect = _several_claims(part.estimator, Streams(seed, (PILOT_STREAM, 1)))[..., None]
        yield part


def _check_horizons(wanted: Array) -> None:
    if wanted.any(axis=0).sum() > _MOST_HORIZONS:
        raise Refusal(
            f"rare-event estimators take at most {_MOST_HORIZONS:,} values of t; give fewer, or use the estimator auto"
        )


def _several_claims(estimator: Estimator, pilot: Streams) -> Array:
    """By [u, t], whether the bound on ruin by claims of at most half the surplus comes near a trial's estimate."""
    trial = estimator.run(pilot, estimator.chunk)
    while trial.paths < _FEWEST_IN_A_TRIAL:
        trial += estimator.run(pilot, estimator.chunk)
    value = trial.total[:, :, 0] / trial.paths
    halves = np.broadcast_to(estimator.query.u[:, None] / 2, value.shape)
    # A trial that rests on a few paths proves nothing.
    several = (value < math.exp(LEAST_LOG)) | (trial.largest > 0.1 * trial.total)[:, :, 0]
    for cap, group in _groups(halves, (value < _VISIBLE) & (halves > 0) & ~several):
        several |= group & (np.exp(Chernoff(estimator.model, estimator.query, cap).best) > 0.1 * value)
    return several


def _several_heights(model: RiskModel, u: float) -> bool:
    """Whether the bound on ψ is far above the chance of ruin by one ladder height."""
    one_height = float(model.claims.stop_loss(u)) / (model.claims.mean * model.loading)
    if u == 0 or one_height >= _VISIBLE:
        return False
    return math.exp(-ladder_tilt(model, u)[1] * u) > 2 * one_height


def _tilts(
    model: RiskModel,
    query: Query,
    wanted: Array,
    cap: float,
    tune: Tuner | None,
    kind: Callable[..., Estimator] = Tilting,
) -> Iterator[Part]:
    every, bounds = wanted.any(axis=0), None
    # An uncertain rate is tilted for the part of its year that lies within the horizon, so each t needs its own tilt.
    for horizons in np.eye(every.size, dtype=bool)[every] if model.claim_rate_cv else [every]:
        asked = replace(query, t=query.t[horizons])
        bounds = bounds.for_query(asked) if bounds else Chernoff(model, asked, cap)
        for choice, served in bounds.cover(wanted[:, horizons] & (bounds.best > LEAST_LOG)):
            points = np.zeros(wanted.shape, bool)
            points[:, horizons] = served
            yield _part(query, points, partial(kind, model, bounds=bounds, choice=choice), tune)


def _part(query: Query, wanted: Array, make: Callable[..., Estimator], tune: Tuner | None) -> Part:
    if tune is None:
        return part_for(query, wanted, make)
    return tune(lambda tolerance: part_for(query, wanted, partial(make, tolerance=tolerance)))


def _groups(sizes: Array, wanted: Array) -> list[tuple[float, Array]]:
    """Points of like size, the least first, each group with its largest size.

    Sizes in a group are within a quarter of each other, or as much more as it takes to keep the groups few.
    """
    ratio = 1.25
    while True:
        left = wanted.copy()
        groups: list[tuple[float, Array]] = []
        while left.any() and len(groups) < _MOST_GROUPS:
            group = left & (sizes <= sizes[left].min() * ratio)
            groups.append((float(sizes[group].max()), group))
            left &= ~group
        if not left.any():
            return groups
        ratio *= math.sqrt(ratio)
