"""A line on standard error that says how far a long evaluation has come."""

import math
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass

import numpy as np

# All in seconds.
_QUIET_AT_FIRST = 2.0
_BETWEEN_LOOKS = 0.5
_BETWEEN_LINES_IN_A_LOG = 60.0


@dataclass
class _Stage:
    task: str = "starting"
    detail: str = ""


_stage: ContextVar[_Stage] = ContextVar("stage")


@contextmanager
def showing_progress(wanted: bool) -> Iterator[None]:
    """A thread keeps the line alive, since one step may be a long call into a library. It only reads."""
    if not wanted or sys.stderr is None:
        yield
        return
    from tqdm import tqdm

    stage, finished, terminal = _Stage(), threading.Event(), sys.stderr.isatty()
    line = tqdm(
        bar_format="{desc} [{elapsed}]" + ("" if terminal else "\n"),
        delay=_QUIET_AT_FIRST if terminal else _BETWEEN_LINES_IN_A_LOG,
        mininterval=0 if terminal else _BETWEEN_LINES_IN_A_LOG,
        miniters=0,
        leave=False,
    )

    def refresh() -> None:
        while not finished.wait(_BETWEEN_LOOKS):
            line.desc = stage.task + stage.detail
            line.update(0)

    token, thread = _stage.set(stage), threading.Thread(target=refresh, daemon=True)
    thread.start()
    try:
        yield
    finally:
        finished.set()
        thread.join()
        line.close()
        _stage.reset(token)


def announce(task: str) -> None:
    """Name the work that starts now."""
    stage = _stage.get(_Stage())
    stage.task, stage.detail = task, ""


def each_point(shape: tuple[int, ...]) -> Iterator[tuple[int, ...]]:
    """The indices of an array of this shape, counted on the line."""
    stage, total = _stage.get(_Stage()), math.prod(shape)
    for number, place in enumerate(np.ndindex(shape), 1):
        stage.detail = f", point {number:,} of {total:,}"
        yield place
