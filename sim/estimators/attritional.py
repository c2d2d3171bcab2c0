"""The estimator for large books: chooses its thresholds from a pilot run, so that the bias is small beside the se.

`event_rate_for`, `engine_at` and `bias_at` serve studies that need each path's largest loss. No level is known in
advance there, so one threshold holds throughout, and ruin may come by its Brownian term.

Under checks `TotalsEngine` serves instead, wherever it can. An event rate then stands for a tolerance.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from numpy.typing import ArrayLike

from ruinlab.model import Array, Query, RiskModel
from ruinlab.model.features import CHECKS, FLUCTUATIONS, FORCES, ON_THE_TIMELINE, UNCERTAIN_RETURNS
from ruinlab.model.grid import AT_AN_INSTANT
from ruinlab.model.timeline import Period
from ruinlab.sim.engine.attrition import TRUE_CLAIMS, Candidates
from ruinlab.sim.engine.horizon import Horizon, plan_horizon
from ruinlab.sim.engine.paths import Engine
from ruinlab.sim.engine.stretches import claim_rate
from ruinlab.sim.engine.totals_engine import TotalsEngine, takes_totals
from ruinlab.sim.estimators.estimator import PATIENCE, PILOT_STREAM, Part
from ruinlab.sim.estimators.scored import Scored
from ruinlab.sim.estimators.thresholds import Book, Tolerance, busiest, periods_before, slope_for, steepness
from ruinlab.sim.random.streams import Streams
from ruinlab.sim.scores.register import from_crossings

SUPPORTS = FORCES | FLUCTUATIONS | CHECKS | ON_THE_TIMELINE | UNCERTAIN_RETURNS | {"no_premium"}
NOTE = (
    "The estimator attritional replaces the many small claims by a Brownian term and a few claims with the same first "
    "three or four cumulants. It is not exact: `bias` estimates its error, and the intervals include it."
)
NOTE_ON_TOTALS = (
    "The estimator attritional draws each line's small claims between two dates as one total, with their mean, "
    "variance and skewness. It is not exact: `bias` estimates its error, and the intervals include it."
)
ROUGH = Tolerance(smooth=2e-3, near=1e-2)
# Claim by claim is slow from so many claims in a path, or in a whole run of paths that have at least the fewest.
MOST_CLAIMS_A_PATH, _MOST_CLAIMS_A_RUN, _FEWEST_CLAIMS = 1e5, 1e10, 2000
# Totals cost so little that a study takes them from fewer claims, in a path and in all its runs.
_FEWEST_FOR_TOTALS, _RUN_WORTH_TOTALS = 200, 5e6
# A study reads the engine, in up to two passes. A claim then takes about so many times as long as in the kernel.
STUDY_COST = 10
# The shares of a standard error that the two parts of the bias may take. They leave room for the pilot's noise.
_SMOOTH_SHARE, _NEAR_SHARE = 0.22, 0.06
# A score with a bias of its own takes this share of a standard error, and leaves them the other share of theirs.
_SCORE_SHARE, _LEFT_BY_A_SCORE = 0.12, 0.55
# A lattice counts for nothing if its step is below this share of the scale on which the value changes.
_FINEST_LATTICE = 5e-4
# Fewer events a year would save little, and blur the values at small surpluses.
_LEAST_EVENT_RATE = 30.0
# The tolerance of totals is this over the event rate. The two engines are then about as accurate.
_TOLERANCE_AT_RATE_1 = 0.04
# An approximation must cut the nominal cost by this factor. It surely does with so many claims to each of its events.
_LEAST_GAIN, _MOST_CLAIMS_AN_EVENT = 2.5, 100
_PILOT_PATHS, _PILOT_SECONDS, _PILOT_SHARE, _FEWEST_PATHS = 8192, 0.3, 0.15, 4000


def objection(model: RiskModel, query: Query) -> str | None:
    """Why this estimator cannot take the query, or None if it can."""
    if reason := model.unsupported(SUPPORTS):
        return reason
    periods = periods_before(model, query.t)
    if any(period.volatility for period in periods) and from_crossings(model, query):
        return "under volatility it gives no surplus_density, nor the deficit_density of claims with atoms"
    first_drop = min((period.end for period in periods if period.drop > 0), default=math.inf)
    if any(_lattice_shows(model, period, query, first_drop) for period in periods if claim_rate(period)):
        return f"the claims are multiples of one amount (a lattice), and it would blur the steps in {query.quantity}"
    return None


def _lattice_shows(model: RiskModel, period: Period, query: Query, first_drop: float) -> bool:
    """At a fixed time, such as a check or a drop, the loss lies on the claims' lattice, unless something smears it."""
    law, drop_shows = period.pooled.claims, first_drop <= query.t[-1] and query.quantity not in AT_AN_INSTANT
    dated = model.check_every or (first_drop if drop_shows and math.isfinite(first_drop) else None)
    values, chances = law.atoms
    if chances.sum() < 1 - 1e-9 or not (dated or query.quantity in AT_AN_INSTANT):
        return False
    span, time = _common_step(values), dated or float(query.t[query.t > 0].min(initial=math.inf))
    spread = math.sqrt(claim_rate(period) * law.moment(2) * time)
    if math.isinf(time) or period.volatility * math.sqrt(time) + spread * abs(period.force) * time / 4 > span:
        return False
    scale = min(spread / 3, *query.y[query.y > 0], math.inf) if dated else law.mean
    return span > _FINEST_LATTICE * scale


