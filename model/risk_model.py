"""The insurer's surplus process."""

import math
from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ruinlab.model import checks
from ruinlab.model.checks import Array
from ruinlab.model.errors import InputError, Refusal
from ruinlab.model.laws.base import Law
from ruinlab.model.laws.gamma import Exponential, Gamma
from ruinlab.model.laws.register import as_law
from ruinlab.model.reinsurance import Reinsurance

WIDEST = 1e50
"""Sizes and rates lie between 1 / WIDEST and WIDEST, so that their products and cubes are ordinary doubles."""

FORCES = frozenset({"interest", "inflation"})
"""The features of the textbook model with a real force of interest."""
WIDER = frozenset({"volatility", "claim_rate_cv", "check_every"})
"""The risks that the textbook model leaves out."""
MOST_CHECKS = 100_000
_NET_FEATURES = FORCES | WIDER | {"no_premium", "waits", "reinsurance"}
_CERTAIN_RUIN_FEATURES = FORCES | WIDER | {"no_premium", "waits", "reinsurance"}
_BASICS = ("premium", "claim_rate", "claims")


@dataclass(frozen=True, init=False)
class RiskModel:
    """An insurer's surplus: dZ = premium e^(inflation t) dt + interest Z dt - e^(inflation t) X dN.

    Parameters
    ----------
    claims : Law, frozen scipy.stats law or dict
        The law of a claim X, at time-0 prices.
    premium, loading : float
        Give one: the premium rate, or the loading in premium = (1 + loading) × claim_rate × E[X].
    claim_rate : float
        The rate of the Poisson process N of claims.
    interest, inflation : float
        Forces, of either sign.
    waits : Law, optional
        In place of `claim_rate`, the law of the time between claims, for a renewal process that starts afresh at
        time 0. `claim_rate` is then 1 / E[wait].
    reinsurance : Reinsurance or dict, optional
        Cover on each claim. `premium`, `loading` and `claims` are before it, and `net` is the model after it.
    volatility : float
        σ in a further term σ e^(inflation t) dW. Ruin may then come between claims, with a deficit of 0.
    claim_rate_cv : float
        On each of [0, 1), [1, 2), ... the claim rate is drawn afresh from a gamma law with mean `claim_rate` and
        this coefficient of variation, so yearly counts are negative binomial. The premium stays as it is.
    check_every : float, optional
        Ruin counts only if the surplus is below 0 at a multiple of this time. 1 means year-ends.

    Examples
    --------
    >>> import ruinlab as rl
    >>> rl.RiskModel(loading=0.25, claim_rate=2, claims=rl.Exponential(mean=2)).premium
    5.0
    """

    premium: float
    claim_rate: float
    claims: Law
    interest: float
    inflation: float
    waits: Law | None
    reinsurance: Reinsurance | None
    volatility: float
    claim_rate_cv: float
    check_every: float | None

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
            raise InputError("claims is missing")
        with checks.within("claims"):
            law = _sized(as_law(claims))
        rate, wait_law = _arrivals(claim_rate, waits)
        if not (reinsurance is None or isinstance(reinsurance, Reinsurance)):
            with checks.within("reinsurance"):
                reinsurance = checks.build(Reinsurance, "the table", reinsurance)
        variation = _not_negative("claim_rate_cv", claim_rate_cv)
        if variation and waits is not None:
            raise InputError("claim_rate_cv varies the rate of Poisson arrivals, so it cannot be used with waits")
        if check_every is not None:
            check_every = _in_range("check_every", checks.positive("check_every", check_every))
        if checks.one_of(premium=premium, loading=loading) == "loading":
            premium = _priced(checks.number("loading", loading), rate, law)
        self.__dict__.update(
            premium=_not_negative("premium", premium, WIDEST**2),
            claim_rate=rate,
            claims=law,
            interest=_force("interest", interest),
            inflation=_force("inflation", inflation),
            waits=wait_law,
            reinsurance=reinsurance,
            volatility=_not_negative("volatility", volatility, WIDEST**2),
            claim_rate_cv=variation,
            check_every=check_every,
        )

    @cached_property
    def net(self) -> "RiskModel":
        """The same surplus process, with the reinsurance taken into its premium and claims. Engines work on this."""
        if self.reinsurance is None:
            return self
        self.require(_NET_FEATURES, "reinsurance")
        price = self.claim_rate * self.reinsurance.price(self.claims)
        if price and price >= self.premium:
            raise InputError(
                f"reinsurance costs {price:.6g}, which leaves nothing of the premium of {self.premium:.6g}; "
                "raise the retention or the premium"
            )
        return self.replace(
            premium=self.premium - price, claims=self.reinsurance.retained(self.claims), reinsurance=None
        )

    @property
    def features(self) -> frozenset[str]:
        """The keys in use beyond premium, claim rate and claims. Any field that is added counts as one when set.

        A premium of 0 is the feature `no_premium`, since most formulas divide by the premium.
        """
        keys = [name for name in self.__dataclass_fields__ if name not in _BASICS and getattr(self, name)]
        return frozenset(keys if self.premium else [*keys, "no_premium"])

    def unsupported(self, supported: Collection[str]) -> str | None:
        """Why something that knows only the `supported` features cannot take this model, or None if it can."""
        unknown = sorted(self.features.difference(supported))
        if unknown == ["waits"]:
            return "it needs Poisson arrivals"
        if unknown == ["no_premium"]:
            return "it needs a premium above 0"
        return f"it does not allow for {' or '.join(unknown)}" if unknown else None

    def require(self, supported: Collection[str], who: str) -> None:
        """Refuse, in the name of `who`, unless every feature of this model is among the `supported`."""
        if reason := self.unsupported(supported):
            raise Refusal(f"{who} does not apply to this model: {reason}")

    @property
    def wait_law(self) -> Law:
        return self.waits or Exponential(rate=self.claim_rate)

    def hazard(self, age: ArrayLike) -> Array:
        """The rate at which claims come, at this time since the last one."""
        if self.waits is None:
            return np.full(np.shape(age), self.claim_rate)
        return self.waits.density(age) / self.waits.tail(age)

    def checks_by(self, t: ArrayLike) -> Array:
        """How many checks have come by each t. One that misses t only by rounding counts."""
        assert self.check_every
        return np.floor(np.asarray(t, float) / self.check_every * (1 + 1e-12))

    @property
    def remarks(self) -> tuple[str, ...]:
        return self.claims.remarks + self.wait_law.remarks

    @property
    def real_force(self) -> float:
        """Interest less inflation, which alone decides ruin."""
        return self.interest - self.inflation

    @property
    def loading(self) -> float:
        """premium / (claim_rate × E[X]) - 1. A few roundings' worth counts as 0."""
        loading = self.premium / (self.claim_rate * self.claims.mean) - 1
        return 0.0 if abs(loading) < 1e-15 else loading

    def certain_ruin(self) -> str | None:
        """Why ultimate ruin has probability 1 from every surplus.

        None if it has not, or if the model has a feature that these rules do not cover.
        """
        if self.unsupported(_CERTAIN_RUIN_FEATURES):
            return None
        if self.reinsurance:
            return self.net.certain_ruin()
        shortest, i = self.wait_law.support[0], min(self.real_force, 0)
        if not self.volatility and self.claims.support[1] <= self.premium * (
            math.expm1(i * shortest) / i if i else shortest
        ):
            return None  # every wait earns the largest claim
        if self.real_force < 0:
            return "inflation exceeds interest, so the real surplus is held back while claims keep coming"
        if self.real_force == 0 and self.loading <= 0:
            return "the premium does not exceed the expected claims, and there is no real interest"
        return None

    def replace(self, **changes: Any) -> "RiskModel":
        """A copy with some keys changed. The premium stays as it is unless `premium` or `loading` is given.

        Under renewal arrivals, a new `claim_rate` rescales the waits.
        """
        keys = {name: getattr(self, name) for name in self.__dataclass_fields__}
        if "loading" in changes:
            del keys["premium"]
        if self.waits and "waits" not in changes and "claim_rate" in changes:
            changes["waits"] = self.waits.scaled(self.claim_rate / checks.positive("claim_rate", changes["claim_rate"]))
        if changes.get("waits", self.waits) is not None:
            changes["claim_rate"] = None
        return type(self)(**keys | changes)

    def to_dict(self) -> dict[str, Any]:
        """The model as a scenario file's [model] table; `RiskModel(**table)` rebuilds it."""
        arrivals = {"waits": self.waits.to_dict()} if self.waits else {"claim_rate": self.claim_rate}
        forces = {"interest": self.interest, "inflation": self.inflation}
        wider = {name: getattr(self, name) for name in sorted(WIDER & self.features)}
        cover = {"reinsurance": self.reinsurance.to_dict()} if self.reinsurance else {}
        return {"premium": self.premium, **arrivals, **forces, **wider, "claims": self.claims.to_dict(), **cover}

    def describe(self) -> str:
        """The model in words."""
        finite = math.isfinite(self.claims.mean)
        mean = f"mean {self.claims.mean:.6g}" if finite else "an infinite mean"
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
            cover = f" {self.reinsurance.describe()}, which leaves a premium rate of {self.net.premium:.6g}."
        if self.claim_rate_cv:
            cover += (
                " Each year's claim rate is drawn afresh from a gamma law, with a coefficient of variation of "
                f"{self.claim_rate_cv:.6g}."
            )
        if self.volatility:
            forces += f" A Brownian term has a volatility of {self.volatility:.6g}."
        if self.check_every:
            forces += f" Ruin counts only at multiples of the time {self.check_every:.6g}."
        return (
            f"Claims arrive as a {process or 'Poisson process of'} rate {self.claim_rate:.6g}. "
            f"Their sizes are {self.claims.describe()}, with {mean}. "
            f"The premium rate is {self.premium:.6g}{loading}.{cover} {forces}"
        )


