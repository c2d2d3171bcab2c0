"""ψ and the capital at the one point of the grid that a stress test's report and summary are about."""

import math
from dataclasses import dataclass
from typing import Any

from ruinlab.render.numerals import number
from ruinlab.studies.stress.tables import StressTables, readable

Row = dict[str, Any]


@dataclass(frozen=True)
class Measure:
    """ψ or the capital at the report's point: the row of each scenario that has one, with its name as `label`."""

    label: str
    rows: dict[str, Row]

    @classmethod
    def of(cls, result: StressTables, quantity: str) -> "Measure":
        u, t = result.info["at"]["u"], result.info["at"]["t"]
        horizon = f"t = {number(t)}"
        table = result.capital if quantity == "capital" else result
        frame = table.to_frame().assign(label=readable(result, table)["scenario"])
        frame = frame[(frame["quantity"] == quantity) & (frame["t"] == t)]
        if quantity == "capital":
            label = f"capital for ψ ≤ {result.info['target']:g} by {horizon}"
        else:
            label, frame = f"ψ at u = {number(u, '.10g')}, {horizon}", frame[frame["u"] == u]
        return cls(label, {row["scenario"]: row for row in frame.to_dict("records")})


def ranked(result: StressTables, measure: Measure) -> list[Row]:
    """The base and the shocks, the worst first."""
    names = [each["scenario"] for each in result.info["scenarios"] if each["kind"] != "sweep"]
    return sorted((measure.rows[name] for name in names if name in measure.rows), key=lambda row: -row["value"])


def rivals(row: Row, rows: list[Row]) -> list[Row]:
    """The other rows that cannot be told from `row`: by their intervals, or by those of their paired differences."""

    def overlap(other: Row, prefix: str) -> bool:
        low, high = f"{prefix}lower", f"{prefix}upper"
        return low not in row or not (other[low] > row[high] or other[high] < row[low])

    return [other for other in rows if other is not row and overlap(other, "") and overlap(other, "difference_")]


def clear_lowest(rows: list[Row]) -> Row | None:
    """The lowest row, if it can be told from all the others."""
    best = min(rows, key=lambda row: row["value"])
    return None if rivals(best, rows) or math.isinf(best["value"]) else best
