"""Read the amounts and dates of claims from a CSV, TSV or xlsx file."""

from dataclasses import dataclass
from itertools import compress
from os import PathLike

import numpy as np

from ruinlab.model import checks
from ruinlab.model.checks import Array
from ruinlab.model.errors import InputError
from ruinlab.model.readers.cells import Sheet, read_cells
from ruinlab.model.readers.claims_layout import Layout, amount_place, date_place, find_layout
from ruinlab.model.readers.claims_totals import other_rows
from ruinlab.model.readers.dates import ORDERS, parse_dates
from ruinlab.model.readers.numerals import is_number, parse_column

_MOST_LISTED = 20
_CURRENCIES = (("USD", "$"), ("EUR", "€"), ("GBP", "£"), ("¥",), ("₹",), ("DKK",), ("SEK",), ("NOK",), ("CHF",))


@dataclass(frozen=True, eq=False)
class Claims:
    """Positive `amounts`, with their `dates` and `lines`, in the order of the file.

    `notes` say what was recognised and left out. `problems` list the bad rows that `skip_bad_rows` left out.
    """

    amounts: Array
    dates: Array | None
    column: str
    lines: Array
    notes: tuple[str, ...]
    problems: tuple[str, ...]


def read_claims(
    path: str | PathLike[str],
    *,
    column: str | None = None,
    date_column: str | None = None,
    decimal: str | None = None,
    date_order: str | None = None,
    sheet: str | None = None,
    skip_bad_rows: bool = False,
    dates: bool = True,
) -> Claims:
    """Read a claims file. Whatever is ambiguous raises an InputError that names the option which settles it."""
    checks.optional_texts(column=column, date_column=date_column, decimal=decimal, sheet=sheet)
    if date_order is not None:
        checks.choice("date_order", date_order, ORDERS)
    if not isinstance(skip_bad_rows, bool):
        raise InputError(f"skip_bad_rows must be true or false, not {checks.shown(skip_bad_rows)}")
    page = read_cells(path, sheet=sheet, only_sheet=True, records=True)
    notes = list(page.notes)
    with checks.within(str(path)):
        layout = find_layout(page.rows, column, notes)
        place = amount_place(layout, column, notes)
        lines, texts = np.array([line for line, _ in layout.body]), layout.cells(place)
        amounts = parse_column(texts, lines, decimal, usual=_usual_mark(page, layout, texts))
        kept = ~other_rows(layout, place, amounts, notes)
        _check_currency(layout, texts, amounts, notes)
        # With one column, an empty line may be a claim whose amount is missing.
        if len(layout.header) == 1 and (empty := np.setdiff1d(np.arange(layout.line + 1, lines[-1]), lines, True)).size:
            notes.append(f"Empty lines were skipped: {empty.size:,}, the first being line {empty[0]}.")
        faults = [
            ("more cells than the header (put quotation marks round text with commas)", _wide(page, layout), None),
            ("fewer cells than the header, so its columns are in doubt", _narrow(page, layout, place), None),
            ("an unreadable or missing amount", ~np.isfinite(amounts), texts),
            ("a negative amount", amounts < 0, texts),
            ("an amount of zero", amounts == 0, texts),
        ]
        days = None
        if dates and (when := date_place(layout, date_column, place)) is not None:
            spelled = layout.cells(when)
            days = parse_dates(spelled, lines, date_order, notes)
            if np.isnat(days).all():
                raise InputError(
                    f"the column {layout.header[when]!r} holds no readable dates, such as 1990-04-03 (line {lines[0]} "
                    f"has {checks.shown(spelled[0])}). Check date_column (--date-column) and date_order (--date-order)"
                )
            faults.append(("an unreadable or missing date", np.isnat(days), spelled))
        problems = []
        for fault, found, cells in faults:
            if (found & kept).any():
                problems.append(_problem(fault, np.flatnonzero(found & kept), lines, cells))
                kept &= ~found
        if not kept.any():
            raise InputError(" ".join(["the file holds no claims.", *problems]))
        if problems and not skip_bad_rows:
            remedy = "Correct the file, or leave such rows out with skip_bad_rows = true (--skip-bad-rows)"
            raise InputError(" ".join([*problems, remedy]))
    left_out = tuple(f"Left out {problem}" for problem in problems)
    return Claims(
        amounts[kept], None if days is None else days[kept], layout.header[place], lines[kept], tuple(notes), left_out
    )


def _usual_mark(page: Sheet, layout: Layout, texts: list[str]) -> str | None:
    """Where commas separate cells and every amount has a point, 1.234 is not a thousand and more."""
    if page.delimiter != "," or len(layout.header) < 2:
        return None
    return None if any(is_number(text) for text in texts if "." not in text or "," in text) else "."


def _check_currency(layout: Layout, texts: list[str], amounts: Array, notes: list[str]) -> None:
    text = "\0".join(compress(texts, np.isfinite(amounts).tolist())).upper()
    found = [signs[0] for signs in _CURRENCIES if any(sign in text for sign in signs)]
    if len(found) > 1:
        raise InputError(f"the amounts are in several currencies ({', '.join(found)}). Convert them to one")
    for place, name in enumerate(layout.header):
        if name.casefold() in ("currency", "ccy") and len(set(map(str.upper, layout.cells(place))) - {""}) > 1:
            notes.append(f"The column {name!r} varies, but the amounts were not converted.")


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
