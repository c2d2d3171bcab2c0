"""Ruin at the checks, on ever finer lattices until the value settles.

The law of the loss is carried from one check to the next, and the ruined are taken out at each. Very many checks cost
accuracy: daily ones over two years leave about 7e-5 of the value.
"""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import islice

import numpy as np

from ruinlab.analytic.formulas.atoms import only_atoms
from ruinlab.analytic.method import Method, Values
from ruinlab.analytic.numerics.allowance import Allowance, budget
from ruinlab.analytic.numerics.doubles import TINY
from ruinlab.analytic.numerics.grids import lattice_span
from ruinlab.analytic.numerics.progress import each_point
from ruinlab.analytic.numerics.refinement import Estimate, error_from_changes, refine
from ruinlab.analytic.solvers.galerkin.problem import line, margin
from ruinlab.analytic.solvers.walk.check_walk import CheckWalk, TooMuchWork
from ruinlab.analytic.solvers.walk.losses import Losses
from ruinlab.analytic.solvers.walk.stretches import discounted
from ruinlab.analytic.solvers.walk.surplus_lattice import on_surplus_lattice
from ruinlab.analytic.solvers.walk.tilting import Tilting, choose_tilting, safe_rate
from ruinlab.analytic.solvers.walk.yearly_covers import covers_of
from ruinlab.model import Array, Query, RiskModel, calendar
from ruinlab.model.features import CHECKS, FLUCTUATIONS, FORCES, IN_WORDS, ON_THE_TIMELINE, UNCERTAIN_RETURNS
from ruinlab.model.timeline import Period, Timeline

_TARGET = 1e-7
_SECONDS, _SECONDS_IN_ALL = 20.0, 60.0
# A relative error that is good enough once so many seconds are spent.
_ENOUGH = ((_TARGET, 0.0), (1e-6, 0.5), (1e-5, 5.0))
_UNSETTLED = "at t = inf it needs terms that stop changing"
_TOO_MUCH = "so many checks, or so wide a range of losses, would take too long; ask for fewer points or a shorter t"


def _declines(model: RiskModel, query: Query) -> str | None:
    timeline, finite = model.timeline(query.t[-1]), np.isfinite(query.t).any()
    if any(map(covers_of, timeline.periods)) and (reason := _why_not_covers(timeline, model.check_every, query)):
        return reason
    apart = sorted(model.features & {"interest_sd", "own_rate_cv", "yearly_terms"})
    if not timeline.checks_only:
        if query.quantity != "ruin_probability" or any(map(_can_rise, timeline.periods)):
            return "it needs check_every, or else ruin_probability with no premium and no volatility"
        return None if finite else "it needs a finite t"
    if query.penalty.function:
        return "it needs a penalty given by its powers, not as a function"
    if apart and (query.penalty.surplus or query.penalty.deficit or not finite):
        needs = "a penalty without powers of the surplus or the deficit" if finite else "a finite t"
        return f"with {IN_WORDS.get(apart[0], apart[0])} it needs {needs}"
    if finite:
        return None
    return _UNSETTLED if _keeps_changing(model) else _why_not_for_ever(timeline.periods[-1], query)


def _why_not_covers(timeline: Timeline, check_every: float | None, query: Query) -> str | None:
    if any(period.force or period.force_sd for period in timeline.periods):
        return "with yearly terms it needs interest equal to inflation, and no interest_sd"
    if check_every and not calendar.same_time(check_every, round(check_every)) and query.t[-1] >= 2 * check_every:
        return "with yearly terms it needs checks at year-ends only, such as check_every = 1"
    return None


def _on_the_surplus(timeline: Timeline) -> bool:
    """Whether the walk must go backwards, on a lattice of the surplus."""
    return any(
        period.force_sd or covers_of(period) or any(line.own_rate_cv for line in period.lines)
        for period in timeline.periods
    )


def _can_rise(period: Period) -> bool:
    """Whether the discounted surplus can."""
    return bool(period.income > 0 or period.drop < 0 or period.volatility or (period.force_sd and period.floor))


def _keeps_changing(model: RiskModel) -> bool:
    return "plan" in model.features and model.timeline().lasting is None


def _run_off(period: Period) -> bool:
    """Whether nothing can lower the surplus any more, if the terms of this period hold on."""
    return not (line(period).claim_rate or period.volatility or period.income < 0)


def _why_not_for_ever(period: Period, query: Query) -> str | None:
    """Why late ruin has no bound, if the terms of this period hold on."""
    if _run_off(period):
        return None
    if query.penalty.surplus or query.penalty.deficit:
        return "a penalty with a power of the surplus or the deficit needs a finite t"
    if not line(period).claims.mgf_limit or margin(period) <= 0 or period.force < 0:
        return "at t = inf it needs a light tail, a positive loading and a real force of at least 0"
    if line(period).claim_rate_cv and period.force:
        return "with both claim_rate_cv and a real force it needs a finite t"
    return None


