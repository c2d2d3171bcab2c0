"""What the estimators that score paths in lockstep share."""

import math
from abc import abstractmethod
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ruinlab.model import Array, Discrete, Law, Query, RiskModel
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
_MOST_BLOCKS_A_TILE, _SCORES_AT_ONCE = 64, 2**15
# A tilt makes the largest claim at most e to this power as likely, which also limits the weight of a score.
_MOST_TILT = 1.5
_NEWTON_STEPS = 8
# In nominal seconds.
_STEP_COST, _POINT_COST, _CHUNK_COST = 2e-9, 3e-9, 0.025


def only_period(model: RiskModel) -> Period:
    (period,) = model.timeline().periods
    return period


class Tilt(NamedTuple):
    """A claim X is drawn exp(θ X) / M times as often. So n claims that sum to S weigh exp(n log M - θ S)."""

    theta: float
    log_mean: float


def tilted(period: Period) -> tuple[Law, Tilt]:
    """Larger claims, for a discrete law: they use up the loading, so that more paths stay near ruin.

    No score counts unless the claims have nearly used up the premiums, and such a path has a small weight. Under a
    negative force inflation can use them up instead, so there is no tilt.
    """
    law, rate = line_of(period).claims, claim_rate(period)
    if not isinstance(law, Discrete) or law.values.size == 1 or period.force < 0:
        return law, Tilt(0.0, 0.0)
    largest = float(law.values[-1])

    def masses(strength: float) -> Array:
        return law.probabilities * np.exp(strength * law.values / largest)

    def drift(strength: float) -> float:
        return period.premium - rate * float(masses(strength) @ law.values)

    if drift(0) <= 0:
        return law, Tilt(0.0, 0.0)
    # Any tilt is unbiased, so a few of Newton's steps serve. The drift is concave, so they do not overshoot.
    strength = _MOST_TILT
    for _ in range(_NEWTON_STEPS):
        strength += min(drift(strength), 0) / (rate * float(masses(strength) @ (law.values / largest * law.values)))
    mean = float(masses(strength).sum())
    return Discrete(values=law.values, probabilities=masses(strength) / mean), Tilt(strength / largest, math.log(mean))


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
        drawn, self.tilt = tilted(self.period)
        self._draw_claims = sampler(drawn)
        blocks = math.ceil(steps / DEPTH)
        self._blocks_a_tile = math.ceil(blocks / math.ceil(blocks / _MOST_BLOCKS_A_TILE))
        self.cost = (_STEP_COST + draw_cost(self.line.claims)) * steps + scoring_cost + _POINT_COST * self.unit.size
        self.chunk = LANES * int(np.clip(_CHUNK_COST / self.cost / LANES, 1, 512))

    @classmethod
    def suits(cls, model: RiskModel, query: Query) -> bool:
        if model.unsupported(cls.supports) or len(model.timeline().periods) > 1 or query.t[0] == 0:
            return False
        return bool(_FEWEST_CLAIMS <= claim_rate(only_period(model)) * query.t[-1] < math.inf)

    def tilt_of_ceiling(self, y: Array, power: float) -> Array:
        """By [u, t, y], the factor on the ceiling of a score that falls with the surplus z as F̄(z + y) ** power.

        To stand at z, a path must have paid u - z more than its premiums. So its weight is exp(θ (z - u)) at most,
        apart from a factor for the number of claims, whose mean is below 1.
        """
        theta, law = self.tilt.theta, self.line.claims
        if not theta:
            return np.ones(self.query.shape)
        values, chances = law.atoms
        above = np.cumsum((values > y[:, None])[:, ::-1] * chances[::-1], axis=1)[:, ::-1]
        shares = above / np.maximum(above[:, :1], np.finfo(float).tiny)
        rise = np.max(shares**power * np.exp(theta * (values - y[:, None])), axis=1, initial=1.0)
        return np.broadcast_to(np.exp(-theta * self.query.u)[:, None, None] * rise, self.query.shape)

    def run(self, streams: Streams, paths: int) -> Tally:
        tiles, tally = self._tiles_of_claims(streams), Tally(0, *np.zeros((3, *self.query.shape)))
        at_once = LANES * max(_SCORES_AT_ONCE // (LANES * self.unit.size), 1)
        while size := min(paths - tally.paths, at_once):
            tally += Tally.of_scores(self.scores(streams, tiles, math.ceil(size / LANES))[..., :size])
        return tally

    def _tiles_of_claims(self, streams: Streams) -> Iterator[Array]:
        tile = aligned(self._blocks_a_tile, BLOCK)
        while True:
            self._draw_claims(streams, tile)
            yield tile.ravel()

    @abstractmethod
    def scores(self, streams: Streams, tiles: Iterator[Array], batches: int) -> Array:
        """Those of `batches` × LANES new paths, by [u, t, y, path]. Each of the `tiles` has new claims."""
