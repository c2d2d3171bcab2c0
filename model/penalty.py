"""Gerber and Shiu's penalty at ruin."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ruinlab.model.checks import Array


@dataclass(frozen=True)
class Penalty:
    """w(x, y) for the surplus x before ruin and the deficit y: x^surplus y^deficit, unless a `function` is given."""

    surplus: float = 0.0
    deficit: float = 0.0
    function: Callable[[Array, Array], Array] | None = None

    def __call__(self, x: Array, y: Array) -> Array:
        x, y = np.broadcast_arrays(np.asarray(x, float), np.asarray(y, float))
        if self.function is None:
            return x**self.surplus * y**self.deficit
        return np.broadcast_to(np.asarray(self.function(x, y), float), x.shape)
