"""The report of `ruinlab capital`."""

import math
from collections.abc import Iterator
from dataclasses import replace
from os import PathLike
from pathlib import Path

import numpy as np

from ruinlab.model import Array, Refusal, Result, RiskModel, Scenario, Settings
from ruinlab.model.printing import amount, bias_text, plus_minus, uncertainty, with_error
from ruinlab.render import Banner, Block, Document, Heading, Paragraph, Picture, Table, report_style, write_report
from ruinlab.render.figures import new_figure, open_axes
from ruinlab.render.numerals import number
from ruinlab.render.rerunning import SCENARIO_FILE, flags, in_the_folder, only_in_python, rerun_section
from ruinlab.sim import RunOptions
from ruinlab.studies.accounts_pages import accounts_blocks
from ruinlab.studies.capital import remarks
from ruinlab.studies.capital.found import TooFewPaths
from ruinlab.studies.capital.lines_report import lines_section
from ruinlab.studies.capital.question import Question
from ruinlab.studies.capital.remarks import CONFIRMED, DISAGREES, MEANS
from ruinlab.studies.capital.routes import solution
from ruinlab.studies.capital.tariff import Tariff
from ruinlab.studies.sampling import EarlyStop, Sampling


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
    solve, target = info["solve"], info["target"]
    model, blocks = scenario.model, list[Block]()
    sought, floor = remarks.sought(Tariff(model) if solve == "premium" else None), remarks.on_the_floor(model, solve)
    if (result["second_route"] == DISAGREES).any():
        blocks.append(Banner("bad", "The two routes disagree", result.warnings[0]))
    elif not result.complete:
        headline = "The run was cut short" if info["partial"] else "The accuracy asked for was not reached"
        blocks.append(Banner("doubt", headline, result.warnings[0]))
    elif confirmed := int((result["second_route"] == CONFIRMED).sum()):
        headline = "Confirmed by a second route" if confirmed == len(result) else "Partly confirmed by a second route"
        text = f"An analytic method agrees with the simulated {sought} in {confirmed:,} of {len(result):,} rows."
        blocks.append(Banner("good", headline, text))
    blocks += [Paragraph(text, "Caveat") for text in scenario.caveats]
    blocks += [Heading(f"The least {sought}" if "factor" in sought else f"The {solve} needed")]
    blocks += [_values(result, model, sought), *([Paragraph(floor, "Floor")] if floor else [])]
    blocks.append(Paragraph(model.describe(), "Model"))
    if any(np.unique(result[axis][np.isfinite(result[axis] + result["value"])]).size > 1 for axis in "ut"):
        figure = new_figure(3.8)
        axes = result.plot(figure.subplots())
        axes.set_ylabel(sought + ", floor included" * bool(floor and solve == "capital"))
        open_axes(axes)
        dotted = " A dotted line marks t = inf." if np.isinf(result["t"][np.isfinite(result["value"])]).any() else ""
        blocks.append(
            Picture.of(figure, f"The least {sought}, with its interval. Lines only join the markers.{dotted}")
        )
    if solve == "capital":
        sampling = Sampling(
            info["paths"], info["seed"], info["level"], target, run or RunOptions(), stop or EarlyStop()
        )
        alike = scenario.settings
        if (result["method"] == "quantile").any():
            alike = replace(alike, paths=info["paths"], rel_error=None)
        blocks += _any_time_and_end(result, model, alike, sampling)
    blocks += lines_section(result)
    files: dict[str, str] = {}
    blocks += accounts_blocks(model, float(result["t"][np.isfinite(result["t"])].max(initial=0)) or math.inf, files)
    blocks += [Heading("If ruin comes"), _means(result, "the floor" if floor else "0")]
    blocks += [Paragraph(warning, "Warning") for warning in result.warnings[0 if result.complete else 1 :]]
    blocks += [Heading("How it was found"), *(Paragraph(note) for note in result.notes if note != floor)]
    blocks.append(Paragraph("The intervals cover simulation error only. They take the model as true."))
    words = ["capital", SCENARIO_FILE, *flags({"target": target, "solve": solve})]
    blocks += rerun_section(*(only_in_python(scenario) or in_the_folder(words)))
    title = f"{sought.capitalize()} for a probability of ruin of {100 * target:.6g}%"
    subtitle = scenario.title or (scenario.path.name if scenario.path else "Capital report")
    settings = replace(scenario.settings, seed=info["seed"])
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
    value, lower, upper = (list(map(_amount, result[name], errors)) for name in ("value", "lower", "upper"))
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


def _any_time_and_end(result: Result, model: RiskModel, settings: Settings, sampling: Sampling) -> Iterator[Block]:
    t, rows = np.unique(result["t"], return_index=True)
    t, rows = (column[np.isfinite(t) & (t > 0)] for column in (t, rows))
    if not t.size:
        return
    yield Heading("Ruin at any time, or at the end of the period alone")

    def capitals(check_every: float | None, ends: Array) -> list[str]:
        if not (result.info["partial"] or sampling.stop.reason):
            question = Question(model.net.replace(check_every=check_every), None, ends, alike=t.size + 1)
            found = solution(question, settings, sampling, refine=False).found
            if not sampling.stop.reason:
                texts = _with_intervals(found.value[0], found.se[0], found.lower[0], found.upper[0])
                too_rough = found.bias[0] > np.maximum(found.se[0], found.value[0] / 20)
                return [
                    "needs a run of its own" if rough else text for rough, text in zip(too_rough, texts, strict=True)
                ]
        raise TooFewPaths(0)

    own = _with_intervals(*(result[name][rows] for name in ("value", "se", "lower", "upper")))
    columns = {"Horizon t": [amount(end, 10) for end in t], "Ruin at any time": own}
    try:
        if model.check_every:
            columns |= {"Ruin at any time": capitals(None, t), f"Ruin at checks every {model.check_every:.6g}": own}
        columns["End of the period alone"] = [capitals(end, np.array([end]))[0] for end in t]
    except Refusal as error:
        yield Paragraph(f"This comparison is left out: {error}.")
        return
    except TooFewPaths:
        yield Paragraph("This comparison is left out, because the run was cut short.")
        return
    floor = "floor" in model.features
    added = ", with any payments and the floor added" * (floor or "payment" in (model.plan or ()))
    yield _table(
        columns,
        f"The least capital, with its {100 * sampling.level:.6g}% interval. The last column is the value at risk of "
        f"the discounted loss at t{added}: it lets the surplus fall below {'the floor' if floor else 0} on the way, if "
        "it recovers by then.",
    )


def _with_intervals(value: Array, se: Array, lower: Array, upper: Array) -> list[str]:
    errors = list(map(uncertainty, value, se, lower, upper))
    texts = zip(*(map(_amount, column, errors) for column in (value, lower, upper)), strict=True)
    return [f"{middle} ({low} to {high})" if middle else "" for middle, low, high in texts]


def _amount(value: float, error: float) -> str:
    return "" if math.isnan(value) else with_error(value, error).replace("inf", "∞")


def _means(result: Result, floor: str) -> Table:
    columns = {
        label.capitalize(): list(map(plus_minus, result[name], result[f"{name}_se"]))
        for name, label in MEANS.items()
        if name in result.columns
    }
    caption = (
        f"Means given ruin, ± one standard error. The deficit is the shortfall below {floor} at the moment of ruin."
    )
    if "tail_value" in result.columns:
        caption += " The tail value is the mean capital that the ruined paths would have needed."
    return _table(_keys(result) | columns, caption)
