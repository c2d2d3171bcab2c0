"""Analytic values on a grid: by the best method, by a named one, or by all side by side."""

from __future__ import annotations

from bisect import insort
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import chain
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ruinlab.analytic.answer import Answer
from ruinlab.analytic.derived import add_time, divide
from ruinlab.analytic.method import Method, Standing
from ruinlab.analytic.numerics.allowance import budget
from ruinlab.analytic.numerics.progress import announce, showing_progress
from ruinlab.analytic.register import by_rank, register
from ruinlab.analytic.trivial import simplest, trivial_points, without_time
from ruinlab.model import Array, Grid, InputError, Query, Refusal, Result, RiskModel, checks
from ruinlab.model.features import PLANS
from ruinlab.model.grid import rounding_warnings
from ruinlab.model.risk_model import as_model
from ruinlab.model.threads import one_blas_thread

if TYPE_CHECKING:
    import pandas as pd

GOOD_ENOUGH = 1e-10
COARSE = 1e-2
MOST_DIGITS = 250  # errors are doubles, so they could not state much more


def exact(
    model: RiskModel, *, method: str = "auto", digits: int | None = None, progress: bool = False, **grid: Any
) -> Result:
    """`ruinlab.exact` with a result that writes no report. Programs for release 1 may import it from here."""
    return evaluate(model, Grid(**grid), method, digits, progress).warn()


@one_blas_thread()
def evaluate(
    model: RiskModel, grid: Grid, method: str = "auto", digits: int | None = None, progress: bool | None = False
) -> Result:
    """`exact` on a ready grid, with its warnings left in the result and not raised."""
    queries = grid.queries(as_model(model))
    if method != "auto":
        checks.choice("method", method, ["auto", "all", *register()])
    if digits is not None and (digits := checks.whole("digits", digits)) > MOST_DIGITS:
        raise InputError(f"digits must be at most {MOST_DIGITS}, not {digits}")
    with showing_progress(progress):
        if method == "auto":
            result = _auto(model.net, grid, queries, digits)
        else:
            result = _side_by_side(model.net, grid, queries, method, digits)
    result = replace(result, warnings=model.remarks + rounding_warnings(model, grid.t) + result.warnings)
    result.info.update(model=model.to_dict(), grid=grid.to_dict(), method=method, digits=digits)
    if digits is not None and (short := _count_above(result.columns, 10.0 ** (1 - digits))):
        warning = f"{short:,} values have fewer than the {digits} digits asked for: see their error."
        return replace(result, warnings=(*result.warnings, warning), complete=False)
    return result


@one_blas_thread()
def methods(
    model: RiskModel | None = None,
    *,
    u: ArrayLike | None = None,
    t: ArrayLike | None = None,
    y: ArrayLike | None = None,
    quantities: str | Sequence[str] = "ruin_probability",
    money: str = "real",
    discount: float = 0.0,
    penalty: Any = None,
    given_ruin: bool = False,
) -> pd.DataFrame:
    """List the analytic methods, and say which of them apply to a model.

    Parameters
    ----------
    model : RiskModel, optional
        Without one, the methods are only listed.
    u, t, y : number, list or range, optional
        The points of interest, as for `exact`. Without `t`, both finite and infinite horizons count.
    quantities : str or list of str, default "ruin_probability"
        As for `exact`.
    money, discount, penalty, given_ruin : optional
        As for `exact`.

    Returns
    -------
    pandas.DataFrame
        A row for each method, with its `name`, `kind`, `quantities`, `domain`, `source` and `accuracy`. Given a model,
        also whether it `applies` to some point and if not, the `reason`. A method that applies may still refuse hard
        points when run.

    Raises
    ------
    Refusal
        If the model has no such quantity.

    Examples
    --------
    >>> import ruinlab as rl
    >>> model = rl.RiskModel(premium=5, claim_rate=2, claims=rl.Exponential(mean=2))
    >>> print(rl.methods(model, t="inf").set_index("name")["applies"]["cramer"])
    True
    """
    from ruinlab.model.text_frame import TextFrame  # pandas is slow to load

    grid = None
    if model is not None:
        one_wait = 1 / (as_model(model).claim_rate or 1)
        horizons = ([one_wait] if model.interest_sd else [one_wait, np.inf]) if t is None else t
        lowest = max(model.timeline(0.0).opening_drop, 0) if model.features & PLANS else 0
        u, y = lowest if u is None else u, 0 if y is None else y
        grid = Grid(
            u=u,
            t=horizons,
            y=y,
            quantities=quantities,
            money=money,
            discount=discount,
            penalty=penalty,
            given_ruin=given_ruin,
        )
    return TextFrame(method_table(model, grid))


