"""Finds the points at which ruin is impossible, by following the worst path that the model allows.

No sample can show that a probability is 0, and a solver shows only that it is below its error. Claims can be bounded
in sum where waits have a least length and claims a greatest size, where a stop loss has no limit, and where a plan has
no claims. Unless inflation outruns interest, a claim does most harm when it comes as early as it can.
"""

import math
from collections.abc import Iterator
from itertools import islice, pairwise
from typing import NamedTuple

import numpy as np

from ruinlab.model import Array, RiskModel, calendar
from ruinlab.model.features import CHECKS, COSTS, FLUCTUATIONS, FORCES, ON_THE_TIMELINE
from ruinlab.model.grid import AT_AN_INSTANT
from ruinlab.model.risk_model import gross_timeline
from ruinlab.model.timeline import Period, Timeline, YearlyCover
from ruinlab.validate.rounded_points import Points

FEATURES = FORCES | FLUCTUATIONS | CHECKS | COSTS | ON_THE_TIMELINE | {"no_premium", "waits"}
METHOD = "worst path"
_MOST_STEPS, _ROUNDING, _A_MOMENT = 20_000, 1e-12, 1e-6


class _Step(NamedTuple):
    """A stretch of one period, with the most that can be lost just after its start and exactly at its end.

    From each step that `recurs` to the next, the same things happen.
    """

    period: Period
    start: float
    end: float
    early_loss: float
    late_loss: float
    recurs: bool


def impossible(model: RiskModel, points: Points) -> Array:
    """Where ruin cannot come by t, or for a density in time, by a moment after it. False where that is not shown."""
    t = np.where(np.isin(points["quantity"], AT_AN_INSTANT), points["t"] * (1 + _A_MOMENT) + _ROUNDING, points["t"])
    if model.unsupported(FEATURES) or "volatility" in model.features:
        return np.zeros(t.size, bool)
    u, which = np.unique(points["u"], return_inverse=True)
    timeline = gross_timeline(model, float(t[np.isfinite(t)].max(initial=0)))
    with np.errstate(over="ignore"):
        return np.asarray(t <= _safe_through(timeline, u, float(t.max()))[which] * (1 + _ROUNDING))


def nothing_given(model: RiskModel, points: Points) -> Array:
    """Where the ruin that a value is given is impossible: by t or, for a density in time, ever."""
    return impossible(
        model, points | {"t": np.where(np.isin(points["quantity"], AT_AN_INSTANT), math.inf, points["t"])}
    )


def _safe_through(timeline: Timeline, u: Array, last: float) -> Array:
    """For each u, a time by which the worst path is not ruined. It is not followed far beyond the `last` one."""
    surplus, size = u - timeline.opening_drop, u + abs(timeline.opening_drop)
    safe, previous, now = np.full(u.size, math.nan), np.full(u.size, math.inf), 0.0

    def note_ruin(safe_through: float) -> None:
        safe[np.isnan(safe) & (surplus < -_ROUNDING * size)] = safe_through

    at_any_time = not timeline.checks_only
    if at_any_time:
        note_ruin(-1.0)
    for period, start, end, early_loss, late_loss, recurs in islice(_steps(timeline), _MOST_STEPS):
        if recurs:
            # A path that has lost no ground since it last stood here never will.
            safe[np.isnan(safe) & (surplus >= previous - _ROUNDING * size) & np.isfinite(surplus)] = math.inf
            previous = surplus
        if start > last or not np.isnan(safe).any():
            break
        growth, ends_period, just_before = period.force * (end - start), end == period.end, end * (1 - _A_MOMENT)
        earned = period.income * (np.expm1(growth) / period.force if period.force else end - start)
        size = np.maximum(size, abs(earned) + abs(period.drop))
        for factor, change, safe_through in (
            (1.0, -early_loss, start),
            (np.exp(growth), earned, start),
            (1.0, -late_loss, just_before),
            (1.0, -period.drop * ends_period, just_before),
        ):
            surplus = factor * surplus + change
            if at_any_time:
                note_ruin(safe_through)
        if ends_period and period.checked:
            note_ruin(just_before)
        now = end
    return np.where(np.isnan(safe), now, safe)


def _steps(timeline: Timeline) -> Iterator[_Step]:
    waits = timeline.periods[0].lines[0].waits
    deflates = any(period.force < 0 for period in timeline.periods)
    if waits and waits.support[0] > 0:
        return _claim_by_claim(timeline, *waits.support, deflates)
    return _year_by_year(timeline, deflates)


def _claim_by_claim(timeline: Timeline, shortest: float, longest: float, deflates: bool) -> Iterator[_Step]:
    """Each wait is the shortest, and each claim the largest."""
    of_any_period = math.inf if deflates else max(map(_largest_claim, timeline.periods))
    due, after_a_claim = 1, True
    for period in timeline:
        claim = _largest_claim(period) if shortest == longest else of_any_period
        start, recurs = period.start, _starts_a_cycle(timeline, period)
        while start != period.end:
            comes = bool(calendar.reached(due * shortest, period.end))
            end = due * shortest if comes and not calendar.same_time(due * shortest, period.end) else period.end
            yield _Step(period, start, end, 0.0, claim if comes else 0.0, recurs and after_a_claim)
            start, due, after_a_claim, recurs = end, due + comes, comes, math.isinf(period.end)


def _year_by_year(timeline: Timeline, deflates: bool) -> Iterator[_Step]:
    """All that a year's stop losses leave is lost as soon as there are claims."""
    lost, bounds = 0.0, {_most_in_a_year(period) for period in timeline.periods} - {0.0}
    # A retention that changes within a year could be kept more than once.
    steady = len(bounds) < 2 or all(
        period.redraws or period.terms == before.terms for before, period in pairwise(timeline.periods)
    )
    for period in timeline:
        most = _most_in_a_year(period)
        most = math.inf if most and (deflates or not steady) else most
        lost = 0.0 if period.redraws else lost
        start, recurs = period.start, _starts_a_cycle(timeline, period)
        while start != period.end:
            end = period.end if math.isfinite(period.end) else start + 1
            yield _Step(period, start, end, most - lost if most > lost else 0.0, 0.0, recurs)
            start, lost = end, max(lost, most)


def _starts_a_cycle(timeline: Timeline, period: Period) -> bool:
    if not timeline.cycle or not calendar.reached(first := timeline.cycle[0].start, period.start):
        return False
    length = timeline.cycle[-1].end - first
    return math.isinf(length) or bool(calendar.is_multiple(max(period.start - first, 0.0), length))


def _largest_claim(period: Period) -> float:
    (line,) = period.lines
    return math.inf if _pays_for_reinstatements(period) else line.claims.support[1]


def _most_in_a_year(period: Period) -> float:
    """Of the claims that are kept. A line counts even while it has none, since it may have had some in the year."""
    if not any(line.claim_rate for line in period.lines):
        return 0.0
    if _pays_for_reinstatements(period):
        return math.inf
    return min(sum(_most_kept(line.stop_loss) for line in period.lines), _most_kept(period.stop_loss))


def _most_kept(stop_loss: YearlyCover | None) -> float:
    return stop_loss.aggregate_deductible if stop_loss and math.isinf(stop_loss.aggregate_limit) else math.inf


def _pays_for_reinstatements(period: Period) -> bool:
    return any(layer.reinstatement_rate for line in period.lines for layer in line.yearly_layers)
