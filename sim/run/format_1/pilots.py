"""The two small samples by which release 1 chose its estimators, drawn again with its random numbers."""

import math

import numpy as np

from ruinlab.model import Array, Gamma, Law, Mixture, PhaseType, Query, RiskModel, Scipy
from ruinlab.model.laws.capped import Capped
from ruinlab.sim.engine import kernel
from ruinlab.sim.engine.cumulant import safe_surplus
from ruinlab.sim.engine.horizon import Horizon, annuity
from ruinlab.sim.engine.stretches import Stretches
from ruinlab.sim.estimators.chernoff import time_knots
from ruinlab.sim.random.axis import guided
from ruinlab.sim.random.samplers import Sampler, sampler
from ruinlab.sim.random.streams import BLOCK, LANES, Streams, aligned

_PILOT = 2**31


def rare_points(model: RiskModel, query: Query, horizon: Horizon, seed: int) -> Array:
    """By [u, t], whether under 0.2% of the pilot's paths were ruined."""
    law, u, streams = model.claims, query.u, Streams(seed, (_PILOT, 0))
    paths = min(2**13, 4 * LANES * int(np.clip(2**23 / horizon.events / LANES, 1, 512)))
    steps, ends = np.zeros((u.size + 1, query.t.size + 1), np.int64), np.zeros((paths if horizon.ladder else 0, 2))
    if np.isfinite(query.t[0]) or not horizon.ladder:
        mean = 1 / law.rate if isinstance(law, Gamma) and law.shape == 1 else 0.0
        tiles = 1 if mean else int(np.clip(horizon.events * paths / BLOCK / 16, 1, 4))
        waits, claims, draw = aligned(16, BLOCK), aligned(tiles, 16, BLOCK), sampler(law, otherwise=_from_numpy)
        means, lanes = (1 / model.claim_rate, mean), kernel.new_lanes(paths, u[0])
        terms = (guided(u), guided(query.t), model.premium, model.real_force, horizon.last, horizon.safe, steps, ends)
        while lanes[1][kernel.UNFINISHED]:
            if not mean:
                draw(streams, claims.reshape(-1, BLOCK))
            kernel.follow(streams.lanes, means, waits, claims, 64 if mean else tiles, lanes, terms)
        ends = ends[: lanes[1][kernel.HANDED_ON]]
    if horizon.ladder:
        peak, passed, live = ends[:, 0].copy(), ends[:, 1].astype(int), np.arange(len(ends))
        while live.size:
            live = live[(peak[live] <= u[-1]) & (streams.rng.random(live.size) * (1 + model.loading) < 1)]
            peak[live] += law.sample_ladder(streams.rng, live.size)
        reached = np.maximum(np.searchsorted(u, peak), passed)
        steps[:, -2] += np.bincount(passed, minlength=u.size + 1) - np.bincount(reached, minlength=u.size + 1)
    return steps[:-1, :-1].cumsum(axis=0).cumsum(axis=1) < 2e-3 * paths


def _from_numpy(law: Law) -> Sampler:
    return lambda streams, out: np.copyto(out, law.sample(streams.rng, out.size).reshape(out.shape))


def largest_claim_horizon(model: RiskModel, query: Query) -> Horizon:
    last, neglected, i, law = float(query.t[-1]), 0.0, model.real_force, model.claims
    if math.isinf(last):
        knots = time_knots(model, 20 / i, 200)
        tails = law.tail((query.u[-1] + model.premium * annuity(i, knots[1:])) * np.exp(i * knots[1:]))
        neglected = max(1e-7 * min(float(model.claim_rate * tails @ np.diff(knots)), 1e-5), 1e-300)
        blur = 1e-8 * max(query.u[0], float(law.upper_quantile(0.5)))
        last = max(math.log(safe_surplus(Stretches(model).lasting, neglected) / blur) / i, *query.t[:-1], 1 / i)
    return Horizon(last, model.claim_rate * last + 1, neglected=neglected)


def largest_claim_trial(model: RiskModel, query: Query, horizon: Horizon, seed: int) -> tuple[Array, Array]:
    """By [u, t], the estimate of Asmussen and Kroese's trial, and whether one path gave over a tenth of it."""
    cells = 2**22 * (4e-8 / 1e-6 if _has_a_slow_tail(model.claims) else 1) / math.prod(query.shape)
    chunk, rng = int(np.clip(min(cells, 2**22 / horizon.events + 2048), 1, 2**14)), Streams(seed, (_PILOT, 1)).rng
    ends = np.append(query.t[:-1], horizon.last)
    scores = np.concatenate([_scores(model, query.u, ends, rng, chunk) for _ in range(-(-128 // chunk))])
    return scores.mean(axis=0), scores.max(axis=0) > 0.1 * scores.sum(axis=0)


def _has_a_slow_tail(law: Law) -> bool:
    if isinstance(law, Mixture):
        return any(_has_a_slow_tail(part) for _, part in law.components)
    return _has_a_slow_tail(law.whole) if isinstance(law, Capped) else isinstance(law, Scipy | PhaseType)


def _scores(model: RiskModel, u: Array, ends: Array, rng: np.random.Generator, paths: int) -> Array:
    """By [path, u, t]. The largest claim comes at `when`; `earlier` and `later` are the peaks of the loss about it."""
    knots, i = np.union1d(time_knots(model, ends[-1], 100), ends), model.real_force
    widths, drift = np.diff(knots), max(model.premium - model.claim_rate * model.claims.mean, 0)
    chances, discount = np.zeros(widths.size), np.exp(np.clip(-i * knots[:-1], -650, 650))
    for level in u[[0, u.size // 2, -1]]:
        shape = widths * (model.claims.tail((level + drift * annuity(i, knots[:-1])) / discount) + 1e-300)
        for stop in np.searchsorted(knots, ends):
            chances[:stop] += shape[:stop] / shape[:stop].sum() + 0.1 * widths[:stop] / knots[stop]
    span = rng.choice(chances.size, paths, p=(chances := chances / chances.sum()))
    when, u = rng.uniform(knots[span], knots[span + 1]), u[:, None]
    weight = model.claim_rate * widths[span] / chances[span]
    live, (earlier, start, loss) = np.arange(paths), np.zeros((3, paths))
    later, largest = np.full((paths, ends.size), -math.inf), np.zeros((paths, ends.size))
    with np.errstate(over="ignore", invalid="ignore"):
        while live.size:
            end, added = start + model.wait_law.sample(rng, live.size), when[live]
            claim = np.exp(-i * end) * model.claims.sample(rng, live.size)
            then, after = loss - model.premium * np.exp(-i * start) * annuity(i, np.array([added, end]) - start)
            after, in_time = after + claim, end[:, None] <= ends
            earlier[live] = np.maximum(earlier[live], np.where(end <= added, after, 0))
            then = np.where((start <= added) & (added < end), then, -math.inf)[:, None]
            since = np.where(in_time & (end > added)[:, None], after[:, None], -math.inf)
            later[live] = np.maximum(later[live], np.maximum(then, since))
            largest[live] = np.maximum(largest[live], np.where(in_time, claim[:, None], 0))
            live, start, loss = (column[end <= ends[-1]] for column in (live, end, after))
        needed = np.maximum(np.where(earlier[:, None, None] > u, 0.0, u - later[:, None]), largest[:, None])
        chance = model.claims.tail(needed * np.exp(np.minimum(i * when, 650))[:, None, None])
    return (weight[:, None] * (when[:, None] <= ends))[:, None] * chance
