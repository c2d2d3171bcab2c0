"""Read a CSV, TSV or xlsx file into rows of text, each with its line number."""

import codecs
import csv
import io
import re
import zipfile
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime
from os import PathLike
from pathlib import Path
from typing import Any

from ruinlab.model.errors import InputError
from ruinlab.model.files import MOST_BYTES, read_bytes

MOST_CELLS = 30_000_000
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
Rows = list[tuple[int, list[str]]]


class Stored(str):
    """A number in a workbook: its digits with a decimal point, whatever the user's locale."""

    number_format = "General"


@dataclass(frozen=True)
class Sheet:
    """The rows that hold anything, as (line number, trimmed cells)."""

    rows: Rows
    notes: tuple[str, ...] = ()
    delimiter: str | None = None


def read_cells(
    path: str | PathLike[str], *, sheet: str | None = None, find_delimiter: Callable[[str], str] | None = None
) -> Sheet:
    """Read a file by what it holds, whatever its name ends in. `find_delimiter` is given the start of the text."""
    data = read_bytes(Path(path), most=MOST_BYTES)
    try:
        if data.startswith(b"\xd0\xcf\x11\xe0"):
            raise InputError("this is an xls or password-protected workbook. Save it as xlsx or CSV.")
        if data.startswith(b"PK\x03\x04"):
            found = _workbook(data, sheet)
        elif sheet is not None:
            raise InputError("sheet is set, but this is not an xlsx workbook.")
        else:
            found = _delimited(*_decode(data), find_delimiter or _delimiter)
        if not found.rows:
            raise InputError("the file is empty.")
    except (InputError, csv.Error, UnicodeError) as error:
        raise InputError(f"{path}: {error}") from error
    return found


def _decode(data: bytes) -> tuple[str, tuple[str, ...]]:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return data.decode(encoding), ()
    if data[:400].count(0) > len(data[:400]) / 4:
        little = data[1:400:2].count(0) > data[0:400:2].count(0)
        return data.decode("utf-16-le" if little else "utf-16-be"), ()
    try:
        return data.decode("utf-8-sig"), ()
    except UnicodeDecodeError:
        return data.decode("cp1252", "replace"), ("The file is not Unicode; it was read as Windows-1252.",)


def _delimited(text: str, notes: tuple[str, ...], find_delimiter: Callable[[str], str]) -> Sheet:
    if "\0" in text:
        raise InputError("this is not a CSV, TSV or xlsx file.")
    text = re.sub(r"\r\r?\n|\r", "\n", text).replace("\ufeff", "").rstrip("\x1a")
    if declared := re.match(r'"?sep=(.)"?[,;\t ]*(?=\n)', text, re.IGNORECASE):
        delimiter, text = declared[1], text[declared.end() :]
    else:
        delimiter = find_delimiter(text[:100_000])
    if delimiter == " ":
        return Sheet([(n, _words(s)) for n, s in enumerate(text.split("\n"), 1) if s.strip()], notes, " ")
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    rows, line = [], 1
    for raw in reader:
        # An unclosed quote would swallow every row after it.
        if reader.line_num > line and raw[-1].endswith("\n") and text.count('"') % 2:
            raise InputError(f"a quotation mark on line {line} is never closed.")
        cells = list(map(str.strip, raw))
        if any(cells):
            rows.append((line, cells))
        line = reader.line_num + 1
    return Sheet(rows, notes, delimiter)


def _words(line: str) -> list[str]:
    """Split at spaces, but for those inside `u = 10`, `5 %` and `1.2 × 10^-5`."""
    joined = re.sub(r" +(?=%)", "", re.sub(r" *([=×\\]) *", r"\1", line))
    return [word.strip('"') for word in re.findall(r'"[^"]*"|[^ \t]+', joined)]


def _delimiter(sample: str) -> str:
    lines = [s for s in re.sub(r'"[^"]*"', "0", sample).split("\n") if s.strip() and s[0] != "#"]
    numeric = [s for s in lines if re.search(r"\d", s) and sum(map(str.isalpha, s)) < len(s) / 2] or lines
    for mark in "\t;|":
        if sum(mark in s.strip(" ") for s in numeric) > len(numeric) / 2:
            return mark
    if sum(bool(re.search(r"[\d%] +(?:[-−\d]|\w *=)", s)) for s in numeric) > len(numeric) / 2:
        # Commas that separate cells occur in the header too; decimal commas do not.
        counts = Counter(s.count(",") for s in numeric)
        usual = counts.most_common(1)[0][0]
        if not usual or re.sub(r"\([^)]*\)", "", lines[max(lines.index(numeric[0]) - 1, 0)]).count(",") != usual:
            return " "
        if all(re.fullmatch(r"[^,]*(\d,\d+)?[^,]*", w) for s in numeric for w in s.split()):
            return " " if all("," not in s for s in lines if s[0].isalpha()) else ","
    return ","


def _workbook(data: bytes, sheet: str | None) -> Sheet:
    import openpyxl

    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            if sum(member.file_size for member in archive.infolist()) > MOST_BYTES:
                raise InputError(f"the workbook unpacks to more than {MOST_BYTES:,} bytes.")
        book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
        pages = [page for page in book.worksheets if page.sheet_state == "visible"]
        if sheet is not None:
            pages = [page for page in book.worksheets if page.title.strip().casefold() == sheet.strip().casefold()]
            if not pages:
                raise InputError(f"there is no sheet {sheet!r}. The choices are {', '.join(book.sheetnames)}.")
        for page in pages:
            rows = _page(page)
            if not rows or any(not all(cells) for _, cells in rows) or len({len(c) for _, c in rows}) > 1:
                # A formula that was never calculated looks empty: show it as the formula it is.
                formulas = openpyxl.load_workbook(io.BytesIO(data), read_only=True)[page.title]
                known = dict(rows)
                rows = [
                    (n, [(known[n][j] if j < len(known.get(n, ())) else "") or c for j, c in enumerate(cells)])
                    for n, cells in _page(formulas)
                ]
            if any(re.search(r"\d", cell) for _, cells in rows for cell in cells):
                several = len(book.worksheets) > 1 and sheet is None
                return Sheet(rows, (f"Only the sheet {page.title!r} was read.",) if several else ())
    except InputError:
        raise
    except Exception as error:  # openpyxl has no one exception for a damaged file
        raise InputError(f"this is not a readable xlsx workbook ({error}).") from error
    return Sheet([])


def _page(page: Any) -> Rows:
    page.reset_dimensions()  # Some writers declare a wrong size, which would cut rows off.
    rows, count = [], 0
    for line, row in enumerate(page.iter_rows(), 1):
        count += len(row) + 1
        if count > MOST_CELLS:
            raise InputError(f"the sheet has more than {MOST_CELLS:,} cells.")
        cells = [_cell(cell) for cell in row]
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            rows.append((line, cells))
    return rows


def _cell(cell: Any) -> str:
    value = cell.value
    if isinstance(value, datetime):
        return value.isoformat(" ").removesuffix(" 00:00:00")
    if isinstance(value, int | float) and not isinstance(value, bool):
        stored = Stored(f"{value:.15g}")  # A spreadsheet keeps 15 digits; the rest is binary noise.
        stored.number_format = cell.number_format
        return stored
    return "" if value is None else str(value).strip()
