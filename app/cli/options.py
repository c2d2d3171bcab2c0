"""Options that several commands share. Their ranges are checked by the model, as for scenario files."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

if TYPE_CHECKING:
    from ruinlab.model import Scenario
    from ruinlab.sim import RunOptions

# Whether a file can be read is left to the code that reads it.
PATH = click.Path(path_type=Path, readable=False)


class Count(click.ParamType):
    """A whole number, which may be written 1000000, 1_000_000 or 1e6."""

    name = "count"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        try:
            return int(value)
        except ValueError:
            return click.FLOAT.convert(value, param, ctx)


output_format = click.option(
    "--format", "form", type=click.Choice(["table", "json", "csv"]), default="table", help="How to print the result."
)


def simulation(command: Callable[..., None]) -> Callable[..., None]:
    """Adds `jobs`, `scheduler`, and the keywords of `Settings.override`."""
    for option in (
        click.option("--scheduler", metavar="ADDRESS", help="Run on the Dask cluster whose scheduler is here."),
        click.option("--jobs", type=int, help="Cores to use; the result is the same for any.  [default: all]"),
        click.option(
            "--estimator",
            metavar="NAME",
            help="auto (the default), crude (plain counting), tilting or asmussen_kroese.",
        ),
        click.option("--seed", type=int, help="If absent here and in the scenario, one is drawn and reported."),
        click.option("--rel-error", type=float, help="Run until se / value is below this at every point."),
        click.option("--paths", type=Count(), help="Paths to simulate, such as 1e6; with --rel-error, the most."),
    ):
        command = option(command)
    return command


def read_scenario(path: Path, axes: dict[str, Any] | None = None, **settings: Any) -> "Scenario":
    """The scenario in a file, under the command line's settings."""
    from ruinlab.model import load_scenario

    scenario = load_scenario(path, axes=axes)
    return replace(scenario, settings=scenario.settings.override(**settings))


def run_options(jobs: int | None, scheduler: str | None) -> "RunOptions":
    from ruinlab.sim import RunOptions

    return RunOptions(jobs=jobs, progress=True, scheduler=scheduler)
