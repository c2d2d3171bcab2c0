"""Waits and claims that both take a few values, as in discrete time. Then so does the surplus, and its law is followed.

The sums have positive terms and no mesh, so rare ruin keeps its digits, and a surplus of just 0 is told from a deficit.
"""

import heapq
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy
from scipy import special

from ruinlab.analytic.numerics.allowance import Allowance
from ruinlab.analytic.numerics.doubles import EPS, TINY
from ruinlab.analytic.numerics.grids import lattice_steps
from ruinlab.analytic.numerics.refinement import error_from_changes
from ruinlab.analytic.solvers.galerkin.problem import flow
from ruinlab.analytic.solvers.walk.epochs import Itinerary, instant, moments, worth_at
from ruinlab.model import Array, Law, Query, Refusal, calendar
from ruinlab.model.grid import PENALTY
from ruinlab.model.penalty import Penalty
from ruinlab.model.ties import SLACK
from ruinlab.model.timeline import Timeline

_MOST_VALUES = (2**10, 2**11, 2**12, 2**14, 2**16, 2**18)
"""That the surplus may take, in one walk after another. Beyond that, close ones merge at their mean."""
_MOST_PAIRS = 4e6
"""Of a surplus and a claim."""
_NATS = 32.0
"""At t = inf a path is left once its chance of ruin is below exp(-_NATS) times the bound on that from u."""
_MOST_ENTRIES = 3e7
"""Of the banded matrix on a lattice."""


class _Surplus(NamedTuple):
    """Its values and their chances. A value stands for others within its `radius`, if they have been merged."""

    values: Array
    chances: Array
    radius: Array

    def where(self, kept: Array) -> "_Surplus":
        return _Surplus(self.values[kept], self.chances[kept], self.radius[kept])


def _earned(query: Query, before: Array, deficit: Array, slack: float) -> Array:
    """By [ruin, y]."""
    if query.quantity == "deficit_distribution":
        return 1.0 * (deficit[:, None] <= query.y + slack)
    return (query.penalty(before, deficit) if query.quantity == PENALTY else np.ones_like(deficit))[:, None]


def _log_mgf(law: Law, r: float) -> float:
    return float(special.logsumexp(r * law.atoms[0], b=law.atoms[1]))


class Outlook:
    """Bounds on ruin ever, from a surplus just after a claim, once the terms last or repeat.

    It is below exp(-`rate` × (surplus - `offset`)), by Lundberg's argument, since interest can only help. From `safe`
    on, interest and premium pay for any claim.
    """

    def __init__(self, timeline: Timeline, waits: Law) -> None:
        lasting, shortest = timeline.lasting, float(waits.atoms[0][0])
        periods = (lasting,) if lasting else timeline.cycle
        if not periods or any(period.force < 0 for period in periods) or not (lasting or waits.atoms[0].size == 1):
            raise Refusal(
                "at t = inf it needs a real force of at least 0, and terms that last, or repeat with the waits"
            )
        self.since, laws = periods[0].start, [period.pooled.claims for period in periods]
        self.largest = max(law.support[1] for law in laws)
        if lasting:
            income, self.offset = lasting.income, 0.0
        else:
            cycle = sum(period.length for period in periods)
            income = sum(period.income * period.length - period.drop for period in periods) / cycle
            self.offset = sum(period.income * period.length + abs(period.drop) for period in periods)
        self.rate = self._root(lambda r: max(_log_mgf(law, r) for law in laws) + _log_mgf(waits, -r * income))
        growth = math.expm1(min(period.force for period in periods) * shortest)
        dropped = sum(max(period.drop, 0) for period in periods) * (not lasting and math.ceil(1 + shortest / cycle))
        self.safe = (self.largest + dropped) / growth + dropped if growth else math.inf
        if not self.rate and math.isinf(self.safe):
            raise Refusal("at t = inf it needs a positive loading or real interest")

    def _root(self, cumulant: Callable[[float], float]) -> float:
        """Just below the positive one. Where no claim exceeds the premium any rate will do."""
        low, high = 1e-7 / self.largest, 1e3 / self.largest
        if cumulant(low) >= 0:
            return 0.0
        return high if cumulant(high) <= 0 else 0.9999 * float(scipy.optimize.brentq(cumulant, low, high, rtol=1e-9))

    def bound(self, surplus: Array) -> Array:
        return np.exp(-self.rate * np.maximum(surplus - self.offset, 0)) * (surplus < self.safe)


