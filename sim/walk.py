"""Walks a block of paths claim by claim in NumPy, for estimators that need more of a path than its maximum."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from ruinlab.model import Array, Law, Mixture, PhaseType, Query, RiskModel, Scipy
from ruinlab.model.laws.capped import Capped
from ruinlab.sim.engine.horizon import Horizon, annuity

_CELLS_A_SHEET = 2**22
_PLAIN_TAIL = 4e-8


class Measure:
    """How claims are drawn: here by the model itself, so that every path has weight 1."""

    def __init__(self, model: RiskModel) -> None:
        self.model = model

    def next_claim(self, rng: Generator, start: Array) -> tuple[Array, Array, Array | float]:
        """The time, size and tilting exponent of the first claim after each `start`."""
        end = start + self.model.wait_law.sample(rng, start.size)
        return end, self.model.claims.sample(rng, start.size), 0.0

    def weight(self, exponents: Array, time: Array) -> Array:
        """The likelihood ratio at `time` of paths whose claims so far have these sums of exponents."""
        return np.ones(time.shape)


@dataclass(frozen=True)
class Step:
    """The stretch of each live path from one claim, at `start`, to the next, at `end`.

    L, the discounted net loss, is `loss` at the start, `before` just before the claim and `after` it. `peak` is the
    largest L up to the start, so the path is solvent on this stretch for every u >= peak. `exponents` and
    `exponents_after` are the sums that `Measure.weight` takes, without and with the claim.
    """

    path: Array
    start: Array
    end: Array
    loss: Array
    before: Array
    after: Array
    peak: Array
    exponents: Array
    exponents_after: Array


def walk(measure: Measure, rng: Generator, paths: int, u: Array, horizon: Horizon) -> Iterator[Step]:
    """Follow each path until it has passed every u, or `horizon` lets it stop."""
    model = measure.model
    path: Array = np.arange(paths)
    start, loss, peak, exponents = np.zeros((4, paths))
    discount = np.ones(paths)
    while path.size:
        end, claim, exponent = measure.next_claim(rng, start)
        before = _loss_after(model, loss, discount, end - start)
        discount = discount_at(model, end)
        after = before + discount * claim
        step = Step(path, start, end, loss, before, after, peak, exponents, exponents + exponent)
        yield step
        start, loss, peak, exponents = end, after, np.maximum(peak, after), step.exponents_after
        last = end > horizon.last
        if horizon.safe:
            last &= np.append(u, math.inf)[np.searchsorted(u, peak)] - loss >= horizon.safe * discount
        last |= peak > u[-1]
        if last.any():
            live, columns = np.flatnonzero(~last), (path, start, loss, peak, exponents, discount)
            path, start, loss, peak, exponents, discount = (column.take(live) for column in columns)


def tail_cost(law: Law) -> float:
    """Nominal seconds a value of the tail. Where it takes a quadrature or a matrix, memory grows in proportion."""
    if isinstance(law, Capped):
        return tail_cost(law.whole)
    if isinstance(law, Mixture):
        return max(tail_cost(part) for _, part in law.components)
    return 1e-6 if isinstance(law, Scipy | PhaseType) else _PLAIN_TAIL


def chunk_for(query: Query, horizon: Horizon, point_cost: float = _PLAIN_TAIL) -> int:
    """Paths to walk together: enough to amortise NumPy's calls, and few enough to keep a score at every point."""
    cells = _CELLS_A_SHEET * (_PLAIN_TAIL / point_cost)
    return int(np.clip(min(cells / math.prod(query.shape), 2**22 / horizon.claims + 2048), 1, 2**14))


def discount_at(model: RiskModel, time: Array) -> Array:
    # The limits bind only past the horizon, or where the surplus has grown beyond any claim.
    return np.exp(np.clip(-model.real_force * time, -650, 650)) if model.real_force else np.ones(np.shape(time))


def loss_at(model: RiskModel, step: Step, k: Array, time: Array) -> Array:
    """L of the paths `k` of a step, each at a `time` before its claim."""
    start = step.start[k]
    return _loss_after(model, step.loss[k], discount_at(model, start), time - start)


def _loss_after(model: RiskModel, loss: Array, discount: Array, span: Array) -> Array:
    """L after a `span` without claims, which begins at this `discount`."""
    return loss - model.premium * discount * annuity(model.real_force, span)


def spans(first: Array, stop: Array) -> tuple[Array, Array]:
    """All pairs (k, j) with first[k] <= j < stop[k], as two arrays."""
    some = np.flatnonzero(stop > first)
    sizes = (stop - first)[some]
    owner = np.repeat(some, sizes)
    return owner, first[owner] + np.arange(owner.size) - np.repeat(np.cumsum(sizes) - sizes, sizes)
