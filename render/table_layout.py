"""How a table is fitted to the page: the rows that fold away on screen, and the width that it needs."""

import math
import re
from collections import Counter
from dataclasses import dataclass

from ruinlab.render.document import MARKS, Table
from ruinlab.render.document import split_at_code as split_at_code

_LONGEST_UNFOLDED, _FIRST_ROWS, _MOST_FAULTS = 25, 10, 15
# In characters. A cell of words stays on one line up to the first, and a word may be broken beyond the second.
_LONGEST_LABEL, _LONGEST_WORD = 20, 30
# In ems: a character of the widest common font, and the padding of a cell.
_CHARACTER, _PADDING = 0.64, 0.9
_LONGEST_ON_ONE_PAGE = 12
_BOLD = 1.1
# Across A4, these ems mean type of 6.5 points.
_MOST_EMS = 78


@dataclass(frozen=True)
class Fold:
    """The rows that are hidden until the reader asks, and the words on the switch."""

    rows: frozenset[int] = frozenset()
    label: str = ""


def fold(table: Table) -> Fold:
    """The first rows stay in view, and so do faults, the worst first. The label counts any that do not fit."""
    if len(table.rows) <= _LONGEST_UNFOLDED:
        return Fold()
    tones = dict(enumerate(table.tones))
    later = range(_FIRST_ROWS, len(table.rows))
    faults = [row for tone in ("bad", "doubt") for row in later if tones.get(row) == tone]
    hidden = frozenset(later) - set(faults[:_MOST_FAULTS])
    counts = Counter(tones[row] for row in faults[_MOST_FAULTS:])
    marked = " and ".join(f"{count:,} marked {MARKS[tone]}" for tone, count in counts.items() if tone)
    return Fold(hidden, f"{len(hidden):,} are folded away" + (f", including {marked}" if marked else ""))


def cell_class(table: Table, column: int, text: str) -> str:
    if table.header[column] not in table.words:
        return ""
    return "words" + " prose" * (len(text) > _LONGEST_LABEL) + " unbroken" * (_longest_word(text) > _LONGEST_WORD)


def pieces(text: str) -> list[str]:
    """Where a cell of estimates is best broken: after each in a list, or before an interval. Other cells stay whole."""
    if " ± " in text:
        return re.split(r"(?<=,) ", text)
    return re.split(r" (?=\(\S+ to \S+\)$)", text)


def table_class(table: Table) -> str:
    """In print, a cell such as "0.2 (0.1 to 0.3)" may wrap only if the type would otherwise be too small."""
    return (
        "table"
        + " judged" * bool(table.tones)
        + " wraps" * (ems(table) > _MOST_EMS)
        + " short" * (len(table.rows) <= _LONGEST_ON_ONE_PAGE)
    )


def ems(table: Table, *, wraps: bool = False) -> int:
    """The width that the table needs. The page sets its type small enough for this to fit."""
    width = 0.0
    for column, (name, *cells) in enumerate(zip(table.header, *(row for _, row in table.marked_rows()), strict=True)):
        if name in table.words:
            lengths = [max(min(_longest_word(cell), _LONGEST_WORD), min(len(cell), _LONGEST_LABEL)) for cell in cells]
        else:
            lengths = [_longest_piece(cell) if wraps else len(cell) for cell in cells]
        longest = max([_BOLD * _longest_word(name), *lengths])
        width += _CHARACTER * longest + _PADDING * (1 + (column > 0 and name in table.words))
    return math.ceil(width) + 1


def _longest_piece(text: str) -> int:
    return max(map(len, parts)) if len(parts := pieces(text)) > 1 else _longest_word(text)


def _longest_word(text: str) -> int:
    return max(map(len, text.split()), default=0)