class _Walk:
    """From one u, forwards. By [t, y], it keeps what it has `found`, and a bound on what it has `left_out`.

    The error of merging is `at_most` so much. It mostly cancels, and what refinement may not show is `likely`.
    """

    def __init__(self, timeline: Timeline, query: Query, u: float, most: int, outlook: Outlook | None) -> None:
        self.itinerary, self.query, self.u, self.most, self.outlook = Itinerary(timeline), query, u, most, outlook
        self.waits: Law = timeline.periods[0].lines[0].waits  # type: ignore[assignment]
        self.scale = max(law.mean for law in timeline.laws)
        self.slack = SLACK * (u + self.scale)
        self.found, self.left_out, self.at_most, self.likely = np.zeros((4, *query.shape[1:]))
        self.merged, self.count = False, 0
        ends = np.array([self.scale, max(law.support[1] for law in timeline.laws)])
        ends = np.append(ends, [period.drop for period in timeline.periods if period.drop > 0])
        before, deficit = ends.repeat(ends.size), np.tile(ends, ends.size)
        self.ceiling = float(np.abs(_earned(query, before, deficit, math.inf)).max())

    def run(self, work: Allowance) -> bool:
        """Whether it reached every finite t within the allowance."""
        horizon, last_finite = float(self.query.t[-1]), self.query.t[np.isfinite(self.query.t)].max(initial=0)
        due: dict[float, list[_Surplus]] = {}
        times: list[float] = []
        time, surplus = 0.0, _Surplus(np.array([self.u]), np.ones(1), np.zeros(1))
        while True:
            if self.outlook and time > max(last_finite, self.outlook.since):
                surplus = self._still_at_risk(surplus, time, give_up=work.spent)
            elif work.spent:
                return False
            for wait, chance in zip(*self.waits.atoms, strict=True) if surplus.values.size else ():
                in_time = bool(calendar.reached(stop := instant(time + wait), horizon))
                moved = self._travel(
                    surplus._replace(chances=chance * surplus.chances), time, min(stop, horizon), in_time
                )
                if in_time:
                    if stop not in due:
                        heapq.heappush(times, stop)
                    due.setdefault(stop, []).append(moved)
            if not times:
                return True
            time = heapq.heappop(times)
            surplus = self._claim(_Surplus(*map(np.concatenate, zip(*due.pop(time), strict=True))), time, work)

    def _still_at_risk(self, surplus: _Surplus, time: float, *, give_up: bool) -> _Surplus:
        assert self.outlook is not None
        risk = surplus.chances * self.outlook.bound(surplus.values)
        negligible = math.exp(-_NATS) * (
            self.found[-1].max() / (self.ceiling or 1) + math.exp(-self.outlook.rate * self.u - _NATS)
        )
        # Later ruin thins out geometrically, so it comes on average well before a few times this time.
        worth = (4 * time) ** self.query.penalty.time * math.exp(-self.query.discount * time)
        left = (risk * min(worth, 1) <= negligible * (1e3 if self.merged else 1)) | give_up
        self.left_out[-1] += self.ceiling * worth * risk[left].sum()
        return surplus.where(~left)

    def _travel(self, surplus: _Surplus, start: float, stop: float, to_a_claim: bool) -> _Surplus:
        for period, length, drop, end in self.itinerary.legs(start, stop, to_a_claim=to_a_claim):
            values = flow(period, surplus.values, length)
            surplus = _Surplus(values - drop, surplus.chances, surplus.radius * math.exp(period.force * length))
            if drop > 0:
                surplus = self._survivors(surplus, values, end)
        return surplus

    def _claim(self, surplus: _Surplus, time: float, work: Allowance) -> _Surplus:
        sizes, chances = self.itinerary.period_before(time).pooled.claims.atoms
        work.spend(microseconds=200 + 0.1 * sizes.size * surplus.values.size)
        before = np.tile(surplus.values, sizes.size)
        after = before - sizes.repeat(surplus.values.size)
        surplus = _Surplus(after, np.outer(chances, surplus.chances).ravel(), np.tile(surplus.radius, sizes.size))
        self.count += 1
        return self._fewer(self._survivors(surplus, before, time))

    def _survivors(self, surplus: _Surplus, before: Array, time: float) -> _Surplus:
        """Add what the others earn."""
        ruined, query = surplus.values < -self.slack, self.query
        worth = worth_at(query, time) * calendar.reached(time, query.t)[:, None]
        self.found += worth * (
            surplus.chances[ruined] @ _earned(query, before[ruined], -surplus.values[ruined], self.slack)
        )
        if self.merged:
            levels = np.append(0, query.y) if query.quantity == "deficit_distribution" else np.zeros(1)
            unsure = np.array([surplus.chances * (np.abs(surplus.values + level) < surplus.radius) for level in levels])
            # A surplus that is misjudged now may be ruined at any later time.
            worth = self.ceiling * np.where(worth > 0, np.maximum(worth, (4 * time) ** query.penalty.time), 0)
            sums, largest = unsure.sum(axis=1), unsure.max(axis=1, initial=0)
            self.at_most += worth * (sums[0] + sums[-query.y.size :])
            self.likely = np.hypot(self.likely, worth * (largest[0] + largest[-query.y.size :]) / 4)
        return surplus._replace(values=np.maximum(surplus.values, 0)).where(~ruined & (surplus.chances > TINY))

    def _fewer(self, surplus: _Surplus) -> _Surplus:
        """Equal values as one, and close ones too if they are too many. A likely value stays as it is."""
        if not surplus.values.size:
            return surplus
        values, chances, radius = surplus.where(np.argsort(surplus.values, kind="stable"))
        apart = np.diff(values) > self.slack / 1e3
        if crowded := np.count_nonzero(apart) > self.most:
            place = np.log1p(values / self.scale)
            likely = chances > 4 * chances.sum() / self.most
            apart &= (np.diff(np.floor(place * (self.most / place[-1]))) > 0) | likely[1:] | likely[:-1]
            self.merged = True
        firsts = np.append(0, np.flatnonzero(apart) + 1)
        total = np.add.reduceat(chances, firsts)
        if not self.merged:
            return _Surplus(values[firsts], total, radius[firsts])
        mean = np.add.reduceat(chances * values, firsts) / total if crowded else values[firsts]
        low, high = np.minimum.reduceat(values - radius, firsts), np.maximum.reduceat(values + radius, firsts)
        spread = np.maximum(high - mean, mean - low)
        return _Surplus(mean, total, spread * (spread > self.slack))


