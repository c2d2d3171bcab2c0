"""The largest discounted loss of each path by each horizon.

Ruin from u by t is a largest loss above u, so one sample answers every u, and the capital is its quantile. The loss
includes the payments and the floor, discounted like the claims.
"""

import math
from collections.abc import Sequence

import numpy as np

from ruinlab.model import Array, Query, RiskModel
from ruinlab.model.features import ON_THE_TIMELINE
from ruinlab.model.ties import just_after
from ruinlab.model.timeline import Period, Timeline
from ruinlab.sim.engine.horizon import Horizon, annuity, plan_horizon
from ruinlab.sim.estimators.attritional import STUDY_COST, SUPPORTS, engine_at, is_slow
from ruinlab.sim.scores.maxima import running_maxima


def horizon_for(model: RiskModel, t: Array, *, ladder: bool = True) -> Horizon:
    """How paths of a net model end, if their largest loss by each t is to be known. Refuses what cannot be run."""
    times = t[np.isfinite(t)] if model.certain_ruin() else t
    query = Query("ruin_probability", np.array([math.inf]), just_after(model, times), np.zeros(1))
    return plan_horizon(model, query, ladder=ladder)


def ruin_can_come_by(model: RiskModel, t: Array) -> Array:
    """For each t, whether a check has come, or else any time has passed. A floor or a payment can ruin at time 0."""
    if model.check_every:
        return model.checks_by(t) > 0
    return (t > 0) | (model.timeline(0.0).opening_drop > 0)


def creeps(model: RiskModel) -> bool:
    """Whether ruin can come from the Brownian term, between two events."""
    return "volatility" in model.features and not model.check_every


def periods_by(model: RiskModel, t: float) -> Sequence[Period]:
    """Those up to t. For t = inf, the periods that recur come once."""
    return model.timeline(t).through(t) if math.isfinite(t) else model.timeline().periods


def terms_by(model: RiskModel, t: float) -> Sequence[Period]:
    """The periods that have begun by t, with none repeated. The last may end later."""
    return [period for period in model.timeline(t).periods if period.start < t or not period.start]


def without_claims(timeline: Timeline, periods: Sequence[Period], incomes: Array) -> tuple[Array, Array]:
    """The loss of a path with no claims, wherever it could peak, for as long as nothing else is left to chance.

    Claims only add to the loss, so no path has less. Also gives the present value of the `incomes` at those dates.
    """
    loss, worth, discount = timeline.opening_drop, 0.0, 1.0
    dates = [] if timeline.checks_only else [(loss, worth)]
    for period, income in zip(periods, incomes, strict=True):
        if period.volatility or period.force_sd or math.isinf(period.end) or discount > 1e200:
            break
        unit = discount * float(annuity(period.force, np.array(period.length)))
        loss, worth = loss - period.income * unit, worth + income * unit
        discount *= float(np.exp(-period.force * period.length))
        before, loss = loss, loss + period.drop * discount
        if period.checked or not timeline.checks_only:
            dates.append((loss if timeline.checks_only else max(before, loss), worth))
    losses, worths = np.reshape(dates, (-1, 2)).T
    return losses, worths


def least_capital(model: RiskModel, t: float) -> float:
    """What the floor and the payments need, even with no claims. Below it ruin by t is certain, so ψ can jump there."""
    if not model.features & ON_THE_TIMELINE:
        return 0.0
    periods = periods_by(model, t)
    return float(without_claims(model.timeline(t), periods, np.zeros(len(periods)))[0].max(initial=0.0))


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
