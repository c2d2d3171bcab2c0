"""`ruinlab capital`."""

from pathlib import Path
from typing import Any

import click

from ruinlab.cli import options, output


@click.command()
@options.scenario
@click.option("--target", type=float, required=True, help="The probability of ruin to allow, such as 0.005.")
@click.option(
    "--solve",
    type=click.Choice(["capital", "premium"]),
    default="capital",
    help="Find the capital for each t, or the premium for each u and t.",
)
@click.option(
    "--witness",
    type=click.Choice(["both", "exact", "simulation"]),
    default="both",
    help="Paths, analytic methods, or paths that those confirm. exact draws no paths.",
)
@options.out("no report")
@options.paths("Paths to simulate; with --rel-error, the most.  [default: 2000 / target]")
@options.rel_error
@options.seed
@options.jobs
@options.scheduler
@options.max_time
@options.output_format
def capital(
    file: Path,
    target: float,
    solve: str,
    witness: str,
    out: Path | None,
    jobs: int | None,
    scheduler: str | None,
    max_time: float | None,
    form: str,
    **settings: Any,
) -> None:
    """The least capital, or premium, for a target probability of ruin.

    Ctrl-C prints the result so far, marked as partial, with status 3.
    """
    scenario = options.read_scenario(file, {"u": 0} if solve == "capital" else None, **settings)

    from ruinlab.studies.capital import required, required_exactly

    if out is not None:
        from ruinlab.render import check_writable
        from ruinlab.render.style import finish_loading, start_loading

        check_writable(out)
        start_loading("pandas")
    if witness == "exact":
        run = stop = None
        result = required_exactly(scenario.model, scenario.grid, target, solve, max_time)
    else:
        from ruinlab.studies.sampling import EarlyStop

        run, stop = options.run_options(jobs, scheduler), EarlyStop(max_time)
        result = required(scenario.model, scenario.grid, target, solve, scenario.settings, run, stop, witness)
    result = scenario.with_caveats(result)
    output.show(result, form)
    if out is not None:
        finish_loading()
        from ruinlab.studies.capital.report import write_capital_report

        output.remark(f"Report: {write_capital_report(out, result, scenario, run, stop)}", form)
    raise SystemExit(result.status)
