"""Rare ruin of a large book with a heavy tail, where one large claim and a long run of bad luck can matter alike.

Ruin comes either before any claim above a `size`, or with or after the first such claim. Tilting suits the first kind,
since its claims are bounded. For the second, that claim is integrated out. Each score is bounded, and a path is one of
each.
"""

import numpy as np

from ruinlab.model import Array, Query, RiskModel
from ruinlab.sim.estimators.asmussen_kroese import FirstLargeClaim
from ruinlab.sim.estimators.chernoff import Chernoff
from ruinlab.sim.estimators.estimator import Estimator
from ruinlab.sim.estimators.thresholds import Tolerance
from ruinlab.sim.estimators.tilting import Tilting
from ruinlab.sim.random.streams import Streams
from ruinlab.sim.scores.tally import Tally

# The chance of ruin by a large claim changes far more slowly with the surplus than the estimate of the bias assumes.
_SMOOTHER = 4


class Split(Estimator):
    """For ψ at finite t. The size is the cap of `bounds`."""

    name = "attritional_tilting"

    def __init__(self, model: RiskModel, query: Query, bounds: Chernoff, choice: int, tolerance: Tolerance) -> None:
        self._small = Tilting(model, query, bounds, choice, tolerance, below_cap=True)
        self._large = FirstLargeClaim(model, query, bounds.cap, Tolerance(_SMOOTHER * tolerance.smooth, tolerance.near))
        super().__init__(model, query, self._small.horizon)
        self.approximate = self._small.approximate or self._large.approximate
        self.events, self.cost = self._small.events + self._large.events, self._small.cost + self._large.cost
        self.chunk = int(np.clip(0.05 / self.cost, 16, 2**17))
        self.ceiling = self._small.unit + self._large.ceiling

    def run(self, streams: Streams, paths: int) -> Tally:
        small, unit = self._small.run(streams, paths), self._small.unit
        large = self._large.run(Streams(int(streams.rng.integers(2**63)), ()), paths)
        total: Array = unit * small.total
        # The two are independent, so any pairing of their paths will do, and this is the mean over all pairings.
        squares = unit**2 * small.squares + large.squares + 2 * total * large.total / paths
        largest = np.maximum(unit * small.largest + large.total / paths, large.largest + total / paths)
        return Tally(paths, total + large.total, squares, largest)
