"""Tell the rows of a claims file that are no claims: totals, repeated headers and footnotes.

A totals row has a label such as "Total", or is the first or last row, has no date and equals the sum of the others. A
claim of the kind "Total loss" stays a claim. So does a row with an ID of its own, unless it is the last, and is both
labelled as the total and equal to it.
"""

import re
import string
from collections import Counter

import numpy as np

from ruinlab.model.checks import Array
from ruinlab.model.readers.claims_columns import id_places
from ruinlab.model.readers.claims_layout import Layout
from ruinlab.model.readers.claims_subtotals import subtotals
from ruinlab.model.readers.dates import is_date

_WORDS = ("total", "sum", "i alt", "gesamt", "totaal", "somme", "average", "mean", "count")
_TOTAL = r"(?:grand |sub[- ]?)?(?:totals?|totale|totalt|totaal|sum|summe|summa|somme|i alt|(?:ins)?gesamt(?:summe)?)"
_BARE_LABEL = re.compile(rf"\W*{_TOTAL}\W*", re.IGNORECASE)
_LABEL = re.compile(rf"\W*(?:{_TOTAL}|average|mean|count)\b.*|.*\b{_TOTAL}\W*", re.IGNORECASE)
_UNIT = re.compile(
    r"[(\[]?(?:in )?(?:(?:[$€£¥%]|usd|eur|gbp|dkk|sek|nok|chf|kr|mio|m|millions?|thousands?|'?000s?)\.? ?)+[)\]]?"
    r"|[(\[]?(?:date|text|[dmy]{2,4}(?:[-/.][dmy]{2,4}){2})[)\]]?",
    re.IGNORECASE,
)
_DIGIT = re.compile(r"\d")
_FORM = str.maketrans(dict.fromkeys(string.ascii_letters + string.digits, "0"))
_FORMULA = re.compile(r"=(SUM|SUBTOTAL)\(\$?([A-Z]+)\$?\d+:\$?\2\$?\d+\)", re.IGNORECASE)


def other_rows(
    layout: Layout, place: int, amounts: Array, notes: list[str], problems: list[str], *, unlabelled: bool = True
) -> Array:
    """A mask of the rows that are no claims, each of which gets a note.

    Without `unlabelled`, a row whose cells are all filled is no total, since small counts often add up by chance.
    """
    remarks = _text_rows(layout, place, amounts)
    rest = np.where(np.isfinite(amounts), amounts, 0.0)
    numbered = _numbered(layout, place)
    remarks |= _labelled_totals(layout, place, rest, remarks, numbered, notes)
    rest[list(remarks)] = 0
    sums, doubtful = subtotals(layout, place, rest) if unlabelled else ([], [])
    sums, doubtful = ([k for k in rows if not numbered[k]] for rows in (sums, doubtful))
    rest[sums] = 0
    if len(sums) == 1:
        remarks[sums[0]] = "was read as a totals row, since its amount is the sum of the rows beside it"
    elif sums:
        notes.append(
            f"{len(sums):,} subtotals with no label were left out, each the sum of the rows beside it: "
            f"lines {_lines(layout, sums)}."
        )
    if doubtful:
        problems.append(
            f"These lines were counted as claims, but look like subtotals: {_lines(layout, doubtful)}. "
            "If they are, delete them."
        )
    filled = np.flatnonzero(rest)
    for k in map(int, filled[[-1, 0]] if filled.size > 2 else ()):
        cells = layout.body[k][1]
        if not _agree(rest[k], rest.sum() - rest[k], filled.size):
            if unlabelled and filled.size > 10 and rest[k] > 0.4 * rest.sum() and not (_dated(cells) or numbered[k]):
                notes.append(
                    f"Line {layout.body[k][0]} was counted as a claim, but is large enough to be a total. "
                    "If so, delete it."
                )
            continue
        described = any(
            cell and j != place and kind != "number"
            for j, (cell, kind) in enumerate(zip(cells, layout.kinds, strict=False))
        )
        gaps = sum(map(bool, cells)) < sum(kind != "empty" for kind in layout.kinds)
        if not (_dated(cells) or numbered[k]) and (gaps or (unlabelled and filled.size > (10 if described else 3))):
            remarks[k] = "was read as a totals row, since its amount is the sum of the others"
        else:
            doubt = f"Line {layout.body[k][0]} was counted as a claim, though it equals the sum of the others."
            (problems if numbered[k] and (gaps or filled.size > 10) else notes).append(doubt)
        break
    found = sorted(remarks)
    notes += [f"Line {layout.body[k][0]} {remarks[k]}: {_text(layout.body[k][1])!r}." for k in found[:20]]
    if found[20:]:
        notes.append(f"So were {len(found) - 20:,} more lines, the last being line {layout.body[found[-1]][0]}.")
    mask = np.zeros(amounts.size, bool)
    mask[found + sums] = True
    return mask


