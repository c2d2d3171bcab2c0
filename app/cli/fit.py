"""`ruinlab fit`."""

import warnings
from pathlib import Path
from typing import Any

import click

from ruinlab.cli import options, output

_PACKED = (".gz", ".bz2", ".xz", ".zip")


@click.command()
@click.argument("file", metavar="CLAIMS", type=options.PATH)
@options.out("reports/<claims>-fit")
@click.option("--by", metavar="COLUMN", help="Fit a line of business for each value of this column.")
@click.option("--years", type=float, help="The years that the claims cover.  [default: from the dates]")
@click.option("--threshold", type=float, metavar="AMOUNT", help="Losses were recorded only from this amount upwards.")
@click.option("--loading", type=float, default=0.1, help="The premium's margin over the expected claims.")
@click.option("--law", metavar="NAME", default="auto", help="The scenario's law: a fitted one, spliced or empirical.")
@click.option("--tail-from", type=float, metavar="AMOUNT", help="Where a spliced tail starts.  [default: by a rule]")
@click.option("--column", metavar="NAME", help="The column of amounts.  [default: detected]")
@click.option("--date-column", metavar="NAME", help="The column of dates.  [default: detected]")
@options.decimal
@click.option("--date-order", metavar="ORDER", help="dmy, mdy or ymd.  [default: detected]")
@options.sheet
@click.option("--skip-bad-rows", is_flag=True, help="Leave out rows that cannot be used, and list them.")
@click.option("--where", metavar="COLUMN=VALUE", multiple=True, help="Read only these rows; may be repeated.")
@click.option("--claim-id", metavar="COLUMN", help="Add up the rows that have the same ID in this column.")
@click.option("--count-column", metavar="COLUMN", help="Each row stands for this many claims.")
@click.option("--totals", is_flag=True, help="With --count-column, a row's amount is the sum of its claims.")
@click.option("--valued-at", metavar="COLUMN", help="Rows are valuations; with --claim-id, the latest of each counts.")
@click.option("--rate-column", metavar="COLUMN", help="Each row is an event with this yearly rate.")
@click.option("--no-dates", is_flag=True, help="Ignore the dates.")
@click.option(
    "--index", type=float, metavar="RATE", help="Bring amounts to the last date's prices at this yearly rate."
)
@click.option("--limit", metavar="AMOUNT|COLUMN", help="The policy limit. Claims that reach it are censored there.")
@click.option("--resamples", type=options.Count(), default=200, help="Bootstrap resamples of the data; 0 for none.")
@options.paths("Paths for each law.  [default: 40000, or 10000 for a large book]")
@click.option("--currency", metavar="UNIT", help="The unit of the amounts, such as EUR, for the report and scenario.")
@click.option("--author", metavar="NAME", help="Who answers for the fit, for the report and scenario.")
@options.seed
@options.jobs
@options.scheduler
@options.output_format
def fit(file: Path, out: Path | None, form: str, **given: Any) -> None:
    """Fit laws to a claims file, and write a scenario and a report."""
    from ruinlab.model import RuinlabWarning
    from ruinlab.render import check_writable
    from ruinlab.render.folder import check_folder
    from ruinlab.studies.fit import fit as fit_claims
    from ruinlab.studies.fit.scenario_file import SCENARIO

    folder = out or Path("reports", f"{Path(file.stem).stem if file.suffix in _PACKED else file.stem}-fit")
    check_writable(folder)
    check_folder(folder, [SCENARIO])
    # The result carries its warnings, and they are printed with it.
    with warnings.catch_warnings(action="ignore", category=RuinlabWarning):
        result = fit_claims(file, progress=True, **given)
    output.show(result, form)
    output.remark(f"Scenario: {folder / SCENARIO}\nReport: {result.write(folder)}", form)
    raise SystemExit(result.status)
