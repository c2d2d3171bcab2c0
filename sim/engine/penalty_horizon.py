"""When a path may stop, for discounted_penalty at t = inf: once all that it could still earn is proven negligible.

The surplus before ruin and the deficit add up to the drop D that brings ruin: a claim, or the fall between two checks.
So w <= C Z^n with Z = 1 + D / unit, and each bound below is on the mean of e^(-rate T) Z^n over the ruins left out.
No path stops before the terms have settled, so those ruins come under the terms that last.
"""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ruinlab.model import Array, Query, Refusal, RiskModel
from ruinlab.model.grid import PENALTY
from ruinlab.model.penalty import Penalty
from ruinlab.model.printing import amount
from ruinlab.model.timeline import Period
from ruinlab.sim.engine.cumulant import safe_surplus
from ruinlab.sim.engine.horizon import NEGLECTED, Horizon, events_by, plan_horizon
from ruinlab.sim.engine.seasons import mean_profit
from ruinlab.sim.engine.stretches import Stretches, claim_rate, expected_claims, line_of, loading

# Hölder's exponent, which parts the size of a drop from the chance of a late ruin.
_HOLDER = 8
_HIGHEST_ORDER = 12


@dataclass(frozen=True)
class _Bounded(Horizon):
    """`neglected` is in multiples of the envelope's `typical`."""

    words: str = ""

    @property
    def note(self) -> str:
        return self.words


class Envelope(NamedTuple):
    """w(x, y) <= factor × (1 + (x + y) / unit)^order, and is about `typical` at most for an ordinary claim.

    `rate` is the discount, less the rate at which inflation can raise a nominal penalty.
    """

    factor: float
    order: float
    unit: float
    typical: float
    rate: float


def envelope(model: RiskModel, query: Query) -> Envelope:
    """That of a function is read off its values, out to claims with a chance of 1e-100."""
    stretches, w = Stretches(model), query.penalty
    unit = max(float(law.upper_quantile(0.05)) or law.mean for law in stretches.laws)
    inflation = max(period.inflation for period in stretches.periods) * query.nominal
    if w.function is None:
        order = w.surplus + w.deficit
        return Envelope(unit**order, order, unit, unit**order, query.discount - inflation * order)
    largest = max(float(law.upper_quantile(1e-100)) for law in stretches.laws)
    drops = np.geomspace(1e-3 * unit, max(largest, 8 * unit), 400)
    shares, sizes = np.linspace(0, 1, 17)[:, None], 1 + drops / unit
    with np.errstate(all="ignore"):
        most = np.maximum.accumulate(w(shares * drops, (1 - shares) * drops).max(axis=0))
        slope = np.log(most[-1] / most[-20]) / np.log(drops[-1] / drops[-20]) if most[-20] else 0.0
    order = min(math.ceil(100 * slope - 1e-6) / 100, _HIGHEST_ORDER)
    factor = max(float((most / sizes**order).max()), float(w(np.zeros(1), np.zeros(1))[0])) or 1.0
    rate = query.discount - max(inflation, 0) * order
    return Envelope(factor, order, unit, float(most[drops <= unit][-1]) or factor, rate)


def late_ruin(model: RiskModel, query: Query) -> Array:
    """By [u, t], about the latest time of ruin that counts for much. It is a scale, and no bound."""
    if not query.penalty.time:
        return np.ones(query.shape[:2])
    stretches, power = Stretches(model), query.penalty.time
    period, u = stretches.periods[-1], query.u[:, None]
    line, seasons = period.pooled, stretches.seasons
    drift = mean_profit(seasons) if seasons else period.income - expected_claims(period)
    spacing = max(1 / (line.claim_rate or math.inf), model.check_every or 0, line.claim_rate_cv and 1)
    with np.errstate(all="ignore"):
        # A Brownian motion that is ruined takes u / drift on average, and then has a tail of this mean.
        variance = line.claim_rate and line.claim_rate * min(
            line.claims.moment(2), line.claims.upper_quantile(1e-3) ** 2 + line.claims.mean**2
        )
        tail = np.fmin(2 * (variance + period.volatility**2) / np.square(drift), 1 / np.abs(period.force))
        usual = np.fmin(u / np.abs(drift), np.log1p(u / (line.claims.upper_quantile(0.5) or 1)) / np.abs(period.force))
        late = period.start + np.nan_to_num(usual) + (2 + power) * (tail + spacing)
    # The discounted power is greatest at power / discount.
    late = np.fmin(late, power / (math.e * query.discount) if query.discount else math.inf)
    return np.nan_to_num(np.fmin(late, query.t), posinf=1.0)


