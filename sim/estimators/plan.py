"""Decides who answers each point of a query: plain reasoning, counting, or a rare-event estimator."""

import math
from collections.abc import Sequence
from dataclasses import astuple, dataclass, replace
from functools import partial

import numpy as np

from ruinlab.model import Array, Query, Refusal, RiskModel, Settings, checks
from ruinlab.model.features import YEARLY_TERMS
from ruinlab.model.grid import AT_AN_INSTANT, PENALTY, PROBABILITIES
from ruinlab.model.printing import amount
from ruinlab.model.settings import DEFAULT_PATHS
from ruinlab.model.ties import SLACK, just_above, just_after
from ruinlab.sim.engine.horizon import Horizon, no_ladder, plan_horizon
from ruinlab.sim.engine.paths import EVENT_COST, SUPPORTS, Engine
from ruinlab.sim.engine.penalty_horizon import penalty_horizon
from ruinlab.sim.engine.periods import income_can_be_negative
from ruinlab.sim.engine.stretches import Stretches, claim_rate
from ruinlab.sim.engine.totals_engine import TotalsEngine, takes_totals
from ruinlab.sim.estimators.attritional import (
    ROUGH,
    Effort,
    is_slow,
    note_for,
    objection,
    scored_for,
    thresholds_for,
    tuned,
    tuned_or_exact,
)
from ruinlab.sim.estimators.choice import (
    Tuner,
    by_largest_claim,
    by_tilting,
    counting_note,
    for_rare_points,
    largest_claim_objection,
    tilting_objection,
)
from ruinlab.sim.estimators.claim_count import OverClaimCounts
from ruinlab.sim.estimators.crude import counting
from ruinlab.sim.estimators.estimator import Part, part_for, served
from ruinlab.sim.estimators.given_ruin import given_ultimate_ruin
from ruinlab.sim.estimators.scored import Scored
from ruinlab.sim.estimators.thresholds import Tolerance
from ruinlab.sim.estimators.trial_claims import ByTrialClaims
from ruinlab.sim.scores.register import SCORES

ESTIMATORS = ("auto", "crude", "tilting", "asmussen_kroese", "attritional")
# With so few claims in a path, an approximation would save no time.
_TOO_FEW_TO_REPLACE = 200
# In events: about a tenth of a second on the engine.
_SHORT_RUN = 1e7
# Lines and plans have no counting kernel, and totals are cheap to set up. So they serve runs this much shorter.
_SOONER_BY_TOTALS = 1000


@dataclass(frozen=True)
class Plan:
    """`parts` answer the points that `known_values` leaves open."""

    parts: list[Part]
    notes: list[str]


