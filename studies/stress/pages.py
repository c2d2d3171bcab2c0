"""The report of a stress test."""

import itertools
import math
from collections.abc import Iterator

from ruinlab.model import Result, RiskModel
from ruinlab.model.shocks import BASE, held
from ruinlab.render import Banner, Block, Document, Heading, Paragraph, Picture, Table, report_style
from ruinlab.render.numerals import short
from ruinlab.render.rerunning import SCENARIO_FILE, in_the_folder, rerun_section
from ruinlab.studies.stress.charts import (
    MOST_BARS,
    Measure,
    Row,
    against_the_base,
    heat_map,
    lines,
    ranked,
    ranking,
    rivals,
)
from ruinlab.studies.stress.confirming import disagreements
from ruinlab.studies.stress.tables import TITLES, StressTables

_MOST_MAPS = _MOST_NAMED = 6
_MOST_TABLE_ROWS = 200
_EXACT = "An exact value is from a second, analytic route, and confirms the simulated one unless it is marked."


@report_style()
def document(result: StressTables, curves: Result | None) -> Document:
    psi, capital = Measure.of(result, "ruin_probability"), Measure.of(result, "capital")
    info, title = result.info, result.scenario.title
    blocks = [
        *([Banner("doubt", "The run was cut short", result.warnings[0])] if result.partial else []),
        *(Banner("bad", "The two routes disagree", text) for text in disagreements(result.columns)),
        _finding(result, psi, capital),
        *(Paragraph(text, "Caveat") for text in result.scenario.caveats),
        *_shocks(result, psi, capital),
        *_curves(result, psi, curves),
        *_sweep(result, psi, capital),
        *_reverse(result, psi),
        *_cautions(result),
        *_grid(result),
        *_basis(result),
        *_rerun(result),
    ]
    subtitle = (
        f"{len(info['scenarios']):,} scenarios on the same random numbers, with {info['paths']:,} paths each. "
        f"Intervals are at {100 * info['level']:g}%."
    )
    return Document(f"Stress test: {title}" if title else "Stress test", subtitle, blocks)


def _interval(row: Row, name: str = "") -> str:
    """The value and its limits, to the digits that tell them apart."""
    value, lower, upper = (
        row[key] for key in ((name, f"{name}_lower", f"{name}_upper") if name else ("value", "lower", "upper"))
    )
    if lower == upper:
        return short(value, 4)
    digits = 3 if not value or math.isinf(upper) else math.floor(math.log10(abs(value) / (upper - lower)) + 0.3) + 2
    return "{} ({} to {})".format(*(short(x, min(max(digits, 2), 5)) for x in (value, lower, upper)))


def _exact(row: Row) -> str:
    if math.isnan(row["exact"]):
        return ""
    text = short(row["exact"], 4 if row["exact_error"] <= 1e-3 * row["exact"] else 2)
    return text + {"agrees": "", "disagrees": ", disagrees"}.get(row["second_route"], ", too few paths to check")


def _names(rows: list[Row]) -> str:
    named = "; ".join(f"“{row['scenario']}”" for row in rows[:_MOST_NAMED])
    return named + (f" and {len(rows) - _MOST_NAMED:,} more" if len(rows) > _MOST_NAMED else "")


def _finding(result: StressTables, psi: Measure, capital: Measure) -> Banner:
    target, others = result.info["target"], [row for name, row in psi.rows.items() if name != BASE]
    shocks = [row for row in ranked(result, psi) if row["scenario"] != BASE]
    text = (
        f"In the base, the probability of ruin ψ is {_interval(psi.rows[BASE])}, "
        f"and the {capital.label} is {_interval(capital.rows[BASE])}."
    )
    if psi.rows[BASE]["second_route"] == "agrees":
        text += f" That ψ was confirmed by a second route: an analytic method gives {_exact(psi.rows[BASE])}."
    if others:
        worst, kind = max(shocks or others, key=lambda row: row["value"]), "shock" if shocks else "cell of the sweep"
        if close := rivals(worst, shocks or others):
            text += f" No one {kind} is clearly the worst: the data cannot tell apart {_names([worst, *close])}."
        else:
            text += (
                f" The worst {kind}, “{worst['scenario']}”, takes ψ to {_interval(worst)} and the capital to "
                f"{_interval(capital.rows[worst['scenario']])}."
            )
    where = f"At {psi.label.removeprefix('ψ at ')}, ψ"
    judged, noun = (shocks, "shocks") if shocks else (others, "scenarios")
    if psi.rows[BASE]["lower"] > target:
        return Banner("bad", f"{where} is above the target of {target:g} before any shock", text)
    if above := sum(row["lower"] > target for row in judged):
        return Banner("bad", f"{where} is above the target of {target:g} under {above} of {len(judged)} {noun}", text)
    if above := sum(row["lower"] > target for row in others):
        return Banner("bad", f"{where} is above the target of {target:g} in {above} of the sweep's cells", text)
    if any(row["upper"] > target for row in psi.rows.values()):
        return Banner("doubt", f"{where} is too near the target of {target:g} to tell, in at least one scenario", text)
    if result.info["skipped"]:
        return Banner("doubt", f"{where} stays below the target of {target:g}, but some scenarios were not run", text)
    return Banner("good", f"{where} stays below the target of {target:g} in every scenario", text)


