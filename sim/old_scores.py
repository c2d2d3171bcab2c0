"""Densities as conditional expectations: no bins, no bandwidth, no bias (Dickson, formulas (4) and (7)).

Each function adds what one step earns to `sheet[path, u, t, y]`. U is the real surplus, F̄ and f the claims' tail
and density. Under renewal arrivals the hazard of the waits stands for λ. A nominal amount y at time s
is the real amount y e^(-δs).
"""

import math

import numpy as np

from ruinlab.model import Array, Query, RiskModel
from ruinlab.model.grid import WITH_Y
from ruinlab.sim.engine.horizon import annuity
from ruinlab.sim.engine.ties import clear_of_atoms
from ruinlab.sim.walk import Measure, Step, discount_at, loss_at, spans

# `ceiling` looks at so many times, and at so many y at once.
_TIMES, _BATCH = 17, 256


def at_an_instant(measure: Measure, query: Query, step: Step, sheet: Array) -> None:
    """A path that is solvent at t is ruined there at the rate λ F̄(U), and with deficit y at the rate λ f(U + y)."""
    model = measure.model
    k, j = spans(np.searchsorted(query.t, step.start), np.searchsorted(query.t, step.end))
    time = query.t[j]
    loss = loss_at(model, step, k, time)
    surplus = ((query.u - loss[:, None]) / discount_at(model, time)[:, None])[:, :, None]
    if query.quantity == "ruin_time_density":
        rate = model.claims.tail(clear_of_atoms(model, surplus, time[:, None, None]))
    else:
        deflator = _deflator(model, query, time)[:, None, None]
        rate = deflator * model.claims.density(surplus + query.y * deflator)
    solvent = (query.u >= step.peak[k, None])[:, :, None]
    weight = model.hazard(time - step.start[k]) * measure.weight(step.exponents[k], time)
    sheet[step.path[k], :, j] = np.where(solvent, weight[:, None, None] * rate, 0.0)


def _ruins(query: Query, step: Step) -> tuple[Array, Array]:
    """Each pair of a path and a level of u that the step's claim passes in time."""
    rising = np.flatnonzero((step.after > step.peak) & (step.end <= query.t[-1]))
    k, level = spans(np.searchsorted(query.u, step.peak[rising]), np.searchsorted(query.u, step.after[rising]))
    return rising[k], level


def ruin(measure: Measure, query: Query, step: Step, sheet: Array) -> None:
    """A ruined path scores its weight."""
    k, level = _ruins(query, step)
    if k.size:
        weight = measure.weight(step.exponents_after[k], step.end[k])
        sheet[step.path[k], level, np.searchsorted(query.t, step.end[k]), 0] = weight


def deficit(measure: Measure, query: Query, step: Step, sheet: Array) -> None:
    """Given ruin from a surplus U, the deficit has the density f(U + y) / F̄(U)."""
    model, (k, level) = measure.model, _ruins(query, step)
    time = step.end[k]
    surplus = ((query.u[level] - step.before[k]) / discount_at(model, time))[:, None]
    deflator = _deflator(model, query, time)[:, None]
    density = deflator * model.claims.density(surplus + query.y * deflator) / model.claims.tail(surplus)
    weight = measure.weight(step.exponents_after[k], time)[:, None]
    sheet[step.path[k], level, np.searchsorted(query.t, time)] += weight * density


