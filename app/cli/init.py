"""`ruinlab init`."""

from importlib.resources import files
from pathlib import Path

import click

from ruinlab.cli import options, output


@click.command()
@click.argument("file", metavar="[FILE]", type=options.PATH, default="scenario.toml")
def init(file: Path) -> None:
    """Write a commented scenario to start from.

    FILE is scenario.toml by default. A file that exists is never overwritten.
    """
    from ruinlab.model.readers.files import write_new
    from ruinlab.render.rerunning import command_line

    write_new(file, files("ruinlab.cli").joinpath("starter.toml").read_bytes())
    output.tell(f"Wrote {file}. Put your own figures in it, and run: {command_line(['simulate', str(file)])}")
