"""A non-negative function of a positive number, as polynomials on cells, which compiled code reads in constant time.

A table is one array of doubles: a header, a guide from a number's leading bits to its cell, and a row for each cell.
A row holds the cell's left end, one over its width, and the coefficients in the share z of the way across it.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ruinlab.model import Array, Refusal
from ruinlab.model.laws.cells import halve_until_good
from ruinlab.model.printing import amount
from ruinlab.sim.compiled import compiled, inlined
from ruinlab.sim.random.streams import aligned
from ruinlab.sim.random.vector_math import as_bits

Table = Array
NO_TABLE = np.zeros(0)

_TERMS = 6
_ROW = 2 + _TERMS
# The header holds integers: the bits that the guide drops, the leading bits of its first entry, and its last entry.
_SHIFT, _FIRST, _LAST, _GUIDE = 0, 1, 2, 8
_MOST_GUIDE = 2**21
_MOST_NEW_CELLS = 2**15
# Chebyshev's nodes, and the points between and beside them where an interpolant's error peaks.
_NODES = (1 - np.cos((np.arange(_TERMS) + 0.5) * math.pi / _TERMS)) / 2
_PROBES = np.array([1e-4, 0.25, 0.5, 0.75, 1 - 1e-4])
_FIT = np.linalg.inv(np.vander(_NODES, increasing=True)).T
_AT_PROBES = np.vander(_PROBES, _TERMS, increasing=True).T


def tabulate(function: Callable[[Array], Array], breaks: Array, *, error: float, blur: float, beyond: float) -> Table:
    """Halve the cells between the ascending, positive `breaks` until each polynomial is good enough.

    It may be off by the share `error` of the value, and by what a move of the share `blur` in the argument changes.
    The table is constant below the first break, and is `beyond` from the last one on.
    """
    octaves = 2.0 ** np.arange(math.ceil(math.log2(breaks[0])), math.log2(breaks[-1]))
    edges = np.union1d(breaks, octaves)

    def fit(left: Array, right: Array, depth: int) -> tuple[Array, Array]:
        width = right - left
        # Rounding must not carry a point over a jump at the cell's right end.
        x = np.minimum(left[:, None] + width[:, None] * np.append(_NODES, _PROBES), np.nextafter(right, 0)[:, None])
        values = np.minimum(function(x.ravel()).reshape(x.shape), 1e300)
        if np.isnan(values).any():
            raise Refusal(f"its tail, density or quantile is not a number (NaN) at {amount(x[np.isnan(values)][0])}")
        share, low, high = width / right, values.min(axis=1), values.max(axis=1)
        sliver = share < 2 * blur
        terms = np.where(sliver[:, None], 0.0, (values[:, :_TERMS] - values[:, 2:3]) @ _FIT)
        terms[:, 0] += values[:, 2]
        gap = abs(terms @ _AT_PROBES - values[:, _TERMS:]).max(axis=1)
        least_slope = abs(np.diff(values[:, :_TERMS]) / np.diff(_NODES)).min(axis=1)
        good = sliver | (gap <= error * low + least_slope * (blur / share) + 1e-305)
        # What narrow, level cells still miss by so little is the function's own rounding, as where a tail is 1 - cdf.
        rounding = np.where((high < 1e-6) & (values % 2.0**-53 == 0).all(axis=1), 4e-16, 0.0)
        good |= (share < 2.0**-10) & (gap <= 100 * error * low * (high < 1.1 * low) + rounding)
        if np.sum(~good) > _MOST_NEW_CELLS + edges.size:
            if np.sum(gap[~good] / high[~good] * share[~good]) > 1e-6:
                raise Refusal(
                    "it is too rough, or too noisy, to be put in a table good to six digits. Give a smoother law, or a "
                    "sample of it as an empirical one"
                )
            good[:] = True
        return good, terms

    final_edges, terms = halve_until_good(edges, fit)
    return _packed(final_edges, terms, terms[0, 0], beyond, breaks)


def steps(edges: Array, values: Array) -> Table:
    """The function that is values[0] below the ascending, positive `edges`, and values[k + 1] from edges[k] on."""
    return _packed(edges, np.pad(values[1:-1, None], ((0, 0), (0, _TERMS - 1))), values[0], values[-1], edges)


def lines(edges: Array, values: Array) -> Table:
    """The function that joins its `values` at the ascending, positive `edges` by straight lines."""
    terms = np.pad(np.column_stack([values[:-1], np.diff(values)]), ((0, 0), (0, _TERMS - 2)))
    return _packed(edges, terms, values[0], values[-1], edges)


def _packed(edges: Array, terms: Array, below: float, beyond: float, breaks: Array) -> Table:
    rows = np.zeros((edges.size + 1, _ROW))
    rows[1:, 0], rows[1:-1, 2:], rows[0, 2], rows[-1, 2] = edges, terms, below, beyond
    # A little too large, so that z reaches 1 by the cell's right end.
    with np.errstate(over="ignore"):
        rows[:-1, 1] = np.minimum((1 + 1e-15) / np.diff(rows[:, 0]), 1e308)
    # The guide is made fine enough for the most crowded octave.
    crowd, cells = (np.unique(np.frexp(points)[1], return_counts=True)[1].max() for points in (breaks, edges))
    room = _MOST_GUIDE / (math.log2(edges[-1]) - math.log2(edges[0]) + 1)
    shift = 52 - int(math.log2(min(max(16 * crowd, min(4 * cells, 2048), 128), room)))
    first, last = (edges[[0, -1]].view(np.int64) >> shift) + np.array([-1, 1])
    entries = (np.arange(first, last + 2) << shift).view(float)
    start = -(-(_GUIDE + entries.size) // _ROW) * _ROW
    table = aligned(start + rows.size)
    table[start:] = rows.ravel()
    words = table.view(np.int64)
    words[[_SHIFT, _FIRST, _LAST]] = shift, first, last - first
    words[_GUIDE : _GUIDE + entries.size] = start + _ROW * np.searchsorted(edges, entries, side="right")
    return table


@inlined
def look_up(table: Table, x: float) -> Any:
    leading: Any = np.int64(as_bits(x)) >> np.int64(as_bits(table[_SHIFT]))
    entry = np.uint64(min(max(leading - np.int64(as_bits(table[_FIRST])), 0), np.int64(as_bits(table[_LAST]))))
    row = as_bits(table[entry + np.uint64(_GUIDE)])
    z = (x - table[row]) * table[row + np.uint64(1)]
    if not z < 1:
        # Several cells share this entry of the guide.
        low, high = np.int64(row) // _ROW, np.int64(as_bits(table[entry + np.uint64(_GUIDE + 1)])) // _ROW
        while low < high:
            middle = (low + high + 1) >> 1
            low, high = (middle, high) if table[middle * _ROW] <= x else (low, middle - 1)
        row = np.uint64(low * _ROW)
        z = (x - table[row]) * table[row + np.uint64(1)]
        z = z if z < 1 else 1.0
    value = table[row + np.uint64(_ROW - 1)]
    for term in range(_ROW - 2, 1, -1):
        value = value * z + table[row + np.uint64(term)]
    return value if value > 0 else 0.0


def inverse(table: Table) -> Callable[[Array], Array]:
    """For a table that never rises: the function that gives the least x at which it is at most p."""
    rows = table[table.view(np.int64)[_GUIDE] :].reshape(-1, _ROW)
    ends, rising = np.append(rows[1:, 0], rows[-1, 0]), -np.minimum.accumulate(rows[:, 2])

    def least_x(p: Array) -> Array:
        above = np.searchsorted(rising, -p)
        cell = np.maximum(above - 1, 0)
        z = _falls_to(np.ascontiguousarray(rows[cell, 2:].T), p)
        return np.where(above > 0, ends[cell] - (1 - z) * (ends[cell] - rows[cell, 0]), 0.0)

    return least_x


@compiled
def _falls_to(terms: Array, p: Array) -> Array:
    """By bisection, where in [0, 1] each polynomial comes down to its p: 1 if it never does."""
    z, step = np.ones(p.size), 1.0
    for _ in range(53):
        step /= 2
        for k in range(p.size):
            trial, value = z[k] - step, 0.0
            for term in range(_TERMS - 1, -1, -1):
                value = value * trial + terms[term, k]
            z[k] = trial if value <= p[k] else z[k]
    return z
