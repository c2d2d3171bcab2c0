"""A business plan: terms of the model that change with time, with a row for each period."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ruinlab.model import calendar, checks
from ruinlab.model.checks import Array
from ruinlab.model.errors import InputError
from ruinlab.model.model_checks import WIDEST, force, in_range, money, not_negative, share
from ruinlab.model.printing import amount
from ruinlab.model.reinsurance import Reinsurance

MOST_ROWS = 2_400
"""Monthly rows for 200 years."""


def _amount(name: str, value: Any) -> float:
    return not_negative(name, value, WIDEST**2)


def _positive(name: str, value: Any) -> float:
    return in_range(name, checks.positive(name, value))


COLUMNS: dict[str, Callable[[str, Any], float]] = {
    "premium": _amount,
    "claim_rate": not_negative,
    "expense_ratio": share,
    "interest": force,
    "inflation": force,
    "volatility": _amount,
    "floor": money,
    "retention": _positive,
    "volume": not_negative,
    "claim_size": _positive,
    "claims_inflation": force,
    "payment": money,
}
"""The check on each column's values."""
NEUTRAL = {"volume": 1.0, "claim_size": 1.0, "claims_inflation": 0.0, "payment": 0.0}
"""What changes nothing, for the columns that replace no key."""
_REPEATS = ("repeat", "repeat_from")


class Plan(Mapping[str, Any]):
    """The checked table: `start` and the other columns as tuples, and any `repeat` and `repeat_from` as numbers.

    The last row holds for ever, unless the plan goes back at the time `repeat` to the row that starts at `repeat_from`.
    """

    def __init__(self, table: Any) -> None:
        given = checks.table("the plan", _from_frame(table), ("start", *COLUMNS, *_REPEATS))
        columns = {name: _column(name, given[name]) for name in ("start", *COLUMNS) if name in given}
        if not columns:
            raise InputError("it has no columns: give at least one, such as volume = [1, 1.05, 1.1]")
        self.rows = _common_length(columns)
        self._table: dict[str, Any] = {"start": tuple(map(float, range(self.rows)))} | columns
        _in_order(self.start)
        self._table |= _repeats(self.start, *(given.get(name) for name in _REPEATS))

    def __getitem__(self, name: str) -> Any:
        return self._table[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._table)

    def __len__(self) -> int:
        return len(self._table)

    def __hash__(self) -> int:
        return hash(tuple(self._table.items()))

    def __repr__(self) -> str:
        return repr(self.to_dict())

    @property
    def start(self) -> tuple[float, ...]:
        return self._table["start"]

    @property
    def columns(self) -> dict[str, tuple[float, ...]]:
        """All but `start`."""
        return {name: values for name, values in self._table.items() if name in COLUMNS}

    @property
    def first_lasting(self) -> int:
        """The number of the first row that repeats, or of the one that holds for ever."""
        return self.start.index(self.get("repeat_from", 0.0)) if "repeat" in self else self.rows - 1

    @property
    def cycle_length(self) -> float | None:
        return self["repeat"] - self.start[self.first_lasting] if "repeat" in self else None

    def dated_rows(self, until: float) -> tuple[Array, Array]:
        """When each row takes over, and its number. Repeats are written out, up to a whole one after `until`."""
        dates, rows, first = np.array(self.start), np.arange(self.rows), self.first_lasting
        if not self.cycle_length:
            return dates, rows
        laps = np.arange(1, calendar.dates_by(max(until - dates[first], 0), self.cycle_length) + 2)
        later = (dates[first:] + laps[:, None] * self.cycle_length).ravel()
        return np.append(dates, later), np.append(rows, np.tile(rows[first:], laps.size))

    def integral(self, name: str, times: ArrayLike) -> Array:
        """Of a column, from 0 to each of the times."""
        dates, rows = self.dated_rows(float(np.max(times)))
        values, places = np.array(self[name])[rows], calendar.latest(dates, times)
        before = np.append(0.0, np.cumsum(values[:-1] * np.diff(dates)))
        return before[places] + values[places] * (times - dates[places])

    def split_at(self, times: list[float]) -> Plan:
        """The same terms, with a row that starts at each of the times. All of them come before anything repeats."""
        if self.cycle_length and len(self.start[self.first_lasting :]) * max(times) > MOST_ROWS * self.cycle_length:
            raise InputError(f"up to the time {max(times):g} the plan repeats for more than {MOST_ROWS:,} rows")
        dates, rows = self.dated_rows(max(times))
        new = np.array([time for time in times if not calendar.same_time(dates, time).any()])
        starts = calendar.merged(np.append(dates, new))
        places = calendar.latest(dates, starts)
        table: dict[str, Any] = {name: np.array(values)[rows[places]] for name, values in self.columns.items()}
        if "payment" in table:
            table["payment"] = np.where(starts == dates[places], table["payment"], 0.0)
        if self.cycle_length:
            again = dates[self.first_lasting - self.rows]
            table |= {"repeat_from": again, "repeat": again + self.cycle_length}
        return Plan(table | {"start": starts})

    def to_dict(self) -> dict[str, Any]:
        """The plan as a scenario file's [model.plan] table."""
        return {name: value if name in _REPEATS else list(value) for name, value in self._table.items()}


