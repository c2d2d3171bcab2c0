"""Checks that need no witness: values in range, falling in u, and rising in t and y."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ruinlab.model import Array
from ruinlab.model.features import CHECKS, COSTS, FLUCTUATIONS, FORCES, ON_THE_TIMELINE, UNCERTAIN_RETURNS
from ruinlab.model.grid import PENALTY, PROBABILITIES
from ruinlab.model.printing import amount
from ruinlab.validate.rounded_points import Points
from ruinlab.validate.subject import place
from ruinlab.validate.verdicts import Assertion

FEATURES = FORCES | FLUCTUATIONS | CHECKS | COSTS | ON_THE_TIMELINE | UNCERTAIN_RETURNS | {"no_premium", "waits"}
# The quantities that move one way along an axis, and that way. More capital can make a small deficit likelier.
_MONOTONE = {
    "u": (("ruin_probability",), -1),
    "t": (("ruin_probability", "deficit_distribution", "deficit_density", "surplus_density", PENALTY), 1),
    "y": (("deficit_distribution",), 1),
}


@dataclass(frozen=True)
class Fault:
    """One of these `rows`, at least, is wrong."""

    rows: tuple[int, ...]
    remark: str


def faults(points: Points, asserted: Assertion, given_ruin: bool = False) -> list[Fault]:
    """What no true values could bear out. A bound above 1, or one that is not monotone, may still hold.

    Given ruin, values may move either way with u and t.
    """
    low, high = asserted.allowed
    probability = np.isin(points["quantity"], PROBABILITIES)
    signed = np.where(points["quantity"] == PENALTY, "A mean penalty", "A density")
    found = [
        Fault((row,), "A probability must lie in [0, 1]." if probability[row] else f"{signed[row]} cannot be negative.")
        for row in np.flatnonzero((high < 0) | (probability & (low > 1))).tolist()
    ]
    usable = np.isfinite(asserted.value)
    usable[[fault.rows[0] for fault in found]] = False
    for axis in "y" if given_ruin else _MONOTONE:
        quantities, direction = _MONOTONE[axis]
        for line in _lines(points, axis, usable & np.isin(points["quantity"], quantities)):
            rising = line[::direction]
            highest = rising[0]
            for row in rising[1:]:
                if high[row] < low[highest] and points[axis][row] != points[axis][highest]:
                    first, second = (highest, row)[::direction]
                    remark = (
                        f"The value cannot {'fall' if direction > 0 else 'rise'} with {axis}, yet it goes from "
                        f"{amount(asserted.value[first], 9)} at {place(points, first)} to "
                        f"{amount(asserted.value[second], 9)} at {place(points, second)}."
                    )
                    found.append(Fault((first, second), remark))
                if low[row] > low[highest]:
                    highest = row
    return found


def _lines(points: Points, axis: str, chosen: Array) -> Iterator[list[int]]:
    """Rows that differ in `axis` alone, in its order."""
    first, second = (np.nan_to_num(points[other], posinf=np.inf) for other in "uty" if other != axis)
    lines = defaultdict(list)
    for row in np.argsort(points[axis], kind="stable").tolist():
        if chosen[row]:
            lines[points["quantity"][row], first[row], second[row]].append(row)
    yield from lines.values()
