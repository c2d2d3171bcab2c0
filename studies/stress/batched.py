"""Runs the simulator's own estimators on random numbers that all models share.

It serves what a count of largest losses cannot: rare points, and quantities other than ψ. The paths come in batches,
and the batches' means show how closely two models move together, whatever the estimators.
"""

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.special import ndtri, stdtrit

from ruinlab.model import Array, Grid, Query, RiskModel, Settings
from ruinlab.sim.engine.stretches import claim_rate
from ruinlab.sim.estimators.attritional import objection, takes_totals
from ruinlab.sim.estimators.plan import known_values
from ruinlab.sim.estimators.thresholds import busiest
from ruinlab.sim.result import limits
from ruinlab.sim.run.batch import Batch, joined, point_numbers
from ruinlab.sim.run.chunks import EarlyStop, map_tallies
from ruinlab.sim.run.job import Job, plan_jobs
from ruinlab.sim.run.parallel import RunOptions
from ruinlab.sim.scores.tally import Evidence
from ruinlab.sim.simulate import estimate
from ruinlab.studies.sampling import Sampling

BATCHES = 32
# Under rel_error, a first run of so many paths shows how many are needed.
_FIRST_PATHS = 20_000
_MANY_CLAIMS_A_PATH, _MANY_CLAIMS_A_RUN = 1000, 1e7
# The last 1 sets these streams apart from those of `Sampling.key`.
_PURPOSE = (0, 1)


@dataclass(frozen=True, eq=False)
class Estimates:
    """One model's estimates, by row of a grid. `means` is indexed [row, batch], and is 0 where no batch was run."""

    quantity: Array
    evidence: Evidence
    method: Array
    means: Array

    @classmethod
    def empty(cls, quantity: Array) -> "Estimates":
        """No row has a value yet."""
        size = quantity.size
        nothing = Evidence.known(np.full(size, math.nan))
        return cls(quantity, nothing, np.full(size, "", object), np.zeros((size, BATCHES)))

    def limits(self, level: float) -> tuple[Array, Array]:
        return limits(self.evidence, self.quantity, level)

    def at(self, rows: Array) -> "Estimates":
        evidence = Evidence(**{name: column[rows] for name, column in vars(self.evidence).items()})
        return Estimates(self.quantity[rows], evidence, self.method[rows], self.means[rows])

    def with_rows(self, rows: Array, other: "Estimates") -> "Estimates":
        """A copy in which `other` stands at `rows`."""

        def put(old: Array, new: Array) -> Array:
            column = old.copy()
            column[rows] = new
            return column

        fields = {name: put(column, getattr(other.evidence, name)) for name, column in vars(self.evidence).items()}
        method, means = put(self.method, other.method), put(self.means, other.means)
        return Estimates(self.quantity, Evidence(**fields), method, means)


def in_batches(
    net: RiskModel,
    grid: Grid,
    settings: Settings,
    wanted: Array | None = None,
    within: Sampling | None = None,
    *,
    counted: bool = False,
) -> Estimates:
    """The estimates for the `wanted` rows of the grid, or for all. The others may be NaN.

    `settings` has paths and a seed. With `rel_error`, paths is the most, and longer runs are made until it is met.
    It runs on the workers of the study that it is `within`, and stops with that. By default it takes one core.
    If all is to be `counted`, no row goes to a rare-event estimator.
    """
    assert settings.paths and settings.seed is not None
    run, stop = (within.run, within.stop) if within else (RunOptions(jobs=1), EarlyStop())
    queries = grid.queries(net)
    if grid.given_ruin:
        return _given_ruin(net, grid, settings, run)
    rows = grid.rows({quantity: {"point": points} for quantity, points in point_numbers(queries).items()})
    known = np.concatenate([known_values(net, query)[0].ravel() for query in queries])
    paths = min(settings.paths, _FIRST_PATHS) if settings.rel_error else settings.paths
    first = _by_totals_if_large(net, queries, replace(settings, rel_error=None, paths=paths))
    needed = None if wanted is None else rows["point"][wanted]
    batches, means = [], np.zeros((known.size, BATCHES))
    for job in stop.planned(partial(plan_jobs, net, queries, first, settings.seed, needed=needed, counted=counted))[0]:
        paths = job.budget
        while paths:
            batch, means[job.blank.points] = _with_means(job, paths, settings.seed, run, stop)
            paths = _more_paths(joined([batch], np.sort(batch.points))[0], batch.paths, settings)
        batches.append(batch)
    evidence, method = joined(batches, np.arange(known.size))
    quantity = np.empty(known.size, object)
    quantity[rows["point"]] = rows["quantity"]
    certain = np.flatnonzero(~np.isnan(known))
    given = Estimates(quantity[certain], Evidence.known(known[certain]), np.array("certain", object), np.zeros(1))
    return Estimates(quantity, evidence, method, means).with_rows(certain, given).at(rows["point"])


def _given_ruin(net: RiskModel, grid: Grid, settings: Settings, run: RunOptions) -> Estimates:
    """A ratio has no means by batch, so its differences get no credit for the shared random numbers."""
    found = estimate(net, grid, _by_totals_if_large(net, grid.queries(net), settings), run)
    evidence = replace(found.evidence, value=found["value"])
    return Estimates(found["quantity"], evidence, found["method"], np.zeros((len(grid), BATCHES)))


