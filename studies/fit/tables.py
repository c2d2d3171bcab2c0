"""The sentences and tables that the terminal, the report and the scenario file share."""

import html
import math
from collections.abc import Sequence

from tabulate import tabulate

from ruinlab.model.printing import amount, plus_minus, with_error
from ruinlab.render import Table
from ruinlab.render.document import Tone
from ruinlab.studies.fit import count_remarks
from ruinlab.studies.fit.candidates import Candidate
from ruinlab.studies.fit.capital import LawCapital, mean_is_far
from ruinlab.studies.fit.outcome import FitOutcome
from ruinlab.studies.fit.sample import MOST_LIMITS, Sample

_TONES: dict[str, Tone] = {"not rejected": "good", "fits badly": "bad"}


def rounded(value: float, digits: int = 3) -> str:
    return "infinite" if math.isinf(value) else amount(value, digits)


def about_misfit(best: Candidate) -> str:
    return f"Even the best law, {best.name}, fits badly: {'; '.join(best.faults)}."


def about_claims(fit: FitOutcome) -> str:
    read = fit.info["claims"]
    least = f" of {amount(read['threshold'], 10)} or more" if read["threshold"] else ""
    total = f"{read['sum']:,.2f}" if read["sum"] >= 100 else f"{read['sum']:.6g}"
    rows, source = "events" if fit.sample.of_events else "claims", f" from {read['file']}" if read["file"] else ""
    text = f"Read {read['count']:,} {rows}{least}{source}, with a sum of {total}."
    if read["column"]:
        dates = f"dates from {read['date_column']!r}" if read["date_column"] else "no dates were read"
        text += f" Amounts are from the column {read['column']!r}, and {dates}."
    if "index" in fit.options:
        text += f" They are indexed to the last date at {100 * fit.options['index']:.4g}% a year."
    return text + (f" Claims censored at their limit: {read['censored']:,}." if read["censored"] else "")


def about_rate(fit: FitOutcome) -> str:
    return f"{count_remarks.about_rate(fit.rate)} {count_remarks.about_variation(fit.rate)}"


def about_population(fit: FitOutcome) -> str:
    if not fit.sample.threshold:
        return "The rate and the law describe claims like those recorded."
    return (
        f"The rate, the premium and the scenario's law all describe claims of {amount(fit.sample.threshold, 10)} or "
        "more; smaller losses are outside the model."
    )


def about_premium(fit: FitOutcome) -> str:
    infinite = math.isinf(fit.scenario.model.claims.mean)
    basis = "claim rate times the observed mean claim," if infinite else "expected claims under the scenario's law,"
    return (
        f"The premium is {amount(fit.info['premium'])} a year: the {basis} plus a loading of "
        f"{100 * fit.info['loading']:.4g}%. The loading is an assumption, which claims data cannot supply."
    )


def about_limits(sample: Sample) -> str:
    """For claims that have limits."""
    low, high = sample.limits[[0, -1]]
    if low == high:
        return f"the policy limit of {amount(low, 10)}"
    span = f"from {amount(low, 10)} " + ("upwards, or none" if math.isinf(high) else f"to {amount(high, 10)}")
    banded = f" in at most {MOST_LIMITS} bands" if sample.limits.size > MOST_LIMITS else ""
    return f"a policy limit ({span}) drawn from those of the claims{banded}, whatever the size of the loss"


def about_law(fit: FitOutcome) -> str:
    text, sample = _about_the_family(fit), fit.sample
    if not sample.has_limits:
        return text
    if fit.info["law"] == "empirical":
        return f"{text} These are the amounts paid, so the law is capped, and is not that of ground-up losses."
    return (
        f"{text} Its parameters are those of ground-up losses, with {sample.stopped.size:,} claims censored. The "
        f"written law is capped at {about_limits(sample)}, so the premium, ψ and the capital are for the amounts paid."
    )


