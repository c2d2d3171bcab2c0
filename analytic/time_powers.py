"""A power k of the time of ruin T in the penalty, from values that the methods give without it.

With G(t, δ) the mean penalty w by t at the discount δ, there are two routes:

    E[Tᵏ w; T ≤ t] = tᵏ G(t) - ∫ k sᵏ⁻¹ G(s) ds over (0, t), by parts
                   = (-∂/∂δ)ᵏ G(t, δ), for a whole k

The first needs only ψ if w is 1. The second suits t = inf, where ruin can come very late.

Either takes ten or more solutions and loses two or three digits, and more for a moment that is only just finite.
Bounds, approximations and `digits` are not offered.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from fractions import Fraction
from typing import NamedTuple

import numpy as np
from numpy.polynomial import polynomial

from ruinlab.analytic.numerics.doubles import EPS
from ruinlab.analytic.numerics.quadrature import gauss
from ruinlab.analytic.trivial import without_time
from ruinlab.model import Array, Query, Refusal, RiskModel, calendar

Solve = Callable[[Query], tuple[Array, Array]]
"""Values and errors of the query's shape, with NaN where there is none."""
Route = Callable[[RiskModel, Query, Solve, float], tuple[Array, Array]]
"""The same with the power of the time, aiming at a relative error."""

_MOST_TIMES, _MOST_PANELS, _MOST_ROUNDS, _MOST_DOUBLINGS = 4000, 40, 6, 20
_MOST_DISCOUNTS, _MOST_ORDERS, _HIGHEST_DERIVATIVE = 24, 6, 4
# Changes that fall more slowly than by this factor tell nothing of what is left.
_SLOWEST_FALL = 0.9


def by_parts(model: RiskModel, query: Query, solve: Solve, target: float) -> tuple[Array, Array]:
    """For horizons that are all finite, or for t = inf alone."""

    def by_time(times: Array) -> tuple[Array, Array]:
        """By [u, time]."""
        distinct, places = np.unique(times, return_inverse=True)
        value, error = solve(replace(without_time(query), t=distinct))
        return value[:, places, 0], error[:, places, 0]

    route = _up_to if np.isfinite(query.t[0]) else _for_ever
    value, error = route(model, query.t, query.penalty.time, by_time, target)
    return value[..., None], error[..., None]


class _Panels(NamedTuple):
    """The `integral` of k sᵏ⁻¹ G over each, by [u, panel], with the error of the rule and that which G's own causes."""

    start: Array
    end: Array
    integral: Array
    rule_error: Array
    noise: Array


ByTime = Callable[[Array], tuple[Array, Array]]


