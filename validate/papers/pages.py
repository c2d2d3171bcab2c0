"""What the report on the literature suite says."""

from collections.abc import Iterator, Mapping

from ruinlab.render import Banner, Block, Heading, Paragraph, Table, Tone, report_style
from ruinlab.render.frame import Report
from ruinlab.render.rerunning import flags
from ruinlab.validate.findings.tables import TONES
from ruinlab.validate.papers import figures, printed_pages
from ruinlab.validate.papers.errata import EXPECTED
from ruinlab.validate.papers.method_checks import EXACT_FOR_EXPONENTIAL, SHARP, MethodCheck
from ruinlab.validate.papers.outcome import SuiteOutcome
from ruinlab.validate.papers.points import Points, by_case
from ruinlab.validate.papers.tables import entries

_MOST_FAILURES = 5


@report_style()
def report(suite: SuiteOutcome) -> Report:
    simulated = by_case(suite.rows)
    printed = list(entries(simulated))
    finding: list[Block] = [
        Banner(TONES[suite.verdict], suite.verdict.capitalize(), suite.summary),
        *(Paragraph(warning, "Warning") for warning in suite.warnings),
        *(Paragraph(text, check.method) for check in suite.checks for text in check.failures[:_MOST_FAILURES]),
    ]
    blocks: list[Block] = [
        *_errata(suite),
        *_methods(suite.checks),
        *_inexact(suite.checks),
        Heading("Albrecher, Teugels and Tichy"),
        Paragraph("“On a gamma series expansion for the time-dependent probability of collective ruin”."),
        *figures.albrecher(simulated),
        Heading("Garcia"),
        Paragraph("“Explicit solutions for survival probabilities in the classical risk model”."),
        figures.garcia(),
        *printed_pages.garcia(printed),
        Heading("Constantinescu, Samorodnitsky and Zhu"),
        Paragraph("Ultimate survival with gamma claims of shape r and rate α."),
        *figures.constantinescu(simulated),
        *printed_pages.constantinescu(printed),
        Heading("Dickson, and Shiu"),
        Paragraph("These two papers print no tables or figures. Their formulas are among the methods above."),
        *_scenarios(suite, simulated),
    ]
    paths = {scenario.settings.paths for scenario in suite.scenarios}
    command = ["validate", *flags(({"paths": paths.pop()} if len(paths) == 1 else {}) | {"seed": suite.info["seed"]})]
    kind = "Validation report: five papers, every method, and simulation"
    return Report(kind, suite.info["title"], finding, blocks, command=command, rerun_lead="To get the same numbers:")


def _errata(suite: SuiteOutcome) -> Iterator[Block]:
    yield Heading("Errata")
    yield Paragraph(
        "Each was found in this run, by computing. They concern the copies at hand, some of which are preprints, and "
        "may not be in the published versions. Values from tables are survival probabilities."
    )
    rows = [
        (each.where, each.printed, each.right, "known" if each.where in EXPECTED else "new") for each in suite.findings
    ]
    tones: list[Tone | None] = [None if row[-1] == "known" else "bad" for row in rows]
    yield Table(("Where", "Printed", "Right", "Erratum"), rows, words=("Where", "Erratum"), tones=tones)
    for finding in suite.findings:
        yield Paragraph(" ".join([finding.evidence, *finding.remarks]), finding.where)


