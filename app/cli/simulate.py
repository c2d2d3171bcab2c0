"""`ruinlab simulate`."""

from pathlib import Path
from typing import Any

import click

from ruinlab.cli import options, output


@click.command(epilog=options.QUANTITIES)
@options.scenario
@options.out("no report")
@options.simulation
@click.option("--checkpoint", type=options.PATH, metavar="FILE", help="Save to this file, and resume from it.")
@options.max_time
@options.output_format
def simulate(
    file: Path,
    out: Path | None,
    jobs: int | None,
    scheduler: str | None,
    checkpoint: Path | None,
    max_time: float | None,
    form: str,
    **settings: Any,
) -> None:
    """Monte Carlo estimates with intervals, and with --out a report with pictures.

    Ctrl-C prints the estimate so far, marked as partial, with status 3.
    """
    scenario = options.read_scenario(file, **settings)

    from ruinlab.sim import LongRun
    from ruinlab.simulation import simulate_scenario

    if out is not None:
        from ruinlab.render.style import finish_loading, start_loading
        from ruinlab.studies.overview.files import check_room

        check_room(out)
        start_loading("pandas")
    result = simulate_scenario(scenario, options.run_options(jobs, scheduler), LongRun(checkpoint, max_time))
    output.show(result, form)
    if out is not None:
        finish_loading()
        output.remark(f"Report: {result.write(out)}", form)
    raise SystemExit(result.status)
