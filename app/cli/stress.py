"""`ruinlab stress`."""

from pathlib import Path
from typing import Any

import click

from ruinlab.cli import options, output

_ROWS_ON_A_SCREEN = 30


@click.command()
@options.scenario
@options.out("reports/<scenario>-stress")
@click.option("--target", type=float, default=0.005, help="The probability of ruin for capital and reverse stress.")
@click.option(
    "--reverse",
    multiple=True,
    metavar="SHOCK|KEY|all",
    help="Find how large this shock must be for ruin to reach the target. May be repeated.",
)
@click.option("--at", type=(float, float), metavar="U T", help="The grid's point for the charts and reverse stress.")
@options.paths(
    "Paths for each scenario, such as 1e6; with --rel-error, the most.  [default: 200000, fewer for a large book]"
)
@options.rel_error
@options.seed
@options.jobs
@options.scheduler
@options.max_time
@options.output_format
def stress(
    file: Path,
    out: Path | None,
    target: float,
    reverse: tuple[str, ...],
    at: tuple[float, float] | None,
    jobs: int | None,
    scheduler: str | None,
    max_time: float | None,
    form: str,
    **settings: Any,
) -> None:
    """Shocks and sweeps, with the capital under each, and a report.

    A scenario with no [[shock]] gets the standard ones. If some cannot be run, the rest are, and the status is 3.
    Ctrl-C gives the result so far, marked as partial, also with status 3.
    """
    scenario = options.read_scenario(file, **settings)

    from ruinlab.render import check_writable
    from ruinlab.render.style import finish_loading, start_loading
    from ruinlab.studies.sampling import EarlyStop
    from ruinlab.studies.stress import stress_scenario, write_stress
    from ruinlab.studies.stress.finding import in_brief

    folder, run = out or Path("reports", f"{file.stem}-stress"), options.run_options(jobs, scheduler)
    check_writable(folder)
    start_loading("pandas")
    stop = EarlyStop(max_time)
    result = stress_scenario(scenario, target=target, reverse=reverse, at=at, run=run, stop=stop)
    brief = form == "table" and len(result) + len(result.capital) > _ROWS_ON_A_SCREEN
    output.show(result, form, in_brief(result) if brief else None)
    try:
        finish_loading()
        report = write_stress(result, folder, run, stop)
    except BaseException:
        if brief:
            # With no report, the rows that were left out would be lost.
            output.write(result.to_text())
        raise
    output.remark(f"Report: {report}", form)
    raise SystemExit(result.status)
