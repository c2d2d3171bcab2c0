"""A risk model in words, as a paragraph and as a list of facts."""

import math

from ruinlab.model.model_terms import ModelTerms, term
from ruinlab.model.plan import UNCHANGING, Plan
from ruinlab.model.printing import amount
from ruinlab.model.reinsurance import in_words

_MOST_LISTED = 12
_PLANNED = "set by the plan"


def paragraph(model: ModelTerms, net_premium: float | None) -> str:
    """`net_premium` is None under a plan, where it is not one number."""
    sentences = [*(_lines(model) if model.line else _book(model, net_premium)), *_returns(model)]
    if "floor" in model.features:
        sentences.append(f"Ruin is a fall below a floor that is {_key(model, 'floor')}.")
    if model.check_every:
        sentences.append(f"Ruin counts only at multiples of the time {model.check_every:.6g}.")
    return " ".join(sentences + _plan(model, "The"))


def _plan(model: ModelTerms, whose: str) -> list[str]:
    if not model.plan:
        return []
    columns = "".join(f"; {name} is {_values(values)}" for name, values in model.plan.columns.items())
    return [f"{whose} plan has {_periods(model.plan)}{columns}."]


def _book(model: ModelTerms, net_premium: float | None) -> list[str]:
    return [*_claims(model), *_premium(model, net_premium), *_uncertain_rate(model, "Each year's claim rate")]


def _lines(model: ModelTerms) -> list[str]:
    sentences = [f"{len(model.line)} lines share one surplus."] if len(model.line) > 1 else []
    sentences += [f"{line.name}: {_line(line.model)}" for line in model.line]
    sentences += [f"On all lines together: {treaty.describe()}." for treaty in model.treaties]
    return sentences + _uncertain_rate(model, "Each year, one factor on the claim rates of all lines")


def _line(model: ModelTerms) -> str:
    return " ".join(_book(model, None) + _plan(model, "Its"))


def _uncertain_rate(model: ModelTerms, subject: str) -> list[str]:
    law = f"a gamma law, with a coefficient of variation of {model.claim_rate_cv:.6g}"
    return [f"{subject} is drawn afresh from {law}."] if model.claim_rate_cv else []


def key_facts(model: ModelTerms) -> dict[str, str]:
    """A line for each key in use, and for each column of a plan."""
    mean = amount(model.claims.mean) if math.isfinite(model.claims.mean) else "infinite"
    lines = {
        "premium": _key(model, "premium") + _loading(model),
        "claim_rate": _key(model, "claim_rate") + ("" if model.waits else ", as a Poisson process"),
        "claims": f"{model.claims.describe()}, with mean {mean}",
    }
    if model.line:
        lines = {f"line {line.name}": _line(line.model) for line in model.line}
    for name in model.__dataclass_fields__:
        value = getattr(model, name)
        if name in model.features and name not in ("plan", "line") and (value or _planned(model, name)):
            lines[name] = _fact(model, name)
    if model.plan:
        lines["plan"] = _periods(model.plan)
        lines |= {f"planned {name}": _values(values) for name, values in model.plan.columns.items()}
    return lines


def _fact(model: ModelTerms, name: str) -> str:
    if name == "reinsurance":
        return _treaties(model)
    return _key(model, name) if isinstance(value := getattr(model, name), float) else value.describe()


def _treaties(model: ModelTerms) -> str:
    if len(model.treaties) == 1:
        return model.treaties[0].describe()
    return ". ".join(in_words(each, f"A reinsurer pays {each.cover.ceded_in_words()}") for each in model.treaties)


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
        sentences.append(f"{_treaties(model)}{left}{replaced}.")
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
