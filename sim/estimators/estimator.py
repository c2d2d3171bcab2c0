"""The interface behind which every estimator stands."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ruinlab.model import Array, Query, RiskModel
from ruinlab.sim.engine.horizon import Horizon
from ruinlab.sim.estimators.given_ruin import given_ultimate_ruin
from ruinlab.sim.random.streams import Streams
from ruinlab.sim.scores.tally import Tally

# Pilots have streams of their own, so the choice of an estimator cannot bias it.
PILOT_STREAM = 2**31
# In nominal seconds of one core: what `rel_error` may spend on a part when `paths` sets no limit.
PATIENCE = 3600.0


class Estimator(ABC):
    """One way of estimating a query, prepared for one model. Each path gives a score at every point.

    `chunk` is the number of paths that share a stream. It and `cost`, the nominal seconds a path, depend on the
    scenario alone, so that a seed gives the same bits on any number of cores. A path takes about `events` steps.

    Scores are tallied in multiples of `unit`, the bound on a path's weight, and an unweighted score is at most about
    `ceiling`. Where `suspect` is set, which by default is everywhere, intervals allow for unseen paths that reach it.
    `bias` is the most that an approximation is estimated to be off by, as a share of the value.

    Where it serves several `queries`, they stand side by side along y, and `name` and `counted` go by y.
    """

    name: str | Array
    chunk: int
    cost: float
    counted: bool | Array = False
    approximate = False

    def __init__(self, model: RiskModel, query: Query, horizon: Horizon) -> None:
        self.model, self.query, self.horizon = model, query, horizon
        self.queries: tuple[Query, ...] = (query,)
        self.events = horizon.events
        self.unit: Array = np.ones(query.shape)
        self.ceiling: Array = np.ones(query.shape)
        self.suspect: Array = np.ones(query.shape, bool)
        self.bias: Array = np.zeros(query.shape)

    @abstractmethod
    def run(self, streams: Streams, paths: int) -> Tally:
        """Simulate one chunk."""

    def run_first(self, streams: Streams, paths: int, of: int) -> Tally:
        """Simulate the first `paths` of a chunk that has `of` paths."""
        return self.run(streams, paths)

    def narrow(self, bias: Array) -> None:  # noqa: B027
        """Bring the scores' own bias, if they have any, down to this share of the value. See `Score.narrowed`."""

    @property
    def scales(self) -> dict[str, Array]:
        """All that turns a tally into estimates, as a `Batch` holds it. Each broadcasts to the tally's shape."""
        stopped = (np.isinf(self.query.t)[:, None] | given_ultimate_ruin(self.query)) & (self.horizon.neglected > 0)
        return {
            "method": np.asarray(self.name, object),
            "counted": np.asarray(self.counted),
            "unit": self.unit,
            "ceiling": self.ceiling * self.unit,
            "suspect": self.suspect,
            "bias": self.bias,
            "neglected": np.where(stopped, self.ceiling, 0.0) * self.horizon.neglected,
        }


@dataclass(frozen=True)
class Part:
    """An estimator for the sub-grid query.u[rows] × query.t[columns]. It answers where `wanted` is set.

    `paths`, if set, is how many it runs in place of the number in the settings, unless those ask for a `rel_error`.
    """

    estimator: Estimator
    rows: Array
    columns: Array
    wanted: Array
    paths: int | None = None


def part_for(query: Query, wanted: Array, make: Callable[[Query], Estimator]) -> Part:
    """The estimator that `make` gives for the smallest sub-grid that holds the points wanted, by [u, t]."""
    rows, columns = np.flatnonzero(wanted.any(axis=1)), np.flatnonzero(wanted.any(axis=0))
    if given_ultimate_ruin(query):
        columns = np.arange(query.t.size)  # the paths that are chosen for t = inf serve every t
    points = replace(query, u=query.u[rows], t=query.t[columns])
    return Part(make(points), rows, columns, np.broadcast_to(wanted[np.ix_(rows, columns)][..., None], points.shape))


def served(parts: list[Part], like: Array) -> Array:
    """The points, by [u, t], that any of `parts` answers."""
    points = np.zeros(like.shape, bool)
    for part in parts:
        points[np.ix_(part.rows, part.columns)] |= part.wanted[:, :, 0]
    return points
