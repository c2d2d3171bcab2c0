"""Dates as people write them, with one order of day, month and year for a whole column."""

import re
from collections.abc import Sequence
from datetime import date, timedelta

import numpy as np

from ruinlab.model.checks import Array
from ruinlab.model.errors import InputError
from ruinlab.model.readers.claims_options import ORDERS
from ruinlab.model.readers.numerals import in_digits

_TIME = re.compile(
    r"(?:, ?| {1,20}|T)\d\d?:\d\d"
    r"(?::\d\d(?:[.,]\d+)?)?(?:\s?[AaPp]\.?[Mm]\.?)?(?: ?(?:Z|UTC|GMT|[-+]\d\d(?::?\d\d)?))?"
)
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*[.,]* +")
_FIELDS = re.compile(r"(\d{1,4})([-/. ]) ?(\d\d?)\2 ?(\d{1,4})\.?", re.ASCII)
_PACKED = re.compile(r"((?:19|20)\d\d)(\d\d)(\d\d)", re.ASCII)
_PACKED_IN_ORDER = re.compile(r"(\d\d)(\d\d)(\d\d(?:\d\d)?)", re.ASCII)
_SERIAL = re.compile(r"([1-7]\d{4})(?:[.,]\d+)?", re.ASCII)
_DAY_FIRST = re.compile(r"(\d{1,4})(?:st|nd|rd|th)?[-/. ]*(?:of )?([^\W\d]{3,9})[-/., ]*(\d{1,4})")
_MONTH_FIRST = re.compile(r"([^\W\d]{3,9})[-/. ]*(\d\d?)(?:st|nd|rd|th)?[-/., ]+(\d{2,4})")
_MONTH_FORMS = (
    re.compile(r"(?P<y>\d{4})(?:[-/]|[- ]?m)(?P<m>\d\d?)", re.ASCII),
    re.compile(r"(?P<m>\d\d?)[-/](?P<y>\d{4})", re.ASCII),
    re.compile(r"(?P<m>[^\W\d]{3,9})(?:[-/., ]*(?=\d{4})|[-/]| ?')(?P<y>[0-9]{2}|[0-9]{4})"),
    re.compile(r"(?P<y>[0-9]{4})[-/ ]?(?P<m>[^\W\d]{3,9})"),
    re.compile(r"(?P<y>\d{4})[-/ ]?q(?P<q>[1-4])", re.ASCII),
    re.compile(r"q(?P<q>[1-4])[-/ ]?(?P<y>\d{4})", re.ASCII),
)
_MONTH_NUMBERS = (
    re.compile(r"(?P<y>\d{4})\.?(?P<m>\d\d)", re.ASCII),
    re.compile(r"(?P<m>\d\d?)\.(?P<y>\d{4})", re.ASCII),
)
_DAY_ZERO = date(1899, 12, 30)
_SHORT_YEARS = "Two-digit years were read as 1950 to 2049."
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


def is_day_number(text: str) -> bool:
    """Whether a bare number could be a date: 19900403, or a spreadsheet's count of days."""
    return bool(_SERIAL.fullmatch(text := in_digits(text)) or _PACKED.fullmatch(text)) and bool(_day(text, "ymd"))


def are_periods(texts: Sequence[str], order: str | None) -> bool:
    """Whether a column holds months or longer periods. 200105 is a month, unless the column or `order` shows a day."""
    periods = [is_period(text, numbers=True) for text in texts]
    orders = [order] if order else () if all(periods) else ORDERS
    packed = any(all(_day(text, each) for text in texts) for each in orders)
    return 2 * sum(periods) > len(texts) and not packed


def is_period(text: str, *, numbers: bool = False) -> bool:
    """Whether the text is a month, a quarter or a financial year. With `numbers`, 202003 and 03.2020 are months."""
    return _month(text, numbers) is not None or _financial_year(text) is not None


def parse_periods(texts: Sequence[str], notes: list[str]) -> tuple[Array, str]:
    """The first days of a column of periods, and their unit: "month" or "year"."""
    months = {text: _month(text, True) for text in set(texts)}
    years = {text: _financial_year(text) for text in months}
    if all(years[text] for text, month in months.items() if month):
        notes.append("Dates such as 2019/20 were read as years, each named by its start.")
        return np.array([years[text] for text in texts], "datetime64[D]"), "year"
    if any(month and not re.search(r"\d{4}", text) for text, month in months.items()):
        notes.append(_SHORT_YEARS)
    return np.array([months[text] for text in texts], "datetime64[D]"), "month"


def join_dates(columns: Sequence[Sequence[str]], notes: list[str]) -> Array:
    """Dates from a column of years, and perhaps one of months and one of days."""
    rows = list(zip(*columns, strict=True))
    index = {row: k for k, row in enumerate(dict.fromkeys(rows))}
    short = all(len(in_digits(row[0])) != 4 for row in index)
    days = []
    for row in index:
        year, month, day = [*(in_digits(part).lower().strip(".'") for part in row), "1", "1"][:3]
        month = str(_MONTH.get(month, month))
        valid = all(re.fullmatch(r"[0-9]{1,4}", part) for part in (year, month, day)) and (short or int(year) > 0)
        days.append(_calendar(year.zfill(2), int(month), day) if valid else None)
    if any(day and len(in_digits(row[0])) < 4 for row, day in zip(index, days, strict=True)):
        notes.append(_SHORT_YEARS)
    return np.array(days, "datetime64[D]")[[index[row] for row in rows]]


