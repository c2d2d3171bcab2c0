"""Equation (1) of Albrecher, Teugels and Tichy, solved on finer and finer meshes, for any claims and any force."""

from dataclasses import replace

import numpy as np

from ruinlab.analytic.method import ALSO_OF_SURPLUS, Method, Values
from ruinlab.analytic.numerics.allowance import budget
from ruinlab.analytic.numerics.doubles import TINY
from ruinlab.analytic.numerics.memory import remembered
from ruinlab.analytic.solvers.galerkin import galerkin
from ruinlab.analytic.solvers.galerkin.far_end import flow
from ruinlab.analytic.solvers.galerkin.first_claim import counts_crossings, first_claim
from ruinlab.analytic.solvers.galerkin.lattice import on_lattice
from ruinlab.analytic.solvers.galerkin.mesh import MeshLayout
from ruinlab.analytic.solvers.galerkin.ripple import ripple
from ruinlab.analytic.solvers.galerkin.solution import Solution, columns
from ruinlab.analytic.solvers.galerkin.sources import between_claims
from ruinlab.analytic.solvers.galerkin.tail import typical_claim
from ruinlab.analytic.solvers.galerkin.years import rate_rule
from ruinlab.model import Array, Query, Refusal, RiskModel
from ruinlab.model.grid import AT_AN_INSTANT, PROBABILITIES, WITH_Y
from ruinlab.model.risk_model import FORCES

CELLS = (10, 20, 40, 80)
TARGET = 1e-10
FINER_CELLS = (160, 320)
ROUGH_TARGET = 1e-6
YEARLY_CELLS = (14, 20, 28, 40, 56, 80)
"""Under an uncertain rate a mesh is solved for many rates, so the meshes grow more slowly."""
LAST_CELLS = (112,)
WIDER_TARGET = 1e-7
MANY_CLAIMS = 20
ROUNDING = 2e-13
UNDERFLOW = 1e-120
MOST_COLUMNS = 5_000
SHIFTS = np.array([-0.9, -0.55, -0.3, -0.13, -0.04, 0.05, 0.17, 0.36, 0.62, 1.0])
"""Meshes are compared at these distances from u too, in cells, since at one point they may agree by chance."""


def _is_wider(model: RiskModel, query: Query) -> bool:
    return bool(model.volatility or model.claim_rate_cv) or query.quantity == "discounted_penalty"


def _at_real_prices(model: RiskModel, query: Query) -> Query:
    """Powers of nominal amounts grow with prices at a steady force, which comes off the discount."""
    if query.quantity != "discounted_penalty" or not query.nominal or query.penalty.function is not None:
        return query
    growth = model.inflation * (query.penalty.surplus + query.penalty.deficit)
    return replace(query, nominal=False, discount=query.discount - growth)


def _deficit_of_certain_ruin(model: RiskModel, query: Query) -> bool:
    of_deficit = (
        query.quantity in ("deficit_density", "deficit_distribution", "discounted_penalty") and not query.discount
    )
    return of_deficit and bool(np.isinf(query.t).all()) and model.certain_ruin() is not None


def _declines(model: RiskModel, query: Query) -> str | None:
    query = _at_real_prices(model, query)
    if query.quantity == "discounted_penalty" and query.nominal:
        return "in nominal money it needs a penalty of powers, not a function"
    if query.discount < 0 and np.isinf(query.t).all():
        return "at t = inf it needs a discount at least as fast as the growth of the penalty with prices"
    escapes = model.real_force > 0 or (_is_wider(model, query) and model.real_force == 0 and model.loading > 0)
    if np.isinf(query.t).all() and not (escapes or query.discount or _deficit_of_certain_ruin(model, query)):
        return "at t = inf it needs interest above inflation, except for the deficit where ruin is certain"
    if not (model.premium or model.volatility) and (
        model.claims.kinks.size or (np.isinf(query.t).all() and not query.discount)
    ):
        return "with a premium of 0 it needs a finite t, and claims with a smooth density"
    if query.nominal and np.isinf(query.t).all():
        return "in nominal money it needs a finite t"
    if query.nominal and query.quantity == "surplus_density" and not model.claims.has_density:
        return "in nominal money it gives surplus_density only for claims with a density"
    if columns(model, query, CELLS[-1]) > MOST_COLUMNS:
        return "the grid has too many values of t and y for one solution: ask for fewer at a time"
    return None


