"""Integrals of a law's tail: its transforms, and the mesh on which they are taken."""

from __future__ import annotations

import math
from abc import abstractmethod
from functools import cache, cached_property

import numpy as np
from numpy.polynomial import polynomial
from numpy.typing import ArrayLike
from scipy import special

from ruinlab.model.checks import Array
from ruinlab.model.errors import Refusal
from ruinlab.model.laws.distribution import Distribution

_POWERS = 20
"""Of the series for exp(z), which then reaches rounding for |z| up to 1."""
_TERMS_AT_ONCE = 2**15


class Transforms(Distribution):
    """The part of `Law` that integrates. A law with closed forms overrides what it can."""

    @property
    @abstractmethod
    def mgf_limit(self) -> float:
        """The supremum of the r for which E[exp(rX)] is known to be finite: 0 for a heavy tail.

        Examples
        --------
        >>> import ruinlab as rl
        >>> rl.Exponential(rate=3).mgf_limit
        3.0
        """

    def mgf(self, r: ArrayLike) -> Array:
        """The moment generating function.

        Parameters
        ----------
        r : float or array_like
            Real numbers.

        Returns
        -------
        ndarray
            E[exp(rX)]; inf where it diverges.

        Examples
        --------
        >>> import ruinlab as rl
        >>> print(rl.Exponential(rate=2).mgf([1, 2]))
        [ 2. inf]
        """
        rates = np.asarray(r, dtype=float)
        return 1 + rates * np.where(rates == 0, 0.0, self.tail_transform(rates))

    def laplace(self, s: ArrayLike) -> Array:
        """The Laplace transform.

        Parameters
        ----------
        s : float, complex or array_like
            The arguments. Only a law with a closed form takes complex ones.

        Returns
        -------
        ndarray
            E[exp(-sX)].

        Raises
        ------
        Refusal
            If `s` is complex and the law has no closed form.

        Examples
        --------
        >>> import ruinlab as rl
        >>> print(rl.Exponential(rate=1).laplace([1, 3]))
        [0.5  0.25]
        """
        if np.iscomplexobj(s):
            raise Refusal(f"the Laplace transform of {self.law} claims has no closed form, so it needs a real s")
        return self.mgf(np.negative(s))

    def tail_transform(self, r: ArrayLike) -> Array:
        """The integral of exp(rx) P(X > x), which keeps its accuracy at small r, where `mgf` less one cancels.

        Parameters
        ----------
        r : float or array_like
            Real numbers.

        Returns
        -------
        ndarray
            (E[exp(rX)] - 1) / r: the mean at r = 0, and inf where it diverges.

        Examples
        --------
        >>> import ruinlab as rl
        >>> print(rl.Exponential(rate=2).tail_transform([0, 1]))
        [0.5 1. ]
        """
        rates = np.asarray(r, dtype=float)
        result = np.where(rates == 0, self.mean, math.inf)
        finite = (rates < self.mgf_limit) & (rates != 0)
        with np.errstate(over="ignore", under="ignore"):
            result[finite] = self._tail_transform(rates[finite])
        return result

    def _tail_transform(self, r: Array) -> Array:
        x, log_weights = self._tail_rule
        values = np.zeros(r.size)
        if r.size > _POWERS:
            # Most nodes lie so near 0 that one power series in r serves for them all.
            steepest = np.abs(r).max()
            near = np.searchsorted(x[:-1], 1 / steepest)
            moments = np.exp(log_weights[:near]) @ np.vander(steepest * x[:near], _POWERS, increasing=True)
            values = polynomial.polyval(r / steepest, moments / special.factorial(np.arange(_POWERS)))
            x, log_weights = x[near:], log_weights[near:]
        step = _TERMS_AT_ONCE // x.size + 1
        for some in (slice(first, first + step) for first in range(0, r.size, step)):
            logs = np.outer(r[some], x) + log_weights
            # Most terms are too small to count, and those that underflow are slow.
            counted = logs >= logs.max(axis=1, keepdims=True) - 50
            values[some] += np.exp(logs, where=counted, out=np.zeros(logs.shape)).sum(axis=1)
        if math.isinf(self.support[1]):
            # Mass at the far end of the mesh means that the integral runs on past where doubles reach.
            values[(r > 0) & (np.exp(r * x[-1] + log_weights[-1]) > 1e-16 * values)] = math.inf
        return values

    @property
    def own_error(self) -> float:
        """An estimate of the relative error of the tail and its integrals, where that is more than rounding.

        Examples
        --------
        >>> import ruinlab as rl
        >>> rl.Exponential(rate=2).own_error
        0.0
        """
        return 0.0

    @property
    def kinks(self) -> Array:
        """The positive amounts where the tail is not smooth.

        Examples
        --------
        >>> import ruinlab as rl
        >>> print(rl.Uniform(low=1, high=4).kinks)
        [1. 4.]
        """
        points = np.union1d(self.support, self.atoms[0])
        return points[(points > 0) & np.isfinite(points)]

    @cached_property
    def mesh(self) -> Array:
        """Ascending amounts from 0, between which the tail is smooth and changes gently.

        Examples
        --------
        >>> import ruinlab as rl
        >>> print(rl.Uniform(low=1, high=4).mesh[[0, -1]])
        [0. 4.]
        """
        far = self.upper_quantile(2.0 ** -np.arange(1, 1000, 1.0))
        near = self.upper_quantile(1 - 2.0 ** -np.arange(1.5, 52, 0.5))
        points = np.concatenate([far, near, self.kinks])
        points = points[(points > 1e-290) & (points < 1e290)]
        octaves = 2.0 ** np.arange(np.floor(np.log2(points.min())) - 40, np.log2(points.max()))
        return np.unique(np.concatenate([[0.0], points, octaves]))

    @cached_property
    def _tail_rule(self) -> tuple[Array, Array]:
        """Nodes x and log-weights of a rule for the integral of g(x) tail(x), g smooth."""
        x, w = gauss_cells(self.mesh)
        with np.errstate(divide="ignore"):
            return x.ravel(), (np.log(w) + np.log(self.tail(x))).ravel()

    def _moment_from_tail(self, order: float) -> float:
        """A moment that is known to be finite, by quadrature. Past the mesh the tail goes on as a power."""
        (x, weights), end = gauss_cells(self.mesh[1:]), self.mesh[-1]
        with np.errstate(all="ignore"):
            total = np.exp(np.log(weights) + (order - 1) * np.log(x) + np.log(self.tail(x))).sum()
            before, last = np.log(self.tail([end / 16, end]))
            if (index := (before - last) / math.log(16)) > order:
                total += np.exp(order * np.log(end) + last) / (index - order)
            return float(self.mesh[1] ** order * self.tail(self.mesh[1] / 2) + order * total)


@cache
def _gauss(order: int) -> tuple[Array, Array]:
    return np.polynomial.legendre.leggauss(order)


def gauss_cells(edges: Array, order: int = 12) -> tuple[Array, Array]:
    """Gauss-Legendre nodes and weights, one row for each cell between `edges`."""
    nodes, weights = _gauss(order)
    half = np.diff(edges)[:, None] / 2
    return edges[:-1, None] + half * (nodes + 1), half * weights
