"""Lines of business, which share one surplus."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeVar

import numpy as np

from ruinlab.model import checks
from ruinlab.model.errors import InputError
from ruinlab.model.laws.base import Law
from ruinlab.model.laws.discrete import Discrete
from ruinlab.model.laws.mixture import Mixture
from ruinlab.model.model_terms import LineOfBusiness, ModelTerms
from ruinlab.model.plan import Plan
from ruinlab.model.programme import Treaties, treaty_label
from ruinlab.model.text import one_line
from ruinlab.model.treaties import StopLoss

MOST_LINES = 100
OTHER = "other"
"""The name of what belongs to no line, where capital is shared out."""
KEYS = ("name", "premium", "loading", "claim_rate", "claims", "claim_rate_cv", "expense_ratio", "reinsurance", "plan")
_OF_THE_MODEL = ("interest", "inflation", "interest_sd", "volatility", "floor", "payment", "check_every")
_OF_A_LINE = ("premium", "loading", "claim_rate", "claims", "expense_ratio")
_ON_TOP = ("start", "interest", "inflation", "volume", "claim_size", "claims_inflation", "repeat", "repeat_from")
Model = TypeVar("Model", bound=ModelTerms)


def as_lines(given: Any, build: Callable[..., Any]) -> tuple[LineOfBusiness, ...]:
    """The checked lines. `build` makes a model from one line's keys."""
    if given is None or (isinstance(given, tuple) and not given):
        return ()
    tables = [given] if isinstance(given, Mapping) else given
    if not isinstance(tables, list | tuple) or not tables:
        raise InputError(f"line must be a list of tables, each headed [[model.line]], not {checks.shown(given)}")
    if len(tables) > MOST_LINES:
        raise InputError(f"there are {len(tables):,} lines; the limit is {MOST_LINES}, so merge the smallest")
    lines = tuple(_line(number, table, build) for number, table in enumerate(tables, 1))
    for name, count in Counter(line.name for line in lines).items():
        if count > 1:
            raise InputError(f"{count} lines are named {checks.shown(name)}; give each its own name")
    return lines


def _line(number: int, table: Any, build: Callable[..., Any]) -> LineOfBusiness:
    if isinstance(table, LineOfBusiness):
        table = table.to_dict() | {"claims": table.model.claims}
    with checks.within(f"line {number}"):
        keys = checks.table("a line", table)
        name = checks.text("name", keys.pop("name", ""))
        if not name.strip():
            raise InputError('name is missing: give one, such as name = "Motor"')
        if name != one_line(name):
            raise InputError(f"the name {checks.shown(name)} holds a line break or a control character; remove it")
        if name == OTHER:
            raise InputError(
                f"the name '{OTHER}' is kept for what belongs to no line; write 'Other', or choose another"
            )
    with checks.within(line_label(name)):
        _refuse_shared_terms(keys, "")
        if "waits" in keys:
            raise InputError("a line's claims come as a Poisson process, so it takes no waits; give claim_rate")
        checks.table("the line", keys, KEYS)
        if keys.get("claim_rate") is None and "claim_rate" not in _columns(keys.get("plan")):
            raise InputError("claim_rate is missing: give the expected number of claims in a year")
        model = build(**keys)
        _refuse_shared_terms(model.plan or {}, "the plan's column ")
    return LineOfBusiness(name, model)


def _columns(plan: Any) -> list[Any]:
    return list(plan) if np.iterable(plan) else []


def _refuse_shared_terms(keys: Mapping[str, Any], what: str) -> None:
    if shared := [key for key in _OF_THE_MODEL if key in keys]:
        raise InputError(f"{what}{shared[0]} belongs to the model, since all lines share one surplus; move it there")


def line_label(name: str) -> str:
    """How messages name a line."""
    return f"line {name!r}"


def check_beside_lines(keys: Mapping[str, Any], plan: Plan | None, treaties: Treaties) -> None:
    """A model with lines leaves to them all that describes a book."""
    given = [key for key in _OF_A_LINE if keys[key] is not None]
    given += [f"the plan's column {key}" for key in _OF_A_LINE if key in (plan or ())]
    if given:
        raise InputError(f"{given[0]} belongs to each line in a model with lines; move it there")
    if keys["waits"] is not None:
        raise InputError("lines have Poisson arrivals, so they cannot be used with waits; remove one of them")
    for place, treaty in enumerate(treaties):
        if not isinstance(treaty.cover, StopLoss):
            raise InputError(
                f"reinsurance: {treaty_label(treaties, place)} is of kind {treaty.kind}, and with lines the model's "
                "own reinsurance can only be a stop_loss; give this treaty to the line that it covers"
            )


def totals(lines: Sequence[LineOfBusiness]) -> dict[str, Any]:
    """The gross premium, claim rate and claims of all the lines together, before any plan."""
    rates = [line.model.claim_rate for line in lines]
    claims = pooled_law(rates, [line.model.claims for line in lines])
    return {"premium": math.fsum(line.model.premium for line in lines), "claim_rate": sum(rates), "claims": claims}


def shares_of(rates: Sequence[float]) -> list[float]:
    """Each line's part of the claims. Where there are none, any law serves, so the parts are equal."""
    total = math.fsum(rates)
    return [rate / total if total else 1 / len(rates) for rate in rates]


def pooled_law(rates: Sequence[float], laws: Sequence[Law]) -> Law:
    """That of a claim from any of these Poisson streams."""
    parts = [(share, law) for share, law in zip(shares_of(rates), laws, strict=True) if share]
    if len(parts) == 1:
        return parts[0][1]
    if all(isinstance(law, Discrete) for _, law in parts):
        values = np.concatenate([law.atoms[0] for _, law in parts])
        return Discrete(values=values, probabilities=np.concatenate([share * law.atoms[1] for share, law in parts]))
    return Mixture(components=parts)


def line_alone(model: Model, name: str) -> Model:
    """The model with only this line, and with none of what belongs to no line.

    That is the floor, the payments, the Brownian term and a stop loss on all lines. Returns, checks, the common
    uncertainty of the claim rate, and the plan's volume and claim sizes stay.
    """
    (line,) = (line.to_dict() | {"claims": line.model.claims} for line in model.line if line.name == name)
    plan = {key: column for key, column in (model.plan or {}).items() if key in _ON_TOP}
    changes_anything = model.plan and plan.keys() & model.plan.columns.keys()
    common_cv = model.claim_rate_cv or line.pop("claim_rate_cv", 0.0)
    keys = {"line": [line], "claim_rate_cv": common_cv, "plan": plan if changes_anything else None}
    return model.replace(**keys, floor=0.0, volatility=0.0, reinsurance=None)  # type: ignore[attr-defined]
