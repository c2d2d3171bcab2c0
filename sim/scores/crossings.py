"""Densities from crossings: between claims, an amount that passes y at some speed spends 1 / speed in a unit of y.

For the surplus before ruin that amount is U, from which ruin strikes at the rate λ F̄(U). For the deficit where claims
have atoms it is X - U, at the rate λ, for a trial claim X that each stretch draws and the path never pays.
"""

import math
from typing import Any

import numpy as np

from ruinlab.model import Array, Query, Refusal, RiskModel
from ruinlab.model.printing import amount
from ruinlab.model.risk_model import FORCES
from ruinlab.model.ties import SLACK
from ruinlab.sim.compiled import compiled_in_place, inlined
from ruinlab.sim.engine.events import discounted
from ruinlab.sim.random.axis import count_below
from ruinlab.sim.random.law_tables import FAR, quantile_table, tail_table
from ruinlab.sim.random.piecewise import NO_TABLE, Table, look_up
from ruinlab.sim.random.streams import SCORE, first_counter, uniform_at
from ruinlab.sim.random.vector_math import as_bits
from ruinlab.sim.scores.deficit import deficit_from_a_record
from ruinlab.sim.scores.score import Score, Sums, Terms, enter_more, exp_or_one, weighted_rate


class Crossings(Score):
    supports = FORCES | {"claim_rate_cv", "waits"}
    uses_hazard, cost = True, 1.2e-8

    def __init__(self, model: RiskModel, query: Query) -> None:
        super().__init__(model, query)
        self._of_surplus, law = query.quantity == "surplus_density", model.claims
        resting = abs(model.premium + model.real_force * query.y) <= 1e-12 * model.premium
        if self._of_surplus and not query.nominal and resting.any():
            raise Refusal(
                f"surplus_density has no finite value at y = {amount(query.y[resting][0])}, where the premium just "
                "makes up for inflation and the real surplus comes to rest; leave that y out"
            )
        self._tables = tail_table(law), NO_TABLE if self._of_surplus else quantile_table(law, FAR), law.tail(query.y)
        # A real surplus above this crosses nothing.
        self._reach = law.support[1] if not self._of_surplus else query.y[-1] if self.terms.inflation >= 0 else math.inf

    def add(self, events: Array, sums: Sums) -> None:
        _add(events, self.terms, self._tables, float(self._reach), sums)

    def ceiling(self) -> Array:
        law, c, i, inflation = self.model.claims, self.model.premium, self.model.real_force, self.terms.inflation
        if self._of_surplus:
            return self.top_rate * self.highest(lambda _, y: law.tail(y) / abs(c + (i + inflation) * y))
        return self.top_rate * self.highest(
            lambda z, y: 3 * law.tail((z + y) * (1 - 1e-12)) ** (2 / 3) / abs(c + i * z - inflation * y)
        )


@inlined
def trial_claim(quantiles: Table, uniform: float) -> Any:
    """A claim and its weight. Cubing the uniform draw favours the large claims, which are the ones that ruin."""
    return look_up(quantiles, uniform * uniform * uniform), 3 * uniform * uniform


@inlined
def _stays_above(amount: float, u: float, start: Any, end: Any) -> Any:
    """Whether the real surplus from u does so between two events."""
    return (u - start.after > amount * start.discount) & (u - end.before > amount * end.discount)


@inlined
def _age_at(terms: Terms, first: float, surplus: float) -> Any:
    """How long the real surplus takes from `first` to `surplus`: NaN if it never gets there."""
    rise = (surplus - first) / (terms.premium + terms.force * first)
    return math.log1p(terms.force * rise) / terms.force if terms.force else rise


@inlined
def _gap(terms: Terms, stretch: Any, time: float) -> Any:
    """U - X in money at a time of the stretch, and its rate of change."""
    opening, first, claim = stretch
    surplus = first + (terms.premium + terms.force * first) * discounted(-terms.force, time - opening)[1]
    prices = exp_or_one(terms.inflation * time)
    change = terms.premium + terms.force * surplus + terms.inflation * (surplus - claim)
    return (surplus - claim) * prices, change * prices


