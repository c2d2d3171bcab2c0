"""The keys that shocks and sweeps move, and the lines and treaties that a key reaches.

A key may have an address before it, as in Fire.premium, Fire.2.retention, or a treaty's name and its term.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

from ruinlab.model import checks
from ruinlab.model.errors import InputError
from ruinlab.model.risk_model import RiskModel

TREATY_TERMS = {
    "retention": "retention",
    "reinsurance_loading": "loading",
    "reinsurance_limit": "limit",
    "reinsurance_premium": "premium",
    "aggregate_deductible": "aggregate_deductible",
    "aggregate_limit": "aggregate_limit",
    "reinstatements": "reinstatements",
    "reinstatement_premium": "reinstatement_premium",
}
"""The keys of a treaty, each with its name in the treaty's own table."""
SHARED = ("interest", "inflation", "check_every", "volatility", "floor", "interest_sd", "payment", "assets")
"""What belongs to the model, and to no line."""
LAYERED = ("volume", "claim_size", "claims_inflation", "claim_rate_cv")
"""What both the model and a line can have, the one on top of the other."""
KEYS = ("premium", "loading", "claim_rate", "expense_ratio", *LAYERED, *SHARED, *TREATY_TERMS)
OWN = "model"
"""The address of the model's own keys, apart from those of its lines."""
_DEEPEST = 4


class Place(NamedTuple):
    """A line's name, or None for the model itself, and a treaty's number there, from 1."""

    line: str | None = None
    treaty: int | None = None


def plain(key: str) -> str:
    """A key without its address."""
    return key.rpartition(".")[2]


def by_key(what: str, table: Any) -> dict[str, Any]:
    """A table with checked keys. TOML reads Fire.premium as a table within a table, which is undone here."""
    if not isinstance(table, Mapping):
        return checks.table(what, table, KEYS)
    flat: dict[str, Any] = {}
    for key, value in _flattened(table, _DEEPEST):
        checks.table(what, {plain(key): value}, KEYS)
        if key in flat:
            raise InputError(f"{what} gives {key} twice; keep one")
        flat[key] = value
    return flat


def _flattened(table: Mapping[Any, Any], depth: int) -> list[tuple[str, Any]]:
    pairs = []
    for key, value in table.items():
        if isinstance(value, Mapping) and value and depth:
            pairs += [(f"{key}.{inner}", each) for inner, each in _flattened(value, depth - 1)]
        else:
            pairs.append((str(key), value))
    return pairs


def holders(model: RiskModel) -> dict[str | None, RiskModel]:
    """The model under None, and each line's own keys under its name."""
    return {None: model} | {line.name: line.model for line in model.line}


def address(model: RiskModel, place: Place, key: str) -> str:
    """A key with as much of an address as it needs to mean this place."""
    treaties = holders(model)[place.line].treaties
    words = [place.line] if place.line is not None else [OWN] if model.line and place.treaty else []
    if place.treaty and len(treaties) > 1:
        words.append(treaties[place.treaty - 1].name or str(place.treaty))
    return ".".join([*words, key])


def named_place(model: RiskModel, key: str, line: str | None, treaty: str | int | None) -> Place | None:
    """What the key's address names, or else the shock's `line` and `treaty`. None if there is no name."""
    prefix, _, bare = key.rpartition(".")
    if line is not None:
        if not model.line:
            raise InputError(f"it names the line {checks.shown(line)}, but the model has no lines; drop line")
        checks.choice("line", line, [each.name for each in model.line])
    if prefix:
        place = _at_address(model, prefix, line, of_treaty=bare in TREATY_TERMS)
    elif treaty is not None and bare in TREATY_TERMS:
        place = _at_address(model, str(treaty), line, of_treaty=True, lines_too=False)
    else:
        return None if line is None else Place(line)
    if place.treaty and bare not in TREATY_TERMS:
        raise InputError(f"{key}: a treaty has no {bare}; its keys are {', '.join(TREATY_TERMS)}")
    if place.line is not None and bare in SHARED:
        raise InputError(f"{key}: {bare} belongs to the model, and to no line; write it without the line's name")
    if place == Place() and model.line and bare not in (*SHARED, *LAYERED, *TREATY_TERMS):
        raise InputError(f"{key}: {bare} belongs to the lines; write it alone for each line, or after one's name")
    return place


def _at_address(model: RiskModel, given: str, line: str | None, *, of_treaty: bool, lines_too: bool = True) -> Place:
    found: dict[str, set[Place]] = {}
    for name, holder in holders(model).items():
        if line in (None, name):
            own = OWN if name is None else name
            if lines_too:
                found.setdefault(own, set()).add(Place(name))
            for number, treaty in enumerate(holder.treaties, 1):
                for word in filter(None, (str(number), treaty.name)):
                    for text in (f"{own}.{word}", word):
                        found.setdefault(text, set()).add(Place(name, number))
    places = found.get(given, set())
    # A line may be named like a treaty, or by a number.
    places = {place for place in places if bool(place.treaty) == of_treaty} or places
    if len(places) > 1:
        choices = sorted(f"{OWN if each.line is None else each.line}.{each.treaty or ''}".strip(".") for each in places)
        raise InputError(f"{checks.shown(given)} could mean {' or '.join(choices)}; name the line too")
    if not places:
        known = [text for text, each in found.items() if len(each) == 1 and not text.startswith(OWN)]
        there = f"there are {checks.shown(known)}" if known else "there are none"
        what, where = "line or treaty" if lines_too else "treaty", "the model" if line is None else f"the line {line}"
        raise InputError(f"{where} has no {what} {checks.shown(given)}; {there}")
    return places.pop()


def treaties_with(model: RiskModel, key: str, named: Place | None, *, sets: bool) -> list[Place]:
    """The treaties that a key reaches. Unless one is named, they are those that have such a term, or can be set one."""
    if named and named.treaty:
        return [named]
    books = {name: holder for name, holder in holders(model).items() if named is None or named.line == name}
    # Retentions and limits are amounts of one treaty, and mean something else in the next.
    of_one = key == "retention" or (key == "reinsurance_limit" and sets)
    places = []
    for name, holder in books.items():
        numbers = range(1, len(holder.treaties) + 1)
        having = [k for k in numbers if getattr(holder.treaties[k - 1], TREATY_TERMS[key]) is not None]
        if len(numbers) > 1 and (of_one or (sets and not having)):
            example = address(model, Place(name, len(numbers)), key)
            raise InputError(
                f"{'the model' if name is None else f'the line {name}'} has {len(numbers)} treaties; say whose {key} "
                f"is meant, by the treaty's name or number, as in {example}"
            )
        places += [Place(name, number) for number in having]
    if of_one or key == "reinsurance_limit":
        places = [place for place in places if place.line is not None] or places
    places = places or [Place(name, k + 1) for name, holder in books.items() for k in range(len(holder.treaties))]
    if not places:
        lacking = (
            "the model has no [model.reinsurance]" if not named or named.line is None else f"{named.line} has none"
        )
        raise InputError(f"{key} belongs to a treaty, and {lacking}; add one, or drop {key}")
    return places
