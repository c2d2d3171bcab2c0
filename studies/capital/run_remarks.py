"""The notes and warnings about a simulated capital or premium."""

from collections.abc import Iterator

import numpy as np

from ruinlab.model import Array, Grid, Settings
from ruinlab.studies.capital.found import STEADY_BEYOND, paths_for
from ruinlab.studies.capital.mean import Mean
from ruinlab.studies.capital.question import Question
from ruinlab.studies.capital.remarks import CONFIRMED, DISAGREES, MEANS, horizons, meanings, sought
from ruinlab.studies.capital.routes import Solution
from ruinlab.studies.sampling import Sampling, partial_warning
from ruinlab.studies.second_route import simulation_alone


def notes(question: Question, solved: Solution, verdict: Array, sampling: Sampling, witness: str) -> Iterator[str]:
    """How the values were found, and what the odd ones mean."""
    solve, found = sought(question.tariff), solved.found
    paths = "" if solved.searched.all() else f", from {sampling.paths:,} paths"
    yield (
        f"The value is the least {solve} with a probability of ruin of at most {sampling.target:g}{paths}. "
        "The means are given ruin at that value, with their standard errors; amounts are at time-0 prices."
    )
    if methods := {name for row in found.method[solved.searched] if row for name in row.split(", ")} - {"certain", ""}:
        rows = "Each value" if solved.searched.all() else f"For {horizons(question.t, solved.searched)}, a value"
        yield (
            f"{rows} is where the simulated probability of ruin ({', '.join(sorted(methods))}) meets the target, and "
            "its limits are where that probability's limits do."
        )
    if found.bias.any():
        yield (
            "Some values are approximate: in so large a book, fewer draws of the same spread stand in for the many "
            "small claims. The bias estimates how far off a value may be, and the limits include it. The means given "
            "ruin are approximate too."
        )
    if confirmed := int((verdict == CONFIRMED).sum()):
        some = "Every value was" if confirmed == verdict.size else f"Of the {verdict.size:,} values, {confirmed:,} "
        some += "" if confirmed == verdict.size else "was" if confirmed == 1 else "were"
        yield f"{some} confirmed by a second route: an analytic method gives the same {solve}, within the errors."
    elif witness == "simulation":
        yield "No second route was asked for, so the values rest on simulation alone."
    elif np.isfinite(found.value).any() and not (verdict == DISAGREES).any():
        why = "no analytic method reached one in the little time that it is given here"
        if simulation_alone(question.model, Grid(u=0 if question.u is None else question.u, t=question.t)):
            why = "no analytic method serves this model. `ruinlab methods` says why"
        yield f"No value has a second route: {why}."
    yield from meanings(question, found.value, found.lower, sampling.target)
    if solved.horizon.ladder:
        yield "The value for t = inf has no cut-off in time: each path goes from one record low of surplus to the next."
    elif neglected := solved.horizon.neglected:
        yield f"For t = inf a path stops once its chance of a later ruin is proven to be below {neglected:.1g}."


def failures(
    question: Question, solved: Solution, verdict: Array, settings: Settings, sampling: Sampling, cut_short: bool
) -> Iterator[str]:
    """Why the result is not complete. `cut_short` says whether a stop came before the values were finished."""
    stop, found, t = sampling.stop, solved.found, question.t
    if (wrong := verdict == DISAGREES).any():
        yield (
            f"The simulated and the analytic value disagree for {horizons(t, wrong)}, by more than chance and their "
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
    if not cut_short and found.shortfall(question.base, settings.rel_error) > 1:
        yield "The relative error asked for was not reached. Raise paths."
    if not cut_short and np.isnan(found.value).any():
        yield (
            f"For {horizons(t, np.isnan(found.value))} a row is left empty, because no estimator "
            "reaches so rare a ruin there. Try amounts with `exact`."
        )
    if (np.isinf(found.upper) & ~np.isinf(found.lower)).any():
        yield f"These paths give no upper limit at level {settings.level:g}. Raise paths."


def warnings(t: Array, solved: Solution, means: dict[str, list[Mean]], sampling: Sampling) -> Iterator[str]:
    """Where the errors or the means need care."""
    found = solved.found
    if sampling.estimator not in ("auto", "crude") and (found.method == "quantile").any():
        yield f"The estimator {sampling.estimator} did not reach the target, so ruins were counted instead."
    if not solved.searched.all() and sampling.paths < (steady := paths_for(sampling.target, STEADY_BEYOND)):
        yield f"With under {steady:,} paths the standard errors are rough. The interval still holds."
    for name, column in means.items():
        for remark in dict.fromkeys(mean.remark for mean in column if mean.remark):
            chosen = np.reshape([mean.remark == remark for mean in column], (-1, t.size))
            yield f"The {MEANS[name]} for {horizons(t, chosen)} {remark}."
