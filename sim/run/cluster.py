"""Runs a function on the workers of a Dask cluster."""

import logging
import pickle
import time
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from functools import lru_cache, partial
from importlib.metadata import version
from typing import Any

from ruinlab.model import InputError

_SECONDS_TO_CONNECT = 5
_SECONDS_BETWEEN_COUNTS = 2


class ClusterLost(ConnectionError):
    """The cluster stopped giving results in mid-run."""


class Cluster:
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
        self._failures = (OSError, CancelledError, distributed.KilledWorker)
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
            return future.result()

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
            if isinstance(error, self._failures) or self._client.status != "running":
                raise ClusterLost(f"the cluster at {self._address} was lost") from error
            raise


def _ruinlab_chunk(release: str, item: Any, function: bytes) -> Any:
    return _unpickled(release, function)(item)


@lru_cache(maxsize=4)
def _unpickled(release: str, function: bytes) -> Callable[[Any], Any]:
    if version("ruinlab") != release:
        raise InputError(f"a worker has ruinlab {version('ruinlab')}, but this machine has {release}")
    return pickle.loads(function)
