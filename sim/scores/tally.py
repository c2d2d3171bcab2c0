"""Running sums of the paths' scores, and the intervals that they support."""

import math
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from scipy import special

from ruinlab.model import Array

# Past this share of the variance in one path, the sample says little about the scores that it has not seen.
_LARGEST_SHARE = 0.1
# Where no other way to ruin is suspected, an unseen score is taken to be at most this many times the largest seen.
_MARGIN = 10


@dataclass(frozen=True)
class Tally:
    """At each point of a query: the sum of the scores, the sum of their squares, and the largest."""

    paths: int
    total: Array
    squares: Array
    largest: Array

    @classmethod
    def of_counts(cls, paths: int, hits: Array) -> "Tally":
        counts = hits.astype(float)
        return cls(paths, counts, counts, np.minimum(counts, 1))

    @classmethod
    def of_scores(cls, scores: Array) -> "Tally":
        """Paths run along the last axis."""
        return cls(scores.shape[-1], scores.sum(axis=-1), (scores * scores).sum(axis=-1), scores.max(axis=-1))

    @property
    def sums(self) -> dict[str, Array]:
        """Its arrays, by name."""
        return {name: array for name, array in vars(self).items() if name != "paths"}

    def at(self, points: Any) -> Self:
        return replace(self, **{name: array[points] for name, array in self.sums.items()})

    def __add__(self, other: Self) -> Self:
        sums = {name: array + getattr(other, name) for name, array in self.sums.items()}
        return replace(
            self, paths=self.paths + other.paths, **sums | {"largest": np.maximum(self.largest, other.largest)}
        )


@dataclass(frozen=True)
class RatioTally(Tally):
    """For a value given ruin. It also sums each path's score of ψ, its square, and its product with the other score."""

    ruins: Array
    ruin_squares: Array
    products: Array

    @classmethod
    def of_pairs(cls, scores: Array, ruins: Array) -> "RatioTally":
        """Paths run along the last axis."""
        squares, products = (np.einsum("...k,...k->...", ruins, other) for other in (ruins, scores))
        return cls(**vars(Tally.of_scores(scores)), ruins=ruins.sum(axis=-1), ruin_squares=squares, products=products)


