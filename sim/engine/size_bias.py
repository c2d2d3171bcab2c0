"""Draws large claims oftener, in proportion to their size, for the means that a few of them would otherwise carry.

A share of the claims comes from a second law, and the weights undo that (Hesterberg 1995, "Weighted average importance
sampling and defensive mixture distributions"). No weight is then much above 1, and a claim times its weight is bounded.
So a weighted mean of amounts has a variance, and a sample shows it, even if the claims have none.
"""

import math

import numpy as np

from ruinlab.model import Array, Law, Refusal, RiskModel
from ruinlab.sim.engine.attrition import for_law
from ruinlab.sim.engine.horizon import Horizon
from ruinlab.sim.engine.measure import NO_TILT, Measure, cut_into_cells, tilted, with_thresholds
from ruinlab.sim.engine.stretches import Stretches, claim_rate, law_of

# A law is long-tailed if the claim that is exceeded with this chance is above so many mean claims. An exponential
# law has 28.
_REMOTE, _MEAN_CLAIMS = 1e-12, 40
# In mean claims. Larger ones are favoured no further, lest they overflow.
_LARGEST = 1e100
# At 1, every tenfold step in rarity below a ruinous claim would be drawn equally often.
_FOCUS = 1.25


def is_long_tailed(model: RiskModel) -> bool:
    return any(map(has_long_tail, Stretches(model).laws))


def has_long_tail(law: Law) -> bool:
    """Whether the claims are heavy-tailed, or reach as far as if they were, as under a high limit."""
    return bool(not law.mgf_limit or law.upper_quantile(_REMOTE) > _MEAN_CLAIMS * law.mean)


def size_biased(model: RiskModel, horizon: Horizon, thresholds: Array, psi: float, extra: float) -> Measure:
    """The measure under which a path has about `extra` claims, or ladder heights, from the second law.

    That law is size-biased beyond the size that comes in a share `psi` of the paths, and fades slowly below it. The
    claims must have a finite mean, and the ladder heights too if they are used.
    """
    law = _longest_law(model, horizon)
    if thresholds["size"].any() and len(Stretches(model).laws) > 1:
        raise Refusal("a large book's large claims can be favoured only if their law is the same in every period")
    tail = (lambda x: law.stop_loss(x) / law.mean) if horizon.ladder else law.tail
    cells = cut_into_cells(law, tail, _reach(law), thresholds["size"])
    draws = _draws_a_path(model, horizon)
    rarity, ruinous = cells.above + cells.within / 2, min(psi / draws, 0.5)
    size = max(cells.middle[cells.above <= ruinous][0], law.mean)
    favour = (ruinous / np.maximum(rarity, ruinous)) ** _FOCUS * np.maximum(cells.middle / size, 1)
    share = min(extra / draws, 0.5)
    log_ratio = np.log(1 - share + share * favour / (favour @ cells.within))
    # The engine favours a cell by exp(rate × middle). So small a rate leaves a Brownian term as it is.
    measure = tilted(cells._replace(middle=log_ratio / NO_TILT), np.zeros(1), np.array([NO_TILT]))
    return with_thresholds(measure, for_law(thresholds, law))


def share_out_of_reach(model: RiskModel, horizon: Horizon, psi: float) -> float:
    """About the share of a mean deficit that is due to claims too large to favour, or to come before a path stops."""
    law = _longest_law(model, horizon)
    size = float(law.upper_quantile(min(psi / _draws_a_path(model, horizon), 0.5)))
    far = min(_reach(law), horizon.safe or math.inf)
    beyond = float(law.stop_loss(far))
    if not beyond:
        return 0.0
    return beyond / max(float(law.stop_loss(size)), beyond) * (far / max(size, law.mean) if horizon.ladder else 1.0)


def _longest_law(model: RiskModel, horizon: Horizon) -> Law:
    """Cells are ranges of probability, so those of this law give exact weights under the others too."""
    stretches = Stretches(model)
    laws = (
        [law_of(stretches.lasting)] if horizon.ladder else stretches.laws_by(math.inf if horizon.safe else horizon.last)
    )
    return max(laws, key=lambda law: float(law.upper_quantile(_REMOTE)))


def _reach(law: Law) -> float:
    return min(float(law.mesh[-1]), _LARGEST * law.mean)


def _draws_a_path(model: RiskModel, horizon: Horizon) -> float:
    endless = horizon.ladder or horizon.safe
    return horizon.events if endless else float(Stretches(model).integral(claim_rate, horizon.last))
