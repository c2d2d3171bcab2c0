"""A law cut off at a limit."""

from __future__ import annotations

import math
from functools import cached_property
from typing import Any

import numpy as np
from numpy.random import Generator

from ruinlab.model import checks
from ruinlab.model.checks import Array
from ruinlab.model.laws.base import Law, gauss_cells
from ruinlab.model.laws.register import as_law, registered
from ruinlab.model.printing import amount


@registered
class Capped(Law):
    """The law of min(X, limit): what is paid under a policy limit.

    Parameters
    ----------
    of : Law, frozen scipy.stats law or dict
        The law of the loss X. The attribute is `whole`.
    limit : float
        The most that is paid on one claim. Positive.

    Raises
    ------
    InputError
        If `of` is no law, or `limit` is not positive.

    Examples
    --------
    >>> import ruinlab as rl
    >>> round(rl.Capped(rl.Uniform(low=0, high=400), limit=200).mean, 6)
    150.0
    """

    law = "capped"
    whole: Law
    limit: float

    def __init__(self, of: Any, limit: float) -> None:
        with checks.within("of"):
            whole = as_law(of)
        self._set(whole=whole, limit=min(checks.positive("limit", limit), whole.support[1]), remarks=whole.remarks)

    def parameters(self) -> dict[str, Any]:
        return {"of": self.whole.to_dict(), "limit": self.limit}

    def _keywords(self) -> dict[str, Any]:
        return self.parameters() | {"of": self.whole}

    def describe(self) -> str:
        return f"{self.whole.describe()} capped at {amount(self.limit)}"

    def sample(self, rng: Generator, size: int) -> Array:
        return np.minimum(self.whole.sample(rng, size), self.limit)

    def sample_ladder(self, rng: Generator, size: int) -> Array:
        areas = -np.diff(self._above)
        return self.sample_under_tail(rng, self.mesh, rng.choice(areas.size, size, p=areas / areas.sum()))

    def moment(self, order: float) -> float:
        x, weights = gauss_cells(self.mesh[1:])
        with np.errstate(over="ignore"):
            first = self.mesh[1] ** order * self.tail(self.mesh[1] / 2)
            return float(first + order * np.sum(weights * x ** (order - 1) * self.tail(x)))

    def scaled(self, factor: float) -> Law:
        return Capped(self.whole.scaled(factor), self.limit * factor)

    @property
    def mgf_limit(self) -> float:
        return math.inf

    @property
    def own_error(self) -> float:
        return self.whole.own_error

    @property
    def support(self) -> tuple[float, float]:
        return min(self.whole.support[0], self.limit), self.limit

    @cached_property
    def atoms(self) -> tuple[Array, Array]:  # type: ignore[override]
        values, chances = self.whole.atoms
        top = self.whole.tail(self.limit) + chances[values == self.limit].sum()
        if not top:
            return values[values < self.limit], chances[values < self.limit]
        return np.append(values[values < self.limit], self.limit), np.append(chances[values < self.limit], top)

    @property
    def kinks(self) -> Array:
        return np.append(self.whole.kinks[self.whole.kinks < self.limit], self.limit)

    @cached_property
    def mesh(self) -> Array:
        return np.union1d(self.whole.mesh[self.whole.mesh < self.limit], np.linspace(0, self.limit, 65))

    def _area(self, left: Array, right: Array) -> Array:
        nodes, weights = (row[0] for row in gauss_cells(np.array([0.0, 1.0])))
        return (right - left) * (self.whole.tail(left[:, None] + (right - left)[:, None] * nodes) @ weights)

    @cached_property
    def _above(self) -> Array:
        """The stop-loss at each point of the mesh. It is integrated afresh, since the whole law's may be infinite."""
        return np.append(np.cumsum(self._area(self.mesh[:-1], self.mesh[1:])[::-1])[::-1], 0.0)

    def _tail(self, x: Array) -> Array:
        return np.where(x < self.limit, self.whole.tail(x), 0.0)

    def _density(self, x: Array) -> Array:
        return self.whole.density(x) if self.has_density else super()._density(x)

    def _stop_loss(self, x: Array) -> Array:
        inside = np.minimum(x, self.limit)
        k = np.searchsorted(self.mesh, inside)
        return self._above[k] + self._area(inside, self.mesh[k])

    def _upper_quantile(self, p: Array) -> Array:
        return np.minimum(self.whole.upper_quantile(p), self.limit)
