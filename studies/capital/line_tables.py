"""The rows of `lines` and `diversification` as tables, for the terminal and the report."""

from collections.abc import Iterator
from typing import Any

from ruinlab.model.printing import amount, plus_minus

LINES_NOTE = (
    "A line's stand-alone capital is what it would need by itself, with no floor, payments, volatility or stop loss on "
    "all lines. The benefit of diversification is the sum of these, less the capital of the lines together on the same "
    "terms. A line's share is its mean discounted net loss, up to the time of the greatest loss, on the paths that "
    "need more than the capital (Euler's allocation). With the row “other”, which belongs to no line, the shares add "
    "up to the tail value. These figures rest on simulation alone."
)
Columns = dict[str, list[str]]


def by_line(rows: list[dict[str, Any]]) -> Columns:
    return _horizons(rows) | {"name": [row["name"] for row in rows]} | _amounts(rows, "stand_alone", "share")


def by_horizon(rows: list[dict[str, Any]]) -> Columns:
    return _horizons(rows) | _amounts(rows, "stand_alone", "together", "benefit")


def as_text(info: dict[str, Any], most: int | None, style: str) -> Iterator[str]:
    """Nothing, if the result has no lines."""
    if "lines" not in info:
        return
    from tabulate import tabulate

    for name, columns in ("lines", by_line), ("diversification", by_horizon):
        rows = info[name]
        rest = f"\n... and {len(rows) - most:,} more rows" if most is not None and len(rows) > most else ""
        yield tabulate(columns(rows[:most]), headers="keys", tablefmt=style, disable_numparse=True) + rest


def _horizons(rows: list[dict[str, Any]]) -> Columns:
    return {"t": [amount(row["t"], 10) for row in rows]}


def _amounts(rows: list[dict[str, Any]], *names: str) -> Columns:
    return {name: [plus_minus(row[name], row[f"{name}_se"]) for row in rows] for name in names}
