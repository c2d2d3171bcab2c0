"""The analytic capital or premium, by a search that starts at the simulated one but does not rest on it."""

import math
from dataclasses import dataclass

import numpy as np

from ruinlab.model import Array
from ruinlab.studies.capital.found import Found
from ruinlab.studies.capital.point import Point
from ruinlab.studies.sampling import Sampling
from ruinlab.studies.second_route import SecondRoute

CONFIRMED, DISAGREES = "confirmed", "disagrees"
_SECONDS, _MOST_ROWS, _MOST_ROUNDS = 6.0, 100, 6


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
    with sampling.stop.caught():
        for place in [place for place in points if np.isfinite(found.value[place])][:_MOST_ROWS]:
            value = float(found.value[place])
            spread = max(float(np.nan_to_num(found.se[place])) + found.bias[place], 1e-7 * value)
            least, best, most = _root(points[place], value, spread, route, sampling)
            wrong = least > found.strict_upper[place] or most < found.strict_lower[place]
            sharp = most - least <= max(4 * spread, 2e-3 * value)
            if math.isfinite(best) and (sharp or wrong):
                exact[place], error[place] = best, max(best - least, most - best)
            verdict[place] = DISAGREES if wrong else CONFIRMED if sharp and found.upper[place] < math.inf else None
    return Confirmation(exact, error, verdict)


def _root(point: Point, start: float, spread: float, route: SecondRoute, sampling: Sampling) -> tuple[float, ...]:
    """The amount, between two limits at which ψ, with its error, is on either side of the target.

    Secant steps on log ψ, each tried at a pair of amounts that should just enclose the root.
    """
    target, tried = sampling.target, np.empty((3, 0))
    least, best, most, centre, half = point.least, math.nan, math.inf, start, 2 * spread
    for _ in range(_MOST_ROUNDS):
        sampling.stop.check()
        pair = np.unique(np.maximum([centre - half, centre + half], point.least))
        values = np.hstack([route.values(*case) for case in point.cases(pair)])
        if np.isnan(values).any():
            break
        amount, psi, error = tried = np.hstack([tried, np.vstack([pair, values])])
        least = amount[psi - error > target].max(initial=point.least)
        most = amount[psi + error <= target].min(initial=math.inf)
        if most == point.least:
            return most, most, most
        excess = np.log(np.maximum(psi, 1e-300) / target)
        a, b = np.resize(np.argsort(np.abs(excess)), 2)
        run = (amount[b] - amount[a]) / (excess[a] - excess[b]) if excess[a] != excess[b] else 0.0
        if run <= 0 or point.has_steps:
            centre, half = ((least + most) / 2, (most - least) / 6) if most < math.inf else (2 * least, least / 2)
            best, blur = centre if most < math.inf else math.nan, 0.0
        else:
            centre = float(np.clip(amount[a] + excess[a] * run, least, min(most, 4 * amount.max())))
            best, blur = centre if most < math.inf else math.nan, 2 * run * error[a] / max(psi[a], target)
            half = max(spread / 30, blur, abs(centre - amount[a]) * min(abs(excess[a]), 1) / 2)
        if most - least <= max(spread / 5, 3 * blur, 5e-7 * start):
            break
    return least, best, most
