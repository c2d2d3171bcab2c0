"""A stress test as text: its finding first, and then its numbers."""

import html

from tabulate import tabulate

from ruinlab.model.text import one_line
from ruinlab.studies.stress.finding import banners, lowest_cells, shock_table, swept
from ruinlab.studies.stress.measures import Measure
from ruinlab.studies.stress.tables import StressTables


def finding_text(result: StressTables, style: str = "simple") -> str:
    """The banners of the report."""
    found = banners(result, Measure.of(result, "ruin_probability"), Measure.of(result, "capital"))
    lines = [one_line(line) for banner in found for line in (f"{banner.headline}.", banner.text)]
    return "\n".join(f"<p>{html.escape(line)}</p>" if style == "html" else line for line in lines)


def in_brief(result: StressTables) -> str:
    """For a test with more rows than a screen holds: the finding, and the shocks and the sweep at one point."""
    psi, capital = Measure.of(result, "ruin_probability"), Measure.of(result, "capital")
    table = shock_table(result, psi, capital)
    rows = [[one_line(cell) for cell in row] for row in table.rows]
    lowest = [one_line(f"{each.lead} in the sweep: {each.text}") for each in lowest_cells(swept(result, psi, capital))]
    parts = [
        finding_text(result),
        f"{tabulate(rows, headers=table.header, disable_numparse=True)}\n{table.caption}",
        "\n".join(lowest),
        f"results.csv in the report's folder has all {len(result):,} rows, and --format csv prints them.",
    ]
    return "\n\n".join(filter(None, parts))
