"""Random streams, in two layouts.

For the counting kernel, each lane has a xoshiro256++ generator (Blackman and Vigna) that serves path after path.
For the engine, each path has a stretch of SplitMix64 (Steele, Lea and Flood), whose n-th output needs no state. A
draw then depends only on its path, its purpose and its number, so any two models can share their random numbers.
"""

import math
from functools import cached_property
from typing import Any

import numpy as np
from numpy.random import Generator, SeedSequence

from ruinlab.model import Array
from ruinlab.sim.compiled import helper, inlined
from ruinlab.sim.random.vector_math import unit_interval

LANES = 256
# Draws come in blocks of DEPTH for each lane, lane k's at k, LANES + k and so on. A lane's state then stays in
# registers over DEPTH draws or steps; storing it after each one would take most of the time.
DEPTH = 4
BLOCK = DEPTH * LANES

_GOLDEN = 0x9E3779B97F4A7C15
_PURPOSES = 16
# A path's counter moves on by STRIDE from one draw to the next. Each purpose adds an offset of its own.
STRIDE = np.uint64(_PURPOSES * _GOLDEN % 2**64)
WAIT, CLAIM, CELL, RECORDS, HEIGHT, SCORE = (np.uint64(k * _GOLDEN % 2**64) for k in range(6))
NORMAL, CREST, CREEP, RATE, RATE_TEST = (np.uint64(k * _GOLDEN % 2**64) for k in range(6, 11))
PASSAGE, PASSAGE_SIDE, FORCE = (np.uint64(k * _GOLDEN % 2**64) for k in range(11, 14))
SPARE_NORMAL, SPARE_CREST = (np.uint64(k * _GOLDEN % 2**64) for k in range(14, 16))


def aligned(*shape: int) -> Array:
    """Zeros that start on a cache line, so that no vector load straddles two."""
    spare = np.zeros(math.prod(shape) + 8)
    skip = -spare.ctypes.data % 64 // 8
    return spare[skip : skip + spare.size - 8].reshape(shape)


class Streams:
    """The randomness of one chunk of paths."""

    def __init__(self, seed: int, key: tuple[int, ...]) -> None:
        self.rng = Generator(np.random.PCG64DXSM(SeedSequence(seed, spawn_key=key)))

    @cached_property
    def lanes(self) -> Array:
        """Word w of lane k is at w × LANES + k. Starts are random: in a period of 2^256, lanes do not overlap."""
        state = aligned(4 * LANES).view(np.uint64)
        state[:] = self.rng.bit_generator.random_raw(state.size)
        return state

    @cached_property
    def key(self) -> int:
        """What the engine derives its paths' streams from."""
        return int(self.rng.integers(2**63))


@inlined
def _mixed(z: Any) -> Any:
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> np.uint64(31))


@inlined
def first_counter(key: Any, path: Any) -> Any:
    return _mixed(np.uint64(key) + np.uint64(path) * np.uint64(_GOLDEN))


@inlined
def uniform_at(counter: Any, purpose: Any) -> Any:
    """A uniform draw on (0, 1)."""
    return unit_interval(_mixed(counter + purpose))


@inlined
def _rotate(x: Any, k: int) -> Any:
    return (x << np.uint64(k)) | (x >> np.uint64(64 - k))


@inlined
def _next(words: Any) -> Any:
    a, b, c, d = words
    result = _rotate(a + d, 23) + a
    c ^= a
    d ^= b
    return result, (a ^ d, b ^ c, c ^ (b << np.uint64(17)), _rotate(d, 45))


@inlined
def next_four(state: Array, lane: int) -> Any:
    """The lane's next DEPTH outputs, 64 bits each."""
    words = state[lane], state[LANES + lane], state[2 * LANES + lane], state[3 * LANES + lane]
    first, words = _next(words)
    second, words = _next(words)
    third, words = _next(words)
    fourth, words = _next(words)
    state[lane], state[LANES + lane], state[2 * LANES + lane], state[3 * LANES + lane] = words
    return first, second, third, fourth


@helper
def uniform_block(state: Array, block: Array) -> None:
    """Fill one block with uniform draws on (0, 1)."""
    for k in range(LANES):
        a, b, c, d = next_four(state, k)
        block[k], block[LANES + k] = unit_interval(a), unit_interval(b)
        block[2 * LANES + k], block[3 * LANES + k] = unit_interval(c), unit_interval(d)
