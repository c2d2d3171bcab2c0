"""results.xlsx: a result's rows, and the assumptions behind them. No spreadsheet runs its text as a formula."""

import io
import math
import re
import textwrap
import zipfile
from collections.abc import Iterable, Iterator, Sequence
from datetime import datetime
from typing import Any

from openpyxl import Workbook
from openpyxl.cell import Cell
from openpyxl.styles import Alignment, Font
from openpyxl.utils import get_column_letter
from openpyxl.writer.excel import ExcelWriter

from ruinlab.model import Result, Scenario
from ruinlab.model.text import for_xml
from ruinlab.render.assumptions import Share, assumptions, left_out

MOST_ROWS = 10_000
"""So many take about two seconds to write."""
MOST_CHARACTERS = 32_767
"""Excel's limit for a cell."""

_LINE, _HIGHEST_ROW = 15, 409  # in points
_LOOKS_ESCAPED = re.compile("_(?=x[0-9A-Fa-f]{4}_)")


class _Bold(str):
    """A heading."""


def workbook(result: Result, scenarios: Sequence[Scenario]) -> bytes:
    """The file, for a result and the scenarios behind it."""
    book = Workbook()
    book.remove(book.active)
    _add_rows(book, "Results", result)
    if isinstance(capital := getattr(result, "capital", None), Result):
        _add_rows(book, "Capital", capital)
    if scenarios:
        _add_sheet(book, "Assumptions", [64, *[24] * 12], _assumptions(scenarios), prose=True)
    _add_sheet(book, "Notes", [12, 120], _notes(result), prose=True)
    book.properties.creator = "ruinlab"
    book.properties.created = book.properties.modified = datetime.fromisoformat(result.created).replace(tzinfo=None)
    return _saved(book)


def _add_rows(book: Workbook, title: str, result: Result) -> None:
    columns = [column[:MOST_ROWS].tolist() for column in result.columns.values()]
    header, rows = [_Bold(name) for name in result.columns], list(zip(*columns, strict=True))
    longest = [max((len(cell) for cell in set(column) if isinstance(cell, str)), default=0) for column in columns]
    widths = [max(len(name), min(length, 60), 12) + 2 for name, length in zip(header, longest, strict=True)]
    if len(result) > MOST_ROWS:
        rows.append((_Bold(f"These are the first {MOST_ROWS:,} of {len(result):,} rows; results.json has them all."),))
        title += " (in part)"
    _add_sheet(book, title, widths, [header, *rows])


def _notes(result: Result) -> Iterator[Sequence[Any]]:
    yield "Created", result.created
    yield from (("Input", f"{each.name}, with SHA-256 {each.sha256}") for each in result.inputs)
    yield from (("Warning", text) for text in result.warnings)
    yield from (("Note", text) for text in result.notes)


def _assumptions(scenarios: Sequence[Scenario]) -> Iterator[Sequence[Any]]:
    for scenario in scenarios:
        model, currency = scenario.model, scenario.currency
        if scenario.title:
            yield [_Bold(scenario.title)]
        for table in assumptions(model, currency):
            yield [table.caption]
            yield [_Bold(name) for name in table.header]
            yield from (*table.rows, ())
        yield [_Bold("What the model leaves out")]
        yield from ([sentence] for sentence in [*scenario.caveats, *left_out(model)])
        yield ()


def _add_sheet(
    book: Workbook, title: str, widths: Sequence[int], rows: Iterable[Sequence[Any]], *, prose: bool = False
) -> None:
    """A sheet of `prose` wraps its text. Any other keeps its first row in view."""
    sheet = book.create_sheet(title)
    for column, width in enumerate(widths, 1):
        sheet.column_dimensions[get_column_letter(column)].width = width
    sheet.freeze_panes = None if prose else "A2"
    sheet.page_setup.orientation, sheet.page_setup.fitToHeight = "landscape", 0
    sheet.sheet_properties.pageSetUpPr.fitToPage = True
    for number, row in enumerate(rows, 1):
        if prose:
            # Not every spreadsheet fits a row to its text.
            lines = (
                len(textwrap.wrap(cell, width))
                for cell, width in zip(row, widths, strict=False)
                if isinstance(cell, str)
            )
            sheet.row_dimensions[number].height = min(_LINE * max([1, *lines]), _HIGHEST_ROW)
        sheet.append([_cell(sheet, value, prose) for value in row])


def _cell(sheet: Any, value: Any, prose: bool) -> Any:
    if value is None or value == "" or (isinstance(value, float) and math.isnan(value)):
        return None
    if isinstance(value, bool):
        return value
    if isinstance(value, float | int) and math.isfinite(value):
        # Given the number itself, openpyxl would drop its 17th digit.
        cell = Cell(sheet, value=repr(float(value)).removesuffix(".0"))
        cell.data_type = "n"
    else:
        # Infinity, and numbers with more digits than a double, are text too.
        cell = Cell(sheet, value=_LOOKS_ESCAPED.sub("_x005F_", for_xml(str(value)))[:MOST_CHARACTERS])
        cell.data_type = "s"
        cell.quotePrefix = True  # It stays text when someone edits it.
    if isinstance(value, Share):
        cell.number_format = "0.0#####%"
    if isinstance(value, _Bold):
        cell.font = Font(name="Calibri", size=11, bold=True)
    if prose:
        cell.alignment = Alignment(horizontal="left", vertical="top", wrap_text=True)
    return cell


def _saved(book: Workbook) -> bytes:
    """`Workbook.save` would stamp it with the time. This way, the same result gives the same bytes."""
    draft, file = io.BytesIO(), io.BytesIO()
    with zipfile.ZipFile(draft, "w") as parts:
        ExcelWriter(book, parts).save()
    with zipfile.ZipFile(draft) as parts, zipfile.ZipFile(file, "w") as archive:
        for name in parts.namelist():
            archive.writestr(zipfile.ZipInfo(name), parts.read(name), zipfile.ZIP_DEFLATED, compresslevel=1)
    return file.getvalue()
