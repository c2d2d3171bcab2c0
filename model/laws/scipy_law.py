"""Any law of scipy.stats on the positive axis."""

from __future__ import annotations

import copy
import math
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
from numpy.random import Generator

from ruinlab.model import checks
from ruinlab.model.checks import Array
from ruinlab.model.errors import InputError
from ruinlab.model.laws import scipy_families as families
from ruinlab.model.laws.base import Law, gauss_cells
from ruinlab.model.laws.discrete import Discrete
from ruinlab.model.laws.gamma import Exponential, Gamma
from ruinlab.model.laws.lognormal import Lognormal
from ruinlab.model.laws.pareto import Lomax, Pareto
from ruinlab.model.laws.scipy_table import ScipyTable
from ruinlab.model.laws.uniform import Uniform
from ruinlab.model.laws.weibull import Weibull
from ruinlab.model.printing import amount

MOST_ATOMS = 1_000_000


class Scipy(Law):
    """The law `scipy.stats.<name>(**parameters)`.

    A model also takes a law of scipy.stats as it is, frozen or of the newer style. It replaces each by `simplest()`,
    so that formulas for the built-in laws apply and discrete laws work.

    Parameters
    ----------
    name : str
        A law of scipy.stats with no negative values.
    parameters : dict, optional
        Its keywords, such as the shapes, `loc` and `scale`.
    histogram : dict, optional
        For the name "rv_histogram": the `edges` of the bins, and their `counts` or their `densities`.

    Raises
    ------
    InputError
        If SciPy has no such law or rejects the parameters, or if the law takes negative values.

    Notes
    -----
    A continuous law is tabulated once, and the `error` of `exact` includes an estimate of the table's.

    A scenario file can hold any of SciPy's named families. Of its newer random variables, a file can hold the discrete
    ones, the families shifted or scaled by a positive factor, a truncated normal law, `exp` of a normal law, and
    mixtures of these. Any other, like your own subclass of `rv_continuous`, exists only in Python. It works in
    checkpoints, but its report has no command to rerun it. `Truncated` cuts any law in a way that a file can hold.

    Examples
    --------
    >>> import ruinlab as rl
    >>> round(rl.Scipy(name="invgauss", parameters={"mu": 0.5, "scale": 100}).mean, 3)
    50.0
    """

    law = "scipy"
    name: str
    arguments: dict[str, float]
    frozen: Any
    # The name that rebuilds the law. A class that a user wrote has none, whatever it calls itself.
    known_as: str | None

    def __init__(
        self, *, name: str, parameters: Mapping[str, float] | None = None, histogram: Mapping[str, Any] | None = None
    ) -> None:
        self._freeze(families.named(name, histogram), parameters or {})

    @classmethod
    def from_frozen(cls, frozen: Any) -> Scipy:
        """The law of a frozen scipy.stats law.

        Parameters
        ----------
        frozen : frozen scipy.stats law
            One with its parameters given, and no negative values.

        Returns
        -------
        Scipy
            The same law.

        Examples
        --------
        >>> import scipy.stats, ruinlab as rl
        >>> rl.Scipy.from_frozen(scipy.stats.invgauss(0.5)).describe()
        'scipy.stats.invgauss(mu=0.5)'
        """
        law = cls.__new__(cls)
        law._freeze(frozen.dist, dict(zip(families.keys(frozen.dist), frozen.args, strict=False)) | frozen.kwds, frozen)
        return law

    def _freeze(self, family: Any, parameters: Mapping[str, float], frozen: Any = None) -> None:
        keys = families.keys(family)
        given = {
            # A shape may be infinite, as is the upper end of a normal law that is truncated only below.
            key: checks.number(key, value, infinite=key not in ("loc", "scale"))
            for key, value in checks.table("parameters", parameters, keys).items()
        }
        if missing := [key for key in keys if key not in (*given, "loc", "scale")]:
            raise InputError(f"parameters lacks {' and '.join(missing)}, which scipy.stats.{family.name} needs")
        # Freezing afresh would make a new instance of a user's class, without what was set on the old one.
        frozen = family(**given) if frozen is None else _with_arguments(frozen, given)
        known_as = families.name_of(family)
        self._set(name=known_as or family.name, known_as=known_as, arguments=given, frozen=frozen)
        if math.isnan(self.support[0]):
            raise InputError(f"scipy.stats.{self.name} does not accept the parameters {given}; see its help in SciPy")
        if self.support[0] < 0:
            raise InputError(
                f"scipy.stats.{self.name} with these parameters takes negative values, which no claim or wait can; "
                "raise loc, or choose a law of positive amounts"
            )

    def simplest(self) -> Law:
        """The same law as a built-in one, where there is one.

        Returns
        -------
        Law
            The built-in law, or else this one.

        Examples
        --------
        >>> import ruinlab as rl
        >>> rl.Scipy(name="expon", parameters={"scale": 4}).simplest()
        Exponential(rate=0.25)
        """
        a, (low, high) = self.arguments, self.support
        scale = a.get("scale", 1.0)
        if families.is_discrete(self.frozen.dist):
            return self._listed()
        if self.known_as == "uniform":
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
        return twins[self.name]() if self.known_as in twins and a.get("loc", 0) == 0 else self

    def _listed(self) -> Discrete:
        shift = self.arguments.get("loc", 0)
        if families.is_listed(self.frozen.dist):
            return Discrete(values=self.frozen.dist.xk + shift, probabilities=self.frozen.dist.pk)
        # SciPy gives no probability to a value that rounding has left off a whole number, so the shift comes last.
        counts = _with_arguments(self.frozen, self.arguments | {"loc": 0})
        low, high = map(float, counts.support())
        size = 64
        while low + size <= high and not (counts.pmf(low + size) < 1e-300 and counts.cdf(low + size) > 0.5):
            size *= 2
            if size > MOST_ATOMS:
                raise InputError(
                    f"{self.describe()} spreads over more than {MOST_ATOMS:,} values; use a continuous law"
                )
        values = low + np.arange(size + 1)
        return Discrete(values=values + shift, probabilities=counts.pmf(values))

    @property
    def _own_name(self) -> str:
        """What to call a law that scipy.stats has no name for."""
        family = self.frozen.dist
        return str(getattr(family, "variable_name", type(family).__name__))

    def parameters(self) -> dict[str, Any]:
        keys = {"name": self.name, "parameters": dict(self.arguments)}
        if self.known_as is None:
            return keys | {families.OWN_CLASS: self._own_name, "fingerprint": self._table.fingerprint}
        return keys | ({"histogram": families.bins(self.frozen.dist)} if self.known_as == families.HISTOGRAM else {})

    def describe(self) -> str:
        arguments = ", ".join(f"{key}={amount(value)}" for key, value in self.arguments.items())
        if self.known_as is None:
            return f"the user-defined law {self._own_name}" + (f" with {arguments}" if arguments else "")
        bins = f" of {self._bin_edges.size - 1:,} bins" if self._bin_edges.size else ""
        return f"scipy.stats.{self.name}({arguments}){bins}"

    @cached_property
    def support(self) -> tuple[float, float]:  # type: ignore[override]
        low, high = self.frozen.support()
        return float(low), float(high)

    @property
    def _bin_edges(self) -> Array:
        edges = families.bins(self.frozen.dist)["edges"] if self.known_as == families.HISTOGRAM else []
        return self.arguments.get("loc", 0) + self.arguments.get("scale", 1) * np.array(edges)

    @cached_property
    def _table(self) -> ScipyTable:
        with checks.within(self.describe()):
            return ScipyTable(self.frozen, self._bin_edges)

    @property
    def kinks(self) -> Array:
        return self._table.kinks

    @property
    def own_error(self) -> float:
        return self._table.error

    def sample(self, rng: Generator, size: int) -> Array:
        if self._table.from_density and not families.defines(self.frozen.dist, "_rvs", "_ppf"):
            return self.upper_quantile(1 - rng.random(size))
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
    def mesh(self) -> Array:
        return self._table.mesh

    @property
    def _index(self) -> float:
        """The power at which the tail falls beyond the mesh."""
        return math.inf if self._table.far is None else self._table.far.index

    def _beyond(self, order: float) -> float:
        """The integral of x^(order - 1) tail(x) past the mesh."""
        if not self._index > order * (1 + 1e-6):
            return math.inf
        end = self.mesh[-1]
        with np.errstate(divide="ignore"):
            return float(np.exp(order * np.log(end) + np.log(self.tail(end)))) / (self._index - order)

    def moment(self, order: float) -> float:
        # SciPy's own moments are NaN, or finite and wrong, for several laws where they diverge.
        if order == 1:
            return float(self._stop_loss(np.zeros(1))[0])
        x, log_weights = self._tail_rule
        with np.errstate(all="ignore"):
            inside = np.exp((order - 1) * np.log(x[12:]) + log_weights[12:]).sum()
        return float(self.mesh[1] ** order + order * (inside + self._beyond(order)))

    def scaled(self, factor: float) -> Law:
        moved = {"loc": self.arguments.get("loc", 0) * factor, "scale": self.arguments.get("scale", 1) * factor}
        return Scipy.from_frozen(_with_arguments(self.frozen, self.arguments | moved))

    @cached_property
    def mgf_limit(self) -> float:  # type: ignore[override]
        # Infinite on a bounded support. Otherwise the far decay rate, if that has stopped falling.
        if self._table.far is None:
            return math.inf
        x = self._table.far.reach * np.array([1e4, 1e5, 1e6])
        with np.errstate(all="ignore"):
            decay = -np.diff(self.frozen.logpdf(x)) / np.diff(x)
        return float(decay.min()) if np.isfinite(decay).all() and decay[1] > decay[0] * (1 - 1e-6) > 0 else 0.0

    def _tail(self, x: Array) -> Array:
        return self._table.tail(x)

    def _upper_quantile(self, p: Array) -> Array:
        if self._table.from_density or not families.defines(self.frozen.dist, "_ppf", "_isf"):
            return super()._upper_quantile(p)
        # SciPy's own search may fail to converge at either end.
        far = (p < (1e-9 if self._table.far is None else 1e-3)) | ((p > 1 - 1e-6) & (p < 1))
        return np.piecewise(p, [far], [super()._upper_quantile, self.frozen.isf])

    def _cdf(self, x: Array) -> Array:
        return np.piecewise(x, [x < self._table.trusted_below], [self.frozen.cdf, super()._cdf])

    def _density(self, x: Array) -> Array:
        if self._table.far is None:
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
        beyond = self._beyond(1) * np.maximum(x / self.mesh[-1], 1) ** (1 - self._index)
        return self._table.cells.area_above(x) + beyond


def _with_arguments(frozen: Any, arguments: dict[str, float]) -> Any:
    other = copy.copy(frozen)
    other.args, other.kwds = (), dict(arguments)
    return other
