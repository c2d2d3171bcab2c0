"""An ordered, bounded map that can be left at any moment, on threads, a backend of joblib or a Dask cluster."""

import threading
import time
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import Future, wait
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from functools import partial
from itertools import islice
from queue import SimpleQueue
from typing import Any, TypeVar

from joblib import Parallel, cpu_count, delayed, wrap_non_picklable_objects
from joblib.parallel import get_active_backend

from ruinlab.model import InputError, checks
from ruinlab.model.progress import progress_bar, stage, standard_error_line
from ruinlab.sim.run.cluster import on_cluster

Item = TypeVar("Item")
Value = TypeVar("Value")

_SECONDS_A_TICK = 0.1
_SECONDS_A_ROUND = 0.25
_SECONDS_TO_END_PROCESSES = 1.0
# Items drawn and not yet handed over, for each worker. It keeps the others busy while one has a slow item.
_AHEAD = 16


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
        """`jobs`, or else the `n_jobs` of `joblib.parallel_config`, or else every core."""
        jobs = self.jobs or get_active_backend(prefer=None)[1] or -1
        backend = get_active_backend(prefer="threads")[0]
        # Counting the cores reads several files, which is slow beside a short run.
        return max(backend.effective_n_jobs(jobs if jobs <= 4 else min(jobs, 4 * cpu_count())), 1)

    def bar(self, **keywords: Any) -> Any:
        """The bar of a run that is about to start, which shows if progress is wanted."""
        stage().move_to("starting to simulate, which on first use takes compiling")
        return progress_bar("{percentage:3.0f}%|{bar}| {desc} [{elapsed}<{remaining}]", shown=self.progress, **keywords)

    def counted(self, steps: Iterable[Item], total: int) -> Iterator[Item]:
        """`steps` of about equal cost, with their progress."""
        for done, step in enumerate(self.bar(iterable=steps, total=total), 1):
            stage().move_to("simulating", done / total)
            yield step
        stage().move_to("working")

    def announcing(self, task: str) -> AbstractContextManager[None]:
        """Show `task` and the time that it has taken, if progress is wanted."""
        return standard_error_line(lambda _: task) if self.progress else nullcontext()


def ordered_map(
    function: Callable[[Item], Value],
    items: Iterable[Item],
    options: RunOptions,
    tick: Callable[[], None] = lambda: None,
) -> Generator[Value, None, None]:
    """`function` of each item, in order. Only a few items a worker are drawn ahead, so there may be no end to them.

    `tick` is called as results come in and ten times a second while waiting, and may raise to end the map. Close the
    generator to leave early. The work runs on threads, since the kernels and NumPy release the interpreter's lock,
    unless `joblib.parallel_config` names a backend. For processes or a cluster, the function, the items and the results
    must pickle.
    """
    items = iter(items)
    if options.scheduler:
        return on_cluster(function, items, options.scheduler, tick, _SECONDS_A_TICK)
    backend, workers = get_active_backend(prefer="threads")[0], options.workers
    if workers > 1 and not getattr(backend, "uses_threads", False):
        return _on_processes(function, items, backend, workers, tick)
    return _on_threads(function, items, workers, tick)


def interruptible(function: Callable[[], Value], tick: Callable[[], None]) -> Value:
    """`function()`, in a thread of this process, while `tick` is called as in `ordered_map`.

    If `tick` raises, or on Ctrl-C, the call is abandoned: it runs to its end unheeded.
    """
    future = _in_background(function)
    try:
        return _awaited(future, tick)
    finally:
        wait([future], _SECONDS_A_TICK)


def _on_threads(
    function: Callable[[Item], Value], items: Iterator[Item], workers: int, tick: Callable[[], None]
) -> Generator[Value, None, None]:
    """Unlike a `ThreadPoolExecutor`, this lets the program end while a thread is still compiling."""
    futures: deque[Future[Value]] = deque()
    tasks: SimpleQueue[Callable[[], None] | None] = SimpleQueue()
    threads = 0

    def work() -> None:
        while task := tasks.get():
            task()

    try:
        while True:
            for item in islice(items, _AHEAD * workers - len(futures)):
                futures.append(Future())
                tasks.put(partial(_fulfil, futures[-1], partial(function, item)))
                if threads < workers:
                    threads += 1
                    threading.Thread(target=work, daemon=True).start()
            if not futures:
                return
            yield _awaited(futures[0], tick)
            futures.popleft()
    finally:
        begun = [future for future in futures if not future.cancel()]
        for _ in range(threads):
            tasks.put(None)
        wait(begun, _SECONDS_A_TICK)


def _on_processes(
    function: Callable[[Item], Value], items: Iterator[Item], backend: Any, workers: int, tick: Callable[[], None]
) -> Generator[Value, None, None]:
    """In rounds, since joblib sets no bound on unread results. A round is kept short, because a stop loses it."""
    tasks, each = map(delayed(wrap_non_picklable_objects(function)), items), 1
    with Parallel(workers, backend, batch_size=1, max_nbytes=None) as parallel:
        while drawn := list(islice(tasks, each * workers)):
            began, future = time.monotonic(), _in_background(partial(parallel, drawn))
            try:
                values = _awaited(future, tick)
            except BaseException:
                # At its next poll joblib now gives up, and kills the processes that are still busy.
                parallel.timeout = 0
                wait([future], _SECONDS_TO_END_PROCESSES)
                raise
            each = min(2 * each, _AHEAD) if time.monotonic() < began + _SECONDS_A_ROUND else max(each // 2, 1)
            yield from values


def _in_background(function: Callable[[], Value]) -> Future[Value]:
    future: Future[Value] = Future()
    threading.Thread(target=_fulfil, args=(future, function), daemon=True).start()
    return future


def _fulfil(future: Future[Value], function: Callable[[], Value]) -> None:
    if future.set_running_or_notify_cancel():
        try:
            future.set_result(function())
        except BaseException as error:
            future.set_exception(error)


def _awaited(future: Future[Value], tick: Callable[[], None]) -> Value:
    while wait([future], _SECONDS_A_TICK).not_done:
        tick()
    value = future.result()
    tick()
    return value
