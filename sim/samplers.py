"""Fills a tile of draws, one column to a lane. A law with no compiled sampler fills it from NumPy or SciPy."""

from collections.abc import Callable

from ruinlab.model import Array, Gamma, Law
from ruinlab.sim.compiled import compiled
from ruinlab.sim.streams import LANES, Streams, next_bits
from ruinlab.sim.vector_math import log, unit_interval

Sampler = Callable[[Streams, Array], None]


def sampler(law: Law) -> Sampler:
    if isinstance(law, Gamma) and law.shape == 1:
        return lambda streams, out: _exponential(streams.lanes, 1 / law.rate, out)

    def from_numpy(streams: Streams, out: Array) -> None:
        out[...] = law.sample(streams.rng, out.size).reshape(out.shape)

    return from_numpy


@compiled
def _exponential(state: Array, mean: float, out: Array) -> None:
    for row in range(out.shape[0]):
        for lane in range(LANES):
            out[row, lane] = -mean * log(unit_interval(next_bits(state, lane)))
