"""The Brownian term's part in a step: how long the step may be, how far the term moves, and how high it goes."""

import math
from typing import Any

import numpy as np

from ruinlab.model import Array
from ruinlab.sim.compiled import inlined
from ruinlab.sim.engine.bridge import (
    BEND,
    FAR,
    MOST_DISCOUNTING,
    bend_of,
    crest_of,
    lift,
    share_at_passage,
    span_for_share,
)
from ruinlab.sim.engine.state import Laws, discounting
from ruinlab.sim.random.inversion import normal_from
from ruinlab.sim.random.streams import (
    CREST,
    NORMAL,
    PASSAGE,
    PASSAGE_SIDE,
    SPARE_CREST,
    SPARE_NORMAL,
    STRIDE,
    uniform_at,
)
from ruinlab.sim.random.vector_math import log, sin_cos

# Draws are numbered within batches, and made a few at a time, since most paths need no more.
_BATCH, _AT_A_TIME = 32, 8
_EXPONENTIALS, _NORMALS = np.uint64(0), np.uint64(_BATCH)
BRIDGE_ROOM = 2 * _BATCH
# The most variance that a step's Brownian term may add to a log-weight.
_MOST_WEIGHT_VARIANCE = 0.25


@inlined
def watchful_span(terms: Any, span: float, surplus: float) -> Any:
    """The longest step, up to `span`, in which the bridge finds any ruin from this real surplus."""
    premium, force, sigma = terms.premium, terms.force, math.sqrt(terms.variance_rate)
    if terms.tilt:
        span = min(span, _MOST_WEIGHT_VARIANCE / (terms.tilt * sigma) ** 2)
    if force:
        span, curve = min(span, MOST_DISCOUNTING / abs(force)), premium * force / (8 * BEND * sigma)
        if span * span * span * curve * curve > 1:
            far = min((surplus / (FAR * sigma)) ** 2, surplus / (-FAR * premium) if premium < 0 else math.inf)
            span = span if span < far else max(far, abs(curve) ** (-2 / 3))
    return span


@inlined
def longest_at_a_threshold(terms: Any, reach: float) -> Any:
    """Short enough to notice when a higher threshold has come in reach, and for the bend to stay within this one."""
    premium, force = abs(terms.premium), abs(terms.force)
    longest = 9 * reach * reach / (terms.variance_rate + 3 * premium * reach)
    return min(longest, MOST_DISCOUNTING / force, math.sqrt(reach / (4 * premium * force))) if force else longest


@inlined
def diffuse(path: Any, terms: Any, span: float, surplus: float, laws: Laws, bridges: Array, watchful: bool) -> Any:
    """The span that is taken, and the Brownian term's part in L over it, in money of the step's start.

    Above a threshold the step is cut short where the surplus leaves its range, so it never comes near the level.
    Otherwise a `watchful` step notes its crest.
    """
    counter = path.origin + path.bridges * STRIDE
    standard, exponential = _next_draws(path, terms, span, laws, bridges)
    factor, worth = discounting(terms, span)
    variance = terms.variance_rate * worth * (1 + factor) / 2
    move = math.sqrt(variance) * standard + terms.tilt * variance
    change = move - terms.premium * worth
    if terms.threshold:
        room = surplus - laws.thresholds[terms.law, terms.threshold].reach
        if change >= room or 2 * room * (room - change) < variance * exponential:
            normal, side = normal_from(laws.normals, uniform_at(counter, PASSAGE)), uniform_at(counter, PASSAGE_SIDE)
            share = share_at_passage(room, abs(room - change), variance, normal, side)
            span, variance = span_for_share(terms.force, span, share), variance * share
            move = room + terms.premium * worth * share
    elif watchful:
        rise, bend = crest_of(0.0, change, variance, exponential), bend_of(terms.premium, terms.force, span, worth)
        if bend and rise + abs(bend) > surplus:
            rise += lift(bend, rise, rise - change, variance)
        path.crest, path.variance = path.after + path.discount * rise, path.discount * path.discount * variance
    path.log_weight -= terms.tilt * (move - terms.tilt * variance / 2)
    return span, move


@inlined
def _next_draws(path: Any, terms: Any, span: float, laws: Laws, bridges: Array) -> Any:
    """A normal draw and an exponential one.

    A step that a plan cuts short takes spare ones, so that later steps draw as they would without the plan.
    """
    if terms.plan_is_due and span >= terms.due - path.time and not terms.threshold:
        counter, path.spares = path.origin + path.spares * STRIDE, path.spares + 1
        return normal_from(laws.normals, uniform_at(counter, SPARE_NORMAL)), -log(uniform_at(counter, SPARE_CREST))
    slot = path.bridges & np.uint64(_BATCH - 1)
    if slot & np.uint64(_AT_A_TIME - 1) == 0:
        _draw_bridges(path.origin + (path.bridges - slot) * STRIDE, slot, bridges)
    path.bridges += 1
    return bridges[_NORMALS + slot], bridges[_EXPONENTIALS + slot]


@inlined
def _draw_bridges(counter: Any, first: Any, bridges: Array) -> None:
    """Exponential draws from the `first` on, and normal ones in Box and Muller's pairs, half a batch apart."""
    half, end = np.uint64(_BATCH // 2), first + np.uint64(_AT_A_TIME)
    for j in range(first, min(end, np.uint64(_BATCH))):
        bridges[_EXPONENTIALS + j] = -log(uniform_at(counter + j * STRIDE, CREST))
    for j in range(first, min(end, half)):
        radius = math.sqrt(-log(uniform_at(counter + j * STRIDE, NORMAL)))
        turn = 4 * uniform_at(counter + (half + j) * STRIDE, NORMAL)
        # (cos ∓ sin) / √2 within ±π/4 sweeps a quadrant, and the quadrant gives the signs.
        quadrant = np.floor(turn)
        sine, cosine = sin_cos((turn - quadrant - 0.5) * (math.pi / 2))
        bridges[_NORMALS + j] = math.copysign(radius * (cosine - sine), quadrant - 1.5)
        bridges[_NORMALS + half + j] = math.copysign(radius * (cosine + sine), abs(quadrant - 1.5) - 1)
