"""A risk model in words, as a paragraph and as a list of facts."""

import math

from ruinlab.model.model_terms import ModelTerms, term
from ruinlab.model.plan import UNCHANGING, Plan
from ruinlab.model.printing import amount

_MOST_LISTED = 12
_PLANNED = "set by the plan"


def paragraph(model: ModelTerms, net_premium: float | None) -> str:
    """`net_premium` is None under a plan, where it is not one number."""
    sentences = [*_claims(model), *_premium(model, net_premium), *_returns(model)]
    if "floor" in model.features:
        sentences.append(f"Ruin is a fall below a floor that is {_key(model, 'floor')}.")
    if model.check_every:
        sentences.append(f"Ruin counts only at multiples of the time {model.check_every:.6g}.")
    if model.plan:
        columns = (f"{name} is {_values(values)}" for name, values in model.plan.columns.items())
        sentences.append(f"The plan has {_periods(model.plan)}" + "".join(f"; {text}" for text in columns) + ".")
    return " ".join(sentences)


def key_facts(model: ModelTerms) -> dict[str, str]:
    """A line for each key in use, and for each column of a plan."""
    mean = amount(model.claims.mean) if math.isfinite(model.claims.mean) else "infinite"
    lines = {
        "premium": _key(model, "premium") + _loading(model),
        "claim_rate": _key(model, "claim_rate") + ("" if model.waits else ", as a Poisson process"),
        "claims": f"{model.claims.describe()}, with mean {mean}",
    }
    for name in (name for name in model.__dataclass_fields__ if name in model.features and name != "plan"):
        value = getattr(model, name)
        lines[name] = _key(model, name) if isinstance(value, float) else value.describe()
    if model.plan:
        lines["plan"] = _periods(model.plan)
        lines |= {f"planned {name}": _values(values) for name, values in model.plan.columns.items()}
    return lines


def _claims(model: ModelTerms) -> list[str]:
    process = "Poisson process of"
    if model.waits:
        process = f"renewal process, with waits that are {model.waits.describe()}, at a mean"
    rate = "a rate " + _PLANNED if _planned(model, "claim_rate") else f"rate {amount(model.claim_rate)}"
    mean = f"mean {amount(model.claims.mean)}" if math.isfinite(model.claims.mean) else "an infinite mean"
    return [f"Claims arrive as a {process} {rate}.", f"Their sizes are {model.claims.describe()}, with {mean}."]


def _premium(model: ModelTerms, net_premium: float | None) -> list[str]:
    sentences = [f"The premium rate is {_key(model, 'premium')}{_loading(model)}."]
    if "expense_ratio" in model.features:
        share = f"a share {_PLANNED}" if _planned(model, "expense_ratio") else f"{100 * model.expense_ratio:.4g}% of it"
        sentences.append(f"Expenses take {share}.")
    if model.reinsurance:
        left = "" if net_premium is None else f", which leaves a premium rate of {amount(net_premium)}"
        replaced = ", but the plan sets the retention" * _planned(model, "retention")
        sentences.append(f"{model.reinsurance.describe()}{left}{replaced}.")
    if model.claim_rate_cv:
        sentences.append(
            "Each year's claim rate is drawn afresh from a gamma law, with a coefficient of variation of "
            f"{model.claim_rate_cv:.6g}."
        )
    return sentences


def _returns(model: ModelTerms) -> list[str]:
    names = ("interest", "inflation")
    interest, inflation = (_PLANNED if _planned(model, name) else f"{getattr(model, name):.6g}" for name in names)
    real = "" if _PLANNED in (interest, inflation) else f", so the real force is {model.real_force:.6g}"
    sentences = ["There is no interest or inflation."]
    if model.features & {*names, "interest_sd"}:
        sentences = [f"The force of interest is {interest} and that of inflation {inflation}{real}."]
    if model.interest_sd:
        sentences.append(
            "Each year's force of interest is drawn afresh from a normal law about that mean, with a standard "
            f"deviation of {model.interest_sd:.6g}."
        )
    if "volatility" in model.features:
        size = _PLANNED if _planned(model, "volatility") else f"of {amount(model.volatility)}"
        sentences.append(f"A Brownian term has a volatility {size}.")
    return sentences


def _loading(model: ModelTerms) -> str:
    known = math.isfinite(model.claims.mean) and not (_planned(model, "premium") or _planned(model, "claim_rate"))
    return f", a loading of {100 * model.loading:.4g}%" if known else ""


def _planned(model: ModelTerms, name: str) -> bool:
    return name in (model.plan or UNCHANGING)


def _key(model: ModelTerms, name: str) -> str:
    return _PLANNED if _planned(model, name) else amount(term(model, name, 0))


def _periods(plan: Plan) -> str:
    count = "one period" if plan.rows == 1 else f"{plan.rows:,} periods, which start at {_values(plan.start)}"
    if "repeat" not in plan:
        return count + (", and the last holds for ever" if plan.rows > 1 else "")
    origin = f" from its row for {amount(plan['repeat_from'])}" if "repeat_from" in plan else ""
    return f"{count}, and starts again{origin} at the time {amount(plan['repeat'])}"


def _values(values: tuple[float, ...]) -> str:
    if len(values) > _MOST_LISTED:
        return f"{amount(values[0])} at first and {amount(values[-1])} at last, within {_range(values)}"
    # A comma with a space after it parts the values; one without parts the thousands.
    return ", ".join(map(amount, values))


def _range(values: tuple[float, ...]) -> str:
    return f"{amount(min(values))} to {amount(max(values))}"
