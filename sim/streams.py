"""Random streams: xoshiro256++ of Blackman and Vigna in every lane, and a NumPy generator beside them."""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.random import Generator, SeedSequence

from ruinlab.model import Array
from ruinlab.sim.compiled import compiled, inlined

LANES = 256


class Streams:
    """The randomness of one chunk of paths."""

    def __init__(self, seed: int, key: tuple[int, ...]) -> None:
        self.seed, self.key = seed, key
        self.rng = Generator(np.random.PCG64DXSM(SeedSequence(seed, spawn_key=key)))

    @cached_property
    def lanes(self) -> Array:
        """Word w of lane k is at w × LANES + k. Starts are random: in a period of 2^256, lanes do not overlap."""
        return self.rng.bit_generator.random_raw(4 * LANES)


@inlined
def _rotate(x: Any, k: int) -> Any:
    return (x << np.uint64(k)) | (x >> np.uint64(64 - k))


@inlined
def next_bits(state: Array, lane: int) -> Any:
    a, b, c, d = state[lane], state[LANES + lane], state[2 * LANES + lane], state[3 * LANES + lane]
    result = _rotate(a + d, 23) + a
    c ^= a
    d ^= b
    state[lane] = a ^ d
    state[LANES + lane] = b ^ c
    state[2 * LANES + lane] = c ^ (b << np.uint64(17))
    state[3 * LANES + lane] = _rotate(d, 45)
    return result


@compiled
def fill_bits(state: Array, out: Array) -> None:
    for row in range(out.shape[0]):
        for lane in range(LANES):
            out[row, lane] = next_bits(state, lane)
