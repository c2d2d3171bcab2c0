"""The greatest loss of each path by each horizon. Ruin from u is a maximum above u, so one sample answers every u."""

import math

import numpy as np

from ruinlab.model import Array
from ruinlab.sim.compiled import compiled_in_place
from ruinlab.sim.engine.paths import Engine


def running_maxima(engine: Engine, t: Array, key: int, paths: int, first: int = 0) -> Array:
    """Indexed [path, t], for ascending t, and at least 0. A path that has ended keeps its last maximum."""
    ends, maxima = np.append(t, math.inf), np.zeros((paths, t.size + 1))
    for events in engine.tiles(key, paths, first, peaks_only=True):
        _note_peaks(events, ends, maxima)
    _carry_forward(maxima)
    return maxima[:, :-1]


@compiled_in_place
def _note_peaks(events: Array, ends: Array, maxima: Array) -> None:
    column = np.uint64(0)
    for event in events:
        column = column if event.time > 0 else np.uint64(0)
        while ends[column] < event.time:
            column += np.uint64(1)
        maxima[event.path, column] = event.peak


@compiled_in_place
def _carry_forward(maxima: Array) -> None:
    for path in range(maxima.shape[0]):
        for column in range(1, maxima.shape[1]):
            maxima[path, column] = max(maxima[path, column], maxima[path, column - 1])
