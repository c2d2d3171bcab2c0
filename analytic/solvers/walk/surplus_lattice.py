"""Ruin at the checks where no one discounted loss can be carried forward: under an uncertain force of interest, lines'
own uncertain rates, or covers with yearly terms.

What is still to come is a function of the real surplus on a lattice. It goes backwards through each year, once for
each node of a rule for the year's force, and is then averaged. One walk serves every u, t and y.
"""

import copy
import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import chain, islice
from typing import Self

import numpy as np
from scipy import special

from ruinlab.analytic.formulas.atoms import only_atoms
from ruinlab.analytic.method import Values
from ruinlab.analytic.numerics.doubles import EPS
from ruinlab.analytic.numerics.grids import lattice_steps
from ruinlab.analytic.numerics.refinement import Estimate, error_from_changes, refine
from ruinlab.analytic.solvers.streams import total_cv
from ruinlab.analytic.solvers.walk.claim_rates import usual_moments
from ruinlab.analytic.solvers.walk.period_losses import LEFT_OUT, CoveredLoss, PeriodLoss, Year, years_of
from ruinlab.analytic.solvers.walk.ripples import ripple
from ruinlab.analytic.solvers.walk.weights import REACH, beyond, interpolated, share_above
from ruinlab.analytic.solvers.walk.yearly_covers import covers_of
from ruinlab.model import Array, Query, calendar
from ruinlab.model.timeline import Period, Timeline

_ENOUGH = ((1e-7, 0.0), (1e-6, 0.1), (1e-4, 0.7), (1e-2, 2.0))
"""A relative error that is good enough once a lattice takes so many nominal seconds."""
MOST_SECONDS = 15.0
_WIDEST = 7.0
"""The rule for the force spans so many standard deviations on either side."""
_TOO_MUCH = "so many checks, claims in a layer, or so wide a range of the surplus would take too long"
_MARGIN = 6 * REACH
_MOST_UNITS = 10**5
_AFTER = np.array([11, 15, 19, 23])
_BACK_TO_ZERO = np.linalg.inv(np.vander(_AFTER, increasing=True))[0]
"""Weights that give a value from those so many steps after it, which are clear of a break there."""


def _spread(period: Period) -> float:
    """The scale on which the period's loss varies. Claims too large to be expected in it do not count."""
    count = max(period.pooled.claim_rate * period.length, 1)
    return math.sqrt(count * usual_moments(period.pooled.claims, count)[1] + period.volatility**2 * period.length)


def usual_spread(years: Sequence[Year]) -> float:
    distinct = {period.terms: period for year in years for period in year.periods}
    return float(np.median([_spread(period) for period in distinct.values()]))


def _unit(years: Sequence[Year], others: Array, far: float) -> float:
    """An amount at whose multiples alone the solution can jump or bend, and of which the `others` are too; or 0.

    Terms that are `far` beyond the surplus are out of the lattice's reach, and make no break.
    """
    periods = [period for year in years for period in year.periods]
    if any(period.force or period.force_sd or period.volatility for period in periods):
        return 0.0

    def common(amounts: Array) -> float:
        amounts = np.unique(np.abs(amounts))
        amounts = amounts[amounts > 1e-12 * amounts.max(initial=0)]
        # Sums and differences of round amounts are off by more than one rounding.
        multiples = amounts.size and lattice_steps(np.array([float(f"{x:.13g}") for x in amounts]), _MOST_UNITS)
        multiples = multiples or (amounts.size and lattice_steps(amounts, _MOST_UNITS))
        return float(amounts[-1] / multiples[-1]) if multiples else 0.0

    covers = {cover for period in periods for cover in covers_of(period)}
    laws = {line.claims for year in years for line in year.lines}
    terms = [(each.retention, each.limit, each.aggregate_deductible, each.aggregate_limit) for each in covers]
    of_claims = np.concatenate([np.ravel(terms), *(law.kinks for law in laws)])
    of_claims = of_claims[of_claims < far]
    if not (unit := common(of_claims)) and of_claims.any():
        return 0.0
    gains = [amount for period in periods for amount in (period.income * period.length, period.drop)]
    return common(np.array([unit, *(unit * cover.reinstatement_rate for cover in covers), *gains, *others]))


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
    if not any(map(covers_of, periods)):
        highest = min(highest, _highest_with_claims(periods, u))
    luck = min(math.exp(3.5 * sd * math.sqrt(periods[-1].end)), 10)
    return -(lowest + y * (luck if lowest else 1) + noise * math.exp(2 * sd)), highest * luck


