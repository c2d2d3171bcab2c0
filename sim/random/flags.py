"""How a vector loop hands its few exceptions to a scalar one: it sets a byte for each, and `raised` lists them."""

from typing import Any

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from ruinlab.model import Array
from ruinlab.sim.compiled import inlined


@inlined
def raised(words: Array, size: int, places: Array) -> Any:
    """Write the places of those of `size` bytes that are 1, and count them. `words` views the bytes eight at a time."""
    count = np.uint64(0)
    for group in range(size // 64):
        mask = np.uint64(0)
        for word in range(8):
            # The product gathers eight flags into its top byte.
            mask |= (words[8 * group + word] * np.uint64(0x0102040810204080)) >> np.uint64(56) << np.uint64(8 * word)
        while mask:
            places[count] = np.uint64(64 * group) + trailing_zeros(mask)  # type: ignore[call-arg]
            mask &= mask - np.uint64(1)
            count += np.uint64(1)
    return count