def followed(
    timeline: Timeline, query: Query, u: float, outlook: Outlook | None, work: Allowance
) -> tuple[Array, Array]:
    """Values and errors by [t, y], from one u above the floor. At t = inf it needs an `outlook`."""
    value = error = np.full(query.shape[1:], math.nan)
    found: list[Array] = []
    claims = max(law.atoms[0].size for law in timeline.laws)
    for most in _MOST_VALUES:
        walk, before = _Walk(timeline, query, u, most, outlook), work.left
        if most * claims > _MOST_PAIRS or not walk.run(work) or (work.spent and found):
            break
        found.append(walk.found)
        value, error = walk.found, walk.at_most
        if walk.merged and query.quantity == PENALTY and (query.penalty.of_amounts != Penalty()):
            # The amounts of a merged ruin are off too, which only refinement shows.
            error = error + math.inf
        if len(found) >= 3:
            error = np.minimum(error, error_from_changes(found, last=3, earlier=1) + walk.likely)
        error = error + walk.left_out + 4 * EPS * (walk.count + 4) * (10 + claims) * np.abs(value)
        if not walk.merged or (error <= 1e-7 * np.abs(value)).all() or 4 * (before - work.left) > work.left:
            break
    return value, error


def for_ever_on_a_lattice(timeline: Timeline, query: Query, u: Array, outlook: Outlook) -> tuple[Array, Array] | None:
    """By [u, y], from one banded system, however small the loading. None unless the claims and gains share a unit.

    The terms must be constant and without real interest, but a premium may be paid in just after each claim.
    """
    period = timeline.periods[0]
    (waits, wait_chances), (sizes, chances) = period.lines[0].waits.atoms, period.pooled.claims.atoms  # type: ignore[union-attr]
    in_advance = (
        len(timeline.periods) == waits.size == 1 and calendar.same_time(period.end, waits[0]) and period.drop < 0
    )
    if period.force or query.penalty.time % 1 or not (timeline.lasting is period or in_advance):
        return None
    amounts = np.unique(np.concatenate([sizes, period.income * waits, [-period.drop]]))
    if not (multiples := lattice_steps(amounts[amounts > 0], 10**4)):
        return None
    unit = amounts[-1] / multiples[-1]
    size = (
        math.ceil((u[-1] + outlook.offset + (_NATS + 8 * query.penalty.time) / outlook.rate) / unit) + 3 * multiples[-1]
    )
    if size * multiples[-1] * 4 > _MOST_ENTRIES:
        return None
    slack, powers = SLACK * (u[-1] + unit), range(int(query.penalty.time) + 1)
    whole = np.floor((u + slack) / unit).astype(int)
    parts, which = np.unique(np.round(np.maximum(u / unit - whole, 0), 12), return_inverse=True)
    onward = [scipy.sparse.csc_array((size, size)) for _ in powers]
    gains = np.zeros((len(powers), size, parts.size, query.y.size))
    paid_in, sizes = round(-period.drop / unit), np.rint(sizes / unit).astype(int)
    for wait, wait_chance in zip(waits, wait_chances, strict=True):
        before = np.arange(size) + round(period.income * wait / unit)
        after = before[:, None] - sizes
        row, claim = np.nonzero((after >= 0) & (after + paid_in < size))
        step = scipy.sparse.csc_array((chances[claim], (row, after[row, claim] + paid_in)), shape=(size, size))
        gain = np.zeros(gains.shape[1:])
        row, claim = np.nonzero(after < 0)
        for k, part in enumerate(parts):
            earned = _earned(query, (before[row] + part) * unit, -(after[row, claim] + part) * unit, slack)
            np.add.at(gain[:, k], row, chances[claim, None] * earned)
        for k in powers:
            weight = wait_chance * wait**k * math.exp(-query.discount * wait)
            onward[k], gains[k] = onward[k] + weight * step, gains[k] + weight * gain
    # Without pivoting, the elimination adds only terms of one sign, apart from the diagonal.
    system = scipy.sparse.eye_array(size, format="csc") - onward[0]
    solve = scipy.sparse.linalg.splu(system, permc_spec="NATURAL", diag_pivot_thresh=0).solve
    found = moments(solve, onward, list(gains.reshape(len(powers), size, -1)))[-1].reshape(gains.shape[1:])
    value = found[whole, which]
    beyond = np.abs(found[0]).max() * math.exp(-outlook.rate * u[-1] - _NATS)
    return value, 8 * EPS * (10 + sizes.size + size) * (1 + size / 100) * len(powers) * np.abs(value) + 10 * beyond
