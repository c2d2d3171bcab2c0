"""What a shock does to one set of keys: those of the model, or those of one line."""

import math
from contextlib import nullcontext
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any

import numpy as np

from ruinlab.model import calendar, checks
from ruinlab.model.errors import InputError
from ruinlab.model.model_checks import priced
from ruinlab.model.model_terms import term
from ruinlab.model.plan import COLUMNS, NEUTRAL, UNCHANGING, Plan
from ruinlab.model.programme import treaty_label
from ruinlab.model.reinsurance import Reinsurance
from ruinlab.model.risk_model import RiskModel
from ruinlab.model.shock_keys import TREATY_TERMS, plain

VERBS = ("set", "add", "scale")


@dataclass(frozen=True)
class Change:
    """As a `Shock`, but a treaty's key has the treaty's number before it, as in 1.retention, and no key has more."""

    set: dict[str, float]
    add: dict[str, float]
    scale: dict[str, float]
    dates: tuple[float, float] | None = None

    @property
    def start(self) -> float:
        return self.dates[0] if self.dates else 0.0

    def values(self, model: RiskModel, size: float) -> dict[str, float]:
        """What the keys become when the change starts."""
        result = {}
        for key in self.set | self.add | self.scale:
            # A key that the model leaves out can be set, but there is no part of the way to it.
            afresh = key in self.set and size == 1 and held(model, key) is None
            result[key] = self.moved(key, self.set[key] if afresh else value_of(model, key, self.start), size)
        return result

    def keywords(self, model: RiskModel, size: float) -> dict[str, Any]:
        """For the model's `replace`."""
        one_price([*self.set, *self.add, *self.scale])
        changes: dict[str, Any] = {key: value for key, value in self.values(model, size).items() if key != "assets"}
        if by_row := [key for key in changes if self._changes_the_plan(model, key)]:
            if len(model.treaties) > 1 and "retention" in map(plain, by_row):
                raise InputError("retention can change between dates only under a single treaty; drop from and to")
            changes = {key: value for key, value in changes.items() if key not in by_row}
            with checks.within("plan"):
                changes["plan"] = self._plan(model, by_row, size)
        if "claim_size" in changes:
            changes["claims"] = model.claims.scaled(checks.positive("claim_size", changes.pop("claim_size")))
        if terms := {key: changes.pop(key) for key in list(changes) if plain(key) in TREATY_TERMS}:
            changes["reinsurance"] = _with_terms(model.treaties, terms)
        return changes

    def moved(self, key: str, start: float, size: float, *, scale_only: bool = False) -> float:
        end = _typed(start) if scale_only else _typed(self.set.get(key, start)) + _typed(self.add.get(key, 0))
        end *= _typed(self.scale.get(key, 1))
        return checks.number(key, _typed(start) + _typed(size) * (end - _typed(start)))

    def _changes_the_plan(self, model: RiskModel, key: str) -> bool:
        no_key = key in NEUTRAL and key != "claim_size"
        return bool(self.dates) or no_key or column_of(key) in (model.plan or UNCHANGING)

    def _plan(self, model: RiskModel, keys: list[str], size: float) -> Plan:
        """The model's plan, with a row at each of the shock's dates and these keys changed between them."""
        plan, (start, end) = model.plan or UNCHANGING, self.dates or (0.0, math.inf)
        one_sum = bool(self.dates) or "payment" not in plan
        if self.dates or ("payment" in keys and one_sum):
            plan = plan.split_at([date for date in (start, end) if date < math.inf])
        within = np.flatnonzero(calendar.reached(start, plan.start) & ~calendar.reached(end, plan.start))
        table, split = plan.to_dict(), model.replace(plan=plan)
        for key in keys:
            column = table[column_of(key)] = [term(split, column_of(key), row) for row in range(plan.rows)]
            for row in within:
                if key == "loading":
                    column[row] = self._premium(model, column[row], size)
                else:
                    later_sum = key == "payment" and one_sum and row != within[0]
                    column[row] = self.moved(key, column[row], size, scale_only=later_sum)
        return Plan(table)

    def _premium(self, model: RiskModel, premium: float, size: float) -> float:
        """A row's premium at the shocked loading. That prices the claims of the keys, as the shock leaves them."""
        expected = self.moved("claim_rate", model.claim_rate, size) * self.moved("claim_size", 1.0, size)
        return priced(self.moved("loading", _loading(model, premium), size), expected, model.claims)


def value_of(model: RiskModel, key: str, time: float = 0.0) -> float:
    """Where a key stands at a time, before any shock."""
    if (value := held(model, key, time)) is None:
        raise InputError(f"the model has no {plain(key)} to move from: give it one, or let a shock `set` it outright")
    return float(value)


def held(model: RiskModel, key: str, time: float = 0.0) -> Any:
    """As `value_of`, but None for a key that the model leaves out."""
    if key == "assets":
        return 1.0
    plan = model.plan or UNCHANGING
    if key == "loading":
        return _loading(model, held(model, "premium", time)) if "premium" in plan else model.loading
    number, _, key = key.rpartition(".")
    if number and key not in plan:
        value = getattr(model.treaties[int(number) - 1], TREATY_TERMS[key])
        return value or 0.0 if key == "aggregate_deductible" else value
    if key not in COLUMNS:
        return getattr(model, key)
    dates, rows = plan.dated_rows(time)
    place = calendar.latest(dates, time)
    return term(model, key, rows[place]) if key != "payment" or calendar.same_time(dates[place], time) else 0.0


def column_of(key: str) -> str:
    """The column of a plan that would stand for a key."""
    return "premium" if key == "loading" else plain(key)


def _loading(model: RiskModel, premium: float) -> float:
    if not model.claim_rate:
        raise InputError("loading prices the key claim_rate, which is 0; shock premium, or give that key")
    return premium / (model.claim_rate * model.claims.mean) - 1


def _with_terms(treaties: tuple[Reinsurance, ...], values: dict[str, float]) -> list[Reinsurance]:
    """All of a treaty's terms change at once, and so do all treaties, since a tower may be valid only then."""
    changed = []
    for number, treaty in enumerate(treaties, 1):
        terms: dict[str, Any] = {
            name: values[f"{number}.{key}"] for key, name in TREATY_TERMS.items() if f"{number}.{key}" in values
        }
        # One kind of price takes the place of the other, and reinstatements decide the aggregate limit.
        if terms.keys() & {"premium", "loading"}:
            terms = {"premium": None, "loading": None} | terms
        if (
            terms.keys() & {"limit", "reinstatements"}
            and terms.get("reinstatements", treaty.reinstatements) is not None
        ):
            terms = {"aggregate_limit": None} | terms
        with checks.within(treaty_label(treaties, number - 1)) if len(treaties) > 1 else nullcontext():
            changed.append(replace(treaty, **terms))
    return changed


def _typed(value: float) -> Fraction:
    """The decimal as it was typed. In doubles 0.03 - 0.01 is not 0.02, and a report would show the difference."""
    return Fraction(repr(checks.number("a shocked value", value)))


def one_price(keys: list[str]) -> None:
    if any(plain(key) == "premium" and key.removesuffix("premium") + "loading" in keys for key in keys):
        raise InputError("name premium or loading, not both: each decides the other")
