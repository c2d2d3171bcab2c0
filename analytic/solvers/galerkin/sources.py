"""The source of equation (1): what ruin by the next claim earns from a surplus u. This alone sets the quantity."""

import numpy as np

from ruinlab.analytic.formulas.atoms import only_atoms
from ruinlab.analytic.numerics.quadrature import gauss
from ruinlab.analytic.solvers.galerkin.galerkin import LEFT, RIGHT, SIZE, SLOPE, project
from ruinlab.analytic.solvers.galerkin.penalty import breaks, expected_penalty
from ruinlab.analytic.solvers.galerkin.problem import line
from ruinlab.analytic.solvers.galerkin.tail import TailIntegrals, basis
from ruinlab.model import Array, Query
from ruinlab.model.grid import PENALTY, PROBABILITIES
from ruinlab.model.penalty import Penalty
from ruinlab.model.timeline import Period


def between_claims(query: Query) -> float:
    """What ruin by creeping to 0 earns. Its surplus and deficit are 0, so it is no part of their densities."""
    if query.quantity == PENALTY:
        return float(query.penalty(np.zeros(1), np.zeros(1))[0])
    return float(query.quantity in ("ruin_probability", "ruin_time_density", "deficit_distribution"))


def at_drop(period: Period, edges: Array, query: Query, y: Array) -> Array:
    """What ruin by the period's drop earns from each u below it, by [row, y]. It is no part of any density."""
    drop, width, (nodes, weights) = period.drop, np.diff(edges), gauss(2 * SIZE)
    gains = np.zeros((y.size, width.size, SIZE))
    if drop <= 0 or query.quantity not in (*PROBABILITIES, PENALTY):
        return gains.reshape(y.size, -1).T
    cuts = np.append(edges, drop)
    if query.quantity == PENALTY:
        surpluses, deficits, _ = breaks(line(period).claims, query.penalty)
        # A power of the surplus or of the deficit is not smooth at its end.
        graded = drop * 0.25 ** np.arange(1, 20)
        cuts = np.concatenate([cuts, surpluses, drop - deficits, graded, drop - graded])
    for gain, deficit in zip(gains, y, strict=True):
        lowest = max(drop - deficit, 0) if query.quantity == "deficit_distribution" else 0
        ends = np.unique(np.clip(cuts, lowest, min(drop, edges[-1])))
        k, lengths = np.searchsorted(edges, ends[:-1], side="right") - 1, np.diff(ends)[:, None]
        u, mass = ends[:-1, None] + lengths * nodes, lengths * weights / width[k, None]
        if query.quantity == PENALTY:
            mass = mass * query.penalty(u, np.maximum(drop - u, 0))
        np.add.at(gain, k, np.einsum("kn,kna->ka", mass, basis((u - edges[k, None]) / width[k, None], SIZE)))
    return gains.reshape(y.size, -1).T


def sources(period: Period, tail: TailIntegrals, edges: Array, query: Query, y: Array) -> tuple[Array, Array]:
    """For a unit of the claim rate: the part that is a function of u, and that at single points, by [row, y]."""
    law, quantity = tail.law, query.quantity
    spread, points = np.zeros((2, y.size, edges.size - 1, SIZE))
    if quantity == "surplus_density":
        for column, level in enumerate(y[:, None]):
            points[column] = _points(period, edges, level, law.tail(level))
    elif quantity == "deficit_distribution":
        spread = _tail(tail, edges, np.zeros(1)) - _tail(tail, edges, y)
    elif quantity in ("deficit_density", "joint_density"):
        if not only_atoms(law):
            spread = _density(tail.without_atoms(), edges, y)
        if not law.has_density:
            points = np.array([_points(period, edges, law.atoms[0] - deficit, law.atoms[1]) for deficit in y])
    elif quantity == PENALTY and query.penalty != Penalty():
        spread = expected_penalty(tail, edges, query.penalty)
    else:
        spread = _tail(tail, edges, y)
    return spread.reshape(y.size, -1).T, points.reshape(y.size, -1).T


def _tail(tail: TailIntegrals, edges: Array, y: Array) -> Array:
    """tail(u + y), by [y, cell, coefficient]."""
    starts = edges[:-1] + y[:, None]
    return project(tail, starts.ravel(), np.tile(np.diff(edges), y.size)).reshape(*starts.shape, SIZE)


def _density(tail: TailIntegrals, edges: Array, y: Array) -> Array:
    """f(u + y), integrated by parts, so that a pole of the density does no harm."""
    ends = tail(edges + y[:, None])[..., None]
    return (ends[:, :-1] * LEFT - ends[:, 1:] * RIGHT + _tail(tail, edges, y) @ SLOPE) / np.diff(edges)[:, None]


def _points(period: Period, edges: Array, levels: Array, weights: Array) -> Array:
    """The sum of weight × δ(u - level). On an edge, a point belongs to the cell whose paths run into it.

    Under a Brownian term it belongs to the cell on the left, which takes its flux from the right.
    """
    width, rising = np.diff(edges), (period.income + period.force * levels > 0) | (period.volatility > 0)
    k = np.where(rising, np.searchsorted(edges, levels), np.searchsorted(edges, levels, side="right")) - 1
    inside = (k >= 0) & (k < width.size)
    k = k[inside]
    terms = basis((levels[inside] - edges[k]) / width[k], SIZE).T * (weights[inside] / width[k])
    return np.column_stack([np.bincount(k, term, width.size) for term in terms])
