"""How the amount that `solve="premium"` seeks sets a model's premiums."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ruinlab.model import Array, Refusal, RiskModel
from ruinlab.model.risk_model import WIDEST, NetOnTimeline
from ruinlab.model.timeline import Period


@dataclass(frozen=True)
class Tariff:
    """The value sought is the `gross` model's key `premium`, or a factor on its plan's column of that name.

    With lines it is their total premium, or the factor if any has such a column, and it scales them all alike.
    It is `base` plus an amount of 0 or more. Expenses rise with the amount, and the price of reinsurance does not.
    """

    gross: RiskModel

    @property
    def is_factor(self) -> bool:
        return any("premium" in (book.plan or ()) for book in self._books)

    @property
    def by_period(self) -> bool:
        """Whether only the timeline gives the net premium."""
        return isinstance(self.gross.net, NetOnTimeline)

    @property
    def has_factor(self) -> bool:
        """Whether the result gives the value as a multiple of the planned one too."""
        return bool(self.gross.plan or self.gross.line)

    @property
    def _books(self) -> list[RiskModel]:
        return [line.model for line in self.gross.line] or [self.gross]  # type: ignore[misc]

    @property
    def after_expenses(self) -> float:
        """The share of the premium that is left, without a plan."""
        if not self.gross.line:
            return 1 - self.gross.expense_ratio
        return sum(book.premium * (1 - book.expense_ratio) for book in self._books) / self.planned

    @property
    def planned(self) -> float:
        """The value that the model has now."""
        return 1.0 if self.is_factor else self.gross.premium

    @cached_property
    def reference(self) -> RiskModel:
        """The net model on whose timeline `earnings` works. It is the model itself, if that has a premium."""
        if self.gross.line and not self.planned:
            raise Refusal("no line has a premium, so there is none to scale; give the lines premiums above 0")
        return self.gross.net if self.planned else self.gross.replace(premium=1.0).net

    def earnings(self, periods: Sequence[Period]) -> Array:
        """What a unit of the amount adds to the net premium, in each of these periods of the `reference`."""
        if not self.by_period:
            return np.full(len(periods), self.after_expenses)
        return np.array([period.premium + period.reinsurance_price for period in periods]) / (self.planned or 1.0)

    def premiums(self, periods: Sequence[Period], amount: float) -> Array:
        """The net premiums that an amount gives to these periods of the `reference`."""
        if not self.by_period:
            return amount * self.earnings(periods)
        return (self.base + amount) * self.earnings(periods) - [period.reinsurance_price for period in periods]

    @cached_property
    def base(self) -> float:
        """The value at which the premium first pays for the reinsurance, in any row. No model can have less."""
        gross, reference = self.gross, self.reference
        if not self.by_period:
            ceded = any(book.reinsurance for book in self._books)
            return gross.premium - gross.net.premium / self.after_expenses if ceded else 0.0
        if gross.plan and not gross.line:
            as_written = {name: column for name, column in gross.plan.items() if name != "claims_inflation"}
            reference = reference.replace(plan=as_written, check_every=None)
        rows = reference.timeline().periods
        earnings, prices = self.earnings(rows), np.array([row.reinsurance_price for row in rows])
        if not earnings.any():
            raise Refusal("the plan earns no premium in any row, so there is none to scale; give it a premium above 0")
        return float((prices[earnings > 0] / earnings[earnings > 0]).min())

    def at(self, amount: float) -> RiskModel:
        """The net model. It needs a positive premium, so one that is negligible stands for none."""
        gross = self.gross
        claims = gross.claim_rate * (float(gross.claims.upper_quantile(0.01)) or 1)
        negligible = 1e-20 if self.is_factor else max(1e-20 * claims, 1 / WIDEST**2)
        if not self.by_period:
            return gross.net.replace(premium=amount * self.after_expenses or negligible)
        value = self.base + max(amount, negligible, 1e-12 * self.base)
        if gross.line:
            # Not by `net`, which would refuse a premium at which one line alone cannot pay for its cover.
            lines = [replace(line, model=_scaled(line.model, value / self.planned)) for line in gross.line]
            return NetOnTimeline(gross.replace(line=lines))
        return (_scaled(gross, value) if self.is_factor else gross.replace(premium=value)).net


def _scaled(book: Any, factor: float) -> RiskModel:
    if "premium" in (book.plan or ()):
        return book.replace(plan={**book.plan, "premium": factor * np.array(book.plan["premium"])})
    return book.replace(premium=factor * book.premium)
