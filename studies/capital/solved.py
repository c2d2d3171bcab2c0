"""`capital` with `witness="exact"`: the rows from the analytic methods alone."""

import math
from collections.abc import Iterator

import numpy as np

from ruinlab.analytic import Budget
from ruinlab.model import Array, Refusal, RiskModel
from ruinlab.model.lines import line_alone
from ruinlab.studies.capital import remarks
from ruinlab.studies.capital.analytic import Exact, exact_amount
from ruinlab.studies.capital.line_tables import LINES_NOTE, line_rows, lines_only
from ruinlab.studies.capital.question import Answer, Question

_COARSE = 0.01


def exact_amounts(question: Question, target: float, *, tail: bool = True) -> list[Exact]:
    """In the order of the flattened [u, t]."""
    found: list[Exact] = []
    certain, least, by_chance = question.certain, question.least, question.by_chance
    for place, point in question.points.items():
        if certain[place] or not by_chance[place[1]]:
            found.append(Exact(math.inf if certain[place] else float(least[place]), 0.0, method="certain"))
        else:
            found.append(exact_amount(point, target, found[-1].value if place[1] else math.nan, tail=tail))
    return found


def by_methods(model: RiskModel, question: Question, target: float, max_time: float | None) -> Answer:
    """`max_time` counts the methods' nominal seconds. Refuses if no row has a value."""
    with Budget(max_time or math.inf).applied():
        found = exact_amounts(question, target)
        missing = np.reshape([math.isnan(one.value) for one in found], question.shape)
        why = " ".join(dict.fromkeys(one.reason for one in found if one.reason))
        if missing.any() and all(math.isnan(one.value) or one.method == "certain" for one in found):
            raise Refusal(f"The witness exact gives no {remarks.sought(question.tariff)} here. {why}")
        info = _lines(model, question, target, found) if model.line and question.tariff is None else {}

    def column(name: str) -> Array:
        return np.reshape(np.array([getattr(one, name) for one in found]), question.shape)

    value = column("value")
    block = {"value": value + question.base, "error": column("error"), "method": column("method").astype(object)}
    if question.tariff is None:
        block |= {"tail_value": column("tail_value"), "tail_value_error": column("tail_error")}
    notes = [
        f"The value is the least {remarks.sought(question.tariff)} with a probability of ruin of at most {target:g}. "
        "It comes from the analytic methods alone, and no path was drawn to confirm it. Amounts are at time-0 prices.",
        *remarks.meanings(question, value, value, target),
        *[LINES_NOTE + " The shares need paths, so they are left empty."] * bool(info),
    ]
    failures = [f"For {remarks.horizons(question.t, missing)} a row is left empty. {why}"] if missing.any() else []
    return Answer(block, info, notes, failures, list(_warnings(question, block)))


def _warnings(question: Question, block: dict[str, Array]) -> Iterator[str]:
    if (coarse := block["error"] > _COARSE * block["value"]).any():
        yield f"For {remarks.horizons(question.t, coarse)} the error is above {_COARSE:.0%} of the value."
    if "tail_value" not in block:
        return
    tail = block["tail_value"]
    if np.isinf(tail).any():
        where = remarks.horizons(question.t, np.isinf(tail))
        yield f"The tail value at ruin for {where} is infinite, because the claims' tail is too heavy."
    if (empty := np.isnan(tail) & np.isfinite(block["value"]) & question.by_chance).any():
        yield (
            f"The tail value at ruin for {remarks.horizons(question.t, empty)} is left empty, because no path needs "
            "more than the capital, or the methods cannot follow the probability of ruin far enough."
        )


def _lines(model: RiskModel, question: Question, target: float, whole: list[Exact]) -> dict[str, object]:
    def capitals(part: RiskModel) -> tuple[Array, Array]:
        found = whole if part == model else exact_amounts(Question(part.net, None, question.t), target, tail=False)
        return np.array([one.value for one in found]), np.array([one.error for one in found])

    alone = [capitals(line_alone(model, line.name)) for line in model.line]
    together = capitals(lines_only(model)) if len(alone) > 1 else alone[0]
    return line_rows(model, question.t, alone, together, None)
