"""Find which cells of a table are values, and the point that each belongs to."""

import re
from typing import NamedTuple

from ruinlab.model.errors import InputError
from ruinlab.model.readers.numerals import WorkbookNumber, is_estimate, is_number, split_estimate
from ruinlab.model.readers.sheet import Rows
from ruinlab.model.readers.table_columns import Roles, find_roles, key_columns
from ruinlab.model.readers.table_header import SIDE, Columns, Header, find_header
from ruinlab.model.readers.table_names import Axes, Heading, is_value

MOST_CELLS = 5_000_000
# A spreadsheet's error, such as #N/A or #DIV/0!, is a cell and no comment.
_COMMENT = re.compile(r"#(?![A-Z/0]+[!?]?$)")
Labels = dict[str, str]


class Entry(NamedTuple):
    """A value's cell, the text of its keys, its standard error and its paths, and the name of its method."""

    line: int
    column: int
    text: str
    point: Labels
    se: str = ""
    name: str = ""
    paths: str = ""


def find_entries(
    rows: Rows, axes: Axes, column: str | None, notes: list[str], *, spaced: bool = False
) -> tuple[list[Entry], list[str]]:
    """The entries under the first header, and the columns not read. What else is passed over goes into `notes`."""
    width = max(len(cells) for _, cells in rows)
    if width * len(rows) > MOST_CELLS:
        raise InputError(f"the table has more cells than the limit of {MOST_CELLS:,}. Check it in parts.")
    margin = min(next(j for j, cell in enumerate(cells) if cell) for _, cells in rows)
    if spaced and _is_a_bare_row(rows):
        rows = [*rows[:-1], (rows[-1][0], ["", *rows[-1][1]])]
    padded = [(line, cells[margin:] + [""] * (width - len(cells))) for line, cells in rows]
    header = find_header(padded, axes, column, notes)
    body, sections = _body(padded, header, axes, notes)
    _refuse_strays(body, header.columns)
    if spaced:
        _refuse_gaps(body, header.columns, {line: len(cells) for line, cells in rows})
    side = next((j for j, h in header.columns.items() if h.key == SIDE), None)
    if side is not None and len({axes.heading(cells[side]).name for _, cells in body}) > 1:
        entries, unread = _by_rows(header.columns, side, body, sections, axes, column, notes)
    else:
        keys = key_columns(header.columns, body, axes, column)
        roles = find_roles(header.columns, keys, body, axes, column)
        entries, unread = _entries(header.columns, roles, body, sections, axes, notes), roles.unread
    for entry in entries:
        if odd := sorted(set(entry.point) ^ set(entries[0].point)):
            raise InputError(f"the labels give {odd[0]} for some values only: see line {entry.line}. Give it for all.")
    return [entry._replace(column=entry.column + margin) for entry in entries], unread


def _is_a_bare_row(rows: Rows) -> bool:
    """Whether the table is `u 0 2 6` above three values, which then stand one place too far left."""
    if len(rows) < 2 or any(is_number(cells[0]) for _, cells in rows[:-1]):
        return False
    head, values = rows[-2][1], rows[-1][1]
    corner = bool(re.search(r"[\\/]", head[0]))
    return not corner and len(head) - 1 == len(values) > 1 and all(map(is_value, head[1:] + values))


def _section(cells: list[str], axes: Axes) -> Labels:
    """What a line of labels alone, such as `c = 1.1`, sets for the rows below it."""
    if not all("=" in cell for cell in cells if cell):
        return {}
    heading = axes.heading(", ".join(filter(None, cells)))
    return heading.labels if re.fullmatch(r"(?:(?:panel )?\(?\w[).]?)?", heading.name, re.IGNORECASE) else {}


def _body(rows: Rows, header: Header, axes: Axes, notes: list[str]) -> tuple[Rows, dict[int, Labels]]:
    """The rows of values, and by line what the labels above them set."""
    heads = [cells for _, cells in rows[header.start : header.end]]
    keys = [j for j, h in header.columns.items() if h.key]
    below = {key for _, cells in rows[header.end :] for key in _section(cells, axes)}
    own = {key for h in header.columns.values() for key in (h.key, *h.labels)}
    above = _section(rows[header.start - 1][1], axes) if header.start else {}
    labels = {key: text for key, text in above.items() if key not in own and (key in below or not axes.is_axis(key))}
    body: Rows = []
    sections: dict[int, Labels] = {}
    earlier: set[tuple[str, ...]] = set()
    recent: set[tuple[str, ...]] = set()
    for line, cells in rows[header.end :]:
        text = [cell for cell in cells if cell]
        point = (*(cells[j] for j in keys), *labels.values())
        if cells in heads:
            notes.append(f"Line {line} repeats the header.")
            earlier |= recent
            recent = set()
        elif (found := _section(cells, axes)) and not own & set(found):
            labels = labels | found
        elif _COMMENT.match(text[0]) or not (any(map(is_value, text)) or _labelled(cells, keys, axes)):
            notes.append(f"Line {line} holds no numbers and was skipped: {' '.join(text)[:80]!r}.")
        elif point in earlier:
            raise InputError(f"line {line} belongs to a second table of the same points. Keep one table to a file.")
        else:
            body.append((line, cells))
            sections[line] = labels
            recent.add(point)
    return body, sections


def _labelled(cells: list[str], keys: list[int], axes: Axes) -> bool:
    return any((heading := axes.heading(cells[j])).labels and not heading.name for j in keys)


