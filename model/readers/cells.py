"""Read a CSV, TSV, xlsx, Parquet, LaTeX or Markdown file into rows of text, each with its line number."""

import bz2
import codecs
import csv
import gzip
import io
import lzma
import re
import zipfile
import zlib
from os import PathLike
from pathlib import Path
from typing import IO

from ruinlab.model.deferred import without_collection
from ruinlab.model.errors import InputError
from ruinlab.model.readers.delimiter import find_delimiter
from ruinlab.model.readers.files import MOST_BYTES, read_bytes
from ruinlab.model.readers.frames import frame_sheet, frame_text
from ruinlab.model.readers.markup import marked_up_rows
from ruinlab.model.readers.sheet import MOST_CELLS, MOST_COLUMNS, MOST_LINES, Rows, Sheet, within
from ruinlab.model.readers.table_words import spaced_rows
from ruinlab.model.readers.workbook import read_workbook

__all__ = ["Rows", "Sheet", "cells_of", "read_cells"]

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CLUTTER = re.compile(r"__MACOSX/|(^|/)\.[^/]*$|/$")
_REMARKS = re.compile(r"(^|/)(readme|licen[cs]e)[^/]*$|\.(pdf|docx?|md|html?)$", re.IGNORECASE)


def read_cells(
    path: str | PathLike[str], *, sheet: str | None = None, only_sheet: bool = False, records: bool = False
) -> Sheet:
    """Read a file by what it holds, whatever its name ends in.

    Without `sheet`, the first sheet of numbers is read; with `only_sheet`, there must be no second.
    `records` says that the rows are a list of records, such as claims, and not a table of numbers.
    """
    return cells_of(read_bytes(Path(path)), str(path), sheet=sheet, only_sheet=only_sheet, records=records)


def cells_of(
    content: bytes | str, name: str, *, sheet: str | None = None, only_sheet: bool = False, records: bool = False
) -> Sheet:
    """As `read_cells`, for what a file would hold. Errors begin with `name`."""
    data = content.encode(errors="replace") if isinstance(content, str) else content
    try:
        data = _unpacked(data, MOST_BYTES)
        if data.startswith(b"\xd0\xcf\x11\xe0"):
            raise InputError("this is an xls or password-protected workbook. Save it as xlsx or CSV.")
        if data.startswith(b"PK\x03\x04"):
            found = read_workbook(data, sheet, only_sheet, MOST_BYTES)
        elif sheet is not None:
            raise InputError("sheet is set, but this is not an xlsx workbook. Leave sheet (--sheet) out.")
        elif data.startswith(b"PAR1") and b"\0" in data:
            found = _parquet(data, records)
        else:
            text, notes = _decode(data)
            found = _delimited(text, notes, records)
            if records and _has_row_names(found, text):
                (line, header), *body = found.rows
                found = Sheet([(line, ["", *header]), *body], notes, found.delimiter, headed=True)
        if not found.rows:
            raise InputError("the file is empty.")
        width = max(len(cells) for _, cells in found.rows)
        within("columns", width, MOST_COLUMNS)
        within("cells", width * len(found.rows), MOST_CELLS)
    except (InputError, csv.Error, UnicodeError) as error:
        raise InputError(f"{name}: {error}") from error
    return found


def _unpacked(data: bytes, most: int) -> bytes:
    """What a gz, bz2, xz or zip file holds, up to `most` bytes. Other files, and workbooks, stay as they are."""
    packed = io.BytesIO(data)
    file: io.BufferedIOBase | IO[bytes]
    try:
        if data.startswith(b"\x1f\x8b"):
            file = gzip.GzipFile(fileobj=packed)
        elif re.match(rb"BZh\d1AY&SY", data):
            file = bz2.BZ2File(packed)
        elif data.startswith(b"\xfd7zXZ\0"):
            file = lzma.LZMAFile(packed)  # noqa: SIM115
        elif data.startswith(b"PK\x03\x04") and (name := _only_file(archive := zipfile.ZipFile(packed))):
            file = archive.open(name)
        else:
            return data
        with file:
            content: bytes = file.read(most + 1)
    except InputError:
        raise
    except (OSError, EOFError, ValueError, RuntimeError, zlib.error, lzma.LZMAError, zipfile.BadZipFile) as error:
        raise InputError(
            f"this is not a readable xlsx workbook or packed file ({error}). Save it again, or as CSV."
        ) from error
    if len(content) > most:
        raise InputError(
            f"the file unpacks to more than the limit of {most / 1e6:g} MB. Keep only the rows and columns needed."
        )
    return content


