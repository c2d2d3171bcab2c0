"""The density of the time of ruin, with the number of claims by t integrated out.

A path that is solvent at t is ruined there at the rate λ F̄(U), but in a book of many claims few paths are near ruin at
that instant. So stretch a path's clock by the factor ρ that brings claim n + 1 to t. Its first n claims then fall as
those of a path with n claims by t, and the density is the mean of Σ P(N = n) λ F̄(U_n) over the n that leave it solvent.

With a real force i, the clock that is stretched is the annuity a, since the discount 1 - i a is straight in it. After a
claim the loss is then S - ρ D, where S = Σ X and D = c a + i Σ X a, and solvency is a range of ρ. Claims come at the
rate λ / (1 - i a) on that clock, so the stretched path has the likelihood ratio

    (ρ τ / t)^n / Π (1 - (ρ - 1) b),

where τ is the time of claim n + 1, and b = 1 / discount - 1 at each earlier claim. The logarithm of the product is a
series in ρ - 1, whose coefficients are running sums of the powers of b.

Most terms are small: those of an unlikely count, and those of a surplus that few claims exceed, which hardly change
from one count to the next. Groups of paths take turns to score them, with more weight. Only one group goes on past the
last likely count.
"""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import special

from ruinlab.model import Array, Query, RiskModel
from ruinlab.model.ties import SLACK
from ruinlab.model.timeline import Period
from ruinlab.sim.compiled import compiled_in_place, inlined
from ruinlab.sim.engine.horizon import annuity
from ruinlab.sim.engine.lockstep import ROW, STEP, lanes_of, start_paths, take_steps
from ruinlab.sim.engine.stretches import line_of
from ruinlab.sim.estimators.lockstep import Lockstep, Tilt, only_period, tilted
from ruinlab.sim.random.flags import raised
from ruinlab.sim.random.law_tables import tail_table
from ruinlab.sim.random.piecewise import look_up
from ruinlab.sim.random.streams import BLOCK, DEPTH, LANES, Streams, aligned
from ruinlab.sim.random.variates import exponential
from ruinlab.sim.random.vector_math import exp, log

# Counts less likely than this are left out. The series is cut where it is off by the second.
_LEAST_CHANCE, _SERIES_ERROR = 1e-12, 1e-9
# Its terms are taken several at a time, which spares passes over the paths.
_MOST_TERMS, _TERMS_A_PASS = 16, 4
# A count is likely within so many standard deviations of its mean, and two claims more.
_LIKELY = 2.5
# A surplus is far from ruin above so many mean claims, or where a claim exceeds it with less than this chance.
_NEAR_CLAIMS, _NEAR_CHANCE = 8, 0.02
_GROUPS = 8
_GROUP_LANES = LANES // _GROUPS
# In nominal seconds a path.
_UPDATE_COST, _WEIGHT_COST, _LOOK_UP_COST = 0.9e-9, 3e-9, 6e-9

# One t. It scores the counts from `fewest` to `most`. At a likely count, every path scores a surplus below `near`.
_HORIZON = np.dtype(
    [(name, float) for name in ("time", "annuity", "premiums", "growth", "mean_count", "near")]
    + [(name, float) for name in ("fewest", "first_likely", "last_likely", "most")]
)
# For each path: S; room for the amounts that one step works with; and whether it is near ruin.
_PATHS = np.dtype(
    [(name, float, ROW) for name in ("total", "stretch", "weight", "surplus", "excess", "scratch")]
    + [("listed", np.uint64, ROW), ("near", np.uint8, LANES)]
)
# For one u: the stretches that leave each path solvent so far.
_SOLVENT = np.dtype([("least", float, ROW), ("most", float, ROW)])
# For the terms of one pass: each path's running sums of the powers of b.
_POWER_SUMS = np.dtype([("sums", float, (_TERMS_A_PASS, ROW))])


