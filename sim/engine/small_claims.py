"""Which claims of each line may be drawn as one total between two checks.

That total has the right first three cumulants, so the bias comes from the fourth. By Edgeworth's series a probability
exp(-z² / 2) is off by about the share z⁴ / 24 of Δ / V², where Δ is the error in that cumulant and V is the variance of
the loss from one check to the next. The thresholds keep Δ / V² within a `tolerance`, of which each line and period has
its share of V. A stop loss can take away a line's variance, so such a line is judged alone.

This is an estimate and no proof. benchmarks/insurer.py sets it against paths that have every claim.
"""

import math
from collections.abc import Sequence

import numpy as np

from ruinlab.model import Array, Law
from ruinlab.model.timeline import Line, Period
from ruinlab.sim.engine.attrition import least_retention, moments_up_to

# Candidates to a doubling, and how many doublings.
_STEPS, _DOUBLINGS = 4, 24
# The root of V is at least so many times any claim that counts towards it, or that is drawn in a total.
_CLEARANCE = 2
_MOST_SKEWNESS = 1.0
# The law of a more uncertain rate is too far from normal to smooth the loss as its variance would suggest.
_MOST_CV = 0.3


class _Candidates:
    """Ascending `sizes` from 0 to `top`, with the chance of a claim above each, and E[X^j; X <= size] by [j - 1]."""

    def __init__(self, law: Law, top: float) -> None:
        least = float(law.upper_quantile(0.9 * law.tail(0.0))) if law.tail(0.0) else 1.0
        least = max(least, float(law.upper_quantile(0.01 * law.tail(0.0))) / 2**8 if law.tail(0.0) else 0.0)
        top = min(top, law.support[1] or least)
        sizes = np.unique(np.minimum(least * 2 ** (np.arange(_STEPS * _DOUBLINGS) / _STEPS), top))
        sizes = sizes[sizes > 0]
        self.sizes = np.append(0.0, sizes)
        self.above, self.moments = law.tail(self.sizes), np.zeros((4, self.sizes.size))
        if sizes.size:
            self.moments[:, 1:] = moments_up_to(law, sizes, 4)
        _, second, third, fourth = self.moments
        with np.errstate(all="ignore"):
            # Where the fourth cumulant happens to be right, the higher ones are not.
            self.excess = np.nan_to_num(np.maximum(abs(fourth - 4 / 3 * third**2 / second), fourth / 4))
            self.skewness = np.nan_to_num(third / second**1.5)


class SmallClaims:
    """Chooses thresholds for the periods between two checks, and remembers what it has worked out."""

    def __init__(self, tolerance: float) -> None:
        self._tolerance = tolerance
        self._candidates: dict[tuple[int, float], _Candidates] = {}

    def between_checks(self, periods: Sequence[Period]) -> Array:
        """By [period, line]: the expected number of large claims, and three cumulants of the total of the others."""
        found = np.zeros((len(periods), len(periods[0].lines), 4))
        groups: dict[int, list[tuple[int, int]]] = {}
        for k, period in enumerate(periods):
            for j, line in enumerate(period.lines):
                if line.claim_rate:
                    groups.setdefault(j if line.stop_loss else -1, []).append((k, j))
        for places in groups.values():
            found[tuple(np.transpose(places))] = self._together([(periods[k].lines[j], periods[k]) for k, j in places])
        return found

    def _together(self, members: list[tuple[Line, Period]]) -> list[Array]:
        """For lines and periods whose losses simply add up."""
        own = [(line, line.claim_rate * period.length, self._candidates_of(line)) for line, period in members]
        scales = np.unique(2.0 ** np.floor(np.log2(np.concatenate([[1.0], *(each.sizes[1:] for *_, each in own)]))))
        scales = np.append(0.0, 2 * scales)
        variances = np.array([_variance(line, count, each, scales) for line, count, each in own])
        at = np.flatnonzero(variances.sum(axis=0) >= (_CLEARANCE * scales) ** 2)[-1]
        variance, chosen = variances[:, at].sum(), []
        for (_, count, each), share in zip(own, variances[:, at], strict=True):
            fit = (count * each.excess <= self._tolerance * variance * share) & (each.sizes <= scales[at])
            k = np.flatnonzero(fit & (each.skewness <= _MOST_SKEWNESS * math.sqrt(count)))[-1]
            chosen.append(count * np.append(each.above[k], each.moments[:3, k]))
        return chosen

    def _candidates_of(self, line: Line) -> _Candidates:
        key = id(line.claims), least_retention(line)
        if key not in self._candidates:
            self._candidates[key] = _Candidates(line.claims, key[1])
        return self._candidates[key]


def _variance(line: Line, count: float, candidates: _Candidates, scales: Array) -> Array:
    """That of the total of a line's claims up to each of the `scales`."""
    mean, second = count * candidates.moments[:2, np.searchsorted(candidates.sizes, scales, side="right") - 1]
    return second + (min(math.hypot(line.claim_rate_cv, line.own_rate_cv), _MOST_CV) * mean) ** 2