def as_plan(table: Any, treaties: tuple[Reinsurance, ...], *, renewal: bool) -> Plan | None:
    """The checked plan of a model with these treaties, and with renewal arrivals or not."""
    if table is None:
        return None
    plan = table if isinstance(table, Plan) else Plan(table)
    for name in ("claim_rate", "volume"):
        if renewal and name in plan:
            raise InputError(
                f"the column {name} changes the rate of Poisson arrivals, so it cannot be used with waits; remove one "
                "of them"
            )
    for row, retention in enumerate(plan.get("retention", ()), 1):
        if not treaties:
            raise InputError("the column retention belongs to a treaty, and there is no reinsurance here; add one")
        if len(treaties) > 1:
            raise InputError(f"the column retention needs a single treaty, and there are {len(treaties)}; remove it")
        with checks.within(f"row {row}"):
            replace(treaties[0], retention=retention)
    return plan


def _from_frame(table: Any) -> Any:
    """A DataFrame as a dict of lists. Its index gives the starts only if it is named for them."""
    if not (hasattr(table, "columns") and hasattr(table, "index")):
        return table
    if table.columns.has_duplicates:
        raise InputError(f"two columns are named {checks.shown(table.columns[table.columns.duplicated()][0])}")
    columns = {name: table[name].tolist() for name in table.columns}
    if "start" not in columns and table.index.name == "start":
        columns["start"] = table.index.tolist()
    # Labels, such as 2027 and 2028, agree with the default. Dates and other steps would be lost in silence.
    other_steps = table.index.dtype.kind in "iuf" and (np.diff(table.index) != 1).any()
    if "start" not in columns and (other_steps or hasattr(table.index, "day")):
        raise InputError(
            "the frame's index is not read, and rows start at 0, 1, 2, ... by default; give the times in a column "
            "named start"
        )
    return columns


def _column(name: str, given: Any) -> tuple[float, ...]:
    checks.not_too_many(name, given, MOST_ROWS)
    values = []
    for row, value in enumerate(checks.listed(given), 1):
        with checks.within(f"row {row}"):
            values.append(COLUMNS.get(name, not_negative)(name, value))
    if not values:
        raise InputError(f"{name} is empty: give a value for each period")
    return tuple(values)


def _common_length(columns: dict[str, tuple[float, ...]]) -> int:
    longest = max(columns, key=lambda name: len(columns[name]))
    for name, values in columns.items():
        if len(values) < len(columns[longest]):
            raise InputError(
                f"{name} stops at row {len(values)}, and {longest} has {len(columns[longest])} rows; give every column "
                "the same length, with a value for each period"
            )
    return len(columns[longest])


def _in_order(starts: tuple[float, ...]) -> None:
    if starts[0]:
        raise InputError(f"row 1: start must be 0, not {amount(starts[0])}; times are counted from the plan's start")
    for row in range(1, len(starts)):
        if calendar.reached(starts[row], starts[row - 1]):
            raise InputError(
                f"row {row + 1}: start is {starts[row]:g}, which is not after the {starts[row - 1]:g} of row {row}; "
                "put the rows in the order of time"
            )


def _repeats(starts: tuple[float, ...], repeat: Any, repeat_from: Any) -> dict[str, float]:
    if repeat is None:
        if repeat_from is not None:
            raise InputError("repeat_from needs repeat, the time at which the plan goes back to it")
        return {}
    repeat = _positive("repeat", _one_number("repeat", repeat))
    if calendar.reached(repeat, starts[-1]):
        raise InputError(
            f"repeat is {repeat:g}, so row {np.argmax(calendar.reached(repeat, starts)) + 1} would never start; give "
            f"a time after the last start, which is {starts[-1]:g}"
        )
    again = 0.0 if repeat_from is None else _one_number("repeat_from", repeat_from)
    if not (rows := calendar.same_time(starts, again)).any():
        raise InputError(f"repeat_from is {again:g}, and must be the start of a row")
    return {"repeat": repeat} | ({"repeat_from": starts[np.argmax(rows)]} if again else {})


def _one_number(name: str, given: Any) -> float:
    """In a frame it fills a column, or stands in one cell of it."""
    cells = [cell for cell in checks.listed(given) if not (isinstance(cell, float) and math.isnan(cell))]
    if len(numbers := {checks.number(name, cell) for cell in cells}) != 1:
        raise InputError(f"{name} is one number for the whole plan, not {checks.shown(given)}")
    return numbers.pop()


UNCHANGING = Plan({"start": [0]})
"""The plan of a model that has none."""
