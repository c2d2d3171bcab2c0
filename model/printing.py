"""Numbers as people read them: amounts as money, and estimates to the digits that their uncertainty leaves."""

import math
from collections.abc import Sequence
from decimal import ROUND_CEILING, ROUND_FLOOR, Context
from typing import Any

import numpy as np

from ruinlab.model.text import one_line

_UNDERFLOW = 1e-290
# From here on a double no longer holds every whole number, and no one reads the digits.
_LARGEST_WRITTEN_OUT = 1e15
_OUTWARDS = {"lower_bound": ROUND_FLOOR, "upper_bound": ROUND_CEILING}


def amount(value: float, digits: int | None = None) -> str:
    """`value` written as money is: 2,000,000, not 2e+06. A very small number keeps its exponent.

    It is rounded to `digits` significant figures. By default these are six, or all before the decimal point.
    """
    if digits is None:
        digits = len(f"{abs(value):.0f}") if 1e6 <= abs(value) < _LARGEST_WRITTEN_OUT else 6
    text = f"{value:z,.{digits}g}"
    rounded = float(text.replace(",", ""))
    return f"{rounded:,.0f}" if "e+" in text and abs(rounded) < _LARGEST_WRITTEN_OUT else text


def with_error(value: float, error: float) -> str:
    """`value` to the digits that an uncertainty of `error` leaves meaningful, and one more."""
    return amount(value, _digits(value, error))


def plus_minus(value: float, error: float) -> str:
    """Such as "1,250 ± 30". Blank for NaN, and "roughly 1,300" if the error is not known."""
    if not math.isfinite(value):
        return "" if math.isnan(value) else amount(value)
    if not math.isfinite(error):
        return f"roughly {amount(value, 2)}"
    return f"{with_error(value, error)} ± {amount(error, 2)}" if error else amount(value, 10)


def bound_if_unknown(value: float, error: float) -> str | None:
    """An upper bound such as "< 1.9e-30" for an analytic value whose error leaves no digit of it known, or None."""
    if not (error > abs(value) / 4 and _UNDERFLOW < error < math.inf):
        return None
    return f"< {_directed(value + error, 2, ROUND_CEILING)}"


def uncertainty(value: float, se: float, lower: float, upper: float) -> float:
    """What to round a value and its limits by. Where no path was ruined se is 0, and only the limits tell."""
    if 0 < se < math.inf:
        return se
    if math.isnan(value) and math.isfinite(upper - lower):  # a value that is withheld
        return (upper - lower) / 4
    return max((gap / 2 for gap in (value - lower, upper - value) if math.isfinite(gap)), default=0.0)


def bias_text(bias: float, error: float) -> str:
    """A bias that could not move the last digit of a value with this `error` is called negligible."""
    return "" if math.isnan(bias) else "negligible" if 0 < abs(bias) < error / 100 else amount(bias, 2)


def as_table(columns: dict[str, np.ndarray], most: int | None, style: str, only: Sequence[str] = ()) -> str:
    """The first `most` rows, without the empty columns, in one of tabulate's styles.

    With `only`, just those columns are shown, and the others may still say how to round them.
    """
    from tabulate import tabulate

    size = len(columns["value"])
    shown = zip(*(column[:most].tolist() for column in columns.values()), strict=True)
    rows = [dict(zip(columns, row, strict=True)) for row in shown]
    cells = {name: [_cell(name, row) for row in rows] for name in only or columns if name in columns}
    filled = {name: column for name, column in cells.items() if any(column)}
    # Amounts line up at the right, and probabilities at their leading "0.".
    sides = ["right" if _has_thousands(column) else "left" for column in filled.values()]
    rest = f"\n... and {size - most:,} more rows" if most is not None and size > most else ""
    return str(tabulate(filled, headers="keys", tablefmt=style, disable_numparse=True, colalign=sides or None)) + rest


def _has_thousands(column: list[str]) -> bool:
    return any("," in cell and cell.lstrip("-").replace(",", "").replace(".", "").isdigit() for cell in column)


def _digits(value: float, error: float) -> int:
    if not (value != 0 and math.isfinite(value) and 0 < error < math.inf):
        return 12
    return min(max(math.floor(math.log10(abs(value))) - math.floor(math.log10(error)) + 2, 2), 15)


def _directed(value: float, digits: int, rounding: str) -> str:
    """Rounded one way only, so that a bound stays a bound."""
    return amount(float(Context(prec=digits, rounding=rounding).create_decimal(repr(float(value)))), digits)


def _cell(name: str, row: dict[str, Any]) -> str:
    cell = row[name]
    if (
        name == "value"
        and "error" in row
        and "se" not in row
        and (bound := bound_if_unknown(float(cell), row["error"]))
    ):
        return bound
    if not isinstance(cell, float):
        return "" if cell is None else f"{cell:,}" if type(cell) is int else one_line(str(cell))
    if math.isnan(cell):
        return ""
    if name in ("se", "error", "detectable") or name.endswith(("_se", "_error")):
        return amount(cell, 2)
    error = _error_of(name, row)
    if name == "bias":
        return bias_text(cell, error)
    if name in _OUTWARDS:
        return _directed(cell, _digits(cell, error), _OUTWARDS[name])
    if name in ("value", "lower", "upper"):
        return with_error(cell, error)
    return amount(cell, min(_digits(cell, error), 10) if error or cell % 1 else 15)


def _error_of(name: str, row: dict[str, Any]) -> float:
    """The uncertainty that governs a column: `difference_lower`, say, is rounded as `difference` is. 0 for none."""
    own = name in ("value", "lower", "upper", "bias", "band_lower", "band_upper", *_OUTWARDS)
    stem = "value" if own else name.removesuffix("_lower").removesuffix("_upper")
    prefix = "" if own else f"{stem}_"
    keys = (stem, f"{prefix}se" if f"{prefix}se" in row else f"{prefix}error", f"{prefix}lower", f"{prefix}upper")
    return uncertainty(*(row[key] if isinstance(row.get(key), float) else math.nan for key in keys))
