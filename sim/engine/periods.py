"""A model's timeline as tables that compiled code can read."""

import math
from typing import Any, NamedTuple

import numpy as np

from ruinlab.model import Array, Law, Refusal
from ruinlab.model.calendar import ROUNDING, is_multiple
from ruinlab.model.ties import SLACK
from ruinlab.model.timeline import Line, Origin, Timeline
from ruinlab.sim.compiled import inlined

_NEXT_TO_NOTHING = 1e-200

PERIOD = np.dtype(
    [
        ("end", float),  # the first time round, if the period recurs
        ("premium", float),
        ("force", float),  # the real force of interest
        ("inflation", float),
        ("volatility", float),
        ("claim_rate", float),
        ("claim_rate_cv", float),
        ("floor", float),
        ("income", float),  # at the mean force
        ("drop", float),
        ("force_sd", float),
        ("law", np.uint64),  # its number among the timeline's laws
        # A claim is `claim_factor` times a draw from the shared law, less its part from `cover_from` to `cover_to`.
        ("claim_factor", float),
        ("cover_from", float),
        ("cover_to", float),
        ("redraws", bool),
        ("checked", bool),
        ("ends_by_plan", bool),  # and not at a check, or a year-end with new draws
    ],
    align=True,
)
"""The fields are those of `Period` and its pooled `Line`."""


class Schedule(NamedTuple):
    """After the last of the `periods` comes number `repeats_from`, `cycle_length` later than the time before.

    If nothing repeats, `repeats_from` is the number of periods. With `checks_only`, only checks see the surplus.
    """

    periods: Array
    repeats_from: int
    cycle_length: float
    checks_only: bool
    uncertain_rate: bool
    opening_drop: float


def shared_waits(timeline: Timeline) -> Law | None:
    """The law of the waits, unless arrivals are Poisson. The loop draws from only one."""
    first = timeline.periods[0].lines[0]
    for lines in {id(period.lines): period.lines for period in timeline.periods}.values():
        alike = [(line.waits, line.claim_rate) for line in lines] == [(first.waits, first.claim_rate)]
        if not alike and any(line.waits for line in (first, *lines)):
            raise Refusal("with waits, simulation takes one line, whose waits stay alike")
    return first.waits


def origin_of(line: Line) -> Origin:
    return line.origin or Origin(line.claims)


def _factor_and_cover(line: Line) -> tuple[float, float, float]:
    """The loop reads a tower, like several lines, off other tables."""
    _, factor, ceded = origin_of(line)
    return factor, *(ceded[0] if len(ceded) == 1 else (math.inf, math.inf))


def period_table(timeline: Timeline) -> Array:
    """A row for each period. An event names the row whose terms held since the event before."""
    rows, numbers = [], {id(law): number for number, law in enumerate(timeline.laws)}
    for period in timeline.periods:
        line, money = period.pooled, (period.premium, period.force, period.inflation, period.volatility)
        rates, plan = (line.claim_rate, line.claim_rate_cv), (period.floor, period.income, period.drop, period.force_sd)
        claims = numbers[id(line.claims)], *_factor_and_cover(line)
        rows.append((period.end, *money, *rates, *plan, *claims, period.redraws, period.checked, False))
    table = np.array(rows, PERIOD)
    year_ends = is_multiple(table["end"], 1.0) & table["redraws"].any()
    table["ends_by_plan"] = ~(table["checked"] | year_ends)
    return table


@inlined
def income_of(period: Any, force: float) -> Any:
    """The income of a row of the table, at the real force that holds."""
    return period.premium + force * period.floor


def income_can_be_negative(timeline: Timeline) -> bool:
    """The surplus can then creep down to the floor between claims."""
    return any(period.income < 0 or (period.force_sd and period.floor) for period in timeline.periods)


def schedule_of(timeline: Timeline) -> Schedule:
    waits, periods, cycle = shared_waits(timeline), period_table(timeline), timeline.cycle
    length = float(cycle[-1].end - cycle[0].start) if cycle and math.isfinite(cycle[-1].end) else 0.0
    if waits and not waits.has_density:
        # A claim can then be due at a period's end. It belongs to that period, whatever the rounding.
        periods["end"] *= 1 + SLACK
        length *= 1 + SLACK
    # Money paid in may just offset a rise in the floor. The surplus still jumps, so that needs its event too.
    periods["drop"][(periods["drop"] == 0) & (next_floors(timeline) != periods["floor"])] = _NEXT_TO_NOTHING
    opening = timeline.opening_drop or _NEXT_TO_NOTHING * bool(periods["floor"][0])
    uncertain = any(line.claim_rate_cv or line.own_rate_cv for period in timeline.periods for line in period.lines)
    return Schedule(periods, periods.size - len(cycle), length, timeline.checks_only, uncertain, opening)


def next_floors(timeline: Timeline) -> Array:
    """For each period, the floor from its end on."""
    return np.array([period.floor for period in timeline.periods[1:] + (timeline.cycle[:1] or timeline.periods[-1:])])


def at_their_dates(timeline: Timeline, times: Array) -> Array:
    """The loop moves the date of a drop by a hair, to settle ties. This puts the times of such events back."""
    if not any(period.drop or period.floor for period in timeline.periods):
        return times
    latest = min(times[np.isfinite(times)].max(initial=0.0) * (1 + 2 * SLACK), timeline.end)
    dates = np.array([period.start for period in timeline.through(latest)] + [timeline.end])
    nearest = dates[np.minimum(np.searchsorted(dates, times * (1 - 1.5 * SLACK)), dates.size - 1)]
    return np.where(nearest <= times * (1 + 2 * ROUNDING), nearest, times)


def last_check(schedule: Schedule, time: float) -> float:
    """The date of the last check that has come by `time`, or 0. One that may miss it only by rounding has come."""
    dates, time = schedule.periods["end"].copy(), time * (1 + 2 * SLACK)
    if schedule.cycle_length:
        recurring = dates[schedule.repeats_from :]
        recurring += np.maximum((time - recurring) // schedule.cycle_length, 0) * schedule.cycle_length
    return float(dates[schedule.periods["checked"] & (dates <= time)].max(initial=0.0))