class OverClaimCounts(Lockstep):
    worth = 4.0

    def __init__(self, model: RiskModel, query: Query) -> None:
        self._horizons = horizons = _horizons(only_period(model), query.t, tilted(only_period(model))[1])
        self._passes = math.ceil(_terms_needed(only_period(model), query.t[-1]) / _TERMS_A_PASS)
        common, counts = horizons["last_likely"][-1] + DEPTH, np.sum(horizons["most"] - horizons["fewest"] + 1)
        steps = common + (horizons["most"][-1] + DEPTH - common) / _GROUPS
        in_full = np.where(horizons["near"] < math.inf, 1 / _GROUPS, 1) * (4 * np.sqrt(horizons["mean_count"]) + 1)
        terms = counts / _GROUPS + in_full.sum()
        cost = _UPDATE_COST * steps * (query.u.size + 2 * self._passes)
        cost += (_WEIGHT_COST + _LOOK_UP_COST * query.u.size) * terms
        super().__init__(model, query, steps, float(cost))
        self._tail = tail_table(self.line.claims), float(self.line.claims.support[1])
        # Σ F̄(U_n) adds up the chances of a ruin that can come only once, so it is about 1 on a path that comes near.
        mean, (theta, log_mean) = horizons["mean_count"], self.tilt
        mode = np.floor(mean * math.exp(log_mean))
        log_chance = mode * (np.log(mean) + log_mean) - mean - special.gammaln(mode + 1)
        chance = np.exp(log_chance - theta * self.period.premium * query.t)
        most = np.minimum(2 * chance, 1) * np.exp(abs(self.period.force) * query.t)
        self.ceiling = self.line.claim_rate * most[:, None] * self.tilt_of_ceiling(np.zeros(1), 1)

    @classmethod
    def suits(cls, model: RiskModel, query: Query) -> bool:
        if query.quantity != "ruin_time_density" or not super().suits(model, query):
            return False
        period, last = only_period(model), float(query.t[-1])
        # The likelihood ratio has a standard deviation of about 0.4 |i| t.
        return abs(period.force) * last <= 1 and _terms_needed(period, last) <= _MOST_TERMS

    def scores(self, streams: Streams, tiles: Iterator[Array], batches: int) -> Array:
        u, scores = np.array(self.query.u, float), aligned(batches, *self.query.shape, LANES)
        records = lanes_of(_PATHS), lanes_of(_SOLVENT, u.size), lanes_of(_POWER_SUMS, self._passes)
        state = lanes_of(STEP, DEPTH + 1), aligned(1, BLOCK), *records
        terms = self.period.premium, self.period.force, self.line.claim_rate, u, self._horizons, self._tail, self.tilt
        for batch in scores:
            count = 0
            while count <= self._horizons["most"][-1]:
                count = _follow(streams.lanes, next(tiles), count, terms, state, batch)
        # A run may take only the first few paths of its last batch, so the group that comes first is a random one.
        scores[-1] = np.roll(scores[-1], _GROUP_LANES * streams.rng.integers(_GROUPS), axis=-1)
        return self.line.claim_rate * np.concatenate(scores, axis=-1)


def _horizons(period: Period, t: Array, tilt: Tilt) -> Array:
    horizons, mean = np.zeros(t.size, _HORIZON), line_of(period).claim_rate * t
    horizons["time"], horizons["annuity"], horizons["mean_count"] = t, annuity(period.force, t), mean
    # The surplus at a fixed time can equal an atom of the claims, and that claim is no ruin.
    slack = 1 if line_of(period).claims.has_density or period.force else 1 + SLACK
    horizons["premiums"] = period.premium * horizons["annuity"] * slack
    horizons["growth"] = np.exp(period.force * t) * slack
    # Bernstein's inequality, for each tail of a Poisson law.
    depth = -math.log(_LEAST_CHANCE)
    horizons["fewest"] = np.maximum(np.floor(mean - np.sqrt(2 * depth * mean)), 0)
    horizons["most"] = np.ceil(mean + depth / 3 + np.sqrt(2 * depth * mean + depth**2 / 9))
    # The tilt multiplies the chance of n claims by M^n, which moves the mode.
    middle = mean * math.exp(tilt.log_mean)
    spread = _LIKELY * np.sqrt(middle) + 2
    horizons["first_likely"], horizons["last_likely"] = middle - spread, np.minimum(middle + spread, horizons["most"])
    # With few counts, the groups would not have even shares of them.
    law = line_of(period).claims
    near = min(_NEAR_CLAIMS * law.mean, float(law.upper_quantile(_NEAR_CHANCE)))
    horizons["near"] = np.where(mean < 2 * _GROUPS, math.inf, near)
    return horizons


