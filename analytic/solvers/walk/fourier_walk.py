"""Books of many claims: the backward walk with shorter and shorter steps and waves, until the values settle."""

import math
from contextlib import suppress
from dataclasses import replace

import numpy as np
from scipy import special

from ruinlab.analytic.formulas.atoms import TIE, atoms_tail, only_atoms
from ruinlab.analytic.method import Method, Values
from ruinlab.analytic.numerics.allowance import budget
from ruinlab.analytic.numerics.doubles import TINY
from ruinlab.analytic.numerics.grids import lattice_steps
from ruinlab.analytic.numerics.memory import remembered
from ruinlab.analytic.numerics.refinement import Estimate, error_from_changes, refine
from ruinlab.analytic.solvers.galerkin.first_claim import arrivals
from ruinlab.analytic.solvers.galerkin.problem import Problem, line, time_in
from ruinlab.analytic.solvers.galerkin.unseen import waves
from ruinlab.analytic.solvers.walk.backward import BackwardWalk, Step, steps_of
from ruinlab.analytic.solvers.walk.frequencies import UNDAMPED, Frequencies
from ruinlab.analytic.solvers.walk.spectra import DAMPING, FEW_ATOMS, Series
from ruinlab.model import Array, Query, Refusal, RiskModel, calendar
from ruinlab.model.features import FORCES
from ruinlab.model.timeline import Period, Timeline

FINENESS = (6, 8, 12, 17, 24, 34, 48, 68)
"""Steps for a single period. From one to the next, the shortest step and the shortest wave both halve."""
ROUGH = 1e-3
"""The first fineness is used only where this error is enough. A larger one may also be converging slowly."""
TARGETS = {"ruin_time_density": 1e-5, "deficit_density": 3e-5}
TARGET = 1e-6
"""The relative error that is good enough, for a quantity that is not among the `TARGETS`."""
FEWEST_CLAIMS = 5
MOST_FORCE = 3
"""Of the real force times t."""
SECONDS_A_MESH, SECONDS_A_QUERY = 0.7, 20.0
LEAK, ROUNDING = 2e-7, 1e-12
"""The errors that are left on any mesh: as a share of the value, and as a share of the quantity's natural size."""
_DOMAIN = f"it needs at least {FEWEST_CLAIMS} claims expected by t, and a real force times t of at most {MOST_FORCE}"


def _in_domain(problem: Problem) -> Array:
    finite = np.where(np.isfinite(problem.query.t), problem.query.t, 0)
    claims = sum(arrivals(period) * time_in(period, finite) for period in problem.stretches)
    interest = sum(abs(period.force) * time_in(period, finite) for period in problem.stretches)
    return np.logical_and(claims >= FEWEST_CLAIMS, interest <= MOST_FORCE)


def _declines(model: RiskModel, query: Query) -> str | None:
    problem = Problem.of(model, query)
    if any(period.premium + 2 * period.force * (query.u[-1] + query.y[-1]) <= 0 for period in problem.stretches):
        return "under a negative real force, it needs a premium of twice the interest lost"
    return None if _in_domain(problem).any() else _DOMAIN


def _premiums(problem: Problem, t: Array) -> Array:
    return np.sum([period.premium * time_in(period, t) for period in problem.stretches], axis=0)