def _by_totals_if_large(net: RiskModel, queries: list[Query], settings: Settings) -> Settings:
    """A run that `simulate` would let go claim by claim is too slow to repeat for every scenario."""
    t = queries[0].t
    if settings.estimator != "auto" or not takes_totals(net, t) or any(objection(net, query) for query in queries):
        return settings
    claims = claim_rate(busiest(net)) * t[-1]
    large = claims > _MANY_CLAIMS_A_PATH and claims * (settings.paths or 0) > _MANY_CLAIMS_A_RUN
    return replace(settings, estimator="attritional") if large else settings


def _with_means(job: Job, paths: int, seed: int, run: RunOptions, stop: EarlyStop) -> tuple[Batch, Array]:
    """The sums over all the paths, and the means by [point, batch]. The streams are the same for every model."""
    whole, size = job.blank, math.ceil(paths / BATCHES)
    totals = np.zeros((BATCHES + 1, whole.points.size))
    for k, sums in map_tallies(job.estimator, seed, size, run, stop, batches=BATCHES, purpose=_PURPOSE):
        whole = job.extended(whole, sums)
        assert whole.tally
        totals[k + 1] = whole.tally.total
    return whole, (whole.unit * np.diff(totals, axis=0) / size).T


def _more_paths(evidence: Evidence, paths: int, settings: Settings) -> int:
    """The paths for a longer run, or 0 if none within the ceiling could bring another point to rel_error."""
    if settings.rel_error is None:
        return 0
    assert settings.paths
    seen = evidence.value > 0
    needed = paths * (evidence.se[seen] / evidence.value[seen] / settings.rel_error) ** 2
    wanted = needed[needed <= settings.paths].max(initial=0)
    return min(math.ceil(1.3 * wanted), settings.paths) if wanted > paths else 0


def correlation(one: Array, other: Array) -> Array:
    """Of the batches' means, row by row. It is 0 where either has no spread."""

    def standard(means: Array) -> Array:
        # Squares of rare values would leave the range of doubles.
        scaled = means / np.abs(means).max(axis=1, keepdims=True)
        centred = scaled - scaled.mean(axis=1, keepdims=True)
        return np.asarray(centred / np.linalg.norm(centred, axis=1, keepdims=True))

    with np.errstate(invalid="ignore", divide="ignore"):
        return np.nan_to_num((standard(one) * standard(other)).sum(axis=1), posinf=0, neginf=0).clip(-1, 1)


def spread_of_difference(one: Array, other: Array, r: Array) -> Array:
    """√(one² + other² - 2 r one other), without squaring either."""
    return np.asarray(np.hypot(one - other, np.sqrt(2 * (1 - r) * one) * np.sqrt(other)))


def widened(r: Array, level: float) -> Array:
    """A correlation made smaller, by Student's t, since it is estimated from only a few batches."""
    factor = (stdtrit(BATCHES - 2, (1 + level) / 2) / ndtri((1 + level) / 2)) ** 2
    return np.where(r == 0, 0.0, np.maximum(1 - (1 - r) * factor, -1))


def difference_of(shocked: Estimates, base: Estimates, sampling: Sampling) -> dict[str, Array]:
    """The columns of the difference, by Zou and Donner's (2008) recovery of variances from the two intervals.

    Samples too thin to show a correlation are taken as independent. The limits allow for one more path like the
    largest, which could differ between the models though none has yet, and for both biases in full.
    """
    new, old, level = shocked.evidence, base.evidence, sampling.level
    r = np.where(new.doubtful | old.doubtful, 0.0, correlation(shocked.means, base.means))
    (new_down, new_up), (old_down, old_up) = (_margins(each, level) for each in (new, old))
    jump = np.where(r == 0, 0.0, np.maximum(new.jump, old.jump))
    unseen, wide, bias = -math.log((1 - level) / 2) * jump, widened(r, level), new.bias + old.bias
    down = np.hypot(spread_of_difference(new_down, old_up, wide), unseen) + bias + old.neglected
    up = np.hypot(spread_of_difference(new_up, old_down, wide), unseen) + bias + new.neglected
    value = new.value - old.value
    return {
        "difference": value,
        "difference_se": np.hypot(spread_of_difference(standard_error(new), standard_error(old), r), jump),
        "difference_lower": value - down,
        "difference_upper": value + up,
    }


def standard_error(evidence: Evidence) -> Array:
    """A count of none, or of all, is given the error of one path, since it proves no certainty."""
    return np.where(np.isnan(evidence.hits), evidence.se, np.maximum(evidence.se, 1 / np.maximum(evidence.paths, 1)))


def _margins(evidence: Evidence, level: float) -> tuple[Array, Array]:
    """From the value down and up to the limits of its sampling error alone."""
    none = np.zeros(evidence.value.shape)
    lower, upper = replace(evidence, bias=none, neglected=none).interval(level)
    return evidence.value - lower, upper - evidence.value
