"""Claim sizes as distinct amounts with counts."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from ruinlab.model import Array, Discrete, Empirical, Law

_KEPT_AT_EACH_END = 1000
_GROUPS = 4000
_MOST_LISTED = 50_000
# A claim e^25 times the largest seen ruins any surplus that `fit` tries, and a larger one could overflow.
_MOST_LOG_FACTOR = 25


@dataclass(frozen=True, eq=False)
class Sample:
    """`x` ascends, and lies at or above `threshold`, which is 0 where nothing is truncated."""

    x: Array
    counts: Array
    threshold: float

    @classmethod
    def of(cls, amounts: Array, threshold: float) -> Self:
        x, counts = np.unique(amounts, return_counts=True)
        return cls(x, counts, threshold)

    @cached_property
    def censored(self) -> Array:
        """How many of `counts` are known only to reach their amount."""
        return np.zeros_like(self.counts)

    @cached_property
    def size(self) -> int:
        return int(self.counts.sum())

    @cached_property
    def mean(self) -> float:
        return self.average(self.x)

    @cached_property
    def logs(self) -> Array:
        return np.log(self.x)

    @cached_property
    def log_moments(self) -> tuple[float, float]:
        """The mean and standard deviation of the logarithms."""
        mean = self.average(self.logs)
        return mean, self.average((self.logs - mean) ** 2) ** 0.5

    def average(self, values: Array) -> float:
        return float(np.sum(values * self.counts)) / self.size

    def quantile(self, p: Array) -> Array:
        return self.x[np.searchsorted(self.counts.cumsum(), p * self.size)]

    def law(self) -> Law:
        if self.size > _MOST_LISTED:
            return Discrete(values=self.x, probabilities=self.counts / self.size)
        return Empirical(values=np.repeat(self.x, self.counts))

    def grouped(self) -> "Sample":
        """Few enough amounts to refit many times: both ends as they are, and close neighbours at their mean."""
        size, ends = self.x.size, _KEPT_AT_EACH_END
        if size <= _GROUPS + 2 * ends:
            return self
        starts = np.unique(np.r_[:ends, np.linspace(ends, size - ends, _GROUPS).astype(int), size - ends : size])
        counts = np.add.reduceat(self.counts, starts)
        return Sample(np.add.reduceat(self.x * self.counts, starts) / counts, counts, self.threshold)

    def resampled(self, rng: np.random.Generator) -> "Sample":
        """A Poisson number of claims, drawn with replacement: each count is then Poisson too."""
        while True:
            counts = rng.poisson(self.counts)
            if np.count_nonzero(counts) > 1:
                return Sample(self.x[counts > 0], counts[counts > 0], self.threshold)

    def with_unseen(self, rng: np.random.Generator, observed: "Sample") -> "Sample":
        """This resample, with each copy of one largest `observed` claim moved above it.

        New claims would exceed that one about as often as a resample repeats it. They are given a Pareto tail, whose
        index is drawn from what the top √n claims allow under Hill's estimator.
        """
        if self.x[-1] < observed.x[-1]:
            return self
        top, moved = math.isqrt(observed.size), rng.binomial(self.counts[-1], 1 / observed.counts[-1])
        logs = observed.logs[np.searchsorted(observed.counts.cumsum(), observed.size - np.arange(top + 1))]
        spread = np.sum(logs - logs[-1]) / rng.standard_gamma(top)
        unseen = self.x[-1] * np.exp(np.minimum(spread * rng.standard_exponential(moved), _MOST_LOG_FACTOR))
        x, places = np.unique(np.r_[self.x, unseen], return_inverse=True)
        counts = np.bincount(places, np.r_[self.counts[:-1], self.counts[-1] - moved, np.ones(moved)]).astype(int)
        return Sample(x[counts > 0], counts[counts > 0], self.threshold)

    def looks_truncated(self) -> bool:
        """Claims are dense right down to the smallest, though that is well above 0."""
        low, first, second = self.quantile(np.array([0, 0.15, 0.3]))
        return bool(self.size >= 100 and first - low <= 1.5 * (second - first) and low > first - low)
