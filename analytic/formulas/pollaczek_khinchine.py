"""Ultimate ruin for any law with a mean, from the renewal equation of the ladder heights.

With ρ = λ E[X] / c and H̄ the integrated tail, g = z + ρ H * g gives ψ for z = ρ H̄(u), the deficit's distribution for
z = ρ (H̄(u) - H̄(u + y)), and its density for z = λ/c F̄(u + y). The value takes g as piecewise linear and extrapolates
over halved steps. Atoms would make the density jump, so their part of it comes from ψ instead. The bounds on ψ round
every ladder height down and up, and owe nothing to extrapolation.
"""

import math
from dataclasses import replace

import numpy as np
from scipy import special

from ruinlab.analytic.conditions import all_of, no_real_interest, positive_loading
from ruinlab.analytic.formulas.atoms import TIE, continuous_tail, only_atoms
from ruinlab.analytic.method import Method, Values
from ruinlab.analytic.numerics.doubles import EPS, TINY
from ruinlab.analytic.numerics.grids import cubic
from ruinlab.analytic.numerics.memory import remembered
from ruinlab.analytic.numerics.refinement import Estimate, error_from_changes, extrapolated, refine
from ruinlab.model import Array, Law, Query, Refusal, RiskModel
from ruinlab.model.deferred import fft
from ruinlab.model.features import FORCES
from ruinlab.model.laws.base import gauss_cells

_CELLS = [2**k for k in range(7, 21)]
# The relative error that is worth going on for, up to each number of cells.
_TARGETS = ((2**16, 1e-10), (2**18, 1e-7), (2**20, 3e-7))
_CELLS_A_QUERY = 2**24
_MOST_LEVELS = 10_000_000
_SECONDS_A_CELL = 3e-6


class Resolvent:
    """1 / (1 - k) as a power series, which solves g = z + k * g for z, k ≥ 0 and keeps the digits of a small g.

    An FFT's error is relative to the largest term, so all sequences are tilted by exp(θj) to be about level. θ makes
    the kernel's mass 1, unless that would lift the last term by more than exp(`most_lift`).
    """

    def __init__(self, kernel: Array, most_lift: float) -> None:
        place = np.arange(kernel.size) / (kernel.size - 1)
        logs = np.log(np.maximum(kernel, 0))
        self.lift = _levelling_lift(logs, place, min(most_lift, 740)) * place
        series = -np.exp(logs + self.lift)
        series[0] += 1
        self.terms = _reciprocal(series)

    def solve(self, forcing: Array) -> tuple[Array, Array]:
        """g, and an allowance for the rounding of the FFTs and of the kernel, which each renewal adds to."""
        tilted = np.exp(np.log(np.maximum(forcing, 0)) + self.lift)
        solution = _product(self.terms, tilted, forcing.size)
        noise = 16 * EPS * np.abs(solution).max() + 1e-14 * (1 + np.abs(self.terms).sum()) * np.abs(solution)
        return solution * np.exp(-self.lift), noise * np.exp(-self.lift)


def _levelling_lift(logs: Array, place: Array, lift: float) -> float:
    """Newton's method from above, which cannot overshoot: the log of the tilted mass is convex."""
    for _ in range(50):
        excess = special.logsumexp(logs + lift * place)
        if not excess > 0:
            break
        step = excess / (np.exp(logs + lift * place - excess) @ place)
        lift -= step
        if step < 0.1:
            break
    return lift


def _product(a: Array, b: Array, terms: int) -> Array:
    size = fft.next_fast_len(a.size + b.size - 1, real=True)
    return fft.irfft(fft.rfft(a, size) * fft.rfft(b, size), size)[:terms]


