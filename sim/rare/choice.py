"""Shares out rare points among the rare-event estimators. `wanted` marks them, by [u, t]."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ruinlab.model import Array, Query, RiskModel
from ruinlab.sim.estimator import Part, part_for
from ruinlab.sim.horizon import annuity
from ruinlab.sim.rare.asmussen_kroese import LargestClaim, LargestHeight
from ruinlab.sim.rare.chernoff import Chernoff
from ruinlab.sim.rare.ladder_tilting import LadderTilting
from ruinlab.sim.rare.tilting import LEAST_LOG, Tilting
from ruinlab.sim.streams import Streams

# Down to this probability a sample holds enough large claims to show whether several of them matter.
_VISIBLE = 1e-4


def by_tilting(model: RiskModel, query: Query, wanted: Array) -> Iterator[Part]:
    """Leaves out points that no tilt can serve."""
    if model.claims.mgf_limit > 0:
        yield from _tilts(model, query, wanted, math.inf)
        return
    if query.quantity != "ruin_probability":
        return
    if model.real_force == 0 and math.isinf(query.t[-1]):
        for row in np.flatnonzero(wanted[:, -1] & (query.u > 0)):
            alone = np.zeros(wanted.shape, bool)
            alone[row, -1] = True
            yield part_for(query, alone, lambda point: LadderTilting(model, point))
    # A claim above the most that the surplus can reach is ruinous whatever its size, so the tilt may stop there.
    u, i = query.u[:, None], model.real_force
    with np.errstate(all="ignore"):
        reach = np.maximum(u + (model.premium + i * u) * annuity(-i, query.t), u)
    for cap, group in _groups(reach, wanted & np.isfinite(query.t) & (reach < 1e100)):
        yield from _tilts(model, query, group, cap)


def by_largest_claim(model: RiskModel, query: Query, wanted: Array, pilot: Streams) -> Iterator[Part]:
    """Each estimator comes with the points marked where it is suspect."""
    ladder = np.isinf(query.t) & (model.real_force == 0)
    if (wanted & ladder).any():
        part = part_for(query, wanted & ladder, lambda points: LargestHeight(model, points))
        part.estimator.suspect = np.reshape([_several_heights(model, u) for u in part.estimator.query.u], (-1, 1, 1))
        yield part
    if (wanted & ~ladder).any():
        part = part_for(query, wanted & ~ladder, lambda points: LargestClaim(model, points))
        estimator = part.estimator
        trial = estimator.evidence(estimator.run(pilot, estimator.chunk))
        value = trial.value[:, :, 0]
        halves = np.broadcast_to(estimator.query.u[:, None] / 2, value.shape)
        for cap, group in _groups(halves, (value < _VISIBLE) & (halves > 0)):
            # The bound is on ruin by claims of at most half the surplus.
            several = np.exp(Chernoff(model, estimator.query, cap).best) > 0.1 * value
            estimator.suspect[group & several] = True
        yield part


def _several_heights(model: RiskModel, u: float) -> bool:
    """Whether the bound on ψ is far above the chance of ruin by one ladder height."""
    if u == 0:
        return False
    bound = LadderTilting(
        model, Query("ruin_probability", np.array([u]), np.array([math.inf]), np.zeros(1))
    ).unit.item()
    one_height = float(model.claims.stop_loss(u)) / (model.claims.mean * model.loading)
    return one_height < _VISIBLE and bound > 2 * one_height


def _tilts(model: RiskModel, query: Query, wanted: Array, cap: float) -> Iterator[Part]:
    horizons = wanted.any(axis=0)
    bounds = Chernoff(model, replace(query, t=query.t[horizons]), cap)
    for choice, served in bounds.cover(wanted[:, horizons] & (bounds.best > LEAST_LOG)):
        points = np.zeros(wanted.shape, bool)
        points[:, horizons] = served
        yield part_for(query, points, lambda part, choice=choice: Tilting(model, part, bounds, choice))  # type: ignore[misc]


def _groups(sizes: Array, wanted: Array) -> Iterator[tuple[float, Array]]:
    """Points whose sizes are within a quarter of each other, with the largest of those sizes."""
    left = wanted.copy()
    while left.any():
        top = float(sizes[left].max())
        group = left & (sizes >= top / 1.25)
        yield top, group
        left &= ~group
