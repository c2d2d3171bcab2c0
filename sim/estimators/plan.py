"""Decides who answers each point of a query: plain reasoning, counting, or a rare-event estimator."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ruinlab.model import Array, Query, Refusal, RiskModel, Settings, checks
from ruinlab.model.grid import AT_AN_INSTANT
from ruinlab.model.settings import DEFAULT_PATHS
from ruinlab.sim.engine.ties import just_above, just_after
from ruinlab.sim.estimators.auto import RARE, for_rare_points
from ruinlab.sim.estimators.choice import by_largest_claim, by_tilting, largest_claim_objection
from ruinlab.sim.estimators.conditional import Conditional
from ruinlab.sim.estimators.crude import Crude
from ruinlab.sim.estimators.estimator import Part, part_for, served

ESTIMATORS = ("auto", "crude", "tilting", "asmussen_kroese")


@dataclass(frozen=True)
class Plan:
    """`known` holds the values that need no simulation, and NaN at the points that `parts` answer."""

    query: Query
    known: Array
    parts: list[Part]
    notes: list[str]


def plan(model: RiskModel, query: Query, settings: Settings, seed: int) -> Plan:
    name = checks.choice("estimator", settings.estimator, ESTIMATORS)
    known, notes = known_values(model, query)
    wanted = np.asarray(np.isnan(known).any(axis=2))
    parts: list[Part] = []
    if model.waits:
        if name not in ("auto", "crude"):
            raise Refusal(f"the estimator {name} assumes Poisson arrivals; with waits, use crude")
        query = replace(query, u=just_above(model, query.u), t=just_after(model, query.t))
    elif name == "auto" and wanted.any():
        parts = for_rare_points(model, query, wanted, settings.paths or DEFAULT_PATHS, seed)
        notes += [
            f"Where ψ is below about {RARE:g}, {part.estimator.name} replaces counting, with its own number of paths."
            for part in parts
        ]
    elif name != "crude" and wanted.any():
        parts = _by_name(name, model, query, wanted, seed)
    if (left := wanted & ~served(parts, wanted)).any():
        kind = Crude if query.quantity == "ruin_probability" else Conditional
        parts.insert(0, part_for(query, left, lambda points: kind(model, points)))
    return Plan(query, known, parts, notes)


def _by_name(name: str, model: RiskModel, query: Query, wanted: Array, seed: int) -> list[Part]:
    if name == "asmussen_kroese":
        if reason := largest_claim_objection(model, query):
            raise Refusal(f"the estimator asmussen_kroese does not apply: {reason}; use auto")
        return list(by_largest_claim(model, query, wanted, seed))
    parts = list(by_tilting(model, query, wanted))
    if (wanted & ~served(parts, wanted)).any():
        raise Refusal(
            "the estimator tilting does not apply at every point: under a heavy tail it gives only ruin_probability, "
            "and not at t = inf with interest; nor does it reach probabilities below 1e-300. Use auto"
        )
    return parts


def known_values(model: RiskModel, query: Query) -> tuple[Array, list[str]]:
    """The values that need no simulation, with NaN at the other points, and notes on them."""
    known, notes = np.full(query.shape, math.nan), []
    u, law = query.u[:, None], model.claims
    # Only a wait of 0 can bring a claim at t = 0.
    if query.t[0] == 0 and model.wait_law.tail(0) == 1:
        known[:, 0] = 0.0
        if query.quantity in AT_AN_INSTANT:
            joint = query.quantity == "joint_density"
            ruinous = law.density(u + query.y) if joint else law.tail(u)
            # Either factor can be infinite.
            with np.errstate(invalid="ignore"):
                known[:, 0] = np.where(ruinous > 0, model.hazard(0) * ruinous, 0.0)
    if math.isinf(query.t[-1]):
        if query.quantity in AT_AN_INSTANT:
            known[:, -1] = 0.0
            notes.append(f"{query.quantity} is given as its limit, 0, at t = inf.")
        elif query.quantity == "ruin_probability" and (reason := model.certain_ruin()):
            known[:, -1] = 1.0
            notes.append(f"Ultimate ruin is certain: {reason}.")
    return known, notes
