"""What a diagnosis has to go on: the values under test, and what is known of the true ones."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from ruinlab.model import Array, Grid, RiskModel
from ruinlab.render.numerals import number
from ruinlab.validate.verdicts import DISCREPANCY

Truth = Callable[[RiskModel, Grid], tuple[Array, Array]]

# The rounding of the arithmetic here; the values' own errors come with the rows.
RELATIVE_SLACK, _ABSOLUTE_SLACK = 1e-12, 1e-300
# An explanation counts only if the room that it is given is this small a share of the error that it explains.
SHARP = 0.25
# Each other model costs a solution, so it is tried on no more points than this.
MOST_TRIED = 24


@dataclass(frozen=True)
class Evidence:
    """Values under test, `given` to within `slack`, whose true values lie between `low` and `high`.

    `rounding` is half a unit of the last digit of a value that was printed and not declared an estimate, or else 0.
    `reach` says by axis how far a point that was taken as exact may have moved, had it been rounded.
    """

    quantity: str
    u: Array
    t: Array
    y: Array
    given: Array
    slack: Array
    low: Array
    high: Array
    wrong: Array
    rounding: Array
    reach: dict[str, Array]

    @property
    def centre(self) -> Array:
        return (self.low + self.high) / 2

    @property
    def room(self) -> Array:
        return (self.high - self.low) / 2 + self.slack

    @property
    def error(self) -> Array:
        return np.abs(self.given - self.centre)

    def explained_by(self, expected: Array, room: Array, at: Array | slice = slice(None)) -> bool:
        """Whether every value is as `expected`, and so closely at some wrong point that it is no accident."""
        fits = np.abs(self.given[at] - expected) <= room
        return bool(fits.all() and (self.wrong[at] & (room <= SHARP * self.error[at])).any())

    def place(self, row: int) -> str:
        axes = {"u": self.u[row], "t": self.t[row], "y": self.y[row]}
        return ", ".join(f"{name} = {number(x)}" for name, x in axes.items() if not math.isnan(x))


def evidence_in(rows: Mapping[str, Array], quantity: str, reach: Mapping[str, Array]) -> Evidence:
    known = np.isfinite(rows["exact"] + rows["exact_error"])
    low = np.where(known, rows["exact"] - rows["exact_error"], rows["band_lower"])
    high = np.where(known, rows["exact"] + rows["exact_error"], rows["band_upper"])
    # A band of [0, 0] from a sample that saw nothing says nothing.
    usable = (
        np.isfinite(rows["reference"])
        & ~np.isinf(rows["reference_error"])
        & np.isfinite(low)
        & np.isfinite(high)
        & (known | (high > 0))
    )
    at = usable & (rows["quantity"] == quantity)
    given = rows["reference"][at]
    slack = np.nan_to_num(rows["reference_error"][at]) + RELATIVE_SLACK * np.abs(high[at]) + _ABSOLUTE_SLACK
    none = np.zeros(at.size)
    slack += np.nan_to_num(rows.get("point_error", none)[at])
    rounding = np.where(np.isnan(rows.get("reference_se", none)), rows.get("reference_rounding", none), 0)[at]
    u, t, y = (np.asarray(rows[axis][at], dtype=float) for axis in "uty")
    wrong, reach = rows["verdict"][at] == DISCREPANCY, {axis: half[at] for axis, half in reach.items()}
    return Evidence(quantity, u, t, y, given, slack, low[at], high[at], wrong, rounding, reach)


def everywhere(count: int, total: int) -> str:
    if count < total:
        return f"at all {count} points tried, of {total:,}"
    return f"at all {count:,} points" if count > 1 else "at the one point"
