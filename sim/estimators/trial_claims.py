"""The deficit's density for a discrete law of claims: the crossings of `scores.crossings`, on paths in lockstep.

A trial claim X would leave the deficit y if it came when the real surplus was z = X - y. Measured by the annuity a, the
surplus stands at z when u + c a - paid = z (1 - i a). Between two claims that is one value of a, and if the path is
solvent and reaches it, it scores λ / |c + i z|.

Only the largest claims are tried at random. The others matter only while the surplus is low, which is
seldom, and would then make most of the noise. So their scores are summed exactly, from running totals over the atoms.

The paths that are solvent from each u, and short of the last t, are kept in the first lanes. The others cost nothing.
"""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ruinlab.model import Array, Discrete, Law, Query, RiskModel
from ruinlab.model.ties import SLACK
from ruinlab.model.timeline import Period
from ruinlab.sim.compiled import compiled_in_place, inlined
from ruinlab.sim.engine.horizon import annuity
from ruinlab.sim.engine.lockstep import ROW, STEP, lanes_for, lanes_of, start_paths, swap, swap_steps, take_steps
from ruinlab.sim.engine.stretches import line_of
from ruinlab.sim.estimators.lockstep import Lockstep, only_period
from ruinlab.sim.random.flags import raised
from ruinlab.sim.random.streams import BLOCK, DEPTH, LANES, Streams, aligned, uniform_block
from ruinlab.sim.random.variates import exponential
from ruinlab.sim.random.vector_math import as_bits, as_float, exp
from ruinlab.sim.scores.crossings import Crossings

# Beyond this |i| t, the annuity hardly moves, and is a poor clock.
_MOST_DISCOUNTING = 10
# A path keeps its trial claim and its lane for so many blocks of steps.
_BLOCKS_A_TRIAL = 2
_BLOCKS_OF_WAITS = 8
# The least chance of the claims that are left to trials.
_TRIED = 0.05
# In nominal seconds a step.
_TRIAL_COST, _POINT_COST = 1e-9, 0.4e-9

_TRIALS = np.dtype(
    [
        # For each lane: its path, the trial claim and its weight, and the likelihood ratio of the tilt after a block.
        *((name, float, ROW) for name in ("path", "claim", "weight", "log_ratio", "ratio")),
        # For one y: z, 1 / (c + i z) and the score of a crossing.
        *((name, float, ROW) for name in ("surplus", "slowness", "score")),
        # The greatest loss so far, before each step of a block.
        ("peak", float, (DEPTH, ROW)),
        # From any u below `top` the surplus comes down among the small claims. The lanes where it does from one u.
        ("top", float, ROW),
        ("low", np.uint8, LANES),
        ("low_lanes", np.uint64, ROW),
        # The batches that are finished, and the blocks of steps that the next has had.
        *((name, np.int64) for name in ("batch", "block")),
    ]
)


class _SmallClaims(NamedTuple):
    """By [y, atom]: z, and the sum of chance / (c + i z) over the atoms before. No z is above `reach`."""

    surplus: Array
    totals: Array
    reach: float


def _small_claims(period: Period, y: Array) -> _SmallClaims:
    law = line_of(period).claims
    values, chances = law.atoms
    # The sums take the surplus to be rising at each z.
    rising = period.premium > 2 * abs(period.force) * np.maximum(values, y[-1])
    small = (law.tail(values) >= _TRIED) & rising
    surplus = values[small] - y[:, None]
    totals = np.zeros((y.size, surplus.shape[1] + 1))
    totals[:, 1:] = np.cumsum(chances[small] / (period.premium + period.force * surplus), axis=1)
    return _SmallClaims(surplus, totals, float(surplus.max(initial=0)))


def _trial_urn(law: Law, small: _SmallClaims) -> Array:
    """Equally likely rows, each with a claim that is not small and its weight.

    The largest are the ones that ruin, so the share of the rows above a claim is about the cube root of its tail.
    """
    values, chances = (column[small.surplus.shape[1] :] for column in law.atoms)
    shares = np.diff(np.cbrt(np.cumsum(chances[::-1]) / chances.sum()), prepend=0)[::-1]
    rows = np.floor(shares * (LANES + 8 * values.size)).astype(int) + 1
    return np.repeat(np.column_stack([values, chances * rows.sum() / rows]), rows, axis=0)


