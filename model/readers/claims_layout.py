"""Find a claims file's header, and its columns of amounts and dates."""

import re
import unicodedata
from collections import Counter
from dataclasses import dataclass

from ruinlab.model import checks
from ruinlab.model.errors import InputError
from ruinlab.model.readers.cells import Rows
from ruinlab.model.readers.dates import is_date
from ruinlab.model.readers.numerals import is_number

_SAMPLE = 200
_AMOUNT = re.compile(r"amount|loss|claim|paid|incurred|cost|severity|size|value|damage|betrag|schaden|beløb|montant")
_LABEL = re.compile(
    r"\b(id|no|nr|num|number|ref|reference|code|key|index|row|line|count|policy|zip|postcode|age|unnamed"
    r"|year|yr|jahr|år|month|quarter|week|day|period|time)\b|(claim|loss|policy)(id|no|nr)\b|nummer|#"
)
_DATE = re.compile(r"\b(date|dato|fecha)\b|datum\b|(loss|claim|accident)date\b")
_MISSING = re.compile(r"#?n/?a|nan|null|none|unknown|[-–—?.]+|#.*[!?]", re.IGNORECASE)


@dataclass(frozen=True)
class Layout:
    """The header, on `line`, and the rows below. `kinds` says what each column holds: number, date, text or empty."""

    line: int
    header: list[str]
    body: Rows
    kinds: list[str]

    def cells(self, place: int) -> list[str]:
        return [cells[place] if place < len(cells) else "" for _, cells in self.body]


