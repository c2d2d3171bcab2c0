"""The notes and warnings of a result."""

from collections.abc import Iterator

import numpy as np

from ruinlab.model import Array, Result, RiskModel, Settings
from ruinlab.model.printing import amount, plus_minus
from ruinlab.studies.capital.confirm import CONFIRMED, DISAGREES
from ruinlab.studies.capital.found import STEADY_BEYOND, paths_for
from ruinlab.studies.capital.given_ruin import MEANS
from ruinlab.studies.capital.mean import Mean
from ruinlab.studies.capital.routes import Question, Solution
from ruinlab.studies.capital.tariff import Tariff
from ruinlab.studies.losses import ruin_can_come_by
from ruinlab.studies.sampling import Sampling, partial_warning


def sought(tariff: Tariff | None) -> str:
    """What the value is."""
    return "capital" if tariff is None else "factor on the planned premiums" if tariff.is_factor else "premium"


def factors(result: Result, model: RiskModel) -> list[str]:
    """The column `premium_factor` with its standard error, where the value is the premium itself."""
    return list(map(plus_minus, result["premium_factor"], result["se"] / (model.premium or np.nan)))


def on_the_floor(model: RiskModel, solve: str) -> str | None:
    """That amounts include the floor, if there is one."""
    if "floor" not in model.features:
        return None
    floor, surplus = model.timeline(0.0).periods[0].floor, "The capital" if solve == "capital" else "The surplus u"
    size = f", which is {amount(floor)} at time 0" if "floor" in (model.plan or ()) else f" of {amount(floor)}"
    tail = ", and so does the tail value" * (solve == "capital")
    return f"{surplus} includes the floor{size}{tail}. The deficit is measured from the floor at the time of ruin."


def notes(question: Question, solved: Solution, verdict: Array, sampling: Sampling) -> Iterator[str]:
    """How the values were found, and what the odd ones mean."""
    solve, found, tariff = sought(question.tariff), solved.found, question.tariff
    paths = "" if solved.searched.all() else f", from {sampling.paths:,} paths"
    yield (
        f"The value is the least {solve} with a probability of ruin of at most {sampling.target:g}{paths}. "
        "The means are given ruin at that value, with their standard errors; amounts are at time-0 prices."
    )
    if floor := on_the_floor(question.model, solve):
        yield floor
    if methods := {name for row in found.method[solved.searched] if row for name in row.split(", ")} - {"certain", ""}:
        rows = "Each value" if solved.searched.all() else f"For {_horizons(question.t, solved.searched)}, a value"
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
    elif np.isfinite(found.value).any() and not (verdict == DISAGREES).any():
        yield "No value has a second route: no analytic method reached one in the little time that it is given here."
    if tariff:
        yield from _on_premiums(tariff)
    yield from _on_least_amounts(question, found.value)
    if solved.horizon.ladder:
        yield "The value for t = inf has no cut-off in time: each path goes from one record low of surplus to the next."
    elif neglected := solved.horizon.neglected:
        yield f"For t = inf a path stops once its chance of a later ruin is proven to be below {neglected:.1g}."
    yield from _on_checks(question, "premium" if tariff else "capital", sampling.target)
    if question.u is not None:
        yield from _on_early_ruin(question.u, question, found.lower)
    if question.why_never:
        yield f"No {solve} is enough for t = inf, where ruin is certain: {question.why_never}."


def _on_premiums(tariff: Tariff) -> Iterator[str]:
    model = tariff.gross
    if tariff.is_factor:
        what = "each line's premium in every period" if model.line else "every row of the plan's column premium"
        yield f"The factor multiplies {what}, so 1 is the plan as it stands."
    elif model.line:
        yield (
            f"The value is the total premium of the lines, which keep their proportions. The premium factor is its "
            f"ratio to their {amount(model.premium)} now{', before any volume' * ('plan' in model.features)}."
        )
    elif model.plan:
        volume = ", before the plan's volume multiplies it" * ("volume" in model.plan)
        factor = f" The premium factor is its ratio to the model's {amount(model.premium)}." if model.premium else ""
        yield f"The value stands for the key premium{volume}.{factor}"
    costs = ["the expenses, which rise with them"] * ("expense_ratio" in model.features)
    if tariff.base and tariff.by_period:
        costs.append("the price of reinsurance, which stays as planned")
    elif tariff.base:
        costs.append(f"the {amount(tariff.base * tariff.after_expenses)} that goes to the reinsurer")
    if costs:
        yield f"Premiums are gross: they include {', and '.join(costs)}."


def _on_least_amounts(question: Question, amounts: Array) -> Iterator[str]:
    base, least, solve = question.base, question.least, "premium" if question.tariff else "capital"
    if base and "plan" in question.model.features and (amounts == 0).any():
        yield f"Where the value is {amount(base)}, the target is met with no net premium in any row."
    elif (amounts == 0).any():
        yield f"Where the value is {amount(base)}, the target is met with no {'net ' if base else ''}{solve} at all."
    if (decided := (amounts == least) & (least > 0) & np.isfinite(least)).any():
        yield (
            f"For {_horizons(question.t, decided)} a value is just what the floor and the plan need with no claims at "
            "all. With any less ruin is certain, and with this much its probability may be well below the target."
        )


def _on_early_ruin(u: Array, question: Question, lower: Array) -> Iterator[str]:
    if (at_once := question.at_once.any(axis=1)).any():
        yield f"No premium is enough for u = {_first_few(u[at_once])}, from where volatility brings ruin at once."
    if (early := np.isinf(question.least) | (np.isinf(lower) & ~question.certain)).any():
        yield (
            f"No premium is enough for u = {_first_few(u[early.any(axis=1)])} and {_horizons(question.t, early)}: ruin "
            "is too likely before any premium is earned."
        )


def _on_checks(question: Question, solve: str, target: float) -> Iterator[str]:
    model, t = question.model, question.t
    if not model.check_every:
        return
    if not ruin_can_come_by(model, t).all():
        yield f"Ruin cannot come before the first check, at t = {model.check_every:g}, so a shorter t needs no {solve}."
    if solve == "capital" and model.check_every == 1 and 1 in t:
        ending = ", the measure of Solvency II" if target == 0.005 else ""
        if "floor" in model.features or "payment" in (model.plan or ()):
            ending = ", with any payments and the floor at the year's end added to it"
        yield (
            f"If time is in years, the capital for t = 1 is the {100 * (1 - target):.6g}% value at risk of one year's "
            f"discounted loss{ending}."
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
    if not cut_short and found.shortfall(question.base, settings.rel_error) > 1:
        yield "The relative error asked for was not reached. Raise paths."
    if not cut_short and np.isnan(found.value).any():
        yield (
            f"For {_horizons(t, np.isnan(found.value))} a row is left empty, because no estimator "
            "reaches so rare a ruin there. Try amounts with `exact`."
        )
    if (np.isinf(found.upper) & ~np.isinf(found.lower)).any():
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
    return "t = " + _first_few(t[chosen.any(axis=0)])


def _first_few(values: Array) -> str:
    return ", ".join(map(amount, values[:6])) + (" and more" if values.size > 6 else "")
