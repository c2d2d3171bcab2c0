"""One part of a plan, with the rule that says how long it runs."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ruinlab.model import Array, Query, RiskModel, Settings
from ruinlab.model.settings import DEFAULT_PATHS
from ruinlab.sim.estimators.estimator import PATIENCE, Estimator
from ruinlab.sim.estimators.plan import Part, plan
from ruinlab.sim.run.batch import Batch, joined, point_numbers, shares_done
from ruinlab.sim.run.chunks import refuse_a_year_of_work
from ruinlab.sim.scores.tally import Evidence, Tally


@dataclass(frozen=True)
class Job:
    """All that it decides depends on the sums alone, so a resumed run stops where an unbroken one would.

    `blank` is its batch before any path, for the `cells` of the estimator's arrays. `budget` is the paths to run, and
    under `rel_error` the most: those that are due, less the share that `earlier` batches have done.
    """

    estimator: Estimator
    settings: Settings
    cells: Array
    blank: Batch
    earlier: Sequence[Batch]
    budget: int

    def extended(self, batch: Batch, chunk: Tally) -> Batch:
        sums = chunk.at(self.cells)
        batch = replace(batch, tally=batch.tally + sums if batch.tally else sums)
        return replace(batch, finished=has_enough(batch, self.earlier, self.budget, self.settings))

    def expected(self, batch: Batch) -> float:
        """A guess at the paths that it will have run in the end."""
        if self.settings.rel_error is None:
            return self.budget
        if not batch.tally:
            return min(batch.chunk, self.budget)
        return min(batch.paths + _lacking(batch, self.earlier, self.settings).max(initial=0), self.budget)


def plan_jobs(
    model: RiskModel,
    queries: list[Query],
    settings: Settings,
    seed: int,
    earlier: Sequence[Batch] = (),
    *,
    needed: Array | None = None,
    seconds: float = math.inf,
    timed: bool = False,
    scored: bool = False,
    counted: bool = False,
) -> tuple[list[Job], list[str]]:
    """The jobs that finish what `earlier` batches began, at the points numbered in `needed` or else at all, and notes.

    Paths are cut to what these nominal `seconds` will buy. Unless the run is `timed`, a year's work is refused.
    """
    planned = plan(model, queries, settings, seed, scored=scored, counted=counted)
    numbers, jobs = point_numbers(queries), []
    for part in planned.parts:
        estimator, place = part.estimator, np.ix_(part.rows, part.columns)
        points = np.dstack([numbers[query.quantity][place] for query in estimator.queries])
        if needed is not None:
            part = replace(part, wanted=part.wanted & np.isin(points, needed))
        if math.isfinite(seconds):
            bought = max(int(seconds / len(planned.parts) / estimator.cost), 1)
            part = replace(part, paths=min(part.paths or settings.paths or DEFAULT_PATHS, bought))
        if job := job_for(part, points, settings, earlier):
            if not timed:
                refuse_a_year_of_work(job.budget, estimator.events, job.budget * estimator.cost)
            jobs.append(job)
    return jobs, planned.notes + [part.estimator.horizon.note or "" for part in planned.parts]


def job_for(part: Part, numbers: Array, settings: Settings, earlier: Sequence[Batch]) -> Job | None:
    """`numbers` are the points' numbers, in the tally's shape. None if `earlier` batches have finished them all."""
    estimator, done = part.estimator, shares_done(earlier, numbers)
    if not (cells := part.wanted & (done < 1)).any():
        return None
    if settings.rel_error is None:
        due = part.paths or settings.paths or DEFAULT_PATHS
    else:
        due = settings.paths or max(int(PATIENCE / estimator.cost), 1000)
    scales = {name: np.broadcast_to(array, cells.shape)[cells] for name, array in estimator.scales.items()}
    blank = Batch(int(estimator.chunk), int(due), numbers[cells], tally=None, finished=False, **scales)
    return Job(estimator, settings, cells, blank, earlier, max(due - round(due * done[cells].min()), 1))


def has_enough(batch: Batch, earlier: Sequence[Batch], budget: int, settings: Settings) -> bool:
    if batch.paths >= budget:
        return True
    return bool(batch.tally and settings.rel_error) and not _lacking(batch, earlier, settings).size


def _lacking(batch: Batch, earlier: Sequence[Batch], settings: Settings) -> Array:
    """The further paths needed by each point that is still open, if its value is at the high end."""
    (evidence, _), rel_error = joined([*earlier, batch], batch.points), settings.rel_error
    assert rel_error
    settled = reached(evidence, rel_error)
    with np.errstate(all="ignore"):
        ratio = np.where(evidence.value > 0, evidence.se / (evidence.value + 3 * evidence.se), 0.25)
        # The allowance for unseen paths falls as 1 / paths, and lapses once it is small beside se.
        unseen = evidence.unseen / (rel_error * (evidence.value + 3 * evidence.se))
        unseen = np.where(evidence.value > 0, np.fmin(unseen, (evidence.unseen / evidence.se) ** 2), 0)
        needs = evidence.paths * np.maximum((ratio / rel_error) ** 2, unseen)
    if settings.paths is None:
        # Give up on a point that the whole budget could not settle.
        settled |= needs > batch.due
    return np.nan_to_num(needs - evidence.paths)[~settled]


def reached(evidence: Evidence, rel_error: float) -> Array:
    close = (np.maximum(evidence.se, evidence.unseen) < rel_error * evidence.value) & ~evidence.doubtful
    return close | (evidence.paths == 0)
