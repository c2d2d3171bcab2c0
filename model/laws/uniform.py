"""Uniform claims."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike

from ruinlab.model import checks
from ruinlab.model.checks import Array
from ruinlab.model.errors import InputError
from ruinlab.model.laws.base import Law
from ruinlab.model.printing import amount


class Uniform(Law):
    """The uniform law.

    Parameters
    ----------
    low, high : float
        The least and greatest amounts, with 0 ≤ low < high.

    Raises
    ------
    InputError
        If a parameter is outside its range.

    Examples
    --------
    >>> import ruinlab as rl
    >>> rl.Uniform(low=100, high=300).support
    (100.0, 300.0)
    """

    law = "uniform"
    low: float
    high: float

    def __init__(self, *, low: float, high: float) -> None:
        self._set(low=checks.number("low", low), high=checks.number("high", high))
        if self.low < 0:
            raise InputError(f"low must not be negative: change {amount(self.low)} to a value of 0 or more")
        if self.high <= self.low:
            raise InputError(f"high ({amount(self.high)}) must be above low ({amount(self.low)})")

    def parameters(self) -> dict[str, Any]:
        return {"low": self.low, "high": self.high}

    def sample(self, rng: Generator, size: int) -> Array:
        return rng.uniform(self.low, self.high, size)

    def sample_ladder(self, rng: Generator, size: int) -> Array:
        return rng.random(size) * self.high * np.sqrt(rng.uniform((self.low / self.high) ** 2, 1, size))

    def moment(self, order: float) -> float:
        width = (self.high - self.low) / self.high
        with np.errstate(all="ignore"):
            return float(-np.expm1((order + 1) * np.log1p(-width)) / ((order + 1) * width) * np.power(self.high, order))

    def scaled(self, factor: float) -> Law:
        return Uniform(low=self.low * factor, high=self.high * factor)

    @property
    def mgf_limit(self) -> float:
        return math.inf

    @property
    def support(self) -> tuple[float, float]:
        return self.low, self.high

    def laplace(self, s: ArrayLike) -> Array:
        z = np.asarray(s) * (self.high - self.low)
        safe = np.where(z == 0, 1, z)
        return np.exp(-np.asarray(s) * self.low) * np.where(z == 0, 1, -np.expm1(-safe) / safe)

    def _tail(self, x: Array) -> Array:
        return np.clip((self.high - x) / (self.high - self.low), 0, 1)

    def _density(self, x: Array) -> Array:
        return ((x >= self.low) & (x < self.high)) / (self.high - self.low)

    def _stop_loss(self, x: Array) -> Array:
        return np.maximum(self.low - x, 0) + (self.high - self.low) * self._tail(x) ** 2 / 2

    def _upper_quantile(self, p: Array) -> Array:
        return self.high - p * (self.high - self.low)
