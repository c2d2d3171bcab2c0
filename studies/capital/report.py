"""The report of `ruinlab capital`."""

from __future__ import annotations

import math
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ruinlab.model import Result, RiskModel, Scenario
from ruinlab.model.printing import bias_text, plus_minus, uncertainty
from ruinlab.render import Banner, Block, Document, Heading, Paragraph, Picture, Table, report_style, write_report
from ruinlab.render.figures import new_figure, open_axes
from ruinlab.render.numerals import number
from ruinlab.render.rerunning import SCENARIO_FILE, flags, in_the_folder, only_in_python, rerun_section
from ruinlab.studies.accounts_pages import accounts_blocks
from ruinlab.studies.capital import remarks
from ruinlab.studies.capital.lines_report import lines_section
from ruinlab.studies.capital.remarks import CONFIRMED, DISAGREES, MEANS
from ruinlab.studies.capital.tariff import Tariff
from ruinlab.studies.capital.year_end import comparison, rounded

if TYPE_CHECKING:
    from ruinlab.sim import RunOptions
    from ruinlab.studies.sampling import EarlyStop


@report_style()
def write_capital_report(
    folder: str | PathLike[str],
    result: Result,
    scenario: Scenario,
    run: RunOptions | None = None,
    stop: EarlyStop | None = None,
) -> Path:
    """Write the report for a result of `capital` on this scenario. Returns the path of report.html.

    The capital for the end of each period alone takes further paths, which `run` and `stop` govern.
    """
    info = result.info
    solve, target, witness = info["solve"], info["target"], info.get("witness", "both")
    model, blocks = scenario.model, list[Block]()
    sought, floor = remarks.sought(Tariff(model) if solve == "premium" else None), remarks.on_the_floor(model, solve)
    simulated = "se" in result
    if not simulated and result.complete:
        blocks.append(Banner("doubt", result.notes[0], "No path was drawn to confirm it."))
    elif simulated and (result["second_route"] == DISAGREES).any():
        blocks.append(Banner("bad", "The two routes disagree", result.warnings[0]))
    elif not result.complete:
        headline = "The run was cut short" if info["partial"] else "The accuracy asked for was not reached"
        blocks.append(Banner("doubt", headline, result.warnings[0]))
    elif confirmed := int((result["second_route"] == CONFIRMED).sum()):
        headline = "Confirmed by a second route" if confirmed == len(result) else "Partly confirmed by a second route"
        text = f"An analytic method agrees with the simulated {sought} in {confirmed:,} of {len(result):,} rows."
        blocks.append(Banner("good", result.notes[0], f"{headline}. {text}"))
    blocks += [Paragraph(text, "Caveat") for text in scenario.caveats]
    blocks += [Heading(f"The least {sought}" if "factor" in sought else f"The {solve} needed")]
    blocks += [
        _values(result, model, sought) if simulated else _exact_values(result, sought),
        *([Paragraph(floor, "Floor")] if floor else []),
    ]
    blocks.append(Paragraph(model.describe(), "Model"))
    if any(np.unique(result[axis][np.isfinite(result[axis] + result["value"])]).size > 1 for axis in "ut"):
        figure = new_figure(3.8)
        axes = result.plot(figure.subplots())
        axes.set_ylabel(sought + ", floor included" * bool(floor and solve == "capital"))
        open_axes(axes)
        dotted = " A dotted line marks t = inf." if np.isinf(result["t"][np.isfinite(result["value"])]).any() else ""
        blocks.append(
            Picture.of(
                figure, f"The least {sought}{', with its interval' * simulated}. Lines only join the markers.{dotted}"
            )
        )
    if solve == "capital":
        blocks += comparison(result, scenario, run, stop)
    blocks += lines_section(result)
    files: dict[str, str] = {}
    blocks += accounts_blocks(model, float(result["t"][np.isfinite(result["t"])].max(initial=0)) or math.inf, files)
    if MEANS.keys() & result.columns.keys():
        blocks += [Heading("If ruin comes"), _means(result, "the floor" if floor else "0")]
    blocks += [Paragraph(warning, "Warning") for warning in result.warnings[0 if result.complete else 1 :]]
    blocks += [Heading("How it was found"), *(Paragraph(note) for note in result.notes if note != floor)]
    blocks.append(Paragraph("The errors are those of the calculation only. They take the model as true."))
    words = [
        "capital",
        SCENARIO_FILE,
        *flags({"target": target, "solve": solve} | ({} if witness == "both" else {"witness": witness})),
    ]
    blocks += rerun_section(*(only_in_python(scenario) or in_the_folder(words)))
    title = f"{sought.capitalize()} for a probability of ruin of {100 * target:.6g}%"
    subtitle = scenario.title or (scenario.path.name if scenario.path else "Capital report")
    settings = replace(scenario.settings, seed=info.get("seed"))
    if info["partial"] and (result["method"] == "quantile").any():
        settings = replace(settings, paths=info["paths"], rel_error=None)
    seeded = replace(scenario, settings=settings)
    return write_report(folder, Document(title, subtitle, blocks), result, files | {SCENARIO_FILE: seeded.to_toml()})


