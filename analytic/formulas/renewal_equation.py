"""Solves g = z + k * g on a lattice, for non-negative z and k, keeping the relative accuracy of a small g."""

import numpy as np
from scipy import fft, special

from ruinlab.analytic.numerics.doubles import EPS
from ruinlab.model import Array


class Resolvent:
    """1 / (1 - k) as a power series.

    An FFT's error is relative to the largest term, so all sequences are tilted by exp(θj) to be about level. θ makes
    the kernel's mass 1, unless that would lift the last term by more than exp(`most_lift`).
    """

    def __init__(self, kernel: Array, most_lift: float) -> None:
        place = np.arange(kernel.size) / (kernel.size - 1)
        logs = np.log(np.maximum(kernel, 0))
        self.lift = _levelling_lift(logs, place, min(most_lift, 740)) * place
        series = -np.exp(logs + self.lift)
        series[0] += 1
        self.terms = _reciprocal(series)

    def solve(self, forcing: Array) -> tuple[Array, Array]:
        """g, and an allowance for the rounding of the FFTs and of the kernel, which each renewal adds to."""
        tilted = np.exp(np.log(np.maximum(forcing, 0)) + self.lift)
        solution = _product(self.terms, tilted, forcing.size)
        noise = 16 * EPS * np.abs(solution).max() + 1e-14 * (1 + np.abs(self.terms).sum()) * np.abs(solution)
        return solution * np.exp(-self.lift), noise * np.exp(-self.lift)


def _levelling_lift(logs: Array, place: Array, lift: float) -> float:
    """Newton's method from above, which cannot overshoot: the log of the tilted mass is convex."""
    for _ in range(50):
        excess = special.logsumexp(logs + lift * place)
        if not excess > 0:
            break
        step = excess / (np.exp(logs + lift * place - excess) @ place)
        lift -= step
        if step < 0.1:
            break
    return lift


def _product(a: Array, b: Array, terms: int) -> Array:
    size = fft.next_fast_len(a.size + b.size - 1, real=True)
    return fft.irfft(fft.rfft(a, size) * fft.rfft(b, size), size)[:terms]


def _reciprocal(series: Array) -> Array:
    """Newton's iteration, which doubles the number of right terms."""
    if series.size == 1:
        return 1 / series
    head = _reciprocal(series[: (series.size + 1) // 2])
    defect = _product(series, head, series.size)[head.size :]
    return np.concatenate([head, -_product(head, defect, defect.size)])
