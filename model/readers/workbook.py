"""Read a sheet of an xlsx workbook, with its merged cells and the formulas that were never calculated."""

import io
import re
import zipfile
from datetime import datetime
from typing import Any

from ruinlab.model.errors import InputError
from ruinlab.model.readers.numerals import WorkbookNumber
from ruinlab.model.readers.sheet import MOST_CELLS, MOST_SHEET_ROWS, Rows, Sheet, within

_FORMULA = re.compile(rb"<(?:\w+:)?f[ >]")
_MERGED = re.compile(rb"<(?:\w+:)?mergeCell\s+ref=.([A-Z]+\d+:[A-Z]+\d+)")
_TO_BE_CALCULATED = re.compile(rb"fullCalcOnLoad=.(?:1|true)")
_NUMERIC = re.compile(r"\D{0,4}\d[\d.,'\s]*(?:[eEdD][-+]?\d+)?\D{0,4}")


class Uncalculated(str):
    """The text of a formula whose result the workbook lacks. `cell` is its place, such as C4."""

    cell = ""


def read_workbook(data: bytes, sheet: str | None, only_sheet: bool, most_bytes: int) -> Sheet:
    import openpyxl

    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            if sum(member.file_size for member in archive.infolist()) > most_bytes:
                raise InputError(
                    f"the workbook unpacks to more than the limit of {most_bytes / 1e6:g} MB. Save the sheet as CSV."
                )
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            page = _choose_page(book.worksheets, sheet, only_sheet)
            # When it only reads, openpyxl tells neither of merged cells nor of this request.
            source = archive.read(page._worksheet_path)
            parts = [name for name in archive.namelist() if name.endswith("workbook.xml")]
            to_be_calculated = any(_TO_BE_CALCULATED.search(archive.read(name)) for name in parts)
        blank: set[tuple[int, int]] = set()
        rows = _page(page, blank)
        if _FORMULA.search(source):
            formulas = openpyxl.load_workbook(io.BytesIO(data), read_only=True)[page.title]
            rows = _with_uncalculated(rows, _page(formulas, set()), blank, to_be_calculated)
        merged = _merged(rows, source)
    except InputError:
        raise
    except Exception as error:  # openpyxl has no one exception for a damaged file
        raise InputError(f"this is not a readable xlsx workbook ({error}). Save it again, or as CSV.") from error
    note = f"Only the sheet {page.title!r} was read. Set sheet (--sheet) for another."
    notes = (note,) if len(book.worksheets) > 1 and sheet is None else ()
    return Sheet(rows, notes, merged=merged, from_1904=book.epoch.year == 1904)


def _with_uncalculated(results: Rows, written: Rows, blank: set[tuple[int, int]], to_be_calculated: bool) -> Rows:
    """The `written` rows, with each formula's result where it has one.

    A program that writes formulas stores nothing for them, or 0. So a 0 is believed only where other formulas show
    that they were calculated: in its own column, if the workbook asks to be calculated when it is opened.
    """
    known = dict(results)
    stored = {
        (line, j): "".join(known.get(line, [])[j : j + 1])
        for line, cells in written
        for j, cell in enumerate(cells)
        if isinstance(cell, Uncalculated)
    }
    calculated = {j for (_, j), result in stored.items() if result not in ("", "0")}
    all_believed = not to_be_calculated and (bool(calculated or blank & stored.keys()) or len(stored) == 1)
    rows = dict(written)
    for (line, j), result in stored.items():
        if (line, j) in blank or (result and (all_believed or j in calculated)):
            rows[line][j] = known[line][j] if result else ""
    return [(line, cells) for line, cells in written if any(cells)]


def _merged(rows: Rows, source: bytes) -> dict[int, dict[int, str]]:
    from openpyxl.utils import range_boundaries

    known, count = dict(rows), 0
    merged: dict[int, dict[int, str]] = {}
    for span in _MERGED.findall(source):
        column, top, _, bottom = range_boundaries(span.decode())
        within("cells", count := count + max(bottom - top, 0), MOST_CELLS)
        for text in known.get(top, [])[column - 1 : column]:
            for line in filter(known.__contains__, range(top + 1, bottom + 1)):
                merged.setdefault(line, {})[column - 1] = text
    return merged


def _choose_page(pages: list[Any], sheet: str | None, only_sheet: bool) -> Any:
    if sheet is not None:
        for page in pages:
            if page.title.strip().casefold() == sheet.strip().casefold():
                return page
        raise InputError(f"there is no sheet {sheet!r}. The choices are {', '.join(page.title for page in pages)}.")
    visible = [page for page in pages if page.sheet_state == "visible"] or pages
    counts = [_numeric_rows(page) for page in visible]
    # A cover sheet may hold one number, such as a version.
    filled = [page for page, count in zip(visible, counts, strict=True) if count >= min(2, max(counts))]
    if only_sheet and len(filled) > 1 and max(counts):
        names = ", ".join(repr(page.title) for page in filled)
        raise InputError(f"several sheets hold numbers. Set sheet (--sheet) to one of {names}.")
    return filled[0]


def _numeric_rows(page: Any) -> int:
    page.reset_dimensions()
    rows = page.iter_rows(max_row=200, values_only=True)
    return sum(any(_NUMERIC.fullmatch(str(value)) for value in row) for row in rows)


def _page(page: Any, blank: set[tuple[int, int]]) -> Rows:
    """The rows of a sheet. `blank` gains the (line, place) of cells whose stored result is an empty text."""
    page.reset_dimensions()  # Some writers declare a wrong size, which would cut rows off.
    rows, count = [], 0
    for line, row in enumerate(page.iter_rows(), 1):
        if not row:
            # A damaged row number makes openpyxl yield empty rows all the way up to it.
            within("rows", line, MOST_SHEET_ROWS)
            continue
        count += len(row)
        within("cells", count, MOST_CELLS)
        cells = [_cell(cell) for cell in row]
        blank.update((line, j) for j, cell in enumerate(row) if not cells[j] and cell.data_type in ("s", "str"))
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            rows.append((line, cells))
    return rows


def _cell(cell: Any) -> str:
    value = cell.value
    if cell.data_type == "f":
        formula = Uncalculated(value if isinstance(value, str) else getattr(value, "text", None) or "=")
        formula.cell = cell.coordinate
        return formula
    if isinstance(value, datetime):
        return value.isoformat(" ").removesuffix(" 00:00:00")
    if isinstance(value, int | float) and not isinstance(value, bool):
        stored = WorkbookNumber(f"{value:.15g}")  # A spreadsheet keeps 15 digits; the rest is binary noise.
        stored.number_format = cell.number_format
        return stored
    return "" if value is None else str(value).strip()
