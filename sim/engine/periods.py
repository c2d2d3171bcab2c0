"""A model's timeline as tables that compiled code can read."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ruinlab.model import Array, Refusal
from ruinlab.model.ties import SLACK
from ruinlab.model.timeline import Line, Timeline

PERIOD = np.dtype(
    [
        ("end", float),  # the first time round, if the period recurs
        ("premium", float),
        ("force", float),  # the real force of interest
        ("inflation", float),
        ("volatility", float),
        ("claim_rate", float),
        ("claim_rate_cv", float),
        ("redraws", bool),
        ("checked", bool),
    ],
    align=True,
)
"""The fields are those of `Period` and its `Line`."""


class Schedule(NamedTuple):
    """After the last of the `periods` comes number `repeats_from`, `cycle_length` later than the time before.

    If nothing repeats, `repeats_from` is the number of periods. With `checks_only`, only checks see the surplus.
    """

    periods: Array
    repeats_from: int
    cycle_length: float
    checks_only: bool
    uncertain_rate: bool


def only_line(timeline: Timeline) -> Line:
    """The first period's. The loop draws from one law of claims and one of waits, so it refuses any other."""
    first = timeline.periods[0].lines[0]
    for lines in {id(period.lines): period.lines for period in timeline.periods}.values():
        rates = {} if first.waits else {"claim_rate": lines[0].claim_rate, "claim_rate_cv": lines[0].claim_rate_cv}
        if lines != (replace(first, **rates),):  # type: ignore[arg-type]
            raise Refusal("simulation takes one line, whose laws of claims and of waits are the same in every period")
    return first


def period_table(timeline: Timeline) -> Array:
    """A row for each period. An event names the row whose terms held since the event before."""
    rows = []
    for period in timeline.periods:
        (line,), money = period.lines, (period.premium, period.force, period.inflation, period.volatility)
        rows.append((period.end, *money, line.claim_rate, line.claim_rate_cv, period.redraws, period.checked))
    return np.array(rows, PERIOD)


def schedule_of(timeline: Timeline) -> Schedule:
    waits, periods, cycle = only_line(timeline).waits, period_table(timeline), timeline.cycle
    length = float(cycle[-1].end - cycle[0].start) if cycle and math.isfinite(cycle[-1].end) else 0.0
    if waits and not waits.has_density:
        # A claim can then be due at a period's end. It belongs to that period, whatever the rounding.
        periods["end"] *= 1 + SLACK
        length *= 1 + SLACK
    uncertain = bool(periods["claim_rate_cv"].any())
    return Schedule(periods, periods.size - len(cycle), length, timeline.checks_only, uncertain)


def last_check(schedule: Schedule, time: float) -> float:
    """The date of the last check that has come by `time`, or 0. One that may miss it only by rounding has come."""
    dates, time = schedule.periods["end"].copy(), time * (1 + 2 * SLACK)
    if schedule.cycle_length:
        recurring = dates[schedule.repeats_from :]
        recurring += np.maximum((time - recurring) // schedule.cycle_length, 0) * schedule.cycle_length
    return float(dates[schedule.periods["checked"] & (dates <= time)].max(initial=0.0))
