"""The rows of the suite's one comparison, by case and point.

Methods and printed values are all set against these same bands, so that one false-alarm rate covers them all.
"""

from collections.abc import Iterable
from typing import Any

Row = dict[str, Any]
Point = tuple[str, float, float, float | None]
Points = dict[Point, Row]


def point(row: Row) -> Point:
    return row["quantity"], row["u"], float(row["t"]), row["y"]


def by_case(rows: Iterable[Row]) -> dict[str, Points]:
    cases: dict[str, Points] = {}
    for row in rows:
        cases.setdefault(row["scenario"], {})[point(row)] = row
    return cases


def ruin(points: Points, u: float, t: float) -> Row:
    return points["ruin_probability", u, t, None]


def outside_band(row: Row, value: float, error: float) -> bool:
    """Whether simulation rejects a value that is known to within `error`."""
    return bool(value + error < row["band_lower"] or value - error > row["band_upper"])


def survival_band(row: Row) -> str:
    return f"{1 - row['band_upper']:.6f} to {1 - row['band_lower']:.6f}"
