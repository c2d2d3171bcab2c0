"""Tests of the whole law of the time of ruin and of the deficit, for a wrong shape that no grid point shows.

A pilot sample cuts the axis into cells. A second, independent sample is counted in every run of adjacent cells, and
each count gets an exact binomial test against the probability that the formula gives to that run. Bonferroni's
inequality joins the runs, and then the tests. Nothing is interpolated, and each probability is allowed its
quadrature error.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import count

import numpy as np
from scipy import special

from ruinlab import sim
from ruinlab.model import Array, Query, Refusal, RiskModel, Scenario, calendar
from ruinlab.model.features import CHECKS, COSTS, FLUCTUATIONS, FORCES, ON_THE_TIMELINE, UNCERTAIN_RETURNS, YEARLY_TERMS
from ruinlab.model.grid import PROBABILITIES, why_none_exists
from ruinlab.model.risk_model import typical_model

Formula = Callable[[str, Array, Array, Array], Array]

VARIABLES = {
    "ruin_probability": "time",
    "ruin_time_density": "time",
    "deficit_density": "deficit",
    "deficit_distribution": "deficit",
}
FEATURES = FORCES | FLUCTUATIONS | CHECKS | COSTS | ON_THE_TIMELINE | UNCERTAIN_RETURNS | {"no_premium", "waits"}
MOST_SURPLUSES = 3
MOST_PATHS = 200_000
MOST_CLAIMS = 10_000_000
# A horizon is too long if the claims allowed to one test buy fewer paths than this.
_LEAST_PATHS = 5_000
_PILOT_SHARE = 4
_LEAST_PILOT_RUINS = 50
# A cell costs one value of a probability but eight of a density, so a density gets fewer cells.
_PROBABILITY_CELLS, _DENSITY_CELLS = 48, 16
_TAILS = np.array([1 / 512, 1 / 128, 1 / 32])
_SIMPSON = np.array([1, 4, 2, 4, 2, 4, 2, 4, 1]) / 3
_ROUNDING, _JUST_AFTER = 1e-9, 1e-7


@dataclass(frozen=True)
class ShapeTest:
    """One test of the law of `variable`, "time" or "deficit", on a `sample` of paths from `u` ruined by `t`.

    `statistic` is the largest gap between the share of all paths that fell in a range and the formula's probability
    of that range, beyond its quadrature error. The formula is `rejected` if `p_value` is at most `level`.
    """

    quantity: str
    u: float
    t: float
    variable: str
    sample: int
    statistic: float
    p_value: float
    level: float
    rejected: bool


@dataclass(frozen=True, eq=False)
class _CellProbabilities:
    """The formula's probability of each cell between `edges`, and its error. NaN marks a cell where it failed."""

    edges: Array
    mass: Array
    error: Array


def shape_tests(
    scenario: Scenario, formula: Formula, *, alpha: float, seed: int, run: sim.RunOptions
) -> list[ShapeTest]:
    """Test `formula(quantity, u, t, y)` between the points of the grid; y is 0 for a quantity that takes none.

    A right formula is rejected by any of the tests with probability at most `alpha`. A test that cannot be made
    soundly is left out. Each quantity takes at most three calls of the formula, of under 200 points each.
    """
    model, streams, planned = scenario.model, count(0, 2), []
    for query in scenario.grid.queries(model):
        for u, t, paths in _places(model, query, scenario.settings.paths or MOST_PATHS):
            stream, few = next(streams), math.ceil(paths / _PILOT_SHARE)
            pilot = sim.sample_ruins(
                model, u=u, t=t, paths=few, seed=seed, nominal=query.nominal, stream=stream, run=run
            )
            if cells := _cells(formula, typical_model(model), query, u, t, getattr(pilot, VARIABLES[query.quantity])):
                planned.append((query, u, t, paths, stream + 1, cells))

    # Only the pilots have decided which tests are made, so alpha may be shared among those alone.
    tests = []
    for query, u, t, paths, stream, cells in planned:
        ruins = sim.sample_ruins(model, u=u, t=t, paths=paths, seed=seed, nominal=query.nominal, stream=stream, run=run)
        variable, level = VARIABLES[query.quantity], alpha / len(planned)
        sample, trials = getattr(ruins, variable), paths
        if query.given_ruin:
            cells, trials = _given_ruin(cells, sample, variable)
        if not trials:
            continue
        gap, p_value = _scan(cells, sample, trials, ruins.neglected * paths / trials)
        tests.append(ShapeTest(query.quantity, u, t, variable, ruins.time.size, gap, p_value, level, p_value <= level))
    return tests