def _evaluate(model: RiskModel, query: Query, digits: int | None) -> Values:
    reason = "even on its finest mesh, its error is larger than the value"
    value, error = np.full((2, *query.shape), np.nan)
    query, finite = _at_real_prices(model, query), np.isfinite(query.t)
    for part in (finite, ~finite):
        if not part.any():
            continue
        horizons = replace(query, t=query.t[part])
        try:
            if objection := _declines(model, horizons):
                raise Refusal(objection)
            exactly = None if _is_wider(model, query) else on_lattice(model, horizons)
            value[:, part], error[:, part] = exactly or _refine(model, horizons)
        except Refusal as refusal:
            reason = str(refusal)
    if query.penalty.function is None:
        value = np.clip(value, 0, 1 if query.quantity in PROBABILITIES else None)
    # An error as large as the value still tells that the value is small, but only if it is small itself.
    useless = (error > np.abs(value)) & (error > 1e-3 * _unit(model, query))
    return Values(np.where(useless, np.nan, value), error, reason)


def _unit(model: RiskModel, query: Query) -> float:
    """The natural size of the quantity."""
    if query.quantity == "discounted_penalty":
        amounts = typical_claim(model.claims) * np.array([0.1, 1, 3])
        return float(np.abs(query.penalty(amounts[:, None], amounts)).mean())
    per_time = model.claim_rate if query.quantity in AT_AN_INSTANT else 1
    per_amount = query.quantity in WITH_Y and query.quantity not in PROBABILITIES
    return per_time / (typical_claim(model.claims) if per_amount else 1)


def _finer_cells(model: RiskModel, query: Query) -> tuple[int, ...]:
    """Further meshes for rough claims, where they pay: when no break travels, or many claims have blurred them.

    The wider model gets them for any claims, since it has few other methods to fall back on.
    """
    if query.nominal or columns(model, query, CELLS[-1]) > MOST_COLUMNS / 10:
        return ()
    if _is_wider(model, query) and np.isfinite(query.t[0]):
        return LAST_CELLS
    if not (model.claims.kinks.size or _is_wider(model, query)):
        return ()
    if np.isinf(query.t[0]):
        return FINER_CELLS
    return FINER_CELLS[:1] if model.claim_rate * query.t[-1] > MANY_CLAIMS else ()