def plan(
    model: RiskModel,
    queries: Sequence[Query],
    settings: Settings,
    seed: int,
    *,
    scored: bool = False,
    counted: bool = False,
) -> Plan:
    """Rare points go to estimators that suit their quantity. All the others share one set of paths.

    `scored` says that the caller has other quantities than ψ scored on the engine's paths. A short count then takes
    those too, which is quicker than to compile the counting kernel for it. If all is to be `counted`, no point is rare.
    """
    scored |= any(query.quantity != "ruin_probability" for query in queries)
    name = checks.choice("estimator", settings.estimator, ESTIMATORS)
    if model.waits and name not in ("auto", "crude", "tilting"):
        raise Refusal(f"the estimator {name} assumes Poisson arrivals; with waits, use the estimator auto")
    most = math.inf if settings.rel_error else DEFAULT_PATHS
    effort = Effort(settings.paths or most, settings.rel_error, seed)
    parts, notes = [], []
    # By whether they are attritional, the queries that are left to counting, with their points.
    ordinary: dict[bool, dict[Query, Array]] = {False: {}, True: {}}
    for query in queries:
        known, remarks = known_values(model, query)
        wanted = np.asarray(np.isnan(known).any(axis=2))
        if given_ultimate_ruin(query):
            wanted = wanted.any(axis=1, keepdims=True) & np.isinf(query.t)
        query = _with_ties_settled(model, query) if wanted.any() else query
        rare: list[Part] = []
        large = bool(wanted.any()) and _is_large(name, model, query, wanted, settings.paths or DEFAULT_PATHS)
        weighted = name != "crude" and not counted and wanted.any()
        if weighted and name in ("auto", "attritional"):
            rare = for_rare_points(model, query, wanted, effort, large=large, scored=scored)
            remarks += counting_note(model, replace(query, t=query.t[wanted.any(axis=0)]))
            remarks += [
                f"Where ruin is rare, the estimator {part.estimator.name} replaces counting, with its own number of "
                "paths."
                for part in rare
            ]
        elif weighted:
            rare = _by_name(name, model, query, wanted, seed, partial(tuned_or_exact, effort=effort) if large else None)
        parts += rare
        notes += remarks
        left = wanted & ~served(rare, wanted)
        if left.any() and not (large or query.given_ruin) and (own := _in_lockstep(model, query, left)):
            parts.append(own)
        elif left.any():
            ordinary[large][query] = left
    shared, few = [], _SHORT_RUN / effort.paths * scored
    tune = tuned if name == "attritional" else tuned_or_exact
    for large, left_over in ordinary.items():
        groups: dict[tuple[bool, ...], dict[Query, Array]] = {}
        for query in sorted(left_over, key=lambda query: query.quantity == PENALTY):
            # The penalty's paths stop by a rule of their own, as do those of a density given ultimate ruin.
            kind = query.quantity == PENALTY, query.given_ruin, given_ultimate_ruin(query)
            groups.setdefault(kind, {})[query] = left_over[query]
        for group in groups.values():
            shared.append(tune(partial(_shared, model, group), effort) if large else _shared(model, group, few=few))
    if any(part.estimator.approximate for part in shared + parts):
        note = note_for(model, queries[0].t)
        notes.insert(0, note if name == "attritional" else f"Claim by claim, this book would be slow. {note}")
    elif name == "attritional":
        notes.append("Replacing small claims would save nothing here, so the estimator attritional keeps them all.")
    return Plan([_at_every_t(part) for part in shared + parts], notes)


def _with_ties_settled(model: RiskModel, query: Query) -> Query:
    """The points are moved by a hair, so that rounding cannot decide a tie."""
    settled = replace(query, u=just_above(model, query.u), t=just_after(model, query.t))
    if query.quantity != "surplus_density":
        return settled
    stretches, last = Stretches(model), float(query.t[-1])
    periods = stretches.through(last) if math.isfinite(last) else stretches.periods
    for period in () if query.nominal else periods:
        resting = abs(period.income + period.force * query.y) <= 1e-12 * period.income
        if resting.any() and claim_rate(period) and period.start < last and not (period.force_sd or period.volatility):
            raise Refusal(
                f"surplus_density has no finite value at y = {amount(query.y[resting][0])}, where the premium just "
                "makes up for inflation and the real surplus comes to rest; leave that y out"
            )
    # It jumps where y is the opening surplus, and takes the value to the right. So y must rise more than u does.
    return replace(settled, y=just_above(model, just_above(model, query.y)))


def _at_every_t(part: Part) -> Part:
    """A density given ultimate ruin is planned at t = inf, and wanted at all the other t."""
    query = part.estimator.query
    if not given_ultimate_ruin(query):
        return part
    return replace(part, wanted=part.wanted[:, -1:] & np.isfinite(query.t)[:, None])


def _is_large(name: str, model: RiskModel, query: Query, wanted: Array, paths: int) -> bool:
    """Whether the query's paths are to be attritional."""
    reason = objection(model, query)
    if name == "attritional" and reason:
        raise Refusal(f"the estimator attritional does not apply: {reason}; use the estimator crude")
    if name == "crude" or reason:
        return False
    query = replace(query, t=query.t[wanted.any(axis=0)])
    try:
        horizon = penalty_horizon(model, query)
    except Refusal:
        # A tilted path may end where an ordinary one does not.
        horizon = plan_horizon(model, replace(query, t=query.t[np.isfinite(query.t)]))
    stretches = Stretches(model)
    if math.isinf(horizon.safe) and math.isinf(stretches.periods[-1].pooled.claims.moment(2)):
        return False  # such paths wait for one huge claim, so a short trial cannot tell what thresholds would save
    claims = float(stretches.integral(claim_rate, horizon.last)) if horizon.ladder else horizon.events
    if name == "attritional":
        return claims > _TOO_FEW_TO_REPLACE
    by_totals = takes_totals(model, query.t)
    if not is_slow(claims, paths * (_SOONER_BY_TOTALS if by_totals and not stretches.constant else 1)):
        return False
    if by_totals:
        return TotalsEngine(model, horizon, query.u, ROUGH.smooth).events_a_path < claims / 4
    # There may be no threshold that saves much, as when checks are as frequent as claims.
    rough = Engine(model, horizon, query.u, thresholds=thresholds_for(model, [query], ROUGH))
    return rough.events_a_path < claims / 30