@one_blas_thread()
def method_table(model: RiskModel | None, grid: Grid | None) -> dict[str, list[Any]]:
    """The columns of `methods`."""
    listed = register().values()
    texts = ("name", "kind", "quantities", "domain", "source", "accuracy")
    table = {text: [getattr(method, text) for method in listed] for text in texts}
    table["quantities"] = [", ".join(names) for names in table["quantities"]]
    if model is not None and grid is not None:
        questions = [simplest(model.net, without_time(query)) for query in grid.queries(model)]
        objections = [[method.objection(*question) for question in questions] for method in listed]
        table["applies"] = [None in reasons for reasons in objections]
        table["reason"] = ["" if None in row else "; ".join(dict.fromkeys(filter(None, row))) for row in objections]
    return table


def _auto(model: RiskModel, grid: Grid, queries: list[Query], digits: int | None) -> Result:
    answers = [_best(model, query, digits) for query in queries]
    _give_ruin(model, queries, [answers], digits)
    columns = _rows(grid, answers, _extra(answers))
    warnings = []
    if missing := np.isnan(columns["error"]).sum():
        why = " ".join(_why_none(answer) for answer in answers if not answer.author.all())
        if missing == len(grid):
            raise Refusal(why)
        warnings.append(f"{missing:,} of {len(grid):,} points have no value. {why}")
    if coarse := _count_above(columns, COARSE):
        warnings.append(f"At {coarse:,} point{'s' * (coarse > 1)} the error is above {COARSE:.0%} of the value.")
    return Result(columns, notes=_notes(answers), warnings=tuple(warnings), complete=not missing)


def _best(model: RiskModel, query: Query, digits: int | None) -> Answer:
    """The value before any division by the probability of ruin."""
    query = replace(query, given_ruin=False)
    answer = Answer(model, query, digits)
    answer.fill_trivial()
    if query.penalty.time:
        for method in register().values():
            if method.supports_time and not answer.author.all():
                _consult(answer, method, answer.author == 0)
        add_time(answer, model, query, lambda plain: _best(model, plain, None))
        return answer
    target = max(GOOD_ENOUGH, budget().enough) if digits is None else 10.0 ** (1 - digits)
    pending = answer.short_of(target)
    for method, best_error in _in_order(answer.model, answer.query) if pending.any() else ():
        if budget().seconds < 0:
            break
        wanted = answer.short_of(np.maximum(best_error, target)) if np.any(best_error > target) else pending
        if wanted.any():
            authors = len(answer.authors)
            _consult(answer, method, wanted)
            if len(answer.authors) > authors:
                pending = answer.short_of(target)
                if not pending.any():
                    break
    return answer


def _in_order(model: RiskModel, query: Query) -> Iterator[tuple[Method, Array | float]]:
    """The methods of the right sort by rank, with their best errors. A standing is found only once it is needed."""
    postponed: list[tuple[Standing, Method]] = []
    for method in chain(by_rank(), [None]):
        while postponed and (method is None or postponed[0][0].rank <= method.rank):
            standing, later = postponed.pop(0)
            yield later, standing.best_error
        if method and method.kind == "exact" and query.quantity in method.quantities and method.covers(query.t).any():
            insort(postponed, (method.standing_for(model, query), method), key=lambda pair: pair[0].rank)


def _give_ruin(model: RiskModel, queries: list[Query], runs: list[list[Answer]], digits: int | None) -> None:
    """Divide each run's answers where that is asked, by the best probability of ruin, whichever method gave them."""
    chances: dict[bytes, Answer] = {}
    for query, *answers in zip(queries, *runs, strict=True):
        for answer in answers if query.given_ruin else ():
            if answer.author.any():
                divisor = query.divisor()
                if (key := divisor.t.tobytes()) not in chances:
                    chances[key] = _best(model, divisor, digits)
                divide(answer, chances[key])


def _consult(answer: Answer, method: Method, wanted: Array) -> None:
    announce(f"{answer.query.quantity}: {wanted.sum():,} of {wanted.size:,} points to go, by {method.name}")
    answer.consult(method, wanted)


def _why_none(answer: Answer) -> str:
    """Why points are empty. Methods that were never meant for them are left to `methods` to explain."""
    obstacles, unanswered = list(dict.fromkeys(answer.obstacles)), (answer.author == 0) & ~answer.undefined
    if not unanswered.any():
        return " ".join(obstacles)
    query = without_time(replace(answer.query, t=answer.query.t[unanswered.any(axis=(0, 2))]))
    near = [
        f" {name}: {reason}."
        for name, reason in answer.reasons.items()
        if register()[name].objection(answer.model, query) is None
    ]
    near += [f" {obstacle}" for obstacle in obstacles]
    known = frozenset().union(*(method.features for method in register().values()))
    if "yearly_terms" in answer.model.features and not near and not answer.model.check_every:
        near = [" With a treaty's yearly terms, the methods need ruin to count at year-ends only."]
    elif unknown := sorted(answer.model.features - known):
        near = [f" None allows for {' or '.join(unknown)}."]
    elif not near and answer.digits is None:
        general = "claim_by_claim" if answer.model.waits else "check_recursion" if answer.model.check_every else "pde"
        if objection := register()[general].objection(answer.model, query):
            near = [f" The most general method is {general}, and {objection}."]
    precision = "" if answer.digits is None else f" to {answer.digits} digits"
    return (
        f"No exact method gives {answer.query.quantity}{precision} for this model "
        f"at t = {checks.shown(query.t.tolist())}."
        f"{''.join(near)} `ruinlab methods` says what each method needs; `simulate` needs no formula."
    )