def _reciprocal(series: Array) -> Array:
    """Newton's iteration, which doubles the number of right terms."""
    if series.size == 1:
        return 1 / series
    head = _reciprocal(series[: (series.size + 1) // 2])
    # What wraps round falls only on the terms that are already right.
    size = fft.next_fast_len(series.size, real=True)
    defect = fft.irfft(fft.rfft(series, size) * fft.rfft(head, size), size)[head.size : series.size]
    return np.concatenate([head, -_product(head, defect, defect.size)])


def cell_means(law: Law, nodes: Array) -> Array:
    """The mean of H̄ over each cell. Cells are cut at the law's own mesh, so kinks and fine scales are resolved."""
    edges = np.union1d(nodes, law.mesh[law.mesh < nodes[-1]])
    near = int(np.searchsorted(edges, nodes[64]))
    rules = gauss_cells(edges[: near + 1], 12), gauss_cells(edges[near:], 2)
    pieces = np.concatenate([(w * law.stop_loss(x)).sum(axis=1) for x, w in rules])
    return np.add.reduceat(pieces, np.searchsorted(edges, nodes[:-1])) / np.diff(nodes) / law.mean


def _by_first_ladder(model: RiskModel, quantity: str, u: Array, y: Array | float) -> Array:
    """z of the deficit: what comes of ruin by the first ladder height. For the density, it leaves out the atoms."""
    law, ratio = model.claims, model.claim_rate / model.premium
    if quantity == "deficit_density":
        return ratio * continuous_tail(law, u + y)
    return ratio * np.maximum(law.stop_loss(u) - law.stop_loss(u + y), 0)


class DiscretisedEquation:
    """The equation on `cells` equal steps up to the last u. `unseen` is an error that refinement would not show."""

    unseen: Array | float = 0.0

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
        means, tail, tail_at_u = cell_means(model.claims, self.nodes), self.tail[:-1], self._ladder_tail(u)
        resolvent, columns = self._resolvent(means), []
        for y in self.query.y:
            z, z_at_u = rho * tail, rho * tail_at_u
            if self.query.quantity != "ruin_probability":
                z, z_at_u = (_by_first_ladder(model, self.query.quantity, x, y) for x in (self.nodes[:-1], u))
            g, noise = resolvent.solve(z - rho * z[0] * (tail - means))
            # The kinks of g are all in z - ρ g(0) H̄, which is known; only the rest is interpolated.
            smooth = cubic(g - z + rho * z[0] * tail, self.place)
            columns.append((smooth + z_at_u - rho * z[0] * tail_at_u, 2 * noise[self.place.astype(int)]))
        value, noise = np.transpose(columns, (1, 2, 0))
        return value, noise

    def bounds(self) -> tuple[Array, Array]:
        (low, low_noise), (high, high_noise) = (
            self._resolvent(tail).solve(self.rho * tail) for tail in (self.tail[1:], self.tail[:-1])
        )
        k = self.place.astype(int)
        return np.maximum(low - low_noise, 0)[k, None], np.minimum(high + high_noise, self.rho)[k, None] + TINY


def _one_octave(model: RiskModel, query: Query, most_cells: float, equation: type[DiscretisedEquation]) -> Array:
    """Value, error, lower and upper bound, by [u, y], for u within one octave."""

    def solve(cells: int, pending: Array) -> tuple[Array, Array, DiscretisedEquation]:
        lattice = equation(model, query, cells)
        return *lattice.values(), lattice

    def estimate(solutions: list[tuple[Array, Array, DiscretisedEquation]]) -> Estimate:
        plain, (_, noise, lattice) = [value for value, _, _ in solutions], solutions[-1]
        values = extrapolated(plain)
        error = error_from_changes(values, last=2, earlier=0.5, slow=True)
        if not model.claims.has_density:
            error = np.maximum(error, abs(plain[-1] - plain[-2]))
        return Estimate(values[-1], error + lattice.unseen, floor=10 * noise + TINY)

    found = refine(
        _CELLS,
        solve,
        estimate,
        fewest=4,
        target=lambda cells: next((target for limit, target in _TARGETS if cells < min(limit, most_cells)), math.inf),
        seconds=lambda cells: cells * _SECONDS_A_CELL * query.y.size,
    )
    _, noise, lattice = found.solutions[-1]
    value, error = found.value, found.error + 2 * noise + TINY
    if query.quantity != "ruin_probability" or model.volatility:
        return np.array([np.maximum(value, 0), error, value * math.nan, value * math.nan])
    lower, upper = lattice.bounds()
    value = np.clip(value, lower, upper)
    return np.array([value, np.minimum(error, np.maximum(value - lower, upper - value)), lower, upper])


def _solve(model: RiskModel, query: Query, cells: int = _CELLS_A_QUERY) -> Array:
    found = np.full((4, query.u.size, query.y.size), math.nan)
    # So near 0 that g has not moved from g(0) = z(0).
    start = query.u <= 1e-18 * min(model.claims.mean, model.premium / model.claim_rate)
    if query.quantity == "ruin_probability":
        found[:, start] = (np.array([1, 4 * EPS, 1 - 4 * EPS, 1 + 4 * EPS]) / (1 + model.loading))[:, None, None]
    else:
        z = _by_first_ladder(model, query.quantity, query.u[start, None], query.y)
        found[0, start], found[1, start] = z, 1e-13 * z + TINY
    if not start.all():
        found[:, ~start] = by_octaves(model, replace(query, u=query.u[~start]), cells, DiscretisedEquation)
    return found


def by_octaves(model: RiskModel, query: Query, cells: int, equation: type[DiscretisedEquation]) -> Array:
    """As `_one_octave`, for any u > 0. The octaves share `cells` among them."""
    found = np.empty((4, query.u.size, query.y.size))
    octave = np.floor(np.log2(query.u[-1] / query.u))
    groups = np.unique(octave)
    for group in groups:
        share = cells / 2 / groups.size / query.y.size
        found[:, octave == group] = _one_octave(model, replace(query, u=query.u[octave == group]), share, equation)
    return found


def _visits(model: RiskModel, u: Array, lowered: Array, cells: int = _CELLS_A_QUERY) -> Array:
    """λ times the mean time spent at x before ruin, for a unit of money, and its error. `lowered` is u - x, by [u, x].

    This is λ/c (ψ(u - x) - ψ(u)) / (1 - ψ(0)), where ψ counts as 1 below 0.
    """
    levels = np.union1d(u, np.maximum(lowered, 0))
    psi = _solve(model, Query("ruin_probability", levels, np.array([math.inf]), np.zeros(1)), cells)[:2, :, 0]
    here = psi[:, np.searchsorted(levels, u), None]
    below = np.where(lowered >= 0, psi[:, np.searchsorted(levels, lowered)], [[[1.0]], [[0.0]]])
    value = np.maximum(below[0] - here[0], 0)
    error = below[1] + here[1] + value * (1e-13 + 4 * EPS / model.loading)
    return np.array([value, error]) / (model.loading * model.claims.mean)


def _surplus_density(model: RiskModel, query: Query) -> Array:
    lowered = query.u[:, None] - query.y
    # It is continuous from the right, so y = u counts as above u.
    found = _visits(model, query.u, np.where(lowered > 0, lowered, -1)) * model.claims.tail(query.y)
    found[1] += TINY
    return found


def _deficit_density(model: RiskModel, query: Query) -> Array:
    law = model.claims
    if law.has_density:
        return _solve(model, query)
    values, chances = law.atoms
    if query.u.size * query.y.size * values.size > _MOST_LEVELS:
        raise Refusal("the grid has too many values of u and y for so many distinct claims: ask for fewer at a time")
    needed = np.add.outer(query.u, query.y)[..., None]
    lowered = np.where(values <= needed * TIE, np.clip(needed - values, 0, query.u[:, None, None]), -1)
    # Here the levels span many octaves, and convergence is slow, so the finest lattices cost much and gain little.
    cells = _CELLS_A_QUERY // 16
    visits = _visits(model, query.u, lowered.reshape(query.u.size, -1), cells).reshape(2, *lowered.shape)
    found = (visits * chances * (values > query.y[:, None])).sum(axis=-1)
    found[1] += TINY
    return found if only_atoms(law) else found + _solve(model, query, cells)[:2]


def _deficit_distribution(model: RiskModel, query: Query) -> Array:
    found = _solve(model, query)
    # z is a difference, so its rounding goes with ψ, however small y is. A coarse ψ will do.
    found[1] += 1e-13 * _solve(model, replace(query, quantity="ruin_probability", y=np.zeros(1)), 0)[0]
    return found


_BY_QUANTITY = {
    "ruin_probability": _solve,
    "deficit_density": _deficit_density,
    "deficit_distribution": _deficit_distribution,
    "surplus_density": _surplus_density,
}


@remembered
def _evaluate(model: RiskModel, query: Query, digits: int | None) -> Values:
    found = _BY_QUANTITY[query.quantity](model, query)[:, :, None, :]
    bounds = {"lower_bound": found[2], "upper_bound": found[3]} if query.quantity == "ruin_probability" else {}
    return Values(found[0], found[1], extra=bounds)


METHODS = (
    Method(
        name="pollaczek_khinchine",
        source="the Pollaczek-Khinchine formula; Shiu (2.14)",
        domain="any claims, positive loading, no real interest, t = inf",
        accuracy="about 1e-10 relative for smooth laws, from refinement; ψ also has proven lower and upper bounds",
        quantities=tuple(_BY_QUANTITY),
        horizon="infinite",
        features=FORCES,
        declines=all_of(no_real_interest, positive_loading),
        evaluate=_evaluate,
        rank=80,
    ),
)
