"""Read a table of values as someone printed it."""

import math
import re
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ruinlab.model import checks
from ruinlab.model.errors import InputError
from ruinlab.model.readers.cells import cells_of
from ruinlab.model.readers.files import read_bytes
from ruinlab.model.readers.frames import frame_text, is_frame
from ruinlab.model.readers.numerals import Numeral, WorkbookNumber, decimal_mark, parse_number, split_estimate
from ruinlab.model.readers.sheet import Rows, Sheet
from ruinlab.model.readers.table_layout import Entry, as_percent, find_entries, has_literal_percent
from ruinlab.model.readers.table_names import Axes, is_formula, is_value
from ruinlab.model.readers.table_precision import is_widened_float32
from ruinlab.model.readers.table_words import printed_by_a_loop

# Two estimates of one value are not in conflict within this many standard errors.
_STANDARD_ERRORS = 5
# The rows in which a table has named its axes, if it ever does.
_HEAD = 50


@dataclass(frozen=True, eq=False)
class PrintedTable:
    """One entry a value. Each stands for all within `rounding` of it; NaN marks an unreadable cell.

    `se` and `paths` are the standard error and the paths printed with a value, or NaN. `single` marks the values that
    were held in single precision, and `letter` is the author's own for u, if any.

    For each axis in `coordinates`, `axis_unit` is the unit of
    the last printed digit (0.001 for 2.856, 1 for 20), and `axis_digits` the count of significant digits printed.
    `parameters` holds the keys that are no axes, and `column` the name of each value's method. `unread` names the
    columns passed over, and `source` is what was read: a file's bytes, or a DataFrame as CSV.
    """

    coordinates: dict[str, NDArray[np.float64]]
    value: NDArray[np.float64]
    rounding: NDArray[np.float64]
    text: tuple[str, ...]
    place: tuple[str, ...]
    notes: tuple[str, ...]
    se: NDArray[np.float64]
    paths: NDArray[np.float64]
    single: NDArray[np.bool_]
    axis_unit: dict[str, NDArray[np.float64]]
    axis_digits: dict[str, NDArray[np.int64]]
    parameters: dict[str, NDArray[np.float64]]
    column: tuple[str, ...]
    unread: tuple[str, ...] = ()
    source: str | bytes = field(default=b"", repr=False)
    letter: str | None = None

    def take(self, rows: list[int]) -> "PrintedTable":
        """These entries alone, without the notes on the whole."""

        def part(column: Any) -> Any:
            if isinstance(column, dict):
                return {key: values[rows] for key, values in column.items()}
            return tuple(column[row] for row in rows) if isinstance(column, tuple) else column[rows]

        whole = ("notes", "unread", "source", "letter")
        own = {name: part(column) for name, column in vars(self).items() if name not in whole}
        return PrintedTable(**own, notes=(), letter=self.letter)

    def conflicts(self) -> list[str]:
        """The points that are printed more than once, with values that rounding or chance does not reconcile."""
        keys = self.coordinates | self.parameters
        se = np.fmax(self.se, np.sqrt(np.abs(self.value * (1 - self.value)) / self.paths))
        slack = self.rounding + _STANDARD_ERRORS * np.nan_to_num(se)
        first: dict[tuple[Any, ...], int] = {}
        found = []
        for row in np.flatnonzero(~np.isnan(self.value)).tolist():
            other = first.setdefault((self.column[row], *(values[row] for values in keys.values())), row)
            if abs(self.value[row] - self.value[other]) > max(slack[row], slack[other]) * (1 + 1e-9):
                point = ", ".join(f"{key} = {values[row]:g}" for key, values in keys.items()) or "the one point"
                cells = " and ".join(f"{self.text[k]} ({self.place[k]})" for k in (other, row))
                found.append(f"{point} has {cells}")
        return found


def read_table(
    table: Any, axes: Axes, *, column: str | None = None, decimal: str | None = None, sheet: str | None = None
) -> PrintedTable:
    """Read a table from a DataFrame, or from a CSV, TSV, xlsx, Parquet, LaTeX or Markdown file."""
    checks.optional_texts(column=column, decimal=decimal, sheet=sheet)
    source, name = (frame_text(table), "the DataFrame") if is_frame(table) else (read_bytes(Path(table)), str(table))
    page = cells_of(source, name, sheet=sheet)
    with checks.within(name):
        return replace(_table(page, axes, column, decimal), source=source)


