"""`ruinlab validate`."""

from functools import partial
from pathlib import Path
from typing import Any

import click

from ruinlab.cli import options, output

_SUBJECT = ("formula", "table", "column", "decimal", "sheet")
_CRITERIA = ("survival", "kind", "tolerance", "witness", "method", "alpha", "max_paths", "table_paths")


@click.command(epilog=options.QUANTITIES)
@click.argument("files", metavar="[SCENARIO]...", nargs=-1, type=options.PATH)
@options.out("reports/<scenario>")
@click.option("--formula", metavar="FILE.py:NAME", help="Check this function of u, t, y or model. Runs the file.")
@click.option("--table", metavar="FILE", help="Check the numbers in this CSV, xlsx, LaTeX or Markdown file.")
@click.option("--column", metavar="NAME", help="The table's column of values, or all to judge and rank each.")
@click.option("--table-paths", type=options.Count(), help="The table's values are shares of this many simulated paths.")
@options.decimal
@options.sheet
@click.option("--survival", is_flag=True, help="The values are probabilities of survival, not of ruin.")
@click.option("--kind", metavar="KIND", help="exact, upper_bound, lower_bound or approximation.  [default: exact]")
@click.option("--tolerance", type=float, help="The relative error that agreement must rule out.  [default: 0.05]")
@click.option("--witness", metavar="both|simulation", help="Whether exact methods also judge.  [default: both]")
@click.option("--method", metavar="NAME", help="The analytic method to compare with.  [default: auto]")
@click.option("--alpha", type=float, help="The chance of a false discrepancy in the whole report.  [default: 0.001]")
@click.option("--max-paths", type=options.Count(), help="The most paths for a point in doubt.  [default: 21 x paths]")
@click.option("--junit", metavar="FILE", type=options.PATH, help="Also write the verdicts there, as JUnit XML.")
@options.simulation
@options.output_format
def validate(
    files: tuple[Path, ...],
    out: Path | None,
    junit: Path | None,
    jobs: int | None,
    scheduler: str | None,
    form: str,
    **given: Any,
) -> None:
    """Check a formula, a table or the analytic methods.

    With no SCENARIO, runs the built-in suite of published results into reports/literature, or beside it in a copy of
    ruinlab's repository, which has its own report there.
    """
    given = {name: value for name, value in sorted(given.items()) if value is not None and value is not False}
    if not files and (unused := [_flag(name) for name in given if name not in ("paths", "seed")]):
        raise click.UsageError(f"{unused[0]} needs a scenario file; the literature suite takes --paths and --seed")

    from ruinlab.render.rerunning import command_line
    from ruinlab.render.sharing import Tasks
    from ruinlab.render.style import finish_loading, start_loading
    from ruinlab.validate import check_writable, compare_scenarios, literature
    from ruinlab.validate.comparison import write_comparison
    from ruinlab.validate.criteria import Criteria
    from ruinlab.validate.findings.lines import lines_in_advance
    from ruinlab.validate.junit import check_junit_file, write_junit
    from ruinlab.validate.rerun import flags
    from ruinlab.validate.subject import Subject

    command = command_line(["validate", *map(str, files), *flags(given)])
    criteria = Criteria(**{name: given.pop(name) for name in _CRITERIA if name in given})
    subject = Subject.read(**{name: given.pop(name) for name in _SUBJECT if name in given})
    scenarios = [options.read_scenario(file, subject.axes, **given) for file in files]
    folder = out or _default_folder(files)
    run = options.run_options(jobs, scheduler)
    check_writable(folder)
    if junit:
        check_junit_file(junit)
    own = subject.own and len(scenarios) == 1
    with Tasks([partial(lines_in_advance, scenarios[0], criteria.method)] if own else []) as in_advance:
        start_loading()
        if scenarios:
            result = compare_scenarios(scenarios, subject=subject, criteria=criteria, run=run, command=command)
        else:
            result = literature(**given, run=run, command=command)
        if form == "table":
            output.warn(result)
        else:
            output.show(result, form)
        output.remark("\n".join([result.summary, *(result.details if files else [])]), form)
        lines = in_advance.results()[0] if own else None
    finish_loading()
    if lines:
        write_comparison(result, folder, lines)
    else:
        result.write(folder)
    if junit:
        write_junit(result, junit)
    output.remark(f"Report: {folder / 'report.html'}", form)
    raise SystemExit(result.status)


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def _default_folder(files: tuple[Path, ...]) -> Path:
    """A run of several scenarios must not replace the report of the first alone."""
    if not files:
        # ruinlab's own repository keeps its published report there, and marks it with this file.
        published = Path("reports", "literature", ".gitattributes").exists()
        return Path("reports", "literature-rerun" if published else "literature")
    return Path("reports", files[0].stem + (f"-and-{len(files) - 1}-more" if len(files) > 1 else ""))
