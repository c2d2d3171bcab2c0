"""Lognormal claims."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.random import Generator
from scipy import special

from ruinlab.model import checks
from ruinlab.model.checks import Array
from ruinlab.model.laws.base import Law, exp_or_inf


class Lognormal(Law):
    """The law of X where log X is normal. Its mean is exp(meanlog + sdlog² / 2).

    Parameters
    ----------
    meanlog : float
        The mean of log X, not of X.
    sdlog : float
        The standard deviation of log X. Positive.

    Raises
    ------
    InputError
        If a parameter is outside its range.

    Examples
    --------
    >>> import ruinlab as rl
    >>> round(rl.Lognormal(meanlog=7, sdlog=1).mean)
    1808
    """

    law = "lognormal"
    meanlog: float
    sdlog: float

    def __init__(self, *, meanlog: float, sdlog: float) -> None:
        self._set(meanlog=checks.number("meanlog", meanlog), sdlog=checks.positive("sdlog", sdlog))
        self._check_mean()

    def parameters(self) -> dict[str, Any]:
        return {"meanlog": self.meanlog, "sdlog": self.sdlog}

    def sample(self, rng: Generator, size: int) -> Array:
        return rng.lognormal(self.meanlog, self.sdlog, size)

    def sample_ladder(self, rng: Generator, size: int) -> Array:
        return rng.random(size) * rng.lognormal(self.meanlog + self.sdlog**2, self.sdlog, size)

    def moment(self, order: float) -> float:
        return exp_or_inf(order * (self.meanlog + order * self.sdlog * self.sdlog / 2))

    def scaled(self, factor: float) -> Law:
        return Lognormal(meanlog=self.meanlog + math.log(factor), sdlog=self.sdlog)

    @property
    def mgf_limit(self) -> float:
        return 0.0

    def _standard(self, x: Array) -> Array:
        return (np.log(x) - self.meanlog) / self.sdlog

    def _tail(self, x: Array) -> Array:
        return special.ndtr(-self._standard(x))

    def _cdf(self, x: Array) -> Array:
        return special.ndtr(self._standard(x))

    def _density(self, x: Array) -> Array:
        return np.where(x > 0, np.exp(-(self._standard(x) ** 2) / 2) / (x * self.sdlog * math.sqrt(2 * math.pi)), 0.0)

    def _stop_loss(self, x: Array) -> Array:
        z = self._standard(x)
        return np.maximum(self.mean * special.ndtr(self.sdlog - z) - x * special.ndtr(-z), 0)

    def _upper_quantile(self, p: Array) -> Array:
        return np.exp(self.meanlog - self.sdlog * special.ndtri(p))