def check_dates(timeline: Timeline, t: Array) -> tuple[Array, float]:
    """The last check by each t, or 0 if there is none; and the shortest time between checks."""
    # With a second turn of the cycle, a time in that turn has the checks before it at hand.
    periods = islice(timeline, len(timeline.periods) + len(timeline.cycle))
    dates, skipped = np.array([0.0, *(period.end for period in periods if period.checked)]), 0.0
    if any(period.checked for period in timeline.cycle):
        length = timeline.cycle[-1].end - timeline.cycle[0].start
        skipped = length * np.maximum(calendar.dates_by(t - timeline.cycle[-1].end, length), 0)
    last = skipped + dates[np.searchsorted(dates, t * (1 + calendar.ROUNDING) - skipped, side="right") - 1]
    # Beyond the end of the timeline the checks are unknown, and the walk will not get there.
    return np.where(calendar.reached(t, timeline.end), last, t), float(np.diff(dates).min(initial=math.inf))


def _follow(walk: CheckWalk, timeline: Timeline, ends: Array) -> tuple[Array, Array]:
    """By [last check, y], the values on one lattice, and the part of their error that refinement does not show."""
    query, interval, final = walk.query, walk.tilting.interval, walk.tilting.losses[-1]
    found = np.zeros((2, ends.size, query.y.size))
    total = np.zeros((2, query.y.size))
    holds_on = not (final.period.drop or _run_off(final.period))
    bounded = holds_on and ends[-1] > 50 * interval and not _why_not_for_ever(final.period, query)
    rate, factor = safe_rate(final.period, interval) if bounded else (0.0, 0.0)
    for count, gained in enumerate(walk.checks(timeline, ends[-1]), 1):
        total += gained
        found[:, calendar.reached(walk.time, ends)] = total[:, None]
        if bounded and count % 4 == 0 and walk.losses is final and not walk.keeps_its_rate:
            rest = factor * walk.exposure(rate) * math.exp(-query.discount * walk.time)
            if rest <= max(_TARGET / 100 * total[0].max(), total[1].max() / 4, TINY):
                found[1, ~calendar.reached(ends, walk.time)] += rest
                break
    return found[0], found[1]


def _unit(stretches: Sequence[Losses], cap: float) -> float:
    """The largest amount of which every discounted atom is a multiple, or 0 if none matters or is found."""
    values = np.unique(np.concatenate([losses.law.atoms[0] for losses in stretches]))
    values = values[(values > 0) & (values <= cap)]
    if not values.size or any(losses.force or losses.period.volatility for losses in stretches):
        return 0.0
    return lattice_span(values, 10**7)


def _settled(levels: list[tuple[Array, Array]]) -> tuple[Array, Array]:
    values, doubt = [value for value, _ in levels], levels[-1][1]
    return values[-1], error_from_changes(values, last=2, earlier=1 / 8) + doubt + 1e-11 * abs(values[-1]) + TINY


def _refined(
    timeline: Timeline, tilting: Tilting, query: Query, u: float, ends: Array, overall: Allowance
) -> tuple[Array, Array]:
    step, unit = tilting.coarsest_step(), _unit(tilting.losses, tilting.cap)
    discrete = all(only_atoms(losses.law) for losses in tilting.losses)
    if aligned := unit >= step / (256 if discrete else 8):
        step = unit if discrete and unit > tilting.width / 2**18 else unit / math.ceil(unit / step)
    exact, work, last_took = aligned and discrete, Allowance(_SECONDS), -math.inf

    def solve(level: int, pending: Array) -> tuple[Array, Array] | None:
        nonlocal last_took
        if 2 * last_took > min(before := work.left, budget().seconds / 2):
            return None
        try:
            walk = CheckWalk(tilting, query, u, step / (1 if exact else 2**level), aligned, level, work)
            return _follow(walk, timeline, ends)
        except TooMuchWork:
            return None
        finally:
            last_took = before - work.left

    def estimate(levels: list[tuple[Array, Array]]) -> Estimate:
        value, error = _settled(levels)
        doubt, doubt_before = levels[-1][1][-1], levels[-2][1][-1]
        stalled = _SECONDS - work.left > 1 and (doubt >= np.maximum(doubt_before, 0.9 * error[-1])).all()
        # Only the longest horizon is waited for.
        floor = np.full(value.shape, math.inf)
        floor[-1] = 1e-3 * abs(value[-1]) * stalled + 1e3 * TINY
        return Estimate(value, error, floor)

    def target(level: int) -> float:
        return max(error for error, seconds in _ENOUGH if _SECONDS - work.left >= seconds)

    levels = refine(range(5 if exact else 14), solve, estimate, fewest=3, target=target).solutions
    overall.left -= _SECONDS - work.left
    # Where no finer lattice can be afforded, coarser ones show the error.
    with suppress(TooMuchWork):
        for level in range(-1, len(levels) - 4, -1) if levels else ():
            coarse = CheckWalk(tilting, query, u, step / 2**level, False, level, overall)
            levels.insert(0, _follow(coarse, timeline, ends))
    nothing = np.full((ends.size, query.y.size), math.nan)
    return _settled(levels) if len(levels) >= 3 else (nothing, nothing)


