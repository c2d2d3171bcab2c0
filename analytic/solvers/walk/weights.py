"""Measures and integrals on the whole numbers, by Lagrange interpolation through the six nearest.

Masses p stand for a measure in that the sum of p[j] f(j) is the integral of any smooth f, to the sixth order. Some may
be negative. Since five moments of each claim are kept, a step of the lattice may be far longer than a claim.
"""

import math
from collections.abc import Callable

import numpy as np
from numpy.polynomial import polynomial

from ruinlab.model import Array
from ruinlab.model.laws.base import gauss_cells

REACH = 3
"""A point is shared among whole numbers that are at most this far away."""
OFFSETS = np.arange(1 - REACH, REACH + 1)
_BASIS = np.linalg.inv(np.vander(OFFSETS.astype(float), increasing=True))
_AREAS = polynomial.polyint(_BASIS)
SPLINE = (
    np.array(
        [
            [1, 26, 66, 26, 1, 0],
            [-5, -50, 0, 50, 5, 0],
            [10, 20, -60, 20, 10, 0],
            [-10, 20, 0, -20, 10, 0],
            [5, -20, 30, -20, 5, 0],
            [-1, 5, -10, 10, -5, 1],
        ]
    )
    / 120
)
"""Like _BASIS, by [power of the fraction, offset], for the quintic B-spline."""
_NEAR = 24


def gauss(edges: Array) -> tuple[Array, Array]:
    nodes, weights = gauss_cells(edges, 4)
    return nodes.ravel(), weights.ravel()


def _shared(x: Array, weights: Array, basis: Array, cells: int) -> Array:
    """Points in [0, cells) shared among the whole numbers from -REACH on."""
    cell = np.minimum(x.astype(np.intp), cells - 1)
    fraction, moments = x - cell, np.empty((len(basis), cells))
    for moment in moments:
        moment[:] = np.bincount(cell, weights, cells)
        weights = weights * fraction
    masses = np.zeros(cells + 2 * REACH)
    for offset, share in zip(OFFSETS, basis.T @ moments, strict=True):
        masses[REACH + offset :][:cells] += share
    return masses


def shares_of(fraction: Array) -> Array:
    """By [point, offset], for points that are this fraction above a whole number."""
    return np.vander(fraction, 2 * REACH, increasing=True) @ _BASIS


def masses_at(x: Array, chances: Array | float) -> tuple[Array, int]:
    """The masses of a measure with these atoms, and the place of the first."""
    low = math.floor(x.min())
    return _shared(x - low, chances * np.ones(x.size), _BASIS, math.floor(x.max()) - low + 1), low - REACH


def masses_from_tail(tail: Callable[[Array], Array], breaks: Array, cells: int, basis: Array = _BASIS) -> Array:
    """The masses, from -REACH on, of a measure on [0, cells] with this tail, less its whole mass at 0."""
    x, weights = gauss(np.sort(np.append(np.arange(cells + 1.0), breaks[(breaks > 0) & (breaks < cells)])))
    return _shared(x, weights * tail(x), polynomial.polyder(basis), cells)


def beyond(j: Array, level: float, power: float = 0.0) -> Array:
    """Weights at the whole numbers j for the integral of (x - level)^power times a smooth density, over x > level."""
    cell = math.floor(level)
    weights = (j > cell) * (np.abs(j - level) ** power if power else 1.0)
    if power:
        edges = np.union1d(level - cell + np.append(0, 2.0 ** -np.arange(0, 30, 0.5)), np.arange(1, _NEAR + 2 * REACH))
        x, w = gauss(edges)
        near = _shared(x, w * (x - (level - cell)) ** power, _BASIS, _NEAR + 2 * REACH)[:_NEAR]
    else:
        near = np.append(0, np.cumsum(_AREAS.sum(axis=0)) - (level - cell) ** np.arange(2 * REACH + 1) @ _AREAS)
    place = j - (cell - REACH)
    inside = (place >= 0) & (place < near.size)
    weights[inside] = near[place[inside]]
    return weights


def share_above(height: Array) -> Array:
    """The weight that `beyond` gives to a point at this height above the level."""
    shares, near = (height > 0) * 1.0, np.abs(height) < REACH
    cell, fraction = np.divmod(-height[near], 1)
    place = (REACH - 1 - cell).astype(np.intp)
    below = (np.vander(fraction, 2 * REACH + 1, increasing=True) * _AREAS.T[place]).sum(axis=1)
    shares[near] = np.cumsum(_AREAS.sum(axis=0))[place] - below
    return shares


def second_derivative(theta: Array) -> Array:
    """Its factor on exp(θ j), by central differences, which unlike the exact one keep to nearby places."""
    return np.polyval([-1 / 560, 1 / 90, -1 / 12, 1, 0], 4 * np.sinh(theta / 2) ** 2)


def interpolated(samples: Array, place: Array) -> Array:
    """Along the last axis. Beyond either end the samples are taken to stay as they are."""
    cell = np.floor(place)
    near = np.take(samples, cell.astype(np.intp)[:, None] + OFFSETS, axis=-1, mode="clip")
    return np.einsum("...jk,jk->...j", near, shares_of(place - cell))


def roughness(masses: Array, level: float, hidden: float = 0.0) -> Array:
    """For each row, the mass near `level` that no polynomial explains, and that may thus lie on either side of it.

    So may the share `hidden` of the mass in a step.
    """
    cell = math.floor(level)
    near = masses[..., max(cell - 2 * REACH, 0) : max(cell + 2 * REACH + 2, 0)]
    in_a_step = np.abs(masses[..., max(cell - 1, 0) : max(cell + 3, 0)]).max(axis=-1, initial=0)
    return np.abs(np.diff(near, 2 * REACH)).sum(axis=-1) / 16 + hidden * in_a_step
