"""Runs estimators in fixed chunks and merges them in order, so that the bits do not depend on the workers."""

import heapq
import logging
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, nullcontext
from dataclasses import dataclass, field, replace
from functools import partial
from os import PathLike, fspath

from ruinlab.model import Array, InputError, checks
from ruinlab.sim.estimators.estimator import Estimator
from ruinlab.sim.random.streams import Streams
from ruinlab.sim.run.batch import Batch, shares_done
from ruinlab.sim.run.checkpoint import STREAM_VERSION, Checkpoint
from ruinlab.sim.run.chunks import EarlyStop
from ruinlab.sim.run.files import Saved
from ruinlab.sim.run.history import note_step
from ruinlab.sim.run.job import Job
from ruinlab.sim.run.parallel import RunOptions, Value, interruptible, ordered_map
from ruinlab.sim.run.progress import Progress
from ruinlab.sim.scores.tally import Tally

_SECONDS_BETWEEN_SAVES = 1.0
# How long past `max_time` to wait for the plan, and for the first chunk of each part.
_SECONDS_OF_GRACE = 0.5

Planner = Callable[[Sequence[Batch]], tuple[list[Job], list[str]]]
"""Gives the jobs that would finish what some earlier batches began, and notes on them."""


@dataclass(frozen=True)
class LongRun:
    """Lets a run be saved, and end early with what it has. Without one, a run finishes or raises.

    A study that the run is part of gives its own `stop`, which then holds the deadline and learns why the run ended.
    """

    checkpoint: str | PathLike[str] | None = None
    max_time: float | None = None
    stop: EarlyStop | None = None
    began: float = field(default_factory=time.monotonic, init=False)

    def __post_init__(self) -> None:
        if self.max_time is not None:
            self.__dict__["max_time"] = checks.positive("max_time", self.max_time)
        name = self.checkpoint
        if name is not None and (not isinstance(name, str | PathLike) or not fspath(name) or "\0" in fspath(name)):
            raise InputError(f"checkpoint must be a path, not {checks.shown(name)}")


class Run:
    """Plans and runs the paths of one estimate. Each batch in `saved` covers its first chunks, with no gap.

    `steps` holds each of those batches as it stood at some times on the way.
    """

    def __init__(self, blank: Saved, checkpoint: Checkpoint | None, options: RunOptions, long: LongRun | None) -> None:
        self.saved = blank
        self._checkpoint, self._options, self._long = checkpoint, options, long
        self._stop = (long.stop or EarlyStop(long.max_time, long.began)) if long else EarlyStop()
        self._jobs: list[Job] = []
        self.steps: list[list[Batch]] = []
        self._saved_at, self._unsaved = time.monotonic(), False

    @property
    def batches(self) -> list[Batch]:
        return self.saved.earlier + self.saved.batches

    @property
    def stopped(self) -> str:
        """Why it ended early, if it did."""
        when = "" if self._jobs else " while the estimators were being chosen, before any new path"
        return self._stop.reason and self._stop.reason + when

    def go(self, planner: Planner, points: Array) -> None:
        """Finish `points`, unless the checkpoint has done so."""
        try:
            with self._stop.caught() if self._long else nullcontext():
                if self._checkpoint:
                    self.saved = self._in_time(self._checkpoint.load)
                if not self.batches or (shares_done(self.batches, points) < 1).any():
                    with self._options.announcing("choosing the estimators"):
                        planned = self._in_time(partial(self._planned, planner))
                    self._start(*planned)
                    self._merge()
        finally:
            self._save()

    def _in_time(self, work: Callable[[], Value]) -> Value:
        return interruptible(work, partial(self._stop.check, _SECONDS_OF_GRACE)) if self._long else work()

    def _planned(self, planner: Planner) -> tuple[list[Job], Saved]:
        """Saved batches grow only under the very plan and streams that began them. Otherwise they are set aside."""
        saved = self.saved
        if saved.stream_version == STREAM_VERSION:
            jobs, notes = planner(saved.earlier)
            blanks = [job.blank for job in jobs]
            if len(jobs) == len(saved.batches) and all(map(Batch.is_planned_as, blanks, saved.batches)):
                return jobs, replace(saved, notes=notes)
        if saved.stream_version != STREAM_VERSION or saved.batches:
            earlier = [batch for batch in self.batches if batch.paths]
            saved = replace(saved, stream_version=STREAM_VERSION, restarts=saved.restarts + 1, earlier=earlier)
            jobs, notes = planner(earlier)
        return jobs, replace(saved, notes=notes, batches=[job.blank for job in jobs])

    def _start(self, jobs: list[Job], saved: Saved) -> None:
        """Writes the checkpoint, to fail now if that cannot be done."""
        self._jobs, self.saved, self.steps = jobs, saved, [[] for _ in jobs]
        if self._checkpoint:
            self._checkpoint.save(saved)
            if self._checkpoint.failure:
                raise InputError(self._checkpoint.failure)
        if paths := sum(batch.paths for batch in self.batches):
            logging.getLogger("ruinlab").warning(f"Resuming from {paths:,} saved paths.")

    def _merge(self) -> None:
        batches = self.saved.batches

        def tick() -> None:
            self._stop.check(0 if all(batch.paths for batch in batches) else _SECONDS_OF_GRACE)
            if time.monotonic() > self._saved_at + _SECONDS_BETWEEN_SAVES:
                self._save()
            progress.show(batches)

        work = partial(_run_chunk, [job.estimator for job in self._jobs], self.saved.seed, self.saved.restarts)
        progress = Progress(self._jobs, batches, self._options)
        with closing(progress), closing(ordered_map(work, self._chunks(), self._options, tick)) as results:
            for k, chunk in results:
                if not batches[k].finished:
                    self._unsaved = True
                    note_step(self.steps[k], batches[k])
                    # One assignment, so that Ctrl-C never finds half a chunk.
                    batches[k] = self._jobs[k].extended(batches[k], chunk)
                if all(batch.finished for batch in batches):
                    return

    def _chunks(self) -> Iterator[tuple[int, int, int]]:
        """Each turn goes to the part that has had least time; at the start, to the one with the quickest chunk."""

        def turn(k: int, first: int) -> tuple[float, float, int, int]:
            estimator = self._jobs[k].estimator
            return first * estimator.cost, estimator.chunk * estimator.cost, k, first

        batches = self.saved.batches
        turns = sorted(turn(k, batch.paths) for k, batch in enumerate(batches))
        while turns:
            *_, k, first = heapq.heappop(turns)
            size, left = batches[k].chunk, self._jobs[k].budget - first
            if not batches[k].finished and left > 0:
                heapq.heappush(turns, turn(k, first + size))
                yield k, first // size, min(size, left)

    def _save(self) -> None:
        if self._checkpoint and self._unsaved:
            known = self._checkpoint.failure
            self._checkpoint.save(self.saved)
            self._saved_at, self._unsaved = time.monotonic(), bool(self._checkpoint.failure)
            if self._checkpoint.failure and not known:
                logging.getLogger("ruinlab").warning(f"The run goes on, but {self._checkpoint.failure}.")


def _run_chunk(
    estimators: Sequence[Estimator], seed: int, restarts: int, chunk: tuple[int, int, int]
) -> tuple[int, Tally]:
    """After each restart the streams have a key that no earlier batch had."""
    k, index, paths = chunk
    return k, estimators[k].run(Streams(seed, (k, index, restarts) if restarts else (k, index)), paths)