def _only_file(archive: zipfile.ZipFile) -> str | None:
    names = [name for name in archive.namelist() if not _CLUTTER.search(name)]
    if any(name in ("[Content_Types].xml", "mimetype") or name.startswith("xl/") for name in names):
        return None
    names = [name for name in names if not _REMARKS.search(name)] or names
    if len(names) != 1:
        listed = ", ".join(repr(name[:80]) for name in names[:10])
        raise InputError(f"the archive holds {len(names):,} files ({listed}). Unpack the one that is to be read.")
    return names[0]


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
        text = data.removeprefix(codecs.BOM_UTF8).decode("cp1252", "replace")
        return text, ("The file is not Unicode; it was read as Windows-1252. If letters look wrong, save it as UTF-8.",)


@without_collection()
def _delimited(text: str, notes: tuple[str, ...], records: bool) -> Sheet:
    if "\0" in text:
        raise InputError("this is not a CSV, TSV, xlsx or Parquet file. Save it as one of those.")
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n").replace("\ufeff", "").rstrip("\x1a")
    if "```" in text:
        text = re.sub(r"(?m)^```\w*$", "", text)
    if not records and (marked := marked_up_rows(text)) is not None:
        # LaTeX and Markdown come from papers, where 1.234 is no thousand, as in a CSV file.
        return Sheet(marked, notes, ",")
    if declared := re.match(r'"?sep=(.)"?[,;\t ]*(?=\n)', text, re.IGNORECASE):
        delimiter, text = declared[1], text[declared.end() :]
    else:
        delimiter = find_delimiter(text[:100_000], records=records)
    lines = text.count("\n") + (not text.endswith("\n"))
    within("lines", lines, MOST_LINES)
    if delimiter == " ":
        within("cells", sum(1 for _ in re.finditer(r"[ \t]+", text)), MOST_CELLS)
        return Sheet(spaced_rows(text), notes, " ")
    within("cells", lines + text.count(delimiter), MOST_CELLS)
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    rows, line, unpaired = [], 1, text.count('"') % 2
    for raw in reader:
        # An unclosed quote would swallow every row after it, or those up to the next quote.
        if reader.line_num > line and ((raw[-1].endswith("\n") and unpaired) or _swallows_rows(raw, delimiter)):
            raise InputError(f"a quotation mark on line {line} is never closed. Close it or remove it.")
        cells = list(map(str.strip, raw))
        if any(cells):
            rows.append((line, cells if records or delimiter not in ",;" else _calls_joined(cells, delimiter)))
        line = reader.line_num + 1
    return Sheet(rows, notes, delimiter)


def _has_row_names(page: Sheet, text: str) -> bool:
    """R's write.table begins each row with its name, and gives that column no heading."""
    if len(page.rows) < 3 or any(len(cells) != len(page.rows[0][1]) + 1 for _, cells in page.rows[1:]):
        return False
    names = [cells[0] for _, cells in page.rows[1:]]
    if len(set(names)) < len(names) or not any(cells[-1] for _, cells in page.rows[1:]):
        return False
    # The first column may have its heading after all, and the last be the one without.
    if re.search(r"(?i)(\b|_)(id|no|nr|row|ref|number)\b", page.rows[0][1][0]) and page.delimiter != " ":
        return False
    quoted = all(line.startswith('"') for line in text[:10_000].lstrip("\ufeff").splitlines() if line)
    if quoted and (page.delimiter != "," or all(map(str.isdecimal, names))):
        return not any(re.fullmatch(r"\d+[-/.]\d+[-/.]\d+", name) for name in names[:5])
    return names == [str(k) for k in range(1, len(names) + 1)]


def _calls_joined(cells: list[str], delimiter: str) -> list[str]:
    """ψ(u,1) is one cell, though nobody puts it in quotation marks."""
    joined: list[str] = []
    for cell in cells:
        if joined and re.search(r"\w\([^() ]{1,20}$", joined[-1][-30:]) and re.match(r"[^()]{1,20}\)", cell):
            joined[-1] += delimiter + cell
        else:
            joined.append(cell)
    return joined


def _swallows_rows(cells: list[str], delimiter: str) -> bool:
    """Whether each line of a row that spans several would be a full row of numbers by itself."""
    lines = filter(None, delimiter.join(cells).split("\n"))
    return len(cells) > 1 and all(s.count(delimiter) >= len(cells) - 1 and re.search(r"\d", s) for s in lines)


def _parquet(data: bytes, records: bool) -> Sheet:
    try:
        from pyarrow import ArrowException, parquet
    except ImportError:
        raise InputError('a Parquet file needs pyarrow: pip install "ruinlab[parquet]", or save it as CSV.') from None
    try:
        file = parquet.ParquetFile(io.BytesIO(data))
        within("lines", file.metadata.num_rows, MOST_LINES)
        within("cells", file.metadata.num_rows * file.metadata.num_columns, MOST_CELLS)
        frame = file.read(use_threads=False).to_pandas(use_threads=False)
        return frame_sheet(frame) if records else _delimited(frame_text(frame), (), records)
    except (ArrowException, OSError) as error:
        raise InputError(f"this is not a readable Parquet file ({error}). Save it again, or as CSV.") from error
