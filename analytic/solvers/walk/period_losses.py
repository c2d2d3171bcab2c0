"""The transform of a period's loss on a lattice of the surplus: its lines' claims, covers and Brownian term."""

import math
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np
from scipy import special

from ruinlab.analytic.formulas.cumulant import over_uncertain_rate
from ruinlab.analytic.numerics.cubature import Rule
from ruinlab.analytic.solvers.streams import stream_rule, streams, total_cv
from ruinlab.analytic.solvers.walk.backward import draws_of
from ruinlab.analytic.solvers.walk.circle import Circle
from ruinlab.analytic.solvers.walk.claim_rates import alone, common_rule
from ruinlab.analytic.solvers.walk.stretches import Stretch
from ruinlab.analytic.solvers.walk.weights import REACH, second_derivative
from ruinlab.analytic.solvers.walk.yearly_covers import CoveredYear, covers_of
from ruinlab.model import Array, Law, Refusal
from ruinlab.model.deferred import fft
from ruinlab.model.timeline import Line, Period

LEFT_OUT = 5e-11
"""What the damping and the rule for an uncertain force leave out of a probability in a period."""


@dataclass(frozen=True)
class Year:
    """The `parts` that share their draws and covers, and the `periods` to step through. Covers join them into one."""

    parts: list[Period]
    periods: list[Period]

    @property
    def lines(self) -> list[Line]:
        return [line for part in self.parts for line in part.lines]

    @cached_property
    def terms(self) -> tuple[tuple[Period, float], ...]:
        return tuple((part.terms, round(part.length, 11)) for part in self.parts)


def years_of(periods: list[Period]) -> list[Year]:
    """With yearly covers there must be no real force."""
    years = [list(parts) for parts in draws_of(periods)]
    if covers_of(periods[0]) and any(part.checked for parts in years for part in parts[:-1]):
        raise Refusal("with yearly terms it needs checks at year-ends only, such as check_every = 1")
    return [Year(parts, [_joined(parts)] if covers_of(parts[0]) else parts) for parts in years]


def _joined(parts: list[Period]) -> Period:
    lengths = [part.length for part in parts]
    terms = [(part.premium, part.inflation, part.volatility**2) for part in parts]
    premium, inflation, variance = np.average(terms, axis=0, weights=lengths).tolist()
    return replace(
        max(parts, key=lambda part: part.pooled.claim_rate),
        start=parts[0].start,
        end=parts[-1].end,
        premium=premium,
        inflation=inflation,
        volatility=math.sqrt(variance),
        drop=sum(part.drop for part in parts),
        checked=parts[-1].checked,
    )


@lru_cache(256)
def _ends(law: Law) -> tuple[float, float]:
    """The largest claim that matters, and the chance that a claim is above 0."""
    return float(law.upper_quantile(1e-20)), float(law.tail(0.0))


