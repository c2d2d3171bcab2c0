"""The capital and the tail value where ruin counts at checks, read off one walk backwards, which gives ψ at every u.

A path needs the capital M, its greatest discounted loss at any check. Then ψ(u) = P(M > u), and the tail value at u is
u + H(u) / ψ(u), where H(u) = E[(M - u)+]. H obeys the same recursion as ψ, but below 0 it is H(0) - x in place of 1.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import special

from ruinlab.analytic.formulas.atoms import only_atoms
from ruinlab.analytic.numerics.refinement import Estimate, error_from_changes, refine
from ruinlab.analytic.solvers.streams import total_cv
from ruinlab.analytic.solvers.walk.claim_rates import usual_moments
from ruinlab.analytic.solvers.walk.period_losses import LEFT_OUT, PeriodLoss, Year, years_of
from ruinlab.analytic.solvers.walk.recursion import CHECK_RECURSION, check_dates, checked_once
from ruinlab.analytic.solvers.walk.surplus_lattice import MOST_SECONDS, SurplusLattice, usual_spread
from ruinlab.analytic.solvers.walk.weights import REACH, interpolated
from ruinlab.analytic.solvers.walk.yearly_covers import covers_of
from ruinlab.model import Array, Query, Refusal, RiskModel, calendar
from ruinlab.model.timeline import Period, Timeline

_ENOUGH = ((1e-5, 0.0), (1e-4, 0.2), (1e-3, 1.5))
"""A relative error that is good enough once a lattice takes so many nominal seconds."""
_RAREST = 1e-8
_MANY = 20
"""Claims in a period."""
_MOST_WIDENINGS = 12
_QUICK = 0.05
"""After a lattice that took fewer nominal seconds, a large doubt is always worth another."""
_COARSEST_STEPS = 1000
"""The first lattice has at most about so many steps up to the capital."""


class Capitals(NamedTuple):
    """By t, each with its absolute error. NaN marks what is not given."""

    value: Array
    error: Array
    tail_value: Array
    tail_error: Array


class _TooNarrow(Exception):
    """A capital lies beyond the lattice."""


class _Lattice(SurplusLattice):
    """Its two `u` are the least and the most that the capital can be, less the opening drop."""

    def capitals(self, target: float) -> Array:
        """By [value or doubt, capital or tail value, t], less the opening drop."""
        low, high = self.u
        first = math.ceil(low / self.step + 1e-9)
        # The points go on evenly past both ends, for the interpolation.
        u = self.step * np.arange(first - 1 - REACH, math.ceil(high / self.step) + REACH)
        found = self.at(u)
        if (found[-REACH - 1, :, 0] > target).any():
            raise _TooNarrow
        known_mean = not covers_of(self.years[0].periods[0])
        excess = self._excess(u) if known_mean else np.full((self.ends.size, u.size), math.nan)
        start = low / self.step - (first - 1 - REACH)
        read = [self._read_off(found[:, k].T, excess[k], start, target) for k in range(self.ends.size)]
        capitals = np.stack(read, axis=-1)
        capitals[0] += u[0]
        return capitals

    def _read_off(self, found: Array, excess: Array, start: float, target: float) -> Array:
        """From ψ and its doubt, and H, at even points. No capital lies before the place `start`."""
        (psi, doubt), step = found, self.step
        if self.exact:
            # A ψ that meets the target but for rounding does meet it.
            place = max(float(np.count_nonzero(psi > target + doubt)), start)
            k = math.floor(place + 1e-9)
            chance, above, unsure, spread = psi[k], excess[k] - (place - k) * step * psi[k], doubt[k], 0.0
        else:
            low, place, high = (max(_crossing(psi + side * doubt, target), start) for side in (-1, 0, 1))
            near = np.linspace(max(place - 0.5, start), place + 0.5, 129)
            place = near[0] + _crossing(interpolated(psi, near), target) * (near[1] - near[0])
            chance, unsure, above = interpolated(np.array([psi, doubt, excess]), np.array([place]))[:, 0]
            spread = step * (high - low) / 2 + 1e-12 * step * place
        if not chance > 2 * abs(unsure):
            return np.array([[place * step, math.nan], [spread, math.nan]])
        # H is a difference of amounts as large as the lattice, whose chances are off by what it leaves out.
        tail_doubt = (2 * abs(above * unsure) / chance + LEFT_OUT * self.size * step * len(self.years)) / chance
        return np.array([[place * step, place * step + above / chance], [spread, spread + tail_doubt]])

    def _excess(self, u: Array) -> Array:
        """H, by [t, u]."""
        later, surplus = np.zeros((self.ends.size, self.size)), self.j * self.step
        for year, losses in zip(self.years[::-1], self.losses[::-1], strict=True):
            mean = 0.0
            for term, weight in zip(*self.forces(year), strict=True):
                values = later[None]
                for period in year.periods[::-1]:
                    drawn = replace(period, force=period.force + term)
                    values = self._excess_before(values, drawn, losses, surplus if period.start else u)
                mean = mean + weight * np.tensordot(losses.weights, values, 1)
            later = np.asarray(mean)
        return later

    def _excess_before(self, values: Array, period: Period, losses: PeriodLoss, surplus: Array) -> Array:
        """By [claim rate, t, place], from the end of the period to each `surplus` at its start."""
        counts, x = calendar.reached(period.end, self.ends)[:, None], self.j * self.step
        if period.checked:
            values = values * self.alive + counts * (values[..., -self.first, None] - x) * (1 - self.alive)
        # Below the lattice H rises in a straight line, whose mean needs only that of the loss, however heavy its tail.
        line = counts * (x[0] - x)
        mean = losses.mean_after(values[..., None, :], losses.transform(period)[0], line[:, None])[..., 0, :]
        mean = mean + np.where(counts, losses.mean_loss(period)[:, None, None], 0)
        interest = period.force * period.length
        grown = surplus * math.exp(interest) + period.income * period.length * special.exprel(interest) - period.drop
        below = counts * np.maximum(x[0] - grown, 0)
        return (interpolated(mean, grown / self.step - self.first) + below) * math.exp(-interest)


def _crossing(falling: Array, target: float) -> float:
    """The last place at which the line through these points comes down to the target."""
    k = np.flatnonzero(falling > target).max(initial=-1)
    if k < 0 or k == falling.size - 1:
        return float(max(k, 0))
    return float(k + (falling[k] - target) / (falling[k] - falling[k + 1]))


def _first_guess(years: list[Year], target: float) -> tuple[float, float]:
    """Amounts between which the capital above the floor probably lies: from a normal law, and one large claim."""
    loss = variance = highest = claims = gains = 0.0
    worth, moments = 1.0, {}
    for year in years:
        swings = np.zeros(len(year.parts[0].lines))
        for period in year.parts:
            counts = [line.claim_rate * period.length for line in period.lines]
            for k, (line, count) in enumerate(zip(period.lines, counts, strict=True)):
                if line.claims not in moments:
                    moments[line.claims] = usual_moments(line.claims, count)
                mean, square = moments[line.claims]
                swings[k] += worth * count * mean
                loss, variance = loss + worth * count * mean, variance + worth**2 * count * square
            claims += sum(counts)
            loss += worth * (period.drop - period.income * period.length)
            gains += max(period.income, 0) * period.length + max(-period.drop, 0)
            variance += (worth * period.volatility) ** 2 * period.length + (period.force_sd * period.floor) ** 2
            highest, worth = max(highest, loss), worth * math.exp(-period.force * period.length)
        lines = year.parts[0].lines
        variance += (lines[0].claim_rate_cv * swings.sum()) ** 2 + np.sum(
            (swings * [each.own_rate_cv for each in lines]) ** 2
        )
    largest = max(float(law.upper_quantile(min(target / (claims or 1), 0.5))) for law in moments)
    return -gains, highest + largest + (1 - 1.3 * special.ndtri(min(target, 0.3))) * math.sqrt(variance)


def _refined(timeline: Timeline, ends: Array, target: float) -> Array:
    """By [value or error, capital or tail value, check], for these dates of checks."""
    years = years_of(timeline.through(ends[-1]))
    (low, high), spread = _first_guess(years, target), usual_spread(years)
    query = Query("ruin_probability", np.zeros(1), ends, np.zeros(1))

    many_claims = all(period.pooled.claim_rate * period.length >= _MANY for year in years for period in year.periods)
    first = years[0].periods[0]
    smooth = (
        many_claims
        and not any(len(year.periods) > 1 and total_cv(first) for year in years)
        and not (covers_of(first) or first.force_sd)
    )
    smooth &= not any(only_atoms(line.claims) or line.own_rate_cv for year in years for line in year.lines)

    last_took = 0.0

    def solve(lattice: _Lattice, pending: Array) -> Array | None:
        nonlocal last_took
        last_took = lattice.seconds
        return lattice.capitals(target) if lattice.seconds <= MOST_SECONDS / 2 else None

    def estimate(levels: list[Array]) -> Estimate:
        values, doubt = [level[0] + timeline.opening_drop for level in levels], levels[-1][1]
        earlier = 1 if covers_of(first) else 1 / 8
        error = doubt + error_from_changes([values[0], *values], last=2, earlier=earlier)
        # A doubt that does not fall is that of rounding, or of a capital at a jump of ψ.
        # On the first lattices it may also be that of atoms which are not yet told apart.
        stalled = (doubt > 0.7 * levels[-2][1]) & ((doubt < 1e-4 * spread) | (last_took > _QUICK))
        return Estimate(values[-1], error, 1e-6 * spread + 2 * doubt * stalled)

    for _ in range(_MOST_WIDENINGS):
        u = np.array([max(low - 4 * spread, -timeline.opening_drop), max(high, spread - timeline.opening_drop)])
        coarsest = max(spread, 2 * u[1] / _COARSEST_STEPS)
        # A small lattice costs less than the claims' masses on it, so it starts finer. Where the claims leave ψ smooth,
        # its roughness guards against two lattices that agree by chance, and no third is needed.
        steps = (u[1] - low) / coarsest
        lattices = _Lattice(years, query, ends, u, coarsest).at_levels(
            range(-int(steps > 600), 14), finer=max(round(math.log2(100 / steps)), 0)
        )
        try:
            found = refine(
                lattices,
                solve,
                estimate,
                fewest=2 if smooth else 3,
                target=lambda lattice: max(error for error, seconds in _ENOUGH if lattice.seconds >= seconds),
                seconds=lambda lattice: min(2 * lattice.seconds, MOST_SECONDS),
            )
        except _TooNarrow:
            high = 3 * max(u[1], spread)
            continue
        if found.value.ndim:
            return np.array([found.value, found.error])
        break
    raise Refusal("so many checks, or so wide a range of the surplus, would take too long")


def capital_at_checks(model: RiskModel, t: Array, target: float) -> Capitals:
    """The least u with ψ(u, t) at most the `target`, and the mean capital that the paths ruined from it would need.

    `model` is net of reinsurance, and `t` is ascending. There is no tail value under yearly terms, nor where no path
    is ruined. Raises `Refusal` unless `check_recursion` gives ψ at these t, which must be finite.
    """
    t = np.asarray(t, float)
    if reason := CHECK_RECURSION.objection(model, Query("ruin_probability", np.zeros(1), t, np.zeros(1))):
        raise Refusal(reason)
    if math.isinf(t[-1]) or target < _RAREST:
        raise Refusal(f"it needs a finite t, and a target of at least {_RAREST:g}")
    timeline, found = model.timeline(float(t[-1])), np.zeros((2, 2, t.size))
    found[:, 1] = math.nan
    with np.errstate(all="ignore"):
        if timeline.checks_only:
            ends = check_dates(timeline, t)[0]
            distinct, which = np.unique(ends[ends > 0], return_inverse=True)
            if distinct.size:
                found[..., ends > 0] = _refined(timeline, distinct, target)[..., which]
        else:
            found[0, 0] = max(timeline.opening_drop, 0)
            for j in np.flatnonzero(t):
                found[..., j] = _refined(checked_once(timeline, t[j]), t[j : j + 1], target)[..., 0]
    (value, tail_value), (error, tail_error) = found
    for j in np.flatnonzero(np.isfinite(value) & (t > 0)) if any(math.isinf(law.mean) for law in timeline.laws) else ():
        periods = timeline.through(t[j])
        if not covers_of(periods[0]) and any(
            math.isinf(each.pooled.claim_rate * each.pooled.claims.mean) for each in periods
        ):
            tail_value[j], tail_error[j] = math.inf, 0.0
    return Capitals(np.maximum(value, 0), error, tail_value, tail_error)
