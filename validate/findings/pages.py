"""What the report on a comparison says."""

from collections.abc import Iterator, Mapping

import numpy as np

from ruinlab.model import Result, Scenario
from ruinlab.model.grid import PENALTY
from ruinlab.model.plot import GIVEN_RUIN
from ruinlab.model.printing import amount
from ruinlab.render import Banner, Block, Code, Heading, Paragraph, Table
from ruinlab.render.frame import Part, Report, scenario_files
from ruinlab.render.rerunning import flags
from ruinlab.validate.findings import tables
from ruinlab.validate.findings.curves import figures
from ruinlab.validate.findings.lines import LineMaker, Lines
from ruinlab.validate.outcome import Outcome
from ruinlab.validate.rerun import in_a_folder
from ruinlab.validate.verdicts import AGREE

_MOST_ROWS = 200
_MOST_WORST = 10
_ABOUT_POINTS = (
    "A residual beyond ±1 is a discrepancy. Detectable is the smallest error that would have been found, and the "
    "witness is the evidence that decided the point."
)
_CLAIMS = {
    "exact": "The values are declared exact: any error that can be shown, however small, is a discrepancy.",
    "upper_bound": "The values are declared upper bounds: one shown to be below the truth is a discrepancy.",
    "lower_bound": "The values are declared lower bounds: one shown to be above the truth is a discrepancy.",
    "approximation": "The values are declared approximate: an error shown to exceed the tolerance is a discrepancy.",
}


def report(comparison: Outcome, judged: Mapping[str, str | bytes], lines: Lines | None = None) -> Report:
    """`judged` are the files of the formula or table. The `lines` of a single scenario may be known already."""
    verdict, info = comparison.verdict, comparison.info
    finding: list[Block] = [Banner(tables.TONES[verdict], verdict.capitalize(), comparison.summary)]
    finding += [Paragraph(text, lead="Diagnosis") for text in comparison.diagnoses]
    blocks = list[Part](tables.ranking_blocks(info.get("ranking", [])))
    # Where only a shape is wrong, that is the finding to lead with.
    shape_leads = comparison.verdict != AGREE and comparison.count(comparison.verdict) == 0
    blocks += [*_shapes(comparison)] if shape_leads else []
    blocks += [*_attention(comparison), *_terms(comparison)]
    blocks.append(Heading("Residuals and values"))
    maker, parts = LineMaker.of(comparison), list(comparison.parts())
    for scenario, rows in parts:
        blocks += _subheading(comparison, scenario)
        blocks += figures(scenario, rows, lines or maker.for_each_quantity(scenario, rows.columns))
    blocks += [] if shape_leads else [*_shapes(comparison)]
    blocks.append(Heading("Methods"))
    for scenario, rows in comparison.parts():
        blocks += [*_subheading(comparison, scenario), *_model(scenario, rows)]
    blocks += [Paragraph(note, lead="Note") for note in comparison.notes]
    blocks += _test(comparison)
    points: list[Block] = [Heading("Point by point")]
    for scenario, rows in parts:
        cut = f"The {_MOST_ROWS} worst of {len(rows):,} points; results.csv has them all."
        shown = np.sort(tables.worst_first(rows)[:_MOST_ROWS])
        points += [*_subheading(comparison, scenario), tables.points(rows, shown, cut * (len(rows) > _MOST_ROWS))]
    given = comparison.given or comparison.scenarios
    # A function passed in Python has no name that a command could load.
    unnamed = "formula" in set(comparison["reference_method"]) and "formula" not in info["options"]
    return Report(
        kind="Validation report",
        title=info["title"],
        finding=finding,
        sections=blocks,
        scenarios=given,
        command=() if unnamed else ["validate", *scenario_files(len(given)), *flags(in_a_folder(info["options"]))],
        about_rerun=list(_about_rerun(comparison, judged)),
        appendix=points,
        files=judged,
    )


def _subheading(comparison: Outcome, scenario: Scenario) -> list[Block]:
    return [Heading(scenario.title, 3)] if len(comparison.scenarios) > 1 else []


def _attention(comparison: Outcome) -> Iterator[Block]:
    if doubtful := len(comparison) - comparison.count(AGREE):
        worst = tables.worst_first(comparison)[: min(doubtful, _MOST_WORST)]
        cut = f"The {worst.size} worst of {doubtful:,} points that do not agree. " * (doubtful > worst.size)
        yield Heading("Points that need attention")
        yield tables.points(comparison, worst, f"{cut}{_ABOUT_POINTS}")
    if remarks := tables.remarks(comparison, _MOST_WORST):
        yield remarks
    yield from (Paragraph(warning, lead="Warning") for warning in comparison.warnings)


def _terms(comparison: Outcome) -> Iterator[Block]:
    info = comparison.info
    survival = (
        " They were given as survival probabilities; this report shows 1 minus each, the probability of ruin."
        if info["survival"]
        else ""
    )
    agreement = (
        "A point agrees only if the bound is shown to hold there, or to fail by no more than"
        if info["kind"].endswith("bound")
        else "A point agrees only if it is not rejected and its error, beyond any printed rounding, is shown to be "
        "at most"
    )
    yield Heading("What was checked, and how closely")
    yield Paragraph(f"{info['subject'][:1].upper()}{info['subject'][1:]}. {_CLAIMS[info['kind']]}{survival}", "Subject")
    yield Paragraph(f"{agreement} {100 * info['tolerance']:g}% of the true value.", "Tolerance")
    if not np.isnan(comparison["reference_se"]).all():
        paths = info["table_paths"]
        source = f"shares of {paths:,} simulated paths" if paths else "estimates with the paths or errors printed"
        yield Paragraph(
            f"The values are {source}. Each stands for its own interval, which is exact for small counts "
            "(Clopper-Pearson), so agreement shows no more than that they are as right as such estimates can be.",
            "Estimates",
        )
    yield Paragraph(
        f"If the values are right, the chance of any discrepancy in this whole report is at most {info['alpha']:g}.",
        "Error rate",
    )
    for quantity in dict.fromkeys(comparison["quantity"]):
        yield Paragraph(_sensitivity(comparison, quantity), "Smallest detectable error")
    yield tables.witnesses(comparison)


