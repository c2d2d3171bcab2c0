"""What a stress test found, in the words and the table of its report and of the terminal."""

import html
import math

from tabulate import tabulate

from ruinlab.model.shocks import BASE
from ruinlab.model.text import one_line
from ruinlab.render import Banner, Paragraph, Table, Tone
from ruinlab.render.numerals import short
from ruinlab.studies.stress.notes import disagreements
from ruinlab.studies.stress.tables import MOST_TABLE_ROWS, Measure, Row, StressTables, interval_text, ranked, rivals
from ruinlab.studies.stress.trade_off_pages import TITLE, trade_off_table

ABOUT_EXACT = "An exact value is from a second, analytic route, and confirms the simulated one unless it is marked."
_MOST_NAMED = 6


def banners(result: StressTables, psi: Measure, capital: Measure) -> list[Banner]:
    """The finding, after anything that puts it in doubt."""
    return [
        *([Banner("doubt", "The run was cut short", result.warnings[0])] if result.partial else []),
        *(
            Banner("bad", "The two routes disagree", text)
            for table in (result, result.capital)
            for text in disagreements(table.columns)
        ),
        _finding(result, psi, capital),
    ]


def shock_table(result: StressTables, psi: Measure, capital: Measure) -> Table:
    """The base and the shocks, the worst first."""
    rows = ranked(result, psi)[:MOST_TABLE_ROWS]
    columns = {
        "Scenario": [row["label"] for row in rows],
        "ψ": [interval_text(row) for row in rows],
        "Exact ψ": [exact_text(row) for row in rows],
        "Change in ψ": [change_text(row) for row in rows],
        "Capital": [interval_text(capital.rows[row["scenario"]]) for row in rows],
        "Exact capital": [exact_text(capital.rows[row["scenario"]]) for row in rows],
    }
    caption = f"{psi.label}, and the {capital.label}, with their {100 * result.info['level']:g}% intervals."
    caption += " A change is measured against the base." * any(columns["Change in ψ"])
    caption += f" {ABOUT_EXACT}" * any(columns["Exact ψ"])
    if any(each["kind"] == "shock" and "inflation" in each["changes"] for each in result.info["scenarios"]):
        caption += " A shock to inflation raises premiums at once, as well as claims."
    return table_of(rows, columns, caption)


def table_of(rows: list[Row], columns: dict[str, list[str]], caption: str) -> Table:
    """Of the columns that are not empty. Rows on which the two routes disagree are marked, and so never folded away."""
    filled = {name: cells for name, cells in columns.items() if any(cells)}
    tones: list[Tone | None] = ["bad" if row["second_route"] == "disagrees" else None for row in rows]
    return Table(list(filled), list(zip(*filled.values(), strict=True)), ["Scenario"], caption, tones)


def swept(result: StressTables, *measures: Measure) -> list[tuple[Measure, list[Row]]]:
    """Each measure with its rows for the cells of the sweep. Empty if none was run."""
    names = [each["scenario"] for each in result.info["scenarios"] if each["kind"] == "sweep"]
    panels = [(measure, [measure.rows[name] for name in names if name in measure.rows]) for measure in measures]
    return panels if panels[0][1] else []


def lowest_cells(panels: list[tuple[Measure, list[Row]]]) -> list[Paragraph]:
    return [Paragraph(_lowest(cells), f"Lowest {measure.label}") for measure, cells in panels]


def exact_text(row: Row) -> str:
    if math.isnan(row["exact"]):
        return ""
    text = short(row["exact"], 4 if row["exact_error"] <= 1e-3 * row["exact"] else 2)
    return text + {"agrees": "", "disagrees": ", disagrees"}.get(row["second_route"], ", too few paths to check")


def _names(rows: list[Row]) -> str:
    named = "; ".join(f"“{row['label']}”" for row in rows[:_MOST_NAMED])
    return named + (f" and {len(rows) - _MOST_NAMED:,} more" if len(rows) > _MOST_NAMED else "")


