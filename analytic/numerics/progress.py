"""A line that says how far a long evaluation has come."""

import math
from collections.abc import Iterator
from contextlib import AbstractContextManager

import numpy as np

from ruinlab.model.progress import notebook_line, on_standard_error, stage, standard_error_line


def showing_progress(progress: bool | None) -> AbstractContextManager[None]:
    """On standard error or in a notebook, as the keyword `progress` of `exact` asks."""
    if on_standard_error(progress):
        return standard_error_line(lambda now: now.task + now.detail)
    return notebook_line("exact", progress)


def announce(task: str) -> None:
    """Name the work that starts now."""
    stage().move_to(task)


def each_point(shape: tuple[int, ...]) -> Iterator[tuple[int, ...]]:
    """The indices of an array of this shape, counted on the line."""
    now, total = stage(), math.prod(shape)
    for number, place in enumerate(np.ndindex(shape), 1):
        now.detail, now.share = f", point {number:,} of {total:,}", (number - 1) / total
        yield place
