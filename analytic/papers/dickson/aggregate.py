"""The density g(x,t) of the claims by t, and its convolutions, on a mesh.

Each is a Poisson mixture over the number of claims. Its first term is a function of the law itself, with all its jumps
and poles, and is taken from the law. The later terms are smoother, and are tabulated.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from ruinlab.analytic.numerics.doubles import poisson_cutoff
from ruinlab.analytic.numerics.grids import cubic_weights
from ruinlab.model import Array, RiskModel
from ruinlab.model.deferred import fft
from ruinlab.model.laws.base import gauss_cells

NATS = 36


@dataclass(frozen=True)
class ShiftedFunction:
    """x -> function(x + shift), where `function` is the density or the tail of a law and is smooth between `breaks`."""

    function: Callable[[Array], Array]
    breaks: Array
    shift: float = 0.0

    def at(self, x: float) -> float:
        return float(self.function(np.array(x + self.shift)))

    def masses(self, start: float, step: float, cells: int) -> Array:
        """Integrals against the hat function of each node, which keep both mass and mean."""
        # Places count from the first node, so that steps far smaller than `start` keep their digits.
        nodes, breaks = step * np.arange(cells + 1), self.breaks - (start + self.shift)
        edges = np.union1d(nodes, breaks[(breaks > 0) & (breaks < nodes[-1])])
        x, weights = gauss_cells(edges, 8)
        weights = weights * np.nan_to_num(self.function(start + self.shift + x), posinf=0)
        cell = np.minimum(np.searchsorted(nodes, edges[:-1], side="right") - 1, cells - 1)
        right = (weights * (x - nodes[cell, None])).sum(axis=1) / step
        return np.bincount(cell, weights.sum(axis=1) - right, cells + 1) + np.bincount(cell + 1, right, cells + 1)


def trapezoid(step: float, cells: int) -> Array:
    weights = np.full(cells + 1, step)
    weights[[0, -1]] /= 2
    return weights


@dataclass(frozen=True)
class Compound:
    """Σ P(N(s) = n) termₙ(z): `head` is the term n = `first`, and `table[j]` holds the later ones at z = j × step."""

    model: RiskModel
    head: ShiftedFunction
    first: int
    table: Array
    step: float

    def _chances(self, n: Array, s: Array) -> Array:
        mean = self.model.claim_rate * s[:, None]
        return np.exp(n * np.log(np.maximum(mean, 1e-300)) - mean - special.gammaln(n + 1))

    def _later(self, z: Array, s: Array) -> Array:
        """The tabulated terms, by cubic interpolation."""
        count = min(self.table.shape[1], poisson_cutoff(self.model.claim_rate * s.max(), NATS))
        chances = self._chances(self.first + 1 + np.arange(count), s)
        nearest, weights = cubic_weights(z / self.step, self.table.shape[0])
        return (weights * [np.einsum("ij,ij->i", self.table[rows, :count], chances) for rows in nearest]).sum(axis=0)

    def at(self, z: float, s: float) -> float:
        times = np.array([s])
        first = self._chances(np.array([self.first]), times)[0, 0] * self.head.at(z)
        return float(first + self._later(np.array([z]), times)[0])

    def along(self, z: float, s: float, duration: float, cells: int) -> Array:
        """Values at even steps along (z + cv, s + v), v up to `duration`, fit for the trapezoidal rule."""
        c, v = self.model.premium, np.linspace(0, duration, cells + 1)
        step = c * duration / cells
        head = self.head.masses(z, step, cells) / trapezoid(step, cells)
        return self._chances(np.array([self.first]), s + v)[:, 0] * head + self._later(z + c * v, s + v)


class Aggregate:
    """The sums of up to `count` claims, on a mesh of `cells` steps from 0. `g` is Dickson's g."""

    def __init__(self, model: RiskModel, step: float, cells: int, count: int) -> None:
        self.model, self.step, self.cells = model, step, cells
        law = model.claims
        density, self._length = ShiftedFunction(law.density, law.mesh), fft.next_fast_len(2 * cells + 3, real=True)
        # One cell more is taken and dropped, so that the last node has its whole hat.
        masses = density.masses(0, step, cells + 1)
        self.lost = abs(masses.sum() - float(law.cdf(step * (cells + 1))))
        spectra = [fft.rfft(masses[:-1], self._length)]
        sums = np.empty((cells + 1, count))
        for column in sums.T:
            column[:] = fft.irfft(spectra[-1] * spectra[0], self._length)[: cells + 1]
            spectra.append(fft.rfft(column, self._length))
        self._spectra = np.array(spectra)
        sums[0] *= 2
        self.g = Compound(model, density, 1, sums / step, step)

    def hazard(self, phi: ShiftedFunction, *, from_zero: bool) -> Compound:
        """E[φ(z - S(s)); S(s) ≤ z]. `from_zero` weights it by (z - S(s)) / z, the chance of no earlier ruin in (2)."""
        z = self.step * np.arange(self.cells + 1)
        weights = phi.masses(0, self.step, self.cells + 1)[:-1] / self.step * (z if from_zero else 1)
        table = fft.irfft(self._spectra * fft.rfft(weights, self._length), self._length)[:, : z.size]
        table[:, 0] = 0
        if from_zero:
            table[:, 1:] /= z[1:]
        return Compound(self.model, phi, 0, np.ascontiguousarray(table.T), self.step)
