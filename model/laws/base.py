"""What every claim law offers."""

import math
from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike

from ruinlab.model.checks import Array
from ruinlab.model.errors import InputError, Refusal


class Law(ABC):
    """The law of a non-negative amount: a claim, or a wait between claims. Laws are immutable.

    A subclass writes the underscored functions, which see only finite float arrays with x >= 0.
    """

    law: ClassVar[str]
    # What the reader of a claims file had to say.
    remarks: tuple[str, ...] = ()

    def _set(self, **attributes: Any) -> None:
        self.__dict__.update(attributes)

    def _check_mean(self) -> None:
        """For a law whose mean is always finite: one that overflows would be taken for infinite."""
        if math.isinf(self.mean):
            raise InputError(f"the mean of {self.describe()} is too large for double precision")

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError(f"a law cannot be changed; make a new {type(self).__name__}")

    @abstractmethod
    def parameters(self) -> dict[str, Any]:
        """The keys that rebuild this law, as plain data."""

    @abstractmethod
    def sample(self, rng: Generator, size: int) -> Array:
        """Independent draws."""

    @abstractmethod
    def sample_ladder(self, rng: Generator, size: int) -> Array:
        """Draws from the integrated tail, of density tail(x) / mean. Needs a finite mean."""

    @abstractmethod
    def moment(self, order: float) -> float:
        """E[X^order] for any real order > 0; inf where it diverges."""

    @abstractmethod
    def scaled(self, factor: float) -> "Law":
        """The law of factor × X."""

    @property
    @abstractmethod
    def mgf_limit(self) -> float:
        """The supremum of the r for which E[exp(rX)] is known to be finite: 0 for a heavy tail."""

    @abstractmethod
    def _tail(self, x: Array) -> Array: ...

    @abstractmethod
    def _stop_loss(self, x: Array) -> Array: ...

    def _density(self, x: Array) -> Array:
        raise Refusal(f"{self.law} claims have atoms, so they have no density")

    def _cdf(self, x: Array) -> Array:
        return 1 - self._tail(x)

    @property
    def support(self) -> tuple[float, float]:
        return 0.0, math.inf

    @property
    def atoms(self) -> tuple[Array, Array]:
        """The amounts that have positive probability, ascending, and those probabilities."""
        return np.empty(0), np.empty(0)

    @property
    def kinks(self) -> Array:
        """The positive amounts where the tail is not smooth."""
        points = np.union1d(self.support, self.atoms[0])
        return points[(points > 0) & np.isfinite(points)]

    def phase_type(self) -> tuple[Array, Array] | None:
        """The start vector and generator, if the law is of phase type."""
        return None

    @property
    def parts(self) -> "tuple[tuple[float, Law], ...]":
        """Pairs of weight and law: the components of a mixture, and otherwise the law itself."""
        return ((1.0, self),)

    @property
    def own_error(self) -> float:
        """An estimate of the relative error of the tail and its integrals, where that is more than rounding."""
        return 0.0

    @property
    def has_density(self) -> bool:
        return self.atoms[0].size == 0

    @cached_property
    def mean(self) -> float:
        return self.moment(1)

    def tail(self, x: ArrayLike) -> Array:
        """P(X > x), with full relative accuracy far out."""
        return _on_axis(self._tail, x, below=1.0, beyond=0.0)

    def cdf(self, x: ArrayLike) -> Array:
        return _on_axis(self._cdf, x, below=0.0, beyond=1.0)

    def density(self, x: ArrayLike) -> Array:
        return _on_axis(self._density, x, below=0.0, beyond=0.0)

    def stop_loss(self, x: ArrayLike) -> Array:
        """E[(X - x)+], the integral of the tail from x on."""
        if math.isinf(self.mean):
            return np.full(np.shape(x), math.inf)
        inside = np.maximum(x, 0.0)
        return _on_axis(self._stop_loss, inside, below=0.0, beyond=0.0) - np.minimum(x, 0.0)

    def sample_under_tail(self, rng: Generator, edges: Array, cells: Array) -> Array:
        """For each of `cells`, a draw between its `edges` with density proportional to the tail, by rejection."""
        result, waiting = np.empty(cells.size), np.arange(cells.size)
        while waiting.size:
            left = edges[cells[waiting]]
            result[waiting] = rng.uniform(left, edges[cells[waiting] + 1])
            waiting = waiting[rng.random(waiting.size) * self.tail(left) > self.tail(result[waiting])]
        return result

    def _ladder_from_tail(self, rng: Generator, size: int) -> Array:
        """`sample_ladder` for a law that has no formula for it."""
        edges = self.mesh[: np.count_nonzero(self.tail(self.mesh)) + 1]
        # The last cell also takes what lies beyond the reach of doubles.
        areas = np.maximum(-np.diff(self.stop_loss(edges[:-1]), append=0.0), 0)
        return self.sample_under_tail(rng, edges, rng.choice(areas.size, size, p=areas / areas.sum()))

    def _moment_from_tail(self, order: float) -> float:
        """A moment that is known to be finite, by quadrature. Past the mesh the tail goes on as a power."""
        (x, weights), end = gauss_cells(self.mesh[1:]), self.mesh[-1]
        with np.errstate(all="ignore"):
            total = np.exp(np.log(weights) + (order - 1) * np.log(x) + np.log(self.tail(x))).sum()
            before, last = np.log(self.tail([end / 16, end]))
            if (index := (before - last) / math.log(16)) > order:
                total += np.exp(order * np.log(end) + last) / (index - order)
            return float(self.mesh[1] ** order * self.tail(self.mesh[1] / 2) + order * total)

    def upper_quantile(self, p: ArrayLike) -> Array:
        """The least x with tail(x) <= p."""
        with np.errstate(all="ignore"):
            return self._upper_quantile(np.asarray(p, dtype=float))

    def _upper_quantile(self, p: Array) -> Array:
        # Positive doubles are ordered as their bit patterns, so 63 halvings find the exact one.
        low = np.full(p.shape, -1, dtype=np.int64)
        high = np.full(p.shape, np.float64(1e300).view(np.int64))
        for _ in range(63):
            middle = np.asarray(low + (high - low + 1) // 2)
            above = self.tail(middle.view(float)) > p
            low, high = np.where(above, middle, low), np.where(above, high, middle)
        return high.view(float)

    @cached_property
    def mesh(self) -> Array:
        """Ascending amounts from 0, between which the tail is smooth and changes gently."""
        far = self.upper_quantile(2.0 ** -np.arange(1, 1000, 1.0))
        near = self.upper_quantile(1 - 2.0 ** -np.arange(1.5, 52, 0.5))
        points = np.concatenate([far, near, self.kinks])
        points = points[(points > 1e-290) & (points < 1e290)]
        octaves = 2.0 ** np.arange(np.floor(np.log2(points.min())) - 40, np.log2(points.max()))
        return np.unique(np.concatenate([[0.0], points, octaves]))

    @cached_property
    def _tail_rule(self) -> tuple[Array, Array]:
        """Nodes x and log-weights of a rule for the integral of g(x) tail(x), g smooth."""
        x, w = gauss_cells(self.mesh)
        with np.errstate(divide="ignore"):
            return x.ravel(), (np.log(w) + np.log(self.tail(x))).ravel()

    def tail_transform(self, r: ArrayLike) -> Array:
        """(E[exp(rX)] - 1) / r for real r: the mean at r = 0, and inf where it diverges.

        This form keeps its accuracy at small r, where the moment generating function less one cancels.
        """
        rates = np.asarray(r, dtype=float)
        result = np.where(rates == 0, self.mean, math.inf)
        finite = (rates < self.mgf_limit) & (rates != 0)
        with np.errstate(over="ignore", under="ignore"):
            result[finite] = self._tail_transform(rates[finite])
        return result

    def _tail_transform(self, r: Array) -> Array:
        x, log_weights = self._tail_rule
        values = np.empty(r.size)
        for k, rate in enumerate(r):
            terms = np.exp(rate * x + log_weights)
            # Mass at the far end of the mesh means that the integral runs on past where doubles reach.
            cut_off = rate > 0 and math.isinf(self.support[1]) and terms[-1] > 1e-16 * terms.sum()
            values[k] = math.inf if cut_off else terms.sum()
        return values

    def mgf(self, r: ArrayLike) -> Array:
        """E[exp(rX)] for real r; inf where it diverges."""
        rates = np.asarray(r, dtype=float)
        return 1 + rates * np.where(rates == 0, 0.0, self.tail_transform(rates))

    def laplace(self, s: ArrayLike) -> Array:
        """E[exp(-sX)]. Laws with a closed form also take complex s."""
        if np.iscomplexobj(s):
            raise Refusal(f"the Laplace transform of {self.law} claims has no closed form, so it needs a real s")
        return self.mgf(np.negative(s))

    def to_dict(self) -> dict[str, Any]:
        """The law as a scenario file's table."""
        return {"law": self.law, **self.parameters()}

    def describe(self) -> str:
        keys = ", ".join(f"{key} {_brief(value)}" for key, value in self.parameters().items())
        return f"{self.law} ({keys})"

    def __repr__(self) -> str:
        return f"{type(self).__name__}({', '.join(f'{k}={v!r}' for k, v in self.parameters().items())})"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Law) and self.to_dict() == other.to_dict()

    def __hash__(self) -> int:
        return hash(repr(self))