def _highest_with_claims(periods: list[Period], u: float) -> float:
    """What the surplus may reach with a period's premium, though a large book's claims are sure to take most of it."""
    usual, variance, swing, highest = max(u, 0), 0.0, 0.0, 0.0
    for period in periods:
        line, growth = period.pooled, math.exp(max(period.force, 0) * period.length)
        count, cv = line.claim_rate * period.length, total_cv(period)
        mean, square = usual_moments(line.claims, max(count, 1))
        gain = max(period.income + 2 * period.force_sd * abs(period.floor), 0) * period.length + max(-period.drop, 0)
        variance, swing = (variance + swing**2, 0.0) if period.redraws else (variance, swing)
        variance += period.volatility**2 * period.length
        highest = max(highest, (usual + _WIDEST * math.sqrt(variance + swing**2) + gain) * growth)
        usual = max(usual + gain - count * mean, 0) * growth
        variance, swing = (variance + count * square) * growth**2, (swing + cv * count * mean) * growth
    return highest


def _forces(year: list[Period], spread: float, level: int) -> tuple[Array, Array]:
    """Terms to add to the force, and their weights: the trapezoidal rule, finer where more money earns interest."""
    if not year[0].force_sd:
        return np.zeros(1), np.ones(1)
    profit = sum((each.income - each.pooled.claim_rate * each.pooled.claims.mean) * each.length for each in year)
    invested = abs(profit) + max(abs(each.floor) for each in year) + sum(abs(each.drop) for each in year)
    sharpness = year[0].force_sd * (4 + invested / spread)
    spacing = 1.4 / math.hypot(1, sharpness) / (1 + level / 5)
    z = spacing * np.arange(-math.ceil(_WIDEST / spacing), math.ceil(_WIDEST / spacing) + 1)
    weights = np.exp(-(z**2) / 2)
    return year[0].force_sd * z, weights / weights.sum()


