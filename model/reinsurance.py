"""Reinsurance of each claim."""

from __future__ import annotations

import math
from dataclasses import asdict, dataclass
from typing import Any

from ruinlab.model import checks, display
from ruinlab.model.errors import InputError
from ruinlab.model.laws.base import Law
from ruinlab.model.laws.capped import Capped
from ruinlab.model.laws.discrete import Discrete, Empirical
from ruinlab.model.laws.layered import Layered, mean_in_layer, outside_layer
from ruinlab.model.printing import amount


@dataclass(frozen=True, kw_only=True, repr=False)
class Reinsurance:
    """A treaty that covers part of each claim. Give it to `RiskModel` as `reinsurance`.

    Parameters
    ----------
    kind : {"excess_of_loss", "quota_share"}
        Whether the insurer keeps each claim up to an amount, or a share of it.
    retention : float
        That amount, at time-0 prices, or that share.
    loading : float
        The reinsurer takes (1 + `loading`) times the expected ceded claims out of the premium.
    limit : float, optional
        Under excess of loss, the most that the reinsurer pays on one claim, at time-0 prices. The part of a claim above
        `retention` + `limit` comes back to the insurer. By default, or if infinite, there is no limit.

    Raises
    ------
    InputError
        If a term is out of range, or a quota share is given a limit.

    Examples
    --------
    >>> import ruinlab as rl
    >>> treaty = rl.Reinsurance(kind="excess_of_loss", retention=200, loading=0.5)
    >>> model = rl.RiskModel(premium=300, claim_rate=1, claims=rl.Uniform(low=0, high=400), reinsurance=treaty)
    >>> model.net.premium
    225.0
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
            raise InputError(
                "under quota_share, retention is the share kept, such as 0.7 for 70%, and cannot exceed 1: "
                f'change {amount(self.retention)}, or use kind = "excess_of_loss" for an amount'
            )
        if self.loading < -1:
            raise InputError(f"loading must be at least -1, which is free cover, not {self.loading:g}")
        if self.limit is not None:
            if self.kind == "quota_share":
                raise InputError("limit belongs to excess_of_loss, and a quota_share has none: remove it")
            unlimited = isinstance(self.limit, float | str) and self.limit in (math.inf, "inf")
            self.__dict__["limit"] = None if unlimited else checks.positive("limit", self.limit)

    def retained(self, claims: Law) -> Law:
        """What the insurer keeps of a claim.

        Parameters
        ----------
        claims : Law
            The law of a claim before reinsurance.

        Returns
        -------
        Law
            The law of a claim after reinsurance.

        Examples
        --------
        >>> import ruinlab as rl
        >>> treaty = rl.Reinsurance(kind="excess_of_loss", retention=200, loading=0.5)
        >>> round(treaty.retained(rl.Uniform(low=0, high=400)).mean, 6)
        150.0
        """
        if self.kind == "quota_share":
            return claims if self.retention == 1 else claims.scaled(self.retention)
        if self.retention >= claims.support[1]:
            return claims
        limit = self.limit or math.inf
        if isinstance(claims, Empirical) and claims.equally_likely:
            return Empirical(values=outside_layer(claims.observed, self.retention, limit))
        if isinstance(claims, Discrete):
            kept = outside_layer(claims.values, self.retention, limit)
            return Discrete(values=kept, probabilities=claims.probabilities)
        if claims.tail(self.retention + limit) > 0:
            return Layered(claims, self.retention, limit)
        return Capped(claims, self.retention)

    def price(self, claims: Law) -> float:
        """What the reinsurer takes for each claim expected.

        Parameters
        ----------
        claims : Law
            The law of a claim before reinsurance.

        Returns
        -------
        float
            (1 + `loading`) times the mean ceded amount.

        Raises
        ------
        InputError
            If that mean is infinite.

        Examples
        --------
        >>> import ruinlab as rl
        >>> treaty = rl.Reinsurance(kind="excess_of_loss", retention=200, loading=0.5)
        >>> treaty.price(rl.Uniform(low=0, high=400))
        75.0
        """
        if self.kind == "quota_share" and self.retention == 1:
            return 0.0
        if self.limit:
            return (1 + self.loading) * mean_in_layer(claims, self.retention, self.limit)
        if math.isinf(claims.mean):
            raise InputError(
                "reinsurance cannot be priced, because the claims have an infinite mean; use excess_of_loss with a "
                "limit, or cap the claims"
            )
        share = self.kind == "quota_share"
        ceded = (1 - self.retention) * claims.mean if share else float(claims.stop_loss(self.retention))
        return (1 + self.loading) * ceded

    def to_dict(self) -> dict[str, Any]:
        """The treaty as a scenario file's [model.reinsurance] table.

        Returns
        -------
        dict
            The terms that are set.

        Examples
        --------
        >>> import ruinlab as rl
        >>> treaty = rl.Reinsurance(kind="excess_of_loss", retention=200, loading=0.5)
        >>> treaty.to_dict()
        {'kind': 'excess_of_loss', 'retention': 200.0, 'loading': 0.5}
        """
        return {key: value for key, value in asdict(self).items() if value is not None}

    def describe(self) -> str:
        """The treaty in words.

        Returns
        -------
        str
            A sentence, without its full stop.

        Examples
        --------
        >>> import ruinlab as rl
        >>> treaty = rl.Reinsurance(kind="excess_of_loss", retention=200, loading=0.5)
        >>> print(treaty.describe())
        The insurer keeps each claim up to 200, and the reinsurer's loading is 50%
        """
        kept = f"{100 * self.retention:.6g}% of each claim"
        if self.kind == "excess_of_loss":
            kept = f"each claim up to {amount(self.retention)}"
        if self.limit:
            kept += f" and its part above {amount(self.retention + self.limit)} (the limit is {amount(self.limit)})"
        return f"The insurer keeps {kept}, and the reinsurer's loading is {100 * self.loading:.4g}%"

    def __repr__(self) -> str:
        return f"Reinsurance({', '.join(f'{key}={value!r}' for key, value in self.to_dict().items())})"

    def _repr_html_(self) -> str:
        return display.block(display.callout("Reinsurance.", f"{self.describe()}.", "neutral"))
