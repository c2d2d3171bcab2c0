"""The linear system g' = A g + b of one period, solved by doubling a short step again and again."""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import special

from ruinlab.model import Array, Refusal
from ruinlab.model.deferred import linalg

FLUSH = 1e-150
"""Smaller entries are dropped, because products that underflow are very slow."""
ORDER = 8
POLE = float(np.polynomial.laguerre.laggauss(ORDER)[0][3])
"""With this root of Laguerre's polynomial, the short step lets no wave grow, and damps the fastest entirely."""
MOST_DOUBLINGS = 84
READING = 8
"""Reading a matrix from memory costs about as much as multiplying this many columns by it."""


class Step(NamedTuple):
    """Takes g at the end of some time to `kept` g + `matrix` g + `gain` at its start, with a `gain` for each column.

    While the identity is kept apart, slow cells keep their digits beside very fast ones.
    """

    matrix: Array
    gain: Array
    kept: float = 1.0

    def take(self, values: Array, columns: Array) -> None:
        """Move these columns of `values` through the step, in place."""
        later = values[:, columns]
        values[:, columns] = flushed(self.matrix @ later + self.kept * later + self.gain[:, columns])

    def followed_by(self, later: "Step") -> "Step":
        matrix = self.matrix @ later.matrix
        if self.kept:
            matrix += later.matrix
        if later.kept:
            matrix += self.matrix
        gain = self.gain + self.kept * later.gain + self.matrix @ later.gain if later.gain.any() else self.gain
        return Step(flushed(matrix), flushed(gain), self.kept * later.kept)


def settle(matrix: Array, sources: Array) -> Array:
    """The stationary solution, refined once so that its small entries keep their digits."""
    solve = _factored(matrix)
    solution = solve(-sources)
    return solution - solve(sources + matrix @ solution)


def _factored(matrix: Array) -> Callable[[Array], Array]:
    """Solves with the matrix. Bounded claims leave it a band, and then the same elimination takes far less work."""
    scale = np.abs(matrix).max(axis=1, keepdims=True)
    matrix = matrix / scale
    below, above = linalg.bandwidth(matrix)
    if below + above > len(matrix) / 2:
        solve = partial(linalg.lu_solve, linalg.lu_factor(matrix))
        return lambda right: solve(right / scale)
    band = np.zeros((2 * below + above + 1, len(matrix)), order="F")
    for k in range(-below, above + 1):
        band[below + above - k, max(k, 0) : len(matrix) + min(k, 0)] = matrix.diagonal(k)
    factors, pivots, _ = linalg.lapack.dgbtrf(band, below, above, overwrite_ab=True)
    return lambda right: linalg.lapack.dgbtrs(factors, below, above, right / scale, pivots)[0]


def evolve(
    matrix: Array, sources: Array, values: Array, t: Array, *, short: float, slow: float, whole: float | None = None
) -> Step | None:
    """Carry each column of `values` through its own time t, in place, and give the step over a `whole` time if asked.

    A step no longer than `short` is doubled again and again, and each t takes the steps of its binary digits. The last
    stretch is walked in equal steps, once that costs less than one more doubling. Steps longer than `slow` take in the
    identity, so that values which die away keep their digits.
    """
    norm, span = np.abs(matrix).sum(axis=1).max(), whole or float(t.max())
    if not span * norm < 2.0**MOST_DOUBLINGS:
        raise Refusal("t is too long: the surplus would have to be followed through too many small steps")
    # A step far below 1 / norm is exact to rounding, however short the caller would like it.
    length = min(max(short, 0.05 / norm), span)
    if whole:
        length = whole / 2.0 ** max(math.ceil(math.log2(whole / length)), 0)
    step = _short_step(matrix * length, sources * length, values, np.fmod(t, length) / length)
    while length < span if whole else span // length > max(len(matrix) / (t.size + READING), 1):
        step.take(values, np.fmod(t, 2 * length) >= length)
        step, length = step.followed_by(step), 2 * length
        if step.kept and length > slow:
            step = Step(step.matrix + np.eye(len(matrix)), step.gain, kept=0.0)
    for count in range(int(t.max() // length)):
        step.take(values, t // length > count)
    return step if whole else None


def march(matrix: Array, sources: Array, values: Array, time: float, steps: int) -> Array:
    """The values after so long, by equal steps of `_short_step`'s series. For few steps this beats any doubling."""
    z = matrix * (time / steps)
    rows = np.maximum(np.abs(z).max(axis=1, keepdims=True), POLE)
    z[np.diag_indices_from(z)] -= POLE
    factors, pivots, _ = linalg.lapack.dgetrf(flushed(z / -rows))
    weights, sources = _series(np.ones(1))[:, 0], sources * (time / steps)
    for _ in range(steps):
        term, source = values, sources
        for weight in weights:
            term = linalg.lapack.dgetrs(factors, pivots, (POLE * term + source) / rows)[0] - term
            values, source = values + weight * term, np.zeros(1)
        flushed(values)
    return values


def _series(share: Array) -> Array:
    """The weights of v, v², ... for each share of a step."""
    signs = (-1.0) ** np.arange(1, ORDER + 1)[:, None]
    return np.diff(special.eval_laguerre(np.arange(ORDER + 1)[:, None], share * POLE), axis=0) * signs


def _short_step(z: Array, sources: Array, values: Array, share: Array) -> Step:
    """The step of g' = z g + sources over a unit of time. It also moves each column of `values` by its `share` of one.

    With v = z / (POLE - z), exp(share × z) is Σ L(k, share × POLE) (-v)^k for the Laguerre polynomials of order -1
    (Nørsett, 1978). Unlike Taylor's series, it takes the very fast cells near u = 0 in its stride.
    """
    size = len(z)
    rows = np.maximum(np.abs(z).max(axis=1, keepdims=True), POLE)
    factors = linalg.lu_factor((POLE * np.eye(size) - z) / rows, check_finite=False)
    inverse = flushed(linalg.lu_solve(factors, np.diag(1 / rows[:, 0]), check_finite=False))
    # v is POLE × inverse - 1, and also inverse × z. The first form keeps the tiny entries that meet a fast cell's huge
    # source, and the second the diagonal of a slow cell.
    v, source, diagonal = POLE * inverse, inverse @ sources, np.einsum("jk,kj->j", inverse, z)
    np.fill_diagonal(v, np.where(rows[:, 0] > POLE, v.diagonal() - 1, diagonal))

    weights = _series(np.ones(1))[:, 0]
    term, gain = v @ values + source, np.zeros_like(source)
    for weight, partial_weight in zip(weights, _series(share), strict=True):
        values += partial_weight * term
        gain += weight * source
        term, source = v @ term, v @ source
    # Horner's rule in the cube of v needs only four products (Paterson and Stockmeyer).
    square = flushed(v @ v)
    cube = flushed(square @ v)
    total = weights[6] * v + weights[7] * square
    for a, b, c in weights[3:6], weights[:3]:
        total = flushed(cube @ total + a * v + b * square + c * cube)
    return Step(total, gain)


def flushed(array: Array) -> Array:
    array[np.abs(array) < FLUSH] = 0
    return array