def as_model(value: Any) -> RiskModel:
    """The check that public functions make on their `model` argument."""
    if not isinstance(value, RiskModel):
        raise InputError(f"model must be a RiskModel, not {checks.shown(value)}")
    return value


def _in_range(name: str, value: float, widest: float = WIDEST) -> float:
    if not 1 / widest <= abs(value) <= widest:
        raise InputError(
            f"{name} is {value:.3g}; for double precision its size must lie between {1 / widest:g} and {widest:g}"
        )
    return value


def _not_negative(name: str, value: Any, widest: float = WIDEST) -> float:
    if (number := checks.number(name, value)) < 0:
        raise InputError(f"{name} must not be negative, and is {number:g}")
    return abs(number) and _in_range(name, number, widest)


def _force(name: str, value: Any) -> float:
    force = checks.number(name, value)
    return force and _in_range(name, force)


def _sized(law: Law) -> Law:
    for _, part in law.parts:
        if math.isfinite(part.mean):
            _in_range(f"the mean of {part.describe()}", part.mean)
        else:
            _in_range(f"the median of {part.describe()}", float(part.upper_quantile(0.5)))
    return law


def _arrivals(claim_rate: Any, waits: Any) -> tuple[float, Law | None]:
    """The mean rate of claims, and the law of the waits unless they are exponential."""
    if checks.one_of(claim_rate=claim_rate, waits=waits) == "claim_rate":
        return _in_range("claim_rate", checks.positive("claim_rate", claim_rate)), None
    with checks.within("waits"):
        law = _sized(as_law(waits))
        if isinstance(law, Gamma) and law.shape == 1:
            return law.rate, None
        return 1 / checks.positive("the mean", law.mean), law


def _priced(loading: float, rate: float, claims: Law) -> float:
    if math.isinf(claims.mean):
        raise InputError(
            f"loading needs a finite mean claim, and that of {claims.describe()} is infinite; give premium"
        )
    if loading < -1:
        raise InputError(f"loading must be at least -1, which is no premium at all, not {loading:g}")
    return (1 + loading) * rate * claims.mean
