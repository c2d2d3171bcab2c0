"""Claim sizes as distinct amounts with counts."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from ruinlab.model import Array, Capped, Discrete, Empirical, Law, Mixture, Truncated

_KEPT_AT_EACH_END = 1000
_GROUPS = 4000
_MOST_LISTED = 50_000
MOST_LIMITS = 40
# A claim e^25 times the largest seen ruins any surplus that `fit` tries, and a larger one could overflow.
_MOST_LOG_FACTOR = 25


@dataclass(frozen=True, eq=False)
class Sample:
    """`x` ascends, and lies at or above `threshold`, which is 0 where nothing is truncated.

    `censored` says how many of the `counts` stopped at a policy limit. `limits` holds the distinct limits of all the
    claims, ascending, with inf for none, and `limit_shares` the share of the claims under each. If it is `of_events`,
    the counts are in proportion to the events' rates, and are not whole.
    """

    x: Array
    counts: Array
    threshold: float
    censored: Array
    limits: Array
    limit_shares: Array
    of_events: bool = False

    @classmethod
    def of(
        cls,
        amounts: Array,
        threshold: float,
        censored: Array | None = None,
        limits: Array | None = None,
        rates: Array | None = None,
    ) -> Self:
        """`censored`, `limits` and `rates` have an entry for each amount. The first two go together."""
        x, places, counts = np.unique(amounts, return_inverse=True, return_counts=True)
        stopped = np.zeros_like(counts) if censored is None else np.bincount(places, censored).astype(int)
        caps, under = np.unique([math.inf] if limits is None else limits, return_counts=True)
        weights = counts if rates is None else np.bincount(places, rates) * amounts.size / rates.sum()
        return cls(x, weights, threshold, stopped, caps, under / under.sum(), rates is not None)

    def _with(self, x: Array, counts: Array, censored: Array) -> "Sample":
        """Other claims under the same threshold and limits. `x` ascends."""
        return replace(self, x=x[counts > 0], counts=counts[counts > 0], censored=censored[counts > 0])

    def _merged(self, x: Array, counts: Array, censored: Array) -> "Sample":
        amounts, places = np.unique(x, return_inverse=True)
        return self._with(amounts, np.bincount(places, counts).astype(int), np.bincount(places, censored).astype(int))

    @cached_property
    def exact(self) -> "Sample":
        """The claims that are not censored."""
        return self._with(self.x, self.counts - self.censored, 0 * self.censored) if self.censored.any() else self

    @cached_property
    def stopped(self) -> "Sample":
        """The claims that are censored."""
        return self._with(self.x, self.censored, self.censored)

    @property
    def has_limits(self) -> bool:
        return math.isfinite(self.limits[0])

    def share_of_limits(self, x: Array, *, reached: bool = False) -> Array:
        """The share of the claims whose limit is above x, or if `reached` at least x."""
        above = np.append(np.cumsum(self.limit_shares[::-1])[::-1], 0.0)
        return above[np.searchsorted(self.limits, x, side="left" if reached else "right")]

    @cached_property
    def limit_bands(self) -> tuple[Array, Array]:
        """The limits and their shares. Too many are pooled in bands of equal ratio, each at its mean."""
        limits, shares = self.limits, self.limit_shares
        if limits.size <= MOST_LIMITS:
            return limits, shares
        edges = np.append(np.geomspace(limits[0], limits[np.isfinite(limits)][-1], MOST_LIMITS)[1:-1], math.inf)
        starts = np.flatnonzero(np.diff(np.searchsorted(edges, limits, side="right"), prepend=-1))
        pooled = np.add.reduceat(shares, starts)
        return np.add.reduceat(limits * shares, starts) / pooled, pooled

    def recorded(self, law: Law) -> Law:
        """What is paid on a loss from `law`: it reaches the threshold, and stops at a limit drawn apart from it."""
        return self.capped(Truncated(of=law, low=self.threshold) if self.threshold > law.support[0] else law)

    def capped(self, law: Law) -> Law:
        if not self.has_limits:
            return law
        limits, shares = self.limit_bands
        laws = [Capped(law, limit) if limit < law.support[1] else law for limit in limits.tolist()]
        return laws[0] if len(laws) == 1 else Mixture(components=list(zip(shares.tolist(), laws, strict=True)))

    @cached_property
    def size(self) -> int:
        return round(float(self.counts.sum()))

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
        """The amounts as they were paid, so that it is already truncated and capped."""
        if self.of_events or self.size > _MOST_LISTED:
            return Discrete(values=self.x, probabilities=self.counts / self.size)
        return Empirical(values=np.repeat(self.x, self.counts))

    def grouped(self, groups: int = _GROUPS, ends: int = _KEPT_AT_EACH_END) -> "Sample":
        """Few enough amounts to refit many times: both ends as they are, and close neighbours at their mean."""
        if self.x.size <= groups + 2 * ends:
            return self
        (x, counts), (caps, stopped) = (part._pooled(groups, ends) for part in (self.exact, self.stopped))
        return self._merged(np.r_[x, caps], np.r_[counts, stopped], np.r_[0 * counts, stopped])

    def _pooled(self, groups: int, ends: int) -> tuple[Array, Array]:
        if (size := self.x.size) <= groups + 2 * ends:
            return self.x, self.counts
        starts = np.unique(np.r_[:ends, np.linspace(ends, size - ends, groups).astype(int), size - ends : size])
        counts = np.add.reduceat(self.counts, starts)
        return np.maximum(np.add.reduceat(self.x * self.counts, starts) / counts, self.x[starts]), counts

    def resampled(self, rng: np.random.Generator) -> "Sample":
        """A Poisson number of claims, drawn with replacement: each count is then Poisson too. The limits stay."""
        while True:
            exact, censored = rng.poisson(self.counts - self.censored), rng.poisson(self.censored)
            if np.count_nonzero(exact) > 1:
                return self._with(self.x, exact + censored, censored)

    def with_unseen(self, rng: np.random.Generator, observed: "Sample") -> "Sample":
        """This resample, with each copy of one largest `observed` claim moved above it.

        New claims would exceed that one about as often as a resample repeats it. They are given a Pareto tail, whose
        index is drawn from what the top √n claims allow under Hill's estimator.
        """
        if self.x[-1] < observed.x[-1] or self.x[-1] >= self.limits[-1]:
            return self
        top, moved = math.isqrt(observed.size), rng.binomial(self.counts[-1], 1 / observed.counts[-1])
        logs = observed.logs[np.searchsorted(observed.counts.cumsum(), observed.size - np.arange(top + 1))]
        spread = np.sum(logs - logs[-1]) / rng.standard_gamma(top)
        unseen = self.x[-1] * np.exp(np.minimum(spread * rng.standard_exponential(moved), _MOST_LOG_FACTOR))
        counts = np.r_[self.counts[:-1], self.counts[-1] - moved, np.ones(moved)]
        censored = np.minimum(np.r_[self.censored, np.zeros(moved)], counts)
        return self._merged(np.r_[self.x, np.minimum(unseen, self.limits[-1])], counts, censored)

    def looks_truncated(self) -> bool:
        """Claims are dense right down to the smallest, though that is well above 0."""
        low, first, second = self.quantile(np.array([0, 0.15, 0.3]))
        return bool(self.size >= 100 and first - low <= 1.5 * (second - first) and low > first - low)
