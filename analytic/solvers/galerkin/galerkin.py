"""Equation (1) on a mesh in u, by the discontinuous Galerkin method with upwind fluxes.

Every quantity g solves ∂g/∂t = (c + iu) ∂g/∂u - λ ∫ tail(u - z) dg(z) + source, where g is 0 below 0 and dg holds
its jumps. This is (1) integrated by parts: it asks only for the tail, and does not cancel on cells far wider than a
claim. A function is a vector of SIZE orthonormal coefficients for each cell.
"""

from functools import cache

import numpy as np
from numpy.polynomial import legendre

from ruinlab.analytic.numerics.quadrature import gauss
from ruinlab.analytic.solvers.galerkin.tail import NODES, TailIntegrals, basis, basis_at_nodes
from ruinlab.model import Array
from ruinlab.model.timeline import Period

SIZE = 8
LEFT, RIGHT = basis(np.array([0.0, 1.0]), SIZE)
_NORMS = np.sqrt(2 * np.arange(SIZE) + 1)
SLOPE = 2 * np.vstack([legendre.legder(np.diag(_NORMS)), np.zeros(SIZE)]) / _NORMS[:, None]
"""Column b holds the coefficients of the derivative of polynomial b."""


def transport(period: Period, edges: Array) -> Array:
    """The matrix of (c + iu) ∂/∂u, with 0 flowing in at the far end."""
    n, width = edges.size - 1, np.diff(edges)[:, None, None]
    drift = period.income + period.force * edges
    nodes, weights = gauss(SIZE + 1)
    values = basis_at_nodes(SIZE + 1, SIZE)
    inside = drift[:-1, None] * (1 - nodes) + drift[1:, None] * nodes
    rising, falling = np.maximum(drift[1:], 0)[:, None, None], np.minimum(drift[:-1], 0)[:, None, None]
    own = np.einsum("kn,na,nb->kab", inside * weights, values, values @ SLOPE)
    blocks, k = np.zeros((n, SIZE, n, SIZE)), np.arange(n)
    blocks[k, :, k] = (own - rising * np.outer(RIGHT, RIGHT) + falling * np.outer(LEFT, LEFT)) / width
    blocks[k[:-1], :, k[1:]] = (rising * np.outer(RIGHT, LEFT) / width)[:-1]
    blocks[k[1:], :, k[:-1]] = (-falling * np.outer(LEFT, RIGHT) / width)[1:]
    return blocks.reshape(n * SIZE, -1)


def inflow(period: Period, edges: Array) -> Array:
    """The source that holds the solution at 1 at u = 0, where a negative income carries the surplus there."""
    source = np.zeros(((edges.size - 1) * SIZE, 1))
    source[:SIZE, 0] = max(-period.income, 0) * LEFT / edges[1]
    return source


def shift(edges: Array, drop: float) -> Array:
    """The matrix that takes g to g(u - drop), where g is 0 beyond either end."""
    n, width, (nodes, weights) = edges.size - 1, np.diff(edges), gauss(SIZE)
    cuts = np.unique(np.clip(np.append(edges, edges + drop), max(drop, 0), edges[-1] + min(drop, 0)))
    row, column = (np.searchsorted(places, cuts[:-1], side="right") - 1 for places in (edges, edges + drop))
    offsets = np.diff(cuts)[:, None] * nodes
    here = basis(((cuts[:-1] - edges[row])[:, None] + offsets) / width[row, None], SIZE)
    there = basis(np.clip(((cuts[:-1] - drop - edges[column])[:, None] + offsets) / width[column, None], 0, 1), SIZE)
    blocks = np.zeros((n, SIZE, n, SIZE))
    blocks[row, :, column] = np.einsum("kn,kna,knb->kab", (np.diff(cuts) / width[row])[:, None] * weights, here, there)
    return blocks.reshape(n * SIZE, -1)


def diffusion(period: Period, edges: Array) -> tuple[Array, Array]:
    """The matrix of σ²/2 ∂²/∂u², and the source that holds the solution at 1 at u = 0. The far end reflects.

    This is the local method of Cockburn and Shu (1998): a slope takes its jump from the left, a flux from the right.
    """
    n, width = edges.size - 1, np.diff(edges).repeat(SIZE)[:, None]
    slope = np.kron(np.eye(n), SLOPE + np.outer(LEFT, LEFT)) - np.kron(np.eye(n, k=-1), np.outer(LEFT, RIGHT))
    flux = period.volatility**2 / 2 * slope.T / width / width.T
    return -flux @ slope, flux[:, :SIZE] @ LEFT[:, None]


