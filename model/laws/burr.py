"""Burr's type XII law. Formulas: Klugman, Panjer and Willmot, Loss Models, appendix A."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.random import Generator
from scipy import special

from ruinlab.model import checks
from ruinlab.model.checks import Array
from ruinlab.model.laws.base import Law, exp_or_inf


class Burr(Law):
    """The Burr law, with tail (1 + (x / scale)^shape2)^(-shape1).

    Parameters
    ----------
    shape1, shape2 : float
        Positive. The mean is infinite unless shape1 × shape2 is above 1.
    scale : float
        A positive amount.

    Raises
    ------
    InputError
        If a parameter is outside its range.

    Examples
    --------
    >>> import ruinlab as rl
    >>> print(rl.Burr(shape1=2, shape2=3, scale=1000).tail(1000).round(4))
    0.25
    """

    law = "burr"
    shape1: float
    shape2: float
    scale: float

    def __init__(self, *, shape1: float, shape2: float, scale: float) -> None:
        self._set(shape1=checks.positive("shape1", shape1), shape2=checks.positive("shape2", shape2))
        self._set(scale=checks.positive("scale", scale))

    def parameters(self) -> dict[str, Any]:
        return {"shape1": self.shape1, "shape2": self.shape2, "scale": self.scale}

    def sample(self, rng: Generator, size: int) -> Array:
        return np.minimum(self.upper_quantile(1 - rng.random(size)), 1e300)

    def sample_ladder(self, rng: Generator, size: int) -> Array:
        return self._ladder_from_tail(rng, size)

    def moment(self, order: float) -> float:
        power = order / self.shape2
        if power >= self.shape1:
            return math.inf
        return power * exp_or_inf(order * math.log(self.scale) + special.betaln(power, self.shape1 - power))

    def scaled(self, factor: float) -> Law:
        return Burr(shape1=self.shape1, shape2=self.shape2, scale=self.scale * factor)

    @property
    def mgf_limit(self) -> float:
        return 0.0

    def _log_power(self, x: Array) -> Array:
        return self.shape2 * np.log(x / self.scale)

    def _tail(self, x: Array) -> Array:
        return np.exp(-self.shape1 * np.logaddexp(0, self._log_power(x)))

    def _cdf(self, x: Array) -> Array:
        return -np.expm1(-self.shape1 * np.logaddexp(0, self._log_power(x)))

    def _density(self, x: Array) -> Array:
        rise = special.xlogy(self.shape2 - 1, x / self.scale)
        fall = (self.shape1 + 1) * np.logaddexp(0, self._log_power(x))
        return self.shape1 * self.shape2 / self.scale * np.exp(rise - fall)

    def _stop_loss(self, x: Array) -> Array:
        a, b, z = self.shape1 - 1 / self.shape2, 1 / self.shape2, self._log_power(x)
        # The beta function gets the smaller of its two arguments, and at both ends, where that underflows, its limit.
        result, low, high = self.mean - x, (z > -600) & (z < 0), z >= 0
        result[low] = self.mean * special.betaincc(b, a, special.expit(z[low]))
        result[high] = self.mean * special.betainc(a, b, special.expit(-z[high]))
        return np.where(z > 40, self.scale * b / a * np.exp(-a * z), result)

    def _upper_quantile(self, p: Array) -> Array:
        hazard = -np.log(p) / self.shape1
        return self.scale * np.exp((hazard + np.log(-np.expm1(-hazard))) / self.shape2)