@dataclass(frozen=True)
class Evidence:
    """Estimates, with all that is needed for an interval at any level. Every field has one entry a point.

    `hits` is NaN unless the estimate is a plain count. `jump` is what one more path like the largest would add.
    `unseen` is what one path could add at most, where the sample is too thin to rule such paths out, and else 0.
    `neglected` bounds the bias from stopping paths, and `bias` estimates that of an approximation, either way.
    `ruins` is NaN unless the value is one given ruin. It is then the number of ruined paths, or of the equally weighted
    ones that would tell as much, and stands for `paths` in the interval.
    """

    value: Array
    se: Array
    paths: Array
    hits: Array
    jump: Array
    unseen: Array
    neglected: Array
    bias: Array
    ruins: Array

    @classmethod
    def known(cls, value: Array) -> "Evidence":
        zeros = (np.zeros(value.shape) for _ in range(6))
        se, paths, jump, unseen, neglected, bias = zeros
        hits, ruins = np.full((2, *value.shape), math.nan)
        return cls(value, se, paths.astype(np.int64), hits, jump, unseen, neglected, bias, ruins)

    @classmethod
    def of(
        cls,
        tally: Tally,
        counted: Array,
        unit: Array,
        ceiling: Array,
        suspect: Array,
        neglected: Array,
        bias: Array | float = 0.0,
    ) -> "Evidence":
        """Scores were tallied in multiples of `unit`, and none can be much above `ceiling`. `bias` is relative."""
        n = tally.paths
        # A window has a few negative scores.
        mean = np.maximum(tally.total / n, 0)
        excess = np.maximum(tally.largest - mean, 0)
        # A sample that one path carries, or none, shows that the estimator does not suit the point.
        suspect = suspect | (2 * tally.largest >= tally.total)
        # The test is on the score that a path could have, not the largest seen: under a heavy tail the paths that
        # matter can all be missing from a sample that looks tame.
        with np.errstate(over="ignore", invalid="ignore"):
            spread = np.maximum(tally.squares - tally.total * mean, 0)
            possible = np.maximum(excess, np.where(suspect & np.isfinite(ceiling), ceiling / unit - mean, 0))
            # The second term is the rounding of `spread`: scores that are all equal count as thin.
            thin = ~(possible**2 + 1e-13 * tally.squares < _LARGEST_SHARE * spread)
        # Where squares leave the range of doubles, the variance is taken at its bound for scores from 0 to the largest.
        lost = (tally.largest < 1e-150) | ~np.isfinite(spread)
        deviation = np.where(lost, np.sqrt(mean) * np.sqrt(np.maximum(excess, 1e-16 * mean)), np.sqrt(spread / n))
        seen = unit * tally.largest
        return cls(
            value=unit * mean,
            se=unit * deviation / np.sqrt(np.where(counted, n, np.maximum(n - 1, 1))),
            paths=np.full(mean.shape, n),
            hits=np.where(counted, tally.total, math.nan),
            jump=unit * excess / n,
            unseen=np.where(thin, np.where(suspect, np.maximum(ceiling, seen), _MARGIN * seen) / n, 0.0),
            neglected=np.broadcast_to(neglected, mean.shape),
            bias=bias * unit * mean,
            ruins=np.full(mean.shape, math.nan),
        )

    @classmethod
    def of_ratio(
        cls,
        tally: RatioTally,
        counted: Array,
        unit: Array,
        ceiling: Array,
        suspect: Array,
        neglected: Array,
        bias: Array,
    ) -> "Evidence":
        """As `of`, for the sample of the ruined paths. Its variance is that of score - ratio × ruin (the delta method).

        With no ruined path there is no value.
        """
        seen = tally.ruin_squares > 0
        with np.errstate(all="ignore"):
            ruins = np.where(seen, tally.ruins**2 / tally.ruin_squares, 0.0)
            ratio, weight = tally.total / tally.ruins, tally.ruins / ruins
            spread = (
                np.maximum(tally.squares - 2 * ratio * tally.products + ratio**2 * tally.ruin_squares, 0) / weight**2
            )
            sums = tally.total / weight, spread + ruins * ratio**2, tally.largest / weight
            sample = Tally(ruins, *sums)  # type: ignore[arg-type]
            psi = unit * tally.ruins / tally.paths
            # An approximation may bias the divisor the other way.
            found = cls.of(sample, counted, np.ones(1), ceiling / unit / weight, suspect, neglected / psi, 2 * bias)
            # An unseen ruin may also score 0, which lowers the ratio.
            unseen = np.fmax(found.unseen, np.where(ratio**2 > _LARGEST_SHARE * spread, ratio / ruins, 0.0))
        return replace(
            found,
            paths=np.broadcast_to(tally.paths, ruins.shape),
            hits=np.where(counted, tally.total, math.nan),
            unseen=np.where(seen, unseen, 0.0),
            ruins=ruins,
        )

    def but(self, where: Array, other: "Evidence") -> "Evidence":
        """With the entries of `other` at these points."""
        return Evidence(**{name: np.where(where, getattr(other, name), own) for name, own in vars(self).items()})

    @property
    def doubtful(self) -> Array:
        """Where paths that were not seen could move the estimate by more than a few hundredths of itself."""
        return self.unseen > 0.03 * self.value

    def interval(self, level: float) -> tuple[Array, Array]:
        """Clopper and Pearson's interval for counts; otherwise Fay and Feuer's gamma interval for weighted sums."""
        tail = (1 - level) / 2
        k, n = self.hits, np.where(np.isnan(self.ruins), self.paths, self.ruins)
        with np.errstate(all="ignore"):
            lower = _gamma_quantile(self.value, self.se, tail, upper=False)
            upper = _gamma_quantile(self.value + self.jump, np.hypot(self.se, self.jump), tail, upper=True)
            # With probability `tail`, n paths all miss an event of probability -log(tail) / n.
            lower *= np.where(self.unseen > 0, tail ** (1 / n), 1.0)
            upper += -math.log(tail) * self.unseen
            lower, upper = np.where(np.isnan(k), (lower, upper), clopper_pearson(k, n, level))
        lower, upper = np.minimum(lower, self.value), np.maximum(upper, self.value)
        lower, upper = np.maximum(lower - self.bias, 0), upper + self.bias + self.neglected
        return np.where(self.ruins == 0, 0.0, lower), np.where(self.ruins == 0, math.inf, upper)


def clopper_pearson(hits: Array, paths: Array | int, level: float) -> tuple[Array, Array]:
    """The exact limits for a share of `hits` in `paths`."""
    tail, misses = (1 - level) / 2, paths - hits
    lower = np.where(hits > 0, special.betaincinv(hits, misses + 1, tail), 0.0)
    return lower, np.where(misses > 0, special.betainccinv(hits + 1, misses, tail), 1.0)


def _gamma_quantile(mean: Array, deviation: Array, tail: float, *, upper: bool) -> Array:
    shape = np.minimum((mean / deviation) ** 2, 1e24)
    quantile = (special.gammainccinv if upper else special.gammaincinv)(shape, tail)
    return np.where((mean > 0) & (deviation > 0), mean * quantile / shape, mean)