def claims(tail: TailIntegrals, edges: Array) -> Array:
    """The matrix of -∫ tail(u - z) dg(z)."""
    n, width = edges.size - 1, np.diff(edges)
    blocks = np.zeros((n, SIZE, n, SIZE))
    row, column = np.tril_indices(n)
    steps = project(tail, edges[row] - edges[column], width[row])[:, :, None]
    blocks[row, :, column] -= steps * LEFT
    blocks[row[column > 0], :, column[column > 0] - 1] += steps[column > 0] * RIGHT

    k = np.arange(n)
    blocks[k, :, k] -= np.tensordot(tail.rules(np.zeros(n), width), _overlap_within_a_cell(), 1)

    row, column = np.tril_indices(n, -1)
    gap = edges[row] - edges[column + 1]
    reached = tail(gap) > 0
    row, column, gap = row[reached], column[reached], gap[reached]
    blocks[row, :, column] -= _between(tail, gap, width[row], width[column]) @ SLOPE
    return blocks.reshape(n * SIZE, -1)


@cache
def _overlap_within_a_cell() -> Array:
    """The integrals of p(z + ξ) q'(z), by [ξ, p, q]."""
    xi, (nodes, weights) = gauss(NODES)[0][:, None], gauss(SIZE)
    z = (1 - xi) * nodes
    return np.einsum("xn,xna,xnb->xab", (1 - xi) * weights, basis(z + xi, SIZE), basis(z, SIZE) @ SLOPE)


def _between(tail: TailIntegrals, gap: Array, upper: Array, lower: Array) -> Array:
    """The means of p(u) q(z) tail(u - z), for u and z in cells of these widths that lie `gap` apart.

    At a given u - z the overlap of p and q is a polynomial on each of three stretches. Positions count from the ends
    that face each other, as shares of the cell, so a narrow cell keeps its digits beside a wide one.
    """
    narrow, wide = np.minimum(upper, lower), np.maximum(upper, lower)
    in_ratio = basis(narrow / wide, SIZE) @ (basis_at_nodes(SIZE, SIZE).T * gauss(SIZE)[1])
    stretches = (gap, narrow), (gap + narrow, wide - narrow), (gap + wide, narrow)
    means = np.zeros((gap.size, SIZE, SIZE))
    for (start, length), overlaps in zip(stretches, _overlaps(), strict=True):
        weight = tail.rules(start, length) * (length / wide)[:, None]
        means += ((in_ratio[:, :, None] * weight[:, None]).reshape(-1, SIZE * NODES) @ overlaps).reshape(means.shape)
    return np.where((upper <= lower)[:, None, None], means, means.transpose(0, 2, 1)) * (-1.0) ** np.arange(SIZE)


@cache
def _overlaps() -> list[Array]:
    """For each stretch, by [ratio of the widths and place in the stretch, p and q].

    They are polynomials in the ratio, of degree below SIZE, so its Gauss nodes give them for every pair of cells.
    """
    xi, (nodes, weights) = gauss(NODES)[0][:, None], gauss(SIZE)
    ratio = nodes[:, None, None]
    rising, level, falling = xi * nodes, nodes + 0 * xi, xi + (1 - xi) * nodes
    stretches = (
        (xi * weights, rising, (xi - rising) * ratio),
        (weights + 0 * xi, level, xi + (1 - xi - level) * ratio),
        ((1 - xi) * weights, falling, 1 + (xi - falling) * ratio),
    )
    return [
        np.einsum("xn,xna,rxnb->rxab", inner, basis(in_narrow, SIZE), basis(in_wide, SIZE)).reshape(-1, SIZE**2)
        for inner, in_narrow, in_wide in stretches
    ]


def project(tail: TailIntegrals, start: Array, width: Array) -> Array:
    """The coefficients of the tail on each interval."""
    return tail.rules(start, width) @ basis_at_nodes(NODES, SIZE)


def read(edges: Array, coefficients: Array, u: Array) -> Array:
    """The functions in the columns of `coefficients`, at u."""
    k = np.minimum(np.searchsorted(edges, u, side="right"), edges.size - 1) - 1
    values = basis((u - edges[k]) / np.diff(edges)[k], SIZE)
    cells = coefficients.reshape(edges.size - 1, SIZE, -1)
    return sum((values[:, a, None] * cells[k, a] for a in range(SIZE)), np.zeros(1))