def _finding(result: StressTables, psi: Measure, capital: Measure) -> Banner:
    target, others = result.info["target"], [row for name, row in psi.rows.items() if name != BASE]
    shocks = [row for row in ranked(result, psi) if row["scenario"] != BASE]
    text = (
        f"In the base, the probability of ruin ψ is {interval_text(psi.rows[BASE])}, "
        f"and the {capital.label} is {interval_text(capital.rows[BASE])}."
    )
    if psi.rows[BASE]["second_route"] == "agrees":
        text += f" That ψ was confirmed by a second route: an analytic method gives {exact_text(psi.rows[BASE])}."
    if others:
        text += _on_the_worst(shocks or others, "shock" if shocks else "cell of the sweep", capital)
    undecided = [row for row in psi.rows.values() if not (row["lower"] > target or row["upper"] <= target)]
    if undecided:
        text += f" These paths cannot tell whether ψ is above the target under {_names(undecided)}."
    if unrun := [{"label": each["scenario"]} for each in result.info["skipped"] if each["scenario"] not in psi.rows]:
        text += f" Nothing is known of ψ under {_names(unrun)}, which could not be run."

    where = f"At {psi.label.removeprefix('ψ at ')}, ψ"
    if psi.rows[BASE]["lower"] > target:
        return Banner("bad", f"{where} is above the target of {target:g} before any shock", text)
    cells = [row for _, rows in swept(result, psi) for row in rows]
    for judged, noun in ((shocks, "shocks"), (cells, "cells of the sweep")):
        if above := sum(row["lower"] > target for row in judged):
            headline = f"{where} is above the target of {target:g} under {above} of {len(judged)} {noun}"
            if near := sum(not row["upper"] <= target for row in judged) - above:
                headline += f", and too near it to tell under {near} more"
            return Banner("bad", headline, text)
    if undecided:
        return Banner("doubt", f"{where} is too near the target of {target:g} to tell, in at least one scenario", text)
    if result.info["skipped"]:
        return Banner("doubt", f"{where} stays below the target of {target:g}, but some scenarios were not run", text)
    return Banner("good", f"{where} stays below the target of {target:g} in every scenario", text)


def _on_the_worst(rows: list[Row], kind: str, capital: Measure) -> str:
    """Only a change that raises ψ can be the worst."""
    if all(row["difference_upper"] < 0 for row in rows):
        return f" Every {kind} lowers ψ."
    if not any(row["difference_lower"] > 0 for row in rows):
        return f" No {kind} clearly raises ψ."
    worst = max(rows, key=lambda row: row["value"])
    if close := rivals(worst, rows):
        return f" No one {kind} is clearly the worst: the data cannot tell apart {_names([worst, *close])}."
    return (
        f" The worst {kind}, “{worst['label']}”, takes ψ to {interval_text(worst)} and the capital to "
        f"{interval_text(capital.rows[worst['scenario']])}."
    )


def change_text(row: Row) -> str:
    return "" if row["scenario"] == BASE or math.isnan(row["difference"]) else interval_text(row, "difference")


def _lowest(cells: list[Row]) -> str:
    best = min(cells, key=lambda row: row["value"])
    if math.isinf(best["value"]):
        return "No capital is enough in any cell."
    if close := rivals(best, cells):
        tied = [best, *close]
        low, high = short(min(row["lower"] for row in tied), 3), short(max(row["upper"] for row in tied), 3)
        return (
            f"No one cell is clearly the lowest. The data cannot tell apart {_names(tied)}, all within {low} to {high}."
        )
    return f"{interval_text(best)}, at {best['label']}."


def finding_text(result: StressTables, style: str = "simple") -> str:
    """The banners of the report."""
    found = banners(result, Measure.of(result, "ruin_probability"), Measure.of(result, "capital"))
    lines = [one_line(line) for banner in found for line in (f"{banner.headline}.", banner.text)]
    return "\n".join(f"<p>{html.escape(line)}</p>" if style == "html" else line for line in lines)


def trade_off_text(result: StressTables, style: str = "simple") -> str:
    """Empty if no scenario changes only a treaty."""
    table = trade_off_table(result)
    return f"{TITLE}\n\n{_as_text(table, style)}" if table else ""


def _as_text(table: Table, style: str = "simple") -> str:
    rows = [[one_line(cell) for cell in row] for row in table.rows]
    caption = f"<p>{html.escape(table.caption)}</p>" if style == "html" else table.caption
    return f"{tabulate(rows, headers=table.header, tablefmt=style, disable_numparse=True)}\n{caption}"


def in_brief(result: StressTables) -> str:
    """For a test with more rows than a screen holds: the finding, and the shocks and the sweep at one point."""
    psi, capital = Measure.of(result, "ruin_probability"), Measure.of(result, "capital")
    lowest = [one_line(f"{each.lead} in the sweep: {each.text}") for each in lowest_cells(swept(result, psi, capital))]
    parts = [
        finding_text(result),
        _as_text(shock_table(result, psi, capital)),
        "\n".join(lowest),
        trade_off_text(result),
        f"results.csv in the report's folder has all {len(result):,} rows, and --format csv prints them.",
    ]
    return "\n\n".join(filter(None, parts))
