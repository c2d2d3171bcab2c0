"""Runs estimators in fixed chunks and merges them in order, so that the bits do not depend on the workers."""

import heapq
import logging
import math
import time
from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, field
from functools import partial
from os import PathLike, fspath

from ruinlab.model import InputError, checks
from ruinlab.sim.estimators.estimator import Estimator
from ruinlab.sim.random.streams import Streams
from ruinlab.sim.run.checkpoint import Checkpoint
from ruinlab.sim.run.cluster import ClusterLost
from ruinlab.sim.run.job import Job, paths_in
from ruinlab.sim.run.parallel import RunOptions, ordered_map
from ruinlab.sim.run.progress import Progress
from ruinlab.sim.scores.tally import Tally

_SECONDS_BETWEEN_SAVES = 1.0
# How long past `max_time` to wait for the first chunk of each part.
_SECONDS_OF_GRACE = 3.0


@dataclass(frozen=True)
class LongRun:
    """Lets a run be saved, and end early with what it has. Without one, a run finishes or raises."""

    checkpoint: str | PathLike[str] | None = None
    max_time: float | None = None
    began: float = field(default_factory=time.monotonic, init=False)

    def __post_init__(self) -> None:
        if self.max_time is not None:
            self.__dict__["max_time"] = checks.positive("max_time", self.max_time)
        name = self.checkpoint
        if name is not None and (not isinstance(name, str | PathLike) or not fspath(name) or "\0" in fspath(name)):
            raise InputError(f"checkpoint must be a path, not {checks.shown(name)}")


class _OutOfTime(Exception):
    """`max_time` has passed."""


class Run:
    """The tallies of some jobs, each over its first chunks with no gap. `stopped` says why it ended early."""

    def __init__(self, jobs: Sequence[Job], seed: int, checkpoint: Checkpoint | None) -> None:
        self._jobs, self._seed, self._checkpoint = jobs, seed, checkpoint
        self.tallies: list[Tally | None] = checkpoint.start(jobs) if checkpoint else [None] * len(jobs)
        self.stopped = ""
        self._open = {k for k, job in enumerate(jobs) if not job.finished(self.tallies[k])}
        self._saved_at, self._unsaved = time.monotonic(), False

    def go(self, options: RunOptions, long: LongRun | None) -> None:
        deadline = long.began + long.max_time if long and long.max_time else math.inf
        try:
            self._merge(options, deadline)
        except _OutOfTime:
            self.stopped = "max_time ran out"
        except (KeyboardInterrupt, ClusterLost) as error:
            if long is None:
                raise
            self.stopped = str(error) or "the run was interrupted"
        finally:
            self._save()

    def _merge(self, options: RunOptions, deadline: float) -> None:
        def tick() -> None:
            now = time.monotonic()
            if now > deadline + (_SECONDS_OF_GRACE if any(tally is None for tally in self.tallies) else 0):
                raise _OutOfTime
            if now > self._saved_at + _SECONDS_BETWEEN_SAVES:
                self._save()
            progress.show(self.tallies)

        work = partial(_run_chunk, [job.part.estimator for job in self._jobs], self._seed)
        progress = Progress(self._jobs, self.tallies, options)
        with closing(progress), closing(ordered_map(work, self._chunks(), options, tick)) as results:
            for k, chunk in results:
                if k in self._open:
                    self._unsaved, before = True, self.tallies[k]
                    # One assignment, so that Ctrl-C never finds half a chunk.
                    self.tallies[k] = chunk if before is None else before + chunk
                    if self._jobs[k].finished(self.tallies[k]):
                        self._open.remove(k)
                if not self._open:
                    return

    def _chunks(self) -> Iterator[tuple[int, int, int]]:
        """Each turn goes to the part that has had least time; at the start, to the one with the quickest chunk."""

        def turn(k: int, first: int) -> tuple[float, float, int, int]:
            estimator = self._jobs[k].part.estimator
            return first * estimator.cost, estimator.chunk * estimator.cost, k, first

        turns = sorted(turn(k, paths_in(self.tallies[k])) for k in self._open)
        while turns:
            *_, k, first = heapq.heappop(turns)
            size, left = self._jobs[k].part.estimator.chunk, self._jobs[k].budget - first
            if k in self._open and left > 0:
                heapq.heappush(turns, turn(k, first + size))
                yield k, first // size, min(size, left)

    def _save(self) -> None:
        if self._checkpoint and self._unsaved:
            known = self._checkpoint.failure
            self._checkpoint.save(self.tallies)
            self._saved_at, self._unsaved = time.monotonic(), bool(self._checkpoint.failure)
            if self._checkpoint.failure and not known:
                logging.getLogger("ruinlab").warning(f"The run goes on, but {self._checkpoint.failure}.")


def _run_chunk(estimators: Sequence[Estimator], seed: int, chunk: tuple[int, int, int]) -> tuple[int, Tally]:
    k, index, paths = chunk
    return k, estimators[k].run(Streams(seed, (k, index)), paths)
