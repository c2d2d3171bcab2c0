"""The analytic capital or premium, by a search that starts at the simulated one but does not rest on it."""

import math
from dataclasses import dataclass

import numpy as np

from ruinlab.model import Array, Grid, RiskModel
from ruinlab.studies.capital.analytic import enclose, in_one_solution
from ruinlab.studies.capital.found import Found
from ruinlab.studies.capital.point import Point
from ruinlab.studies.capital.remarks import CONFIRMED, DISAGREES
from ruinlab.studies.sampling import Sampling
from ruinlab.studies.second_route import SecondRoute

_SECONDS, _MOST_ROWS = 6.0, 100


@dataclass(frozen=True, eq=False)
class Confirmation:
    """By [u, t]. `verdict` is CONFIRMED, DISAGREES, or None where there is no analytic value."""

    exact: Array
    error: Array
    verdict: Array


def confirmation(points: dict[tuple[int, int], Point], found: Found, sampling: Sampling) -> Confirmation:
    """For the points in turn, as long as the budget lasts and the study is not cut short."""
    exact, error = np.full((2, *found.value.shape), math.nan)
    verdict, route = np.full(exact.shape, None, object), SecondRoute(_SECONDS)

    def psi(model: RiskModel, grid: Grid) -> tuple[Array, Array]:
        sampling.stop.check()
        return route.values(model, grid)

    with sampling.stop.caught():
        for place in [place for place in points if np.isfinite(found.value[place])][:_MOST_ROWS]:
            value = float(found.value[place])
            spread = max(float(np.nan_to_num(found.se[place])) + found.bias[place], 1e-7 * value)
            with route.budget():
                direct = in_one_solution(points[place], sampling.target)
            if direct:
                least, best, most = direct.value - direct.error, direct.value, direct.value + direct.error
            else:
                least, best, most = enclose(points[place], sampling.target, psi, value, 2 * spread, spread / 10)
            wrong = least > found.strict_upper[place] or most < found.strict_lower[place]
            sharp = most - least <= max(4 * spread, 2e-3 * value)
            if math.isfinite(best) and (sharp or wrong):
                exact[place], error[place] = best, max(best - least, most - best)
            verdict[place] = DISAGREES if wrong else CONFIRMED if sharp and found.upper[place] < math.inf else None
    return Confirmation(exact, error, verdict)