def _about_the_family(fit: FitOutcome) -> str:
    if fit.sample.of_events:
        loss = fit.rate.value * fit.sample.mean
        return f"The scenario weights each event's loss by its rate. The expected loss is {loss:,.2f} a year."
    if fit.splice and fit.info["law"] == "spliced":
        return f"The scenario uses a spliced law: {fit.splice.describe()}."
    used = next((each for each in fit.candidates if each.name == fit.info["law"]), None)
    if used is None:
        return "The scenario uses the empirical law: each observed claim is equally likely."
    text = f"The scenario uses the fitted law {used.law.describe()}"
    return text + (
        f", given that a loss reaches {amount(used.threshold, 10)}." if used.threshold > used.law.support[0] else "."
    )


def _parameters(candidate: Candidate) -> str:
    def shown(value: float, error: float) -> str:
        if error > 0:
            return plus_minus(value, error)
        return amount(value) + (" (fixed)" if error == 0 else "")

    return ", ".join(f"{key} {shown(v, candidate.errors[key])}" for key, v in candidate.keys.items())


def _verdict(candidate: Candidate, observed: float) -> str:
    if candidate.boundary:
        return f"at a boundary: {candidate.boundary}"
    if candidate.faults:
        return "fits badly"
    return not_rejected(candidate.mean / observed) if mean_is_far(candidate.mean / observed) else "not rejected"


def not_rejected(mean_ratio: float) -> str:
    mean = "infinite" if math.isinf(mean_ratio) else f"{mean_ratio:.2g} times the observed one"
    return f"not rejected, but its mean is {mean}"


def ranking(fit: FitOutcome) -> Table:
    least = min((c.aic for c in fit.candidates), default=0)
    rows = [
        [
            c.name,
            _parameters(c),
            rounded(c.mean, 5),
            f"{c.aic - least:,.1f}",
            f"{c.distance:.3f}",
            _verdict(c, fit.sample.mean),
        ]
        for c in fit.candidates
    ]
    cuts = " and ".join(["truncation"] * bool(fit.sample.threshold) + ["the limit"] * fit.sample.has_limits)
    truncated = f" Parameters are those before {cuts}; means and KS are of recorded claims." if cuts else ""
    return Table(
        ["law", "parameters ± se", "mean", "ΔAIC", "KS", "verdict"],
        rows,
        words=("law", "parameters ± se", "verdict"),
        caption=f"Laws by AIC, best first. The observed mean is {rounded(fit.sample.mean, 5)}.{truncated}",
        tones=[_TONES.get(row[-1], "doubt") for row in rows],
    )


def about_capital(fit: FitOutcome, opening: str = "") -> str:
    """`opening` stands in for the amount, where that has just been given."""
    own = fit.capital[0]
    text = f"A capital of {rounded(own.value)} holds the probability of ruin within a year to {100 * own.target:g}%,"
    text = f"{opening or text} under the {own.law} law and a premium of {rounded(fit.info['premium'])} a year."
    if not math.isnan(own.estimation_upper):
        text += f" With estimation error, the capital's 95% interval is {interval(own)}."
    if len(values := sorted(each.compared for each in fit.capital if each.plausible)) > 1:
        text += f" At one premium, the laws not rejected give from {rounded(values[0])} to {rounded(values[-1])}."
    return text


def interval(capital: LawCapital) -> str:
    if math.isnan(capital.estimation_upper):
        return ""
    return f"{rounded(capital.estimation_lower)} to {rounded(capital.estimation_upper)}"


def at_one_premium(fit: FitOutcome) -> str:
    return (
        f"All have one claim rate, and a premium of {rounded(fit.info['comparison_premium'])} a year: the loading on "
        "the observed mean claim, which rests on no law."
    )


