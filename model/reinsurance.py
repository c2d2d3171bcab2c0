"""A treaty's terms, as a user gives them."""

from __future__ import annotations

import math
from dataclasses import asdict, dataclass
from typing import Any

from ruinlab.model import checks, display
from ruinlab.model.errors import InputError, Refusal
from ruinlab.model.laws.base import Law
from ruinlab.model.model_checks import WIDEST, not_negative
from ruinlab.model.printing import amount
from ruinlab.model.text import one_line
from ruinlab.model.treaties import KINDS, Cover, Layer, StopLoss

MOST_REINSTATEMENTS = 1_000_000


@dataclass(frozen=True, kw_only=True, repr=False)
class Reinsurance:
    """A treaty. Give it, or a list of them, to `RiskModel` or to a line as `reinsurance`.

    Amounts are at time-0 prices, and a year is [k, k + 1).

    Parameters
    ----------
    kind : {"quota_share", "excess_of_loss", "stop_loss"}
        Whether the insurer keeps a share of each claim, each claim up to an amount, or a year's claims up to an amount.
    retention : float
        That share, or that amount.
    loading : float, optional
        The reinsurer takes (1 + `loading`) times the expected ceded claims out of the premium. Give this or `premium`.
    limit : float, optional
        The most that the reinsurer pays on one claim or, under a stop loss, in one year. What lies above `retention` +
        `limit` comes back to the insurer. By default, or if infinite, there is no limit.
    premium : float, optional
        The price for a unit of time. A stop loss needs it, and so does a layer with any of the next four terms.
    aggregate_deductible, aggregate_limit : float, optional
        Of a year's claims to a layer, the reinsurer pays the part above the one, up to the other.
    reinstatements : int, optional
        n sets the aggregate limit to (n + 1) × `limit`.
    reinstatement_premium : float, optional
        The first n × `limit` of a year's recoveries cost, at once, this share of `premium` for each full limit.
    name : str, optional
        For shocks, messages and reports.

    Raises
    ------
    InputError
        If a term is missing, is out of range, or does not belong to the kind.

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
    loading: float | None = None
    limit: float | None = None
    premium: float | None = None
    aggregate_deductible: float | None = None
    aggregate_limit: float | None = None
    reinstatements: int | None = None
    reinstatement_premium: float | None = None
    name: str | None = None

    def __post_init__(self) -> None:
        kind = KINDS[checks.choice("kind", self.kind, KINDS)]
        for key in Layer.keys:
            if getattr(self, key) is not None and key not in kind.keys:
                raise InputError(f"{key} belongs to excess_of_loss, and a {self.kind} has none: remove it")
        given = {key: getattr(self, key) for key in _CHECKS if key == "retention" or getattr(self, key) is not None}
        self.__dict__.update({key: _CHECKS[key](key, value) for key, value in given.items()})
        kind(self.retention)
        self._check_reinstatements()
        if self.has_yearly_terms and self.premium is None:
            terms = "a stop_loss" if kind is StopLoss else "a layer with yearly terms"
            instead = ", in place of loading" * (self.loading is not None)
            raise InputError(f"{terms} needs premium, its price for a year{instead}")
        checks.one_of(loading=self.loading, premium=self.premium)

    def _check_reinstatements(self) -> None:
        if (self.reinstatements is None) != (self.reinstatement_premium is None):
            raise InputError(
                "give both reinstatements and reinstatement_premium, which is 0 if they are free and 1 if each costs "
                "the whole premium"
            )
        if self.reinstatements is None:
            return
        if self.limit is None:
            raise InputError("reinstatements restore a layer's limit, and this one has none; give limit")
        implied = (self.reinstatements + 1) * self.limit
        if self.aggregate_limit is not None and not math.isclose(self.aggregate_limit, implied):
            raise InputError(
                f"reinstatements = {self.reinstatements} sets the aggregate limit to {amount(implied)}, and "
                f"aggregate_limit is {amount(self.aggregate_limit)}; remove one of them"
            )

    @property
    def cover(self) -> Cover:
        """What its kind does to the claims, before any yearly terms of a layer.

        Examples
        --------
        >>> import ruinlab as rl
        >>> rl.Reinsurance(kind="excess_of_loss", retention=200, limit=300, loading=0.5).cover.top
        500.0
        """
        return KINDS[self.kind](self.retention, self.limit or math.inf)

    @property
    def has_yearly_terms(self) -> bool:
        """Whether what it pays for a claim depends on the year's earlier claims.

        Examples
        --------
        >>> import ruinlab as rl
        >>> rl.Reinsurance(kind="stop_loss", retention=900, premium=40).has_yearly_terms
        True
        """
        aggregate = self.aggregate_deductible or self.aggregate_limit or self.reinstatements is not None
        return bool(aggregate) or KINDS[self.kind] is StopLoss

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

        Raises
        ------
        Refusal
            If the treaty has yearly terms.

        Examples
        --------
        >>> import ruinlab as rl
        >>> treaty = rl.Reinsurance(kind="excess_of_loss", retention=200, loading=0.5)
        >>> round(treaty.retained(rl.Uniform(low=0, high=400)).mean, 6)
        150.0
        """
        if self.has_yearly_terms:
            raise Refusal("under yearly terms, what the insurer keeps of a claim depends on the year's earlier claims")
        return self.cover.retained(claims)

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
        Refusal
            If the treaty has a `premium` in place of a loading.

        Examples
        --------
        >>> import ruinlab as rl
        >>> treaty = rl.Reinsurance(kind="excess_of_loss", retention=200, loading=0.5)
        >>> treaty.price(rl.Uniform(low=0, high=400))
        75.0
        """
        if self.loading is None:
            raise Refusal("this treaty has a premium for a unit of time, and no price for each claim")
        if math.isinf(ceded := self.cover.mean_ceded(claims)):
            raise InputError(
                "reinsurance cannot be priced, because the claims have an infinite mean; use excess_of_loss with a "
                "limit, or cap the claims"
            )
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
        return in_words(self, f"The insurer keeps {self.cover.kept_in_words()}")

    def __repr__(self) -> str:
        return f"Reinsurance({', '.join(f'{key}={value!r}' for key, value in self.to_dict().items())})"

    def _repr_html_(self) -> str:
        return display.block(display.callout("Reinsurance.", f"{self.describe()}.", "neutral"))


def in_words(treaty: Reinsurance, opening: str) -> str:
    """A sentence, without its full stop, that adds the treaty's name, yearly terms and price to its opening."""
    terms = [opening + (f" under the treaty {treaty.name}" if treaty.name else "")]
    if treaty.aggregate_deductible:
        terms.append(f"the first {amount(treaty.aggregate_deductible)} of a year's claims to the layer are not covered")
    if treaty.reinstatements is not None and treaty.reinstatement_premium is not None:
        times = "once" if treaty.reinstatements == 1 else f"{treaty.reinstatements:,} times"
        price = f"at {100 * treaty.reinstatement_premium:.6g}% of the treaty's premium"
        reinstated = f"the limit is reinstated {times} a year {price}"
        terms.append(reinstated if treaty.reinstatements else "the limit is not reinstated within a year")
    elif treaty.aggregate_limit:
        terms.append(f"a year's recoveries are at most {amount(treaty.aggregate_limit)}")
    if treaty.loading is None:
        return f"{', '.join(terms)}, and the treaty's premium is {amount(treaty.premium or 0.0)}"
    return f"{', '.join(terms)}, and the reinsurer's loading is {100 * treaty.loading:.4g}%"


def _loading(name: str, value: Any) -> float:
    if (loading := checks.number(name, value)) < -1:
        raise InputError(f"loading must be at least -1, which is free cover, not {loading:g}")
    return loading


def _limit(name: str, value: Any) -> float | None:
    unlimited = isinstance(value, float | str) and value in (math.inf, "inf")
    return None if unlimited else checks.positive(name, value)


def _amount(name: str, value: Any) -> float:
    return not_negative(name, value, WIDEST**2)


def _reinstatements(name: str, value: Any) -> int:
    if (count := checks.whole(name, value, least=0)) > MOST_REINSTATEMENTS:
        raise InputError(f"reinstatements can be at most {MOST_REINSTATEMENTS:,}, which is as good as unlimited")
    return count


def _name(name: str, value: Any) -> str:
    if not checks.text(name, value).strip() or value != one_line(value):
        raise InputError(f"name must be text on one line, not {checks.shown(value)}")
    return value


_CHECKS = {
    "retention": checks.positive,
    "loading": _loading,
    "limit": _limit,
    "premium": _amount,
    "aggregate_deductible": _amount,
    "aggregate_limit": _limit,
    "reinstatements": _reinstatements,
    "reinstatement_premium": not_negative,
    "name": _name,
}