def _common_step(values: Array) -> float:
    """Euclid's algorithm, up to rounding. It gives next to 0 for values on no lattice."""
    step, slack = 0.0, 1e-9 * values[-1]
    for value in values[:1000].tolist():
        while value > slack:
            step, value = value, abs(math.remainder(step, value))
    return step


def note_for(model: RiskModel, t: Array) -> str:
    """What the approximation is, for the notes of a result."""
    return NOTE_ON_TOTALS if takes_totals(model, t) else NOTE


def is_slow(claims_a_path: float, paths: float) -> bool:
    return claims_a_path > MOST_CLAIMS_A_PATH or (
        claims_a_path > _FEWEST_CLAIMS and claims_a_path * paths > _MOST_CLAIMS_A_RUN
    )


def thresholds_for(
    model: RiskModel, queries: Sequence[Query], tolerance: Tolerance, largest: float = math.inf
) -> Array:
    """For queries that share their u and t. Densities from crossings need the true claims wherever they score."""
    floors = [0.0]
    for query in (query for query in queries if from_crossings(model, query)):
        periods = periods_before(model, query.t)
        least = min(period.inflation for period in periods)
        deflation = -least * query.t[-1] if query.nominal and least < 0 else 0.0
        largest_claim = max(period.pooled.claims.support[1] for period in periods)
        surplus = query.y[-1] * math.exp(min(deflation, 600))
        floors.append(1.1 * (surplus if query.quantity == "surplus_density" else largest_claim))
    deficits = any(query.quantity not in ("ruin_probability", "ruin_time_density") for query in queries)
    book = Book(model, queries[0].t)
    return book.thresholds(tolerance, float(queries[0].u[0]), deficits=deficits, floor=max(floors), largest=largest)


def scored_for(model: RiskModel, queries: Sequence[Query], horizon: Horizon, tolerance: Tolerance) -> Scored:
    """Attritional paths for queries that share their u and t."""
    if takes_totals(model, queries[0].t):
        return Scored(model, queries, horizon, tolerance=tolerance.smooth)
    return Scored(model, queries, horizon, thresholds=thresholds_for(model, queries, tolerance))


@dataclass(frozen=True)
class Effort:
    """What a run asks for: `paths` paths, or else a `rel_error` with at most so many."""

    paths: float
    rel_error: float | None
    seed: int


def tuned_or_exact(make: Callable[[Tolerance | None], Part], effort: Effort, seconds: float = math.inf) -> Part:
    """As `tuned`, or the exact part that `make` gives for None, if an approximation would save too little time."""
    make = cache(make)

    def saves_time(part: Part) -> bool:
        approximate = part.estimator
        if approximate.horizon.events > min(_MOST_CLAIMS_AN_EVENT * approximate.events, MOST_CLAIMS_A_PATH):
            return True
        return make(None).estimator.cost > _LEAST_GAIN * approximate.cost

    if saves_time(make(ROUGH)) and saves_time(part := tuned(make, effort, seconds)):
        return part
    exact = make(None)
    if math.isinf(seconds) or effort.rel_error:
        return exact
    return replace(exact, paths=int(min(effort.paths, max(seconds / exact.estimator.cost, _FEWEST_PATHS))))


