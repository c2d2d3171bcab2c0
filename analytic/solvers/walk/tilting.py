"""The tilt and the ranges for one initial surplus, from Chernoff's bounds. They steer the work, not the value."""

import math
from dataclasses import dataclass

import numpy as np

from ruinlab.analytic.formulas.cumulant import cumulant, first_period, lundberg_root
from ruinlab.analytic.solvers.walk.losses import NATS, Losses
from ruinlab.model import Array, Query, Refusal, RiskModel


@dataclass(frozen=True)
class Tilting:
    """Masses are held times exp(`tilt` × loss), which lifts the paths that lead to a rare ruin above rounding.

    `gain` is the log of the mean of that factor for the claims of a year, at the mean rate. `rates` are those at which
    Chernoff's bound is tried. `spread` is the scale on which a period's loss varies, and `width` that of all losses.
    """

    losses: Losses
    tilt: float
    gain: float
    rates: Array
    spread: float
    width: float

    def coarsest_step(self) -> float:
        """The tilt must change so little over a step that the sixth-order error, over all claims, cannot grow."""
        step = min(max(self.spread / 4, self.width / 1024), self.width / 128)
        if not self.tilt:
            return step
        assert self.losses.model.check_every
        gain = self.gain * self.losses.model.check_every
        return min(step, 0.5 / self.tilt / max(gain, 1) ** 0.2)

    def reach(self, start: float, end: float, factors: Array | None) -> tuple[Array, Array]:
        """Bounds on the tilted loss from start to end, for each factor on the claim rate or for an unknown one."""
        r = self.tilt + np.concatenate([[0], -self.rates, self.rates])
        growth = self.losses.growth(r, start, end)
        cumulants = self.losses.mixed(growth)[None] if factors is None else np.outer(factors, growth)
        cumulants = np.nan_to_num(cumulants + self.losses.variance(start, end) * r**2 / 2, nan=math.inf)
        bounds = (cumulants[:, 1:] - cumulants[:, :1] + NATS).reshape(-1, 2, self.rates.size) / self.rates
        return -bounds[:, 0].min(axis=1), bounds[:, 1].min(axis=1)


def _cumulants(losses: Losses, r: Array, times: Array) -> Array:
    """Roughly, log E[exp(r × the loss by t)], by [t, r]."""
    rows, total, start = [], np.zeros(r.size), 0.0
    growth = losses.growth(r, 0, 1)
    for end in times:
        if losses.force:
            growth = losses.growth(r, start, end) / (end - start)
        years = [losses.mixed(growth * (t % 1)) + (t // 1 and t // 1 * losses.mixed(growth)) for t in (start, end)]
        total = total + np.nan_to_num(years[1] - years[0], nan=math.inf) + losses.variance(start, end) * r**2 / 2
        rows.append(total)
        start = end
    return np.array(rows)


def safe_rate(model: RiskModel) -> tuple[float, float]:
    """A rate r and a factor C such that ruin ever, from a surplus x at the start of a year, is below C exp(-r x).

    Without claim_rate_cv this is Lundberg's bound. With it, Chernoff's bounds at all the checks are added up.
    """
    period = first_period(model)
    if not (root := lundberg_root(period) * (1 - 1e-9)):
        raise Refusal("it cannot show that late ruin is negligible, so it needs a finite t")
    if not model.claim_rate_cv:
        return root, 1.0
    assert model.check_every
    return 0.9 * root, -1 / math.expm1(float(cumulant(period, 0.9 * root)) * model.check_every)


def choose_tilting(model: RiskModel, query: Query, u: float, checks: float) -> Tilting:
    assert model.check_every
    law, period = model.claims, model.check_every
    if math.isinf(checks):
        rate = safe_rate(model)[0]
        # The time that the drift needs to outweigh both u and the noise.
        checks = math.ceil(min((u + NATS / rate) / (model.premium - model.claim_rate * law.mean) / period, 1e5))
        cap = math.inf
    else:
        whole, end = Losses(model, math.inf), checks * period
        deficit = query.y.max() * math.exp(max(-(model.interest if query.nominal else whole.force) * end, 0))
        cap = 1.02 * float(whole.barrier(u, end) + deficit + math.sqrt(2 * NATS * whole.variance(0, end)))
        cap = max(cap, float(law.upper_quantile(law.tail(0) / 2)) / 8)
    end, swell = checks * period, math.exp(max(-model.real_force * checks * period, 0))
    times = period * np.unique(np.round(np.geomspace(1, checks, 12)))
    if law.mgf_limit and (query.penalty.surplus or query.penalty.deficit):
        cap = math.inf
    elif query.penalty.deficit:
        typical = float(law.upper_quantile(law.tail(0) / 2))
        cap = max(3 * cap, min(30 * cap, 1e5 * typical), 2000 * typical)

    def capped(log_chance: float) -> Losses:
        chance = max(math.exp(log_chance - NATS) / (1 + model.claim_rate * end), 1e-300)
        return Losses(model, min(cap, 1.001 * swell * float(law.upper_quantile(chance))))

    def bounds(losses: Losses) -> tuple[Array, Array, float]:
        x, log_weights = losses.rule(0, period)
        square = 2 * x @ np.exp(log_weights)
        spread = math.sqrt(max(model.claim_rate * period, 1) * square + losses.variance(0, period)) or losses.cap
        rates = np.geomspace(1e-2 / max(spread * math.sqrt(checks), losses.cap, u), 200 / spread, 100)
        exponents = _cumulants(losses, rates, times) - np.outer(losses.barrier(u, times), rates)
        return np.append(0, rates), np.append(0, exponents.max(axis=0)), spread

    rates, exponents, spread = bounds(losses := capped(0))
    for _ in range(2):
        if (wider := capped(exponents.min())).cap > 1.2 * losses.cap:
            rates, exponents, spread = bounds(losses := wider)
    # The least tilt that keeps ruin clear of rounding, which grows with the number of claims.
    to_spare = math.log(np.clip(1e5 / (model.claim_rate * end), 3, 1e3))
    tilt = float(rates[np.argmax(exponents <= max(exponents.min(), -700) + to_spare)])
    gain = float(losses.growth(np.array([tilt]), 0, 1)[0])
    low, high = Tilting(losses, tilt, gain, rates[1::3], spread, 0).reach(0, period, None)
    width = float(high[0] - low[0]) + min(spread * math.sqrt(2 * NATS * checks), float(losses.barrier(u, end)))
    if not 0 < width < math.inf:
        raise Refusal("the losses span too many orders of magnitude for double precision")
    return Tilting(losses, tilt, gain, rates[1::3], spread, width)
