"""`ruinlab simulate`."""

from pathlib import Path
from typing import Any

import click

from ruinlab.cli import options, output


@click.command()
@click.argument("file", metavar="SCENARIO", type=options.PATH)
@options.simulation
@options.output_format
def simulate(file: Path, jobs: int | None, form: str, **settings: Any) -> None:
    """Monte Carlo estimates with intervals."""
    scenario = options.read_scenario(file, **settings)

    from ruinlab.sim import estimate

    result = estimate(scenario.model, scenario.grid, scenario.settings, run=options.run_options(jobs))
    output.show(result, form)
    raise SystemExit(result.status)