def penalty_horizon(model: RiskModel, query: Query, neglected: float = NEGLECTED, *, ladder: bool = True) -> Horizon:
    """As `plan_horizon`, for any quantity. A penalty at t = inf takes the cheapest of the rules that hold."""
    if query.quantity != PENALTY or math.isfinite(query.t[-1]):
        return plan_horizon(model, query, neglected, ladder=ladder)
    finite = plan_horizon(model, replace(query, t=query.t[:-1]))
    bound = envelope(model, query)
    share = neglected * bound.typical / bound.factor
    power, late = query.penalty.time, float(late_ruin(model, query)[:, -1].min())
    # Under a repeating plan only the rule for ψ is known, which serves a penalty that does not grow with the amounts.
    seasonal = Stretches(model).seasons and not bound.order
    options = [] if seasonal else list(_by_time(model, bound, finite, share * late**power, power))
    if bound.rate >= 0:
        with suppress(Refusal):
            ladder = (
                ladder
                and not (query.discount or query.nominal or seasonal)
                and (not power or _has_ladder_time(model, power))
            )
            options += _by_surplus(model, query, bound, share, ladder)
    if not options:
        raise Refusal(_why_endless(model, query, bound))
    best = min(options, key=lambda option: (not option.ladder, option.events))
    if not best.neglected:
        return best
    rule = f"once its real surplus reaches {amount(best.safe, 4)}" if best.safe else f"at t = {amount(best.last, 4)}"
    proviso = ", if the function keeps to the growth that it shows at the amounts tried" * bool(query.penalty.function)
    words = (
        f"For discounted_penalty at t = inf a path stops {rule}. The mean penalty that this leaves out is proven to be "
        f"below {amount(neglected * bound.typical * late**power, 1)}{proviso}. The upper limits include that."
    )
    if power and best.safe:
        words = (
            f"For discounted_penalty at t = inf a path stops {rule}, from where ruin is proven to have a probability "
            f"below {amount(best.neglected, 1)}. The upper limits include such ruins, at a late but not a proven time."
        )
    return _Bounded(**vars(replace(best, neglected=neglected)), words=words)


def _has_ladder_time(model: RiskModel, power: float) -> bool:
    """Whether ladder heights are to give this power of the time. Under a light tail, whole paths do."""
    period = Stretches(model).lasting
    return power == int(power) and not (line_of(period).claims.mgf_limit or period.volatility) and loading(period) > 0


def _why_endless(model: RiskModel, query: Query, bound: Envelope) -> str:
    if bound.rate < 0:
        why = f"inflation raises the penalty faster than the discount of {query.discount:g} lowers it"
    elif bound.rate > 0:
        why = f"the claims have no moment of order {bound.order:g} with which to bound the later penalties"
    else:
        why = "with no discount beyond the penalty's growth with prices, no surplus is proven safe in this model"
    return (
        f"discounted_penalty cannot be simulated at t = inf, since no rule can stop a path: {why}. Choose a finite t"
        + " or a larger discount" * (bound.rate <= 0)
    )


