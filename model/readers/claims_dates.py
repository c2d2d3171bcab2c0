"""Find and read the claims' dates: whole dates, months or years, in one column or in several."""

import re
from dataclasses import dataclass

import numpy as np

from ruinlab.model import checks
from ruinlab.model.checks import Array
from ruinlab.model.errors import InputError
from ruinlab.model.readers.claims_layout import AMOUNT, Layout, means_money
from ruinlab.model.readers.dates import are_periods, is_day_number, is_period, join_dates, parse_dates, parse_periods

_DATE = re.compile(r"\b(date|dato|fecha|dol|(yy)?yymmdd|ddmmyy(yy)?|mmddyy(yy)?)\b|datum\b|(loss|claim|accident)date\b")
_UP_TO_A_DATE = re.compile(r"\b(to|at|on|by|per|till|until|as of)\b.*date|\bytd\b")
_PARTS = {
    "year": re.compile(r"\b(yr|yy|yyyy|ay|uy|år|année|annee|año|jaar)\b|year\b|jahr\b"),
    "month": re.compile(r"\b(mon|mth|mm|måned|mois|mes|maand)\b|month\b|monat\b"),
    "day": re.compile(r"\b(day|dd|tag|dag|jour|día|dia)\b"),
}
_PERIOD = re.compile(r"period|month|quarter|monat|yyyymm")
_WITHIN_A_YEAR = re.compile("|".join([_PARTS["month"].pattern, _PARTS["day"].pattern, "week|quarter|qtr|period"]))
_OF_SOMETHING_ELSE = re.compile(
    r"birth|born|built|construct|manufact|licen[cs]e|baujahr|geburt|\b(dob|yob|veh|vehicle|car|model|dev|development)\b"
)
_NO_DATE = re.compile(r"\D*|[0\W]*|.*\b(1899|1900|9999|0001)\b.*|19000101|99991231")


@dataclass(frozen=True)
class Dates:
    """For each row the first day of its `unit`, which is a day, month or year, or NaT. `places` are the columns."""

    days: Array
    unit: str
    places: list[int]


def named_as_date(name: str) -> bool:
    """'Loss date' is, and 'Incurred to date' is not."""
    return bool(_DATE.search(name)) and not (AMOUNT.search(_UP_TO_A_DATE.sub("", name)) and _UP_TO_A_DATE.search(name))


def named_as_time(name: str) -> bool:
    return named_as_date(name) or any(part.search(name) for part in (*_PARTS.values(), _PERIOD))


def date_role(layout: Layout, place: int) -> str | None:
    """ "date" or "year", if a column's values are such. Bare numbers also need a heading that allows it."""
    name, cells = layout.name(place), layout.sample(place)
    if layout.kinds[place] != "number":
        return "date" if layout.kinds[place] == "date" else None
    cells = [cell for cell in cells if cell[0].isdigit() and not _NO_DATE.fullmatch(cell)]
    values, dated = layout.whole_numbers(place), named_as_date(name)
    neutral = (
        not AMOUNT.search(name) and len(cells) >= 3 and not re.search(r"\b(id|no|nr|code|zip|ref)\b|post|num", name)
    )

    def most(found: list[bool]) -> bool:
        return sum(found) > 0.8 * len(found)

    if most([is_day_number(cell) for cell in cells]) and (dated or (neutral and all(len(c) == 8 for c in cells))):
        return "date"
    if (dated or _PERIOD.search(name)) and most([is_period(cell, numbers=True) for cell in cells]):
        return "date"
    yearly = bool(_PARTS["year"].search(name))
    if values and (yearly or dated) and most([1900 < value < 2200 for value in values if value]):
        return "year"
    if values and neutral and all(1950 <= value < 2050 for value in values):
        return "year"
    if values and yearly and max(values) < 100 and (max(values) >= 10 or (name == "year" and not means_money(name))):
        return "year"
    return None


