"""Compiled draws from tables: equally likely values, Walker's alias table, and the parts of a mixture."""

import numpy as np

from ruinlab.model import Array
from ruinlab.sim.compiled import compiled, inlined
from ruinlab.sim.random.streams import BLOCK, uniform_block


@compiled
def alias_table(values: Array, probabilities: Array) -> Array:
    """Vose's construction. Row j holds its own value, the other's, and the share of the row that is its own."""
    size = values.size
    shares = probabilities * (size / probabilities.sum())
    table = np.ones((size, 3))
    # The rows that are short stack up from the front, and the others from the back.
    rows, short, full = np.empty(size, np.int64), 0, size
    for j in range(size):
        table[j, 0] = table[j, 1] = values[j]
        if shares[j] < 1:
            rows[short] = j
            short += 1
        else:
            full -= 1
            rows[full] = j
    while short and full < size:
        taker, giver = rows[short - 1], rows[full]
        table[taker, 1], table[taker, 2] = values[giver], shares[taker]
        shares[giver] = (shares[giver] - 1) + shares[taker]
        if shares[giver] < 1:
            rows[short - 1] = giver
            full += 1
        else:
            short -= 1
    return table


@compiled
def by_alias(state: Array, out: Array, table: Array) -> None:
    """The whole part of size × U picks the row, and the rest picks the side. The product never rounds up to size."""
    size, entries, places = table.shape[0], table.ravel(), np.empty(BLOCK, np.uint32)
    for row in range(out.shape[0]):
        block = out[row]
        uniform_block(state, block)
        for k in range(BLOCK):
            spot = block[k] * size
            places[k], block[k] = 3 * np.int32(spot), spot - np.int32(spot)
        # The look-ups stand apart, since they would keep the loop above off the vector unit.
        for k in range(BLOCK):
            place = np.uint64(places[k])
            block[k] = entries[place + np.uint64(block[k] >= entries[place + np.uint64(2)])]


@compiled
def equally_likely(state: Array, out: Array, values: Array) -> None:
    pick_equally(state, out, values, np.empty((2, BLOCK), np.uint32))


@inlined
def pick_equally(state: Array, out: Array, values: Array, places: Array) -> None:
    """Up to 2^12 values, the fraction of size × U still has 40 bits, and makes a second pick for the next row."""
    size, first, second = values.size, places[0], places[1]
    for row in range(out.shape[0]):
        block, picks = out[row], second
        if row % 2 == 0 or size > 2**12:
            uniform_block(state, block)
            for k in range(BLOCK):
                spot = block[k] * size
                first[k], second[k] = np.int32(spot), np.int32((spot - np.int32(spot)) * size)
            picks = first
        # The compiler leaves this loop scalar, and does not unroll it.
        for k in range(BLOCK // 4):
            block[4 * k], block[4 * k + 1] = values[picks[4 * k]], values[picks[4 * k + 1]]
            block[4 * k + 2], block[4 * k + 3] = values[picks[4 * k + 2]], values[picks[4 * k + 3]]


@compiled
def count_picks(picks: Array, parts: int) -> Array:
    counts = np.zeros(parts, np.int64)
    for pick in picks.flat:
        counts[np.int64(pick)] += 1
    return counts


@compiled
def deal(picks: Array, pool: Array, cursors: Array) -> None:
    """Replace each pick by the next draw of that part. The parts' draws start at `cursors` in `pool`."""
    for row in range(picks.shape[0]):
        for k in range(BLOCK):
            part = np.int64(picks[row, k])
            picks[row, k] = pool[cursors[part]]
            cursors[part] += 1
