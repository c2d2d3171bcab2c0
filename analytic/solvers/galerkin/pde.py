"""Equation (1) of Albrecher, Teugels and Tichy, solved on finer and finer meshes, for any claims and any timeline."""

from dataclasses import replace

import numpy as np

from ruinlab.analytic.method import ALSO_OF_SURPLUS, Method, Values
from ruinlab.analytic.numerics.doubles import TINY
from ruinlab.analytic.numerics.memory import remembered
from ruinlab.analytic.numerics.refinement import Estimate, error_from_changes, refine
from ruinlab.analytic.solvers.galerkin import galerkin, unseen
from ruinlab.analytic.solvers.galerkin.backwards import rate_factors
from ruinlab.analytic.solvers.galerkin.first_claim import first_claim
from ruinlab.analytic.solvers.galerkin.mesh import MeshLayout
from ruinlab.analytic.solvers.galerkin.problem import Problem, margin
from ruinlab.analytic.solvers.galerkin.solution import Solution, columns
from ruinlab.analytic.solvers.galerkin.sources import between_claims
from ruinlab.analytic.solvers.walk.lattice import on_lattice
from ruinlab.model import Array, Query, Refusal, RiskModel
from ruinlab.model.grid import AT_AN_INSTANT, PENALTY, PROBABILITIES, WITH_Y
from ruinlab.model.risk_model import FORCES

CELLS = (10, 20, 40, 80)
FINER_CELLS = (160, 320)
LAST_CELLS = (112,)
YEARLY_CELLS = (14, 20, 28, 40, 56, 80)
"""Under an uncertain rate a mesh is solved for many rates, so the meshes grow more slowly."""
TEXTBOOK_TARGET = 1e-10
TARGET = 1e-7
FINER_TARGET = 1e-6
"""The relative errors that are good enough: without and with further features, and to go beyond the usual meshes."""
MANY_CLAIMS = 20
ROUNDING = 2e-13
UNDERFLOW = 1e-120
MOST_COLUMNS = 5_000
SHIFTS = np.array([-0.9, -0.55, -0.3, -0.13, -0.04, 0.05, 0.17, 0.36, 0.62, 1.0])
"""Meshes are compared at these distances from u too, in cells, since at one point they may agree by chance."""


def _is_textbook(problem: Problem) -> bool:
    """Whether the terms are constant, with no Brownian term, uncertain rate or penalty. Other methods serve those."""
    return not (problem.brownian or problem.cv or problem.query.quantity == PENALTY or len(problem.stretches) > 1)


def _deficit_of_certain_ruin(problem: Problem) -> bool:
    query = problem.query
    of_deficit = query.quantity in ("deficit_density", "deficit_distribution", PENALTY)
    discounted = problem.discount(problem.stretches[-1])
    return of_deficit and not discounted and bool(np.isinf(query.t).all()) and problem.ruin_is_certain


def _objection(problem: Problem) -> str | None:
    query, last = problem.query, problem.stretches[-1]
    ultimate, discount = np.isinf(query.t).all(), problem.discount(last)
    if query.quantity == PENALTY and query.nominal:
        return "in nominal money it needs a penalty of powers, not a function"
    if discount < 0 and ultimate:
        return "at t = inf it needs a discount at least as fast as the growth of the penalty with prices"
    escapes = last.force > 0 or (not _is_textbook(problem) and last.force == 0 and margin(last) > 0)
    if ultimate and not (escapes or discount or _deficit_of_certain_ruin(problem)):
        return "at t = inf it needs interest above inflation, except for the deficit where ruin is certain"
    stands_still = [period for period in problem.stretches if not (period.premium or period.volatility)]
    if (stands_still and problem.has_kinks) or (last in stands_still and ultimate and not discount):
        return "with a premium of 0 it needs a finite t, and claims with a smooth density"
    if query.nominal and ultimate:
        return "in nominal money it needs a finite t"
    if query.nominal and query.quantity == "surplus_density" and not all(law.has_density for law in problem.laws):
        return "in nominal money it gives surplus_density only for claims with a density"
    if columns(problem, CELLS[-1]) > MOST_COLUMNS:
        return "the grid has too many values of t and y for one solution: ask for fewer at a time"
    return None


