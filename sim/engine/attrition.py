"""Stands in for a large book's many small claims, so that a path's cost does not grow with their number.

With κ_j = λ E[X^j; X <= M], the claims up to a threshold M are replaced by extra claims of one amount m at the rate
a = κ_3 / m³, a Brownian term of variance κ_2 - a m², and a steady outgo of κ_1 - a m. Three cumulants then match
(Asmussen and Rosiński 2001; Kohatsu-Higa and Tankov 2010), and with m = κ_4 / κ_3 so does the fourth. But m is at least
M / 3, so that the extra claims go on thinning out where few true ones come near M. What is left of the fourth cumulant
and the fifth sets the bias.

There are several thresholds. A path takes the highest that its distance from the next level allows, and the lowest is
0, which leaves the true claims. So ruin always comes by a true claim, from any initial surplus.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ruinlab.model import Array, Discrete, Law
from ruinlab.model.laws.base import gauss_cells
from ruinlab.model.timeline import Line
from ruinlab.sim.compiled import inlined

THRESHOLD = np.dtype(
    [
        ("size", float),  # the threshold M
        ("jump", float),  # m
        ("reach", float),  # the least real surplus at which the threshold is used
        # The rest are for a claim rate of 1.
        ("large", float),  # the rate of claims above M
        ("extra", float),  # a
        ("outgo", float),
        ("variance", float),
    ]
)
TRUE_CLAIMS = np.array([(0.0, 0.0, 0.0, 1.0, 0.0, 0.0, 0.0)], THRESHOLD)
# A threshold is taken up and given up at these multiples of its reach. The gap spares a path from changing to and fro.
_TAKEN_UP, _GIVEN_UP = 1.3, 1.1


@dataclass(frozen=True, eq=False)
class Candidates:
    """Candidate thresholds, with no reach yet. The other fields are for a claim rate of 1.

    `second` is κ_2, and `excess` is a m⁴ - κ_4. The fifth cumulant falls short by at most `shortfall`.
    """

    thresholds: Array
    second: Array
    excess: Array
    shortfall: Array

    @classmethod
    def of(cls, law: Law, sizes: Array, most: float = math.inf) -> "Candidates":
        """For ascending `sizes`. No claim above `most` is replaced."""
        thresholds = np.zeros(sizes.size, THRESHOLD)
        thresholds["size"] = limits = np.minimum(sizes, most)
        first, second, third, fourth, fifth = moments_up_to(law, limits, 5)
        matching = np.divide(fourth, third, out=np.zeros(sizes.size), where=third > 0)
        thresholds["jump"] = jump = np.minimum(np.maximum(matching, sizes / 3), limits)
        thresholds["large"], thresholds["extra"] = law.tail(limits), third / jump**3
        thresholds["outgo"], thresholds["variance"] = first - third / jump**2, np.maximum(second - third / jump, 0)
        return cls(thresholds, second, third * abs(jump - matching), np.maximum(fifth - fourth * matching, 0))

    @property
    def events(self) -> Array:
        """For each claim of the model."""
        return self.thresholds["large"] + self.thresholds["extra"]


def for_law(thresholds: Array, law: Law, most: float = math.inf) -> Array:
    """The same reaches, and the same sizes up to `most`, with the rest worked out for these claims."""
    sizes = thresholds["size"]
    result, above_zero = np.repeat(TRUE_CLAIMS, sizes.size), np.minimum(sizes, most) > 0
    if above_zero.any():
        result[above_zero] = Candidates.of(law, sizes[above_zero], most).thresholds
    result["reach"] = thresholds["reach"]
    return result


def least_retention(line: Line) -> float:
    """A claim above it can reach a layer with yearly terms, and so is never replaced."""
    return min((layer.retention for layer in line.yearly_layers), default=math.inf)


def moments_up_to(law: Law, sizes: Array, highest: int) -> list[Array]:
    """E[X^j; X <= size], for j from 1 to `highest`."""
    orders = range(1, highest + 1)
    if isinstance(law, Discrete):
        values, chances = (column[law.atoms[0] <= sizes[-1]] for column in law.atoms)
        place = np.searchsorted(values, sizes, side="right")
        return [np.append(0.0, np.cumsum(chances * values**j))[place] for j in orders]
    edges = np.union1d(law.mesh[law.mesh < sizes[-1]], sizes)
    x, weights = gauss_cells(edges, 12 if edges.size < 20_000 else 4)
    weights, place = weights * law.tail(x), np.searchsorted(edges, sizes) - 1
    limited = [np.cumsum((j * x ** (j - 1) * weights).sum(axis=1))[place] for j in orders]
    return [np.maximum(whole - sizes**j * law.tail(sizes), 0) for j, whole in enumerate(limited, 1)]


@inlined
def threshold_at(thresholds: Array, surplus: float, row: Any) -> Any:
    """The row for this real surplus, searched for from that of the last step; and the surpluses that it serves."""
    row = np.int64(row)
    while row + 1 < thresholds.size and surplus >= _TAKEN_UP * thresholds[row + 1].reach:
        row += 1
    while row > 0 and surplus < _GIVEN_UP * thresholds[row].reach:
        row -= 1
    lowest = _GIVEN_UP * thresholds[row].reach if row else -math.inf
    return row, lowest, _TAKEN_UP * thresholds[row + 1].reach if row + 1 < thresholds.size else math.inf
