"""Shocks and sweeps: changes to a model, as a scenario file's [[shock]] and [sweep] tables give them."""

import itertools
import math
from collections import Counter
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any

from ruinlab.model import checks
from ruinlab.model.errors import InputError
from ruinlab.model.risk_model import CHECKS, FLUCTUATIONS, FORCES, RiskModel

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
    *sorted(FLUCTUATIONS | CHECKS),
)
_FEATURES = FORCES | FLUCTUATIONS | CHECKS | {"no_premium", "waits", "reinsurance"}
_VERBS = ("set", "add", "scale")

Sweep = dict[str, tuple[float, ...]]


@dataclass(frozen=True)
class Shock:
    """A named change. A key is first `set`, then has `add` added, and is last multiplied by `scale`.

    `claim_size` is a factor on every claim, and is 1 in the base.
    """

    name: str
    set: dict[str, float]
    add: dict[str, float]
    scale: dict[str, float]

    @classmethod
    def from_dict(cls, table: Any) -> "Shock":
        keys = checks.table("a shock", table, ("name", *_VERBS))
        name = checks.text("name", keys.get("name", ""))
        if not name.strip():
            raise InputError('name is missing: give one, such as name = "Storms"')
        if name == BASE:
            raise InputError(f"the name '{BASE}' is kept for the model without a shock; choose another")
        changes = [
            {key: checks.number(key, value) for key, value in checks.table(verb, keys.get(verb, {}), KEYS).items()}
            for verb in _VERBS
        ]
        shock = cls(name, *changes)
        if not shock.changed:
            raise InputError("it changes nothing: give set, add or scale, such as scale = { claim_rate = 1.2 }")
        _one_price(shock.changed)
        return shock

    @property
    def changed(self) -> list[str]:
        return list(self.set | self.add | self.scale)

    def values(self, model: RiskModel, size: float = 1.0) -> dict[str, float]:
        """What the keys become. Each moves `size` times as far from the base as the shock says."""
        result = {}
        for key in self.changed:
            # A key that the model leaves out can be set, but there is no part of the way to it.
            afresh = key in self.set and size == 1 and held(model, key) is None
            start = self.set[key] if afresh else value_of(model, key)
            end = (_typed(self.set.get(key, start)) + _typed(self.add.get(key, 0))) * _typed(self.scale.get(key, 1))
            result[key] = checks.number(key, _typed(start) + _typed(size) * (end - _typed(start)))
        return result

    def apply(self, model: RiskModel, size: float = 1.0) -> RiskModel:
        """The shocked model. The gross premium stays as it is unless the shock names `premium` or `loading`."""
        model.require(_FEATURES, "a shock")
        changes: dict[str, Any] = self.values(model, size)
        if "claim_size" in changes:
            changes["claims"] = model.claims.scaled(checks.positive("claim_size", changes.pop("claim_size")))
        terms = {term: changes.pop(key) for key, term in _TREATY.items() if key in changes}
        if terms and model.reinsurance is not None:
            changes["reinsurance"] = replace(model.reinsurance, **terms)
        return model.replace(**changes)

    def to_dict(self) -> dict[str, Any]:
        return {"name": self.name} | {verb: getattr(self, verb) for verb in _VERBS if getattr(self, verb)}


def value_of(model: RiskModel, key: str) -> float:
    """Where a key stands before any shock."""
    if (value := held(model, key)) is None:
        raise InputError(f"the model has no {key} to move from: give it one, or let a shock `set` it outright")
    return float(value)


def held(model: RiskModel, key: str) -> Any:
    """As `value_of`, but None for a key that the model leaves out."""
    if key not in _TREATY:
        return 1.0 if key == "claim_size" else getattr(model, key)
    if model.reinsurance is None:
        raise InputError(f"{key} belongs to a treaty, and the model has no [model.reinsurance]; add one, or drop {key}")
    return getattr(model.reinsurance, _TREATY[key])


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
