"""The running estimate: what a run would have reported, had it stopped after fewer paths."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ruinlab.model import Array
from ruinlab.sim.random.streams import Streams
from ruinlab.sim.run.batch import Batch, joined
from ruinlab.sim.run.checkpoint import STREAM_VERSION
from ruinlab.sim.run.files import Saved
from ruinlab.sim.run.job import Job
from ruinlab.sim.scores.tally import Evidence

# A run of any length then keeps a few hundred steps at most, and a grid of any size a few points of each part.
_GROWTH, _MOST_POINTS = 1.15, 48
_FEWEST_PATHS, _GROWTH_IN_A_CHUNK = 100, 1.4


def note_step(steps: list[Batch], batch: Batch) -> None:
    """Add the batch as it stands, if it has grown enough since the last step."""
    if batch.tally and (not steps or batch.paths >= _GROWTH * steps[-1].paths):
        steps.append(_followed(batch))


def _followed(batch: Batch) -> Batch:
    size = batch.points.size
    return batch if size <= _MOST_POINTS else _at(batch, np.linspace(0, size - 1, _MOST_POINTS).round().astype(int))


def _at(batch: Batch, kept: Array) -> Batch:
    arrays = {name: item[kept] for name, item in vars(batch).items() if isinstance(item, np.ndarray)}
    return replace(batch, tally=batch.tally and batch.tally.at(kept), **arrays)  # type: ignore[arg-type]


@dataclass(frozen=True)
class History:
    """For each part of the plan, its batch at growing numbers of paths, the last of which is the end of the run.

    `point_of_row` numbers the result's rows as batches do. `earlier` batches came from a checkpoint that was made in
    another way, and count in every step. If `restarted`, the seed alone does not give these paths again.
    """

    point_of_row: Array
    parts: list[list[Batch]]
    earlier: list[Batch]
    restarted: bool

    @classmethod
    def of(cls, point_of_row: Array, steps: Sequence[list[Batch]], saved: Saved) -> "History":
        """From the `steps` that were noted on the way to what is `saved`. A run that added no path has noted none."""
        parts = [
            [*(step for step in noted if step.paths < batch.paths), _followed(batch)]
            for noted, batch in zip(steps or [[]] * len(saved.batches), saved.batches, strict=True)
        ]
        return cls(point_of_row, parts, saved.earlier, saved.restarts > 0 or saved.stream_version != STREAM_VERSION)

    @property
    def rows(self) -> Array:
        """The rows whose estimates were followed."""
        followed = [steps[-1].points for steps in self.parts if steps[-1].tally]
        return np.flatnonzero(np.isin(self.point_of_row, np.concatenate([np.empty(0, int), *followed])))

    def part_of(self, row: int) -> int:
        return next(k for k, steps in enumerate(self.parts) if self.point_of_row[row] in steps[-1].points)

    def running(self, row: int) -> Evidence:
        """The evidence for one of `rows`, with an entry for each step."""
        point = self.point_of_row[[row]]
        steps = [vars(joined([*self.earlier, step], point)[0]) for step in self.parts[self.part_of(row)]]
        return Evidence(**{name: np.concatenate([step[name] for step in steps]) for name in steps[0]})

    def with_start(self, k: int, job: Job, seed: int, seconds: float) -> "History":
        """With the steps of part `k` before the first that was noted, as far as these nominal `seconds` reach.

        A run sees its sums only after each chunk, and a short run is one chunk. A resumed run has not seen the first
        chunks at all. So the part's streams are run again, to fewer paths.
        """
        first, batch, estimator = self.parts[k][0], job.blank, job.estimator
        if not first.is_planned_as(_followed(batch)):
            # The run was planned in another way, as on another machine.
            return self
        affordable = seconds / estimator.cost
        within, size = [], min(first.paths, batch.chunk, affordable) / _GROWTH_IN_A_CHUNK
        while size >= _FEWEST_PATHS:
            sums = estimator.run_first(Streams(seed, (k, 0)), int(size), min(job.budget, batch.chunk))
            within.append(_followed(job.extended(batch, sums)))
            size /= _GROWTH_IN_A_CHUNK
        steps = within[::-1]
        while batch.paths + batch.chunk < min(first.paths, affordable):
            batch = job.extended(batch, estimator.run(Streams(seed, (k, batch.paths // batch.chunk)), batch.chunk))
            note_step(steps, batch)
        return replace(self, parts=[*self.parts[:k], steps + self.parts[k], *self.parts[k + 1 :]])
