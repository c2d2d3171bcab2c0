"""Heavy tails, in the manner of Asmussen and Kroese: the largest claim is integrated out, and the rest is simulated.

No bound limits these scores. Where `suspect` is set, ruin by several middling claims may matter and yet be missing
from the sample, so the interval is widened to that of plain counting.
"""

import math

import numpy as np

from ruinlab.model import Array, Query, RiskModel
from ruinlab.sim.engine.attrition import TRUE_CLAIMS
from ruinlab.sim.engine.cumulant import safe_surplus
from ruinlab.sim.engine.horizon import Horizon, annuity, stops_for
from ruinlab.sim.engine.paths import EVENT_COST, Engine
from ruinlab.sim.engine.stretches import Stretches
from ruinlab.sim.estimators.attritional import one_threshold
from ruinlab.sim.estimators.chernoff import time_knots
from ruinlab.sim.estimators.estimator import Estimator
from ruinlab.sim.estimators.thresholds import Tolerance
from ruinlab.sim.random.streams import Streams
from ruinlab.sim.scores.largest import ClaimTimes, one_more_claim, one_more_height
from ruinlab.sim.scores.tally import Tally

SUPPORTS = frozenset({"interest", "inflation", "no_premium"})
# So many claims above a threshold come early on, that the largest of a path is a true one but for a chance of 1e-20.
_TRUE_CLAIMS_EARLY = 50


class _Unbounded(Estimator):
    name = "asmussen_kroese"

    def __init__(self, model: RiskModel, query: Query, horizon: Horizon, thresholds: Array = TRUE_CLAIMS) -> None:
        model.require(SUPPORTS, self.name)
        super().__init__(model, query, horizon)
        self._engine = Engine(model, horizon, thresholds=thresholds)
        self.approximate, self.events = self._engine.approximate, self._engine.events_a_path
        self.name = "attritional_asmussen_kroese" if self.approximate else self.name
        an_event = (4 if self.approximate else 2) * EVENT_COST
        self.cost = an_event * (self.events + (2 if horizon.ladder else 9)) + 7e-9 * math.prod(query.shape)
        self.chunk = int(np.clip(0.025 / self.cost, 1, 2**17))


class LargestHeight(_Unbounded):
    """t = inf without real interest. Of N ladder heights one is the largest: ψ = E[N H̄(max(M, u - S))], where M and
    S are the maximum and sum of the other N - 1."""

    def __init__(self, model: RiskModel, query: Query) -> None:
        super().__init__(model, query, Horizon(0.0, 1 + 1 / model.loading, ladder=True))

    def run(self, streams: Streams, paths: int) -> Tally:
        return one_more_height(self._engine, self.model, self.query.u, streams.key, paths)


class LargestClaim(_Unbounded):
    """Any horizon and real force. A Poisson path with one claim singled out is an ordinary path plus a claim at a
    time s, so ψ = ∫ λ P(that claim, discounted, is the largest, and large enough to ruin) ds. Each path draws one s.

    With a `tolerance` the rest of the path is attritional.
    """

    def __init__(self, model: RiskModel, query: Query, tolerance: Tolerance | None = None) -> None:
        self.model, self.ends, neglected = model, query.t, 0.0
        if math.isinf(query.t[-1]):
            i, knots = model.real_force, time_knots(model, 20 / model.real_force, 200)
            one_jump = model.claim_rate * self._hazard(query.u[-1], knots[1:], model.premium) @ np.diff(knots)
            neglected = max(1e-7 * min(float(one_jump), 1e-5), 1e-300)
            # From then on the discounted loss gains more than `blur` with a probability of at most `neglected`.
            blur = 1e-8 * max(query.u[0], float(model.claims.upper_quantile(0.5)))
            end = max(math.log(safe_surplus(Stretches(model).lasting, neglected) / blur) / i, *query.t[:-1], 1 / i)
            self.ends = np.append(query.t[:-1], end)
        last = float(self.ends[-1])
        horizon = Horizon(last, model.claim_rate * last + 1, neglected=neglected, stops=stops_for(model, self.ends))
        super().__init__(model, query, horizon, self._thresholds(query, tolerance) if tolerance else TRUE_CLAIMS)
        knots = np.union1d(time_knots(model, last, 100), self.ends)
        drift = max(model.premium - model.claim_rate * model.claims.mean, 0)
        hazards = [self._hazard(u, knots[:-1], drift) for u in query.u[[0, query.u.size // 2, -1]]]
        self._times = ClaimTimes.like(hazards, knots, self.ends, Stretches(model))

    def _thresholds(self, query: Query, tolerance: Tolerance) -> Array:
        model = self.model
        early = model.claim_rate * min(self.ends[self.ends > 0][0], 0.02 / max(abs(model.real_force), 1e-300))
        largest = float(model.claims.upper_quantile(min(_TRUE_CLAIMS_EARLY / early, 1)))
        return one_threshold(model, query, tolerance, largest)

    def _hazard(self, u: float, time: Array, drift: float) -> Array:
        i = self.model.real_force
        return self.model.claims.tail((u + drift * annuity(i, time)) * np.exp(np.clip(i * time, -650, 650)))

    def run(self, streams: Streams, paths: int) -> Tally:
        return one_more_claim(self._engine, self.model, self.query.u, self.ends, streams, paths, self._times)
