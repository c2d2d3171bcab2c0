"""How claims are drawn: as the model says, or tilted towards ruin, with a weight on each path that undoes the tilt."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from ruinlab.model import Array, Law
from ruinlab.sim.compiled import inlined
from ruinlab.sim.random.picks import alias_table

_CELLS = 1024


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
    as often. With no cells this is the model's own measure, under which every weight is 1.

    A Brownian term is tilted by rates[k] too. An uncertain claim rate, as a multiple of its mean, is tilted by
    yearly[n] in year n, and by the last of them ever after.
    """

    ends: Array
    rates: Array
    mass: Array
    aliases: Array
    cells: Cells
    yearly: Array = np.zeros(1)


UNTILTED = Measure(np.array([math.inf]), np.zeros(1), np.ones(1), np.zeros((1, 0, 3)), Cells(*np.zeros((3, 0))))


def cut_into_cells(law: Law, tail: Callable[[Array], Array], top: float) -> Cells:
    """Even cells up to `top`, over which a tilt changes little, cut again by the law's mesh; and one for the rest."""
    mesh = law.mesh[law.mesh < top]
    edges = np.union1d(mesh[:: mesh.size // (2 * _CELLS) + 1], np.linspace(0, top, _CELLS + 1))
    above = np.minimum.accumulate(np.concatenate([[1.0], np.maximum(tail(edges), 0), [0.0]]))
    within, middle = -np.diff(above), np.concatenate([[0.0], (edges[1:] + edges[:-1]) / 2, [top]])
    return Cells(*(column[within > 0] for column in (above[1:], within, middle)))


def tilted(cells: Cells, knots: Array, rates: Array) -> Measure:
    """The measure that tilts by rates[k] from knots[k] to the next knot, and by the last rate for ever."""
    logs = cells.log_chances(rates)
    log_mass, numbers = special.logsumexp(logs, axis=1), np.arange(cells.within.size, dtype=float)
    aliases = np.array([alias_table(numbers, chances) for chances in np.exp(logs - log_mass[:, None])])
    return Measure(np.append(knots[1:], math.inf), rates, np.exp(log_mass), aliases, cells)


@inlined
def tilt(measure: Measure, period: Any, pick: float, chance: float) -> Any:
    """From two uniform draws: the probability that a claim exceeds the tilted one, and its cost to the log-weight."""
    spot = pick * measure.aliases.shape[1]
    row = np.uint64(np.int64(spot))
    side = np.uint64(spot - np.int64(spot) >= measure.aliases[period, row, 2])
    cell, cells = np.uint64(np.int64(measure.aliases[period, row, side])), measure.cells
    return cells.above[cell] + cells.within[cell] * chance, measure.rates[period] * cells.middle[cell]
