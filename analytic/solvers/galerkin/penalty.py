"""The source of the discounted penalty: E[w(u, X - u); X > u], from the claims' tail alone."""

from itertools import pairwise

import numpy as np

from ruinlab.analytic.formulas.atoms import continuous_tail, only_atoms
from ruinlab.analytic.numerics.quadrature import gauss
from ruinlab.analytic.solvers.galerkin.galerkin import SIZE
from ruinlab.analytic.solvers.galerkin.tail import TailIntegrals, basis, typical_claim
from ruinlab.model import Array, Law, Refusal
from ruinlab.model.laws.cells import Cells
from ruinlab.model.penalty import Penalty

MOST_BREAKS = 30
PROBES = np.array([0.013, 0.71, 4.3])
"""In typical claims, the lines along which a function is searched for jumps and kinks."""
TAILS = np.concatenate([1 - 2.0 ** -np.array([30, 18, 10, 5, 2]), 2.0 ** -(np.arange(1, 21) ** 2.3)])
"""Panels end where the tail has these values, so that it changes gently in each."""
UNDERFLOW = 1e-250
NO_MEAN = "the penalty has no finite mean under these claims, or its mean rests on claims too rare to allow for"


def breaks(law: Law, penalty: Penalty) -> tuple[Array, Array, Array]:
    """The surpluses, the deficits and the claims at which the penalty may jump or bend."""
    if penalty.function is None:
        return np.empty(0), np.empty(0), np.empty(0)
    claim = typical_claim(law)
    edges = claim * 2.0 ** np.arange(-12, 12, 0.25) * 1.0137
    # A function need not be finite at amounts that no claim reaches.
    edges = edges[: 1 + np.count_nonzero(law.tail(edges) > UNDERFLOW)]

    def along(x: float, y: float) -> Array:
        """On the line where one amount is held, and the other is given as 0."""

        def line(z: Array) -> Array:
            return np.nan_to_num(
                penalty(np.full_like(z, x) if x else z, np.full_like(z, y) if y else z), posinf=0, neginf=0
            )

        floor = 1e-13 * np.abs(line(edges[edges < 8 * claim])).max()
        return Cells(line, edges, 1e-11, lambda _: floor).kinks[:MOST_BREAKS]

    held = claim * PROBES
    surpluses, deficits = [along(0, y) for y in held], [along(x, 0) for x in held]
    claims = [x + found for x, found in zip(held, deficits, strict=True)]
    return np.unique(np.concatenate(surpluses)), np.unique(np.concatenate(deficits)), np.unique(np.concatenate(claims))


def expected_penalty(tail: TailIntegrals, edges: Array, penalty: Penalty) -> Array:
    """Its coefficients on each cell. The rules gain nodes with the mesh, so refinement shows their error too."""
    law, order = tail.law, round(2 * np.log2(edges.size)) + 2
    surpluses, deficits, claims = breaks(law, penalty)
    values, chances = tail.merged
    kinks = np.concatenate([np.setdiff1d(law.kinks, law.atoms[0]), values[np.argsort(-chances)[:MOST_BREAKS]]])
    cuts = np.concatenate([surpluses, claims, np.subtract.outer(kinks, np.append(0, deficits)).ravel()])
    pieces = np.union1d(edges, cuts[(cuts > 0) & (cuts < edges[-1])])
    claims = np.concatenate([claims, kinks, law.upper_quantile(law.tail(0.0) * TAILS)])
    deficits = np.concatenate([[0], deficits, typical_claim(law) * 4.0 ** np.arange(-14, 56)])
    deficits = np.sort(deficits[: 1 + np.flatnonzero(law.tail(deficits / 4) > 1e-300)[-1]])

    farthest = float(law.upper_quantile(UNDERFLOW**1.1))
    nodes, weights = gauss(order)
    # These crowd towards both ends, where a power of the surplus or of the deficit is not smooth.
    plain, share = gauss(2 * order)
    crowded, share = plain**2 * (3 - 2 * plain), share * 6 * plain * (1 - plain)
    result = np.zeros((edges.size - 1, SIZE))
    for low, high in pairwise(pieces):
        k = np.searchsorted(edges, low, side="right") - 1
        terms = []
        if (above := values > low).any():
            width = np.minimum(values[above, None], high) - low
            u = low + width * crowded
            terms.append((u, chances[above, None] * width * share * penalty(u, np.maximum(values[above, None] - u, 0))))
        if not only_atoms(law) and law.tail(low) > UNDERFLOW:
            width = min(high, farthest) - low
            u = low + width * nodes
            terms.append((u, width * weights * _beyond(law, penalty, u, deficits, claims)))
        for u, mass in terms:
            cell = edges[k + 1] - edges[k]
            result[k] += mass.ravel() @ basis((u.ravel() - edges[k]) / cell, SIZE) / cell
    if not np.isfinite(result).all():
        raise Refusal(NO_MEAN)
    return result


def _beyond(law: Law, penalty: Penalty, u: Array, deficits: Array, claims: Array) -> Array:
    """The part from claims that are not atoms. On each panel of deficits, w's polynomial is integrated by parts."""
    nodes, weights = gauss(u.size)
    gaps = nodes[:, None] - nodes + np.eye(u.size)
    scale = gaps.prod(axis=1)
    slope = scale[:, None] / scale / gaps - np.eye(u.size)
    slope -= np.diag(slope.sum(axis=1))
    at_zero = (-nodes).prod() / (-nodes * scale)

    # A tail that outlasts the panels needs its last two whole, for the series below.
    claims = claims[(claims > u[0]) & (claims < (deficits[-1] / 16 if law.tail(deficits[-1]) > UNDERFLOW else np.inf))]
    ends = np.sort(np.hstack([np.tile(deficits, (u.size, 1)), np.maximum(claims - u[:, None], 0)]))
    y = ends[:, :-1, None] + np.diff(ends)[..., None] * nodes
    tails, x = continuous_tail(law, u[:, None] + ends)[..., None], u[:, None, None]
    mass = (tails[:, :-1] - tails[:, 1:]) * at_zero + ((continuous_tail(law, x + y) - tails[:, 1:]) * weights) @ slope
    reached = (mass != 0) & (tails[:, :-1] > UNDERFLOW)
    panels = np.where(reached, mass * penalty(x, y * reached), 0).sum(axis=2)
    size = np.abs(panels).sum(axis=1)
    # What still counts just before the tail underflows would go on counting after it.
    late = np.abs(panels * (tails[:, :-1, 0] < UNDERFLOW**0.7)).sum(axis=1)
    if ((late > 1e-12 * size) & (tails[:, 0, 0] > 1e-20) & (tails[:, -1, 0] <= UNDERFLOW)).any():
        raise Refusal(NO_MEAN)
    # Under a tail that falls like a power, the panels go on as a geometric series.
    unfinished = np.abs(panels[:, -1]) > 1e-16 * size
    ratio = np.where(unfinished & (tails[:, -1, 0] > 0), panels[:, -1] / panels[:, -2], 0)
    if (np.abs(ratio) > 0.999).any():
        raise Refusal(NO_MEAN)
    return panels.sum(axis=1) + panels[:, -1] * ratio / (1 - ratio)
