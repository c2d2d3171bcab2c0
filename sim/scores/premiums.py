"""The critical premium of each path: it is ruined from u just if the premium is below that."""

import math

import numpy as np

from ruinlab.model import Array
from ruinlab.sim.compiled import compiled_in_place
from ruinlab.sim.engine.paths import Engine
from ruinlab.sim.random.streams import SCORE, first_counter, uniform_at


def premium_shortfalls(
    engine: Engine, earnings: Array, checks: Array, u: Array, t: Array, key: int, paths: int, first: int = 0
) -> Array:
    """How far each critical premium lies above the engine's own, or 0. Indexed [path, t, u], for ascending t and u.

    That is the largest (L - u) / a at a path's events, where a is the present value of the `earnings`: what a premium
    of 1 brings in each of the engine's periods. The engine has no levels and no ladder heights. Once the peak of L is
    final so is this, since a only grows. If the engine only checks, `checks` marks the periods whose checks count.

    Brownian stretches between events count too. That is exact without real interest. With it, the sign is exact, and
    the size is off by a share of up to about the real force times the length of a stretch.
    """
    ends, shortfalls = np.append(t, math.inf), np.zeros((paths, t.size + 1, u.size))
    worth, checks = np.zeros(1), checks if engine.timeline.checks_only else checks[:0]
    for events in engine.tiles(key, paths, first):
        worth = np.full(events.size, worth[-1])
        _add_up(events, earnings, worth)
        _note_shortfalls(events, worth, checks, u, ends, shortfalls)
        if engine.creeps:
            _note_crests(events, worth, u, ends, shortfalls)
    for column in range(1, t.size):
        np.maximum(shortfalls[:, column], shortfalls[:, column - 1], out=shortfalls[:, column])
    return shortfalls[:, :-1]


@compiled_in_place
def _add_up(events: Array, earnings: Array, worth: Array) -> None:
    for k in range(1, events.size):
        earned = earnings[events[k].period] * (events[k].annuity - events[k - 1].annuity)
        worth[k] = worth[k - 1] + earned if events[k].time > 0 else 0.0


@compiled_in_place
def _note_shortfalls(events: Array, worth: Array, checks: Array, u: Array, ends: Array, shortfalls: Array) -> None:
    column = 0
    for k in range(1, events.size):
        event = events[k]
        column = column if event.time > 0 else 0
        while ends[column] < event.time:
            column += 1
        if checks.size and not (event.time > 0 and checks[event.period]):
            continue
        # Where money is paid in, the loss is greatest just before.
        loss = event.after if checks.size else max(event.before, event.after)
        for level in range(u.size):
            if loss <= u[level]:
                break
            shortfall = (loss - u[level]) / worth[k] if worth[k] else math.inf
            shortfalls[event.path, column, level] = max(shortfalls[event.path, column, level], shortfall)


@compiled_in_place
def _note_crests(events: Array, worth: Array, u: Array, ends: Array, shortfalls: Array) -> None:
    """For a Brownian bridge from a to b, the law of (crest - a)(crest - b) is the same whatever a and b.

    So that product is kept while more premium lowers both ends, and the crest meets u at the root of a quadratic.
    """
    column = 0
    for k in range(1, events.size):
        start, end = events[k - 1], events[k]
        if end.time == 0:
            column = 0
            continue
        while ends[column] < end.time:
            column += 1
        product, both = max((end.crest - start.after) * (end.crest - end.before), 0.0), worth[k - 1] * worth[k]
        for level in range(u.size):
            if end.crest <= u[level]:
                break
            gap_then, gap_now = u[level] - start.after, u[level] - end.before
            one, other = gap_then * worth[k], gap_now * worth[k - 1]
            root = math.sqrt((one - other) ** 2 + 4 * both * product)
            if one + other > 0:
                shortfall = 2 * (product - gap_then * gap_now) / (root + one + other)
            else:
                shortfall = (root - one - other) / (2 * both) if both > 0 else math.inf
            shortfalls[end.path, column, level] = max(shortfalls[end.path, column, level], shortfall)


def ultimate_premium_factors(engine: Engine, u: Array, key: int, paths: int, first: int = 0) -> Array:
    """The critical premium for t = inf, as a multiple of the expected claims. Indexed [path, u].

    The engine climbs by ladder heights alone, at a loading of 0, until it has passed its levels `u`. If that takes N
    heights, ψ(u) = E[(λ E[X] / c)^N] for any premium c. So for a uniform V, V^(-1/N) is above c / (λ E[X]) with
    probability ψ(u).
    """
    heights, chances = np.zeros((paths, u.size)), np.empty(paths)
    for events in engine.tiles(key, paths, first):
        _count_heights(events, heights)
    _draw_chances(key, first, chances)
    with np.errstate(divide="ignore"):  # a surplus below the floor takes no height, and no premium saves it
        return chances[:, None] ** (-1 / heights)


@compiled_in_place
def _count_heights(events: Array, heights: Array) -> None:
    for k in range(1, events.size):
        if events[k].time > 0:
            for level in range(events[k - 1].passed, heights.shape[1]):
                heights[events[k].path, level] += 1


@compiled_in_place
def _draw_chances(key: int, first: int, chances: Array) -> None:
    for path in range(chances.size):
        chances[path] = uniform_at(first_counter(key, first + path), SCORE)