def _refuse_strays(body: Rows, columns: Columns) -> None:
    last = max(columns)
    wide = any(h.labels and not h.name for h in columns.values())
    for line, cells in body:
        if any(is_number(cell) for cell in cells[last + 1 :]):
            raise InputError(
                f"line {line} has more cells than the header. With decimal commas, separate cells by semicolons."
            )
        if wide and (stray := [j for j in range(last) if j not in columns and is_number(cells[j])]):
            raise InputError(
                f"line {line}, column {stray[0] + 1} has a number but no header. Name that column, or remove it."
            )


def _refuse_gaps(body: Rows, columns: Columns, widths: dict[int, int]) -> None:
    """Between spaces, a missing cell shifts the rest of its row. Only a remark at the end may be left out."""
    keys = {j for j, h in columns.items() if h.key or h.labels}
    numeric = [j for j, h in columns.items() if h.labels or any(is_value(cells[j]) for _, cells in body)]
    last = max(numeric, default=0)
    # Words to spare are harmless only at the end of the one heading of values.
    width = max((widths[line] for line, _ in body), default=0)
    spare = "".join(h.text for j, h in columns.items() if j >= width)
    if body and spare and (not set(range(width - 1)) <= keys or "%" in spare):
        raise InputError(
            "the header has more words than the rows have cells. Put two spaces between headings, or a dash in gaps."
        )
    for line, cells in body:
        shifted = widths[line] <= max(columns) and cells[last].strip("-–—−") and not is_value(cells[last])
        if widths[line] <= last or (shifted and last < max(columns)):
            raise InputError(f"line {line} lacks a cell, and spaces do not show which. Put a dash in the gap.")


def _entries(
    columns: Columns, roles: Roles, body: Rows, sections: dict[int, Labels], axes: Axes, notes: list[str]
) -> list[Entry]:
    keys = {j: key for j, key in sorted(roles.keys.items()) if any(cells[j] for _, cells in body)}
    if blank := [key for j, key in roles.keys.items() if j not in keys and key != SIDE]:
        notes.append(f"Empty, so not read: the column {', '.join(blank)}.")
    names = list(dict.fromkeys(h.name for h in roles.values.values() if h.name))
    if roles.unread and names:
        notes.append(f"Values come from {', '.join(map(repr, names))}.")
    notes += [f"The values under {name!r} were read as percentages." for name in names if "%" in name]
    entries = []
    above: dict[int, Labels] = {}
    for line, cells in body:
        point = dict(sections.get(line, {}))
        for j, key in keys.items():
            if not cells[j] and j in above and any(cells[k] for k in keys if k > j):
                # Papers print a key once for a block of rows.
                if (note := f"Where {key} is left empty, it is that of the row above.") not in notes:
                    notes.append(note)
            else:
                above[j] = _key_cell(cells[j], columns[j], key, axes) if cells[j] or key != SIDE else {}
            point |= above[j]
        for j, heading in roles.values.items():
            if twice := sorted(set(point) & set(heading.labels)):
                raise InputError(f"line {line}: {twice[0]} is given both down and across. Give it once.")
            value, se = cells[j], cells[roles.errors[j]] if j in roles.errors else ""
            if "%" in heading.name:
                value = as_percent(value)
            if j in roles.errors and "%" in heading.name + columns[roles.errors[j]].name:
                if "%" not in heading.name + value:
                    raise InputError(
                        f"{columns[roles.errors[j]].text!r} may be a relative error. "
                        "Give standard errors in the units of the values."
                    )
                se = as_percent(se)
            paths = cells[roles.paths[j]] if j in roles.paths else ""
            entries.append(Entry(line, j, value, point | heading.labels, se, heading.name, paths))
    return entries


def _key_cell(text: str, heading: Heading, key: str, axes: Axes) -> Labels:
    labels = {} if is_number(text) else axes.heading(text).labels
    if labels or key == SIDE:
        return labels
    return {key: as_percent(text) if "%" in heading.text and not axes.is_axis(key) else text}


def _by_rows(
    columns: Columns,
    side: int,
    body: Rows,
    sections: dict[int, Labels],
    axes: Axes,
    column: str | None,
    notes: list[str],
) -> tuple[list[Entry], list[str]]:
    """Each row is a method, a key or the standard errors: the table is read turned round."""
    points = {j: h.labels for j, h in columns.items() if h.labels}
    if any(h.key not in (None, SIDE) or (h.labels and h.name) for h in columns.values()):
        raise InputError("the rows are named, so the header must give only the points, one for each column.")
    headings = [axes.heading(cells[side]) for _, cells in body]
    named = {k: h._replace(labels=sections[body[k][0]] | h.labels) for k, h in enumerate(headings)}
    turned = [(j, [cells[j] for _, cells in body]) for j in points]
    roles = find_roles(named, key_columns(named, turned, axes, column), turned, axes, column)
    entries = [
        entry._replace(line=body[entry.column][0], column=entry.line)
        for entry in _entries(named, roles, turned, points, axes, notes)
    ]
    unread = [h.text for j, h in columns.items() if j != side and j not in points]
    return sorted(entries, key=lambda entry: entry[:2]), roles.unread + unread


def as_percent(text: str) -> str:
    """A cell in hundredths, with its sign. A workbook's own percent format has scaled the number already."""
    scaled = "%" in getattr(text, "number_format", "") and not has_literal_percent(text)
    if "%" in text or scaled or not is_estimate(text):
        return text
    if not is_number(text):
        return "({} ± {})%".format(*split_estimate(text))
    if not isinstance(text, WorkbookNumber):
        return text + "%"
    stored = WorkbookNumber(text + "%")
    stored.number_format = text.number_format
    return stored


def has_literal_percent(text: str) -> bool:
    """Whether a cell's format, such as 0.00"%", shows the sign without scaling the number."""
    return any("%" in part for part in re.findall(r'"[^"]*"|\\.', getattr(text, "number_format", "")))