def _by_time(model: RiskModel, bound: Envelope, finite: Horizon, share: float, power: float) -> Iterator[Horizon]:
    """Add up equal spans after the stop. In each, the discount has fallen, and so may the chance of ruin.

    A ruin after time s is one from a surplus of (premium forgone) × s under a lower premium. The surplus that is safe
    but for a chance e^-L is concave in L, so a secant bounds it. Interest only helps, unless a surplus below 0 can go
    unchecked. A `power` of the time is at most (power / eε)^power exp(εT), for any ε.
    """
    stretches = Stretches(model)
    period, rules = stretches.lasting, [(1, 0.0, 0.0)]
    span = model.check_every or 1 / (claim_rate(period) or 1)
    helped = period.force == 0 or (period.force > 0 and not model.check_every)
    if helped and stretches.constant and stretches.light_tailed and loading(period) > 0:
        forgone = (period.income - expected_claims(period)) / 2
        poorer = replace(period, premium=period.income - forgone, force=0.0)
        near, far = (safe_surplus(poorer, math.exp(-rarity)) for rarity in (1, 6))
        if math.isfinite(far):
            rules.append((_HOLDER, 5 * forgone / (far - near) * (1 - 1 / _HOLDER), far / forgone))
    for exponent, decay, delay in rules:
        spent = (bound.rate + decay) / 4 * bool(power)
        rate = bound.rate + decay - spent
        # Twice the rate decides whether the variance is finite.
        if rate + min(bound.rate, 0) > 0:
            size = _log_drop_moment(period, bound.unit, bound.order * exponent, span, checked=bool(model.check_every))
            size = size / exponent + decay * delay + (power and power * math.log(power / (math.e * spent)))
            time = (size - math.log(share) - math.log(-math.expm1(-rate * span))) / rate + 2 * span
            # The drop between two checks must lie wholly under the lasting terms.
            if math.isfinite(last := max(time, finite.last, stretches.settled and stretches.settled + span)):
                yield replace(finite, last=last, events=events_by(model, last), neglected=share)


def _by_surplus(model: RiskModel, query: Query, bound: Envelope, share: float, ladder: bool) -> Iterator[Horizon]:
    """The rules for ψ. Those that leave nothing out serve any penalty."""
    ruin = replace(query, quantity="ruin_probability", nominal=False, discount=0.0, penalty=Penalty())
    plain = plan_horizon(model, ruin, share, ladder=ladder)
    if not (plain.neglected and bound.order):
        yield plain
    elif not model.check_every:
        drop = _largest_drop(Stretches(model).lasting, bound, share / 2)
        if (chance := share / 2 / drop**bound.order) > 0:
            yield plan_horizon(model, ruin, chance, ladder=False)


def _largest_drop(period: Period, bound: Envelope, share: float) -> float:
    """A Z such that ruins by larger claims earn at most `share`, from any surplus. It may be infinite.

    Below a surplus x, each claim ruins with a chance of F̄(x), so at most 1 / F̄(x) of them come there on average.
    Above twice a surplus that is safe with a chance of 1/2, interest has that chance to carry a path out of any band
    [x, 2x] for good within the time log(4) / force. A claim X can ruin from at most 1 + log2(Z) of those bands.
    """
    law = line_of(period).claims
    sizes = [1 + law.support[1] / bound.unit]
    if period.force > 0:
        low = max(2 * safe_surplus(period, 0.5), bound.unit)
        in_a_band = 4 * math.exp(_log_count_moment(period, 1, 1 + math.log(4) / period.force))
        with np.errstate(all="ignore"):
            for spare in 2.0 ** np.arange(-4, 5):
                order, claims = bound.order + spare, 1 / law.tail(low) + in_a_band * (1 + 3 / spare)
                moment = 2**order * (1 + law.scaled(1 / bound.unit).moment(order))
                sizes.append(float((claims * moment / share) ** (2 / spare)))
    return min(sizes) if min(sizes) < 1e280 ** (1 / max(bound.order, 1)) else math.inf


def _log_drop_moment(period: Period, unit: float, order: float, span: float, *, checked: bool) -> float:
    """A bound on log E[Z^order], with all the claims, diffusion and outgo of a span taken as its drop."""
    if not order:
        return 0.0
    noise = (period.volatility * math.sqrt(span * (order + 1)) + max(-period.income, 0) * span) / unit
    term = max(math.log(max(line_of(period).claims.scaled(1 / unit).moment(order), 1)), order * math.log(max(noise, 1)))
    growth = math.log(2) + (2 * abs(period.force) + abs(period.inflation)) * span if checked else 0.0
    return _log_count_moment(period, math.ceil(order), span) + term + order * growth


def _log_count_moment(period: Period, order: int, span: float) -> float:
    """A bound on log E[(N + 2)^order] for the number N of claims in any stretch of this length."""
    line = line_of(period)
    if line.waits is None:
        return order * math.log(line.claim_rate * span * (1 + order * line.claim_rate_cv**2) + order + 2)
    # By Chernoff's bound, P(N > j) <= e (1 - gap)^j.
    gap = float(line.waits.tail_transform(-1 / span)) / span
    return order * math.log(3) + 2 + math.lgamma(order + 1) - (order + 1) * math.log(gap)
