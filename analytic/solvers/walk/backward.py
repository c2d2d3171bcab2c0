"""Equation (1) of Albrecher, Teugels and Tichy, stepped backwards through the timeline as a Fourier series.

Let g(x, s) be what is still to come from a surplus x at time s, with x in money discounted to time 0, and g = 0 below
x = 0. With w the worth at time 0 of a unit of real money at s, the Laplace transform G of g in x obeys

    -dG/ds = κ G + source - flux,    κ = c w θ + λ (E exp(-θ w X) - 1),    flux = c w g(0, s).

So each frequency has an equation of its own, and they share only the flux, which is whatever keeps g at 0 below x = 0.
A step is one of Radau IIA (Hairer and Wanner, Solving ordinary differential equations II, section IV.5). It may hold
any number of claims, so the work does not grow with the size of the book. A drop shifts g, and cuts it afresh at 0.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from itertools import pairwise, product

import numpy as np
from scipy import special

from ruinlab.analytic.formulas.atoms import TIE
from ruinlab.analytic.numerics.quadrature import gamma_rule
from ruinlab.analytic.solvers.streams import stream_rule, streams
from ruinlab.analytic.solvers.walk.spectra import Series, Spectra
from ruinlab.model import Array, Law, Query, calendar
from ruinlab.model.grid import PROBABILITIES
from ruinlab.model.timeline import Line, Period

_STAGES = np.array([0.4 - math.sqrt(0.06), 0.4 + math.sqrt(0.06), 1])
_POWERS = _STAGES[:, None] ** np.arange(1, 4)
_DERIVATIVE = (np.arange(1, 4) * _POWERS / _STAGES[:, None]) @ np.linalg.inv(_POWERS)
"""Turns a cubic's rise from the start of a step to each stage into its slopes there."""
_KAISER = 20.0
"""The window that looks below x = 0 sees a share of about exp(-_KAISER) of what lies above."""


@dataclass(frozen=True)
class Step:
    """A part of a period. `worth` is that of a unit of real money at time 0, at each stage, the latest first.

    Uncertain claim rates are their means times the `factors`, by [node, stream], with these `weights`. If they are
    drawn at the step's start, the step `redraws`. The last step of a period has its `drop`.
    """

    period: Period
    length: float
    worth: Array
    factors: Array
    weights: Array
    redraws: bool
    start: float
    drop: float

    @property
    def line(self) -> Line:
        return self.period.pooled

    @cached_property
    def rates(self) -> Array:
        """For each node, the rate at which the pooled claims would cost about as much as the streams' do."""
        if self.factors.shape[1] == 1:
            return self.line.claim_rate * self.factors[:, 0]
        costs = np.array([line.claim_rate * _usual_mean(line.claims) for line in streams(self.period)])
        return self.line.claim_rate * self.factors @ costs / (costs.sum() or 1)

    @property
    def final_worth(self) -> float:
        return float(self.worth[-1]) * math.exp(-self.period.force * self.length)

    def with_force(self, term: float, since: float) -> "Step":
        """The step with a term added to the force from the time `since` on."""
        if not term:
            return self
        worth = self.worth * np.exp(-term * (self.start - since + self.length * (1 - _STAGES)))
        return replace(self, period=replace(self.period, force=self.period.force + term), worth=worth)


@lru_cache(256)
def _usual_mean(law: Law) -> float:
    return min(law.mean, float(law.upper_quantile(1e-3)))


def draws_of(periods: Sequence[Period]) -> Iterator[Sequence[Period]]:
    """The runs of periods that share their draws."""
    starts = [k for k, period in enumerate(periods) if period.redraws or not k]
    return (periods[start:stop] for start, stop in pairwise([*starts, len(periods)]))


def steps_of(periods: Sequence[Period], fineness: int) -> Iterator[Step]:
    """The steps in order of time: `fineness` of them for a single period, and shortest at either end of each.

    At a period's end g starts to change abruptly, and at its start the shortest waves are needed.
    """
    # Periods that share a draw of the claim rates must share its rule.
    worth, claims = 1.0, max(period.pooled.claim_rate for period in periods) * min(periods[-1].end, 1)
    if any(line.own_rate_cv for line in periods[0].lines):
        factors, weights = stream_rule(list(draws_of(periods)), math.sqrt(fineness / 10))
    else:
        cv = periods[0].pooled.claim_rate_cv
        size = round(4 + fineness / 4 * cv * (1 + math.sqrt(min(claims, 400)))) + fineness // 6
        factors, weights = gamma_rule(cv, claims, size)
        factors = factors[:, None]
    for period in periods:
        count = math.ceil(fineness * max(math.sqrt(period.length / periods[-1].end), 1 / 4))
        likely = weights > 1e-12
        for early, late in pairwise(period.length * np.sin(np.linspace(0, np.pi / 2, count + 1)) ** 2):
            at_stages = worth * np.exp(-period.force * (late - (late - early) * _STAGES))
            dates = period.redraws and not early, period.start + early, period.drop * (late == period.length)
            yield Step(period, late - early, at_stages, factors[likely], weights[likely], *dates)
        worth *= math.exp(-period.force * period.length)


