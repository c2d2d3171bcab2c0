"""Laplace transforms of the claims at many frequencies at once, by spreading them on a lattice.

The spreading is undone in the transform, as in Dutt and Rokhlin's fast transform for unevenly spaced data (1993).
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import special

from ruinlab.analytic.formulas.atoms import only_atoms
from ruinlab.analytic.solvers.walk.weights import REACH, SPLINE, masses_from_tail
from ruinlab.model import Array, Law
from ruinlab.model.deferred import fft

DAMPING = 22.0
"""Over its period a series is damped by exp(-DAMPING), which is then the share of it that wraps round."""
FEW_ATOMS = 2000
"""More than these are first gathered on a lattice of their own, which then serves many steps."""
_POINTS_A_TERM = 5
_ONE = np.ones(1)
_TRUSTED = 0.8
"""The share of its period in which a series stands for x ≥ 0."""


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

    def transform(self, amounts: Array, masses: Array, terms: int, scales: Array = _ONE) -> Array:
        """The sum of mass × exp(-θ × scale × amount), by [scale, frequency]."""
        size = lattice_size(terms)
        near = amounts * scales.min() < 1.2 * self.period
        lattices = _spread(np.outer(scales * (size / self.period), amounts[near]), masses[near], size, DAMPING / size)
        return fft.rfft(lattices)[:, :terms] * _sharpening(size)[:terms]

    def stretched(self, terms: Array, factor: float, size: int) -> Array:
        """`size` terms of x -> g(x / factor), from those of g along the last axis. The shortest waves are lost."""
        count = fft.next_fast_len(math.ceil(terms.shape[-1] + size * factor) + 64, real=True)
        count = max(count, 2 * terms.shape[-1])
        damped = fft.irfft(terms * taper(terms.shape[-1]), count)
        # The end of the period holds what the taper has spread to below x = 0.
        x = (np.arange(count) / count - (np.arange(count) >= _TRUSTED * count)) * self.period
        # Far out, the change in the damping would magnify errors too much.
        sound = x * (1 - factor) < 0.4 * self.period
        masses = (factor * damped * sound * np.exp(self.damping * x)).reshape(-1, count)
        return np.reshape([self.transform(factor * x, each, size) for each in masses], (*terms.shape[:-1], size))

    def shifted(self, terms: Array, shift: float) -> Array:
        """The terms of x -> g(x - shift) for x ≥ 0, from those of g along the last axis. g is 0 below x = 0."""
        size = terms.shape[-1]
        if shift < 0:
            # What comes to lie below 0 is cut off, with what the taper spreads from there. That is a convolution.
            low, high = max(shift, (_TRUSTED - 1) * self.period), -shift
            waves = 2 * np.pi / self.period * np.arange(1 - size, 2 * size - 1)
            cut = np.exp(-0.5j * waves * (low + high)) * np.sinc(waves * (high - low) / (2 * np.pi))
            smooth = terms * taper(size) * ((high - low) / self.period)
            both, length = np.concatenate([smooth[..., :0:-1].conj(), smooth], axis=-1), fft.next_fast_len(3 * size)
            terms = terms - fft.ifft(fft.fft(both, length) * fft.fft(cut, length))[..., 2 * size - 2 : 3 * size - 2]
        return terms * np.exp(-shift * self.points(size))


def taper(size: int) -> Array:
    """Weights on the terms that keep the longest third of the waves as they are, and let no break ring."""
    return special.erfc(11 * (np.arange(size) / size - 0.6)) / 2


class Spectra:
    """The transforms of one walk, which goes through the lattices in turn and so keeps only the latest."""

    def __init__(self, series: Series) -> None:
        self.series = series
        self._lattices: dict[tuple[int, float], tuple[float, Array, Array]] = {}
        self._laws: dict[int, Law] = {}
        """Held, so that no other law can take the id of one."""
        self._found: dict[tuple[int, float], tuple[list[float], Array]] = {}

    def excess(self, law: Law, y: float, worth: Array, terms: int) -> Array:
        """E[exp(-θ w (X - y)) - 1; X > y], by [w, frequency], for each `worth` w of real money at time 0.

        Where the worths are all alike, one row stands for them.
        """
        self._laws[id(law)] = law
        key, worth = (id(law), y), worth[:1] if worth[0] == worth[-1] else worth
        if key not in self._found or self._found[key][0] != worth.tolist() or self._found[key][1].shape[1] < terms:
            self._found[key] = worth.tolist(), self._excess(law, y, worth, terms)
        return self._found[key][1][:, :terms]

    def _excess(self, law: Law, y: float, worth: Array, terms: int) -> Array:
        key, size, step = (id(law), y), lattice_size(terms), 0.0
        if not (only_atoms(law) and law.atoms[0].size <= FEW_ATOMS):
            if np.ptp(np.log2(worth)) > 0.25:
                return np.concatenate([self._excess(law, y, each, terms) for each in worth[:, None]])
            # Once discounted, the claims' own lattice is about as fine as that of the series.
            step = self.series.period / size / 2.0 ** (round(2 * np.log2(worth).mean()) / 2)
        if key not in self._lattices or self._lattices[key][0] != step:
            self._lattices[key] = step, *(_on_lattice(law, y, step, size) if step else _atoms_above(law, y))
        found = self.series.transform(*self._lattices[key][1:], terms, worth)
        return found / _blur(np.outer(worth * step, self.series.points(terms))) if step else found


@lru_cache(256)
def largest_claim(law: Law) -> float:
    """That matters."""
    return float(law.upper_quantile(1e-18))


def _atoms_above(law: Law, y: float) -> tuple[Array, Array]:
    """The values of X - y above 0 and their chances, and all those chances taken away again at 0."""
    values, chances = law.atoms
    return np.append(values[values > y] - y, 0), np.append(chances[values > y], -chances[values > y].sum())


def _on_lattice(law: Law, y: float, step: float, size: int) -> tuple[Array, Array]:
    """The like of `_atoms_above` for any law, spread on a lattice. Claims that the damping hides are cut down."""
    cells = max(math.ceil(min(1.5 * size, (largest_claim(law) - y) / step)), 0) + 1
    if only_atoms(law):
        amounts, chances = _atoms_above(law, y)
        (masses,) = _spread(np.minimum(amounts / step, cells)[None] + REACH, chances, cells + 2 * REACH + 1)
    else:
        mesh = law.mesh[: np.searchsorted(law.mesh, y + cells * step) + 1]
        mesh = np.append(np.linspace(mesh[:-1], mesh[1:], 4, endpoint=False), mesh[-1])
        masses = masses_from_tail(lambda x: law.tail(y + x * step), (mesh[mesh > y] - y) / step, cells, SPLINE)
    held = np.flatnonzero(masses)
    return (held - REACH) * step, masses[held]


def _spread(x: Array, masses: Array, size: int, damping: float = 0.0) -> Array:
    """For each row of x, the masses at x shared by a B-spline among the whole numbers j, and times exp(-damping j).

    The lattice wraps round after `size` places.
    """
    cell, offsets = np.floor(x), np.arange(1 - REACH, REACH + 1)
    powers = np.empty((2 * REACH, *x.shape))
    powers[0], fraction = masses * np.exp(-damping * cell), x - cell
    for k in range(1, 2 * REACH):
        np.multiply(powers[k - 1], fraction, out=powers[k])
    shares = (SPLINE * np.exp(-damping * offsets)).T @ powers.reshape(2 * REACH, -1)
    # Each row has a margin for the shares that fall past its end, which are wrapped round afterwards.
    width = size + 2 * REACH
    first = (cell.astype(np.intp) + offsets[0]) % size + width * np.arange(len(x))[:, None]
    places = first.ravel() + np.arange(2 * REACH)[:, None]
    lattices = np.bincount(places.ravel(), shares.ravel(), len(x) * width).reshape(len(x), width)
    lattices[:, : 2 * REACH] += lattices[:, size:]
    return lattices[:, :size]


def _blur(theta: Array) -> Array:
    """The factor by which that spreading multiplies a Laplace transform."""
    ratio = np.sinh(theta / 2) / (theta / 2)
    return (ratio * ratio) ** REACH


@lru_cache(2)
def _sharpening(size: int) -> Array:
    return 1 / _blur((DAMPING + 2j * np.pi * np.arange(size // _POINTS_A_TERM)) / size)


def lattice_size(terms: int) -> int:
    """The sizes are few, so that most steps of a walk find the claims already on their lattice."""
    half_octaves = math.ceil(2 * math.log2(_POINTS_A_TERM * terms + 64))
    return int(fft.next_fast_len(math.ceil(2 ** (half_octaves / 2)), real=True))
