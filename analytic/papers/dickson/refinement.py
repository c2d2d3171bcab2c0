"""Dickson's integrals on a grid of points, which share each mesh of the aggregate claims."""

import math
from collections.abc import Callable

import numpy as np

from ruinlab.analytic.method import Values
from ruinlab.analytic.numerics.allowance import Allowance
from ruinlab.analytic.numerics.doubles import TINY, poisson_cutoff
from ruinlab.analytic.numerics.refinement import Estimate, extrapolated, refine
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


def _estimate(solutions: list[Array]) -> Estimate:
    """Richardson's step removes the square of the mesh. What is left may be of any order, so that is observed."""
    values, rounding = extrapolated([value for value, _ in solutions]), solutions[-1][1]
    before, last = np.abs(np.diff(values, axis=0))
    ratio = np.minimum(last / (before + rounding + TINY), 0.9)
    error = np.maximum(3 * last / (1 - ratio), before / 2) + rounding + TINY
    return Estimate(np.maximum(values[-1], 0), error, floor=4 * rounding + TINY)


def on_grid(model: RiskModel, formula: Formula, u: Array, t: Array, y: Array) -> Values:
    """The formula on the grid [u, t, y], with errors from successive meshes."""
    law, c = model.claims, model.premium
    upper, median, lower = law.upper_quantile([0.25, 0.5, 0.75])
    scale = min(median, upper - lower, c / model.claim_rate) / 2
    richest = u[:, None] + c * t
    counts = np.array([poisson_cutoff(model.claim_rate * horizon, NATS) for horizon in t])
    # The table serves all points, so it must be affordable at the largest surplus and count together.
    feasible = richest / scale * 2 ** (_LEAST_MESHES - 1) * counts <= _MOST_ENTRIES
    shape = (u.size, t.size, y.size)
    coarsest = min(scale, richest[feasible].max(initial=scale) / 32)
    allowance = Allowance(_SECONDS)

    def solve(level: int, pending: Array) -> Array | None:
        """The values and their rounding."""
        pending = np.broadcast_to(pending & feasible[:, :, None], shape)
        if not pending.any() or allowance.spent:
            return None
        step, count = coarsest / 2**level, int(counts[pending.any(axis=(0, 2))].max())
        size = math.ceil(richest[pending.any(axis=2)].max() / step) + 4
        if size * count > _MOST_ENTRIES * (4 if level < _LEAST_MESHES else 1):
            return None
        aggregate, table_cost = Aggregate(model, step, size, count), size * (count / 15 + 1)
        allowance.spend(microseconds=table_cost)

        def cells(duration: float) -> int:
            return int(max(math.ceil(c * duration / coarsest), 8) * 2**level)

        value, unit = np.full((2, *shape), math.nan)
        # Points of one y come together, since they share tables.
        tabulated = None
        for k, i, j in np.argwhere(pending.transpose(2, 0, 1)):
            if allowance.spent:
                break
            allowance.spend(microseconds=1000 + table_cost * (k != tabulated) + cells(t[j]) * (2 + counts[j] / 20))
            value[i, j, k], unit[i, j, k] = formula(aggregate, cells, u[i], t[j], y[k])
            tabulated = k
        rounding = (unit * 1e-14 + abs(value) * 4 * aggregate.lost) * (1 + model.claim_rate * t[:, None])
        return np.array([value, rounding])

    found = refine(range(_MOST_MESHES), solve, _estimate, fewest=_LEAST_MESHES, target=TARGET)
    error = np.full(shape, found.error)
    return Values(np.where(error <= _WORST * found.value + 2 * TINY, found.value, math.nan), error, _REASON)