class BackwardWalk:
    """The `terms` of one series, by [claim rate, y, frequency], from the horizon back to time 0."""

    def __init__(self, query: Query, series: Series, size: int, last: Step, onward: Period) -> None:
        """`last` is the step that ends at the horizon, and `onward` the period that holds just after it."""
        self.query, self.series, self.spectra = query, series, Spectra(series)
        self.terms = np.zeros((1, query.y.size, size), complex)
        if query.quantity == "ruin_time_density":
            # The density at t is the mean rate of ruin just after it: Dickson, formula (4).
            drawn_afresh = onward.redraws and calendar.same_time(onward.start, query.t[0])
            factors, worth = (
                np.ones_like(last.factors[:1]) if drawn_afresh else last.factors,
                np.array([last.final_worth]),
            )
            tails = [self._tail(line, np.zeros(1), worth, series.points(size)) for line in streams(onward)]
            self.terms = _at_each_node(onward, factors, tails)[0]

    def back(self, step: Step, size: int, *, flux: Array | None = None, watched: int = 0) -> Array:
        """Go to the start of the step, with `size` frequencies. Return the flux, by [stage, claim rate, y].

        If the flux is not given, it is found from the first `watched` frequencies.
        """
        theta, lines = self.series.points(size), streams(step.period)
        before = _resized(self.terms, size)
        if step.drop:
            finest = _resized(self.terms, max(size, self.terms.shape[-1]))
            before = self.series.shifted(finest, step.drop * step.final_worth)[..., :size] + self._by_drop(step, theta)
        claims = _at_each_node(
            step.period, step.factors, [self._excess(line, np.zeros(1), step.worth, size) for line in lines]
        )
        kappa = step.length * (step.period.income * step.worth[:, None, None, None] * theta + claims)
        forcing = _DERIVATIVE.sum(axis=1)[:, None, None, None] * before
        if self.query.quantity != "ruin_time_density":
            sources = [self._source(line, step.worth, theta) for line in lines]
            forcing = forcing + _at_each_node(step.period, step.length * step.factors, sources)
        cofactors, determinant = _cofactors(kappa)
        if flux is None:
            seen = cofactors[:, :, :, 0, :watched] * (_window(watched) / determinant[:, 0, :watched])
            below_zero = (seen.transpose(1, 2, 0, 3) @ forcing[..., :watched].swapaxes(-1, -2)).real.sum(axis=0)
            response = seen.sum(axis=-1).real.transpose(2, 0, 1)
            flux = np.linalg.solve(response, below_zero).transpose(1, 0, 2) / step.length
        self.terms = (cofactors[-1] * (forcing - step.length * flux[..., None])).sum(axis=0) * (1 / determinant)
        if step.redraws:
            self.terms = np.tensordot(step.weights, self.terms, 1)[None]
        return flux

    def _by_drop(self, step: Step, theta: Array) -> Array | float:
        """The transform of what ruin by the step's drop adds to the quantity."""
        if step.drop < 0 or self.query.quantity not in PROBABILITIES:
            return 0.0
        deepest = self.query.y[:, None] if self.query.quantity == "deficit_distribution" else math.inf
        least, most = np.maximum(step.drop - deepest, 0) * step.final_worth, step.drop * step.final_worth
        return -np.exp(-theta * least) * np.expm1(-theta * (most - least)) / theta

    def _excess(self, line: Line, y: Array, worth: Array, size: int) -> Array:
        """`Spectra.excess`, by [worth, y, frequency]."""
        return np.stack([self.spectra.excess(line.claims, each, worth, size) for each in y], axis=1)

    def _tail(self, line: Line, y: Array, worth: Array, theta: Array) -> Array:
        """The transform of P(X > x + y), by [worth, y, frequency]."""
        return self._excess(line, y, worth, theta.size) * (-1 / theta)

    def _source(self, line: Line, worth: Array, theta: Array) -> Array:
        """The transform of what a claim that ruins from x adds to the quantity, by [worth, y, frequency]."""
        quantity, y = self.query.quantity, self.query.y
        if quantity == "deficit_density":
            return worth[:, None, None] * (
                line.claims.tail(y * TIE)[:, None] + self._excess(line, y, worth, theta.size)
            )
        ruin = self._tail(line, np.zeros(1), worth, theta)
        return ruin - self._tail(line, y, worth, theta) if quantity == "deficit_distribution" else ruin


def _at_each_node(period: Period, factors: Array, of_a_claim: list[Array]) -> Array:
    """The sum of each stream's rate times what one of its claims brings, by [worth, node, y, frequency]."""
    rates = factors * [line.claim_rate for line in streams(period)]
    if len(of_a_claim) == 1:
        return rates[..., None] * of_a_claim[0][:, None]
    return np.tensordot(rates, np.array(of_a_claim), 1).swapaxes(0, 1)


def _resized(terms: Array, size: int) -> Array:
    resized = np.zeros((*terms.shape[:2], size), complex)
    resized[..., : terms.shape[-1]] = terms[..., :size]
    return resized


def _cofactors(kappa: Array) -> tuple[Array, Array]:
    """The inverse of _DERIVATIVE less the diagonal matrix of κ is the first, by [row, column, ...], over the second."""
    m = [[_DERIVATIVE[i, j] - (kappa[i] if i == j else 0) for j in range(3)] for i in range(3)]
    cofactors = np.empty((3, *kappa.shape), complex)
    for i, j in product(range(3), repeat=2):
        np.subtract(m[i - 2][j - 2] * m[i - 1][j - 1], m[i - 2][j - 1] * m[i - 1][j - 2], out=cofactors[j, i])
    return cofactors, m[0][0] * cofactors[0, 0] + m[0][1] * cofactors[1, 0] + m[0][2] * cofactors[2, 0]


@lru_cache(64)
def _window(size: int) -> Array:
    """Weights that give a mean of a series over a short stretch just below x = 0: Kaiser's window, shifted."""
    share = np.arange(size) / size
    root = _KAISER * np.sqrt(1 - share**2)
    window = special.i0e(root) * np.exp(root - _KAISER - 1j * _KAISER * share)
    window[0] /= 2
    return window
