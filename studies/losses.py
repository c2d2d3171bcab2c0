"""The largest discounted loss of each path by each horizon.

Ruin from u by t is a largest loss above u, so one sample answers every u, and the capital is its quantile. The loss
includes the payments and the floor, discounted like the claims.
"""

import math

import numpy as np

from ruinlab.model import Array, Query, RiskModel
from ruinlab.model.ties import just_after
from ruinlab.sim.engine.horizon import Horizon, plan_horizon
from ruinlab.sim.estimators.attritional import STUDY_COST, SUPPORTS, engine_at, is_slow
from ruinlab.sim.scores.maxima import running_maxima
from ruinlab.studies.terms import ruin_can_come_by as ruin_can_come_by


def horizon_for(model: RiskModel, t: Array, *, ladder: bool = True) -> Horizon:
    """How paths of a net model end, if their largest loss by each t is to be known. Refuses what cannot be run."""
    times = t[np.isfinite(t)] if model.certain_ruin() else t
    query = Query("ruin_probability", np.array([math.inf]), just_after(model, times), np.zeros(1))
    return plan_horizon(model, query, ladder=ladder)


def is_large(model: RiskModel, claims: float, paths: float) -> bool:
    """Whether paths of so many claims should be attritional."""
    return is_slow(claims, STUDY_COST * paths) and not model.unsupported(SUPPORTS)


class LargestLosses:
    """Samples the largest loss of a model, net of reinsurance, by each of the ascending horizons `t`.

    Under one key, a path sees the same draws whatever the model. With an `event_rate`, from `event_rate_for`, the
    paths are attritional. A path takes about `events` steps.
    """

    def __init__(self, model: RiskModel, t: Array, event_rate: float | None = None) -> None:
        self.horizon = horizon_for(model, t)
        self._engine, self._t = engine_at(model, self.horizon, event_rate), just_after(model, t)
        self.events = self.horizon.events if event_rate is None else self._engine.events_a_path
        self._unbounded = math.isinf(t[-1]) and bool(model.certain_ruin())

    def sample(self, key: int, paths: range) -> Array:
        """Indexed [path, t], and at least 0. Where ultimate ruin is certain, t = inf gives inf."""
        losses = running_maxima(self._engine, self._t, key, len(paths), paths.start)
        if self._unbounded:
            losses[:, -1] = math.inf
        return losses
