"""Equation (1) on finer and finer moving grids, extrapolated: for claims whose tail has kinks or jumps.

Atoms put kinks and jumps in ψ, which a fixed mesh would smear. A grid that moves with the surplus keeps them sharp.
Where the path with no claim ends on or beside a sum of atoms, ψ is good to only 1e-5 to 1e-3, and the error of the
deficit's density is its jump there.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ruinlab.analytic.formulas.atoms import only_atoms
from ruinlab.analytic.method import OF_DEFICIT, Method, Values
from ruinlab.analytic.numerics.allowance import budget
from ruinlab.analytic.numerics.grids import lattice_span
from ruinlab.analytic.numerics.memory import remembered
from ruinlab.analytic.numerics.quadrature import gamma_rule
from ruinlab.analytic.numerics.refinement import Estimate, error_from_changes, extrapolated, refine
from ruinlab.analytic.solvers.galerkin.problem import Problem
from ruinlab.analytic.solvers.galerkin.tail import typical_claim
from ruinlab.analytic.solvers.walk.moving_grid import discounted_drops, on_moving_grid
from ruinlab.analytic.solvers.walk.stretches import Stretch, discounted
from ruinlab.model import Array, Query, Refusal, RiskModel, calendar
from ruinlab.model.features import FORCES, LINES, PLANS
from ruinlab.model.grid import PROBABILITIES
from ruinlab.model.timeline import Timeline

TARGET = 1e-6
COSTLY, COSTLY_TARGET = 5e6, 3e-6
"""A grid of more work than this is solved only to mend a larger relative error than this."""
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
FINEST_LATTICE = 2000
"""In spans up to the largest claim. The ripple of a finer lattice is too small to matter."""


def _declines(model: RiskModel, query: Query) -> str | None:
    penalty = query.penalty
    if penalty.function is not None or penalty.surplus % 1 or penalty.deficit not in (0, 1):
        return "it needs a penalty with a whole power of the surplus, and the power 0 or 1 of the deficit"
    rough = any(law.kinks.size for law in model.timeline(query.t[-1]).laws)
    return None if rough else "it is for claims with atoms, or with a density that jumps"


def _fewest_steps(stretches: Sequence[Stretch], t: float, count: float, discount: float) -> float:
    """Enough for few claims in each step, and for the blur that all `count` claims add to stay below one of them."""
    widths = []
    for stretch in stretches:
        period, law, rate = stretch.period, stretch.line.claims, stretch.line.claim_rate
        interest = stretch.interest_before, stretch.interest(min(period.end, t))
        if abs(interest[1]) > 10:
            return math.inf
        claim = min(typical_claim(law), law.mean / float(law.tail(0.0)))
        event_rate = rate + abs(period.force) + discount
        width = min(claim / max(4, math.sqrt(count)), period.premium / event_rate / 4 if event_rate else math.inf)
        widths.append(width * math.exp(-max(*interest, 0) / 2))
    return max(4, math.ceil(stretches[-1].earned(t) / min(widths)))


def _rates(problem: Problem, grid: int) -> tuple[Array, Array]:
    """Multiples of the claim rate, and their weights. Each grid has more, so extrapolation shows their error too."""
    cv, rate = problem.cv, problem.highest_rate or 1.0
    size = min(4 + 3 * cv * (1 + math.sqrt(rate)), 30) * (round(12 * 1.25**grid) / 14) ** 0.6
    return gamma_rule(cv, rate, math.ceil(size))


def _span(problem: Problem, interest: float) -> float:
    """The amount of which every claim is a multiple, or 0 if there is none or the `interest` by t smears it."""
    if not all(map(only_atoms, problem.laws)):
        return 0.0
    values = np.unique(np.concatenate([law.atoms[0] for law in problem.laws]))
    span = lattice_span(values, FINEST_LATTICE)
    return span if problem.claim * abs(interest) < span else 0.0


def _refine(timeline: Timeline, query: Query, most_work: float) -> tuple[Array, Array]:
    """By u, for one t and one y. Each grid reaches only as far as the last u that needs it and can afford it."""
    problem, t, decay = Problem(timeline, query), float(query.t[0]), 0.0
    undropped = replace(timeline, periods=tuple(replace(period, drop=0.0) for period in timeline.periods))
    stretches = [each for each in discounted(undropped, t) if not calendar.reached(t, each.period.start)]
    if any(each.period.premium <= 0 or each.period.volatility for each in stretches):
        raise Refusal("it needs a premium above 0 and no volatility")
    drops = np.ravel(discounted_drops(timeline.through(t), stretches, query))
    if drops.size and query.quantity not in PROBABILITIES:
        raise Refusal("with a payment or a change of the floor, it gives only ψ and deficit_distribution")
    fewest_steps = _fewest_steps(stretches, t, problem.mean_claims(t), query.discount)
    # The blur of a jump must soon stay clear of 0.
    fewest_steps = max(fewest_steps, np.ceil(stretches[-1].earned(t) / drops[drops > 0].min(initial=math.inf)))
    power = (query.quantity == "deficit_density") - query.penalty.surplus - query.penalty.deficit
    unit = problem.claim**power
    atoms = max(each.line.claims.atoms[0].size * bool(each.period.force) for each in stretches)
    span = _span(problem, stretches[-1].interest(t))
    # An uncertain rate may take about three times as long.
    rows = max(_rates(problem, GRIDS)[0].size / 5, 1)

    def work(grid: int) -> Array:
        """Of a grid that reaches each u."""
        steps = fewest_steps * 2**grid
        return (steps + 20) * (rows * steps * (1 + query.u / stretches[-1].earned(t)) + atoms + STEP)

    def solve(grid: int, pending: Array) -> Array | None:
        """The value, its rounding and its roughness."""
        nonlocal decay
        steps, found = fewest_steps * 2**grid, np.full((3, query.u.size), np.nan)
        wanted = pending & (work(max(grid, GRIDS - 1)) <= most_work)
        if not (wanted.any() and budget().grants(SECONDS_A_POINT * work(grid)[wanted].max())):
            return None
        u = query.u[wanted]
        part = Problem(timeline, replace(query, u=u))
        found[:, wanted] = on_moving_grid(part, stretches, int(steps), decay, _rates(problem, grid))
        if u[-1] > 0:
            decay = max(-math.log(unit * abs(found[:2, wanted][:, -1]).sum() + UNDERFLOW) - 7, 0) / u[-1]
        return found

    def estimate(grids: list[Array]) -> Estimate:
        plain, (_, noise, roughness) = [grid[0] for grid in grids], grids[-1]
        values = extrapolated(plain)
        # Beside a break the error only halves.
        error = error_from_changes(values, last=3, earlier=0.5) + 2 * noise + UNDERFLOW
        if not all(law.has_density for law in problem.laws):
            # Kinks that lie closer together than the blur are smoothed away on every grid.
            error = np.maximum(1.5 * error, abs(plain[-1] - plain[-2]) / 100)
            if len(grids) == GRIDS:
                # On the coarsest grids, errors of several orders can cancel in both changes at once.
                error = np.maximum(error, 2 * abs(values[1] - values[0]))
        step = stretches[-1].earned(t) / (fewest_steps * 2 ** (len(grids) - 1))
        if span and step * math.sqrt(problem.mean_claims(t) / 6) > span / 8:
            # The claims' lattice ripples the value, and grids whose blur hides that can agree on the wrong one.
            size = abs(values[-1])
            steepness = np.maximum(-np.log(unit * size + UNDERFLOW), 1) / np.maximum(query.u, 4 * problem.claim)
            error += size * (span * steepness) ** 2 / 12
        if query.quantity == "deficit_density" or (drops > 0).any():
            # At a jump, all grids agree on its middle. A kink's roughness halves with the step, but not a jump's.
            error += np.where(roughness > 0.6 * grids[-2][2], 2 * roughness, 0)
        not_worth_it = (COSTLY_TARGET - TARGET) * abs(values[-1]) * (work(len(grids)) > COSTLY)
        return Estimate(values[-1], error, TARGET * SMALLEST / unit + 10 * noise + not_worth_it)

    found = refine(itertools.count(), solve, estimate, fewest=GRIDS, target=TARGET)
    return found.value, found.error


def solve(timeline: Timeline, query: Query) -> Values:
    """For finite horizons."""
    values = Values.empty(query, reason="it would take too long for so long a t, or so many points")
    query, timeline = replace(query, u=query.u - timeline.opening_drop), replace(timeline, opening_drop=0.0)
    most_work = min(MOST_WORK, WORK_A_QUERY / (query.t.size * query.y.size), budget().seconds / SECONDS_A_POINT)
    for j, k in np.ndindex(query.shape[1:]):
        one = replace(query, t=query.t[j : j + 1], y=query.y[k : k + 1])
        try:
            values.value[:, j, k], values.error[:, j, k] = _refine(timeline, one, most_work)
        except Refusal as refusal:
            values = replace(values, reason=str(refusal))
    return values


@remembered
def _evaluate(model: RiskModel, query: Query, digits: int | None) -> Values:
    return solve(model.timeline(query.t[-1]), query)


METHODS = (
    Method(
        name="characteristics",
        source="Albrecher, Teugels and Tichy, equation (1), on a grid that moves with the surplus",
        domain="claims with atoms or a density that jumps, any real force, up to some tens of claims by t; "
        "an uncertain claim rate; a penalty of whole powers, at most 1 of the deficit; lines, a plan and a floor, "
        "if the income stays above 0",
        accuracy="estimated by extrapolation: about 1e-7 relative, and less right beside a break of the solution",
        quantities=(*OF_DEFICIT, "discounted_penalty"),
        horizon="finite",
        features=FORCES | PLANS | LINES | {"claim_rate_cv"},
        declines=_declines,
        evaluate=_evaluate,
        rank=95,
        best_error=TARGET,
    ),
)
