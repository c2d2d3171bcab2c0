"""Places a number on an axis of the grid in constant time, by a guide table."""

import math
from typing import Any

import numpy as np

from ruinlab.model import Array
from ruinlab.sim.compiled import inlined

_CELLS_A_POINT = 16
# The points and then inf; for each of the equal cells that cut their range, the number of points in earlier cells;
# the least point; and the cells to a unit. A named tuple would cost microseconds at every call of a kernel.
Axis = tuple[Array, Array, float, float]


def guided(points: Array) -> Axis:
    finite = points[np.isfinite(points)]
    low, high = (float(finite[0]), float(finite[-1])) if finite.size else (0.0, 0.0)
    last = _CELLS_A_POINT * finite.size
    cells_a_unit = last / (high - low) if high - low > 1e-290 else 1.0
    cells = np.minimum((finite - low) * cells_a_unit, last).astype(int)
    before = np.searchsorted(cells, np.arange(last + 1)).astype(np.uint32)
    return np.append(points, math.inf), before, low, cells_a_unit


@inlined
def count_below(axis: Axis, x: float) -> Any:
    """Rounding keeps the order of cells, so the guide never overshoots. Only a crowded cell needs a search."""
    points, before, low, cells_a_unit = axis
    cell = (x - low) * cells_a_unit
    cell = cell if cell > 0 else 0.0
    count = np.uint64(before[np.uint64(np.int64(min(cell, before.size - 1.0)))])
    count += np.uint64(points[count] < x)
    if points[count] < x:
        above = np.uint64(points.size - 1)
        while count < above:
            middle = (count + above) >> np.uint64(1)
            count, above = (middle + np.uint64(1), above) if points[middle] < x else (count, middle)
    return count
