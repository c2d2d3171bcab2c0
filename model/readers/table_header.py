"""Find a table's header, of one row or two, and what it says of each column."""

import re
from typing import NamedTuple

from ruinlab.model.errors import InputError
from ruinlab.model.readers.numerals import is_number
from ruinlab.model.readers.sheet import Rows
from ruinlab.model.readers.table_names import Axes, Heading, is_value

# The key of a column whose cells say for themselves what they are, such as `t=5`, `ψ(u,5)` or a method's name.
SIDE = "side"
_UNNAMED = "The labels leave an axis unnamed: read with {} down and {} across."
Columns = dict[int, Heading]


class Header(NamedTuple):
    """The headings by column, and the indexes of the header's first row and of the first row below it."""

    columns: Columns
    start: int
    end: int


def find_header(rows: Rows, axes: Axes, column: str | None, notes: list[str]) -> Header:
    """The first header in rows of equal length, whose first column is in use."""
    for i, (line, head) in enumerate(rows):
        first = next(filter(None, head))
        if first.startswith("#") and not axes.named(first):
            notes.append(f"Line {line} was read as a comment.")
            continue
        upper = _headings(head, axes)
        below = rows[i + 1][1] if i + 1 < len(rows) else [""] * len(head)
        lower = _headings(below, axes)
        if columns := _under_a_key(upper, lower) or _stacked(upper, lower, rows[i + 2 :], axes, notes):
            return Header(columns, i, i + 2)
        if columns := _wide(upper, rows[i + 1 :], axes, column, notes):
            return Header(columns, i, i + 1)
        keys = [heading.key for heading in upper.values() if heading.key]
        if len(upper) > 1 and (any(map(axes.is_axis, keys)) or (keys and _heads_numbers(upper, below))):
            if len(keys) == len(upper) < len(lower):
                raise InputError(f"line {line}: put the axes in one header row, such as {axes.wide_header}.")
            return Header(upper, i, i + 1)
        if sum(map(is_number, head)) > 1:
            break
        notes.append(f"Line {line} was read as a title: {' '.join(filter(None, head))[:80]!r}.")
    raise InputError(
        f"found no header. Name the columns {axes.across}, {axes.down} and value, "
        f"or write {axes.wide_header}, ... above the values."
    )


def _headings(cells: list[str], axes: Axes) -> Columns:
    return {j: axes.heading(cell) for j, cell in enumerate(cells) if cell}


def _heads_numbers(columns: Columns, below: list[str]) -> bool:
    """Tells a header of parameters from a line such as `premium, 1.1` above the table."""
    return not any(is_number(h.text) for h in columns.values()) and sum(is_value(below[j]) for j in columns) > 1


def _at(key: str, number: str) -> Heading:
    return Heading(f"{key}={number}", None, {key: number}, "")


def _under_a_key(upper: Columns, lower: Columns) -> Columns | None:
    """A key's name above a row of its values."""
    start = max(upper)
    key, numbers = upper[start].key, {j: h.text for j, h in lower.items() if is_number(h.text)}
    stub = {j: h for j, h in (upper | lower).items() if j < min(numbers, default=0)}
    if not key or len(numbers) < 2 or not 0 < min(numbers) <= start or not all(h.key for h in stub.values()):
        return None
    if len(upper) > len(stub) + 1 or len(lower) > len(stub) + len(numbers) or not stub:
        return None
    return stub | {j: _at(key, number) for j, number in numbers.items()}


