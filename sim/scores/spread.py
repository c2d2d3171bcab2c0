"""Densities that a Brownian term spreads out: of the surplus before ruin, and of the deficit for claims with atoms.

Given the event before a claim, the surplus U at the claim is normal, less the bridges that were ruined on the way. A
claim scores that density at U = y times F̄(y), or for the deficit at U = X - y. The paths must not be tilted.
"""

import math

import numpy as np

from ruinlab.model import Array, Query, Refusal, RiskModel
from ruinlab.model.timeline import Period, Timeline
from ruinlab.sim.compiled import compiled_in_place
from ruinlab.sim.engine.bridge import bend_of, lift
from ruinlab.sim.engine.periods import income_of
from ruinlab.sim.engine.stretches import claim_rate
from ruinlab.sim.random.axis import count_below
from ruinlab.sim.random.law_tables import tail_table
from ruinlab.sim.scores.deficit import deficit_from_a_record
from ruinlab.sim.scores.score import AT_ANY_TIME, Score, Sums, enter_more
from ruinlab.sim.scores.terms import Tables, Terms, exp_or_one, log_prices_at, look_up_for, tables_of


class Spread(Score):
    supports = AT_ANY_TIME
    cost = 2e-8

    def __init__(self, model: RiskModel, query: Query, timeline: Timeline) -> None:
        super().__init__(model, query, timeline)
        self._tails = tables_of(self.laws, tail_table)
        if not all(period.volatility for period in self.periods if claim_rate(period) and period.start < query.t[-1]):
            raise Refusal(f"{query.quantity} can be simulated only if all periods with claims have volatility, or none")

    def add(self, events: Array, sums: Sums) -> None:
        _add(events, self.terms, self._tails, self.query.quantity == "surplus_density", sums)

    def ceiling(self) -> Array:
        """After a hundredth of the mean wait. For the deficit, any claim above y scores in full, however rare it is."""

        def most(period: Period, _: Array, y: Array) -> Array:
            line = period.pooled
            ruinous = line.claims.tail(y) if self.query.quantity == "surplus_density" else line.claims.tail(y) > 0
            return 4 * math.sqrt(line.claim_rate) / (period.volatility or math.inf) * ruinous

        return self.highest(most)


@compiled_in_place
def _add(events: Array, terms: Terms, tails: Tables, of_surplus: bool, sums: Sums) -> None:
    levels, columns, amounts = sums.cells.shape
    for k in range(1, events.size):
        start, end = events[k - 1], events[k]
        if end.time == math.inf:
            deficit_from_a_record(start, end, terms, tails, sums)
        elif end.waited == 0 and end.variance > 0 and end.time <= terms.t[0][columns - 1]:
            column, deflator = count_below(terms.t, end.time), exp_or_one(-log_prices_at(terms, end, end.time))
            income = income_of(terms.periods[end.period], end.force)
            worth, variance = end.annuity - start.annuity, end.variance
            bend = bend_of(income, end.force, end.time - start.time, worth)
            height = deflator * end.discount / math.sqrt(2 * math.pi * variance)
            for amount in range(amounts):
                y = terms.y[0][amount] * deflator
                left = y * end.discount if of_surplus else end.after - end.before - y * end.discount
                for level in range(np.int64(start.passed), levels if left > 0 else 0):
                    had = terms.u[level] - start.after
                    exponent = (had + income * worth - left) ** 2 / (2 * variance)
                    if exponent < 50:
                        nearer = lift(bend, had, left, variance) if bend else 0.0
                        solvent = -math.expm1(-2 * (had - nearer) * (left - nearer) / variance)
                        score = height * math.exp(-exponent) * solvent
                        score *= look_up_for(end, terms, tails, y) if of_surplus else 1.0
                        enter_more(sums, end.path, level, column, amount, score)
