"""Densities that a Brownian term spreads out: of the surplus before ruin, and of the deficit for claims with atoms.

Given the event before a claim, the surplus U at the claim is normal, less the bridges that were ruined on the way. A
claim scores that density at U = y times F̄(y), or for the deficit at U = X - y. The paths must not be tilted.
"""

import math

import numpy as np

from ruinlab.model import Array, Query, RiskModel
from ruinlab.model.risk_model import FORCES
from ruinlab.sim.compiled import compiled_in_place
from ruinlab.sim.engine.bridge import bend_of, lift
from ruinlab.sim.random.axis import count_below
from ruinlab.sim.random.law_tables import tail_table
from ruinlab.sim.random.piecewise import Table, look_up
from ruinlab.sim.scores.deficit import deficit_from_a_record
from ruinlab.sim.scores.score import Score, Sums, Terms, enter_more, exp_or_one


class Spread(Score):
    supports = FORCES | {"claim_rate_cv", "volatility", "no_premium", "waits"}
    cost = 2e-8

    def __init__(self, model: RiskModel, query: Query) -> None:
        super().__init__(model, query)
        self._tail = tail_table(model.claims)

    def add(self, events: Array, sums: Sums) -> None:
        _add(events, self.terms, self._tail, self.query.quantity == "surplus_density", sums)

    def ceiling(self) -> Array:
        """After a hundredth of the mean wait. For the deficit, any claim above y scores in full, however rare it is."""
        peak, tail = 4 * math.sqrt(self.model.claim_rate) / self.model.volatility, self.model.claims.tail
        return peak * self.highest(lambda _, y: tail(y) if self.query.quantity == "surplus_density" else tail(y) > 0)


@compiled_in_place
def _add(events: Array, terms: Terms, tail: Table, of_surplus: bool, sums: Sums) -> None:
    levels, periods, amounts = sums.cells.shape
    for k in range(1, events.size):
        start, end = events[k - 1], events[k]
        if end.time == math.inf:
            deficit_from_a_record(events, k, terms, tail, sums)
        elif end.waited == 0 and end.variance > 0 and end.time <= terms.t[0][periods - 1]:
            period, deflator = count_below(terms.t, end.time), exp_or_one(-terms.inflation * end.time)
            worth, variance = end.annuity - start.annuity, end.variance
            bend = bend_of(terms.premium, terms.force, end.time - start.time, worth)
            height = deflator * end.discount / math.sqrt(2 * math.pi * variance)
            for amount in range(amounts):
                y = terms.y[0][amount] * deflator
                left = y * end.discount if of_surplus else end.after - end.before - y * end.discount
                for level in range(np.int64(start.passed), levels if left > 0 else 0):
                    had = terms.u[level] - start.after
                    exponent = (had + terms.premium * worth - left) ** 2 / (2 * variance)
                    if exponent < 50:
                        nearer = lift(bend, had, left, variance) if bend else 0.0
                        solvent = -math.expm1(-2 * (had - nearer) * (left - nearer) / variance)
                        score = height * math.exp(-exponent) * solvent * (look_up(tail, y) if of_surplus else 1.0)
                        enter_more(sums, end.path, level, period, amount, score)
