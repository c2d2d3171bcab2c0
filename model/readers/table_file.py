"""Read a table of values as someone printed it."""

import math
import re
from dataclasses import dataclass
from os import PathLike

import numpy as np
from numpy.typing import NDArray

from ruinlab.model import checks
from ruinlab.model.errors import InputError
from ruinlab.model.readers.cells import Sheet, read_cells
from ruinlab.model.readers.numerals import Numeral, WorkbookNumber, decimal_mark, parse_number, split_estimate
from ruinlab.model.readers.table_layout import Axes, Entry, find_entries


@dataclass(frozen=True, eq=False)
class PrintedTable:
    """One entry a value. Each stands for all within `rounding` of it; NaN marks an unreadable cell.

    `se` is the standard error printed with a value, or NaN. For each axis in `coordinates`, `axis_unit` is the unit of
    the last printed digit (0.001 for 2.856, 1 for 20), and `axis_digits` the count of significant digits printed.
    """

    coordinates: dict[str, NDArray[np.float64]]
    value: NDArray[np.float64]
    rounding: NDArray[np.float64]
    text: tuple[str, ...]
    place: tuple[str, ...]
    notes: tuple[str, ...]
    se: NDArray[np.float64]
    axis_unit: dict[str, NDArray[np.float64]]
    axis_digits: dict[str, NDArray[np.int64]]


def read_table(
    path: str | PathLike[str],
    axes: Axes,
    *,
    column: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
) -> PrintedTable:
    """Read a long or wide table from a CSV, TSV or xlsx file."""
    checks.optional_texts(column=column, decimal=decimal, sheet=sheet)
    page = read_cells(path, sheet=sheet)
    with checks.within(str(path)):
        return _table(page, axes, column, decimal)


def _table(sheet: Sheet, axes: Axes, column: str | None, decimal: str | None) -> PrintedTable:
    notes = list(sheet.notes)
    found = find_entries(sheet.rows, axes, column, notes)
    if sheet.delimiter == " ":
        widths = {line: len(cells) for line, cells in sheet.rows}
        if short := [entry.line for entry in found if widths[entry.line] < widths[found[0].line] or not entry.text]:
            raise InputError(f"line {short[0]} lacks a cell, and spaces do not show which. Put a dash in the gap.")
    entries = [entry for entry in found if entry.text.strip("-–—−")]
    if gaps := [_place(entry) for entry in found if not entry.text.strip("-–—−")]:
        notes.append(f"Skipped as empty or a dash: {'; '.join(gaps)}.")
    entries = [_without_error(entry) for entry in entries]
    cells = [(entry.line, text) for entry in entries for text in (entry.text, entry.se, *entry.point.values())]
    mark = decimal_mark(cells, decimal, usual="." if sheet.delimiter == "," and _no_commas(cells) else None)
    numerals = [parse_number(entry.text, mark) for entry in entries]
    numerals = [numeral if numeral and math.isfinite(numeral.value) else None for numeral in numerals]
    if not any(numerals):
        raise InputError("the table has no readable values. If they are formulas, calculate and save the workbook.")
    notes += [f"Not a number: {e.text!r} at {_place(e)}." for e, n in zip(entries, numerals, strict=True) if not n]
    printed = {a: [_coordinate(entry, a, mark) for entry in entries] for a in entries[0].point}
    return PrintedTable(
        coordinates={a: np.array([n.value for n in axis]) for a, axis in printed.items()},
        value=np.array([numeral.value if numeral else math.nan for numeral in numerals]),
        rounding=np.array(_rounding(entries, numerals, notes)),
        text=tuple(str(entry.text) for entry in entries),
        place=tuple(map(_place, entries)),
        notes=tuple(notes),
        se=np.array([_standard_error(entry, mark) for entry in entries]),
        axis_unit={a: np.array([float(f"1e{-n.places}") for n in axis]) for a, axis in printed.items()},
        axis_digits={a: np.array([len(n.digits) for n in axis]) for a, axis in printed.items()},
    )


def _without_error(entry: Entry) -> Entry:
    value, se = split_estimate(entry.text)
    if se and entry.se:
        raise InputError(f"{_place(entry)} has a standard error in its cell and another in a column. Keep one.")
    return entry._replace(text=value, se=se) if se else entry


def _standard_error(entry: Entry, mark: str) -> float:
    if not entry.se.strip("-–—−"):
        return math.nan
    numeral = parse_number(entry.se, mark)
    if not numeral or not 0 <= numeral.value < math.inf:
        raise InputError(f"a standard error must be a number, 0 or more, not {entry.se!r} (for {_place(entry)}).")
    return numeral.value


def _no_commas(cells: list[tuple[int, str]]) -> bool:
    return not any("," in text for _, text in cells)


def _place(entry: Entry) -> str:
    return f"line {entry.line}, column {entry.column + 1}"


def _coordinate(entry: Entry, axis: str, mark: str) -> Numeral:
    numeral = parse_number(entry.point[axis], mark)
    if not numeral or numeral.value < 0:
        raise InputError(f"{axis} must be a number, 0 or more, not {entry.point[axis]!r} (for {_place(entry)}).")
    return numeral


def _rounding(entries: list[Entry], numerals: list[Numeral | None], notes: list[str]) -> list[float]:
    """Half a unit of each last digit, once the zeros that were evidently dropped are put back."""
    read = [numeral for numeral in numerals if numeral]
    most_places, most_digits = max(n.places for n in read), max(len(n.digits) for n in read)

    def padded(numeral: Numeral) -> int:
        # The coarser of fixed decimals and fixed significant digits holds under either habit.
        return min(most_places, numeral.places + most_digits - len(numeral.digits)) if numeral.digits else most_places

    fractions = [n for n in read if n.places > 0 and n.digits]
    full = sum(padded(n) == n.places for n in fractions)
    dropped = full > len(fractions) / 2 and not any(n.digits.endswith("0") for n in fractions)
    rounding, tightened = [], []
    for entry, numeral in zip(entries, numerals, strict=True):
        if numeral is None:
            rounding.append(math.nan)
            continue
        bare = numeral.places == 0 and numeral.value in (0, 1)
        places = padded(numeral) if dropped else numeral.places
        if bare and most_places > 0:
            places = min(most_places, most_digits) if numeral.value else most_places
        if places > numeral.places:
            tightened.append(_place(entry))
        places = max(places, _formatted_places(entry.text, numeral))
        rounding.append(0.0 if bare and most_places == 0 else float(f"5e{-places - 1}"))
    if tightened:
        notes.append(f"Read as having lost trailing zeros, so as precise as the other values: {'; '.join(tightened)}.")
    return rounding


def _formatted_places(text: str, numeral: Numeral) -> int:
    """A cell's format shows the zeros that its stored number lacks."""
    shown = re.match(r"[#,]*0\.(0+)(E)?", text.number_format) if isinstance(text, WorkbookNumber) else None
    if not shown or not isinstance(text, WorkbookNumber):
        return numeral.places
    if shown[2]:
        return numeral.places + len(shown[1]) + 1 - len(numeral.digits)
    return len(shown[1]) + 2 * ("%" in text.number_format)
