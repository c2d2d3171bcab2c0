"""Ruin at the checks where each year draws its force of interest, so that no one discounted loss can be carried.

What is still to come is a function of the real surplus on a lattice. It goes backwards through each year, once for
each node of a rule for the year's force, and is then averaged. One walk serves every u, t and y.
"""

import math
from dataclasses import replace
from functools import lru_cache

import numpy as np
from scipy import fft, special

from ruinlab.analytic.method import Values
from ruinlab.analytic.numerics.doubles import EPS
from ruinlab.analytic.numerics.quadrature import gamma_rule
from ruinlab.analytic.numerics.refinement import Estimate, error_from_changes, refine
from ruinlab.analytic.solvers.galerkin.problem import line
from ruinlab.analytic.solvers.walk.losses import Losses
from ruinlab.analytic.solvers.walk.stretches import Stretch
from ruinlab.analytic.solvers.walk.weights import REACH, beyond, interpolated, second_derivative, share_above
from ruinlab.model import Array, Law, Query, calendar
from ruinlab.model.timeline import Line, Period, Timeline

_ENOUGH = ((1e-6, 0.0), (1e-4, 0.5), (1e-2, 2.0))
"""A relative error that is good enough once a lattice takes so many nominal seconds."""
_MOST_SECONDS = 15.0
_DAMPING = 24.0
"""Over the length of a transform. A share exp(-_DAMPING) at most wraps round."""
_WIDEST = 7.0
"""The rule for the force spans so many standard deviations on either side."""
_LEFT_OUT = 5e-11
"""What those two leave out of a probability in a period."""
_MARGIN = 6 * REACH


def _spread(period: Period) -> float:
    """The scale on which the period's loss varies. Claims too large to be expected in it do not count."""
    law, count = line(period).claims, max(line(period).claim_rate * period.length, 1)
    x, log_weights = Losses(Stretch(period)).rule(float(law.upper_quantile(law.tail(0) / 4 / count)) * 1.001, 0, 0)
    return math.sqrt(count * 2 * x @ np.exp(log_weights) + period.volatility**2 * period.length)


def _extent(periods: list[Period], u: float, y: float) -> tuple[float, float]:
    """The lowest and highest surplus on the lattice. Paths that leave it add to the doubt, so this only steers."""
    sd, highest, recovery, lowest = periods[0].force_sd, max(u, 0), 0.0, 0.0
    for period in periods:
        gain = max(period.income + 2 * sd * abs(period.floor), 0) * period.length + max(-period.drop, 0)
        gain += 8 * period.volatility * math.sqrt(period.length)
        highest = (highest + gain) * math.exp(max(period.force, 0) * period.length)
        recovery += gain
        if period.checked:
            # Only between checks is a surplus below 0 carried on.
            lowest, recovery = max(lowest, 2 * (recovery - gain) + 2 * gain * (recovery > gain)), 0.0
    noise = 8 * max(period.volatility * math.sqrt(period.length) for period in periods)
    luck = min(math.exp(3.5 * sd * math.sqrt(periods[-1].end)), 10)
    return -(lowest + y * (luck if lowest else 1) + noise * math.exp(2 * sd)), highest * luck


def _forces(year: list[Period], spread: float, level: int) -> tuple[Array, Array]:
    """Terms to add to the force, and their weights: the trapezoidal rule, finer where more money earns interest."""
    profit = sum((each.income - line(each).claim_rate * line(each).claims.mean) * each.length for each in year)
    invested = abs(profit) + max(abs(each.floor) for each in year) + sum(abs(each.drop) for each in year)
    sharpness = year[0].force_sd * (4 + invested / spread)
    spacing = 1.4 / math.hypot(1, sharpness) / (1 + level / 5)
    z = spacing * np.arange(-math.ceil(_WIDEST / spacing), math.ceil(_WIDEST / spacing) + 1)
    weights = np.exp(-(z**2) / 2)
    return year[0].force_sd * z, weights / weights.sum()


