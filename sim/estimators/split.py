"""Rare ruin by a finite t, where one large claim and a long run of bad luck can matter alike.

Ruin comes either before any claim above a `size`, or with or after the first such claim. Tilting suits the first kind,
since its claims are bounded. For the second, that claim is integrated out. Each score is bounded, and a path is one of
each. Any size gives an unbiased estimate; the best one has the least sum of the two bounds.
"""

import math
from dataclasses import replace

import numpy as np

from ruinlab.model import Array, Query, RiskModel
from ruinlab.model.laws.capped import Capped
from ruinlab.sim.engine.attrition import TRUE_CLAIMS
from ruinlab.sim.engine.horizon import Horizon, annuity, stops_for
from ruinlab.sim.engine.paths import EVENT_COST, Engine
from ruinlab.sim.engine.stretches import Stretches, claim_rate, force, law_of
from ruinlab.sim.estimators.attritional import one_threshold
from ruinlab.sim.estimators.chernoff import Chernoff, time_knots
from ruinlab.sim.estimators.estimator import Estimator
from ruinlab.sim.estimators.thresholds import Tolerance
from ruinlab.sim.estimators.tilting import LEAST_LOG, SUPPORTS, Tilting
from ruinlab.sim.random.streams import Streams
from ruinlab.sim.scores.largest import ANY_TIME, ClaimTimes, one_more_claim
from ruinlab.sim.scores.tally import Tally

# The chance of ruin by a large claim changes far more slowly with the surplus than the estimate of the bias assumes.
_SMOOTHER = 4
# The sizes that are tried, as shares of the ruinous claim. None is round, so that no atom of the claims lies on one.
_SHARES = 0.99 * math.exp(-1e-3) * np.array([1, 0.8, 0.6, 0.4, 0.25, 0.12])
# A light tail is split only where that lowers the bound on the scores by this factor. That is not tried if a tilted
# path expects so few claims above the size.
_WORTH, _FEW = 5, 0.01


class Split(Estimator):
    """For ψ at finite t. The size is the cap of `bounds`. With a `tolerance` the paths are attritional."""

    def __init__(
        self, model: RiskModel, query: Query, bounds: Chernoff, choice: int, tolerance: Tolerance | None = None
    ) -> None:
        self._small = Tilting(model, query, bounds, choice, tolerance, below_cap=True)
        looser = tolerance and replace(tolerance, smooth=_SMOOTHER * tolerance.smooth)
        self._large = FirstLargeClaim(model, query, bounds.cap, looser)
        super().__init__(model, query, self._small.horizon)
        self.name = self._small.name
        self.approximate = self._small.approximate or self._large.approximate
        self.events, self.cost = self._small.events + self._large.events, self._small.cost + self._large.cost
        self.chunk = int(np.clip(0.05 / self.cost, 16, 2**17))
        self.unit = np.minimum(self._small.unit + self._large.ceiling, 1)

    def run(self, streams: Streams, paths: int) -> Tally:
        small, share = self._small.run(streams, paths), self._small.unit / self.unit
        large = self._large.run(Streams(int(streams.rng.integers(2**63)), ()), paths)
        first, second = share * small.total, large.total / self.unit
        # The two are independent, so any pairing of their paths will do, and this is the mean over all pairings.
        squares = share**2 * small.squares + large.squares / self.unit / self.unit + 2 * first * second / paths
        largest = np.maximum(share * small.largest + second / paths, large.largest / self.unit + first / paths)
        return Tally(paths, first + second, squares, largest)


