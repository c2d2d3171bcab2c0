"""The report of a fit."""

import math
from os import PathLike
from pathlib import Path

from ruinlab.render import Banner, Code, Heading, Paragraph
from ruinlab.render.frame import Part, Report, later, write_framed
from ruinlab.render.rerunning import flags
from ruinlab.render.words import money, one_in
from ruinlab.studies.fit import plots, saved, tables
from ruinlab.studies.fit.line_tables import about_lines, banner, summary
from ruinlab.studies.fit.outcome import FitOutcome
from ruinlab.studies.fit.scenario_file import scenario_files

# The other options say how the claims were read.
_OF_THE_FIT = ("loading", "law", "tail_from", "resamples", "paths", "seed")
_NEXT = "ruinlab simulate scenario.toml\nruinlab capital scenario.toml --target 0.005\nruinlab stress scenario.toml"
# With more lines, each gets its tables and one picture. Five for each would take minutes to draw.
_MOST_LINES_IN_FULL = 6


def write_fit(fit: FitOutcome, folder: str | PathLike[str]) -> Path:
    return write_framed(folder, report(fit), fit)


def report(fit: FitOutcome) -> Report:
    scenario = fit.scenario
    sections: list[Part] = [
        *(_lines(fit) if fit.lines else [Heading("The capital under each law"), *_book(fit)]),
        Heading("Next steps"),
        Paragraph("Put your own premium, interest and inflation in `scenario.toml`, then run these in its folder."),
        Code(_NEXT),
        *([Heading("Notes")] if fit.notes else []),
        *(Paragraph(note) for note in fit.notes),
    ]
    options = {name: fit.options[name] for name in _OF_THE_FIT if name in fit.options}
    options |= {name: text for name in ("currency", "author") if (text := getattr(scenario, name))}
    return Report(
        kind="Fitting report",
        title=scenario.title,
        finding=[_finding(fit), banner(fit), *(Paragraph(warning, "Warning") for warning in fit.warnings)],
        sections=sections,
        scenarios=[scenario],
        command=["fit", saved.SAVED, *flags(options)],
        about_rerun=[Paragraph(_about_saved(fit))],
        files=scenario_files(fit) | {saved.SAVED: saved.to_text(fit.observed)},
    )


def _finding(fit: FitOutcome) -> Banner:
    capitals = [line.capital[0] for line in fit.lines.values()] or [fit.capital[0]]
    total, target = sum(each.value for each in capitals), capitals[0].target
    aim = f"the chance of ruin within a year to {100 * target:g}%, or {one_in(target)}"
    needed = f"capital of {money(tables.rounded(total), fit.scenario.currency)}"
    if math.isinf(total):
        return Banner("plain", f"No amount of capital holds {aim}.", tables.about_capital(fit) * (not fit.lines))
    if fit.lines:
        return Banner("plain", f"Each standing alone, the lines need {needed} in all, to hold {aim}.", about_lines(fit))
    return Banner(
        "plain", f"On these claims, it takes {needed} to hold {aim}.", tables.about_capital(fit, opening="That is")
    )


def _about_saved(fit: FitOutcome) -> str:
    read = {name: value for name, value in fit.options.items() if name not in _OF_THE_FIT}
    return (
        f"`{saved.SAVED}` holds the amounts as they were used, any limits, and the number of claims in each year, "
        "by line if there are lines. It has no date, name or number of any claim."
        + (f" The claims were read with `{' '.join(flags(read))}`." if read else "")
    )


def _lines(fit: FitOutcome) -> list[Part]:
    blocks: list[Part] = [Heading("The lines"), summary(fit), Paragraph(tables.about_claims(fit))]
    for name, line in fit.lines.items():
        own = _book(line) if len(fit.lines) <= _MOST_LINES_IN_FULL else _in_brief(line)
        blocks += [Heading(name), Paragraph(f"{tables.about_capital(line)} {tables.about_law(line)}")]
        blocks += [Heading(block.text, 3) if isinstance(block, Heading) else block for block in own]
    return blocks


