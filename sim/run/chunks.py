"""Runs work in chunks, in order, with its progress shown, until it is done or told to stop."""

import logging
import math
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager
from itertools import product
from typing import NoReturn

from ruinlab.model import Refusal, checks
from ruinlab.model.printing import amount
from ruinlab.sim.engine.paths import EVENT_COST
from ruinlab.sim.estimators.estimator import Estimator
from ruinlab.sim.random.streams import Streams
from ruinlab.sim.run.cluster import ClusterLost
from ruinlab.sim.run.parallel import Item, RunOptions, Value, interruptible, ordered_map
from ruinlab.sim.scores.tally import Tally

# In nominal seconds of one core. A chunk is long enough to hide the interpreter's share, and short enough to stop at
# once. A run may cost a year when nothing else bounds it.
_SECONDS_A_CHUNK, _MOST_SECONDS = 0.1, 3e7
_MOST_NUMBERS_A_CHUNK = 2**17


class _OutOfTime(Exception):
    """`max_time` has passed."""


class EarlyStop:
    """Remembers whether a run was cut short: by `max_time`, by Ctrl-C or by the loss of its cluster.

    Parameters
    ----------
    max_time : float, optional
        The seconds allowed, counted from `began`.
    began : float, optional
        A reading of `time.monotonic`. By default now.
    """

    def __init__(self, max_time: float | None = None, began: float | None = None) -> None:
        allowed = math.inf if max_time is None else checks.positive("max_time", max_time)
        self.deadline = (time.monotonic() if began is None else began) + allowed
        self.step = ""
        self._cause: BaseException | None = None

    @property
    def reason(self) -> str:
        """Why the run was cut short. Empty if it was not."""
        return "" if self._cause is None else str(self._cause) or "the run was interrupted"

    def begin(self, step: str) -> None:
        """Name the next step of the run. `step` keeps the name of the one in which it was cut short."""
        if self._cause is None:
            self.step = step

    def check(self, grace: float = 0.0) -> None:
        """Leave the enclosing `caught` block if the time is up by `grace` seconds, or the run was cut short."""
        if self._cause is not None or time.monotonic() > self.deadline + grace:
            raise _OutOfTime("max_time ran out")

    def planned(self, plan: Callable[[], Value]) -> Value:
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
        """End a run that was cut short with too few paths for any result."""
        self._end(f"{self.reason} after {paths:,} paths, and it takes at least {fewest:,} to give a result")

    def give_up_early(self) -> NoReturn:
        """End a run that was cut short before its first row was finished."""
        self._end(f"{self.reason} before the first row was finished")

    def _end(self, message: str) -> NoReturn:
        if self._cause is None or isinstance(self._cause, _OutOfTime):
            raise Refusal(f"{message}; allow more time")
        logging.getLogger("ruinlab").warning(f"There is no result: {message}.")
        raise self._cause


def map_items(
    work: Callable[[Item], Value], items: Sequence[Item], run: RunOptions, stop: EarlyStop
) -> Iterator[Value]:
    """`work` on each of some items of about equal cost, in order. A stop leaves the enclosing `stop.caught()`."""
    stop.check()
    with closing(ordered_map(work, items, run, stop.check)) as results:
        yield from run.counted(results, len(items))


def map_paths(
    work: Callable[[range], Value], paths: int, run: RunOptions, stop: EarlyStop, *, claims: float, columns: int
) -> Iterator[Value]:
    """`work` on consecutive chunks of path numbers, whose size depends on the workers.

    A path takes about `claims` claims, and `work` holds `columns` numbers for each.
    """
    size = max(int(min(_SECONDS_A_CHUNK / seconds_a_path(claims, columns), _MOST_NUMBERS_A_CHUNK / columns)), 1)
    # Several chunks a core, so that the cores end together.
    size = min(size, math.ceil(paths / (4 * run.workers)))
    return map_items(lambda first: work(range(first, min(first + size, paths))), range(0, paths, size), run, stop)


def map_tallies(
    estimator: Estimator,
    seed: int,
    paths: int,
    run: RunOptions,
    stop: EarlyStop,
    *,
    batches: int = 1,
    purpose: tuple[int, ...] = (),
) -> Iterator[tuple[int, Tally]]:
    """The sums of each chunk, with the number of its batch, for independent `batches` of `paths` paths each.

    Runs with another `purpose` have other streams.
    """

    def work(chunk: tuple[int, int]) -> tuple[int, Tally]:
        batch, first = chunk
        return batch, estimator.run(Streams(seed, (batch, first, *purpose)), min(estimator.chunk, paths - first))

    return map_items(work, list(product(range(batches), range(0, paths, estimator.chunk))), run, stop)


def seconds_a_path(claims: float, columns: int) -> float:
    return (claims + columns) * EVENT_COST


def refuse_a_year_of_work(paths: int, claims: float, seconds: float) -> None:
    """For `paths` of about so many `claims`, which take these nominal `seconds` in all."""
    if seconds > _MOST_SECONDS:
        raise Refusal(
            f"{paths:,} paths of about {amount(claims, 2)} claims would take a year or more on one core; "
            "ask for fewer paths or a shorter t"
        )
