"""What `capital` is asked, and the points at which the answer is plain."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ruinlab.model import Array, RiskModel
from ruinlab.model.risk_model import lasting_model
from ruinlab.model.ties import SLACK
from ruinlab.studies.capital.point import Point
from ruinlab.studies.capital.tariff import Tariff
from ruinlab.studies.terms import creeps, ruin_can_come_by


@dataclass(frozen=True, eq=False)
class Question:
    """The premium at each of the ascending `u`, or the capital if that is None, for a net model and ascending `t`.

    A premium is an amount of the `tariff`. The study asks so many `alike` questions, which share its patience.
    """

    model: RiskModel
    u: Array | None
    t: Array
    tariff: Tariff | None = None
    alike: int = 1

    @property
    def base(self) -> float:
        """What the value has beyond the amount: the part of a premium that pays for the reinsurance."""
        return self.tariff.base if self.tariff else 0.0

    @property
    def shape(self) -> tuple[int, int]:
        return 1 if self.u is None else self.u.size, self.t.size

    @cached_property
    def points(self) -> dict[tuple[int, int], Point]:
        """By their place in [u, t]."""
        return {
            (i, j): Point(self.model, None if self.u is None else float(self.u[i]), float(self.t[j]), self.tariff)
            for i, j in np.ndindex(self.shape)
        }

    @property
    def least(self) -> Array:
        """The amounts that the floor and the payments need, even with no claims."""
        least = [point.least if point.least_may_do else 0.0 for point in self.points.values()]
        return np.reshape(least, self.shape)

    @property
    def by_chance(self) -> Array:
        """For each t, whether a ruin by then can be a matter of chance."""
        return ruin_can_come_by(self.model, self.t) & (self.t > 0)

    @property
    def why_never(self) -> str | None:
        """Why no amount is enough for t = inf, or None."""
        if math.isfinite(self.t[-1]):
            return None
        return no_premium_suffices(self.tariff) if self.tariff else self.model.certain_ruin()

    @property
    def at_once(self) -> Array:
        """Where volatility brings ruin before any premium is earned."""
        if self.u is None:
            return np.zeros(self.shape, bool)
        return np.outer(ruined_at_once(self.model, self.u), self.t > 0)

    @property
    def certain(self) -> Array:
        """Where no amount is enough."""
        return self.at_once | np.isinf(self.least) | (np.isinf(self.t) & bool(self.why_never))


def no_premium_suffices(tariff: Tariff) -> str | None:
    """Why ultimate ruin is certain at any premium, or None if that is not known."""
    lasting, model = tariff.reference.timeline().lasting, lasting_model(tariff.reference)
    if lasting is None or model is None:
        return None
    if not tariff.earnings([lasting]).any():
        return model.certain_ruin() and "the plan's last row has claims and no premium"
    if model.real_force == 0 and math.isinf(model.claims.mean):
        return "the mean claim is infinite, and there is no real interest"
    a_wait_can_earn_any_claim = model.wait_law.support[0] > 0 and math.isfinite(model.claims.support[1])
    escapes = a_wait_can_earn_any_claim and not model.volatility
    return model.certain_ruin() if model.real_force < 0 and not escapes else None


def ruined_at_once(model: RiskModel, u: Array) -> Array:
    """For each u, whether it leaves nothing above the floor, so that volatility ruins before any premium is earned."""
    timeline = model.timeline(0.0)
    return (
        np.isclose(u, timeline.opening_drop, rtol=SLACK, atol=0) & creeps(model) & bool(timeline.periods[0].volatility)
    )


class Answer(NamedTuple):
    """What a witness hands in: the columns by [u, t], its part of `info`, and its remarks."""

    block: dict[str, Array]
    info: dict[str, Any]
    notes: list[str]
    failures: list[str]
    warnings: list[str]