@remembered
def _refine(model: RiskModel, query: Query) -> tuple[Array, Array]:
    layout = MeshLayout.of(model, query)
    # Breaks in the solution travel through the cells, and convergence is then slow and uneven.
    rough = model.claims.kinks.size > 0 or query.quantity == "surplus_density"
    rough = rough or (query.penalty.function is not None and layout.marks.size > (model.real_force < 0))
    meshes = YEARLY_CELLS if model.claim_rate_cv else CELLS + _finer_cells(model, query)
    if model.claim_rate_cv and rough and not model.volatility:
        meshes = meshes[:-1]  # the last would take two thirds of the time, for little gain
    target = WIDER_TARGET if _is_wider(model, query) else TARGET
    # Under a Brownian term, ruin from 0 comes at once.
    at_once = (query.u == 0) & (model.volatility > 0)
    solutions: list[Solution] = []
    first = first_claim(model, query)
    budget().take(sum(_seconds(model, query, layout, cells) for cells in meshes[:3]))
    for cells in meshes:
        if len(solutions) >= 3 and not budget().grants(_seconds(model, query, layout, cells)):
            break
        solutions.append(Solution(model, query, layout, cells, meshes[: len(solutions)]))
        if len(solutions) < 3:
            continue
        coarse, middle, fine = solutions[-3:]
        value = fine.at(query.u) + first
        last, earlier = np.zeros((2, *query.shape))
        for u in (query.u, *layout.around(query.u, cells // 2, SHIFTS).T):
            between = middle.at(u)
            last = np.maximum(last, np.abs(fine.at(u) - between))
            earlier = np.maximum(earlier, np.abs(between - coarse.at(u)))
        error = np.maximum(4 * last, earlier * (0.5 if rough else 0.002)) + ROUNDING * np.abs(value)
        if at_once.any():
            value[at_once], error[at_once] = between_claims(query) * (query.quantity not in AT_AN_INSTANT), 0.0
        enough = max(target if cells < CELLS[-1] else ROUGH_TARGET, budget().enough)
        if (error <= enough * np.abs(value) + UNDERFLOW).all():
            break
    error += (layout.leak + UNDERFLOW) * max(_unit(model, query), fine.largest)
    if _deficit_of_certain_ruin(model, query):
        # ψ should be 1. It shows what leaks at the far end, and the rounding where ruin takes very long to come.
        error += 4 * np.abs(1 - _psi(model, query, layout, fine.cells)) * np.maximum(_unit(model, query), np.abs(value))
    if query.quantity == "deficit_distribution":
        # The source is a difference of two tails, so its rounding goes with ψ, however small y is.
        error += ROUNDING * np.abs(_psi(model, query, layout, CELLS[1]))
    if np.isfinite(query.t[0]):
        error += _unseen(model, query, layout, fine)
    if model.volatility:
        error += _thin_layers(model, query, layout, fine.cells)
        error[at_once] = TINY
    elif query.quantity == "surplus_density" and not query.nominal:
        u, t, y = np.ix_(query.u, query.t, query.y)
        out_of_reach = y > np.maximum(u, flow(model, u, t)) * (1 + 1e-12)
        value[out_of_reach], error[out_of_reach] = 0.0, TINY
    return value, error


def _seconds(model: RiskModel, query: Query, layout: MeshLayout, cells: int) -> float:
    """The nominal time of one mesh: to fill its matrix, and to square that again and again for each claim rate."""
    size = galerkin.SIZE * layout.edges(cells).size
    rates = rate_rule(model, cells)[0].size if model.claim_rate_cv else 1
    products = 30 if model.claim_rate_cv or np.isfinite(query.t[0]) else 1
    return 0.01 + 5e-7 * size**2 + 5e-11 * rates * products * size**2 * (size + columns(model, query, cells))


def _psi(model: RiskModel, query: Query, layout: MeshLayout, cells: int) -> Array:
    return Solution(model, Query("ruin_probability", query.u, query.t, np.zeros(1)), layout, cells).at(query.u)


def _thin_layers(model: RiskModel, query: Query, layout: MeshLayout, cells: int) -> Array:
    """A small Brownian term rounds each break of the solution within a layer, which may be too thin for any mesh."""
    speed = np.abs(model.premium + model.real_force * query.u)
    layer = model.volatility**2 / (2 * speed)
    width = np.diff(layout.around(query.u, cells, np.array([0.0, 1.0])))[:, 0]
    distance = np.abs(query.u[:, None] - layout.marks[:1000]).min(axis=1, initial=np.inf)
    height = model.claim_rate / speed * (1 if counts_crossings(model, query) else layer * _unit(model, query))
    return np.where(layer < width / 20, 2 * height * np.exp(-distance / layer), 0)[:, None, None]


def _unseen(model: RiskModel, query: Query, layout: MeshLayout, solution: Solution) -> Array:
    """The height of lasting waves that are too short for the cells through which the paths run."""
    claim = typical_claim(model.claims)
    visited = query.u + claim * (2 + np.sqrt(model.claim_rate * query.t[-1]) / 2)
    width = np.diff(layout.around(np.minimum(visited, layout.end), solution.cells, np.array([-1.0, 0.0])))[:, 0]
    height, timed = ripple(model, galerkin.SIZE / width, query.t)
    density = np.abs(solution.rate_at(query.u))
    if model.volatility:
        # The waves may travel with no premium, at the pace of the Brownian term.
        timed = np.fmin(timed, height * query.t)
        if counts_crossings(model, query):
            timed = np.minimum(height, 1) * np.minimum(np.divide(claim, model.premium), query.t)
    elif counts_crossings(model, query):
        # Its rate is a train of spikes, so it is a staircase, with steps as high as a whole period's gain.
        return np.minimum(height, 1)[..., None] * density * claim / model.premium
    return (height if query.quantity in AT_AN_INSTANT else timed)[..., None] * density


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
