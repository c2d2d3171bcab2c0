"""Where the mesh may end, and what is lost there."""

import math
from collections.abc import Callable

import numpy as np
from scipy import special

from ruinlab.analytic.numerics.quadrature import STEADY
from ruinlab.analytic.solvers.galerkin.problem import Problem, event_rate, flow, line, margin, time_in
from ruinlab.analytic.solvers.galerkin.tail import typical_claim
from ruinlab.analytic.solvers.streams import total_cv
from ruinlab.model import Array
from ruinlab.model.laws.base import gauss_cells
from ruinlab.model.timeline import Period

NEVER = 1e-45
NEGLIGIBLE = 1e-40
DEVIATIONS = 15
"""A Brownian term strays further with a chance below 1e-50."""


def resting_point(period: Period) -> float:
    """The surplus above which inflation takes more than the premium brings."""
    return -period.income / period.force if period.force < 0 else math.inf


def _highest_rate(period: Period) -> float:
    """The claim rate exceeds this with the chance NEVER."""
    rate = event_rate(period)
    for cv in filter(None, (line(period).claim_rate_cv, max(each.own_rate_cv for each in period.lines))):
        variance = max(cv, STEADY) ** 2
        rate *= max(1.0, float(special.gammainccinv(1 / variance, NEVER)) * variance)
    return rate


def _integral_up_to(falling: Callable[[Array], Array], x: Array, scale: float) -> Array:
    """A bound on the integral from 0 to x of a function that falls: a sum over the left ends of growing cells."""
    points = np.append(0, scale * 2.0 ** np.arange(-20, 900, 0.5))
    points = points[: 1 + np.searchsorted(points, x.max())]
    return np.interp(x, points, np.append(0, np.cumsum(np.diff(points) * falling(points[:-1]))))


def far_ruin(period: Period, level: float, t: float) -> float:
    """A bound on the chance that the discounted claims up to t exceed `level`, for any law.

    Either one of them exceeds level / k, or those cut off at that size sum to more than the level, which by
    Chernoff's inequality has a chance below (e × their mean / level)^k.
    """
    i, law, rate = period.force, line(period).claims, _highest_rate(period)
    if not rate:
        return 0.0
    span = t if math.isfinite(t) else 600 / i
    if -i * span > 200:
        return 1.0
    span = min(span, 600 / i) if i > 0 else span
    times, weights = (part.ravel() for part in gauss_cells(span * np.append(0, 2.0 ** np.arange(-12, 1)), 6))
    x = level * np.exp(i * times)
    k = 2.0 ** np.arange(7)[:, None]
    large = rate * law.tail(x / k) @ weights
    mean = rate * (_integral_up_to(law.tail, x / k, typical_claim(law)) / x) @ weights
    return float(min(1, 2 * (large + np.minimum(math.e * mean, 1) ** k[:, 0]).min()))


def _ever_ruined(period: Period, level: float) -> float:
    """A bound on ultimate ruin from `level`, with no real interest and a positive loading.

    Either some ladder height exceeds z = level / 2k, or the loss climbs by z for k times in a row, and Markov's
    inequality bounds each climb. Waits or an uncertain rate add a climb, which makes this a high estimate.
    """
    law, rate, cv = line(period).claims, line(period).claim_rate, total_cv(period)
    k = 2.0 ** np.arange(7)
    z, gain = level / (2 * k), margin(period)
    climb = (rate * _integral_up_to(law.stop_loss, z, typical_claim(law)) + period.volatility**2) / gain
    if waits := line(period).waits:
        climb += (rate * law.mean) ** 2 * rate * waits.moment(2) / gain + _highest_rate(period) * law.mean
    if cv:
        climb += (rate * law.mean * cv) ** 2 / gain + _highest_rate(period) * law.mean
    return float(min(1, 4 * (rate * law.stop_loss(z) / gain + np.minimum(climb / z, 1) ** k).min()))


def _spread(period: Period, force: float, t: float) -> float:
    """The standard deviation that the Brownian term reaches by t, if it grows at this force."""
    if not period.volatility:
        return 0.0
    if math.isinf(t):
        return period.volatility / math.sqrt(-2 * force) if force < 0 else math.inf
    return period.volatility * math.sqrt(t * special.exprel(2 * force * t))


