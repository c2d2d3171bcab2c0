"""Finds the points that are too rare to count, and shares them out among the rare-event estimators.

`wanted` marks points by [u, t]. Every limit is in nominal seconds or in counts, never by the clock, so that a seed
gives the same plan anywhere.
"""

import math
from bisect import bisect_left
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import islice

import numpy as np

from ruinlab.model import Array, Discrete, Law, Query, Refusal, RiskModel
from ruinlab.model.features import ON_THE_TIMELINE, OWN_RATES, UNCERTAIN_RETURNS, YEARLY_TERMS
from ruinlab.model.risk_model import lasting_model
from ruinlab.model.settings import DEFAULT_PATHS
from ruinlab.sim.engine.horizon import no_ladder, plan_horizon
from ruinlab.sim.engine.stretches import Stretches, claim_rate, loading
from ruinlab.sim.estimators import asmussen_kroese
from ruinlab.sim.estimators.asmussen_kroese import LargestClaim, LargestHeight
from ruinlab.sim.estimators.attritional import MOST_CLAIMS_A_PATH, ROUGH, Effort, scored_for, tuned_or_exact
from ruinlab.sim.estimators.chernoff import Chernoff, too_changeable
from ruinlab.sim.estimators.crude import counting
from ruinlab.sim.estimators.estimator import PILOT_STREAM, Estimator, Part, part_for, served
from ruinlab.sim.estimators.scored import Scored
from ruinlab.sim.estimators.split import Split, best_split, ruinous_claim
from ruinlab.sim.estimators.thresholds import Tolerance
from ruinlab.sim.estimators.tilting import LEAST_LOG, SUPPORTS, LadderTilting, Tilting, ladder_tilt
from ruinlab.sim.random.streams import Streams
from ruinlab.sim.scores.register import from_crossings

# Down to this probability a sample holds enough large claims to show whether several of them matter.
_VISIBLE = 1e-4
_FEWEST_IN_A_TRIAL, _MOST_CLAIMS_FOR_A_TRIAL = 128, 2e4
# Planning holds a table of tilts or chances for every horizon, and takes a bound for every group or probe.
_MOST_HORIZONS, _MOST_GROUPS, _MOST_PROBES = 2000, 12, 32

# Makes a part for a large book, from the function that gives one for any tolerance, or an exact one for None.
Tuner = Callable[[Callable[[Tolerance | None], Part]], Part]
RARE, RARE_ON_LONG_PATHS = 2e-3, 3e-2
_PILOT_PATHS = 2**13
# In events. Longer paths may be scored in lockstep, with no use for the engine.
_SHORT_PILOT = 30 * _PILOT_PATHS
_MOST_PARTS = 32
_FEWEST_PATHS, _STEADY_PATHS = 1000, 20_000
_SPARE_SECONDS, _SECONDS_FOR_A_LARGE_BOOK = 20.0, 13.0


