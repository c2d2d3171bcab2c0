"""`ruinlab validate`."""

import shlex
from pathlib import Path
from typing import Any

import click

from ruinlab.cli import options, output


@click.command()
@click.argument("files", metavar="[SCENARIO]...", nargs=-1, type=options.PATH)
@click.option("--out", type=options.PATH, metavar="DIR", help="The report's folder.  [default: reports/<scenario>]")
@click.option("--method", metavar="NAME", help="The analytic method to compare with.  [default: auto]")
@click.option("--alpha", type=float, help="The chance of a false discrepancy in the whole report.  [default: 0.001]")
@options.simulation
@options.output_format
def validate(files: tuple[Path, ...], out: Path | None, jobs: int | None, form: str, **given: Any) -> None:
    """Compare simulation with formula, and write a report.

    With no SCENARIO, runs the built-in suite of published results into reports/literature.
    """
    given = {name: value for name, value in sorted(given.items()) if value is not None}
    if not files and (unused := [_flag(name) for name in given if name not in ("paths", "seed")]):
        raise click.UsageError(f"{unused[0]} needs a scenario file; the literature suite takes --paths and --seed")
    flags = [word for name, value in given.items() for word in (_flag(name), str(value))]
    command = shlex.join(["ruinlab", "validate", *map(str, files), *flags])
    comparison = {name: given.pop(name) for name in ("method", "alpha") if name in given}
    scenarios = [options.read_scenario(file, **given) for file in files]
    folder = out or _default_folder(files)

    from ruinlab.validate import check_writable, compare_scenarios, literature

    run = options.run_options(jobs)
    check_writable(folder)
    if scenarios:
        result = compare_scenarios(scenarios, **comparison, run=run, command=command)
    else:
        result = literature(**given, run=run, command=command)
    result.write(folder)
    verdict = f"{result.summary}\nReport: {folder / 'report.html'}"
    if form == "table":
        output.warn(result)
        output.write(verdict)
    else:
        output.show(result, form)
        output.tell(verdict)
    raise SystemExit(result.status)


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def _default_folder(files: tuple[Path, ...]) -> Path:
    """A run of several scenarios must not replace the report of the first alone."""
    if not files:
        return Path("reports", "literature")
    return Path("reports", files[0].stem + (f"-and-{len(files) - 1}-more" if len(files) > 1 else ""))
