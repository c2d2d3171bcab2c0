"""Equation (1) along its characteristics, for claims on a lattice and no real interest.

The total claims then stay on the lattice, and may not pass the whole part of u + ct. So their law can be followed with
no mesh error, by sums of positive terms, where a mesh would smear the solution's many kinks and jumps.
"""

import math

import numpy as np
from scipy import special

from ruinlab.analytic.formulas.atoms import only_atoms
from ruinlab.analytic.numerics.allowance import budget
from ruinlab.analytic.numerics.doubles import EPS, poisson, poisson_cutoff
from ruinlab.analytic.numerics.grids import lattice_span
from ruinlab.analytic.solvers.galerkin.evolve import FLUSH, flushed
from ruinlab.analytic.solvers.galerkin.problem import Problem, falls_in, line, time_in
from ruinlab.model import Array, Query, calendar
from ruinlab.model.grid import AT_AN_INSTANT, PENALTY, PROBABILITIES
from ruinlab.model.timeline import Period

MOST_LEVELS = 20_000
MOST_WORK = 1.5e10
"""In multiplications; a call to NumPy counts as CALL of them."""
CALL = 1e5


def spacing(problem: Problem) -> float | None:
    """The largest amount of which every claim is a whole multiple, if it is not tiny and the surplus keeps to it."""
    rising = all(period.income > 0 and not (period.force or period.force_sd) for period in problem.stretches)
    plain = rising and not (problem.brownian or problem.cv or problem.query.quantity == PENALTY)
    if not (plain and all(map(only_atoms, problem.laws))):
        return None
    values = np.unique(np.concatenate([law.atoms[0] for law in problem.laws]))
    return lattice_span(values, MOST_LEVELS) or None


def on_lattice(problem: Problem) -> tuple[Array, Array] | None:
    """Values and errors, or None if the claims are on no lattice, or on one too fine for this grid."""
    query, periods = problem.query, problem.stretches
    if query.nominal or (unit := spacing(problem)) is None:
        return None
    rise = np.sum([period.income * time_in(period, query.t) for period in periods], axis=0) / unit
    paid_in = sum(max(-period.drop, 0) for period in periods)
    top, rate = (query.u[-1] + paid_in) / unit + rise[-1] + 2, max(_rate(period, unit) for period in periods)
    if not top <= MOST_LEVELS or rate > 100:
        return None
    counts = np.arange(poisson_cutoff(rate, -math.log(FLUSH)))
    counts = counts[(counts <= rate) | (poisson(counts, rate) > FLUSH)]
    largest = round(max(law.atoms[0][-1] for law in problem.laws) / unit)
    longest = int(min(top, counts.size * largest))
    sums_a_gain = {"deficit_distribution": 3, "deficit_density": 2}.get(query.quantity, 1)
    gains = (rise.size + 2 * len(periods)) * query.y.size * (sums_a_gain * top * longest + 5 * CALL)
    each_u = (rise[-1] + 2) * (top * (longest + query.y.size) + CALL) + gains
    work = query.u.size * each_u + len(periods) * counts.size * longest * min(longest, largest)
    if work > MOST_WORK or not budget().grants(3e-10 * work):
        return None

    value = np.zeros(query.shape)
    # For each u: the surplus with no claim, and the law of the total claims on the paths that are not yet ruined.
    states = [(u, np.append(1.0, np.zeros(math.floor(u)))) for u in _whole(query.u / unit)]
    for period in periods:
        walk = _LatticeWalk(period, query, unit, counts, longest, int(top))
        counted = falls_in(period, query.t) if query.quantity in AT_AN_INSTANT else query.t > period.start
        earned = period.income * time_in(period, query.t) / unit
        for k, (surplus, total) in enumerate(states):
            ends = _whole(surplus + earned)
            gained, total = walk.follow(total, surplus, ends)
            value[k, counted] += gained[counted]
            states[k] = ends[-1], total
            if period.drop:
                states[k], gained = walk.drop(total, ends[-1], period.drop / unit)
                value[k, calendar.reached(period.end, query.t)] += gained
    # The last term is the rounding of u + ct, which matters where ct is far below u.
    growth = 200 * len(periods) + top * (1 + rate) + top / rise[:, None] * (query.quantity in PROBABILITIES)
    if query.quantity == "deficit_distribution":
        growth = growth + top * unit / query.y
    return value, 16 * EPS * growth * value + 1e20 * FLUSH * max(1, problem.highest_rate, rate / unit)


def _rate(period: Period, unit: float) -> float:
    """The mean number of claims while one unit is earned."""
    return line(period).claim_rate * unit / period.income


def _whole(x: Array) -> Array:
    """What is whole but for rounding is made whole, so that it falls on the right side of a jump."""
    return np.where(np.abs(x - np.rint(x)) <= 8 * EPS * x, np.rint(x), x)