def _leak_within(period: Period, level: float, time: float) -> float:
    """The chance of losing `level` in so long. Half is set against the claims, and half against the Brownian term."""
    if math.isinf(time) and period.force == 0:
        return _ever_ruined(period, level)
    spread = _spread(period, -period.force, time)
    return far_ruin(period, level / 2, time) + (2 * float(special.ndtr(-level / 2 / spread)) if spread else 0.0)


def _swing(problem: Problem, t: float) -> float:
    """A factor by which uncertain returns do not raise or lower any amount by t."""
    return float(np.exp(DEVIATIONS * problem.force_sd * math.sqrt(math.ceil(t)))) if problem.force_sd else 1.0


def _outgoings(problem: Problem, t: float) -> float:
    """The present value of what lowers the surplus by t, apart from the claims and the Brownian term."""
    total, discount = 0.0, 1.0
    for period in problem.stretches:
        time, force = float(time_in(period, t)), period.force
        if period.income < 0:
            total -= discount * period.income * (-np.expm1(-force * time) / force if force else time)
        if math.isfinite(time):
            before, discount = discount, discount * np.exp(-force * time)
            total += max(period.drop, 0) * discount if period.drop else 0.0
            total += abs(period.floor) * (before + discount) if period.force_sd else 0.0
    return float(total)


def _leak(problem: Problem, level: float, t: float, of_use: float) -> float:
    """The chance of ruin from `level` by t, or 1 once it is too large to be `of_use`.

    Some stretch must lose its equal share of what the outgoings leave, with the interest on it.
    """
    share, leak = (level / _swing(problem, t) - _outgoings(problem, t)) / len(problem.stretches), 0.0
    for period in problem.stretches:
        if time := float(time_in(period, t)):
            if not share > 0 or leak > of_use:
                return 1.0
            leak += _leak_within(period, share, time)
            share *= float(np.exp(period.force * time))
    return leak


def _richest(problem: Problem, near: float, t: float) -> float:
    """A surplus that no path from below `near` reaches by t."""
    reach, stray, paid_in = near, 0.0, 0.0
    for period in problem.stretches:
        time = float(time_in(period, t))
        reach = max(reach, float(flow(period, reach, time))) if math.isfinite(time) else math.inf
        reach, paid_in = reach - min(period.drop, 0), paid_in - min(period.drop, 0)
        grown = stray * float(np.exp(period.force * time)) if stray and period.force > 0 else stray
        stray = grown + DEVIATIONS * _spread(period, period.force, time)
    if problem.force_sd:
        return math.inf
    # The margin keeps the smeared front of the boundary value far from the paths that matter.
    highest_rest = max(resting_point(period) for period in problem.stretches)
    return min(30 * reach, max(highest_rest, near) + paid_in) + stray


def _weight(problem: Problem, level: float) -> float:
    """How much more the penalty of a ruin from `level` may be than that of a common one."""
    penalty = problem.query.penalty
    if penalty.function is None and not penalty.surplus + penalty.deficit:
        return 1.0
    claim, largest = problem.claim, max(float(law.upper_quantile(1e-60)) for law in problem.laws)
    amounts = np.geomspace(claim, max(min(level, largest), claim), 30)
    sizes = np.abs(penalty(amounts[:, None], amounts))
    common = sizes[np.ix_(amounts < 10 * claim, amounts < 10 * claim)].max()
    return 100 * float(sizes.max() / common if common else 1)


def far_end(problem: Problem, near: float, widest: float) -> tuple[float, float]:
    """The end, and a bound on the chance of ruin from there, weighted by its penalty; 0 if no path gets there.

    Ruin so late that its discount is NEVER does not count.
    """
    t, last = float(problem.query.t[-1]), problem.stretches[-1]
    if (discount := problem.discount(last)) > 0:
        t = min(t, last.start - math.log(NEVER) / discount)
    richest, end, leak = _richest(problem, near, t), near, 1.0
    if math.isinf(t) and (last.force < 0 or problem.ruin_is_certain):
        # The solver then measures what leaks: it is what its own ψ lacks of 1.
        end = richest = min(richest, widest * near)
    while end < richest and leak > NEGLIGIBLE and end < 1e24 * near:
        end *= 4
        leak = _leak(problem, end, t, NEGLIGIBLE if end < 1e24 * near else 1) * _weight(problem, end)
    if end >= richest:
        end, leak = richest, 0.0
    return end, leak + NEGLIGIBLE * bool(problem.brownian or problem.uncertain or discount)
