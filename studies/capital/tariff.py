"""How the amount that `solve="premium"` seeks sets a model's premiums."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ruinlab.model import Array, Refusal, RiskModel
from ruinlab.model.risk_model import WIDEST
from ruinlab.model.timeline import Period


@dataclass(frozen=True)
class Tariff:
    """The value sought is the `gross` model's key `premium`, or a factor on its plan's column of that name.

    It is `base` plus an amount of 0 or more. Expenses rise with the amount, and the price of reinsurance does not.
    """

    gross: RiskModel

    @property
    def is_factor(self) -> bool:
        return "premium" in (self.gross.plan or ())

    @property
    def planned(self) -> float:
        """The value that the model has now."""
        return 1.0 if self.is_factor else self.gross.premium

    @cached_property
    def reference(self) -> RiskModel:
        """The net model on whose timeline `earnings` works. It is the model itself, if that has a premium."""
        return self.gross.net if self.planned else self.gross.replace(premium=1.0).net

    def earnings(self, periods: Sequence[Period]) -> Array:
        """What a unit of the amount adds to the net premium, in each of these periods of the `reference`."""
        if not self.gross.plan:
            return np.full(len(periods), 1 - self.gross.expense_ratio)
        return np.array([period.premium + period.reinsurance_price for period in periods]) / (self.planned or 1.0)

    def premiums(self, periods: Sequence[Period], amount: float) -> Array:
        """The net premiums that an amount gives to these periods of the `reference`."""
        if not self.gross.plan:
            return amount * self.earnings(periods)
        return (self.base + amount) * self.earnings(periods) - [period.reinsurance_price for period in periods]

    @cached_property
    def base(self) -> float:
        """The value at which the premium first pays for the reinsurance, in any row. No model can have less."""
        gross = self.gross
        if not gross.plan:
            return gross.premium - gross.net.premium / (1 - gross.expense_ratio) if gross.reinsurance else 0.0
        as_written = {name: column for name, column in gross.plan.items() if name != "claims_inflation"}
        rows = self.reference.replace(plan=as_written, check_every=None).timeline().periods
        earnings, prices = self.earnings(rows), np.array([row.reinsurance_price for row in rows])
        if not earnings.any():
            raise Refusal("the plan earns no premium in any row, so there is none to scale; give it a premium above 0")
        return float((prices[earnings > 0] / earnings[earnings > 0]).min())

    def at(self, amount: float) -> RiskModel:
        """The net model. It needs a positive premium, so one that is negligible stands for none."""
        gross = self.gross
        claims = gross.claim_rate * (float(gross.claims.upper_quantile(0.01)) or 1)
        negligible = 1e-20 if self.is_factor else max(1e-20 * claims, 1 / WIDEST**2)
        if not gross.plan:
            return gross.net.replace(premium=amount * (1 - gross.expense_ratio) or negligible)
        value = self.base + max(amount, negligible, 1e-12 * self.base)
        if not self.is_factor:
            return gross.replace(premium=value).net
        return gross.replace(plan={**gross.plan, "premium": value * np.array(gross.plan["premium"])}).net
