"""The density of the time of ruin, alone or with the deficit's, from the ruins in a short window that ends at t.

A ruin at the share x of the way back through a window of length h scores (4 - 6x) / h. That is exact for a density that
is straight there, and otherwise off by h² / 12 of its second derivative. The window is a fifth of the time in which the
density of a Brownian motion with the same mean and variance changes by a factor of e, so the bias is about 1 / 300.
It is narrowed where a run is so precise that this would show.
"""

import copy
import math
from typing import Any

import numpy as np

from ruinlab.model import Array, Query, Refusal, RiskModel
from ruinlab.model.features import FORCES
from ruinlab.model.timeline import Period, Timeline
from ruinlab.sim.compiled import compiled_in_place
from ruinlab.sim.engine.horizon import annuity
from ruinlab.sim.engine.stretches import line_of
from ruinlab.sim.random.axis import count_below
from ruinlab.sim.random.law_tables import density_table, tail_table
from ruinlab.sim.scores.deficit import given_ruin
from ruinlab.sim.scores.passages import time_of
from ruinlab.sim.scores.score import Score, Sums, enter
from ruinlab.sim.scores.terms import (
    Terms,
    exp_or_one,
    log_prices_at,
    look_up_for,
    tables_of,
)

_WIDEST, _BIAS = 1 / 15, 1 / 200


class Window(Score):
    supports = FORCES | {"claim_rate_cv", "volatility", "no_premium", "waits"}
    cumulative, bias = False, _BIAS

    def __init__(self, model: RiskModel, query: Query, timeline: Timeline, *, creeping_only: bool) -> None:
        super().__init__(model, query, timeline)
        self._creeping_only, self._widths = creeping_only, np.zeros(query.shape[:2])
        t = np.where(np.isfinite(query.t), query.t, 0.0)
        for period, within in self.stretches.split(t):
            if period.start and period.start in t:
                raise Refusal(f"{query.quantity} jumps at t = {period.start:g}, where the terms change; move that t")
            self._widths[:, within] = _widths(period, query.u[:, None], t[within])
        joint = query.quantity == "joint_density"
        self._tables = tuple(tables_of(self.laws, table if joint else None) for table in (tail_table, density_table))

    def narrowed(self, bias: Array) -> "Window":
        """The bias falls as the square of the width, while the se grows as the inverse of its root."""
        narrow, share = copy.copy(self), np.fmin(np.fmin.reduce(bias, axis=2) / _BIAS, 1) ** 0.4
        narrow._widths, narrow.bias = self._widths * share, _BIAS * share[..., None] ** 2
        return narrow

    def add(self, events: Array, sums: Sums) -> None:
        _add(events, self.terms, self._widths, self._creeping_only, self._tables, sums)

    def ceiling(self) -> Array:
        top = np.where(self._widths > 0, 4 / np.maximum(self._widths, 1e-300), 1.0)[..., None]
        return top * self.highest(given_ruin) if self.query.quantity == "joint_density" else top


def _widths(period: Period, u: Array, t: Array) -> Array:
    """By [u, t]. The density is about exp(-k) / t, for the exponent k of a normal law, and changes as fast."""
    line, i = line_of(period), period.force
    with np.errstate(all="ignore"):
        variance = line.claim_rate * line.claims.moment(2) + period.volatility**2
        drift = period.premium - line.claim_rate * line.claims.mean
        clock = annuity(2 * i, t)
        whole = np.nan_to_num((u + drift * annuity(i, t)) ** 2 / (2 * variance * clock))
        # Paths without a claim count for something only while their own exponent is small.
        alone = (u + period.premium * annuity(i, t)) ** 2 / (2 * period.volatility**2 * clock)
        exponent = 3 + 2 * abs(i) * t + np.maximum(np.minimum(whole, 60), np.where(alone < 20, alone, 0))
        # Against the insurer, a drift gathers the times of ruin into a peak.
        peak = np.sqrt(variance * t) / -drift if -math.inf < drift < 0 else math.inf
        widths = np.fmin(t - period.start, peak) / (5 * exponent)
    # The density has a corner at each year's end.
    return np.minimum(widths, (t - np.ceil(t) + 1) / 5) if line.claim_rate_cv else widths


@compiled_in_place
def _add(events: Array, terms: Terms, widths: Array, creeping_only: bool, tables: Any, sums: Sums) -> None:
    t, (tails, densities) = terms.t[0], tables
    joint = tails[0].size > 0
    for k in range(1, events.size):
        start, end = events[k - 1], events[k]
        for level in range(start.passed, end.passed):
            crept = end.crest > terms.u[level]
            if end.time == math.inf or (creeping_only and not crept) or (joint and crept):
                continue
            time = time_of(start, end, terms.u[level], terms.periods[end.period].force)
            column = count_below(terms.t, time)
            while t[column] * (1 - _WIDEST) <= time:
                width = widths[level, column]
                if t[column] - time < width:
                    score = (4 - 6 * (t[column] - time) / width) / width * exp_or_one(end.log_weight)
                    surplus = (terms.u[level] - end.before) / end.discount
                    deflator = exp_or_one(-log_prices_at(terms, end, time))
                    for amount in range(sums.cells.shape[2]):
                        spread = 1.0
                        if joint:
                            spread = look_up_for(end, terms, densities, surplus + terms.y[0][amount] * deflator)
                            spread *= deflator / max(look_up_for(end, terms, tails, surplus), 1e-300)
                        enter(sums, level, column, amount, score * spread)
                column += np.uint64(1)
