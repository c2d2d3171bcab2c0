"""Runs the paths of a study, in chunks, and ends early with what it has when it is told to stop."""

import logging
import math
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from typing import Any, NoReturn, Protocol, Self, TypeVar

from ruinlab.model import Refusal, checks
from ruinlab.model.printing import amount
from ruinlab.sim.engine.paths import EVENT_COST
from ruinlab.sim.random.streams import Streams
from ruinlab.sim.run.cluster import ClusterLost
from ruinlab.sim.run.parallel import RunOptions, interruptible, ordered_map
from ruinlab.sim.simulate import MOST_WORK

# Nominal times on one core. A chunk is long enough to hide the interpreter's share, and short enough to stop at once.
_SECONDS_A_CHUNK = 0.1
_MOST_NUMBERS_A_CHUNK = 2**17
_SECONDS_WORTH_A_WARNING = 600


class _Summable(Protocol):
    def __add__(self, other: Any, /) -> Self: ...


Total = TypeVar("Total", bound=_Summable)
Plan = TypeVar("Plan")


class _OutOfTime(Exception):
    """`max_time` has passed."""


class EarlyStop:
    """Remembers whether a study was cut short: by `max_time`, by Ctrl-C or by the loss of its cluster.

    Parameters
    ----------
    max_time : float, optional
        The seconds allowed, counted from now.
    """

    def __init__(self, max_time: float | None = None) -> None:
        allowed = math.inf if max_time is None else checks.positive("max_time", max_time)
        self.deadline = time.monotonic() + allowed
        self._cause: BaseException | None = None

    @property
    def reason(self) -> str:
        """Why the study was cut short. Empty if it was not."""
        return "" if self._cause is None else str(self._cause) or "the run was interrupted"

    def check(self) -> None:
        """Leave the enclosing `caught` block if the time is up, or if the study has been cut short already."""
        if self._cause is not None or time.monotonic() > self.deadline:
            raise _OutOfTime("max_time ran out")

    def planned(self, plan: Callable[[], Plan]) -> Plan:
        """`plan()`, with `check` called meanwhile: to tabulate a law whose tail is slow to compute can take long."""
        return plan() if math.isinf(self.deadline) else interruptible(plan, self.check)

    @contextmanager
    def caught(self) -> Iterator[None]:
        """A block that may be cut short. The code after it goes on, with `reason` set."""
        try:
            yield
        except (_OutOfTime, KeyboardInterrupt, ClusterLost) as cause:
            self._cause = self._cause or cause

    def give_up(self, paths: int, fewest: int) -> NoReturn:
        """End a study that was cut short with too few paths for any result."""
        self._end(f"{self.reason} after {paths:,} paths, and it takes at least {fewest:,} to give a result")

    def give_up_early(self) -> NoReturn:
        """End a study that was cut short before its first row was finished."""
        self._end(f"{self.reason} before the first row was finished")

    def _end(self, message: str) -> NoReturn:
        if self._cause is None or isinstance(self._cause, _OutOfTime):
            raise Refusal(f"{message}; allow more time")
        logging.getLogger("ruinlab").warning(f"There is no result: {message}.")
        raise self._cause


@dataclass(frozen=True)
class Sampling:
    """A study's `paths` paths under `seed`, for the probability of ruin `target`, with intervals at `level`."""

    paths: int
    seed: int
    level: float
    target: float
    run: RunOptions
    stop: EarlyStop

    def key(self, batch: int = 0) -> int:
        """The engine's key for one batch of paths. Batches are independent of each other."""
        # The streams of `simulate` are named by two or three numbers, so four never name one of them.
        return Streams(self.seed, (batch, 0, 0, 0)).key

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
        seconds_a_path = (claims + columns) * EVENT_COST
        if math.isinf(self.stop.deadline):
            self._forecast(claims, self.paths * seconds_a_path)
        size = max(int(min(_SECONDS_A_CHUNK / seconds_a_path, _MOST_NUMBERS_A_CHUNK / columns)), 1)
        # Several chunks a core, so that the cores end together.
        size = min(size, math.ceil(self.paths / (4 * self.run.workers)))
        chunks = (range(first, min(first + size, self.paths)) for first in range(0, self.paths, size))
        total = empty
        with self.stop.caught():
            self.stop.check()
            with closing(ordered_map(function, chunks, self.run, self.stop.check)) as parts:
                for part in self.run.counted(parts, math.ceil(self.paths / size)):
                    total = total + part
        return total

    def _forecast(self, claims: float, seconds: float) -> None:
        work = f"{self.paths:,} paths of about {amount(claims, 2)} claims"
        if seconds > MOST_WORK:
            raise Refusal(f"{work} would take a year or more on one core; ask for fewer paths or a shorter t")
        if not self.run.scheduler and seconds / self.run.workers > _SECONDS_WORTH_A_WARNING:
            logging.getLogger("ruinlab").warning(
                f"{work} will take roughly {seconds / self.run.workers / 60:,.0f} min. "
                "--max-time, or Ctrl-C, gives the result so far."
            )


def partial_warning(stop: EarlyStop, paths: int) -> str:
    """The first warning of a result that was cut short."""
    return f"This result is partial: {stop.reason}. Its values and intervals rest on the {paths:,} paths so far."
