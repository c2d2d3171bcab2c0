"""The command or the call that repeats a comparison."""

import shlex
from collections.abc import Sequence
from os import PathLike
from pathlib import Path
from typing import Any

from ruinlab.model import Scenario
from ruinlab.model.penalty import Penalty
from ruinlab.render.rerunning import SCENARIO_FILE, command_line, flags, seen_from
from ruinlab.validate.criteria import Criteria
from ruinlab.validate.subject import FRAME, Subject

# Where a report keeps a table that came from no file.
TABLE_FILE = "rerun-table.csv"


def options(subject: Subject, criteria: Criteria) -> dict[str, Any]:
    """The keywords of `compare` that are not in a scenario and not at their default."""
    defaults = vars(Criteria())
    chosen = {name: value for name, value in vars(criteria).items() if value != defaults[name] and name != "follow_up"}
    source = {"formula": subject.formula.source} if subject.formula and subject.formula.source else {}
    return source | dict(subject.options) | chosen


def moved(keywords: dict[str, Any], origin: Path, folder: str | PathLike[str]) -> dict[str, Any]:
    """Options that were given in the folder `origin`, for a command run in `folder`."""
    paths = {}
    if keywords.get("table") == FRAME:
        paths["table"] = TABLE_FILE
    elif "table" in keywords:
        paths["table"] = seen_from(folder, (origin / keywords["table"]).resolve())
    if "formula" in keywords:
        file, _, name = keywords["formula"].rpartition(":")
        paths["formula"] = f"{seen_from(folder, (origin / file).resolve())}:{name}"
    return keywords | paths


def scenario_files(count: int) -> list[str]:
    """The names under which a report keeps its scenarios."""
    return [SCENARIO_FILE] if count == 1 else [f"rerun-{number}.toml" for number in range(1, count + 1)]


def rerun(scenarios: Sequence[Scenario], subject: Subject, criteria: Criteria, command: str | None) -> str:
    """`scenarios` carry the seeds that were used."""
    seeds = {scenario.settings.seed for scenario in scenarios}
    if command is not None and len(seeds) == 1:
        return command if "--seed" in shlex.split(command) else f"{command} --seed {seeds.pop()}"
    chosen = options(subject, criteria)
    if len(scenarios) > 1:
        return command_line(["validate", *scenario_files(len(scenarios)), *flags(chosen)])
    scenario = scenarios[0]
    keywords = scenario.grid.to_dict() | scenario.settings.to_dict() | chosen
    # What only Python holds stands as a variable of its own name.
    words = [
        f"{name}={name if value == FRAME or isinstance(value, Penalty) else repr(value)}"
        for name, value in keywords.items()
    ]
    if subject.formula and not subject.formula.source:
        words.insert(0, f"formula={subject.formula.name if subject.formula.name.isidentifier() else 'formula'}")
    return f"ruinlab.compare(model, {', '.join(words)})"