def _terms_needed(period: Period, t: float) -> int:
    """(ρ - 1) b is at most about i (τ - t), where τ - t is near normal. Each claim adds its next power to the error."""
    rate = line_of(period).claim_rate
    claims = rate * t + 5
    deviation, orders = abs(period.force) * math.sqrt(2 * claims) / rate, np.arange(1, _MOST_TERMS + 2)
    moments = (math.sqrt(2) * deviation) ** orders * special.gamma((orders + 1) / 2) / math.sqrt(math.pi)
    return int(np.argmax(np.append(claims * moments / (orders * (orders + 1)) <= _SERIES_ERROR, True)))


@compiled_in_place
def _follow(generator: Array, claims: Array, count: int, terms: Any, state: Any, scores: Array) -> int:
    """Use up the `claims`, for paths that have had `count` so far. Gives the new count."""
    (premium, force, claim_rate, u, horizons, tail, tilt), (steps, block, record, solvent, power_sums) = terms, state
    paths, waits = record[0], block[0, :0]
    if count == 0:
        start_paths(steps)
        _clear(paths, solvent, power_sums)
    while claims.size and count <= horizons[-1].most:
        lanes = LANES if count <= horizons[-1].last_likely else _GROUP_LANES
        if not waits.size:
            exponential(generator, block, 1 / claim_rate)
            waits = block[0]
        take_steps(claim_rate, force, claims, waits, np.uint64(lanes), steps)
        for k in range(DEPTH):
            for j, horizon in enumerate(horizons):
                if horizon.fewest <= count <= horizon.most:
                    now, first = (steps[k], steps[k + 1], horizon, count), count * _GROUP_LANES % lanes
                    _score(now, first, u, tail, tilt, paths, solvent, power_sums, scores, j)
            _pay(steps[k + 1], claims[k * lanes :], premium, force, u, paths, solvent, np.uint64(lanes))
            _add_powers(paths, power_sums, np.uint64(lanes))
            count += 1
        claims, waits = claims[DEPTH * lanes :], waits[DEPTH * lanes :]
    return count


@inlined
def _clear(paths: Any, solvent: Array, power_sums: Array) -> None:
    paths.total[:] = 0.0
    for level in range(solvent.size):
        solvent[level].least[:], solvent[level].most[:] = 0.0, math.inf
    for group in range(power_sums.size):
        power_sums[group].sums[:] = 0.0


@inlined
def _score(
    now: Any, first: int, u: Array, tail: Any, tilt: Any, paths: Any, solvent: Array, sums: Array, scores: Array, j: int
) -> None:
    """The terms of one count at the j-th t. It is the turn of the group that starts at the lane `first`."""
    (latest, next_claim, horizon, count), (table, largest_claim) = now, tail
    log_chance = count * (math.log(horizon.mean_count) + tilt.log_mean) - horizon.mean_count - math.lgamma(count + 1)
    every = np.uint64(0), np.uint64(LANES)
    group, share, near = (np.uint64(first), np.uint64(first + _GROUP_LANES)), _GROUPS, -math.inf
    likely = horizon.first_likely <= count <= horizon.last_likely
    if likely and horizon.near == math.inf:
        group, share = every, 1
    elif likely:
        near = horizon.near
    lanes = every if likely else group
    for lane in range(*lanes):
        paths.stretch[lane] = horizon.annuity / next_claim.annuity[lane]
    _weigh(now, log_chance, tilt.theta, sums, paths, group)
    for level in range(u.size):
        own = scores[level, j, 0]
        _find_surpluses(latest, horizon, u[level], solvent[level], paths, lanes)
        for entry in range(_list_between(near, largest_claim, paths, group)):
            lane = paths.listed[entry]
            own[lane] += share * paths.weight[lane] * look_up(table, max(paths.surplus[lane], 0.0))
        for entry in range(_list_below(near, paths) if near > -math.inf else np.uint64(0)):
            lane = paths.listed[entry]
            _weigh(now, log_chance, tilt.theta, sums, paths, (lane, lane + np.uint64(1)))
            own[lane] += paths.weight[lane] * look_up(table, max(paths.surplus[lane], 0.0))


