"""A result's numbers as text, to the digits that their uncertainty leaves meaningful."""

import math
from decimal import ROUND_CEILING, Context
from typing import Any

import numpy as np

from ruinlab.model.checks import Array
from ruinlab.model.text import one_line

_UNDERFLOW = 1e-290


def as_table(columns: dict[str, Array], most: int | None, style: str) -> str:
    """The first `most` rows, without the empty columns, in one of tabulate's styles."""
    from tabulate import tabulate

    size = len(columns["value"])
    spread = columns.get("se", columns.get("error", np.zeros(size)))[:most]
    cells = {
        name: [_cell(name, cell, error) for cell, error in zip(column[:most].tolist(), spread, strict=True)]
        for name, column in columns.items()
    }
    if "error" in columns and "se" not in columns:
        rows = zip(columns["value"][:most].astype(float), spread, cells["value"], strict=True)
        cells["value"] = [bound_if_unknown(value, error) or text for value, error, text in rows]
    filled = {name: column for name, column in cells.items() if any(column)}
    rest = f"\n... and {size - most:,} more rows" if most is not None and size > most else ""
    return str(tabulate(filled, headers="keys", tablefmt=style, disable_numparse=True)) + rest


def with_error(value: float, error: float) -> str:
    """`value` to the digits that an uncertainty of `error` leaves meaningful, and one more."""
    known = value != 0 and math.isfinite(value) and 0 < error < math.inf
    digits = math.floor(math.log10(abs(value))) - math.floor(math.log10(error)) + 2 if known else 12
    return f"{value:.{min(max(digits, 2), 15)}g}"


def bound_if_unknown(value: float, error: float) -> str | None:
    """An upper bound such as "< 1.9e-30" for an analytic value whose error leaves no digit of it known, or None."""
    if not (error > abs(value) / 4 and _UNDERFLOW < error < math.inf):
        return None
    return f"< {float(Context(prec=2, rounding=ROUND_CEILING).create_decimal(repr(float(value + error)))):.2g}"


def _cell(name: str, cell: Any, error: float) -> str:
    if not isinstance(cell, float):
        return "" if cell is None else one_line(str(cell))
    if math.isnan(cell):
        return ""
    if name in ("value", "lower", "upper"):
        return with_error(cell, error)
    return f"{cell:.2g}" if name in ("se", "bias", "error") or name.endswith(("_se", "_error")) else f"{cell:.10g}"
