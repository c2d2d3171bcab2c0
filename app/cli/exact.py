"""`ruinlab exact`."""

from pathlib import Path

import click

from ruinlab.cli import options, output


@click.command(epilog=options.QUANTITIES)
@options.scenario
@options.out("no report")
@click.option("--method", default="auto", metavar="NAME|all", help="One of `ruinlab methods`, or all that apply.")
@click.option("--digits", type=int, help="Significant digits, where double precision is not enough.")
@options.output_format
def exact(file: Path, out: Path | None, method: str, digits: int | None, form: str) -> None:
    """Analytic values, by the best method that applies, and with --out a report with pictures.

    If some points have no value, a warning says why, and the status is 3.
    """
    scenario = options.read_scenario(file)

    from ruinlab.evaluation import evaluate_scenario

    if out is not None:
        from ruinlab.studies.overview.files import check_room

        check_room(out)
    result = evaluate_scenario(scenario, method, digits, progress=True)
    output.show(result, form)
    if out is not None:
        output.remark(f"Report: {result.write(out)}", form)
    raise SystemExit(result.status)
