"""When a path may stop. For t = inf that is a matter of ladder heights or of a proven bound, never of a long time."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from ruinlab.model import Array, Query, Refusal, RiskModel
from ruinlab.model.laws.layered import mean_in_layer
from ruinlab.model.printing import amount

NEGLECTED = 1e-12
MOST_CLAIMS_A_PATH = 1e8
_MOST_GROWTH = 600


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
    model, finite = model.net, query.t[np.isfinite(query.t)]
    last = float(finite[-1]) if finite.size else 0.0
    if -model.real_force * last > _MOST_GROWTH or (query.nominal and abs(model.inflation) * last > _MOST_GROWTH):
        raise Refusal(
            f"by t = {amount(last)} interest or inflation changes amounts by a factor above e^{_MOST_GROWTH}, which is "
            "too large to compute with. Choose a shorter t, and check that the forces are not given in percent"
        )
    horizon = Horizon(last, events_a_year(model) * last + 1)
    if finite.size < query.t.size:
        horizon = _endless(model, query, horizon, neglected, ladder and not no_ladder(model, query))
    return replace(horizon, stops=stops_for(model, query.t))


def stops_for(model: RiskModel, t: Array) -> tuple[float, ...]:
    """Those that a Brownian term needs."""
    return () if model.check_every else tuple(t[np.isfinite(t) & (t > 0)].tolist())


def events_a_year(model: RiskModel) -> float:
    """A path's events in a unit of time. Checks and year-ends cost as claims do."""
    return model.claim_rate + bool(model.claim_rate_cv) + 1 / (model.check_every or math.inf)


def no_ladder(model: RiskModel, query: Query) -> str | None:
    """What keeps ladder heights from standing in for the path."""
    if model.waits:
        return "waits"
    if keys := sorted(model.features & {"claim_rate_cv", "check_every"}):
        return " and ".join(keys)
    if model.volatility and query.quantity == "surplus_density":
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
    i, law, top = model.real_force, model.claims, float(query.u[-1])
    if i < 0:
        raise Refusal(
            f"{query.quantity} at t = inf cannot be simulated when inflation exceeds interest: no surplus is ever "
            "safe, and ruin may take any time. Choose a finite t"
        )
    if i == 0 and model.loading >= 0 and ladder:
        steps = min(1 / model.loading if model.loading else math.inf, top / float(law.upper_quantile(0.5) or law.mean))
        return Horizon(finite.last, finite.events + steps + 1, ladder=True)
    if i == 0 and model.loading <= 0:
        return Horizon(finite.last, finite.events + events_a_year(model) * _time_to_ruin(model, top), safe=math.inf)
    safe = safe_surplus(model, neglected) + (float(query.y[-1]) if query.quantity == "surplus_density" else 0.0)
    if i == 0 and math.isinf(safe):
        case = no_ladder(model, query) or "a quantity that depends on the time of ruin"
        claims = "volatility" if law.mgf_limit else "heavy-tailed claims"
        raise Refusal(
            f"{query.quantity} at t = inf cannot be simulated for {claims} with {case} and no real interest: no "
            "surplus is proven safe, so no rule can stop a path. Choose a finite t"
        )
    drift = model.premium - model.claim_rate * law.mean
    pace = max(drift, i * min(law.mean, model.premium / model.claim_rate or float(law.upper_quantile(0.5))))
    time = math.log1p(i * safe / pace) / i if i else safe / pace
    return Horizon(finite.last, max(finite.events, events_a_year(model) * time), safe=safe, neglected=neglected)


def _time_to_ruin(model: RiskModel, u: float) -> float:
    """About the mean time, with no real interest and a loading of at most 0: Wald's identity, with the deficit bounded.

    Where the claims have no variance to bound it, a cap on them does, and can only delay ruin.
    """
    law, rate = model.claims, model.claim_rate
    if not model.loading:
        return math.inf
    if math.isfinite(law.moment(2)):
        return (u + law.moment(2) / law.mean) / (rate * law.mean - model.premium)
    caps = law.upper_quantile(np.geomspace(0.5, 1e-12, 13)).tolist()
    losses = {cap: rate * mean_in_layer(law, 0, cap) - model.premium for cap in caps if 0 < cap < math.inf}
    return min(((u + cap) / loss for cap, loss in losses.items() if loss > 0), default=math.inf)