def _in_lockstep(model: RiskModel, query: Query, wanted: Array) -> Part | None:
    """Two densities of a book with many claims are better off on paths of their own, unless the grid is large."""
    points = replace(query, t=query.t[wanted.any(axis=0)])
    for kind in (OverClaimCounts, ByTrialClaims):
        if kind.suits(model, points):
            part = part_for(query, wanted, partial(kind, model))
            if part.estimator.cost <= kind.worth * EVENT_COST * part.estimator.events:
                return part
    return None


def _shared(model: RiskModel, wanted: dict[Query, Array], tolerance: Tolerance | None = None, few: float = 0) -> Part:
    """One part for the points, by [u, t], that each query wants. Beyond a `few` events, ψ alone has a faster way."""
    anywhere = np.any(list(wanted.values()), axis=0)
    if [query.quantity for query in wanted] == ["ruin_probability"] and not tolerance:
        part = part_for(next(iter(wanted)), anywhere, lambda points: counting(model, points))
        if part.estimator.events > few:
            return part
    asked = [
        replace(query, u=query.u[anywhere.any(axis=1)], t=query.t[at.any(axis=0) | given_ultimate_ruin(query)])
        for query, at in wanted.items()
    ]
    ladder = not any(no_ladder(model, query) and math.isinf(query.t[-1]) for query in asked)
    longest, *others = (penalty_horizon(model, query, ladder=ladder) for query in asked)
    for other in others:
        stops = tuple(sorted({*longest.stops, *other.stops}))
        longest = replace(Horizon(*map(max, astuple(longest), astuple(other))), stops=stops)

    def scored(points: Query) -> Scored:
        queries = [replace(query, u=points.u, t=points.t) for query in wanted]
        return scored_for(model, queries, longest, tolerance) if tolerance else Scored(model, queries, longest)

    part = part_for(next(iter(wanted)), anywhere, scored)
    layers = [
        at[np.ix_(part.rows, part.columns)][..., None] & ~_no_deficit(model, query) for query, at in wanted.items()
    ]
    return replace(part, wanted=np.concatenate(layers, axis=2))


def _by_name(name: str, model: RiskModel, query: Query, wanted: Array, seed: int, tune: Tuner | None) -> list[Part]:
    if name == "asmussen_kroese":
        if reason := largest_claim_objection(model, query):
            raise Refusal(f"the estimator asmussen_kroese does not apply: {reason}; use the estimator auto")
        return list(by_largest_claim(model, query, wanted, seed, tune))
    parts = list(by_tilting(model, query, wanted, tune))
    if (wanted & ~served(parts, wanted)).any():
        reason = tilting_objection(model, query) or (
            "ruin is impossible at some, or has a probability below 1e-300"
            if Stretches(model).light_tailed
            else "with waits it needs light-tailed claims"
            if model.waits
            else "under a heavy tail it gives only ruin_probability, and not at t = inf with interest, check_every or "
            "claim_rate_cv; nor does it reach probabilities below 1e-300"
        )
        raise Refusal(f"the estimator tilting does not apply at every point: {reason}. Use the estimator auto")
    return parts


