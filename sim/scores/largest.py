"""The chance that one more claim, or ladder height, is the largest of its path and brings ruin."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ruinlab.model import Array, RiskModel
from ruinlab.model.calendar import ROUNDING
from ruinlab.sim.compiled import compiled_in_place
from ruinlab.sim.engine.bridge import crest_of
from ruinlab.sim.engine.events import discounted
from ruinlab.sim.engine.paths import Engine
from ruinlab.sim.engine.stretches import Stretches, claim_rate, line_of, loading
from ruinlab.sim.random.law_tables import height_tail_table, tail_table
from ruinlab.sim.random.piecewise import Table, look_up
from ruinlab.sim.random.streams import CREEP, SCORE, Streams, first_counter, uniform_at
from ruinlab.sim.random.vector_math import as_bits
from ruinlab.sim.scores.passages import normal_at
from ruinlab.sim.scores.tally import Tally
from ruinlab.sim.scores.terms import loss_at

ANY_TIME = np.zeros(0)


def one_more_height(engine: Engine, model: RiskModel, u: Array, key: int, paths: int) -> Tally:
    count, (total, largest) = np.zeros(paths), np.zeros((2, paths, 1))
    for events in engine.tiles(key, paths):
        _note_heights(events, count, total, largest)
    period = Stretches(model).lasting
    extra, sums = (count / (1 + loading(period)), np.ones(paths), 0.0), np.zeros((3, u.size, 1))
    _add_chances(height_tail_table(line_of(period).claims), u, extra, (np.zeros(paths), total, largest), sums)
    return Tally(paths, *sums[..., None])


class ClaimTimes(NamedTuple):
    """When a path gains its claim: between two `knots` with these `chances`. The path then counts `weights` times."""

    knots: Array
    chances: Array
    weights: Array

    @classmethod
    def like(cls, hazards: Sequence[Array], knots: Array, ends: Array, stretches: Stretches) -> "ClaimTimes":
        """As likely as a ruinous claim, for each horizon alike. `hazards` are the chances that a claim ruins."""
        claims = np.diff(stretches.integral(claim_rate, knots)) + 1e-300
        chances = np.zeros(claims.size)
        for hazard in hazards:
            shape = claims / claims.max() * (hazard + 1e-300) + 1e-320
            for stop in np.searchsorted(knots, ends):
                # The even share keeps every weight moderate where the typical path is a poor guide.
                chances[:stop] += shape[:stop] / shape[:stop].sum() + 0.1 * claims[:stop] / claims[:stop].sum()
        chances /= chances.sum()
        return cls(knots, chances, claims / chances)

    def draw(self, rng: np.random.Generator, paths: int) -> tuple[Array, Array]:
        span = rng.choice(self.chances.size, paths, p=self.chances)
        return self.knots[span] + np.diff(self.knots)[span] * rng.random(paths), self.weights[span]


def one_more_claim(
    engine: Engine,
    model: RiskModel,
    u: Array,
    t: Array,
    streams: Streams,
    paths: int,
    times: ClaimTimes,
    size: float = 0.0,
    checks: Array = ANY_TIME,
) -> Tally:
    """With a `size`, the claim is to be the first above that, in place of the largest.

    With `checks`, ruin counts only at those dates. They end with inf, and the engine must stop at each.
    """
    (when, weight), growth = times.draw(streams.rng, paths), np.ones(paths)
    shape, sums = (paths, t.size + 1), np.zeros((3, u.size, t.size))
    seen = np.zeros(paths), np.full(shape, -math.inf), np.zeros(shape)
    for events in engine.tiles(streams.key, paths):
        if checks.size:
            _note_checks(events, engine.periods, np.append(t, math.inf), when, growth, seen, checks)
        else:
            _note_claims(events, engine.periods, np.append(t, math.inf), when, growth, seen)
        if size:
            _note_rivals(events, when, size, weight)
    changes = Stretches(model).law_changes(float(t[-1]))
    numbers = np.searchsorted([period.start for period in changes[1:]], when, side="right")
    for number in np.unique(numbers):
        own, table = numbers == number, tail_table(line_of(changes[number]).claims)
        _add_chances(table, u, (weight[own], growth[own], size), tuple(column[own] for column in seen), sums)
    return Tally(paths, *sums[..., None])


@compiled_in_place
def _note_heights(events: Array, count: Array, total: Array, largest: Array) -> None:
    """The 0 that closes a ladder stands for the height that is added."""
    for event in events[1:]:
        count[event.path] += event.time > 0
        total[event.path, 0] = event.after
        largest[event.path, 0] = max(largest[event.path, 0], event.after - event.before)


@compiled_in_place
def _crests_around(start: Any, end: Any, time: float) -> Any:
    """The bridge between two events is drawn afresh: its crest before a `time`, and its crest from then on."""
    share = discounted(2 * end.force, time - start.time)[1] / discounted(2 * end.force, end.time - start.time)[1]
    counter = first_counter(as_bits(end.before), end.path)
    middle = start.after + share * (end.before - start.after)
    middle += math.sqrt(end.variance * share * (1 - share)) * normal_at(counter)
    before = crest_of(start.after, middle, end.variance * share, -math.log(uniform_at(counter, SCORE)))
    return before, crest_of(middle, end.before, end.variance * (1 - share), -math.log(uniform_at(counter, CREEP)))


@compiled_in_place
def _note_claims(events: Array, periods: Array, ends: Array, when: Array, growth: Array, seen: Any) -> None:
    """`seen` is the peak of L before `when`; and from one t to the next, its peak after that and the largest claim.

    `growth` undoes the discount at `when`.
    """
    (earlier, later, largest), column = seen, np.uint64(0)
    for k in range(1, events.size):
        start, event = events[k - 1], events[k]
        path, time = event.path, when[event.path]
        column = column if event.time > 0 else np.uint64(0)
        crest = event.crest if event.variance else -math.inf
        if start.time <= time < event.time:
            loss, discount = loss_at(periods[event.period], start, event, time)
            earlier[path], growth[path] = max(start.peak, loss), 1 / discount
            if event.variance:
                before, loss = _crests_around(start, event, time)
                earlier[path], crest = max(start.peak, before), loss
            while ends[column] < time:
                column += np.uint64(1)
            later[path, column] = loss
        while ends[column] < event.time:
            column += np.uint64(1)
        later[path, column] = max(later[path, column], max(event.after, crest) if time < event.time else -math.inf)
        if not event.dropped:
            largest[path, column] = max(largest[path, column], event.after - event.before)


@compiled_in_place
def _note_checks(
    events: Array, periods: Array, ends: Array, when: Array, growth: Array, seen: Any, checks: Array
) -> None:
    """As `_note_claims`, with peaks taken over the checks alone."""
    (earlier, later, _), due = seen, np.searchsorted(checks, events[0].time)
    for k in range(1, events.size):
        start, event = events[k - 1], events[k]
        path, time = event.path, when[event.path]
        due = due if event.time > 0 else 0
        if start.time <= time < event.time:
            growth[path] = 1 / loss_at(periods[event.period], start, event, time)[1]
        while checks[due] < event.time:
            due += 1
        if checks[due] == event.time <= time:
            earlier[path] = max(earlier[path], event.after)
        elif checks[due] == event.time:
            column = np.searchsorted(ends, event.time * (1 - ROUNDING))
            later[path, column] = max(later[path, column], event.after)


@compiled_in_place
def _note_rivals(events: Array, when: Array, size: float, weight: Array) -> None:
    """A path with an earlier claim above `size` counts for nothing, and a year with a high claim rate for more."""
    for k in range(1, events.size):
        event = events[k]
        if event.time <= when[event.path]:
            weight[event.path] *= event.dropped > 0 or event.after - event.before <= size * event.discount
        elif events[k - 1].time <= when[event.path]:
            weight[event.path] *= event.rate_factor


@compiled_in_place
def _add_chances(tail: Table, u: Array, extra: Any, seen: Any, sums: Array) -> None:
    (weight, growth, size), (earlier, later, largest) = extra, seen
    for path in range(weight.size):
        peak, rival = -math.inf, 0.0
        for column in range(sums.shape[2]):
            peak, rival = max(peak, later[path, column]), max(rival, largest[path, column])
            for level in range(u.size if peak > -math.inf else 0):
                needed = rival if earlier[path] > u[level] else max(rival, u[level] - peak)
                needed *= growth[path]
                if size:
                    needed = math.inf if earlier[path] > u[level] else max(size, (u[level] - peak) * growth[path])
                score = weight[path] * look_up(tail, needed) if needed < math.inf else 0.0
                sums[0, level, column] += score
                sums[1, level, column] += score * score
                sums[2, level, column] = max(sums[2, level, column], score)
