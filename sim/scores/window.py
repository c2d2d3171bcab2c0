"""The density of the time of ruin, alone or with the deficit's, from the ruins in a short window that ends at t.

A ruin at the share x of the way back through a window of length h scores (4 - 6x) / h. That is exact for a density that
is straight there, and otherwise off by h² / 12 of its second derivative. The window is a fifth of the time in which the
density of a Brownian motion with the same mean and variance changes by a factor of e, so the bias is about 1 / 300.
It is narrowed where a run is so precise that this would show.
"""

import copy
import math
from typing import Any, NamedTuple

import numpy as np

from ruinlab.model import Array, Query, Refusal, RiskModel, calendar
from ruinlab.model.ties import SLACK
from ruinlab.model.timeline import Period, Timeline
from ruinlab.sim.compiled import compiled_in_place
from ruinlab.sim.engine.horizon import annuity
from ruinlab.sim.engine.stretches import expected_claims
from ruinlab.sim.random.axis import count_below
from ruinlab.sim.random.law_tables import density_table, tail_table
from ruinlab.sim.scores.deficit import given_ruin
from ruinlab.sim.scores.passages import time_of
from ruinlab.sim.scores.score import AT_ANY_TIME, Score, Sums, enter
from ruinlab.sim.scores.terms import Terms, exp_or_one, log_prices_at, look_up_for, tables_of

_WIDEST, _BIAS = 1 / 15, 1 / 200
# In standard deviations. A year's return is worse with a chance of 1e-9.
_WORST_RETURN = 6


class Window(Score):
    supports = AT_ANY_TIME
    cumulative, bias = False, _BIAS

    def __init__(self, model: RiskModel, query: Query, timeline: Timeline, *, creeping_only: bool) -> None:
        super().__init__(model, query, timeline)
        self._creeping_only, self._widths = creeping_only, np.zeros(query.shape[:2])
        if query.quantity == "ruin_time_density":
            refuse_sinking(self.periods)
        t, start = np.where(np.isfinite(query.t), query.t, 0.0), _Start.at_first(query.u - self.stretches.opening_drop)
        for period in self.stretches.through(t.max() * (1 + SLACK)):
            within = calendar.reached(period.start, t) & ~calendar.reached(period.end, t)
            if within.any() and (period.volatility or not creeping_only):
                if period.start and calendar.same_time(period.start, t).any():
                    raise Refusal(
                        f"under volatility {query.quantity} cannot be simulated at t = {period.start:g}, where the "
                        "terms change and it jumps. Choose a t between two such dates"
                    )
                self._widths[:, within] = _widths(period, start, t[within])
            start = start.after(period) if math.isfinite(period.end) else start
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


def refuse_sinking(periods: list[Period]) -> None:
    """Ruin by a negative income has no rate, and may be too abrupt for a window."""
    if any(p.income < _WORST_RETURN * p.force_sd * p.floor and not p.volatility for p in periods):
        raise Refusal(
            "ruin_time_density cannot be simulated here: the net premium and the return on the floor can together be "
            "below 0, and the surplus then sinks to the floor with no claim. Ask for ruin_probability"
        )


class _Start(NamedTuple):
    """The mean and variance of the real surplus as a period opens, by [u, 1], and those on paths without a claim.

    `least` is what every solvent path then has, as after a sum paid in.
    """

    mean: Array
    variance: float
    mean_alone: Array
    variance_alone: float
    least: float

    @classmethod
    def at_first(cls, surplus: Array) -> "_Start":
        return cls(np.maximum(surplus, 0)[:, None], 0.0, np.maximum(surplus, 0)[:, None], 0.0, 0.0)

    def after(self, period: Period) -> "_Start":
        (drift, variance), i, span = _moments(period), period.force, np.array(period.length)
        with np.errstate(all="ignore"):
            growth, earned, clock = np.exp(i * span), annuity(-i, span), annuity(-2 * i, span)
            least = 0.0 if variance else self.least * growth + drift * earned
            return _Start(
                np.fmax(self.mean * growth + drift * earned - period.drop, 0),
                float(self.variance * growth**2 + variance * clock),
                np.fmax(self.mean_alone * growth + period.income * earned - period.drop, 0),
                float(self.variance_alone * growth**2 + period.volatility**2 * clock),
                float(np.fmax(least - period.drop, 0)),
            )


def _moments(period: Period) -> tuple[float, float]:
    """The drift of the surplus, and its variance in a unit of time."""
    line = period.pooled
    from_claims = line.claim_rate and line.claim_rate * line.claims.moment(2)
    return period.income - expected_claims(period), from_claims + period.volatility**2


def _widths(period: Period, start: _Start, t: Array) -> Array:
    """By [u, t]. The density is about exp(-k) / t, for the exponent k of a normal law, and changes as fast."""
    (drift, variance), i, span = _moments(period), period.force, t - period.start
    with np.errstate(all="ignore"):
        earned, clock = annuity(i, span), annuity(2 * i, span)
        whole = np.nan_to_num((start.mean + drift * earned) ** 2 / (2 * (start.variance + variance * clock)))
        if start.least:
            whole = np.fmax(whole, (start.least + drift * earned) ** 2 / (2 * variance * clock))
        # Paths without a claim count for something only while their own exponent is small.
        alone = (start.mean_alone + period.income * earned) ** 2
        alone /= 2 * (start.variance_alone + period.volatility**2 * clock)
        exponent = 3 + 2 * abs(i) * span + np.maximum(np.minimum(whole, 60), np.where(alone < 20, alone, 0))
        # Against the insurer, a drift gathers the times of ruin into a peak.
        peak = np.sqrt(variance * span) / -drift if -math.inf < drift < 0 else math.inf
        widths = np.fmin(span, peak) / (5 * exponent)
    # The density has a corner at each year's end.
    yearly = period.force_sd or any(line.claim_rate_cv or line.own_rate_cv for line in period.lines)
    return np.minimum(widths, (t - np.ceil(t) + 1) / 5) if yearly else widths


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
            time = time_of(start, end, terms.u[level])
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
                        enter(sums, end.path, level, column, amount, score * spread)
                column += np.uint64(1)
