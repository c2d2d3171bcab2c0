"""The interface behind which every estimator stands."""

from abc import ABC, abstractmethod

import numpy as np

from ruinlab.model import Array, Query, RiskModel
from ruinlab.sim.horizon import Horizon
from ruinlab.sim.streams import Streams
from ruinlab.sim.tally import Evidence, Tally


class Estimator(ABC):
    """One way of estimating a query, prepared for one model. Each path gives an unbiased score at every point.

    `chunk` is the number of paths that share a stream. It and `cost`, the nominal seconds a path, depend on the
    scenario alone, so that a seed gives the same bits on any number of cores.
    """

    name: str
    chunk: int
    cost: float
    counted = False

    def __init__(self, model: RiskModel, query: Query, horizon: Horizon) -> None:
        self.model, self.query, self.horizon = model, query, horizon
        self.unit: Array = np.ones(query.shape)
        self.ceiling: Array = np.ones(query.shape)

    @abstractmethod
    def run(self, streams: Streams, paths: int) -> Tally:
        """Simulate one chunk."""

    def evidence(self, tally: Tally) -> Evidence:
        stopped = np.isinf(self.query.t)[:, None] & (self.horizon.neglected > 0)
        neglected = np.where(stopped, self.ceiling, 0.0) * self.horizon.neglected
        return Evidence.of(tally, counted=self.counted, unit=self.unit, ceiling=self.ceiling, neglected=neglected)
