"""The least capital or premium, and the tail value, from the analytic methods. Nothing here draws a path."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise

import numpy as np

from ruinlab.analytic import evaluate
from ruinlab.analytic.numerics.allowance import budget, tolerating
from ruinlab.analytic.numerics.quadrature import gauss
from ruinlab.model import Array, Grid, Refusal, RiskModel
from ruinlab.model.ties import just_above
from ruinlab.studies.capital.point import Point
from ruinlab.studies.terms import by_records, lacks_moment, terms_by

Psi = Callable[[RiskModel, Grid], tuple[Array, Array]]
"""ψ and its error by row of the grid, with NaN where there is none."""

# The relative error that is aimed at in an amount, and that is enough in ψ.
_PRECISION, _ENOUGH = 1e-7, 1e-7
# The latter, once a search has taken so many nominal seconds.
_ENOUGH_IF_SLOW, _SLOW = 1e-6, 0.3
# Away from the target, ψ only steers the search. An error of this share of the distance does no harm.
_STEERING = 1e-3
_MOST_ROUNDS, _LARGEST = 60, 1e100
# One solution serves many capitals: so many a round, and more where ψ has steps.
_CAPITALS, _CAPITALS_AT_STEPS = 7, 63
# The tail value takes so many further panels at a time, until its relative error is the second.
_PANELS, _TAIL_PRECISION, _MOST_PANELS, _ROUGHEST_TAIL = 5, 1e-5, 25, 0.05
# It may take so many nominal seconds, and twice those of the capital.
_TAIL_SECONDS = 4.0
# Where ψ has steps, so many times the worst so many cells are cut up.
_CUTS, _MOST_CUT = 5, 16


@dataclass(frozen=True)
class Exact:
    """An amount with its absolute error. If it is NaN, `reason` says why."""

    value: float = math.nan
    error: float = math.nan
    tail_value: float = math.nan
    tail_error: float = math.nan
    method: str | None = None
    reason: str = ""


def exact_amount(point: Point, target: float, start: float = math.nan, *, tail: bool = True) -> Exact:
    """For a point at which ruin is a matter of chance. `start` is a guess, and only saves time."""
    found = in_one_solution(point, target)
    if found and not (tail and math.isnan(found.tail_value)):
        return found
    methods: dict[str, None] = {}

    def psi(model: RiskModel, grid: Grid) -> tuple[Array, Array]:
        if granted - share.seconds > _SLOW:
            share.enough = max(share.enough, _ENOUGH_IF_SLOW)
        result = evaluate(model, grid)
        methods.update(dict.fromkeys(name for name in result["method"] if name not in (None, "trivial")))
        return result["value"], result["error"]

    outer = budget()
    with outer.part(min(outer.seconds, 1e6), max(outer.enough, _ENOUGH)) as share:
        granted = share.seconds
        try:
            if not found:
                guess = (start, (start - point.least) / 20) if point.least < start < math.inf else point.first_guess
                least, value, most = enclose(point, target, psi, *guess, 0.0)
                if math.isnan(value):
                    return Exact(reason="The analytic methods do not give the probability of ruin precisely enough.")
                found = Exact(value, max(value - least, most - value), method=", ".join(methods) or "trivial")
        except Refusal as refusal:
            return Exact(reason=str(refusal))
        if tail and point.tariff is None and math.isfinite(found.value):
            try:
                with budget().part(_TAIL_SECONDS + 2 * (granted - share.seconds), max(outer.enough, _TAIL_PRECISION)):
                    tail_value, tail_error = _tail_value(point, target, found, psi)
            except Refusal:
                return found
            found = replace(found, tail_value=tail_value, tail_error=tail_error)
    return found


def in_one_solution(point: Point, target: float) -> Exact | None:
    """The capital, where a solver gives the law of the greatest loss itself."""
    if point.tariff or math.isinf(point.t) or not (point.model.check_every or "no_premium" in point.model.features):
        return None
    from ruinlab.analytic.solvers.walk.capital import capital_at_checks

    try:
        value, *rest = (float(column[0]) for column in capital_at_checks(point.model, np.array([point.t]), target))
    except Refusal:
        return None
    return Exact(value, rest[0], rest[1], rest[2], "check_recursion") if math.isfinite(value) else None


def enclose(
    point: Point, target: float, psi: Psi, start: float, step: float, precision: float
) -> tuple[float, float, float]:
    """The amount, between two limits at which ψ, with its error, is on either side of the target.

    The search begins a `step` either side of `start`, and ends once the limits are `precision` apart or stop closing.
    """
    tried, amounts = np.empty((3, 0)), np.array([start - step, start + step])
    least, best, most, stalled = point.least, math.nan, math.inf, 0
    if point.tariff is None and not precision:
        amounts = point.least + (start - point.least) * np.append(0, 2.0 ** np.arange(-2, 2.5, 0.5))
    amounts = np.maximum(amounts, point.least + (not point.least_may_do) * (start - point.least) / 8)
    for _ in range(_MOST_ROUNDS):
        if not (amounts := np.setdiff1d(amounts, tried[0])).size:
            break
        with tolerating(lambda values: _STEERING * np.abs(values - target)):
            new = np.vstack([amounts, np.hstack([psi(*case) for case in point.cases(amounts)])])
        if np.isnan(new).any(axis=0).all():
            break
        amount, value, error = tried = np.hstack([tried, new[:, ~np.isnan(new).any(axis=0)]])
        width = most - least
        most = amount[value + error <= target].min(initial=math.inf)
        least = amount[(value - error > target) & (amount < most)].max(initial=point.least)
        if most == point.least:
            return most, most, most
        if least > _LARGEST:
            raise Refusal(f"For t = {point.t:g} the amount that meets the target is above {_LARGEST:g}.")
        best, half, blur = _crossing(tried, target, least, most, smooth=not point.has_steps)
        close = max(precision, _PRECISION * best)
        stalled = stalled + 1 if most - least > 0.7 * width else 0
        if (most < math.inf and most - least <= max(close, 4 * blur)) or stalled == 3:
            break
        amounts = _next_amounts(point, least, best, most, max(half, 1.5 * blur, close / 3), stalled)
        if least == point.least and point.least_may_do and most < start / 4:
            amounts = np.append(least, amounts)
    if math.isinf(most):
        return least, math.nan, most
    if point.has_steps:  # a jump is likely to lie at a round amount, and the methods take one just short for a tie
        most = most + 2 * (float(just_above(point.model, np.array(most))) - most) if point.tariff is None else most
        best = next(near for digits in range(17) if least <= (near := float(f"{best:.{digits}e}")) <= most)
    return least, best, most


def _crossing(tried: Array, target: float, least: float, most: float, *, smooth: bool) -> tuple[float, float, float]:
    """Where log ψ meets the target, by inverse interpolation; how far off that may be; and the blur from ψ's error."""
    amount, psi, error = tried[:, (tried[1] > 2 * tried[2]) & (tried[1] < 1)]
    excess, places = np.unique(np.log(psi / target), return_index=True)
    amount, noise, nearest = amount[places], (error / psi)[places], list[int]()
    for k in np.argsort(np.abs(excess)):
        # Points that differ by little more than their errors would only add noise to the slope.
        if len(nearest) < 4 and (np.abs(excess[nearest] - excess[k]) > 4 * noise[k]).all():
            nearest.append(k)
    amount, excess, noise = amount[nearest], excess[nearest], noise[nearest]
    if smooth and excess.size > 1 and (run := (amount[1] - amount[0]) / (excess[0] - excess[1])) > 0:
        # Neville's scheme, at an excess of 0.
        column, estimates = amount, [float(amount[0])]
        for order in range(1, excess.size):
            column = (excess[order:] * column[:-1] - excess[:-order] * column[1:]) / (excess[order:] - excess[:-order])
            estimates.append(float(column[0]))
        for before, estimate in reversed(list(pairwise(estimates))):
            if least <= estimate <= most:
                half = abs(estimate - before) * (min(abs(excess[0]), 1) / 2 if before == estimates[0] else 1)
                return estimate, half, float(run * noise[0])
    return ((least + most) / 2, (most - least) / 6, 0.0) if most < math.inf else (math.inf, 0.0, 0.0)