def tuned(make: Callable[[Tolerance], Part], effort: Effort, seconds: float = math.inf) -> Part:
    """The part that `make` gives for the tolerance that a pilot run shows to be needed, with its bias.

    Within `seconds` it takes fewer paths, and so a wider tolerance, if it must. It then has its own number of paths.
    """
    rough = make(ROUGH)
    pilot, streams = rough.estimator, Streams(effort.seed, (PILOT_STREAM, 2))
    if not pilot.approximate:
        return rough
    affordable = min(_PILOT_SECONDS, _PILOT_SHARE * seconds) / pilot.cost
    size = int(np.clip(min(affordable, max(_PILOT_SHARE * effort.paths, _PILOT_PATHS / 4)), 256, _PILOT_PATHS))
    tally, names = pilot.run(streams, size), np.concatenate([[each.quantity] * each.y.size for each in pilot.queries])
    if isinstance(pilot, Scored) and names.tolist() != ["ruin_probability"]:
        psi = pilot.chance_of_ruin(streams, size)[..., None]
    else:
        psi = np.clip(pilot.unit * np.where(tally.total > 0, tally.total, 0.5) / size, 1e-300, 1 - 0.5 / size)
    with np.errstate(all="ignore"):
        # Of one path's score, relative to the mean. On the low side, and with few scores known only to be large.
        variation = np.sqrt(np.maximum(size * tally.squares / tally.total**2 - 1, 0.5 / size))
        noise = np.sqrt(tally.squares) / tally.total
        variation /= np.sqrt(1 + 2.5 * noise)
        seen = (tally.total > 0) & (tally.total**2 > 10 * tally.squares)
        # The paths for a relative error of 1, on the high side. With few scores it is a guess.
        slowest = np.where(seen, variation**2 * (1 + 5 * noise), 4 * size)
        if not isinstance(pilot, Scored):
            # Where scores have no bound, one outlier can make a pilot's variance several times too large.
            tame = (size - 1) * (tally.squares - tally.largest**2) / (tally.total - tally.largest) ** 2 - 1
            variation = np.fmin(variation, np.sqrt(np.maximum(tame, 0.5 / size)))
    variation = np.where(rough.wanted, np.where(seen, variation, math.sqrt(size / 20)), math.nan)
    # Where ruin is all but certain, the bias falls with the chance of survival.
    share = np.where(names == "ruin_probability", np.sqrt(1 - psi), 1.0)
    steep = steepness(pilot.model, pilot.query.u[:, None, None], pilot.query.t[:, None], psi)

    paths, slope = effort.paths, float(np.max(slope_for(steep) * rough.wanted))
    if effort.rel_error:
        # A run is made of whole chunks, and one with no limit on its paths ends when its patience does.
        needed = min(1.3 * float(slowest[rough.wanted].max()) / effort.rel_error**2, PATIENCE / pilot.cost)
        paths, seconds = min(paths, needed + pilot.chunk), math.inf
    while True:
        se = variation / share / math.sqrt(paths) * np.where(pilot.bias > 0, _LEFT_BY_A_SCORE, 1)
        smooth, near = _SMOOTH_SHARE * float(np.nanmin(se / steep)), _NEAR_SHARE * float(np.nanmin(se))
        tolerance = Tolerance(min(smooth, ROUGH.smooth), min(near, ROUGH.near), slope)
        part = make(tolerance)
        if (excess := part.estimator.cost * paths / seconds) <= 1 or paths <= _FEWEST_PATHS:
            break
        paths = max(int(paths / np.clip(excess**0.5, 1.4, 3)), _FEWEST_PATHS)
    part.estimator.narrow(_SCORE_SHARE * variation / math.sqrt(paths))
    if part.estimator.approximate:
        part.estimator.bias = part.estimator.bias + (tolerance.smooth * steep + tolerance.near) * share
    return replace(part, paths=int(paths)) if math.isfinite(seconds) else part


def one_threshold(model: RiskModel, query: Query, tolerance: Tolerance, largest: float) -> Array:
    """The highest threshold up to `largest` that may hold throughout a path from a large u."""
    book = Book(model, query.t)
    u = book.nearest(query.u[:1])
    fit = (book.smooth_error(u, tolerance.slope) <= tolerance.smooth) & book.small_enough(0) & (book.sizes <= largest)
    fit &= book.near_error(np.maximum(u, book.sizes[0]), deficits=False) <= tolerance.near
    fit = np.logical_and.accumulate(fit) & (book.candidates.events < 0.1) & (book.jumps * 20 < u)
    return book.candidates.thresholds[fit][-1:] if fit.any() else TRUE_CLAIMS


