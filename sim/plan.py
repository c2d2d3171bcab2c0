"""Decides who answers each point of a query: plain reasoning, counting, or a rare-event estimator."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ruinlab.model import Array, Query, Refusal, RiskModel, Settings, checks
from ruinlab.model.grid import AT_AN_INSTANT
from ruinlab.model.settings import DEFAULT_PATHS
from ruinlab.sim.conditional import Conditional
from ruinlab.sim.crude import Crude
from ruinlab.sim.estimator import Part, part_for
from ruinlab.sim.rare.choice import by_largest_claim, by_tilting
from ruinlab.sim.streams import Streams

ESTIMATORS = ("auto", "crude", "tilting", "asmussen_kroese")
RARE = 2e-3
_PILOT_PATHS = 2**13
# Pilots have streams of their own, so the choice of an estimator cannot bias it.
_PILOT_STREAM = 2**31
# Rare-event estimators step in NumPy, which is too slow for longer paths than this.
_MOST_CLAIMS_TO_WEIGH = 1e5
_FEWEST_WEIGHTED_PATHS = 20_000


@dataclass(frozen=True)
class Plan:
    """`known` holds the values that need no simulation, and NaN at the points that `parts` answer."""

    query: Query
    known: Array
    parts: list[Part]
    notes: list[str]


def plan(model: RiskModel, query: Query, settings: Settings, seed: int) -> Plan:
    name = checks.choice("estimator", settings.estimator, ESTIMATORS)
    known, notes = _known(model, query)
    wanted = np.asarray(np.isnan(known).any(axis=2))
    parts: list[Part] = []
    if model.waits:
        if name not in ("auto", "crude"):
            raise Refusal(f"the estimator {name} assumes Poisson arrivals; with waits, use crude")
        if not model.waits.has_density:
            # A claim can then come exactly at t, or leave exactly 0, and rounding must not decide such a tie.
            query = replace(
                query, u=query.u + 1e-9 * (query.u + model.premium * model.waits.mean), t=query.t * (1 + 1e-9)
            )
    elif name == "auto" and wanted.any():
        parts = _for_rare_points(model, query, wanted, settings.paths or DEFAULT_PATHS, seed)
        notes += [
            f"Where ψ is below about {RARE:g}, {part.estimator.name} replaces counting, with its own number of paths."
            for part in parts
        ]
    elif name != "crude" and wanted.any():
        parts = _by_name(name, model, query, wanted, seed)
    if (left := wanted & ~_served(parts, wanted)).any():
        kind = Crude if query.quantity == "ruin_probability" else Conditional
        parts.insert(0, part_for(query, left, lambda points: kind(model, points)))
    return Plan(query, known, parts, notes)


def _served(parts: list[Part], like: Array) -> Array:
    served = np.zeros(like.shape, bool)
    for part in parts:
        served[np.ix_(part.rows, part.columns)] |= part.wanted[:, :, 0]
    return served


def _largest_claim_objection(model: RiskModel, query: Query) -> str | None:
    if query.quantity != "ruin_probability":
        return "it gives only ruin_probability"
    if model.claims.mgf_limit > 0:
        return "it needs heavy-tailed claims"
    return None if model.claims.has_density else "claims with atoms can tie for the largest"


def _by_name(name: str, model: RiskModel, query: Query, wanted: Array, seed: int) -> list[Part]:
    if name == "asmussen_kroese":
        if reason := _largest_claim_objection(model, query):
            raise Refusal(f"the estimator asmussen_kroese does not apply: {reason}; use auto")
        return list(by_largest_claim(model, query, wanted, Streams(seed, (_PILOT_STREAM, 1))))
    parts = list(by_tilting(model, query, wanted))
    if (wanted & ~_served(parts, wanted)).any():
        raise Refusal(
            "the estimator tilting does not apply at every point: under a heavy tail it gives only ruin_probability, "
            "and not at t = inf with interest; nor does it reach probabilities below 1e-300. Use auto"
        )
    return parts


def _for_rare_points(model: RiskModel, query: Query, wanted: Array, paths: int, seed: int) -> list[Part]:
    wanted = wanted & ~(np.isinf(query.t) & bool(model.certain_ruin()))
    if not wanted.any():
        return []
    probability = replace(query, quantity="ruin_probability", y=np.zeros(1), nominal=False)
    pilot = part_for(probability, wanted, lambda points: Crude(model, points))
    if pilot.estimator.horizon.claims > _MOST_CLAIMS_TO_WEIGH:
        return []
    size = min(_PILOT_PATHS, 4 * pilot.estimator.chunk)
    hits = pilot.estimator.run(Streams(seed, (_PILOT_STREAM, 0)), size).total
    rare = _served([replace(pilot, wanted=pilot.wanted & (hits < RARE * size))], wanted)
    if not rare.any():
        return []

    heavy: list[Part] = []
    if not _largest_claim_objection(model, query):
        heavy = list(by_largest_claim(model, query, rare, Streams(seed, (_PILOT_STREAM, 1))))
        trusted = _served([replace(part, wanted=part.wanted & ~part.estimator.suspect) for part in heavy], rare)
        rare &= ~trusted
    tilts = list(by_tilting(model, query, rare)) if rare.any() else []
    tilts = [part for part in tilts if part.estimator.horizon.claims <= _MOST_CLAIMS_TO_WEIGH]
    tilted = _served(tilts, rare)
    heavy = [replace(part, wanted=part.wanted & ~tilted[np.ix_(part.rows, part.columns)][..., None]) for part in heavy]
    parts = [
        part for part in heavy + tilts if part.wanted.any() and part.estimator.horizon.claims <= _MOST_CLAIMS_TO_WEIGH
    ]
    # A weighted path costs far more than a counted one and tells far more, so they share about the time of counting.
    seconds = paths * max(pilot.estimator.cost, 4e-6) / max(len(parts), 1)
    return [
        replace(part, paths=min(paths, max(int(seconds / part.estimator.cost), _FEWEST_WEIGHTED_PATHS)))
        for part in parts
    ]


def _known(model: RiskModel, query: Query) -> tuple[Array, list[str]]:
    known, notes = np.full(query.shape, math.nan), []
    u, law = query.u[:, None], model.claims
    # Only a wait of 0 can bring a claim at t = 0.
    if query.t[0] == 0 and model.wait_law.tail(0) == 1:
        known[:, 0] = 0.0
        if query.quantity in AT_AN_INSTANT:
            joint = query.quantity == "joint_density"
            known[:, 0] = model.hazard(0) * (law.density(u + query.y) if joint else law.tail(u))
    if math.isinf(query.t[-1]):
        if query.quantity in AT_AN_INSTANT:
            known[:, -1] = 0.0
            notes.append(f"{query.quantity} is given as its limit, 0, at t = inf.")
        elif query.quantity == "ruin_probability" and (reason := model.certain_ruin()):
            known[:, -1] = 1.0
            notes.append(f"Ultimate ruin is certain: {reason}.")
    return known, notes
