"""The density of the time of ruin, alone or with the deficit's (Dickson, formulas (4) and (7)).

A path that is solvent at t is ruined there at the rate λ F̄(U), and with the deficit y at the rate λ f(U + y).
Ruin by a Brownian term has no such rate, and is added from a window before t.
"""

import copy
import math
from typing import Any

import numpy as np

from ruinlab.model import Array, Law, Query, RiskModel
from ruinlab.model.calendar import ROUNDING
from ruinlab.model.ties import SLACK
from ruinlab.model.timeline import Timeline
from ruinlab.sim.compiled import compiled_in_place, helper
from ruinlab.sim.random.axis import count_below
from ruinlab.sim.random.law_tables import density_table, tail_table
from ruinlab.sim.random.piecewise import look_up
from ruinlab.sim.scores.score import AT_ANY_TIME, Score, Sums, enter
from ruinlab.sim.scores.terms import (
    Tables,
    Terms,
    exp_or_one,
    law_at,
    log_prices_at,
    loss_at,
    tables_of,
    weighted_rate,
)
from ruinlab.sim.scores.window import Window, refuse_sinking

# Untilted paths skip the surpluses with a smaller F̄. Their interval allows for one unseen path whose F̄ is 1.
_NEGLIGIBLE = 1e-16
# A path that is solvent from one u at one t.
_SIGHTING = np.dtype(
    [(name, np.uint64) for name in ("path", "level", "column", "law")]
    + [(name, float) for name in ("surplus", "rate", "deflator")]
)
_SIGHTINGS_AT_ONCE = 256


class AtAnInstant(Score):
    supports = AT_ANY_TIME
    cumulative, uses_hazard, reach = False, True, 0.0

    def __init__(self, model: RiskModel, query: Query, timeline: Timeline) -> None:
        super().__init__(model, query, timeline)
        self._joint, rows = query.quantity == "joint_density", self.terms.periods
        self._tables = tables_of(self.laws, density_table if self._joint else tail_table)
        # With no real interest the surplus at a fixed time can equal an atom of the claims, and that claim is no ruin.
        self._slack = 0.0 if rows["force"].all() or all(law.has_density for law in self.laws) else SLACK
        self._far = math.inf if self._joint else max(map(_out_of_reach, self.laws))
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
        limits = self._slack, math.inf if self.terms.tilted else self._far
        _add(
            events, self.terms, self._tables, limits, np.empty(_SIGHTINGS_AT_ONCE + self.query.u.size, _SIGHTING), sums
        )
        if self._creeping:
            self._creeping.add(events, sums)

    def ceiling(self) -> Array | float:
        if self._creeping:
            return np.maximum(self.top_rate, self._creeping.ceiling())
        if self._joint:
            return self.top_rate * self.highest(lambda period, surplus, y: period.pooled.claims.density(surplus + y))
        return self.top_rate


def _out_of_reach(law: Law) -> float:
    """A surplus from which a claim all but never ruins, or inf."""
    return float(law.mesh[law.tail(law.mesh) < _NEGLIGIBLE].min(initial=math.inf))


@compiled_in_place
def _add(events: Array, terms: Terms, tables: Tables, limits: Any, room: Array, sums: Sums) -> None:
    """The look-ups wait for a loop of their own, in which the processor can overlap them."""
    t, u, levels, (slack, far) = terms.t[0], terms.u, np.uint64(terms.u.size), limits
    column, count = count_below(terms.t, events[0].time), np.uint64(0)
    for k in range(1, events.size):
        start, end = events[k - 1], events[k]
        column = column if end.time > 0 else np.uint64(0)
        # At a date on which the terms change, the value is that just after, whatever the rounding.
        while t[column] * (1 + ROUNDING) < end.time:
            time, period, level = t[column], terms.periods[end.period], np.uint64(start.passed)
            loss, discount = (start.after, start.discount) if time == start.time else loss_at(period, start, end, time)
            gain, growth = slack * abs(period.income) * time - loss, (1 + slack) / discount
            deflator = exp_or_one(-log_prices_at(terms, end, time))
            rate, law = weighted_rate(terms, start, end, time) * deflator, law_at(end, terms)
            while level < levels and u[level] + gain <= far * discount:
                seen = room[count]
                seen.path, seen.level, seen.column, seen.law = end.path, level, column, law
                seen.surplus, seen.rate, seen.deflator = max((u[level] + gain) * growth, 0.0), rate, deflator
                level, count = level + np.uint64(1), count + np.uint64(1)
            if count > np.uint64(_SIGHTINGS_AT_ONCE):
                _enter_all(room[:count], terms.y[0], tables, sums)
                count = np.uint64(0)
            column += np.uint64(1)
    _enter_all(room[:count], terms.y[0], tables, sums)


@helper
def _enter_all(sightings: Array, y: Array, tables: Tables, sums: Sums) -> None:
    together, starts = tables
    for k in range(sightings.size):
        seen = sightings[k]
        table, surplus, rate, deflator = together[starts[seen.law] :], seen.surplus, seen.rate, seen.deflator
        path, level, column = seen.path, seen.level, seen.column
        for amount in range(np.uint64(y.size - 1)):
            enter(sums, path, level, column, amount, rate * look_up(table, surplus + y[amount] * deflator))
