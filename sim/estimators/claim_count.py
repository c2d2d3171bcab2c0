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
from ruinlab.sim.random.law_tables import tail_table
from ruinlab.sim.random.piecewise import look_up
from ruinlab.sim.random.streams import BLOCK, DEPTH, LANES, Streams, aligned
from ruinlab.sim.random.variates import exponential
from ruinlab.sim.random.vector_math import exp, log

# Counts less likely than this are left out. The series is cut where it is off by the second.
_LEAST_CHANCE, _SERIES_ERROR = 1e-12, 1e-9
# Its terms are taken several at a time, which spares passes over the paths.
_MOST_TERMS, _TERMS_A_PASS = 16, 4
# A count with less than this share of the mode's chance is scored on one path in so many, with more weight.
_UNLIKELY, _ONE_IN = 0.05, 8
_FEW_LANES, _LOG_ONE_IN = LANES // _ONE_IN, math.log(_ONE_IN)
# In nominal seconds a path.
_UPDATE_COST, _WEIGHT_COST, _LOOK_UP_COST = 0.9e-9, 3e-9, 6e-9

# One t. It scores the counts from `fewest` to `most`, and on every path where their log-chance is at least `likely`.
_HORIZON = np.dtype(
    [(name, float) for name in ("time", "annuity", "premiums", "growth", "mean_count", "fewest", "most", "likely")]
)
# For each path: S; and room for the amounts that one step works with.
_PATHS = np.dtype(
    [(name, float, ROW) for name in ("total", "stretch", "weight", "excess", "scratch")] + [("listed", np.uint64, ROW)]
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
        steps, counts = horizons["most"][-1] + 1, np.sum(horizons["most"] - horizons["fewest"] + 1)
        look_ups = query.u.size * (counts / _ONE_IN + np.sum(4 * np.sqrt(horizons["mean_count"]) + 1))
        cost = (
            _UPDATE_COST * steps * (query.u.size + 2 * self._passes) + _WEIGHT_COST * counts + _LOOK_UP_COST * look_ups
        )
        super().__init__(model, query, steps, float(cost))
        self._tail = tail_table(self.line.claims), float(self.line.claims.support[1])
        # Σ F̄(U_n) adds up the chances of a ruin that can come only once, so it is about 1 on a path that comes near.
        mode = np.exp(horizons["likely"] - self.tilt.theta * self.period.premium * query.t) / _UNLIKELY
        most = np.minimum(2 * mode, 1) * np.exp(abs(self.period.force) * query.t)
        self.ceiling = self.line.claim_rate * most[:, None] * self.tilt_of_ceiling(np.zeros(1), 1)

    @classmethod
    def suits(cls, model: RiskModel, query: Query) -> bool:
        if query.quantity != "ruin_time_density" or not super().suits(model, query):
            return False
        period, last = only_period(model), float(query.t[-1])
        # The likelihood ratio has a standard deviation of about 0.4 |i| t.
        return abs(period.force) * last <= 1 and _terms_needed(period, last) <= _MOST_TERMS

    def scores(self, streams: Streams, tiles: Iterator[Array], batches: int) -> Array:
        return np.concatenate([self._scores_of_a_batch(streams, tiles) for _ in range(batches)], axis=-1)

    def _scores_of_a_batch(self, streams: Streams, tiles: Iterator[Array]) -> Array:
        u, scores = np.array(self.query.u, float), aligned(*self.query.shape, LANES)
        solvent, power_sums = lanes_of(_SOLVENT, u.size), lanes_of(_POWER_SUMS, self._passes)
        solvent["most"] = math.inf
        state = lanes_of(STEP, DEPTH + 1), aligned(1, BLOCK), lanes_of(_PATHS), solvent, power_sums
        terms = self.period.premium, self.period.force, self.line.claim_rate, u, self._horizons, self._tail, self.tilt
        count, turn = 0, int(streams.rng.integers(_ONE_IN))
        while count <= self._horizons["most"][-1]:
            count = _follow(streams.lanes, next(tiles), count, turn, terms, state, scores)
        return self.line.claim_rate * scores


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
    mode = np.floor(mean * math.exp(tilt.log_mean))
    log_chance = mode * (np.log(mean) + tilt.log_mean) - mean - special.gammaln(mode + 1)
    horizons["likely"] = math.log(_UNLIKELY) + log_chance
    return horizons


def _terms_needed(period: Period, t: float) -> int:
    """(ρ - 1) b is at most about i (τ - t), where τ - t is near normal. Each claim adds its next power to the error."""
    rate = line_of(period).claim_rate
    claims = rate * t + 5
    deviation, orders = abs(period.force) * math.sqrt(2 * claims) / rate, np.arange(1, _MOST_TERMS + 2)
    moments = (math.sqrt(2) * deviation) ** orders * special.gamma((orders + 1) / 2) / math.sqrt(math.pi)
    return int(np.argmax(np.append(claims * moments / (orders * (orders + 1)) <= _SERIES_ERROR, True)))


@compiled_in_place
def _follow(generator: Array, tile: Array, count: int, turn: int, terms: Any, state: Any, scores: Array) -> int:
    """Use up a tile of claims, for paths that have had `count` so far. Gives the new count."""
    (premium, force, claim_rate, u, horizons, tail, tilt), (steps, waits, paths, solvent, power_sums) = terms, state
    if count == 0:
        start_paths(steps)
    for block in range(tile.size // BLOCK):
        claims = tile[block * BLOCK :]
        exponential(generator, waits, 1 / claim_rate)
        take_steps(claim_rate, force, claims, waits[0], np.uint64(LANES), steps)
        for k in range(DEPTH):
            for j, horizon in enumerate(horizons):
                if horizon.fewest <= count <= horizon.most:
                    log_chance = count * math.log(horizon.mean_count) - horizon.mean_count - math.lgamma(count + 1)
                    log_chance += count * tilt.log_mean
                    lanes = np.uint64(0), np.uint64(LANES)
                    if log_chance < horizon.likely:
                        first = (count + turn) % _ONE_IN * _FEW_LANES
                        lanes, log_chance = (np.uint64(first), np.uint64(first + _FEW_LANES)), log_chance + _LOG_ONE_IN
                    _stretch(steps[k + 1], horizon, count, log_chance, tilt.theta, power_sums, paths[0], lanes)
                    for level in range(u.size):
                        _score(steps[k], horizon, u[level], solvent[level], tail, paths[0], lanes, scores[level, j, 0])
            _pay(steps[k + 1], claims[k * LANES :], premium, u, paths[0], solvent)
            _add_powers(steps[k + 1], paths[0], power_sums)
            count += 1
        if count > horizons[-1].most:
            break
    return count


@inlined
def _stretch(
    next_claim: Any,
    horizon: Any,
    count: int,
    log_chance: float,
    theta: float,
    power_sums: Array,
    paths: Any,
    lanes: Any,
) -> None:
    """Find each path's ρ, and its weight: the chance of the count times the likelihood ratios."""
    time, worth = horizon.time, horizon.annuity
    for lane in range(*lanes):
        paths.stretch[lane], paths.weight[lane], paths.scratch[lane] = worth / next_claim.annuity[lane], 0.0, 1.0
    for group in range(power_sums.size):
        sums = power_sums[group].sums
        for lane in range(*lanes):
            series, power, excess = paths.weight[lane], paths.scratch[lane], paths.stretch[lane] - 1
            for k in range(_TERMS_A_PASS):
                power *= excess
                series += sums[k, lane] * (1 / (group * _TERMS_A_PASS + k + 1)) * power
            paths.weight[lane], paths.scratch[lane] = series, power
    for lane in range(*lanes):
        paths.weight[lane] += log_chance + count * log(paths.stretch[lane] * next_claim.time[lane] * (1 / time))
    for lane in range(*lanes):
        paths.weight[lane] = exp(paths.weight[lane] - theta * paths.total[lane])


@inlined
def _score(latest: Any, horizon: Any, u: float, solvent: Any, tail: Any, paths: Any, lanes: Any, scores: Array) -> None:
    """Only the look-ups cannot be vectorised, and they are spared the paths that no claim could ruin."""
    income, growth, (table, largest_claim) = u + horizon.premiums, horizon.growth, tail
    for lane in range(*lanes):
        stretch, total = paths.stretch[lane], paths.total[lane]
        surplus = (income - total + stretch * (total - latest.paid[lane])) * growth
        alive = (solvent.least[lane] <= stretch) & (stretch <= solvent.most[lane])
        paths.scratch[lane] = surplus if alive else math.inf
    at_risk = np.uint64(0)
    for lane in range(*lanes):
        paths.listed[at_risk] = lane
        at_risk += np.uint64(paths.scratch[lane] < largest_claim)
    for entry in range(at_risk):
        lane = paths.listed[entry]
        scores[lane] += paths.weight[lane] * look_up(table, max(paths.scratch[lane], 0.0))


@inlined
def _pay(step: Any, claims: Array, premium: float, u: Array, paths: Any, solvent: Array) -> None:
    """Solvency needs S - u <= ρ D. Only a negative force can make D negative."""
    for lane in range(LANES):
        paths.total[lane] += claims[lane]
        paths.scratch[lane] = 1 / (premium * step.annuity[lane] + (paths.total[lane] - step.paid[lane]))
    for level in range(u.size):
        limits, initial = solvent[level], u[level]
        for lane in range(LANES):
            limit, rising = (paths.total[lane] - initial) * paths.scratch[lane], paths.scratch[lane] > 0
            # Adding 0 keeps these from becoming masked stores, which are slow without AVX-512.
            limits.least[lane] = max(limits.least[lane], limit if rising else -math.inf) + 0.0
            limits.most[lane] = min(limits.most[lane], math.inf if rising else limit) + 0.0


@inlined
def _add_powers(step: Any, paths: Any, power_sums: Array) -> None:
    for lane in range(LANES):
        paths.excess[lane], paths.scratch[lane] = 1 / step.discount[lane] - 1, 1.0
    for group in range(power_sums.size):
        sums = power_sums[group].sums
        for lane in range(LANES):
            power, excess = paths.scratch[lane], paths.excess[lane]
            for k in range(_TERMS_A_PASS):
                power *= excess
                sums[k, lane] += power
            paths.scratch[lane] = power
