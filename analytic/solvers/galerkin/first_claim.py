"""Ruin by the first positive claim. This term holds a solution's sharpest break, so it is taken from its formula."""

from collections.abc import Callable

import numpy as np

from ruinlab.analytic.formulas.atoms import TIE
from ruinlab.analytic.numerics.roots import crossing
from ruinlab.analytic.solvers.galerkin.problem import Problem, by_stream, falls_in, flow, line, time_in
from ruinlab.model import Array
from ruinlab.model.grid import AT_AN_INSTANT
from ruinlab.model.timeline import Period

FirstAt = Callable[[Array], Array]
"""At a time within a period: the claim rate on the paths that have had no positive claim, times the chance of those."""


def counts_crossings(problem: Problem) -> bool:
    """Whether the quantity gains in steps, each time that the surplus crosses certain levels."""
    quantity, has_density = problem.query.quantity, all(law.has_density for law in problem.laws)
    return quantity == "surplus_density" or (quantity == "deficit_density" and not has_density)


def taken_apart(problem: Problem) -> bool:
    if problem.brownian or problem.force_sd:
        return False
    return counts_crossings(problem) or (problem.query.quantity in AT_AN_INSTANT and problem.has_kinks)


def arrivals(period: Period) -> float:
    """The rate of the claims that are not 0."""
    return line(period).claim_rate * float(line(period).claims.tail(0.0))


def first_claim(problem: Problem) -> Array | float:
    """The term, or 0 where it is not taken apart. It is NaN where it needs a level at which the surplus stands still.

    Of the deficit's density, only what comes from the claims' atoms is taken apart.
    """
    if not taken_apart(problem):
        return 0.0
    parts = ((part, stream) for period in problem.stretches for stream, part in enumerate(by_stream(period)))
    return sum(_within(problem, part, stream) for part, stream in parts if line(part).claim_rate)


def _within(problem: Problem, period: Period, stream: int) -> Array:
    """The part in which the first claim is of this period and stream. Times and prices count from its start."""
    query, prices = problem.query, problem.prices(period.start)
    inflation = period.inflation if query.nominal else 0.0
    u, t, y = problem.surplus(query.u, period.start), time_in(period, query.t), query.y / prices

    def first_at(time: Array) -> Array:
        chance, factors = problem.no_event(arrivals, period.start + time)
        return line(period).claim_rate * factors[stream] * chance

    counts = (falls_in(period, query.t) if query.quantity in AT_AN_INSTANT else t > 0)[:, None]
    # The path with no claim may be ruined already.
    counts = counts & (flow(period, u[:, None], t if query.quantity in AT_AN_INSTANT else 0.0) >= 0)[..., None]
    u = np.nan_to_num(u)
    if query.quantity == "deficit_density":
        terms = [[_by_atoms(period, first_at, start, t, deficit, inflation) for deficit in y] for start in u]
        return np.where(counts, np.transpose(terms, (0, 2, 1)) / prices, 0.0)
    u, t, y = np.ix_(u, t, y)
    if query.quantity == "surplus_density":
        return np.where(counts, _from_surplus(period, first_at, u, t, y, inflation) / prices, 0.0)
    law, deflator = line(period).claims, np.exp(-inflation * t)
    needed = flow(period, u, t) + y * deflator
    earned = law.tail(needed) if query.quantity == "ruin_time_density" else law.density(needed) * deflator / prices
    return np.where(counts, first_at(t) * earned, 0.0)


def _from_surplus(period: Period, first_at: FirstAt, u: Array, t: Array, y: Array, inflation: float) -> Array:
    """The density of the surplus before ruin: it counts when the surplus passes y."""

    def on_passing(time: Array, swept: Array) -> Array:
        """Ruin strikes from y at the rate λ tail(y), and the surplus spends 1 / speed there for a unit of y."""
        prices = np.exp(inflation * time)
        speed = np.abs(period.income * prices + (period.force + inflation) * y)
        density = line(period).claims.tail(y / prices) * first_at(time) / speed
        return np.where(speed > 1e-9 * period.income * prices, np.where(swept, density, 0.0), np.nan)

    if not inflation:
        time = _time_to(period, u, y)
        # At either end of the stretch that the surplus sweeps, the density is continuous from the right in y.
        rising = period.income + period.force * y > 0
        swept = np.where(rising, (time >= 0) & (time < t), (time > 0) & (time <= t)) & np.isfinite(time)
        return on_passing(np.where(swept, time, 0.0), swept)

    def money(time: Array, u: Array) -> Array:
        return flow(period, u, time) * np.exp(inflation * time)

    # The nominal surplus turns round at most once, where the premium equals the interest lost.
    interest = period.force + inflation
    turn = np.nan_to_num(_time_to(period, u, -period.income / interest)) if interest < 0 else 0 * u
    turn, density = np.clip(turn, 0, t), np.zeros(np.broadcast(u, t, y).shape)
    for early, late in ((0 * turn, turn), (turn, t + 0 * turn)):
        density += on_passing(_passing(money, y, early, late, u), (money(early, u) <= y) != (money(late, u) <= y))
    return density


def _passing(
    path: Callable[..., Array], level: Array, early: Array | float, late: Array | float, *args: Array
) -> Array:
    """When `path(time, *args)`, which only rises or only falls, passes the level; or an end if it never does."""
    direction = np.where(path(late, *args) > path(early, *args), 1.0, -1.0)

    def past_level(time: Array, level: Array, direction: Array, *args: Array) -> Array:
        return direction * (path(time, *args) - level)

    return crossing(past_level, early, late, level, direction, *args)


def _by_atoms(period: Period, first_at: FirstAt, u: float, t: Array, y: float, inflation: float) -> Array:
    """For each t, the deficit's density where the first claim is an atom: it counts when `needed` passes that atom."""
    (values, chances), i = line(period).claims.atoms, period.force
    drift, fall = period.income + i * u, inflation * y

    def needed(time: Array) -> Array:
        """The claim that leaves the deficit y."""
        return flow(period, u, time) + y * np.exp(-inflation * time)

    def density(time: Array, chance: Array) -> Array:
        speed = np.abs(drift * np.exp((i + inflation) * time) - fall)
        term = chance * first_at(time) / speed
        return np.where(speed > 1e-9 * period.income, term, np.nan)

    if not fall:
        if (np.abs(period.income + i * (values - y)) <= 1e-9 * period.income).any():
            return np.full(t.size, np.nan)
        ends = np.where(np.isinf(t), np.inf if i >= 0 else -period.income / i, flow(period, u, t)) + y
        first, *lasts = np.searchsorted(values, np.append(u + y, ends) * TIE, side="right")
        terms = density(np.maximum(_time_to(period, u, values - y), 0), chances)
        return np.array([terms[min(first, last) : max(first, last)].sum() for last in lasts])

    # `needed` turns round at most once, where its speed is 0.
    turn = np.log(np.divide(fall, drift)) / np.float64(i + inflation)
    turn, total = min(turn, t[-1]) if turn > 0 else 0.0, np.zeros(t.size)
    for span in np.array([[0, turn], [turn, t[-1]]]):
        opening, closing = needed(span)
        passed = slice(*np.searchsorted(values, np.sort([opening, closing]) * TIE, side="right"))
        late = _passing(needed, values[passed], span[0], span[1])
        total += np.where(late <= t[:, None], density(late, chances[passed]), 0).sum(axis=1)
    return total


def _time_to(period: Period, u: Array | float, y: Array | float) -> Array:
    i = period.force
    linear = np.divide(y - u, period.income + i * u)
    return np.log1p(i * linear) / i if i else linear
