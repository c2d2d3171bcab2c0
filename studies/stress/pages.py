"""The report of a stress test."""

import itertools
import math
from collections.abc import Iterator

from ruinlab.model import Result
from ruinlab.model.shocks import BASE
from ruinlab.render import Block, Heading, Paragraph, Table
from ruinlab.render.frame import Part, Report, later
from ruinlab.render.numerals import number, short
from ruinlab.render.rerunning import SCENARIO_FILE
from ruinlab.studies.accounts_pages import accounts_blocks
from ruinlab.studies.stress.charts import MOST_BARS, against_the_base, heat_map, lines, ranking
from ruinlab.studies.stress.finding import (
    about_exact,
    change_text,
    cut_short,
    exact_text,
    finding,
    lowest_cells,
    scenario_table,
    swept,
    table_of,
)
from ruinlab.studies.stress.tables import MOST_TABLE_ROWS, Measure, Row, StressTables, interval_text, ranked, title_of
from ruinlab.studies.stress.trade_off_pages import TITLE, trade_off_chart, trade_off_table

_MOST_MAPS = 6


def report(result: StressTables, curves: Result | None) -> Report:
    psi, capital = Measure.of(result, "ruin_probability"), Measure.of(result, "capital")
    info, scenario = result.info, result.scenario
    files = {"capital.csv": result.capital.to_csv()} | ({"curves.csv": curves.to_csv()} if curves else {})
    sections = [
        *_cautions(result),
        *_shocks(result, psi, capital),
        *_sweep(result, psi, capital),
        *_trade_off(result),
        *_reverse(result, psi),
        *_curves(result, psi, curves),
        *_grid(result),
        *accounts_blocks(scenario.model, info["at"]["t"], files, scenario.currency),
        *_changes(result),
    ]
    command = ["stress", SCENARIO_FILE, "--target", repr(info["target"]), "--at", *map(repr, info["at"].values())]
    command += [word for name in info["reverse_asked"] for word in ("--reverse", name)]
    title = scenario.title or "Stress test"
    return Report("Stress report", title, finding(result, psi, capital), sections, [scenario], command, files=files)


def _shocks(result: StressTables, psi: Measure, capital: Measure) -> Iterator[Part]:
    rows = ranked(result, psi)
    if len(rows) == 1:
        return
    cut = f" The highest {MOST_BARS} are drawn." if len(rows) > MOST_BARS else ""
    caption = f"Bars run from the base to each shock. Where two intervals overlap, their order is in doubt.{cut}"
    yield Heading("The chance of ruin under each shock")
    yield later(caption, ranking, result, psi)
    yield scenario_table(result, psi, capital, rows)
    yield Heading("Capital under each shock")
    yield later(f"The least initial surplus that meets the target. {caption}", ranking, result, capital)


def _curves(result: StressTables, psi: Measure, curves: Result | None) -> Iterator[Part]:
    names = [row["scenario"] for row in ranked(result, psi) if row["scenario"] != BASE]
    if curves is None or not (drawn := [name for name in names if name in curves["scenario"]]):
        return
    yield Heading("The time of ruin and the deficit")
    money = "at the prices of the time of ruin" if result.scenario.grid.money == "nominal" else "at time-0 prices"
    yield Paragraph(
        f"Among the paths ruined from u = {short(curves.info['u'], 10)} by t = {short(curves.info['t'], 10)}: when "
        f"ruin comes, and how deep it is, {money}. A curve to the right of the base's means later ruin, or a larger "
        "deficit. Bands are intervals at each point, and curves.csv has the numbers."
    )
    for name in drawn:
        yield later(f"“{psi.rows[name]['label']}”, against the base.", against_the_base, curves, name)
    if len(drawn) < len(names):
        yield Paragraph(f"Not drawn, for want of ruins, room or time: {len(names) - len(drawn):,} of the shocks.")


def _sweep(result: StressTables, psi: Measure, capital: Measure) -> Iterator[Part]:
    if not (panels := swept(result, psi, capital)):
        return
    yield Heading("Sweep")
    yield from lowest_cells(panels)
    yield from _sweep_pictures({key: sorted(values) for key, values in result.scenario.sweep.items()}, panels)
    yield scenario_table(result, psi, capital, panels[0][1])


