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

from ruinlab.model import Array, Query, RiskModel
from ruinlab.model.risk_model import FORCES
from ruinlab.sim.compiled import compiled_in_place
from ruinlab.sim.engine.horizon import annuity
from ruinlab.sim.random.axis import count_below
from ruinlab.sim.random.law_tables import density_table, tail_table
from ruinlab.sim.random.piecewise import NO_TABLE, look_up
from ruinlab.sim.scores.passages import time_of
from ruinlab.sim.scores.score import Score, Sums, Terms, enter, exp_or_one

_WIDEST, _BIAS = 1 / 15, 1 / 200


class Window(Score):
    supports = FORCES | {"claim_rate_cv", "volatility", "no_premium", "waits"}
    cumulative, bias = False, _BIAS

    def __init__(self, model: RiskModel, query: Query, *, creeping_only: bool) -> None:
        super().__init__(model, query)
        self._creeping_only, self._widths = creeping_only, _widths(model, query)
        joint, law = query.quantity == "joint_density", model.claims
        self._tables = (tail_table(law), density_table(law)) if joint else (NO_TABLE, NO_TABLE)

    def narrowed(self, bias: Array) -> "Window":
        """The bias falls as the square of the width, while the se grows as the inverse of its root."""
        narrow, share = copy.copy(self), np.fmin(np.fmin.reduce(bias, axis=2) / _BIAS, 1) ** 0.4
        narrow._widths, narrow.bias = self._widths * share, _BIAS * share[..., None] ** 2
        return narrow

    def add(self, events: Array, sums: Sums) -> None:
        _add(events, self.terms, self._widths, self._creeping_only, self._tables, sums)

    def ceiling(self) -> Array:
        law, top = self.model.claims, np.where(self._widths > 0, 4 / np.maximum(self._widths, 1e-300), 1.0)[..., None]
        if self.query.quantity != "joint_density":
            return top
        return top * self.highest(lambda surplus, y: law.density(surplus + y) / np.maximum(law.tail(surplus), 1e-15))


def _widths(model: RiskModel, query: Query) -> Array:
    """By [u, t]. The density is about exp(-k) / t, for the exponent k of a normal law, and changes as fast."""
    u, t, i, law = query.u[:, None], np.where(np.isfinite(query.t), query.t, 0.0), model.real_force, model.claims
    with np.errstate(all="ignore"):
        variance, drift = (
            model.claim_rate * law.moment(2) + model.volatility**2,
            model.premium - model.claim_rate * law.mean,
        )
        clock = annuity(2 * i, t)
        whole = np.nan_to_num((u + drift * annuity(i, t)) ** 2 / (2 * variance * clock))
        # Paths without a claim count for something only while their own exponent is small.
        alone = (u + model.premium * annuity(i, t)) ** 2 / (2 * model.volatility**2 * clock)
        exponent = 3 + 2 * abs(i) * t + np.maximum(np.minimum(whole, 60), np.where(alone < 20, alone, 0))
        # Against the insurer, a drift gathers the times of ruin into a peak.
        peak = np.sqrt(variance * t) / -drift if -math.inf < drift < 0 else math.inf
        widths = np.fmin(t, peak) / (5 * exponent)
    # The density has a corner at each year's end.
    return np.minimum(widths, (t - np.ceil(t) + 1) / 5) if model.claim_rate_cv else widths


@compiled_in_place
def _add(events: Array, terms: Terms, widths: Array, creeping_only: bool, tables: Any, sums: Sums) -> None:
    t, (tail, density) = terms.t[0], tables
    for k in range(1, events.size):
        start, end = events[k - 1], events[k]
        for level in range(start.passed, end.passed):
            crept = end.crest > terms.u[level]
            if end.time == math.inf or (creeping_only and not crept) or (tail.size and crept):
                continue
            time = time_of(start, end, terms.u[level], terms.force)
            period = count_below(terms.t, time)
            while t[period] * (1 - _WIDEST) <= time:
                width = widths[level, period]
                if t[period] - time < width:
                    score = (4 - 6 * (t[period] - time) / width) / width * exp_or_one(end.log_weight)
                    surplus, deflator = (
                        (terms.u[level] - end.before) / end.discount,
                        exp_or_one(-terms.inflation * time),
                    )
                    for amount in range(sums.cells.shape[2]):
                        spread = 1.0
                        if tail.size:
                            spread = deflator * look_up(density, surplus + terms.y[0][amount] * deflator)
                            spread /= max(look_up(tail, surplus), 1e-300)
                        enter(sums, level, period, amount, score * spread)
                period += np.uint64(1)
