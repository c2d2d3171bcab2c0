"""Lets a caller that asks the same question twice, once of the best method and once of each, pay for it once."""

import copy
import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import is_dataclass
from functools import wraps
from typing import Any, ParamSpec, TypeVar

import numpy as np

from ruinlab.analytic.numerics.allowance import budget

Arguments = ParamSpec("Arguments")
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


def remembered(solve: Callable[Arguments, Found]) -> Callable[Arguments, Found]:
    """Marks a slow solver. Under a limit on work its answer depends on what is left, and is not kept."""

    @wraps(solve)
    def run(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Found:
        known = _known.get(None)
        if known is None or budget().seconds < math.inf:
            return solve(*arguments, **keywords)
        key = (solve, budget().enough, *map(_hashable, arguments), *keywords.items())
        if key not in known:
            known[key] = solve(*arguments, **keywords)
        return copy.deepcopy(known[key])

    return run


def _hashable(argument: Any) -> Any:
    """An array, or a dataclass that holds any, is known by its contents."""
    if is_dataclass(argument) and any(isinstance(part, np.ndarray) for part in vars(argument).values()):
        return tuple(map(_hashable, vars(argument).values()))
    return argument.tobytes() if isinstance(argument, np.ndarray) else argument