def _sweep_pictures(sweep: dict[str, list[float]], panels: list[tuple[Measure, list[Row]]]) -> Iterator[Part]:
    keys = sorted(sweep, key=lambda key: -len(sweep[key]))
    if len(keys) == 1 or len(sweep[keys[1]]) == 1:
        caption = "The band is the interval. All points share their paths, so they tend to err in the same direction."
        yield later(caption, lines, keys[0], panels)
        return
    slices = list(itertools.product(*(sweep[key] for key in keys[2:])))
    for fixed in slices[:_MOST_MAPS]:
        held = dict(zip(keys[2:], fixed, strict=True))
        where = "".join(f", with {key} = {number(value)}" for key, value in held.items())
        for measure, cells in panels:
            if chosen := [row for row in cells if all(row[key] == value for key, value in held.items())]:
                axes = ((key, sweep[key]) for key in keys[:2])
                errors = [row["se"] for row in chosen if math.isfinite(row["se"])]
                error = f" Standard errors are at most {short(max(errors), 2)}." if errors else ""
                yield later(f"Each cell gives {measure.label}{where}.{error}", heat_map, measure.label, chosen, *axes)
    if len(slices) > _MOST_MAPS:
        yield Paragraph(f"These are {_MOST_MAPS} of {len(slices):,} slices. results.csv and capital.csv hold them all.")


def _trade_off(result: StressTables) -> Iterator[Part]:
    if table := trade_off_table(result):
        yield Heading(TITLE)
        yield from trade_off_chart(result)
        yield table


def _reverse(result: StressTables, psi: Measure) -> Iterator[Block]:
    if result.reverse:
        yield Heading("Reverse stress")
        yield Paragraph(
            f"How large must each shock be for {psi.label} to reach {result.info['target']:g}? At twice the shock, "
            "each input moves twice as far from the base. The search doubles the size, and so could step over a "
            "narrow range in which ψ rises past the target and falls back."
        )
        for answer in result.reverse:
            yield Paragraph(answer["statement"], answer["scenario"])


def _cautions(result: StressTables) -> Iterator[Block]:
    if result.warnings:
        yield Heading("Warnings")
        yield from (Paragraph(text) for text in result.warnings if not text.startswith("Not run"))
    if skipped := result.info["skipped"]:
        header = ["Not run", "Reason"]
        rows = [[each["scenario"], each["reason"]] for each in skipped[:MOST_TABLE_ROWS]]
        yield Table(header, rows, header, cut_short(len(skipped), "results.json").strip())


def _grid(result: StressTables) -> Iterator[Block]:
    names, frame, capital = result.info["scenarios"], result.to_frame(), result.capital.to_frame()
    if len(capital) > len(names):
        yield Heading("Capital at every horizon")
        rows = capital[:MOST_TABLE_ROWS].to_dict("records")
        columns = {"Scenario": [row["scenario"] for row in rows], "t": [short(row["t"], 10) for row in rows]}
        columns |= {"Capital": list(map(interval_text, rows)), "Exact": list(map(exact_text, rows))}
        yield table_of(rows, columns, (about_exact(rows) + cut_short(len(capital), "capital.csv")).strip())
    for quantity, table in frame.groupby("quantity", sort=False):
        if quantity == "ruin_probability" and 1 < len(names) >= len(table):
            continue
        yield Heading(f"{title_of(result, str(quantity))} at every point")
        axes = [axis for axis in "uty" if table[axis].notna().all()]
        rows = table[:MOST_TABLE_ROWS].to_dict("records")
        columns = {"Scenario": [row["scenario"] for row in rows]}
        columns |= {axis: [short(row[axis], 10) for row in rows] for axis in axes}
        for name, text in (("Value", interval_text), ("Exact", exact_text), ("Change", change_text)):
            columns[name] = list(map(text, rows))
        yield table_of(rows, columns, (about_exact(rows) + cut_short(len(table), "results.csv")).strip())


def _changes(result: StressTables) -> Iterator[Block]:
    info = result.info
    yield Heading("What each scenario changes")
    rows = [
        [
            each["scenario"],
            each["description"],
            short(each["premium"], 5),
            short(each["net_premium"], 5),
            f"{100 * each['net_loading']:z.1f}%" if math.isfinite(each["net_loading"]) else "no claims",
        ]
        for each in info["scenarios"]
        if each["kind"] != "sweep"
    ]
    header = ["Scenario", "Changes", "Gross premium", "Net premium", "Net loading"]
    caption = "Net figures are after any expenses and reinsurance."
    if info["mean_until"]:
        caption += f" Where terms change with time, these are means up to t = {number(info['mean_until'])}."
    yield Table(header, rows[:MOST_TABLE_ROWS], header[:2], caption + cut_short(len(rows), "results.json"))
    yield Heading("How it was worked out")
    yield Paragraph(
        f"Each scenario was run on the same {info['paths']:,} paths. Intervals are at {100 * info['level']:g}%. They "
        "cover the error of simulation only, and not error in the model or its parameters."
    )
    yield from (Paragraph(note) for note in result.notes[len(result.reverse) :])
