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
from ruinlab.render import Block, Heading, Paragraph, Picture, Table, report_style
from ruinlab.render.figures import legend_above, panel
from ruinlab.render.frame import Report, write_framed
from ruinlab.render.numerals import number
from ruinlab.render.rerunning import SCENARIO_FILE, flags
from ruinlab.studies.accounts_pages import accounts_blocks
from ruinlab.studies.capital import remarks
from ruinlab.studies.capital.finding import opening
from ruinlab.studies.capital.lines_report import lines_section
from ruinlab.studies.capital.remarks import CONFIRMED, MEANS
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
    info, model, files = result.info, scenario.model, dict[str, str]()
    solve, target, witness = info["solve"], info["target"], info.get("witness", "both")
    sought, floor = remarks.sought(Tariff(model) if solve == "premium" else None), remarks.on_the_floor(model, solve)
    outside = remarks.outside_the_interval(result)

    sections: list[Block] = [Heading(f"The least {sought}" if "factor" in sought else f"The {solve} needed")]
    sections.append(_values(result, model, sought) if "se" in result else _exact_values(result, sought))
    sections += [Paragraph(text) for text in (outside, floor) if text]
    sections += _chart(result, sought, sought + ", floor included" * bool(floor and solve == "capital"))
    if MEANS.keys() & result.columns.keys():
        sections += [Heading("If ruin comes"), _means(result, "the floor" if floor else "0")]
    sections += lines_section(result, scenario.currency)
    if solve == "capital":
        sections += comparison(result, scenario, run, stop)
    last = float(result["t"][np.isfinite(result["t"])].max(initial=0)) or math.inf
    sections += accounts_blocks(model, last, files, scenario.currency)
    shown = remarks.finding(result, sought), outside, floor
    sections += [Heading("How it was found"), *(Paragraph(note) for note in result.notes if note not in shown)]
    sections.append(Paragraph("The errors are those of the calculation only. They take the model as true."))

    settings = replace(scenario.settings, seed=info.get("seed"))
    if info["partial"] and (result["method"] == "quantile").any():
        settings = replace(settings, paths=info["paths"], rel_error=None)
    options = {"target": target, "solve": solve} | ({} if witness == "both" else {"witness": witness})
    subject = f"{sought.capitalize()} for a probability of ruin of {100 * target:.6g}%"
    report = Report(
        kind=subject if scenario.title else "Capital report",
        title=scenario.title or subject,
        finding=list(opening(result, scenario, sought)),
        sections=sections,
        scenarios=[replace(scenario, settings=settings)],
        command=["capital", SCENARIO_FILE, *flags(options)],
        files=files,
    )
    return write_framed(folder, report, result)


def _chart(result: Result, sought: str, label: str) -> list[Block]:
    """None, unless there is more than one finite point."""
    if all(np.unique(result[axis][np.isfinite(result[axis] + result["value"])]).size < 2 for axis in "ut"):
        return []
    ax = result.plot(panel(2.2))
    ax.set_ylabel(label)
    if ax.get_legend():
        legend_above(ax)
    band = ", with its interval" * ("se" in result)
    dotted = " A dotted line marks t = ∞." * bool(np.isinf(result["t"][np.isfinite(result["value"])]).any())
    return [Picture.of(ax, f"The least {sought}{band}. Lines only join the markers.{dotted}")]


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
        verdicts = ["agrees" if cell == CONFIRMED else str(cell or "none") for cell in result["second_route"]]
        # Beside the value, where a narrow screen still shows it.
        columns = {next(iter(columns)): value, "Second route": verdicts} | columns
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
