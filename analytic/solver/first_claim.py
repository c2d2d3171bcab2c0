"""Ruin by the first positive claim. This term holds a solution's sharpest break, so it is taken from its formula."""

import numpy as np

from ruinlab.analytic.solver.mesh import flow
from ruinlab.model import Array, Query, RiskModel
from ruinlab.model.grid import AT_AN_INSTANT


def taken_apart(model: RiskModel, query: Query) -> bool:
    return query.quantity == "surplus_density" or (query.quantity in AT_AN_INSTANT and model.claims.kinks.size > 0)


def arrivals(model: RiskModel) -> float:
    """The rate of the claims that are not 0."""
    return model.claim_rate * float(model.claims.tail(0.0))


def first_claim(model: RiskModel, query: Query) -> Array | float:
    """The term, or 0 where it is not taken apart. It is NaN at a y where the surplus stands still."""
    if not taken_apart(model, query):
        return 0.0
    u, t, y = np.ix_(query.u, query.t, query.y)
    inflation = model.inflation if query.nominal else 0.0
    if query.quantity in AT_AN_INSTANT:
        deflator = np.exp(-inflation * t)
        earns = model.claims.tail if query.quantity == "ruin_time_density" else model.claims.density
        return model.claim_rate * np.exp(-arrivals(model) * t) * deflator * earns(flow(model, u, t) + y * deflator)
    if not inflation:
        time = _time_to(model, u, y)
        # At either end of the stretch that the surplus sweeps, the density is continuous from the right in y.
        rising = model.premium + model.real_force * y > 0
        swept = np.where(rising, (time >= 0) & (time < t), (time > 0) & (time <= t)) & np.isfinite(time)
        return _crossing(model, y, np.where(swept, time, 0.0), swept, 0.0)

    def money(time: Array) -> Array:
        return flow(model, u, time) * np.exp(inflation * time)

    # The nominal surplus turns round at most once, where the premium equals the interest lost.
    turn = np.nan_to_num(_time_to(model, u, -model.premium / model.interest)) if model.interest < 0 else 0 * u
    turn, density = np.clip(turn, 0, t), np.zeros(query.shape)
    for early, late in ((0 * turn, turn), (turn, t + 0 * turn)):
        opening, closing = money(early), money(late)
        for _ in range(70):
            middle = (early + late) / 2
            short = (money(middle) < y) == (closing > opening)
            early, late = np.where(short, middle, early), np.where(short, late, middle)
        density += _crossing(model, y, late, (opening <= y) != (closing <= y), inflation)
    return density


def _time_to(model: RiskModel, u: Array, y: Array | float) -> Array:
    i = model.real_force
    linear = (y - u) / (model.premium + i * u)
    return np.log1p(i * linear) / i if i else linear


def _crossing(model: RiskModel, y: Array, time: Array, swept: Array, inflation: float) -> Array:
    """Ruin strikes from y at the rate λ tail(y), and the surplus spends 1 / speed there for a unit of y."""
    prices = np.exp(inflation * time)
    speed = np.abs(model.premium * prices + (model.real_force + inflation) * y)
    density = model.claim_rate * model.claims.tail(y / prices) * np.exp(-arrivals(model) * time) / speed
    return np.where(speed > 1e-9 * model.premium * prices, np.where(swept, density, 0.0), np.nan)