def capital(fit: FitOutcome) -> Table:
    def standing(each: LawCapital) -> str:
        if fit.sample.of_events:
            return "in the scenario; the table's own"
        words = "fits" if each.plausible else "has no tail" if each.law == "empirical" else "does not fit well"
        if each.plausible and mean_is_far(each.mean_ratio):
            words = not_rejected(each.mean_ratio)
        return f"in the scenario; {words}" if each is fit.capital[0] else words

    columns = {
        "law": [each.law for each in fit.capital],
        "capital": [rounded(each.compared) for each in fit.capital],
        "standing": [standing(each) for each in fit.capital],
    }
    error = max((each.error / each.value for each in fit.capital if each.value), default=0)
    return Table(
        list(columns),
        list(zip(*columns.values(), strict=True)),
        words=("law", "standing"),
        caption=f"The least capital for ψ(u, t = 1) ≤ {fit.capital[0].target:g} under each law. {at_one_premium(fit)} "
        f"The numerical error is at most about {float(f'{100 * error:.1g}'):g}%.",
        tones=["good" if each.plausible and not mean_is_far(each.mean_ratio) else "doubt" for each in fit.capital],
    )


def by_law(fit: FitOutcome) -> Table:
    def cell(value: float, se: float, lower: float, upper: float) -> str:
        if 0 < value < 1:
            return plus_minus(value, se)
        if not 0 < (lower if value else upper) < 1:
            return "not known"
        return f"> {with_error(lower, 1 - lower)}" if value else f"< {upper:.2g}"

    names = [each.law for each in fit.capital]
    found = [fit.compared[name] for name in names]
    cells = [list(map(cell, each["value"], each["se"], each["lower"], each["upper"])) for each in found]
    columns = [list(map(amount, found[0]["u"])), *cells]
    bias = max(each["bias"].max() if "bias" in each else 0 for each in found)
    biased = f" The values are approximate, with an estimated bias of at most {amount(bias, 2)}." if bias else ""
    return Table(
        ["u", *names],
        list(zip(*columns, strict=True)),
        caption=f"ψ(u, t = {fit['t'][0]:g}) ± its Monte Carlo standard error under each law. "
        f"{at_one_premium(fit)}{biased}",
    )


def errors(fit: FitOutcome) -> Table:
    def between(row: dict[str, float], prefix: str) -> str:
        return f"{row[prefix + 'lower']:.3g} to {row[prefix + 'upper']:.3g}"

    rows = [row for row in fit.rows if row["estimation_se"] is not None]
    return Table(
        ["u", "ψ", "Monte Carlo error alone", "with estimation error"],
        [[amount(row["u"]), f"{row['value']:.3g}", between(row, ""), between(row, "estimation_")] for row in rows],
        caption=f"95% intervals for ψ(u, t = {fit['t'][0]:g}) under the scenario's law and premium. "
        f"The last is from {fit.info['resamples']:,} resamples of the claims' sizes and number.",
    )


def _folded(cell: str) -> str:
    """A long list of parameters, two to a line."""
    parts = cell.split(", ")
    return ",\n".join(", ".join(parts[k : k + 2]) for k in range(0, len(parts), 2))


def laid_out(parts: Sequence[str | Table], style: str) -> str:
    """Sentences and tables, for a terminal or in another style of the tabulate package."""

    def words(text: str) -> str:
        return "\n".join(f"<p>{html.escape(line)}</p>" for line in text.splitlines()) if style == "html" else text

    def table(table: Table) -> str:
        rows = table.rows if style == "html" else [[_folded(cell) for cell in row] for row in table.rows]
        return f"{words(table.caption)}\n{tabulate(rows, headers=table.header, tablefmt=style, disable_numparse=True)}"

    return "\n\n".join(words(part) if isinstance(part, str) else table(part) for part in parts)


def as_text(fit: FitOutcome, style: str) -> str:
    basis = "\n".join(about(fit) for about in (about_claims, about_rate, about_population, about_premium, about_law))
    details = (table for table in (ranking(fit), by_law(fit), errors(fit)) if table.rows)
    return laid_out([about_capital(fit), capital(fit), basis, *details], style)