def _keys(result: Result) -> dict[str, list[str]]:
    labels = {"u": "Initial surplus u", "t": "Horizon t"}
    return {label: [number(x, ".10g") for x in result[axis]] for axis, label in labels.items() if axis in result.info}


def _table(columns: dict[str, list[str]], caption: str) -> Table:
    return Table(list(columns), list(zip(*columns.values(), strict=True)), caption=caption)


def _values(result: Result, model: RiskModel, sought: str) -> Table:
    errors = list(map(uncertainty, *(result[name] for name in ("value", "se", "lower", "upper"))))
    value, lower, upper = (list(map(rounded, result[name], errors)) for name in ("value", "lower", "upper"))
    columns = {
        "Factor" if "factor" in sought else sought.capitalize(): value,
        "Standard error": [number(se, ".2g") for se in result["se"]],
        f"{100 * result.info['level']:.6g}% interval": [
            f"{low} to {high}" if low else "" for low, high in zip(lower, upper, strict=True)
        ],
    }
    if sought == "premium" and "premium_factor" in result and model.premium:
        columns["Factor on the planned premiums"] = remarks.factors(result, model)
    if set(result["method"]) <= {"quantile", "certain"}:
        caption = "The interval comes from ranking the simulated losses, and holds for any claim law."
    else:
        caption = "The interval holds the amounts at which the probability of ruin cannot be told from the target."
    if "bias" in result.columns:
        columns["Estimated bias"] = list(map(bias_text, result["bias"], errors))
        caption += " The values are approximate, and the interval includes their bias."
    if not np.isnan(result["exact"]).all() or any(result["second_route"]):
        columns["Analytic value"] = list(map(plus_minus, result["exact"], result["exact_error"]))
        columns["Second route"] = [verdict or "none" for verdict in result["second_route"]]
    return _table(_keys(result) | columns, caption)


def _exact_values(result: Result, sought: str) -> Table:
    columns = {
        "Factor" if "factor" in sought else sought.capitalize(): list(map(plus_minus, result["value"], result["error"]))
    }
    columns["Method"] = [method or "" for method in result["method"]]
    return _table(_keys(result) | columns, "Within the error, the analytic probability of ruin crosses the target.")


def _means(result: Result, floor: str) -> Table:
    columns = {
        label.capitalize(): list(
            map(plus_minus, result[name], result[f"{name}_se" if "se" in result else f"{name}_error"])
        )
        for name, label in MEANS.items()
        if name in result.columns
    }
    caption = (
        f"Means given ruin, ± one standard error. The deficit is the shortfall below {floor} at the moment of ruin."
    )
    caption = caption if "se" in result else "The mean given ruin, with its error."
    if "tail_value" in result.columns:
        caption += " The tail value is the mean capital that the ruined paths would have needed."
    return _table(_keys(result) | columns, caption)
