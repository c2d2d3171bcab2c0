"""What the values mean, by whichever route they were found."""

from collections.abc import Iterator

import numpy as np

from ruinlab.model import Array, Result, RiskModel
from ruinlab.model.printing import amount, plus_minus
from ruinlab.studies.capital.question import Question
from ruinlab.studies.capital.tariff import Tariff
from ruinlab.studies.terms import ruin_can_come_by

CONFIRMED, DISAGREES = "confirmed", "disagrees"
MEANS = {"tail_value": "tail value at ruin", "deficit": "expected deficit", "ruin_time": "expected time of ruin"}


def sought(tariff: Tariff | None) -> str:
    """What the value is."""
    return "capital" if tariff is None else "factor on the planned premiums" if tariff.is_factor else "premium"


def factors(result: Result, model: RiskModel) -> list[str]:
    """The column `premium_factor` with its error, where the value is the premium itself."""
    return list(
        map(
            plus_minus,
            result["premium_factor"],
            result["se" if "se" in result else "error"] / (model.premium or np.nan),
        )
    )


def best_values(result: Result) -> tuple[Array, Array, Array]:
    """By row, the more accurate of the simulated and the analytic value, its error, and whether it is the analytic."""
    if "se" not in result:
        return result["value"], result["error"], np.full(len(result), True)
    analytic = (result["second_route"] == CONFIRMED) & (result["exact_error"] < result["se"])
    value, error = np.where(analytic, [result["exact"], result["exact_error"]], [result["value"], result["se"]])
    return value, error, analytic


def leading_row(result: Result) -> int | None:
    """The row that a finding quotes: at the longest finite horizon, or else t = inf, the first with a u above 0."""
    t, known = result["t"], ~np.isnan(result["value"])
    horizon = np.where(known, np.where(np.isinf(t), 1e-300, t), -1)
    return int(np.lexsort((result["u"] == 0, -horizon))[0]) if known.any() else None


def finding(result: Result, what: str) -> str:
    """One row in a sentence, with the more accurate of its values."""
    if (row := leading_row(result)) is None:
        return f"No {what} was found."
    value, error, analytic = (column[row] for column in best_values(result))
    where = f"u = {amount(result['u'][row])} and " * (what != "capital") + f"t = {amount(result['t'][row])}"
    if np.isinf(value):
        return f"For {where} no {what} is enough."
    text = f"For {where} the least {what} is {plus_minus(value, error)}"
    if analytic and "se" in result:
        return f"{text} by an analytic method; simulation gives {plus_minus(result['value'][row], result['se'][row])}."
    return f"{text} by {'an analytic method' if analytic else 'simulation'}."


def outside_the_interval(result: Result) -> str | None:
    """Why an analytic value can confirm a simulated one from outside its interval, if any does."""
    if "se" not in result:
        return None
    # An interval with no width, as at a jump of ψ, holds the analytic value to within that value's own error.
    slack = np.where(result["lower"] == result["upper"], result["exact_error"], 0) + 1e-9 * result["exact"]
    outside = (result["second_route"] == CONFIRMED) & (
        (result["exact"] + slack < result["lower"]) | (result["exact"] - slack > result["upper"])
    )
    if not outside.any():
        return None
    level, where = 100 * result.info["level"], _first_few(np.unique(result["t"][outside]))
    return (
        f"For t = {where} the analytic value lies outside the {level:.6g}% interval, and the two routes still agree. "
        f"Such an interval misses the true value about {100 - level:.2g}% of the time, by chance. They disagree only "
        "if the analytic value, with its own error, is outside the wider interval at 99.999%."
    )


def on_the_floor(model: RiskModel, solve: str) -> str | None:
    """That amounts include the floor, if there is one."""
    if "floor" not in model.features:
        return None
    floor, surplus = model.timeline(0.0).periods[0].floor, "The capital" if solve == "capital" else "The surplus u"
    size = f", which is {amount(floor)} at time 0" if "floor" in (model.plan or ()) else f" of {amount(floor)}"
    tail = ", and so does the tail value" * (solve == "capital")
    return f"{surplus} includes the floor{size}{tail}. The deficit is measured from the floor at the time of ruin."


def meanings(question: Question, amounts: Array, lower: Array, target: float) -> Iterator[str]:
    """Notes on the floor, the premiums and the odd amounts. `lower` are the amounts' lower limits."""
    solve, tariff = sought(question.tariff), question.tariff
    if floor := on_the_floor(question.model, solve):
        yield floor
    if tariff:
        yield from _on_premiums(tariff)
    yield from _on_least_amounts(question, amounts)
    yield from _on_checks(question, "premium" if tariff else "capital", target)
    if question.u is not None:
        yield from _on_early_ruin(question.u, question, lower)
    if question.why_never:
        yield f"No {solve} is enough for t = inf, where ruin is certain: {question.why_never}."


def on_the_target(target: float) -> Iterator[str]:
    """A warning, if it looks like a level of survival."""
    if target > 0.5:
        yield (
            f"The target is the probability of ruin, so this allows ruin {100 * target:g}% of the time. For "
            f"{100 * target:g}% survival, give {1 - target:g}."
        )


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
            f"For {horizons(question.t, decided)} a value is just what the floor and the plan need with no claims at "
            "all. With any less ruin is certain, and with this much its probability may be well below the target."
        )


def _on_early_ruin(u: Array, question: Question, lower: Array) -> Iterator[str]:
    if (at_once := question.at_once.any(axis=1)).any():
        yield f"No premium is enough for u = {_first_few(u[at_once])}, from where volatility brings ruin at once."
    if (early := np.isinf(question.least) | (np.isinf(lower) & ~question.certain)).any():
        yield (
            f"No premium is enough for u = {_first_few(u[early.any(axis=1)])} and {horizons(question.t, early)}: ruin "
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


def horizons(t: Array, chosen: Array) -> str:
    """The horizons of the points chosen by [u, t]."""
    return "t = " + _first_few(t[chosen.any(axis=0)])


def _first_few(values: Array) -> str:
    return ", ".join(map(amount, values[:6])) + (" and more" if values.size > 6 else "")
