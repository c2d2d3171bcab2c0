"""Release 1's plan, as far as it is needed to turn the saved sums into batches."""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import combinations, islice
from typing import Any

import numpy as np

from ruinlab.model import Array, Query, Refusal, RiskModel, Settings
from ruinlab.model.grid import AT_AN_INSTANT
from ruinlab.model.ties import just_above, just_after
from ruinlab.sim.engine.horizon import Horizon, annuity, plan_horizon
from ruinlab.sim.estimators.chernoff import Chernoff
from ruinlab.sim.estimators.choice import _groups
from ruinlab.sim.estimators.plan import known_values
from ruinlab.sim.estimators.tilting import ladder_tilt
from ruinlab.sim.run.batch import Batch, point_numbers
from ruinlab.sim.run.files import digest
from ruinlab.sim.run.format_1.pilots import largest_claim_horizon, largest_claim_trial, rare_points
from ruinlab.sim.run.job import has_enough
from ruinlab.sim.scores.register import score_for
from ruinlab.sim.scores.tally import Tally

_LEAST_LOG = -700.0
_LADDER = Horizon(0.0, 0.0, ladder=True)


@dataclass(frozen=True)
class _Part:
    """An estimator on the sub-grid `query`, which spans `place`. `wanted` marks its points on the whole, by [u, t]."""

    name: str
    query: Query
    place: tuple[Array, ...]
    wanted: Array
    horizon: Horizon = _LADDER
    unit: Array = field(default_factory=lambda: np.ones(1))
    suspect: Array | bool = True

    @classmethod
    def on(cls, name: str, query: Query, wanted: Array) -> "_Part":
        rows, columns = np.flatnonzero(wanted.any(axis=1)), np.flatnonzero(wanted.any(axis=0))
        return cls(name, replace(query, u=query.u[rows], t=query.t[columns]), np.ix_(rows, columns), wanted)

    @property
    def cells(self) -> Array:
        return np.broadcast_to(self.wanted[self.place][..., None], self.query.shape)

    @property
    def key(self) -> tuple[str, str]:
        units = [f"{unit:.7g}" for unit in np.unique(self.unit)]
        return self.name, digest([self.query.quantity, *map(np.ravel, self.place), self.cells, units])


def batches(
    model: RiskModel, queries: list[Query], settings: Settings, seed: int, parts: list[Any], tallies: list[Tally | None]
) -> tuple[list[Batch], list[str]] | None:
    """The saved `parts` and their `tallies` as batches, and the run's notes. None unless every digest is matched."""
    saved = {(part["estimator"], part["points"]): (part, tally) for part, tally in zip(parts, tallies, strict=True)}
    found, notes, horizons, numbers = [], [], [], point_numbers(queries)
    for query in queries:
        plans = _plans(model, query, settings.estimator, seed, lambda part: part.key in saved)
        if (plan := next((each for each in plans if all(part.key in saved for part in each)), None)) is None:
            return None
        notes += known_values(model, query)[1]
        for part in plan:
            batch = _batch(model, part, numbers[query.quantity], *saved[part.key])
            found.append(replace(batch, finished=has_enough(batch, [], batch.due, settings)))
            horizons.append(part.horizon.note or "")
            if settings.estimator == "auto" and part.name in ("tilting", "asmussen_kroese"):
                notes.append(
                    f"Where ψ is below about 0.002, {part.name} replaces counting, with its own number of paths."
                )
    return (found, notes + horizons) if len(found) == len(parts) else None


def _batch(model: RiskModel, part: _Part, numbers: Array, saved: dict[str, Any], tally: Tally | None) -> Batch:
    def picked(values: Array | bool) -> Array:
        return np.broadcast_to(values, part.query.shape)[part.cells]

    with np.errstate(all="ignore"):
        most = score_for(model, part.query, model.timeline()).ceiling()
    stopped = np.isinf(part.query.t)[:, None] & (part.horizon.neglected > 0)
    return Batch(
        method=picked(np.asarray(part.name, object)),
        chunk=saved["chunk"],
        due=saved["budget"],
        points=picked(numbers[part.place]),
        counted=picked(part.name == "crude"),
        unit=picked(part.unit),
        ceiling=picked(most * part.unit),
        suspect=picked(part.suspect),
        neglected=picked(np.where(stopped, most, 0.0) * part.horizon.neglected),
        tally=tally and Tally(tally.paths, picked(tally.total), picked(tally.squares), picked(tally.largest)),
    )


