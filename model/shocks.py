"""Shocks and sweeps: changes to a model, as a scenario file's [[shock]] and [sweep] tables give them."""

import itertools
import math
from collections import Counter
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any

import numpy as np

from ruinlab.model import calendar, checks
from ruinlab.model.errors import InputError
from ruinlab.model.features import CHECKS, COSTS, FLUCTUATIONS, FORCES, PLANS, UNCERTAIN_RETURNS
from ruinlab.model.model_checks import in_range, not_negative, priced
from ruinlab.model.model_terms import term
from ruinlab.model.plan import COLUMNS, NEUTRAL, UNCHANGING, Plan
from ruinlab.model.risk_model import RiskModel

BASE = "base"
MOST_SCENARIOS = 2_500
# The keys of the treaty, each with its name in [model.reinsurance].
_TREATY = {"retention": "retention", "reinsurance_loading": "loading", "reinsurance_limit": "limit"}
KEYS = (
    "premium",
    "loading",
    "claim_rate",
    "claim_size",
    "interest",
    "inflation",
    *_TREATY,
    "check_every",
    "claim_rate_cv",
    "volatility",
    "floor",
    "expense_ratio",
    "interest_sd",
    "volume",
    "claims_inflation",
    "payment",
    "assets",
)
_FEATURES = FORCES | FLUCTUATIONS | CHECKS | COSTS | PLANS | UNCERTAIN_RETURNS | {"no_premium", "waits"}
_VERBS = ("set", "add", "scale")

Sweep = dict[str, tuple[float, ...]]


