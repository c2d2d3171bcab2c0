"""`ruinlab exact`."""

from pathlib import Path

import click

from ruinlab.cli import options, output


@click.command(epilog=options.QUANTITIES)
@options.scenario
@click.option("--method", default="auto", metavar="NAME|all", help="One of `ruinlab methods`, or all that apply.")
@click.option("--digits", type=int, help="Significant digits, where double precision is not enough.")
@options.output_format
def exact(file: Path, method: str, digits: int | None, form: str) -> None:
    """Analytic values, by the best method that applies."""
    scenario = options.read_scenario(file)

    from ruinlab.analytic import evaluate

    result = evaluate(scenario.model, scenario.grid, method=method, digits=digits, progress=True)
    output.show(scenario.with_caveats(result), form)
    raise SystemExit(result.status)