def surplus(measure: Measure, query: Query, step: Step, sheet: Array) -> None:
    """Ruin strikes from the level y at the rate λ F̄(y), and each crossing spends 1 / speed there for a unit of y."""
    model = measure.model
    i, c = model.real_force, model.premium
    inflation = model.inflation if query.nominal else 0.0
    k, level = spans(np.searchsorted(query.u, step.peak), np.full(step.peak.size, query.u.size))
    start, end = step.start[k], np.minimum(step.end[k], query.t[-1])
    first = (query.u[level] - step.loss[k]) / discount_at(model, start)

    def real(pair: Array | slice, time: Array) -> Array:
        return first[pair] + (c + i * first[pair]) * annuity(-i, time - start[pair])

    def money(pair: Array | slice, time: Array) -> Array:
        return real(pair, time) * np.exp(inflation * time) if inflation else real(pair, time)

    def time_of(pair: Array | slice, amount: Array | float) -> Array:
        rise = (amount - first[pair]) / (c + i * first[pair])
        return start[pair] + (np.log1p(i * rise) / i if i else rise)

    every = slice(None)
    pieces = [(start, end)]
    if inflation and model.interest < 0:
        # The nominal surplus turns round where the premium equals the interest lost.
        turn = np.clip(np.nan_to_num(time_of(every, -c / model.interest)), start, end)
        pieces = [(start, turn), (turn, end)]
    for early, late in pieces:
        opening, closing = money(every, early), money(every, late)
        low, high = np.minimum(opening, closing), np.maximum(opening, closing)
        pair, j = spans(np.searchsorted(query.y, low), np.searchsorted(query.y, high))
        y, left, right = query.y[j], early[pair], late[pair]
        if inflation:
            upward = (closing > opening)[pair]
            for _ in range(45):
                middle = (left + right) / 2
                short = (money(pair, middle) < y) == upward
                left, right = np.where(short, middle, left), np.where(short, right, middle)
        time = right if inflation else np.clip(np.nan_to_num(time_of(pair, y)), left, right)
        deflator = _deflator(model, query, time)
        speed = abs(c / deflator + (i + inflation) * y)
        rate = model.hazard(time - start[pair]) * model.claims.tail(y * deflator)
        rate *= measure.weight(step.exponents[k[pair]], time)
        sheet[step.path[k[pair]], level[pair], np.searchsorted(query.t, time), j] += rate / speed


def from_a_record(model: RiskModel, query: Query, surplus: Array) -> Array:
    """The density, by y on a new last axis, of ruin at the next record low, when the present one is `surplus`.

    The surplus x above the old record just before the next, and the drop z below it, have density λ/c f(x + z).
    """
    ratio, standing = model.claim_rate / model.premium, surplus[..., None]
    if query.quantity == "deficit_density":
        return ratio * model.claims.tail(standing + query.y)
    return ratio * model.claims.tail(query.y) * (query.y >= standing)


def ceiling(model: RiskModel, query: Query) -> Array:
    """The most that one claim or crossing can score at each point, as seen on the law's mesh."""
    law, rate = model.claims, model.claim_rate
    if model.waits and query.quantity in ("ruin_time_density", "joint_density", "surplus_density"):
        # A hazard may be unbounded at either end of the waits, but it counts for little there.
        rate = float(model.hazard(model.waits.upper_quantile(np.linspace(0.001, 0.999, 99))).max())
    if query.quantity not in WITH_Y:
        return np.full(query.shape, rate if query.quantity == "ruin_time_density" else 1.0)
    x = law.mesh[law.tail(law.mesh) > 1e-15]
    x = np.union1d(x[:: max(x.size // 400, 1)], law.kinks[:400])
    times = np.zeros(1)
    if query.nominal:
        # Any earlier time can score too. Inflation may take long to bring a large y within reach of the claims.
        reach = math.log(max(query.y[-1] / x[x > 0].min(initial=math.inf), 1)) if model.inflation > 0 else 0.0
        times = np.linspace(0, min(query.t[-1], (5 + reach) / abs(model.inflation)), _TIMES)
    result = np.zeros((times.size, query.y.size))
    for j, deflator in enumerate(_deflator(model, query, times)):
        y = query.y * deflator
        if query.quantity == "surplus_density":
            speed = abs(model.premium + (model.real_force + query.nominal * model.inflation) * y)
            result[j] = deflator * rate * law.tail(y) / speed
            continue
        for first in range(0, y.size, _BATCH):
            some = y[first : first + _BATCH, None]
            # Kinks less y are there because a density can jump to its peak at one.
            points = np.concatenate([np.broadcast_to(x, (some.size, x.size)), np.maximum(x - some, 0)], axis=1)
            weight = rate if query.quantity == "joint_density" else 1 / np.maximum(law.tail(points), 1e-15)
            result[j, first : first + _BATCH] = deflator * (weight * law.density(points + some)).max(axis=1)
    by_horizon = np.maximum.accumulate(result)[np.minimum(np.searchsorted(times, query.t), times.size - 1)]
    return np.broadcast_to(by_horizon, query.shape)


def _deflator(model: RiskModel, query: Query, time: Array) -> Array:
    return np.exp(-model.inflation * time) if query.nominal else np.ones(time.shape)


SCORES = {
    "ruin_probability": ruin,
    "ruin_time_density": at_an_instant,
    "joint_density": at_an_instant,
    "deficit_density": deficit,
    "surplus_density": surplus,
}
