"""Decides who answers each point of a query: plain reasoning, or one of the estimators."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ruinlab.model import Array, Query, RiskModel, Settings, checks
from ruinlab.model.grid import AT_AN_INSTANT
from ruinlab.sim.conditional import Conditional
from ruinlab.sim.crude import Crude
from ruinlab.sim.estimator import Estimator

ESTIMATORS = ("auto", "crude")


@dataclass(frozen=True)
class Part:
    """An estimator for the sub-grid query.u[rows] × query.t[columns]. It answers where `wanted` is set.

    `paths`, if set, is how many it runs in place of the number in the settings, unless those ask for a `rel_error`.
    """

    estimator: Estimator
    rows: Array
    columns: Array
    wanted: Array
    paths: int | None = None


@dataclass(frozen=True)
class Plan:
    """`known` holds the values that need no simulation, and NaN at the points that `parts` answer."""

    query: Query
    known: Array
    parts: list[Part]
    notes: list[str]


def plan(model: RiskModel, query: Query, settings: Settings, seed: int) -> Plan:
    checks.choice("estimator", settings.estimator, ESTIMATORS)
    known, notes = _known(model, query)
    columns = np.flatnonzero(np.isnan(known).any(axis=(0, 2)))
    if not columns.size:
        return Plan(query, known, [], notes)
    rest = replace(query, t=query.t[columns])
    chosen = Crude(model, rest) if query.quantity == "ruin_probability" else Conditional(model, rest)
    return Plan(query, known, [Part(chosen, np.arange(query.u.size), columns, np.ones(rest.shape, bool))], notes)


def _known(model: RiskModel, query: Query) -> tuple[Array, list[str]]:
    known, notes = np.full(query.shape, math.nan), []
    u, law = query.u[:, None], model.claims
    if query.t[0] == 0:
        known[:, 0] = 0.0
        if query.quantity in AT_AN_INSTANT:
            joint = query.quantity == "joint_density"
            known[:, 0] = model.claim_rate * (law.density(u + query.y) if joint else law.tail(u))
    if math.isinf(query.t[-1]):
        if query.quantity in AT_AN_INSTANT:
            known[:, -1] = 0.0
            notes.append(f"{query.quantity} is given as its limit, 0, at t = inf.")
        elif query.quantity == "ruin_probability" and (reason := model.certain_ruin()):
            known[:, -1] = 1.0
            notes.append(f"Ultimate ruin is certain: {reason}.")
    return known, notes
