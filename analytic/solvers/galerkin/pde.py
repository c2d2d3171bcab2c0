"""Equation (1) of Albrecher, Teugels and Tichy, solved on finer and finer meshes, for any claims and any timeline.

Where ruin counts at any time, this is the only solver for a Brownian term or a negative income. Claims on a coarse
lattice, with no real interest, need no mesh and are exact to rounding.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice

import numpy as np

from ruinlab.analytic.formulas.atoms import only_atoms
from ruinlab.analytic.method import ALSO_OF_SURPLUS, Method, Standing, Values
from ruinlab.analytic.numerics.allowance import budget
from ruinlab.analytic.numerics.doubles import TINY
from ruinlab.analytic.numerics.memory import remembered
from ruinlab.analytic.numerics.refinement import Estimate, error_from_changes, refine
from ruinlab.analytic.solvers.galerkin import galerkin, unseen
from ruinlab.analytic.solvers.galerkin.backwards import Fineness, force_terms, marching_steps, rate_factors
from ruinlab.analytic.solvers.galerkin.domain import (
    deficit_of_certain_ruin,
    is_textbook,
    may_use_lattice,
    outside_domain,
    phases,
)
from ruinlab.analytic.solvers.galerkin.evolve import READING
from ruinlab.analytic.solvers.galerkin.first_claim import first_claim
from ruinlab.analytic.solvers.galerkin.mesh import MeshLayout
from ruinlab.analytic.solvers.galerkin.problem import Draw, Problem, event_rate, line
from ruinlab.analytic.solvers.galerkin.solution import Solution, columns
from ruinlab.analytic.solvers.galerkin.sources import between_claims
from ruinlab.analytic.solvers.streams import streams
from ruinlab.analytic.solvers.walk.lattice import on_lattice, spacing
from ruinlab.model import Array, Query, Refusal, RiskModel, calendar
from ruinlab.model.features import FLUCTUATIONS, FORCES, LINES, OWN_RATES, PLANS, UNCERTAIN_RETURNS
from ruinlab.model.grid import AT_AN_INSTANT, PENALTY, PROBABILITIES, WITH_Y
from ruinlab.model.timeline import Period

RANK, BEST_ERROR = 84, 1e-9
CELLS = (10, 20, 40, 80)
FINER_CELLS = (160, 320)
LAST_CELLS = (112,)
YEARLY_CELLS = (14, 20, 28, 40, 56, 80)
CELLS_WITH_WAITS = (10, 14, 20, 28, 40, 56, 80, 112)
"""A mesh is solved for many values of an uncertain rate or force, or for each phase of a wait, so these grow slowly."""
OWN_RATES_CELLS = (10, 14, 20, 28, 40)
"""Where lines have their own uncertain rates, the rule for these limits the accuracy, and coarse meshes do."""
FEWEST_MESHES = 3
TEXTBOOK_TARGET = 1e-10
TARGET = 1e-7
FINER_TARGET = 1e-6
"""The relative errors that are good enough: without and with further features, and to go beyond the usual meshes."""
WORTH_WHILE = ((1.0, 0.0), (2.5, 3e-6), (4.5, 1e-5), (12.0, 1e-4), (math.inf, 1e-3))
"""A further mesh that takes up to so many nominal seconds is solved only to mend a relative error above this."""
OWN_RATES_SLACK, WAITS_SLACK = 100, 0.003
"""Factors on all those errors: where lines have their own uncertain rates, and for smooth claims under waits."""
SMALL, COARSE, SECONDS_FOR_DIGITS = 1e-9, 1e-2, 2.0
"""There, a smaller value counts as of this size, unless its relative error is coarse and the mesh this quick."""
STALLED, SECONDS_IF_STALLED = 1e-3, 1.5
"""Where breaks travel, a larger relative error that the last mesh did not cut by a third gets only so quick a mesh."""
ENOUGH_RATES = 1e-9
"""Once more claim rates change the values by less than this share, finer meshes get no more."""
COPIED_JUMPS = 4
"""Atoms copy a drop's jump to other places. At a jump no mesh converges, so the changes understate the error."""
MANY_CLAIMS = 20
ROUNDING, STIFF_ROUNDING = 2e-13, 1e-11
"""Relative to the value. A Brownian term makes the equations stiff, and rounding then reaches about 3e-12."""
UNDERFLOW = 1e-120
MOST_COLUMNS = 5_000
MOST_UNKNOWNS = 3_000
MOST_SECONDS = 60.0
"""The nominal time that the first meshes may take, where the terms change or the force is uncertain."""
TOO_LONG = "it would take too long: use fewer periods or lines, or a shorter horizon"
SHIFTS = np.array([-0.9, -0.55, -0.3, -0.13, -0.04, 0.05, 0.17, 0.36, 0.62, 1.0])
"""Meshes are compared at these distances from u too, in cells, since at one point they may agree by chance."""


