"""Integrals of polynomials against the claims' tail, which is all that the solver needs of a law."""

import copy
import math
from collections.abc import Callable
from functools import cache, lru_cache

import numpy as np
from numpy.polynomial import chebyshev, legendre

from ruinlab.analytic.formulas.atoms import atoms_tail, only_atoms
from ruinlab.analytic.numerics.quadrature import gauss
from ruinlab.model import Array, Law
from ruinlab.model.laws.cells import Cells
from ruinlab.model.laws.mixture import MANY_COMPONENTS

NODES = 16
MOST_ATOMS_IN_A_TABLE = 300
CHUNK = 6_000
"""Points at which polynomials are evaluated together: few enough for their values to stay in the cache."""
NEGLIGIBLE = 1e-18
"""The share of an interval's integral that may be left out at its far end, well below rounding."""


def basis(x: Array, size: int) -> Array:
    """The first orthonormal polynomials of [0, 1], on a new last axis."""
    return legendre.legvander(2 * x - 1, size - 1) * np.sqrt(2 * np.arange(size) + 1)


@cache
def basis_at_nodes(nodes: int, size: int) -> Array:
    """`basis` at the nodes of a Gauss rule."""
    return basis(gauss(nodes)[0], size)


@cache
def _from_moments() -> Array:
    """Turns the integrals of Chebyshev's polynomials into weights at `gauss(NODES)`."""
    return np.linalg.inv(chebyshev.chebvander(2 * gauss(NODES)[0] - 1, NODES - 1))


@lru_cache(maxsize=128)
def typical_claim(law: Law) -> float:
    """An amount of the order of the claims that matter, even where most are tiny or the mean is infinite."""
    quartile, centile = law.upper_quantile(law.tail(0.0) * np.array([0.25, 0.01]))
    return float(max(quartile, min(law.mean, centile) / 4) if math.isfinite(law.mean) else quartile)


@lru_cache(maxsize=16)
def _quick_tail(law: Law) -> Callable[[Array], Array]:
    """The tail. That of a mixture of many laws, as a book of many lines has, is read from a table."""
    if len(law.parts) <= MANY_COMPONENTS or law.atoms[0].size > MOST_ATOMS_IN_A_TABLE:
        return law.tail
    table = Cells(law.tail, law.mesh, 3e-14, lambda _: 0.0)
    return lambda x: np.where(x < law.mesh[-1], np.maximum(table(x), 0), 0.0)


class TailIntegrals:
    """P(X > x). Beyond `most_atoms`, neighbouring atoms merge at their mean, so that the work stays bounded."""

    def __init__(self, law: Law, most_atoms: int) -> None:
        self.law, self._tail = law, _quick_tail(law)
        values, chances = law.atoms
        self.atoms = self.merged = values[values > 0], chances[values > 0]
        values, chances = self.atoms
        # The law's own mesh halves the tail from point to point, which is finer than these rules need.
        mesh = law.mesh[~np.isin(law.mesh, values)]
        breaks = np.concatenate([mesh[::3], mesh[-1:], np.setdiff1d(law.kinks, values)])
        if values.size > most_atoms:
            spread = np.log(values / values[0])
            place = (spread / spread[-1] + np.cumsum(chances)) * most_atoms / 2
            group = np.unique(place.astype(int), return_inverse=True)[1]
            mass = np.bincount(group, chances)
            self.merged = np.bincount(group, chances * values) / mass, mass
        octaves = 2.0 ** np.arange(-45, 200) * typical_claim(law)
        breaks = np.append(breaks[breaks > octaves[0]], octaves)
        if only_atoms(law) and not law.tail(values[-1]):
            breaks = breaks[:0]
        elif form := law.phase_type():
            # Well within its shortest phase, the tail is as smooth as a polynomial.
            breaks = breaks[breaks > -0.25 / form[1].diagonal().min()]
        self.breaks = np.union1d(breaks, self.merged[0])

    def without_atoms(self) -> "TailIntegrals":
        """The tail of the claims that are not atoms."""
        rest = copy.copy(self)
        rest.merged = np.empty(0), np.empty(0)
        return rest

    def __call__(self, x: Array) -> Array:
        if self.merged is self.atoms:
            return self._tail(x)
        return self._tail(x) - atoms_tail(*self.atoms, x) + atoms_tail(*self.merged, x)

    def rules(self, start: Array, width: Array) -> Array:
        """For each interval, weights at `gauss(NODES)` for the integral of p(ξ) tail(start + ξ width) over [0, 1].

        They are exact for polynomials p of degree below NODES, wherever the tail jumps.
        """
        first = np.searchsorted(self.breaks, start, side="right")
        count = np.maximum(np.searchsorted(self.breaks, start + width) - first, 0) + 1
        nodes, weights = gauss(NODES)
        rules, reached = np.zeros((start.size, NODES)), self(start) > 0
        whole, broken = reached & (count == 1), np.flatnonzero(reached & (count > 1))
        rules[whole] = self(start[whole, None] + width[whole, None] * nodes) * weights
        if broken.size:
            needed = self._pieces_that_count(start[broken], width[broken], first[broken])
            count[broken] = np.minimum(count[broken], needed)
        for part in np.array_split(broken, math.ceil((count[broken].sum() + 1) * NODES / CHUNK)):
            if part.size:
                rules[part] = self._moments(start[part], width[part], first[part], count[part]) @ _from_moments()
        return rules

    def _pieces_that_count(self, start: Array, width: Array, first: Array) -> Array:
        """A light tail dies away long before a wide interval ends. `first` is the first break within each interval."""
        # Far beyond the intervals, a user's tail may overflow to NaN.
        breaks = self.breaks[self.breaks < (start + width).max()]
        heights = np.fmax.accumulate(self(breaks)[::-1])[::-1]
        # The tail never rises, so the integral is at least this.
        least = (breaks[first] - start) * heights[first]
        return np.maximum(np.searchsorted(-heights, -NEGLIGIBLE * least / width) - first, 0) + 1

    def _moments(self, start: Array, width: Array, first: Array, count: Array) -> Array:
        heads = np.cumsum(count) - count
        start, width = start.repeat(count), width.repeat(count)
        index = (first - heads).repeat(count) + np.arange(start.size)
        edges = np.concatenate([[-math.inf], self.breaks, [math.inf]])
        low, high = (np.clip((edges[k] - start) / width, 0, 1) for k in (index, index + 1))
        nodes, weights = gauss(NODES)
        xi = low + np.outer(nodes, high - low)
        # Chebyshev's polynomials have the cheapest recurrence, and it carries the tail along.
        terms, twice = np.empty((NODES, *xi.shape)), 4 * xi - 2
        terms[0] = self(start + width * xi)
        terms[1] = terms[0] * twice / 2
        for k in range(2, NODES):
            np.multiply(twice, terms[k - 1], out=terms[k])
            terms[k] -= terms[k - 2]
        return np.add.reduceat((weights @ terms) * (high - low), heads, axis=1).T
