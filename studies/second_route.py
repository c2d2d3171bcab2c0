"""Analytic values to set beside simulated ones, and the test of whether the two agree."""

import math
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
from numpy.typing import ArrayLike

from ruinlab.analytic import Budget, evaluate
from ruinlab.analytic.register import register
from ruinlab.analytic.trivial import simplest, without_time
from ruinlab.model import Array, Grid, Refusal, RiskModel

FALSE_ALARM = 1e-3
"""The chance that a study flags any of its rows, if both routes are right."""
# A solver may stop at this share of the simulation's relative standard error, within these limits.
_SHARE_OF_NOISE, _FINEST, _ROUGHEST = 0.1, 1e-4, 1e-3
# A value that is less sure than this confirms nothing.
_COARSEST = 0.05
_SECONDS_A_CALL = 0.005


class SecondRoute:
    """Analytic values, for as long as a budget lasts.

    Parameters
    ----------
    seconds : float
        The budget of all calls together, in nominal seconds of one core. Work is counted and never timed, so the
        same calls in the same order give the same values on any machine.
    """

    def __init__(self, seconds: float = 5.0) -> None:
        self._budget = Budget(seconds)

    @contextmanager
    def budget(self) -> Iterator[None]:
        """For a solver that is called by name. It is refused if nothing is left."""
        with self._budget.part(self._budget.seconds - _SECONDS_A_CALL, _FINEST):
            yield

    def values(self, model: RiskModel, grid: Grid, noise: ArrayLike = 0.0) -> tuple[Array, Array]:
        """The value and its absolute error, by row of the grid; NaN where no method applies or it would be slow.

        `noise` is the relative standard error of each simulated value that these are to stand beside, or NaN.
        """
        least = np.fmin.reduce(np.asarray(noise, float), axis=None, initial=math.inf)
        self._budget.enough = float(np.clip(_SHARE_OF_NOISE * least, _FINEST, _ROUGHEST))
        nothing = np.full(len(grid), math.nan)
        try:
            self._budget.take(_SECONDS_A_CALL)
            with self._budget.applied():
                result = evaluate(model, grid)
        except Refusal:
            return nothing, nothing.copy()
        value, error = result["value"], result["error"]
        sure = error <= _COARSEST * np.abs(value) + 1e-100
        return np.where(sure, value, nothing), np.where(sure, error, nothing)


def simulation_alone(model: RiskModel, grid: Grid) -> list[str]:
    """A note, if no exact method applies to some of the grid's quantities. None of them is run."""
    methods = [method for method in register().values() if method.kind == "exact"]
    questions = {query.quantity: simplest(model.net, without_time(query)) for query in grid.queries(model)}
    alone = [name for name, asked in questions.items() if all(method.objection(*asked) for method in methods)]
    note = (
        f"No exact method gives {' or '.join(alone)} for this model, so it rests on simulation alone. "
        "`ruinlab methods` says why."
    )
    return [note] * bool(alone)


def family_level(comparisons: int) -> float:
    """The level of the simulated intervals that `disagrees` needs, in a study with so many (Bonferroni's rule)."""
    return 1 - FALSE_ALARM / max(comparisons, 1)


def disagrees(exact: Array, error: Array, lower: Array, upper: Array) -> Array:
    """Where an analytic value, with its error, lies outside a simulated interval at `family_level`. False for NaN."""
    rounding = 1e-12 * np.where(np.isfinite(exact), np.abs(exact), 0.0)
    return np.asarray((exact + error + rounding < lower) | (exact - error - rounding > upper))
