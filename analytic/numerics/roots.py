"""Roots of functions that may be infinite or undefined beyond them."""

import math
from collections.abc import Callable

import numpy as np

from ruinlab.analytic.numerics.doubles import TINY
from ruinlab.model import Array


def crossing(rising: Callable[..., Array], low: Array | float, high: Array | float, *args: Array) -> Array:
    """Where `rising(r, *args)` passes 0 between `low` and `high`, from the left; or the nearer end if it never does."""
    from scipy.optimize.elementwise import find_root  # slow to import

    def bounded(r: Array, *args: Array) -> Array:
        return np.arctan(np.nan_to_num(rising(r, *args), nan=math.inf))

    found = find_root(bounded, (low, high), args=args, tolerances={"xatol": TINY, "fatol": 0})
    (left, right), (_, at_right) = found.bracket, found.f_bracket
    return np.where(at_right <= 0, right, left)
