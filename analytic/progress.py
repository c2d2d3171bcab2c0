"""A line that says how far a long evaluation has come."""

import math
import sys
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from ruinlab.model.progress import (
    BETWEEN_LINES_IN_A_LOG,
    QUIET_AT_FIRST,
    Stage,
    notebook_line,
    on_standard_error,
    stage,
    watching,
)


@contextmanager
def showing_progress(progress: bool | None) -> Iterator[None]:
    """On standard error or in a notebook, as the keyword `progress` of `exact` asks."""
    if not on_standard_error(progress):
        with notebook_line("exact", progress):
            yield
        return
    from tqdm import tqdm

    terminal = sys.stderr.isatty()
    line = tqdm(
        bar_format="{desc} [{elapsed}]" + ("" if terminal else "\n"),
        delay=QUIET_AT_FIRST if terminal else BETWEEN_LINES_IN_A_LOG,
        mininterval=0 if terminal else BETWEEN_LINES_IN_A_LOG,
        miniters=0,
        leave=False,
    )

    def draw(now: Stage) -> None:
        line.desc = now.task + now.detail
        line.update(0)

    with line, watching(draw):
        yield


def announce(task: str) -> None:
    """Name the work that starts now."""
    stage().move_to(task)


def each_point(shape: tuple[int, ...]) -> Iterator[tuple[int, ...]]:
    """The indices of an array of this shape, counted on the line."""
    now, total = stage(), math.prod(shape)
    for number, place in enumerate(np.ndindex(shape), 1):
        now.detail, now.share = f", point {number:,} of {total:,}", (number - 1) / total
        yield place
