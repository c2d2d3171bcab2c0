"""Reinsurance of each claim."""

import math
from dataclasses import dataclass

import numpy as np

from ruinlab.model import checks
from ruinlab.model.errors import InputError
from ruinlab.model.laws.base import Law
from ruinlab.model.laws.capped import Capped
from ruinlab.model.laws.discrete import Discrete, Empirical


@dataclass(frozen=True, kw_only=True)
class Reinsurance:
    """A treaty that covers part of each claim.

    Parameters
    ----------
    kind : {"excess_of_loss", "quota_share"}
        Whether the insurer keeps each claim up to an amount, or a share of it.
    retention : float
        That amount, at time-0 prices, or that share.
    loading : float
        The reinsurer takes (1 + `loading`) times the expected ceded claims out of the premium.
    """

    kind: str
    retention: float
    loading: float

    def __post_init__(self) -> None:
        checks.choice("kind", self.kind, ("excess_of_loss", "quota_share"))
        self.__dict__.update(
            retention=checks.positive("retention", self.retention), loading=checks.number("loading", self.loading)
        )
        if self.kind == "quota_share" and self.retention > 1:
            raise InputError(f"retention is the share kept, and cannot exceed 1: change {self.retention:g}")
        if self.loading < -1:
            raise InputError(f"loading must be at least -1, not {self.loading:g}")

    def retained(self, claims: Law) -> Law:
        if self.kind == "quota_share":
            return claims if self.retention == 1 else claims.scaled(self.retention)
        if self.retention >= claims.support[1]:
            return claims
        if isinstance(claims, Empirical):
            return Empirical(values=np.minimum(claims.observed, self.retention))
        if isinstance(claims, Discrete):
            return Discrete(values=np.minimum(claims.values, self.retention), probabilities=claims.probabilities)
        return Capped(claims, self.retention)

    def price(self, claims: Law) -> float:
        """What the reinsurer takes for each claim expected."""
        if self.kind == "quota_share" and self.retention == 1:
            return 0.0
        if math.isinf(claims.mean):
            raise InputError("reinsurance cannot be priced, because the claims have an infinite mean")
        share = self.kind == "quota_share"
        ceded = (1 - self.retention) * claims.mean if share else float(claims.stop_loss(self.retention))
        return (1 + self.loading) * ceded

    def describe(self) -> str:
        kept = f"{100 * self.retention:.6g}% of each claim"
        if self.kind == "excess_of_loss":
            kept = f"each claim up to {self.retention:.6g}"
        return f"The insurer keeps {kept}, and the reinsurer's loading is {100 * self.loading:.4g}%"
