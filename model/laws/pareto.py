"""The two laws that go by the name of Pareto."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.random import Generator
from scipy import special

from ruinlab.model import checks
from ruinlab.model.checks import Array
from ruinlab.model.errors import InputError
from ruinlab.model.laws.base import Law, exp_or_inf


class Lomax(Law):
    """The Lomax, or Pareto type II, law, with tail (scale / (scale + x))^shape. It is actuar's `pareto`.

    Parameters
    ----------
    shape : float
        Positive. The mean is infinite unless it is above 1.
    scale : float
        A positive amount.

    Raises
    ------
    InputError
        If a parameter is outside its range.

    Examples
    --------
    >>> import ruinlab as rl
    >>> round(rl.Lomax(shape=3, scale=2000).mean)
    1000
    """

    law = "lomax"
    shape: float
    scale: float

    def __init__(self, *, shape: float, scale: float) -> None:
        self._set(shape=checks.positive("shape", shape), scale=checks.positive("scale", scale))

    def parameters(self) -> dict[str, Any]:
        return {"shape": self.shape, "scale": self.scale}

    def sample(self, rng: Generator, size: int) -> Array:
        return _excess(rng, size, self.shape, self.scale)

    def sample_ladder(self, rng: Generator, size: int) -> Array:
        return _excess(rng, size, self.shape - 1, self.scale)

    def moment(self, order: float) -> float:
        if order >= self.shape:
            return math.inf
        ratio = special.gamma(order + 1) / special.poch(self.shape - order, order)
        return float(ratio) * _power(self.scale, order)

    def scaled(self, factor: float) -> Law:
        return Lomax(shape=self.shape, scale=self.scale * factor)

    @property
    def mgf_limit(self) -> float:
        return 0.0

    def _tail(self, x: Array) -> Array:
        return np.exp(-self.shape * np.log1p(x / self.scale))

    def _cdf(self, x: Array) -> Array:
        return -np.expm1(-self.shape * np.log1p(x / self.scale))

    def _density(self, x: Array) -> Array:
        return self.shape / (self.scale + x) * self._tail(x)

    def _stop_loss(self, x: Array) -> Array:
        return self.mean * np.exp((1 - self.shape) * np.log1p(x / self.scale))

    def _upper_quantile(self, p: Array) -> Array:
        return self.scale * np.expm1(-np.log(p) / self.shape)


class Pareto(Law):
    """The Pareto law, with tail (minimum / x)^shape above `minimum`. It is actuar's `pareto1`.

    Parameters
    ----------
    shape : float
        Positive. The mean is infinite unless it is above 1.
    minimum : float
        The least amount. Positive, and required.
    scale : None
        Refused, because packages disagree on its meaning: give `minimum`, or use `Lomax`.

    Raises
    ------
    InputError
        If a parameter is outside its range.

    Examples
    --------
    >>> import ruinlab as rl
    >>> rl.Pareto(shape=3, minimum=1000).mean
    1500.0
    """

    law = "pareto"
    shape: float
    minimum: float

    def __init__(self, *, shape: float, minimum: float | None = None, scale: float | None = None) -> None:
        if scale is not None:
            raise InputError(
                "pareto takes `minimum`, not `scale`, because packages disagree on this name. Its tail is "
                '(minimum / x)^shape; for the tail (scale / (scale + x))^shape use law = "lomax"'
            )
        if minimum is None:
            raise InputError("the pareto law needs minimum, the least amount of a claim")
        self._set(shape=checks.positive("shape", shape), minimum=checks.positive("minimum", minimum))

    def parameters(self) -> dict[str, Any]:
        return {"shape": self.shape, "minimum": self.minimum}

    def sample(self, rng: Generator, size: int) -> Array:
        return self.minimum + _excess(rng, size, self.shape, self.minimum)

    def sample_ladder(self, rng: Generator, size: int) -> Array:
        return rng.random(size) * (self.minimum + _excess(rng, size, self.shape - 1, self.minimum))

    def moment(self, order: float) -> float:
        return self.shape / (self.shape - order) * _power(self.minimum, order) if order < self.shape else math.inf

    def scaled(self, factor: float) -> Law:
        return Pareto(shape=self.shape, minimum=self.minimum * factor)

    @property
    def mgf_limit(self) -> float:
        return 0.0

    @property
    def support(self) -> tuple[float, float]:
        return self.minimum, math.inf

    def _tail(self, x: Array) -> Array:
        return (self.minimum / np.maximum(x, self.minimum)) ** self.shape

    def _density(self, x: Array) -> Array:
        return np.where(x >= self.minimum, self.shape / x * self._tail(x), 0.0)

    def _stop_loss(self, x: Array) -> Array:
        above = np.maximum(x, self.minimum)
        return (above - x) + self.minimum * (self.minimum / above) ** (self.shape - 1) / (self.shape - 1)

    def _upper_quantile(self, p: Array) -> Array:
        return self.minimum * p ** (-1 / self.shape)


def _excess(rng: Generator, size: int, shape: float, scale: float) -> Array:
    # The cap keeps a draw finite at tiny shapes; a claim that large ruins any surplus.
    return scale * np.expm1(np.minimum(rng.standard_exponential(size) / shape, 600 - max(math.log(scale), 0)))


def _power(base: float, order: float) -> float:
    return base**order if math.isfinite(exp_or_inf(order * math.log(base) + 1)) else math.inf
