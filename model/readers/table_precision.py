"""Numbers that were held in single precision, known by their values, since the type is lost in a file or a cast."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

# The roundings of a short calculation.
_NOISE = 4 * float(np.finfo(np.float32).eps)


def is_widened_float32(value: float) -> bool:
    """Whether a long number, such as 0.100000001490116, is a float32 to 14 digits. By chance, one in 3 million is."""
    if not 1e-37 < abs(value) < 1e38:
        return False
    single = float(np.float32(value))
    # Any calculation can end next to a short number, such as 1.
    return single != float(f"{single:.11g}") and abs(single - value) <= 1e-14 * abs(value)


def float32_noise(value: ArrayLike) -> NDArray[np.float64]:
    """The error that values may owe to single precision. In exp(-x), the rounding of x counts x times."""
    size = np.abs(np.nan_to_num(value, posinf=0.0, neginf=0.0))
    return np.asarray(_NOISE * size * (1 + np.abs(np.log(np.where(size > 0, size, 1)))))
