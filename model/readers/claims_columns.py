"""Tell a claims file's column of amounts from its IDs, row numbers, dates and flags."""

import re
from itertools import pairwise

from ruinlab.model.errors import InputError
from ruinlab.model.readers.claims_dates import date_role, named_as_date, named_as_time
from ruinlab.model.readers.claims_layout import AMOUNT, Layout, means_money

_IDENTIFIES = re.compile(
    r"\b(id|no|nr|num|number|ref|reference|code|key|count)\W*$|^(id|no|nr|num|number|ref)\b"
    r"|(claim|loss|pol|policy|case|row)(id|no|nr|num|number)\b|^id(pol|claim)|nummer|#|^n[uú]m[eé]ro\b|^n°|(schadens?|skade)nr"
)
_LABEL = re.compile(
    r"\b(id|no|nr|num|number|ref|reference|code|key|index|row|rownames|obs|line|count|policy|zip|postcode|age|unnamed"
    r"|year|yr|jahr|år|month|quarter|week|day|period|time)\b"
)
_OF_A_PERIOD = re.compile(r"\b(this|last|prior|current|in|per|amount)\b")
LIMIT = re.compile(r"(policy |pol |claim |cover )?(limit|lim)\b.*|sum insured")
_ID = r"(id|no|nr|num|number|ref|reference|key|#|nummer|n[uú]m[eé]ro|n[°º])\.?"
_CASE = r"(claim|clm|loss|case|file|dossier|schadens?|schade|skade|sinistre|siniestro|sinistro)"
CLAIM_NUMBER = re.compile(rf"{_CASE}[- ]?{_ID}|{_ID} ?(de |di |du )?{_CASE}")
_CODE = re.compile(r"[A-Za-z]{1,5}[-/ ]?\d[-/\w]*")


def amount_place(layout: Layout, column: str | None, taken: set[int], notes: list[str]) -> int:
    """The column of amounts. Options have given the columns in `taken` other jobs."""
    if column is not None:
        return layout.place("column", column)
    named = [j for j, name in enumerate(layout.header) if name and j not in taken]
    if len(named) == 1 and layout.kinds[named[0]] != "date" and not _named_as_label(layout.name(named[0])):
        return named[0]
    numeric = [j for j in named if layout.kinds[j] == "number"]
    plausible = [j for j in numeric if not is_label(layout, j)]
    if any(means_money(layout.name(j)) for j in plausible):
        plausible = [j for j in plausible if means_money(layout.name(j)) or not _is_incidental(layout, j)]
    # A column that is named like amounts, but is hard to read, must not lose to some other column of numbers.
    rivals = [j for j in named if j not in numeric and _is_unread_amount(layout, j)]
    if plausible and not any(AMOUNT.search(layout.name(j)) for j in plausible):
        rivals += [j for j in numeric if j not in plausible and means_money(layout.name(j)) and _in_doubt(layout, j)]
    plausible = sorted(plausible + rivals)
    if len(plausible) != 1:
        names = layout.listed(plausible or named)
        raise InputError(f"give column (--column) to say which holds the amounts, one of {names}")
    if others := [j for j in numeric if j not in plausible and not named_as_time(layout.name(j))]:
        notes.append(
            f"Amounts come from {layout.header[plausible[0]]!r}; not taken for amounts: {layout.listed(others)}."
        )
    return plausible[0]


def is_label(layout: Layout, place: int) -> bool:
    """Whether a column of numbers identifies or dates the claims, by its name or by what it holds."""
    name, values = layout.name(place), layout.whole_numbers(place)
    if date_role(layout, place):
        return True
    if means_money(name) or (AMOUNT.search(name) and not values):
        # 'Paid this year' is money, but 'Loss no' and 'Loss month' are not.
        small = bool(values) and (max(values) <= 366 or all(1900 <= value <= 2100 for value in values))
        return bool(_IDENTIFIES.search(name) or (small and _LABEL.search(name) and not _OF_A_PERIOD.search(name)))
    if _named_as_label(name):
        return True
    first = values[:200]
    counting = len(first) >= 3 and first == list(range(first[0], first[0] + len(first)))
    return counting or (len(values) >= 3 and all(1900 <= value <= 2100 for value in values))


def names_claims(name: str) -> bool:
    """Whether a heading could be that of the claims' own numbers, and not, say, of their policies'."""
    return bool(CLAIM_NUMBER.fullmatch(name) or re.fullmatch(rf"id|ref\.?|reference|{_CASE}", name))


def id_places(layout: Layout, amounts: int) -> list[int]:
    """The columns that identify something, by their headings or by holding codes such as C-104."""

    def identifies(j: int) -> bool:
        name, cells, values = layout.name(j), layout.sample(j), set(layout.whole_numbers(j))
        if re.fullmatch(_CASE, name):
            # This may as well be an amount, a description, a flag or a count.
            counts = bool(values) and max(values) < 10 and (0 in values or 4 * len(values) < len(cells))
            return not counts and all(re.fullmatch(r"[^.,]*\d[^.,]*", cell) for cell in cells)
        if (values and values <= {0, 1} and 0 in values) or re.search(r"\b(row|line|count)\b", name):
            return False
        coded = 2 * sum(bool(_CODE.fullmatch(cell)) for cell in cells) > len(cells)
        return coded or names_claims(name) or bool(_IDENTIFIES.search(name))

    return [j for j, kind in enumerate(layout.kinds) if j != amounts and kind in ("number", "text") and identifies(j)]


def _named_as_label(name: str) -> bool:
    return bool(_IDENTIFIES.search(name) or (not means_money(name) and (_LABEL.search(name) or named_as_date(name))))


def _in_doubt(layout: Layout, place: int) -> bool:
    return not date_role(layout, place) and not layout.whole_numbers(place)


def _is_incidental(layout: Layout, place: int) -> bool:
    """Whether a column holds limits, a flag, or serial numbers with gaps."""
    values = layout.whole_numbers(place)
    if LIMIT.fullmatch(layout.name(place)) or (values and set(values) <= {0, 1}):
        return True
    rising = len(values) >= 8 and all(a < b for a, b in pairwise(values))
    return rising and (values[-1] < 1.5 * values[0] or values[-1] - values[0] < 5 * len(layout.body))


def _is_unread_amount(layout: Layout, place: int) -> bool:
    name = layout.name(place)
    if not AMOUNT.search(name) or _IDENTIFIES.search(name) or _LABEL.search(name) or named_as_date(name):
        return False
    if layout.kinds[place] == "date" or re.search(r"\b(band|range|class)\b", name):
        return False
    return layout.kinds[place] == "empty" or any(re.match(r"=|\W*\d|\w{1,3}\W* \d", c) for c in layout.sample(place))
