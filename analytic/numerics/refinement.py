"""Solving on finer and finer meshes until the values settle, and judging their error by how they changed."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from itertools import chain, islice
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from ruinlab.analytic.numerics.allowance import budget, harmless
from ruinlab.analytic.numerics.doubles import TINY
from ruinlab.model import Array

Mesh = TypeVar("Mesh")
Solution = TypeVar("Solution")


class Estimate(NamedTuple):
    """Values and their absolute errors. An error below `floor`, as that of rounding is, is not worth a finer mesh."""

    value: Array
    error: Array
    floor: Array | float = TINY


@dataclass(frozen=True)
class Refined(Generic[Solution]):
    """The last estimate of each point, or NaN if too few meshes were solved, and the solutions from coarse to fine."""

    value: Array
    error: Array
    solutions: list[Solution]


def refine(
    meshes: Iterable[Mesh],
    solve: Callable[[Mesh, Any], Solution | None],
    estimate: Callable[[list[Solution]], Estimate],
    *,
    fewest: int,
    target: float | Callable[[Mesh], float],
    seconds: Callable[[Mesh], float] = lambda mesh: 0.0,
) -> Refined[Solution]:
    """Solve mesh after mesh, until every point is good enough or the meshes or the budget run out.

    Parameters
    ----------
    meshes
        From coarse to fine, each as whatever `solve` needs to know of it.
    solve
        `solve(mesh, pending)` gives the solution, or None if it cannot be afforded. `pending` marks the points that
        still need it, and is one True until there is an estimate. Any point may be left out.
    estimate
        Judges the solutions so far, once there are `fewest`. Where it gives NaN, a point keeps its earlier estimate
        and is no longer pending.
    target
        The relative error that is good enough, which may depend on the mesh just solved. The budget's `enough` takes
        its place if that is larger, and a `harmless` error is allowed beside it.
    seconds
        The nominal time of a mesh. If the budget lacks that of the first `fewest` together, this refuses at once.
    """
    later = iter(meshes)
    first = list(islice(later, fewest))
    if at_least := sum(seconds(mesh) for mesh in first):
        budget().take(at_least)
    solutions: list[Solution] = []
    value = error = np.array(math.nan)
    pending: Any = np.True_
    for mesh in chain(first, later):
        if len(solutions) >= fewest and not budget().grants(seconds(mesh)):
            break
        if (solution := solve(mesh, pending)) is None:
            break
        solutions.append(solution)
        if len(solutions) < fewest:
            continue
        new = estimate(solutions)
        left_out = np.isnan(new.value)
        value, error = np.where(left_out, value, new.value), np.where(left_out, error, new.error)
        enough = max(target(mesh) if callable(target) else target, budget().enough)
        pending = new.error > enough * np.abs(new.value) + new.floor + harmless(new.value)
        if not pending.any():
            break
    return Refined(value, error, solutions)


def extrapolated(values: Sequence[Array]) -> Array:
    """Richardson's step on the last four values, which gives three. It removes the square of a step that halves."""
    last_four = np.array(values[-4:])
    return last_four[1:] + np.diff(last_four, axis=0) / 3


def error_from_changes(values: Array | Sequence[Array], *, last: float, earlier: float, slow: bool = False) -> Array:
    """The larger of these multiples of the last two changes. The earlier one guards against a chance zero.

    If convergence may be `slow`, the last change also stands for a geometric series of further ones.
    """
    before, change = np.abs(np.diff(values[-3:], axis=0))
    if slow:
        ratio = np.minimum(change / (before + TINY), 0.9)
        change = change * np.maximum(1, ratio / (1 - ratio))
    return np.maximum(last * change, earlier * before)
