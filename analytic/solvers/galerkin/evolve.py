"""The linear system g' = A g + b, solved with no error from time steps."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy import linalg, special

from ruinlab.model import Array, Refusal

FLUSH = 1e-150
"""Smaller entries are dropped, because products that underflow are very slow."""
TERMS = 16
"""Of Taylor's series. For a matrix of norm 1 at most, the next term is below 3e-15."""
MOST_DOUBLINGS = 84
READING = 8
"""Reading a matrix from memory costs about as much as multiplying this many columns by it."""
TILE = 128


def settle(matrix: Array, sources: Array) -> Array:
    """The stationary solution, refined once so that its small entries keep their digits."""
    scale = np.abs(matrix).max(axis=1, keepdims=True)
    matrix, sources = matrix / scale, sources / scale
    solve = _factored(matrix)
    solution = solve(-sources)
    return solution - solve(sources + matrix @ solution)


def _factored(matrix: Array) -> Callable[[Array], Array]:
    """Solves with the matrix. Bounded claims leave it a band, and then the same elimination takes far less work."""
    below, above = linalg.bandwidth(matrix)
    if below + above > len(matrix) / 2:
        return partial(linalg.lu_solve, linalg.lu_factor(matrix))
    band = np.zeros((2 * below + above + 1, len(matrix)), order="F")
    for k in range(-below, above + 1):
        band[below + above - k, max(k, 0) : len(matrix) + min(k, 0)] = matrix.diagonal(k)
    factors, pivots, _ = linalg.lapack.dgbtrf(band, below, above, overwrite_ab=True)
    return lambda right: linalg.lapack.dgbtrs(factors, below, above, right, pivots)[0]


def evolve(matrix: Array, sources: Array, t: Array, *, rate: bool, slow: float) -> Array:
    """g(t) from g(0) = 0, or its `rate` of change exp(At) b, for each column b of `sources` at its own t.

    A short step is doubled again and again, and each t takes the steps of its binary digits. The last stretch is
    walked in equal steps, once that costs less than one more doubling. Steps shorter than `slow` are held as
    exp(A step) - I, which keeps the digits of slow cells beside very fast ones.
    """
    steps = _Steps(matrix, sources, t, rate, longest=math.inf)
    while t.max() // steps.step > max(len(matrix) / (t.size + READING), 1):
        steps.double(slow)
    for count in range(int(t.max() // steps.step)):
        steps.take(t // steps.step > count)
    return steps.state


def through_a_year(matrix: Array, sources: Array, t: Array, *, rate: bool) -> tuple[Array, Array, Array]:
    """What `evolve` gives for t below 1, then exp(A) - I, and g(1) unless the `rate` is asked for."""
    steps = _Steps(matrix, sources, t, rate, longest=1.0)
    while steps.step < 1:
        steps.double(math.inf)
    return steps.state, steps.power, steps.gain


class _Steps:
    """A step takes g to `power` g + `gain`. `state` has gone through what remains of each t after whole steps."""

    def __init__(self, matrix: Array, sources: Array, t: Array, rate: bool, longest: float) -> None:
        norm = np.abs(matrix).sum(axis=1).max()
        step = min(2.0 ** math.floor(-math.log2(norm)), longest)
        if not (t.max() if math.isinf(longest) else longest) / step < 2.0**MOST_DOUBLINGS:
            raise Refusal("t is too long: the surplus would have to be followed through too many small steps")
        self.t, self.rate, self.step, rest = t, rate, step, np.fmod(t, step)
        # From the remainder of each t, by Taylor's series.
        self.state, self.gain, term = np.zeros_like(sources), np.zeros_like(sources), sources
        for k in range(TERMS + 1):
            share = (rest / step) ** k * (1 if rate else rest / (k + 1))
            self.state += term * share
            self.gain += term * step / (k + 1)
            term = matrix @ term * step / (k + 1)
        self.power, self.less_identity = _expm1(flushed(matrix * step)), True

    def take(self, taken: Array) -> None:
        before = self.state[:, taken]
        after = self.power @ before + self.less_identity * before
        self.state[:, taken] = flushed(after if self.rate else after + self.gain[:, taken])

    def double(self, slow: float) -> None:
        self.take(np.fmod(self.t, 2 * self.step) >= self.step)
        power = self.power
        if not self.rate:
            self.gain = flushed(power @ self.gain + (1 + self.less_identity) * self.gain)
        self.power = _product(power, power, 2.0 * self.less_identity, power)
        self.step *= 2
        if self.less_identity and self.step > slow:
            self.power, self.less_identity = self.power + np.eye(len(power)), False


def _expm1(short: Array) -> Array:
    """exp(short) - I, summed four terms at a time as Paterson and Stockmeyer do, so in six products."""
    square = _product(short, short)
    powers = np.stack([short, square, _product(square, short), _product(square, square)])
    weights = 1 / special.factorial(np.arange(1, TERMS + 1)).reshape(-1, len(powers))
    *earlier, total = np.tensordot(weights, powers, 1)
    total = flushed(total)
    for group in reversed(earlier):
        total = _product(powers[-1], total, 1.0, group)
    return total


def _product(left: Array, right: Array, times: float = 0.0, added: Array | None = None) -> Array:
    """left @ right + times × added, flushed. Where few cells reach each other in a step, zeros are passed over."""
    size = len(left)
    result = np.zeros_like(left) if added is None else times * added
    if size < 3 * TILE or (left[0, -1] and left[-1, 0]):
        result += left @ right
        return flushed(result)
    tiles = [slice(first, first + TILE) for first in range(0, size, TILE)]
    reaches = [_span(right[:, columns].any(axis=1)) for columns in tiles]
    for rows in tiles:
        start, stop = _span(left[rows].any(axis=0))
        for columns, (first, last) in zip(tiles, reaches, strict=True):
            if (low := max(start, first)) < (high := min(stop, last)):
                result[rows, columns] += left[rows, low:high] @ right[low:high, columns]
        flushed(result[rows])
    return result


def _span(filled: Any) -> tuple[int, int]:
    return int(filled.argmax()), filled.size - int(filled[::-1].argmax())


def flushed(array: Array) -> Array:
    array[np.abs(array) < FLUSH] = 0
    return array