def event_rate_for(
    model: RiskModel, t: Array, paths: int, psi: ArrayLike | None = None, models: int = 1
) -> float | None:
    """The events a year that keep the bias below a third of the se, at the probabilities `psi` or else at any.

    None if claim by claim is quick enough for so many `models` like this one, or if the model cannot be approximated.
    """
    times = t[np.isfinite(t)] if model.certain_ruin() else t
    query = Query("ruin_probability", np.ones(1), times, np.zeros(1))
    if not times.any() or objection(model, query):
        return None
    claims, totals = plan_horizon(model, query).events, takes_totals(model, t)
    worth_totals = totals and claims > _FEWEST_FOR_TOTALS and claims * paths * models > _RUN_WORTH_TOTALS
    if not (worth_totals or is_slow(claims, STUDY_COST * paths * models)):
        return None
    chance = np.clip(np.geomspace(1e-4, 0.5, 20) if psi is None else np.ravel(psi), 1e-7, 0.5)[:, None]
    allowed = np.sqrt((1 - chance) / (chance * paths)) / 4
    if totals:
        return _TOLERANCE_AT_RATE_1 / min(float(np.min(allowed / steepness(model, chance, t, chance))), ROUGH.smooth)
    book = Book(model, t)
    # About the least distance from ruin that has such a probability of ruin.
    square, variance = -2 * np.log(chance), book.variance(book.spread)
    u = np.maximum(np.sqrt(variance * book.time * np.maximum(square - np.log1p(square), 0)) - book.drift * book.time, 0)
    if book.drift > 0:
        ultimate = variance / book.drift * square / 4
        u = np.where(ultimate < book.drift * book.time, 0.9 * ultimate, u)
    # Under a heavy tail, one large claim ruins a far greater surplus as often.
    count = book.claim_rate * min(book.time, 1)
    by_one_claim = book.law.upper_quantile(np.minimum(chance / count, 0.5)) - max(book.drift, 0) * min(book.time, 1)
    least = _LEAST_EVENT_RATE if (by_one_claim > u).any() else 0.0
    u = np.maximum(u, by_one_claim)
    steep = steepness(model, u + book.opening_drop, np.array(book.time), chance)
    bias = book.smooth_error(u, slope_for(steep)) * steep
    fit = (bias <= allowed) & book.small_enough(u / 3)
    events = book.candidates.events[np.logical_and.accumulate(fit.all(axis=0))]
    return max(book.claim_rate * float(events[-1]), least) if events.size and events[-1] < 0.1 else None


def _at_event_rate(book: Book, event_rate: float) -> float:
    """The place among the candidates, and between them, that has this many events a year."""
    events = np.minimum.accumulate(np.maximum(book.candidates.events, 1e-300))
    return float(np.interp(-math.log(event_rate / book.claim_rate), -np.log(events), np.arange(events.size)))


def engine_at(model: RiskModel, horizon: Horizon, event_rate: float | None, levels: Array | None = None) -> Engine:
    """An engine with one threshold and `event_rate` events a year, or the exact one if that is None.

    Under a plan that is the rate in the busiest period.
    """
    if event_rate is None or event_rate >= claim_rate(busiest(model)):
        return Engine(model, horizon, levels)
    if totals := totals_at(model, horizon, event_rate, levels):
        return totals
    model.require(SUPPORTS, "the estimator attritional")
    book = Book(model, np.ones(1))
    size = math.exp(np.interp(_at_event_rate(book, event_rate), np.arange(book.sizes.size), np.log(book.sizes)))
    return Engine(model, horizon, levels, thresholds=Candidates.of(book.law, np.array([size])).thresholds)


def totals_at(
    model: RiskModel, horizon: Horizon, event_rate: float, levels: Array | None = None, extra: float = 0.0
) -> TotalsEngine | None:
    """The engine of `engine_at`, if that draws totals. A path has about `extra` favoured large claims, and a weight."""
    if horizon.safe or not takes_totals(model, np.array([horizon.last])):
        return None
    return TotalsEngine(model, horizon, levels, _TOLERANCE_AT_RATE_1 / event_rate, extra)


def bias_at(model: RiskModel, t: Array, event_rate: float | None, u: ArrayLike, psi: ArrayLike) -> Array:
    """The bias in ψ of `engine_at`, broadcast over the three arrays."""
    t, u, psi = np.broadcast_arrays(np.asarray(t, float), np.asarray(u, float), np.asarray(psi, float))
    bias = np.zeros(t.shape)
    if event_rate is None or event_rate >= claim_rate(busiest(model)):
        return bias
    if t.size and takes_totals(model, t):
        return psi * _TOLERANCE_AT_RATE_1 / event_rate * steepness(model, u, t, np.clip(psi, 1e-300, 1))
    for horizon in np.unique(t[t > 0]):
        book, at = Book(model, np.array([horizon])), t == horizon
        k = math.ceil(_at_event_rate(book, event_rate) - 1e-9)
        distance = book.nearest(u[at])
        steep = steepness(model, u[at], horizon, np.clip(psi[at], 1e-300, 1))
        share = book.smooth_error(distance[:, None], slope_for(steep)[:, None])[:, k] * steep
        if not model.check_every:
            # With no true claims near the level, a surplus of a few thresholds is misjudged.
            near = book.near_error(np.maximum(distance[:, None], book.sizes[0]), deficits=False)[:, k]
            size, start = book.jumps[k], np.maximum(u[at] - book.opening_drop, 0)
            at_first = size / book.spread * np.exp(-start / size)
            after_a_fall = size / max(book.spread, book.spread_by_then) * np.exp(-distance / size)
            share += np.minimum(near, 1) + np.maximum(at_first, after_a_fall)
        bias[at] = psi[at] * share
    return bias
