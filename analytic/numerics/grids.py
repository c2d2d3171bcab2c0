"""Evenly spaced points: finding those on which given amounts lie, and reading a function between them."""

import math
from fractions import Fraction

import numpy as np

from ruinlab.analytic.numerics.doubles import EPS
from ruinlab.model import Array


def lattice_steps(amounts: Array, most: int) -> list[int] | None:
    """Ascending amounts as whole multiples of the widest span that they share, or None if the last exceeds `most`.

    The span is the last amount over the last multiple. Amounts such as 1/3 or 3 × 0.1 may miss by a rounding.
    """
    steps, ratios = 1, []
    for share in amounts / amounts[-1]:
        ratio = Fraction(share).limit_denominator(most)
        steps = math.lcm(steps, ratio.denominator)
        if steps > most or abs(float(ratio) - share) > 8 * EPS * share:
            return None
        ratios.append(ratio)
    return [int(ratio * steps) for ratio in ratios]


def lattice_span(amounts: Array, most: int) -> float:
    """The span of `lattice_steps`, or 0 if there is none."""
    multiples = lattice_steps(amounts, most)
    return float(amounts[-1] / multiples[-1]) if multiples else 0.0


def cubic_weights(place: Array, size: int) -> tuple[Array, Array]:
    """The four of 0, 1, ..., size - 1 that are nearest to each place, and their weights in a cubic, by [4, place].

    A spline would carry a kink, and the rounding of large samples, to small samples far away.
    """
    first = np.clip(np.floor(place).astype(int) - 1, 0, size - 4)
    a, b, c, d = (place - first - k for k in range(4))
    return np.add.outer(np.arange(4), first), np.array([-b * c * d / 6, a * c * d / 2, -a * b * d / 2, a * b * c / 6])


def cubic(samples: Array, place: Array) -> Array:
    """At each place, the cubic through the four nearest samples. Sample k stands at k."""
    nearest, weights = cubic_weights(place, samples.size)
    return (weights * samples[nearest]).sum(axis=0)