class PeriodLoss:
    """For the periods of one year. If there are several, and they share uncertain rates, each node has a row."""

    def __init__(self, year: Year, step: float, reach: int, level: int, exact: bool) -> None:
        self.year, self.step, self.reach, self.level, self.exact = year, step, reach, level, exact
        self.shared = len(year.periods) > 1 and bool(total_cv(year.parts[0]))
        self._transforms = lru_cache(1 if self.shared else max(int(2e5 / reach), 1))(self._transform)
        self._claim = lru_cache(max(int(2e6 / reach), 1))(self._claim_afresh)

    @cached_property
    def circle(self) -> Circle:
        return Circle(self.reach)

    @property
    def rows(self) -> int:
        return self._joint[1].size if self.shared else 1

    @property
    def seconds(self) -> float:
        """Of making the transforms."""
        forces, lines = 15 if self.year.parts[0].force_sd else 1, len(self.year.parts[0].lines)
        laws, nodes = len({line.claims for line in self.year.lines}), 1 if self.shared else self._common[0].size
        return forces * (laws * (1e-3 + 1e-6 * self.reach) + lines * nodes * 5e-8 * self.reach)

    @cached_property
    def _common(self) -> Rule:
        own = any(line.own_rate_cv for line in self.year.lines)
        return common_rule(self.year.parts, self.level) if own else (np.ones(1), np.ones(1))

    @cached_property
    def _joint(self) -> Rule:
        if any(line.own_rate_cv for line in self.year.lines):
            return stream_rule([self.year.parts], 1 + self.level / 3)
        factors, weights = common_rule(self.year.parts, self.level)
        return factors[:, None], weights

    @property
    def weights(self) -> Array:
        """Of the rows."""
        return self._joint[1] if self.shared else np.ones(1)

    def mean_loss(self, period: Period) -> Array:
        """By row, at the period's end, and before any yearly cover."""
        costs = np.array([line.claim_rate and line.claim_rate * line.claims.mean for line in streams(period)])
        total = self._joint[0] @ costs if self.shared else costs.sum(keepdims=True)
        return total * period.length * special.exprel(period.force * period.length)

    def mean_after(self, values: Array, transform: Array, line: Array | float = 0.0) -> Array:
        """The mean of the values at each surplus less the loss, by [row, t, column, place].

        They stay constant below the lattice. A straight `line` through 0 at its first place is left as it is.
        """
        circle, size = self.circle, values.shape[-1]
        damping = np.exp(-circle.damping * np.arange(circle.reach))
        rise = np.take(values - line, np.arange(circle.reach), axis=-1, mode="clip") - values[..., :1]
        mean = fft.irfft(fft.rfft(rise * damping, circle.length) * transform[:, None, None, :-1], circle.length)
        return mean[..., :size] / damping[:size] + values[..., :1] + line

    def mean(self, values: Array) -> Array:
        """Over the rows, at the start of the year. The last column is a doubt, which must not cancel."""
        mean = np.tensordot(self.weights, values, 1)
        mean[..., -1, :] = np.tensordot(np.abs(self.weights), values[..., -1, :], 1)
        return mean

    def _claim_afresh(self, law: Law, interest: float) -> Array:
        """The transform, less 1, of a claim at the end of a period that earns this `interest`. Last, -P(X > 0)."""
        largest, positive = _ends(law)
        cells = math.ceil(min(largest * math.exp(max(interest, 0)) / self.step + 1, self.circle.length / 2))
        masses, larger = alone(law, interest).masses(self.step, cells, 0.0, 1.0, self.level)
        return np.append(self.circle.transform(masses, -REACH)[:-1] - larger, -positive)

    def _growth(self, period: Period) -> Array:
        """By stream, the log of its claims' transform at its mean rate."""
        interest = float(f"{period.force * period.length:.13g}")
        return np.array(
            [line.claim_rate * period.length * self._claim(line.claims, interest) for line in streams(period)]
        )

    def _of_claims(self, period: Period) -> tuple[Array, float]:
        """Their transform by row, whose last entry is the chance of none; and the doubt in it."""
        growth, cvs = self._growth(period), [line.own_rate_cv for line in streams(period)]
        if self.shared:
            return np.exp(self._joint[0] @ growth), LEFT_OUT
        if not any(cvs):
            return np.exp(over_uncertain_rate(growth.sum(axis=0), period.lines[0].claim_rate_cv))[None], LEFT_OUT
        total = np.zeros((1, growth.shape[1]), complex)
        for factor, weight in zip(*self._common, strict=True):
            total += weight * np.exp(sum(map(over_uncertain_rate, factor * growth, cvs)))
        return total, LEFT_OUT

    def transform(self, period: Period) -> tuple[Array, Array, float]:
        """By row, the transform and the chance of no loss; and the doubt that the period adds to any probability."""
        key = replace(period, start=0.0, end=float(f"{period.length:.12g}"), redraws=False, checked=False, drop=0.0)
        return self._transforms(key)

    def _transform(self, period: Period) -> tuple[Array, Array, float]:
        transform, doubt = self._of_claims(period)
        at_end = Stretch(period, interest_before=-period.force * period.length)
        if variance := at_end.variance(period.start, period.end) / self.step**2:
            transform = transform * np.exp(variance / 2 * second_derivative(self.circle.theta))
        return transform, transform[:, -1].real * (not variance), doubt


class CoveredLoss(PeriodLoss):
    """For a year with yearly covers. Its chance of no loss is not set apart, being one atom among others."""

    @cached_property
    def _covered(self) -> CoveredYear:
        return CoveredYear(self.year.parts, self.step, self.reach, self.level, exact=self.exact)

    @property
    def seconds(self) -> float:
        return self._covered.seconds

    @cached_property
    def _net(self) -> Array:
        return np.append(self.circle.transform(self._covered.masses())[:-1], 0)[None]

    def _of_claims(self, period: Period) -> tuple[Array, float]:
        return self._net, self._covered.doubt + 3 * LEFT_OUT
