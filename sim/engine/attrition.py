"""Stands in for a large book's many small claims, so that a path's cost does not grow with their number.

With κ_j = λ E[X^j; X <= M], the claims up to a threshold M are replaced by claims of size M at the rate a = κ_3 / M³,
a Brownian term of variance κ_2 - a M², and a steady outgo of κ_1 - a M. Three cumulants then match (Asmussen and
Rosiński 2001; Kohatsu-Higa and Tankov 2010). The fourth is too large by a M⁴ - κ_4, which sets the bias.

There are several thresholds. A path takes the highest that its distance from the next level allows, and the lowest is
0, which leaves the true claims. So ruin always comes by a true claim, from any initial surplus.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ruinlab.model import Array, Discrete, Law
from ruinlab.model.laws.base import gauss_cells
from ruinlab.sim.compiled import inlined

THRESHOLD = np.dtype(
    [
        ("size", float),  # the threshold M
        ("reach", float),  # the least real surplus at which the threshold is used
        # The rest are for a claim rate of 1.
        ("large", float),  # the rate of claims above M
        ("extra", float),  # a
        ("outgo", float),
        ("variance", float),
    ]
)
TRUE_CLAIMS = np.array([(0.0, 0.0, 1.0, 0.0, 0.0, 0.0)], THRESHOLD)
# A threshold is taken up only from this many times its reach, so that a step has room to move.
_ROOM = 1.5


@dataclass(frozen=True, eq=False)
class Candidates:
    """Candidate thresholds, with no reach yet. `second` is κ_2 and `excess` is a M⁴ - κ_4, for a claim rate of 1."""

    thresholds: Array
    second: Array
    excess: Array

    @classmethod
    def of(cls, law: Law, sizes: Array) -> "Candidates":
        """For ascending `sizes`."""
        first, second, third, fourth = _moments_up_to(law, sizes)
        thresholds = np.zeros(sizes.size, THRESHOLD)
        thresholds["size"], thresholds["large"], thresholds["extra"] = sizes, law.tail(sizes), third / sizes**3
        thresholds["outgo"], thresholds["variance"] = first - third / sizes**2, np.maximum(second - third / sizes, 0)
        return cls(thresholds, second, np.maximum(third * sizes - fourth, 0))

    @property
    def events(self) -> Array:
        """For each claim of the model."""
        return self.thresholds["large"] + self.thresholds["extra"]


def for_law(thresholds: Array, law: Law, most: float = math.inf) -> Array:
    """The same reaches, and the same sizes up to `most`, with the rest worked out for these claims."""
    sizes = np.minimum(thresholds["size"], most)
    result, above_zero = np.repeat(TRUE_CLAIMS, sizes.size), sizes > 0
    if above_zero.any():
        result[above_zero] = Candidates.of(law, sizes[above_zero]).thresholds
    result["reach"] = thresholds["reach"]
    return result


def _moments_up_to(law: Law, sizes: Array) -> list[Array]:
    """E[X^j; X <= size], for j from 1 to 4."""
    if isinstance(law, Discrete):
        values, chances = (column[law.atoms[0] <= sizes[-1]] for column in law.atoms)
        place = np.searchsorted(values, sizes, side="right")
        return [np.append(0.0, np.cumsum(chances * values**j))[place] for j in range(1, 5)]
    edges = np.union1d(law.mesh[law.mesh < sizes[-1]], sizes)
    x, weights = gauss_cells(edges, 12 if edges.size < 20_000 else 4)
    weights, place = weights * law.tail(x), np.searchsorted(edges, sizes) - 1
    limited = [np.cumsum((j * x ** (j - 1) * weights).sum(axis=1))[place] for j in range(1, 5)]
    return [np.maximum(whole - sizes**j * law.tail(sizes), 0) for j, whole in enumerate(limited, 1)]


@inlined
def threshold_at(thresholds: Array, surplus: float, row: Any) -> Any:
    """The row for this real surplus, searched for from that of the last step; and the surpluses that it serves."""
    row = np.int64(row)
    while row + 1 < thresholds.size and surplus >= _ROOM * thresholds[row + 1].reach:
        row += 1
    while row > 0 and surplus < _ROOM * thresholds[row].reach:
        row -= 1
    lowest = _ROOM * thresholds[row].reach if row else -math.inf
    return row, lowest, _ROOM * thresholds[row + 1].reach if row + 1 < thresholds.size else math.inf
