"""What the report on a comparison says."""

import math
import shlex
from collections.abc import Iterator

import numpy as np

from ruinlab.model import Array, Result, Scenario
from ruinlab.model.result import with_error
from ruinlab.validate import verdicts
from ruinlab.validate.comparison import Comparison
from ruinlab.validate.comparison_plot import figures
from ruinlab.validate.report import Banner, Block, Code, Document, Heading, Paragraph, Table, Tone
from ruinlab.validate.verdicts import AGREE, DISCREPANCY, INCONCLUSIVE

_TONES: dict[str, Tone] = {AGREE: "good", DISCREPANCY: "bad", INCONCLUSIVE: "doubt"}
_MOST_ROWS = 200
_MOST_WORST = 10


def document(comparison: Comparison) -> Document:
    blocks: list[Block] = [Banner(_TONES[comparison.verdict], comparison.verdict.capitalize(), comparison.summary)]
    blocks.append(_overview(comparison))
    blocks += [Paragraph(warning, lead="Warning") for warning in comparison.warnings]
    if doubtful := len(comparison) - comparison.count(AGREE):
        worst = _worst_first(comparison)[: min(doubtful, _MOST_WORST)]
        caption = f"The {worst.size} worst of {doubtful:,} points that do not agree." if doubtful > worst.size else ""
        blocks += [Heading("Points that need attention"), _points(comparison, worst, caption)]
    blocks.append(Heading("Plots"))
    for scenario, rows in comparison.parts():
        blocks += [Heading(scenario.title, 3), *figures(rows)]
    blocks.append(Heading("Tables"))
    for scenario, rows in comparison.parts():
        cut = f"The {_MOST_ROWS} worst of {len(rows):,} points; results.csv has them all."
        shown = np.sort(_worst_first(rows)[:_MOST_ROWS])
        blocks += [Heading(scenario.title, 3), _points(rows, shown, cut if len(rows) > _MOST_ROWS else "")]
    blocks.append(Heading("Models and methods"))
    for scenario, rows in comparison.parts():
        blocks += _model(scenario, rows)
    blocks += [Paragraph(note, lead="Note") for note in comparison.notes]
    blocks += [*_test(comparison), *_rerun(comparison)]
    return Document(comparison.info["title"], "Validation report: simulation against formula", tuple(blocks))


def rerun_files(comparison: Comparison) -> dict[str, str]:
    """A scenario file for each scenario, with the seed that was used."""
    if len(comparison.scenarios) == 1:
        return {"rerun.toml": comparison.scenarios[0].to_toml()}
    return {f"rerun-{number}.toml": scenario.to_toml() for number, scenario in enumerate(comparison.scenarios, 1)}


def _overview(comparison: Comparison) -> Table:
    kinds = (AGREE, DISCREPANCY, INCONCLUSIVE)
    cells = []
    for scenario, rows in comparison.parts():
        counts = [len(rows), *(np.count_nonzero(rows["verdict"] == kind) for kind in kinds)]
        residual = np.fmax.reduce(np.abs(rows["residual"]))
        cells.append((scenario.title, _paths(rows), *(f"{n:,}" for n in counts), _number(residual, ".2f")))
    header = ("Scenario", "Paths", "Points", *(kind.capitalize() for kind in kinds), "Largest residual")
    return Table(header, cells, words=("Scenario",), caption="A residual above 1 in size is a discrepancy.")


def _worst_first(rows: Result) -> Array:
    rank = np.select([rows["verdict"] == DISCREPANCY, rows["verdict"] == INCONCLUSIVE], [0, 1], 2)
    return np.lexsort((-np.nan_to_num(np.abs(rows["residual"])), rank))