def _next_amounts(point: Point, least: float, best: float, most: float, half: float, stalled: int) -> Array:
    capitals = point.tariff is None
    if math.isinf(most):
        above = max(least - point.least, point.first_guess[1] / 1000)
        if best < point.least + 4 * above:
            return np.array([best - half, best + half, best + 4 * half][1 - capitals : 2 + capitals])
        return point.least + above * (2.0 ** np.arange(1, 5) if capitals else np.array([4.0]))
    count = (_CAPITALS_AT_STEPS if point.has_steps else _CAPITALS) if capitals else 1
    even = np.linspace(least, most, count + 2)[1:-1]
    if least == point.least and point.least_may_do:
        even = np.append(least, even)
    if point.has_steps:
        return even
    # Each premium takes a solution of its own, so one is tried at a time until a pair may end the search.
    near = np.array([best - half, best + half]) if capitals or half < 1e-4 * best else np.array([best])
    near = near[(near > least) & (near < most)]
    return np.append(near, even) if stalled or not near.size or (capitals and half > (most - least) / 100) else near


def _tail_value(point: Point, target: float, capital: Exact, psi: Psi) -> tuple[float, float]:
    """E[M | M > u] = u + ∫ ψ(v) dv / ψ(u) over v > u, for the greatest loss M, on panels that double in width."""
    model, t = point.model, point.t
    if lacks_moment(model, t, 1 + by_records(model, t)):
        return math.inf, 0.0
    jumps = point.has_steps or capital.value == point.least
    u = capital.value + capital.error * jumps
    probes = u + max(u - point.least, point.first_guess[1] / 10) * np.append(0, 4.0 ** np.arange(-4, 1))
    with tolerating(lambda values: _TAIL_PRECISION * np.nanmax(values, initial=0) / 10):
        values, errors = psi(model, Grid(u=probes, t=t))
    # With the target for ψ(u), a small error in u cancels.
    chance, chance_error = (values[0], errors[0]) if jumps else (target, 0.0)
    if not chance > 2 * chance_error:
        return math.nan, math.nan
    width = probes[1:][values[1:] > chance / 5].max(initial=probes[1]) - u
    areas, area_errors, best = np.empty(0), np.empty(0), (math.nan, math.inf)
    for first in range(0, _MOST_PANELS, _PANELS):
        edges = u + width * (2.0 ** np.arange(first, first + _PANELS + 1) - 1)
        # Far panels add little to the whole, so they need few digits.
        allowed = _TAIL_PRECISION * (areas.sum() + (u - point.least) * chance)
        share = min(allowed / (best[0] - areas[:-1].sum()), _STEERING) if best[0] > areas[:-1].sum() else 0.0
        try:
            with tolerating(partial(_in_proportion, share, allowed / (edges[-1] - u) / 10)):
                areas, area_errors = map(np.append, (areas, area_errors), _areas(point, edges, psi))
        except Refusal:
            break
        with np.errstate(all="ignore"):
            ratio, lost = areas[1:] / areas[:-1], areas[1:] <= 2 * area_errors[1:]
            rest = np.where(lost, 0, np.where(ratio < 0.98, areas[1:] * ratio / (1 - ratio), math.nan))
            whole = np.cumsum(areas)[1:] + rest
            # The ratios settle as the widths double, so the last change of the whole shows what is still to come.
            unsettled = np.where(lost[1:], 2 * area_errors[2:], 2 * np.abs(np.diff(whole)))
            noise = np.cumsum(area_errors)[2:] + np.where(lost, 0, area_errors[1:] / (1 - ratio) ** 2)[1:]
            reach = width * (2.0 ** np.arange(3, areas.size + 1) - 1)
            error = unsettled + noise + np.maximum(_remote(point, u + reach) - 2 * rest[1:], 0)
        if np.isfinite(error).any() and error[k := np.nanargmin(error)] < best[1]:
            best = float(whole[k + 1]), float(error[k])
        # Further panels cannot mend the errors of those before them.
        enough = max(_TAIL_PRECISION * (best[0] + u * chance), 1.5 * area_errors.sum())
        if best[1] <= enough or np.isnan(areas[-1]) or (lost[-1] and first):
            break
    excess, error = best[0] / chance, (best[1] + best[0] * chance_error / chance) / chance
    error += capital.error * (2 if jumps else capital.error / width)
    return (u + excess, error) if error <= _ROUGHEST_TAIL * (excess + u - point.least) else (math.nan, math.nan)


