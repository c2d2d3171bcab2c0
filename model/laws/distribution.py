"""The functions of a law's distribution."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from ruinlab.model.checks import Array
from ruinlab.model.errors import Refusal


class Distribution(ABC):
    """The part of `Law` that gives probabilities, quantiles and moments.

    The underscored functions see only finite float arrays with x >= 0.
    """

    law: ClassVar[str]

    @abstractmethod
    def _tail(self, x: Array) -> Array: ...

    @abstractmethod
    def _stop_loss(self, x: Array) -> Array: ...

    def _density(self, x: Array) -> Array:
        raise Refusal(f"{self.law} claims have no density, since single amounts have a positive probability; use cdf")

    def _cdf(self, x: Array) -> Array:
        return 1 - self._tail(x)

    @abstractmethod
    def moment(self, order: float) -> float:
        """A moment about 0.

        Parameters
        ----------
        order : float
            Any number above 0.

        Returns
        -------
        float
            E[X^order]; inf where it diverges.

        Examples
        --------
        >>> import ruinlab as rl
        >>> rl.Gamma(shape=2, rate=1).moment(2)
        6.0
        """

    @cached_property
    def mean(self) -> float:
        """The mean amount E[X], which is inf under a very heavy tail.

        Examples
        --------
        >>> import ruinlab as rl
        >>> rl.Gamma(shape=2, rate=0.5).mean
        4.0
        """
        return self.moment(1)

    @property
    def support(self) -> tuple[float, float]:
        """The least and the greatest possible amount.

        Examples
        --------
        >>> import ruinlab as rl
        >>> rl.Pareto(shape=2, minimum=5).support
        (5.0, inf)
        """
        return 0.0, math.inf

    @property
    def atoms(self) -> tuple[Array, Array]:
        """The single amounts that have a positive probability, ascending, and those probabilities.

        Examples
        --------
        >>> import ruinlab as rl
        >>> print(*rl.Empirical(values=[5, 1, 5, 5]).atoms)
        [1. 5.] [0.25 0.75]
        """
        return np.empty(0), np.empty(0)

    @property
    def has_density(self) -> bool:
        """Whether the law has a density: no single amount has a positive probability.

        Examples
        --------
        >>> import ruinlab as rl
        >>> rl.Empirical(values=[1, 5]).has_density
        False
        """
        return self.atoms[0].size == 0

    def tail(self, x: ArrayLike) -> Array:
        """The probability of exceeding an amount, with full relative accuracy far out.

        Parameters
        ----------
        x : float or array_like
            Amounts.

        Returns
        -------
        ndarray
            P(X > x), in the shape of `x`.

        Examples
        --------
        >>> import ruinlab as rl
        >>> print(rl.Lomax(shape=2, scale=1).tail([0, 1]))
        [1.   0.25]
        """
        return _on_axis(self._tail, x, below=1.0, beyond=0.0)

    def cdf(self, x: ArrayLike) -> Array:
        """The distribution function.

        Parameters
        ----------
        x : float or array_like
            Amounts.

        Returns
        -------
        ndarray
            P(X <= x), in the shape of `x`.

        Examples
        --------
        >>> import ruinlab as rl
        >>> print(rl.Lomax(shape=2, scale=1).cdf([0, 1]))
        [0.   0.75]
        """
        return _on_axis(self._cdf, x, below=0.0, beyond=1.0)

    def density(self, x: ArrayLike) -> Array:
        """The probability density.

        Parameters
        ----------
        x : float or array_like
            Amounts.

        Returns
        -------
        ndarray
            In the shape of `x`.

        Raises
        ------
        Refusal
            If the law has none: see `has_density`.

        Examples
        --------
        >>> import ruinlab as rl
        >>> print(rl.Uniform(low=0, high=4).density([1, 5]))
        [0.25 0.  ]
        """
        return _on_axis(self._density, x, below=0.0, beyond=0.0)

    def stop_loss(self, x: ArrayLike) -> Array:
        """The expected part of a claim above a retention.

        Parameters
        ----------
        x : float or array_like
            Retentions.

        Returns
        -------
        ndarray
            E[max(X - x, 0)], in the shape of `x`.

        Examples
        --------
        >>> import ruinlab as rl
        >>> print(rl.Uniform(low=0, high=4).stop_loss([0, 2]))
        [2.  0.5]
        """
        if math.isinf(self.mean):
            return np.full(np.shape(x), math.inf)
        inside = np.maximum(x, 0.0)
        return _on_axis(self._stop_loss, inside, below=0.0, beyond=0.0) - np.minimum(x, 0.0)

    def upper_quantile(self, p: ArrayLike) -> Array:
        """The amount that is exceeded with a given probability.

        Parameters
        ----------
        p : float or array_like
            Probabilities: 0.005 for the 99.5% quantile.

        Returns
        -------
        ndarray
            The least x with P(X > x) <= p, in the shape of `p`.

        Examples
        --------
        >>> import ruinlab as rl
        >>> print(rl.Pareto(shape=2, minimum=5).upper_quantile([0.25, 0.01]))
        [10. 50.]
        """
        with np.errstate(all="ignore"):
            return self._upper_quantile(np.asarray(p, dtype=float))

    def _upper_quantile(self, p: Array) -> Array:
        # Positive doubles are ordered as their bit patterns, so 63 halvings find the exact one.
        # A root finder would stop within a tolerance of an atom, and anywhere on a level stretch of the tail.
        low = np.full(p.shape, -1, dtype=np.int64)
        high = np.full(p.shape, np.float64(1e300).view(np.int64))
        for _ in range(63):
            middle = np.asarray(low + (high - low + 1) // 2)
            above = self.tail(middle.view(float)) > p
            low, high = np.where(above, middle, low), np.where(above, high, middle)
        return high.view(float)


def _on_axis(function: Any, x: ArrayLike, *, below: float, beyond: float) -> Array:
    """Evaluate a law's function on [0, inf), and give the constants that it takes outside."""
    points = np.asarray(x, dtype=float)
    flat = points.ravel()
    inside = (flat >= 0) & (flat < math.inf)
    with np.errstate(all="ignore"):
        if inside.all():
            return np.asarray(function(flat)).reshape(points.shape)
        result = np.where(flat < 0, below, np.where(flat > 0, beyond, math.nan))
        result[inside] = function(flat[inside])
    return result.reshape(points.shape)
