"""The insurer's surplus process."""

import math
from dataclasses import dataclass
from typing import Any

from ruinlab.model import checks
from ruinlab.model.errors import InputError
from ruinlab.model.laws.base import Law
from ruinlab.model.laws.register import as_law


@dataclass(frozen=True, init=False)
class RiskModel:
    """dZ = premium e^(inflation t) dt + interest Z dt - e^(inflation t) X dN.

    Give `premium`, or `loading` for premium = (1 + loading) × claim_rate × E[X]. Claims X follow `claims`, a law
    of ruinlab or a frozen one of scipy.stats, and arrive as a Poisson process of rate `claim_rate`.
    """

    premium: float
    claim_rate: float
    claims: Law
    interest: float
    inflation: float

    def __init__(
        self,
        *,
        claims: Any = None,
        premium: float | None = None,
        loading: float | None = None,
        claim_rate: float | None = None,
        interest: float = 0.0,
        inflation: float = 0.0,
    ) -> None:
        for name, value in (("claims", claims), ("claim_rate", claim_rate)):
            if value is None:
                raise InputError(f"{name} is missing")
        with checks.within("claims"):
            law = as_law(claims)
        rate = checks.positive("claim_rate", claim_rate)
        if checks.one_of(premium=premium, loading=loading) == "loading":
            premium = _priced(checks.number("loading", loading), rate, law)
        self.__dict__.update(
            premium=checks.positive("premium", premium),
            claim_rate=rate,
            claims=law,
            interest=checks.number("interest", interest),
            inflation=checks.number("inflation", inflation),
        )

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
        """Why ultimate ruin has probability 1 from every surplus, or None if it has not."""
        if self.real_force < 0:
            return "inflation exceeds interest, so the real surplus is held back while claims keep coming"
        if self.real_force == 0 and self.loading <= 0:
            return "the premium does not exceed the expected claims, and there is no real interest"
        return None

    def replace(self, **changes: Any) -> "RiskModel":
        """A copy with some keys changed. The premium stays as it is unless `premium` or `loading` is given."""
        keys = {name: getattr(self, name) for name in self.__dataclass_fields__}
        if "loading" in changes:
            del keys["premium"]
        return RiskModel(**keys | changes)

    def to_dict(self) -> dict[str, Any]:
        """The model as a scenario file's [model] table; `RiskModel(**table)` rebuilds it."""
        numbers = ("premium", "claim_rate", "interest", "inflation")
        return {name: getattr(self, name) for name in numbers} | {"claims": self.claims.to_dict()}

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
        return (
            f"Claims arrive as a Poisson process of rate {self.claim_rate:.6g}. "
            f"Their sizes are {self.claims.describe()}, with {mean}. "
            f"The premium rate is {self.premium:.6g}{loading}. {forces}"
        )


def as_model(value: Any) -> RiskModel:
    """The check that public functions make on their `model` argument."""
    if not isinstance(value, RiskModel):
        raise InputError(f"model must be a RiskModel, not {checks.shown(value)}")
    return value


def _priced(loading: float, rate: float, claims: Law) -> float:
    if math.isinf(claims.mean):
        raise InputError(
            f"loading needs a finite mean claim, and that of {claims.describe()} is infinite; give premium"
        )
    if loading <= -1:
        raise InputError(f"loading must be above -1, for the premium to be positive, not {loading:g}")
    return (1 + loading) * rate * claims.mean