def find_layout(rows: Rows, column: str | None, notes: list[str]) -> Layout:
    """The header is the row of names that best covers the first typical row of data."""
    patterns = [tuple(map(_kind, cells)) for _, cells in rows[:_SAMPLE]]
    valued = [tuple((j, kind) for j, kind in enumerate(p) if kind in ("number", "date")) for p in patterns]
    counts = Counter(filter(None, reversed(valued)))
    typical = counts.most_common(1)[0][0] if counts else ()
    start = valued.index(typical) if typical else 1
    width = sum(kind != "empty" for kind in patterns[start]) if typical else 1

    def merit(k: int) -> tuple[bool, int, bool, int]:
        names = [_name(cell) for cell in rows[k][1] if cell and not _MISSING.fullmatch(cell)]
        named = column is not None and _name(column) in names
        return named, min(len(names), width), any(map(_AMOUNT.search, names)), k

    above = [k for k in range(start) if not set(valued[k]) & set(typical) or merit(k)[0]]
    if not above:
        raise InputError(f"line {rows[0][0]} holds a number, but must name the columns; add a header line")
    top = max(above, key=merit)
    for line, cells in rows[:top]:
        notes.append(f"Line {line} was read as a title: {' '.join(filter(None, cells))[:80]!r}.")
    header, body = [" ".join(cell.split()) for cell in rows[top][1]], rows[top + 1 :]
    if not body:
        raise InputError("the file holds no claims")
    patterns = patterns[top + 1 :] + [tuple(map(_kind, cells)) for _, cells in body[_SAMPLE :: len(body) // 100 + 1]]
    return Layout(
        rows[top][0], header, body, [_usual([p[j] for p in patterns if j < len(p)]) for j in range(len(header))]
    )


def amount_place(layout: Layout, column: str | None, notes: list[str]) -> int:
    if column is not None:
        return _named("column", column, layout.header)
    named = [j for j, name in enumerate(layout.header) if name]
    if len(named) == 1 and layout.kinds[named[0]] != "date" and not _LABEL.search(_name(layout.header[named[0]])):
        return named[0]
    numeric = [j for j in named if layout.kinds[j] == "number"]
    plausible = [j for j in numeric if not _is_label(layout, j)]
    # A column that is named like amounts, but is hard to read, must not lose to some other column of numbers.
    rivals = [j for j in named if j not in numeric and _is_unread_amount(layout, j)]
    if not any(_AMOUNT.search(_name(layout.header[j])) for j in plausible):
        rivals += [j for j in numeric if plausible and j not in plausible and _means_money(_name(layout.header[j]))]
    plausible = sorted(plausible + rivals)
    if len(plausible) != 1:
        names = [layout.header[j] for j in plausible or named]
        raise InputError(f"give column (--column) to say which holds the amounts, one of {_listed(names)}")
    if others := [
        layout.header[j] for j in numeric if j not in plausible and not _DATE.search(_name(layout.header[j]))
    ]:
        notes.append(f"Amounts come from {layout.header[plausible[0]]!r}; not taken for amounts: {_listed(others)}.")
    return plausible[0]


def date_place(layout: Layout, column: str | None, amounts: int) -> int | None:
    if column is not None:
        place = _named("date_column", column, layout.header)
        if place == amounts:
            raise InputError(f"the column {layout.header[place]!r} cannot hold both the amounts and the dates")
        return place
    found = [
        j
        for j, (name, kind) in enumerate(zip(layout.header, layout.kinds, strict=True))
        if j != amounts and (kind == "date" or (kind != "empty" and _DATE.search(_name(name))))
    ]
    if len(found) > 1:
        names = _listed([layout.header[j] for j in found])
        raise InputError(f"give date_column (--date-column) to say which holds the claims' dates, one of {names}")
    return found[0] if found else None


def _kind(cell: str) -> str:
    if not cell or _MISSING.fullmatch(cell):
        return "empty"
    return "number" if is_number(cell) else "date" if is_date(cell) else "text"


def _usual(kinds: list[str]) -> str:
    return max(("empty", "date", "number", "text"), key=lambda kind: 0 if kind == "empty" else kinds.count(kind))


def _name(text: str) -> str:
    words = re.sub(r"(?<=[a-z])(?=[A-Z])|_", " ", unicodedata.normalize("NFKC", text))
    return " ".join(words.casefold().split())


def _named(option: str, wanted: str, header: list[str]) -> int:
    names = [_name(name).replace(" ", "") for name in header]
    key = _name(checks.text(option, wanted)).replace(" ", "")
    found = [j for j, name in enumerate(header) if name == wanted] or [j for j, name in enumerate(names) if name == key]
    if len(found) > 1:
        raise InputError(f"more than one column is called {checks.shown(wanted)}")
    if not found:
        hint = checks.suggestion(wanted, list(filter(None, header)))
        raise InputError(f"unknown {option} {checks.shown(wanted)}; {hint}")
    return found[0]


def _is_label(layout: Layout, place: int) -> bool:
    """Whether a column of numbers identifies or dates the claims, by its name or by what it holds."""
    name = _name(layout.header[place])
    if _LABEL.search(name) or _DATE.search(name):
        return True
    cells = [row[place] for _, row in layout.body[:_SAMPLE] if place < len(row) and is_number(row[place])]
    if len(cells) < 3 or _means_money(name) or not all(re.fullmatch(r"[0-9]{1,18}", cell) for cell in cells):
        return False
    values = list(map(int, cells))
    counting = values == list(range(values[0], values[0] + len(values)))
    return counting or all(1900 <= value <= 2100 for value in values)


def _means_money(name: str) -> bool:
    """A column called 'Claim' may just number the claims."""
    return bool(_AMOUNT.search(name.replace("claim", "")))


def _is_unread_amount(layout: Layout, place: int) -> bool:
    name = _name(layout.header[place])
    if not _AMOUNT.search(name) or _LABEL.search(name) or _DATE.search(name) or layout.kinds[place] == "date":
        return False
    cells = [row[place] for _, row in layout.body[:_SAMPLE] if place < len(row)]
    return layout.kinds[place] == "empty" or any(re.match(r"=|\W*\d|\w{1,3}\W* \d", cell) for cell in cells)


def _listed(names: list[str]) -> str:
    return ", ".join(map(checks.shown, names[:30]))
