"""The linear system g' = A g + b, solved with no error from time steps."""

import math

import numpy as np
from scipy import linalg

from ruinlab.model import Array, Refusal

FLUSH = 1e-150
"""Smaller entries are dropped, because products that underflow are very slow."""
FIRST_STEP = 2.0**-6
TERMS = 6
MOST_DOUBLINGS = 90


def settle(matrix: Array, sources: Array) -> Array:
    """The stationary solution, refined once so that its small entries keep their digits."""
    scale = np.abs(matrix).max(axis=1, keepdims=True)
    matrix, sources = matrix / scale, sources / scale
    factors = linalg.lu_factor(matrix)
    solution = linalg.lu_solve(factors, -sources)
    return solution - linalg.lu_solve(factors, sources + matrix @ solution)


def evolve(matrix: Array, sources: Array, t: Array, *, rate: bool, slow: float) -> Array:
    """g(t) from g(0) = 0, or its `rate` of change exp(At) b, for each column b of `sources` at its own t.

    A short step is doubled again and again, and each t takes the steps of its binary digits. Steps shorter than
    `slow` are held as exp(A step) - I, which keeps the digits of slow cells beside very fast ones.
    """
    norm = np.abs(matrix).sum(axis=1).max()
    step = 2.0 ** math.floor(math.log2(FIRST_STEP / norm))
    if not t.max() / step < 2.0**MOST_DOUBLINGS:
        raise Refusal("the horizon is too long beside the time that the surplus takes to cross a cell")
    size, rest = matrix.shape[0], np.fmod(t, step)
    # From the remainder of each t, by Taylor's series.
    state, gain, term = np.zeros_like(sources), np.zeros_like(sources), sources
    for k in range(TERMS + 1):
        share = (rest / step) ** k * (1 if rate else rest / (k + 1))
        state += term * share
        gain += term * step / (k + 1)
        term = matrix @ term * step / (k + 1)
    short = flushed(matrix * step)
    power = short / TERMS
    for k in range(TERMS - 1, 0, -1):
        power = flushed((short + short @ power) / k)
    less_identity = True
    while step <= t.max():
        if less_identity and step > slow:
            power, less_identity = power + np.eye(size), False
        taken = np.fmod(t, 2 * step) >= step
        before = state[:, taken]
        after = power @ before + less_identity * before
        state[:, taken] = flushed(after if rate else after + gain[:, taken])
        step *= 2
        if step <= t.max():
            if not rate:
                gain = flushed(power @ gain + (1 + less_identity) * gain)
            power = flushed(power @ power + 2 * less_identity * power)
    return state


def flushed(array: Array) -> Array:
    array[np.abs(array) < FLUSH] = 0
    return array
