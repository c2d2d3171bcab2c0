"""The probability of ruin, and of ruin with a deficit of at most y: a ruined path scores its weight."""

import math
from dataclasses import replace

import numpy as np

from ruinlab.model import Array, Query, RiskModel
from ruinlab.model.features import CHECKS, YEARLY_TERMS
from ruinlab.model.ties import SLACK
from ruinlab.model.timeline import Timeline
from ruinlab.sim.compiled import compiled_in_place
from ruinlab.sim.random.axis import count_below
from ruinlab.sim.scores.passages import deficit_of
from ruinlab.sim.scores.score import AT_ANY_TIME, Score, Sums, enter
from ruinlab.sim.scores.terms import Terms, exp_or_one, log_prices_at


class Ruin(Score):
    supports = AT_ANY_TIME | CHECKS | YEARLY_TERMS
    counted, reach = True, 0.0

    def __init__(self, model: RiskModel, query: Query, timeline: Timeline) -> None:
        y = np.array([math.inf]) if query.quantity == "ruin_probability" else query.y * (1 + SLACK)
        super().__init__(model, replace(query, y=y), timeline)

    def add(self, events: Array, sums: Sums) -> None:
        _add(events, self.terms, sums)

    def ceiling(self) -> float:
        return 1.0


@compiled_in_place
def _add(events: Array, terms: Terms, sums: Sums) -> None:
    _, columns, amounts = sums.cells.shape
    for k in range(1, events.size):
        event, passed = events[k], events[k - 1].passed
        if event.passed > passed and event.time <= terms.t[0][columns - 1]:
            column = count_below(terms.t, event.time)
            weight = exp_or_one(event.log_weight)
            prices = exp_or_one(log_prices_at(terms, event, event.time))
            for level in range(passed, event.passed):
                deficit = deficit_of(event, terms.u[level]) * prices
                for amount in range(np.int64(count_below(terms.y, deficit)), amounts):
                    enter(sums, event.path, level, column, amount, weight)
