"""Decide which columns of a table hold its keys, its values and their standard errors."""

import re
from typing import NamedTuple

from ruinlab.model.errors import InputError
from ruinlab.model.readers.numerals import parse_number
from ruinlab.model.readers.sheet import Rows
from ruinlab.model.readers.table_header import Columns
from ruinlab.model.readers.table_names import Axes, Heading, is_value, plain_name

ALL = "all"
_FEWEST_PATHS = 10
_STANDARD_ERROR = re.compile(r"(?<![^\W_])(?:s\.?e|std?\.? ?err(?:or)?|standard error)\b\.?")
_SIMULATED = re.compile(r"sim|monte|\bmc\b|estimat|^value$")
_EXACT = re.compile(r"exact|true|analytic|formula|closed|bound|approx|asympt")
_PATHS = re.compile(
    r"(?:(?:n|no\.?|num|number|#)(?: of)? ?)?(?:mc |simulated |sample )?"
    r"(?:paths?|sim(?:ulation)?s?|runs|rep(?:lication|etition)?s?|trials|samples|trajectories)|sample size"
)
_NO_METHOD = re.compile(r"\b(?:err(?:or)?s?|diff(?:erence)?|ratio|cpu|seconds|paths|remarks?|notes?|no)\b|^[n#]$")


class Roles(NamedTuple):
    """By column: the key that it holds, the heading of its values, and the columns of their errors and paths."""

    keys: dict[int, str]
    values: Columns
    errors: dict[int, int]
    paths: dict[int, int]
    unread: list[str]


def key_columns(columns: Columns, body: Rows, axes: Axes, column: str | None) -> dict[int, str]:
    """A column named like a parameter holds values if it is asked for, is one of a, b and c, or is the only one."""
    keys = {j: h.key for j, h in columns.items() if h.key}
    names = {plain_name(h.text) for h in columns.values()}
    for j in [j for j, key in keys.items() if key in axes.parameters.values()]:
        name = plain_name(columns[j].text)
        if (column and _same(name, column)) or (name == "c" and {"a", "b"} <= names):
            del keys[j]
    spare = [j for j, key in keys.items() if key in axes.parameters.values()]
    # Values stand to the right of the axes, so c on their left is a parameter even where the values are missing.
    last = bool(spare) and spare[-1] == max(keys)
    if last and not any(_numeric(j, body) for j in columns if j not in keys):
        del keys[spare[-1]]
    if len(set(keys.values())) < len(keys):
        raise InputError("the header names the same axis or parameter twice. Rename or remove one of those columns.")
    labelled = [j for j, h in columns.items() if h.labels and not h.name]
    if labelled and any(j > min(labelled) and axes.is_axis(key) for j, key in keys.items()):
        raise InputError(f"a wide table has an axis in its first column, then headers such as {axes.across}=10.")
    return keys


def find_roles(columns: Columns, keys: dict[int, str], body: Rows, axes: Axes, column: str | None) -> Roles:
    others = {j: _apart_from(h, keys) for j, h in sorted(columns.items()) if j not in keys}
    for j, h in others.items():
        if plain_name(h.text) in axes.constant and len({cells[j] for _, cells in body}) > 1:
            raise InputError(f"the column {h.text!r} varies. Keep the rows of one {plain_name(h.text)}.")
    errors = {
        j: h
        for j, h in others.items()
        if _STANDARD_ERROR.search(plain_name(h.name)) and not (column and _same(h.name, column))
    }
    if not any(_numeric(j, body) for j in others if j not in errors):
        errors = {}
    # A heading such as "psi (se)" stands above cells that hold both.
    errors = {j: h for j, h in errors.items() if not any(re.search(r"\d ?[(±]|\+/-", cells[j]) for _, cells in body)}
    named = {j: h for j, h in others.items() if j not in errors}
    numeric = {j: h for j, h in named.items() if h.labels or _numeric(j, body)} or named
    counts = [j for j, h in numeric.items() if _counts_paths(j, h, numeric, body)]
    numeric = {j: h for j, h in numeric.items() if j not in counts}
    values = _chosen(named, numeric, column)
    owners = {_owner(j, h, numeric, len(errors)): j for j, h in errors.items()}
    paired = {j: at for j, at in owners.items() if j in values}
    # An estimate that has a standard error need not be a plain share of its paths.
    simulated = [j for j in _simulated(numeric) if j in values and j not in paired]
    paths = {j: counts[0] for j in simulated if len(counts) == 1}
    read = {*values, *paired.values(), *paths.values()}
    unread = [h.name or h.text for j, h in others.items() if j not in read]
    return Roles(keys, values, paired, paths, list(dict.fromkeys(unread)))


