"""The density of the deficit, for claims with a density: given ruin from U, it is f(U + y) / F̄(U)."""

import math

import numpy as np

from ruinlab.model import Array, Query, RiskModel
from ruinlab.model.risk_model import FORCES
from ruinlab.sim.compiled import compiled_in_place, inlined
from ruinlab.sim.random.axis import count_below
from ruinlab.sim.random.law_tables import density_table, tail_table
from ruinlab.sim.random.piecewise import Table, look_up
from ruinlab.sim.scores.score import Score, Sums, Terms, enter_more, exp_or_one


class DeficitAtRuin(Score):
    supports = FORCES | {"claim_rate_cv", "volatility", "no_premium", "waits"}

    def __init__(self, model: RiskModel, query: Query) -> None:
        super().__init__(model, query)
        self._tables = tail_table(model.claims), density_table(model.claims)

    def add(self, events: Array, sums: Sums) -> None:
        _add(events, self.terms, *self._tables, sums)

    def ceiling(self) -> Array:
        law = self.model.claims
        return self.highest(lambda surplus, y: law.density(surplus + y) / np.maximum(law.tail(surplus), 1e-15))


@inlined
def deficit_from_a_record(events: Array, k: int, terms: Terms, tail: Table, sums: Sums) -> None:
    """From a record low U of the surplus, the next one is a ruin with the deficit y at the density λ/c F̄(U + y)."""
    (levels, periods, amounts), record, loss = sums.cells.shape, events[k - 1], events[k].before
    for level in range(np.int64(record.passed), levels):
        # A Brownian term may have crept past the level since.
        for amount in range(amounts if terms.u[level] >= loss else 0):
            beyond = look_up(tail, terms.u[level] - loss + terms.y[0][amount])
            enter_more(sums, record.path, level, periods - 1, amount, terms.claim_rate / terms.premium * beyond)


@compiled_in_place
def _add(events: Array, terms: Terms, tail: Table, density: Table, sums: Sums) -> None:
    _, periods, amounts = sums.cells.shape
    for k in range(1, events.size):
        event, passed = events[k], events[k - 1].passed
        if event.time == math.inf:
            deficit_from_a_record(events, k, terms, tail, sums)
        elif event.passed > passed and event.time <= terms.t[0][periods - 1]:
            period = count_below(terms.t, event.time)
            deflator = exp_or_one(-terms.inflation * event.time)
            for level in range(passed, event.passed):
                if event.crest > terms.u[level]:
                    continue
                surplus = (terms.u[level] - event.before) / event.discount
                weight = exp_or_one(event.log_weight) * deflator
                ruinous = 1 / max(look_up(tail, surplus), 1e-300)
                for amount in range(amounts):
                    given_ruin = look_up(density, surplus + terms.y[0][amount] * deflator) * ruinous
                    enter_more(sums, event.path, level, period, amount, weight * given_ruin)