class _Mesh:
    """The steps of one walk and the terms of each, for a query of one t.

    The whole series finds the flux. A u too small for it to resolve gets a short series of its own, which is led by
    that flux through the first steps only.
    """

    def __init__(self, timeline: Timeline, query: Query, frequencies: Frequencies, fineness: int) -> None:
        self.query, self.frequencies = query, frequencies
        self.steps = list(steps_of(timeline.through(query.t[0]), fineness))
        self.onward = next(period for period in timeline if not calendar.reached(period.end, query.t[0]))
        self.detail = max(1.5 * fineness**2, 80)
        """The highest frequency at which a value is read, times its u."""
        needed = [4 * frequencies.stiff_from(step) for step in self.steps]
        self.small = query.u * needed[0] / 4 < UNDAMPED
        self.series = frequencies.whole_series(self.steps, query.u[-1])
        self.watched = [self.series.terms_below(max(each, 4 * self.series.damping)) for each in needed]
        if not self.small.all():
            least = query.u[~self.small][0]
            needed[0] = max(needed[0], min(self.detail / least, 6 * needed[0]))
        highest = frequencies.highest(self.steps, needed)
        self.sizes = np.maximum([self.series.terms_below(each) for each in highest], self.watched).tolist()

    @property
    def seconds(self) -> float:
        rates, columns = self.steps[0].rates.size, self.query.y.size
        transforms = 1 + columns * (self.query.quantity in ("deficit_density", "deficit_distribution"))
        law = self.steps[0].line.claims
        covered = 0 if only_atoms(law) else min(float(law.upper_quantile(1e-18)) / self.series.period, 1.5)
        each_term = (3e-7 + 6e-6 * covered) * transforms + rates * (2e-7 + 6e-8 * columns)
        each_step = 4e-4 + (2e-4 + 3e-7 * min(law.atoms[0].size, 2 * FEW_ATOMS)) * transforms
        return sum(self.sizes) * each_term + len(self.steps) * each_step

    def solve(self) -> Array:
        """The quantity, by [u, y]."""
        query, steps = self.query, self.steps
        walk = BackwardWalk(query, self.series, self.sizes[-1], steps[-1], self.onward)
        backwards = list(zip(steps, self.sizes, self.watched, strict=True))[::-1]
        fluxes = [walk.back(step, size, watched=watched) for step, size, watched in backwards][::-1]
        at_zero = fluxes[0][-1] / steps[0].period.premium
        value = np.tile(steps[0].weights @ at_zero, (query.u.size, 1))
        if not self.small.all():
            value[~self.small] = _read(walk, steps[0], at_zero, query.u[~self.small])
        left = self.small & (query.u > 0)
        while left.any():
            group = left & (query.u > query.u[left][-1] / 4)
            series = Series(UNDAMPED / query.u[group][-1])
            count, size = (
                self.frequencies.steps_recalled(steps, series),
                series.terms_below(self.detail / query.u[group][0]),
            )
            walk = BackwardWalk(query, series, size, steps[-1], self.onward)
            if count < len(steps):
                walk.terms = np.zeros_like(walk.terms[:1])
            for k in reversed(range(count)):
                walk.back(steps[k], size, flux=fluxes[k])
            value[group], left = _read(walk, steps[0], at_zero, query.u[group]), left & ~group
        return value


def _breaks(query: Query, y: float, step: Step, at_zero: Array) -> tuple[Array, Array, Array]:
    """The amounts at which an atom of the claims breaks the solution, its fall there, and the jump of its slope.

    `at_zero` is the solution at u = 0, by claim rate.
    """
    (values, chances), period, rate = step.line.claims.atoms, step.period, step.weights @ step.rates
    of_ruin = query.quantity in ("ruin_probability", "deficit_distribution")
    places = np.append(values, values[values > y * TIE] - y)
    speed = np.maximum(period.premium + period.force * places, period.premium / 4)
    ruining, leaving_y = (part / speed for part in _apart(chances, chances[values > y * TIE]))
    falls, slopes = 0 * places, ruining * (of_ruin * rate - (step.weights * step.rates) @ at_zero)
    if query.quantity == "deficit_distribution":
        slopes -= rate * leaving_y
    elif query.quantity == "deficit_density":
        falls = rate * leaving_y
        slopes -= (step.weights @ step.rates**2) * leaving_y / speed
    order = np.argsort(places)
    return places[order], falls[order], slopes[order]


def _apart(first: Array, second: Array) -> tuple[Array, Array]:
    return np.append(first, 0 * second), np.append(0 * first, second)


