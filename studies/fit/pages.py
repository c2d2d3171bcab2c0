"""The report of a fit."""

from os import PathLike

from ruinlab.render import Block, Code, Document, Heading, Paragraph, Picture, report_style
from ruinlab.render.rerunning import flags, in_the_folder, rerun_section, seen_from
from ruinlab.studies.fit import plots, tables
from ruinlab.studies.fit.line_tables import banner, summary
from ruinlab.studies.fit.outcome import FitOutcome

_NEXT = "ruinlab simulate scenario.toml\nruinlab capital scenario.toml --target 0.005\nruinlab stress scenario.toml"
# With more lines, each gets its tables and one picture. Five for each would take minutes to draw.
_MOST_LINES_IN_FULL = 6


@report_style()
def document(fit: FitOutcome, folder: str | PathLike[str]) -> Document:
    blocks: list[Block] = [
        banner(fit),
        *(Paragraph(warning, "Warning") for warning in fit.warnings),
        *(_lines(fit) if fit.lines else _book(fit)),
        Heading("Next steps"),
        Paragraph("Put your own premium, interest and inflation in scenario.toml, then run these in its folder."),
        Code(_NEXT),
        *([Heading("Notes")] if fit.notes else []),
        *(Paragraph(note) for note in fit.notes),
        *_rerun(fit, folder),
    ]
    return Document(fit.scenario.title, "ruinlab fit", blocks)


def _lines(fit: FitOutcome) -> list[Block]:
    blocks: list[Block] = [summary(fit), Paragraph(tables.about_claims(fit))]
    for name, line in fit.lines.items():
        own = _book(line) if len(fit.lines) <= _MOST_LINES_IN_FULL else _in_brief(line)
        blocks += [Heading(name), Paragraph(tables.about_capital(line))]
        blocks += [Heading(block.text, 3) if isinstance(block, Heading) else block for block in own]
    return blocks


def _in_brief(fit: FitOutcome) -> list[Block]:
    sentences = (about(fit) for about in (tables.about_law, tables.about_rate, tables.about_premium))
    sizes: list[Block] = [tables.ranking(fit), _tails(fit)] if fit.candidates else []
    return [tables.capital(fit), *map(Paragraph, sentences), *sizes]


def _book(fit: FitOutcome) -> list[Block]:
    return [
        tables.capital(fit),
        Paragraph(tables.about_law(fit)),
        Heading("Rate and premium"),
        Paragraph(tables.about_claims(fit)),
        Paragraph(f"{tables.about_rate(fit)} {tables.about_population(fit)}"),
        *_counts(fit),
        Paragraph(tables.about_premium(fit)),
        *_sizes(fit),
        *_splice(fit),
        Heading("How far the ruin probability depends on the law"),
        Picture.of(
            plots.ruin(fit),
            "ψ under the laws that fit, and under the observed claims; the scenario's law is bold. Lines are computed "
            "by transform inversion, and markers are simulation, on thin bars for their 95% intervals.",
        ),
        tables.by_law(fit),
        *_estimation(fit),
    ]


def _counts(fit: FitOutcome) -> list[Block]:
    if fit.rate.dates is None:
        return []
    caption = "Dated claims by period. About 95% of the bars should end inside the band, which allows for part periods."
    return [Picture.of(plots.counts(fit.rate, fit.rate.dates), caption)]


def _sizes(fit: FitOutcome) -> list[Block]:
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
        Picture.of(
            plots.quantiles(fit),
            "QQ plots. Claims above the line are larger than the law says. "
            "A splice is on the line up to its threshold, by construction.",
        ),
        _tails(fit),
    ]


def _tails(fit: FitOutcome) -> Picture:
    return Picture.of(
        plots.tails(fit),
        "A power tail is a straight line on the left, and a rising line on the right. A law with an infinite mean "
        "has no mean excess.",
    )


def _splice(fit: FitOutcome) -> list[Block]:
    if fit.splice is None:
        return []
    faults = f" This tail fits badly: {'; '.join(fit.splice.faults)}." if fit.splice.faults else ""
    return [
        Heading("Where the spliced tail starts"),
        Paragraph(f"The spliced law is {fit.splice.describe()}.{faults} Set another with --tail-from."),
        Picture.of(
            plots.thresholds(fit),
            "The tail's shape with its 95% interval, and the one-year capital at the scenario's premium, for each "
            "threshold tried. The dashed line is the one in use, and a triangle is a capital off the scale. Trust a "
            "threshold above which the shape stays level.",
        ),
    ]


def _estimation(fit: FitOutcome) -> list[Block]:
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


def _rerun(fit: FitOutcome, folder: str | PathLike[str]) -> list[Block]:
    if fit.source is None:
        keywords = ", ".join(f"{name}={value!r}" for name, value in fit.options.items())
        return rerun_section(Code(f"ruinlab.fit(claims, {keywords})"))
    return rerun_section(*in_the_folder(["fit", seen_from(folder, fit.source), *flags(fit.options)]))
