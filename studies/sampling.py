"""Runs the paths of a study, in chunks, and ends early with what it has when it is told to stop."""

import logging
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, Protocol, Self, TypeVar

from ruinlab.model.printing import amount
from ruinlab.sim.random.streams import Streams
from ruinlab.sim.run.chunks import EarlyStop as EarlyStop
from ruinlab.sim.run.chunks import map_items, map_paths, refuse_a_year_of_work, seconds_a_path
from ruinlab.sim.run.parallel import Item, RunOptions, Value

_SECONDS_WORTH_A_WARNING = 600


class _Summable(Protocol):
    def __add__(self, other: Any, /) -> Self: ...


Total = TypeVar("Total", bound=_Summable)


@dataclass(frozen=True)
class Sampling:
    """A study's `paths` paths under `seed`, for the probability of ruin `target`, with intervals at `level`.

    `estimator` is the one that a search asks `simulate` for.
    """

    paths: int
    seed: int
    level: float
    target: float
    run: RunOptions
    stop: EarlyStop
    estimator: str = "auto"

    def key(self, batch: int = 0) -> int:
        """The engine's key for one batch of paths. Batches are independent of each other."""
        # The streams of `simulate` are named by two or three numbers, so four never name one of them.
        return Streams(self.seed, (batch, 0, 0, 0)).key

    def at_most(self, paths: int) -> "Sampling":
        """The same, with no more than so many paths."""
        return replace(self, paths=min(self.paths, paths))

    def total(self, function: Callable[[range], Total], empty: Total, *, claims: float, columns: int) -> Total:
        """Add up `function` over consecutive chunks of path numbers: all of them, or those done before an early stop.

        Parameters
        ----------
        function : callable
            Takes the numbers of some paths. It must pickle, and its sum must not depend on how paths are chunked.
        empty : object
            The sum over no paths. Adding must leave it unchanged, so that Ctrl-C never finds half a chunk.
        claims : float
            About how many claims a path takes.
        columns : int
            How many numbers `function` holds for each path.
        """
        if math.isinf(self.stop.deadline):
            self._forecast(claims, self.paths * seconds_a_path(claims, columns))
        total = empty
        with self.stop.caught():
            for part in map_paths(function, self.paths, self.run, self.stop, claims=claims, columns=columns):
                total = total + part
        return total

    def each(self, function: Callable[[Item], Value], items: Sequence[Item]) -> Iterator[Value]:
        """`function` of each item, on the study's workers. Use it within `stop.caught()`."""
        return map_items(function, items, self.run, self.stop)

    def _forecast(self, claims: float, seconds: float) -> None:
        refuse_a_year_of_work(self.paths, claims, seconds)
        work = f"{self.paths:,} paths of about {amount(claims, 2)} claims"
        if not self.run.scheduler and seconds / self.run.workers > _SECONDS_WORTH_A_WARNING:
            logging.getLogger("ruinlab").warning(
                f"{work} will take roughly {seconds / self.run.workers / 60:,.0f} min. "
                "--max-time, or Ctrl-C, gives the result so far."
            )


def partial_warning(stop: EarlyStop, paths: int) -> str:
    """The first warning of a result that was cut short."""
    return f"This result is partial: {stop.reason}. Its values and intervals rest on the {paths:,} paths so far."
