"""Runs models on the same paths, and compares each with the first."""

import math
from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.special import betaincinv, ndtri

from ruinlab.model import Array, RiskModel
from ruinlab.sim import RunOptions, maxima
from ruinlab.sim.engine.horizon import Horizon
from ruinlab.sim.run.parallel import ordered_map


@dataclass(frozen=True)
class Effort:
    """What all the runs of one stress test share."""

    paths: int
    seed: int
    level: float
    target: float
    run: RunOptions


@dataclass(frozen=True, eq=False)
class Case:
    """A model net of reinsurance, and the ascending horizons that it is run to."""

    net: RiskModel
    t: Array
    horizon: Horizon

    @classmethod
    def of(cls, model: RiskModel, t: Array) -> "Case":
        """Raises InputError if the model cannot be simulated."""
        net = model.net
        return cls(net, t, maxima.horizon_for(net, t))

    @property
    def certain(self) -> Array:
        """For each t, whether ψ is known without simulation."""
        return (self.t == 0) | (np.isinf(self.t) & bool(self.net.certain_ruin()))


@dataclass(eq=False)
class Counts:
    """Indexed [u, t]: the paths ruined in this case, and those ruined both in it and in the first."""

    ruined: Array
    both: Array
    largest: maxima.Largest


def count(cases: Sequence[Case], u: Array, effort: Effort) -> list[Counts]:
    """`u` ascends, and each case's horizons are the first few of the first case's."""
    totals = []
    for case in cases:
        ruined, both = np.zeros((2, u.size, case.t.size), np.int64)
        totals.append(Counts(ruined, both, maxima.Largest(effort.paths, effort.target, effort.level)))
    items = ((k, chunk, paths) for chunk, paths in maxima.chunks(effort.paths) for k in range(len(cases)))
    results = ordered_map(partial(_losses, tuple(cases), effort.seed), items, effort.run)
    steps = len(cases) * math.ceil(effort.paths / maxima.CHUNK)
    with closing(results):
        for k, losses in effort.run.counted(results, steps):
            if k == 0:
                first = losses
            totals[k].ruined += _above(losses, u)
            totals[k].both += _above(np.minimum(losses, first[:, : losses.shape[1]]), u)
            totals[k].largest.add(losses)
    return totals


def _losses(cases: Sequence[Case], seed: int, item: tuple[int, int, int]) -> tuple[int, Array]:
    k, chunk, paths = item
    return k, maxima.max_losses(cases[k].net, cases[k].t, seed, chunk, paths, cases[k].horizon)


def _above(losses: Array, u: Array) -> Array:
    ranked = np.sort(losses.T)
    return len(losses) - np.array([np.searchsorted(column, u, side="right") for column in ranked]).T


def binomial_interval(hits: Array, n: int, level: float) -> tuple[Array, Array]:
    """Clopper and Pearson's."""
    tail = (1 - level) / 2
    lower = np.where(hits > 0, betaincinv(np.maximum(hits, 1), n - hits + 1, tail), 0.0)
    return lower, np.where(hits < n, betaincinv(hits + 1, np.maximum(n - hits, 1), 1 - tail), 1.0)


def probability(case: Case, hits: Array, effort: Effort) -> dict[str, Array]:
    n, value = effort.paths, hits / effort.paths
    lower, upper = binomial_interval(hits, n, effort.level)
    upper = np.minimum(upper + case.horizon.neglected * np.isinf(case.t), 1)
    # A count of none, or of all, is given the error of one path, since it proves no certainty.
    se = np.sqrt(np.maximum(value * (1 - value), 1 / n) / n)
    return {
        "value": value,
        "se": np.where(case.certain, 0.0, se),
        "lower": np.where(case.certain, value, lower),
        "upper": np.where(case.certain, value, upper),
    }


def difference(gained: Array, lost: Array, known: Array, effort: Effort) -> dict[str, Array]:
    """From the paths ruined only under the shock, and only without it. Where `known`, there is no sampling error.

    The error is Bonett and Price's for paired proportions: one path is added to each of the two counts, so it stays
    positive when no path differed.
    """
    n = effort.paths
    up, down, value = (gained + 1) / (n + 2), (lost + 1) / (n + 2), (gained - lost) / n
    se = np.where(known, 0.0, np.sqrt((up + down - (up - down) ** 2) / (n + 2)))
    # Never under the exact limit for a count of none, which the normal form misses at high levels.
    half = np.maximum(ndtri((1 + effort.level) / 2) * se, ~known * -math.log((1 - effort.level) / 2) / n)
    return {
        "difference": value,
        "difference_se": se,
        "difference_lower": np.maximum(value - half, -1),
        "difference_upper": np.minimum(value + half, 1),
    }