def parse_dates(texts: Sequence[str], lines: Array, order: str | None, notes: list[str], from_1904: bool) -> Array:
    """The days of a column, and NaT where a cell holds none."""
    # Without their times, even a million dates have only some thousands of spellings.
    days = _TIME.sub("", "\0".join(texts)).split("\0")
    index = {text: k for k, text in enumerate(dict.fromkeys(days))}
    spellings = _with_leading_zeros(list(map(in_digits, index)))
    readings = {o: [_day(text, o) for text in spellings] for o in ([order] if order else ORDERS)}
    if order is None:
        order = _order(list(index), readings, days, lines, notes)
    found = np.array(readings[order], dtype="datetime64[D]")
    if (serial := np.array([bool(_SERIAL.fullmatch(text)) for text in spellings])).any():
        start = date(1904, 1, 1) if from_1904 else _DAY_ZERO
        found[serial] += np.timedelta64((start - _DAY_ZERO).days, "D")
        notes.append(f"Dates that are numbers were read as spreadsheet days, counted from {start.day} {start:%B %Y}.")
    read = [text for text, day in zip(spellings, readings[order], strict=True) if day]
    if any(not re.search(r"\d{4}", text) or re.fullmatch(r"\d{6}", text) for text in read):
        notes.append(_SHORT_YEARS)
    return found[np.fromiter(map(index.__getitem__, days), np.intp, len(days))]


def _with_leading_zeros(spellings: list[str]) -> list[str]:
    """Stored as a number, 050223 is 50223, and looks like a spreadsheet's day. The rest of its column tells."""
    numbers = [text for text in spellings if re.fullmatch(r"[0-9]{3,8}", text)]
    width = 6 if all(len(text) <= 6 for text in numbers) else 8
    packed = [any(_day(text.zfill(width), order) for order in ORDERS) for text in numbers]
    # Hardly one in eight of a spreadsheet's days would pass for a packed date, though those of one month may all do.
    telling = any(len(text) > 5 for text in numbers) or (len(numbers) >= 6 and len({text[0] for text in numbers}) > 1)
    if not telling or sum(packed) <= 0.8 * len(numbers):
        return spellings
    padded = {text: text.zfill(width) for text in numbers}
    return [padded.get(text, text) for text in spellings]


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
    text = _WEEKDAY.sub("", " ".join(in_digits(text).lower().removeprefix("'").split()))
    if numbers and (match := _SERIAL.fullmatch(text)):
        return _DAY_ZERO + timedelta(int(match[1]))
    # 19032020 is no day of 1903, but one of 2020.
    if numbers and (match := _PACKED.fullmatch(text)) and (packed := _calendar(match[1], int(match[2]), match[3])):
        return packed
    if numbers and (match := _PACKED_IN_ORDER.fullmatch(text)):
        text = "-".join(match.groups())
    if match := _FIELDS.fullmatch(text):
        field = dict(zip("ymd" if len(match[1]) == 4 else order, match.group(1, 3, 4), strict=True))
        return _calendar(field["y"], int(field["m"]), field["d"])
    if match := _DAY_FIRST.fullmatch(text):
        day, year = match.group(3, 1) if len(match[1]) == 4 else match.group(1, 3)
        return _calendar(year, _MONTH.get(match[2], 0), day)
    if match := _MONTH_FIRST.fullmatch(text):
        return _calendar(match[3], _MONTH.get(match[1], 0), match[2])
    return None


def _month(text: str, numbers: bool) -> date | None:
    for form in _MONTH_FORMS + _MONTH_NUMBERS * numbers:
        if match := form.fullmatch(in_digits(text).lower()):
            parts = match.groupdict()
            if "q" in parts:
                return _calendar(parts["y"], 3 * int(parts["q"]) - 2, "1")
            return _calendar(parts["y"], int(parts["m"]) if parts["m"].isdecimal() else _MONTH.get(parts["m"], 0), "1")
    return None


def _financial_year(text: str) -> date | None:
    match = re.fullmatch(r"(?:FY ?)?(\d{4})[-/–](?:19|20)?(\d\d)", text, re.ASCII)
    return _calendar(match[1], 1, "1") if match and (int(match[1]) + 1) % 100 == int(match[2]) else None


def _calendar(year: str, month: int, day: str) -> date | None:
    if len(year) not in (2, 4) or len(day) > 2:
        return None
    full = int(year) if len(year) == 4 else 1950 + (int(year) - 50) % 100
    try:
        # Databases write 1900-01-01 or 9999-12-31 for a date that they lack.
        return date(full, month, int(day)) if 1900 < full < 2200 else None
    except ValueError:
        return None
