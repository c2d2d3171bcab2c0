"""Equation (1) on finer and finer moving grids, extrapolated: for claims whose tail has kinks or jumps."""

import itertools
import math
from dataclasses import replace

import numpy as np

from ruinlab.analytic.method import OF_DEFICIT, Method, Values
from ruinlab.analytic.numerics.allowance import budget
from ruinlab.analytic.numerics.memory import remembered
from ruinlab.analytic.numerics.quadrature import gamma_rule
from ruinlab.analytic.numerics.refinement import Estimate, error_from_changes, extrapolated, refine
from ruinlab.analytic.solvers.galerkin.tail import typical_claim
from ruinlab.analytic.solvers.walk.moving_grid import discounted_premium, on_moving_grid
from ruinlab.model import Array, Query, RiskModel
from ruinlab.model.risk_model import FORCES

TARGET = 1e-6
SMALLEST = 1e-9
"""A smaller value is refined only to the absolute error of this one."""
GRIDS = 4
"""The fewest that give an error: three extrapolations, and so two changes."""
MOST_WORK = 2e7
"""Of one grid, in points times steps; a step's calls to NumPy count as STEP points."""
STEP = 1000
WORK_A_QUERY = 6e7
SECONDS_A_POINT = 1.5e-7
UNDERFLOW = 1e-120


def _declines(model: RiskModel, query: Query) -> str | None:
    penalty = query.penalty
    if penalty.function is not None or penalty.surplus % 1 or penalty.deficit not in (0, 1):
        return "it needs a penalty with a whole power of the surplus, and the power 0 or 1 of the deficit"
    return None if model.claims.kinks.size else "it is for claims with atoms, or with a density that jumps"


def _fewest_steps(model: RiskModel, t: float, discount: float) -> float:
    """Enough for few claims in each step, and for the blur that all the claims add to stay below one of them."""
    i, count = model.real_force, model.claim_rate * t
    if abs(i * t) > 10:
        return math.inf
    claim = min(typical_claim(model.claims), model.claims.mean / float(model.claims.tail(0.0)))
    width = min(claim / max(4, math.sqrt(count)), model.premium / (model.claim_rate + abs(i) + discount) / 4)
    return max(4, math.ceil(discounted_premium(model, t) / width * math.exp(max(i * t, 0) / 2)))


def _rates(model: RiskModel, grid: int) -> tuple[Array, Array]:
    """Multiples of the claim rate, and their weights. Each grid has more, so extrapolation shows their error too."""
    cv, rate = model.claim_rate_cv, model.claim_rate
    size = min(4 + 3 * cv * (1 + math.sqrt(rate)), 30) * (round(12 * 1.25**grid) / 14) ** 0.6
    return gamma_rule(cv, rate, math.ceil(size))


def _work(model: RiskModel, query: Query, steps: float) -> Array:
    """Of a grid that reaches each u."""
    atoms = model.claims.atoms[0].size if model.real_force else 0
    # An uncertain rate may take about three times as long.
    rows = max(_rates(model, GRIDS)[0].size / 5, 1)
    return (steps + 20) * (rows * steps * (1 + query.u / discounted_premium(model, query.t[0])) + atoms + STEP)


def _refine(model: RiskModel, query: Query, most_work: float) -> tuple[Array, Array]:
    """By u, for one t and one y. Each grid reaches only as far as the last u that needs it and can afford it."""
    fewest_steps, decay = _fewest_steps(model, float(query.t[0]), query.discount), 0.0
    power = (query.quantity == "deficit_density") - query.penalty.surplus - query.penalty.deficit
    unit = typical_claim(model.claims) ** power

    def solve(grid: int, pending: Array) -> Array | None:
        """The value, its rounding and its roughness."""
        nonlocal decay
        steps, found = fewest_steps * 2**grid, np.full((3, query.u.size), np.nan)
        wanted = pending & (_work(model, query, max(steps, fewest_steps * 2 ** (GRIDS - 1))) <= most_work)
        if not (wanted.any() and budget().grants(SECONDS_A_POINT * _work(model, query, steps)[wanted].max())):
            return None
        u = query.u[wanted]
        found[:, wanted] = on_moving_grid(model, replace(query, u=u), int(steps), decay, _rates(model, grid))
        if u[-1] > 0:
            decay = max(-math.log(unit * abs(found[:2, wanted][:, -1]).sum() + UNDERFLOW) - 7, 0) / u[-1]
        return found

    def estimate(grids: list[Array]) -> Estimate:
        plain, (_, noise, roughness) = [grid[0] for grid in grids], grids[-1]
        values = extrapolated(plain)
        # Beside a break the error only halves.
        error = error_from_changes(values, last=3, earlier=0.5) + 2 * noise + UNDERFLOW
        if not model.claims.has_density:
            # Kinks that lie closer together than the blur are smoothed away on every grid.
            error = np.maximum(1.5 * error, abs(plain[-1] - plain[-2]) / 100)
            if len(grids) == GRIDS:
                # On the coarsest grids, errors of several orders can cancel in both changes at once.
                error = np.maximum(error, 2 * abs(values[1] - values[0]))
        if query.quantity == "deficit_density":
            # At a jump, all grids agree on its middle. A kink's roughness halves with the step, but not a jump's.
            error += np.where(roughness > 0.6 * grids[-2][2], 2 * roughness, 0)
        return Estimate(values[-1], error, TARGET * SMALLEST / unit + 10 * noise)

    found = refine(itertools.count(), solve, estimate, fewest=GRIDS, target=TARGET)
    return found.value, found.error


@remembered
def _evaluate(model: RiskModel, query: Query, digits: int | None) -> Values:
    values = Values.empty(query, reason="it would take too long for so long a t, or so many points")
    most_work = min(MOST_WORK, WORK_A_QUERY / (query.t.size * query.y.size), budget().seconds / SECONDS_A_POINT)
    for j, k in np.ndindex(query.shape[1:]):
        one = replace(query, t=query.t[j : j + 1], y=query.y[k : k + 1])
        values.value[:, j, k], values.error[:, j, k] = _refine(model, one, most_work)
    return values


METHODS = (
    Method(
        name="characteristics",
        source="Albrecher, Teugels and Tichy, equation (1), on a grid that moves with the surplus",
        domain="claims with atoms or a density that jumps, any real force, up to some tens of claims by t; "
        "an uncertain claim rate; a penalty of whole powers, at most 1 of the deficit",
        accuracy="estimated by extrapolation: about 1e-7 relative, and less right beside a break of the solution",
        quantities=(*OF_DEFICIT, "discounted_penalty"),
        horizon="finite",
        features=FORCES | {"claim_rate_cv"},
        declines=_declines,
        evaluate=_evaluate,
        rank=95,
        best_error=TARGET,
    ),
)
