"""Densities from crossings: between claims, an amount that passes y at some speed spends 1 / speed in a unit of y.

For the surplus before ruin that amount is U, from which ruin strikes at the rate λ F̄(U). For the deficit where claims
have atoms it is X - U, at the rate λ, for a trial claim X that each stretch draws and the path never pays. Both are
read off the gap U - X, where X is 0 for the surplus.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ruinlab.model import Array, Query, RiskModel
from ruinlab.model.ties import SLACK
from ruinlab.model.timeline import Period, Timeline
from ruinlab.sim.compiled import compiled_in_place, inlined
from ruinlab.sim.engine.periods import income_of
from ruinlab.sim.random.axis import count_below
from ruinlab.sim.random.law_tables import FAR, quantile_table, tail_table
from ruinlab.sim.random.streams import SCORE, first_counter, uniform_at
from ruinlab.sim.random.vector_math import as_bits
from ruinlab.sim.scores.deficit import deficit_from_a_record
from ruinlab.sim.scores.gaps import Gap, time_at_value, turn_of
from ruinlab.sim.scores.score import AT_ANY_TIME, Score, Sums, enter_more, enter_row
from ruinlab.sim.scores.terms import (
    Tables,
    Terms,
    exp_or_one,
    law_at,
    log_prices_at,
    look_up_for,
    tables_of,
    weighted_rate,
)


class _Claims(NamedTuple):
    """`trials` are the quantiles of the trial claims, and `tail_at_y` goes by [law, y]. No U above `reach` crosses."""

    of_surplus: bool
    tails: Tables
    trials: Tables
    tail_at_y: Array
    reach: float


# From u the real surplus is (u - loss) × growth at either end, and it may score if u is at `most` that. A stretch is
# `at_one_rate` if neither the time of a crossing nor its weight need be found. It `follows` the one before if their
# crossings can be entered together.
_STRETCH = np.dtype(
    [(name, np.uint64) for name in ("event", "passed", "column")]
    + [(name, float) for name in ("claim", "weight", "rate", "most")]
    + [(name, float) for name in ("opening_loss", "opening_growth", "closing_loss", "closing_growth")]
    + [(name, bool) for name in ("at_one_rate", "follows")],
    align=True,
)
# On a shorter axis of y it is quicker to try every point on the vector unit than to find those that were crossed.
_FEW_AMOUNTS = 32


class Crossings(Score):
    supports = AT_ANY_TIME
    uses_hazard, cost = True, 1.2e-8

    def __init__(self, model: RiskModel, query: Query, timeline: Timeline) -> None:
        super().__init__(model, query, timeline)
        of_surplus, y = query.quantity == "surplus_density", query.y
        if of_surplus:
            reach = y[-1] * (1 + SLACK) if min(map(self.inflation, self.periods)) >= 0 else math.inf
        else:
            reach = max(law.support[1] for law in self.laws)
        self.reach = float(reach)
        trials = tables_of(self.laws, None if of_surplus else lambda law: quantile_table(law, FAR))
        tail_at_y = np.array([law.tail(y) for law in self.laws])
        self._claims = _Claims(of_surplus, tables_of(self.laws, tail_table), trials, tail_at_y, self.reach)

    def add(self, events: Array, sums: Sums) -> None:
        room = np.empty(events.size, _STRETCH), np.zeros((self.query.u.size + 1, self.query.y.size))
        _add(events, self.terms, self._claims, *room, sums)

    def ceiling(self) -> Array:
        def most(period: Period, z: Array, y: Array) -> Array:
            law, inflation = period.pooled.claims, self.inflation(period)
            surplus, rise = (y, inflation * y) if self._claims.of_surplus else (z, -inflation * y)
            # A drawn force may all but stop the surplus, though it then seldom crosses anything.
            speed, sd = abs(period.income + period.force * surplus + rise), period.force_sd * (period.floor + surplus)
            speed = np.maximum(speed - 3 * sd, sd / 10)
            if self._claims.of_surplus:
                return law.tail(y) / speed
            return 3 * law.tail((z + y) * (1 - 1e-12)) ** (2 / 3) / speed

        return self.top_rate * self.highest(most)


@inlined
def trial_chance(uniform: float) -> Any:
    """The tail at a trial claim, and its weight. Cubing favours the large claims, which are the ones that ruin."""
    return uniform * uniform * uniform, 3 * uniform * uniform


@compiled_in_place
def _add(events: Array, terms: Terms, claims: _Claims, stretches: Array, noted: Array, sums: Sums) -> None:
    first, count = np.uint64(0), _list_stretches(events, terms, claims, stretches)
    if not claims.of_surplus:
        _look_up_trials(events, terms, claims.trials, stretches, count)
    while first < count:
        stretch, last = stretches[first], first + np.uint64(1)
        start, end = events[stretch.event - np.uint64(1)], events[stretch.event]
        if stretch.at_one_rate:
            last, crossed = _note_crossings(stretches, first, count, end, terms, claims.of_surplus, noted)
            _enter_crossings(end, stretch.column, terms, claims, noted, crossed, sums)
        elif end.time < math.inf:
            _add_at_their_times(start, end, stretch.claim, stretch.weight, terms, claims, sums)
        elif claims.of_surplus:
            _surplus_from_a_record(start, end, terms, claims.tail_at_y, sums)
        else:
            deficit_from_a_record(start, end, terms, claims.tails, sums)
        first = last


@inlined
def _list_stretches(events: Array, terms: Terms, claims: _Claims, stretches: Array) -> Any:
    """Those that may score, and how many they are. Nothing here waits for a division, so those overlap."""
    t, top, count, column = terms.t[0], np.uint64(terms.u.size - 1), np.uint64(0), np.uint64(0)
    steady, latest, open_group = not (terms.nominal or terms.wait_tail.size), events[0], False
    for k in range(1, events.size):
        start, end, stretch = events[k - 1], events[k], stretches[count]
        most = max(start.after + claims.reach * start.discount, end.before + claims.reach * end.discount)
        low = (terms.u[min(np.uint64(start.passed), top)] <= most) & (start.time < min(end.time, t[t.size - 2]))
        if not (low | (end.time == math.inf)):
            continue
        alike = (end.period == latest.period) & (end.line == latest.line) & (end.force == latest.force)
        if not (open_group & alike & (end.path == latest.path) & (end.time <= t[column])):
            column, open_group = count_below(terms.t, start.time), False
        at_one_rate = steady & (end.growth == 0) & (end.time <= t[column]) & (end.time < math.inf)
        stretch.event, stretch.passed, stretch.column, stretch.at_one_rate = k, start.passed, column, at_one_rate
        stretch.follows, open_group, latest = open_group & at_one_rate, at_one_rate, end
        chance, weight = 0.0, 1.0
        if not claims.of_surplus:
            chance, weight = trial_chance(uniform_at(first_counter(as_bits(end.time), end.path), SCORE))
        stretch.claim, stretch.weight, stretch.most = chance, weight, most
        stretch.rate = terms.periods[end.period].claim_rate * end.rate_factor * exp_or_one(start.log_weight) * weight
        stretch.opening_loss, stretch.opening_growth = start.after, 1 / start.discount
        stretch.closing_loss, stretch.closing_growth = end.before, 1 / end.discount
        count += np.uint64(1)
    return count


@inlined
def _look_up_trials(events: Array, terms: Terms, quantiles: Tables, stretches: Array, count: Any) -> None:
    """Each `claim` is at first the tail at its trial claim. A short loop lets the processor overlap the look-ups."""
    for k in range(count):
        stretch, start, end = stretches[k], events[stretches[k].event - np.uint64(1)], events[stretches[k].event]
        stretch.claim = look_up_for(end, terms, quantiles, stretch.claim)
        stretch.most = max(start.after + stretch.claim * start.discount, end.before + stretch.claim * end.discount)


@inlined
def _surplus_from_a_record(record: Any, end: Any, terms: Terms, tail_at_y: Array, sums: Sums) -> None:
    """From a record low U, the surplus just before a ruinous next one has the density λ/c F̄(y), for y >= U."""
    (levels, columns, amounts), period, law = sums.cells.shape, terms.periods[end.period], law_at(end, terms)
    for level in range(np.int64(record.passed), levels):
        for j in range(np.int64(count_below(terms.y, terms.u[level] - record.after)), amounts):
            enter_more(sums, end.path, level, columns - 1, j, period.claim_rate / period.income * tail_at_y[law, j])


@inlined
def _note_crossings(
    stretches: Array, k: Any, count: Any, end: Any, terms: Terms, of_surplus: bool, noted: Array
) -> Any:
    """Those of stretch `k` and all that follow it, by [u, y]. Gives the next one, and the ranges that were crossed."""
    y, levels, amounts = terms.y[0], np.uint64(terms.u.size), np.uint64(noted.shape[1])
    income, force = income_of(terms.periods[end.period], end.force), end.force
    lowest, highest, least, most = stretches[k].passed, np.uint64(0), amounts, np.uint64(0)
    while True:
        stretch, k = stretches[k], k + np.uint64(1)
        level, claim, rate = stretch.passed, stretch.claim, stretch.rate
        while level < levels and terms.u[level] <= stretch.most:
            u, row, level = terms.u[level], noted[level], level + np.uint64(1)
            first = (u - stretch.opening_loss) * stretch.opening_growth
            final = max((u - stretch.closing_loss) * stretch.closing_growth, 0.0)  # a negative income ruins at U = 0
            low, high = min(first, final), max(first, final)
            low, high = (low, high) if of_surplus else (claim - high, claim - low)
            tried = np.uint64(0), amounts
            if amounts > _FEW_AMOUNTS:
                tried = count_below(terms.y, low), count_below(terms.y, high)
            if of_surplus:
                for j in range(*tried):
                    row[j] += rate if (low <= y[j]) & (y[j] < high) else 0.0
            else:
                for j in range(*tried):
                    row[j] += rate / abs(income + force * (claim - y[j])) if (low <= y[j]) & (y[j] < high) else 0.0
            highest, least, most = max(highest, level), min(least, tried[0]), max(most, tried[1])
        if k == count or not stretches[k].follows:
            return k, ((lowest, highest), (least, most))


@inlined
def _enter_crossings(
    end: Any, column: Any, terms: Terms, claims: _Claims, noted: Array, crossed: Any, sums: Sums
) -> None:
    """The surplus has the same speed and tail whenever it crosses y, so those are applied only here."""
    income, force, path = income_of(terms.periods[end.period], end.force), end.force, end.path
    y, ruinous, (levels, amounts) = terms.y[0], claims.tail_at_y[law_at(end, terms)], crossed
    factors = noted[noted.shape[0] - 1]  # a spare row
    for j in range(*amounts):
        factors[j] = ruinous[j] / max(abs(income + force * y[j]), 1e-300) if claims.of_surplus else 1.0
    for level in range(*levels):
        row = noted[level]
        for j in range(*amounts):
            row[j] *= factors[j]
        enter_row(sums, path, level, column, amounts, row)
        for j in range(*amounts):
            row[j] = 0.0


@inlined
def _add_at_their_times(
    start: Any, end: Any, claim: float, weight: float, terms: Terms, claims: _Claims, sums: Sums
) -> None:
    (levels, columns, amounts), y, sign = sums.cells.shape, terms.y[0], 1.0 if claims.of_surplus else -1.0
    period = terms.periods[end.period]
    log_prices, inflation = (start.log_prices, period.inflation) if terms.nominal else (0.0, 0.0)
    prices = exp_or_one(log_prices), exp_or_one(log_prices_at(terms, end, end.time))
    for level in range(np.int64(start.passed), levels):
        u = terms.u[np.uint64(level)]
        first, final = (u - start.after) / start.discount, (u - end.before) / end.discount
        gap = Gap(start.time, first, claim, log_prices, income_of(period, end.force), end.force, inflation)
        opening, closing = (first - claim) * prices[0], (final - claim) * prices[1]
        turn, at_turn = turn_of(gap, final, end.time, closing)
        if min(opening, at_turn, closing) > (y[amounts - 1] if claims.of_surplus else 0.0):
            break  # so are the paths from all higher u
        for early, late, one, other in ((start.time, turn, opening, at_turn), (turn, end.time, at_turn, closing)):
            j = count_below(terms.y, min(sign * one, sign * other))
            while y[j] < max(sign * one, sign * other):
                time, speed = time_at_value(gap, sign * y[j], early, late)
                # A crossing exactly at t counts as one just above y would, so the density is right-continuous.
                time *= 1 + sign * SLACK
                if time <= terms.t[0][columns - 1]:
                    score = weighted_rate(terms, start, end, time) * weight / speed
                    real_y = y[j] * exp_or_one(-log_prices_at(terms, end, time))
                    if claims.of_surplus:
                        score *= look_up_for(end, terms, claims.tails, real_y)
                    elif final < 0 and real_y > claim:
                        score = 0.0  # a negative income has ruined the path by then
                    enter_more(sums, end.path, level, count_below(terms.t, time), j, score)
                j += np.uint64(1)
