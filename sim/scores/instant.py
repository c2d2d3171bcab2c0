"""The density of the time of ruin, alone or with the deficit's (Dickson, formulas (4) and (7)).

A path that is solvent at t is ruined there at the rate λ F̄(U), and with the deficit y at the rate λ f(U + y).
Ruin by a Brownian term has no such rate, and is added from a window before t.
"""

import copy

import numpy as np

from ruinlab.model import Array, Query, RiskModel
from ruinlab.model.calendar import ROUNDING
from ruinlab.model.ties import SLACK
from ruinlab.model.timeline import Timeline
from ruinlab.sim.compiled import compiled_in_place
from ruinlab.sim.random.axis import count_below
from ruinlab.sim.random.law_tables import density_table, tail_table
from ruinlab.sim.scores.score import AT_ANY_TIME, Score, Sums, enter
from ruinlab.sim.scores.terms import (
    Tables,
    Terms,
    exp_or_one,
    log_prices_at,
    look_up_for,
    loss_at,
    tables_of,
    weighted_rate,
)
from ruinlab.sim.scores.window import Window, refuse_sinking


class AtAnInstant(Score):
    supports = AT_ANY_TIME
    cumulative, uses_hazard = False, True

    def __init__(self, model: RiskModel, query: Query, timeline: Timeline) -> None:
        super().__init__(model, query, timeline)
        self._joint, rows = query.quantity == "joint_density", self.terms.periods
        self._tables = tables_of(self.laws, density_table if self._joint else tail_table)
        # With no real interest the surplus at a fixed time can equal an atom of the claims, and that claim is no ruin.
        self._slack = 0.0 if rows["force"].all() or all(law.has_density for law in self.laws) else SLACK
        creeps = any(period.volatility for period in self.periods) and not self._joint
        if not self._joint:
            refuse_sinking(self.periods)
        self._creeping = Window(model, query, timeline, creeping_only=True) if creeps else None
        self.bias = self._creeping.bias if self._creeping else 0.0

    def narrowed(self, bias: Array) -> Score:
        if not self._creeping:
            return self
        narrow, window = copy.copy(self), self._creeping.narrowed(bias)
        narrow._creeping, narrow.bias = window, window.bias
        return narrow

    def add(self, events: Array, sums: Sums) -> None:
        _add(events, self.terms, self._tables, self._slack, sums)
        if self._creeping:
            self._creeping.add(events, sums)

    def ceiling(self) -> Array | float:
        if self._creeping:
            return np.maximum(self.top_rate, self._creeping.ceiling())
        if self._joint:
            return self.top_rate * self.highest(lambda period, surplus, y: period.pooled.claims.density(surplus + y))
        return self.top_rate


@compiled_in_place
def _add(events: Array, terms: Terms, tables: Tables, slack: float, sums: Sums) -> None:
    t, y, (levels, _, amounts) = terms.t[0], terms.y[0], sums.cells.shape
    column = count_below(terms.t, events[0].time)
    for k in range(1, events.size):
        start, end = events[k - 1], events[k]
        column = column if end.time > 0 else np.uint64(0)
        # At a date on which the terms change, the value is that just after, whatever the rounding.
        while t[column] * (1 + ROUNDING) < end.time:
            time, period = t[column], terms.periods[end.period]
            loss, discount = loss_at(period, start, end, time)
            gain, growth = slack * abs(period.income) * time - loss, (1 + slack) / discount
            deflator = exp_or_one(-log_prices_at(terms, end, time))
            rate = weighted_rate(terms, start, end, time) * deflator
            for amount in range(amounts):
                for level in range(np.int64(start.passed), levels):
                    claim = (terms.u[np.uint64(level)] + gain) * growth + y[amount] * deflator
                    enter(
                        sums, end.path, level, column, amount, rate * look_up_for(end, terms, tables, max(claim, 0.0))
                    )
            column += np.uint64(1)
