"""Walks a block of paths claim by claim in NumPy, for estimators that need more of a path than its maximum."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from ruinlab.model import Array, RiskModel
from ruinlab.sim.horizon import Horizon, annuity


@dataclass(frozen=True)
class Step:
    """The stretch of each live path from one claim, at `start`, to the next, at `end`.

    L, the discounted net loss, is `loss` at the start, `before` just before the claim and `after` it. `peak` is the
    largest L up to the start, so the path is solvent on this stretch for every u >= peak. `last` marks paths that stop.
    """

    path: Array
    start: Array
    end: Array
    loss: Array
    before: Array
    after: Array
    peak: Array
    last: Array


def walk(model: RiskModel, rng: Generator, paths: int, u: Array, horizon: Horizon) -> Iterator[Step]:
    path: Array = np.arange(paths)
    start, loss, peak = np.zeros((3, paths))
    while path.size:
        wait = rng.exponential(1 / model.claim_rate, path.size)
        end = start + wait
        before = loss_after(model, loss, start, wait)
        discount = discount_at(model, end)
        after = before + discount * model.claims.sample(rng, path.size)
        higher = np.maximum(peak, after)
        last = end > horizon.last
        if horizon.safe:
            last &= np.append(u, math.inf)[np.searchsorted(u, higher)] - after >= horizon.safe * discount
        last |= higher > u[-1]
        yield Step(path, start, end, loss, before, after, peak, last)
        start, loss, peak = end, after, higher
        if last.any():
            path, start, loss, peak = (column[~last] for column in (path, start, loss, peak))


def discount_at(model: RiskModel, time: Array) -> Array:
    # The limits bind only past the horizon, or where the surplus has grown beyond any claim.
    return np.exp(np.clip(-model.real_force * time, -650, 650)) if model.real_force else np.ones(np.shape(time))


def loss_after(model: RiskModel, loss: Array, start: Array, span: Array) -> Array:
    """L after a `span` without claims."""
    return loss - model.premium * discount_at(model, start) * annuity(model.real_force, span)


def spans(first: Array, stop: Array) -> tuple[Array, Array]:
    """All pairs (k, j) with first[k] <= j < stop[k], as two arrays."""
    some = np.flatnonzero(stop > first)
    sizes = (stop - first)[some]
    owner = np.repeat(some, sizes)
    return owner, first[owner] + np.arange(owner.size) - np.repeat(np.cumsum(sizes) - sizes, sizes)
