"""Find which cells of a long or wide table are values, and the point that each belongs to."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

from ruinlab.model.errors import InputError
from ruinlab.model.readers.cells import Rows
from ruinlab.model.readers.numerals import WorkbookNumber, is_number, split_estimate

MOST_CELLS = 5_000_000
# A spreadsheet's error, such as #N/A or #DIV/0!, is a cell and no comment.
_COMMENT = re.compile(r"#(?![A-Z/0]+[!?]?$)")


@dataclass(frozen=True)
class Axes:
    """What a table's axes may be called.

    `names` gives the axis for each heading, in lower case. A wide table that does not say has the axis `across` in its
    header and `down` in its first column. A column with a heading in `constant` must not vary.
    """

    names: Mapping[str, str]
    across: str
    down: str
    constant: tuple[str, ...] = ()

    def named(self, text: str) -> str | None:
        """The axis that a heading names, if any."""
        name = re.sub(r" *[(\[].*[)\]]$", "", _name(text[:1000])).strip("#$: ")
        *words, last = name.split(" ")
        return self.names.get(name) or (last if self.names.get(" ".join(words)) == last else None)

    def label(self, text: str) -> tuple[str | None, str]:
        """`x = 10` as its axis and its number."""
        name, sign, number = text.partition("=")
        return (self.named(name), number.strip("$ ")) if sign and self.named(name) else (None, text)

    @property
    def wide_header(self) -> str:
        return f"{self.down}, {self.across}=0, {self.across}=10"


class Entry(NamedTuple):
    """A value's cell, and the text of its coordinates."""

    line: int
    column: int
    text: str
    point: dict[str, str]
    se: str = ""


def find_entries(rows: Rows, axes: Axes, column: str | None, notes: list[str]) -> list[Entry]:
    """The entries under the first header; what is passed over goes into `notes`."""
    width = max(len(cells) for _, cells in rows)
    if width * len(rows) > MOST_CELLS:
        raise InputError(f"the table has more cells than the limit of {MOST_CELLS:,}.")
    used = [j for j in range(width) if any(j < len(cells) and cells[j] for _, cells in rows)]
    padded = [(line, cells + [""] * (width - len(cells))) for line, cells in rows]
    for i, (line, head) in enumerate(padded):
        filled = [j for j in used if head[j]]
        first, rest = filled[0], filled[1:]
        if head[first].startswith("#") and not axes.named(head[first]):
            notes.append(f"Line {line} was read as a comment.")
            continue
        corner = [axes.named(part) for part in re.split(r"[\\/|]+", head[used[0]])]
        across = [j for j in filled if j != used[0]]
        labelled = bool(across) and all(axes.label(head[j])[0] for j in across)
        bare = bool(across) and all(is_number(axes.label(head[j])[1]) for j in across)
        if bare and (all(corner) or not head[used[0]] or (labelled and not is_number(head[used[0]]))):
            return _wide(padded[i:], axes, used, corner, column, notes)
        if rest and any(axes.named(cell) for cell in head):
            following = padded[i + 1][1] if i + 1 < len(padded) else []
            spanning = all(axes.named(head[j]) for j in filled) and sum(map(bool, following)) > len(filled)
            if spanning:
                raise InputError(f"line {line}: put the axes in one header row, such as {axes.wide_header}.")
            return _long(padded[i:], axes, used, column, notes)
        if sum(is_number(cell) for cell in head) > 1:
            break
        notes.append(f"Line {line} was read as a title: {' '.join(filter(None, head))[:80]!r}.")
    raise InputError(
        f"found no header. Name the columns {axes.across}, {axes.down} and value, "
        f"or write {axes.wide_header}, ... above the values."
    )


def _name(text: str) -> str:
    return " ".join(text.casefold().replace("_", " ").split())


def _choose(names: list[str], column: str) -> str:
    for name in names:
        if _name(name).strip("()") == _name(column).strip("()"):
            return name
    raise InputError(f"there is no column {column!r}. The choices are {', '.join(dict.fromkeys(names))}.")


def _body(rows: Rows, axes: Axes, head: list[str], keys: list[int], notes: list[str]) -> Rows:
    body: Rows = []
    earlier: set[tuple[str, ...]] = set()
    noted = 0
    for line, cells in rows:
        text = [cell for cell in cells if cell]
        if cells == head:
            notes.append(f"Line {line} repeats the header.")
            earlier.update(tuple(row[j] for j in keys) for _, row in body[noted:])
            noted = len(body)
        elif _COMMENT.match(text[0]) or not any(
            is_number(axes.label(c)[1]) for c in [*text, *(cells[j] for j in keys)]
        ):
            notes.append(f"Line {line} holds no numbers and was skipped: {' '.join(text)[:80]!r}.")
        elif tuple(cells[j] for j in keys) in earlier:
            raise InputError(f"line {line} belongs to a second table of the same points. Keep one table to a file.")
        else:
            body.append((line, cells))
    return body


def _refuse_strays(body: Rows, last: int) -> None:
    for line, cells in body:
        if any(is_number(cell) for cell in cells[last + 1 :]):
            raise InputError(
                f"line {line} has more cells than the header. With decimal commas, separate cells by semicolons."
            )


