"""Shares a command's report among the cores, and shows how far it has come.

Drawing holds the interpreter, so threads cannot share it. A copy of the process can, and needs to load nothing. Copies
are made only by the command line, on Linux, and while no other thread runs. Whatever a copy fails to deliver is done
in the process itself, so a report is the same with them or without.
"""

import os
import pickle
import signal
import sys
import threading
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any, BinaryIO, Generic, TypeVar

from ruinlab.model.errors import RuinlabWarning
from ruinlab.model.progress import progress_bar

_MOST_COPIES, _MOST_TASKS, _QUIET_AT_FIRST = 5, 256, 0.3
_Made = TypeVar("_Made")


@dataclass
class _Command:
    jobs: int | None
    line: Any = None


_command: ContextVar[_Command | None] = ContextVar("command", default=None)


@contextmanager
def for_a_command(jobs: int | None) -> Iterator[None]:
    """Reports that are made in this block may use so many cores, or all, and show their progress."""
    token = _command.set(_Command(jobs))
    try:
        yield
    finally:
        _command.reset(token)


@contextmanager
def showing_progress() -> Iterator[None]:
    """A line on standard error while a command's report is made."""
    if (command := _command.get()) is None or command.line is not None:
        yield
        return
    with progress_bar("Writing the report [{elapsed}]") as command.line:
        if sys.stderr is not None and sys.stderr.isatty():
            command.line.delay = _QUIET_AT_FIRST
        try:
            yield
        finally:
            command.line = None


def warn(text: str) -> None:
    """A command prints a warning plainly, and Python issues it."""
    if _command.get() is None:
        warnings.warn(text, RuinlabWarning, stacklevel=3)
    elif sys.stderr is not None:
        print(f"\rWarning: {text}" if sys.stderr.isatty() else f"Warning: {text}", file=sys.stderr)


def refresh_progress() -> None:
    if (command := _command.get()) and command.line is not None:
        command.line.update(1)


class Tasks(Generic[_Made]):
    """Functions that copies of the process start on at once. What they return must pickle, and is all that they give.

    Use it in a `with` block, whose end stops any copy that is still at work.
    """

    def __init__(self, tasks: Sequence[Callable[[], _Made]]) -> None:
        self._tasks, self._copies = tasks, dict[int, BinaryIO]()
        self._queue: int | None = None
        copies = min(_spare_cores(), len(tasks)) if len(tasks) <= _MOST_TASKS else 0
        with suppress(OSError):
            if copies:
                # Each process takes its next task by reading one byte.
                self._queue, entrance = os.pipe()
                os.write(entrance, bytes(range(len(tasks))))
                os.close(entrance)
            for _ in range(copies):
                self._copy()

    def results(self) -> list[_Made]:
        """In the order of the tasks. This process takes its part of those that have not been begun."""
        made = {number: self._tasks[number]() for number in self._waiting()}
        for pipe in self._copies.values():
            with suppress(EOFError, pickle.UnpicklingError):
                made |= pickle.load(pipe)
        return [made[number] if number in made else task() for number, task in enumerate(self._tasks)]

    def __enter__(self) -> "Tasks[_Made]":
        return self

    def __exit__(self, *_: object) -> None:
        for process, pipe in self._copies.items():
            pipe.close()
            with suppress(ProcessLookupError, ChildProcessError):
                os.kill(process, signal.SIGKILL)
                os.waitpid(process, 0)
        if self._queue is not None:
            os.close(self._queue)

    def _waiting(self) -> Iterator[int]:
        while self._queue is not None and (number := os.read(self._queue, 1)):
            yield number[0]

    def _copy(self) -> None:
        outlet, inlet = os.pipe()
        with open(inlet, "wb") as pipe:
            try:
                process = os.fork()
            except OSError:
                os.close(outlet)
                raise
            if process:
                self._copies[process] = open(outlet, "rb")  # noqa: SIM115
                return
            try:
                os.close(outlet)
                _command.set(None)
                pipe.write(pickle.dumps({number: self._tasks[number]() for number in self._waiting()}))
                pipe.flush()
            finally:
                # The original reports any failure, when it meets the same one.
                os._exit(0)


def side_by_side(tasks: Sequence[Callable[[], _Made]]) -> list[_Made]:
    """What the tasks return, in their order."""
    if len(tasks) < 2:
        return [task() for task in tasks]
    with Tasks(tasks) as shared:
        return shared.results()


def _spare_cores() -> int:
    """0 where a copy would not be safe: it has no other thread, so a lock that one holds would never be released."""
    if (command := _command.get()) is None or sys.platform != "linux":
        return 0
    bars = sys.modules.get("tqdm")
    if bars and bars.tqdm.monitor:
        bars.tqdm.monitor.exit()
    cores = len(os.sched_getaffinity(0))
    return max(min(cores, command.jobs or cores, _MOST_COPIES + 1) - 1, 0) if threading.active_count() == 1 else 0
