"""The rows of `lines` and `diversification`, and their tables for the terminal and the report."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from ruinlab.model import Array, RiskModel
from ruinlab.model.lines import OTHER, line_alone
from ruinlab.model.printing import amount, plus_minus

LINES_NOTE = (
    "A line's stand-alone capital is what it would need by itself, with no floor, payments, volatility or stop loss on "
    "all lines. The benefit of diversification is the sum of these, less the capital of the lines together on the same "
    "terms. A line's share is its mean discounted net loss, up to the time of the greatest loss, on the paths that "
    "need more than the capital (Euler's allocation). With the row “other”, which belongs to no line, the shares add "
    "up to the tail value."
)
Columns = dict[str, list[str]]


def lines_only(model: RiskModel) -> RiskModel:
    """All the lines, without what `line_alone` leaves out. Only its capital can be set against theirs."""
    plan = line_alone(model, model.line[0].name).plan
    return model.replace(plan=plan, floor=0.0, volatility=0.0, reinsurance=None)


def line_rows(
    model: RiskModel, t: Array, alone: list[tuple[Array, Array]], together: tuple[Array, Array], shares: Array | None
) -> dict[str, Any]:
    """The result's `lines` and `diversification`, from capitals and their errors by t.

    `shares` go by [t, line, value or se]. Without them the capitals are analytic, and their errors add up in full.
    """
    names, lines, pooled = [*(line.name for line in model.line), OTHER], [], []
    suffix = "_error" if shares is None else "_se"
    combined = math.fsum if shares is None else lambda errors: math.hypot(*errors)
    shares = np.full((t.size, len(names), 2), math.nan) if shares is None else shares
    values, errors = np.array([*alone, np.full((2, t.size), math.nan)]).transpose(1, 2, 0).tolist()
    for k, end in enumerate(t.tolist()):
        for name, value, error, share in zip(names, values[k], errors[k], shares[k].tolist(), strict=True):
            row = {"t": end, "name": name, "stand_alone": value, "stand_alone" + suffix: error}
            lines.append(row | {"share": share[0], "share_se": share[1]})
        apart, joined = (sum(values[k][:-1]), combined(errors[k][:-1])), (float(together[0][k]), float(together[1][k]))
        benefit = apart[0] - joined[0], combined([apart[1], joined[1]]) if len(alone) > 1 else 0.0
        pooled.append({"t": end})
        for name, (value, error) in {"stand_alone": apart, "together": joined, "benefit": benefit}.items():
            pooled[-1] |= {name: value, name + suffix: error}
    return {"lines": lines, "diversification": pooled}


def error_of(row: dict[str, Any], name: str) -> float:
    """The standard error, or that of an analytic value."""
    return float(row[f"{name}_se"] if f"{name}_se" in row else row[f"{name}_error"])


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
    return {name: [plus_minus(row[name], error_of(row, name)) for row in rows] for name in names}
