"""What a stress test found, in the words and the table of its report and of the terminal."""

import html
import math

from tabulate import tabulate

from ruinlab.model.shocks import BASE
from ruinlab.model.text import one_line
from ruinlab.render import Banner, Paragraph, Table, Tone
from ruinlab.render.numerals import short
from ruinlab.render.words import chance_in_words, money, percentage, ruin_in_words, within
from ruinlab.studies.stress.notes import disagreements
from ruinlab.studies.stress.tables import MOST_TABLE_ROWS, Measure, Row, StressTables, interval_text, ranked, rivals
from ruinlab.studies.stress.trade_off_pages import TITLE, trade_off_table

OUTSIDE = (
    "An exact value can lie outside the simulated interval by chance, and scenarios share their paths, so they tend to "
    "do so together. The routes are said to disagree only if the gap is too wide for chance in the whole run."
)
_MOST_NAMED = 6


def finding(result: StressTables, psi: Measure, capital: Measure) -> list[Banner | Paragraph]:
    """In a board's words and then in symbols, after anything that puts it in doubt."""
    tone, verdict = _against_the_target(result, psi)
    disputes = [text for table in (result, result.capital) for text in disagreements(table.columns)]
    return [
        *([Banner("doubt", "The run was cut short", result.warnings[0])] if result.partial else []),
        *(Banner("bad", "The two routes disagree", text) for text in disputes),
        Banner(tone, _headline(result, psi), f"{verdict} {_capital_needed(result, capital)}"),
        Paragraph(_in_symbols(result, psi, capital), "In symbols"),
    ]


def scenario_table(result: StressTables, psi: Measure, capital: Measure, rows: list[Row]) -> Table:
    """Of these `rows` of ψ, at the report's point."""
    cut, rows = cut_short(len(rows), "results.csv"), rows[:MOST_TABLE_ROWS]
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
    caption += about_exact([*rows, *(capital.rows[row["scenario"]] for row in rows)])
    names = {row["scenario"] for row in rows}
    if any(each["scenario"] in names and "inflation" in each["changes"] for each in result.info["scenarios"]):
        caption += " A shock to inflation raises premiums at once, as well as claims."
    return table_of(rows, columns, caption + cut)


def cut_short(rows: int, file: str) -> str:
    """The end of a caption, if a table has too many rows to show."""
    return f" These are the first {MOST_TABLE_ROWS} of {rows:,} rows; {file} has them all." * (rows > MOST_TABLE_ROWS)


def about_exact(rows: list[Row]) -> str:
    """The part of a caption that explains the exact values of these rows, if they have any."""
    if all(math.isnan(row["exact"]) for row in rows):
        return ""
    text = " An exact value is from a second, analytic route, and confirms the simulated one unless it is marked."
    text += " Where it is blank, no analytic method gave one in time." * any(math.isnan(row["exact"]) for row in rows)
    return text + f" {OUTSIDE}" * any(map(_agrees_outside, rows))


def _agrees_outside(row: Row) -> bool:
    slack = row["exact_error"] + 1e-6 * abs(row["exact"])
    return row["second_route"] == "agrees" and not row["lower"] - slack <= row["exact"] <= row["upper"] + slack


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


def _chance(row: Row) -> str:
    """With no ruined path, only the upper limit is known."""
    return chance_in_words(row["value"]) if row["value"] or not row["upper"] else f"below {percentage(row['upper'])}"


def _stressed(result: StressTables, measure: Measure) -> tuple[list[Row], str]:
    """The shocks' rows or, if there are none, those of the sweep; and what one of them is called."""
    shocks = [row for row in ranked(result, measure) if row["scenario"] != BASE]
    return (
        (shocks, "shock")
        if shocks
        else ([row for name, row in measure.rows.items() if name != BASE], "cell of the sweep")
    )


