"""Weibull claims."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.random import Generator
from scipy import special

from ruinlab.model import checks
from ruinlab.model.checks import Array
from ruinlab.model.laws.base import Law, exp_or_inf


class Weibull(Law):
    """The Weibull law, with tail exp(-(x / scale)^shape).

    Parameters
    ----------
    shape : float
        Positive. The tail is heavy below 1.
    scale : float
        A positive amount.

    Raises
    ------
    InputError
        If a parameter is outside its range.

    Examples
    --------
    >>> import ruinlab as rl
    >>> round(rl.Weibull(shape=0.5, scale=1000).mean)
    2000
    """

    law = "weibull"
    shape: float
    scale: float

    def __init__(self, *, shape: float, scale: float) -> None:
        self._set(shape=checks.positive("shape", shape), scale=checks.positive("scale", scale))
        self._check_mean()

    def parameters(self) -> dict[str, Any]:
        return {"shape": self.shape, "scale": self.scale}

    def sample(self, rng: Generator, size: int) -> Array:
        return self.scale * rng.weibull(self.shape, size)

    def sample_ladder(self, rng: Generator, size: int) -> Array:
        return self.scale * rng.standard_gamma(1 / self.shape, size) ** (1 / self.shape)

    def moment(self, order: float) -> float:
        return exp_or_inf(order * math.log(self.scale) + float(special.gammaln(1 + order / self.shape)))

    def scaled(self, factor: float) -> Law:
        return Weibull(shape=self.shape, scale=self.scale * factor)

    @property
    def mgf_limit(self) -> float:
        return 0.0 if self.shape < 1 else 1 / self.scale if self.shape == 1 else math.inf

    def phase_type(self) -> tuple[Array, Array] | None:
        return (np.ones(1), np.array([[-1 / self.scale]])) if self.shape == 1 else None

    def _hazard(self, x: Array) -> Array:
        return (x / self.scale) ** self.shape

    def _tail(self, x: Array) -> Array:
        return np.exp(-self._hazard(x))

    def _cdf(self, x: Array) -> Array:
        return -np.expm1(-self._hazard(x))

    def _density(self, x: Array) -> Array:
        return self.shape / self.scale * np.exp(special.xlogy(self.shape - 1, x / self.scale) - self._hazard(x))

    def _stop_loss(self, x: Array) -> Array:
        hazard = self._hazard(x)
        # At a large shape the hazard underflows well before x is negligible.
        return np.where(hazard < 1e-17, self.mean - x, self.mean * special.gammaincc(1 / self.shape, hazard))

    def _upper_quantile(self, p: Array) -> Array:
        return self.scale * (-np.log(p)) ** (1 / self.shape)

    def _tail_transform(self, r: Array) -> Array:
        return 1 / (1 / self.scale - r) if self.shape == 1 else super()._tail_transform(r)
