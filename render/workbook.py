"""results.xlsx: a result's rows, and the assumptions behind them.

The few parts of the format that this needs are written directly. openpyxl would take longer than the rest of a report
on a large grid, and stamps the file with the time. Text is stored as text, so no spreadsheet runs it as a formula.
"""

import io
import math
import re
import zipfile
from collections.abc import Iterable, Iterator, Sequence
from html import escape
from typing import Any, NamedTuple

from ruinlab.model import Result, Scenario
from ruinlab.model.text import for_xml
from ruinlab.render.assumptions import Share, assumptions, left_out

MOST_ROWS, MOST_CHARACTERS = 1_048_575, 32_767
"""Excel's limits: on a sheet below its header, and in a cell."""

_SCHEMAS = "http://schemas.openxmlformats.org"
_MAIN, _RELATIONS = f"{_SCHEMAS}/spreadsheetml/2006/main", f"{_SCHEMAS}/officeDocument/2006/relationships"
_TYPE = "application/vnd.openxmlformats-officedocument.spreadsheetml"
_TEXT, _BOLD, _PERCENT = 1, 2, 3
"""Places among the styles. `quotePrefix` keeps a cell as text when someone edits it."""
_STYLES = (
    f'<styleSheet xmlns="{_MAIN}"><fonts><font><sz val="11"/><name val="Calibri"/></font>'
    '<font><b/><sz val="11"/><name val="Calibri"/></font></fonts>'
    '<fills><fill><patternFill patternType="none"/></fill><fill><patternFill patternType="gray125"/></fill></fills>'
    "<borders><border/></borders><cellStyleXfs><xf/></cellStyleXfs>"
    '<cellXfs><xf xfId="0"/><xf xfId="0" quotePrefix="1"/><xf xfId="0" fontId="1" applyFont="1" quotePrefix="1"/>'
    '<xf xfId="0" numFmtId="10" applyNumberFormat="1"/></cellXfs>'
    '<cellStyles><cellStyle name="Normal" xfId="0" builtinId="0"/></cellStyles></styleSheet>'
)
_FROZEN_HEADER = (
    '<sheetViews><sheetView workbookViewId="0"><pane ySplit="1" topLeftCell="A2" activePane="bottomLeft" '
    'state="frozen"/></sheetView></sheetViews>'
)
_LOOKS_ESCAPED = re.compile("_(?=x[0-9A-Fa-f]{4}_)")


class _Bold(str):
    """A heading."""


class _Sheet(NamedTuple):
    name: str
    widths: Sequence[int]
    rows: Iterable[Sequence[Any]]
    has_header: bool = False


def workbook(result: Result, scenarios: Sequence[Scenario]) -> bytes:
    """The file, for a result and the scenarios behind it."""
    sheets = _rows("Results", result)
    if isinstance(capital := getattr(result, "capital", None), Result):
        sheets += _rows("Capital", capital)
    if scenarios:
        sheets.append(_Sheet("Assumptions", [64, *[24] * 12], _assumptions(scenarios)))
    return _package([*sheets, _Sheet("Notes", [12, 120], _notes(result))])


def _rows(title: str, result: Result) -> list[_Sheet]:
    columns = [column.tolist() for column in result.columns.values()]
    header, rows = [_Bold(name) for name in result.columns], list(zip(*columns, strict=True))
    widths = [max(len(name) + 2, 18) for name in header]
    return [
        _Sheet(title + f" {k + 1}" * bool(k), widths, [header, *rows[first : first + MOST_ROWS]], has_header=True)
        for k, first in enumerate(range(0, max(len(rows), 1), MOST_ROWS))
    ]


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
        yield from ([sentence] for sentence in left_out(model))
        yield ()


def _cell(place: str, value: Any) -> str:
    if value is None or value == "" or (isinstance(value, float) and math.isnan(value)):
        return ""
    if isinstance(value, bool):
        return f'<c r="{place}" t="b"><v>{int(value)}</v></c>'
    if isinstance(value, float | int) and math.isfinite(value):
        return f'<c r="{place}" s="{_PERCENT if isinstance(value, Share) else 0}"><v>{float(value)!r}</v></c>'
    # Infinity, and numbers with more digits than a double, are text too.
    text = escape(_LOOKS_ESCAPED.sub("_x005F_", for_xml(str(value))[:MOST_CHARACTERS]), quote=False)
    style = _BOLD if isinstance(value, _Bold) else _TEXT
    return f'<c r="{place}" s="{style}" t="inlineStr"><is><t xml:space="preserve">{text}</t></is></c>'


def _letters(column: int) -> str:
    """A for 0, and AA for 26."""
    return (_letters(column // 26 - 1) if column >= 26 else "") + chr(ord("A") + column % 26)


def _worksheet(sheet: _Sheet) -> str:
    letters = [_letters(k) for k in range(len(sheet.widths))]
    columns = "".join(f'<col min="{k}" max="{k}" width="{w}" customWidth="1"/>' for k, w in enumerate(sheet.widths, 1))
    rows = "".join(
        f'<row r="{number}">{"".join(_cell(f"{letters[k]}{number}", value) for k, value in enumerate(row))}</row>'
        for number, row in enumerate(sheet.rows, 1)
    )
    view = _FROZEN_HEADER * sheet.has_header
    return f'<worksheet xmlns="{_MAIN}">{view}<cols>{columns}</cols><sheetData>{rows}</sheetData></worksheet>'


def _relations(targets: Sequence[tuple[str, str]]) -> str:
    links = "".join(
        f'<Relationship Id="rId{k}" Type="{_RELATIONS}/{kind}" Target="{path}"/>'
        for k, (kind, path) in enumerate(targets, 1)
    )
    return f'<Relationships xmlns="{_SCHEMAS}/package/2006/relationships">{links}</Relationships>'


def _package(sheets: Sequence[_Sheet]) -> bytes:
    inner = [*(("worksheet", f"worksheets/sheet{k + 1}.xml") for k in range(len(sheets))), ("styles", "styles.xml")]
    names = "".join(f'<sheet name="{sheet.name}" sheetId="{k}" r:id="rId{k}"/>' for k, sheet in enumerate(sheets, 1))
    types = "".join(
        f'<Override PartName="/xl/{path}" ContentType="{_TYPE}.{kind}+xml"/>'
        for kind, path in [("sheet.main", "workbook.xml"), *inner]
    )
    parts = {
        "[Content_Types].xml": f'<Types xmlns="{_SCHEMAS}/package/2006/content-types"><Default Extension="rels" '
        f'ContentType="application/vnd.openxmlformats-package.relationships+xml"/>{types}</Types>',
        "_rels/.rels": _relations([("officeDocument", "xl/workbook.xml")]),
        "xl/workbook.xml": f'<workbook xmlns="{_MAIN}" xmlns:r="{_RELATIONS}"><bookViews><workbookView/></bookViews>'
        f"<sheets>{names}</sheets></workbook>",
        "xl/_rels/workbook.xml.rels": _relations(inner),
        "xl/styles.xml": _STYLES,
    } | {f"xl/{path}": _worksheet(sheet) for sheet, (_, path) in zip(sheets, inner, strict=False)}
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w") as archive:
        for name, xml in parts.items():
            # A bare ZipInfo has a fixed date, so the same result gives the same bytes.
            text = f'<?xml version="1.0" encoding="UTF-8" standalone="yes"?>\n{xml}'
            archive.writestr(zipfile.ZipInfo(name), text, zipfile.ZIP_DEFLATED, compresslevel=1)
    return file.getvalue()
