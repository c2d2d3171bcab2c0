"""One backward walk at a given fineness: its steps, the waves that each needs, and the reading of its series."""

import math
from dataclasses import replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from ruinlab.analytic.formulas.atoms import TIE, atoms_tail, only_atoms
from ruinlab.analytic.solvers.walk.backward import BackwardWalk, Step, steps_of
from ruinlab.analytic.solvers.walk.frequencies import UNDAMPED, Frequencies
from ruinlab.analytic.solvers.walk.spectra import DAMPING, FEW_ATOMS, Series, largest_claim, lattice_size, taper
from ruinlab.model import Array, Query, calendar
from ruinlab.model.timeline import Timeline

WIDEST_RETURN = 7.0
"""No node of the rule for an uncertain force lies more standard deviations than this from its mean."""


def _force_terms(steps: list[Step], fineness: int) -> tuple[Array, Array]:
    """What a year may add to the force, and the weights of the trapezoidal rule for that.

    Gauss's rule would need fewer nodes, but these would all miss a ruin that only a very poor year brings.
    """
    if not (sd := steps[0].period.force_sd):
        return np.zeros(1), np.ones(1)
    # The return on a large floor may outweigh the noise of a year's claims, and the nodes must then lie closer.
    busiest = max((step.line for step in steps), key=lambda line: line.claim_rate)
    noise = math.sqrt(busiest.claim_rate * busiest.claims.moment(2))
    sharpness = min(sd * max(abs(step.period.floor) for step in steps) / noise, 100)
    nodes = np.arange(-WIDEST_RETURN, 5.5, 2.6 / fineness ** (1 / 3) / math.hypot(1, sharpness))
    weights = np.exp(-(nodes**2) / 2)
    return sd * nodes, weights / weights.sum()


