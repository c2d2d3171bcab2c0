"""What a model's timeline tells by itself, with no path and no solver."""

import math
from collections.abc import Sequence

import numpy as np

from ruinlab.model import Array, Law, RiskModel
from ruinlab.model.features import ON_THE_TIMELINE
from ruinlab.model.timeline import Period, Timeline, YearlyCover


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
        unit = discount * (
            float(-np.expm1(-period.force * period.length)) / period.force if period.force else period.length
        )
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


def lacks_moment(model: RiskModel, t: float, order: float) -> bool:
    """Of the claims that can come by t."""
    return any(math.isinf(law.moment(order)) for law in uncovered_laws(model, t))


def uncovered_laws(model: RiskModel, t: float) -> list[Law]:
    """Those of the claims that can come by t, unless a yearly cover takes their whole tail."""
    laws = {
        id(line.claims): line.claims
        for period in terms_by(model, t)
        for line in period.lines
        if line.claim_rate and not any(map(_is_unlimited, (*line.yearly_layers, line.stop_loss, period.stop_loss)))
    }
    return list(laws.values())


def _is_unlimited(cover: YearlyCover | None) -> bool:
    return cover is not None and math.isinf(min(cover.limit, cover.aggregate_limit))


def by_records(model: RiskModel, t: float) -> bool:
    """Ultimate ruin without interest comes by the claims' integrated tail, which has one moment fewer."""
    return math.isinf(t) and not any(period.force for period in model.timeline().cycle)