@dataclass(frozen=True)
class Shock:
    """A named change. A key is first `set`, then has `add` added, and is last multiplied by `scale`.

    `claim_size`, `volume` and `assets` are factors, and are 1 in the base. A key that has a column in the plan changes
    in each row. With `dates`, the change holds only from the first to just before the second, and a payment is set or
    added once, at the first.
    """

    name: str
    set: dict[str, float]
    add: dict[str, float]
    scale: dict[str, float]
    dates: tuple[float, float] | None = None

    @classmethod
    def from_dict(cls, table: Any) -> "Shock":
        keys = checks.table("a shock", table, ("name", *_VERBS, "from", "to"))
        name = checks.text("name", keys.get("name", ""))
        if not name.strip():
            raise InputError('name is missing: give one, such as name = "Storms"')
        if name == BASE:
            raise InputError(f"the name '{BASE}' is kept for the model without a shock; choose another")
        changes = [
            {key: checks.number(key, value) for key, value in checks.table(verb, keys.get(verb, {}), KEYS).items()}
            for verb in _VERBS
        ]
        shock = cls(name, changes[0], changes[1], changes[2], _dates(keys))
        if not shock.changed:
            raise InputError("it changes nothing: give set, add or scale, such as scale = { claim_rate = 1.2 }")
        _one_price(shock.changed)
        if shock.dates and "assets" in shock.changed:
            raise InputError("assets acts at the start, so it takes no from or to; for a loss at a date, add a payment")
        for key in shock.changed:
            if shock.dates and _column(key) not in COLUMNS:
                raise InputError(
                    f"{key} is one number for all time, so it cannot be shocked between dates; drop from and to, or "
                    f"shock one of {', '.join(COLUMNS)}"
                )
        return shock

    @property
    def changed(self) -> list[str]:
        return list(self.set | self.add | self.scale)

    @property
    def start(self) -> float:
        return self.dates[0] if self.dates else 0.0

    def values(self, model: RiskModel, size: float = 1.0) -> dict[str, float]:
        """What the keys become when the shock starts. Each moves `size` times as far from the base as it says."""
        result = {}
        for key in self.changed:
            # A key that the model leaves out can be set, but there is no part of the way to it.
            afresh = key in self.set and size == 1 and held(model, key) is None
            result[key] = self._moved(key, self.set[key] if afresh else value_of(model, key, self.start), size)
        return result

    def assets(self, size: float = 1.0) -> float:
        """The factor on the initial surplus, which is no part of a model, so that `apply` cannot change it."""
        return in_range("assets", checks.positive("assets", self._moved("assets", 1.0, size)))

    def apply(self, model: RiskModel, size: float = 1.0) -> RiskModel:
        """The shocked model. The gross premium stays as it is unless the shock names `premium` or `loading`."""
        model.require(_FEATURES, "a shock")
        changes: dict[str, Any] = {key: value for key, value in self.values(model, size).items() if key != "assets"}
        if by_row := [key for key in changes if self._changes_the_plan(model, key)]:
            changes = {key: value for key, value in changes.items() if key not in by_row}
            with checks.within("plan"):
                changes["plan"] = self._plan(model, by_row, size)
        if "claim_size" in changes:
            changes["claims"] = model.claims.scaled(checks.positive("claim_size", changes.pop("claim_size")))
        terms = {term: changes.pop(key) for key, term in _TREATY.items() if key in changes}
        if terms and model.reinsurance is not None:
            changes["reinsurance"] = replace(model.reinsurance, **terms)
        return model.replace(**changes)

    def to_dict(self) -> dict[str, Any]:
        verbs = {verb: getattr(self, verb) for verb in _VERBS if getattr(self, verb)}
        dates = {key: date for key, date in zip(("from", "to"), self.dates or (), strict=False) if date < math.inf}
        return {"name": self.name} | verbs | dates

    def _moved(self, key: str, start: float, size: float, *, scale_only: bool = False) -> float:
        end = _typed(start) if scale_only else _typed(self.set.get(key, start)) + _typed(self.add.get(key, 0))
        end *= _typed(self.scale.get(key, 1))
        return checks.number(key, _typed(start) + _typed(size) * (end - _typed(start)))

    def _changes_the_plan(self, model: RiskModel, key: str) -> bool:
        no_key = key in NEUTRAL and key != "claim_size"
        return bool(self.dates) or no_key or _column(key) in (model.plan or UNCHANGING)

    def _plan(self, model: RiskModel, keys: list[str], size: float) -> Plan:
        """The model's plan, with a row at each of the shock's dates and these keys changed between them."""
        plan, (start, end) = model.plan or UNCHANGING, self.dates or (0.0, math.inf)
        one_sum = bool(self.dates) or "payment" not in plan
        if self.dates or ("payment" in keys and one_sum):
            plan = plan.split_at([date for date in (start, end) if date < math.inf])
        within = np.flatnonzero(calendar.reached(start, plan.start) & ~calendar.reached(end, plan.start))
        table, split = plan.to_dict(), model.replace(plan=plan)
        for key in keys:
            column = table[_column(key)] = [term(split, _column(key), row) for row in range(plan.rows)]
            for row in within:
                if key == "loading":
                    column[row] = self._premium(model, column[row], size)
                else:
                    later_sum = key == "payment" and one_sum and row != within[0]
                    column[row] = self._moved(key, column[row], size, scale_only=later_sum)
        return Plan(table)

    def _premium(self, model: RiskModel, premium: float, size: float) -> float:
        """A row's premium at the shocked loading. That prices the claims of the keys, as the shock leaves them."""
        expected = self._moved("claim_rate", model.claim_rate, size) * self._moved("claim_size", 1.0, size)
        return priced(self._moved("loading", _loading(model, premium), size), expected, model.claims)


def value_of(model: RiskModel, key: str, time: float = 0.0) -> float:
    """Where a key stands at a time, before any shock."""
    if (value := held(model, key, time)) is None:
        raise InputError(f"the model has no {key} to move from: give it one, or let a shock `set` it outright")
    return float(value)


