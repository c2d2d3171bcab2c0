"""Loss runs that are stacked, so that a claim has a row for each time that it was valued."""

import re
from collections import Counter
from itertools import compress

import numpy as np

from ruinlab.model.checks import Array
from ruinlab.model.errors import InputError
from ruinlab.model.readers.claims_columns import id_places, names_claims
from ruinlab.model.readers.claims_dates import date_role, named_as_date, read_dates
from ruinlab.model.readers.claims_layout import Layout
from ruinlab.model.readers.numerals import parse_column

_VALUATION = re.compile(
    r"valuation|valued|\b(eval\w*|val|as ?(at|of)|dev|development|maturity|stand)\b|snapshot|stichtag|bewertung"
    r"|abwicklung|arr[êe]t[ée]|inventaire|valoraci|valutazion|peildatum|opgørelse"
)
# These come again year after year, with new claims.
_HOLDER = re.compile(r"pol|pól|contra|vertrag|versicher|insured|customer|client|kunde|member|veh|risk|loc|account|code")
_PAYMENT = re.compile(r"pay|paid|trans|che(ck|que)|book|post|zahl|buch|paie|r[èe]gl|betal|pag[oa]|increment|movement")


def valuation_times(layout: Layout, place: int, order: str | None, kept: Array) -> Array:
    """Numbers that rise with the time of valuation, or NaN. The column may hold dates, years or ages."""
    role = date_role(layout, place)
    if role == "date" or (role is None and named_as_date(layout.name(place))):
        days = read_dates(layout, [place], order, kept, [], []).days
        return np.where(np.isnat(days), np.nan, days.astype(float))
    return parse_column(layout.cells(place), np.array([line for line, _ in layout.body]), None, usual=".")


def latest(times: Array, ids: list[str] | None, kept: Array, notes: list[str], warnings: list[str]) -> Array:
    """The kept rows of each claim's latest valuation or, without `ids`, of the latest of all."""
    if ids is None:
        if times[kept].max() < 1900:
            raise InputError("valued_at holds ages and not dates, so give the claims' IDs too: claim_id (--claim-id)")
        rows: Array = kept & (times == times[kept].max())
        warnings.append(
            f"Only the last valuation was read: {rows.sum():,} of {kept.sum():,} rows. Claims that it no longer lists "
            "are lost, unless claim_id (--claim-id) is given."
        )
        return rows
    codes = np.unique(ids, return_inverse=True)[1]
    last = np.full(codes.max() + 1, -np.inf)
    np.maximum.at(last, codes[kept], times[kept])
    rows = kept & (times == last[codes])
    notes.append(f"Only the latest valuation of each claim was read: {rows.sum():,} of {kept.sum():,} rows.")
    if several := np.count_nonzero(np.bincount(codes[rows]) > 1):
        warnings.append(f"Claims with several rows at their latest valuation got the sum of those: {several:,}.")
    return rows


def check_not_stacked(layout: Layout, place: int, claim_id: int | None, amounts: Array, kept: Array) -> None:
    """Refuse a file in which claims come again at successive valuations."""
    others = [j for j in range(len(layout.header)) if j != place and not _PAYMENT.search(layout.name(j))]
    named = [j for j in others if _VALUATION.search(layout.name(j)) and layout.kinds[j] in ("date", "number")]
    # An amount, such as 'Paid as at 2020', may be named so too.
    named = [j for j in named if date_role(layout, j) or 0 < max(layout.whole_numbers(j), default=0) <= 600]
    timed = [j for j in range(len(layout.header)) if j != place and date_role(layout, j)]
    if not (named or timed) or re.search("increment|movement|change", layout.name(place)):
        return

    def codes(j: int) -> Array:
        """Each kept row's cell, numbered in the order of first appearance; -1 if it is empty."""
        seen: dict[str, int] = {}
        cells = compress(layout.cells(j), kept.tolist())
        return np.array([seen.setdefault(cell, len(seen)) if cell else -1 for cell in cells])

    for i in id_places(layout, place) if claim_id is None else [claim_id]:
        if i != claim_id and _HOLDER.search(layout.name(i)):
            continue
        ids = codes(i)
        order = np.argsort(ids, kind="stable")
        again = (np.diff(ids[order]) == 0) & (ids[order][1:] >= 0)
        if not again.any():
            continue
        before, after = order[:-1][again], order[1:][again]
        times = {j: codes(j) for j in dict.fromkeys(named + timed) if j != i}
        moves = {j: float(np.mean(time[before] != time[after])) for j, time in times.items()}
        pairs = amounts[kept][np.array([before, after])]
        # Unlike claims that share a number, those valued again keep their date of loss, or much of their amount.
        same_claims = np.mean(pairs.min(axis=0) >= 0.8 * pairs.max(axis=0)) > 0.5 or any(
            moves[j] == 0 and times[j].max() > 0 for j in times
        )
        for j in filter(others.__contains__, times):
            by_name = j in named and moves[j] > 0 and (i == claim_id or names_claims(layout.name(i)))
            if by_name or (same_claims and moves[j] == 1 and (j in named or _are_rounds(times[j], before, after))):
                name, claims = layout.listed([j]), layout.listed([i])
                raise InputError(
                    f"claims come again in {claims} with another {name}, as in loss runs that were stacked. If the "
                    f"rows are valuations, give valued_at and claim_id (--valued-at {name} --claim-id {claims}), to "
                    f"count the latest of each claim. If they are payments, rename {name} to 'Payment date'"
                )


def _are_rounds(times: Array, before: Array, after: Array) -> bool:
    """Whether many claims share each time, and nearly all go on from it to the same next one."""
    steps = Counter(zip(times[before].tolist(), times[after].tolist(), strict=True))
    usual = {start: count for (start, _), count in reversed(steps.most_common())}
    return before.size >= 3 * len(usual) and sum(usual.values()) >= 0.9 * before.size
