"""Models that lack one part of the user's, to see whether wrong values belong to one of them."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

from ruinlab.model import RiskModel
from ruinlab.model.features import OWN_RATES
from ruinlab.model.lines import line_label
from ruinlab.model.model_terms import LineOfBusiness
from ruinlab.model.plan import NEUTRAL, UNCHANGING
from ruinlab.model.programme import treaty_label

# Each model that is tried costs a run.
_MOST_TRIED_SINGLY = 5
_AGGREGATE_TERMS = ("aggregate_deductible", "aggregate_limit", "reinstatements", "reinstatement_premium")
Change = Callable[[RiskModel], RiskModel]


class Simpler(NamedTuple):
    """What is left out, with its verb; the change in words; and how to make that model, which may be invalid."""

    slip: str
    change: str
    model: Callable[[], RiskModel]


def without(model: RiskModel, *names: str) -> RiskModel:
    """With these keys at 0, and without their columns in any plan, in the model and in its lines."""

    def cleared(book: RiskModel) -> RiskModel:
        keys = {name: 0.0 for name in names if name not in NEUTRAL and getattr(book, name)}
        return book.replace(plan=_plan_without(book, *names), **keys)

    return _everywhere(model, cleared)


def simpler_plans(model: RiskModel) -> Iterator[Simpler]:
    """The least changes come first."""
    if "floor" in model.features:
        yield Simpler("The floor seems", "with no floor", partial(without, model, "floor"))
    if "expense_ratio" in model.features:
        yield Simpler("Expenses seem", "with no expense_ratio", partial(without, model, "expense_ratio"))
    if "plan" not in model.features:
        return
    columns = [name for book in _books(model) for name in (book.plan or UNCHANGING).columns]
    yield Simpler("The plan seems", "with no plan", partial(_everywhere, model, _unplanned))
    if columns:
        yield Simpler("The plan seems", "with only its first row", partial(_everywhere, model, _first_row))
    if model.floor:
        yield Simpler(
            "The plan and the floor seem", "with neither", lambda: _everywhere(model, _unplanned).replace(floor=0.0)
        )
    for name in [name for name in NEUTRAL if name in columns and len(columns) > 1]:
        yield Simpler(f"The plan's {name} seems", "without that column", partial(without, model, name))


def simpler_books(model: RiskModel) -> Iterator[Simpler]:
    """Without some of the reinsurance, of the uncertainty in the lines' rates, or of the lines."""
    treaties = [(book, place) for book in _books(model) for place in range(len(book.treaties))]
    if any(book.treaties[place].reinstatement_premium for book, place in treaties):
        free = partial(_with_terms, {"reinstatement_premium": 0.0})
        yield Simpler("Reinstatement premiums seem", "with free reinstatements", partial(_everywhere, model, free))
    if any(getattr(book.treaties[place], key) is not None for book, place in treaties for key in _AGGREGATE_TERMS):
        plain = partial(_with_terms, dict.fromkeys(_AGGREGATE_TERMS))
        yield Simpler("The layers' yearly terms seem", "with plain layers", partial(_everywhere, model, plain))
    if treaties:
        yield Simpler("Reinsurance seems", "with no reinsurance", partial(_everywhere, model, _gross))
    owners = {id(line.model): f" of {line_label(line.name)}" for line in model.line}
    for book, place in treaties if 1 < len(treaties) <= _MOST_TRIED_SINGLY else ():
        label = treaty_label(book.treaties, place) + owners.get(id(book), "")
        lacking = partial(_lacking, book, place)
        yield Simpler("One treaty seems", f"without {label}", partial(_everywhere, model, lacking))
    if model.features & OWN_RATES:
        certain = partial(_in_lines, model, lambda book: book.replace(claim_rate_cv=0.0))
        yield Simpler("The uncertainty of each line's own claim rate seems", "with no line's claim_rate_cv", certain)
    for line in model.line if 1 < len(model.line) <= _MOST_TRIED_SINGLY else ():
        others = [other for other in model.line if other is not line]
        yield Simpler("One line seems", f"without {line_label(line.name)}", partial(model.replace, line=others))


def _books(model: RiskModel) -> list[RiskModel]:
    return [model, *(line.model for line in model.line)]  # type: ignore[list-item]


def _in_lines(model: RiskModel, change: Change) -> RiskModel:
    lines = [LineOfBusiness(line.name, change(book)) for line, book in zip(model.line, _books(model)[1:], strict=True)]
    return model.replace(line=lines) if lines else model


def _everywhere(model: RiskModel, change: Change) -> RiskModel:
    changed = change(model)
    return changed.replace(line=_in_lines(model, change).line) if model.line else changed


def _unplanned(book: RiskModel) -> RiskModel:
    return book.replace(plan=None)


def _first_row(book: RiskModel) -> RiskModel:
    return book.replace(plan={name: column[:1] for name, column in (book.plan or UNCHANGING).columns.items()} or None)


def _gross(book: RiskModel) -> RiskModel:
    return book.replace(reinsurance=None, plan=_plan_without(book, "retention"))


def _lacking(owner: RiskModel, place: int, book: RiskModel) -> RiskModel:
    if book is not owner:
        return book
    others = [treaty for other, treaty in enumerate(book.treaties) if other != place]
    return book.replace(reinsurance=others) if others else _gross(book)


def _with_terms(terms: dict[str, Any], book: RiskModel) -> RiskModel:
    """With these terms in place of those that a treaty has."""
    treaties = [
        replace(treaty, **{key: value for key, value in terms.items() if getattr(treaty, key) is not None})
        for treaty in book.treaties
    ]
    return book.replace(reinsurance=treaties or None)


def _plan_without(book: RiskModel, *names: str) -> dict[str, Any] | None:
    if not book.plan or book.plan.columns.keys() <= set(names):
        return None
    return {name: column for name, column in book.plan.items() if name not in names}
