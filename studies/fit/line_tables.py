"""The finding of a fit, and the summary of a fit by line."""

from ruinlab.model.printing import amount, plus_minus
from ruinlab.render import Banner, Table
from ruinlab.studies.fit import tables
from ruinlab.studies.fit.capital import FAR_ABOVE, mean_is_far
from ruinlab.studies.fit.outcome import FitOutcome


def banner(fit: FitOutcome) -> Banner:
    """How far the fit can be trusted."""
    if fit.lines:
        return _banner_of_lines(fit)
    own, law = fit.capital[0], tables.about_law(fit)
    if fit.sample.of_events:
        return Banner("doubt", "The capital is that of the event loss table as it stands", law)
    if not any(each.plausible for each in fit.capital):
        return Banner("bad", "No law fits well", law)
    if not own.plausible:
        return Banner("doubt", f"The {own.law} law is used, though another fits better", law)
    if mean_is_far(own.mean_ratio):
        return Banner("doubt", f"The {own.law} law is {tables.not_rejected(own.mean_ratio)}", law)
    values = [each.compared for each in fit.capital if each.plausible]
    if max(values) > FAR_ABOVE * min(values):
        return Banner("doubt", "Several laws fit, and the capital depends on which", law)
    if count := len(fit.warnings):
        warnings = "the warning" if count == 1 else f"the {count} warnings"
        return Banner("doubt", f"Read {warnings} below before using this capital", law)
    return Banner("good", f"The {own.law} law fits", law)


def _banner_of_lines(fit: FitOutcome) -> Banner:
    """Never green, since the capital of the whole book rests on a dependence that was only assumed."""
    unfitted = [name for name, line in fit.lines.items() if banner(line).tone == "bad"]
    headline = (
        f"No law fits {', '.join(unfitted)} well" if unfitted else "Each line is fitted, but not their dependence"
    )
    return Banner("bad" if unfitted else "doubt", headline, "The table below gives the standing of each line.")


def about_lines(fit: FitOutcome) -> str:
    capitals = [line.capital[0] for line in fit.lines.values()]
    count = f"{len(capitals)} lines, one for each value" if capitals[1:] else "one line, for the only value"
    return (
        f"The scenario has {count} of {fit.info['by']!r}. Each standing alone, they need "
        f"{tables.rounded(sum(each.value for each in capitals))} in all to hold the probability of ruin within a year "
        f"to {100 * capitals[0].target:g}%. The command ruinlab capital gives what they need together."
    )


def summary(fit: FitOutcome) -> Table:
    lines = fit.lines.values()
    columns = {
        "line": list(fit.lines),
        "claims": [f"{line.sample.size:,}" for line in lines],
        "a year ± se": [_rate(line) for line in lines],
        "law": [line.info["law"] for line in lines],
        "premium": [amount(line.info["premium"], 4) for line in lines],
        "capital alone": [tables.rounded(line.capital[0].value) for line in lines],
        "with estimation error, 95%": [tables.interval(line.capital[0]) for line in lines],
        "standing": [banner(line).headline.replace(" below ", " ") for line in lines],
    }
    columns = {name: cells for name, cells in columns.items() if any(cells)}
    return Table(
        list(columns),
        list(zip(*columns.values(), strict=True)),
        words=("line", "law", "standing"),
        caption=f"Each line's premium is its expected claims plus a loading of {100 * fit.info['loading']:.4g}%, which "
        "is an assumption.",
        tones=[banner(line).tone for line in lines],
    )


def _rate(line: FitOutcome) -> str:
    return plus_minus(line.rate.value, line.rate.se) if line.rate.se else amount(line.rate.value)


def lines_as_text(fit: FitOutcome, style: str) -> str:
    each = (f"{name}\n{tables.about_rate(line)}\n{tables.about_law(line)}" for name, line in fit.lines.items())
    return tables.laid_out([about_lines(fit), summary(fit), tables.about_claims(fit), *each], style)