def held(model: RiskModel, key: str, time: float = 0.0) -> Any:
    """As `value_of`, but None for a key that the model leaves out."""
    if key in _TREATY and model.reinsurance is None:
        raise InputError(f"{key} belongs to a treaty, and the model has no [model.reinsurance]; add one, or drop {key}")
    if key == "assets":
        return 1.0
    plan = model.plan or UNCHANGING
    if key == "loading":
        return _loading(model, held(model, "premium", time)) if "premium" in plan else model.loading
    if key not in COLUMNS:
        return getattr(model.reinsurance, _TREATY[key]) if key in _TREATY else getattr(model, key)
    dates, rows = plan.dated_rows(time)
    place = calendar.latest(dates, time)
    return term(model, key, rows[place]) if key != "payment" or calendar.same_time(dates[place], time) else 0.0


def _column(key: str) -> str:
    return "premium" if key == "loading" else key


def _loading(model: RiskModel, premium: float) -> float:
    if not model.claim_rate:
        raise InputError("loading prices the key claim_rate, which is 0; shock premium, or give that key")
    return premium / (model.claim_rate * model.claims.mean) - 1


def _dates(keys: dict[str, Any]) -> tuple[float, float] | None:
    if keys.get("from") is None and keys.get("to") is None:
        return None
    start = 0.0 if keys.get("from") is None else not_negative("from", keys["from"])
    end = math.inf if keys.get("to") is None else checks.number("to", keys["to"], infinite=True)
    if calendar.reached(end, start):
        raise InputError(f"to must be after from, but the shock would hold from {start:g} to {end:g}")
    return start, end


def as_shocks(tables: Any) -> tuple[Shock, ...]:
    if not isinstance(tables, list | tuple):
        raise InputError(f"shocks must be a list of tables, each headed [[shock]], not {checks.shown(tables)}")
    if len(tables) > MOST_SCENARIOS:
        raise InputError(f"there are {len(tables):,} shocks; the limit is {MOST_SCENARIOS:,}, so split them up")
    shocks = []
    for number, table in enumerate(tables, 1):
        with checks.within(f"shock {number}"):
            shocks.append(table if isinstance(table, Shock) else Shock.from_dict(table))
    for name, count in Counter(shock.name for shock in shocks).items():
        if count > 1:
            raise InputError(f"{count} shocks are named {checks.shown(name)}; give each its own name")
    return tuple(shocks)


def as_sweep(table: Any) -> Sweep:
    """The distinct values of each key, in the order given."""
    sweep = {}
    for key, values in checks.table("[sweep]", table, KEYS).items():
        with checks.within("[sweep]"):
            checks.not_too_many(key, values, MOST_SCENARIOS)
            sweep[key] = tuple(dict.fromkeys(checks.number(key, value) for value in checks.listed(values)))
            if not sweep[key]:
                raise InputError(f"{key} is empty: give at least one number")
            _one_price(list(sweep))
    if (count := math.prod(map(len, sweep.values()))) > MOST_SCENARIOS:
        raise InputError(f"[sweep] has {count:,} combinations; the limit is {MOST_SCENARIOS:,}, so give fewer values")
    return sweep


def sweep_cells(sweep: Sweep) -> list[Shock]:
    """Every combination, as a shock that sets its keys. The last key runs fastest."""
    cells = [dict(zip(sweep, values, strict=True)) for values in itertools.product(*sweep.values())] if sweep else []
    for digits in (12, 17):
        names = [", ".join(f"{key} = {value:.{digits}g}" for key, value in cell.items()) for cell in cells]
        if len(set(names)) == len(names):
            break
    return [Shock(name, cell, {}, {}) for name, cell in zip(names, cells, strict=True)]


def _typed(value: float) -> Fraction:
    """The decimal as it was typed. In doubles 0.03 - 0.01 is not 0.02, and a report would show the difference."""
    return Fraction(repr(checks.number("a shocked value", value)))


def _one_price(keys: list[str]) -> None:
    if "premium" in keys and "loading" in keys:
        raise InputError("name premium or loading, not both: each decides the other")
