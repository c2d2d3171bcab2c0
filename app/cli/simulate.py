"""`ruinlab simulate`."""

from pathlib import Path
from typing import Any

import click

from ruinlab.cli import options, output


@click.command(epilog=options.QUANTITIES)
@options.scenario
@options.simulation
@click.option("--checkpoint", type=options.PATH, metavar="FILE", help="Save to this file, and resume from it.")
@options.max_time
@options.output_format
def simulate(
    file: Path,
    jobs: int | None,
    scheduler: str | None,
    checkpoint: Path | None,
    max_time: float | None,
    form: str,
    **settings: Any,
) -> None:
    """Monte Carlo estimates with intervals.

    Ctrl-C prints the estimate so far, marked as partial, with status 3.
    """
    scenario = options.read_scenario(file, **settings)

    from ruinlab.sim import LongRun, estimate

    run, long = options.run_options(jobs, scheduler), LongRun(checkpoint, max_time)
    result = estimate(scenario.model, scenario.grid, scenario.settings, run, long)
    output.show(scenario.with_caveats(result), form)
    raise SystemExit(result.status)