def _objection(problem: Problem) -> str | None:
    if reason := outside_domain(problem):
        return reason
    if columns(problem, CELLS[-1]) > MOST_COLUMNS:
        return "the grid has too many values of t and y for one solution: ask for fewer at a time"
    return None


def _problem(model: RiskModel, query: Query) -> Problem:
    """Where the last row can bring no ruin, t = inf is its start."""
    problem = Problem.of(model, query)
    last = problem.stretches[-1]
    safe = not (problem.endless_seasons or line(last).claim_rate or last.volatility) and last.income >= 0
    if safe and last.start and np.isinf(query.t).all():
        return Problem.of(model, replace(query, t=np.array([last.start])))
    return problem


def _finite_part(query: Query) -> Query:
    return replace(query, t=query.t[np.isfinite(query.t)]) if np.isfinite(query.t[0]) else query


def _declines(model: RiskModel, query: Query) -> str | None:
    try:
        return _objection(_problem(model, _finite_part(query)))
    except Refusal as refusal:
        return str(refusal)


def _standing(model: RiskModel, query: Query) -> Standing:
    """By a finite t, kinks cost it many digits, and many claims with an uncertain rate or drops much time.

    It then comes after the Fourier walk, and only where that falls well short. For claims that are all atoms, it
    also comes after `characteristics`, which would have to follow it anyway.
    """
    try:
        problem = Problem.of(model, _finite_part(query))
    except Refusal:
        return Standing(RANK, BEST_ERROR)
    kinked = problem.has_kinks and not (problem.brownian or (may_use_lattice(problem) and spacing(problem)))
    if kinked and problem.waits:
        return Standing(RANK + 30, np.where(np.isinf(query.t), BEST_ERROR, 1e-4)[:, None])
    if not (kinked or ((problem.cv or problem.has_drops) and problem.highest_rate > MANY_CLAIMS)):
        return Standing(RANK, BEST_ERROR)
    by_finite_t = 1e-5 if query.quantity in PROBABILITIES and not problem.has_drops else 1e-4
    rank = 96 if kinked and all(map(only_atoms, problem.laws)) else 90
    return Standing(rank, np.where(np.isinf(query.t), BEST_ERROR, by_finite_t)[:, None])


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
    problem = _problem(model, query)
    if objection := _objection(problem):
        raise Refusal(objection)
    value, error = (may_use_lattice(problem) and on_lattice(problem)) or solve(problem)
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
    per_time = (problem.highest_rate or 1) if query.quantity in AT_AN_INSTANT else 1
    per_amount = query.quantity in WITH_Y and query.quantity not in PROBABILITIES
    return per_time / (problem.claim if per_amount else 1)


def _is_rough(problem: Problem, layout: MeshLayout) -> bool:
    """Whether breaks in the solution travel through the cells. Convergence is then slow and uneven."""
    resting_points = len({(period.income, period.force) for period in problem.stretches if period.force < 0})
    broken_penalty = problem.query.penalty.function is not None and layout.marks.size > resting_points
    has_breaks = problem.has_kinks or problem.falls_between_claims
    return has_breaks or problem.query.quantity == "surplus_density" or broken_penalty


