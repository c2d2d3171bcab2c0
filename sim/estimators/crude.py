"""Counts ruined paths, on the compiled kernel."""

import math
from dataclasses import replace

import numpy as np

from ruinlab.model import Array, Empirical, Gamma, Law, Query, RiskModel
from ruinlab.model.features import CHECKS, FLUCTUATIONS, FORCES, ON_THE_TIMELINE, UNCERTAIN_RETURNS
from ruinlab.sim.engine import kernel, leaps, step_kernel
from ruinlab.sim.engine.horizon import Horizon, plan_horizon, within_limits
from ruinlab.sim.engine.paths import Engine
from ruinlab.sim.engine.stretches import Stretches
from ruinlab.sim.estimators.estimator import Estimator
from ruinlab.sim.estimators.scored import Scored
from ruinlab.sim.random.axis import guided
from ruinlab.sim.random.inversion import half_normal_quantiles
from ruinlab.sim.random.law_tables import NEAR, height_quantile_table
from ruinlab.sim.random.samplers import draw_cost, sampler
from ruinlab.sim.random.streams import BLOCK, DEPTH, LANES, Streams, aligned
from ruinlab.sim.scores.maxima import running_maxima
from ruinlab.sim.scores.tally import Tally

_CLAIMS_A_CHUNK = 2**23
_BLOCKS_A_TILE = 16
# A batch of claims fits the second-level cache. A call that needs none lasts about a millisecond.
_TILES_A_BATCH = 4
_TILES_A_CALL = 64


def counting(model: RiskModel, query: Query) -> Estimator:
    """For ruin_probability: on a kernel that knows the model, and otherwise on the engine."""
    if model.features & (ON_THE_TIMELINE | UNCERTAIN_RETURNS) or not Stretches(model).constant:
        return Scored(model, [query], plan_horizon(model, query))
    if not model.features & (FLUCTUATIONS | CHECKS):
        return Crude(model, query)
    horizon = plan_horizon(model, query)
    return Scored(model, [query], horizon) if model.waits or horizon.ladder else SteppedCrude(model, query)


class Crude(Estimator):
    name = "crude"
    counted = True
    supports = FORCES | {"no_premium", "waits"}

    def __init__(self, model: RiskModel, query: Query) -> None:
        model.require(self.supports, self.name)
        super().__init__(model, query, within_limits(plan_horizon(model, query)))
        self.chunk = LANES * int(np.clip(_CLAIMS_A_CHUNK / self.horizon.events / LANES, 1, 512))
        self.cost = ((1.6e-9 if model.real_force else 1e-9) + draw_cost(model.claims)) * (self.horizon.events + 8)
        self._draw_claims, self._draw_waits = sampler(model.claims), sampler(model.wait_law)
        self._blocks_a_leap = _blocks_a_leap(model, query, self.horizon)
        law = model.claims
        self._observed = np.sort(law.observed) if isinstance(law, Empirical) and law.equally_likely else np.zeros(0)
        self._axes = guided(query.u), guided(query.t)
        if self.horizon.ladder:
            # The law keeps the table, so that no worker has to build it.
            height_quantile_table(model.claims, NEAR)

    def run(self, streams: Streams, paths: int) -> Tally:
        return self.run_first(streams, paths, paths)

    def run_first(self, streams: Streams, paths: int, of: int) -> Tally:
        model, u, t, horizon = self.model, self.query.u, self.query.t, self.horizon
        # The extra row and column take what passes the last u, and what comes after the last t.
        steps = np.zeros((u.size + 1, t.size + 1), np.int64)
        ends = np.zeros((paths if horizon.ladder else 0, 2))
        if np.isfinite(t[0]) or not horizon.ladder:
            ends = self._follow_claims(streams, paths, of, steps, ends)
        if horizon.ladder:
            loss, passed = ends[:, 0], ends[:, 1].astype(int)
            # Each path's loss goes on to gain the height of a fresh ladder.
            engine = Engine(model, replace(horizon, last=0.0), u[-1:] - loss.min(initial=u[-1]))
            peak = loss + running_maxima(engine, t[-1:], streams.key, loss.size)[:, 0]
            reached = np.maximum(np.searchsorted(u, peak), passed)
            steps[:, -2] += np.bincount(passed, minlength=u.size + 1) - np.bincount(reached, minlength=u.size + 1)
        return Tally.of_counts(paths, steps[:-1, :-1, None].cumsum(axis=0).cumsum(axis=1))

    def _follow_claims(self, streams: Streams, paths: int, of: int, steps: Array, ends: Array) -> Array:
        if self._blocks_a_leap:
            return self._leap(streams, paths, of, steps, ends)
        model, horizon, mean_claim = self.model, self.horizon, _exponential_mean(self.model.claims)
        tiles = 1 if mean_claim else int(np.clip(horizon.events * of / BLOCK / _BLOCKS_A_TILE, 1, _TILES_A_BATCH))
        waits, claims = aligned(_BLOCKS_A_TILE, BLOCK), aligned(tiles, _BLOCKS_A_TILE, BLOCK)
        means, rounds = (1 / model.claim_rate, mean_claim), _TILES_A_CALL if mean_claim else tiles
        state, ledger = kernel.new_lanes(paths, self.query.u[0])
        terms = (*self._axes, model.premium, model.real_force, horizon.last, horizon.safe, steps, ends)
        while ledger[kernel.UNFINISHED]:
            if model.waits:
                self._draw_waits(streams, waits)
                self._draw_claims(streams, claims[0])
                kernel.advance(waits, claims[0], state, ledger, *terms)
                continue
            if not mean_claim:
                self._draw_claims(streams, claims.reshape(-1, BLOCK))
            kernel.follow(streams.lanes, means, waits, claims, rounds, (state, ledger), terms)
        return ends[: ledger[kernel.HANDED_ON]]

    def _leap(self, streams: Streams, paths: int, of: int, steps: Array, ends: Array) -> Array:
        model, horizon, a_round = self.model, self.horizon, DEPTH * self._blocks_a_leap
        mean_claim = 0.0 if model.real_force else _exponential_mean(model.claims)
        blocks = np.clip(horizon.events * of / BLOCK, a_round, _TILES_A_BATCH * _BLOCKS_A_TILE)
        laws, drawn_inside = (1 / model.claim_rate, mean_claim, self._observed), mean_claim or self._observed.size
        rounds = _TILES_A_CALL * _BLOCKS_A_TILE // a_round if drawn_inside else int(blocks // a_round)
        claims = aligned(0 if drawn_inside else rounds * a_round, BLOCK)
        room = leaps.new_room(self._blocks_a_leap, int(streams.rng.integers(2**63)))
        state, ledger = kernel.new_lanes(paths, self.query.u[0])
        terms = (*self._axes, model.premium, model.real_force, horizon.last, horizon.safe, steps, ends)
        while ledger[kernel.UNFINISHED]:
            if not drawn_inside:
                self._draw_claims(streams, claims)
            leaps.follow(streams.lanes, laws, claims, rounds, room, (state, ledger), terms)
        return ends[: ledger[kernel.HANDED_ON]]


