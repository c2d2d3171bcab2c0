"""Reinsurance with yearly terms, as compiled code applies it."""

import math
from dataclasses import astuple, fields
from typing import Any

import numpy as np

from ruinlab.model.timeline import YearlyCover
from ruinlab.sim.compiled import inlined

COVER = np.dtype([(field.name, float) for field in fields(YearlyCover)])
"""The fields of `YearlyCover`."""
_NO_COVER = YearlyCover(retention=math.inf, limit=0.0, aggregate_deductible=math.inf, aggregate_limit=0.0)


def cover_row(cover: YearlyCover | None) -> tuple[float, ...]:
    """Without a `cover`, one that never pays."""
    return astuple(cover or _NO_COVER)


@inlined
def recovered(cover: Any, total: float) -> Any:
    """In a year that has so far brought this `total` to the cover."""
    return min(max(total - cover.aggregate_deductible, 0.0), cover.aggregate_limit)


@inlined
def claim_on_layer(cover: Any, total: float, claim: float) -> Any:
    """The year's new total, what is recovered of the claim, and the price of reinstating that."""
    later = total + min(max(claim - cover.retention, 0.0), cover.limit)
    before, after = recovered(cover, total), recovered(cover, later)
    reinstated = min(after, cover.reinstated) - min(before, cover.reinstated)
    return later, after - before, cover.reinstatement_rate * reinstated


@inlined
def kept_under(stop_loss: Any, total: float, amount: float) -> Any:
    """What a stop loss leaves of an `amount` that comes on top of the year's `total`."""
    start, end = stop_loss.aggregate_deductible, stop_loss.aggregate_deductible + stop_loss.aggregate_limit
    if max(total, total + amount) <= start or min(total, total + amount) >= end:
        return amount
    return min(total + amount, start) - min(total, start) + max(total + amount - end, 0.0) - max(total - end, 0.0)


@inlined
def is_paying(stop_loss: Any, total: float) -> Any:
    return 0 <= total - stop_loss.aggregate_deductible < stop_loss.aggregate_limit


@inlined
def room_left(stop_loss: Any, total: float) -> Any:
    """How far the year's total can rise before the stop loss starts or ceases to pay."""
    to_start = stop_loss.aggregate_deductible - total
    if is_paying(stop_loss, total):
        return to_start + stop_loss.aggregate_limit
    return to_start if to_start > 0 else math.inf
