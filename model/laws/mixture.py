"""Mixtures of any laws."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike

from ruinlab.model import checks
from ruinlab.model.checks import Array
from ruinlab.model.deferred import linalg
from ruinlab.model.errors import InputError
from ruinlab.model.laws.base import Law
from ruinlab.model.laws.combination import Combination, signed_weights
from ruinlab.model.laws.gamma import MOST_PHASES
from ruinlab.model.laws.register import as_law, registered

MOST_COMPONENTS = 1000
MANY_COMPONENTS = 5


@registered
class Mixture(Law):
    """A mixture of any laws, such as many small claims and a few large ones.

    Parameters
    ----------
    components : list
        Each is a pair (weight, law), or a dict of `weight`, `law` and the law's keys. The weights sum to 1. They may be
        negative if every law is exponential or Erlang, and the density is nowhere negative. The attribute holds the
        pairs, with nested mixtures flattened and those of weight 0 left out.

    Raises
    ------
    InputError
        If a component is no law, or the weights do not give one.

    Examples
    --------
    >>> import ruinlab as rl
    >>> rl.Mixture(components=[(0.75, rl.Exponential(mean=2)), (0.25, rl.Exponential(mean=16))]).mean
    5.5
    """

    law = "mixture"
    components: tuple[tuple[float, Law], ...]
    # None unless a weight is negative. Then a claim cannot be drawn by picking a component.
    combination: Combination | None

    def __init__(self, *, components: Sequence[Any]) -> None:
        if not isinstance(components, list | tuple) or not components:
            raise InputError("components must be a list of laws, each with a weight; the weights sum to 1")
        pairs = []
        for place, component in enumerate(components, start=1):
            with checks.within(f"component {place}"):
                pairs.append(_pair(component))
        shares = signed_weights("the components' weights", [weight for weight, _ in pairs])
        signed = bool((shares < 0).any())
        flat = [
            (float(share * inner), part)
            for share, (_, law) in zip(shares, pairs, strict=True)
            for inner, part in (law.components if signed and isinstance(law, Mixture) else law.parts)
            if share != 0
        ]
        if len(flat) > MOST_COMPONENTS:
            raise InputError(f"there are {len(flat):,} components; the limit is {MOST_COMPONENTS:,}, so merge some")
        remarks = dict.fromkeys(remark for _, law in flat for remark in law.remarks)
        self._set(components=tuple(flat), remarks=tuple(remarks), combination=Combination(flat) if signed else None)

    def parameters(self) -> dict[str, Any]:
        return {"components": [{"weight": weight, **law.to_dict()} for weight, law in self.components]}

    def _keywords(self) -> dict[str, Any]:
        return {"components": list(self.components)}

    def describe(self) -> str:
        kind = "combination" if self.combination else "mixture"
        return f"a {kind} of " + " and ".join(f"{weight:.6g} × {law.describe()}" for weight, law in self.components)

    @property
    def parts(self) -> tuple[tuple[float, Law], ...]:
        return super().parts if self.combination else self.components

    @property
    def own_error(self) -> float:
        return self.combination.error if self.combination else max(law.own_error for _, law in self.components)

    def _average(self, of: Callable[[Law], Any]) -> Any:
        terms = self.combination.terms if self.combination else self.components
        return sum(weight * of(law) for weight, law in terms)

    def _draw(self, rng: Generator, size: int, shares: Array, draw: Callable[[Law, int], Array]) -> Array:
        picks = np.searchsorted(np.cumsum(shares[:-1]) / shares.sum(), rng.random(size), side="right")
        result = np.empty(size)
        for k, (_, law) in enumerate(self.components):
            places = np.flatnonzero(picks == k)
            result[places] = draw(law, places.size)
        return result

    def sample(self, rng: Generator, size: int) -> Array:
        if self.combination:
            return self.upper_quantile(1 - rng.random(size))
        shares = np.array([weight for weight, _ in self.components])
        return self._draw(rng, size, shares, lambda law, count: law.sample(rng, count))

    def sample_ladder(self, rng: Generator, size: int) -> Array:
        if self.combination:
            return self.combination.sample_ladder(rng, size, self.tail)
        shares = np.array([weight * law.mean for weight, law in self.components])
        return self._draw(rng, size, shares, lambda law, count: law.sample_ladder(rng, count))

    def moment(self, order: float) -> float:
        return self._average(lambda law: law.moment(order))

    def scaled(self, factor: float) -> Law:
        return Mixture(components=[(weight, law.scaled(factor)) for weight, law in self.components])

    @property
    def mgf_limit(self) -> float:
        if self.combination:
            return self.combination.slowest
        return min(law.mgf_limit for _, law in self.components)

    @property
    def support(self) -> tuple[float, float]:
        lows, highs = zip(*(law.support for _, law in self.components), strict=True)
        return min(lows), max(highs)

    @cached_property
    def atoms(self) -> tuple[Array, Array]:  # type: ignore[override]
        values, place = np.unique(np.concatenate([law.atoms[0] for _, law in self.components]), return_inverse=True)
        return values, np.bincount(place, np.concatenate([weight * law.atoms[1] for weight, law in self.components]))

    @cached_property
    def kinks(self) -> Array:  # type: ignore[override]
        return np.unique(np.concatenate([law.kinks for _, law in self.components]))

    @cached_property
    def mesh(self) -> Array:
        meshes = [law.mesh for _, law in self.components]
        points = np.unique(np.concatenate(meshes))
        if len(meshes) <= MANY_COMPONENTS:
            return points
        # So many points would make each integral's work grow with the square of the components. A cell may therefore
        # reach across one point of each component's own mesh.
        reach = np.full(points.size, points[-1])
        for mesh in meshes:
            second = np.append(mesh, [points[-1]] * 2)[np.searchsorted(mesh, points, side="right") + 1]
            np.minimum(reach, second, out=reach)
        following, kept = np.searchsorted(points, reach), [0]
        while kept[-1] < points.size - 1:
            kept.append(int(following[kept[-1]]))
        ends = [end for _, law in self.components for end in law.support if end <= points[-1]]
        return np.unique(np.concatenate([points[kept], self.kinks, ends]))

    def phase_type(self) -> tuple[Array, Array] | None:
        if self.combination:
            return self.combination.phase_type()
        starts, generators = [], []
        for weight, law in self.components:
            form = law.phase_type()
            if form is None:
                return None
            starts.append(weight * form[0])
            generators.append(form[1])
        return (
            (np.concatenate(starts), linalg.block_diag(*generators)) if sum(map(len, starts)) <= MOST_PHASES else None
        )

    def laplace(self, s: ArrayLike) -> Array:
        return self._average(lambda law: law.laplace(s))

    def _tail(self, x: Array) -> Array:
        return np.clip(self._average(lambda law: law._tail(x)), 0, 1)

    def _cdf(self, x: Array) -> Array:
        return np.clip(self._average(lambda law: law._cdf(x)), 0, 1)

    def _density(self, x: Array) -> Array:
        return self.combination.density(x) if self.combination else self._average(lambda law: law._density(x))

    def _stop_loss(self, x: Array) -> Array:
        return np.maximum(self._average(lambda law: law._stop_loss(x)), 0)

    def _tail_transform(self, r: Array) -> Array:
        return self._average(lambda law: law._tail_transform(r))


def _pair(component: Any) -> tuple[Any, Law]:
    if isinstance(component, Mapping) and "weight" in component:
        keys = dict(component)
        weight = keys.pop("weight")
        whole_law = list(keys) == ["law"] and not isinstance(keys["law"], str)
        return weight, as_law(keys["law"] if whole_law else keys)
    if isinstance(component, list | tuple) and len(component) == 2:
        return component[0], as_law(component[1])
    raise InputError("it needs a weight and a law: the keys `weight` and `law`, or in Python a pair (weight, law)")