def _table(sheet: Sheet, axes: Axes, column: str | None, decimal: str | None) -> PrintedTable:
    notes = list(sheet.notes)
    rows = _as_shown(sheet)
    # In the header `t, x`, x can only be the values.
    head = [cells[:-1] if cells[1:] == ["x"] and axes.named(cells[0]) else cells for _, cells in rows[:_HEAD]]
    letters = axes.letters(cell for cells in head for cell in cells if cell != column)
    axes = axes.knowing(letters)
    notes += [f"The table's {letter} was read as {axis}." for letter, axis in letters.items() if axis != axes.across]
    looped = printed_by_a_loop(rows, sheet.delimiter, axes) if sheet.delimiter else None
    found, unread = find_entries(looped or rows, axes, column, notes, spaced=sheet.delimiter == " " and not looped)
    stored = [_without_error(entry) for entry in found if entry.text.strip("-–—−")]
    entries = [_as_float32(entry) for entry in stored]
    single = {entry.name for entry, before in zip(entries, stored, strict=True) if entry != before}
    if single:
        notes.append("The table holds float32 numbers, so its values are allowed the rounding of single precision.")
    if gaps := [_place(entry) for entry in found if not entry.text.strip("-–—−")]:
        notes.append(f"Skipped as empty or a dash: {'; '.join(gaps)}.")
    cells = [(entry.line, text) for entry in entries for text in (entry.text, entry.se, *entry.point.values())]
    mark = decimal_mark(cells, decimal, usual="." if sheet.delimiter == "," and _no_commas(cells) else None)
    numerals = [parse_number(entry.text, mark) for entry in entries]
    numerals = [numeral if numeral and math.isfinite(numeral.value) else None for numeral in numerals]
    if not any(numerals) and not any(is_formula(entry.text) for entry in entries):
        raise InputError("the table has no readable values.")
    notes += [f"Not a number: {e.text!r} at {_place(e)}." for e, n in zip(entries, numerals, strict=True) if not n]
    keys = {key: [_coordinate(entry, key, mark, axes) for entry in entries] for key in entries[0].point}
    printed = {key: numbers for key, numbers in keys.items() if axes.is_axis(key)}
    # Each method of a comparison table has its own habits of printing.
    rounding = np.full(len(entries), math.nan)
    for name in dict.fromkeys(entry.name for entry, numeral in zip(entries, numerals, strict=True) if numeral):
        own = [k for k, entry in enumerate(entries) if entry.name == name]
        rounding[own] = _rounding([entries[k] for k in own], [numerals[k] for k in own], notes)
    return PrintedTable(
        coordinates={a: np.array([n.value for n in axis]) for a, axis in printed.items()},
        value=np.array([numeral.value if numeral else math.nan for numeral in numerals]),
        rounding=rounding,
        text=tuple(str(entry.text) for entry in entries),
        place=tuple(map(_place, entries)),
        notes=tuple(notes),
        se=np.array([_standard_error(entry, mark) for entry in entries]),
        paths=np.array([_paths(entry, mark) for entry in entries]),
        single=np.array([entry.name in single for entry in entries]),
        axis_unit={a: np.array([float(f"1e{-n.places}") for n in axis]) for a, axis in printed.items()},
        axis_digits={a: np.array([len(n.digits) for n in axis]) for a, axis in printed.items()},
        parameters={key: np.array([n.value for n in numbers]) for key, numbers in keys.items() if key not in printed},
        column=tuple(entry.name or "value" for entry in entries),
        unread=tuple(unread),
        letter=next((letter for letter, axis in letters.items() if axis == axes.across), None),
    )


def _as_shown(sheet: Sheet) -> Rows:
    """A number or label that is merged down holds in each row. A heading, such as `t\\u`, stays in its first."""
    merged = {
        line: {j: text for j, text in texts.items() if is_value(text) or "=" in text}
        for line, texts in sheet.merged.items()
    }
    rows = replace(sheet, merged={line: texts for line, texts in merged.items() if texts}).filled_rows()
    return [(line, [as_percent(cell) if has_literal_percent(cell) else cell for cell in cells]) for line, cells in rows]


def _without_error(entry: Entry) -> Entry:
    value, se = split_estimate(entry.text)
    if se and entry.se:
        raise InputError(f"{_place(entry)} has a standard error in its cell and another in a column. Keep one.")
    return entry._replace(text=value, se=se) if se else entry


def _as_float32(entry: Entry) -> Entry:
    """With 0.1 for 0.100000001490116, whose last digits come from widening a float32."""

    def shortened(text: str) -> str:
        numeral = parse_number(text, "," if "," in text else ".")
        if not numeral or not is_widened_float32(numeral.value):
            return text
        return WorkbookNumber(str(np.float32(numeral.value)))

    point = {key: shortened(text) for key, text in entry.point.items()}
    return entry._replace(text=shortened(entry.text), point=point)


def _paths(entry: Entry, mark: str) -> float:
    if entry.se or not entry.paths.strip("-–—−"):
        return math.nan
    numeral = parse_number(entry.paths, mark)
    if not numeral or numeral.value < 1 or not numeral.value.is_integer():
        raise InputError(f"paths must be a whole number, not {entry.paths!r} (for {_place(entry)}).")
    return numeral.value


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
    cell = getattr(entry.text, "cell", "")
    return f"cell {cell}" if cell else f"line {entry.line}, column {entry.column + 1}"


def _coordinate(entry: Entry, axis: str, mark: str, axes: Axes) -> Numeral:
    numeral = parse_number(entry.point[axis], mark)
    if not numeral or (numeral.value < 0 and axes.is_axis(axis)):
        least = ", 0 or more" * axes.is_axis(axis)
        advice = " Calculate and save the workbook." * is_formula(entry.point[axis])
        raise InputError(f"{axis} must be a number{least}, not {entry.point[axis]!r} (for {_place(entry)}).{advice}")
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
    return len(shown[1]) + 2 * ("%" in text + text.number_format)
