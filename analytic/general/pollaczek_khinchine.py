"""Ultimate ruin for any law with a mean, from the renewal equation of the ladder heights.

With ρ = λ E[X] / c and H̄ the integrated tail, g = z + ρ H * g gives ψ for z = ρ H̄(u), and the deficit's density for
z = λ/c F̄(u + y). The value takes g as piecewise linear and extrapolates over halved steps. The bounds on ψ round
every ladder height down and up, and owe nothing to extrapolation.
"""

import math
from dataclasses import replace

import numpy as np

from ruinlab.analytic.conditions import all_of, no_real_interest, positive_loading
from ruinlab.analytic.general.renewal_equation import Resolvent
from ruinlab.analytic.method import Method, Values
from ruinlab.analytic.numerics import EPS, TINY
from ruinlab.model import Array, Law, Query, RiskModel
from ruinlab.model.laws.base import gauss_cells

_FEWEST_CELLS = 2**7
# The relative error that is worth going on for, up to each number of cells.
_EFFORT = ((2**16, 1e-10), (2**18, 1e-7), (2**20, 3e-7))
_CELLS_A_QUERY = 2**24


def _cell_means(law: Law, nodes: Array) -> Array:
    """The mean of H̄ over each cell. Cells are cut at the law's own mesh, so kinks and fine scales are resolved."""
    edges = np.union1d(nodes, law.mesh[law.mesh < nodes[-1]])
    near = int(np.searchsorted(edges, nodes[64]))
    rules = gauss_cells(edges[: near + 1], 12), gauss_cells(edges[near:], 2)
    pieces = np.concatenate([(w * law.stop_loss(x)).sum(axis=1) for x, w in rules])
    return np.add.reduceat(pieces, np.searchsorted(edges, nodes[:-1])) / np.diff(nodes) / law.mean


def _cubic(samples: Array, place: Array) -> Array:
    first = np.clip(np.floor(place).astype(int) - 1, 0, samples.size - 4)
    a, b, c, d = (samples[first + k] for k in range(4))
    x = place - first
    return (d * x * (x - 1) * (x - 2) - a * (x - 1) * (x - 2) * (x - 3)) / 6 + x * (x - 3) * (
        b * (x - 2) - c * (x - 1)
    ) / 2


class _Lattice:
    """The equation on `cells` equal steps up to the last u."""

    def __init__(self, model: RiskModel, query: Query, cells: int) -> None:
        self.model, self.query, self.rho = model, query, 1 / (1 + model.loading)
        self.nodes = np.arange(cells + 2) * (query.u[-1] / cells)
        self.place = query.u / query.u[-1] * cells
        self.tail = self._ladder_tail(self.nodes)
        self.most_lift = -float(np.log(self.rho * self.tail[-2]))

    def _ladder_tail(self, x: Array) -> Array:
        return np.minimum(self.model.claims.stop_loss(x) / self.model.claims.mean, 1)

    def _resolvent(self, tail: Array) -> Resolvent:
        return Resolvent(-self.rho * np.diff(tail, prepend=1.0), self.most_lift)

    def values(self) -> tuple[Array, Array]:
        """g and its rounding, by [u, y]."""
        model, u, rho = self.model, self.query.u, self.rho
        means, tail, tail_at_u = _cell_means(model.claims, self.nodes), self.tail[:-1], self._ladder_tail(u)
        resolvent, columns = self._resolvent(means), []
        for y in self.query.y:
            z, z_at_u = rho * tail, rho * tail_at_u
            if self.query.quantity == "deficit_density":
                z, z_at_u = (model.claim_rate / model.premium * model.claims.tail(x + y) for x in (self.nodes[:-1], u))
            g, noise = resolvent.solve(z - rho * z[0] * (tail - means))
            # The kinks of g are all in z - ρ g(0) H̄, which is known; only the rest is interpolated.
            smooth = _cubic(g - z + rho * z[0] * tail, self.place)
            columns.append((smooth + z_at_u - rho * z[0] * tail_at_u, 2 * noise[self.place.astype(int)]))
        value, noise = np.transpose(columns, (1, 2, 0))
        return value, noise

    def bounds(self) -> tuple[Array, Array]:
        (low, low_noise), (high, high_noise) = (
            self._resolvent(tail).solve(self.rho * tail) for tail in (self.tail[1:], self.tail[:-1])
        )
        k = self.place.astype(int)
        return np.maximum(low - low_noise, 0)[k, None], np.minimum(high + high_noise, self.rho)[k, None] + TINY


