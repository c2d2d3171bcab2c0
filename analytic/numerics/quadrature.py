"""Rules for integrals."""

import math
from functools import cache, lru_cache

import numpy as np
from numpy.polynomial import legendre
from scipy import special

from ruinlab.model import Array
from ruinlab.model.deferred import linalg
from ruinlab.model.laws.base import gauss_cells

DAMPING, AVERAGED = 32.0, 20
"""Of `euler_rule`: the log of its aliasing error, and how many partial sums it averages."""
STEADY = 1e-5
"""Below this coefficient of variation two nodes are enough: they miss only moments of the order of its fourth power."""


@cache
def gauss(order: int) -> tuple[Array, Array]:
    """Gauss-Legendre nodes and weights on [0, 1]."""
    nodes, weights = legendre.leggauss(order)
    return (nodes + 1) / 2, weights / 2


def euler_rule(x: float, terms: int, split: int) -> tuple[Array, Array]:
    """Nodes on the upper half of Bromwich's line, and weights, so that a real f(x) is Re Σ weight × transform(node).

    This is the trapezoidal rule, whose aliasing error is exp(-DAMPING) sup |f|, with Euler's averaging of the last
    partial sums. Splitting each half-period keeps the line near the axis, and so the growth of rounding errors small.
    """
    k = np.arange(split * (terms + AVERAGED))
    shift = DAMPING / (2 * split)
    taper = special.bdtrc(np.maximum(k // split - terms, -1), AVERAGED, 0.5)
    weights = math.exp(shift) / (split * x) * taper * np.exp(1j * np.pi * (k % (2 * split)) / split)
    weights[0] /= 2
    return (shift + 1j * np.pi * k / split) / x, weights


def gamma_rule(cv: float, mean_count: float, size: int) -> tuple[Array, Array]:
    """`size` nodes, ascending, and their weights, for the mean of f(G) where G is gamma with mean 1 and this `cv`.

    f depends on G through a Poisson count of mean `mean_count` × G. The noise of such a count is even in the square
    root of its mean, so this is Gauss's rule on that scale. It needs about 4 + 3 cv (1 + √mean_count) nodes for a
    smooth f, and 20 + 30 cv √mean_count for eight digits of a tail of the count.
    """
    if not cv:
        return np.ones(1), np.ones(1)
    if cv < STEADY:
        return 1 + cv * np.array([-1.0, 1.0]), np.full(2, 0.5)
    return _gauss_in_square_root(cv**-2, mean_count, size)


@lru_cache(maxsize=64)
def _gauss_in_square_root(shape: float, mean_count: float, size: int) -> tuple[Array, Array]:
    x, mass = _gamma_as_atoms(shape, 1e-16 / max(mean_count, 1), size)
    offset = min(1 / mean_count, 1)
    root = np.sqrt(x + offset)
    # Lanczos's recurrence, with each vector made orthogonal to all the earlier ones.
    vectors = np.empty((size, x.size))
    vectors[0] = np.sqrt(mass)
    for k in range(1, size):
        new = root * vectors[k - 1]
        for _ in range(2):
            new -= (vectors[:k] @ new) @ vectors[:k]
        vectors[k] = new / linalg.norm(new)
    # This driver keeps the relative accuracy of the smallest weights.
    diagonals = vectors**2 @ root, (vectors[:-1] * vectors[1:]) @ root
    nodes, turned = linalg.eigh_tridiagonal(*diagonals, lapack_driver="stev")
    return np.maximum(nodes**2 - offset, 0), turned[0] ** 2


def _gamma_as_atoms(shape: float, negligible: float, size: int) -> tuple[Array, Array]:
    """Enough values and chances to stand for the gamma law in a rule of this size. What is `negligible` counts as 0."""
    chances = np.geomspace(1e-80, 0.5, 200)
    high = special.gammainccinv(shape, chances) / shape
    lowest = max(special.gammaincinv(shape, chances[0]) / shape, negligible)
    edges = np.union1d(np.geomspace(lowest, high[0], 300), high[high > lowest])
    x, mass = (part.ravel() for part in gauss_cells(edges, 8 + size // 50))
    mass = mass * np.exp(shape * (np.log(x) - (x - 1))) / x
    below, above = special.gammainc(shape, shape * lowest), special.gammaincc(shape, shape * lowest)
    return np.append(0, x), np.append(below, mass * above / mass.sum())
