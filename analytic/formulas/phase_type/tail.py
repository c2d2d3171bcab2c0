"""Matrix exponentials and inverses of generators, by sums of non-negative terms, so small entries stay accurate."""

import math

import numpy as np

from ruinlab.analytic.numerics.doubles import EPS, TINY
from ruinlab.model import Array

WORST_ERROR = 1e-4


def exit_rates(generator: Array) -> Array:
    """The rates of absorption. As in the law itself, a row that sums to a few roundings has none."""
    exits = -np.array([math.fsum(row) for row in generator])
    return np.where(exits > -1e-12 * generator.diagonal(), exits, 0.0)


def sojourns(start: Array, generator: Array, exits: Array) -> Array:
    """The mean time spent in each phase. The diagonal is not read: `exits` stands for it.

    Each pivot is a sum of rates (the elimination of Grassmann, Taksar and Heyman), so nothing cancels.
    """
    moves, exits, times = generator.copy(), exits.copy(), start.astype(float)
    pivots = np.empty(start.size)
    for k in reversed(range(start.size)):
        pivots[k] = exits[k] + moves[k, :k].sum()
        onward = moves[k, :k] / pivots[k]
        moves[:k, :k] += moves[:k, k, None] * onward
        exits[:k] += moves[:k, k] * (exits[k] / pivots[k])
        times[:k] += times[k] * onward
    for k in range(start.size):
        times[k] = (times[k] + times[:k] @ moves[:k, k]) / pivots[k]
    return times


def occupancy(start: Array, generator: Array, x: Array, fastest_rate: float) -> tuple[Array, Array]:
    """start · exp(generator x), a row for each x, and the relative error of each row's entries (NaN if too large).

    `fastest_rate` is no less than any rate that the generator was computed from, as their rounding sets the error.
    """
    size = start.size
    relative = EPS * (4 + math.sqrt(size)) * (fastest_rate * x + size + 8)
    trusted = relative < WORST_ERROR
    fraction, whole = np.modf(np.where(trusted, fastest_rate * x, 0.0))
    jump = np.maximum(generator / fastest_rate + np.eye(size), 0)
    # A phase may be `size` jumps away, and its first term needs 20 more after it.
    term, stride, rows = np.eye(size), np.eye(size), [start]
    for k in range(1, size + 20):
        term = term @ jump / k
        stride += term
        rows.append(start @ term)
    state = np.exp(-fraction)[:, None] * (np.vander(fraction, len(rows), increasing=True) @ np.array(rows))
    stride /= math.e
    steps = whole.astype(np.int64)
    for bit in range(int(steps.max()).bit_length()):
        state = np.where((steps >> bit & 1)[:, None], state @ stride, state)
        stride = stride @ stride
    return state, np.where(trusted, relative, math.nan)


def defective_tail(eta: Array, generator: Array, ends: Array, u: Array) -> tuple[Array, Array]:
    """eta · exp((generator + exits ⊗ eta) u) · ends, a row for each u, and its absolute error.

    This is a sum of phase-type ladder heights, each of which starts by the defective vector `eta`. A column of
    `ends` weighs the phase in which the sum passes u: a column of ones gives the tail.
    """
    renewed = generator + exit_rates(generator)[:, None] * eta
    state, relative = occupancy(eta, renewed, u, -generator.diagonal().min())
    value = state @ ends
    return value, value * relative[:, None] + TINY
