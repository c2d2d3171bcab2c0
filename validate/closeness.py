"""Says how right the values were shown to be: the digits confirmed, or the bound that was reached."""

import math
from collections.abc import Mapping

import numpy as np

from ruinlab.model import Array
from ruinlab.model.printing import amount

# A last digit is confirmed only by a witness whose own error is at most this share of the rounding.
_SHARP = 0.5
# Fewer digits than this are better said as a share.
_FEW_DIGITS, _MOST_DIGITS = 3, 15


def closeness(rows: Mapping[str, Array], kind: str) -> str:
    """The words that follow "agree at all points", for `rows` that agree."""
    bound, rounding = rows["error_bound"], rows["reference_rounding"]
    truth = np.abs(np.where(np.isnan(rows["exact"]), rows["value"], rows["exact"]))
    # A relative figure rests on the least truth that the witness allows.
    least = np.where(np.isnan(rows["exact"]), rows["band_lower"], truth - rows["exact_error"])
    with np.errstate(all="ignore"):
        # A value that is too low by e has a truth of value + e, which may be more than the least.
        value, least = rows["reference"], np.maximum(least, 0)
        too_low = bound / np.where(value > 0, np.maximum(value + bound, least), least)
        too_high = np.where(value > least, np.minimum(bound, value - least) / least, 0)
        share = float(np.max(np.where(bound > 0, np.maximum(too_low, too_high), 0)))
    worst = float(bound.max())
    size = f"{amount(_up(worst), 2)}" + (f", or {_share(share)} of the true value" if share < 1 else "")
    if kind.endswith("bound"):
        return ": the bound holds" + (f", or fails by at most {size}" if worst > 0 else "")
    if not np.isnan(rows["reference_se"]).all():
        within = "the sampling error of its estimates" + " and the tolerance" * (kind == "approximation")
        return f", within {within}: none is off by more than {size}"
    gap = np.abs(rows["reference"] - truth)
    doubt = np.maximum(bound - gap, 0)
    if rounding.any() and ((gap <= rounding + doubt) & (doubt <= _SHARP * rounding)).all():
        return f" to every printed digit{_decimals(rounding)}"
    moved = rows["point_error"] > 0
    if moved.any() and kind == "exact":
        return f", given the rounding of the printed points: even at the points as printed, no error exceeds {size}"
    if worst == 0:
        return " exactly"
    if rounding.any() and (decimals := _digits(worst)) >= _FEW_DIGITS and (share < 0.01 or rounding.max() >= worst / 2):
        return f" to {decimals} decimals: no error exceeds {size}"
    if (digits := _digits(10 * share) + 1) >= _FEW_DIGITS:
        return f" to {digits} significant digits: no error exceeds {size}"
    return f" to within {_share(share)}" if share < 1 else f" to within {size}"


def weak_pass(rows: Mapping[str, Array]) -> str:
    """What a user must know where only a sample decided that `rows` agree. Empty if it decided none."""
    alone = (rows["witness"] == "simulation") & (rows["paths"] > 0)
    if not alone.any():
        return ""
    errors, values = rows["detectable"][alone], rows["value"][alone]

    def size(point: np.intp) -> str:
        share = f" ({_share(errors[point] / values[point])} of the value)" if values[point] > errors[point] else ""
        return amount(_up(errors[point]), 2) + share

    least, most = size(errors.argmin()), size(errors.argmax())
    where = f"{alone.sum():,} of {alone.size:,} points" if alone.size > 1 else "the one point"
    return (
        f"A weak pass: simulation alone decided {where}. The least error that it would have found is {least}"
        + f" at the sharpest point, and {most} at the least sharp" * (least != most)
        + ". A smaller one could have passed; more paths would narrow it."
    )


def _decimals(rounding: Array) -> str:
    least, most = (round(-math.log10(2 * x)) for x in (rounding.max(), rounding[rounding > 0].min()))
    span = " to ".join(dict.fromkeys(map(str, (least, most))))
    return f" ({span} decimal{'s' * (most > 1)})" if least > 0 else ""


def _digits(error: float) -> int:
    """The last decimal place of which the error is at most half a unit."""
    return math.floor(-math.log10(2 * min(max(error, 10.0**-_MOST_DIGITS), 1)))


def _share(share: float) -> str:
    return f"{_up(100 * share):.2g}%" if 1e-4 <= share < 0.99 else f"{_up(share):.2g}"


def _up(bound: float) -> float:
    """Rounded up to two digits, so that it is still a bound."""
    nearest = float(f"{bound:.1e}")
    return nearest if nearest >= bound else nearest + 10.0 ** (math.floor(math.log10(nearest)) - 1)