def known_values(model: RiskModel, query: Query) -> tuple[Array, list[str]]:
    """The values that need no simulation, with NaN at the other points, and notes on them."""
    model.require(SUPPORTS, "simulation")
    if query.given_ruin:
        return _known_given_ruin(model, query)
    if model.features & YEARLY_TERMS:
        model.require(SCORES[query.quantity].supports, f"the simulation of {query.quantity}")
    known, notes = np.full(query.shape, math.nan), []
    known[..., _no_deficit(model, query)] = 0.0
    timeline = model.timeline(0.0)
    first, law = timeline.periods[0], timeline.periods[0].pooled.claims
    # The surplus above the floor at time 0. Rounding must not decide whether anything is left.
    start = query.u - timeline.opening_drop
    start[abs(start) <= SLACK * abs(timeline.opening_drop)] = 0.0
    u = np.maximum(start, 0)[:, None]
    # Only a wait of 0 can bring a claim at t = 0.
    if query.t[0] == 0 and not (model.waits and model.waits.tail(0) < 1):
        known[:, 0] = 0.0
        if query.quantity in AT_AN_INSTANT:
            joint = query.quantity == "joint_density"
            ruinous = law.density(u + query.y) if joint else law.tail(u)
            hazard = model.hazard(0) if model.waits else claim_rate(first)
            # Either factor can be infinite.
            with np.errstate(invalid="ignore"):
                known[:, 0] = np.where(ruinous > 0, hazard * ruinous, 0.0)
    if math.isinf(query.t[-1]):
        if query.quantity in AT_AN_INSTANT:
            known[:, -1] = 0.0
            notes.append(f"{query.quantity} is given as its limit, 0, at t = inf.")
        elif query.quantity == "ruin_probability" and (reason := model.certain_ruin()):
            known[:, -1] = 1.0
            notes.append(f"Ultimate ruin is certain: {reason}.")
    if model.check_every and (early := model.checks_by(query.t) == 0).any():
        known[:, early] = 0.0
        notes.append(f"No ruin can count before the first check, at t = {model.check_every:g}.")
    if not model.check_every:
        notes += _ruin_at_once(known, query, start, volatile=bool(first.volatility))
    return known, notes


def _known_given_ruin(model: RiskModel, query: Query) -> tuple[Array, list[str]]:
    """Where ruin is known to be impossible there is no value, and 0 stands for that."""
    if query.quantity == "ruin_probability":
        raise Refusal("ruin_probability given ruin is 1, and needs no paths of its own")
    (known, notes), (psi, _) = (
        known_values(model, each) for each in (replace(query, given_ruin=False), query.divisor())
    )
    if query.quantity in AT_AN_INSTANT:
        # The note on the limit is for a t = inf that may only have been added for the divisor.
        notes = [note for note in notes if "its limit" not in note]
    return np.where((known == 0) | (psi == 0), 0.0, np.where(psi == 1, known, math.nan)), notes


def _ruin_at_once(known: Array, query: Query, start: Array, *, volatile: bool) -> list[str]:
    """Enter the values for each u whose `start` is below the floor, or on it under volatility. Gives notes on them."""
    notes = []
    if (below := start < 0).any():
        if query.quantity == "deficit_distribution":
            known[below] = -start[below, None, None] <= query.y * (1 + SLACK)
        else:
            known[below] = math.nan if query.quantity == PENALTY else float(query.quantity == "ruin_probability")
        notes.append(
            f"From u = {amount(query.u[below][-1])} or less, the surplus starts below the floor: that is ruin."
        )
    if volatile and (start == 0).any():
        at_once = float(query.quantity in PROBABILITIES)
        if query.quantity == "discounted_penalty":
            at_once = float(query.penalty(np.zeros(1), np.zeros(1))[0]) * (not query.penalty.time)
        # A density in time is taken from the right.
        known[np.ix_(start == 0, (query.t > 0) | (query.quantity in AT_AN_INSTANT))] = at_once
        level = amount(query.u[start == 0][0])
        notes.append(f"From u = {level} the Brownian term brings ruin at once, with a deficit of 0.")
    return notes


def _no_deficit(model: RiskModel, query: Query) -> Array:
    """By y, where the deficit's distribution is 0 because ruin is a surplus below 0, unless it creeps."""
    if query.quantity != "deficit_distribution":
        return np.zeros(query.y.size, bool)
    timeline = model.timeline(float(query.t[-1]))
    creeps = income_can_be_negative(timeline) or any(period.volatility for period in timeline.periods)
    return (query.y == 0) & (timeline.checks_only or not creeps)
