"""The least capital or premium at each point, however it was found, and the paths that it takes as a quantile."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields, replace
from functools import partial

import numpy as np

from ruinlab.model import Array, Refusal
from ruinlab.sim.run.parallel import Value
from ruinlab.studies.quantile import LargestValues
from ruinlab.studies.sampling import Sampling
from ruinlab.studies.second_route import family_level

STRICT_LEVEL = family_level(100)
"""Of the limits that the analytic values are held against. At most 100 rows get such a value."""
# Counts of paths expected beyond the quantile.
FEWEST_BEYOND, STEADY_BEYOND, DEFAULT_BEYOND = 10, 100, 2000
MOST_PATHS_UNASKED = 10**9
_MOST_KEPT = 5e7
_ROUNDING = 1e-8

Columns = Callable[[int, range], Array]
"""From the engine's key and the numbers of some paths to their values, indexed [path, column]."""


@dataclass(frozen=True, eq=False)
class Found:
    """Arrays of one shape. Premiums are the amounts of a `Tariff`. All the limits include `bias`."""

    value: Array
    se: Array
    lower: Array
    upper: Array
    strict_lower: Array
    strict_upper: Array
    bias: Array
    paths: Array
    method: Array

    @classmethod
    def empty(cls, shape: tuple[int, ...]) -> "Found":
        value, se, lower, upper, strict_lower, strict_upper = np.full((6, *shape), math.nan)
        rest = np.zeros(shape), np.zeros(shape, np.int64), np.full(shape, None, object)
        return cls(value, se, lower, upper, strict_lower, strict_upper, *rest)

    @classmethod
    def exactly(cls, amount: float, se: float = 0.0, paths: int = 0, method: str = "certain") -> "Found":
        """One point, of the shape (), whose limits are the amount itself."""
        numbers = amount, se, amount, amount, amount, amount, 0.0, paths
        return cls(*[*map(np.array, numbers), np.array(method, object)])

    @classmethod
    def counted(cls, largest: LargestValues, sampling: Sampling, surpluses: int = 1) -> "Found":
        """Quantiles by [u, t], from a sample with a column for each t and, within it, each u."""
        usual, strict = (largest.quantile(sampling.target, level) for level in (sampling.level, STRICT_LEVEL))
        size = usual.value.size
        rest = np.zeros(size), np.full(size, largest.paths), np.full(size, "quantile", object)
        columns = (*vars(usual).values(), strict.lower, strict.upper, *rest)
        return cls(*(column.reshape(-1, surpluses).T.copy() for column in columns))

    def with_bias(self, bias: Array) -> "Found":
        """With the limits widened by it."""
        lower, strict_lower = (np.maximum(limit - bias, 0) for limit in (self.lower, self.strict_lower))
        upper, strict_upper = self.upper + bias, self.strict_upper + bias
        return replace(self, lower=lower, upper=upper, strict_lower=strict_lower, strict_upper=strict_upper, bias=bias)

    def put(self, place: tuple[int, int], one: "Found") -> None:
        """Set one point from a result of the shape ()."""
        for field in fields(self):
            getattr(self, field.name)[place] = getattr(one, field.name).item()

    def rise_with_t(self) -> None:
        """Chance must not make a longer horizon look cheaper."""
        highest = np.fmax.accumulate(self.value, axis=1)
        for column in (self.value, self.upper, self.strict_upper):
            column[:] = np.maximum(column, highest)

    def settle_on(self, least: Array) -> None:
        """Many paths share the `least` amount, but for rounding. That must not pass for an error, or for more."""
        for column in (self.value, self.lower, self.upper, self.strict_lower, self.strict_upper):
            np.copyto(column, least, where=column <= least * (1 + _ROUNDING))
        self.se[self.se < _ROUNDING * np.where(self.value == least, least, 0.0)] = 0.0

    def shortfall(self, base: float, rel_error: float | None) -> float:
        """The largest se, as a multiple of what `rel_error` allows. A value of 0 has no relative error."""
        judged = np.isfinite(self.se) & (self.value > 0)
        return float(np.max(self.se[judged] / (self.value[judged] + base), initial=0) / (rel_error or math.inf))


def paths_for(target: float, beyond: float) -> int:
    """The paths among which `beyond` are expected on the thinner side of the quantile."""
    return math.ceil(min(beyond / min(target, 1 - target), 1e30) * (1 - 1e-14))


class TooFewPaths(Exception):
    """A run was cut short after `paths` paths, before it could give a quantile."""

    def __init__(self, paths: int) -> None:
        self.paths = paths


def planned(plan: Callable[[], Value], sampling: Sampling) -> Value:
    """`plan()`, unless the run is cut short first."""
    with sampling.stop.caught():
        return sampling.stop.planned(plan)
    raise TooFewPaths(0)


def largest_of(sources: Sequence[Columns], sampling: Sampling, *, claims: float, columns: int) -> LargestValues:
    """The top of the sample in which the columns of all the `sources` stand side by side."""
    level = max(sampling.level, STRICT_LEVEL)
    empty = LargestValues.for_quantile(sampling.paths, sampling.target, level)
    if empty.keep * columns > _MOST_KEPT:
        raise Refusal(
            f"{sampling.paths:,} paths at {columns:,} points would not fit in memory; ask for fewer paths or points"
        )
    chunk = partial(_largest_in_chunk, sources, sampling.key(), empty.keep)
    largest = sampling.total(chunk, empty, claims=claims, columns=columns)
    if largest.paths < min(sampling.paths, paths_for(sampling.target, FEWEST_BEYOND)):
        raise TooFewPaths(largest.paths)
    return largest.trimmed(sampling.target, level)


def _largest_in_chunk(sources: Sequence[Columns], key: int, keep: int, paths: range) -> LargestValues:
    return LargestValues.of(np.hstack([source(key, paths) for source in sources]), keep)