class _Lattice:
    """Functions of the surplus `j` × `step`, by [claim rate, t, column, place].

    The columns are the chance of ruin with a deficit up to each of `y`, whose last is inf; and then the doubt in those.
    """

    def __init__(self, periods: list[Period], query: Query, ends: Array, u: Array, spread: float, level: int) -> None:
        self.query, self.ends, self.u, self.level = query, ends, u, level
        self.y = np.append(query.y if query.quantity == "deficit_distribution" else [], math.inf)
        growth = np.cumsum([period.inflation * period.length * query.nominal for period in periods])
        self.prices = dict(zip((period.end for period in periods), np.exp(growth), strict=True))
        low, high = _extent(periods, u[-1], self.y[:-1].max(initial=0) / min(self.prices.values()))
        self.step = spread / 2 ** (1 + level)
        self.first = math.floor(low / self.step) - _MARGIN
        self.size = math.ceil((high + 4 * spread) / self.step) + _MARGIN - self.first
        starts = [k for k, period in enumerate(periods) if period.redraws or not k]
        self.years = [periods[start:stop] for start, stop in zip(starts, [*starts[1:], None], strict=True)]
        self.rules = [_forces(year, spread * math.sqrt(len(year)), level) for year in self.years]
        self._claims = lru_cache(max(int(2e6 / self.size), 1))(self._claims_afresh)

    def _factors(self, year: list[Period]) -> tuple[Array, Array]:
        """On an uncertain claim rate, with their weights. A year of one period needs none."""
        cv, count = line(year[0]).claim_rate_cv, sum(line(each).claim_rate * each.length for each in year)
        if len(year) == 1 or not count:
            return np.ones(1), np.ones(1)
        return gamma_rule(cv, count, math.ceil((4 + 3 * cv * (1 + math.sqrt(count))) * (1 + self.level / 2)))

    @property
    def seconds(self) -> float:
        columns, total = self.ends.size * (self.y.size + 1), 0.0
        for year, (terms, _) in zip(self.years, self.rules, strict=True):
            total += terms.size * len(year) * (1e-3 + self.size * 3e-7 * (2 + columns * self._factors(year)[0].size))
        return total

    def solve(self) -> Array:
        """By [u, t, column]."""
        self.j = self.first + np.arange(self.size)
        later = np.zeros((self.ends.size, self.y.size + 1, self.size))
        for year, (terms, weights) in zip(self.years[::-1], self.rules[::-1], strict=True):
            (factors, chances), mean = self._factors(year), 0.0
            # The horizons before this year have nothing yet.
            begun = ~calendar.reached(self.ends, year[0].start)
            for term, weight in zip(terms, weights, strict=True):
                values = later[None, begun]
                for period in year[::-1]:
                    drawn, surplus = replace(period, force=period.force + term), self.j * self.step
                    rates = factors if len(year) > 1 else None
                    values = self._back(values, drawn, rates, surplus if period.start else self.u, terms[1] - terms[0])
                mean = mean + weight * np.tensordot(chances, values, 1)
            if year[0].start:
                later[begun] = mean
        return np.moveaxis(np.asarray(mean), -1, 0)

    def _claims_afresh(self, law: Law, interest: float, length: int) -> Array:
        """The damped transform, less 1, of a claim at the end of a period that earns this `interest`."""
        unit = Period(0.0, 1.0, 0.0, interest, 0.0, 0.0, (Line("", law, 1.0),))
        losses = Losses(Stretch(unit, interest_before=-interest))
        largest = float(law.upper_quantile(1e-20)) * math.exp(max(interest, 0)) / self.step
        masses, larger = losses.masses(self.step, math.ceil(min(largest + 1, length / 2)), 0.0, 1.0, self.level)
        places = np.arange(masses.size) - REACH
        return fft.rfft(np.bincount(places % length, masses * np.exp(-_DAMPING / length * places), length)) - larger

    def _after_losses(self, values: Array, period: Period, factors: Array | None) -> tuple[Array, Array]:
        """The mean of the values at the surplus less the period's loss; and, by claim rate, the chance of no loss."""
        losses = Losses(Stretch(period, interest_before=-period.force * period.length))
        variance = losses.stretch.variance(period.start, period.end) / self.step**2
        held = self.size + REACH + math.ceil(9 * math.sqrt(variance)) + _MARGIN
        length = fft.next_fast_len(3 * held, real=True)
        count = losses.rate * period.length
        growth = count * np.append(self._claims(losses.law, period.force * period.length, length), -losses.law.tail(0))
        exponent = losses.mixed(growth)[None] if factors is None else np.outer(factors, growth)
        exponent, quiet = exponent[:, :-1], np.exp(exponent[:, -1].real) * (not variance)
        if variance:
            exponent += variance / 2 * second_derivative(_DAMPING / length + 2j * np.pi * fft.rfftfreq(length))
        damping = np.exp(-_DAMPING / length * np.arange(held))
        rise = np.take(values, np.arange(held), axis=-1, mode="clip") - values[..., :1]
        mean = fft.irfft(fft.rfft(rise * damping, length) * np.exp(exponent)[:, None, None], length)[..., : self.size]
        mean = mean / damping[: self.size] + values[..., :1]
        mean[..., -1, :] += _LEFT_OUT + 8 * EPS * (4 + count) / damping[: self.size]
        return mean, quiet[:, None, None, None]

    def _back(self, values: Array, period: Period, factors: Array | None, surplus: Array, spacing: float) -> Array:
        """From the end of the period to its start, where they are given at each `surplus`.

        A check makes a jump, which only paths with a loss smooth out. `spacing` is that of the rule for the force.
        """
        values = self._with_doubt(values, period.checked)
        interest = period.force * period.length
        grown = surplus * math.exp(interest) + period.income * period.length * special.exprel(interest)
        place = (grown - period.drop) / self.step
        if not period.checked:
            return interpolated(self._after_losses(values, period, factors)[0], place - self.first)
        counts = calendar.reached(period.end, self.ends[-values.shape[1] :])[:, None, None]
        worth = counts * math.exp(-self.query.discount * period.end)
        deepest = np.maximum(-self.y / self.prices[period.end] / self.step, -1e15)
        alive = beyond(self.j, 0.0)
        cut = values * alive
        cut[..., :-1, :] += worth * np.array([beyond(self.j, level) - alive for level in deepest])
        mean, quiet = self._after_losses(cut, period, factors)
        if not quiet.any():
            return interpolated(mean, place - self.first)
        moved = mean - quiet * cut
        # From one node of the rule for the force to the next, a path with no loss moves so far, and may pass a jump.
        swept = spacing * period.length * np.abs(grown + period.floor) / self.step
        past = np.nan_to_num((place - np.append(deepest, 0)[:, None]) / swept, nan=math.inf)
        shares = share_above(past)
        sharp = interpolated(values, place - self.first) * shares[-1]
        sharp[..., -1, :] = np.abs(sharp[..., -1, :]) + counts[:, 0] * (np.abs(past) < 1).any(axis=0) / 100
        sharp[..., :-1, :] += worth * (shares[:-1] - shares[-1])
        return interpolated(moved, place - self.first) + quiet * sharp

    def _with_doubt(self, values: Array, checked: bool) -> Array:
        """Add what no polynomial explains, and what may lie beyond the ends of the lattice."""
        values = values.copy()
        chances, doubt = values[..., :-1, :], values[..., -1, :]
        doubt[..., REACH:-REACH] += np.abs(np.diff(chances, 2 * REACH)).max(axis=-2) / 64
        doubt[..., -_MARGIN:] += np.abs(chances[..., -1, -1:])
        if not checked:
            doubt[..., :_MARGIN] += np.abs(chances[..., :_MARGIN] - chances[..., _MARGIN : _MARGIN + 1]).max(axis=-2)
        return values


