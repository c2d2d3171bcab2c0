"""What needs no method: the points whose values are plain, and the floors and plans that are a constant model."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ruinlab.analytic.numerics.doubles import EPS
from ruinlab.model import Array, Query, RiskModel
from ruinlab.model.features import CHECKS, FLUCTUATIONS, FORCES, ON_THE_TIMELINE, UNCERTAIN_RETURNS
from ruinlab.model.grid import AT_AN_INSTANT, PENALTY, PROBABILITIES
from ruinlab.model.penalty import Penalty
from ruinlab.model.risk_model import lasting_model
from ruinlab.model.timeline import Line, Timeline

FEATURES = FORCES | FLUCTUATIONS | CHECKS | ON_THE_TIMELINE | UNCERTAIN_RETURNS | {"no_premium", "waits"}
"""What this module allows for. Under any other feature no point is trivial, and no model is simplified."""


class Case(NamedTuple):
    """Some `points`, with their `value` and `error`, each in a shape that goes with the query's."""

    points: Array
    note: str
    value: Array | float = 0.0
    error: Array | float = 0.0


def simplest(model: RiskModel, query: Query) -> tuple[RiskModel, Query]:
    """The same question, put to a constant model with no floor if the terms never change.

    A floor b is the premium c + ib from the surplus u - b. A u below the floor is trivial, and is given as 0.
    """
    if not model.features & ON_THE_TIMELINE or model.unsupported(FEATURES):
        return model, query
    timeline = model.timeline(float(query.t[-1]))
    first, above = timeline.periods[0], query.u - timeline.opening_drop
    if timeline.lasting is not first or (first.force_sd and first.floor) or (timeline.checks_only and above[0] < 0):
        return model, query
    constant = lasting_model(model)
    return (constant, replace(query, u=np.maximum(above, 0))) if constant else (model, query)


def without_time(query: Query) -> Query:
    """What methods are asked in place of a power of the time. More of them give ψ than a penalty of 1."""
    if not query.penalty.time:
        return query
    plain = replace(query, penalty=query.penalty.of_amounts)
    return replace(plain, quantity="ruin_probability") if plain.penalty == Penalty() and not plain.discount else plain


def trivial_points(model: RiskModel, query: Query) -> Array:
    """Which of the query's points need no method, by [u, t, y]."""
    points = np.full(query.shape, False)
    for case in trivial_cases(model, query):
        points |= case.points
    return points


def trivial_cases(model: RiskModel, query: Query) -> Iterator[Case]:
    """Where two cases share a point, the first holds."""
    if model.unsupported(FEATURES):
        return
    timeline = model.timeline(float(query.t[-1]) if model.features & ON_THE_TIMELINE else 0.0)
    first, quantity, at_an_instant = timeline.periods[0], query.quantity, query.quantity in AT_AN_INSTANT
    u, t, y = np.ix_(query.u - timeline.opening_drop, query.t, query.y)
    if model.check_every:
        yield Case(model.checks_by(t) == 0, f"Before the first check, at t = {model.check_every:g}, there is no ruin.")
    else:
        if (u < 0).any():
            note = "From a u below the floor, after any payment at the start, ruin comes at t = 0."
            yield Case(u < 0, note, _earned(query, np.maximum(query.u - first.floor, 0), -np.minimum(u.ravel(), 0)))
        # Only a wait of 0 can bring a claim at t = 0.
        waits_first = model.waits is None or bool(model.waits.tail(0) == 1)
        sinks = first.income < 0 and not (first.force_sd and first.floor)
        if (first.volatility or sinks) and (waits_first or quantity == "ruin_probability"):
            cause = "the Brownian term" if first.volatility else "the negative income"
            start = "the floor" if timeline.opening_drop else "u = 0"
            note = f"From {start} {cause} brings ruin at once, with a deficit of 0 and before any claim."
            # A density in time is taken from the right.
            yield Case((u == 0) & ((t > 0) | at_an_instant), note, _earned(query, np.zeros(1), np.zeros(1)))
        if at_an_instant and "yearly_terms" in model.features:
            pass  # the first claim is not what the lines' laws say
        elif waits_first and query.t[0] == 0 and at_an_instant:
            note = "At t = 0 a density in time is that of ruin by the first claim."
            yield Case(t == 0, note, *_by_first_claim(model, first.pooled, quantity, np.maximum(u, 0) + y))
        elif waits_first:
            yield Case(t == 0, "At t = 0 no claim has come, so there is no ruin.")
    if at_an_instant:
        yield Case(np.isinf(t), "A density in time is 0 at t = inf.")
    if quantity == "deficit_distribution" and not _creeps(timeline):
        yield Case(y == 0, "Ruin is a surplus below 0, so the deficit is never 0.")
    plain = quantity == "ruin_probability" or (
        quantity == PENALTY and not query.discount and query.penalty == Penalty()
    )
    if plain and math.isinf(query.t[-1]) and (reason := model.certain_ruin() or _sinks_for_ever(timeline)):
        yield Case(np.isinf(t), f"Ultimate ruin is certain: {reason}.", 1.0)


def _earned(query: Query, surplus: Array, deficit: Array) -> Array | float:
    """What a ruin at t = 0 earns, by [u, t, y]. It is no part of any density."""
    if query.quantity == PENALTY:
        return 0.0 if query.penalty.time else query.penalty(surplus, deficit)[:, None, None]
    if query.quantity == "deficit_distribution":
        # A deficit that equals y but for rounding counts.
        return 1.0 * (deficit[:, None, None] <= query.y + 8 * EPS * query.u[:, None, None] * (query.y > 0))
    return float(query.quantity in PROBABILITIES)


def _creeps(timeline: Timeline) -> bool:
    """Whether ruin can come with a deficit of 0."""
    return not timeline.checks_only and any(
        period.volatility or period.income < 0 or (period.force_sd and period.floor) for period in timeline.periods
    )


def _sinks_for_ever(timeline: Timeline) -> str | None:
    last = timeline.lasting
    sinks = last and last.income < 0 and last.force <= 0
    return "in the end the income is negative, and there is no real interest to make up for it" if sinks else None


def _by_first_claim(model: RiskModel, line: Line, quantity: str, x: Array) -> tuple[Array, Array]:
    """A density in time at t = 0, where a claim of x is needed, and its error."""
    claims = line.claims
    law = claims.tail if quantity == "ruin_time_density" else claims.density
    hazard = model.hazard(0) if line.waits else line.claim_rate
    if not hazard and not line.waits:
        return np.zeros_like(x), np.zeros_like(x)
    with np.errstate(invalid="ignore"):
        value = hazard * law(x)
        # The law's sensitivity to the rounding of its argument; atoms have none.
        shift = np.nan_to_num(np.abs(hazard * law(x * (1 + 8 * EPS)) - value)) * claims.has_density
    # An infinite hazard times 0 is infinite where that 0 is only an underflow.
    underflow = (x > claims.kinks.max(initial=0)) & (x < claims.support[1])
    value = np.where(np.isnan(value), np.where(underflow, math.inf, 0.0), value)
    own_error = claims.own_error + (line.waits.own_error if line.waits else 0.0)
    return value, np.where(np.isfinite(value), (1e-12 + own_error) * value + shift, 0.0)