def _given_ruin(cells: _CellProbabilities, sample: Array, variable: str) -> tuple[_CellProbabilities, int]:
    """The cells' chances among the paths that count as trials, and the number of those.

    A density in time is given that ruin ever comes, which no path shows. Its cells are taken given that one is hit.
    """
    if variable == "deficit":
        return cells, sample.size
    total, doubt = cells.mass.sum(), cells.error.sum()
    if not total > 2 * doubt:
        return cells, 0
    error = (cells.error + np.abs(cells.mass) * doubt / total) / (total - doubt)
    inside = np.count_nonzero((sample > cells.edges[0]) & (sample <= cells.edges[-1]))
    return _CellProbabilities(cells.edges, cells.mass / total, error), int(inside)


def why_untested(model: RiskModel, quantity: str, u: Array) -> str | None:
    """Why the whole distribution of a quantity in VARIABLES cannot be tested for this model, or None if it can."""
    if reason := model.unsupported(FEATURES):
        return reason
    smooth = all(law.has_density for law in model.timeline().laws)
    if quantity == "ruin_time_density" and "plan" in model.features:
        return "under a plan this density jumps between periods, and leaves out ruin at their dates"
    if quantity == "deficit_density" and "plan" in model.features and not smooth:
        return "some claim amounts have a positive probability, and under a plan this density jumps too often"
    if quantity == "ruin_time_density" and model.features & YEARLY_TERMS:
        return "yearly covers start afresh at each year's end, where this density jumps"
    if quantity == "ruin_time_density" and not smooth:
        return "some claim amounts have a positive probability, and this density jumps too often to integrate"
    if model.check_every and VARIABLES[quantity] == "time":
        return "ruin comes only at the checks, so its time has no law between them"
    if model.volatility and quantity == "ruin_time_density":
        return "under volatility this density can be too steep near t = 0 for its integration to follow"
    if model.check_every:
        atoms = not ("volatility" in model.features or smooth)
    else:
        atoms = why_none_exists("deficit_density", model, u) is not None
    if quantity == "deficit_distribution" and atoms:
        return "some deficits have a positive probability, and rounding would decide which range they fall in"
    return None


def _places(model: RiskModel, query: Query, wanted: int) -> Iterator[tuple[float, float, int]]:
    """A few u of the grid, each with its longest usable horizon and the paths that this allows."""
    if query.quantity not in VARIABLES or why_untested(model, query.quantity, query.u):
        return
    if query.given_ruin and query.quantity == "ruin_probability":
        return
    # A formula that is asked only for t = inf has claimed nothing about the time of ruin.
    horizons = query.t[(query.t > 0) & (np.isfinite(query.t) | (VARIABLES[query.quantity] == "deficit"))]
    for u in np.unique(query.u[np.linspace(0, query.u.size - 1, MOST_SURPLUSES).astype(int)]).tolist():
        above = u - model.timeline(0.0).opening_drop
        if not model.check_every and (above < 0 or (not above and "volatility" in model.features)):
            continue  # every path is ruined at once
        for t in horizons[::-1].tolist():
            try:
                affordable = int(MOST_CLAIMS / sim.claims_a_path(model, u=u, t=t, nominal=query.nominal))
            except Refusal:
                continue
            if affordable >= _LEAST_PATHS:
                yield u, t, min(wanted, affordable, MOST_PATHS)
                break