class SurplusLattice:
    """Functions of the surplus `j` × `step`, by [claim rate, t, column, place].

    The columns are the chance of ruin with a deficit up to each of `y`, whose last is inf; and then the doubt in those.
    """

    def __init__(self, years: list[Year], query: Query, ends: Array, u: Array, spread: float) -> None:
        self.years, self.query, self.ends, self.u, self.spread = years, query, ends, u, spread
        periods = [period for year in years for period in year.periods]
        self.y = np.append(query.y if query.quantity == "deficit_distribution" else [], math.inf)
        growth = np.cumsum([period.inflation * period.length * query.nominal for period in periods])
        self.prices = dict(zip((period.end for period in periods), np.exp(growth), strict=True))
        low, high = _extent(periods, u[-1], self.y[:-1].max(initial=0) / min(self.prices.values()))
        self.earns_interest = any(period.force or period.force_sd for period in periods)
        deficits = np.outer(self.y[:-1], 1 / np.exp(growth))
        self.unit = _unit(years, np.append(deficits, u) if deficits.size else np.zeros(0), 1e3 * (high - low + spread))
        only_steps = all(only_atoms(line.claims) for year in years for line in year.lines)
        self.exact = only_steps and self.unit > (high - low) / _MOST_UNITS and self.unit > spread / 512
        """Whether all that can happen lies on the lattice."""
        self._has_atoms = any(line.claims.atoms[0].any() for year in years for line in year.lines)
        self._low, self._high = low, high
        self._noise = max(
            each.volatility * math.sqrt(each.length) * math.exp(max(each.force + 4 * each.force_sd, 0) * each.length)
            for each in periods
        )

    def at_levels(self, levels: Iterable[int], finer: int = 0) -> Iterator[Self]:
        """Copies with their points laid out, which can be solved. Each level halves the step, and refines the rules.

        The step alone is halved `finer` times more.
        """
        spread = self.unit * 2.0 ** round(math.log2(self.spread / self.unit)) if self.unit else self.spread
        for level in levels:
            lattice = copy.copy(self)
            lattice._lay_out(level, self.unit if self.exact else spread / 2 ** (1 + level + finer))
            yield lattice

    def _lay_out(self, level: int, step: float) -> None:
        self.level, self.step = level, step
        self.blurs_atoms = self._has_atoms and self.unit < step and not self.earns_interest
        self.first = math.floor(self._low / step) - _MARGIN
        self.size = math.ceil((self._high + 4 * self.spread) / step) + _MARGIN - self.first
        self.reach = self.size + REACH + math.ceil(9 * self._noise / step) + _MARGIN

    def forces(self, year: Year) -> tuple[Array, Array]:
        return _forces(year.periods, self.spread * math.sqrt(len(year.periods)), self.level)

    @cached_property
    def j(self) -> Array:
        return self.first + np.arange(self.size)

    @cached_property
    def losses(self) -> list[PeriodLoss]:
        """For each year. Those that are alike share theirs."""
        kind = CoveredLoss if covers_of(self.years[0].periods[0]) else PeriodLoss
        distinct = {year.terms: year for year in self.years}
        made = {terms: kind(year, self.step, self.reach, self.level, self.exact) for terms, year in distinct.items()}
        return [made[year.terms] for year in self.years]

    @cached_property
    def seconds(self) -> float:
        columns, total = self.ends.size * (self.y.size + 1), 0.0
        for year, losses in zip(self.years, self.losses, strict=True):
            a_period = 1e-3 + self.size * 1.5e-7 * (2 + columns * losses.rows)
            total += self.forces(year)[0].size * len(year.periods) * a_period
        return total + sum(losses.seconds for losses in set(self.losses))

    def solve(self) -> Array:
        """By [u, t, column]."""
        if self.exact:
            return self.at(self.step * np.floor(self.u / self.step + 1e-9))
        at_a_break = np.abs(self.u - self.unit * np.rint(self.u / (self.unit or 1))) <= 1e-12 * np.abs(self.u)
        if self.unit < 35 * self.step or not at_a_break.any():
            return self.at(self.u)
        # The lattice gives the middle of a jump. A surplus of just 0 is no ruin, so the value is the one after it.
        found = self.at(np.append(self.u, self.u[at_a_break, None] + self.step * _AFTER))
        plain, after = found[: self.u.size], found[self.u.size :].reshape(-1, _AFTER.size, *found.shape[1:])
        from_after = np.einsum("k,uktc->utc", _BACK_TO_ZERO, after)
        from_after[..., -1] = np.einsum("k,ukt->ut", np.abs(_BACK_TO_ZERO), np.abs(after[..., -1]))
        better = from_after[..., -1:] < np.abs(plain[at_a_break, :, -1:])
        plain[at_a_break] = np.where(better, from_after, plain[at_a_break])
        return plain

    def at(self, u: Array) -> Array:
        later = np.zeros((self.ends.size, self.y.size + 1, self.size))
        for year, losses in zip(self.years[::-1], self.losses[::-1], strict=True):
            (terms, weights), mean = self.forces(year), 0.0
            # The horizons before this year have nothing yet.
            begun = ~calendar.reached(self.ends, year.periods[0].start)
            for term, weight in zip(terms, weights, strict=True):
                values = later[None, begun]
                for period in year.periods[::-1]:
                    drawn, surplus = replace(period, force=period.force + term), self.j * self.step
                    values = self._back(values, drawn, losses, surplus if period.start else u, np.diff(terms[:2]).sum())
                mean = mean + weight * losses.mean(values)
            if year.periods[0].start:
                later[begun] = mean
        return np.moveaxis(np.asarray(mean), -1, 0)

    def _after_losses(self, values: Array, period: Period, losses: PeriodLoss) -> tuple[Array, Array]:
        """The mean of the values at the surplus less the period's loss; and, by claim rate, the chance of no loss."""
        transform, quiet, doubt = losses.transform(period)
        mean, growth = losses.mean_after(values, transform), np.exp(losses.circle.damping * np.arange(self.size))
        # The exponent's rounding grows with the claims, but is a share of the transform, which is largest at its start.
        rounding = 4 + period.pooled.claim_rate * period.length * np.abs(transform[:, :1, None])
        mean[..., -1, :] += doubt + 8 * EPS * rounding * growth
        return mean, quiet[:, None, None, None]

    @cached_property
    def alive(self) -> Array:
        return self._above(0.0)

    def _above(self, level: float) -> Array:
        """Weights for the surpluses from this level up."""
        return 1.0 * (self.j > level - 0.5) if self.exact else beyond(self.j, level)

    def _back(self, values: Array, period: Period, losses: PeriodLoss, surplus: Array, spacing: float) -> Array:
        """From the end of the period to its start, where they are given at each `surplus`.

        A check makes a jump, which only paths with a loss smooth out. `spacing` is that of the rule for the force.
        """
        values = self._with_doubt(values, period.checked)
        interest = period.force * period.length
        grown = surplus * math.exp(interest) + period.income * period.length * special.exprel(interest)
        place = (grown - period.drop) / self.step
        if not period.checked:
            return self._read(self._after_losses(values, period, losses)[0], place, period)
        counts = calendar.reached(period.end, self.ends[-values.shape[1] :])[:, None, None]
        worth = counts * math.exp(-self.query.discount * period.end)
        deepest = np.maximum(-self.y / self.prices[period.end] / self.step, -1e15)
        alive = self.alive
        cut = values * alive
        cut[..., :-1, :] += worth * np.array(
            [(self._above(level) if level > self.first - REACH else 1) - alive for level in deepest]
        )
        mean, quiet = self._after_losses(cut, period, losses)
        if self.exact or quiet.max() < EPS:
            return self._read(mean, place, period)
        moved = mean - quiet * cut
        # From one node of the rule for the force to the next, a path with no loss moves so far, and may pass a jump.
        swept = spacing * period.length * np.abs(grown + period.floor) / self.step
        if not spacing:
            # Otherwise the jump is blurred over a step, as the cut is, except at the u that were asked for.
            swept = math.exp(interest) if period.start else 1e-9
            place = place + (not period.start) * 1e-8
        past = np.nan_to_num((place - np.append(deepest, 0)[:, None]) / swept, nan=math.inf)
        shares = share_above(past)
        sharp = interpolated(values, place - self.first) * shares[-1]
        sharp[..., -1, :] = np.abs(sharp[..., -1, :]) + counts[:, 0] * (np.abs(past) < 1).any(axis=0) / 100
        sharp[..., :-1, :] += worth * (shares[:-1] - shares[-1])
        return self._read(moved, place, period) + quiet * sharp

    def _read(self, values: Array, place: Array, period: Period) -> Array:
        """At time 0 nothing smooths a jump any more, so a value that is read beside one is in doubt by all of it."""
        found = interpolated(values, place - self.first)
        # Above the lattice the chance of ruin is less than at its top, which is what has been read.
        found[..., -1, :] = np.abs(found[..., -1, :]) + np.abs(found[..., -2, :]) * (
            place - self.first > self.size - REACH
        )
        if not (period.start or self.exact):
            doubts = []
            # Each claim blurs its atom, so the jump that a sum of several makes shows only over longer strides.
            for stride in (1, 2, 4) if self.blurs_atoms else (1,):
                around = np.rint(place - self.first).astype(int)[:, None] + stride * np.arange(-2 - REACH, 3 + REACH)
                rough = np.diff(np.take(values[..., :-1, :], around, axis=-1, mode="clip"), 2 * REACH)
                doubts.append(np.abs(rough).sum(axis=-1).max(axis=-2) / 8 / stride)
            found[..., -1, :] += np.max(doubts, axis=0)
            if self.unit < self.step:
                around = np.floor(place - self.first).astype(int)[:, None] + np.arange(-1, 3)
                falls = np.abs(np.diff(np.take(values[..., :-1, :], around, axis=-1, mode="clip"))).max(axis=(-1, -3))
                found[..., -1, :] += ripple(period, self.step, period.pooled.claim_rate * period.length) * falls
        return found

    def _with_doubt(self, values: Array, checked: bool) -> Array:
        """Add what no polynomial explains, and what may lie beyond the ends of the lattice."""
        values = values.copy()
        chances, doubt = values[..., :-1, :], values[..., -1, :]
        if not self.exact:
            rough = np.abs(np.diff(chances, 2 * REACH)).max(axis=-2) / 64
            # A mere shift keeps the moments of a blurred jump. Interest does not, nor does the cut at 0.
            doubt[..., REACH:-REACH] += rough * (self.earns_interest or np.abs(self.j[REACH:-REACH]) <= 2 * REACH)
        doubt[..., -_MARGIN:] += np.abs(chances[..., -1, -1:])
        if not checked:
            doubt[..., :_MARGIN] += np.abs(chances[..., :_MARGIN] - chances[..., _MARGIN : _MARGIN + 1]).max(axis=-2)
        return values