def _long(rows: Rows, axes: Axes, used: list[int], column: str | None, notes: list[str]) -> list[Entry]:
    line, head = rows[0]
    if any(axes.label(cell)[0] for cell in head):
        raise InputError(
            f"line {line}: a wide table has one axis in its first column, then only headers such as {axes.across}=10."
        )
    places = {axis: j for j in used if (axis := axes.named(head[j]))}
    if len(places) < sum(bool(axes.named(cell)) for cell in head):
        raise InputError(f"line {line} names the same axis twice.")
    body = _body(rows[1:], axes, head, list(places.values()), notes)
    _refuse_strays(body, max(j for j in used if head[j]))
    others = [j for j in used if head[j] and j not in places.values()]
    errors = [j for j in others if _name(head[j]) in ("se", "s.e.", "standard error")]
    others = [j for j in others if j not in errors]
    names = [head[j] for j in others]
    if column is not None:
        name = _choose(names, column)
        chosen = [j for j in others if head[j] == name]
    else:
        chosen = [j for j in others if _name(head[j]) == "value"]
        chosen = (
            chosen or [j for j in others if any(is_number(split_estimate(cells[j])[0]) for _, cells in body)] or others
        )
    if len(chosen) != 1:
        raise InputError(
            f"set column (--column) to the one column that holds the values. Found: {', '.join(names) or 'none'}."
        )
    (at,) = chosen
    for j in others:
        if _name(head[j]) in axes.constant and len({cells[j] for _, cells in body}) > 1:
            raise InputError(f"the column {head[j]!r} varies. Keep the rows of one {_name(head[j])}.")
    if len(others) > 1:
        notes.append(f"Values come from {head[at]!r}; not read: {', '.join(head[j] for j in others if j != at)}.")
    if blank := [axis for axis, j in places.items() if not any(cells[j] for _, cells in body)]:
        notes.append(f"Empty, so not read: the column {', '.join(blank)}.")
        places = {axis: j for axis, j in places.items() if axis not in blank}
    if "%" in head[at]:
        notes.append(f"The values under {head[at]!r} were read as percentages.")
    return [
        Entry(
            n,
            at,
            _percent(cells[at]) if "%" in head[at] else cells[at],
            {a: cells[j] for a, j in places.items()},
            cells[errors[0]] if len(errors) == 1 else "",
        )
        for n, cells in body
    ]


def _percent(text: str) -> str:
    if "%" in text or "%" in getattr(text, "number_format", "") or not is_number(text):
        return text
    return WorkbookNumber(text + "%") if isinstance(text, WorkbookNumber) else text + "%"


def _wide(
    rows: Rows, axes: Axes, used: list[int], corner: list[str | None], column: str | None, notes: list[str]
) -> list[Entry]:
    (line, head), rows, side = rows[0], rows[1:], used[0]
    labels = {j: axes.label(head[j]) for j in used[1:] if head[j]}
    named = {axis for axis, _ in labels.values() if axis}
    sides = {axis for _, cells in rows if (axis := axes.label(cells[side])[0])}
    across = min(named, default=corner[1] if len(corner) > 1 else None)
    down = min(sides, default=next((axis for axis in corner if axis and (axis != across or len(corner) == 1)), None))
    if not (across and down):
        across = across or (axes.down if down == axes.across else axes.across)
        down = down or (axes.across if across == axes.down else axes.down)
        notes.append(f"The labels leave an axis unnamed: read with {down} down and {across} across.")
    if len(named) > 1 or len(sides) > 1 or across == down:
        raise InputError(f"the labels on and below line {line} do not give one axis down and another across.")
    columns = {j: number for j, (_, number) in labels.items()}
    subs = [cell for cell in rows[0][1] if cell] if rows else []
    size = len(subs) // len(labels)
    if size > 1 and not any(map(is_number, subs)) and subs == subs[:size] * len(labels):
        if column is None:
            raise InputError(f"each {across} has the sub-columns {', '.join(subs[:size])}. Set column to one of them.")
        chosen, rows = _choose(subs, column), rows[1:]
        start = side + 1 + subs.index(chosen)
        columns = {start + k * size: number for k, number in enumerate(columns.values())}
        last = side + len(subs)
        if last >= len(head):
            raise InputError(f"the rows below line {line} have fewer cells than there are sub-columns.")
        notes.append(f"Only the sub-column {chosen} was read.")
    elif column is not None:
        raise InputError(f"there is no sub-column {column!r}: this wide table has one value for each point.")
    else:
        last = max(columns)
    body = _body(rows, axes, head, [side], notes)
    for n, cells in body:
        if stray := [j for j in used[1:] if j not in columns and column is None and j < last and is_number(cells[j])]:
            raise InputError(f"line {n}, column {stray[0] + 1} has a number but no header.")
    _refuse_strays(body, last)
    return [
        Entry(n, j, cells[j], {down: axes.label(cells[side])[1], across: number})
        for n, cells in body
        for j, number in columns.items()
    ]
