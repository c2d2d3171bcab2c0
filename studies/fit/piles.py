"""Warns of a pile of claims at one amount, which is the mark of a policy limit or of a standard reserve."""

import numpy as np

from ruinlab.model import Array
from ruinlab.model.printing import amount

_NEIGHBOURS = 10


def pile_warnings(amounts: Array) -> list[str]:
    """`amounts` are as recorded, and leave out claims that are known to be censored."""
    values, counts = np.unique(amounts, return_counts=True)
    if values.size < 3:
        return []

    def stands_out(k: int, times: float) -> bool:
        near = np.append(counts[max(k - _NEIGHBOURS, 0) : k], counts[k + 1 : k + 1 + _NEIGHBOURS])
        return bool(counts[k] >= max(3, times * np.median(near)))

    warnings = []
    if stands_out(values.size - 1, 3):
        warnings.append(
            f"There is a pile of {counts[-1]:,} claims at {amount(values[-1], 10)}, the largest amount. If that is a "
            f"policy limit, give --limit {values[-1]:.10g}, or the fitted tail is too light."
        )
    common = np.flatnonzero(counts[:-1] >= max(10, 0.05 * amounts.size)).tolist() if values.size > 20 else []
    if piles := [f"{counts[k]:,} claims at {amount(values[k], 10)}" for k in common if stands_out(k, 10)]:
        warnings.append(
            f"Claims pile up at single amounts: {'; '.join(piles)}. No smooth law fits that. These may be standard "
            "amounts or round estimates; if they are policy limits, give --limit."
        )
    return warnings