def _headline(result: StressTables, psi: Measure) -> str:
    at, scenario = result.info["at"], result.scenario
    text = (
        f"With capital of {money(at['u'], scenario.currency)}, the chance of {ruin_in_words(scenario.model)} "
        f"{within(at['t'])} is {_chance(psi.rows[BASE])}."
    )
    rows, kind = _stressed(result, psi)
    if any(row["difference_lower"] > 0 for row in rows):
        worst = max(rows, key=lambda row: row["value"])
        name = worst["scenario" if kind == "shock" else "label"]
        where = f"the worst {kind}" if rivals(worst, rows) else f"“{name}”"
        text += f" Under {where} it is {_chance(worst)}."
    return text


def _capital_needed(result: StressTables, capital: Measure) -> str:
    def needed(row: Row) -> str:
        # A finding shows no more digits than the simulation can tell.
        return money(interval_text(row).partition(" (")[0], result.scenario.currency)

    base, (rows, kind) = capital.rows[BASE], _stressed(result, capital)
    if math.isinf(base["value"]):
        return "No capital is enough to meet it."
    if any(math.isinf(row["upper"]) > math.isinf(row["value"]) for row in (base, *rows)):
        return "There are too few paths to tell what capital would meet it."
    text = f"Meeting it takes capital of {needed(base)}"
    most = max(rows, key=lambda row: row["value"], default=base)
    if math.isinf(most["value"]):
        return f"{text} in the base, and under “{most['label']}” no capital is enough."
    if most["value"] > base["value"]:
        return f"{text} in the base, and {needed(most)} under the most demanding {kind}."
    return f"{text}."


def _against_the_target(result: StressTables, psi: Measure) -> tuple[Tone, str]:
    target = result.info["target"]
    start = f"The target of {100 * target:g}%"
    if psi.rows[BASE]["lower"] > target:
        return "bad", f"{start} is missed before any shock."
    shocks = [row for row in ranked(result, psi) if row["scenario"] != BASE]
    cells = [row for _, rows in swept(result, psi) for row in rows]
    for judged, noun in ((shocks, "shocks"), (cells, "cells of the sweep")):
        if above := sum(row["lower"] > target for row in judged):
            near = sum(not row["upper"] <= target for row in judged) - above
            more = f", and is too near to tell under {near} more" * bool(near)
            return "bad", f"{start} is missed under {above} of {len(judged)} {noun}{more}."
    if _undecided(psi, target):
        return "doubt", f"{start} is too near to tell whether it is met, in at least one scenario."
    if result.info["skipped"]:
        return "doubt", f"{start} is met, but some scenarios were not run."
    return "good", f"{start} is met in every scenario."


def _undecided(psi: Measure, target: float) -> list[Row]:
    return [row for row in psi.rows.values() if not (row["lower"] > target or row["upper"] <= target)]


def _in_symbols(result: StressTables, psi: Measure, capital: Measure) -> str:
    base = psi.rows[BASE]
    text = (
        f"In the base, the probability of ruin {psi.label} is {interval_text(base)}, "
        f"and the {capital.label} is {interval_text(capital.rows[BASE])}."
    )
    if base["second_route"] == "agrees":
        text += f" That ψ was confirmed by a second route: an analytic method gives {exact_text(base)}."
        text += " It lies outside the interval, but by no more than chance allows." * _agrees_outside(base)
    rows, kind = _stressed(result, psi)
    if rows:
        text += _on_the_worst(rows, kind, capital)
    if undecided := _undecided(psi, result.info["target"]):
        text += f" These paths cannot tell whether ψ is above the target under {_names(undecided)}."
    if unrun := [{"label": each["scenario"]} for each in result.info["skipped"] if each["scenario"] not in psi.rows]:
        text += f" Nothing is known of ψ under {_names(unrun)}, which could not be run."
    return text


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
    """The finding of the report."""
    lines: list[str] = []
    for block in finding(result, Measure.of(result, "ruin_probability"), Measure.of(result, "capital")):
        headline = [block.headline.removesuffix(".") + "."] if isinstance(block, Banner) else []
        lines += map(one_line, [*headline, block.text])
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
        _as_text(scenario_table(result, psi, capital, ranked(result, psi))),
        "\n".join(lowest),
        trade_off_text(result),
        f"results.csv in the report's folder has all {len(result):,} rows, and --format csv prints them.",
    ]
    return "\n\n".join(filter(None, parts))
