"""The notes and warnings of a result."""

from collections.abc import Iterator

import numpy as np

from ruinlab.model import Array, Settings
from ruinlab.model.printing import amount
from ruinlab.studies.capital.confirm import CONFIRMED, DISAGREES
from ruinlab.studies.capital.found import STEADY_BEYOND, paths_for
from ruinlab.studies.capital.given_ruin import MEANS, Mean
from ruinlab.studies.capital.routes import Question, Solution
from ruinlab.studies.losses import ruin_can_come_by
from ruinlab.studies.sampling import Sampling, partial_warning


def notes(question: Question, solved: Solution, verdict: Array, sampling: Sampling) -> Iterator[str]:
    """How the values were found, and what the odd ones mean."""
    solve, found, ceded = "capital" if question.u is None else "premium", solved.found, question.ceded
    paths = "" if solved.searched.all() else f", from {sampling.paths:,} paths"
    yield (
        f"The value is the least {solve} with a probability of ruin of at most {sampling.target:g}{paths}. "
        "The means are given ruin at that value, with their standard errors; amounts are at time-0 prices."
    )
    if methods := {name for row in found.method[solved.searched] if row for name in row.split(", ")} - {"certain", ""}:
        rows = "Each value" if solved.searched.all() else f"For {_horizons(question.t, solved.searched)}, a value"
        yield (
            f"{rows} is where the simulated probability of ruin ({', '.join(sorted(methods))}) meets the target, and "
            "its limits are where that probability's limits do."
        )
    if found.bias.any():
        yield (
            "Some values are approximate: in so large a book, a Brownian term and a few claims stand in for the many "
            "small ones. The bias estimates how far off a value may be, and the limits include it. The means given "
            "ruin are approximate too."
        )
    if confirmed := int((verdict == CONFIRMED).sum()):
        some = "Every value was" if confirmed == verdict.size else f"Of the {verdict.size:,} values, {confirmed:,} "
        some += "" if confirmed == verdict.size else "was" if confirmed == 1 else "were"
        yield f"{some} confirmed by a second route: an analytic method gives the same {solve}, within the errors."
    if ceded:
        yield f"Premiums are gross: they include the {amount(ceded)} that goes to the reinsurer."
    if (found.value == 0).any():
        yield f"Where the value is {amount(ceded)}, the target is met with no {'net ' if ceded else ''}{solve} at all."
    if solved.horizon.ladder:
        yield "The value for t = inf has no cut-off in time: each path goes from one record low of surplus to the next."
    elif neglected := solved.horizon.neglected:
        yield f"For t = inf a path stops once its chance of a later ruin is proven to be below {neglected:.1g}."
    yield from _on_checks(question, solve, sampling.target)
    if question.at_once.any():
        yield "No premium is enough for u = 0, from where volatility brings ruin at once."
    if question.why_never and np.isinf(question.t[-1]):
        yield f"No {solve} is enough for t = inf, where ruin is certain: {question.why_never}."


def _on_checks(question: Question, solve: str, target: float) -> Iterator[str]:
    model, t = question.model, question.t
    if not model.check_every:
        return
    if not ruin_can_come_by(model, t).all():
        yield f"Ruin cannot come before the first check, at t = {model.check_every:g}, so a shorter t needs no {solve}."
    if solve == "capital" and model.check_every == 1 and 1 in t:
        solvency = ", the measure of Solvency II" if target == 0.005 else ""
        yield (
            f"If time is in years, the capital for t = 1 is the {100 * (1 - target):.6g}% value at risk of one year's "
            f"discounted loss{solvency}."
        )


def failures(
    question: Question, solved: Solution, verdict: Array, settings: Settings, sampling: Sampling, cut_short: bool
) -> Iterator[str]:
    """Why the result is not complete. `cut_short` says whether a stop came before the values were finished."""
    stop, found, t = sampling.stop, solved.found, question.t
    if (wrong := verdict == DISAGREES).any():
        yield (
            f"The simulated and the analytic value disagree for {_horizons(t, wrong)}, by more than chance and their "
            "errors explain. Rely on neither; `ruinlab validate` compares the routes in detail."
        )
    if cut_short and solved.searched.any():
        yield f"This result is partial: {stop.reason}. The rows that were not reached, and the means, are left empty."
    elif cut_short:
        yield f"{partial_warning(stop, sampling.paths)} The deficit and time of ruin are left empty."
    elif stop.reason:
        yield (
            f"This result is partial: {stop.reason}. The {'capital' if question.u is None else 'premium'} has all its "
            "paths, but the means given ruin may rest on fewer, and they or the analytic values may be left empty."
        )
    if not cut_short and found.shortfall(question.ceded, settings.rel_error) > 1:
        yield "The relative error asked for was not reached. Raise paths."
    if not cut_short and np.isnan(found.value).any():
        yield (
            f"For {_horizons(t, np.isnan(found.value))} a row is left empty, because no estimator "
            "reaches so rare a ruin there. Try amounts with `exact`."
        )
    if (np.isinf(found.upper) & ~question.certain).any():
        yield f"These paths give no upper limit at level {settings.level:g}. Raise paths."


def warnings(t: Array, solved: Solution, means: dict[str, list[Mean]], sampling: Sampling) -> Iterator[str]:
    """Where the answer may not be to the question that was meant, or its errors or means need care."""
    target, found = sampling.target, solved.found
    if target > 0.5:
        yield (
            f"The target is the probability of ruin, so this allows ruin {100 * target:g}% of the time. For "
            f"{100 * target:g}% survival, give {1 - target:g}."
        )
    if sampling.estimator not in ("auto", "crude") and (found.method == "quantile").any():
        yield f"The estimator {sampling.estimator} did not reach the target, so ruins were counted instead."
    if not solved.searched.all() and sampling.paths < (steady := paths_for(sampling.target, STEADY_BEYOND)):
        yield f"With under {steady:,} paths the standard errors are rough. The interval still holds."
    for name, column in means.items():
        for remark in dict.fromkeys(mean.remark for mean in column if mean.remark):
            chosen = np.reshape([mean.remark == remark for mean in column], (-1, t.size))
            yield f"The {MEANS[name]} for {_horizons(t, chosen)} {remark}."


def _horizons(t: Array, chosen: Array) -> str:
    """The horizons of the points chosen by [u, t]."""
    ends = t[chosen.any(axis=0)]
    return "t = " + ", ".join(f"{amount(end)}" for end in ends[:6]) + (" and more" if ends.size > 6 else "")
