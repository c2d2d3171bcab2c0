"""Runs models on the same paths, and compares each with the first."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.special import ndtri

from ruinlab.model import Array, Grid, Query, RiskModel
from ruinlab.model.features import CHECKS, COSTS, FLUCTUATIONS, FORCES, ON_THE_TIMELINE, UNCERTAIN_RETURNS
from ruinlab.model.ties import just_below
from ruinlab.sim.engine.stretches import claim_rate
from ruinlab.sim.estimators.attritional import bias_at
from ruinlab.sim.estimators.plan import known_values
from ruinlab.sim.estimators.thresholds import busiest
from ruinlab.sim.scores.tally import Evidence, Tally
from ruinlab.studies.losses import LargestLosses
from ruinlab.studies.quantile import LargestValues, Quantile
from ruinlab.studies.sampling import Sampling
from ruinlab.studies.second_route import family_level

FEATURES = FORCES | FLUCTUATIONS | CHECKS | COSTS | ON_THE_TIMELINE | UNCERTAIN_RETURNS | {"no_premium", "waits"}
_CLAIMS_AN_ATTRITIONAL_EVENT = 4


@dataclass(frozen=True, eq=False)
class Case:
    """A model net of reinsurance, and its ascending horizons. With an `event_rate`, it is attritional.

    It starts from the grid's u times `assets`. For t = inf, its paths go claim by claim until at least `lead_in`.
    """

    net: RiskModel
    t: Array
    losses: LargestLosses
    event_rate: float | None = None
    assets: float = 1.0
    lead_in: float = 0.0

    @classmethod
    def of(
        cls, model: RiskModel, t: Array, event_rate: float | None = None, assets: float = 1.0, lead_in: float = 0.0
    ) -> "Case":
        """Raises InputError if the model cannot be simulated."""
        model.require(FEATURES, "stress")
        if event_rate is not None and event_rate >= claim_rate(busiest(model.net)):
            event_rate = None
        losses = LargestLosses(model.net, np.insert(t, -1, lead_in) if lead_in else t, event_rate)
        return cls(model.net, t, losses, event_rate, assets, lead_in)

    def sample(self, key: int, paths: range) -> Array:
        """By [path, t], the least u of the grid's kind from which a path is not ruined."""
        losses = self.losses.sample(key, paths)
        return just_below(self.net, np.delete(losses, -2, axis=1) if self.lead_in else losses) / self.assets

    @property
    def method(self) -> str:
        return "crude" if self.event_rate is None else "attritional"

    @property
    def work(self) -> float:
        """What a path costs, in claims of an exact path."""
        return self.losses.events * (1 if self.event_rate is None else _CLAIMS_AN_ATTRITIONAL_EVENT)

    def known(self, u: Array) -> Array:
        """ψ by [u, t] where it needs no simulation, and else NaN."""
        return known_values(self.net, Query("ruin_probability", self.assets * u, self.t, np.zeros(1)))[0][..., 0]


def with_assets(grid: Grid, assets: float) -> Grid:
    """The same rows, from initial surpluses that are `assets` times as large."""
    return grid.replace(u=assets * grid.u)


@dataclass(frozen=True, eq=False)
class Counts:
    """Indexed [case, u, t]: the paths ruined in a case, and those ruined both in it and in the first.

    `largest` has a column for each case and t. Where a case lacks a horizon, no path is ruined.
    """

    ruined: Array
    both: Array
    largest: LargestValues

    @property
    def paths(self) -> int:
        return self.largest.paths

    def __add__(self, other: "Counts") -> "Counts":
        return Counts(self.ruined + other.ruined, self.both + other.both, self.largest + other.largest)

    def capitals(self, sampling: Sampling) -> list[Quantile]:
        """For each case, indexed by t."""
        columns = vars(self.largest.quantile(sampling.target, sampling.level)).values()
        return [Quantile(*rows) for rows in zip(*(each.reshape(len(self.ruined), -1) for each in columns), strict=True)]


def strict_level(cases: Sequence[Case]) -> float:
    """Of the limits that the analytic capitals are held against."""
    return family_level(2 * len(cases) * cases[0].t.size)


def count(cases: Sequence[Case], u: Array, sampling: Sampling) -> Counts:
    """`u` ascends, and each case's horizons are the first few of the first case's.

    A chunk takes its paths through every case, so an early stop leaves all the cases with the same paths.
    """
    none = np.zeros((len(cases), u.size, cases[0].t.size), np.int64)
    largest = LargestValues.for_quantile(sampling.paths, sampling.target, max(sampling.level, strict_level(cases)))
    chunk = partial(_count_chunk, tuple(cases), u, sampling.key(), largest.keep)
    claims = sum(case.work for case in cases)
    return sampling.total(chunk, Counts(none, none, largest), claims=claims, columns=none[:, 0].size)


def _count_chunk(cases: Sequence[Case], u: Array, key: int, keep: int, paths: range) -> Counts:
    losses = np.zeros((len(cases), cases[0].t.size, len(paths)))
    for case, block in zip(cases, losses, strict=True):
        block[: case.t.size] = case.sample(key, paths).T
    # How many of the u each loss is above.
    passed = np.searchsorted(u, losses)
    largest = LargestValues.of(losses.reshape(-1, len(paths)).T, keep)
    return Counts(_ruined(passed, u.size), _ruined(np.minimum(passed, passed[0]), u.size), largest)


def _ruined(passed: Array, surpluses: int) -> Array:
    """From [case, t, path] to counts, indexed [case, u, t]."""
    shape = (*passed.shape[:2], surpluses + 1)
    starts = np.arange(0, math.prod(shape), shape[2]).reshape(*shape[:2], 1)
    exactly = np.bincount((passed + starts).ravel(), minlength=math.prod(shape)).reshape(shape)
    return (passed.shape[2] - exactly.cumsum(axis=2)[..., :-1]).transpose(0, 2, 1)


def counted(case: Case, u: Array, ruined: Array, sampling: Sampling) -> Evidence:
    """ψ by [u, t], from the counts of ruined paths. It is NaN at a horizon that the case lacks."""
    n, hits, one = sampling.paths, ruined[:, : case.t.size], np.ones(1)
    neglected = case.losses.horizon.neglected * np.isinf(case.t)
    found = Evidence.of(Tally.of_counts(n, hits), one > 0, one, one, one > 0, neglected)
    found = replace(found, bias=bias_at(case.net, case.t, case.event_rate, case.assets * u[:, None], found.value))
    known = np.full(ruined.shape, math.nan)
    known[:, : case.t.size] = case.known(u)
    whole, simulated = Evidence.known(known), np.isnan(known[:, : case.t.size])
    for name, column in vars(whole).items():
        np.copyto(column[:, : case.t.size], getattr(found, name), where=simulated)
    return whole


def difference(gained: Array, lost: Array, sampling: Sampling) -> dict[str, Array]:
    """From the paths ruined only under the shock, and only without it.

    The error is Bonett and Price's for paired proportions: one path is added to each of the two counts, so it stays
    positive when no path differed.
    """
    n = sampling.paths
    up, down, value = (gained + 1) / (n + 2), (lost + 1) / (n + 2), (gained - lost) / n
    se = np.sqrt((up + down - (up - down) ** 2) / (n + 2))
    # Never under the exact limit for a count of none, which the normal form misses at high levels.
    half = np.maximum(ndtri((1 + sampling.level) / 2) * se, -math.log((1 - sampling.level) / 2) / n)
    return {
        "difference": value,
        "difference_se": se,
        "difference_lower": np.maximum(value - half, -1),
        "difference_upper": np.minimum(value + half, 1),
    }