def _in_proportion(share: float, least: float, values: Array) -> Array:
    return share * np.abs(values) + least


def _areas_under_steps(point: Point, edges: Array, psi: Psi) -> tuple[Array, Array]:
    """As `_areas`. ψ falls, so its values bound each area. The cells that leave most in doubt are cut up further."""
    new = np.linspace(edges[:-1], edges[1:], 17).ravel()
    known = np.empty((3, 0))
    for _ in range(_CUTS):
        new = np.setdiff1d(new, known[0])
        known = np.hstack([known, [new, *psi(point.model, Grid(u=new, t=point.t))]])
        u, value, error = known = known[:, np.argsort(known[0])]
        doubt = np.abs(np.diff(value)) * np.diff(u) / 2
        worst = np.argsort(-np.nan_to_num(doubt))[: min(np.count_nonzero(doubt > np.nanmean(doubt) / 4), _MOST_CUT)]
        if not worst.size:
            break
        new = np.linspace(u[worst], u[worst + 1], 9)[1:-1].ravel()
    panel = np.searchsorted(edges, u[:-1], side="right") - 1
    cells = np.diff(u) * (value[1:] + value[:-1]) / 2, doubt + np.diff(u) * error[1:]
    return np.bincount(panel, cells[0], edges.size - 1), np.bincount(panel, cells[1], edges.size - 1)