def for_rare_points(
    model: RiskModel, query: Query, wanted: Array, effort: Effort, *, large: bool, scored: bool
) -> list[Part]:
    """Points that no part serves are left to counting. For a `large` book all the paths are attritional.

    If the run has `scored` paths, a short pilot takes those too, so that the counting kernel need not be compiled.
    """
    if steady := _above_the_floor(model):
        above = replace(query, u=query.u - model.floor)
        return for_rare_points(steady, above, wanted & (above.u >= 0)[:, None], effort, large=large, scored=scored)
    paths, seed = int(min(effort.paths, DEFAULT_PATHS) if effort.rel_error else effort.paths), effort.seed
    wanted = wanted & ~(np.isinf(query.t) & bool(model.certain_ruin()))
    if model.unsupported(SUPPORTS):
        return []
    stretches = Stretches(model)
    most, light = min(map(_most_parts, stretches.laws)), stretches.light_tailed
    if not (wanted.any() and most and (light or (query.quantity == "ruin_probability" and not model.waits))):
        return []
    probability = replace(query, quantity="ruin_probability", y=np.zeros(1), nominal=False, given_ruin=False)
    pilot = part_for(probability, wanted, partial(_rough if large else counting, model))
    if pilot.estimator.events > MOST_CLAIMS_A_PATH:
        return []
    size = min(_PILOT_PATHS, max(4 * pilot.estimator.chunk, _PILOT_PATHS // 4 if large else 0))
    trial = pilot.estimator
    if scored and not isinstance(trial, Scored) and trial.events * size <= _SHORT_PILOT:
        trial = Scored(model, [trial.query], trial.horizon)
    hits = trial.run(Streams(seed, (PILOT_STREAM, 0)), size).total
    # Where paths are long and the tail is light, tilting repays its cost sooner.
    long = large | (np.isinf(pilot.estimator.query.t) & _has_many_claims_a_height(model, query))
    limit = np.where(long & light, RARE_ON_LONG_PATHS, RARE)[:, None]
    rare = served([replace(pilot, wanted=pilot.wanted & (hits < limit * size))], wanted)
    seconds = max(_SECONDS_FOR_A_LARGE_BOOK * paths / DEFAULT_PATHS, 0.5) / np.clip(rare.sum(), 1, _MOST_PARTS) ** 0.75
    tune = partial(tuned_or_exact, effort=effort, seconds=seconds) if large else None
    counted = paths * max(pilot.estimator.cost, 4e-6)
    allowance = _SPARE_SECONDS + counted

    heavy: list[Part] = []
    if rare.any() and not largest_claim_objection(model, query):
        # At a finite t, a large book's tilt integrates a large claim out itself.
        heavy = _affordable(
            by_largest_claim(model, query, rare & (np.isinf(query.t) | (not large)), seed, tune), most, allowance
        )
        rare &= ~served([replace(part, wanted=part.wanted & ~part.estimator.suspect) for part in heavy], rare)
    tilts = _affordable(by_tilting(model, query, rare, tune), most, allowance) if rare.any() else []
    tilts = [_where_it_scores(part, seed) for part in tilts] if model.waits else tilts
    tilted = served(tilts, rare)
    heavy = [replace(part, wanted=part.wanted & ~tilted[np.ix_(part.rows, part.columns)][..., None]) for part in heavy]
    parts = [part for part in heavy + tilts if part.wanted.any()]

    def share(part: Part) -> int:
        """A weighted path costs far more than a counted one and tells far more, so they share the time of counting."""
        a_second = 1 / (part.estimator.cost * len(parts))
        return min(paths, int(max(counted * a_second, min(allowance * a_second, _STEADY_PATHS), _FEWEST_PATHS)))

    return [replace(part, paths=part.paths or share(part)) for part in parts]


def _where_it_scores(part: Part, seed: int) -> Part:
    """Waits that leave room for only so many claims can make ruin impossible, though its bound is above 0."""
    trial = part.estimator.run(Streams(seed, (PILOT_STREAM, 3)), _FEWEST_PATHS)
    return replace(part, wanted=part.wanted & (trial.total > 0).any(axis=2, keepdims=True))


def _above_the_floor(model: RiskModel) -> RiskModel | None:
    """The constant model that the surplus above the floor follows, where the floor is all that sets the two apart."""
    return lasting_model(model) if model.features & (ON_THE_TIMELINE | UNCERTAIN_RETURNS) == {"floor"} else None


def _rough(model: RiskModel, query: Query) -> Estimator:
    return scored_for(model, [query], plan_horizon(model, query), ROUGH)


def _most_parts(law: Law) -> int:
    """Planning a part takes transforms of the law: a term for each atom, or a whole quadrature unless it is listed."""
    atoms = law.atoms[0].size
    if isinstance(law, Discrete):
        return int(np.clip(4e6 / atoms, 4, _MOST_PARTS))
    return _MOST_PARTS if atoms <= 10_000 else 0


def _affordable(offers: Iterator[Part], most: int, seconds: float) -> list[Part]:
    """Offers come with the least rare points first, so it is the remotest that a limit or a refusal leaves out."""
    parts = []
    with suppress(Refusal):
        for part in islice(offers, most):
            if part.estimator.events <= MOST_CLAIMS_A_PATH and part.estimator.cost * _FEWEST_PATHS <= seconds / 2:
                parts.append(part)
    return parts


def by_tilting(model: RiskModel, query: Query, wanted: Array, tune: Tuner | None = None) -> Iterator[Part]:
    """Leaves out points that no tilt can serve."""
    _check_horizons(wanted)
    columns = np.arange(query.t.size)
    reach = bisect_left(columns, True, key=lambda j: bool(tilting_objection(model, replace(query, t=query.t[j, None]))))
    if not reach:
        return
    wanted = wanted & (columns < reach) & _claims_can_ruin(model, query.t)
    light, psi = Stretches(model).light_tailed, query.quantity == "ruin_probability"
    if psi and (_has_many_claims_a_height if light else _has_ladder)(model, query):
        for row in np.flatnonzero(wanted[:, -1] & (query.u > 0)):
            alone = np.zeros(wanted.shape, bool)
            alone[row, -1] = True
            yield part_for(query, alone, lambda point: LadderTilting(model, point))
        wanted = wanted & ~(np.isinf(query.t) & (query.u[:, None] > 0))
    # Under a plan, the last horizon tells which laws the tilts must suit.
    horizon = query.t[wanted.any(axis=0)][slice(-1, None) if "plan" in model.features else slice(1)]
    whole = Chernoff(model, replace(query, t=horizon)) if light and wanted.any() else None
    finite = wanted & np.isfinite(query.t) & (query.t > 0)
    if psi and finite.any() and not model.waits:
        for size, group in _groups(ruinous_claim(model, query, finite), finite):
            bounds, better = best_split(model, query, group, size, whole)
            if bounds:
                yield from _tilts(model, query, better, bounds, tune, Split)
                wanted = wanted & ~better
    if whole and wanted.any():
        yield from _tilts(model, query, wanted, whole, tune)


def _claims_can_ruin(model: RiskModel, t: Array) -> Array:
    """By t, whether claims can have come and been seen. Where none can, no tilt of them helps."""
    if Stretches(model).constant or model.waits:
        return np.ones(t.size, bool)
    finite = np.where(np.isfinite(t), t, 0.0)
    seen = model.check_every * model.checks_by(finite) if model.check_every else finite
    ever = any(map(claim_rate, Stretches(model).periods))
    return np.where(np.isinf(t), ever, Stretches(model).integral(claim_rate, seen) > 0)


def counting_note(model: RiskModel, query: Query) -> list[str]:
    """Says so where a feature of the model leaves rare ruin to counting."""
    if not model.waits and (_above_the_floor(model) or not model.features & (ON_THE_TIMELINE | UNCERTAIN_RETURNS)):
        return []
    if model.interest_sd:
        case = "Under interest_sd"
    elif model.features & YEARLY_TERMS:
        case = "Under a stop loss or a layer with yearly terms"
    elif model.features & OWN_RATES:
        case = "Where a line has its own claim_rate_cv"
    elif model.waits and not Stretches(model).light_tailed:
        case = "For heavy-tailed claims with waits"
    elif math.isinf(query.t[-1]) and not Stretches(model).light_tailed:
        case = "For heavy-tailed claims at t = inf under a plan or a negative income"
    elif reason := too_changeable(model, query.t):
        case = f"Tilting cannot serve every point, since {reason}. There"
    else:
        return []
    return [f"{case} ruins are counted, however rare. A small probability needs many paths."]


def tilting_objection(model: RiskModel, query: Query) -> str | None:
    if reason := model.unsupported(SUPPORTS) or too_changeable(model, query.t):
        return reason
    if any(period.volatility for period in Stretches(model).periods) and from_crossings(model, query):
        return "under volatility it gives no surplus_density, nor the deficit_density of claims with atoms"
    return None


def _has_ladder(model: RiskModel, query: Query) -> bool:
    """Whether the last horizon is t = inf, and ladder heights lead there from time 0."""
    stretches = Stretches(model)
    if not (math.isinf(query.t[-1]) and stretches.constant) or no_ladder(model, query):
        return False
    return stretches.lasting.force == 0 and loading(stretches.lasting) > 0


def _has_many_claims_a_height(model: RiskModel, query: Query) -> bool:
    """With so small a loading a tilted path has hundreds of claims to each ladder height."""
    return _has_ladder(model, query) and loading(Stretches(model).lasting) < 0.02


def largest_claim_objection(model: RiskModel, query: Query) -> str | None:
    if query.quantity != "ruin_probability":
        return "it gives only ruin_probability"
    if reason := model.unsupported(asmussen_kroese.SUPPORTS):
        return reason
    if not Stretches(model).constant:
        return "it needs terms that do not change with time"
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
    bounds: Chernoff,
    tune: Tuner | None,
    kind: Callable[..., Estimator] = Tilting,
) -> Iterator[Part]:
    columns = wanted.any(axis=0)
    # An uncertain rate is tilted for the part of its year that lies within the horizon, so each t needs its own tilt.
    for horizons in np.eye(columns.size, dtype=bool)[columns] if model.claim_rate_cv else [columns]:
        bounds = bounds.for_query(replace(query, t=query.t[horizons]))
        for choice, covered in bounds.cover(wanted[:, horizons] & (bounds.best > LEAST_LOG)):
            points = np.zeros(wanted.shape, bool)
            points[:, horizons] = covered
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
