"""Exponential bounds on ruin, which choose the tilts and limit the weights.

With κ the cumulant of the period at time s, I(s) the integral of the real force, and K(t) the integral of
κ(θ e^(-I(s))) up to t, exp(θ L(t) - K(t)) is a martingale, so ψ(u, t) <= exp(-θu + max K). The best θ is Siegmund's
for t = inf and the saddlepoint for a short t. K includes θ times the discounted drops.

Under periodic checks K counts only at those. Under an uncertain rate the claims' part of K is averaged
year by year, and between year-ends the bound then holds only up to a small factor. So it does under renewal arrivals,
unless the terms are constant and there is no real force. In discrete time the claims' part comes at their own dates.
"""

import math
from collections.abc import Iterator
from copy import copy
from dataclasses import replace

import numpy as np

from ruinlab.model import Array, Law, Query, Refusal, RiskModel
from ruinlab.model.calendar import is_multiple
from ruinlab.model.grid import AT_AN_INSTANT
from ruinlab.model.laws.capped import Capped
from ruinlab.model.timeline import Period
from ruinlab.sim.engine.cumulant import (
    cumulant,
    cumulant_parts,
    largest_tilt,
    lundberg_root,
    over_the_rate,
    steepest_tilt,
)
from ruinlab.sim.engine.penalty_horizon import envelope
from ruinlab.sim.engine.renewal import constant_wait
from ruinlab.sim.engine.seasons import cycle_length, mean_over
from ruinlab.sim.engine.stretches import Stretches, claim_rate, force, law_of, line_of

# A tilt serves every point where its bound is within this many factors of e of the best one.
_SLACK = 1.5
_MOST_YEARS, _MOST_SEASONS, _MOST_LAWS = 5000, 5000, 240
_MOST_DATES = 2000
_BOUNDS_AT_ONCE = 2**16


def time_knots(model: RiskModel, end: float, count: int) -> Array:
    """From 0 to `end`, both evenly and closely near 0."""
    highest_rate = max(map(claim_rate, Stretches(model).periods))
    early = np.geomspace(min(1e-3 / (highest_rate or 1), end / count), end, count)
    return np.union1d(np.linspace(0, end, count + 1), early)


def lasting_force(stretches: Stretches) -> float:
    """The real force in the long run."""
    return mean_over(stretches.seasons, force) if stretches.seasons else stretches.lasting.force


def _last_knot(stretches: Stretches, t: Array) -> float:
    """For t = inf the knots go on until the discount has left next to no tilt."""
    end = float(t[np.isfinite(t)].max(initial=0))
    if np.isinf(t).any():
        end = max(end, stretches.settled + (cycle_length(stretches.seasons) if stretches.seasons else 0))
        end += 10 / i if (i := lasting_force(stretches)) > 0 else 0
    return end


def too_changeable(model: RiskModel, t: Array) -> str | None:
    """Why the bounds cannot follow the terms as far as the last t, if they cannot."""
    stretches = Stretches(model)
    seasons = stretches.seasons
    if np.isinf(t).any() and not seasons and math.isfinite(stretches.periods[-1].end):
        return "at t = inf it needs terms that stop changing"
    if np.isinf(t).any() and len({id(law_of(season)) for season in seasons if claim_rate(season)}) > 1:
        return "at t = inf it needs the same law of claims in every season"
    end = _last_knot(stretches, t)
    if seasons and (end - stretches.settled) * len(seasons) > _MOST_SEASONS * cycle_length(seasons):
        return f"it follows only {_MOST_SEASONS:,} seasons"
    if len(stretches.law_changes(end)) > _MOST_LAWS:
        return f"it follows only {_MOST_LAWS} changes in the law of the claims"
    return None


def _root(period: Period) -> float:
    """The cumulant's. With waits and a Brownian term it proves no surplus safe, but it is still the best tilt."""
    if line_of(period).waits and period.volatility and (limit := steepest_tilt(law_of(period))):
        return largest_tilt(lambda r: cumulant(period, r) / r, limit)
    return lundberg_root(period)


