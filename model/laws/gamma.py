"""Gamma claims, with their Erlang and exponential cases."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike
from scipy import special

from ruinlab.model import checks
from ruinlab.model.checks import Array
from ruinlab.model.errors import InputError
from ruinlab.model.laws.base import Law

MOST_PHASES = 200


class Gamma(Law):
    """The gamma law, with density proportional to x^(shape - 1) exp(-rate x).

    Parameters
    ----------
    shape : float
        Positive. The mean is shape / rate.
    rate : float, optional
        Positive. Give this or `scale`.
    scale : float, optional
        1 / rate.

    Raises
    ------
    InputError
        If a parameter is not positive, or unless exactly one of `rate` and `scale` is given.

    Examples
    --------
    >>> import ruinlab as rl
    >>> rl.Gamma(shape=2, scale=4).mean
    8.0
    """

    law = "gamma"
    shape: float
    rate: float

    def __init__(self, *, shape: float, rate: float | None = None, scale: float | None = None) -> None:
        self._set(shape=checks.positive("shape", shape), rate=_rate(rate=rate, scale=scale))

    def parameters(self) -> dict[str, Any]:
        return {"shape": self.shape, "rate": self.rate}

    def sample(self, rng: Generator, size: int) -> Array:
        return rng.gamma(self.shape, 1 / self.rate, size)

    def sample_ladder(self, rng: Generator, size: int) -> Array:
        return rng.random(size) * rng.gamma(self.shape + 1, 1 / self.rate, size)

    def moment(self, order: float) -> float:
        with np.errstate(all="ignore"):
            return float(special.poch(self.shape, order) / np.float64(self.rate) ** order)

    def scaled(self, factor: float) -> Law:
        return type(self)(**{**self.parameters(), "rate": self.rate / factor})

    @property
    def mgf_limit(self) -> float:
        return self.rate

    def phase_type(self) -> tuple[Array, Array] | None:
        if not self.shape.is_integer() or self.shape > MOST_PHASES:
            return None
        n = int(self.shape)
        return np.eye(n)[0], self.rate * (np.eye(n, k=1) - np.eye(n))

    def laplace(self, s: ArrayLike) -> Array:
        return np.exp(-self.shape * special.log1p(np.asarray(s) / self.rate))

    def _tail(self, x: Array) -> Array:
        return _upper_gamma(self.shape, self.rate * x)

    def _cdf(self, x: Array) -> Array:
        return special.gammainc(self.shape, self.rate * x)

    def _density(self, x: Array) -> Array:
        z = self.rate * x
        return self.rate * np.exp(special.xlogy(self.shape - 1, z) - z - special.gammaln(self.shape))

    def _stop_loss(self, x: Array) -> Array:
        return np.maximum(self.mean * _upper_gamma(self.shape + 1, self.rate * x) - x * self._tail(x), 0)

    def _upper_quantile(self, p: Array) -> Array:
        return special.gammainccinv(self.shape, p) / self.rate

    def _tail_transform(self, r: Array) -> Array:
        return np.expm1(-self.shape * np.log1p(-r / self.rate)) / r


class Erlang(Gamma):
    """A gamma law whose shape is a whole number: a sum of exponential amounts.

    Parameters
    ----------
    shape : int
        The number of exponential stages. The mean is shape / rate.
    rate : float, optional
        Positive. Give this or `scale`.
    scale : float, optional
        1 / rate.

    Raises
    ------
    InputError
        As for `Gamma`, or if `shape` is not whole.

    Examples
    --------
    >>> import ruinlab as rl
    >>> rl.Erlang(shape=3, rate=2).mean
    1.5
    """

    law = "erlang"

    def __init__(self, *, shape: float, rate: float | None = None, scale: float | None = None) -> None:
        super().__init__(shape=checks.whole("shape", shape), rate=rate, scale=scale)


class Exponential(Gamma):
    """The exponential law, with tail exp(-rate x).

    Parameters
    ----------
    rate : float, optional
        Positive. Give this or `mean`.
    mean : float, optional
        1 / rate.

    Raises
    ------
    InputError
        If a parameter is not positive, or unless exactly one of `rate` and `mean` is given.

    Examples
    --------
    >>> import ruinlab as rl
    >>> rl.Exponential(mean=4)
    Exponential(rate=0.25)
    """

    law = "exponential"

    def __init__(self, *, rate: float | None = None, mean: float | None = None) -> None:
        super().__init__(shape=1, rate=_rate(rate=rate, mean=mean))

    def parameters(self) -> dict[str, Any]:
        return {"rate": self.rate}


def _upper_gamma(shape: float, z: Array) -> Array:
    """SciPy's `gammaincc`, with quicker routes for the commonest shapes."""
    if shape == 1:
        return np.exp(-z)
    if shape in (2, 3, 4):
        # In two halves, exp(-z) keeps its digits for as long as the product does.
        z = np.minimum(z, 1000)
        half, total = np.exp(-0.5 * z), 1 + z / (shape - 1)
        for k in range(int(shape) - 2, 0, -1):
            total = 1 + total * z / k
        return np.minimum(half * total * half, 1)
    if not 0.25 <= shape < 1:
        return special.gammaincc(shape, z)
    # Up to z = 1.1, SciPy takes microseconds a value for a shape below 1. Stepping down from shape + 1 loses 3 bits.
    near = (z > 0.1) & (z <= 1.1)
    tail = special.gammaincc(shape + near, z)
    tail[near] -= z[near] ** shape * np.exp(-z[near]) * special.rgamma(shape + 1)
    return tail


def _rate(**given: float | None) -> float:
    key = checks.one_of(**given)
    value = checks.positive(key, given[key])
    rate = value if key == "rate" else 1 / value
    if not (math.isfinite(rate) and math.isfinite(1 / rate)):
        raise InputError(f"{key} is {value:g}, which is too near 0 to compute with; check it, or change the unit")
    return rate