def _cell_counts(problem: Problem, *, rough: bool) -> tuple[int, ...]:
    """The numbers of cells. Rough claims get more where that pays: when no break travels, or many claims blur them.

    Beyond the textbook any claims get more, since there are few other methods to fall back on.
    """
    query, finite = problem.query, np.isfinite(problem.query.t[0])
    if problem.own_rates:
        return OWN_RATES_CELLS
    if problem.waits and finite and not problem.uncertain:
        return CELLS_WITH_WAITS[:5] if rough and not problem.brownian else CELLS_WITH_WAITS
    if problem.uncertain:
        # For rough claims the last would take two thirds of the time, for little gain.
        return YEARLY_CELLS[:-1] if rough and not problem.brownian else YEARLY_CELLS
    if query.nominal or columns(problem, CELLS[-1]) > MOST_COLUMNS / 10:
        return CELLS
    if not is_textbook(problem):
        return CELLS + (LAST_CELLS if finite else FINER_CELLS)
    if not problem.has_kinks and (finite or problem.stretches[0].income):
        return CELLS
    if not finite:
        return CELLS + FINER_CELLS
    return CELLS + FINER_CELLS[:1] if problem.mean_claims(query.t[-1]) > MANY_CLAIMS else CELLS


class _Refinement:
    """Chooses each mesh in the light of those before it, and judges their error."""

    def __init__(self, problem: Problem, layout: MeshLayout) -> None:
        self.problem, self.layout = problem, layout
        self.rough, self.first_claim = _is_rough(problem, layout), first_claim(problem)
        # Under a Brownian term or a negative income, ruin from 0 comes at once.
        first = problem.stretches[0]
        sinks = first.income < 0 and not (first.force_sd and first.floor)
        self.at_once = (problem.query.u == 0) & (first.volatility > 0 or sinks)
        smooth_renewal = problem.waits and not (self.rough or problem.uncertain)
        self.slack = OWN_RATES_SLACK if problem.own_rates else WAITS_SLACK if smooth_renewal else 1.0
        self.solutions: list[Solution] = []
        self.lacks_digits = self.stalled = False
        self.worst_error, self.error_of_rates = math.inf, np.zeros(problem.query.shape)

    def meshes(self) -> Iterator[Fineness]:
        """The first three, and then those that are worth their time."""
        counts, enough_rates = _cell_counts(self.problem, rough=self.rough), False
        for k, cells in enumerate(counts):
            if k == FEWEST_MESHES and self.problem.cv and not (self.problem.force_sd or self.problem.own_rates):
                enough_rates = self._has_enough_rates()
            fineness = Fineness(cells, counts[FEWEST_MESHES - 1] if enough_rates else cells, counts[:k])
            if k >= FEWEST_MESHES:
                seconds = self.seconds(fineness)
                if galerkin.SIZE * cells * phases(self.problem) > MOST_UNKNOWNS:
                    return
                worth_while = next(error for most, error in WORTH_WHILE if seconds <= most)
                worth_while *= self.slack
                if self.worst_error <= worth_while and not (self.lacks_digits and seconds <= SECONDS_FOR_DIGITS):
                    return
                if self.stalled and seconds > SECONDS_IF_STALLED:
                    return
            yield fineness

    def _has_enough_rates(self) -> bool:
        """Whether the third mesh's rates change nothing on the second. What they do change then counts as an error."""
        (_, second, third), u = self.solutions, self.problem.query.u
        more = self.solve(second.fineness._replace(rates_for=third.cells)).at(u)
        change = np.where(self.at_once[:, None, None], 0, np.abs(more - second.at(u)))
        if enough := bool((change <= max(ENOUGH_RATES, budget().enough / 100) * np.abs(more)).all()):
            self.error_of_rates = change
        return enough

    def solve(self, fineness: Fineness, pending: object = None) -> Solution:
        return Solution(self.problem, self.layout, fineness)

    def estimate(self, solutions: list[Solution]) -> Estimate:
        query, self.solutions = self.problem.query, solutions
        places = np.column_stack([query.u, self.layout.around(query.u, solutions[-1].cells // 2, SHIFTS)])
        found = [solution.at(places.ravel()).reshape(*places.shape, *query.shape[1:]) for solution in solutions[-3:]]
        value = found[-1][:, 0] + self.first_claim
        # The error of a thinned rule for the rates falls only on the whole, and not from each rule to the next.
        earlier = 2 if self.problem.own_rates else 0.5 if self.rough else 0.002
        error = error_from_changes(found, last=4, earlier=earlier).max(axis=1)
        if self.problem.falls_between_claims and not all(law.has_density for law in self.problem.laws):
            error *= COPIED_JUMPS
        error += self.error_of_rates + (STIFF_ROUNDING if self.problem.brownian else ROUNDING) * np.abs(value)
        error += unseen.rare_returns(self.problem, solutions[-1].fineness.rates_for, _unit(self.problem))
        value[self.at_once], error[self.at_once] = between_claims(query) * (query.quantity not in AT_AN_INSTANT), 0.0
        before = self.worst_error
        self.lacks_digits = bool((error - UNDERFLOW > COARSE * np.abs(value)).any())
        self.worst_error = np.nanmax(
            (error - UNDERFLOW) / (np.abs(value) + SMALL * _unit(self.problem) + TINY), initial=0
        )
        self.stalled = self.rough and self.worst_error > STALLED and 2 / 3 < self.worst_error / before <= 1
        return Estimate(value, error, UNDERFLOW)

    def target(self, fineness: Fineness) -> float:
        if self.slack != 1:
            return self.slack * TARGET
        if fineness.cells >= CELLS[-1]:
            return FINER_TARGET
        return TEXTBOOK_TARGET if is_textbook(self.problem) else TARGET

    def seconds(self, fineness: Fineness) -> float:
        """The nominal time to fill the matrices, and to march or to square them for each period and each draw."""
        problem, cells = self.problem, fineness.cells
        one_phase, width = galerkin.SIZE * self.layout.edges(cells).size, columns(problem, cells)
        size = one_phase * phases(problem)
        products = 15 if problem.cycle else 10 if len(problem.stretches) > 1 or np.isfinite(problem.query.t[0]) else 0.5
        squaring = 5e-11 * products * size**2 * (size + 2 * width)

        def once(period: Period) -> float:
            if not calendar.reached(period.start, problem.query.t[-1]):
                return 0.0
            time = min(period.length, problem.query.t[-1] - period.start)
            steps = math.isfinite(time) and marching_steps(problem, period, event_rate(period), time, cells)
            marching = 1e-3 + size**2 * (2e-8 + 1e-9 * steps * (READING + width)) if steps else math.inf
            return min(squaring, marching) + 2e-9 * size**2 * (len(streams(period)) - 1)

        def draws(draw: Draw) -> int:
            return rate_factors(problem, draw, fineness.rates_for)[1].size

        stepping = sum(draws(draw) * sum(map(once, draw)) for draw in problem.opening)
        stepping += sum(draws(draw) * len(draw) * squaring for draw in problem.cycle)
        stepping *= force_terms(problem, fineness.rates_for)[0].size
        laws = {stream.claims for period in problem.stretches for stream in streams(period)}
        return 0.01 + 3e-7 * one_phase**2 * len(laws) + stepping


def solve(problem: Problem) -> tuple[Array, Array]:
    """Values and errors, for horizons that are all finite or all infinite."""
    query, layout = problem.query, MeshLayout.of(problem)
    # In cells far wider than a drop, rounding would hide it, and here it comes again and again.
    if (
        problem.endless_seasons
        and any(period.drop for period in problem.timeline.cycle)
        and layout.end > 1e11 * problem.claim
    ):
        raise Refusal("with such heavy tails, payments or floors that repeat need a finite t")
    steps = _Refinement(problem, layout)
    many_steps = len(problem.stretches) > 1 or problem.force_sd or problem.own_rates or problem.waits
    if many_steps and sum(map(steps.seconds, islice(steps.meshes(), FEWEST_MESHES))) > MOST_SECONDS:
        raise Refusal(TOO_LONG)
    refined = refine(
        steps.meshes(), steps.solve, steps.estimate, fewest=FEWEST_MESHES, target=steps.target, seconds=steps.seconds
    )
    value = refined.value
    error = refined.error + _further_errors(problem, layout, refined.solutions[-1], value)
    error[steps.at_once] = TINY
    if refined.solutions[-1].jumps:
        # Claims can only bring forward the ruin of the path that has none.
        until = np.where(np.isinf(query.t), problem.stretches[-1].start, query.t)
        certain = np.isnan(problem.surplus(query.u[:, None], until))
        value[certain], error[certain] = 1.0, TINY
    if query.quantity == "ruin_probability" and np.isinf(query.t[0]) and len(problem.stretches) == 1:
        # With nothing to start from and no premium, the first claim ruins.
        idle = (query.u == 0) & (problem.stretches[0].income == 0) & problem.ruin_is_possible
        value[idle], error[idle] = 1.0, TINY
    if query.quantity == "surplus_density" and not (query.nominal or problem.brownian):
        u, t, y = np.ix_(query.u, query.t, query.y)
        highest = np.max([problem.surplus(u, np.minimum(t, period.end)) for period in problem.stretches], axis=0)
        out_of_reach = y > np.maximum(u, highest) * (1 + 1e-12)
        value[out_of_reach], error[out_of_reach] = 0.0, TINY
    return value, error


def _further_errors(problem: Problem, layout: MeshLayout, fine: Solution, value: Array) -> Array:
    """Those that the changes from mesh to mesh do not show."""
    query, unit = problem.query, _unit(problem)

    def psi(fineness: Fineness) -> Array:
        plain = Problem(problem.timeline, Query("ruin_probability", query.u, query.t, np.zeros(1)))
        return Solution(plain, layout, fineness).at(query.u)

    error = np.full(query.shape, (layout.leak + UNDERFLOW) * max(unit, fine.largest))
    if deficit_of_certain_ruin(problem):
        # ψ should be 1. It shows what leaks at the far end, and the rounding where ruin takes very long to come.
        error += 4 * np.abs(1 - psi(fine.fineness)) * np.maximum(unit, np.abs(value))
    if query.quantity == "deficit_distribution":
        # The source is a difference of two tails, so its rounding goes with ψ, however small y is.
        error += ROUNDING * np.abs(psi(Fineness(CELLS[1], CELLS[1])))
    if np.isfinite(query.t[0]):
        error += unseen.short_waves(problem, layout, fine)
    if problem.falls_between_claims:
        height = unseen.jumps(problem, layout, fine.cells, max(unit, fine.largest))
        # Where the jump is mended, a kink is left.
        width = np.diff(layout.around(query.u, fine.cells, np.array([0.0, 1.0])))[..., None]
        error += height * (np.minimum(width / layout.scale / 10, 1) if fine.jumps else 1)
    if problem.brownian:
        error += unseen.thin_layers(problem, layout, fine.cells, unit)
    return error


METHODS = (
    Method(
        name="pde",
        source="Albrecher, Teugels and Tichy, equation (1), by the discontinuous Galerkin method",
        domain="any claims, any real force, lines, a plan, uncertain returns, a Brownian term, uncertain claim "
        "rates, waits of up to 12 phases; t = inf needs one of the last three, a plan that settles or "
        "repeats, a penalty, interest above inflation, or certain ruin",
        accuracy="estimated by refinement: about 1e-10 for smooth claims; with atoms and a finite t, 1e-4 to 1e-2 "
        "for ψ and worse for densities, but about 1e-12 for claims on a coarse lattice with no real interest",
        quantities=(*ALSO_OF_SURPLUS, "discounted_penalty"),
        horizon="both",
        features=FORCES | FLUCTUATIONS | PLANS | LINES | OWN_RATES | UNCERTAIN_RETURNS | {"no_premium", "waits"},
        declines=_declines,
        evaluate=_evaluate,
        rank=RANK,
        supports_nominal=True,
        best_error=BEST_ERROR,
        standing=_standing,
    ),
)