def _points(rows: Result, shown: Array, caption: str) -> Table:
    at = {name: column[shown] for name, column in rows.columns.items()}
    band = zip(at["band_lower"], at["band_upper"], (at["band_upper"] - at["band_lower"]) / 4, strict=True)
    columns = {
        "Scenario": list(at["scenario"]) if len(set(rows["scenario"])) > 1 else [],
        "Quantity": [name.replace("_", " ") for name in at["quantity"]] if len(set(rows["quantity"])) > 1 else [],
        **{axis: [_number(x, ".10g") for x in at[axis]] for axis in ("u", "t", "y")},
        "Formula": [
            "none" if math.isnan(value) else with_error(value, max(error, 1e-5 * abs(value)))
            for value, error in zip(at["reference"], at["reference_error"], strict=True)
        ],
        "Its error": [_number(error, ".1e" if error else "g") for error in at["reference_error"]],
        "Simulation": [with_error(value, se) for value, se in zip(at["value"], at["se"], strict=True)],
        "Std. error": [_number(se, ".1e" if se else "g") for se in at["se"]],
        "Band": [f"{with_error(low, step)} to {with_error(high, step)}" for low, high, step in band],
        "Residual": [_number(residual, "+z.2f") for residual in at["residual"]],
        "Verdict": list(at["verdict"]),
    }
    filled = {name: column for name, column in columns.items() if any(column)}
    tones = [None if verdict == AGREE else _TONES[verdict] for verdict in at["verdict"]]
    cells = list(zip(*filled.values(), strict=True))
    return Table(tuple(filled), cells, words=("Scenario", "Quantity", "Verdict"), caption=caption, tones=tones)


def _model(scenario: Scenario, rows: Result) -> Iterator[Block]:
    def listed(column: str) -> str:
        return ", ".join(dict.fromkeys(name for name in rows[column] if isinstance(name, str) and name))

    money = " Amounts y are in money of the day." if scenario.grid.money == "nominal" else ""
    yield Heading(scenario.title, 3)
    yield Paragraph(scenario.model.describe() + money)
    cells = (listed("reference_method"), listed("method"), _paths(rows), str(scenario.settings.seed))
    yield Table(("Formula", "Estimator", "Paths", "Seed"), [cells], words=("Formula", "Estimator"))


def _test(comparison: Comparison) -> Iterator[Block]:
    alpha, miss = comparison.info["alpha"], 1 - comparison.info["band_level"]
    yield Heading("How the verdicts were reached")
    yield Paragraph(
        f"Each estimate has a band that misses the true value with probability {miss:.2g}. By Bonferroni's "
        f"inequality the chance that any band misses is at most {alpha:g}, although points share their paths. "
        "Bands for counts of ruined paths are exact (Clopper-Pearson); the others rest on a large-sample "
        "approximation. The residual is simulation less formula, divided by the reach of the band on the formula's "
        "side plus the formula's own numerical error."
    )
    yield Paragraph(
        "The residual is beyond ±1: the formula, give or take its error, is outside the band.", "Discrepancy"
    )
    yield Paragraph(
        f"There is no discrepancy, and the whole band is within {verdicts.RELATIVE_TOLERANCE:.0%} of the formula, and "
        f"for a probability also within {verdicts.PROBABILITY_TOLERANCE:g} of it. The band in each row shows how "
        "closely that point was checked; an error that stays inside it is not ruled out.",
        "Agree",
    )
    yield Paragraph("The band is too wide to tell, no path was ruined, or no formula applies.", "Inconclusive")


def _rerun(comparison: Comparison) -> Iterator[Block]:
    info = comparison.info
    options = [] if info["method"] == "auto" else ["--method", info["method"]]
    options += [] if info["alpha"] == verdicts.ALPHA else ["--alpha", repr(info["alpha"])]
    yield Heading("To rerun it")
    yield Paragraph("This folder holds each scenario with its seed. To get the same numbers, run this in the folder:")
    yield Code(shlex.join(["ruinlab", "validate", *rerun_files(comparison), *options, "--out", "rerun"]))
    if info["command"]:
        yield Paragraph("The report was made by:")
        yield Code(info["command"])
    yield Paragraph(", ".join(f"{name} {version}" for name, version in info["versions"].items()) + ".", "Versions")


def _paths(rows: Result) -> str:
    return _number(np.fmax.reduce(rows["paths"].astype(float)), ",.0f")


def _number(value: float, form: str) -> str:
    return "" if math.isnan(value) else format(value, form).replace("inf", "∞")
