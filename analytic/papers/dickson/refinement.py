"""Halving the mesh of the aggregate claims until Dickson's integrals settle."""

import math
from collections.abc import Callable

import numpy as np

from ruinlab.analytic.method import Values
from ruinlab.analytic.numerics.allowance import Allowance
from ruinlab.analytic.numerics.doubles import TINY, poisson_cutoff
from ruinlab.analytic.papers.dickson.aggregate import NATS, Aggregate
from ruinlab.model import Array, RiskModel

Cells = Callable[[float], int]
"""The number of steps for an integral over so long a time."""

Formula = Callable[[Aggregate, Cells, float, float, float], tuple[float, float]]
"""At (u, t, y): the value, and the scale against which rounding in the tables counts."""

TARGET = 1e-8
_WORST = 1e-2
_LEAST_MESHES = 4
_MOST_MESHES = 8
_MOST_ENTRIES = 3e6
_SECONDS = 10
_REASON = (
    "it cannot reach a useful accuracy in good time: too many claims come by t or are needed to use up u, the value "
    "is too small, or the claims' density is too rough"
)


def _extrapolated(history: Array, rounding: float) -> tuple[float, float]:
    """Richardson's step removes the square of the mesh. What is left may be of any order, so that is observed."""
    values = (4 * history[1:] - history[:-1]) / 3
    before, last = np.abs(np.diff(values[-3:]))
    ratio = min(last / (before + rounding + TINY), 0.9)
    return max(values[-1], 0), max(3 * last / (1 - ratio), before / 2) + rounding + TINY


def refine(model: RiskModel, formula: Formula, u: Array, t: Array, y: Array) -> Values:
    """The formula on the grid [u, t, y], with errors from successive meshes."""
    law, c = model.claims, model.premium
    upper, median, lower = law.upper_quantile([0.25, 0.5, 0.75])
    scale = min(median, upper - lower, c / model.claim_rate) / 2
    richest = u[:, None] + c * t
    counts = np.array([poisson_cutoff(model.claim_rate * horizon, NATS) for horizon in t])
    # The table serves all points, so it must be affordable at the largest surplus and count together.
    feasible = richest / scale * 2 ** (_LEAST_MESHES - 1) * counts <= _MOST_ENTRIES
    shape = (u.size, t.size, y.size)
    value, error = np.full((2, *shape), math.nan)
    pending = np.broadcast_to(feasible[:, :, None], shape).copy()
    history = np.empty((_MOST_MESHES, *shape))
    coarsest = min(scale, richest[feasible].max(initial=scale) / 32)
    allowance = Allowance(_SECONDS)
    for level in range(_MOST_MESHES):
        if not pending.any() or allowance.spent:
            break
        step, count = coarsest / 2**level, int(counts[pending.any(axis=(0, 2))].max())
        size = math.ceil(richest[pending.any(axis=2)].max() / step) + 4
        if size * count > _MOST_ENTRIES * (4 if level < _LEAST_MESHES else 1):
            break
        aggregate = Aggregate(model, step, size, count)
        allowance.spend(microseconds=size * (count / 15 + 1))

        def cells(duration: float, level: int = level) -> int:
            return int(max(math.ceil(c * duration / coarsest), 8) * 2**level)

        # Points of one y come together, since they share tables.
        tabulated = None
        for k, i, j in np.argwhere(pending.transpose(2, 0, 1)):
            if allowance.spent:
                break
            tables, tabulated = size * (count / 15 + 1) * (k != tabulated), k
            allowance.spend(microseconds=1000 + tables + cells(t[j]) * (2 + counts[j] / 20))
            history[level, i, j, k], unit = formula(aggregate, cells, u[i], t[j], y[k])
            if level + 1 >= _LEAST_MESHES:
                expected = 1 + model.claim_rate * t[j]
                rounding = unit * 1e-14 * expected + abs(history[level, i, j, k]) * 4 * aggregate.lost * expected
                value[i, j, k], error[i, j, k] = _extrapolated(history[: level + 1, i, j, k], rounding)
                pending[i, j, k] = error[i, j, k] > TARGET * value[i, j, k] + 4 * rounding + TINY
    value[~(error <= _WORST * value + 2 * TINY)] = math.nan
    return Values(value, error, _REASON)
