"""Books of many claims: the backward walk with shorter and shorter steps and waves, until the values settle.

The solution is held as a Fourier series, so a step may hold any number of claims. One walk serves every u and y, but
each t needs its own.
"""

from contextlib import suppress
from dataclasses import replace
from itertools import chain, islice

import numpy as np

from ruinlab.analytic.formulas.atoms import only_atoms
from ruinlab.analytic.method import Method, Values
from ruinlab.analytic.numerics.allowance import budget
from ruinlab.analytic.numerics.doubles import TINY
from ruinlab.analytic.numerics.grids import lattice_steps
from ruinlab.analytic.numerics.memory import remembered
from ruinlab.analytic.numerics.refinement import Estimate, error_from_changes, refine
from ruinlab.analytic.solvers.galerkin.first_claim import arrivals
from ruinlab.analytic.solvers.galerkin.problem import Problem, flow, line, time_in
from ruinlab.analytic.solvers.galerkin.unseen import waves
from ruinlab.analytic.solvers.streams import streams
from ruinlab.analytic.solvers.walk.backward import steps_of
from ruinlab.analytic.solvers.walk.frequencies import Frequencies
from ruinlab.analytic.solvers.walk.series_mesh import WIDEST_RETURN, Mesh
from ruinlab.model import Array, Query, Refusal, RiskModel, calendar
from ruinlab.model.features import FORCES, LINES, OWN_RATES, PLANS, UNCERTAIN_RETURNS
from ruinlab.model.timeline import Period, Timeline

FINENESS = (6, 8, 12, 17, 24, 34, 48, 68)
"""Steps for a single period. From one to the next, the shortest step and the shortest wave both halve."""
ROUGH = 1e-3
"""The first fineness is used only where this error is enough. A larger one may also be converging slowly."""
TARGETS = {"ruin_time_density": 1e-5, "deficit_density": 3e-5}
TARGET = 1e-6
"""The relative error that is good enough, for a quantity that is not among the `TARGETS`."""
RETURNS_TARGET = 5e-5
"""The same under an uncertain force or lines' own rates, which take some ten times the work."""
FEWEST_CLAIMS = 5
MOST_FORCE = 3
"""Of the real force times t."""
SECONDS_A_MESH, SECONDS_A_QUERY = 0.7, 20.0
LEAK, ROUNDING = 2e-7, 1e-12
"""The errors that are left on any mesh: as a share of the value, and as a share of the quantity's natural size."""
_TOO_LONG = "it would take too long for this book and grid"
_DOMAIN = f"it needs at least {FEWEST_CLAIMS} claims expected by t, and a real force times t of at most {MOST_FORCE}"


def _in_domain(problem: Problem) -> Array:
    finite = np.where(np.isfinite(problem.query.t), problem.query.t, 0)
    claims = sum(arrivals(period) * time_in(period, finite) for period in problem.stretches)
    interest = sum(abs(period.force) * time_in(period, finite) for period in problem.stretches)
    return np.logical_and(claims >= FEWEST_CLAIMS, interest <= MOST_FORCE)


def _declines(model: RiskModel, query: Query) -> str | None:
    problem = Problem.of(model, replace(query, t=query.t[np.isfinite(query.t)]))
    if any(period.income <= WIDEST_RETURN * period.force_sd * abs(period.floor) for period in problem.stretches):
        return "it needs the net premium and the interest on the floor to be together above 0 at all times"
    if any(period.income + 2 * period.force * (problem.query.u[-1] + query.y[-1]) <= 0 for period in problem.stretches):
        return "under a negative real force, it needs a premium of twice the interest lost"
    return None if _in_domain(problem).any() else _DOMAIN


def _premiums(problem: Problem, t: Array) -> Array:
    return np.sum([period.income * time_in(period, t) for period in problem.stretches], axis=0)


def unseen_errors(problem: Problem) -> tuple[Array, Array]:
    """The error that all meshes share: its share of the value, by t, and the rest, by [u, t].

    They smooth away lasting waves, and the breaks that travel on the paths with no claim. The worst stretch counts.
    """
    with_claims = [period for period in problem.stretches if line(period).claim_rate]
    shares, rests = zip(*(_unseen_in(problem, period) for period in with_claims), strict=True)
    return np.max(shares, axis=0), np.max(rests, axis=0) + _unseen_jumps(problem)


def _unseen_jumps(problem: Problem) -> Array:
    """A drop makes the solution jump, at the u that just pays for it with no claim. The steps smear that widely."""
    query = problem.query
    surplus, height = query.u, np.zeros(query.shape[:2])
    for period in problem.stretches[:-1]:
        surplus, end = flow(period, surplus, period.length) - period.drop, np.array([period.end])
        if period.drop > 0:
            near = surplus < _premiums(problem, end) / 2 + 3 * problem.force_sd * period.drop
            no_claim = problem.no_event(arrivals, end)[0] * calendar.reached(end, query.t)
            height = np.maximum(height, np.outer(near, no_claim))
    return height * (problem.highest_rate if query.quantity == "ruin_time_density" else 1)


