"""The deficit's density for a discrete law of claims: the crossings of `scores.crossings`, on paths in lockstep.

A trial claim X would leave the deficit y if it came when the real surplus was z = X - y. Measured by the annuity a, the
surplus stands at z when u + c a - paid = z (1 - i a). Between two claims that is one value of a, and if the path is
solvent and reaches it, it scores λ / |c + i z|.

Only the largest claims are tried at random. The others matter only while the surplus is low, which is
seldom, and would then make most of the noise. So their scores are summed exactly, from running totals over the atoms.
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
from ruinlab.sim.engine.lockstep import ROW, first_steps, lanes_of, take_steps
from ruinlab.sim.engine.stretches import line_of
from ruinlab.sim.estimators.lockstep import Lockstep, only_period
from ruinlab.sim.random.flags import raised
from ruinlab.sim.random.law_tables import FAR, quantile_table
from ruinlab.sim.random.piecewise import Table, look_up
from ruinlab.sim.random.streams import BLOCK, DEPTH, LANES, Streams, aligned, uniform_block
from ruinlab.sim.random.vector_math import as_bits, as_float, exp
from ruinlab.sim.scores.crossings import Crossings, trial_chance

# Beyond this |i| t, the annuity hardly moves, and is a poor clock.
_MOST_DISCOUNTING = 10
# A path keeps its trial claim for so many blocks of steps.
_BLOCKS_A_TRIAL = 2
# The least chance of the claims that are left to trials.
_TRIED = 0.05
# In nominal seconds a step.
_TRIAL_COST, _POINT_COST = 1e-9, 0.4e-9

# For each path: the trial claim and its weight; for one y, z, 1 / (c + i z) and the score of a crossing; the likelihood
# ratio of the tilt at the end of a block; the greatest loss so far, before each step of a block; and whether the
# surplus from one u comes down among the small claims in a block, with a list of the paths where it does.
_TRIALS = np.dtype(
    [(name, float, ROW) for name in ("claim", "weight", "surplus", "slowness", "score", "log_ratio", "ratio")]
    + [("peak", float, (DEPTH, ROW)), ("low", np.uint8, LANES), ("low_lanes", np.uint64, ROW)]
)


class _SmallClaims(NamedTuple):
    """By [y, atom]: z, and the sum of chance / (c + i z) over the atoms before. The rest have the chance `tried`."""

    surplus: Array
    totals: Array
    tried: float


def _small_claims(period: Period, y: Array) -> _SmallClaims:
    law = line_of(period).claims
    values, chances = law.atoms
    # The sums take the surplus to be rising at each z.
    rising = period.premium > 2 * abs(period.force) * np.maximum(values, y[-1])
    small = (law.tail(values) >= _TRIED) & rising
    surplus = values[small] - y[:, None]
    totals = np.zeros((y.size, surplus.shape[1] + 1))
    totals[:, 1:] = np.cumsum(chances[small] / (period.premium + period.force * surplus), axis=1)
    return _SmallClaims(surplus, totals, float(law.tail(values[small][-1])) if small.any() else 1.0)


def _trial_quantiles(law: Law, small: _SmallClaims) -> Table:
    """Of the claims that are not small. A table of those alone stays in the processor's cache."""
    if count := small.surplus.shape[1]:
        values, chances = (column[count:] for column in law.atoms)
        law = Discrete(values=values, probabilities=chances / chances.sum())
    return quantile_table(law, FAR)


class ByTrialClaims(Lockstep):
    worth = 2.0

    def __init__(self, model: RiskModel, query: Query) -> None:
        count = line_of(only_period(model)).claim_rate * query.t[-1]
        # The steps go on until the last of the paths has reached t.
        steps = count + 3.5 * math.sqrt(count) + DEPTH
        passes = query.u.size * query.y.size * (1 + 6 * query.t.size / math.sqrt(count))
        super().__init__(model, query, steps, steps * (_TRIAL_COST + _POINT_COST * passes))
        # A crossing exactly at t counts, as one just above y would, so the density is right-continuous.
        annuities = np.append(0.0, annuity(self.period.force, query.t * (1 + SLACK)))
        grid = np.array(query.u, float), annuities, np.array(query.y, float)
        rates = self.period.premium, self.period.force, self.line.claim_rate
        small = _small_claims(self.period, grid[2])
        self._terms = *rates, *grid, _trial_quantiles(self.line.claims, small), small, self.tilt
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

    def scores(self, streams: Streams, tiles: Iterator[Array]) -> Array:
        scores = aligned(*self.query.shape, LANES)
        state = first_steps(), aligned(1, BLOCK), aligned(BLOCK), lanes_of(_TRIALS)
        while not _follow(streams.lanes, next(tiles), self._terms, state, scores):
            pass
        return self.line.claim_rate * scores.cumsum(axis=1)


