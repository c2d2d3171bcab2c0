"""The jumps of ψ in u. A drop or a negative income ruins the path with no claim below some u, and spares it above.

A mesh smears such a jump on its way back to time 0. The same problem with no claims has a plain step for its solution,
and smears it alike. So its error, times the jump's height, mends ψ, and leaves only the error of a kink.
"""

from typing import NamedTuple

import numpy as np

from ruinlab.analytic.solvers.galerkin.first_claim import arrivals
from ruinlab.analytic.solvers.galerkin.problem import Problem, flow, time_in
from ruinlab.model import Array, calendar

FAINT = 1e-12
"""A path with no claim that has a smaller chance is left to the mesh."""


def _least_surplus(problem: Problem, dates: Array) -> Array:
    """For each date, the u whose path with no claim is then at 0."""
    u = np.zeros_like(dates)
    for period in reversed(problem.stretches):
        u = u + np.where(calendar.same_time(period.end, dates), max(period.drop, 0), period.drop * (dates > period.end))
        u = flow(period, u, -time_in(period, dates))
    return u


class Jumps(NamedTuple):
    """The `dates` that make a jump, and by [date, t] the `chances` of no claim until then, or 0 where it makes none."""

    dates: Array
    chances: Array

    @classmethod
    def of(cls, problem: Problem) -> "Jumps | None":
        """None if the solution has no sharp jumps, or if they cannot be mended."""
        query, blurred = problem.query, problem.brownian or problem.force_sd
        if query.quantity != "ruin_probability" or blurred or problem.waits or not problem.falls_between_claims:
            return None
        ends = np.array([period.end for period in problem.stretches[:-1] if period.drop > 0 or period.income < 0])
        if problem.cycle and ends.max(initial=0) > problem.cycle[0][0].start:
            return None  # its height differs from one turn of the cycle to the next
        dates = calendar.merged(np.append(ends, query.t))
        dates = dates[np.isfinite(dates), None]
        is_end = calendar.same_time(dates, ends).any(axis=1, keepdims=True)
        counts = np.where(is_end, calendar.reached(dates, query.t), calendar.same_time(dates, query.t))
        places, chances = _least_surplus(problem, dates), problem.no_event(arrivals, dates)[0]
        # A path that is ruined already makes no second jump.
        is_new = places.ravel() > np.maximum.accumulate(np.append(0, places * is_end))[:-1]
        kept = is_new & (chances.ravel() > FAINT)
        return cls(dates[kept, 0], (chances * counts)[kept])