def on_surplus_lattice(timeline: Timeline, query: Query, ends: Array) -> Values:
    """The quantity, given the last check by each t, or 0 where there is none. A penalty may only discount."""
    values = Values.empty(query, reason=_TOO_MUCH)
    values.value[:, ends == 0], values.error[:, ends == 0] = 0.0, 0.0
    if not ends[-1]:
        return values
    periods, u = timeline.through(ends[-1]), query.u - timeline.opening_drop
    horizons, which = np.unique(ends[ends > 0], return_inverse=True)
    years = years_of(periods)
    periods = [period for year in years for period in year.periods]
    spread, columns = usual_spread(years), query.y.size if query.quantity == "deficit_distribution" else 1
    # A deficit beyond the lattice's reach is somewhere between the deepest within it and any.
    deepest = 2 * _extent(periods, u[-1], 0)[1] + 40 * spread
    too_deep, within = query.y > deepest, replace(query, y=np.minimum(query.y, deepest))
    lattices = SurplusLattice(years, within, horizons, u, spread).at_levels(range(14))
    first = list(islice(lattices, 3))
    # A cover's kinks fall anywhere between the points of a lattice. Beside an atom, two lattices may agree by chance.
    last, earlier = (4, 3 if first[-1].blurs_atoms else 1) if covers_of(periods[0]) else (2, 1 / 8)

    spent = 0.0

    def solve(lattice: SurplusLattice, pending: Array) -> Array | None:
        nonlocal spent
        spent += lattice.seconds
        return lattice.solve() if max(lattice.seconds, first[2].seconds) <= MOST_SECONDS else None

    def estimate(levels: list[Array]) -> Estimate:
        found, doubt = [level[..., :columns] for level in levels], np.abs(levels[-1][..., -1:])
        error = error_from_changes(found, last=last, earlier=earlier) + doubt
        unseen = too_deep * np.abs(levels[-1][..., -2:-1] - found[-1])
        # A doubt that does not fall comes from rounding, or from a jump that is too close to be worth the wait.
        stalled = (doubt > 0.7 * np.abs(levels[-2][..., -1:])) & ((doubt < 1e-7) | (spent > 2))
        return Estimate(found[-1], error + unseen, 2 * (unseen + doubt * stalled) + 8 * LEFT_OUT * len(periods))

    refined = refine(
        chain(first, lattices),
        solve,
        estimate,
        fewest=3,
        target=lambda lattice: max(error for error, seconds in _ENOUGH if lattice.seconds >= seconds),
        seconds=lambda lattice: min(lattice.seconds, MOST_SECONDS),
    )
    if refined.value.ndim:
        values.value[:, ends > 0], values.error[:, ends > 0] = refined.value[:, which], refined.error[:, which]
    return values
