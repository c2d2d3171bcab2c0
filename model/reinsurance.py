"""Reinsurance of each claim."""

import math
from dataclasses import asdict, dataclass
from typing import Any

from ruinlab.model import checks
from ruinlab.model.errors import InputError
from ruinlab.model.laws.base import Law
from ruinlab.model.laws.capped import Capped
from ruinlab.model.laws.discrete import Discrete, Empirical
from ruinlab.model.laws.layered import Layered, mean_in_layer, outside_layer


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
    limit : float, optional
        Under excess of loss, the most that the reinsurer pays on one claim, at time-0 prices. The part of a claim
        above `retention` + `limit` comes back to the insurer. Infinity is the same as no limit.
    """

    kind: str
    retention: float
    loading: float
    limit: float | None = None

    def __post_init__(self) -> None:
        checks.choice("kind", self.kind, ("excess_of_loss", "quota_share"))
        self.__dict__.update(
            retention=checks.positive("retention", self.retention), loading=checks.number("loading", self.loading)
        )
        if self.kind == "quota_share" and self.retention > 1:
            raise InputError(f"retention is the share kept, and cannot exceed 1: change {self.retention:g}")
        if self.loading < -1:
            raise InputError(f"loading must be at least -1, not {self.loading:g}")
        if self.limit is not None:
            if self.kind == "quota_share":
                raise InputError("limit belongs to excess_of_loss, and a quota_share has none: remove it")
            unlimited = isinstance(self.limit, float | str) and self.limit in (math.inf, "inf")
            self.__dict__["limit"] = None if unlimited else checks.positive("limit", self.limit)

    def retained(self, claims: Law) -> Law:
        if self.kind == "quota_share":
            return claims if self.retention == 1 else claims.scaled(self.retention)
        if self.retention >= claims.support[1]:
            return claims
        limit = self.limit or math.inf
        if isinstance(claims, Empirical):
            return Empirical(values=outside_layer(claims.observed, self.retention, limit))
        if isinstance(claims, Discrete):
            kept = outside_layer(claims.values, self.retention, limit)
            return Discrete(values=kept, probabilities=claims.probabilities)
        if claims.tail(self.retention + limit) > 0:
            return Layered(claims, self.retention, limit)
        return Capped(claims, self.retention)

    def price(self, claims: Law) -> float:
        """What the reinsurer takes for each claim expected."""
        if self.kind == "quota_share" and self.retention == 1:
            return 0.0
        if self.limit:
            return (1 + self.loading) * mean_in_layer(claims, self.retention, self.limit)
        if math.isinf(claims.mean):
            raise InputError("reinsurance cannot be priced, because the claims have an infinite mean")
        share = self.kind == "quota_share"
        ceded = (1 - self.retention) * claims.mean if share else float(claims.stop_loss(self.retention))
        return (1 + self.loading) * ceded

    def to_dict(self) -> dict[str, Any]:
        """The treaty as a scenario file's [model.reinsurance] table."""
        return {key: value for key, value in asdict(self).items() if value is not None}

    def describe(self) -> str:
        kept = f"{100 * self.retention:.6g}% of each claim"
        if self.kind == "excess_of_loss":
            kept = f"each claim up to {self.retention:.6g}"
        if self.limit:
            kept += f" and its part above {self.retention + self.limit:.6g} (the limit is {self.limit:.6g})"
        return f"The insurer keeps {kept}, and the reinsurer's loading is {100 * self.loading:.4g}%"
