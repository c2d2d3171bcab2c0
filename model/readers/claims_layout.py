"""Find a claims file's header, and what kind of cells each column holds."""

import re
import unicodedata
from collections import Counter
from dataclasses import dataclass

from ruinlab.model import checks
from ruinlab.model.errors import InputError
from ruinlab.model.readers.dates import is_date, is_period
from ruinlab.model.readers.numerals import in_digits, is_number
from ruinlab.model.readers.sheet import Rows, Sheet

_SAMPLE = 200
AMOUNT = re.compile(
    r"amount|loss|claim|paid|incurred|cost|severity|size|value|damage|gross|indemnity|betrag|schaden|beløb|montant"
)
MISSING = re.compile(r"#?n/?a|nan|null|none|unknown|[-–—?.]+|#.*[!?]", re.IGNORECASE)


@dataclass(frozen=True)
class Layout:
    """The header, on `line`, and the rows below. `kinds` says what each column holds: number, date, text or empty."""

    line: int
    header: list[str]
    body: Rows
    kinds: list[str]
    from_1904: bool = False

    def cells(self, place: int) -> list[str]:
        return [cells[place] if place < len(cells) else "" for _, cells in self.body]

    def sample(self, place: int) -> list[str]:
        """The filled cells of the first rows, and of some spread over the rest."""
        cells = (row[place] for _, row in _spread(self.body) if place < len(row))
        return [cell for cell in cells if cell and not MISSING.fullmatch(cell)]

    def whole_numbers(self, place: int) -> list[int]:
        """The numbers of the sample, if all are whole and written without separators."""
        found = [re.fullmatch(r"[0-9]{1,18}", in_digits(cell)) for cell in self.sample(place) if is_number(cell)]
        return [int(match[0]) for match in found if match] if all(found) and self.kinds[place] == "number" else []

    def name(self, place: int) -> str:
        return plain_name(self.header[place])

    def place(self, option: str, wanted: str) -> int:
        """The column that an option names."""
        names, key = [plain_name(name).replace(" ", "") for name in self.header], plain_name(wanted).replace(" ", "")
        found = [j for j, name in enumerate(self.header) if name == wanted]
        found = found or [j for j, name in enumerate(names) if name == key]
        if len(found) > 1:
            raise InputError(f"more than one column is called {checks.shown(wanted)}; rename one in the file")
        if not found:
            hint = checks.suggestion(wanted, list(filter(None, self.header)))
            raise InputError(f"unknown {option} {checks.shown(wanted)}; {hint}")
        return found[0]

    def listed(self, places: list[int]) -> str:
        return ", ".join(checks.shown(self.header[j]) for j in places[:30])


def find_layout(page: Sheet, column: str | None, notes: list[str]) -> Layout:
    rows = page.filled_rows()
    top = 0 if page.headed else _header_row(rows, column)
    for line, cells in rows[:top]:
        notes.append(f"Line {line} was read as a title: {' '.join(filter(None, cells))[:80]!r}.")
    header, body = [" ".join(cell.split()) for cell in rows[top][1]], rows[top + 1 :]
    if not body:
        raise InputError("the file holds no claims; it needs a column of amounts, one claim a row")
    patterns = [tuple(map(_kind, cells)) for _, cells in _spread(body)]
    kinds = [_usual([p[j] for p in patterns if j < len(p)]) for j in range(len(header))]
    return Layout(rows[top][0], header, body, kinds, page.from_1904)


def plain_name(text: str) -> str:
    """A heading as lower-case words: ClaimAmount, claim_amount and Claim.Amount are all 'claim amount'."""
    breaks = r"(?<=[a-z])(?=[A-Z])|(?<=^ID)(?=[A-Za-z])|_|(?<=[a-z])\.(?=[A-Za-z])"
    return " ".join(re.sub(breaks, " ", unicodedata.normalize("NFKC", text)).casefold().split())


def means_money(name: str) -> bool:
    """A column called 'Claim' may just number the claims."""
    return bool(AMOUNT.search(name.replace("claim", "")))


def _header_row(rows: Rows, column: str | None) -> int:
    """The header is the row of names that best covers the first typical row of data."""
    patterns = [tuple(map(_kind, cells)) for _, cells in rows[:_SAMPLE]]
    valued = [tuple((j, kind) for j, kind in enumerate(p) if kind in ("number", "date")) for p in patterns]
    counts = Counter(filter(None, reversed(valued)))
    typical = counts.most_common(1)[0][0] if counts else ()
    start = valued.index(typical) if typical else 1
    width = sum(kind != "empty" for kind in patterns[start]) if typical else 1

    def merit(k: int) -> tuple[bool, int, bool, int]:
        names = [plain_name(cell) for cell in rows[k][1] if cell and not MISSING.fullmatch(cell)]
        named = column is not None and plain_name(column) in names
        return named, min(len(names), width), any(map(AMOUNT.search, names)), k

    above = [k for k in range(start) if not set(valued[k]) & set(typical) or merit(k)[0]]
    if not above:
        raise InputError(f"line {rows[0][0]} holds a number, but must name the columns; add a header line")
    return max(above, key=merit)


def _spread(body: Rows) -> Rows:
    return body[:_SAMPLE] + body[_SAMPLE :: len(body) // 100 + 1]


def _kind(cell: str) -> str:
    if not cell or MISSING.fullmatch(cell):
        return "empty"
    return "number" if is_number(cell) else "date" if is_date(cell) or is_period(cell) else "text"


def _usual(kinds: list[str]) -> str:
    return max(("empty", "date", "number", "text"), key=lambda kind: 0 if kind == "empty" else kinds.count(kind))