@compiled_in_place
def _time_of(terms: Terms, stretch: Any, gap: float, early: float, late: float) -> Any:
    """When the gap, which is monotone from `early` to `late`, has this value; and its speed then."""
    opening, first, claim = stretch
    if terms.inflation == 0:
        time = opening + _age_at(terms, first, gap + claim)
        return min(time, late) if time > early else early, abs(terms.premium + terms.force * (gap + claim))
    time, speed, width = (early + late) / 2, 1.0, late - early
    for _ in range(60):
        # Newton's method, kept within the bracket.
        now, speed = _gap(terms, stretch, time)
        step = (gap - now) / speed
        if abs(step) <= 1e-10 * width:
            break
        early, late = (time, late) if step > 0 else (early, time)
        time = time + step if early < time + step < late else (early + late) / 2
    return time, abs(speed)


@compiled_in_place
def _add(events: Array, terms: Terms, tables: Any, reach: float, sums: Sums) -> None:
    tail, trials, tail_at_y = tables
    (levels, periods, amounts), y, sign = sums.cells.shape, terms.y[0], -1.0 if trials.size else 1.0
    last, interest = terms.t[0][periods - 1], terms.force + terms.inflation
    for k in range(1, events.size):
        start, end = events[k - 1], events[k]
        if end.time == math.inf and trials.size:
            deficit_from_a_record(events, k, terms, tail, sums)
        elif end.time == math.inf:
            # From a record low U, the surplus just before a ruinous next one has the density λ/c F̄(y), for y >= U.
            for level in range(np.int64(start.passed), levels):
                for j in range(np.int64(count_below(terms.y, terms.u[level] - start.after)), amounts):
                    enter_more(sums, end.path, level, periods - 1, j, terms.claim_rate / terms.premium * tail_at_y[j])
        least = terms.u[np.uint64(min(start.passed, levels - 1))]
        if _stays_above(reach, least, start, end):
            continue
        if not (start.time < end.time < math.inf and start.time < last):
            continue
        claim, share = 0.0, 1.0
        if trials.size:
            claim, share = trial_claim(trials, uniform_at(first_counter(as_bits(end.time), end.path), SCORE))
            if _stays_above(claim, least, start, end):
                continue
        period, growth = count_below(terms.t, start.time), (1 / start.discount, 1 / end.discount)
        # Then neither the time of a crossing nor its weight need be found.
        plain = end.time <= terms.t[0][period] and not (terms.inflation or end.growth or terms.wait_tail.size)
        plain_rate = weighted_rate(terms, start, end, start.time) * share if plain else 0.0
        prices = exp_or_one(terms.inflation * start.time), exp_or_one(terms.inflation * end.time)
        for level in range(np.int64(start.passed), levels):
            u = terms.u[np.uint64(level)]
            first, final = (u - start.after) * growth[0], (u - end.before) * growth[1]
            gaps = (first - claim) * prices[0], (final - claim) * prices[1]
            stretch, turn, at_turn = (start.time, first, claim), end.time, gaps[1]
            if terms.inflation and interest:
                # In money the gap turns round where the premium and the interest just keep up with the claim.
                resting = (terms.inflation * claim - terms.premium) / interest
                if min(first, final) < resting < max(first, final):
                    turn = start.time + _age_at(terms, first, resting)
                    at_turn = _gap(terms, stretch, turn)[0]
            low, high = min(gaps[0], gaps[1], at_turn), max(gaps[0], gaps[1], at_turn)
            if low > (0.0 if trials.size else y[amounts - 1]):
                break  # so are the paths from all higher u
            if plain:
                low, high = (-high, -low) if trials.size else (low, high)
                j = count_below(terms.y, low)
                while y[j] < high:
                    speed = abs(terms.premium + terms.force * (sign * y[j] + claim))
                    ruinous = 1.0 if trials.size else tail_at_y[j]
                    enter_more(sums, end.path, level, period, j, plain_rate * ruinous / speed)
                    j += np.uint64(1)
                continue
            for early, late, one, other in ((start.time, turn, gaps[0], at_turn), (turn, end.time, at_turn, gaps[1])):
                j = count_below(terms.y, min(sign * one, sign * other))
                while y[j] < max(sign * one, sign * other):
                    time, speed = _time_of(terms, stretch, sign * y[j], early, late)
                    # A crossing exactly at t counts as one just above y would, so the density is right-continuous.
                    time *= 1 + sign * SLACK
                    if time <= last:
                        ruinous = share if trials.size else look_up(tail, y[j] * exp_or_one(-terms.inflation * time))
                        score = weighted_rate(terms, start, end, time) * ruinous / speed
                        enter_more(sums, end.path, level, count_below(terms.t, time), j, score)
                    j += np.uint64(1)
