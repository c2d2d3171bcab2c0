"""A Brownian term between two events: how high it went, and when it first reached a level.

Given its ends the stretch is a Brownian bridge in the clock of its own variance. With real interest the premium's
drift is slightly bent in that clock. The engine keeps the bend below BEND standard deviations wherever a level is
within reach, and `lift` allows for it to first order, so what is left is of the order of BEND².
"""

import math
from typing import Any

from ruinlab.sim.compiled import inlined

BEND = 1 / 400
# A level this many standard deviations away is out of a step's reach, but for a chance of 2e-9.
FAR = 6
# The most that a step may discount by, so that its bend is a parabola.
MOST_DISCOUNTING = 0.05


@inlined
def crest_of(start: float, end: float, variance: float, exponential: float) -> Any:
    """The greatest value of a bridge, from a standard exponential draw."""
    return (start + end + math.sqrt((end - start) ** 2 + 2 * variance * exponential)) / 2


@inlined
def bend_of(premium: float, force: float, span: float, worth: float) -> Any:
    """How far the drift of L lies above its chord, half way through a stretch. `worth` is the stretch's annuity."""
    return premium * force * span * worth / 8


@inlined
def lift(bend: float, rise: float, fall: float, variance: float) -> Any:
    """What the bend adds on average to a crest that lies `rise` above the start and `fall` above the end.

    That is 4 × bend × E[x (1 - x)], for the share x of the stretch at which the crest comes.
    """
    width = (rise + fall) / math.sqrt(variance)
    if not width > 0:
        return 0.0
    if width < 25:
        mills = math.sqrt(math.pi / 2) * math.exp(width * width / 2) * math.erfc(width / math.sqrt(2))
    else:
        mills = 1 / (width + 1 / width)
    return 4 * bend * rise * fall / variance * mills / width


@inlined
def share_at_passage(gap: float, end_gap: float, variance: float, normal: float, uniform: float) -> Any:
    """The share of its variance that a bridge has run when it first reaches a level, given that it does.

    The ends lie `gap` and `end_gap` from the level. The odds of the share are inverse Gaussian, and are drawn as by
    Michael, Schucany and Haas (1976).
    """
    if not gap > 0:
        return 0.0
    spread = variance * normal * normal / (2 * gap)
    reach = end_gap + spread + math.sqrt(spread * (spread + 2 * end_gap))
    if uniform * (reach + end_gap) <= reach:
        return gap / (gap + reach)
    return gap * reach / (gap * reach + end_gap * end_gap)


@inlined
def span_for_share(force: float, span: float, share: float) -> Any:
    """How long a stretch of this `span` takes to run this share of its variance."""
    return -math.log1p(share * math.expm1(-2 * force * span)) / (2 * force) if force else share * span