def _read(walk: BackwardWalk, step: Step, at_zero: Array, u: Array) -> Array:
    """The sum of the series at each u, by [u, y]. Its known jumps and kinks are taken out, and put back sharp."""
    series, size = walk.series, walk.terms.shape[-1]
    theta = series.points(size)
    taper = special.erfc(11 * (np.arange(size) / size - 0.6)) / series.period
    taper[0] /= 2
    value = np.empty((u.size, walk.query.y.size))
    for k, y in enumerate(walk.query.y):
        places, falls, slopes = _breaks(walk.query, y, step, at_zero[:, k])
        places, falls, slopes = (part[places < series.period / 2] for part in (places, falls, slopes))
        at_places = series.transform(places, falls, size) / theta - series.transform(places, slopes, size) / theta**2
        start = step.weights @ at_zero[:, k]
        smooth = walk.terms[0, k] - start / theta + at_places
        passed = falls.sum() - atoms_tail(places + y, falls, (u + y) * TIE)
        bent = np.array([slopes @ np.maximum(each - places, 0) for each in u])
        wrapped = math.exp(-DAMPING) * (start - falls.sum() + slopes @ (series.period - places) + slopes.sum() * u)
        summed = np.array([((taper * smooth) @ np.exp(theta * each)).real for each in u])
        value[:, k] = summed + (start - passed + bent) + wrapped
    return value


def unseen_errors(problem: Problem) -> tuple[Array, Array]:
    """The error that all meshes share: its share of the value, by t, and the rest, by [u, t].

    They smooth away lasting waves, and the breaks that travel on the paths with no claim. The worst stretch counts.
    """
    shares, rests = zip(*(_unseen_in(problem, period) for period in problem.stretches), strict=True)
    return np.max(shares, axis=0), np.max(rests, axis=0)


def _unseen_in(problem: Problem, period: Period) -> tuple[Array, Array]:
    query, t, law, rate = problem.query, problem.query.t, line(period).claims, line(period).claim_rate
    wave = waves(problem, period, np.array([TINY]))[0][0]
    step = np.minimum(wave, 1) * problem.claim
    values = law.atoms[0]
    if only_atoms(law) and (multiples := lattice_steps(values, 10**7)):
        # Amounts rounded to a unit make a fine sawtooth, unless interest blurs it.
        unit = values[-1] / multiples[-1] * (abs(period.force) * t * problem.claim * multiples[-1] < values[-1])
        fine = unit * rate / period.premium
        wave, step = wave + fine, step + unit * (1 if query.quantity == "deficit_density" else fine)
    no_claim = problem.no_event(arrivals, t)[0]
    breaks = np.outer(law.tail(query.u), no_claim) * bool(law.kinks.size)
    if query.quantity == "ruin_time_density":
        return LEAK + wave, rate * breaks + ROUNDING * np.sqrt(rate / t)
    size = rate / period.premium if query.quantity == "deficit_density" else 1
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

    def solve(mesh: _Mesh, pending: Array) -> Array | None:
        return mesh.solve() if mesh.seconds <= most_seconds else None

    meshes = (_Mesh(timeline, query, frequencies, fineness) for fineness in FINENESS if fineness >= least)
    target = TARGETS.get(query.quantity, TARGET)
    found = refine(
        meshes, solve, estimate, fewest=3, target=target, seconds=lambda mesh: min(mesh.seconds, most_seconds)
    )
    return found.value, found.error


@remembered
def _evaluate(model: RiskModel, query: Query, digits: int | None) -> Values:
    problem = Problem.of(model, query)
    inside, premiums = _in_domain(problem), _premiums(problem, query.t)
    values = Values.empty(query, reason="it would take too long for this book and grid" if inside.all() else _DOMAIN)
    share, rest = unseen_errors(Problem(problem.timeline, replace(query, t=query.t[inside])))
    columns = max(query.y.size / 2, 1) * (2 if problem.cv else 1)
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
        f"a real force times t of up to {MOST_FORCE}; an uncertain claim rate",
        accuracy="estimated by refinement: about 1e-6 relative, and up to 3e-5 for densities, "
        "but at best 1e-12 absolute",
        quantities=("ruin_probability", "ruin_time_density", "deficit_density", "deficit_distribution"),
        horizon="finite",
        features=FORCES | {"claim_rate_cv"},
        declines=_declines,
        evaluate=_evaluate,
        rank=85,
        best_error=1e-5,
    ),
)
