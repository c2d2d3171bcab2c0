"""The law of excesses over a high threshold (Pickands, 1975)."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.random import Generator

from ruinlab.model import checks
from ruinlab.model.checks import Array
from ruinlab.model.errors import InputError
from ruinlab.model.laws.base import Law
from ruinlab.model.printing import amount

# A smaller shape changes no tail that a double can hold.
_LEAST_SHAPE = 1e-30


class GeneralizedPareto(Law):
    """The generalized Pareto law, with tail (1 + shape (x - minimum) / scale)^(-1 / shape) above `minimum`.

    Parameters
    ----------
    shape : float
        ξ. The tail is a power above 0, exponential at 0, and ends at minimum - scale / shape below 0. The mean is
        infinite from 1 upwards.
    scale : float
        A positive amount.
    minimum : float, default 0
        The least amount.

    Raises
    ------
    InputError
        If a parameter is outside its range.

    Examples
    --------
    >>> import ruinlab as rl
    >>> rl.GeneralizedPareto(shape=0.5, scale=100, minimum=1000).mean
    1200.0
    """

    law = "generalized_pareto"
    shape: float
    scale: float
    minimum: float

    def __init__(self, *, shape: float, scale: float, minimum: float = 0.0) -> None:
        shape, minimum = checks.number("shape", shape), checks.number("minimum", minimum)
        if minimum < 0:
            raise InputError(f"minimum must not be negative: change {amount(minimum)} to a value of 0 or more")
        self._set(shape=shape if abs(shape) > _LEAST_SHAPE else 0.0, scale=checks.positive("scale", scale))
        self._set(minimum=minimum)

    def parameters(self) -> dict[str, Any]:
        return {"shape": self.shape, "scale": self.scale, "minimum": self.minimum}

    def at_hazard(self, hazard: Array) -> Array:
        """The amount whose tail is exp(-hazard).

        Parameters
        ----------
        hazard : ndarray
            Cumulative hazards, of 0 or more.

        Returns
        -------
        ndarray
            The amounts.

        Examples
        --------
        >>> import numpy as np, ruinlab as rl
        >>> print(rl.GeneralizedPareto(shape=0, scale=100).at_hazard(np.array([1, 3])))
        [100. 300.]
        """
        return self.minimum + self.scale * (np.expm1(self.shape * hazard) / self.shape if self.shape else hazard)

    def sample(self, rng: Generator, size: int) -> Array:
        # The cap keeps a draw finite at huge shapes; a claim that large ruins any surplus.
        most = (600 - max(math.log(self.scale), 0)) / self.shape if self.shape > 0 else math.inf
        return self.at_hazard(np.minimum(rng.standard_exponential(size), most))

    def sample_ladder(self, rng: Generator, size: int) -> Array:
        rest = 1 - self.shape
        above = GeneralizedPareto(shape=self.shape / rest, scale=self.scale / rest, minimum=self.minimum)
        flat = rng.random(size) * self.mean
        return np.where(flat < self.minimum, flat, above.sample(rng, size))

    def moment(self, order: float) -> float:
        if order * self.shape >= 1:
            return math.inf
        return self.minimum + self.scale / (1 - self.shape) if order == 1 else self._moment_from_tail(order)

    def scaled(self, factor: float) -> Law:
        return GeneralizedPareto(shape=self.shape, scale=self.scale * factor, minimum=self.minimum * factor)

    @property
    def mgf_limit(self) -> float:
        return 0.0 if self.shape > 0 else math.inf if self.shape else 1 / self.scale

    @property
    def support(self) -> tuple[float, float]:
        return self.minimum, self.minimum - self.scale / self.shape if self.shape < 0 else math.inf

    def phase_type(self) -> tuple[Array, Array] | None:
        return None if self.shape or self.minimum else (np.ones(1), np.array([[-1 / self.scale]]))

    def _hazard(self, x: Array) -> Array:
        """-log tail(x)."""
        excess = np.maximum(x - self.minimum, 0) / self.scale
        if not self.shape:
            return excess
        return np.where(x < self.support[1], np.log1p(np.maximum(self.shape * excess, -1)) / self.shape, math.inf)

    def _tail(self, x: Array) -> Array:
        return np.exp(-self._hazard(x))

    def _cdf(self, x: Array) -> Array:
        return -np.expm1(-self._hazard(x))

    def _density(self, x: Array) -> Array:
        hazard = self._hazard(x)
        return np.where((x >= self.minimum) & (hazard < math.inf), np.exp(-(1 + self.shape) * hazard) / self.scale, 0.0)

    def _stop_loss(self, x: Array) -> Array:
        rest = 1 - self.shape
        return np.maximum(self.minimum - x, 0) + self.scale / rest * np.exp(-rest * self._hazard(x))

    def _upper_quantile(self, p: Array) -> Array:
        return self.at_hazard(-np.log(p))

    def _tail_transform(self, r: Array) -> Array:
        if self.shape:
            return super()._tail_transform(r)
        return (np.expm1(r * self.minimum) / r + self.scale) / (1 - r * self.scale)