def at_checks(timeline: Timeline, query: Query, work: Allowance) -> Values:
    """The quantity, where ruin counts at the ends of the checked periods."""
    ends, interval = check_dates(timeline, query.t)
    notes = ("Before the first check there is no ruin.",) if (ends == 0).any() else ()
    if _on_the_surplus(timeline):
        return replace(on_surplus_lattice(timeline, query, ends), notes=notes)
    never = _why_not_for_ever(timeline.periods[-1], query) if np.isinf(query.t).any() else None
    stretches = [Losses(each) for each in discounted(timeline, query.t[-1])]
    values = Values.empty(query, reason=never or _TOO_MUCH)
    if np.isinf(ends[-1]) and _run_off(last_terms := stretches[-1].period):
        final = next(each.end for each in timeline if each.checked and calendar.reached(last_terms.start, each.end))
        ends = np.minimum(ends, final)
    settled = (ends == 0)[:, None] | ((query.y == 0) & (query.quantity == "deficit_distribution"))
    for (k,) in each_point(query.u.shape):
        value, error, u = values.value[k], values.error[k], query.u[k] - timeline.opening_drop
        if u < 0 and query.penalty.surplus:
            values = replace(values, reason="a penalty with a power of the surplus needs a start at or above the floor")
            continue
        value[settled], error[settled] = 0.0, 0.0
        pending = (ends > 0) & ~(np.isinf(ends) & bool(never))
        # The longest horizon brings the others with it. They are done again only if they are coarse.
        while pending.any() and not work.spent:
            last = ends[pending][-1]
            tilting = choose_tilting(stretches, interval, query, u, last)
            found, doubt = _refined(timeline, tilting, query, u, ends[pending], work)
            better = ~(error[pending] <= doubt) & np.isfinite(doubt)
            value[pending], error[pending] = (
                np.where(better, found, value[pending]),
                np.where(better, doubt, error[pending]),
            )
            pending &= (ends < last) & ~(error <= 10 * _TARGET * value + 1e10 * TINY).all(axis=1)
    return replace(values, notes=notes)


def checked_once(timeline: Timeline, t: float) -> Timeline:
    """With no premium and no volatility the discounted loss only grows, so one check at t finds every ruin by t."""
    *earlier, last = timeline.through(t)
    return replace(timeline, periods=(*earlier, replace(last, checked=True)), repeats_from=None, checks_only=True)


def _evaluate(model: RiskModel, query: Query, digits: int | None) -> Values:
    if np.isinf(query.t[-1]) and (_keeps_changing(model) or _on_the_surplus(model.timeline())):
        reason = _UNSETTLED if _keeps_changing(model) else "with lines' own rates or yearly terms it needs a finite t"
        values = Values.empty(query, reason=reason)
        finite = _evaluate(model, replace(query, t=query.t[:-1]), digits)
        values.value[:, :-1], values.error[:, :-1] = finite.value, finite.error
        return values
    work, timeline = Allowance(_SECONDS_IN_ALL), model.timeline(query.t[-1])
    if timeline.checks_only:
        return at_checks(timeline, query, work)
    values = Values.empty(query, reason="it needs a finite t" if np.isinf(query.t).any() else _TOO_MUCH)
    for j in np.flatnonzero(np.isfinite(query.t) & (query.t > 0)):
        once = at_checks(checked_once(timeline, query.t[j]), replace(query, t=query.t[j : j + 1]), work)
        values.value[:, j], values.error[:, j] = once.value[:, 0], once.error[:, 0]
    return values


METHODS = [
    Method(
        name="check_recursion",
        source="a recursion from check to check, by the fast Fourier transform on an exponentially tilted lattice",
        domain="check_every with any claims, real force, volatility, claim_rate_cv, plan, floor, interest_sd "
        "and lines with their own rates; yearly terms, at year-ends and with no real interest; also ψ with no premium",
        accuracy="estimated by refinement: about 1e-7 relative, for rare ruin and large books too; with "
        "interest_sd, own rates or yearly terms 1e-6 to 1e-4 relative, and at best 1e-9 absolute",
        declines=_declines,
        evaluate=_evaluate,
        rank=80,
        horizon="both",
        quantities=("ruin_probability", "deficit_distribution", "discounted_penalty"),
        features=FORCES | FLUCTUATIONS | CHECKS | ON_THE_TIMELINE | UNCERTAIN_RETURNS | {"no_premium"},
        supports_nominal=True,
        best_error=1e-9,
    )
]
(CHECK_RECURSION,) = METHODS
