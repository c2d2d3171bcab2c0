"""Answers that are made from other answers: with a power of the time of ruin, and given ruin."""

import math
from collections import Counter
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ruinlab.analytic.answer import Answer
from ruinlab.analytic.method import Values
from ruinlab.analytic.numerics.allowance import budget
from ruinlab.analytic.numerics.doubles import EPS, TINY
from ruinlab.model import Array, Query, Refusal, RiskModel
from ruinlab.model.grid import PROBABILITIES

# The relative errors that a route aims at, that make the other route needless, and beyond which a value is not given.
_TARGET, _GOOD_ENOUGH, _COARSEST = 1e-9, 1e-6, 0.2


def add_time(answer: Answer, model: RiskModel, query: Query, solve: Callable[[Query], Answer]) -> None:
    """Fill the `answer` to a query with a power of the time, from what `solve` gives without one."""
    from ruinlab.analytic.time_powers import by_discount, by_parts

    if answer.digits is not None:
        answer.obstacles.append("A power of the time of ruin is given in double precision only.")
        return
    authors: Counter[str] = Counter()
    enough = budget().enough

    def values(plain: Query) -> tuple[Array, Array]:
        part = solve(plain)
        authors.update(part.authors[k][0] or "" for k in part.author[~part.trivial & (part.author > 0)])
        if not part.author.all():
            answer.reasons |= part.reasons
        return part.value, part.whole_error

    finite = np.isfinite(query.t)
    for horizons, routes in (finite, (by_parts, by_discount)), (~finite, (by_discount, by_parts)):
        for route in routes:
            columns = horizons & answer.short_of(max(_GOOD_ENOUGH, enough)).any(axis=(0, 2))
            if not columns.any():
                break
            authors.clear()
            value, error = np.full((2, *query.shape), math.nan)
            try:
                # Both routes take differences, so they need more digits than they give.
                with np.errstate(all="ignore"), budget().finer(enough / 100):
                    found = route(model, replace(query, t=query.t[columns]), values, max(_TARGET, enough / 3))
            except Refusal as refusal:
                answer.obstacles += [f"{str(refusal).capitalize()}."] * (route is by_parts)
                continue
            value[:, columns], error[:, columns] = found
            better = (error <= _COARSEST * np.abs(value) + 1e10 * TINY) & ~(answer.error <= error) & ~answer.trivial
            if (np.isfinite(value) & ~(error <= _COARSEST * np.abs(value) + 1e10 * TINY)).any():
                answer.obstacles.append("The values without the power of the time are too rough to give it.")
            if better.any():
                how = "integrating over the horizon" if route is by_parts else "differentiating in the discount"
                note = f"The power of the time of ruin comes from the methods' values, by {how}."
                name = authors.most_common(1)[0][0] if authors else "trivial"
                answer.keep(name, "exact", Values(np.maximum(value, 0), error, notes=(note,)), better, better)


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