class _LatticeWalk:
    """One period. Amounts are in steps of the lattice, and time is the premium earned; claims come at `rate` in it."""

    def __init__(self, period: Period, query: Query, unit: float, counts: Array, longest: int, top: int) -> None:
        values, chances = line(period).claims.atoms
        self.quantity, self.y, self.unit, self.top = query.quantity, _whole(query.y / unit), unit, top
        self.claim_rate, self.rate, self.counts = line(period).claim_rate, _rate(period, unit), counts
        self.chances = np.bincount(np.rint(values / unit).astype(int), chances)
        self.tail = np.append(np.cumsum(self.chances[:0:-1])[::-1], np.zeros(top))[:top]
        # Row n is the law of the sum of n claims.
        self.sums = np.zeros((counts.size, longest))
        self.sums[0, 0] = 1
        for n in counts[1:]:
            self.sums[n] = flushed(np.convolve(self.sums[n - 1], self.chances[:longest])[:longest])
        self.whole_step, self.whole_gains = self._claims_in(1), self._gains(0, 1)

    def follow(self, total: Array, start: float, ends: Array) -> tuple[Array, Array]:
        """The quantity by [end, y] while the surplus with no claim rises from `start`, and `total` at the last end."""
        found, so_far = np.zeros((ends.size, self.y.size)), np.zeros(self.y.size)
        for level in range(math.floor(start), math.floor(ends[-1]) + 1):
            early, by_surplus = max(start - level, 0), total[::-1]
            for j in np.flatnonzero(np.floor(ends) == level):
                found[j] = so_far + by_surplus @ self._gains(early, ends[j] - level)[: total.size]
            if self.quantity not in AT_AN_INSTANT:
                so_far = so_far + by_surplus @ (self._gains(early, 1) if early else self.whole_gains)[: total.size]
            span = min(ends[-1] - level, 1) - early
            step = self.whole_step if span == 1 else self._claims_in(span)
            total = np.append(flushed(np.convolve(total, step[: total.size])[: total.size]), 0.0)
        return found, total[:-1]

    def drop(self, total: Array, surplus: float, amount: float) -> tuple[tuple[float, Array], Array]:
        """The surplus with no claim and `total` after the drop, and by y what its ruins add to the quantity."""
        left, slack = surplus - amount, 16 * EPS * self.top
        left = round(left) if abs(left - round(left)) <= slack else left
        deficits = np.arange(total.size) - left
        within = self.y + slack if self.quantity == "deficit_distribution" else np.full(self.y.size, math.inf)
        gained = (total * (deficits > 0)) @ (deficits[:, None] <= within) * (self.quantity in PROBABILITIES)
        if left < 0:
            return (0.0, np.zeros(1)), gained
        return (left, np.append(total, np.zeros(self.top))[: math.floor(left) + 1]), gained

    def _claims_in(self, span: float) -> Array:
        return flushed(poisson(self.counts, self.rate * max(span, 0)) @ self.sums)

    def _after(self, span: float, earned: Array) -> Array:
        """By the whole part of the surplus now, the mean of what that part has `earned` after the span."""
        return np.convolve(self._claims_in(span), earned)[: self.top]

    def _during(self, span: float, earned: Array) -> Array:
        """The same, summed over the claims within the span: claim n + 1 finds the sum of n claims before it."""
        found = flushed(special.gammainc(self.counts + 1, self.rate * span) @ self.sums)
        return np.convolve(found, earned)[: self.top]

    def _gains(self, start: float, end: float) -> Array:
        """By [whole part of the surplus, y], what is gained while its fraction runs from `start` to `end`."""
        if self.quantity == "ruin_probability":
            return self._during(end - start, self.tail)[:, None]
        if self.quantity == "ruin_time_density":
            return self.claim_rate * self._after(end - start, self.tail)[:, None]
        gain = self._by_surplus if self.quantity == "surplus_density" else self._by_deficit
        return np.column_stack([gain(start, end, y) for y in self.y])

    def _by_surplus(self, start: float, end: float, y: float) -> Array:
        """Each crossing of y counts."""
        gains, whole, slack = np.zeros(self.top), math.floor(y), 8 * EPS * self.top
        if whole < self.top and start - slack <= y - whole < end - slack:
            claims = self._claims_in(y - whole - start)[: self.top - whole]
            gains[whole : whole + claims.size] = claims * self.tail[whole] * self.rate / self.unit
        return gains

    def _by_deficit(self, start: float, end: float, y: float) -> Array:
        """From a whole part j, the claims j + 1 to j + ⌊y⌋ ruin with a deficit up to y.

        The next one joins them at the fraction `switch`, where it leaves a deficit of just y.
        """
        top, width, switch = self.top, min(math.floor(y), self.chances.size), 1 - y % 1
        chances = np.append(self.chances[1:], np.zeros(top + width + 1))
        joining = chances[width : width + top]
        if self.quantity == "deficit_density":
            slack = 8 * EPS * (top + width)
            if not start + slack < switch <= end + slack:
                return np.zeros(top)
            return self._after(switch - start, joining) * self.rate / self.unit
        within = np.convolve(chances[: top + width - 1], np.ones(width), "valid") if width else np.zeros(top)
        switch = min(max(switch, start), end)
        return self._during(end - start, within) + self._after(switch - start, self._during(end - switch, joining))