def gauss_cells(edges: Array, order: int = 12) -> tuple[Array, Array]:
    """Gauss-Legendre nodes and weights, one row for each cell between `edges`."""
    nodes, weights = np.polynomial.legendre.leggauss(order)
    half = np.diff(edges)[:, None] / 2
    return edges[:-1, None] + half * (nodes + 1), half * weights


def exp_or_inf(x: float) -> float:
    return math.exp(x) if x < 709.78 else math.inf


def _on_axis(function: Any, x: ArrayLike, *, below: float, beyond: float) -> Array:
    """Evaluate a law's function on [0, inf), and give the constants that it takes outside."""
    points = np.asarray(x, dtype=float)
    flat = points.ravel()
    inside = (flat >= 0) & (flat < math.inf)
    with np.errstate(all="ignore"):
        if inside.all():
            return np.asarray(function(flat)).reshape(points.shape)
        result = np.where(flat < 0, below, np.where(flat > 0, beyond, math.nan))
        result[inside] = function(flat[inside])
    return result.reshape(points.shape)


def _brief(value: Any) -> str:
    if isinstance(value, dict):
        return ", ".join(f"{key} = {_brief(item)}" for key, item in value.items())
    if isinstance(value, list):
        return f"[{', '.join(map(_brief, value))}]" if len(value) <= 8 else f"[{len(value):,} entries]"
    return f"{value:.6g}" if isinstance(value, float) else str(value)
