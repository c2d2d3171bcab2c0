"""Rules with few nodes for the mean of a function of many independent factors.

A product of one rule for each factor grows exponentially. But the function may depend mostly on a few linear
combinations of the factors. So they are brought in one at a time, and each time the product is thinned to a few nodes
with the same moments in those combinations, as Carathéodory's theorem allows (Litterer and Lyons, 2012). The work is
linear in the number of factors, and the weights stay positive.
"""

import heapq
from collections.abc import Sequence

import numpy as np

from ruinlab.model import Array

Rule = tuple[Array, Array]
"""Nodes and their weights."""

_DEPENDENT = 1e-9
"""A polynomial that the earlier ones match this closely at all the nodes adds no condition."""


def rule_for_products(own: Sequence[Rule], common: Rule, effects: Array, size: int) -> Rule:
    """Nodes, by [node, factor], and weights for the vector of each `own` factor times the `common` one.

    `effects[k]` says how a unit of factor k moves the function's arguments, on a scale on which a move of 1 matters.
    The rule keeps `size` moments of those arguments, and the mean of each factor.
    """
    variances = np.array([weights @ (nodes - 1) ** 2 for nodes, weights in (*own, common)])
    covariance = np.diag(variances[:-1] * (1 + variances[-1])) + variances[-1]
    spreads, axes = np.linalg.eigh(effects.T @ covariance @ effects)
    matters = spreads > 1e-12 * spreads[-1]
    directions, monomials = effects @ axes[:, matters], _monomials(np.log1p(1 / spreads[matters]), size)

    nodes, weights = np.ones((1, len(own))), np.ones(1)
    for k, (factors, chances) in enumerate((*own, common)):
        scaled = np.ones((factors.size, len(own)))
        scaled[:, [k] if k < len(own) else slice(None)] = factors[:, None]
        nodes, weights = (nodes[:, None] * scaled).reshape(-1, len(own)), np.outer(weights, chances).ravel()
        if weights.size > size + len(own):
            nodes, weights = _thinned(nodes, weights, directions, monomials)
    return nodes, weights


def _monomials(costs: Array, size: int) -> list[tuple[int, int]]:
    """The `size` cheapest after 1, each as an earlier one's number and the variable that multiplies it.

    A power of variable j costs `costs[j]`, which is about the log of the factor by which its part in the mean falls.
    """
    found: list[tuple[int, int]] = []
    waiting = [(float(cost), 0, j) for j, cost in enumerate(costs)]
    heapq.heapify(waiting)
    while waiting and len(found) < size:
        cost, parent, variable = heapq.heappop(waiting)
        found.append((parent, variable))
        for j in range(variable, costs.size):
            heapq.heappush(waiting, (cost + costs[j], len(found), j))
    return found


def _thinned(nodes: Array, weights: Array, directions: Array, monomials: list[tuple[int, int]]) -> Rule:
    """Some of the nodes, with weights that keep these moments. Tiny weights keep their digits, as square roots."""
    from scipy.optimize import nnls  # slow to import

    roots, centred = np.sqrt(weights), (nodes - weights @ nodes).T
    variables = directions.T @ centred
    # Arnoldi's process: the polynomials, times the roots, are made orthonormal as they come.
    basis = np.zeros((1 + len(monomials) + len(centred), weights.size))
    basis[0] = roots
    for k in range(1, len(basis)):
        if k <= len(monomials):
            parent, variable = monomials[k - 1]
            new = basis[parent] * variables[variable]
        else:
            new = roots * centred[k - len(monomials) - 1]
        length = np.linalg.norm(new)
        for _ in range(2):
            new -= (basis[:k] @ new) @ basis[:k]
        if (left := np.linalg.norm(new)) > _DEPENDENT * length:
            basis[k] = new / left
    basis = basis[basis.any(axis=1)]
    shares, _ = nnls(basis, basis @ roots, maxiter=30 * weights.size)
    return nodes[shares > 0], (shares * roots)[shares > 0]
