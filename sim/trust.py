"""The one rule for when a simulated value must not be shown. Its row keeps an interval, and the status is 3."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ruinlab.model import Array
from ruinlab.model.grid import PROBABILITIES
from ruinlab.sim.scores.tally import Evidence

# Right values fail to overlap at this level about once in 1e11 pairs, so that a large grid raises no false alarm.
_SURE = 1 - 1e-6
# Unseen paths of this weight about double the upper 95% limit. Lighter ones widen the interval, with a warning.
_OUTWEIGHS = 0.25


def withheld(evidence: Evidence, rows: Mapping[str, Array]) -> tuple[Array, Evidence]:
    """Which rows get no value, and the evidence with intervals that allow for it.

    `rows` has the columns quantity, u, t, y and method, for one model.
    """
    falling = falls_with_t(evidence, rows)
    # Nothing tells which of two such rows is wrong, so neither interval stands.
    widened = replace(
        evidence,
        unseen=np.where(falling, np.inf, evidence.unseen),
        bias=np.where(falling, np.maximum(evidence.value, evidence.bias), evidence.bias),
    )
    return degenerate(evidence, rows) | falling, widened


def degenerate(evidence: Evidence, rows: Mapping[str, Array]) -> Array:
    """Where a few weights carry a rare-event estimate, or paths that were not seen could outweigh it."""
    weighted = np.array(["tilting" in str(name) or "asmussen_kroese" in str(name) for name in rows["method"]], bool)
    # A density or a penalty can truly be 0 where ruin is not impossible.
    positive = (evidence.value > 0) | (np.asarray(rows["quantity"]) == "ruin_probability")
    return weighted & positive & (evidence.unseen > _OUTWEIGHS * evidence.value)


def falls_with_t(evidence: Evidence, rows: Mapping[str, Array]) -> Array:
    """Both rows of any pair in which a probability is lower at the later t, beyond their errors. Counts stand.

    One given ruin may well fall.
    """
    falling = np.zeros(evidence.value.size, bool)
    quantity, u, t, y = (np.asarray(rows[name]) for name in ("quantity", "u", "t", "y"))
    suspects = np.isnan(evidence.hits) & (evidence.paths > 0)
    order = np.flatnonzero(np.isin(quantity, PROBABILITIES) & (evidence.paths > 0) & np.isnan(evidence.ruins))
    if not suspects[order].any():
        return falling
    curve = np.stack([quantity == "ruin_probability", u, np.nan_to_num(y)])
    order = order[np.lexsort([t[order], *curve[:, order]])]
    lower, upper = evidence.interval(_SURE)
    for own in np.split(order, 1 + np.flatnonzero((curve[:, order[1:]] != curve[:, order[:-1]]).any(axis=0))):
        below_an_earlier = upper[own] < np.maximum.accumulate(lower[own])
        above_a_later = lower[own] > np.minimum.accumulate(upper[own][::-1])[::-1]
        falling[own] = below_an_earlier | above_a_later
    return falling & suspects
