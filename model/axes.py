"""The values along one axis of a grid: listed, given as a range, or set close together for a curve."""

import math
from collections.abc import Mapping, Sequence
from fractions import Fraction
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ruinlab.model import checks
from ruinlab.model.calendar import dates_by
from ruinlab.model.checks import Array
from ruinlab.model.errors import InputError
from ruinlab.model.printing import amount
from ruinlab.model.risk_model import RiskModel

Axis = ArrayLike | Mapping[str, float] | Sequence[Any]
"""A number, a list of numbers, a range such as {"from": 0, "to": 50, "points": 51}, or a list with ranges in it."""

MOST_POINTS = 1_000_000
_POINTS_FOR_A_LINE = 20
_WIDE = 100
_MOST_DATES = 12
_RANGE_KEYS = ("from", "to", "points")


def as_axis(name: str, given: Any, *, infinite: bool = False) -> Array:
    """A read-only vector of numbers that are not negative, with each range written out."""
    if points_in_ranges(name, given):
        parts = [_written_out(name, item) if isinstance(item, Mapping) else [item] for item in checks.listed(given)]
        given = [value for part in parts for value in part]
    return checks.amounts(name, given, infinite=infinite)


def points_in_ranges(name: str, given: Any) -> int:
    """How many values the ranges stand for. Refuses too long an axis before any memory goes on it."""
    checks.not_too_many(name, given, MOST_POINTS)
    items = given if isinstance(given, list | tuple) else [given]
    count = sum(_range(name, item)[2] for item in items if isinstance(item, Mapping))
    if count > MOST_POINTS:
        raise InputError(f"{name} has {count:,} values; the limit is {MOST_POINTS:,}")
    return count


def _range(name: str, table: Mapping[str, Any]) -> tuple[float, float, int]:
    if set(table) != set(_RANGE_KEYS):
        faults = [f"has the unknown key {checks.shown(key)}" for key in table if key not in _RANGE_KEYS][:1]
        faults += [f"lacks '{key}'" for key in _RANGE_KEYS if key not in table]
        raise InputError(
            f"the range of {name} {' and '.join(faults)}; write it as {name} = {{from = 0, to = 50, points = 51}}"
        )
    if name == "t" and isinstance(table["to"], float | str) and table["to"] in (math.inf, "inf"):
        raise InputError("the range of t cannot end at inf; add it as t = [{from = 0, to = 50, points = 51}, inf]")
    first, last = (checks.number(f"'{key}' in the range of {name}", table[key]) for key in ("from", "to"))
    if not 0 <= first < last:
        raise InputError(
            f"the range of {name} must rise from 0 or more, and runs from {amount(first)} to {amount(last)}"
        )
    return first, last, checks.whole(f"'points' in the range of {name}", table["points"], least=2)


def _written_out(name: str, table: Mapping[str, Any]) -> list[float]:
    """The ends are read as the decimals that they print as, and each value is rounded once, so 0.3 is 0.3."""
    first, last, points = _range(name, table)
    start = Fraction(repr(first))
    step = (Fraction(repr(last)) - start) / (points - 1)
    unit = math.lcm(start.denominator, step.denominator)
    origin, stride = int(start * unit), int(step * unit)
    return [(origin + k * stride) / unit for k in range(points)]


def fine_axis(name: str, given: Array, points: int, check_every: float | None = None) -> Array:
    """About so many values at which to compute a curve, among the finite ones `given` and with those, if they are few.

    Times and deficits crowd towards 0, where their curves turn fastest. Under `check_every` nothing changes between
    checks, so the times are those of checks: all of them, if they are few enough.
    """
    given = np.unique(given[np.isfinite(given)])
    first, last = given[0], given[-1]
    if name != "u":
        values = np.linspace(math.sqrt(first), math.sqrt(last), points) ** 2
    elif start := logarithmic_from(given):
        values = np.append(np.linspace(first, start, 5), np.geomspace(start, last, points))
    else:
        values = np.linspace(first, last, points)
    if name == "t" and check_every:
        numbers = dates_by(values, check_every)
        values = check_every * (np.arange(numbers[0], numbers[-1] + 1) if np.ptp(numbers) < points else numbers)
    kept = given if given.size < points else given[[0, -1]]
    # A value that differs from a given one only by rounding would count twice.
    apart = ~np.isclose(values[:, None], kept, rtol=1e-9, atol=0).any(axis=1)
    return np.union1d(values[apart & (values > first) & (values < last)], kept)


def with_jumps(y: Array, model: RiskModel, u: Array, t: Array) -> Array:
    """The axis `y` with a value on each side of every jump in the density of the surplus before ruin.

    It jumps at the first surplus above the floor, and at what that has become by t on a path with no claims.
    """
    start = u - model.timeline(0.0).opening_drop
    jumps = [start]
    for time in t[np.isfinite(t)].tolist():
        reach = start
        for period in model.timeline(time).through(time):
            growth = period.force * period.length
            with np.errstate(over="ignore", invalid="ignore"):
                earned = period.income * (np.expm1(growth) / period.force if period.force else period.length)
                reach = reach * np.exp(growth) + earned - period.drop
        jumps.append(reach)
    return _with_both_sides(y, np.concatenate(jumps), 1e-4)


def with_changes(t: Array, model: RiskModel) -> Array:
    """The axis `t` with a value on each side of every date at which a plan changes the terms, if those are few."""
    if not model.plan or model.check_every:
        return t
    periods = model.timeline(t[-1]).through(t[-1])
    dates = [one.end for one, after in pairwise(periods) if one.drop or one.terms != after.terms]
    return (
        _with_both_sides(t, np.array(dates + [t[-1]] * bool(periods[-1].drop)), 1e-6)
        if len(dates) <= _MOST_DATES
        else t
    )


def _with_both_sides(axis: Array, jumps: Array, apart: float) -> Array:
    sides = jumps[:, None] * [1 - apart, 1 + apart]
    return np.union1d(axis, sides[(sides > axis[0]) & (sides < axis[-1])])


def logarithmic_from(u: Array) -> float:
    """The least positive surplus, if the surpluses span too many powers of ten for an even scale, and else 0."""
    least = float(u[u > 0].min(initial=math.inf))
    return least if u.max(initial=0) > _WIDE * least and not is_fine(u) else 0.0


def is_fine(values: Array) -> bool:
    """Whether the finite values lie close enough together for a line through them to show a curve."""
    values = np.unique(values[np.isfinite(values)])
    return bool(values.size >= _POINTS_FOR_A_LINE and np.diff(values).max() <= np.ptp(values) / 8)


def few(values: Array, most: int) -> Array:
    """At most so many of the values, evenly spread from the first to the last."""
    return values[np.linspace(0, values.size - 1, min(most, values.size)).round().astype(int)]