def _unseen_in(problem: Problem, period: Period) -> tuple[Array, Array]:
    query, t, law, rate = problem.query, problem.query.t, line(period).claims, line(period).claim_rate
    wave = waves(problem, period, np.array([TINY]))[0][0]
    step = np.minimum(wave, 1) * problem.claim
    values = law.atoms[0]
    if only_atoms(law) and (multiples := lattice_steps(values, 10**7)):
        # Amounts rounded to a unit make a fine sawtooth, unless interest blurs it.
        unit = values[-1] / multiples[-1] * (abs(period.force) * t * problem.claim * multiples[-1] < values[-1])
        fine = unit * rate / period.income
        wave, step = wave + fine, step + unit * (1 if query.quantity == "deficit_density" else fine)
    no_claim = problem.no_event(arrivals, t)[0]
    breaks = np.outer(law.tail(query.u), no_claim) * bool(law.kinks.size)
    if query.quantity == "ruin_time_density":
        return LEAK + wave, rate * breaks + ROUNDING * np.sqrt(rate / t)
    size = rate / period.income if query.quantity == "deficit_density" else 1
    return LEAK + 10 * step / _premiums(problem, t), size * (breaks + ROUNDING)


def _refined(timeline: Timeline, query: Query, share: float, rest: Array, most_seconds: float) -> tuple[Array, Array]:
    """Values and errors by [u, y], for one t. `share` and `rest` are those of `unseen_errors`."""
    periods = timeline.through(query.t[0])
    frequencies = Frequencies(periods)
    # Meshes whose steps are too long for a front smear it, and their changes then say little of their error.
    least = max(frequencies.sharpness(list(steps_of(periods, FINENESS[0]))), FINENESS[int(budget().enough < ROUGH)])

    def estimate(values: list[Array]) -> Estimate:
        unseen = share * np.abs(values[-1]) + rest[:, None]
        settling, slow = (error_from_changes(values, last=2, earlier=1, slow=slow) for slow in (False, True))
        error = np.where(settling > ROUGH * np.abs(values[-1]), slow, settling)
        return Estimate(values[-1], error + unseen, 2 * unseen)

    def solve(mesh: Mesh, pending: Array) -> Array | None:
        return mesh.solve() if mesh.seconds <= most_seconds else None

    meshes = (Mesh(timeline, query, frequencies, fineness) for fineness in FINENESS if fineness >= least)
    first = list(islice(meshes, 3))
    if any(mesh.seconds > most_seconds for mesh in first):
        raise Refusal(_TOO_LONG)
    target = (
        RETURNS_TARGET if periods[0].force_sd or len(streams(periods[0])) > 1 else TARGETS.get(query.quantity, TARGET)
    )
    found = refine(
        chain(first, meshes),
        solve,
        estimate,
        fewest=3,
        target=target,
        seconds=lambda mesh: mesh.seconds * (mesh.seconds <= most_seconds),
    )
    return found.value, found.error


@remembered
def _evaluate(model: RiskModel, query: Query, digits: int | None) -> Values:
    problem = Problem.of(model, query)
    query = problem.query
    inside, premiums = _in_domain(problem), _premiums(problem, query.t)
    values = Values.empty(query, reason=_TOO_LONG if inside.all() else _DOMAIN)
    share, rest = unseen_errors(Problem(problem.timeline, replace(query, t=query.t[inside])))
    columns = (
        max(query.y.size / 2, 1) * (8 if problem.own_rates else 2 if problem.cv else 1) * min(len(problem.stretches), 3)
    )
    columns *= 10 if problem.force_sd else 1
    most_seconds = min(SECONDS_A_MESH * columns, SECONDS_A_QUERY / 2 / inside.sum())
    for k, j in enumerate(np.flatnonzero(inside)):
        # A u far above the premium needs a long series, with which the smaller ones would need too many terms.
        scales = np.ceil(np.log2(np.maximum(query.u / premiums[j], 1)) / 3)
        for alike in scales == np.unique(scales)[:, None]:
            part = replace(query, u=query.u[alike], t=query.t[j : j + 1])
            with suppress(Refusal):
                values.value[alike, j], values.error[alike, j] = _refined(
                    problem.timeline, part, share[k], rest[alike, k], most_seconds
                )
    if query.quantity == "deficit_density":
        beyond_any_claim = query.y >= max(law.support[1] for law in problem.laws)
        values.value[..., beyond_any_claim], values.error[..., beyond_any_claim] = 0.0, TINY
    return values


METHODS = (
    Method(
        name="fourier_walk",
        source="Albrecher, Teugels and Tichy, equation (1), stepped backwards in time as a Fourier series",
        domain=f"any claims, at least {FEWEST_CLAIMS} of them expected by t, with no upper limit; "
        f"a real force times t of up to {MOST_FORCE}; common and own uncertain rates; lines, a plan, a floor and "
        "interest_sd, if the income stays above 0",
        accuracy="estimated by refinement: about 1e-6 relative, and up to 3e-5 for densities, "
        "but at best 1e-12 absolute",
        quantities=("ruin_probability", "ruin_time_density", "deficit_density", "deficit_distribution"),
        horizon="finite",
        features=FORCES | PLANS | LINES | OWN_RATES | UNCERTAIN_RETURNS | {"claim_rate_cv"},
        declines=_declines,
        evaluate=_evaluate,
        rank=85,
        best_error=1e-5,
    ),
)