@compiled_in_place
def _follow(generator: Array, tile: Array, terms: Any, state: Any, scores: Array) -> bool:
    """Use up a tile of claims. Scores go to the first t that follows them. Gives whether every path has reached t."""
    (premium, force, claim_rate, u, annuities, y, quantiles, small, tilt), (steps, waits, uniforms, trials) = (
        terms,
        state,
    )
    for block in range(tile.shape[0]):
        take_steps(generator, claim_rate, force, tile[block], waits, steps)
        _note_peaks(steps, premium, trials[0])
        _weigh(tile[block], tilt, trials[0])
        if block % _BLOCKS_A_TRIAL == 0:
            _draw_trials(generator, block // _BLOCKS_A_TRIAL % DEPTH, quantiles, small.tried, uniforms, trials[0])
        earliest, latest = _range_of(steps[0].annuity)[0], _range_of(steps[DEPTH].annuity)[1]
        if earliest > annuities[-1]:
            return True
        for level in range(u.size if small.surplus.size else 0):
            _add_small_claims(steps, trials[0], u[level], premium, force, annuities, small, scores[level])
        for amount in range(y.size):
            _aim(trials[0], y[amount], premium, force)
            for j in range(annuities.size - 1):
                if annuities[j] < latest and earliest < annuities[j + 1]:
                    for level in range(u.size):
                        span = annuities[j], annuities[j + 1]
                        if span[0] <= earliest and latest <= span[1]:
                            _add_crossings(steps, trials[0], u[level], span, True, scores[level, j, amount])
                        else:
                            _add_crossings(steps, trials[0], u[level], span, False, scores[level, j, amount])
    return False


@inlined
def _note_peaks(steps: Array, premium: float, trials: Any) -> None:
    for lane in range(LANES):
        peak = trials.peak[DEPTH - 1, lane]
        for k in range(DEPTH):
            loss = steps[k].paid[lane] - premium * steps[k].annuity[lane]
            trials.peak[k, lane] = peak = loss if loss > peak else peak


@inlined
def _weigh(claims: Array, tilt: Any, trials: Any) -> None:
    """The ratio is a martingale, so its value at the end of a block serves every crossing in it."""
    theta, gain = tilt.theta, DEPTH * tilt.log_mean
    for lane in range(LANES):
        total = 0.0
        for k in range(DEPTH):
            total += claims[k * LANES + lane]
        trials.log_ratio[lane] += gain - theta * total if theta else 0.0
    for lane in range(LANES):
        trials.ratio[lane] = exp(trials.log_ratio[lane])


@inlined
def _draw_trials(generator: Array, turn: int, quantiles: Table, tried: float, uniforms: Array, trials: Any) -> None:
    """One block of uniform draws lasts for DEPTH turns."""
    if turn == 0:
        uniform_block(generator, uniforms)
    for lane in range(LANES):
        chance, weight = trial_chance(uniforms[turn * LANES + lane])
        trials.claim[lane], trials.weight[lane] = look_up(quantiles, chance), tried * weight


@inlined
def _range_of(values: Array) -> Any:
    """Doubles from 0 up are ordered as their bits, and only the extremes of integers are vectorised."""
    least = most = np.int64(as_bits(values[0]))
    for lane in range(LANES):
        bits = np.int64(as_bits(values[lane]))
        least, most = min(least, bits), max(most, bits)
    return as_float(np.uint64(least)), as_float(np.uint64(most))


@inlined
def _aim(trials: Any, y: float, premium: float, force: float) -> None:
    for lane in range(LANES):
        trials.surplus[lane] = trials.claim[lane] - y
        trials.slowness[lane] = 1 / (premium + force * trials.surplus[lane])
        trials.score[lane] = trials.weight[lane] * trials.ratio[lane] * abs(trials.slowness[lane])


@inlined
def _add_crossings(steps: Array, trials: Any, u: float, span: Any, whole: bool, scores: Array) -> None:
    """Those of one block of steps, at annuities within the `span`, which may be known to hold the `whole` block."""
    after, until = span
    for lane in range(LANES):
        shortfall, slowness, crossings = trials.surplus[lane] - u, trials.slowness[lane], 0.0
        for k in range(DEPTH):
            start, end = steps[k], steps[k + 1]
            at = (shortfall + start.paid[lane]) * slowness
            between = (at > start.annuity[lane]) & (at <= end.annuity[lane]) & (trials.peak[k, lane] <= u)
            crossings += 1.0 if between & (whole | ((at > after) & (at <= until))) else 0.0
        scores[lane] += crossings * trials.score[lane] if crossings else 0.0


@inlined
def _add_small_claims(
    steps: Array, trials: Any, u: float, premium: float, force: float, annuities: Array, small: Any, scores: Array
) -> None:
    """The crossings of one block of steps, for every small claim at once. `scores` goes by [t, y, path]."""
    reach = small.surplus[0, -1]
    for lane in range(LANES):
        low = False
        for k in range(DEPTH):
            room = u + premium * steps[k].annuity[lane] - steps[k].paid[lane] - reach * steps[k].discount[lane]
            low |= (room < 0) & (trials.peak[k, lane] <= u)
        trials.low[lane] = low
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
