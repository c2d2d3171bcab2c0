"""When a path may stop. For t = inf that is a matter of ladder heights or of a proven bound, never of a long time."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ruinlab.model import Array, Query, Refusal, RiskModel
from ruinlab.model.features import OWN_RATES, YEARLY_TERMS
from ruinlab.model.laws.layered import mean_in_layer
from ruinlab.model.printing import amount
from ruinlab.model.timeline import Period
from ruinlab.sim.engine.cumulant import has_two_factors, safe_surplus
from ruinlab.sim.engine.seasons import cycle_length, mean_over, mean_profit, safe_in_any_season
from ruinlab.sim.engine.stretches import Stretches, claim_rate, expected_claims, force, loading

NEGLECTED = 1e-12
MOST_CLAIMS_A_PATH = 1e8
_MOST_GROWTH = 600
# In standard deviations.
_WORST_RETURNS = 8


@dataclass(frozen=True)
class Horizon:
    """A path runs to a claim after `last` that leaves a real surplus of `safe`. Ladder heights may take it on.

    `neglected` bounds the probability that a stopped path would still have been ruined. A path with a Brownian term
    has an event at each of the ascending `stops`, so that no stretch of it runs across a horizon.
    """

    last: float
    events: float
    safe: float = 0.0
    ladder: bool = False
    neglected: float = 0.0
    stops: tuple[float, ...] = ()

    @property
    def note(self) -> str | None:
        if self.ladder:
            return "t = inf is simulated exactly, by drawing each new low of the surplus (a ladder height)."
        if self.neglected and not self.safe:
            return (
                f"For t = inf paths run to t = {amount(self.last, 4)}. Later claims are proven to be worth less than "
                f"1e-8 of the surplus, except with a chance of {self.neglected:.1g}. The upper limits include that."
            )
        if self.neglected:
            return (
                f"For t = inf a path stops once its real surplus reaches {amount(self.safe, 4)}, from where the "
                f"probability of ruin is proven to be below {self.neglected:.1g}. The upper limits include that."
            )
        return None


def plan_horizon(model: RiskModel, query: Query, neglected: float = NEGLECTED, *, ladder: bool = True) -> Horizon:
    """For t = inf a path runs until the terms have settled, and then stops by a rule for those that last."""
    stretches, endless = Stretches(model), np.isinf(query.t).any()
    last = float(query.t[np.isfinite(query.t)].max(initial=stretches.settled if endless else 0.0))
    dates = [*(period.start for period in stretches.through(last)), last]
    inflation = stretches.integral(lambda period: period.inflation, dates) * query.nominal
    bad_years = _WORST_RETURNS * model.interest_sd * math.sqrt(last)
    if max(bad_years - stretches.integral(force, dates).min(), np.abs(inflation).max()) > _MOST_GROWTH:
        raise Refusal(
            f"by t = {amount(last)} interest or inflation changes amounts by a factor above e^{_MOST_GROWTH}, which is "
            "too large to compute with. Choose a shorter t, and check that the forces are not given in percent"
        )
    horizon = Horizon(last, events_by(model, last), stops=stops_for(model, query.t))
    if endless and stretches.seasons and not model.interest_sd:
        return _through_seasons(model, query, horizon, neglected)
    return _endless(model, query, horizon, neglected, ladder) if endless else horizon


def stops_for(model: RiskModel, t: Array) -> tuple[float, ...]:
    """Those that a Brownian term needs."""
    return () if model.check_every else tuple(t[np.isfinite(t) & (t > 0)].tolist())


def events_by(model: RiskModel, time: float) -> float:
    """Those of a path that stops at its first event after `time`."""
    stretches = Stretches(model)
    return float(stretches.integral(lambda period: _event_rate(model, period), time)) + len(stretches.through(time))


def _event_rate(model: RiskModel, period: Period) -> float:
    """Checks and year-ends cost as claims do."""
    year_ends = bool(model.claim_rate_cv or period.force_sd or model.features & (OWN_RATES | YEARLY_TERMS))
    return claim_rate(period) + year_ends + 1 / (model.check_every or math.inf)


def no_ladder(model: RiskModel, query: Query) -> str | None:
    """What keeps ladder heights from standing in for the path."""
    periods = Stretches(model).periods
    if model.waits:
        return "waits"
    if keys := sorted(model.features & {"claim_rate_cv", "check_every"}):
        return " and ".join(keys)
    if model.features & OWN_RATES:
        return "a line's own claim_rate_cv"
    if model.features & YEARLY_TERMS:
        return "yearly terms"
    if Stretches(model).seasons:
        return "a plan that repeats"
    if query.quantity != "ruin_probability" and any(period.force for period in periods[:-1]):
        return "a real force in the first periods"
    if periods[-1].volatility and query.quantity == "surplus_density":
        return "volatility"
    return "nominal money" if query.nominal else None


def check_length(events: float) -> None:
    """Refuses a path of so many events that it would never be done."""
    if not events <= MOST_CLAIMS_A_PATH:
        many = f"about {amount(events, 1)} claims" if math.isfinite(events) else "too many claims"
        raise Refusal(
            f"a path would take {many}, and the limit is {amount(MOST_CLAIMS_A_PATH)}; "
            "choose a shorter or a finite t, or use `exact`"
        )


def within_limits(horizon: Horizon) -> Horizon:
    check_length(horizon.events)
    return horizon


def _endless(model: RiskModel, query: Query, finite: Horizon, neglected: float, ladder: bool) -> Horizon:
    period = Stretches(model).lasting
    i, law, top, event_rate = period.force, period.pooled.claims, float(query.u[-1]), _event_rate(model, period)
    if not (claim_rate(period) or period.volatility) and period.income >= 0:
        # Nothing can lower the surplus any more. One that is below 0 must still meet a check.
        last = max(finite.last, period.start + (model.check_every or 0))
        return replace(finite, last=last, events=events_by(model, last))
    top += _paid_in(Stretches(model))
    if i < 0:
        raise Refusal(
            f"{query.quantity} at t = inf cannot be simulated when inflation exceeds interest: no surplus is ever "
            "safe, and ruin may take any time. Choose a finite t"
        )
    if i == 0 and claim_rate(period) and loading(period) >= 0 and ladder and not no_ladder(model, query):
        records = 1 / loading(period) if loading(period) else math.inf
        heights = min(records, top / float(law.upper_quantile(0.5) or law.mean))
        return replace(finite, events=finite.events + heights + 1, ladder=True)
    if model.features & YEARLY_TERMS and math.isinf(safe_surplus(period, neglected)):
        raise Refusal(
            f"{query.quantity} at t = inf cannot be simulated with these yearly terms: no surplus is proven safe, so "
            "no rule can stop a path. That needs real interest, or else light-tailed claims and a profit even with no "
            "recoveries; and no reinstatement may cost more than it brings. Choose a finite t"
        )
    if i == 0 and loading(period) <= 0:
        return replace(finite, events=finite.events + event_rate * _time_to_ruin(period, top), safe=math.inf)
    safe = safe_surplus(period, neglected) + _highest_asked(query)
    if i == 0 and math.isinf(safe):
        case = no_ladder(model, query) or "a quantity that depends on the time of ruin"
        claims = "heavy-tailed claims" if not law.mgf_limit else "lines" if has_two_factors(period) else "volatility"
        case = "both a common claim_rate_cv and their own" if claims == "lines" else case
        raise Refusal(
            f"{query.quantity} at t = inf cannot be simulated for {claims} with {case} and no real interest: no "
            "surplus is proven safe, so no rule can stop a path. Choose a finite t"
        )
    typical_claim = float(law.upper_quantile(0.5) or law.mean)
    income_a_claim = max(period.income, 0) / (claim_rate(period) or math.inf) or typical_claim
    drift = max(period.income - expected_claims(period), i * min(law.mean, income_a_claim))
    time = math.log1p(i * safe / drift) / i if i else safe / drift
    events = max(finite.events, events_by(model, period.start) - 1 + event_rate * time)
    return replace(finite, events=events, safe=safe, neglected=neglected)


def _through_seasons(model: RiskModel, query: Query, finite: Horizon, neglected: float) -> Horizon:
    stretches = Stretches(model)
    seasons, refused = stretches.seasons, f"{query.quantity} at t = inf cannot be simulated for this repeating plan"
    if not model.timeline().cycle:
        raise Refusal(f"{refused}: its cycle and check_every never fall together. Choose a finite t")
    profit, i = mean_profit(seasons), mean_over(seasons, force)
    event_rate = mean_over(seasons, lambda season: _event_rate(model, season) + 1 / season.length)
    if profit < 0 and not any(map(force, seasons)) and not model.features & YEARLY_TERMS:
        time = cycle_length(seasons) + (float(query.u[-1]) + _paid_in(stretches)) / -profit
        return replace(finite, events=finite.events + event_rate * time, safe=math.inf)
    if math.isinf(safe := safe_in_any_season(seasons, neglected) + _highest_asked(query)):
        raise Refusal(
            f"{refused}: no surplus is proven safe, so no rule can stop a path. That needs real interest over a cycle; "
            "or else a profit, light-tailed claims and no claim_rate_cv. With waits it also needs one law of claims, "
            "and a longest wait if money is paid out. Choose a finite t"
        )
    time = (
        math.log1p(i * safe / max(profit, i * float(stretches.laws[0].upper_quantile(0.5)), 1e-12 * i * safe)) / i
        if i
        else safe / profit
    )
    return replace(finite, events=finite.events + event_rate * time, safe=safe, neglected=neglected)


def _highest_asked(query: Query) -> float:
    return float(query.y[-1]) if query.quantity == "surplus_density" else 0.0


def _paid_in(stretches: Stretches) -> float:
    """What the drops have added to the surplus by the time the terms settle, if anything."""
    return max(-float(stretches.drops(np.array(stretches.settled))), 0.0)


def _time_to_ruin(period: Period, u: float) -> float:
    """About the mean time, with no real interest and a loading of at most 0: Wald's identity, with the deficit bounded.

    Where the claims have no variance to bound it, a cap on them does, and can only delay ruin.
    """
    law, rate = period.pooled.claims, claim_rate(period)
    if not loading(period):
        return math.inf
    if not rate:
        return u / -period.income
    if math.isfinite(law.moment(2)):
        return (u + law.moment(2) / law.mean) / (rate * law.mean - period.income)
    caps = law.upper_quantile(np.geomspace(0.5, 1e-12, 13)).tolist()
    losses = {cap: rate * mean_in_layer(law, 0, cap) - period.income for cap in caps if 0 < cap < math.inf}
    return min(((u + cap) / loss for cap, loss in losses.items() if loss > 0), default=math.inf)


def annuity(rate: float, span: Array) -> Array:
    """The present value of 1 a unit of time over `span`, at this force of interest."""
    return -np.expm1(-rate * span) / rate if rate else span