class Mesh:
    """The steps of one walk and the terms of each, for a query of one t.

    The whole series finds the flux. A u too small for it to resolve gets a short series of its own, which is led by
    that flux through the first steps only. Under an uncertain force each of the `years` is walked once for each term
    that may be added to it. Otherwise all the steps count as one year.
    """

    def __init__(self, timeline: Timeline, query: Query, frequencies: Frequencies, fineness: int) -> None:
        self.query, self.frequencies = query, frequencies
        self.steps = list(steps_of(timeline.through(query.t[0]), fineness))
        self.onward = next(period for period in timeline if not calendar.reached(period.end, query.t[0]))
        self.detail = max(1.5 * fineness**2, 80)
        """The highest frequency at which a value is read, times its u."""
        needed = [4 * frequencies.stiff_from(step) for step in self.steps]
        sd = self.steps[0].period.force_sd
        self.force_terms, self.force_weights = _force_terms(self.steps, fineness)
        starts = [k for k, step in enumerate(self.steps) if not k or (sd and step.redraws)]
        self.years = [range(*ends) for ends in pairwise([*starts, len(self.steps)])]
        paid_in = [max(-step.drop, 0) * step.final_worth for step in self.steps]
        self.small = query.u * needed[0] / 4 < UNDAMPED
        poor_years = [self.steps[k].with_force(-4 * sd, self.steps[year[0]].start) for year in self.years for k in year]
        self.series = frequencies.whole_series(poor_years, (query.u[-1] + sum(paid_in)) * math.exp(2 * sd))
        self.watched = [self.series.terms_below(max(each, 4 * self.series.damping)) for each in needed]
        if not self.small.all():
            least = query.u[~self.small][0]
            needed[0] = max(needed[0], min(self.detail / least, 6 * needed[0]))
        for k in np.flatnonzero(paid_in).tolist():
            # The solution is read at that amount, to be cut there.
            after = min(k + 1, len(needed) - 1)
            needed[after] = max(needed[after], min(self.detail / paid_in[k], 6 * needed[after]))
        highest = frequencies.highest(self.steps, needed)
        self.sizes = np.maximum([self.series.terms_below(each) for each in highest], self.watched).tolist()

    @cached_property
    def seconds(self) -> float:
        rates, columns = self.steps[0].rates.size, self.query.y.size
        transforms = 1 + columns * (self.query.quantity in ("deficit_density", "deficit_distribution"))
        law, transforms = self.steps[0].line.claims, transforms * self.steps[0].factors.shape[1]
        covered = 0 if only_atoms(law) else min(largest_claim(law) / self.series.period, 1.5)
        # The claims are put on a lattice once for each size of it. Under interest each step transforms them afresh.
        lattices = {
            (id(step.line.claims), lattice_size(size)) for step, size in zip(self.steps, self.sizes, strict=True)
        }
        on_lattices = 6e-7 * covered * transforms * sum(size for _, size in lattices)
        discounts = any(step.period.force or step.period.force_sd for step in self.steps)
        each_term = (1.5e-7 + 1.5e-6 * covered * discounts) * transforms + rates * (2e-7 + 6e-8 * columns)
        each_step = 4e-4 + (1e-4 + 1.2e-7 * min(law.atoms[0].size, 2 * FEW_ATOMS)) * transforms
        return self.force_terms.size * (on_lattices + sum(self.sizes) * each_term + len(self.steps) * each_step)

    def solve(self) -> Array:
        """The quantity, by [u, y]."""
        later: Array | float | None = None
        for year in self.years[::-1]:
            since, mean = self.steps[year[0]].start, 0.0
            for term, weight in zip(self.force_terms, self.force_weights, strict=True):
                steps = [self.steps[k].with_force(term, since) for k in year]
                walk = BackwardWalk(self.query, self.series, self.sizes[year[-1]], steps[-1], self.onward)
                if later is not None:
                    walk.terms = self._carried(np.asarray(later), steps[-1], year[-1])
                backwards = list(zip(steps, year, strict=True))[::-1]
                fluxes = [walk.back(step, self.sizes[k], watched=self.watched[k]) for step, k in backwards][::-1]
                mean = mean + weight * (walk.terms if since else self._at_start(walk, steps, fluxes))
            later = mean
        return np.asarray(later)

    def _carried(self, terms: Array, last: Step, k: int) -> Array:
        """Those of a year's start, which are discounted at the mean force, for the step k as it was drawn."""
        size = max(self.sizes[k], terms.shape[-1] if last.drop < 0 else 0)
        return self.series.stretched(terms, last.final_worth / self.steps[k].final_worth, size)

    def _at_start(self, walk: BackwardWalk, steps: list[Step], fluxes: list[Array]) -> Array:
        """The quantity, from a walk that has come back through these steps to time 0."""
        query = self.query
        at_zero = fluxes[0][-1] / steps[0].period.income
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
            # Money paid in takes the surplus out of so short a series.
            paid_in = next((k for k, step in enumerate(steps) if step.drop < 0), len(self.steps))
            walk = BackwardWalk(query, series, size, steps[-1], self.onward)
            if min(count, paid_in) < len(self.steps):
                walk.terms = np.zeros_like(walk.terms[:1])
            for k in reversed(range(min(count, paid_in + 1))):
                walk.back(replace(steps[k], drop=max(steps[k].drop, 0)), size, flux=fluxes[k])
            value[group], left = _read(walk, steps[0], at_zero, query.u[group]), left & ~group
        return value


def _breaks(query: Query, y: float, step: Step, at_zero: Array) -> tuple[Array, Array, Array]:
    """The amounts at which an atom of the claims breaks the solution, its fall there, and the jump of its slope.

    `at_zero` is the solution at u = 0, by claim rate.
    """
    (values, chances), period, rate = step.line.claims.atoms, step.period, step.weights @ step.rates
    of_ruin = query.quantity in ("ruin_probability", "deficit_distribution")
    places = np.append(values, values[values > y * TIE] - y)
    speed = np.maximum(period.income + period.force * places, period.income / 4)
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
    weights = 2 * taper(size) / series.period
    weights[0] /= 2
    value = np.empty((u.size, walk.query.y.size))
    for k, y in enumerate(walk.query.y):
        places, falls, slopes = _breaks(walk.query, y, step, at_zero[:, k])
        places, falls, slopes = (part[places < series.period / 2] for part in (places, falls, slopes))
        at_places = (series.transform(places, falls, size) - series.transform(places, slopes, size) / theta)[0] / theta
        start = step.weights @ at_zero[:, k]
        smooth = walk.terms[0, k] - start / theta + at_places
        passed = falls.sum() - atoms_tail(places + y, falls, (u + y) * TIE)
        bent = np.array([slopes @ np.maximum(each - places, 0) for each in u])
        wrapped = math.exp(-DAMPING) * (start - falls.sum() + slopes @ (series.period - places) + slopes.sum() * u)
        summed = np.array([((weights * smooth) @ np.exp(theta * each)).real for each in u])
        value[:, k] = summed + (start - passed + bent) + wrapped
    return value
