"""How claims are drawn: as the model says, or tilted towards ruin, with a weight on each path that undoes the tilt."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from ruinlab.model import Array, Law
from ruinlab.sim.compiled import inlined
from ruinlab.sim.engine.renewal import WaitTilt, tilt_waits
from ruinlab.sim.engine.yearly_tilt import YEAR
from ruinlab.sim.random.picks import alias_table

_CELLS = 1024
NO_TILT = 2.0**-200
"""The rate of a measure that favours some claims, and leaves their number and any Brownian term as they are."""


class Cells(NamedTuple):
    """A law cut into cells: the probability above each, the probability within it, and an amount to stand for it."""

    above: Array
    within: Array
    middle: Array

    def log_chances(self, rates: Array) -> Array:
        """By [rate, cell], before they are scaled to add up to 1."""
        return np.log(self.within) + rates[:, None] * self.middle


class Measure(NamedTuple):
    """In the period up to ends[k], a cell is exp(rates[k] × its middle) / mass[k] times as likely as in the model.

    Within a cell the law is left as it is, so weights are exact however coarse the cells. Claims come mass[k] times
    as often. With no cells this is the model's own measure, under which every weight is 1. The cells of several laws
    stand one after another, and spans[k] has the range of those in use.

    A Brownian term is tilted by rates[k] too. An uncertain claim rate, as a multiple of its mean, is tilted as
    yearly[n] says in year n, and as the last of them says ever after.

    Above a threshold only some cells are drawn. `from_top` adds up the tilted chances by [period, cell], from the
    largest claims down, and `by_threshold` has the rates of large claims and of extra ones, by [period, threshold].

    Under renewal arrivals the `waits` have a tilt of their own. Then `mass` only says about how much oftener claims
    come, and each claim adds `log_mass[k]` to the log-weight.
    """

    ends: Array
    rates: Array
    mass: Array
    aliases: Array
    cells: Cells
    spans: Array = np.zeros((1, 2), np.int64)
    yearly: Array = np.zeros(1, YEAR)
    from_top: Array = np.zeros((1, 0))
    by_threshold: Array = np.zeros((1, 0, 2))
    waits: WaitTilt = WaitTilt()
    log_mass: Array = np.zeros(0)

    def cells_of(self, step: int) -> Cells:
        return Cells(*(column[slice(*self.spans[step])] for column in self.cells))


UNTILTED = Measure(np.array([math.inf]), np.zeros(1), np.ones(1), np.zeros((1, 0, 3)), Cells(*np.zeros((3, 0))))


def cut_into_cells(law: Law, tail: Callable[[Array], Array], top: float, cuts: ArrayLike = ()) -> Cells:
    """Even cells up to `top`, over which a tilt changes little, cut again by the law's mesh; and one for the rest.

    `cuts` are further edges.
    """
    mesh = law.mesh[law.mesh < top]
    edges = np.union1d(mesh[:: mesh.size // (2 * _CELLS) + 1], np.append(np.linspace(0, top, _CELLS + 1), cuts))
    above = np.minimum.accumulate(np.concatenate([[1.0], np.maximum(tail(edges), 0), [0.0]]))
    within, middle = -np.diff(above), np.minimum([0.0, *(edges[1:] + edges[:-1]) / 2, top], top)
    return Cells(*(column[within > 0] for column in (above[1:], within, middle)))


def tilted(cells: Cells | list[Cells], knots: Array, rates: Array) -> Measure:
    """The measure that tilts by rates[k] from knots[k] to the next knot, and by the last rate for ever.

    A list has the cells for each of those steps.
    """
    by_step = cells if isinstance(cells, list) else [cells] * rates.size
    distinct = {id(own): own for own in by_step}
    sizes = [own.within.size for own in distinct.values()]
    firsts = dict(zip(distinct, np.cumsum([0, *sizes[:-1]]).tolist(), strict=True))
    spans = np.array([(firsts[id(own)], firsts[id(own)] + own.within.size) for own in by_step])
    logs = np.full((rates.size, max(sizes)), -math.inf)
    for step, own in enumerate(by_step):
        logs[step, : own.within.size] = own.log_chances(rates[step, None])
    log_mass = special.logsumexp(logs, axis=1)
    numbers = np.minimum(spans[:, :1] + np.arange(max(sizes), dtype=float), spans[:, 1:] - 1)
    aliases = np.array(list(map(alias_table, numbers, np.exp(logs - log_mass[:, None]))))
    # A tilt can be too steep for the law only in a step that has no claims.
    mass, joined = np.exp(np.minimum(log_mass, 600)), Cells(*map(np.concatenate, zip(*distinct.values(), strict=True)))
    return Measure(np.append(knots[1:], math.inf), rates, mass, aliases, joined, spans)


def with_waits(measure: Measure, waits: Law) -> Measure:
    """The same tilt of the claims under renewal arrivals."""
    steps = range(measure.rates.size)
    log_mass = np.array([special.logsumexp(measure.cells_of(k).log_chances(measure.rates[k, None])) for k in steps])
    wait_tilt, frequency = tilt_waits(waits, log_mass, measure.ends)
    return measure._replace(mass=frequency, waits=wait_tilt, log_mass=log_mass)


def with_thresholds(measure: Measure, thresholds: Array) -> Measure:
    """The same tilt for a large book. Each threshold must be an edge of the cells. They may go by [step, row]."""
    from_top, by_threshold = (
        np.empty(measure.aliases.shape[:2]),
        np.empty((measure.rates.size, thresholds.shape[-1], 2)),
    )
    for step, own in enumerate(np.broadcast_to(thresholds, by_threshold.shape[:2])):
        cells, rate = measure.cells_of(step), measure.rates[step]
        sums = np.exp(np.minimum(cells.log_chances(rate[None])[0], 600))[::-1].cumsum()
        from_top[step, : sums.size], from_top[step, sums.size :] = sums, sums[-1]
        count = np.searchsorted((cells.above + cells.within / 2)[::-1], own["large"])
        by_threshold[step].T[:] = np.append(0.0, sums)[count], own["extra"] * np.exp(rate * own["jump"])
    return measure._replace(from_top=from_top, by_threshold=by_threshold)


@inlined
def tilt_above(measure: Measure, period: Any, spot: float, chance: float) -> Any:
    """As `tilt`, for the cell at which the tilted chances from the top down reach `spot`."""
    low, high = 0, measure.from_top.shape[1] - 1
    while low < high:
        middle = (low + high) >> 1
        low, high = (middle + 1, high) if measure.from_top[period, middle] < spot else (low, middle)
    cell = np.uint64(max(measure.spans[period, 1] - 1 - low, measure.spans[period, 0]))
    return within_cell(measure, period, cell, chance)


@inlined
def tilt(measure: Measure, period: Any, pick: float, chance: float) -> Any:
    """From two uniform draws: the probability that a claim exceeds the tilted one, and its cost to the log-weight."""
    tail, exponent = within_cell(measure, period, pick_cell(measure, period, pick), chance)
    return tail, exponent - (measure.log_mass[period] if measure.log_mass.size else 0.0)


@inlined
def pick_cell(measure: Measure, period: Any, pick: float) -> Any:
    spot = pick * measure.aliases.shape[1]
    row = np.uint64(np.int64(spot))
    side = np.uint64(spot - np.int64(spot) >= measure.aliases[period, row, 2])
    return np.uint64(np.int64(measure.aliases[period, row, side]))


@inlined
def within_cell(measure: Measure, period: Any, cell: Any, chance: float) -> Any:
    """As `tilt`, for a given cell and Poisson arrivals."""
    cells = measure.cells
    return cells.above[cell] + cells.within[cell] * chance, measure.rates[period] * cells.middle[cell]
