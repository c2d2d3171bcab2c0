"""Whole powers of the time of a ruin by ladder heights, which have no dates of their own.

A record is set by a claim that comes when the loss lies some depth below the last one. By time reversal it takes as
long as the surplus needs to rise by that depth (Gerber and Shiu 1998, "On the time value of ruin"). That time has the
cumulant function depth × r(s), where c r - λ (M(r) - 1) = s for the claims' moment generating function M.
"""

import math

import numpy as np
from numpy.polynomial import polynomial

from ruinlab.model import Array
from ruinlab.model.timeline import Period
from ruinlab.sim.compiled import compiled_in_place
from ruinlab.sim.engine.stretches import line_of
from ruinlab.sim.random.law_tables import FAR, quantile_table, tail_table
from ruinlab.sim.random.piecewise import Table, look_up
from ruinlab.sim.random.streams import SCORE, first_counter, uniform_at
from ruinlab.sim.random.vector_math import as_bits

CLIMB = np.dtype([("start", float), ("depth", float)])
"""For an event: when its path began to climb, and the sum of the depths of the records before it."""


class LadderTime:
    """For Poisson arrivals, a positive loading, no real interest and no Brownian term."""

    def __init__(self, period: Period, power: int) -> None:
        line = line_of(period)
        self._tables = tail_table(line.claims), quantile_table(line.claims, FAR)
        # In mean claims, and in the time that the drift takes to earn one.
        self._size, self._time = (
            line.claims.mean,
            line.claims.mean / (period.income - line.claim_rate * line.claims.mean),
        )
        law, factorials = line.claims.scaled(1 / self._size), [math.factorial(j) for j in range(power + 1)]
        higher = [line.claim_rate * self._time * law.moment(j) / factorials[j] for j in range(2, power + 1)]
        root = np.zeros(power + 1)
        for _ in range(power):  # each round settles one more term of r = s + Σ higher[j] r^(j + 2)
            terms, root = [polynomial.polypow(root, j + 2, 2 * power) for j in range(len(higher))], np.eye(power + 1)[1]
            for factor, term in zip(higher, terms, strict=True):
                root[: term.size] += factor * term[: power + 1]
        self._cumulants = (root * factorials)[1:]

    def climbs(self, events: Array, carried: Array) -> Array:
        """One for each event. `carried` holds that of a tile's first event, and is left for the next tile."""
        climbs = np.empty(events.size, CLIMB)
        climbs[0] = carried[0]
        _note_climbs(events, *self._tables, climbs)
        carried[0] = climbs[-1]
        return climbs

    def moment(self, start: Array, depth: Array) -> Array:
        """The mean power of the time of ruin, given when the climb began and the sum of all its depths."""
        cumulants = self._cumulants[:, None] * (depth / self._size)
        cumulants[0] += start / self._time
        moments = [np.ones(depth.size)]
        for n in range(len(cumulants)):
            moments.append(np.sum([math.comb(n, j) * cumulants[j] * moments[n - j] for j in range(n + 1)], axis=0))
        return moments[-1] * self._time ** len(cumulants)


@compiled_in_place
def _note_climbs(events: Array, tail: Table, quantiles: Table, climbs: Array) -> None:
    """Given a record's height, its claim is any above that, and the depth is the excess."""
    for k in range(1, events.size):
        last, climb = events[k - 1], climbs[k]
        if events[k].time < math.inf:
            climb.start, climb.depth = events[k].time, 0.0
            continue
        climb.start, climb.depth = climbs[k - 1].start, climbs[k - 1].depth
        if last.time == math.inf:
            height, share = last.after - last.before, uniform_at(first_counter(as_bits(last.after), last.path), SCORE)
            height /= last.discount
            climb.depth += max(look_up(quantiles, max(look_up(tail, height) * share, FAR)) - height, 0.0)
