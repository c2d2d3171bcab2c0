"""Ruin by a finite time with phase-type claims: Poisson mixtures, over u and t, of one table of the walk's ruin."""

import math
from bisect import bisect_left
from dataclasses import replace

import numpy as np
from scipy import special

from ruinlab.analytic.conditions import (
    all_of,
    exponential_claims,
    no_real_interest,
    phase_type_claims,
    phase_type_waits,
)
from ruinlab.analytic.formulas.phase_type.chain import TOO_STIFF
from ruinlab.analytic.formulas.phase_type.surplus import MOST_STEPS, surplus_density
from ruinlab.analytic.formulas.phase_type.walk import TOO_LONG, Walk
from ruinlab.analytic.method import ALSO_OF_SURPLUS, Method, Standing, Values
from ruinlab.analytic.numerics.doubles import TINY, poisson, poisson_cutoff
from ruinlab.model import Array, Query, Refusal, RiskModel
from ruinlab.model.features import FORCES
from ruinlab.model.grid import AT_AN_INSTANT

RANK = 14
FIRST_NATS = 50.0
BLOCK = 2_000_000  # Poisson weights held at once


def _mix(means: Array, table: Array) -> Array:
    """The table's rows averaged by a Poisson law, for each of these means."""
    counts = np.arange(len(table))
    blocks = np.array_split(means, math.ceil(means.size * counts.size / BLOCK))
    return np.vstack([poisson(counts, block[:, None]) @ table for block in blocks])


def _by_phase_of_ruin(model: RiskModel, query: Query, steps: Array, marks: int) -> tuple[Values, Array]:
    """Any quantity but the surplus, and a bound on what the truncation leaves out."""
    walk, most = Walk(model), int(steps.max())
    ends, relative = walk.chain.ends(query)
    size, largest = len(ends), ends.max(axis=0)
    # The table is linear in the weights of the phases, so the fewer of the phases and the values of y will do.
    if size < query.y.size:
        basis, blend = np.eye(size), ends
    else:
        basis, blend = ends.T / np.maximum(largest, TINY)[:, None], np.diag(largest)
    walk.afford(most, marks, len(basis))
    in_time, in_money = walk.rate * query.t, walk.chain.fastest_rate * query.u
    instant = query.quantity in AT_AN_INSTANT
    layers = []
    for end in basis:
        table = walk.ruin_table(end, most, marks)
        table = walk.rate * table if instant else np.vstack([np.zeros(marks), table.cumsum(axis=0)])
        few_t = query.t.size <= query.u.size
        layers.append(_mix(in_money, _mix(in_time, table).T) if few_t else _mix(in_time, _mix(in_money, table.T).T).T)
    value = np.stack(layers, axis=-1) @ blend
    ceiling = largest * (walk.wait.exits.max() if instant else 1.0)
    error = value * (relative + walk.rounding(steps[:, None], marks)) + TINY * (1 + ceiling)
    beyond = special.pdtrc(most - 1, in_time) + special.pdtrc(marks - 1, in_money)[:, None]
    return Values(value, error, TOO_STIFF), beyond[:, :, None] * ceiling


def _truncated(model: RiskModel, query: Query, nats: Array) -> tuple[Values, Array]:
    """The values with each Poisson law cut where its tail is below exp(-nats), given on [u, t]."""
    walk = Walk(model)
    steps = np.array([poisson_cutoff(walk.rate * t, n) + 1 for t, n in zip(query.t, nats.max(axis=0), strict=True)])
    marks = max(
        poisson_cutoff(walk.chain.fastest_rate * u, n) + 1 for u, n in zip(query.u, nats.max(axis=1), strict=True)
    )
    engine = surplus_density if query.quantity == "surplus_density" else _by_phase_of_ruin
    values, left_out = engine(model, query, steps, marks)
    return replace(values, error=values.error + left_out), left_out


def _accurate(model: RiskModel, query: Query) -> Values:
    """A first pass shows how small the values are, and so how far the sums must run to keep their relative accuracy."""
    values, left_out = _truncated(model, query, np.full(query.shape[:2], FIRST_NATS))
    short = left_out > 1e-13 * values.value + TINY
    if not short.any():
        return values
    ratio = np.log(left_out + TINY) - np.log(1e-13 * values.value + TINY)
    nats = FIRST_NATS + np.where(short, ratio + 15, 0).max(axis=2)
    try:
        better = _truncated(model, query, nats)[0]
    except Refusal:
        better = values
    kept = better.error < values.error
    value, error = np.where(kept, better.value, values.value), np.where(kept, better.error, values.error)
    return Values(np.where(error <= 1e-4 * value + 1e10 * TINY, value, math.nan), error, TOO_LONG)


def _affordable_part(model: RiskModel, query: Query) -> tuple[int, int]:
    """How many of the smallest u and t can be afforded, so that one far point does not cost the others."""
    walk = Walk(model)
    runs = 1 if query.quantity == "surplus_density" else min(walk.chain.start.size, query.y.size)

    def affordable(u: float, t: float) -> bool:
        steps = poisson_cutoff(walk.rate * t, FIRST_NATS) + 1
        try:
            walk.afford(steps, poisson_cutoff(walk.chain.fastest_rate * u, FIRST_NATS) + 1, runs)
        except Refusal:
            return False
        return query.quantity != "surplus_density" or steps <= MOST_STEPS

    rows = bisect_left(query.u, True, key=lambda u: not affordable(u, query.t[0]))
    return rows, rows and bisect_left(query.t, True, key=lambda t: not affordable(query.u[rows - 1], t))


def _evaluate(model: RiskModel, query: Query, digits: int | None) -> Values:
    rows, columns = _affordable_part(model, query)
    if not (rows and columns):
        raise Refusal(TOO_LONG)
    part = _accurate(model, replace(query, u=query.u[:rows], t=query.t[:columns]))
    values = Values.empty(query, reason=part.reason if part.value.shape == query.shape else TOO_LONG)
    values.value[:rows, :columns], values.error[:rows, :columns] = part.value, part.error
    return values


def _suitable_waits(model: RiskModel, query: Query) -> str | None:
    if model.waits and query.quantity == "surplus_density":
        return "it gives surplus_density under Poisson arrivals only"
    return phase_type_waits(model, query)


def _standing(model: RiskModel, query: Query) -> Standing:
    """For a few points with exponential claims, the Bessel formula is quicker than the table."""
    few = query.t.size * (1 + query.u.size / 20) < 20 and not exponential_claims(model, query)
    return Standing(RANK + 2 * few, 0.0)


METHODS = (
    Method(
        name="phase_type_finite",
        source="uniformisation in time and money, which turns the surplus into a random walk",
        domain="phase-type claims and waits, no real interest, any loading, finite t up to some 30,000 steps",
        accuracy="sums of positive terms: relative error below 1e-10, for tiny values too",
        quantities=ALSO_OF_SURPLUS,
        horizon="finite",
        features=FORCES | {"no_premium", "waits"},
        declines=all_of(phase_type_claims, _suitable_waits, no_real_interest),
        evaluate=_evaluate,
        rank=RANK,
        standing=_standing,
    ),
)