def _methods(checks: tuple[MethodCheck, ...]) -> Iterator[Block]:
    yield Heading("Every method")
    yield Paragraph(
        "An exact method must lie in the band from simulation, and must match the most accurate other method to "
        "within the sum of their stated errors. A bound must not fall below either. An approximation is judged only "
        f"where theory makes it exact: {', '.join(EXACT_FOR_EXPONENTIAL)} for exponential claims, and in the limits "
        f"below. A point counts only if the stated errors are within {SHARP:.0%} of the value."
    )
    verdicts = ["discrepancy" if check.failures else "inconclusive" if check.unchecked else "agree" for check in checks]
    rows = [
        (
            check.method,
            check.kind.replace("_", " "),
            f"{check.against_simulation:,}",
            f"{check.against_methods:,}",
            "" if check.gap is None else format(check.gap, ".0e" if check.gap else "g"),
            f"{len(check.second_methods):,}",
            "in its limit" if verdict == "agree" and not check.against_methods else verdict,
        )
        for check, verdict in zip(checks, verdicts, strict=True)
    ]
    yield Table(
        ("Method", "Kind", "Points by simulation", "Points by formula", "Largest gap", "Other methods", "Verdict"),
        rows,
        words=("Method", "Kind", "Verdict"),
        caption="At each point a method is set against the most accurate other one. The gap is relative, and includes "
        "that one's error. The table counts these other methods, and results.json names them.",
        tones=[None if verdict == "agree" else TONES[verdict] for verdict in verdicts],
    )


def _inexact(checks: tuple[MethodCheck, ...]) -> Iterator[Block]:
    yield Heading("Bounds and approximations", 3)
    yield _ratios([check for check in checks if check.kind == "upper_bound"])
    yield _ratios([check for check in checks if check.kind == "approximation"])
    limits = [
        (
            check.method,
            limit.limit,
            ", ".join(f"{error:.1e}" for error in limit.relative_errors),
            f"{limit.tolerance:g}",
            "yes" if limit.holds else "no",
        )
        for check in checks
        if (limit := check.limit)
    ]
    yield Table(
        ("Method", "Becomes exact as", "Relative errors", "Tolerance", "Holds"),
        limits,
        words=("Method", "Becomes exact as", "Holds"),
        caption="The errors must fall, and end within the tolerance. Only the formulas show these limits.",
    )


def _ratios(checks: list[MethodCheck]) -> Table:
    def cell(check: MethodCheck, title: str) -> str:
        return "{:#.4g} to {:#.4g}".format(*check.ratios[title]) if title in check.ratios else ""

    titles = dict.fromkeys(title for check in checks for title in check.ratios)
    return Table(
        ("Scenario", *(check.method for check in checks)),
        [(title, *(cell(check, title) for check in checks)) for title in titles],
        words=("Scenario",),
        caption="Measured error: the least and greatest ratio to the exact value, over the scenario's grid.",
    )


def _scenarios(suite: SuiteOutcome, simulated: Mapping[str, Points]) -> Iterator[Block]:
    yield Heading("The simulations")
    yield Paragraph(
        f"Each of the {len(suite):,} estimates has a band that misses the true value with probability "
        f"{1 - suite.info['band_level']:.2g}, so by Bonferroni's inequality the chance that any misses is at most "
        f"{suite.info['alpha']:g}. Every method and every printed value is set against these same bands, so that rate "
        "covers the whole report. Bands for counts of ruined paths are exact; those for densities rest on a "
        "large-sample approximation. An error that stays inside a band is left to the second method to find."
    )
    rows, tones = [], []
    for scenario in suite.scenarios:
        model, points = scenario.model, simulated[scenario.title].values()
        verdicts = {row["verdict"] for row in points}
        tones.append(next((TONES[each] for each in ("discrepancy", "inconclusive") if each in verdicts), None))
        rows.append(
            (
                scenario.title,
                model.claims.describe(),
                *(f"{x:.4g}" for x in (model.premium, model.claim_rate, model.real_force)),
                f"{scenario.settings.paths:,}",
                f"{sum(row['verdict'] == 'agree' for row in points)} of {len(points)}",
                f"{max(abs(float(row['residual'] or 0)) for row in points):.2f}",
            )
        )
    header = ("Scenario", "Claims", "c", "λ", "i", "Paths", "Points that agree", "Largest residual")
    caption = (
        "c is the premium rate, λ the claim rate, and i the force of interest less that of inflation. A residual "
        "above 1 is a discrepancy. A run writes every point to results.csv and results.json."
    )
    yield Table(header, rows, words=header[:2], caption=caption, tones=tones)
