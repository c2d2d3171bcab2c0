"""Answers that are made from other answers: with a power of the time of ruin, and given ruin."""

import math
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from ruinlab.analytic.answer import Answer
from ruinlab.analytic.method import Values
from ruinlab.analytic.numerics.allowance import budget
from ruinlab.analytic.numerics.doubles import EPS, TINY
from ruinlab.analytic.register import register
from ruinlab.analytic.time_powers import Route, by_discount, by_parts
from ruinlab.analytic.trivial import without_time
from ruinlab.model import Array, Query, Refusal, RiskModel
from ruinlab.model.grid import PENALTY, PROBABILITIES

# The relative errors that a route aims at; above which the other gets a little time, and its full time; and above
# which a value is not given.
_TARGET, _GOOD_ENOUGH, _ROUGH, _COARSEST = 1e-9, 1e-6, 1e-2, 0.2
# A route may take so many nominal seconds, or as long as so many plain solutions.
# By the discount, each solution gets half of its share, and more only if that gives no value.
_SECONDS, _SOLUTIONS, _AMPLE = 6.0, 10, 1e4


def add_time(answer: Answer, model: RiskModel, query: Query, solve: Callable[[Query], Answer]) -> None:
    """Fill the `answer` to a query with a power of the time, from what `solve` gives without one."""
    if answer.digits is not None:
        answer.obstacles.append("A power of the time of ruin is given in double precision only.")
        return
    authors: Counter[str] = Counter()
    enough, known = budget().enough, dict[tuple[str, bytes, float], Answer]()

    def values(plain: Query, seconds: float = _AMPLE) -> tuple[Array, Array]:
        key = plain.quantity, plain.t.tobytes(), plain.discount
        for allowed in dict.fromkeys((seconds, _AMPLE)):
            if key not in known or not known[key].author.all():
                with budget().part(allowed, enough / 100):
                    known[key] = solve(plain)
        part = known[key]
        authors.update(part.authors[k][0] or "" for k in part.author[~part.trivial & (part.author > 0)])
        if not part.author.all():
            answer.reasons |= part.reasons
        return part.value, part.whole_error

    def follow(route: Route, columns: Array, seconds: float) -> None:
        authors.clear()
        value, error = np.full((2, *query.shape), math.nan)
        try:
            # Both routes take differences, so they need more digits than they give.
            with np.errstate(all="ignore"), budget().part(seconds, enough / 100):
                each = partial(values, seconds=seconds / _SOLUTIONS / 2) if route is by_discount else values
                found = route(model, replace(query, t=query.t[columns]), each, max(_TARGET, enough / 3))
        except Refusal as refusal:
            answer.obstacles += [f"{str(refusal).capitalize()}."] * (route is by_parts)
            return
        value[:, columns], error[:, columns] = found
        useful = error <= _COARSEST * np.abs(value) + 1e10 * TINY
        if (np.isfinite(value) & ~useful).any():
            answer.obstacles.append("The values without the power of the time are too rough to give it.")
        if (better := useful & ~(answer.error <= error) & ~answer.trivial).any():
            how = "integrating over the horizon" if route is by_parts else "differentiating in the discount"
            note = f"The power of the time of ruin comes from the methods' values, by {how}."
            name = authors.most_common(1)[0][0] if authors else "trivial"
            answer.keep(name, "exact", Values(np.maximum(value, 0), error, notes=(note,)), better, better)

    def short_of(error: float) -> Array:
        return np.asarray(answer.short_of(max(error, enough)).any(axis=(0, 2)))

    finite = np.isfinite(query.t)
    for columns in (finite & short_of(10 * _GOOD_ENOUGH), ~finite & short_of(10 * _GOOD_ENOUGH)):
        if not columns.any():
            continue
        authors.clear()
        with budget().part(_AMPLE, enough / 100) as trial:
            granted = trial.seconds
            plain, _ = values(without_time(replace(query, t=query.t[columns])))
        if np.isnan(plain).all():
            continue
        seconds = max(_SECONDS, _SOLUTIONS * (granted - trial.seconds))
        # A solver that takes a discount works afresh for each horizon, unless it steps from check to check.
        solver = any(PENALTY in register()[name].quantities for name in authors) and not model.check_every
        first, second = (by_discount, by_parts) if solver or not finite[columns].any() else (by_parts, by_discount)
        follow(first, columns, seconds)
        if (lacking := columns & short_of(_ROUGH)).any():
            follow(second, lacking, seconds)
        elif not solver and (lacking := columns & short_of(_GOOD_ENOUGH)).any():
            follow(second, lacking, _SECONDS / 3)


def divide(answer: Answer, chance: Answer) -> None:
    """Make the `answer` one given ruin, where `chance` answers its query's divisor."""
    psi, psi_error = (np.broadcast_to(part, answer.value.shape) for part in (chance.value, chance.whole_error))
    size, error = np.abs(psi.astype(float)), answer.whole_error
    given = (answer.author > 0) & (size > 2 * psi_error) & (size > 0)
    if (lost := (answer.author > 0) & ~given).any():
        if (lost & np.isnan(size)).any():
            horizon = " by t = inf" if math.isinf(chance.query.t[0]) else ""
            answer.obstacles.append(f"No exact method gives the probability of ruin{horizon}, to divide by.")
        if (lost & ~np.isnan(size)).any():
            answer.obstacles.append(
                "There is no value given ruin where its probability is 0, or cannot be told from 0."
            )
    ratio = answer.value[given] / psi[given]
    scale = np.abs(ratio.astype(float))
    rounding = EPS if answer.digits is None else 10.0 ** -(answer.digits + 1)
    answer.error[given] = (error[given] + scale * psi_error[given]) / (size - psi_error)[given] + rounding * scale
    answer.value[given] = np.minimum(ratio, 1) if answer.query.quantity in PROBABILITIES else ratio
    answer.value[lost], answer.error[lost], answer.author[lost] = math.nan, math.nan, 0
    answer.extra, answer.undefined = {}, lost
