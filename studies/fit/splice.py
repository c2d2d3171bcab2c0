"""The observed claims up to a threshold, and a generalized Pareto law above it.

The tail is fitted by maximum likelihood, profiled along shape / scale (Grimshaw, 1993). Where claims are censored,
the body and the tail's weight are Kaplan and Meier's.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import optimize

from ruinlab.model import Array, Discrete, Empirical, GeneralizedPareto, InputError, Law, Spliced
from ruinlab.model.printing import amount
from ruinlab.studies.fit.sample import Sample

# Uncensored claims above a threshold: the fewest that the rule takes, and the fewest that a user may.
FEWEST_ABOVE, _FEWEST_IF_GIVEN = 25, 10
# The rule starts at the top tenth of the claims, or at the top 50 if those are more.
_FIRST_SHARE, _FIRST_COUNT = 0.1, 50
_SHARES = (0.5, 0.35, 0.25, 0.2, 0.15, 0.1, 0.07, 0.05, 0.035, 0.025, 0.015, 0.01, 0.005, 0.0025)
# For √k times Kolmogorov's distance: about the 5% point when both parameters are fitted, and that for a given law.
_PASSES, _REJECTED = 0.9, 1.36
# Below this shape the likelihood is not regular (Smith, 1985).
_LEAST_SHAPE = -0.5


@dataclass(frozen=True, eq=False)
class Splice:
    """A splice of `sample` whose `tail` starts at the threshold. `rule` says where that came from."""

    sample: Sample
    tail: GeneralizedPareto
    rule: str = "as given"

    @classmethod
    def at(cls, sample: Sample, threshold: float, fewest: int = _FEWEST_IF_GIVEN) -> "Splice":
        exact, above = sample.counts - sample.censored, sample.x > threshold
        if (count := int(exact[above].sum())) < fewest or np.count_nonzero(exact[above]) < 2:
            raise InputError(
                f"a tail needs {fewest} uncensored claims above its threshold, not all equal, and there are {count} "
                f"above {amount(threshold, 10)}"
            )
        if not exact[~above].any():
            raise InputError(
                f"no uncensored claim is at or below {amount(threshold, 10)}, so the splice would have no body"
            )
        shape, scale = _maximum(sample.x[above] - threshold, sample.counts[above], exact[above])
        return cls(sample, GeneralizedPareto(shape=shape, scale=scale, minimum=threshold))

    @staticmethod
    def possible(sample: Sample, threshold: float) -> bool:
        exact = sample.x[sample.counts > sample.censored]
        return bool(exact.size > 2 and exact[0] <= threshold < exact[-2])

    @property
    def threshold(self) -> float:
        return self.tail.minimum

    @cached_property
    def _first(self) -> int:
        """The place of the least amount in the tail."""
        return int(np.searchsorted(self.sample.x, self.threshold, side="right"))

    @property
    def claims_above(self) -> int:
        return int(self.sample.counts[self._first :].sum())

    @cached_property
    def _survival(self) -> Array:
        """Kaplan and Meier's tail: 1, and then its value at each amount."""
        counts = self.sample.counts
        return np.append(1.0, np.cumprod(1 - (counts - self.sample.censored) / np.cumsum(counts[::-1])[::-1]))

    @property
    def tail_weight(self) -> float:
        return float(self._survival[self._first])

    @cached_property
    def body(self) -> Law:
        x, k = self.sample.x, self._first
        if not self.sample.censored[:k].any():
            return Empirical(values=np.repeat(x[:k], self.sample.counts[:k]))
        return Discrete(values=x[:k], probabilities=-np.diff(self._survival[: k + 1]) / (1 - self.tail_weight))

    @cached_property
    def law(self) -> Law:
        whole = Spliced(body=self.body, tail=self.tail, threshold=self.threshold, tail_weight=self.tail_weight)
        return self.sample.capped(whole)

    @cached_property
    def errors(self) -> dict[str, float]:
        """From the observed information; NaN if the likelihood has no maximum inside."""
        k, shape, scale = self._first, self.tail.shape, self.tail.scale
        y, counts = (self.sample.x[k:] - self.threshold) / scale, self.sample.counts[k:]
        exact = counts - self.sample.censored[k:]

        def at(move: Array) -> float:
            moved, z = shape + move[0], y / math.exp(move[1])
            hazard = np.log1p(moved * z) / moved if moved else z
            return float(-exact.sum() * move[1] - (counts + moved * exact) @ hazard)

        axes = 1e-3 * np.eye(2)
        with np.errstate(all="ignore"):
            bend = np.array([[at(a - b) + at(b - a) - at(a + b) - at(-a - b) for a in axes] for b in axes]) / 4e-6
        if self._at_boundary or not np.isfinite(bend).all() or np.linalg.eigvalsh(bend)[0] <= 0:
            return {"shape": math.nan, "scale": math.nan}
        spread = np.sqrt(np.diag(np.linalg.inv(bend)))
        return {"shape": float(spread[0]), "scale": scale * float(spread[1])}

    @property
    def _at_boundary(self) -> bool:
        return self.tail.shape < _LEAST_SHAPE + 1e-3

    @cached_property
    def distance(self) -> float:
        """Kolmogorov's, among the claims above the threshold."""
        fitted, seen = self.tail.tail(self.sample.x[self._first :]), self._survival[self._first :] / self.tail_weight
        return float(np.maximum(fitted - seen[1:], seen[:-1] - fitted).max())

    @property
    def misfit(self) -> float:
        return self.distance * math.sqrt(self.claims_above)

    @cached_property
    def faults(self) -> tuple[str, ...]:
        faults = ["the claims end too abruptly for a tail"] if self._at_boundary else []
        if self.misfit > _REJECTED:
            faults.append(f"KS distance above {_REJECTED / math.sqrt(self.claims_above):.2g} in the tail")
        none_larger = (1 - float(self.tail.tail(self.sample.x[-1]))) ** self.claims_above
        if none_larger > 0.999 and self.tail.shape >= 0:
            faults.append("tail too light for the largest claim")
        elif none_larger < 0.001 and not self.sample.censored[self._first :].any():
            faults.append("tail too heavy for the largest claim")
        return tuple(faults)

    def describe(self) -> str:
        shape, error = self.tail.shape, self.errors["shape"]
        return (
            f"the observed claims up to {amount(self.threshold, 10)}, and above that a generalized Pareto tail with "
            f"shape {shape:.3f}{f' ± {error:.3f}' if error > 0 else ''} and scale {amount(self.tail.scale, 5)}, "
            f"fitted to the largest {self.claims_above:,} claims. The threshold is {self.rule}"
        )

    def to_dict(self) -> dict[str, Any]:
        return {
            **{"threshold": self.threshold, "claims_above": self.claims_above, "tail_weight": self.tail_weight},
            **{"shape": self.tail.shape, "scale": self.tail.scale, "standard_errors": self.errors},
            **{"ks_distance": self.distance, "mean": self.law.mean, "faults": list(self.faults)},
        }