def _exponential_mean(law: Law) -> float:
    """It is 0 for any other law."""
    return 1 / law.rate if isinstance(law, Gamma) and law.shape == 1 else 0.0


def _blocks_a_leap(model: RiskModel, query: Query, horizon: Horizon) -> int:
    """How far `leaps.py` should try to go at once, or 0 if the surplus is too small for it to gain.

    A leap that ends early wastes its other claims. So it takes about two thirds of those that a typical surplus
    covers.
    """
    if model.waits or model.real_force < 0 or model.premium < 0 or not math.isfinite(mean := model.claims.mean):
        return 0
    claims = min(horizon.events, model.claim_rate * horizon.last if horizon.ladder else math.inf)
    drift = max(model.premium / model.claim_rate - mean, 0) * claims / 2
    covered = (query.u[0] + drift) / (mean or math.inf) + math.sqrt(claims) / 2
    most = min(covered / 1.6, claims / 8, leaps.MOST_DISCOUNTING * model.claim_rate / (model.real_force or 1e-300), 32)
    return int(most // DEPTH) if most >= 2 * DEPTH else 0


class SteppedCrude(Crude):
    """For a Brownian term, an uncertain claim rate or checks, and any horizon that needs no ladder heights."""

    supports = FORCES | FLUCTUATIONS | CHECKS | {"no_premium"}

    def __init__(self, model: RiskModel, query: Query) -> None:
        super().__init__(model, query)
        self._stops = self.horizon.stops if model.volatility else ()
        self.cost, self._normals = 2 * self.cost + 2e-8 * len(self._stops), half_normal_quantiles()

    def _follow_claims(self, streams: Streams, paths: int, of: int, steps: Array, ends: Array) -> Array:
        model, horizon = self.model, self.horizon
        blocks = int(np.clip(horizon.events * of / BLOCK, 1, _TILES_A_BATCH * _BLOCKS_A_TILE))
        room, claims, (state, ledger) = aligned(3, BLOCK), aligned(blocks, BLOCK), step_kernel.new_lanes(paths)
        terms = step_kernel.Terms(
            *self._axes,
            rates=(model.premium, model.real_force, model.volatility),
            mean_wait=1 / model.claim_rate,
            rate_shape=model.claim_rate_cv**-2 if model.claim_rate_cv else 0.0,
            check_every=model.check_every or math.inf,
            stops=np.array([*self._stops, math.inf]),
            last=horizon.last,
            safe=horizon.safe,
            normals=self._normals,
            key=streams.key,
            ruins=steps,
        )
        while ledger[step_kernel.UNFINISHED]:
            self._draw_claims(streams, claims)
            step_kernel.follow(streams.lanes, room, claims, state, ledger, terms)
        return ends
