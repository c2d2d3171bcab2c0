"""What every claim law offers."""

from __future__ import annotations

import math
from abc import abstractmethod
from contextlib import suppress
from functools import cached_property
from types import FunctionType
from typing import Any

import numpy as np
from numpy.random import Generator

from ruinlab.model import display
from ruinlab.model.checks import Array
from ruinlab.model.errors import InputError
from ruinlab.model.laws.transforms import Transforms
from ruinlab.model.laws.transforms import gauss_cells as gauss_cells
from ruinlab.model.printing import amount

_MOST_IN_A_REPR = 50


class Law(Transforms):
    """The law of a non-negative amount: a claim, or a wait between claims.

    Every law, such as `Gamma` or `Empirical`, has these methods, and cannot be changed once made. For a law of your
    own, pass a `scipy.stats` law as `claims`, or subclass this one as docs/architecture.md shows.

    Attributes
    ----------
    law : str
        Its name in a scenario file.
    remarks : tuple of str
        What the reader of a claims file recognised or left out.

    Examples
    --------
    >>> import ruinlab as rl
    >>> claims = rl.Lomax(shape=3, scale=2000)
    >>> print(isinstance(claims, rl.Law), round(claims.mean), claims.tail(2000).round(3))
    True 1000 0.125
    """

    # What the reader of a claims file had to say.
    remarks: tuple[str, ...] = ()

    def __init_subclass__(cls) -> None:
        """A member that overrides one of Law's keeps its help. Python itself loses that of a cached property."""
        for name, member in vars(cls).items():
            if isinstance(member, FunctionType | property | cached_property) and hasattr(Law, name) and name[0] != "_":
                member.__doc__ = member.__doc__ or getattr(Law, name).__doc__

    def _set(self, **attributes: Any) -> None:
        self.__dict__.update(attributes)

    def _check_mean(self) -> None:
        """For a law whose mean is always finite: one that overflows would be taken for infinite."""
        if math.isinf(self.mean):
            raise InputError(f"the mean of {self.describe()} is too large for double precision; check the parameters")

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError(f"a law cannot be changed; make a new {type(self).__name__}")

    @abstractmethod
    def parameters(self) -> dict[str, Any]:
        """The keys of this law in a scenario file.

        Returns
        -------
        dict
            Plain data that rebuild it.

        Examples
        --------
        >>> import ruinlab as rl
        >>> rl.Exponential(mean=4).parameters()
        {'rate': 0.25}
        """

    @abstractmethod
    def sample(self, rng: Generator, size: int) -> Array:
        """Draw independent amounts.

        Parameters
        ----------
        rng : numpy.random.Generator
            The source of random numbers.
        size : int
            How many to draw.

        Returns
        -------
        ndarray
            The amounts.

        Examples
        --------
        >>> import numpy as np, ruinlab as rl
        >>> print(rl.Exponential(mean=4).sample(np.random.default_rng(1), 10_000).mean().round())
        4.0
        """

    @abstractmethod
    def sample_ladder(self, rng: Generator, size: int) -> Array:
        """Draw ladder heights: the amounts by which the surplus falls below its lowest level so far.

        Parameters
        ----------
        rng : numpy.random.Generator
            The source of random numbers.
        size : int
            How many to draw.

        Returns
        -------
        ndarray
            Draws of the density tail(x) / mean. The mean must be finite.

        Examples
        --------
        >>> import numpy as np, ruinlab as rl
        >>> print(rl.Uniform(low=0, high=6).sample_ladder(np.random.default_rng(1), 10_000).mean().round())
        2.0
        """

    @abstractmethod
    def scaled(self, factor: float) -> Law:
        """The law of a multiple of the amount, as after inflation or a change of currency.

        Parameters
        ----------
        factor : float
            Positive.

        Returns
        -------
        Law
            The law of factor × X.

        Examples
        --------
        >>> import ruinlab as rl
        >>> rl.Lomax(shape=3, scale=10).scaled(1.5)
        Lomax(shape=3.0, scale=15.0)
        """

    def phase_type(self) -> tuple[Array, Array] | None:
        """The law as the time until a Markov chain ends.

        Returns
        -------
        tuple of ndarray, or None
            The `start` and `generator` of `PhaseType`; None if the law is not of phase type.

        Examples
        --------
        >>> import ruinlab as rl
        >>> print(*rl.Exponential(rate=2).phase_type())
        [1.] [[-2.]]
        """
        return None

    @property
    def parts(self) -> tuple[tuple[float, Law], ...]:
        """Pairs of weight and law: the components of a mixture, and otherwise the law itself.

        Examples
        --------
        >>> import ruinlab as rl
        >>> rl.Exponential(rate=2).parts
        ((1.0, Exponential(rate=2.0)),)
        """
        return ((1.0, self),)

    def sample_under_tail(self, rng: Generator, edges: Array, cells: Array) -> Array:
        """Draw ladder heights within given intervals, by rejection. It serves a subclass's `sample_ladder`.

        Parameters
        ----------
        rng : numpy.random.Generator
            The source of random numbers.
        edges : ndarray
            Ascending amounts.
        cells : ndarray of int
            For each draw, the k for which it is to lie between edges[k] and edges[k + 1].

        Returns
        -------
        ndarray
            Draws with a density proportional to the tail.

        Examples
        --------
        >>> import numpy as np, ruinlab as rl
        >>> law, rng = rl.Exponential(mean=1), np.random.default_rng(1)
        >>> print(np.floor(law.sample_under_tail(rng, np.arange(3.0), np.array([1, 0]))))
        [1. 0.]
        """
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

    def to_dict(self) -> dict[str, Any]:
        """The law as a scenario file's table.

        Returns
        -------
        dict
            `law` and the parameters. `RiskModel` takes it as `claims`.

        Examples
        --------
        >>> import ruinlab as rl
        >>> rl.Exponential(rate=2).to_dict()
        {'law': 'exponential', 'rate': 2.0}
        """
        return {"law": self.law, **self.parameters()}

    def describe(self) -> str:
        """The law in words.

        Returns
        -------
        str
            Its name and parameters, rounded for reading.

        Examples
        --------
        >>> import ruinlab as rl
        >>> rl.Lomax(shape=3, scale=2e6).describe()
        'lomax (shape 3, scale 2,000,000)'
        """
        keys = ", ".join(f"{key} {_brief(value)}" for key, value in self.parameters().items())
        return f"{self.law} ({keys})"

    def _keywords(self) -> dict[str, Any]:
        """`parameters`, with any law among them as an object."""
        return self.parameters()

    def __repr__(self) -> str:
        keys = (f"{key}={_abridged(value)}" for key, value in self._keywords().items())
        return f"{type(self).__name__}({', '.join(keys)})"

    def _repr_html_(self) -> str:
        facts = {}
        # SciPy may fail on a law's far tail, and showing the law must not.
        with suppress(InputError):
            facts["mean"] = self.mean
            if math.isfinite(self.mean):
                facts["standard deviation"] = math.sqrt(max(self.moment(2) - self.mean * self.mean, 0))
            facts["median"], facts["99.5% quantile"] = self.upper_quantile([0.5, 0.005]).tolist()
        lines = {name: amount(value, 4) if value < math.inf else "infinite" for name, value in facts.items()}
        return display.card(self.describe(), lines | ({"remarks": " ".join(self.remarks)} if self.remarks else {}))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Law) and self.to_dict() == other.to_dict()

    def __hash__(self) -> int:
        return hash(self._spelling)

    @cached_property
    def _spelling(self) -> str:
        return repr(self.to_dict())


def exp_or_inf(x: float) -> float:
    return math.exp(x) if x < 709.78 else math.inf


def _abridged(value: Any) -> str:
    if isinstance(value, list) and len(value) > _MOST_IN_A_REPR:
        return f"[{', '.join(map(_abridged, value[:3]))}, ... {len(value) - 3:,} more]"
    return repr(value)


def _brief(value: Any) -> str:
    if isinstance(value, dict):
        return ", ".join(f"{key} = {_brief(item)}" for key, item in value.items())
    if isinstance(value, list):
        return f"[{', '.join(map(_brief, value))}]" if len(value) <= 8 else f"[{len(value):,} entries]"
    return amount(value) if isinstance(value, float) else str(value)
