"""The density of the deficit, for claims with a density: given ruin from U, it is f(U + y) / F̄(U)."""

import math
from typing import Any

import numpy as np

from ruinlab.model import Array, Query, RiskModel
from ruinlab.model.timeline import Period, Timeline
from ruinlab.sim.compiled import compiled_in_place, inlined
from ruinlab.sim.random.axis import count_below
from ruinlab.sim.random.law_tables import density_table, tail_table
from ruinlab.sim.scores.score import AT_ANY_TIME, Score, Sums, enter_more
from ruinlab.sim.scores.terms import Tables, Terms, exp_or_one, log_prices_at, look_up_for, tables_of


class DeficitAtRuin(Score):
    supports = AT_ANY_TIME
    reach = 0.0

    def __init__(self, model: RiskModel, query: Query, timeline: Timeline) -> None:
        super().__init__(model, query, timeline)
        self._tables = tables_of(self.laws, tail_table), tables_of(self.laws, density_table)

    def add(self, events: Array, sums: Sums) -> None:
        _add(events, self.terms, *self._tables, sums)

    def ceiling(self) -> Array:
        return self.highest(given_ruin)


def given_ruin(period: Period, surplus: Array, y: Array) -> Array:
    law = period.pooled.claims
    return law.density(surplus + y) / np.maximum(law.tail(surplus), 1e-15)


@inlined
def deficit_from_a_record(record: Any, end: Any, terms: Terms, tails: Tables, sums: Sums) -> None:
    """From a record low U of the surplus, the next one is a ruin with the deficit y at the density λ/c F̄(U + y)."""
    (levels, columns, amounts), period = sums.cells.shape, terms.periods[end.period]
    for level in range(np.int64(record.passed), levels):
        # A Brownian term may have crept past the level since.
        for amount in range(amounts if terms.u[level] >= end.before else 0):
            beyond = look_up_for(end, terms, tails, terms.u[level] - end.before + terms.y[0][amount])
            enter_more(sums, record.path, level, columns - 1, amount, period.claim_rate / period.income * beyond)


@compiled_in_place
def _add(events: Array, terms: Terms, tails: Tables, densities: Tables, sums: Sums) -> None:
    _, columns, amounts = sums.cells.shape
    for k in range(1, events.size):
        event, passed = events[k], events[k - 1].passed
        if event.time == math.inf:
            deficit_from_a_record(events[k - 1], event, terms, tails, sums)
        elif event.passed > passed and event.time <= terms.t[0][columns - 1]:
            column, deflator = count_below(terms.t, event.time), exp_or_one(-log_prices_at(terms, event, event.time))
            for level in range(passed, event.passed):
                if event.crest > terms.u[level]:
                    continue
                surplus = (terms.u[level] - event.before) / event.discount
                weight = (
                    exp_or_one(event.log_weight) * deflator / max(look_up_for(event, terms, tails, surplus), 1e-300)
                )
                for amount in range(amounts):
                    score = weight * look_up_for(event, terms, densities, surplus + terms.y[0][amount] * deflator)
                    enter_more(sums, event.path, level, column, amount, score)