class ByTrialClaims(Lockstep):
    worth = 2.0

    def __init__(self, model: RiskModel, query: Query) -> None:
        count = line_of(only_period(model)).claim_rate * query.t[-1]
        # A path keeps its lane a little beyond t, and the last few take more lanes than they need.
        steps = count + 0.5 * math.sqrt(count) + 2 * DEPTH
        passes = query.u.size * query.y.size * (1 + 6 * query.t.size / math.sqrt(count))
        super().__init__(model, query, steps, steps * (_TRIAL_COST + _POINT_COST * passes))
        # A crossing exactly at t counts, as one just above y would, so the density is right-continuous.
        annuities = np.append(0.0, annuity(self.period.force, query.t * (1 + SLACK)))
        grid = np.array(query.u, float), annuities, np.array(query.y, float)
        rates = self.period.premium, self.period.force, self.line.claim_rate
        small = _small_claims(self.period, grid[2])
        self._terms = *rates, *grid, _trial_urn(self.line.claims, small), small, self.tilt
        # The surplus may well cross twice while a path keeps one trial claim.
        with np.errstate(all="ignore"):
            most = 2 * Crossings(model, query, model.timeline()).ceiling()
        self.ceiling = most * self.tilt_of_ceiling(query.y, 2 / 3)

    @classmethod
    def suits(cls, model: RiskModel, query: Query) -> bool:
        if query.quantity != "deficit_density" or query.nominal or not super().suits(model, query):
            return False
        period = only_period(model)
        return isinstance(line_of(period).claims, Discrete) and bool(
            abs(period.force) * query.t[-1] <= _MOST_DISCOUNTING
        )

    def scores(self, streams: Streams, tiles: Iterator[Array], batches: int) -> Array:
        finished, scores = np.zeros((self.unit.size, batches * LANES)), aligned(*self.query.shape, LANES)
        paths = lanes_of(STEP, DEPTH + 1), lanes_of(_TRIALS), np.zeros(self.query.u.size, np.int64)
        waits = aligned(_BLOCKS_OF_WAITS, BLOCK)
        state = paths, (scores, scores.reshape(-1, LANES)), (waits, waits.ravel(), aligned(BLOCK))
        while _follow(streams.lanes, next(tiles), self._terms, state, finished) < batches:
            pass
        by_t = self.line.claim_rate * finished.reshape(*self.query.shape, -1)
        # NumPy's cumsum is slow along a short axis.
        for j in range(1, self.query.t.size):
            by_t[:, j] += by_t[:, j - 1]
        return by_t


