"""Find subtotals that have no label, by their being the sums of the rows beside them."""

import numpy as np

from ruinlab.model.checks import Array
from ruinlab.model.readers.claims_layout import Layout

_MOST_PATTERNS = 20


def subtotals(layout: Layout, place: int, amounts: Array) -> tuple[list[int], list[int]]:
    """The rows that are subtotals, and those that may be. `amounts` is 0 in rows that are known to be no claims."""
    rest, found, doubtful = amounts.copy(), [], []
    for rows in _rows_with_gaps(layout, place, amounts):
        sizes = max(_summed(rest, rows), _summed(rest[::-1], rest.size - 1 - rows[::-1])[::-1], key=np.count_nonzero)
        hits = rows[sizes > 0]
        telling = sizes.max() > 2 or (sizes.max() == 2 and (hits.size > 1 or _has_many_digits(rest[hits[0]])))
        if telling and 2 * hits.size >= rows.size:
            found += hits.tolist()
            doubtful += rows[sizes == 0].tolist()
            rest[hits] = 0
    filled = np.flatnonzero(rest)
    # Without gaps to go by, the sums must run through the whole file. A grand total may stand before or after them.
    for rows in (filled, filled[::-1], filled[1:], filled[-2::-1]):
        chain = _chain(rest[rows])
        sums = [k for k, size in chain if size > 1]
        telling = any(size > 2 or (size == 2 and _has_many_digits(rest[rows[k]])) for k, size in chain)
        if len(sums) > 1 and telling and chain[-1][0] >= rows.size - 2:
            return sorted(found + [int(rows[k]) for k, _ in chain]), sorted(doubtful)
        if not doubtful:
            doubtful = [int(rows[k]) for k in sums if k < rows.size - 1 and _has_many_digits(rest[rows[k]])]
    return sorted(found), sorted(doubtful)


def _rows_with_gaps(layout: Layout, place: int, amounts: Array) -> list[Array]:
    """Sets of rows that leave the same cells empty, in columns that most rows fill. Inner subtotals come first."""
    pattern = np.zeros(amounts.size, np.int64)
    for j in [j for j, kind in enumerate(layout.kinds) if j != place and kind != "empty"][:60]:
        empty = np.array([not cell for cell in layout.cells(j)])
        if 2 * empty[amounts != 0].sum() <= np.count_nonzero(amounts):
            pattern = 2 * pattern + empty
    pattern[amounts == 0] = 0
    patterns, counts = np.unique(pattern[pattern > 0], return_counts=True)
    return [np.flatnonzero(pattern == each) for each in patterns[np.argsort(-counts)][:_MOST_PATTERNS]]


def _summed(amounts: Array, rows: Array) -> Array:
    """How many claims each of `rows` adds up, counted from an earlier one of them or from the top; 0 if none."""
    claims = amounts.copy()
    claims[rows] = 0
    sums, counts = np.append(0, np.cumsum(claims)[rows]), np.append(0, np.cumsum(claims != 0)[rows])
    own = np.arange(1, sums.size)
    order = np.argsort(sums, kind="stable")
    near = np.searchsorted(sums[order], sums[own] - amounts[rows]).clip(1, sums.size - 1)
    sizes = np.zeros(rows.size, int)
    for start in (order[near], order[near - 1], own - 1):
        size = counts[own] - counts[start]
        sizes = np.where((size > 0) & _equal(amounts[rows], sums[own] - sums[start], size), size, sizes)
    return sizes


def _chain(amounts: Array) -> list[tuple[int, int]]:
    """From the top, each (row, claims) where the row is the sum of the claims since the last such row."""
    chain, total, size, most = [], 0.0, 0, amounts.max(initial=0)
    for k, amount in enumerate(amounts.tolist()):
        if size and abs(amount - total) < 1e-9 * abs(total) and (size > 1 or _has_many_digits(amount)):
            chain.append((k, size))
            total, size = 0.0, 0
        else:
            total, size = total + amount, size + 1
            if total > 2 * most:
                break
    return chain


def _equal(amounts: Array, totals: Array, sizes: Array) -> Array:
    """The claims may have been rounded after they were summed."""
    rounding = np.where(amounts % 1 == 0, 1, 0.01) * np.sqrt(np.abs(sizes))
    return np.abs(amounts - totals) <= np.clip(rounding, 1e-9 * np.abs(totals), 3e-4 * np.abs(totals))


def _has_many_digits(amount: float) -> bool:
    """Round amounts are often sums of others by chance."""
    return len(f"{abs(amount):.12g}".replace(".", "").strip("0")) >= 4