def safe_surplus(model: RiskModel, chance: float) -> float:
    """A real surplus x from which ultimate ruin has at most this probability, for a real force i >= 0.

    It holds just after a claim under renewal arrivals, and at a year's end under an uncertain rate. Checks only help.
    """
    model = model.net
    i, rate, law = model.real_force, model.claim_rate, model.claims
    candidates = [math.inf]
    # Lundberg's inequality. Interest on a positive surplus can only help.
    decay = 0.0 if model.waits and model.volatility else lundberg_root(model)
    if decay and model.claim_rate_cv:
        # Within a year exp(rL) exceeds a level with at most the chance that 1 + exp(K) allows, and K < 0 below the
        # root, so the years add up.
        r = decay * np.linspace(0.5, 0.98, 25)
        years = -np.expm1(yearly_exponent(model, r))
        candidates += (np.log(2 / chance / years[years > 0]) / r[years > 0]).tolist()
    elif decay:
        candidates.append(-math.log(chance) / decay)
    if model.volatility:
        return min(*candidates, *_with_brownian_term_apart(model, chance))
    if i > 0:
        with np.errstate(over="ignore"):
            for p in 2.0 ** -np.arange(6):
                # Markov's inequality for the sum S of all discounted claims: for p <= 1, E[S^p] is at most E[X^p]
                # times the sum of E[exp(-i p T)] over the claim times, which for Poisson arrivals is λ / (i p).
                terms = model.wait_law.laplace(i * p) / (i * p * model.wait_law.tail_transform(-i * p))
                candidates.append(float(np.power(terms * law.moment(p) / chance, 1 / p)))
    if i > 0 and model.waits is None:
        # Kolmogorov's inequality for the compensated discounted claims, whose variance is λ E[X²] / (2i).
        shortfall = max(rate * law.mean - model.premium, 0) / i
        variance = rate * law.moment(2) / (2 * i)
        if model.claim_rate_cv:
            # The years' rates make a second martingale, and each of the two gets half of the chance.
            of_rates = (model.claim_rate_cv * rate * law.mean) ** 2 / -math.expm1(-2 * i)
            variance = 2 * (math.sqrt(variance) + math.sqrt(of_rates)) ** 2
        candidates.append(shortfall + math.sqrt(variance / chance))
    return min(candidates)


def _with_brownian_term_apart(model: RiskModel, chance: float) -> Iterator[float]:
    """Safe surpluses that add one for the claims to one for the Brownian term, each for half of the chance."""
    steady, sigma, i = model.replace(volatility=0), model.volatility, model.real_force
    if i > 0:
        yield safe_surplus(steady, chance / 2) - sigma / math.sqrt(2 * i) * float(special.ndtri(chance / 4))
    if (spare := (model.premium - model.claim_rate * model.claims.mean) / 2) > 0:
        poorer = steady.replace(premium=model.premium - spare)
        yield safe_surplus(poorer, chance / 2) - sigma**2 / (2 * spare) * math.log(chance / 2)


def over_the_rate(model: RiskModel, exponent: Array) -> Array:
    """log E[exp(exponent × G)], where G is a year's claim rate as a multiple of its mean."""
    if not (variance := model.claim_rate_cv**2):
        return exponent
    with np.errstate(divide="ignore"):
        return -np.log1p(-np.minimum(variance * exponent, 1)) / variance


def yearly_exponent(model: RiskModel, r: Array) -> Array:
    """K = log E[exp(r L(1))], for Poisson arrivals and no interest."""
    claims = over_the_rate(model, model.claim_rate * r * model.claims.tail_transform(r))
    return claims + r * (model.volatility**2 * r / 2 - model.premium)


def lundberg_root(model: RiskModel) -> float:
    """The largest r >= 0 for which exp(rL) is a supermartingale when there is no interest: 0 if there is none.

    Under an uncertain rate that is from year-end to year-end. A Brownian term needs Poisson arrivals.
    """
    law = model.claims
    if law.mgf_limit == 0 or model.loading <= 0:
        return 0.0
    c, waits = model.premium, model.wait_law
    low, high = 0.0, law.mgf_limit if math.isfinite(law.mgf_limit) else 690 / float(law.mesh[-1])
    for _ in range(80):
        r = (low + high) / 2
        if model.volatility or model.claim_rate_cv:
            short = bool(yearly_exponent(model, np.array(r)) <= 0)
        else:
            # E[exp(r (X - cW))] <= 1, in a form that does not cancel at a small r.
            gain = float(law.tail_transform(r))
            short = math.isfinite(gain) and bool(gain * waits.laplace(c * r) <= c * waits.tail_transform(-c * r))
        if r in (low, high):
            return r if short else low
        low, high = (r, high) if short else (low, r)
    return low


def annuity(force: float, span: Array) -> Array:
    """The present value of 1 a unit of time over `span`."""
    return -np.expm1(-force * span) / force if force else span
