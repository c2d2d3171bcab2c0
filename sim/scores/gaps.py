"""How the gap U - X between the surplus and a trial claim moves between two events, for `crossings.py`."""

import math
from typing import Any, NamedTuple

from ruinlab.sim.compiled import helper, inlined
from ruinlab.sim.engine.events import discounted
from ruinlab.sim.scores.terms import exp_or_one


class Gap(NamedTuple):
    """U - X from one u, on a stretch that opens at `time`. `inflation` and `log_prices` are 0 for real amounts."""

    time: float
    surplus: float
    claim: float
    log_prices: float
    income: float
    force: float
    inflation: float


@inlined
def turn_of(gap: Gap, final: float, end: float, closing: float) -> Any:
    """When the gap turns round, and its value then; or else the stretch's `end` and its `closing` value.

    In money it does so where the income and the interest just keep up with the claim.
    """
    interest = gap.force + gap.inflation
    if gap.inflation and interest:
        resting = (gap.inflation * gap.claim - gap.income) / interest
        if min(gap.surplus, final) < resting < max(gap.surplus, final):
            turn = _time_at_surplus(gap, resting)
            return turn, _value_at(gap, turn)[0]
    return end, closing


@inlined
def _time_at_surplus(gap: Gap, surplus: float) -> Any:
    """NaN if the real surplus never gets there."""
    rise = (surplus - gap.surplus) / (gap.income + gap.force * gap.surplus)
    return gap.time + (math.log1p(gap.force * rise) / gap.force if gap.force else rise)


@inlined
def _value_at(gap: Gap, time: float) -> Any:
    """The gap in money, and its rate of change."""
    surplus = gap.surplus + (gap.income + gap.force * gap.surplus) * discounted(-gap.force, time - gap.time)[1]
    prices = exp_or_one(gap.log_prices + gap.inflation * (time - gap.time))
    change = gap.income + gap.force * surplus + gap.inflation * (surplus - gap.claim)
    return (surplus - gap.claim) * prices, change * prices


@helper
def time_at_value(gap: Gap, value: float, early: float, late: float) -> Any:
    """When the gap, which is monotone from `early` to `late`, has this value; and its speed then."""
    if gap.inflation == 0:
        prices = exp_or_one(gap.log_prices)
        surplus = value / prices + gap.claim
        time = _time_at_surplus(gap, surplus)
        return min(time, late) if time > early else early, abs(gap.income + gap.force * surplus) * prices
    time, speed, width = (early + late) / 2, 1.0, late - early
    for _ in range(60):
        # Newton's method, kept within the bracket.
        now, speed = _value_at(gap, time)
        step = (value - now) / speed
        if abs(step) <= 1e-10 * width:
            break
        early, late = (time, late) if step > 0 else (early, time)
        time = time + step if early < time + step < late else (early + late) / 2
    return time, abs(speed)
