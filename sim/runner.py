"""Runs an estimator in fixed chunks and merges them in order, so that the bits do not depend on the workers."""

import threading
from collections.abc import Callable, Iterator
from dataclasses import dataclass

from joblib import Parallel, cpu_count, delayed
from tqdm import tqdm

from ruinlab.model import checks
from ruinlab.sim.estimator import Estimator
from ruinlab.sim.streams import Streams
from ruinlab.sim.tally import Tally


@dataclass(frozen=True)
class RunOptions:
    """How a simulation is carried out. None of this changes its numbers."""

    jobs: int | None = None
    progress: bool = False

    def __post_init__(self) -> None:
        if self.jobs is not None and self.jobs != -1:
            self.__dict__["jobs"] = checks.whole("jobs", self.jobs)

    @property
    def workers(self) -> int:
        return cpu_count() if self.jobs in (None, -1) else min(self.jobs or 1, 4 * cpu_count())


def run_chunks(
    estimator: Estimator, seed: int, part: int, paths: int, enough: Callable[[Tally], bool] | None, options: RunOptions
) -> Tally:
    """Simulate `paths` paths, or up to the first chunk after which there are `enough`."""
    done = threading.Event()

    def tasks() -> Iterator[object]:
        for index, first in enumerate(range(0, paths, estimator.chunk)):
            if done.is_set():
                return
            yield delayed(estimator.run)(Streams(seed, (part, index)), min(estimator.chunk, paths - first))

    # Threads suffice, and start at once: the kernels and NumPy release the interpreter's lock.
    workers = options.workers if paths > estimator.chunk else 1
    pool = Parallel(n_jobs=workers, backend="threading", return_as="generator", batch_size=1)
    total = None if enough else paths
    tally = None
    with tqdm(
        total=total, unit=" paths", unit_scale=True, delay=2, mininterval=0.5, disable=not options.progress
    ) as bar:
        for chunk in pool(tasks()):
            if not done.is_set():
                tally = chunk if tally is None else tally + chunk
                bar.update(chunk.paths)
                if enough and enough(tally):
                    done.set()
    assert tally is not None
    return tally