def _declines(model: RiskModel, query: Query) -> str | None:
    try:
        return _objection(Problem.of(model, query))
    except Refusal as refusal:
        return str(refusal)


def _evaluate(model: RiskModel, query: Query, digits: int | None) -> Values:
    reason = "even on its finest mesh, its error is larger than the value"
    value, error = np.full((2, *query.shape), np.nan)
    finite = np.isfinite(query.t)
    for part in (finite, ~finite):
        if part.any():
            try:
                value[:, part], error[:, part] = _for_model(model, replace(query, t=query.t[part]))
            except Refusal as refusal:
                reason = str(refusal)
    return Values(value, error, reason)


@remembered
def _for_model(model: RiskModel, query: Query) -> tuple[Array, Array]:
    problem = Problem.of(model, query)
    if objection := _objection(problem):
        raise Refusal(objection)
    exactly = on_lattice(model, query) if _is_textbook(problem) else None
    value, error = exactly or solve(problem)
    if query.penalty.function is None:
        value = np.clip(value, 0, 1 if query.quantity in PROBABILITIES else None)
    # An error as large as the value still tells that the value is small, but only if it is small itself.
    useless = (error > np.abs(value)) & (error > 1e-3 * _unit(problem))
    return np.where(useless, np.nan, value), error


def _unit(problem: Problem) -> float:
    """The natural size of the quantity."""
    query = problem.query
    if query.quantity == PENALTY:
        amounts = problem.claim * np.array([0.1, 1, 3])
        return float(np.abs(query.penalty(amounts[:, None], amounts)).mean())
    per_time = problem.highest_rate if query.quantity in AT_AN_INSTANT else 1
    per_amount = query.quantity in WITH_Y and query.quantity not in PROBABILITIES
    return per_time / (problem.claim if per_amount else 1)


def _is_rough(problem: Problem, layout: MeshLayout) -> bool:
    """Whether breaks in the solution travel through the cells. Convergence is then slow and uneven."""
    resting_points = len({(period.premium, period.force) for period in problem.stretches if period.force < 0})
    broken_penalty = problem.query.penalty.function is not None and layout.marks.size > resting_points
    return problem.has_kinks or problem.query.quantity == "surplus_density" or broken_penalty


def _meshes(problem: Problem, *, rough: bool) -> tuple[int, ...]:
    """The numbers of cells. Rough claims get more where that pays: when no break travels, or many claims blur them.

    Beyond the textbook any claims get more, since there are few other methods to fall back on.
    """
    query, finite = problem.query, np.isfinite(problem.query.t[0])
    if problem.cv:
        # For rough claims the last would take two thirds of the time, for little gain.
        return YEARLY_CELLS[:-1] if rough and not problem.brownian else YEARLY_CELLS
    if query.nominal or columns(problem, CELLS[-1]) > MOST_COLUMNS / 10:
        return CELLS
    if not _is_textbook(problem):
        return CELLS + (LAST_CELLS if finite else FINER_CELLS)
    if not problem.has_kinks:
        return CELLS
    if not finite:
        return CELLS + FINER_CELLS
    return CELLS + FINER_CELLS[:1] if problem.mean_claims(query.t[-1]) > MANY_CLAIMS else CELLS