def find_dates(layout: Layout, column: str | None, taken: set[int]) -> tuple[list[int], str | None]:
    """The column of dates, or those of the year, month and day. If there are none, there may be a reason to give."""
    if column is not None:
        found = [layout.place("date_column", column)]
    else:
        free = [
            j for j in range(len(layout.header)) if j not in taken and not _OF_SOMETHING_ELSE.search(layout.name(j))
        ]
        roles = {j: date_role(layout, j) for j in free}
        found = [j for j in free if roles[j] == "date"]
        years = [j for j in free if roles[j] == "year" and layout.header[j]]
        # Dates that cannot be read are to be reported, not passed over.
        unread = [j for j in free if named_as_date(layout.name(j)) and re.search(r"\d", "".join(layout.sample(j)))]
        found = sorted({*found, *unread} - set(years))
        request = "give date_column (--date-column) to say which holds the claims' dates, one of "
        if len(found) > 1:
            raise InputError(f"{request}{layout.listed(found)}, or ignore them with no_dates (--no-dates)")
        if not found and len(years) > 1:
            return [], request + layout.listed(years)
        found = found or years
    if found and date_role(layout, found[0]) == "year":
        stem = _PARTS["year"].sub("", layout.name(found[0])).strip()
        for part in (_PARTS["month"], _PARTS["day"]):
            names = enumerate(map(layout.name, range(len(layout.header))))
            same = [
                j for j, name in names if j not in taken and part.search(name) and part.sub("", name).strip() == stem
            ]
            if len(same) != 1 or not _holds_parts(layout, same[0], len(found)):
                break
            found += same
    return found, None


def read_dates(
    layout: Layout, places: list[int], order: str | None, kept: Array, notes: list[str], warnings: list[str]
) -> Dates:
    """A claim with no readable date is still a claim, but a column with many unreadable ones has been mistaken."""
    columns, lines = [layout.cells(j) for j in places], np.array([line for line, _ in layout.body])
    first = layout.sample(places[0])
    short = first and all(re.fullmatch(r"\d\d?", cell) for cell in first)
    if date_role(layout, places[0]) == "year" or (short and not _WITHIN_A_YEAR.search(layout.name(places[0]))):
        days, unit = join_dates(columns, notes), ("year", "month", "day")[len(places) - 1]
    elif are_periods(first, order):
        days, unit = parse_periods(columns[0], notes)
    else:
        days, unit = parse_dates(columns[0], lines, order, notes, layout.from_1904), "day"
    if unit != "day" and _heads_blocks(columns[0], days):
        days = days[np.maximum.accumulate(np.where(np.isnat(days), 0, np.arange(days.size)))]
        warnings.append(
            f"The column {layout.listed(places)} names each period once, as merged cells do. Rows that leave it empty "
            "were given the period above them."
        )
    undated = np.flatnonzero(np.isnat(days) & kept).tolist()
    unread = [k for k in undated if not any(_NO_DATE.fullmatch(cells[k]) for cells in columns)]
    if unread or np.isnat(days).all():
        k = unread[0] if unread else 0
        example = f"line {lines[k]} has {checks.shown(' '.join(cells[k] for cells in columns))}"
        if np.isnat(days).all() or len(unread) > max(1, 0.2 * kept.sum()):
            held = "no readable" if np.isnat(days).all() else "many unreadable"
            raise InputError(
                f"the column {layout.listed(places)} holds {held} dates ({example}; a date looks like 1990-04-03). "
                "Check date_column (--date-column) and date_order (--date-order), or ignore the dates with no_dates "
                "(--no-dates)"
            )
        warnings.append(f"Rows with an unreadable date were kept as claims with no date: {len(unread):,} ({example}).")
    return Dates(days, unit, places)


def _heads_blocks(cells: list[str], days: Array) -> bool:
    """Whether the first row has a period, most have none, and the others follow in order, each named once."""
    steps = np.diff(days[~np.isnat(days)]).astype(int)
    in_order = steps.size > 0 and bool((steps > 0).all() or (steps < 0).all())
    return in_order and not np.isnat(days[0]) and 2 * cells.count("") > len(cells)


def _holds_parts(layout: Layout, place: int, position: int) -> bool:
    """Whether a column holds months (position 1) or days of the month (2), and not, say, days of the week."""
    cells = layout.sample(place)
    made = join_dates([["2000"] * len(cells), *([["1"] * len(cells)] * (position - 1)), cells], [])
    weekdays = position == 2 and len(cells) > 10 and max(layout.whole_numbers(place), default=0) <= 7
    return bool(np.count_nonzero(~np.isnat(made)) > 0.8 * len(cells)) and not weekdays
