"""Shocks and sweeps: changes to a model, as a scenario file's [[shock]] and [sweep] tables give them."""

import itertools
import math
from collections import Counter
from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from typing import Any, NamedTuple

from ruinlab.model import calendar, checks
from ruinlab.model.change import VERBS, Change, column_of, one_price
from ruinlab.model.errors import InputError
from ruinlab.model.features import CHECKS, COSTS, FLUCTUATIONS, FORCES, ON_THE_TIMELINE, UNCERTAIN_RETURNS
from ruinlab.model.lines import line_label
from ruinlab.model.model_checks import in_range, not_negative
from ruinlab.model.model_terms import LineOfBusiness
from ruinlab.model.plan import COLUMNS, NEUTRAL
from ruinlab.model.risk_model import RiskModel
from ruinlab.model.shock_keys import KEYS as KEYS
from ruinlab.model.shock_keys import (
    LAYERED,
    SHARED,
    TREATY_TERMS,
    Place,
    address,
    by_key,
    holders,
    named_place,
    plain,
    treaties_with,
)

BASE = "base"
MOST_SCENARIOS = 2_500
_FEATURES = FORCES | FLUCTUATIONS | CHECKS | COSTS | ON_THE_TIMELINE | UNCERTAIN_RETURNS | {"no_premium", "waits"}

Sweep = dict[str, tuple[float, ...]]


class Move(NamedTuple):
    """What one key of a shock does at one place. `key` is as a `Change` has it, and `label` is its full address."""

    line: str | None
    key: str
    label: str
    verbs: dict[str, float]


@dataclass(frozen=True)
class Shock:
    """A named change. A key is first `set`, then has `add` added, and is last multiplied by `scale`.

    `claim_size`, `volume` and `assets` are factors, and are 1 in the base. A key that has a column in the plan changes
    in each row. With `dates`, the change holds only from the first to just before the second, and a payment is set or
    added once, at the first. `line` and `treaty` say where the keys without an address of their own act.
    """

    name: str
    set: dict[str, float]
    add: dict[str, float]
    scale: dict[str, float]
    dates: tuple[float, float] | None = None
    line: str | None = None
    treaty: str | int | None = None

    @classmethod
    def from_dict(cls, table: Any) -> "Shock":
        keys = checks.table("a shock", table, ("name", *VERBS, "from", "to", "line", "treaty"))
        name = checks.text("name", keys.get("name", ""))
        if not name.strip():
            raise InputError('name is missing: give one, such as name = "Storms"')
        if name == BASE:
            raise InputError(f"the name '{BASE}' is kept for the model without a shock; choose another")
        changes = [
            {key: checks.number(key, value) for key, value in by_key(verb, keys.get(verb, {})).items()}
            for verb in VERBS
        ]
        line, treaty = keys.get("line"), keys.get("treaty")
        line = None if line is None else checks.text("line", line)
        treaty = treaty if treaty is None or isinstance(treaty, str) else checks.whole("treaty", treaty)
        shock = cls(name, changes[0], changes[1], changes[2], _dates(keys), line, treaty)
        if not shock.changed:
            raise InputError("it changes nothing: give set, add or scale, such as scale = { claim_rate = 1.2 }")
        one_price(shock.changed)
        if line is not None and (shared := [key for key in map(plain, shock.changed) if key in SHARED]):
            raise InputError(
                f"{shared[0]} belongs to the model, since all lines share one surplus. Drop line, and put the line's "
                f"name before the keys that are its own, as in {checks.shown(line + '.premium')}"
            )
        if treaty is not None and not any(key in TREATY_TERMS for key in shock.changed):
            raise InputError(f"it names a treaty, but none of a treaty's keys, which are {', '.join(TREATY_TERMS)}")
        if shock.dates and "assets" in shock.changed:
            raise InputError("assets acts at the start, so it takes no from or to; for a loss at a date, add a payment")
        for key in shock.changed:
            if shock.dates and column_of(key) not in COLUMNS:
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
        """What the keys become when the shock starts, by their addresses. Each moves `size` times as far as it says."""
        books, found = holders(model), {}
        for line, change in self.changes(model).items():
            with _naming(line):
                found[line] = change.values(books[line], size)
        return {move.label: found[move.line][move.key] for key in self.changed for move in self.moves(model, key)}

    def assets(self, size: float = 1.0) -> float:
        """The factor on the initial surplus, which is no part of a model, so that `apply` cannot change it."""
        verbs = [{plain(key): value for key, value in getattr(self, verb).items()} for verb in VERBS]
        return in_range(
            "assets", checks.positive("assets", Change(verbs[0], verbs[1], verbs[2]).moved("assets", 1.0, size))
        )

    def apply(self, model: RiskModel, size: float = 1.0) -> RiskModel:
        """The shocked model. The gross premium stays as it is unless the shock names `premium` or `loading`."""
        model.require(_FEATURES, "a shock")
        changes, lines = self.changes(model), []
        for line in model.line:
            with _naming(line.name):
                keys = changes[line.name].keywords(line.model, size) if line.name in changes else {}
                lines.append(LineOfBusiness(line.name, line.model.replace(**keys)) if keys else line)
        keys = changes[None].keywords(model, size) if None in changes else {}
        return model.replace(**keys | ({"line": lines} if lines else {}))

    def to_dict(self) -> dict[str, Any]:
        where = {key: value for key in ("line", "treaty") if (value := getattr(self, key)) is not None}
        verbs = {verb: getattr(self, verb) for verb in VERBS if getattr(self, verb)}
        dates = {key: date for key, date in zip(("from", "to"), self.dates or (), strict=False) if date < math.inf}
        return {"name": self.name} | where | verbs | dates

    def changes(self, model: RiskModel) -> dict[str | None, Change]:
        """By the line's name, or None for the model's own keys. Where two keys meet, both sums or factors count."""
        changes: dict[str | None, Change] = {}
        for move in (move for key in self.changed for move in self.moves(model, key)):
            change = changes.setdefault(move.line, Change({}, {}, {}, self.dates))
            if "set" in move.verbs and change.set.setdefault(move.key, move.verbs["set"]) != move.verbs["set"]:
                raise InputError(f"{move.label} is set to two values; keep one")
            if "add" in move.verbs:
                change.add[move.key] = change.add.get(move.key, 0.0) + move.verbs["add"]
            if "scale" in move.verbs:
                change.scale[move.key] = change.scale.get(move.key, 1.0) * move.verbs["scale"]
        return changes

    def moves(self, model: RiskModel, key: str) -> list[Move]:
        """Wherever one of its keys acts. With no address it acts once on each line."""
        named, bare = named_place(model, key, self.line, self.treaty), plain(key)
        verbs = {verb: getattr(self, verb)[key] for verb in VERBS if key in getattr(self, verb)}
        if bare in TREATY_TERMS:
            places = dict.fromkeys(treaties_with(model, bare, named, sets="set" in verbs), verbs)
        elif named or bare in SHARED or not model.line:
            places = {named or Place(): verbs}
        elif bare in LAYERED and (bare != "claim_size" or bare in (model.plan or ())):
            places = {Place(): verbs} | _beneath(model, bare, verbs)
        else:
            places = {Place(line.name): verbs for line in model.line}
        return [
            Move(place.line, f"{place.treaty}.{bare}" if place.treaty else bare, address(model, place, bare), steps)
            for place, steps in places.items()
        ]


