"""An ordered, bounded map that can be left at any moment, on joblib or a Dask cluster."""

import queue
import sys
import threading
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from itertools import chain, islice
from typing import Any, TypeVar

from joblib import Parallel, cpu_count, delayed, wrap_non_picklable_objects
from joblib.parallel import SequentialBackend, ThreadingBackend, get_active_backend
from tqdm import tqdm

from ruinlab.model import InputError, checks
from ruinlab.model.progress import QUIET_AT_FIRST, stage, standard_error_line
from ruinlab.sim.run.cluster import on_cluster

Item = TypeVar("Item")
Value = TypeVar("Value")

STARTING = "starting to simulate, which on first use takes compiling"
_SECONDS_A_TICK = 0.1
_SECONDS_TO_WIND_UP = 0.15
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

    def counted(self, steps: Iterable[Item], total: int) -> Iterator[Item]:
        """`steps` of about equal cost, whose progress shows on a terminal if it is wanted, or in a notebook."""
        shown = self.progress and sys.stderr is not None and sys.stderr.isatty()
        form = "{percentage:3.0f}%|{bar}| [{elapsed}<{remaining}]"
        stage().move_to(STARTING)
        bar = tqdm(steps, total=total, bar_format=form, delay=QUIET_AT_FIRST, leave=False, disable=not shown)
        for done, step in enumerate(bar, 1):
            stage().move_to("simulating", done / total)
            yield step
        stage().move_to("working")

    def announcing(self, task: str) -> AbstractContextManager[None]:
        """Show `task` and the time that it has taken, if progress is wanted."""
        return standard_error_line(lambda _: task) if self.progress and sys.stderr is not None else nullcontext()


def ordered_map(
    function: Callable[[Item], Value],
    items: Iterable[Item],
    options: RunOptions,
    tick: Callable[[], None] = lambda: None,
) -> Generator[Value, None, None]:
    """`function` of each item, in order. Only a few items a worker are drawn ahead, so there may be no end to them.

    `tick` is called before each result and ten times a second while waiting, and may raise to end the map. Close the
    generator to leave early. Items may be drawn in another thread. The work runs on threads, since the kernels and
    NumPy release the interpreter's lock, unless `joblib.parallel_config` names a backend. For processes or a cluster,
    the function, the items and the results must pickle.
    """
    if options.scheduler:
        return on_cluster(function, iter(items), options.scheduler, tick, _SECONDS_A_TICK)
    return _on_joblib(function, iter(items), get_active_backend(prefer="threads")[0], options.workers, tick)


def interruptible(function: Callable[[], Value], tick: Callable[[], None]) -> Value:
    """`function()`, in a thread of this process, while `tick` is called as in `ordered_map`.

    If `tick` raises, or on Ctrl-C, the call is abandoned: it runs to its end unheeded.
    """
    (value,) = _on_joblib(lambda _: function(), iter([None]), SequentialBackend(nesting_level=0), 1, tick)
    return value


def _on_joblib(
    function: Callable[[Item], Value], items: Iterator[Item], backend: Any, workers: int, tick: Callable[[], None]
) -> Generator[Value, None, None]:
    """joblib's generator blocks, and with one worker it does the work itself, so a thread of ours reads it."""
    threads, streaming = getattr(backend, "uses_threads", False), backend.supports_return_generator or workers == 1
    first = list(islice(items, workers))
    if type(backend) is ThreadingBackend:
        backend, workers = _PromptThreads(nesting_level=backend.nesting_level), max(len(first), 1)
    form = "generator" if streaming else "list"
    parallel = Parallel(workers, backend, return_as=form, batch_size=1, max_nbytes=None)

    def unless_left(item: Item) -> Value | None:
        return None if left.is_set() else function(item)

    left = threading.Event()
    task = delayed(unless_left if threads else wrap_non_picklable_objects(function))
    feed = _Feed(map(task, chain(first, items)), workers * (_AHEAD if streaming else 2))
    results: queue.SimpleQueue[tuple[Any, BaseException | None] | None] = queue.SimpleQueue()

    def read() -> None:
        try:
            while feed.wait_for_room():
                for value in parallel(feed.while_there_is_room()):
                    results.put((value, None))
            results.put(None)
        except BaseException as error:
            results.put((None, error))

    reader = threading.Thread(target=read, daemon=True)
    try:
        reader.start()
        while True:
            try:
                result = results.get(timeout=_SECONDS_A_TICK)
            except queue.Empty:
                tick()
                continue
            if result is None:
                return
            if result[1] is not None:
                raise result[1]
            tick()
            feed.room.release()
            yield result[0]
    finally:
        left.set()
        feed.close()
        reader.join(_SECONDS_A_TICK if threads else _SECONDS_TO_WIND_UP)
        if not threads:
            # At its next poll joblib now gives up, and kills the processes that are still busy.
            parallel.timeout = 0
            reader.join(_SECONDS_TO_WIND_UP)


class _PromptThreads(ThreadingBackend):
    """joblib's threads, but a result is awaited. Polling for it, every 10 ms, would double the time of a short run."""

    supports_retrieve_callback = False
    supports_return_generator = True

    def retrieve_result(self, out: Any, timeout: float | None = None) -> Any:
        return self.retrieve_result_callback(out.get(timeout))


class _Feed:
    """Gives joblib its tasks, but only while few results are waiting.

    joblib draws a task whenever one ends, read or not, so results would pile up behind a slow one. It draws under a
    lock that reading needs too, so a full feed cannot wait: it ends the call, and another begins once there is room.
    """

    def __init__(self, tasks: Iterator[Any], room: int) -> None:
        self.room = threading.Semaphore(room)
        self._tasks, self._open = tasks, True

    def wait_for_room(self) -> bool:
        """False once no task is left."""
        if self._open:
            with self.room:
                pass
        return self._open

    def while_there_is_room(self) -> Iterator[Any]:
        while self._open and self.room.acquire(blocking=False):
            if task := next(self._tasks, None):
                yield task
            else:
                self._open = False

    def close(self) -> None:
        self._open = False
        self.room.release()