class _Transform:
    """The claims' `tail_transform`, interpolated between the tilts in `rates`, and infinite beyond them."""

    def __init__(self, law: Law, root: float) -> None:
        near_a_pole = np.geomspace(1e-4, 0.5, 80 if math.isfinite(law.mgf_limit) else 0)
        shares = np.concatenate([np.geomspace(1e-6, 1, 400)[:-1], 1 - near_a_pole])
        rates = np.union1d(steepest_tilt(law) * shares, [root])
        logs = np.log(law.tail_transform(rates))
        self.rates, self._logs = rates[np.isfinite(logs)], logs[np.isfinite(logs)]

    def __call__(self, rates: Array) -> Array:
        return np.exp(np.interp(rates, self.rates, self._logs, right=math.inf))


class Chernoff:
    """The bounds for a range of `thetas`, with the claims cut off at `cap` if they can exceed it.

    `exponent` is what each θ adds to -θu, by horizon, and `best` the least log-bound, by [u, t].
    """

    def __init__(self, model: RiskModel, query: Query, cap: float = math.inf) -> None:
        self.model, self.cap, self.stretches = model, cap, Stretches(model)
        last = self.stretches.periods[-1]
        self._last_root = _root(replace(last, lines=(replace(line_of(last), claims=self._capped(last)),)))
        self._transforms: dict[int, _Transform] = {}
        # The θ that the discount has brought down to that root by the time the terms have settled.
        self._root = self._last_root * self._undiscounted(last)
        # Tilts are finest near the poles of the first and last laws, and of those with the least and most room.
        changes = self.stretches.law_changes(_last_knot(self.stretches, query.t))
        by_room = sorted(changes, key=lambda period: steepest_tilt(self._capped(period)) * self._undiscounted(period))
        chosen = changes[0], changes[-1], by_room[0], by_room[-1]
        tilts = (self._transform(period).rates * self._undiscounted(period) for period in chosen)
        self.thetas = np.unique(np.concatenate([[self._root], *tilts]))
        self._bound(query)

    def _capped(self, period: Period) -> Law:
        return Capped(law, self.cap) if self.cap < (law := law_of(period)).support[1] else law

    def _undiscounted(self, period: Period) -> float:
        return math.exp(min(float(self.stretches.integral(force, period.start)), 600))

    def for_query(self, query: Query) -> "Chernoff":
        """The same `thetas` at other points. Their transforms take longer to find than the bounds do."""
        other = copy(self)
        other._bound(query)
        return other

    def _bound(self, query: Query) -> None:
        self.query = query
        self.knots = self._knots()
        self.exponent = self._exponents()
        self.best = np.full((query.u.size, query.t.size), math.inf)
        step = _BOUNDS_AT_ONCE // self.best.size + 1
        for some in (slice(first, first + step) for first in range(0, self.thetas.size, step)):
            bounds = self.exponent[some, None] - self.thetas[some, None, None] * query.u[:, None]
            np.minimum(self.best, bounds.min(axis=0), out=self.best)

    def rates(self, theta: Array | float, time: Array) -> Array:
        """The tilt on real claims, which follows the discount."""
        return theta * np.exp(-self.stretches.integral(force, time))

    def _transform(self, period: Period) -> _Transform:
        if (key := id(law_of(period))) not in self._transforms:
            self._transforms[key] = _Transform(self._capped(period), self._last_root)
        return self._transforms[key]

    def _knots(self) -> Array:
        """The times at which K is found."""
        model, stretches, finite = self.model, self.stretches, self.query.t[np.isfinite(self.query.t)]
        end = _last_knot(stretches, self.query.t)
        periods = stretches.through(end)
        before_money_comes_in = [period.end * (1 - 1e-9) for period in periods[:-1] if period.drop < 0]
        knots = [finite, [period.start for period in periods], before_money_comes_in]
        if stretches.seasons:
            knots.append([end])
        if end and any(map(force, periods)):
            knots.append(time_knots(model, end, 48))
        if stretches.claim_rate_cv:
            if end > _MOST_YEARS:
                raise Refusal(f"with claim_rate_cv, tilting follows only {_MOST_YEARS:,} years; use the estimator auto")
            knots.append(np.arange(math.floor(end) + 1))
        if model.check_every:
            numbers = model.checks_by(finite if stretches.constant else np.concatenate(knots))
            checks = model.check_every * np.concatenate([numbers, [1], [] if stretches.constant else numbers + 1])
            knots.append(checks[checks <= end])
        return np.unique(np.concatenate([*knots, self._claim_dates(end)]))

    def _claim_dates(self, end: float) -> Array:
        """Those of discrete time, unless they are many. Each is a little early, to come before any drop or check."""
        length = constant_wait(self.stretches.waits)
        if not length or end > _MOST_DATES * length:
            return np.zeros(0)
        dates = np.arange(1, end / length + 1) * length * (1 - 2e-9)
        return dates[dates <= end]

    def _exponents(self) -> Array:
        model, t, knots = self.model, self.query.t, self.knots
        times = np.minimum(model.check_every * model.checks_by(t), t) if model.check_every else t
        place = np.minimum(np.searchsorted(knots, times), knots.size - 1)
        with np.errstate(over="ignore", invalid="ignore"):
            growth = self._growth()
            if self.query.quantity in AT_AN_INSTANT and not self.query.given_ruin:
                return growth[:, place] + self._one_more_claim(t)
        # A discount q lowers κ by q.
        discount = max(envelope(model, self.query).rate, 0) if self.query.discount else 0.0
        growth -= discount * knots
        settled = self.stretches.settled + (cycle_length(self.stretches.seasons) if self.stretches.seasons else 0)
        # Later checks meet K where the terms have settled, or anywhere in a cycle.
        early = np.flatnonzero(knots <= settled)
        until_settled = growth[:, early if self.stretches.seasons else early[-1:]].max(axis=1)
        if model.check_every:
            unseen = knots < min(model.check_every, knots[-1])
            if not self.stretches.constant:
                unseen[:-1] |= ~is_multiple(knots[:-1], model.check_every)
            growth[:, unseen] = -math.inf
        peaks = np.maximum.accumulate(growth, axis=1)
        exponent = peaks[:, place]
        if np.isinf(t).any() and lasting_force(self.stretches) <= 0:
            until_settled = np.maximum(until_settled, peaks[:, early[-1]])
            serve = self._serve_every_cycle() if self.stretches.seasons else self._serve_for_ever(discount)
            exponent[:, np.isinf(t)] = np.where(serve, until_settled, math.inf)[:, None]
        return exponent

    def _growth(self) -> Array:
        """K, by [θ, knot]."""
        knots, variation = self.knots, self.stretches.claim_rate_cv
        middles = (knots[1:] + knots[:-1]) / 2
        rates = self.rates(self.thetas[:, None], middles)
        slopes = np.empty((2, *rates.shape))
        for period, inside in self.stretches.split(middles):
            slopes[..., inside] = cumulant_parts(period, rates[:, inside], self._transform(period))
        rises = slopes * np.diff(knots)
        if (dates := self._claim_dates(knots[-1])).size:
            rises[0] = 0.0
            rises[0][:, np.searchsorted(knots, dates) - 1] = self._one_more_claim(dates)
        claims, rest = np.pad(np.cumsum(rises, axis=2), ((0, 0), (0, 0), (1, 0)))
        if variation:
            year = np.floor(knots).astype(int)
            at_year_ends = claims[:, np.searchsorted(knots, np.arange(year[-1] + 1))]
            whole_years = over_the_rate(variation, np.diff(at_year_ends, prepend=0)).cumsum(axis=1)
            claims = whole_years[:, year] + over_the_rate(variation, claims - at_year_ends[:, year])
            claims[np.isnan(claims)] = math.inf
        return claims + rest + self.thetas[:, None] * self.stretches.drops(knots)

    def _one_more_claim(self, t: Array) -> Array:
        """log E[exp(rX)] for a claim that comes exactly at t, by [θ, t]."""
        rates = self.rates(self.thetas[:, None], t)
        transforms = np.empty(rates.shape)
        for period, inside in self.stretches.split(t):
            transforms[:, inside] = self._transform(period)(rates[:, inside])
        return np.log1p(rates * transforms)

    def _serve_for_ever(self, discount: float) -> Array:
        """By θ, whether K stops growing once the terms have settled: κ <= discount, and the tilt stays as it is.

        Under constant terms no θ below the root can beat it. Otherwise one may, where ruin is likeliest early on.
        """
        period, thetas = self.stretches.lasting, self.thetas
        with np.errstate(over="ignore"):
            kappa = cumulant(period, self.rates(thetas, np.array(period.start)), self._transform(period))
        above = (thetas > self._root) & (kappa < discount) & (discount > 0)
        below = ((thetas < self._root) | (kappa <= 0)) & (not self.stretches.constant)
        return (below | (thetas == self._root) | above) & (period.force == 0)

    def _serve_every_cycle(self) -> Array:
        """By θ, whether K does not grow over a cycle of seasons, and the tilt stays as it is."""
        seasons = self.stretches.seasons
        rates = self.rates(self.thetas, np.array(seasons[0].start))
        with np.errstate(over="ignore", invalid="ignore"):
            gain = sum(
                each.length * cumulant(each, rates, self._transform(each)) + rates * each.drop for each in seasons
            )
        return np.asarray(gain <= 0) & (not any(map(force, seasons)) and not self.stretches.claim_rate_cv)

    def mean_loss(self, choice: int, times: Array) -> Array:
        """That of L under this tilt, which is dK/dθ."""
        pair, fine = slice(max(choice, 1) - 1, max(choice, 1) + 1), copy(self)
        fine.thetas, fine.knots = self.thetas[pair], np.union1d(self.knots, times)
        if self.stretches.claim_rate_cv:
            fine.knots = np.union1d(fine.knots, np.arange(math.floor(fine.knots[-1]) + 1))
        with np.errstate(all="ignore"):
            return (np.diff(fine._growth(), axis=0)[0] / np.diff(fine.thetas))[np.searchsorted(fine.knots, times)]

    def usual_time(self, choice: int, u: float) -> float:
        """When the mean of L under that tilt is first seen above u; inf if not by the last knot."""
        times = np.union1d(self.knots, time_knots(self.model, max(self.knots[-1], 1.0), 100))
        time, every = float(times[self.mean_loss(choice, times) >= u].min(initial=math.inf)), self.model.check_every
        return every * max(np.ceil(time / every), 1) if every else time

    def log_bound(self, choice: int) -> Array:
        """By [u, t]."""
        return self.exponent[choice] - self.thetas[choice] * self.query.u[:, None]

    def cover(self, wanted: Array) -> Iterator[tuple[int, Array]]:
        """A few choices of θ, each with the points that it serves, the least rare first."""
        left = wanted & np.isfinite(self.best)
        while left.any():
            k, j = np.unravel_index(np.argmax(np.where(left, self.best, -math.inf)), left.shape)
            excess = self.exponent[:, j] - self.thetas * self.query.u[k] - self.best[k, j]
            fair = np.flatnonzero(excess <= _SLACK)
            options = [int(np.argmin(excess)), *fair[:: fair.size // 6 + 1].tolist()]
            served = [left & (self.log_bound(choice) <= self.best + _SLACK) for choice in options]
            pick = int(np.argmax([points.sum() for points in served]))
            yield options[pick], served[pick]
            left = left & ~served[pick]