def _sensitivity(comparison: Outcome, quantity: str) -> str:
    own, name = comparison["quantity"] == quantity, quantity.replace("_", " ")
    # The figure scales with the value under test, so it means nothing where that value is impossible.
    absurd = (comparison["witness"] == "sanity") & (np.abs(comparison["reference"]) > 1)
    at = own & np.isfinite(comparison["detectable"]) & ~absurd
    if not at.any():
        return f"None: no value of the {name} could be set against a witness."
    sizes = comparison["detectable"][at]
    least, typical, most = (f"{amount(size, 2)}" for size in np.quantile(sizes, [0, 0.5, 1]))
    untested = np.count_nonzero(own & ~at)
    where = f"any of the {sizes.size:,} points{' tested' * bool(untested)}" if sizes.size > 1 else "the point tested"
    text = f"An absolute error above about {most} in the {name} would have been found at {where}."
    if least != most:
        text += f" At half of them {typical} would have been enough, and at the sharpest {least}."
    return text + f" No such figure can be given for the other {untested:,}." * bool(untested)


def _shapes(comparison: Outcome) -> Iterator[Block]:
    if comparison.shape_tests:
        yield Heading("Tests of whole distributions")
        yield tables.shapes(comparison, 2 * _MOST_WORST)


def _model(scenario: Scenario, rows: Result) -> Iterator[Block]:
    def listed(column: str) -> str:
        return ", ".join(dict.fromkeys(name for name in rows[column] if isinstance(name, str) and name)) or "none"

    money = " Amounts y are in money of the day." if scenario.grid.money == "nominal" else ""
    if PENALTY in (grid := scenario.grid).quantities:
        money = money if grid.y is not None else ""
        amounts = ", with amounts in money of the day" if grid.money == "nominal" else ""
        money += f" The penalty at ruin is {grid.penalty}{amounts}, discounted at a force of {grid.discount:g}."
    if terms := (money + f" {GIVEN_RUIN}" * grid.given_ruin).strip():
        yield Paragraph(terms)
    counts = rows["paths"][rows["paths"] > 0]
    paths = " to ".join(dict.fromkeys(f"{n:,.0f}" for n in (counts.min(), counts.max()))) if counts.size else "none"
    header = ("Under test", "Exact witness", "Estimator", "Paths", "Seed")
    cells = (*map(listed, ("reference_method", "exact_method", "method")), paths, str(scenario.settings.seed))
    yield Table(header, [cells], words=header[:3])


def _test(comparison: Outcome) -> Iterator[Block]:
    yield Heading("How the verdicts were reached")
    yield Paragraph(
        f"Each estimate has a band, which in the first run misses the true value with probability at most "
        f"{1 - comparison.info['band_level']:.2g}. Points in doubt may get fresh paths. The error rate is divided "
        "among all bands, runs and tests by Bonferroni's inequality, which holds although points share their paths. "
        "Bands for counts of ruined paths are exact (Clopper-Pearson); the others rest on a large-sample "
        "approximation.",
        "Simulation",
    )
    witnesses = set(comparison["witness"])
    if "exact" in witnesses:
        yield Paragraph(
            "A formula or solver of ruinlab, give or take its own numerical error, sees errors far below the noise "
            "of simulation. It is trusted only where the simulation does not contradict it.",
            "Exact method",
        )
    if "sanity" in witnesses:
        yield Paragraph(
            "A probability must lie in [0, 1], and that of ruin must fall with u and rise with t. The deficit's "
            "distribution must rise with t and y. A density cannot be negative, nor can a mean penalty, which must "
            "rise with t. Given ruin, only the range and the order in y are checked.",
            "Basic check",
        )
    if "formula_error" in witnesses:
        yield Paragraph("The formula raised an error or returned no number, which is a discrepancy.", "No value")
    yield Paragraph(
        "The witness's value less the value under test, divided by the largest difference that chance, rounding "
        "and numerical error allow. Beyond ±1 it is a discrepancy. A point that is neither rejected nor shown to "
        "be within the tolerance is inconclusive.",
        "Residual",
    )


def _about_rerun(comparison: Outcome, judged: Mapping[str, str | bytes]) -> Iterator[Block]:
    yield from (Paragraph("This repeats the check where it was first run:"), Code(comparison.info["rerun"]))
    files = scenario_files(len(comparison.given or comparison.scenarios))
    text = f"The model, grid and seed are kept in {', '.join(files)}."
    text += f" What was judged is kept in {', '.join(sorted(judged))}." * bool(judged)
    if names := comparison.info.get("formula_data"):
        yield Paragraph(
            f"The formula read {', '.join(names)}. Data files may hold more than a report should, so none is kept "
            "here: a rerun needs them where the formula looks for them. Their hashes are under Provenance.",
            "Missing from this folder",
        )
    if "formula" in set(comparison["reference_method"]):
        named = "formula" in comparison.info["options"]
        text += " Installed libraries are not kept" if named else " What the formula uses from Python is not kept"
        text += ", nor any file that it reads."
    yield Paragraph(text)