@compiled_in_place
def _follow(generator: Array, claims: Array, terms: Any, state: Any, finished: Array) -> int:
    """Use up the `claims`, and give the number of batches whose scores are `finished`.

    `needed` has the number of lanes that may still score from each u.
    """
    premium, force, claim_rate, u, annuities, y, urn, small, tilt = terms
    (steps, record, needed), (scores, by_point), (blocks_of_waits, all_waits, uniforms) = state
    trials, waits = record[0], all_waits[:0]
    while claims.size >= BLOCK and trials.batch * LANES < finished.shape[-1]:
        if trials.block == 0:
            start_paths(steps)
            _start_trials(trials, needed)
        lanes = lanes_for(needed[-1])
        draws = DEPTH * np.int64(lanes)
        if waits.size < draws:
            exponential(generator, blocks_of_waits, 1 / claim_rate)
            waits = all_waits
        take_steps(claim_rate, force, claims, waits, lanes, steps)
        _note_peaks(steps, premium, small.reach, trials, lanes)
        _weigh(claims, tilt, trials, lanes)
        if trials.block % _BLOCKS_A_TRIAL == 0:
            _draw_trials(generator, trials.block // _BLOCKS_A_TRIAL % DEPTH, urn, uniforms, trials, lanes)
        for level in range(u.size if small.surplus.size else 0):
            own = lanes_for(needed[level])
            _add_small_claims(steps, trials, own, u[level], (premium, force), annuities, small, scores[level])
        _add_trial_claims(steps, trials, needed, (u, annuities, y), premium, force, scores)
        claims, waits, trials.block = claims[draws:], waits[draws:], trials.block + 1
        if trials.block % _BLOCKS_A_TRIAL == 0:
            _retire(steps[DEPTH], trials, needed, u, annuities[-1], by_point)
        if needed[-1] == 0:
            _hand_over(trials, by_point, finished)
    return trials.batch


@inlined
def _start_trials(trials: Any, needed: Array) -> None:
    for lane in range(LANES):
        trials.path[lane], trials.log_ratio[lane], trials.peak[DEPTH - 1, lane] = trials.batch * LANES + lane, 0.0, 0.0
    for level in range(needed.size):
        needed[level] = LANES


@inlined
def _retire(step: Any, trials: Any, needed: Array, u: Array, last: float, scores: Array) -> None:
    """Move each path that can score no more from a u behind those that can. All are due new trial claims."""
    lane = 0
    for level in range(u.size):
        while lane < needed[level]:
            if trials.peak[DEPTH - 1, lane] <= u[level] and step.annuity[lane] <= last:
                lane += 1
                continue
            needed[level] -= 1
            other = needed[level]
            swap_steps(step, lane, other)
            swap(trials.path, lane, other)
            swap(trials.log_ratio, lane, other)
            swap(trials.peak[DEPTH - 1], lane, other)
            for point in range(scores.shape[0]):
                swap(scores[point], lane, other)


@inlined
def _hand_over(trials: Any, scores: Array, finished: Array) -> None:
    """The paths go back into the order of their starts, since a run may take only the first few."""
    for point in range(scores.shape[0]):
        by_lane, by_path = scores[point], finished[point]
        for lane in range(LANES):
            by_path[np.uint64(trials.path[lane])], by_lane[lane] = by_lane[lane], 0.0
    trials.batch, trials.block = trials.batch + 1, 0


@inlined
def _note_peaks(steps: Array, premium: float, reach: float, trials: Any, lanes: Any) -> None:
    for lane in range(lanes):
        peak, top = trials.peak[DEPTH - 1, lane], -math.inf
        for k in range(DEPTH):
            loss = steps[k].paid[lane] - premium * steps[k].annuity[lane]
            trials.peak[k, lane] = peak = loss if loss > peak else peak
            top = max(top, loss + reach * steps[k].discount[lane])
        trials.top[lane] = top


@inlined
def _weigh(claims: Array, tilt: Any, trials: Any, lanes: Any) -> None:
    """The ratio is a martingale, so its value at the end of a block serves every crossing in it."""
    for k in range(DEPTH if tilt.theta else 0):
        own = claims[np.uint64(k) * lanes :]
        for lane in range(lanes):
            trials.log_ratio[lane] += tilt.log_mean - tilt.theta * own[lane]
    for lane in range(lanes):
        trials.ratio[lane] = exp(trials.log_ratio[lane])


@inlined
def _draw_trials(generator: Array, turn: int, urn: Array, uniforms: Array, trials: Any, lanes: Any) -> None:
    """One block of uniform draws lasts for DEPTH turns."""
    if turn == 0:
        uniform_block(generator, uniforms)
    own = uniforms[turn * LANES :]
    for lane in range(lanes):
        row = np.uint32(np.int32(own[lane] * urn.shape[0]))
        trials.claim[lane], trials.weight[lane] = urn[row, 0], urn[row, 1]


@inlined
def _add_trial_claims(
    steps: Array, trials: Any, needed: Array, grid: Any, premium: float, force: float, scores: Array
) -> None:
    """Scores go to the first t that follows them."""
    (u, annuities, y), lanes = grid, lanes_for(needed[-1])
    earliest, latest = _range_of(steps[0].annuity, lanes)[0], _range_of(steps[DEPTH].annuity, lanes)[1]
    for amount in range(y.size):
        _aim(trials, lanes, y[amount], premium, force)
        for j in range(annuities.size - 1):
            if annuities[j] < latest and earliest < annuities[j + 1]:
                for level in range(u.size):
                    span, own = (annuities[j], annuities[j + 1]), lanes_for(needed[level])
                    if span[0] <= earliest and latest <= span[1]:
                        _add_crossings(steps, trials, own, u[level], span, True, scores[level, j, amount])
                    else:
                        _add_crossings(steps, trials, own, u[level], span, False, scores[level, j, amount])


@inlined
def _range_of(values: Array, lanes: Any) -> Any:
    """Doubles from 0 up are ordered as their bits, and only the extremes of integers are vectorised."""
    least = most = np.int64(as_bits(values[0]))
    for lane in range(lanes):
        bits = np.int64(as_bits(values[lane]))
        least, most = min(least, bits), max(most, bits)
    return as_float(np.uint64(least)), as_float(np.uint64(most))


@inlined
def _aim(trials: Any, lanes: Any, y: float, premium: float, force: float) -> None:
    for lane in range(lanes):
        trials.surplus[lane] = trials.claim[lane] - y
        trials.slowness[lane] = 1 / (premium + force * trials.surplus[lane])
        trials.score[lane] = trials.weight[lane] * trials.ratio[lane] * abs(trials.slowness[lane])


@inlined
def _add_crossings(steps: Array, trials: Any, lanes: Any, u: float, span: Any, whole: bool, scores: Array) -> None:
    """Those of one block of steps, at annuities within the `span`, which may be known to hold the `whole` block."""
    after, until = span
    for lane in range(lanes):
        slowness, crossings = trials.slowness[lane], 0.0
        if_unpaid = (trials.surplus[lane] - u) * slowness
        for k in range(DEPTH):
            start, end = steps[k], steps[k + 1]
            at = if_unpaid + start.paid[lane] * slowness
            between = (at > start.annuity[lane]) & (at <= end.annuity[lane]) & (trials.peak[k, lane] <= u)
            crossings += 1.0 if between & (whole | ((at > after) & (at <= until))) else 0.0
        scores[lane] += crossings * trials.score[lane] if crossings else 0.0


@inlined
def _add_small_claims(
    steps: Array, trials: Any, lanes: Any, u: float, rates: Any, annuities: Array, small: Any, scores: Array
) -> None:
    """The crossings of one block of steps, for every small claim at once. `scores` goes by [t, y, path]."""
    premium, force = rates
    for lane in range(LANES):
        trials.low[lane] = False
    for lane in range(lanes):
        trials.low[lane] = (trials.peak[0, lane] <= u) & (u < trials.top[lane])
    for place in range(raised(trials.low.view(np.uint64), LANES, trials.low_lanes)):
        lane = trials.low_lanes[place]
        for k in range(DEPTH):
            if trials.peak[k, lane] <= u:
                left, span = u - steps[k].paid[lane], (steps[k].annuity[lane], steps[k + 1].annuity[lane])
                _add_stretch(left, span, premium, force, annuities, small, trials.ratio[lane], scores[:, :, lane])


@inlined
def _add_stretch(
    left: float, span: Any, premium: float, force: float, annuities: Array, small: Any, ratio: float, scores: Array
) -> None:
    """`left` is u less the claims paid, and `span` holds the annuities at the two ends."""
    for j in range(annuities.size - 1):
        start, end = max(span[0], annuities[j]), min(span[1], annuities[j + 1])
        if start < end:
            low, high = (left + premium * start) / (1 - force * start), (left + premium * end) / (1 - force * end)
            for amount in range(small.surplus.shape[0]):
                surplus, totals = small.surplus[amount], small.totals[amount]
                if low < surplus[-1]:
                    scores[j, amount] += ratio * (totals[_count_to(surplus, high)] - totals[_count_to(surplus, low)])


@inlined
def _count_to(ascending: Array, limit: float) -> Any:
    """How many are at most `limit`. It has no branch to mispredict."""
    first, size = np.uint64(0), np.uint64(ascending.size)
    while size > 1:
        half = size >> np.uint64(1)
        first, size = first + half * np.uint64(ascending[first + half] <= limit), size - half
    return first + np.uint64(ascending[first] <= limit)
