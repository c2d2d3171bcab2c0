"""Options that several commands share. Their ranges are checked by the model, as for scenario files."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

if TYPE_CHECKING:
    from ruinlab.model import Scenario
    from ruinlab.sim import RunOptions

Decorator = Callable[[Callable[..., None]], Callable[..., None]]

# Whether a file can be read is left to the code that reads it.
PATH = click.Path(path_type=Path, readable=False)


class Count(click.ParamType):
    """A whole number, which may be written 1000000, 1_000_000 or 1e6."""

    name = "count"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        for number in (int, float):
            with suppress(ValueError):
                return number(value)
        self.fail(f"{value!r} is not a number; write it as 1000000 or 1e6, with no commas", param, ctx)


QUANTITIES = (
    "SCENARIO is a TOML file; `ruinlab init` writes one. Its [grid] gives the initial surpluses u, the horizons t and "
    "the quantities: ruin_probability (the default), ruin_time_density, discounted_penalty and, at amounts y, "
    "deficit_distribution, deficit_density, joint_density and surplus_density. With given_ruin = true they are on "
    "condition that ruin occurs."
)

output_format = click.option(
    "--format", "form", type=click.Choice(["table", "json", "csv"]), default="table", help="How to print the result."
)
scenario = click.argument("file", metavar="SCENARIO", type=PATH)
rel_error = click.option(
    "--rel-error",
    type=float,
    metavar="SHARE",
    help="Add paths until every standard error is below this share of its value, such as 0.01.",
)
seed = click.option("--seed", type=int, help="Fixes the random numbers. With none, one is drawn and reported.")
estimator = click.option(
    "--estimator",
    metavar="NAME",
    help="auto, crude (plain counting), tilting (rare ruin), asmussen_kroese (rare ruin under a heavy tail) or "
    "attritional (large books).  [default: auto]",
)
jobs = click.option("--jobs", type=int, help="Cores to use; they do not change the result.  [default: all]")
scheduler = click.option("--scheduler", metavar="ADDRESS", help="Run on a Dask cluster: its scheduler's address.")
max_time = click.option(
    "--max-time", type=float, metavar="SECONDS", help="Stop after this long, with the result so far."
)
decimal = click.option("--decimal", metavar="MARK", help="The file's decimal mark, '.' or ','.  [default: detected]")
sheet = click.option("--sheet", metavar="NAME", help="The sheet of an xlsx file.")


def paths(meaning: str) -> Decorator:
    return click.option("--paths", type=Count(), help=meaning)


def out(default: str) -> Decorator:
    return click.option("--out", type=PATH, metavar="DIR", help=f"The report's folder.  [default: {default}]")


def simulation(command: Callable[..., None]) -> Callable[..., None]:
    """Adds `jobs`, `scheduler`, and the keywords of `Settings.override`."""
    count = paths("Paths to simulate; with --rel-error, the most to use.  [default: the scenario's, or 1e6]")
    for option in (scheduler, jobs, estimator, seed, rel_error, count):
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
