"""Ruin by the first positive claim. This term holds a solution's sharpest break, so it is taken from its formula."""

import numpy as np

from ruinlab.analytic.formulas.atoms import TIE
from ruinlab.analytic.solvers.galerkin.far_end import flow
from ruinlab.analytic.solvers.galerkin.years import log_no_event
from ruinlab.model import Array, Query, RiskModel
from ruinlab.model.grid import AT_AN_INSTANT


def counts_crossings(model: RiskModel, query: Query) -> bool:
    """Whether the quantity gains in steps, each time that the surplus crosses certain levels."""
    return query.quantity == "surplus_density" or (query.quantity == "deficit_density" and not model.claims.has_density)


def taken_apart(model: RiskModel, query: Query) -> bool:
    if model.volatility:
        return False
    return counts_crossings(model, query) or (query.quantity in AT_AN_INSTANT and model.claims.kinks.size > 0)


def arrivals(model: RiskModel) -> float:
    """The rate of the claims that are not 0."""
    return model.claim_rate * float(model.claims.tail(0.0))


def _first_at(model: RiskModel, time: Array) -> Array:
    """The claim rate at this time, on the paths that have had no positive claim, times the chance of those."""
    rate = model.claim_rate / (1 + model.claim_rate_cv**2 * arrivals(model) * np.modf(time)[0])
    return rate * np.exp(log_no_event(model, arrivals(model), time))


def first_claim(model: RiskModel, query: Query) -> Array | float:
    """The term, or 0 where it is not taken apart. It is NaN where it needs a level at which the surplus stands still.

    Of the deficit's density, only what comes from the claims' atoms is taken apart.
    """
    if not taken_apart(model, query):
        return 0.0
    inflation = model.inflation if query.nominal else 0.0
    if query.quantity == "deficit_density":
        terms = [[_by_atoms(model, u, query.t, y, inflation) for y in query.y] for u in query.u]
        return np.transpose(terms, (0, 2, 1))
    u, t, y = np.ix_(query.u, query.t, query.y)
    if query.quantity in AT_AN_INSTANT:
        deflator = np.exp(-inflation * t)
        earns = model.claims.tail if query.quantity == "ruin_time_density" else model.claims.density
        return _first_at(model, t) * deflator * earns(flow(model, u, t) + y * deflator)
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


def _by_atoms(model: RiskModel, u: float, t: Array, y: float, inflation: float) -> Array:
    """For each t, the deficit's density where the first claim is an atom: it counts when `needed` passes that atom."""
    (values, chances), i = model.claims.atoms, model.real_force
    drift, fall = model.premium + i * u, inflation * y

    def needed(time: Array) -> Array:
        """The claim that leaves the deficit y."""
        return flow(model, u, time) + y * np.exp(-inflation * time)

    def density(time: Array, chance: Array) -> Array:
        speed = np.abs(drift * np.exp((i + inflation) * time) - fall)
        term = chance * _first_at(model, time) / speed
        return np.where(speed > 1e-9 * model.premium, term, np.nan)

    if not fall:
        if (np.abs(model.premium + i * (values - y)) <= 1e-9 * model.premium).any():
            return np.full(t.size, np.nan)
        ends = np.where(np.isinf(t), np.inf if i >= 0 else -model.premium / i, flow(model, u, t)) + y
        first, *lasts = np.searchsorted(values, np.append(u + y, ends) * TIE, side="right")
        terms = density(np.maximum(_time_to(model, u, values - y), 0), chances)
        return np.array([terms[min(first, last) : max(first, last)].sum() for last in lasts])

    # `needed` turns round at most once, where its speed is 0.
    turn = np.log(np.divide(fall, drift)) / np.float64(i + inflation)
    turn, total = min(turn, t[-1]) if turn > 0 else 0.0, np.zeros(t.size)
    for span in np.array([[0, turn], [turn, t[-1]]]):
        opening, closing = needed(span)
        passed = slice(*np.searchsorted(values, np.sort([opening, closing]) * TIE, side="right"))
        early, late = np.repeat(span[:, None], values[passed].size, axis=1)
        for _ in range(70):
            middle = (early + late) / 2
            short = (needed(middle) < values[passed]) == (closing > opening)
            early, late = np.where(short, middle, early), np.where(short, late, middle)
        total += np.where(late <= t[:, None], density(late, chances[passed]), 0).sum(axis=1)
    return total


def _time_to(model: RiskModel, u: Array | float, y: Array | float) -> Array:
    i = model.real_force
    linear = np.divide(y - u, model.premium + i * u)
    return np.log1p(i * linear) / i if i else linear


def _crossing(model: RiskModel, y: Array, time: Array, swept: Array, inflation: float) -> Array:
    """Ruin strikes from y at the rate λ tail(y), and the surplus spends 1 / speed there for a unit of y."""
    prices = np.exp(inflation * time)
    speed = np.abs(model.premium * prices + (model.real_force + inflation) * y)
    density = model.claims.tail(y / prices) * _first_at(model, time) / speed
    return np.where(speed > 1e-9 * model.premium * prices, np.where(swept, density, 0.0), np.nan)
