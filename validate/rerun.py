"""The command or the call that repeats a comparison."""

import shlex
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ruinlab.model import Scenario
from ruinlab.model.penalty import Penalty
from ruinlab.render.frame import scenario_files
from ruinlab.render.rerunning import command_line, flags
from ruinlab.validate.criteria import Criteria
from ruinlab.validate.subject import FRAME, Subject

# Where a report keeps a table that came from no file.
TABLE_FILE = "rerun-table.csv"
# The inner folder for copies of the user's files, where their names cannot meet the report's own.
KEPT = "judged"


def options(subject: Subject, criteria: Criteria) -> dict[str, Any]:
    """The keywords of `compare` that are not in a scenario and not at their default."""
    defaults = vars(Criteria())
    chosen = {name: value for name, value in vars(criteria).items() if value != defaults[name] and name != "follow_up"}
    source = {"formula": subject.formula.source} if subject.formula and subject.formula.source else {}
    return source | dict(subject.options) | chosen


def kept_files(subject: Subject) -> dict[str, str | bytes]:
    """What was judged, by its names in a report's folder."""
    if subject.formula:
        return {f"{KEPT}/{name}": data for name, data in subject.formula.files().items()}
    if subject.table is None:
        return {}
    return {in_a_folder(dict(subject.options))["table"]: subject.table.source}


def in_a_folder(keywords: dict[str, Any]) -> dict[str, Any]:
    """The options for a command that is run in a report's folder, on the `kept_files`."""
    paths = {}
    if "table" in keywords:
        paths["table"] = TABLE_FILE if keywords["table"] == FRAME else f"{KEPT}/{Path(keywords['table']).name}"
    if "formula" in keywords:
        file, _, name = keywords["formula"].rpartition(":")
        paths["formula"] = f"{KEPT}/{Path(file).name}:{name}"
    return keywords | paths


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