def _beneath(model: RiskModel, key: str, verbs: dict[str, float]) -> dict[Place, dict[str, float]]:
    """The model's key reaches every line. This is what their own must do as well, for the whole to move just once."""
    steps = {"set": NEUTRAL[key]} if "set" in verbs and key in NEUTRAL else {}
    if "scale" in verbs and key in ("claims_inflation", "claim_rate_cv"):
        steps["scale"] = verbs["scale"]
    having = [line for line in model.line if key in (line.model.plan or ()) or key in line.model.features]
    return {Place(line.name): steps for line in having if steps}


def _naming(line: str | None) -> AbstractContextManager[None]:
    return nullcontext() if line is None else checks.within(line_label(line))


def check_names(model: RiskModel, shocks: Sequence[Shock] | None, sweep: Sweep) -> None:
    """A line or a treaty that the model lacks is a slip in the input, and no scenario to pass over."""
    for shock in shocks or ():
        with checks.within(f"shock {checks.shown(shock.name)}"):
            for key in shock.changed:
                named_place(model, key, shock.line, shock.treaty)
    with checks.within("[sweep]"):
        for key in sweep:
            named_place(model, key, None, None)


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
    for key, values in by_key("[sweep]", table).items():
        with checks.within("[sweep]"):
            checks.not_too_many(key, values, MOST_SCENARIOS)
            sweep[key] = tuple(dict.fromkeys(checks.number(key, value) for value in checks.listed(values)))
            if not sweep[key]:
                raise InputError(f"{key} is empty: give at least one number")
            one_price(list(sweep))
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
