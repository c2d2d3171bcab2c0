"""One law, given that it lies between two amounts. `truncated` and `spliced` are mixtures of such pieces."""

import math
from functools import cached_property
from typing import Any

import numpy as np
from numpy.random import Generator

from ruinlab.model.checks import Array
from ruinlab.model.laws.base import Law, gauss_cells
from ruinlab.model.laws.capped import Capped
from ruinlab.model.printing import amount

# A difference below this share of its terms has lost too many digits.
_CANCELLED = 1e-2
_NODES, _WEIGHTS = (row[0] for row in gauss_cells(np.array([0.0, 1.0])))


def bounds(low: float, high: float) -> dict[str, float]:
    return ({"low": low} if low else {}) | ({"high": high} if high < math.inf else {})


def describe_between(law: Law, low: float, high: float) -> str:
    if math.isinf(high):
        return f"{law.describe()}, given at least {amount(low)}"
    return f"{law.describe()}, given " + (
        f"between {amount(low)} and {amount(high)}" if low else f"at most {amount(high)}"
    )


class Window(Law):
    """The law of X given low <= X <= high. It has a meaning only if `chance`, that of the condition, is positive."""

    law = "truncated"
    of: Law
    low: float
    high: float

    def __init__(self, of: Law, low: float, high: float) -> None:
        self._set(of=of, low=low, high=high if of.tail(high) > 0 else math.inf, remarks=of.remarks)

    def parameters(self) -> dict[str, Any]:
        return {"of": self.of.to_dict(), **bounds(self.low, self.high)}

    def _keywords(self) -> dict[str, Any]:
        return self.parameters() | {"of": self.of}

    def describe(self) -> str:
        return describe_between(self.of, self.low, self.high)

    @cached_property
    def chance(self) -> float:
        values, chances = self.of.atoms
        return float(self._up_to_high(np.array([self.low]))[0] + chances[values == self.low].sum())

    @cached_property
    def _at_high(self) -> tuple[float, float]:
        return float(self.of.tail(self.high)), float(self.of.cdf(self.high))

    def _up_to_high(self, x: Array) -> Array:
        """P(x < X <= high) before the condition, for x from low to high."""
        if math.isinf(self.high):
            return self.of.tail(x)
        tail, cdf = self._at_high
        result = self.of.tail(x) - tail if tail < cdf else cdf - self.of.cdf(x)
        if self.of.has_density and (close := (result < _CANCELLED * min(tail, cdf)) & (x < self.high)).any():
            edges, above = self._masses
            k = np.searchsorted(edges, x[close], side="right")
            result[close] = above[k] + self._mass(x[close], edges[k])
        return np.where(x < self.high, np.maximum(result, 0), 0.0)

    def _mass(self, left: Array, right: Array) -> Array:
        return (right - left) * (self.of.density(left[:, None] + (right - left)[:, None] * _NODES) @ _WEIGHTS)

    @cached_property
    def _masses(self) -> tuple[Array, Array]:
        """Edges up to `high`, and the integral of the density from each to there."""
        edges = self.mesh[self.mesh >= self.low]
        return edges, np.append(np.cumsum(self._mass(edges[:-1], edges[1:])[::-1])[::-1], 0.0)

    @cached_property
    def _bounded(self) -> Capped:
        """The same law, with integrals of its own: those of the whole law may be infinite."""
        return Capped(self, self.high)

    def sample(self, rng: Generator, size: int) -> Array:
        return self.upper_quantile(1 - rng.random(size))

    def sample_ladder(self, rng: Generator, size: int) -> Array:
        return self._ladder_from_tail(rng, size)

    def moment(self, order: float) -> float:
        if self.high < math.inf:
            return self._bounded.moment(order)
        if order == 1:
            return self.low + float(self.of.stop_loss(self.low)) / self.chance
        return math.inf if math.isinf(self.of.moment(order)) else self._moment_from_tail(order)

    def scaled(self, factor: float) -> Law:
        return Window(self.of.scaled(factor), self.low * factor, self.high * factor)

    @property
    def mgf_limit(self) -> float:
        return self.of.mgf_limit if math.isinf(self.high) else math.inf

    @property
    def own_error(self) -> float:
        return self.of.own_error

    @property
    def support(self) -> tuple[float, float]:
        return max(self.low, self.of.support[0]), min(self.high, self.of.support[1])

    @cached_property
    def atoms(self) -> tuple[Array, Array]:  # type: ignore[override]
        values, chances = self.of.atoms
        inside = (values >= self.low) & (values <= self.high)
        return values[inside], chances[inside] / self.chance

    @property
    def kinks(self) -> Array:
        inner = self.of.kinks
        return np.union1d(super().kinks, inner[(inner > self.low) & (inner < self.high)])

    @cached_property
    def mesh(self) -> Array:
        inner = self.of.mesh
        ends = np.linspace(self.low, self.high, 65) if self.high < math.inf else [self.low]
        points = np.union1d(inner[(inner > self.low) & (inner < self.high)], ends)
        first = points[points > 0][0]
        return np.union1d(points, np.append(0.0, first * 2.0 ** np.arange(-40, 0)))

    def _tail(self, x: Array) -> Array:
        inside = self._up_to_high(np.clip(x, self.low, self.high)) / self.chance
        return np.where(x < self.low, 1.0, np.minimum(inside, 1))

    def _cdf(self, x: Array) -> Array:
        if self.low:
            return super()._cdf(x)
        return np.where(x < self.high, np.minimum(self.of.cdf(x) / self.chance, 1), 1.0)

    def _density(self, x: Array) -> Array:
        if not self.has_density:
            return super()._density(x)
        return np.where((x >= self.low) & (x < self.high), self.of.density(x) / self.chance, 0.0)

    def _stop_loss(self, x: Array) -> Array:
        if self.high < math.inf:
            return self._bounded.stop_loss(x)
        return np.maximum(self.low - x, 0) + self.of.stop_loss(np.maximum(x, self.low)) / self.chance

    def _upper_quantile(self, p: Array) -> Array:
        beyond = self._at_high[0]
        if self.chance < _CANCELLED * beyond or not self.of.has_density:
            return np.clip(super()._upper_quantile(p), *self.support)
        return np.clip(self.of.upper_quantile(np.minimum(beyond + p * self.chance, 1)), *self.support)

    def _tail_transform(self, r: Array) -> Array:
        values = super()._tail_transform(r)
        # Near `mgf_limit` the integral runs on past the mesh, and the whole law may still know it.
        if math.isinf(self.high) and (far := np.isinf(values)).any():
            above = self.of.tail_transform(r[far]) - Capped(self.of, self.low).tail_transform(r[far])
            known = np.expm1(r[far] * self.low) / r[far] + above / self.chance
            values[far] = np.where(above > 1e-8 * self.of.tail_transform(r[far]), known, math.inf)
        return values