def _stacked(upper: Columns, lower: Columns, rows: Rows, axes: Axes, notes: list[str]) -> Columns | None:
    """Headings that each span several sub-columns."""
    stub = {j: h for j, h in (lower | upper).items() if h.key}
    groups = {j: h for j, h in upper.items() if not h.key and (j > 0 or h.labels)}
    subs = [h for h in lower.values() if not h.key]
    if not groups or not subs or any(is_value(h.text) for h in subs):
        return None
    unnamed = None
    if all(is_number(h.text) for h in groups.values()) and 0 not in groups:
        down, *across = _corner(upper[0].text if 0 in upper else "", axes) or [axes.down]
        key = across[0] if across else axes.other(down)
        unnamed = None if across else _UNNAMED.format(down, key)
        groups, stub = {j: _at(key, h.text) for j, h in groups.items()}, {0: Heading(down, down, {}, down)}
    size = len(subs) // len(groups)
    repeats = size > 1 and subs == subs[:size] * len(groups)
    labelled = all(h.labels for h in groups.values())
    if repeats and (labelled or (len(groups) > 1 and all(h.labels for h in subs))):
        if len(groups) == 1 and not (any(h.key for h in upper.values()) or min(groups) > 0):
            return None
        if len({h.text for h in subs}) < size:
            raise InputError("a sub-column is repeated under one heading. Give each group of sub-columns a heading.")
        # Spaces between cells hide where a heading stands, so the sub-columns are counted off.
        if not stub:
            corner = _corner(upper[0].text, axes) if 0 in upper else []
            key = corner[0] if corner else axes.other(min(key for h in (*groups.values(), *subs) for key in h.labels))
            numbered = any(is_number(cells[0]) for _, cells in rows)
            stub = {0: Heading("", key if numbered else SIDE, {}, "")}
            unnamed = f"The first column has no name, and was read as {key}." if numbered and not corner else None
        start = max(stub) + 1
        if rows and start + len(subs) > len(rows[0][1]):
            raise InputError(
                f"the rows from line {rows[0][0]} have fewer cells than there are sub-columns. Put a dash in each gap."
            )
        notes += filter(None, [unnamed])
        spans = list(groups.values())
        return stub | {start + k: _joined(spans[k // size], sub) for k, sub in enumerate(subs)}
    if labelled and stub and max(stub) < min(groups) and any(h.key for h in lower.values()):
        spanned = {j: h for j, h in lower.items() if j >= min(groups)}
        return stub | {j: _joined(groups[max(k for k in groups if k <= j)], h) for j, h in spanned.items()}
    return None


def _joined(group: Heading, sub: Heading) -> Heading:
    name = " ".join(filter(None, (group.name, sub.name)))
    return Heading(f"{group.text} {sub.text}", None, group.labels | sub.labels, name)


def _corner(text: str, axes: Axes) -> list[str]:
    """The key down, and perhaps the key across, as in `t\\u`."""
    keys = [axes.named(part) for part in re.split(r"[\\/|]+", text)]
    return [key for key in keys if key] if all(keys) else []


def _wide(head: Columns, rows: Rows, axes: Axes, column: str | None, notes: list[str]) -> Columns | None:
    """A header of numbers or labels, to the right of a corner that may name the axes."""
    side = max((j for j, h in head.items() if len(_corner(h.text, axes)) > 1), default=0)
    text = head[side].text if side in head else ""
    corner = _corner(text, axes)
    points = {j: h for j, h in head.items() if j > side and (h.labels or is_number(h.text))}
    rest = {j: h for j, h in head.items() if j != side and j not in points}
    labelled = all(h.labels for h in points.values())
    if side in head and head[side].labels and labelled and not rest:
        below = next((cells for _, cells in rows), [])
        if below and is_value(below[0]) and sum(map(bool, below)) == len(head):
            return head
    if not points or is_number(text) or not (corner or not text or labelled):
        return None
    if labelled and len(corner) == 1 and any(corner[0] not in h.labels for h in points.values()):
        return head
    remarks = all(j > max(points) and not any(is_value(cells[j]) for _, cells in rows) for j in rest if j > side)
    if any(h.key for j, h in rest.items() if j > side) or not remarks or (rest and column and not labelled):
        return None
    sides = [axes.heading(cells[side]) for _, cells in rows if any(is_value(cells[j]) for j in points)]
    if not sides or (corner and not axes.is_axis(corner[0]) and len(corner) == 1 and len(points) == 1):
        return None
    named = {key for h in points.values() for key in h.labels}
    down = {key for h in sides for key in h.labels}
    numbered = any(is_number(h.text) for h in sides)
    across = min(named, default=corner[1] if len(corner) > 1 else None)
    if not across and corner and not numbered and corner[0] not in down:
        across = corner[0]
    key = min(down, default=next((key for key in corner if key != across or len(corner) == 1), None))
    if not across or (numbered and not key):
        across = across or axes.other(key)
        key = key or axes.other(across)
        notes.append(_UNNAMED.format(key, across))
    columns = {j: h if h.labels else _at(across, h.text) for j, h in points.items()}
    return rest | columns | {side: Heading(text, key if numbered else SIDE, {}, text)}
