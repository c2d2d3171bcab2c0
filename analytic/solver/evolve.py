"""The linear system g' = A g + b, solved with no error from time steps."""

import math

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


def settle(matrix: Array, sources: Array) -> Array:
    """The stationary solution, refined once so that its small entries keep their digits."""
    scale = np.abs(matrix).max(axis=1, keepdims=True)
    matrix, sources = matrix / scale, sources / scale
    factors = linalg.lu_factor(matrix)
    solution = linalg.lu_solve(factors, -sources)
    return solution - linalg.lu_solve(factors, sources + matrix @ solution)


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
        self.power = flushed(power @ power + 2 * power if self.less_identity else power @ power)
        self.step *= 2
        if self.less_identity and self.step > slow:
            self.power, self.less_identity = self.power + np.eye(len(power)), False


def _expm1(short: Array) -> Array:
    """exp(short) - I, summed four terms at a time as Paterson and Stockmeyer do, so in six products."""
    square = flushed(short @ short)
    powers = np.stack([short, square, flushed(square @ short), flushed(square @ square)])
    weights = 1 / special.factorial(np.arange(1, TERMS + 1)).reshape(-1, len(powers))
    *earlier, total = np.tensordot(weights, powers, 1)
    for group in reversed(earlier):
        total = group + powers[-1] @ flushed(total)
    return flushed(total)


def flushed(array: Array) -> Array:
    array[np.abs(array) < FLUSH] = 0
    return array
