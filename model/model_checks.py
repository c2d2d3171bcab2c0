"""Checks on the keys of a risk model."""

import math
from collections.abc import Mapping
from typing import Any

from ruinlab.model import checks
from ruinlab.model.errors import InputError
from ruinlab.model.laws.base import Law
from ruinlab.model.laws.gamma import Gamma
from ruinlab.model.laws.register import as_law
from ruinlab.model.printing import amount

WIDEST = 1e50
"""Sizes and rates lie between 1 / WIDEST and WIDEST, so that their products and cubes are ordinary doubles."""


def in_range(name: str, value: float, widest: float = WIDEST) -> float:
    if not 1 / widest <= abs(value) <= widest:
        raise InputError(
            f"{name} is {value:.3g}; for double precision its size must lie between {1 / widest:g} and {widest:g}. "
            "Check it, or change the unit"
        )
    return value


def not_negative(name: str, value: Any, widest: float = WIDEST) -> float:
    if (number := checks.number(name, value)) < 0:
        raise InputError(f"{name} must not be negative: change {amount(number)} to a value of 0 or more")
    return abs(number) and in_range(name, number, widest)


def force(name: str, value: Any) -> float:
    number = checks.number(name, value)
    return number and in_range(name, number)


def money(name: str, value: Any) -> float:
    """An amount of either sign."""
    number = checks.number(name, value) + 0.0
    return number and in_range(name, number, WIDEST**2)


def share(name: str, value: Any) -> float:
    if not 0 <= (number := checks.number(name, value) + 0.0) <= 1:
        hint = f"; for {number:g}%, write {number / 100:g}" if 1 < number <= 100 else ""
        raise InputError(f"{name} is a share of the premium, from 0 to 1, not {amount(number)}{hint}")
    return number


def sized(law: Law) -> Law:
    for _, part in law.parts:
        if math.isfinite(part.mean):
            in_range(f"the mean of {part.describe()}", part.mean)
        else:
            in_range(f"the median of {part.describe()}", float(part.upper_quantile(0.5)))
    return law


def arrivals(claim_rate: Any, waits: Any) -> tuple[float, Law | None]:
    """The mean rate of claims, and the law of the waits unless they are exponential."""
    if checks.one_of(claim_rate=claim_rate, waits=waits) == "claim_rate":
        return in_range("claim_rate", checks.positive("claim_rate", claim_rate)), None
    with checks.within("waits"):
        law = sized(as_law(waits))
        if isinstance(law, Gamma) and law.shape == 1:
            return law.rate, None
        return 1 / checks.positive("the mean wait", law.mean), law


def priced(loading: float, rate: float, claims: Law) -> float:
    if math.isinf(claims.mean):
        raise InputError(
            f"loading needs a finite mean claim, and that of {claims.describe()} is infinite; give premium"
        )
    if loading < -1:
        raise InputError(f"loading must be at least -1, which is no premium at all, not {loading:g}")
    return (1 + loading) * rate * claims.mean


def own_book(
    *, premium: Any, loading: Any, claim_rate: Any, claims: Any, waits: Any, plan: Mapping[str, Any]
) -> dict[str, Any]:
    """The checked premium, claim rate, claims and waits of a model without lines. A plan's first row can stand in."""
    if claims is None:
        raise InputError("claims is missing: give the law of a claim's size, such as an exponential or a lognormal one")
    with checks.within("claims"):
        law = sized(as_law(claims))
    if "claim_rate" not in plan:
        rate, wait_law = arrivals(claim_rate, waits)
    elif loading is not None and claim_rate is None:
        raise InputError("loading prices the key claim_rate, and not the plan's column; give that key, or premium")
    else:
        rate, wait_law = not_negative("claim_rate", plan["claim_rate"][0] if claim_rate is None else claim_rate), None
    if "premium" in plan and premium is None and loading is None:
        premium = plan["premium"][0]
    if checks.one_of(premium=premium, loading=loading) == "loading":
        premium = priced(checks.number("loading", loading), rate, law)
    premium = not_negative("premium", premium, WIDEST**2)
    return {"premium": premium, "claim_rate": rate, "claims": law, "waits": wait_law}
