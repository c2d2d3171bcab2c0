"""What each kind of treaty does to the claims. `Reinsurance` checks a user's terms, and picks one of these."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

from ruinlab.model.errors import InputError, Refusal
from ruinlab.model.laws.base import Law
from ruinlab.model.laws.capped import Capped
from ruinlab.model.laws.discrete import Discrete, Empirical
from ruinlab.model.laws.layered import Layered, mean_in_layer, outside_layer
from ruinlab.model.printing import amount


@dataclass(frozen=True)
class Cover(ABC):
    """`keys` are the optional terms that the kind takes, beside its price."""

    retention: float
    limit: float = math.inf
    keys: ClassVar[tuple[str, ...]] = ()

    @abstractmethod
    def retained(self, claims: Law) -> Law:
        """The law of what the insurer keeps of a claim."""

    @abstractmethod
    def mean_ceded(self, claims: Law) -> float:
        """Of one claim."""

    @abstractmethod
    def kept_in_words(self) -> str:
        """The end of "The insurer keeps ..."."""

    @abstractmethod
    def ceded_in_words(self) -> str:
        """The end of "The reinsurer pays ...", which stays true beside other treaties."""

    @property
    def top(self) -> float:
        return self.retention + self.limit

    def _band(self) -> str:
        if math.isinf(self.limit):
            return f"above {amount(self.retention)}"
        return f"from {amount(self.retention)} to {amount(self.top)}"

    def _above_the_top(self) -> str:
        if math.isinf(self.limit):
            return ""
        return f" above {amount(self.top)} (the limit is {amount(self.limit)})"


class QuotaShare(Cover):
    """The insurer keeps the share `retention` of each claim."""

    def __init__(self, retention: float, limit: float = math.inf) -> None:
        if retention > 1:
            raise InputError(
                "under quota_share, retention is the share kept, such as 0.7 for 70%, and cannot exceed 1: "
                f'change {amount(retention)}, or use kind = "excess_of_loss" for an amount'
            )
        super().__init__(retention, limit)

    def retained(self, claims: Law) -> Law:
        return claims if self.retention == 1 else claims.scaled(self.retention)

    def mean_ceded(self, claims: Law) -> float:
        return 0.0 if self.retention == 1 else (1 - self.retention) * claims.mean

    def kept_in_words(self) -> str:
        return f"{100 * self.retention:.6g}% of each claim"

    def ceded_in_words(self) -> str:
        return f"{100 * (1 - self.retention):.6g}% of each claim"


class Layer(Cover):
    """The reinsurer pays the part of each claim above `retention`, up to `limit`."""

    keys = ("limit", "aggregate_deductible", "aggregate_limit", "reinstatements", "reinstatement_premium")

    def retained(self, claims: Law) -> Law:
        if self.retention >= claims.support[1]:
            return claims
        if isinstance(claims, Empirical) and claims.equally_likely:
            return Empirical(values=outside_layer(claims.observed, self.retention, self.limit))
        if isinstance(claims, Discrete):
            kept = outside_layer(claims.values, self.retention, self.limit)
            return Discrete(values=kept, probabilities=claims.probabilities)
        if claims.tail(self.top) > 0:
            return Layered(claims, self.retention, self.limit)
        return Capped(claims, self.retention)

    def mean_ceded(self, claims: Law) -> float:
        if math.isfinite(self.limit):
            return mean_in_layer(claims, self.retention, self.limit)
        return math.inf if math.isinf(claims.mean) else float(claims.stop_loss(self.retention))

    def kept_in_words(self) -> str:
        above = self._above_the_top()
        return f"each claim up to {amount(self.retention)}" + (above and f" and its part{above}")

    def ceded_in_words(self) -> str:
        return f"the part of each claim {self._band()}"


class StopLoss(Cover):
    """The reinsurer pays the part of a year's kept claims above `retention`, up to `limit`."""

    keys = ("limit",)

    def retained(self, claims: Law) -> Law:
        raise Refusal("a stop loss acts on a year's claims together, so no law describes what it leaves of one claim")

    def mean_ceded(self, claims: Law) -> float:
        raise Refusal("a stop loss acts on a year's claims together, so it has no price for one claim")

    def kept_in_words(self) -> str:
        above = self._above_the_top()
        return f"a year's claims up to {amount(self.retention)}" + (above and f" and their part{above}")

    def ceded_in_words(self) -> str:
        return f"the part of a year's kept claims {self._band()}"


KINDS: dict[str, type[Cover]] = {"quota_share": QuotaShare, "excess_of_loss": Layer, "stop_loss": StopLoss}
"""In the order in which they act."""
