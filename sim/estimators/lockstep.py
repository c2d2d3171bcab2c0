"""What the estimators that score paths in lockstep share."""

import math
from abc import abstractmethod
from collections.abc import Iterator

import numpy as np

from ruinlab.model import Array, Query, RiskModel
from ruinlab.model.features import FORCES
from ruinlab.model.timeline import Period
from ruinlab.sim.engine.horizon import plan_horizon, within_limits
from ruinlab.sim.engine.stretches import claim_rate, line_of
from ruinlab.sim.estimators.estimator import Estimator
from ruinlab.sim.random.samplers import draw_cost, sampler
from ruinlab.sim.random.streams import BLOCK, DEPTH, LANES, Streams, aligned
from ruinlab.sim.scores.tally import Tally

# With fewer claims by the last t, there is little to gain over the engine's scores.
_FEWEST_CLAIMS = 30
_MOST_BLOCKS_A_TILE = 64
# In nominal seconds.
_STEP_COST, _POINT_COST, _CHUNK_COST = 2e-9, 3e-9, 0.025


def only_period(model: RiskModel) -> Period:
    (period,) = model.timeline().periods
    return period


class Lockstep(Estimator):
    """For a density at finite t, in a book with many claims. A path takes about `steps` claims.

    Its cost grows with the grid. A path is `worth` the cost of so many paths of the engine.
    """

    name = "conditional"
    supports = FORCES
    worth: float

    def __init__(self, model: RiskModel, query: Query, steps: float, scoring_cost: float) -> None:
        model.require(self.supports, f"this way to simulate {query.quantity}")
        super().__init__(model, query, within_limits(plan_horizon(model, query)))
        self.period = only_period(model)
        self.line = line_of(self.period)
        self._draw_claims = sampler(self.line.claims)
        blocks = math.ceil(steps / DEPTH)
        self._blocks_a_tile = math.ceil(blocks / math.ceil(blocks / _MOST_BLOCKS_A_TILE))
        self.cost = (_STEP_COST + draw_cost(self.line.claims)) * steps + scoring_cost + _POINT_COST * self.unit.size
        self.chunk = LANES * int(np.clip(_CHUNK_COST / self.cost / LANES, 1, 512))

    @classmethod
    def suits(cls, model: RiskModel, query: Query) -> bool:
        if model.unsupported(cls.supports) or len(model.timeline().periods) > 1 or query.t[0] == 0:
            return False
        return bool(_FEWEST_CLAIMS <= claim_rate(only_period(model)) * query.t[-1] < math.inf)

    def run(self, streams: Streams, paths: int) -> Tally:
        tiles, tally = self._tiles_of_claims(streams), Tally(0, *np.zeros((3, *self.query.shape)))
        while tally.paths < paths:
            tally += Tally.of_scores(self.scores(streams, tiles)[..., : paths - tally.paths])
        return tally

    def _tiles_of_claims(self, streams: Streams) -> Iterator[Array]:
        tile = aligned(self._blocks_a_tile, BLOCK)
        while True:
            self._draw_claims(streams, tile)
            yield tile

    @abstractmethod
    def scores(self, streams: Streams, tiles: Iterator[Array]) -> Array:
        """Those of LANES new paths, by [u, t, y, path]. Each of the `tiles` has new claims, a block to a row."""
