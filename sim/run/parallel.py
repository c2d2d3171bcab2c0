"""An ordered, bounded map over threads or a Dask cluster."""

import queue
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import Future, wait
from contextlib import closing
from dataclasses import dataclass
from itertools import islice
from typing import Any, TypeVar

from joblib import cpu_count
from tqdm import tqdm

from ruinlab.model import InputError, checks
from ruinlab.sim.run.cluster import Cluster

Item = TypeVar("Item")
Value = TypeVar("Value")

_SECONDS_A_TICK = 0.1
_SECONDS_TO_WIND_UP = 1.0


@dataclass(frozen=True)
class RunOptions:
    """How a simulation is carried out. None of this changes its numbers."""

    jobs: int | None = None
    progress: bool = False
    scheduler: str | None = None

    def __post_init__(self) -> None:
        if self.jobs is not None and self.jobs != -1:
            self.__dict__["jobs"] = checks.whole("jobs", self.jobs)
        if self.scheduler is not None and not checks.text("scheduler", self.scheduler).strip():
            raise InputError("scheduler is empty; give the address of a Dask scheduler, as tcp://HOST:PORT")

    @property
    def workers(self) -> int:
        return cpu_count() if self.jobs in (None, -1) else min(self.jobs or 1, 4 * cpu_count())

    def counted(self, steps: Iterable[Item], total: int) -> Iterable[Item]:
        """`steps` of about equal cost, under a progress bar if one is wanted and there is a terminal to draw on."""
        shown = self.progress and sys.stderr is not None and sys.stderr.isatty()
        form = "{percentage:3.0f}%|{bar}| [{elapsed}<{remaining}]"
        return tqdm(steps, total=total, bar_format=form, delay=2, leave=False, disable=not shown)


def ordered_map(
    function: Callable[[Item], Value],
    items: Iterable[Item],
    options: RunOptions,
    tick: Callable[[], None] = lambda: None,
) -> Generator[Value, None, None]:
    """`function` of each item, in order. Only a few items a worker are drawn ahead, so there may be no end to them.

    `tick` is called before each result and ten times a second while waiting, and may raise to end the map. Close the
    generator to leave early. For a cluster, the function, the items and the results must pickle.
    """
    pool = Cluster(function, options.scheduler) if options.scheduler else _Threads(function, options.workers)
    waiting = iter(items)
    flying: deque[Any] = deque()
    with closing(pool):
        while True:
            flying.extend(map(pool.submit, islice(waiting, max(pool.room - len(flying), 0))))
            if not flying:
                return
            tick()
            if pool.ready(flying[0], _SECONDS_A_TICK):
                yield pool.result(flying.popleft())


class _Threads:
    """Threads suffice, and start at once: the kernels and NumPy release the interpreter's lock.

    They are daemons, unlike ThreadPoolExecutor's, so that a slow chunk cannot hold up a run that was told to stop.
    """

    def __init__(self, function: Callable[[Any], Any], workers: int) -> None:
        self.room = 2 * workers
        self._function, self._workers, self._closed = function, workers, False
        self._tasks: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._threads: list[threading.Thread] = []

    def submit(self, item: Any) -> Future[Any]:
        future: Future[Any] = Future()
        self._tasks.put((future, item))
        if len(self._threads) < self._workers:
            thread = threading.Thread(target=self._work, daemon=True)
            thread.start()
            self._threads.append(thread)
        return future

    def ready(self, future: Future[Any], seconds: float) -> bool:
        return bool(wait([future], seconds).done)

    def result(self, future: Future[Any]) -> Any:
        return future.result()

    def close(self) -> None:
        self._closed = True
        for _ in range(self._workers):
            self._tasks.put(None)
        deadline = time.monotonic() + _SECONDS_TO_WIND_UP
        for thread in self._threads:
            thread.join(max(deadline - time.monotonic(), 0))

    def _work(self) -> None:
        while (task := self._tasks.get()) and not self._closed:
            future, item = task
            try:
                future.set_result(self._function(item))
            except BaseException as error:
                future.set_exception(error)