def _plans(
    model: RiskModel, query: Query, name: str, seed: int, is_saved: Callable[[_Part], bool]
) -> Iterator[list[_Part]]:
    """The plans that release 1 could have made. It left out parts that it found too slow, so each may be missing."""
    wanted, endless = np.ones(query.shape[:2], bool), np.isinf(query.t)
    certain = endless & bool(model.certain_ruin())
    wanted[:, (query.t == 0) & (model.wait_law.tail(0) == 1)] = False
    wanted[:, endless if query.quantity in AT_AN_INSTANT else certain & (query.quantity == "ruin_probability")] = False
    if model.waits:
        query = replace(query, u=just_above(model, query.u), t=just_after(model, query.t))

    def with_the_rest(parts: list[_Part]) -> list[_Part]:
        if not (left := wanted & ~_served(parts, wanted)).any():
            return parts
        plain = _Part.on("crude" if query.quantity == "ruin_probability" else "conditional", query, left)
        # The horizon may be refused where this plan is not the one.
        return [replace(plain, horizon=plan_horizon(model, plain.query)) if is_saved(plain) else plain, *parts]

    yield with_the_rest([])
    if name in ("tilting", "asmussen_kroese"):
        yield list(_tilts(model, query, wanted) if name == "tilting" else _heavy(model, query, wanted, seed))
    if name != "auto" or model.waits or not (rare := wanted & ~certain).any():
        return
    pilot = _Part.on("crude", Query("ruin_probability", query.u, query.t, np.zeros(1)), rare)
    rare[pilot.place] &= rare_points(model, pilot.query, plan_horizon(model, pilot.query), seed)
    law = model.claims
    suits = query.quantity == "ruin_probability" and law.mgf_limit == 0 and law.has_density
    offers = _until_refused(_heavy(model, query, rare, seed)) if suits else []
    for heavy in (some for count in (2, 1, 0) for some in combinations(offers, count)):
        left = rare.copy()
        for part in heavy:
            left[part.place] &= ~(part.cells & ~np.asarray(part.suspect))[..., 0]
        tilts = list(filter(is_saved, _until_refused(_tilts(model, query, left)))) if left.any() else []
        rest = [replace(part, wanted=part.wanted & ~_served(tilts, wanted)) for part in heavy]
        yield with_the_rest([part for part in rest if part.wanted.any()] + tilts)


def _served(parts: list[_Part], like: Array) -> Array:
    return np.any([np.zeros_like(like), *(part.wanted for part in parts)], axis=0)


def _until_refused(offers: Iterator[_Part]) -> list[_Part]:
    parts: list[_Part] = []
    with suppress(Refusal):
        parts.extend(islice(offers, 32))
    return parts


def _tilts(model: RiskModel, query: Query, wanted: Array) -> Iterator[_Part]:
    u, i, groups = query.u[:, None], model.real_force, [(math.inf, wanted)]
    if model.claims.mgf_limit == 0:
        if query.quantity != "ruin_probability":
            return
        for row in np.flatnonzero(wanted[:, -1] & (query.u > 0) & (i == 0) & math.isinf(query.t[-1])):
            part = _Part.on("tilting", query, (u == query.u[row]) & np.isinf(query.t))
            yield replace(part, unit=_ladder_unit(model, query.u[row]))
        with np.errstate(all="ignore"):
            reach = np.maximum(u + (model.premium + i * u) * annuity(-i, query.t), u)
        groups = _groups(reach, wanted & np.isfinite(query.t) & (reach < 1e100))
    for cap, group in groups:
        horizons = group.any(axis=0)
        bounds = Chernoff(model, replace(query, t=query.t[horizons]), cap)
        for choice, served in bounds.cover(group[:, horizons] & (bounds.best > _LEAST_LOG)):
            points = np.zeros_like(wanted)
            points[:, horizons] = served
            yield _tilted(model, _Part.on("tilting", query, points), bounds, choice)


def _ladder_unit(model: RiskModel, u: Any) -> Array:
    return np.exp(np.array([-ladder_tilt(model, u)[1] * u]))


def _tilted(model: RiskModel, part: _Part, bounds: Chernoff, choice: int) -> _Part:
    query, horizon = part.query, Horizon(0.0, 0.0)
    place = np.ix_(np.searchsorted(bounds.query.u, query.u), np.searchsorted(bounds.query.t, query.t))
    log_unit = np.clip(bounds.log_bound(choice)[place], _LEAST_LOG, 0)[:, :, None]
    if model.real_force:
        horizon = plan_horizon(model, query, max(1e-12 * math.exp(log_unit.min()), 1e-300), ladder=False)
    if query.quantity == "surplus_density":
        knots = bounds.knots if model.real_force else np.zeros(1)
        middles = np.append((knots[1:] + knots[:-1]) / 2, knots[-1])
        rates = np.minimum(bounds.rates(float(bounds.thetas[choice]), middles), bounds.thetas[-1])
        log_unit = log_unit + rates[knots <= query.t[-1]].max() * np.minimum(query.y, bounds.cap)
    return replace(part, horizon=horizon, unit=np.exp(np.minimum(log_unit, 0)))


def _heavy(model: RiskModel, query: Query, wanted: Array, seed: int) -> Iterator[_Part]:
    ladder = np.isinf(query.t) & (model.real_force == 0)
    if (wanted & ladder).any():
        part = _Part.on("asmussen_kroese", query, wanted & ladder)
        u = part.query.u
        probes = np.unique(np.linspace(0, u.size - 1, 32).round().astype(int))
        ones = model.claims.stop_loss(u) / (model.claims.mean * model.loading)
        probed = [u[k] > 0 and ones[k] < 1e-4 and _ladder_unit(model, u[k]).item() > 2 * ones[k] for k in probes]
        several = np.interp(np.arange(u.size), probes, probed) > 0
        yield replace(part, suspect=several[:, None, None])
    if (wanted & ~ladder).any():
        part = _Part.on("asmussen_kroese", query, wanted & ~ladder)
        horizon, several = largest_claim_horizon(model, part.query), np.ones(part.query.shape[:2], bool)
        if horizon.events <= 2e4:
            value, lopsided = largest_claim_trial(model, part.query, horizon, seed)
            several = lopsided | (value < math.exp(_LEAST_LOG))
            halves = np.broadcast_to(part.query.u[:, None] / 2, value.shape)
            for cap, group in _groups(halves, (value < 1e-4) & (halves > 0) & ~several):
                several |= group & (np.exp(Chernoff(model, part.query, cap).best) > 0.1 * value)
        yield replace(part, horizon=horizon, suspect=several[..., None])
