"""Any law of scipy.stats on the positive axis."""

import math
import warnings
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
from numpy.random import Generator

from ruinlab.model import checks
from ruinlab.model.checks import Array
from ruinlab.model.errors import InputError, Refusal
from ruinlab.model.laws.base import Law, gauss_cells
from ruinlab.model.laws.discrete import Discrete
from ruinlab.model.laws.far_tail import FarTail
from ruinlab.model.laws.gamma import Exponential, Gamma
from ruinlab.model.laws.lognormal import Lognormal
from ruinlab.model.laws.pareto import Lomax, Pareto
from ruinlab.model.laws.uniform import Uniform
from ruinlab.model.laws.weibull import Weibull

MOST_ATOMS = 1_000_000


class Scipy(Law):
    """The law `scipy.stats.<name>(**parameters)`.

    A model replaces it by `simplest()`, so that formulas for the built-in laws apply and discrete laws work.

    Parameters
    ----------
    name : str
        A law of scipy.stats with no negative values.
    parameters : dict, optional
        Its keywords, such as the shapes, `loc` and `scale`.
    """

    law = "scipy"
    name: str
    arguments: dict[str, float]
    frozen: Any

    def __init__(self, *, name: str, parameters: Mapping[str, float] | None = None) -> None:
        from scipy import stats

        names = [n for n in dir(stats) if isinstance(getattr(stats, n), stats.rv_continuous | stats.rv_discrete)]
        self._freeze(getattr(stats, checks.choice("scipy.stats name", name, names)), parameters or {})

    @classmethod
    def from_frozen(cls, frozen: Any) -> "Scipy":
        law = cls.__new__(cls)
        law._freeze(frozen.dist, dict(zip(_keys(frozen.dist), frozen.args, strict=False)) | frozen.kwds)
        return law

    def _freeze(self, family: Any, parameters: Mapping[str, float]) -> None:
        keys = _keys(family)
        given = {
            # A shape may be infinite, as is the upper end of a normal law that is truncated only below.
            key: checks.number(key, value, infinite=key not in ("loc", "scale"))
            for key, value in checks.table("parameters", parameters, keys).items()
        }
        if missing := [key for key in keys if key not in (*given, "loc", "scale")]:
            raise InputError(f"parameters lacks {' and '.join(missing)}, which scipy.stats.{family.name} needs")
        self._set(name=family.name, arguments=given, frozen=family(**given))
        if math.isnan(self.support[0]):
            raise InputError(f"scipy.stats.{self.name} does not accept the parameters {given}")
        if self.support[0] < 0:
            raise InputError(f"scipy.stats.{self.name} with these parameters takes negative values")

    def simplest(self) -> Law:
        """The same law as a built-in one, where there is one."""
        a, (low, high) = self.arguments, self.support
        scale = a.get("scale", 1.0)
        if hasattr(self.frozen.dist, "pmf"):
            return self._listed()
        if self.name == "uniform":
            return Uniform(low=low, high=high)
        twins = {
            "expon": lambda: Exponential(mean=scale),
            "gamma": lambda: Gamma(shape=a["a"], scale=scale),
            "erlang": lambda: Gamma(shape=a["a"], scale=scale),
            "chi2": lambda: Gamma(shape=a["df"] / 2, scale=2 * scale),
            "lognorm": lambda: Lognormal(meanlog=math.log(scale), sdlog=a["s"]),
            "lomax": lambda: Lomax(shape=a["c"], scale=scale),
            "pareto": lambda: Pareto(shape=a["b"], minimum=scale),
            "weibull_min": lambda: Weibull(shape=a["c"], scale=scale),
        }
        return twins[self.name]() if self.name in twins and a.get("loc", 0) == 0 else self

    def _listed(self) -> Discrete:
        if hasattr(self.frozen.dist, "xk"):
            return Discrete(
                values=self.frozen.dist.xk + self.arguments.get("loc", 0), probabilities=self.frozen.dist.pk
            )
        low, high = self.support
        size = 64
        while low + size <= high and not (self.frozen.pmf(low + size) < 1e-300 and self.frozen.cdf(low + size) > 0.5):
            size *= 2
            if size > MOST_ATOMS:
                raise InputError(f"scipy.stats.{self.name} spreads over more than {MOST_ATOMS:,} values")
        values = low + np.arange(size + 1)
        return Discrete(values=values, probabilities=self.frozen.pmf(values))

    def parameters(self) -> dict[str, Any]:
        return {"name": self.name, "parameters": dict(self.arguments)}

    def describe(self) -> str:
        return f"scipy.stats.{self.name}({', '.join(f'{k}={v:.6g}' for k, v in self.arguments.items())})"

    @cached_property
    def support(self) -> tuple[float, float]:  # type: ignore[override]
        low, high = self.frozen.support()
        return float(low), float(high)

    @property
    def kinks(self) -> Array:
        """A histogram has one at the edge of each bin."""
        bins = np.asarray(getattr(self.frozen.dist, "_hbins", ()))
        points = np.union1d(super().kinks, self.arguments.get("loc", 0) + self.arguments.get("scale", 1) * bins)
        return points[points > 0]

    def sample(self, rng: Generator, size: int) -> Array:
        return np.asarray(self.frozen.rvs(size, random_state=rng), dtype=float)

    def sample_ladder(self, rng: Generator, size: int) -> Array:
        # Rejection under the steps that the tail takes on the mesh, with the power tail beyond it.
        edges = self.mesh
        roof = self.tail(edges[:-1])
        areas = np.append(roof * np.diff(edges), self._beyond(1))
        result, open_places = np.empty(size), np.arange(size)
        while open_places.size:
            picks = rng.choice(areas.size, open_places.size, p=areas / areas.sum())
            cell, far = np.minimum(picks, roof.size - 1), picks == roof.size
            x = rng.uniform(edges[cell], edges[cell + 1])
            keep = far | (rng.random(x.size) * roof[cell] < self.tail(x))
            x[far] = edges[-1] * np.exp(np.minimum(rng.standard_exponential(far.sum()) / (self._index - 1), 300))
            result[open_places[keep]] = x[keep]
            open_places = open_places[~keep]
        return result

    @cached_property
    def _points(self) -> Array:
        """Quantiles in the bulk, and quarter octaves from the median towards both ends."""
        low, high = self.support
        with np.errstate(all="ignore"), warnings.catch_warnings():
            # These only place the mesh, so a quantile that SciPy cannot converge on does no harm.
            warnings.simplefilter("ignore", RuntimeWarning)
            middle = float(self.frozen.median())
            bulk = self.frozen.ppf(np.concatenate([2.0 ** -np.arange(7, 40), np.arange(1, 64) / 64]))
            steps = 2.0 ** np.arange(-60, 400, 0.25)
            outward = middle + (float(bulk[-1]) - middle) * steps
        gaps = (high - middle) * steps[steps < 1] if math.isfinite(high) else np.empty(0)
        points = np.concatenate([bulk, low + (middle - low) * steps[steps < 1], outward, high - gaps, [0], self.kinks])
        return np.unique(points[(points >= 0) & (points <= high) & np.isfinite(points)])

    @cached_property
    def _far(self) -> FarTail | None:
        """The top thousandth of an unbounded law."""
        if math.isfinite(self.support[1]):
            return None
        with np.errstate(all="ignore"), checks.within(self.describe()):
            first = np.searchsorted(self._points, self.frozen.isf(1e-3))
            far = FarTail(self.frozen.pdf, self._points[min(first, self._points.size - 1) :])
            start = far.edges[:1]
            if not math.isclose(far.tail(start)[0], self.frozen.sf(start[0]), rel_tol=1e-5):
                raise Refusal("SciPy's density and tail for this law do not agree")
        return far

    @cached_property
    def mesh(self) -> Array:
        if self._far is None:
            return self._points
        return np.concatenate([self._points[self._points < self._far.edges[0]], self._far.edges])

    @property
    def _index(self) -> float:
        """The power at which the tail falls beyond the mesh."""
        return math.inf if self._far is None else self._far.index

    def _beyond(self, order: float) -> float:
        """The integral of x^(order - 1) tail(x) past the mesh."""
        if not self._index > order * (1 + 1e-6):
            return math.inf
        end = self.mesh[-1]
        with np.errstate(divide="ignore"):
            return float(np.exp(order * np.log(end) + np.log(self.tail(end)))) / (self._index - order)

    def moment(self, order: float) -> float:
        # SciPy's own moments are NaN, or finite and wrong, for several laws where they diverge.
        x, log_weights = self._tail_rule
        with np.errstate(all="ignore"):
            inside = np.exp((order - 1) * np.log(x[12:]) + log_weights[12:]).sum()
        total = float(self.mesh[1] ** order + order * (inside + self._beyond(order)))
        if math.isnan(total):
            raise Refusal(f"SciPy gives NaN for the tail of {self.describe()}")
        return total

    def scaled(self, factor: float) -> Law:
        moved = {"loc": self.arguments.get("loc", 0) * factor, "scale": self.arguments.get("scale", 1) * factor}
        return Scipy.from_frozen(self.frozen.dist(**self.arguments | moved))

    @cached_property
    def mgf_limit(self) -> float:  # type: ignore[override]
        """Infinite on a bounded support. Otherwise the far decay rate, if that has stopped falling."""
        if math.isfinite(self.support[1]):
            return math.inf
        x = self.mesh[-1] * np.array([1e4, 1e5, 1e6])
        with np.errstate(all="ignore"):
            decay = -np.diff(self.frozen.logpdf(x)) / np.diff(x)
        return float(decay.min()) if np.isfinite(decay).all() and decay[1] > decay[0] * (1 - 1e-6) > 0 else 0.0

    def _tail(self, x: Array) -> Array:
        if self._far is None:
            # Where SciPy takes the tail as 1 - cdf, rounding can leave it just below 0.
            return np.maximum(self.frozen.sf(x), 0.0)
        return np.piecewise(x, [x < self._far.edges[0]], [self.frozen.sf, self._far.tail])

    def _upper_quantile(self, p: Array) -> Array:
        # SciPy's own search may fail to converge at either end.
        far = (p < (1e-9 if self._far is None else 1e-3)) | ((p > 1 - 1e-6) & (p < 1))
        return np.piecewise(p, [far], [super()._upper_quantile, self.frozen.isf])

    def _cdf(self, x: Array) -> Array:
        if self._far is None:
            return self.frozen.cdf(x)
        return np.piecewise(x, [x < self._far.edges[0]], [self.frozen.cdf, lambda far: 1 - self._tail(far)])

    def _density(self, x: Array) -> Array:
        if self._far is None:
            return self.frozen.pdf(x)
        return np.piecewise(x, [x <= self.mesh[-1]], [self.frozen.pdf, lambda far: self._index * self._tail(far) / far])

    def _tail_transform(self, r: Array) -> Array:
        values = super()._tail_transform(r)
        if self.mgf_limit > 0:
            return values
        # A heavy tail runs on past the mesh, and a small negative r leaves that part undamped.
        end = self.mesh[-1]
        z, weights = gauss_cells(np.arange(0, 300, 0.25))
        power_tail = self.tail(end) * end * weights * np.exp((1 - self._index) * z)
        return values + [np.sum(power_tail * np.exp(rate * end * np.exp(z))) for rate in r]

    def _stop_loss(self, x: Array) -> Array:
        end = self.mesh[-1]
        last = np.searchsorted(self.mesh, min(x.max(initial=0), end))
        edges = np.union1d(self.mesh[: last + 1], np.minimum(x, end))
        inside = self._areas_from(edges)[np.searchsorted(edges, np.minimum(x, end))] + self._areas_from_mesh[last]
        return inside + self._beyond(1) * np.maximum(x / end, 1) ** (1 - self._index)

    @cached_property
    def _areas_from_mesh(self) -> Array:
        return self._areas_from(self.mesh)

    def _areas_from(self, edges: Array) -> Array:
        """The integral of the tail from each of `edges` to the last."""
        # Dense points cut the mesh into slivers, on which two nodes are as exact as twelve.
        sliver = np.diff(edges) < 1e-3 * np.diff(self.mesh)[np.searchsorted(self.mesh, edges[1:]) - 1]
        areas = np.empty(sliver.size)
        for cells, order in ((sliver, 2), (~sliver, 12)):
            nodes, weights = gauss_cells(edges, order)
            areas[cells] = (weights[cells] * self.tail(nodes[cells])).sum(axis=1)
        return np.append(np.cumsum(areas[::-1])[::-1], 0.0)


def _keys(family: Any) -> list[str]:
    shapes = [key.strip() for key in (family.shapes or "").split(",") if key.strip()]
    return [*shapes, "loc"] if hasattr(family, "pmf") else [*shapes, "loc", "scale"]
