"""What is left of a claim when a layer of it is ceded."""

import math
from functools import cached_property
from typing import Any

import numpy as np
from numpy.random import Generator

from ruinlab.model.checks import Array
from ruinlab.model.laws.base import Law, gauss_cells
from ruinlab.model.laws.capped import Capped
from ruinlab.model.printing import amount


def outside_layer(x: Array, retention: float, limit: float) -> Array:
    """x - min((x - retention)+, limit), in a form that gives exactly `retention` within the layer."""
    return np.maximum(np.minimum(x, retention), x - limit)


def mean_in_layer(law: Law, retention: float, limit: float) -> float:
    """E[min((X - retention)+, limit)], which is finite even if E[X] is not."""
    above, beyond = (float(area) for area in law.stop_loss([retention, retention + limit]))
    if beyond <= 0.9 * above < math.inf:
        return above - beyond
    inside = law.mesh[(law.mesh > retention) & (law.mesh < retention + limit)] - retention
    x, weights = gauss_cells(np.concatenate([[0.0], inside, [limit]]))
    return float(np.sum(weights * law.tail(retention + x)))


class Layered(Law):
    """The law of X - min((X - retention)+, limit), for a layer whose top X can exceed."""

    law = "layered"
    whole: Law
    retention: float
    limit: float
    _below: Capped

    def __init__(self, whole: Law, retention: float, limit: float) -> None:
        self._set(whole=whole, retention=retention, limit=limit, _below=Capped(whole, retention))

    def parameters(self) -> dict[str, Any]:
        return {"whole": self.whole.to_dict(), "retention": self.retention, "limit": self.limit}

    def _keywords(self) -> dict[str, Any]:
        return self.parameters() | {"whole": self.whole}

    def describe(self) -> str:
        return f"{self.whole.describe()} less the layer of {amount(self.limit)} above {amount(self.retention)}"

    def _kept(self, x: Array) -> Array:
        return outside_layer(x, self.retention, self.limit)

    def _gross(self, y: Array) -> Array:
        """The largest claim that leaves y. Rounding never carries it across an atom."""
        x = np.where(y < self.retention, y, y + self.limit)
        if (values := self.whole.atoms[0]).size:
            k = np.searchsorted(self._kept(values), y, side="right")
            x = np.clip(x, np.append(0.0, values)[k], np.append(np.nextafter(values, 0), math.inf)[k])
        return x

    def sample(self, rng: Generator, size: int) -> Array:
        return self._kept(self.whole.sample(rng, size))

    def sample_ladder(self, rng: Generator, size: int) -> Array:
        return self._ladder_from_tail(rng, size)

    def moment(self, order: float) -> float:
        if order == 1:
            return self._below.mean + float(self.whole.stop_loss(self.retention + self.limit))
        return math.inf if math.isinf(self.whole.moment(order)) else self._moment_from_tail(order)

    def scaled(self, factor: float) -> Law:
        return Layered(self.whole.scaled(factor), self.retention * factor, self.limit * factor)

    @property
    def mgf_limit(self) -> float:
        return self.whole.mgf_limit

    @property
    def own_error(self) -> float:
        return self.whole.own_error

    @property
    def support(self) -> tuple[float, float]:
        low, high = self._kept(np.array(self.whole.support))
        return float(low), float(high)

    @cached_property
    def atoms(self) -> tuple[Array, Array]:  # type: ignore[override]
        values, chances = self.whole.atoms
        kept, at = self._kept(values), self.retention
        layer = self.whole.tail(at) - self.tail(at) + chances[values == at].sum()
        points, place = np.unique(np.append(kept[kept != at], at), return_inverse=True)
        masses = np.bincount(place, np.append(chances[kept != at], layer))
        return points[masses > 0], masses[masses > 0]

    @property
    def kinks(self) -> Array:
        return np.union1d(self._kept(self.whole.kinks), [self.retention])

    @cached_property
    def mesh(self) -> Array:
        points = np.union1d(self._below.mesh, self._kept(self.whole.mesh))
        octaves = 2.0 ** np.arange(math.ceil(math.log2(self.retention)), math.log2(points[-1]))
        return np.union1d(points, octaves)

    def _tail(self, x: Array) -> Array:
        return self.whole.tail(self._gross(x))

    def _cdf(self, x: Array) -> Array:
        return self.whole.cdf(self._gross(x))

    def _density(self, x: Array) -> Array:
        return self.whole.density(self._gross(x)) if self.has_density else super()._density(x)

    def _stop_loss(self, x: Array) -> Array:
        result = self.whole.stop_loss(np.maximum(x, self.retention) + self.limit)
        below = x < self.retention
        result[below] += self._below.stop_loss(x[below])
        return result

    def _upper_quantile(self, p: Array) -> Array:
        return self._kept(self.whole.upper_quantile(p))

    @cached_property
    def _to_the_top(self) -> Capped:
        return Capped(self.whole, self.retention + self.limit)

    def _tail_transform(self, r: Array) -> Array:
        values = super()._tail_transform(r)
        # Near `mgf_limit` the integral runs on past the mesh, and the whole law may still know it.
        if (far := np.isinf(values) & np.isfinite(self.whole.tail_transform(r))).any():
            above = self.whole.tail_transform(r[far]) - self._to_the_top.tail_transform(r[far])
            values[far] = self._below.tail_transform(r[far]) + np.exp(-r[far] * self.limit) * np.maximum(above, 0)
        return values
