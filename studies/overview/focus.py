"""Where to look: the surplus, times and deficits for the pictures that the grid does not fix."""

import math
from dataclasses import dataclass

import numpy as np

from ruinlab.model import Array, Grid, Result, RiskModel
from ruinlab.model.risk_model import typical_model

PSI = "ruin_probability"
# A little below the usual target of 0.005, and still likely enough to be seen among a few thousand paths.
_VISIBLE = 0.004
_LEAST_CLAIMS, _MOST_CLAIMS, _MOST_YEARS = 20, 5000, 50


@dataclass(frozen=True)
class Focus:
    """One surplus `u` of the grid and a finite horizon `t`, which is `chosen` here if the grid has none.

    Most ruins by t come by the time `early`, with a deficit up to `y`. `chance` is about ψ(u, t), or NaN.
    """

    u: float
    t: float
    chosen: bool
    early: float
    y: float
    chance: float

    @classmethod
    def of(cls, model: RiskModel, grid: Grid, result: Result) -> "Focus":
        net, finite = typical_model(model), grid.t[np.isfinite(grid.t) & (grid.t > 0)]
        rows = (
            (result["quantity"] == PSI)
            & (result["t"] == (finite if finite.size else grid.t).max())
            & (not grid.given_ruin)
        )
        surplus, chance = result["u"][rows], result["value"][rows].astype(float)
        above = grid.u - model.timeline(0.0).opening_drop
        lasts = above > 0 if net.volatility else above >= 0
        candidates = np.unique(grid.u[lasts] if lasts.any() else grid.u)
        visible = np.intersect1d(candidates, surplus[chance >= _VISIBLE])
        u = float(visible[-1] if visible.size else candidates[0] if rows.any() else candidates[candidates.size // 2])
        u = middle(grid.u) if middle(grid.u) in visible else u
        usual = _rounded(3 * _time_to_ruin(net, u))
        t = (
            float(finite.max())
            if finite.size
            else min(usual, _rounded(max(_MOST_CLAIMS / net.claim_rate, _MOST_YEARS)))
        )
        last_rows = [book.plan.start[-1] for book in (model, *(line.model for line in model.line)) if book.plan]
        t = t if finite.size else max(t, 4 * (net.check_every or 0), 1.5 * max(last_rows, default=0))
        known = float(np.fmax.reduce(chance[surplus == u], initial=math.nan))
        early = t if net.check_every or last_rows else min(t, usual)
        return cls(u, t, not finite.size, early, _deep_deficit(net), known)


def middle(values: Array) -> float:
    """The value of an axis with which a report leads."""
    distinct = np.unique(values)
    return float(distinct[distinct.size // 2])


def usual_surplus(model: RiskModel) -> float:
    """A surplus by which ψ has fallen well below its value at 0."""
    return _rounded(10 * _deep_deficit(typical_model(model)) + max(model.timeline(0.0).opening_drop, 0))


def _variance(net: RiskModel) -> float:
    """Of a year's loss, without the rarest claims, which may make it infinite."""
    sizes: Array = net.claims.upper_quantile((np.arange(1000) + 0.5) / 1000)
    of_the_rate = (net.claim_rate_cv * net.claim_rate * sizes.mean()) ** 2
    return float(net.claim_rate * np.mean(sizes**2) + net.volatility**2 + of_the_rate)


def _time_to_ruin(net: RiskModel, u: float) -> float:
    """Roughly, given ruin: that of a Brownian motion with the same drift and variance, cut short by any interest."""
    drift, variance = abs(net.premium - net.claim_rate * net.claims.mean), _variance(net)
    time = u / drift + variance / drift / drift / 4 if drift else 10 * u * u / variance + 100 / net.claim_rate
    if net.real_force > 0:
        time = min(time, 1 / net.real_force)
    elif net.real_force < 0:
        time = max(time, -1 / net.real_force)
    return max(time, _LEAST_CLAIMS / 3 / net.claim_rate)


def _deep_deficit(net: RiskModel) -> float:
    """An amount that about one deficit in twenty exceeds. From u = 0 a deficit has the claims' integrated tail."""
    law = net.claims
    sizes = np.linspace(0, float(law.upper_quantile(1e-4)), 2001)[1:]
    if math.isfinite(law.mean):
        deep = sizes[np.count_nonzero(law.stop_loss(sizes[:-1]) > 0.03 * law.mean)]
    else:
        deep = law.upper_quantile(0.03)
    return _rounded(max(float(deep), 2 * math.sqrt(_variance(net) * (net.check_every or 0))) or law.mean)


def _rounded(value: float) -> float:
    return float(f"{value:.2g}")
