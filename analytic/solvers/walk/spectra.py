"""Laplace transforms of the claims at many frequencies at once, by spreading them on a lattice.

The spreading is undone in the transform, as in Dutt and Rokhlin's fast transform for unevenly spaced data (1993).
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import fft

from ruinlab.analytic.formulas.atoms import only_atoms
from ruinlab.analytic.solvers.walk.weights import REACH, blur, blurred_points, masses_from_tail
from ruinlab.model import Array, Law

DAMPING = 22.0
"""Over its period a series is damped by exp(-DAMPING), which is then the share of it that wraps round."""
POINTS_A_FREQUENCY = 6


@dataclass(frozen=True)
class Series:
    """A Fourier series in the surplus x, for a function times exp(-`damping` x).

    Its terms are the function's Laplace transform at the points θ = damping + i × frequency.
    """

    damping: float

    @property
    def period(self) -> float:
        return DAMPING / self.damping

    def terms_below(self, frequency: float) -> int:
        return math.ceil(frequency * self.period / (2 * math.pi))

    def points(self, terms: int) -> Array:
        return self.damping + 2j * np.pi / self.period * np.arange(terms)

    def transform(self, amounts: Array, masses: Array, terms: int) -> Array:
        """The sum of mass × exp(-θ amount). An amount may lie a few steps of the lattice below 0."""
        size = lattice_size(terms)
        places = amounts * (size / self.period) + REACH
        near = places < 1.2 * size
        shared = blurred_points(places[near], masses[near])
        steps = np.arange(shared.size) - 2 * REACH
        damped = shared * np.exp(-DAMPING / size * steps)
        return fft.rfft(np.bincount(steps % size, damped, size))[:terms] / _blur(size, terms)


@lru_cache(2)
def _blur(size: int, terms: int) -> Array:
    return blur((DAMPING + 2j * np.pi * np.arange(terms)) / size)


def lattice_size(terms: int) -> int:
    """The sizes are few, so that most steps of a walk find the claims already on their lattice."""
    return fft.next_fast_len(math.ceil(2 ** (math.ceil(2 * math.log2(POINTS_A_FREQUENCY * terms + 64)) / 2)), real=True)


class Spectra:
    """The transforms that one walk needs."""

    def __init__(self, series: Series) -> None:
        self.series = series
        self._on_lattice, self.excess = lru_cache(32)(self._on_lattice_afresh), lru_cache(16)(self._excess_afresh)

    def _excess_afresh(self, law: Law, y: float, worth: float, terms: int) -> Array:
        """E[exp(-θ worth (X - y)) - 1; X > y], where a unit of real money is `worth` so much at time 0."""
        values, chances = law.atoms
        if only_atoms(law) and values.size < 2 * terms:
            amounts, chances = values[values > y] - y, chances[values > y]
            return self.series.transform(worth * np.append(amounts, 0), np.append(chances, -chances.sum()), terms)
        # Once discounted, the claims' own lattice is about as fine as that of the series.
        scale = 2.0 ** (round(2 * math.log2(worth)) / 2)
        period, size = self.series.period / scale, lattice_size(terms)
        amounts, masses = self._on_lattice(law, y, period, size)
        spread = self.series.transform(amounts * worth, masses, terms)
        return spread / blur(self.series.points(terms) * (worth * period / size))

    @staticmethod
    def _on_lattice_afresh(law: Law, y: float, period: float, size: int) -> tuple[Array, Array]:
        """Amounts and masses that stand for the law of X - y above 0, less its whole mass at 0.

        A claim so large that the damping hides it is cut down to a size at which that still holds.
        """
        step, largest = period / size, min(1.5 * period, float(law.upper_quantile(1e-18)) - y)
        mesh = law.kinks
        if not only_atoms(law):
            mesh = law.mesh[law.mesh < y + 2 * period]
            mesh = np.append(np.linspace(mesh[:-1], mesh[1:], 4, endpoint=False), mesh[-1])
        cells = max(math.ceil(largest / step), 0) + 1
        masses = masses_from_tail(lambda x: law.tail(y + x * step), (mesh[mesh > y] - y) / step, cells, blurred=True)
        held = np.flatnonzero(masses)
        return (held - REACH) * step, masses[held]