class FirstLargeClaim(Estimator):
    """Ruin by a finite t, with or after the first claim above `size`. That claim is integrated out, as in
    `LargestClaim`. The paths show every claim, so any checks are left to the score."""

    def __init__(self, model: RiskModel, query: Query, size: float, tolerance: Tolerance | None) -> None:
        model.require(SUPPORTS - {"waits"}, "tilting")
        stretches, last = Stretches(model), float(query.t[-1])
        claims = float(stretches.integral(claim_rate, last))
        super().__init__(model, query, Horizon(last, claims + 1, stops=stops_for(model, query.t)))
        self.size, self._checks = size, _checks_by(model, last)
        thresholds = one_threshold(model, query, tolerance, 0.9 * size) if tolerance else TRUE_CLAIMS
        unchecked = model.net.replace(check_every=None) if self._checks.size else model
        self._engine = Engine(unchecked, self.horizon, thresholds=thresholds, stops=self._checks[:-1])
        self.approximate, self.events = self._engine.approximate, self._engine.events_a_path
        self.cost = (4 if self.approximate else 2) * EVENT_COST * (self.events + 9) + 7e-9 * math.prod(query.shape)

        knots, levels = _knots(model, query.t), query.u[[0, query.u.size // 2, -1]]
        needed = _ruinous_claims(model, levels, knots)
        if not stretches.constant:
            needed = np.vstack([needed, _ruinous_claims(model, levels, knots, or_later=True)])
        hazards = _tails(stretches, knots[:-1], np.maximum(needed[:, :-1], size))
        self._times = ClaimTimes.like(list(hazards), knots, query.t, stretches)
        # A path scores the most if it comes within `size` of ruin by itself, at the time when it is likeliest to.
        large = _tails(stretches, knots[:-1], np.full(knots.size - 1, size)) * (
            stretches.values(claim_rate, knots[:-1]) > 0
        )
        scores = np.minimum.accumulate(np.where(large > 0, self._times.weights, 1e300)) * np.maximum.accumulate(large)
        self.ceiling = np.broadcast_to(scores[np.searchsorted(knots, query.t) - 1, None], query.shape)

    def run(self, streams: Streams, paths: int) -> Tally:
        u, t = self.query.u, self.query.t
        return one_more_claim(self._engine, self.model, u, t, streams, paths, self._times, self.size, self._checks)


def ruinous_claim(model: RiskModel, query: Query, wanted: Array) -> Array:
    """By [u, t], the least claim that would ruin a typical path by t, at the points `wanted`."""
    sizes, columns = np.ones(wanted.shape), np.flatnonzero(wanted.any(axis=0))
    knots = _knots(model, query.t[columns])
    least = np.minimum.accumulate(_ruinous_claims(model, query.u, knots), axis=1)
    sizes[:, columns] = least[:, np.searchsorted(knots, query.t[columns])]
    return np.maximum(sizes, _least_size(model, knots[-1]))


def best_split(
    model: RiskModel, query: Query, wanted: Array, ruinous: float, whole: Chernoff | None
) -> tuple[Chernoff | None, Array]:
    """The bounds for the size that best suits the points `wanted`, and the points that it serves.

    `whole` has the bounds of a light tail, which needs no split unless its tilt is spent on needlessly large claims.
    """
    stretches, columns = Stretches(model), wanted.any(axis=0)
    asked, points = replace(query, t=query.t[columns]), wanted[:, columns]
    claims, to_beat = stretches.integral(claim_rate, asked.t), np.full(points.shape, math.inf)
    if whole:
        whole = whole.for_query(asked)
        to_beat = whole.best - math.log(_WORTH)
    tried: list[tuple[Chernoff, Array]] = []
    for size in np.unique(np.maximum(ruinous * _SHARES, _least_size(model, asked.t[-1])))[::-1].tolist():
        large = np.log(np.maximum(_claims_above(stretches, size, asked.t), 1e-300))
        if whole and not ((large < to_beat) & points).any():
            break
        if whole and claims[-1] * _tilted_tail(whole, size, points) < _FEW:
            continue
        bounds = Chernoff(model, asked, size)
        total = np.where(bounds.best > LEAST_LOG, np.logaddexp(bounds.best, large), 0.0)
        if tried and (total >= tried[-1][1])[points].all():
            break
        tried.append((bounds, total))
    better = np.zeros(wanted.shape, bool)
    if not tried:
        return None, better
    least = np.min([total for _, total in tried], axis=0)
    bounds, total = min(tried, key=lambda each: (each[1] - least)[points].max())
    better[:, columns] = points & (total < to_beat)
    return bounds if better.any() else None, better


def _tilted_tail(bounds: Chernoff, size: float, points: Array) -> float:
    """About E[exp(θX); X > size], for the θ of the rarest of the points."""
    laws = bounds.stretches.laws_by(bounds.query.t[-1])
    law = max(laws, key=lambda each: float(each.tail(size)))
    k, j = np.unravel_index(np.argmin(np.where(points, bounds.best, math.inf)), points.shape)
    theta = bounds.thetas[np.argmin(bounds.exponent[:, j] - bounds.thetas * bounds.query.u[k])]
    x = np.append(size, law.mesh[law.mesh > size])
    return float(-np.diff(law.tail(x), append=0) @ np.exp(np.minimum(theta * x, 600)))


def _claims_above(stretches: Stretches, size: float, t: Array) -> Array:
    """Their expected number by each t."""
    tails = {id(law): float(law.tail(size)) for law in stretches.laws_by(t[-1])}
    return stretches.integral(lambda period: claim_rate(period) * tails[id(law_of(period))], t)


def _tails(stretches: Stretches, times: Array, amounts: Array) -> Array:
    """The chance that a claim at each of the times exceeds the amounts, which go by [..., time]."""
    tails = np.empty(amounts.shape)
    for period, inside in stretches.split(times):
        tails[..., inside] = law_of(period).tail(amounts[..., inside])
    return tails


def _least_size(model: RiskModel, t: float) -> float:
    """Just above the median of the claims that cost anything, so that some are left to tilt."""
    laws = map(law_of, Stretches(model).law_changes(t))
    return max(float(law.upper_quantile(law.tail(0.0) / 2)) for law in laws) * math.exp(1e-3)


def _checks_by(model: RiskModel, t: float) -> Array:
    timeline = model.timeline(t)
    if not timeline.checks_only:
        return ANY_TIME
    return np.array([*(period.end for period in timeline.through(t) if period.checked), math.inf])


def _knots(model: RiskModel, t: Array) -> Array:
    """From 0 to the last t, with every change of terms and the first checks."""
    changes = [period.start for period in Stretches(model).through(t[-1])]
    checks = _checks_by(model, t[-1])[:-1][:100]
    return np.unique(np.concatenate([time_knots(model, t[-1], 100), t, changes, checks]))


def _ruinous_claims(model: RiskModel, u: Array, knots: Array, *, or_later: bool = False) -> Array:
    """By [u, knot], the claim that would ruin a typical path when its surplus is next looked at, `or_later`.

    That path pays its mean claims, without those so large that it is unlikely to have one.
    """
    stretches, looks = Stretches(model), knots
    if (checks := _checks_by(model, knots[-1])[:-1]).size:
        looks = checks[np.minimum(np.searchsorted(checks, knots), checks.size - 1)]
    rarity, least = 1 / max(float(stretches.integral(claim_rate, knots[-1])), 2), _least_size(model, knots[-1])
    laws = stretches.laws_by(knots[-1])
    usual = {id(law): Capped(law, max(float(law.upper_quantile(rarity)), least)).mean for law in laws}
    gain = -stretches.drops(looks)
    with np.errstate(over="ignore", invalid="ignore"):
        periods = stretches.through(knots[-1])
        discounts = np.exp(-stretches.integral(force, [period.start for period in periods]))
        for period, discount in zip(periods, discounts, strict=True):
            worth = annuity(period.force, np.clip(looks - period.start, 0, period.length))
            gain += (period.income - claim_rate(period) * usual[id(law_of(period))]) * discount * worth
        gain = np.minimum.accumulate(gain[::-1])[::-1] if or_later else gain
        return np.clip(np.nan_to_num((u[:, None] + gain) * np.exp(stretches.integral(force, knots))), 0, 1e100)