def _counts_paths(j: int, heading: Heading, numeric: Columns, body: Rows) -> bool:
    """A bare N may count the terms of a series, so it counts paths only if a column holds whole counts out of it."""
    name = plain_name(heading.name)
    if not (name in ("n", "m") or _PATHS.fullmatch(name)):
        return False
    rows = [(_whole(cells[j]), cells) for _, cells in body if is_value(cells[j])]
    if not rows or not all(paths >= _FEWEST_PATHS for paths, _ in rows):
        return False
    return len(name) > 1 or any(all(_is_share(cells[k], paths) for paths, cells in rows) for k in _simulated(numeric))


def _whole(text: str) -> float:
    numbers = [numeral.value for mark in ".," if (numeral := parse_number(text, mark))]
    return max((number for number in numbers if number.is_integer()), default=0)


def _is_share(text: str, paths: float) -> bool:
    share = parse_number(text, "," if "," in text else ".")
    return share is not None and share.value <= 1 and abs(share.value * paths - round(share.value * paths)) < 1e-6


def _simulated(columns: Columns) -> list[int]:
    """The columns headed as simulated, or else all that are not headed as calculated."""
    names = {j: name for j, h in columns.items() if not _EXACT.search(name := plain_name(h.name))}
    return [j for j, name in names.items() if _SIMULATED.search(name)] or list(names)


def _numeric(j: int, body: Rows) -> bool:
    return any(is_value(cells[j]) for _, cells in body)


def _same(name: str, column: str) -> bool:
    return plain_name(name).strip("()") == plain_name(column).strip("()")


def _apart_from(heading: Heading, keys: dict[int, str]) -> Heading:
    """Beside a column u, psi(1) and psi(2) are two methods."""
    if clash := sorted(set(heading.labels) & set(keys.values())):
        if not heading.name:
            raise InputError(f"{clash[0]} is both down and across, where a table has one axis down and another across.")
        return Heading(heading.text, None, {}, heading.text)
    return heading


def _chosen(named: Columns, numeric: Columns, column: str | None) -> Columns:
    labelled = {j: h for j, h in numeric.items() if h.labels}
    if column is not None:
        chosen = {j: h for j, h in named.items() if _same(h.name, column) or _same(h.text, column)}
        if not chosen and plain_name(column) == ALL:
            chosen = {j: h for j, h in numeric.items() if not _NO_METHOD.search(plain_name(h.name))} or numeric
            settings = [h.labels for h in labelled.values()]
            if all(labels == settings[0] for labels in settings):
                return {j: h._replace(labels=settings[0]) if settings else h for j, h in chosen.items()}
            return {j: h for j, h in chosen.items() if h.labels} or labelled
        if not chosen:
            choices = ", ".join(dict.fromkeys(h.name or h.text for h in named.values()))[:1000]
            raise InputError(f"there is no column {column!r}. The choices are {choices}.")
    else:
        chosen = {j: h for j, h in named.items() if plain_name(h.text) == "value"}
        chosen = chosen or (labelled if len(labelled) > 1 else numeric)
    names = list(dict.fromkeys(h.name for h in chosen.values()))
    if len(names) > 1 and all(h.labels for h in chosen.values()):
        raise InputError(
            f"there are the sub-columns {', '.join(names)[:1000]}. Set column (--column) to one of them, or to all."
        )
    if len(chosen) != 1 and not (chosen and all(h.labels for h in chosen.values())):
        raise InputError(
            "set column (--column) to the one column that holds the values, or to all. "
            f"Found: {', '.join(h.text for h in named.values())[:1000] or 'none'}."
        )
    return chosen


def _owner(at: int, heading: Heading, values: Columns, count: int) -> int:
    """The column that standard errors belong to: the one named, the one simulated, or the nearest on the left."""
    rest = _STANDARD_ERROR.sub("", plain_name(heading.name)).strip(" ().").removeprefix("of ")
    alike = {j: h for j, h in values.items() if h.labels == heading.labels} or values
    named = [j for j, h in alike.items() if rest and _same(h.name, rest)]
    simulated = [j for j, h in alike.items() if count == 1 and _SIMULATED.search(plain_name(h.name))]
    among = named or simulated or list(alike)
    return max((j for j in among if j < at), default=among[0])
