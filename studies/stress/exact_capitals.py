"""Sets each scenario's analytic capital beside the simulated one."""

import math
from functools import partial

import numpy as np

from ruinlab.model import Array, Grid
from ruinlab.model.ties import just_above
from ruinlab.studies.capital.analytic import enclose, in_one_solution
from ruinlab.studies.capital.point import Point
from ruinlab.studies.sampling import Sampling
from ruinlab.studies.second_route import SecondRoute, disagrees
from ruinlab.studies.stress.answers import Columns
from ruinlab.studies.stress.paired import Case

# In standard errors from the simulated capital: where ψ is solved for, to find its crossing of the target.
_NODES = np.array([-5.0, -3.0, -1.0, 1.0, 3.0, 5.0])


def exact_capitals(
    cases: list[Case], capitals: list[Columns], wanted: Array, route: SecondRoute, sampling: Sampling
) -> Columns:
    """The columns exact, exact_error and second_route, for the `wanted` cases in turn while the budget lasts."""
    found = [np.full((2, case.t.size), math.nan) for case in cases]
    with sampling.stop.caught():
        for k in np.flatnonzero(wanted).tolist():
            sampling.stop.check()
            found[k] = sampling.stop.planned(partial(_solved, cases[k], capitals[k], route, sampling.target))
    exact, error = np.hstack(found)
    table = {name: np.concatenate([each[name] for each in capitals]) for name in capitals[0]}
    # At a jump of ψ the simulated capital is a little below the jump, by the rule for ties.
    highest = np.concatenate(
        [
            just_above(case.net, case.assets * each["strict_upper"]) / case.assets
            for case, each in zip(cases, capitals, strict=True)
        ]
    )
    wrong = disagrees(exact, error, table["strict_lower"], highest)
    sharp = error <= np.fmax(2 * (table["se"] + table["bias"]), 1e-3 * exact)
    verdict = np.full(exact.shape, None, object)
    verdict[sharp & np.isfinite(table["upper"])] = "agrees"
    verdict[wrong] = "disagrees"
    shown = sharp | wrong
    return {
        "exact": np.where(shown, exact, math.nan),
        "exact_error": np.where(shown, error, math.nan),
        "second_route": verdict,
    }


def _solved(case: Case, simulated: Columns, route: SecondRoute, target: float) -> Array:
    """The capitals and their errors, by t. Where ψ is smooth, one solution serves all the horizons."""
    found, start = np.full((2, case.t.size), math.nan), case.assets * simulated["value"]
    spread = np.maximum(case.assets * (np.nan_to_num(simulated["se"]) + simulated["bias"]), 1e-7 * start)
    points = {k: Point(case.net, None, float(case.t[k])) for k in np.flatnonzero(np.isfinite(start)).tolist()}
    for k, point in list(points.items()):
        with route.budget():
            if direct := in_one_solution(point, target):
                found[:, k] = direct.value, direct.error
                del points[k]
    if smooth := [k for k, point in points.items() if not point.has_steps and start[k] - 5 * spread[k] > point.least]:
        nodes = start[smooth, None] + spread[smooth, None] * _NODES
        psi = np.reshape(route.values(case.net, Grid(u=nodes.ravel(), t=case.t[smooth])), (2, *nodes.shape, -1))
        for place, k in enumerate(smooth):
            found[:, k] = _crossing(nodes[place], psi[0, place, :, place], psi[1, place, :, place], target)
            if np.isfinite(found[0, k]) or np.isnan(psi[0, place, :, place]).all():
                del points[k]
    for k, point in points.items():
        least, best, most = enclose(point, target, route.values, start[k], 2 * spread[k], spread[k] / 10)
        found[:, k] = best, max(best - least, most - best)
    return found / case.assets


def _crossing(nodes: Array, psi: Array, error: Array, target: float) -> tuple[float, float]:
    """By inverse interpolation of log ψ. The error allows twice the gap to a straight line. NaN beyond the nodes."""
    if not (psi[0] > target > psi[-1] > 0 and (np.diff(psi) < 0).all()):
        return math.nan, math.nan
    excess, after = np.log(psi / target), int(np.argmax(psi <= target))
    run = (nodes[after] - nodes[after - 1]) / (excess[after - 1] - excess[after])
    first = min(max(after - 2, 0), nodes.size - 4)
    curved = float(np.polynomial.Polynomial.fit(excess[first : first + 4], nodes[first : first + 4], 3)(0))
    straight = nodes[after] + excess[after] * run
    return curved, 2 * abs(curved - straight) + 2 * run * float(np.max(error / psi))
