"""Dates as people write them, with one order of day, month and year for a whole column."""

import re
from collections.abc import Sequence
from datetime import date, timedelta

import numpy as np

from ruinlab.model.checks import Array
from ruinlab.model.errors import InputError

ORDERS = ("dmy", "mdy", "ymd")
_TIME = re.compile(
    r"(?:, ?| {1,20}|T)\d\d?:\d\d"
    r"(?::\d\d(?:[.,]\d+)?)?(?:\s?[AaPp]\.?[Mm]\.?)?(?: ?(?:Z|UTC|GMT|[-+]\d\d(?::?\d\d)?))?"
)
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*[.,]* +")
_FIELDS = re.compile(r"(\d{1,4})([-/. ]) ?(\d\d?)\2 ?(\d{1,4})\.?", re.ASCII)
_PACKED = re.compile(r"((?:19|20)\d\d)(\d\d)(\d\d)", re.ASCII)
_SERIAL = re.compile(r"([1-7]\d{4})(?:[.,]\d+)?", re.ASCII)
_DAY_FIRST = re.compile(r"(\d{1,4})(?:st|nd|rd|th)?[-/. ]*(?:of )?([^\W\d]{3,9})[-/., ]*(\d{1,4})")
_MONTH_FIRST = re.compile(r"([^\W\d]{3,9})[-/. ]*(\d\d?)(?:st|nd|rd|th)?[-/., ]+(\d{2,4})")
# English, then the German, Dutch and Scandinavian names that do not begin an English one.
_MONTHS = (
    *("january januari", "february februari", "march märz mrz marts mars maart mrt", "april", "may mai maj mei"),
    *("june juni", "july juli", "augustus augusti", "september", "october oktober", "november"),
    "december dezember desember",
)
_MONTH = {name[:k]: n for n, names in enumerate(_MONTHS, 1) for name in names.split() for k in range(3, 10)}


def is_date(text: str) -> bool:
    """Whether the text is a date in some order. A bare number is not."""
    text = _TIME.sub("", text)
    return any(_day(text, order, numbers=False) for order in ORDERS)


def parse_dates(texts: Sequence[str], lines: Array, order: str | None, notes: list[str]) -> Array:
    """The days of a column, and NaT where a cell holds none."""
    # Without their times, even a million dates have only some thousands of spellings.
    days = _TIME.sub("", "\0".join(texts)).split("\0")
    index = {text: k for k, text in enumerate(dict.fromkeys(days))}
    readings = {o: [_day(text, o) for text in index] for o in ([order] if order else ORDERS)}
    if order is None:
        order = _order(list(index), readings, days, lines, notes)
    read = [text for text, day in zip(index, readings[order], strict=True) if day]
    if any(_SERIAL.fullmatch(text) for text in read):
        notes.append("Dates that are numbers were read as spreadsheet days, counted from 30 December 1899.")
    if any(not re.search(r"\d{4}", text) for text in read):
        notes.append("Two-digit years were read as 1950 to 2049.")
    codes = np.fromiter(map(index.__getitem__, days), np.intp, len(days))
    return np.array(readings[order], dtype="datetime64[D]")[codes]


def _order(
    spellings: list[str], readings: dict[str, list[date | None]], days: list[str], lines: Array, notes: list[str]
) -> str:
    """The one order that reads every cell which any order reads."""

    def cell(k: int) -> str:
        return f"{spellings[k]!r} on line {lines[days.index(spellings[k])]}"

    remedy = "Set date_order (--date-order) to dmy, mdy or ymd"
    readable = [k for k, found in enumerate(zip(*readings.values(), strict=True)) if any(found)]
    failures = {order: [k for k in readable if not readings[order][k]] for order in ORDERS}
    fitting = [order for order in ORDERS if not failures[order]]
    if not fitting:
        best = min(ORDERS, key=lambda order: len(failures[order]))
        raise InputError(f"the dates mix orders: most fit {best}, but {cell(failures[best][0])} does not. {remedy}")
    first = fitting[0]
    doubts = [k for k in readable if any(readings[order][k] != readings[first][k] for order in fitting)]
    if doubts and first == "dmy" and all(spellings[k].count(".") >= 2 for k in doubts):
        notes.append(f"Dates with full stops, such as {cell(doubts[0])}, were read with the day first.")
    elif doubts:
        raise InputError(f"the date {cell(doubts[0])} may be in the order {' or '.join(fitting)}. {remedy}")
    return first


def _day(text: str, order: str, *, numbers: bool = True) -> date | None:
    text = _WEEKDAY.sub("", " ".join(text.lower().removeprefix("'").split()))
    if numbers and (match := _SERIAL.fullmatch(text)):
        return date(1899, 12, 30) + timedelta(int(match[1]))
    if numbers and (match := _PACKED.fullmatch(text)):
        return _calendar(match[1], int(match[2]), match[3])
    if match := _FIELDS.fullmatch(text):
        field = dict(zip("ymd" if len(match[1]) == 4 else order, match.group(1, 3, 4), strict=True))
        return _calendar(field["y"], int(field["m"]), field["d"])
    if match := _DAY_FIRST.fullmatch(text):
        day, year = match.group(3, 1) if len(match[1]) == 4 else match.group(1, 3)
        return _calendar(year, _MONTH.get(match[2], 0), day)
    if match := _MONTH_FIRST.fullmatch(text):
        return _calendar(match[3], _MONTH.get(match[1], 0), match[2])
    return None


def _calendar(year: str, month: int, day: str) -> date | None:
    if len(year) not in (2, 4) or len(day) > 2:
        return None
    full = int(year) if len(year) == 4 else 1950 + (int(year) - 50) % 100
    try:
        # Databases write 1900-01-01 or 9999-12-31 for a date that they lack.
        return date(full, month, int(day)) if 1900 < full < 2200 else None
    except ValueError:
        return None
