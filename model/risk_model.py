"""The insurer's surplus process."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from os import PathLike
from typing import Any

from ruinlab.model import calendar, checks, display
from ruinlab.model.errors import InputError
from ruinlab.model.laws.register import as_law
from ruinlab.model.model_checks import WIDEST, arrivals, force, in_range, not_negative, priced, sized
from ruinlab.model.model_terms import NEGLIGIBLE, ModelTerms
from ruinlab.model.printing import amount
from ruinlab.model.reinsurance import Reinsurance
from ruinlab.model.timeline import Timeline, timeline_of

FORCES = frozenset({"interest", "inflation"})
"""The features of the textbook model with a real force of interest."""
FLUCTUATIONS = frozenset({"volatility", "claim_rate_cv"})
"""The sources of chance beside the claims themselves."""
CHECKS = frozenset({"check_every"})
"""Ruin counts only at set times."""
MOST_CHECKS = 100_000
_NET_FEATURES = FORCES | FLUCTUATIONS | CHECKS | {"no_premium", "waits", "reinsurance"}
_TIMELINE_FEATURES = FORCES | FLUCTUATIONS | CHECKS | {"no_premium", "waits", "reinsurance"}
_CERTAIN_RUIN_FEATURES = FORCES | FLUCTUATIONS | CHECKS | {"no_premium", "waits", "reinsurance"}


class _Unchanged:
    """The default of `replace`, to which None means that a key is dropped."""

    def __repr__(self) -> str:
        return "unchanged"


_UNCHANGED: Any = _Unchanged()


@dataclass(frozen=True, init=False, repr=False)
class RiskModel(ModelTerms):
    """An insurer's surplus: premiums and interest come in, and claims go out.

        dZ = premium e^(inflation t) dt + interest Z dt + volatility e^(inflation t) dW - e^(inflation t) X dN

    Ruin is the first time that Z < 0. The initial surplus u is an argument of `simulate` and the other functions.
    Amounts are at time-0 prices, and rates are for one unit of time, usually a year. A model cannot be changed:
    `replace` makes another.

    Parameters
    ----------
    claims : Law, frozen scipy.stats law or dict
        The law of a claim X, such as `Gamma(shape=2, rate=2)`. Required.
    premium : float, optional
        The premium income in a unit of time. Give this or `loading`.
    loading : float, optional
        Sets the premium to (1 + loading) × claim_rate × E[X].
    claim_rate : float, optional
        The expected number of claims in a unit of time, which come as a Poisson process N. Give this or `waits`.
    interest, inflation : float, default 0
        Forces, of either sign: log(1 + the yearly rate).
    waits : Law, frozen scipy.stats law or dict, optional
        The law of the time between claims, for a renewal process that starts afresh at time 0. `claim_rate` is then 1 /
        E[wait].
    reinsurance : Reinsurance or dict, optional
        Cover on each claim. `premium`, `loading` and `claims` are before it, and `net` is the model after it.
    volatility : float, default 0
        The size of the Brownian term W. Ruin may then come between claims, with a deficit of 0.
    claim_rate_cv : float, default 0
        On each of [0, 1), [1, 2), ... the claim rate is drawn afresh from a gamma law with mean `claim_rate` and this
        coefficient of variation, so yearly counts are negative binomial. The premium stays as it is.
    check_every : float, optional
        Ruin counts only if the surplus is below 0 at a multiple of this time. 1 means year-ends. By default it counts
        at any time. A simple fraction that was rounded up at six digits or more, as 0.166667, is that fraction.

    Raises
    ------
    InputError
        If a key is missing, is out of range, or cannot go with another.

    Examples
    --------
    >>> import ruinlab as rl
    >>> model = rl.RiskModel(loading=0.25, claim_rate=2, claims=rl.Exponential(mean=2))
    >>> model
    RiskModel(premium=5.0, claim_rate=2.0, claims=Exponential(rate=0.5))
    """

    def __init__(
        self,
        *,
        claims: Any = None,
        premium: float | None = None,
        loading: float | None = None,
        claim_rate: float | None = None,
        interest: float = 0.0,
        inflation: float = 0.0,
        waits: Any = None,
        reinsurance: Any = None,
        volatility: float = 0.0,
        claim_rate_cv: float = 0.0,
        check_every: float | None = None,
    ) -> None:
        if claims is None:
            raise InputError(
                "claims is missing: give the law of a claim's size, such as an exponential or a lognormal one"
            )
        with checks.within("claims"):
            law = sized(as_law(claims))
        rate, wait_law = arrivals(claim_rate, waits)
        if not (reinsurance is None or isinstance(reinsurance, Reinsurance)):
            with checks.within("reinsurance"):
                reinsurance = checks.build(Reinsurance, "the table", reinsurance)
        variation = not_negative("claim_rate_cv", claim_rate_cv)
        if variation and waits is not None:
            raise InputError(
                "claim_rate_cv varies the rate of Poisson arrivals, so it cannot be used with waits; remove one of them"
            )
        if check_every is not None:
            check_every = calendar.as_meant(in_range("check_every", checks.positive("check_every", check_every)))
        if checks.one_of(premium=premium, loading=loading) == "loading":
            premium = priced(checks.number("loading", loading), rate, law)
        self.__dict__.update(
            premium=not_negative("premium", premium, WIDEST**2),
            claim_rate=rate,
            claims=law,
            interest=force("interest", interest),
            inflation=force("inflation", inflation),
            waits=wait_law,
            reinsurance=reinsurance,
            volatility=not_negative("volatility", volatility, WIDEST**2),
            claim_rate_cv=variation,
            check_every=check_every,
        )

    @cached_property
    def net(self) -> RiskModel:
        """The same surplus process, with the reinsurance taken into its premium and claims.

        It raises InputError if the reinsurer would take the whole premium.

        Examples
        --------
        >>> import ruinlab as rl
        >>> model = rl.RiskModel(premium=5, claim_rate=2, claims=rl.Exponential(mean=2))
        >>> model.replace(reinsurance=rl.Reinsurance(kind="quota_share", retention=0.5, loading=0.5)).net
        RiskModel(premium=2.0, claim_rate=2.0, claims=Exponential(rate=1.0))
        """
        if self.reinsurance is None:
            return self
        self.require(_NET_FEATURES, "reinsurance")
        price = self.claim_rate * self.reinsurance.price(self.claims)
        if price and price >= self.premium:
            raise InputError(
                f"reinsurance costs {amount(price)}, which leaves nothing of the premium of {amount(self.premium)}; "
                "raise the retention or the premium"
            )
        net = self.replace(
            premium=self.premium - price, claims=self.reinsurance.retained(self.claims), reinsurance=None
        )
        # The net premium is a difference, and carries the rounding of the gross one.
        fair = 0 < abs(net.loading) * net.premium < NEGLIGIBLE * self.premium and abs(net.loading) < 1e-9
        return net.replace(loading=0) if fair else net

    def timeline(self, until: float = math.inf) -> Timeline:
        """The periods in which the terms are constant, net of reinsurance, as the engines see them.

        Parameters
        ----------
        until : float, optional
            The periods reach at least this time, or else repeat. Checks and year-ends may never fall together; with no
            finite time, such a timeline stops at its `end`.

        Returns
        -------
        Timeline
            Its `periods`, and the `cycle` of those that recur. A constant model has one period.

        Examples
        --------
        >>> import ruinlab as rl
        >>> model = rl.RiskModel(premium=5, claim_rate=2, claims=rl.Exponential(mean=2), check_every=0.5)
        >>> [(period.end, period.checked) for period in model.timeline(1.2).through(1.2)]
        [(0.5, True), (1.0, True), (1.2, False)]
        """
        self.require(_TIMELINE_FEATURES, "the timeline")
        return timeline_of(self.net, until)

    def certain_ruin(self) -> str | None:
        """Why ultimate ruin has probability 1 from every surplus, if it has.

        Returns
        -------
        str or None
            The reason. None if ruin is not certain, or if the model has a feature that these rules do not cover.

        Examples
        --------
        >>> import ruinlab as rl
        >>> model = rl.RiskModel(premium=5, claim_rate=2, claims=rl.Exponential(mean=2))
        >>> model.replace(premium=4).certain_ruin()
        'the premium does not exceed the expected claims, and there is no real interest'
        """
        if self.unsupported(_CERTAIN_RUIN_FEATURES):
            return None
        if self.reinsurance:
            return self.net.certain_ruin()
        shortest, i = self.wait_law.support[0], min(self.real_force, 0)
        earned = self.premium * (math.expm1(i * shortest) / i if i else shortest)
        if not self.volatility and self.claims.support[1] <= earned * (1 + calendar.ROUNDING):
            return None  # every wait earns the largest claim
        if self.real_force < 0:
            return "inflation exceeds interest, so the real surplus is held back while claims keep coming"
        if self.real_force == 0 and self.loading <= 0:
            return "the premium does not exceed the expected claims, and there is no real interest"
        return None

    def replace(
        self,
        *,
        claims: Any = _UNCHANGED,
        premium: Any = _UNCHANGED,
        loading: Any = _UNCHANGED,
        claim_rate: Any = _UNCHANGED,
        interest: Any = _UNCHANGED,
        inflation: Any = _UNCHANGED,
        waits: Any = _UNCHANGED,
        reinsurance: Any = _UNCHANGED,
        volatility: Any = _UNCHANGED,
        claim_rate_cv: Any = _UNCHANGED,
        check_every: Any = _UNCHANGED,
    ) -> RiskModel:
        """A copy with some keys changed.

        Parameters
        ----------
        premium, loading : float, optional
            The premium stays as it is unless one of these is given, whatever else changes.
        claim_rate : float, optional
            Under renewal arrivals, a new one rescales the waits, be they the old ones or given with it.
        claims, interest, inflation, volatility, claim_rate_cv : optional
            As for `RiskModel`.
        waits, reinsurance, check_every : optional
            As for `RiskModel`. None removes them.

        Returns
        -------
        RiskModel
            The new model.

        Raises
        ------
        InputError
            If it would not be valid.

        Examples
        --------
        >>> import ruinlab as rl
        >>> model = rl.RiskModel(premium=5, claim_rate=2, claims=rl.Exponential(mean=2))
        >>> model.replace(claim_rate=4).premium, model.replace(claim_rate=4, loading=0.25).premium
        (5.0, 10.0)
        """
        changes = {name: value for name, value in locals().items() if name != "self" and value is not _UNCHANGED}
        keys = {name: getattr(self, name) for name in self.__dataclass_fields__}
        if "loading" in changes:
            del keys["premium"]
        if (waits := changes.get("waits", self.waits)) is not None:
            if changes.get("claim_rate") is not None:
                rate, law = arrivals(None, waits)
                factor = rate / checks.positive("claim_rate", claim_rate)
                changes["waits"] = (law or as_law(waits)).scaled(factor)
            changes["claim_rate"] = None
        return type(self)(**keys | changes)

    def to_dict(self) -> dict[str, Any]:
        """The model as a scenario file's [model] table.

        Returns
        -------
        dict
            Plain data, from which `RiskModel` rebuilds it.

        Examples
        --------
        >>> import ruinlab as rl
        >>> model = rl.RiskModel(premium=5, claim_rate=2, claims=rl.Exponential(mean=2))
        >>> rl.RiskModel(**model.to_dict()) == model
        True
        """
        arrivals = {"waits": self.waits.to_dict()} if self.waits else {"claim_rate": self.claim_rate}
        forces = {"interest": self.interest, "inflation": self.inflation}
        wider = {name: getattr(self, name) for name in sorted((FLUCTUATIONS | CHECKS) & self.features)}
        cover = {"reinsurance": self.reinsurance.to_dict()} if self.reinsurance else {}
        return {"premium": self.premium, **arrivals, **forces, **wider, "claims": self.claims.to_dict(), **cover}

    def describe(self) -> str:
        """The model in words.

        Returns
        -------
        str
            A paragraph, as in the reports.

        Examples
        --------
        >>> import ruinlab as rl
        >>> model = rl.RiskModel(premium=5, claim_rate=2, claims=rl.Exponential(mean=2))
        >>> model.describe().split(". ")[2]
        'The premium rate is 5, a loading of 25%'
        """
        finite = math.isfinite(self.claims.mean)
        mean = f"mean {amount(self.claims.mean)}" if finite else "an infinite mean"
        loading = f", a loading of {100 * self.loading:.4g}%" if finite else ""
        forces = (
            f"The force of interest is {self.interest:.6g} and that of inflation {self.inflation:.6g}, "
            f"so the real force is {self.real_force:.6g}."
            if self.interest or self.inflation
            else "There is no interest or inflation."
        )
        process = f"renewal process, with waits that are {self.waits.describe()}, at a mean" if self.waits else ""
        cover = ""
        if self.reinsurance:
            cover = f" {self.reinsurance.describe()}, which leaves a premium rate of {amount(self.net.premium)}."
        if self.claim_rate_cv:
            cover += (
                " Each year's claim rate is drawn afresh from a gamma law, with a coefficient of variation of "
                f"{self.claim_rate_cv:.6g}."
            )
        if self.volatility:
            forces += f" A Brownian term has a volatility of {amount(self.volatility)}."
        if self.check_every:
            forces += f" Ruin counts only at multiples of the time {self.check_every:.6g}."
        return (
            f"Claims arrive as a {process or 'Poisson process of'} rate {amount(self.claim_rate)}. "
            f"Their sizes are {self.claims.describe()}, with {mean}. "
            f"The premium rate is {amount(self.premium)}{loading}.{cover} {forces}"
        )

    def __repr__(self) -> str:
        arrivals = () if self.waits else ("claim_rate",)
        names = ["premium", *arrivals, "claims", *(name for name in self.__dataclass_fields__ if name in self.features)]
        return f"{type(self).__name__}({', '.join(f'{name}={getattr(self, name)!r}' for name in names)})"

    def _repr_html_(self) -> str:
        return display.card("Risk model", facts(self))


def facts(model: RiskModel) -> dict[str, str]:
    """A line for each key in use. A treaty that cannot be paid for says so, since showing a model must not fail."""
    finite = math.isfinite(model.claims.mean)
    lines = {
        "premium": amount(model.premium) + f", a loading of {100 * model.loading:.4g}%" * finite,
        "claim_rate": amount(model.claim_rate) + ("" if model.waits else ", as a Poisson process"),
        "claims": f"{model.claims.describe()}, with mean {amount(model.claims.mean) if finite else 'infinite'}",
    }
    for name in (name for name in model.__dataclass_fields__ if name in model.features):
        value = getattr(model, name)
        lines[name] = amount(value) if isinstance(value, float) else value.describe()
    if model.reinsurance:
        try:
            lines["net premium"] = amount(model.net.premium)
        except InputError as error:
            lines["net premium"] = str(error)
    return lines


def checked_every(model: RiskModel, interval: float) -> RiskModel:
    """The model with checks at an interval that was computed, and so is not to be read as a rounded fraction."""
    checked = model.replace(check_every=interval)
    checked.__dict__["check_every"] = float(interval)
    return checked


def as_model(value: Any) -> RiskModel:
    """The check that public functions make on their `model` argument."""
    if not isinstance(value, RiskModel):
        hint = "; pass its .model" if isinstance(getattr(value, "model", None), RiskModel) else ""
        hint += "; read a scenario file with load_scenario(path).model" if isinstance(value, str | PathLike) else ""
        raise InputError(f"model must be a RiskModel, not {checks.shown(value)}{hint}")
    return value
