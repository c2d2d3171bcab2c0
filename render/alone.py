"""A scenario as files that need nothing else, so that a report's folder can be moved.

A law that was read from a claims file is written as the amounts that it was run with. No other column comes along.
"""

import tomllib
from collections.abc import Iterator
from typing import Any

import tomli_w

from ruinlab.model import Discrete, Empirical, InputError, Law, Scenario
from ruinlab.model.model_terms import LineOfBusiness, ModelTerms
from ruinlab.model.scenario import MOST_BYTES, scenario_from_dict

# More amounts than this get a file of their own.
_MOST_IN_A_SCENARIO = 50_000


def standing_alone(scenario: Scenario, stem: str = "rerun") -> tuple[str, dict[str, str]]:
    """The text of the scenario's file, and the further files that it names, which begin with `stem`."""
    files: dict[str, str] = {}
    laws = list(_from_files(scenario.model, set()))

    def written_out(item: Any) -> Any:
        if isinstance(item, list):
            return [written_out(each) for each in item] if item and isinstance(item[0], dict) else item
        if not isinstance(item, dict):
            return item
        if "file" in item and (law := next((law for law in laws if _is_table_of(law, item)), None)):
            others = {key: value for key, value in item.items() if key not in law.source}
            return others | _amounts(law, f"{stem}-claims-{len(files) + 1}.csv", files)
        return {key: written_out(value) for key, value in item.items()}

    text = scenario.to_toml()
    if not laws:
        return text, files
    tables = tomllib.loads(text)
    return tomli_w.dumps(tables | {"model": written_out(scenario.model.to_dict())}), files


def why_no_file(scenario: Scenario) -> str | None:
    """Why the scenario would not come back from its file, as when it holds a Python function. None if it would."""
    try:
        text, files = standing_alone(scenario)
        if len(text) > MOST_BYTES:
            return "the model and the grid are too large for one"
        # Amounts that have a file of their own are not on the disk yet.
        scenario_from_dict(_with_amounts_in_place(tomllib.loads(text), files))
    except (InputError, TypeError) as error:
        return str(error)
    return None


def _with_amounts_in_place(item: Any, files: dict[str, str]) -> Any:
    if not files or not isinstance(item, list | dict):
        return item
    if isinstance(item, list):
        return [_with_amounts_in_place(each, files) for each in item]
    if isinstance(item.get("file"), str) and item["file"] in files:
        others = {key: value for key, value in item.items() if key not in ("file", "column", "decimal")}
        return others | {"values": [float(line) for line in files[item["file"]].split()[1:]]}
    return {key: _with_amounts_in_place(value, files) for key, value in item.items()}


def _is_table_of(law: Empirical, table: dict[str, Any]) -> bool:
    """A component of a mixture has its weight beside its law's keys."""
    return {key: value for key, value in table.items() if key != "weight"} == law.to_dict()


def _amounts(law: Empirical, name: str, files: dict[str, str]) -> dict[str, Any]:
    if not law.equally_likely:
        return Discrete(values=law.values, probabilities=law.probabilities).to_dict()
    if law.observed.size <= _MOST_IN_A_SCENARIO:
        return {"values": law.observed.tolist()}
    files[name] = "\n".join(["amount", *map(repr, law.observed.tolist()), ""])
    return {"file": name, "column": "amount", "decimal": "."}


def _from_files(item: Any, seen: set[int]) -> Iterator[Empirical]:
    """The laws that were read from a file."""
    if id(item) in seen:
        return
    seen.add(id(item))
    if isinstance(item, Empirical):
        yield from [item] * bool(item.source)
    elif isinstance(item, tuple | list):
        for each in item:
            yield from _from_files(each, seen)
    elif isinstance(item, LineOfBusiness):
        yield from _from_files(item.model, seen)
    elif isinstance(item, Law | ModelTerms):
        for each in list(vars(item).values()):
            yield from _from_files(each, seen)
