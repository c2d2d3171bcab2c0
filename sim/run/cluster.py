"""Runs a function on the workers of a Dask cluster."""

import logging
import pickle
import time
from collections import deque
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import CancelledError
from contextlib import closing, contextmanager, suppress
from functools import lru_cache, partial
from importlib.metadata import version
from itertools import islice
from typing import Any

from ruinlab.model import InputError

_SECONDS_TO_CONNECT = 5
_SECONDS_BETWEEN_COUNTS = 2
_OWN_ERROR = "This was raised on a worker of the cluster."


class ClusterLost(ConnectionError):
    """The cluster stopped giving results in mid-run."""


def on_cluster(
    function: Callable[[Any], Any], items: Iterator[Any], address: str, tick: Callable[[], None], seconds: float
) -> Generator[Any, None, None]:
    """`ordered_map` on a cluster, with `seconds` between ticks."""
    flying: deque[Any] = deque()
    with closing(_Cluster(function, address)) as cluster:
        while True:
            flying.extend(map(cluster.submit, islice(items, max(cluster.room - len(flying), 0))))
            if not flying:
                return
            tick()
            if cluster.ready(flying[0], seconds):
                yield cluster.result(flying.popleft())


class _Cluster:
    """Dask itself runs a lost worker's tasks again, and a chunk gives the same bits wherever it runs."""

    def __init__(self, function: Callable[[Any], Any], address: str) -> None:
        try:
            import cloudpickle
            import distributed
        except ImportError:
            raise InputError("scheduler needs Dask, which is missing: install ruinlab[dask]") from None
        pickled = cloudpickle.dumps(function)
        try:
            self._client = distributed.Client(address, timeout=_SECONDS_TO_CONNECT, set_as_default=False)
        except (OSError, ValueError, TypeError, RuntimeError) as error:
            raise InputError(f"cannot reach a Dask scheduler at {address}: {error}") from None
        self._address, self._release = address, version("ruinlab")
        self._killed = distributed.KilledWorker
        self._threads, self._counted = -1, -float("inf")
        # Sent once, and as a task: scattered data would die with the worker that holds it.
        self._function = self._client.submit(bytes, pickled, pure=False)

    @property
    def room(self) -> int:
        """How many tasks to keep in flight. Workers come and go, so they are counted again and again."""
        if time.monotonic() > self._counted + _SECONDS_BETWEEN_COUNTS:
            with self._explained():
                threads = sum(self._client.nthreads().values())
            if threads == 0 and self._threads != 0:
                logging.getLogger("ruinlab").warning("The cluster has no workers; waiting for one.")
            self._threads, self._counted = threads, time.monotonic()
        return 3 * max(self._threads, 1)

    def submit(self, item: Any) -> Any:
        with self._explained():
            # Inside `partial`, Dask does not search the item for keys and tasks of its own.
            return self._client.submit(partial(_ruinlab_chunk, self._release, item), self._function, pure=False)

    def ready(self, future: Any, seconds: float) -> bool:
        with self._explained(), suppress(TimeoutError):
            # This waits for the task alone; a timeout on `result` would also cut short a slow transfer.
            future.exception(seconds)
        return bool(future.done())

    def result(self, future: Any) -> Any:
        with self._explained():
            error = future.exception()
            if _OWN_ERROR not in getattr(error, "__notes__", ()):
                return future.result()
        raise error

    def close(self) -> None:
        """The scheduler drops the tasks of a client that leaves."""
        self._client.close()

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            # Dask passes on a failure to unpickle as the cause, or as the text, of an error of its own.
            if "No module named" in f"{error} {error.__cause__}":
                raise InputError(
                    f"the cluster at {self._address} lacks a module; its scheduler and workers all need ruinlab "
                    f"{self._release} ({error.__cause__ or error})"
                ) from None
            if isinstance(error, self._killed):
                raise ClusterLost(
                    f"several workers at {self._address} died on the same paths, and may be short of memory"
                ) from error
            if isinstance(error, OSError | CancelledError) or self._client.status != "running":
                raise ClusterLost(f"the cluster at {self._address} was lost") from error
            raise


def _ruinlab_chunk(release: str, item: Any, function: bytes) -> Any:
    work = _unpickled(release, function)
    try:
        return work(item)
    except Exception as error:
        # The note tells the work's own OSError, say, from one of the connection.
        error.add_note(_OWN_ERROR)
        raise


@lru_cache(maxsize=4)
def _unpickled(release: str, function: bytes) -> Callable[[Any], Any]:
    if version("ruinlab") != release:
        raise InputError(
            f"a worker has ruinlab {version('ruinlab')}, but this machine has {release}; install the same on both"
        )
    return pickle.loads(function)