def _up_to(model: RiskModel, t: Array, k: float, by_time: ByTime, target: float) -> tuple[Array, Array]:
    """Halves the panels whose error counts, for as long as the methods give values."""
    dates, steps = _dates(model, float(t[-1]))
    edges = calendar.merged(np.concatenate([[0.0], dates, t]))
    last, last_error = by_time(t)
    if np.isnan(last).all():
        return last, last_error
    order = 0 if steps else 5 if edges.size <= _MOST_PANELS else 2
    if edges.size * max(3 * order, 1) > _MOST_TIMES:
        raise Refusal("a power of the time needs too many dates by this t; use a shorter one")
    panels = _panels(edges[:-1], edges[1:], k, order, by_time)
    for rounds_left in range(_MOST_ROUNDS, -1, -1):
        within = calendar.reached(panels.end[:, None], t)
        integral, rule_error, noise = (np.where(within, part[..., None], 0).sum(axis=1) for part in panels[2:])
        value, noise = t**k * last - integral, noise + t**k * (last_error + 8 * EPS * last)
        allowed = np.maximum(noise, target * np.abs(value))
        shares = panels.rule_error[..., None] / allowed[:, None] * (within & (rule_error > allowed)[:, None])
        worst = np.nan_to_num(shares).max(axis=(0, 2))
        split = np.argsort(-worst)[: min(np.count_nonzero(worst > max(worst.max() / 30, 0.1)), _MOST_PANELS // 4)]
        if not (split.size and rounds_left):
            break
        start, end = panels.start[split], panels.end[split]
        halves = _panels(np.append(start, (start + end) / 2), np.append((start + end) / 2, end), k, order, by_time)
        if (np.isnan(halves.integral).any(axis=1) & ~np.isnan(panels.integral[:, split]).any(axis=1)).any():
            break
        panels = _Panels(*(np.append(np.delete(a, split, -1), b, -1) for a, b in zip(panels, halves, strict=True)))
    return value, rule_error + noise


def _panels(start: Array, end: Array, k: float, order: int, by_time: ByTime) -> _Panels:
    """By Gauss's rules of this order and of twice that. An order of 0 is for a G that is constant within each."""
    if not order:
        value, error = by_time((start + end) / 2)
        return _Panels(start, end, value * (end**k - start**k), 0 * value, error * (end**k - start**k))
    times, weights = (
        np.hstack(part) for part in zip(_rule(start, end, k, order), _rule(start, end, k, 2 * order), strict=True)
    )
    value, error = (part.reshape(-1, *times.shape) * weights for part in by_time(times.ravel()))
    coarse, fine = value[..., :order].sum(axis=2), value[..., order:].sum(axis=2)
    # Where G has a kink the finer rule is only a few times better, and the two can err alike.
    return _Panels(start, end, fine, 4 * np.abs(fine - coarse), error[..., order:].sum(axis=2))


def _rule(start: Array, end: Array, k: float, order: int) -> tuple[Array, Array]:
    """Times and weights by [panel, node]. At 0 the weight sᵏ⁻¹ may be singular, so there the rule is Jacobi's."""
    from scipy.special import roots_jacobi

    nodes, shares = gauss(order)
    length = (end - start)[:, None]
    times = start[:, None] + length * nodes
    weights = length * shares * k * times ** (k - 1)
    nodes, shares = roots_jacobi(order, 0, k - 1)
    first = start == 0
    times[first], weights[first] = length[first] * (nodes + 1) / 2, length[first] ** k * shares / shares.sum()
    return times, weights


def _dates(model: RiskModel, last: float) -> tuple[Array, bool]:
    """The times at which G can jump or bend, and whether it is constant between them."""
    periods = model.timeline(last).through(last)
    if model.check_every:
        return np.array([period.end for period in periods if period.checked]), True
    ends = np.array([period.end for period in periods])
    if model.waits is None or model.waits.has_density:
        return ends, False
    values, chances = model.waits.atoms
    fractions = [Fraction(value / values[-1]).limit_denominator(1000) for value in values.tolist()]
    step = values[-1] / math.lcm(*(fraction.denominator for fraction in fractions))
    if last / step > _MOST_TIMES or not calendar.is_multiple(values[values > 0], step).all():
        raise Refusal("a power of the time needs waits with a density, or whose atoms are multiples of one step")
    creeps = any(period.volatility or period.income < 0 for period in periods)
    return np.append(ends, step * np.arange(1, calendar.dates_by(last, step) + 1)), chances.sum() > 1 - 1e-12 > creeps


def _for_ever(model: RiskModel, t: Array, k: float, by_time: ByTime, target: float) -> tuple[Array, Array]:
    """From E[min(T, s)ᵏ w] at horizons s that double, until later ruin counts little or the methods give out."""
    whole, whole_error = by_time(t)
    horizons: list[float] = []
    left: list[tuple[Array, Array]] = []
    sizes = np.zeros_like(whole)
    for horizon in _time_scale(model) * 2.0 ** np.arange(_MOST_DOUBLINGS if np.isfinite(whole).any() else 0):
        value, error = by_time(np.array([horizon]))
        if np.isnan(value).all() or horizon > _MOST_TIMES * (model.check_every or math.inf):
            break
        late, noise = horizon**k * (whole - value), horizon**k * (whole_error + error)
        horizons, left, sizes = [*horizons, horizon], [*left, (late, noise)], np.fmax(sizes, late)
        if len(horizons) > 2 and not (late > np.maximum(2 * noise, target * sizes)).any():
            break
    if len(horizons) < 3:
        return whole * math.nan, whole_error * math.nan
    early, error = _up_to(model, np.array(horizons), k, by_time, target)
    late, noise = np.concatenate(left, axis=2)
    value, error = early + late, error + noise
    rest = _rest(np.diff(value), error[:, 1:]) + np.abs(late[:, 2:])
    return _best(value[:, 2:], error[:, 2:] + 2 * rest)


def _rest(changes: Array, noise: Array) -> Array:
    """What is left after each change but the first, if they go on falling at its rate. By the last axis."""
    changes = np.abs(changes)
    now, before = changes[..., 1:], changes[..., :-1]
    rest = np.where(now < _SLOWEST_FALL * before, now**2 / (before - now), math.inf)
    return np.where(now <= noise[..., 1:], now, rest)


def _best(value: Array, error: Array) -> tuple[Array, Array]:
    """The least relative error along the last axis, which stays with a length of 1."""
    relative = np.where(error == 0, 0, np.nan_to_num(error / np.abs(value), nan=math.inf))
    best = relative.argmin(axis=-1)[..., None]
    return np.take_along_axis(value, best, -1), np.take_along_axis(error, best, -1)


def _time_scale(model: RiskModel) -> float:
    rate = max(period.pooled.claim_rate for period in model.timeline(1.0).periods)
    return model.check_every or 4 / (rate or 1)


def by_discount(model: RiskModel, query: Query, solve: Solve, target: float) -> tuple[Array, Array]:
    """Richardson's extrapolation, from further discounts that halve. Each point takes its best step and order."""
    k = int(query.penalty.time)
    if k != query.penalty.time or k > _HIGHEST_DERIVATIVE:
        raise Refusal(f"by the discount, the power of the time must be whole and at most {_HIGHEST_DERIVATIVE}")
    plain, step = replace(query, penalty=query.penalty.of_amounts), 1 / _time_scale(model)
    step = step if math.isinf(query.t[-1]) else max(4 / query.t[-1], min(step, 1 / query.t[0]))
    origin, found = solve(without_time(query)), []
    best, stalled = np.full((2, *query.shape), math.nan), 0
    for _ in range(_MOST_DISCOUNTS if np.isfinite(origin[0]).any() else 0):
        found.append(solve(replace(plain, discount=query.discount + step)))
        if np.isnan(found[-1][0]).all():
            break
        candidates = [_derivative(origin, found, k, order, step) for order in range(k, k + _MOST_ORDERS)]
        value, error = np.stack([best, *filter(len, candidates)], axis=-1)
        before, best = best[1] / np.abs(best[0]), np.array(_best(value, error))[..., 0]
        relative = np.where(best[1] == 0, 0, best[1] / np.abs(best[0]))
        stalled = (
            stalled + 1 if ((relative > before * _SLOWEST_FALL) & (relative < 0.01) | (relative <= target)).all() else 0
        )
        if stalled == 2 or (not (relative > target).any() and len(found) > k + 1):
            break
        step /= 2
    return best[0], best[1]


def _derivative(
    origin: tuple[Array, Array], found: list[tuple[Array, Array]], k: int, order: int, step: float
) -> Array:
    """The value and its error, from the polynomial through the `origin` and the latest `order` discounts.

    `step` is the last of them. The error comes from the same at twice and four times that step.
    """
    if len(found) < order + 2:
        return np.empty(0)
    nodes = np.append(0, 2.0 ** np.arange(order))
    bases = [
        polynomial.polyfromroots(others := np.delete(nodes, j)) / np.prod(nodes[j] - others) for j in range(order + 1)
    ]
    weights = (-1) ** k * math.factorial(k) * np.array(bases)[:, k]
    values, noises = [], []
    for back in (2, 1, 0):
        value, error = np.stack([origin, *found[::-1][back : back + order]], axis=-1)
        values.append(value @ weights / (step * 2**back) ** k)
        noises.append((error + 4 * EPS * value) @ np.abs(weights) / (step * 2**back) ** k)
    changes, noise = np.diff(np.stack(values, axis=-1)), np.stack(noises[1:], axis=-1)
    # The last change can be small by chance, but an error of this order falls only so fast.
    least = np.abs(changes[..., 0]) / 2 ** (order - k + 1)
    return np.array(
        [
            values[-1],
            2 * np.maximum(_rest(changes, noise)[..., 0], np.maximum(np.abs(changes[..., 1]), least)) + noises[-1],
        ]
    )