def _areas(point: Point, edges: Array, psi: Psi) -> tuple[Array, Array]:
    """Under ψ on each panel, with their errors."""
    if point.has_steps:
        return _areas_under_steps(point, edges, psi)
    (few, few_weights), (many, many_weights), widths = gauss(5), gauss(10), np.diff(edges)
    places = edges[:-1, None] + widths[:, None] * np.append(few, many)
    value, error = (part.reshape(places.shape) for part in psi(point.model, Grid(u=places.ravel(), t=point.t)))
    coarse, fine = value[:, : few.size] @ few_weights, value[:, few.size :] @ many_weights
    return widths * fine, widths * (2 * np.abs(fine - coarse) + error[:, few.size :] @ many_weights)


def _remote(point: Point, capitals: Array) -> Array:
    """About the area that single claims add beyond these capitals. The law may hold some of which ψ shows nothing."""
    lines = [line for period in terms_by(point.model, point.t) for line in period.lines if line.claim_rate]
    if not lines or "yearly_terms" in point.model.features:
        return np.zeros(capitals.shape)
    laws = {id(line.claims): line for line in lines}.values()
    time = point.t if math.isfinite(point.t) else 1 / max(line.claim_rate for line in lines)
    return np.max([min(time, 1) * line.claim_rate * line.claims.stop_loss(2 * capitals) for line in laws], axis=0)
