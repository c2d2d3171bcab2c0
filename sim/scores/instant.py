"""The density of the time of ruin, alone or with the deficit's (Dickson, formulas (4) and (7)).

A path that is solvent at t is ruined there at the rate λ F̄(U), and with the deficit y at the rate λ f(U + y).
Ruin by a Brownian term has no such rate, and is added from a window before t.
"""

import copy

import numpy as np

from ruinlab.model import Array, Query, RiskModel
from ruinlab.model.risk_model import FORCES
from ruinlab.model.ties import SLACK
from ruinlab.sim.compiled import compiled_in_place
from ruinlab.sim.engine.horizon import annuity
from ruinlab.sim.random.axis import count_below
from ruinlab.sim.random.law_tables import density_table, tail_table
from ruinlab.sim.random.piecewise import Table, look_up
from ruinlab.sim.scores.score import Score, Sums, Terms, enter, weighted_rate
from ruinlab.sim.scores.window import Window


class AtAnInstant(Score):
    supports = FORCES | {"claim_rate_cv", "volatility", "no_premium", "waits"}
    cumulative, uses_hazard = False, True

    def __init__(self, model: RiskModel, query: Query) -> None:
        super().__init__(model, query)
        self._joint, t = query.quantity == "joint_density", np.where(np.isfinite(query.t), query.t, 0)
        self._table = (density_table if self._joint else tail_table)(model.claims)
        premiums, growth = model.premium * annuity(model.real_force, t), np.exp(np.minimum(model.real_force * t, 650))
        if not (model.claims.has_density or model.real_force):
            # The surplus at a fixed time can then equal an atom of the claims, and that claim is no ruin.
            premiums, growth = premiums * (1 + SLACK), growth * (1 + SLACK)
        self._by_time = np.stack([premiums, growth, np.exp(-self.terms.inflation * t)], axis=1)
        self._creeping = Window(model, query, creeping_only=True) if model.volatility and not self._joint else None
        self.bias = self._creeping.bias if self._creeping else 0.0

    def narrowed(self, bias: Array) -> Score:
        if not self._creeping:
            return self
        narrow, window = copy.copy(self), self._creeping.narrowed(bias)
        narrow._creeping, narrow.bias = window, window.bias
        return narrow

    def add(self, events: Array, sums: Sums) -> None:
        _add(events, self.terms, self._table, self._by_time, sums)
        if self._creeping:
            self._creeping.add(events, sums)

    def ceiling(self) -> Array | float:
        law = self.model.claims
        if self._creeping:
            return np.maximum(self.top_rate, self._creeping.ceiling())
        return self.top_rate * (self.highest(lambda surplus, y: law.density(surplus + y)) if self._joint else 1.0)


@compiled_in_place
def _add(events: Array, terms: Terms, table: Table, by_time: Array, sums: Sums) -> None:
    t, y, (levels, _, amounts) = terms.t[0], terms.y[0], sums.cells.shape
    period = count_below(terms.t, events[0].time)
    for k in range(1, events.size):
        start, end = events[k - 1], events[k]
        period = period if end.time > 0 else np.uint64(0)
        while t[period] < end.time:
            growth, deflator = by_time[period, 1], by_time[period, 2]
            gain = (by_time[period, 0] - terms.premium * start.annuity) - start.after
            rate = weighted_rate(terms, start, end, t[period]) * deflator
            for amount in range(amounts):
                for level in range(np.int64(start.passed), levels):
                    claim = (terms.u[np.uint64(level)] + gain) * growth + y[amount] * deflator
                    enter(sums, level, period, amount, rate * look_up(table, max(claim, 0.0)))
            period += np.uint64(1)
