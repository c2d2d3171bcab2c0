"""An upper quantile of a sample that comes a chunk at a time, from its largest values alone."""

import math
from bisect import bisect_left
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from scipy.special import betainc

from ruinlab.model import Array

_LEVEL_FOR_SE = 0.95


@dataclass(frozen=True, eq=False)
class Quantile:
    """For each column, the least x with P(X > x) <= target. `upper` is inf, and `se` NaN, if paths are too few."""

    value: Array
    se: Array
    lower: Array
    upper: Array


@dataclass(frozen=True, eq=False)
class LargestValues:
    """The `keep` largest in each column of `paths` rows of non-negative numbers. Those of two samples add up.

    `parts` hold them at most twice over, and no value at or below `least` can still be needed.
    """

    keep: int
    paths: int = 0
    parts: tuple[Array, ...] = ()
    least: Array | float = -math.inf

    @classmethod
    def for_quantile(cls, paths: int, target: float, level: float) -> "LargestValues":
        """An empty sample that will keep enough, a little over paths × target, for any number of rows up to `paths`."""
        return cls(min(_ranks(paths, target, max(level, _LEVEL_FOR_SE))[1], paths))

    @classmethod
    def of(cls, rows: Array, keep: int) -> "LargestValues":
        """From one row a path."""
        return cls(keep, len(rows), (_top(rows, keep),))

    def __add__(self, other: "LargestValues") -> "LargestValues":
        needed = (rows[(rows > self.least).any(axis=1)] for rows in other.parts)
        parts, least = (*self.parts, *filter(len, needed)), self.least
        if sum(map(len, parts)) > 2 * self.keep:
            parts = (_top(np.concatenate(parts), self.keep),)
            least = parts[0][0]
        return replace(self, paths=self.paths + other.paths, parts=parts, least=least)

    def trimmed(self, target: float, level: float) -> "LargestValues":
        """Only what these paths need, if no more will come. After an early stop that is far less than was kept."""
        keep = self.for_quantile(self.paths, target, level).keep
        columns = range(self.parts[0].shape[1])
        top = [_top(np.concatenate([rows[:, k] for rows in self.parts]), keep) for k in columns]
        return LargestValues(keep, self.paths, (np.column_stack(top),))

    def descending(self) -> Array:
        """The `keep` largest of each column."""
        return np.sort(np.concatenate(self.parts), axis=0)[::-1][: self.keep]

    def quantile(self, target: float, level: float) -> Quantile:
        """The interval is a pair of order statistics, and holds for any law. se comes from their spacing."""
        n, p, top = self.paths, target, self.trimmed(target, level).descending()
        # Row r is the r-th largest, with the bounds that hold without data at either end.
        ranked = np.vstack([np.full(top.shape[1], math.inf), top, np.zeros(top.shape[1])])
        high, low = _ranks(n, p, level)
        near, far = _ranks(n, p, _LEVEL_FOR_SE)
        with np.errstate(invalid="ignore"):
            se = (ranked[near] - ranked[far]) / (far - near) * math.sqrt(n * p * (1 - p))
        value = ranked[min(math.floor(n * p * (1 + 1e-14)) + 1, n)]
        se = np.where(np.isfinite(se), se, math.nan)
        return Quantile(value, se, np.minimum(ranked[low], value), np.maximum(ranked[high], value))


def _top(rows: Array, keep: int) -> Array:
    """The `keep` largest of each column, the least of them first; or all the rows, if there are no more."""
    return rows if len(rows) <= keep else np.partition(rows, -keep, axis=0)[-keep:].copy()


@lru_cache(maxsize=64)
def _ranks(n: int, p: float, level: float) -> tuple[int, int]:
    """The ranks, from the top, of the upper and lower limits: the count beyond the quantile is binomial(n, p)."""

    def least_count(chance_above: float) -> int:
        return bisect_left(range(n), True, key=lambda k: betainc(k + 1, n - k, p) <= chance_above)

    return least_count((1 + level) / 2), least_count((1 - level) / 2) + 1
