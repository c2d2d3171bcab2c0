"""`ruinlab methods`."""

import csv
import io
import json
import shutil
import textwrap
from pathlib import Path
from typing import Any

import click

from ruinlab.cli import options, output


@click.command()
@click.argument("file", metavar="[SCENARIO]", type=options.PATH, required=False)
@options.output_format
def methods(file: Path | None, form: str) -> None:
    """List the analytic methods, and which apply to a scenario.

    Each has its source and its accuracy. Give its name to `exact` or `validate` as --method.
    """
    scenario = None if file is None else options.read_scenario(file)

    from ruinlab.analytic.exact import method_table
    from ruinlab.model.provenance import now
    from ruinlab.model.readers.files import recorded
    from ruinlab.model.result import SCHEMA

    table = method_table(None, None) if scenario is None else method_table(scenario.model, scenario.grid)
    rows = [dict(zip(table, cells, strict=True)) for cells in zip(*table.values(), strict=True)]
    if form == "json":
        inputs = [file._asdict() for file in recorded()]
        output.write(json.dumps({"schema": SCHEMA, "created": now(), "inputs": inputs, "rows": rows}, allow_nan=False))
    elif form == "csv":
        text = io.StringIO()
        csv.writer(text, lineterminator="\n").writerows([table, *(row.values() for row in rows)])
        output.write(text.getvalue().removesuffix("\n"))
    elif scenario is None:
        output.write("\n\n".join(map(_paragraph, rows)))
    else:
        output.write(_for_a_scenario(rows))


def _for_a_scenario(rows: list[dict[str, Any]]) -> str:
    """Most methods do not apply to any one model, so those get only a line, which says why."""
    fitting, others = ([row for row in rows if row["applies"] is applies] for applies in (True, False))
    heading = f"Methods that apply to some point of the grid: {len(fitting)} of {len(rows)}."
    if not fitting:
        heading += " `ruinlab simulate` needs no formula."
    reasons = _fields({row["name"]: row["reason"] for row in others})
    return "\n\n".join([heading, *map(_paragraph, fitting), f"Methods that do not apply:\n{reasons}"])


def _paragraph(row: dict[str, Any]) -> str:
    """One method. Its fields are sentences, too long to stand side by side in a table."""
    fields = {name: row[name] for name in ("quantities", "domain", "source", "accuracy")}
    return f"{row['name']} ({row['kind'].replace('_', ' ')})\n{_fields(fields)}"


def _fields(texts: dict[str, str]) -> str:
    width, indent = min(max(shutil.get_terminal_size().columns, 60), 110), max(map(len, texts), default=0) + 4
    return "\n".join(
        textwrap.fill(text, width, initial_indent=f"  {name}".ljust(indent), subsequent_indent=" " * indent)
        for name, text in texts.items()
    )