def _maximum(excess: Array, counts: Array, exact: Array) -> tuple[float, float]:
    """The shape and scale. The search is over log(1 + largest excess × shape / scale)."""
    y, k = excess / excess[-1], exact.sum()

    def profile(point: float) -> tuple[float, float, float]:
        ratio = math.expm1(point) or 1e-12
        logs = np.log1p(ratio * y)
        shape = float(counts @ logs) / k
        return math.log(shape / ratio) + float(exact @ logs) / k, shape, shape / ratio * float(excess[-1])

    least = -20.0
    if profile(least)[1] < _LEAST_SHAPE:
        least = optimize.brentq(lambda point: profile(point)[1] - _LEAST_SHAPE, least, 0)
    grid = np.linspace(least, 10 - math.log(y[0]), 40)
    j = int(np.argmin([profile(point)[0] for point in grid]))
    bounds = grid[max(j - 1, 0)], grid[min(j + 1, grid.size - 1)]
    found = optimize.minimize_scalar(lambda p: profile(p)[0], bounds=bounds, method="bounded", options={"xatol": 1e-9})
    return profile(found.x)[1:]


def _level(sample: Sample, above: float) -> float:
    """The largest amount that at least so many claims exceed, or else the least amount."""
    place = np.searchsorted(sample.counts.cumsum(), sample.size - round(above), side="right")
    return float(sample.x[max(int(place) - 1, 0)])


def splices(sample: Sample) -> list[Splice]:
    """At ascending thresholds, from the median up, for as long as enough claims lie above."""
    counts = [*(share * sample.size for share in _SHARES), *(n for n in (_FIRST_COUNT,) if 2 * n <= sample.size)]
    found = []
    for level in sorted({_level(sample, count) for count in counts}):
        try:
            found.append(Splice.at(sample, level, FEWEST_ABOVE))
        except InputError:
            continue
    return found


def by_rule(tried: Sequence[Splice]) -> Splice:
    """The lowest threshold, from the top tenth up, above which the tail passes a test of fit."""
    if not tried:
        raise InputError(
            f"a splice needs about {2 * FEWEST_ABOVE} claims, with {FEWEST_ABOVE} uncensored ones above its threshold. "
            f"With --tail-from (tail_from= in Python), {_FEWEST_IF_GIVEN} above it will do"
        )
    sample = tried[0].sample
    start = _level(sample, max(_FIRST_SHARE * sample.size, _FIRST_COUNT))
    allowed = [each for each in tried if each.threshold >= start] or [tried[-1]]
    among = f"of those tried, from the top {allowed[0].claims_above:,} claims upwards,"
    for each in allowed:
        if each.misfit <= _PASSES and not each.faults:
            return Splice(sample, each.tail, f"the lowest {among} at which the tail passes a KS test at about 5%")
    closest = min(allowed, key=lambda each: (bool(each.faults), each.misfit))
    return Splice(sample, closest.tail, f"the one {among} that fits best, though none passes a KS test at about 5%")