def _side_by_side(model: RiskModel, grid: Grid, queries: list[Query], name: str, digits: int | None) -> Result:
    chosen = list(register().values()) if name == "all" else [register()[name]]
    trivial = [Answer(model, query, digits) for query in queries]
    for answer in trivial:
        answer.fill_trivial()
    runs = [[_by(method, model, query, digits) for query in queries] for method in chosen]
    _give_ruin(model, queries, [trivial, *runs], digits)
    answers = [answer for run in runs for answer in run]
    reasons = [f"{key}: {reason}." for answer in answers for key, reason in answer.reasons.items()]
    obstacles = tuple(dict.fromkeys(obstacle for answer in trivial + answers for obstacle in answer.obstacles))
    reasons += obstacles
    refusals = tuple(dict.fromkeys(reasons))
    # Under "all", trivial points are worth having even where no method adds to them.
    if refusals and not any(answer.author.any() for answer in (answers + trivial if name == "all" else answers)):
        lead = "No method applies." if name == "all" else f"{name} cannot answer this."
        raise Refusal(" ".join([lead, *refusals, _alternatives(model, queries, chosen, digits)]))

    extra = _extra(answers)
    parts = [_rows(grid, run, extra) for run in [trivial, *runs] if any(answer.author.any() for answer in run)]
    filled = ~np.isnan(np.stack([part["error"] for part in parts], axis=1))
    columns = {key: np.stack([part[key] for part in parts], axis=1)[filled] for key in parts[0]}
    notes, warnings = _notes(trivial + answers), []
    if (missing := ~filled.any(axis=1)).any():
        why = obstacles or ("No method covers them.",) if name == "all" else refusals
        lead = f"{missing.sum():,} of {len(grid):,} points are left out: {_where(parts[0], missing)}."
        warnings.append(" ".join([lead, *why]))
    notes += refusals if name == "all" else ()
    return Result(columns, notes=notes, warnings=tuple(warnings), complete=not warnings)


def _where(columns: dict[str, Array], rows: Array) -> str:
    """The quantities of these rows, and their values on each axis."""
    axes = {axis: np.unique(columns[axis][rows & ~np.isnan(columns[axis])]).tolist() for axis in "uty"}
    places = [f"{axis} = {checks.shown(values)}" for axis, values in axes.items() if values]
    return f"{' and '.join(dict.fromkeys(columns['quantity'][rows]))}, among {', '.join(places)}"


def _by(method: Method, model: RiskModel, query: Query, digits: int | None) -> Answer:
    def with_trivial_points(plain: Query) -> Answer:
        part = _by(method, model, plain, None)
        part.fill_trivial()
        return part

    query = replace(query, given_ruin=False)
    answer = Answer(model, query, digits)
    if answer.trivial.all():
        return answer
    if method.supports_time or not query.penalty.time:
        _consult(answer, method, answer.short_of(0))
    elif method.kind == "exact":
        add_time(answer, model, query, with_trivial_points)
        if not answer.author.any():
            answer.reasons.setdefault(method.name, "it gives no power of the time of ruin here")
    else:
        answer.reasons[method.name] = "only exact values give a power of the time of ruin"
    return answer


def _alternatives(model: RiskModel, queries: list[Query], tried: list[Method], digits: int | None) -> str:
    left = [replace(query, t=query.t[~trivial_points(model, query).all(axis=(0, 2))]) for query in queries]
    asked = [simplest(model, without_time(query)) for query in left if query.t.size]
    names = [
        method.name
        for method in register().values()
        if method not in tried and any(method.objection(*question, digits) is None for question in asked)
    ]
    return f"Methods that apply: {', '.join(names)}." if names else "No other method applies; use `simulate`."


def _rows(grid: Grid, answers: list[Answer], extra: list[str]) -> dict[str, Array]:
    return grid.rows({answer.query.quantity: answer.block(extra) for answer in answers})


def _extra(answers: list[Answer]) -> list[str]:
    return list(dict.fromkeys(name for answer in answers for name in answer.extra))


def _notes(answers: list[Answer]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(note for answer in answers for note in answer.notes))


def _count_above(columns: dict[str, Array], relative_error: float) -> int:
    """How many rows have a larger relative error than this, underflow apart."""
    return int((columns["error"] > relative_error * np.abs(columns["value"].astype(float)) + 1e-290).sum())