def _shocks(result: StressTables, psi: Measure, capital: Measure) -> Iterator[Block]:
    rows = ranked(result, psi)
    if len(rows) == 1:
        return
    cut = f" The highest {MOST_BARS} are drawn." if len(rows) > MOST_BARS else ""
    caption = f"Bars run from the base to each shock. Where two intervals overlap, their order is in doubt.{cut}"
    yield Heading("Shocks, by their estimated ψ")
    yield Picture.of(ranking(result, psi), caption)
    yield Heading("Capital under each shock")
    yield Picture.of(ranking(result, capital), f"The least initial surplus that meets the target. {caption}")
    yield Table(
        ["Scenario", "ψ", "Exact ψ", "Change in ψ", "Capital"],
        [
            [row["scenario"], _interval(row), _exact(row), _change(row), _interval(capital.rows[row["scenario"]])]
            for row in rows[:_MOST_TABLE_ROWS]
        ],
        words=["Scenario"],
        caption=f"{psi.label}, and the {capital.label}. A change is measured against the base. {_EXACT}",
    )


def _curves(result: StressTables, psi: Measure, curves: Result | None) -> Iterator[Block]:
    names = [row["scenario"] for row in ranked(result, psi) if row["scenario"] != BASE]
    if not names:
        return
    yield Heading("The time of ruin and the deficit")
    if curves is None:
        yield Paragraph("There are no curves: the base has too few ruins at this point, or the run was cut short.")
        return
    money = "at the prices of the time of ruin" if result.scenario.grid.money == "nominal" else "at time-0 prices"
    yield Paragraph(
        f"Among the paths ruined from u = {short(curves.info['u'], 10)} by t = {short(curves.info['t'], 10)}: when "
        f"ruin comes, and how deep it is, {money}. A curve to the right of the base's means later ruin, or a larger "
        "deficit. Bands are intervals at each point, and curves.csv has the numbers."
    )
    drawn = [name for name in names if name in curves["scenario"]]
    for name in drawn:
        yield Picture.of(against_the_base(curves, name), f"“{name}”, against the base.")
    if len(drawn) < len(names):
        yield Paragraph(f"{len(names) - len(drawn):,} shocks are not drawn, for want of ruins, room or time.")


def _change(row: Row) -> str:
    return "" if row["scenario"] == BASE or math.isnan(row["difference"]) else _interval(row, "difference")


def _sweep(result: StressTables, psi: Measure, capital: Measure) -> Iterator[Block]:
    sweep = {key: sorted(values) for key, values in result.scenario.sweep.items()}
    names = [each["scenario"] for each in result.info["scenarios"] if each["kind"] == "sweep"]
    panels = [(measure, [measure.rows[name] for name in names if name in measure.rows]) for measure in (psi, capital)]
    if not panels[0][1]:
        return
    yield Heading("Sweep")
    for measure, cells in panels:
        yield Paragraph(_lowest(cells), f"Lowest {measure.label}")
    keys = sorted(sweep, key=lambda key: -len(sweep[key]))
    if len(keys) == 1 or len(sweep[keys[1]]) == 1:
        caption = "The band is the interval. All points share their paths, so they tend to err in the same direction."
        yield Picture.of(lines(keys[0], panels), caption)
        return
    slices = list(itertools.product(*(sweep[key] for key in keys[2:])))
    for fixed in slices[:_MOST_MAPS]:
        held = dict(zip(keys[2:], fixed, strict=True))
        where = "".join(f", with {key} = {value:g}" for key, value in held.items())
        for measure, cells in panels:
            if chosen := [row for row in cells if all(row[key] == value for key, value in held.items())]:
                figure = heat_map(measure.label, chosen, (keys[0], sweep[keys[0]]), (keys[1], sweep[keys[1]]))
                errors = [row["se"] for row in chosen if math.isfinite(row["se"])]
                error = f" Standard errors are at most {short(max(errors), 2)}." if errors else ""
                yield Picture.of(figure, f"Each cell gives {measure.label}{where}.{error}")
    if len(slices) > _MOST_MAPS:
        yield Paragraph(f"These are {_MOST_MAPS} of {len(slices):,} slices. results.csv and capital.csv hold them all.")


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
    return f"{_interval(best)}, at {best['scenario']}."


