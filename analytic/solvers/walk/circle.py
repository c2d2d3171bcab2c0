"""Transforms of losses on a lattice, in which adding independent losses is a product. Amounts are in steps."""

import math
from functools import cached_property

import numpy as np

from ruinlab.analytic.solvers.walk.weights import OFFSETS, shares_of
from ruinlab.model import Array
from ruinlab.model.deferred import fft

DAMPING = 24.0
"""Over the length of a transform. A share exp(-DAMPING) at most wraps round."""
BELOW = 32
"""A law's masses begin so many places below 0, since sharing an amount among its neighbours reaches there."""


class Circle:
    """E exp(-θ loss) at the frequencies of a damped FFT, and last of all at θ = 0, which gives the whole chance.

    The losses up to `reach` can be read back. Larger ones are damped away, and count only in that last entry.
    """

    def __init__(self, reach: int) -> None:
        self.reach, self.length = reach, fft.next_fast_len(3 * (reach + BELOW), real=True)
        self.damping = DAMPING / self.length
        self.theta = np.append(self.damping + 2j * np.pi * fft.rfftfreq(self.length), 0)

    @cached_property
    def _neighbours(self) -> Array:
        return np.exp(-np.outer(OFFSETS, self.theta))

    def point(self, loss: float) -> Array:
        """The transform of a sure loss, which may be infinite."""
        if loss >= self.length:
            return 1.0 * (self.theta == 0)
        return np.exp(-math.floor(loss) * self.theta) * self._fraction(loss)

    def _fraction(self, loss: float) -> Array:
        return shares_of(np.array([loss % 1]))[0] @ self._neighbours

    def transform(self, masses: Array, first: int = -BELOW) -> Array:
        """Of masses along the last axis, from the place `first` on."""
        places = first + np.arange(masses.shape[-1])
        held = (places >= -2 * BELOW) & (places < self.length - 2 * BELOW)
        damped = np.zeros((*masses.shape[:-1], self.length))
        damped[..., places[held]] = masses[..., held] * np.exp(-self.damping * places[held])
        return np.concatenate([fft.rfft(damped), masses.sum(axis=-1, keepdims=True)], axis=-1)

    def of_line(self, masses: Array, origin: float, slope: float) -> Array:
        """The transform of `origin` + `slope` × a loss with these masses. The slope is 0 or 1."""
        if not slope:
            return masses.sum(axis=-1, keepdims=True) * self.point(origin)
        return self.transform(masses, math.floor(origin) - BELOW) * self._fraction(origin)

    def masses(self, transform: Array) -> Array:
        """From -BELOW up to the reach."""
        places = np.arange(-BELOW, self.reach)
        return fft.irfft(transform[..., :-1], self.length)[..., places] * np.exp(self.damping * places)
