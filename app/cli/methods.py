"""`ruinlab methods`."""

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
    """The analytic methods, their sources, and where they apply."""
    scenario = None if file is None else options.read_scenario(file)

    from ruinlab import analytic
    from ruinlab.model.result import SCHEMA, plain

    frame = analytic.methods() if scenario is None else analytic.methods(scenario.model, **scenario.grid.to_dict())
    rows = plain(frame.to_dict("records"))
    if form == "json":
        output.write(json.dumps({"schema": SCHEMA, "rows": rows}, allow_nan=False))
    elif form == "csv":
        output.write(frame.map(_words).to_csv(index=False, lineterminator="\n").removesuffix("\n"))
    else:
        output.write("\n\n".join(map(_paragraph, rows)))


def _words(cell: Any) -> Any:
    return ", ".join(cell) if isinstance(cell, list | tuple) else cell


def _paragraph(row: dict[str, Any]) -> str:
    """One method. Its fields are sentences, too long to stand side by side in a table."""
    width = min(max(shutil.get_terminal_size().columns, 60), 110)
    verdict = "" if "applies" not in row else ": applies" if row["applies"] else ": does not apply"
    fields = [
        textwrap.fill(str(_words(cell)), width, initial_indent=f"  {name:<12}", subsequent_indent=" " * 14)
        for name, cell in row.items()
        if cell and name not in ("name", "kind", "applies")
    ]
    return "\n".join([f"{row['name']} ({row['kind']}){verdict}", *fields])