def _reverse(result: StressTables, psi: Measure) -> Iterator[Block]:
    if result.reverse:
        yield Heading("Reverse stress")
        yield Paragraph(
            f"How large must each shock be for {psi.label} to reach {result.info['target']:g}? At twice the shock, "
            "each key moves twice as far from the base. The search doubles the size, and so could step over a "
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
        rows = [[each["scenario"], each["reason"]] for each in skipped[:_MOST_TABLE_ROWS]]
        yield Table(header, rows, header, _cut(len(skipped), "results.json"))


def _cut(rows: int, file: str) -> str:
    return f"The first {_MOST_TABLE_ROWS} of {rows:,} rows; {file} has them all." if rows > _MOST_TABLE_ROWS else ""


def _grid(result: StressTables) -> Iterator[Block]:
    names = [each["scenario"] for each in result.info["scenarios"] if each["kind"] != "sweep"]
    frame, capital = result.to_frame(), result.capital.to_frame()
    frame, capital = frame[frame["scenario"].isin(names)], capital[capital["scenario"].isin(names)]
    if len(capital) > len(names):
        yield Heading("Capital at every horizon")
        rows = capital[:_MOST_TABLE_ROWS].to_dict("records")
        cells = [[row["scenario"], short(row["t"], 10), _interval(row)] for row in rows]
        yield Table(["Scenario", "t", "Capital"], cells, ["Scenario"], _cut(len(capital), "capital.csv"))
    for quantity, table in frame.groupby("quantity", sort=False):
        if quantity == "ruin_probability" and len(table) <= len(names):
            continue
        yield Heading(f"{TITLES[str(quantity)]} at every point")
        axes = [axis for axis in "uty" if table[axis].notna().all()]
        cells = [
            [row["scenario"], *(short(row[axis], 10) for axis in axes), _interval(row), _exact(row), _change(row)]
            for row in table[:_MOST_TABLE_ROWS].to_dict("records")
        ]
        header = ["Scenario", *axes, "Value", "Exact", "Change"]
        yield Table(header, cells, ["Scenario"], f"{_EXACT} {_cut(len(table), 'results.csv')}".strip())


def _basis(result: StressTables) -> Iterator[Block]:
    info, model = result.info, result.scenario.model
    yield Heading("Basis")
    yield Paragraph(model.describe(), "Base")
    rows = [
        [
            each["scenario"],
            "; ".join(f"{key} {_before(model, key)} → {short(x, 5)}" for key, x in each["changes"].items()),
            short(each["premium"], 5),
            short(each["net_premium"], 5),
            f"{100 * each['net_loading']:z.1f}%",
        ]
        for each in info["scenarios"]
        if each["kind"] != "sweep"
    ]
    header = ["Scenario", "Changes", "Gross premium", "Net premium", "Net loading"]
    yield Table(header, rows[:_MOST_TABLE_ROWS], header[:2], "Net figures are after any reinsurance.")
    yield from (Paragraph(note) for note in result.notes[len(result.reverse) :])
    yield Paragraph("Intervals cover the error of simulation only, and not error in the model or its parameters.")


def _rerun(result: StressTables) -> list[Block]:
    info = result.info
    words = ["--target", repr(info["target"]), "--at", repr(info["at"]["u"]), repr(info["at"]["t"])]
    words += [word for name in info["reverse_asked"] for word in ("--reverse", name)]
    return rerun_section(*in_the_folder(["stress", SCENARIO_FILE, *words]))


def _before(model: RiskModel, key: str) -> str:
    return "none" if (value := held(model, key)) is None else short(value, 5)