def _cells(
    formula: Formula, model: RiskModel, query: Query, u: float, t: float, pilot: Array
) -> _CellProbabilities | None:
    # Ruin by diffusion leaves a deficit of 0, which no density covers and the first cell of a distribution does.
    pilot = pilot[np.isfinite(pilot) & (pilot > 0)]
    if pilot.size < _LEAST_PILOT_RUINS:
        return None
    cumulative, in_time = query.quantity in PROBABILITIES, VARIABLES[query.quantity] == "time"
    shares = np.linspace(0, 1, 1 + (_PROBABILITY_CELLS if cumulative else _DENSITY_CELLS))
    # The first edge is the pilot's least value: many right formulas cannot be evaluated at 0 itself.
    edges = np.quantile(pilot, np.concatenate([shares, _TAILS, 1 - _TAILS]), method="lower")
    edges = np.unique(np.append(edges, t) if in_time else edges)
    if in_time and model.waits and not model.waits.has_density:
        # Ruin falls on the edges themselves, and rounding must not decide on which side.
        edges = calendar.merged(edges) * (1 + _JUST_AFTER)
    steps = 1 if cumulative else _SIMPSON.size - 1
    nodes = np.append(np.linspace(edges[:-1], edges[1:], steps, endpoint=False, axis=1), edges[-1])
    fixed = np.ones(nodes.size)
    found = formula(query.quantity, u * fixed, *((nodes, 0 * fixed) if in_time else (t * fixed, nodes)))
    values = np.where(np.isfinite(found), found, np.nan) * fixed
    if _is_lookup(values, query.t if in_time else query.y):
        return None
    with np.errstate(over="ignore", invalid="ignore"):
        cells = _differences(edges, values) if cumulative else _integrals(edges, values)
        if query.quantity == "deficit_density" and not model.claims.has_density:
            speed = abs(model.premium + model.real_force * u)
            cells = _allow_for_steps(cells, values, speed * min(t, 1 / model.claim_rate))
        return cells if np.isfinite(cells.mass + cells.error).mean() >= 0.5 else None


def _is_lookup(values: Array, axis: Array) -> bool:
    """Whether the formula only repeats a few values, as one does that ignores the variable or reads it off a table."""
    known = values[~np.isnan(values)]
    return np.unique(known).size <= min(axis.size + 1, known.size // 2) or known.size < 2


def _differences(edges: Array, probabilities: Array) -> _CellProbabilities:
    # No time or deficit is below 0, which gives one more cell for nothing.
    return _CellProbabilities(np.append(-math.inf, edges), np.diff(probabilities, prepend=0.0), np.zeros(edges.size))


def _integrals(edges: Array, density: Array) -> _CellProbabilities:
    """Simpson's rule in each cell, with the step times the sum of the absolute fourth differences as its error.

    That is about a hundred times the error on a smooth density. Unlike the gap between two rules, it does not vanish
    by chance at a jump or a kink.
    """
    steps = _SIMPSON.size - 1
    values = np.lib.stride_tricks.sliding_window_view(density, steps + 1)[::steps]
    step = np.diff(edges) / steps
    return _CellProbabilities(edges, step * (values @ _SIMPSON), step * np.abs(np.diff(values, 4)).sum(axis=1))


def _allow_for_steps(cells: _CellProbabilities, density: Array, spread: float) -> _CellProbabilities:
    """Each atom of the claims adds a block to the deficit's density, about as wide as the surplus's `spread`.

    Even steps have no fourth differences, so all the variation between nodes counts as error. Where the nodes are so
    far apart that a block could hide between them, the cell is left out.
    """
    steps = _SIMPSON.size - 1
    step = np.diff(cells.edges) / steps
    variation = np.abs(np.diff(density)).reshape(-1, steps).sum(axis=1)
    return _CellProbabilities(
        cells.edges, np.where(step <= spread / 2, cells.mass, np.nan), cells.error + step * variation
    )


def _scan(cells: _CellProbabilities, sample: Array, paths: int, neglected: float) -> tuple[float, float]:
    """The largest gap over all runs of adjacent cells, and the least of their p-values times their number."""
    failed = ~np.isfinite(cells.mass + cells.error)
    first, stop = np.triu_indices(cells.edges.size, 1)

    def over_runs(values: Array) -> Array:
        # Summed run by run: differences of one running total would let a wild cell spoil the digits of all the rest.
        return np.triu(np.tile(values, (values.size, 1))).cumsum(axis=1)[first, stop - 1]

    usable = over_runs(failed) == 0
    hits = over_runs(np.diff(np.searchsorted(np.sort(sample), cells.edges, side="right")))[usable]
    mass, error = (over_runs(np.where(failed, 0.0, column))[usable] for column in (cells.mass, cells.error))
    error += _ROUNDING + neglected
    low, high = np.clip(mass - error, 0, 1), np.clip(mass + error, 0, 1)
    # Each tail is taken at the probability, within the error, that is kindest to the formula.
    tails = np.minimum(special.bdtr(hits, paths, low), special.bdtrc(hits - 1, paths, high))
    gap = np.maximum(low - hits / paths, hits / paths - high)
    return max(float(gap.max()), 0.0), min(2 * hits.size * float(tails.min()), 1.0)
