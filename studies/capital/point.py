"""One row of the question: the probability of ruin as a function of the amount that is sought."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ruinlab.model import Array, Grid, Refusal, RiskModel
from ruinlab.model.features import ON_THE_TIMELINE, YEARLY_TERMS
from ruinlab.model.ties import SLACK, just_above
from ruinlab.model.timeline import Period
from ruinlab.studies.capital.tariff import Tariff
from ruinlab.studies.terms import least_capital, periods_by, terms_by, without_claims


@dataclass(frozen=True)
class Point:
    """For a net model and a horizon, the amount is the `tariff`'s at the surplus `u`, or the capital without one."""

    model: RiskModel
    u: float | None
    t: float
    tariff: Tariff | None = None

    def cases(self, amounts: Array) -> list[tuple[RiskModel, Grid]]:
        """The models and grids whose rows give ψ at these amounts, in their order."""
        if self.tariff is None:
            return [(self.model, Grid(u=amounts, t=self.t))]
        models = [self.tariff.at(float(premium)) for premium in amounts]
        if not self.tariff.by_period:
            # The solvers take a premium of 0, but not the negligible one that stands for it.
            models = [each if amount else each.replace(premium=0) for each, amount in zip(models, amounts, strict=True)]
        return [(model, Grid(u=self.u, t=self.t)) for model in models]

    def priced(self, amounts: Array) -> tuple[RiskModel, Array]:
        """The model, and the levels that a loss must pass, at some capitals or at one premium."""
        if self.tariff is None:
            return self.model, just_above(self.model, amounts)
        # The rule for ties puts a premium a hair below a jump of ψ, where it would ruin the paths that it just saves.
        model = self.tariff.at(float(amounts.item()) * (1 + 100 * SLACK * self.has_steps))
        return model, just_above(model if model.features & ON_THE_TIMELINE else self.model, np.array([self.u]))

    @cached_property
    def least(self) -> float:
        """With a smaller amount ruin is certain. It is inf if the floor or a payment ruins before any premium comes."""
        if self.tariff is None or self.u is None:
            return least_capital(self.model, self.t)
        if not self.model.features & ON_THE_TIMELINE:
            return self.break_even
        model = self.tariff.reference
        periods = periods_by(model, self.t)
        premiums = self.tariff.premiums(periods, 0.0)
        unpriced = [replace(period, premium=premium) for period, premium in zip(periods, premiums, strict=True)]
        losses, worths = without_claims(model.timeline(self.t), unpriced, self.tariff.earnings(periods))
        short = losses > just_above(model, np.array(self.u))
        with np.errstate(divide="ignore"):
            return float(((losses[short] - self.u) / worths[short]).max(initial=self.break_even))

    @cached_property
    def break_even(self) -> float:
        """For t = inf and no lasting real interest, the amount that just pays the expected claims; or else 0."""
        if self.tariff is None or math.isfinite(self.t):
            return 0.0
        cycle = self.tariff.reference.timeline().cycle
        lengths = np.array([period.length if math.isfinite(period.end) else 1.0 for period in cycle])
        earned = float(lengths @ self.tariff.earnings(cycle))
        if not earned or any(period.force for period in cycle):
            return 0.0
        if self.model.features & YEARLY_TERMS:
            raise Refusal("under yearly terms and no real interest, the premium needs a finite t. Choose one")
        outgo = np.array([_expected_claims(period) for period in cycle]) - self.tariff.premiums(cycle, 0.0)
        return max(float(lengths @ outgo + sum(period.drop for period in cycle)) / earned, 0.0)

    @property
    def unpaid_time(self) -> float:
        """How long a plan earns no premium at first, up to t. No amount lowers the chance of ruin in that time."""
        if self.tariff is None or "plan" not in self.model.features:
            return 0.0
        periods = terms_by(self.tariff.reference, self.t)
        earning = np.flatnonzero(self.tariff.earnings(periods))
        return periods[earning[0]].start if earning.size else self.t

    @property
    def least_may_do(self) -> bool:
        """Whether the `least` amount could meet the target. Ruin is certain at the break-even itself."""
        return not self.break_even or self.least > self.break_even

    @cached_property
    def has_steps(self) -> bool:
        """Whether ψ can jump above the `least` amount: the loss has atoms, and can peak at a fixed date."""
        periods = terms_by(self.model, self.t)
        unswept = self.u is None and any(period.income <= 0 for period in periods)
        dated = self.model.check_every or (self.model.waits and not self.model.waits.has_density)
        stands = dated or unswept or any(period.drop > 0 for period in periods)
        lines = [line for period in periods for line in period.lines]
        stop_loss = any(period.stop_loss for period in periods) or any(line.stop_loss for line in lines)
        atoms = stop_loss or not all(line.claims.has_density for line in lines)
        return bool(stands) and atoms and not periods[0].volatility

    @cached_property
    def first_guess(self) -> tuple[float, float]:
        """An amount to start from, and a first step, from the spread of the claims of a year or of the horizon."""
        periods = terms_by(self.tariff.reference if self.tariff else self.model, self.t)
        busiest = max(periods, key=lambda period: period.pooled.claim_rate)
        law, rate = busiest.pooled.claims, busiest.pooled.claim_rate or 1.0
        span = min(self.t, max(1.0, 10 / rate))
        large = float(law.upper_quantile(min(0.01, 0.1 * float(law.tail(0.0)))))
        spread = large * (1 + math.sqrt(rate * span)) + busiest.volatility * math.sqrt(span)
        if self.tariff is None:
            return self.least + spread, spread
        usual, earned = (
            rate * (law.mean if math.isfinite(law.mean) else large),
            self.tariff.earnings(periods).max() or 1.0,
        )
        return max(usual / earned, self.least) + spread / span / earned, spread / span / earned


def _expected_claims(period: Period) -> float:
    return sum(line.claim_rate * line.claims.mean for line in period.lines if line.claim_rate)