def _refine(model: RiskModel, query: Query, most_cells: float) -> Array:
    """Value, error, lower and upper bound, by [u, y], for u within one octave."""
    plain: list[Array] = []
    cells = _FEWEST_CELLS
    while True:
        lattice = _Lattice(model, query, cells)
        value, noise = lattice.values()
        plain.append(value)
        if len(plain) >= 4:
            first, second, value = (
                fine + (fine - coarse) / 3 for coarse, fine in zip(plain[-4:], plain[-3:], strict=False)
            )
            earlier, change = abs(second - first), abs(value - second)
            # Slow convergence leaves a geometric tail of changes; the earlier change guards against a chance zero.
            ratio = np.minimum(change / (earlier + TINY), 0.9)
            error = np.maximum(2 * change * np.maximum(1, ratio / (1 - ratio)), earlier / 2)
            if not model.claims.has_density:
                error = np.maximum(error, abs(plain[-1] - plain[-2]))
            wanted = next((target for limit, target in _EFFORT if cells < min(limit, most_cells)), math.inf)
            if not (error > wanted * abs(value) + 10 * noise + TINY).any():
                break
        cells *= 2
    error += 2 * noise + TINY
    if query.quantity != "ruin_probability":
        return np.array([np.maximum(value, 0), error, value * math.nan, value * math.nan])
    lower, upper = lattice.bounds()
    value = np.clip(value, lower, upper)
    return np.array([value, np.minimum(error, np.maximum(value - lower, upper - value)), lower, upper])


def _solve(model: RiskModel, query: Query) -> Array:
    found = np.full((4, query.u.size, query.y.size), math.nan)
    # So near 0 that g has not moved from g(0) = z(0).
    start = query.u <= 1e-18 * min(model.claims.mean, model.premium / model.claim_rate)
    if query.quantity == "ruin_probability":
        found[:, start] = (np.array([1, 4 * EPS, 1 - 4 * EPS, 1 + 4 * EPS]) / (1 + model.loading))[:, None, None]
    else:
        z = model.claim_rate / model.premium * model.claims.tail(query.u[start, None] + query.y)
        found[0, start], found[1, start] = z, 1e-13 * z + TINY
    octave = np.floor(np.log2(query.u[-1] / query.u))
    groups = np.unique(octave[~start])
    for group in groups:
        members = (octave == group) & ~start
        share = _CELLS_A_QUERY / 2 / groups.size / query.y.size
        found[:, members] = _refine(model, replace(query, u=query.u[members]), share)
    return found


def _surplus_density(model: RiskModel, query: Query) -> Array:
    """λ/c F̄(y) (ψ(u - y) - ψ(u)) / (1 - ψ(0)), where ψ counts as 1 once y reaches u."""
    lowered = query.u[:, None] - query.y
    levels = np.union1d(query.u, np.maximum(lowered, 0))
    psi = _solve(model, Query("ruin_probability", levels, query.t, np.zeros(1)))[:2, :, 0]
    here = psi[:, np.searchsorted(levels, query.u), None]
    below = np.where(lowered > 0, psi[:, np.searchsorted(levels, lowered)], [[[1.0]], [[0.0]]])
    factor = model.claims.tail(query.y) / (model.loading * model.claims.mean)
    value = factor * np.maximum(below[0] - here[0], 0)
    return np.array([value, factor * (below[1] + here[1]) + value * (1e-13 + 4 * EPS / model.loading) + TINY])


def _evaluate(model: RiskModel, query: Query, digits: int | None) -> Values:
    found = (_surplus_density if query.quantity == "surplus_density" else _solve)(model, query)[:, :, None, :]
    bounds = {"lower_bound": found[2], "upper_bound": found[3]} if query.quantity == "ruin_probability" else {}
    return Values(found[0], found[1], extra=bounds)


METHODS = (
    Method(
        name="pollaczek_khinchine",
        source="the Pollaczek-Khinchine formula; Shiu (2.14)",
        domain="any claims, positive loading, no real interest, t = inf",
        accuracy="about 1e-10 relative for smooth laws, from refinement; ψ also has proven lower and upper bounds",
        quantities=("ruin_probability", "deficit_density", "surplus_density"),
        horizon="infinite",
        declines=all_of(no_real_interest, positive_loading),
        evaluate=_evaluate,
        rank=80,
    ),
)
