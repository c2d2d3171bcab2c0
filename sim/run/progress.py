"""One progress bar for a whole run, and early word of a long one."""

import logging
import math
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from ruinlab.model.progress import BETWEEN_LOOKS, notebook_line, on_standard_error, stage
from ruinlab.model.threads import one_blas_thread
from ruinlab.sim.run.batch import Batch
from ruinlab.sim.run.job import Job
from ruinlab.sim.run.parallel import RunOptions

# All in seconds.
_LONG = 3600
_TO_MEASURE = 5


@contextmanager
def running(name: str, jobs: int | None, progress: bool | None, scheduler: str | None) -> Iterator[RunOptions]:
    """The options for a call of the public function `name`, whose progress shows while the block lasts."""
    with one_blas_thread(), notebook_line(name, progress):
        yield RunOptions(jobs=jobs, progress=on_standard_error(progress), scheduler=scheduler)


class Progress:
    """Counts work in the estimators' nominal seconds, since the paths of two parts may differ widely in cost."""

    def __init__(self, jobs: Sequence[Job], batches: Sequence[Batch], options: RunOptions) -> None:
        self._jobs, self._options, self._told = jobs, options, False
        self._before, total = self._work(batches)
        self._looked = time.monotonic()
        self._first: tuple[float, float] | None = None
        self._forecast(self._before, total)
        self._bar = options.bar(total=total, initial=self._before)

    def show(self, batches: Sequence[Batch]) -> None:
        if time.monotonic() < self._looked + BETWEEN_LOOKS:
            return
        self._looked = time.monotonic()
        done, self._bar.total = self._work(batches)
        self._forecast(done, self._bar.total)
        self._bar.desc = f"{sum(batch.paths for batch in batches):,} paths"
        self._bar.update(done - self._bar.n)
        if done > 0:
            stage().move_to(f"{self._bar.desc} so far", min(done / self._bar.total, 1))

    def close(self) -> None:
        self._bar.close()
        stage().move_to("working")

    def _work(self, batches: Sequence[Batch]) -> tuple[float, float]:
        pairs = list(zip(self._jobs, batches, strict=True))
        done = math.fsum(job.estimator.cost * batch.paths for job, batch in pairs)
        return done, math.fsum(job.estimator.cost * job.expected(batch) for job, batch in pairs)

    def _forecast(self, done: float, total: float) -> None:
        """From nominal costs at first, then from the pace since the first chunk, which may have had to compile."""
        if self._first is None and done > self._before:
            self._first = self._looked, done
        cores = 1 if self._options.scheduler else self._options.workers
        seconds, where = (total - done) / cores, f"on {cores} cores" if cores > 1 else "on one core"
        if self._first and self._looked > self._first[0] + _TO_MEASURE and done > self._first[1]:
            seconds, where = (total - done) * (self._looked - self._first[0]) / (done - self._first[1]), "at this pace"
        if seconds > _LONG and not self._told:
            self._told = True
            hours = f"{seconds / 3600:,.{1 if seconds < 36_000 else 0}f}"
            logging.getLogger("ruinlab").warning(
                f"The whole run would take roughly {hours} hours {where}. "
                "`simulate` can save as it goes (--checkpoint) and stop early (--max-time, or Ctrl-C)."
            )
