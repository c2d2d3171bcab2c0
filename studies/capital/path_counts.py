"""How many paths a quantile needs, and running them."""

import math
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from ruinlab.model import Array, Refusal
from ruinlab.sim.run.parallel import Value
from ruinlab.studies.capital.found import STRICT_LEVEL
from ruinlab.studies.quantile import LargestValues
from ruinlab.studies.sampling import Sampling

# Counts of paths expected beyond the quantile.
FEWEST_BEYOND, STEADY_BEYOND, DEFAULT_BEYOND = 10, 100, 2000
MOST_PATHS_UNASKED = 10**9
_MOST_KEPT = 5e7

Columns = Callable[[int, range], Array]
"""From the engine's key and the numbers of some paths to their values, indexed [path, column]."""


def paths_for(target: float, beyond: float) -> int:
    """The paths among which `beyond` are expected on the thinner side of the quantile."""
    return math.ceil(min(beyond / min(target, 1 - target), 1e30) * (1 - 1e-14))


class TooFewPaths(Exception):
    """A run was cut short after `paths` paths, before it could give a quantile."""

    def __init__(self, paths: int) -> None:
        self.paths = paths


def planned(plan: Callable[[], Value], sampling: Sampling) -> Value:
    """`plan()`, unless the run is cut short first."""
    with sampling.stop.caught():
        return sampling.stop.planned(plan)
    raise TooFewPaths(0)


def largest_of(sources: Sequence[Columns], sampling: Sampling, *, claims: float, columns: int) -> LargestValues:
    """The top of the sample in which the columns of all the `sources` stand side by side."""
    level = max(sampling.level, STRICT_LEVEL)
    empty = LargestValues.for_quantile(sampling.paths, sampling.target, level)
    if empty.keep * columns > _MOST_KEPT:
        raise Refusal(
            f"{sampling.paths:,} paths at {columns:,} points would not fit in memory; ask for fewer paths or points"
        )
    chunk = partial(_largest_in_chunk, sources, sampling.key(), empty.keep)
    largest = sampling.total(chunk, empty, claims=claims, columns=columns)
    if largest.paths < min(sampling.paths, paths_for(sampling.target, FEWEST_BEYOND)):
        raise TooFewPaths(largest.paths)
    return largest.trimmed(sampling.target, level)


def _largest_in_chunk(sources: Sequence[Columns], key: int, keep: int, paths: range) -> LargestValues:
    return LargestValues.of(np.hstack([source(key, paths) for source in sources]), keep)
