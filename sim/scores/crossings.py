"""Densities from crossings: between claims, an amount that passes y at some speed spends 1 / speed in a unit of y.

For the surplus before ruin that amount is U, from which ruin strikes at the rate λ F̄(U). For the deficit where claims
have atoms it is X - U, at the rate λ, for a trial claim X that each stretch draws and the path never pays. Both are
read off the gap U - X, where X is 0 for the surplus.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ruinlab.model import Array, Query, Refusal, RiskModel
from ruinlab.model.printing import amount
from ruinlab.model.ties import SLACK, just_below
from ruinlab.model.timeline import Period, Timeline
from ruinlab.sim.compiled import compiled_in_place, inlined
from ruinlab.sim.engine.events import discounted
from ruinlab.sim.engine.periods import income_of
from ruinlab.sim.engine.stretches import claim_rate
from ruinlab.sim.random.axis import count_below
from ruinlab.sim.random.law_tables import FAR, quantile_table, tail_table
from ruinlab.sim.random.streams import SCORE, first_counter, uniform_at
from ruinlab.sim.random.vector_math import as_bits
from ruinlab.sim.scores.deficit import deficit_from_a_record
from ruinlab.sim.scores.score import AT_ANY_TIME, Score, Sums, enter_more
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


class _Gap(NamedTuple):
    """U - X from one u, on a stretch that opens at `time`. `inflation` and `log_prices` are 0 for real amounts."""

    time: float
    surplus: float
    claim: float
    log_prices: float
    income: float
    force: float
    inflation: float


class Crossings(Score):
    supports = AT_ANY_TIME
    uses_hazard, cost = True, 1.2e-8

    def __init__(self, model: RiskModel, query: Query, timeline: Timeline) -> None:
        super().__init__(model, query, timeline)
        of_surplus, y = query.quantity == "surplus_density", query.y
        for period in self.periods if of_surplus and not query.nominal else ():
            as_asked = just_below(model, just_below(model, y))  # y was raised, to settle ties
            resting = abs(period.income + period.force * as_asked) <= 1e-12 * period.income
            if resting.any() and claim_rate(period) and period.start < query.t[-1] and not period.force_sd:
                raise Refusal(
                    f"surplus_density has no finite value at y = {amount(y[resting][0])}, where the premium just "
                    "makes up for inflation and the real surplus comes to rest; leave that y out"
                )
        if of_surplus:
            reach = y[-1] if min(map(self.inflation, self.periods)) >= 0 else math.inf
        else:
            reach = max(law.support[1] for law in self.laws)
        trials = tables_of(self.laws, None if of_surplus else lambda law: quantile_table(law, FAR))
        tail_at_y = np.array([law.tail(y) for law in self.laws])
        self._claims = _Claims(of_surplus, tables_of(self.laws, tail_table), trials, tail_at_y, float(reach))

    def add(self, events: Array, sums: Sums) -> None:
        _add(events, self.terms, self._claims, sums)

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
def _add(events: Array, terms: Terms, claims: _Claims, sums: Sums) -> None:
    levels, columns, _ = sums.cells.shape
    for k in range(1, events.size):
        start, end = events[k - 1], events[k]
        if end.time == math.inf and claims.of_surplus:
            _surplus_from_a_record(start, end, terms, claims.tail_at_y, sums)
        elif end.time == math.inf:
            deficit_from_a_record(start, end, terms, claims.tails, sums)
        least = terms.u[np.uint64(min(start.passed, levels - 1))]
        if _stays_above(claims.reach, least, start, end):
            continue
        if not (start.time < end.time < math.inf and start.time < terms.t[0][columns - 1]):
            continue
        claim, weight = 0.0, 1.0
        if not claims.of_surplus:
            uniform = uniform_at(first_counter(as_bits(end.time), end.path), SCORE)
            chance, weight = trial_chance(uniform)
            claim = look_up_for(end, terms, claims.trials, chance)
            if _stays_above(claim, least, start, end):
                continue
        column = count_below(terms.t, start.time)
        if end.time <= terms.t[0][column] and not (terms.nominal or end.growth or terms.wait_tail.size):
            _add_at_one_rate(start, end, claim, weight, column, terms, claims, sums)
        else:
            _add_at_their_times(start, end, claim, weight, terms, claims, sums)


@inlined
def _stays_above(amount: float, u: float, start: Any, end: Any) -> Any:
    """Whether the real surplus from u does so between two events."""
    return (u - start.after > amount * start.discount) & (u - end.before > amount * end.discount)


@inlined
def _surplus_from_a_record(record: Any, end: Any, terms: Terms, tail_at_y: Array, sums: Sums) -> None:
    """From a record low U, the surplus just before a ruinous next one has the density λ/c F̄(y), for y >= U."""
    (levels, columns, amounts), period, law = sums.cells.shape, terms.periods[end.period], law_at(end, terms)
    for level in range(np.int64(record.passed), levels):
        for j in range(np.int64(count_below(terms.y, terms.u[level] - record.after)), amounts):
            enter_more(sums, end.path, level, columns - 1, j, period.claim_rate / period.income * tail_at_y[law, j])


@inlined
def _add_at_one_rate(
    start: Any, end: Any, claim: float, weight: float, column: Any, terms: Terms, claims: _Claims, sums: Sums
) -> None:
    """For a stretch on which neither the time of a crossing nor its weight need be found."""
    (levels, _, amounts), y = sums.cells.shape, terms.y[0]
    income, law = income_of(terms.periods[end.period], end.force), law_at(end, terms)
    rate, growth = weighted_rate(terms, start, end, start.time) * weight, (1 / start.discount, 1 / end.discount)
    for level in range(np.int64(start.passed), levels):
        u = terms.u[np.uint64(level)]
        first, final = (u - start.after) * growth[0] - claim, (u - end.before) * growth[1] - claim
        low, high = min(first, max(final, -claim)), max(first, final)  # a negative income ruins the path at U = 0
        if low > (y[amounts - 1] if claims.of_surplus else 0.0):
            break  # so are the paths from all higher u
        low, high = (low, high) if claims.of_surplus else (-high, -low)
        j = count_below(terms.y, low)
        while y[j] < high:
            surplus, ruinous = (y[j], claims.tail_at_y[law, j]) if claims.of_surplus else (claim - y[j], 1.0)
            enter_more(sums, end.path, level, column, j, rate * ruinous / abs(income + end.force * surplus))
            j += np.uint64(1)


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
        gap = _Gap(start.time, first, claim, log_prices, income_of(period, end.force), end.force, inflation)
        opening, closing = (first - claim) * prices[0], (final - claim) * prices[1]
        turn, at_turn = _turn_of(gap, final, end.time, closing)
        if min(opening, at_turn, closing) > (y[amounts - 1] if claims.of_surplus else 0.0):
            break  # so are the paths from all higher u
        for early, late, one, other in ((start.time, turn, opening, at_turn), (turn, end.time, at_turn, closing)):
            j = count_below(terms.y, min(sign * one, sign * other))
            while y[j] < max(sign * one, sign * other):
                time, speed = _time_of(gap, sign * y[j], early, late)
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


@inlined
def _turn_of(gap: _Gap, final: float, end: float, closing: float) -> Any:
    """When the gap turns round, and its value then; or else the stretch's `end` and its `closing` value.

    In money it does so where the income and the interest just keep up with the claim.
    """
    interest = gap.force + gap.inflation
    if gap.inflation and interest:
        resting = (gap.inflation * gap.claim - gap.income) / interest
        if min(gap.surplus, final) < resting < max(gap.surplus, final):
            turn = _time_at_surplus(gap, resting)
            return turn, _value_at(gap, turn)[0]
    return end, closing


@inlined
def _time_at_surplus(gap: _Gap, surplus: float) -> Any:
    """NaN if the real surplus never gets there."""
    rise = (surplus - gap.surplus) / (gap.income + gap.force * gap.surplus)
    return gap.time + (math.log1p(gap.force * rise) / gap.force if gap.force else rise)


@inlined
def _value_at(gap: _Gap, time: float) -> Any:
    """The gap in money, and its rate of change."""
    surplus = gap.surplus + (gap.income + gap.force * gap.surplus) * discounted(-gap.force, time - gap.time)[1]
    prices = exp_or_one(gap.log_prices + gap.inflation * (time - gap.time))
    change = gap.income + gap.force * surplus + gap.inflation * (surplus - gap.claim)
    return (surplus - gap.claim) * prices, change * prices


@compiled_in_place
def _time_of(gap: _Gap, value: float, early: float, late: float) -> Any:
    """When the gap, which is monotone from `early` to `late`, has this value; and its speed then."""
    if gap.inflation == 0:
        prices = exp_or_one(gap.log_prices)
        surplus = value / prices + gap.claim
        time = _time_at_surplus(gap, surplus)
        return min(time, late) if time > early else early, abs(gap.income + gap.force * surplus) * prices
    time, speed, width = (early + late) / 2, 1.0, late - early
    for _ in range(60):
        # Newton's method, kept within the bracket.
        now, speed = _value_at(gap, time)
        step = (value - now) / speed
        if abs(step) <= 1e-10 * width:
            break
        early, late = (time, late) if step > 0 else (early, time)
        time = time + step if early < time + step < late else (early + late) / 2
    return time, abs(speed)