@inlined
def _weigh(now: Any, log_chance: float, theta: float, power_sums: Array, paths: Any, lanes: Any) -> None:
    """A path's weight is the chance of the count times the likelihood ratios."""
    _, next_claim, horizon, count = now
    time = horizon.time
    for lane in range(*lanes):
        paths.weight[lane] = log_chance + count * log(paths.stretch[lane] * next_claim.time[lane] * (1 / time))
        paths.scratch[lane] = 1.0
    for group in range(power_sums.size):
        sums = power_sums[group].sums
        for lane in range(*lanes):
            series, power, excess = paths.weight[lane], paths.scratch[lane], paths.stretch[lane] - 1
            for k in range(_TERMS_A_PASS):
                power *= excess
                series += sums[k, lane] * (1 / (group * _TERMS_A_PASS + k + 1)) * power
            paths.weight[lane], paths.scratch[lane] = series, power
    for lane in range(*lanes):
        paths.weight[lane] = exp(paths.weight[lane] - theta * paths.total[lane])


@inlined
def _find_surpluses(latest: Any, horizon: Any, u: float, solvent: Any, paths: Any, lanes: Any) -> None:
    """At t. That of a path that is already ruined is inf, which no claim exceeds."""
    income, growth = u + horizon.premiums, horizon.growth
    for lane in range(*lanes):
        stretch, total = paths.stretch[lane], paths.total[lane]
        surplus = (income - total + stretch * (total - latest.paid[lane])) * growth
        alive = (solvent.least[lane] <= stretch) & (stretch <= solvent.most[lane])
        paths.surplus[lane] = surplus if alive else math.inf


@inlined
def _list_between(low: float, high: float, paths: Any, lanes: Any) -> Any:
    """List the lanes with such a surplus, and count them."""
    found = np.uint64(0)
    for lane in range(*lanes):
        paths.listed[found] = lane
        found += np.uint64((low <= paths.surplus[lane]) & (paths.surplus[lane] < high))
    return found


@inlined
def _list_below(high: float, paths: Any) -> Any:
    """The same for all the lanes. It is quicker where few are listed."""
    for lane in range(LANES):
        paths.near[lane] = paths.surplus[lane] < high
    return raised(paths.near.view(np.uint64), LANES, paths.listed)


@inlined
def _pay(
    step: Any, claims: Array, premium: float, force: float, u: Array, paths: Any, solvent: Array, lanes: Any
) -> None:
    """Solvency needs S - u <= ρ D. One division gives both 1 / D and b."""
    for lane in range(lanes):
        total, discount = paths.total[lane] + claims[lane], step.discount[lane]
        income = premium * step.annuity[lane] + (total - step.paid[lane])
        inverse = 1 / (income * discount)
        paths.total[lane], paths.scratch[lane], paths.excess[lane] = total, inverse * discount, inverse * income - 1
    for level in range(u.size):
        limits, initial = solvent[level], u[level]
        # Adding 0 keeps these from becoming masked stores, which are slow without AVX-512.
        for lane in range(lanes):
            limit, rising = (paths.total[lane] - initial) * paths.scratch[lane], paths.scratch[lane] > 0
            limits.least[lane] = max(limits.least[lane], limit if rising else -math.inf) + 0.0
        if force < 0 or premium <= 0:  # nothing else can make D negative
            for lane in range(lanes):
                limit, rising = (paths.total[lane] - initial) * paths.scratch[lane], paths.scratch[lane] > 0
                limits.most[lane] = min(limits.most[lane], math.inf if rising else limit) + 0.0


@inlined
def _add_powers(paths: Any, power_sums: Array, lanes: Any) -> None:
    for group in range(power_sums.size):
        sums = power_sums[group].sums
        for lane in range(lanes):
            power, excess = paths.scratch[lane] if group else 1.0, paths.excess[lane]
            for k in range(_TERMS_A_PASS):
                power *= excess
                sums[k, lane] += power
            paths.scratch[lane] = power