def under_uncertain_returns(timeline: Timeline, query: Query, ends: Array) -> Values:
    """The quantity, given the last check by each t, or 0 where there is none. A penalty may only discount."""
    values = Values.empty(query, reason="with interest_sd, so many checks or so wide a range would take too long")
    values.value[:, ends == 0], values.error[:, ends == 0] = 0.0, 0.0
    if not ends[-1]:
        return values
    periods, u = timeline.through(ends[-1]), query.u - timeline.opening_drop
    horizons, which = np.unique(ends[ends > 0], return_inverse=True)
    spreads = [_spread(period) for period in {period.terms: period for period in periods}.values()]
    spread, columns = float(np.median(spreads)), query.y.size if query.quantity == "deficit_distribution" else 1
    # A deficit beyond the lattice's reach is somewhere between the deepest within it and any.
    deepest = 2 * _extent(periods, u[-1], 0)[1] + 40 * spread
    too_deep, within = query.y > deepest, replace(query, y=np.minimum(query.y, deepest))
    lattices = [_Lattice(periods, within, horizons, u, spread, level) for level in range(10)]

    def estimate(levels: list[Array]) -> Estimate:
        found, doubt = [level[..., :columns] for level in levels], np.abs(levels[-1][..., -1:])
        error = error_from_changes(found, last=2, earlier=1 / 8) + doubt
        unseen = too_deep * np.abs(levels[-1][..., -2:-1] - found[-1])
        return Estimate(found[-1], error + unseen, 2 * unseen + 4 * _LEFT_OUT * len(periods))

    refined = refine(
        lattices,
        lambda lattice, pending: lattice.solve() if lattices[max(lattice.level, 2)].seconds <= _MOST_SECONDS else None,
        estimate,
        fewest=3,
        target=lambda lattice: max(error for error, seconds in _ENOUGH if lattice.seconds >= seconds),
        seconds=lambda lattice: min(lattice.seconds, _MOST_SECONDS),
    )
    if refined.value.ndim:
        values.value[:, ends > 0], values.error[:, ends > 0] = refined.value[:, which], refined.error[:, which]
    return values