def _in_brief(fit: FitOutcome) -> list[Part]:
    sentences = (about(fit) for about in (tables.about_rate, tables.about_premium))
    sizes: list[Part] = [tables.ranking(fit), _tails(fit)] if fit.candidates else []
    return [tables.capital(fit), *map(Paragraph, sentences), *sizes]


def _book(fit: FitOutcome) -> list[Part]:
    return [
        tables.capital(fit),
        *_two_premiums(fit),
        Heading("Rate and premium"),
        Paragraph(tables.about_claims(fit)),
        Paragraph(f"{tables.about_rate(fit)} {tables.about_population(fit)}"),
        *_counts(fit),
        Paragraph(tables.about_premium(fit)),
        *_sizes(fit),
        *_splice(fit),
        Heading("How far the ruin probability depends on the law"),
        later(
            "ψ under the laws that are not rejected and under the observed claims, at one premium; the scenario's law "
            "is bold. Lines are computed by transform inversion, and markers are simulation, with 95% intervals.",
            plots.ruin,
            fit,
        ),
        tables.by_law(fit),
        *_estimation(fit),
    ]


def _two_premiums(fit: FitOutcome) -> list[Part]:
    own = fit.capital[0]
    if tables.rounded(own.value) == tables.rounded(own.compared):
        return []
    text = (
        f"The scenario's premium is {tables.rounded(fit.info['premium'])} a year, and not this table's. At that "
        f"premium the {own.law} law needs capital of {tables.rounded(own.value)}, which is the figure given above."
    )
    return [Paragraph(text)]


def _counts(fit: FitOutcome) -> list[Part]:
    if fit.rate.dates is None:
        return []
    caption = "Dated claims by period. About 95% of the bars should end inside the band, which allows for part periods."
    return [later(caption, plots.counts, fit.rate, fit.rate.dates)]


def _sizes(fit: FitOutcome) -> list[Part]:
    if not fit.candidates:
        return []
    return [
        Heading("Claim sizes"),
        tables.ranking(fit),
        Paragraph(
            "ΔAIC is the gap to the least AIC (Akaike's criterion): the data hardly tell apart laws within about 2. "
            "KS (Kolmogorov-Smirnov) is the greatest gap between the fitted and observed distribution functions. A "
            "law fits badly if that is too large, or if the largest claim is implausible under it. A law is at a "
            "boundary if its likelihood has no maximum, and is then never chosen. The plots leave out laws that fit "
            "badly or are far behind the best."
        ),
        later(
            "QQ plots. Claims above the line are larger than the law says. "
            "A splice is on the line up to its threshold, by construction.",
            plots.quantiles,
            fit,
        ),
        _tails(fit),
    ]


def _tails(fit: FitOutcome) -> Part:
    return later(
        "A power tail is a straight line in the first panel, and a rising one in the second. A law with an "
        "infinite mean has no mean excess.",
        plots.tails,
        fit,
    )


def _splice(fit: FitOutcome) -> list[Part]:
    if fit.splice is None:
        return []
    faults = f" This tail fits badly: {'; '.join(fit.splice.faults)}." if fit.splice.faults else ""
    return [
        Heading("Where the spliced tail starts"),
        Paragraph(f"The spliced law is {fit.splice.describe()}.{faults} Set another with --tail-from."),
        later(
            "The tail's shape with its 95% interval, and the one-year capital at the comparison's premium, for each "
            "threshold tried. The dashed line is the one in use, and a triangle is a capital off the scale. Trust a "
            "threshold above which the shape stays level.",
            plots.thresholds,
            fit,
        ),
    ]


def _estimation(fit: FitOutcome) -> list[Part]:
    if not fit.info["resamples"]:
        return []
    unseen = " Resamples allow for claims above the largest seen, with a Pareto tail fitted to the top claims."
    return [
        Heading("How far it depends on the data"),
        tables.errors(fit),
        Paragraph(
            "More paths shrink the Monte Carlo error; only more claims shrink the estimation error. Each resample "
            "gives a new law and rate, and keeps the premium. Neither interval covers the choice of law."
            + (unseen if fit.info["law"] == "empirical" else "")
        ),
    ]
