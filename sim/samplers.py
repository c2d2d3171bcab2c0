"""Fills a tile of draws, one block to a row. A law with no compiled sampler fills it from NumPy or SciPy."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ruinlab.model import Array, Gamma, Law
from ruinlab.sim.compiled import compiled, inlined
from ruinlab.sim.streams import LANES, Streams, next_four
from ruinlab.sim.vector_math import log, unit_interval

Sampler = Callable[[Streams, Array], None]


def sampler(law: Law) -> Sampler:
    if isinstance(law, Gamma) and law.shape == 1:
        return lambda streams, out: _exponential(streams.lanes, 1 / law.rate, out)

    def from_numpy(streams: Streams, out: Array) -> None:
        out[...] = law.sample(streams.rng, out.size).reshape(out.shape)

    return from_numpy


@inlined
def _third_uniform(a: Any, b: Any) -> Any:
    """From the low 21 bits of two words. They move the uniforms made from those words by less than 2^-43."""
    spare = np.uint64(43)
    return unit_interval((a << spare) | (b << spare >> np.uint64(21)) | np.uint64(1 << 21))


@compiled
def _exponential(state: Array, mean: float, out: Array) -> None:
    """-log(U V) is Erlang(2), and a uniform cut splits it into two independent exponentials: one log serves both."""
    for row in range(out.shape[0]):
        block = out[row]
        for k in range(LANES):
            a, b, c, d = next_four(state, k)
            block[k], block[LANES + k] = unit_interval(a) * unit_interval(b), unit_interval(c) * unit_interval(d)
            block[2 * LANES + k], block[3 * LANES + k] = _third_uniform(a, b), _third_uniform(c, d)
        for k in range(2 * LANES):
            both = -mean * log(block[k])
            first = both * block[2 * LANES + k]
            block[k], block[2 * LANES + k] = first, both - first
