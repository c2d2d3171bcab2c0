"""Which rows of a claims file are used: those that the user selects, less the bad ones."""

from collections import Counter
from itertools import compress

import numpy as np

from ruinlab.model import checks
from ruinlab.model.checks import Array
from ruinlab.model.errors import InputError
from ruinlab.model.readers.claims_layout import Layout
from ruinlab.model.readers.numerals import parse_number
from ruinlab.model.readers.sheet import Sheet

_MOST_LISTED = 20
# What is wrong, the rows where it is, and the cells to show.
Fault = tuple[str, Array, list[str] | None]


def selected(layout: Layout, conditions: list[str], kept: Array, notes: list[str], warnings: list[str]) -> Array:
    """The kept rows that have, in every column named, one of the values given for it."""
    chosen: dict[int, Array] = {}
    for condition in conditions:
        name, _, value = condition.partition("=")
        place = layout.place("column in where", name.strip())
        cells, wanted = layout.cells(place), _key(value)
        spellings = {cell for cell in set(cells) if _key(cell) == wanted}
        found = np.array([cell in spellings for cell in cells]) & kept
        if not found.any():
            values = sorted({str(cells[k]) for k in np.flatnonzero(kept).tolist()})
            listed = ", ".join(map(checks.shown, values[:_MOST_LISTED])) + (", ..." if values[_MOST_LISTED:] else "")
            raise InputError(f"no row has {checks.shown(condition)}; that column holds {listed}")
        chosen[place] = chosen.get(place, found) | found
    for place, found in chosen.items():
        if empty := np.count_nonzero(np.array([not cell for cell in layout.cells(place)]) & kept & ~found):
            warnings.append(f"Rows with nothing under {layout.listed([place])} were not selected: {empty:,}.")
    rows: Array = np.logical_and.reduce([kept, *chosen.values()])
    if conditions:
        listed = ", ".join(map(checks.shown, conditions))
        if not rows.any():
            raise InputError(f"no row has all of {listed}; drop a condition of where (--where)")
        notes.append(f"Only rows with {listed} were read: {rows.sum():,} of {kept.sum():,}.")
    return rows


def line_names(layout: Layout, place: int, kept: Array, notes: list[str]) -> Array:
    """Each row's line of business, or "". Spellings that `selected` takes as one become the commonest of them."""
    cells = layout.cells(place)
    usual: dict[str, str] = {}
    names: dict[str, str] = {}
    for cell, _ in Counter(compress(cells, kept.tolist())).most_common():
        names[cell] = usual.setdefault(_key(cell), " ".join(cell.split()))
    if merged := [cell for cell, name in names.items() if name != " ".join(cell.split())]:
        listed = (f"{checks.shown(str(cell))} as {checks.shown(names[cell])}" for cell in merged[:_MOST_LISTED])
        notes.append(f"Names of lines that differ only in their spelling were read as one: {', '.join(listed)}.")
    return np.array([names.get(cell, "") for cell in cells], object)


def misshapen(page: Sheet, layout: Layout, place: int) -> list[Fault]:
    return [
        ("more cells than the header (put quotation marks round text with commas)", _wide(page, layout), None),
        ("fewer cells than the header, so its columns are in doubt", _narrow(page, layout, place), None),
    ]


def without(faults: list[Fault], kept: Array, lines: Array, skip: bool, problems: list[str]) -> Array:
    """The kept rows that have no fault. A fault is an error, unless bad rows are to be skipped."""
    found = []
    for fault, rows, cells in faults:
        if (rows & kept).any():
            found.append(_problem(fault, np.flatnonzero(rows & kept), lines, cells))
            kept = kept & ~rows
    if not kept.any():
        raise InputError(" ".join(["the file holds no claims.", *found]))
    if found and not skip:
        remedy = "Correct the file, or leave such rows out with skip_bad_rows = true (--skip-bad-rows)"
        raise InputError(" ".join([*found, remedy]))
    problems += [f"Left out {problem}" for problem in found]
    return kept


def _key(text: str) -> str:
    """Letter case and spacing do not matter, and 2 is 2.0. The code 02 is not 2."""
    plain = " ".join(text.casefold().split())
    numeral = parse_number(plain, ".") if plain.endswith((".0", ".00")) else None
    return f"{numeral.value:.15g}" if numeral else plain


def _wide(page: Sheet, layout: Layout) -> Array:
    """An unquoted 1,250 splits in two, and would otherwise be read as 1."""
    found = np.zeros(len(layout.body), bool)
    if page.delimiter is None:
        return found
    sizes = np.array([len(cells) for _, cells in layout.body])
    named = max(j for j, name in enumerate(layout.header) if name) + 1
    width = named if page.delimiter == "," else len(layout.header)
    found[sizes > width] = [any(layout.body[k][1][width:]) for k in np.flatnonzero(sizes > width).tolist()]
    # The spilt cell may push an empty one over the edge, which shows unless all rows end in a delimiter.
    return found | (sizes > max(len(layout.header), sizes.min())) if page.delimiter == "," else found


def _narrow(page: Sheet, layout: Layout, place: int) -> Array:
    """Spaces do not show which cell of a short row is the missing one."""
    if page.delimiter != " ":
        return np.zeros(len(layout.body), bool)
    return np.array([place < len(cells) < len(layout.header) for _, cells in layout.body])


def _problem(fault: str, found: Array, lines: Array, cells: list[str] | None) -> str:
    listed = [f"line {lines[k]}" + (f" ({checks.shown(str(cells[k]))})" if cells else "") for k in found[:_MOST_LISTED]]
    more = f" and {found.size - _MOST_LISTED:,} more, up to line {lines[found[-1]]}" if found.size > len(listed) else ""
    return f"{found.size:,} {'row' if found.size == 1 else 'rows'} with {fault}: {', '.join(listed)}{more}."