def solve(problem: Problem) -> tuple[Array, Array]:
    """Values and errors, for horizons that are all finite or all infinite."""
    query, layout = problem.query, MeshLayout.of(problem)
    rough, first = _is_rough(problem, layout), first_claim(problem)
    meshes = _meshes(problem, rough=rough)
    # Under a Brownian term, ruin from 0 comes at once.
    at_once = (query.u == 0) & (problem.stretches[0].volatility > 0)

    def estimate(solutions: list[Solution]) -> Estimate:
        fine = solutions[-1]
        places = np.column_stack([query.u, layout.around(query.u, fine.cells // 2, SHIFTS)])
        found = [solution.at(places.ravel()).reshape(*places.shape, *query.shape[1:]) for solution in solutions[-3:]]
        value = found[-1][:, 0] + first
        error = error_from_changes(found, last=4, earlier=0.5 if rough else 0.002).max(axis=1)
        error += ROUNDING * np.abs(value)
        value[at_once], error[at_once] = between_claims(query) * (query.quantity not in AT_AN_INSTANT), 0.0
        return Estimate(value, error, UNDERFLOW)

    refined = refine(
        meshes,
        lambda cells, _: Solution(problem, layout, cells, meshes[: meshes.index(cells)]),
        estimate,
        fewest=3,
        target=lambda cells: (
            FINER_TARGET if cells >= CELLS[-1] else TEXTBOOK_TARGET if _is_textbook(problem) else TARGET
        ),
        seconds=lambda cells: _seconds(problem, layout, cells),
    )
    value = refined.value
    error = refined.error + _further_errors(problem, layout, refined.solutions[-1], value)
    error[at_once] = TINY
    if query.quantity == "surplus_density" and not (query.nominal or problem.brownian):
        u, t, y = np.ix_(query.u, query.t, query.y)
        highest = np.max([problem.surplus(u, np.minimum(t, period.end)) for period in problem.stretches], axis=0)
        out_of_reach = y > np.maximum(u, highest) * (1 + 1e-12)
        value[out_of_reach], error[out_of_reach] = 0.0, TINY
    return value, error


def _further_errors(problem: Problem, layout: MeshLayout, fine: Solution, value: Array) -> Array:
    """Those that the changes from mesh to mesh do not show."""
    query, unit = problem.query, _unit(problem)

    def psi(cells: int) -> Array:
        plain = Problem(problem.timeline, Query("ruin_probability", query.u, query.t, np.zeros(1)))
        return Solution(plain, layout, cells).at(query.u)

    error = np.full(query.shape, (layout.leak + UNDERFLOW) * max(unit, fine.largest))
    if _deficit_of_certain_ruin(problem):
        # ψ should be 1. It shows what leaks at the far end, and the rounding where ruin takes very long to come.
        error += 4 * np.abs(1 - psi(fine.cells)) * np.maximum(unit, np.abs(value))
    if query.quantity == "deficit_distribution":
        # The source is a difference of two tails, so its rounding goes with ψ, however small y is.
        error += ROUNDING * np.abs(psi(CELLS[1]))
    if np.isfinite(query.t[0]):
        error += unseen.short_waves(problem, layout, fine)
    if problem.brownian:
        error += unseen.thin_layers(problem, layout, fine.cells, unit)
    return error


def _seconds(problem: Problem, layout: MeshLayout, cells: int) -> float:
    """The nominal time of one mesh: to fill its matrices, and to square them again and again for each claim rate."""
    size = galerkin.SIZE * layout.edges(cells).size
    steps = sum(len(draw) * rate_factors(problem, draw, cells)[0].size for draw in problem.opening + problem.cycle)
    products = 1 if steps == 1 and np.isinf(problem.query.t[0]) else 16
    filling = 5e-7 * size**2 * len(problem.laws)
    return 0.01 + filling + 5e-11 * steps * products * size**2 * (size + columns(problem, cells))


METHODS = (
    Method(
        name="pde",
        source="Albrecher, Teugels and Tichy, equation (1), by the discontinuous Galerkin method",
        domain="any claims, any real force, a Brownian term, an uncertain claim rate; t = inf needs one of these two, "
        "a penalty, interest above inflation, or certain ruin",
        accuracy="estimated by refinement: about 1e-10 for smooth claims; with atoms and a finite t, 1e-4 to 1e-2 "
        "for ψ and worse for densities, but about 1e-12 for claims on a coarse lattice with no real interest",
        quantities=(*ALSO_OF_SURPLUS, "discounted_penalty"),
        horizon="both",
        features=FORCES | {"no_premium", "volatility", "claim_rate_cv"},
        declines=_declines,
        evaluate=_evaluate,
        rank=90,
        supports_nominal=True,
        best_error=1e-9,
    ),
)