def _lines(layout: Layout, rows: list[int]) -> str:
    return ", ".join(str(layout.body[k][0]) for k in rows[:20]) + (f" and {len(rows) - 20:,} more" if rows[20:] else "")


def _numbered(layout: Layout, place: int) -> Array:
    """The rows that have an ID of their own: one that no other has, and that is formed like the others."""
    found = np.zeros(len(layout.body), bool)
    for j in id_places(layout, place):
        cells = layout.cells(j)
        forms = [cell.translate(_FORM) if _DIGIT.search(cell) else "" for cell in cells]
        uses, shared = Counter(cells), Counter(filter(None, forms))
        # 10 follows 9, and is the first of its length.
        usual = {form for form, count in shared.items() if count > 1 or form[:-1] in shared}
        found |= np.array([uses[cell] == 1 and form in usual for cell, form in zip(cells, forms, strict=True)])
    return found


def _text_rows(layout: Layout, place: int, amounts: Array) -> dict[int, str]:
    remarks = {}
    last = np.flatnonzero(~np.isnan(amounts)).max(initial=-1)
    for k in np.flatnonzero(np.isnan(amounts)).tolist():
        cells = layout.body[k][1]
        filled = list(filter(None, cells))
        lone = len(filled) == 1
        if filled == list(filter(None, layout.header)):
            remarks[k] = "repeats the header"
        elif k == 0 and "".join(cells[place : place + 1]) and _are_units(cells, layout.kinds):
            remarks[k] = "was read as a row of units"
        elif (place < len(cells) and _FORMULA.fullmatch(cells[place])) or (
            lone and _LABEL.fullmatch(filled[0]) and not _dated(cells)
        ):
            remarks[k] = "was read as a totals row"
        elif filled[0].startswith("# ") or (k > last >= 0 and lone and _is_prose(filled[0])):
            remarks[k] = "was read as a footnote"
    return remarks


def _labelled_totals(
    layout: Layout, place: int, amounts: Array, taken: dict[int, str], numbered: Array, notes: list[str]
) -> dict[int, str]:
    """A claim too can be marked 'Total loss', so a label alone does not make a totals row."""
    labels: dict[int, tuple[int, str]] = {}
    for j in range(len(layout.header)):
        cells = layout.cells(j) if j != place else []
        text = "\0".join(cells).lower()
        if any(word in text for word in _WORDS):
            marked = {cell for cell in set(cells) if _LABEL.fullmatch(cell)}
            labels = {k: (j, cell) for k, cell in enumerate(cells) if cell in marked and k not in taken} | labels
    uses = Counter(labels.values())
    running, counted = np.cumsum(amounts), np.cumsum(amounts != 0)
    remarks: dict[int, str] = {}
    previous, removed = -1, 0.0
    for k, (j, label) in sorted(labels.items()):
        before = running[k] - amounts[k]
        section = before - (running[previous] if previous >= 0 else 0)
        size = int(counted[k] - (counted[previous] if previous >= 0 else 0))
        sums = [(section, size), (before - removed, int(counted[k])), (running[-1] - running[k], amounts.size - k)]
        adds_up = any(count > 2 and _agree(amounts[k], total, count) for total, count in sums)
        cells = layout.body[k][1]
        misplaced = layout.kinds[j] in ("date", "number", "empty")
        closing = uses[j, label] == 1 and k >= amounts.size - 5
        alone = closing and (_BARE_LABEL.fullmatch(label) or "date" in layout.kinds)
        like_a_claim = _dated(cells) or numbered[k]
        if (adds_up and (k == amounts.size - 1 or not like_a_claim)) or ((misplaced or alone) and not like_a_claim):
            remarks[k] = "was read as a totals row" + ("" if adds_up else ", though it is not the sum of the claims")
            previous, removed = k, removed + amounts[k]
        elif closing:
            notes.append(f"Line {layout.body[k][0]} was counted as a claim, though it is marked {label[:80]!r}.")
    return remarks


def _agree(amount: float, total: float, count: int) -> bool:
    """A long column's total may have been rounded, or summed before the claims were. A short one's could be chance."""
    return bool(total > 0 and abs(amount - total) <= (1e-3 if count > 10 else 1e-6) * total)


def _dated(cells: list[str]) -> bool:
    return any(map(is_date, cells))


def _are_units(cells: list[str], kinds: list[str]) -> bool:
    """In a file of one column, a dash could as well be a missing claim."""
    if not all(_UNIT.fullmatch(cell) or not cell.strip("-") for cell in cells):
        return False
    return any(_UNIT.fullmatch(cell) for cell in cells) or (len(kinds) > 1 and set(cells) <= {"", "-"})


def _is_prose(text: str) -> bool:
    return bool(re.match(r"\W*[^\W\d]{2,}(: |.* .* )|\(?\d+ (rows|records)", text[:200])) and not is_date(text)


def _text(cells: list[str]) -> str:
    return " ".join(filter(None, cells))[:80]
