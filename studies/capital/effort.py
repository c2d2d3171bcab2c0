"""How many paths a quantile needs, and running them."""

import logging
import math
from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import dataclass
from typing import TypeVar

from ruinlab.model import Array, Refusal
from ruinlab.sim.maxima import CHUNK, Largest, chunks
from ruinlab.sim.run.parallel import RunOptions, ordered_map
from ruinlab.sim.simulate import MOST_WORK

Value = TypeVar("Value")

# Counts of paths expected beyond the quantile.
FEWEST_BEYOND, STEADY_BEYOND, DEFAULT_BEYOND = 10, 100, 2000
MOST_PATHS_UNASKED = 10**9
_MOST_KEPT = 5e7
_SECONDS_A_CLAIM = 4e-9
# A ladder height, drawn in NumPy until the longest path of a chunk ends, takes as long as so many claims.
LADDER_STEP = 30
_LONG = 600


def paths_for(target: float, beyond: float) -> int:
    """The paths among which `beyond` are expected on the thinner side of the quantile."""
    return math.ceil(min(beyond / min(target, 1 - target), 1e30) * (1 - 1e-14))


@dataclass(frozen=True)
class Effort:
    """One run of `paths` paths, for the quantile that is passed with probability `target`."""

    target: float
    paths: int
    seed: int
    level: float
    run: RunOptions

    def each_chunk(self, function: Callable[[int, int], Value], claims: float) -> Iterator[Value]:
        """`function(chunk, its paths)` in order, for paths of about `claims` claims."""
        seconds = max(self.paths, CHUNK) * claims * _SECONDS_A_CLAIM
        work = f"{self.paths:,} paths of about {claims:.2g} claims"
        if seconds > MOST_WORK:
            raise Refusal(f"{work} would take a year or more on one core; ask for fewer paths or a shorter t")
        if seconds / self.run.workers > _LONG:
            logging.getLogger("ruinlab").warning(
                f"{work} will take roughly {seconds / self.run.workers / 60:,.0f} min."
            )
        with closing(ordered_map(lambda job: function(*job), chunks(self.paths), self.run)) as results:
            yield from self.run.counted(results, -(-self.paths // CHUNK))

    def largest(self, function: Callable[[int, int], Array], columns: int, claims: float) -> Largest:
        """The top of the sample whose chunks `function` gives, indexed [path, column]."""
        largest = Largest(self.paths, self.target, self.level)
        if max(largest.keep, CHUNK * self.run.workers) * columns > _MOST_KEPT:
            raise Refusal(
                f"{self.paths:,} paths at {columns:,} points would not fit in memory; ask for fewer paths or points"
            )
        for rows in self.each_chunk(function, claims):
            largest.add(rows)
        return largest
