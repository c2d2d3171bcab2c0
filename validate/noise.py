"""The error that a value under test may owe to double precision alone."""

from collections.abc import Callable

import numpy as np

from ruinlab.model import Array

# A share of the value is lost to quadrature and long sums, and a few hundred roundings of 1 where a survival
# probability is subtracted.
RELATIVE_NOISE, ABSOLUTE_NOISE = 1e-8, 1e-13
# What stays of the absolute allowance, as a share of the value, once a formula is seen not to cancel.
_SMOOTH_NOISE = 0.01
# Uneven, so that whole multiples of a rounding step cannot fall on a smooth curve.
_STEPS = 1e-3 * np.sqrt([0, 2, 7, 11, 23, 41, 59, 89])
_DEGREE, _ROUGHEST = 3, 1e-5


def formula_noise(value: Array, unit: Array, nearby: Callable[[int, Array], Array]) -> Array:
    """`nearby(row, factors)` gives the formula's values with that row's u, t and y times each factor.

    A tiny value left over from a subtraction moves in steps, or at random, as its point moves. One that follows a
    smooth curve has kept its digits, and so is not excused by the rounding of numbers near 1.
    """
    size = np.abs(np.where(np.isinf(value), 0, value))
    absolute = ABSOLUTE_NOISE * unit
    for row in np.flatnonzero((size > 0) & (_SMOOTH_NOISE * size < absolute)).tolist():
        if _is_smooth(nearby(row, 1 + _STEPS) / value[row]):
            absolute[row] = _SMOOTH_NOISE * size[row]
    return RELATIVE_NOISE * size + absolute


def _is_smooth(ratios: Array) -> bool:
    if not (np.isfinite(ratios) & (ratios > 0)).all() or np.unique(ratios).size < ratios.size:
        return False
    logs = np.log(ratios)
    scatter = np.abs(logs - np.polynomial.Polynomial.fit(_STEPS, logs, _DEGREE)(_STEPS)).max()
    return bool(scatter < _ROUGHEST)
