"""Lets a caller that asks the same question twice, once of the best method and once of each, pay for it once."""

import copy
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import wraps
from typing import Any, Concatenate, ParamSpec, TypeVar

import numpy as np

from ruinlab.analytic.numerics.allowance import Budget, budget
from ruinlab.model import Query, RiskModel

Others = ParamSpec("Others")
Found = TypeVar("Found")

_known: ContextVar[dict[Any, Any]] = ContextVar("known")


@contextmanager
def remembering() -> Iterator[None]:
    """Within this block the slow solvers keep their answers."""
    token = _known.set({})
    try:
        yield
    finally:
        _known.reset(token)


def remembered(
    solve: Callable[Concatenate[RiskModel, Query, Others], Found],
) -> Callable[Concatenate[RiskModel, Query, Others], Found]:
    """Marks a slow solver. Under a budget its answer depends on what is left, and is not kept."""

    @wraps(solve)
    def run(model: RiskModel, query: Query, /, *others: Others.args, **keywords: Others.kwargs) -> Found:
        known = _known.get(None)
        if known is None or budget() != Budget():
            return solve(model, query, *others, **keywords)
        asked = (part.tobytes() if isinstance(part, np.ndarray) else part for part in vars(query).values())
        key = (solve, model, *asked, *others, *keywords.items())
        if key not in known:
            known[key] = solve(model, query, *others, **keywords)
        return copy.deepcopy(known[key])

    return run
