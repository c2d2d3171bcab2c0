"""Compiled draws from the continuous laws. Each public function fills a tile, one block to a row."""

import math
from typing import Any

import numpy as np

from ruinlab.model import Array
from ruinlab.sim.compiled import compiled_in_place, helper, inlined
from ruinlab.sim.random.flags import raised
from ruinlab.sim.random.piecewise import Table, look_up
from ruinlab.sim.random.streams import BLOCK, LANES, next_four, uniform_block
from ruinlab.sim.random.vector_math import as_bits, as_float, exp, expm1, log, sin_cos, unit_interval


@inlined
def _third_uniform(a: Any, b: Any) -> Any:
    """From the low 21 bits of two words. They move the uniforms made from those words by less than 2^-43."""
    spare = np.uint64(43)
    return unit_interval((a << spare) | (b << spare >> np.uint64(21)) | np.uint64(1 << 21))


@helper
def _exponential_block(state: Array, mean: float, block: Array) -> None:
    """-log(U V) is Erlang(2), and a uniform cut splits it into two independent exponentials: one log serves both."""
    for k in range(LANES):
        a, b, c, d = next_four(state, k)
        block[k], block[LANES + k] = unit_interval(a) * unit_interval(b), unit_interval(c) * unit_interval(d)
        block[2 * LANES + k], block[3 * LANES + k] = _third_uniform(a, b), _third_uniform(c, d)
    for k in range(2 * LANES):
        both = -mean * log(block[k])
        first = both * block[2 * LANES + k]
        block[k], block[2 * LANES + k] = first, both - first


@helper
def _normal_block(state: Array, deviation: float, block: Array) -> None:
    """Box and Muller's pairs, two from one log. (cos ∓ sin) / √2 within ±π/4 sweeps a quadrant; two bits give signs."""
    for k in range(LANES):
        a, b, c, d = next_four(state, k)
        block[k], block[LANES + k] = unit_interval(a) * unit_interval(b), _third_uniform(a, b)
        block[2 * LANES + k], block[3 * LANES + k] = as_float(c), as_float(d)
    for k in range(LANES):
        both = -log(block[k])
        first = both * block[LANES + k]
        block[k], block[LANES + k] = first, both - first
    for k in range(2 * LANES):
        radius, bits = deviation * math.sqrt(block[k]), as_bits(block[2 * LANES + k])
        sine, cosine = sin_cos((unit_interval(bits) - 0.5) * (math.pi / 2))
        block[k] = as_float(as_bits(radius * (cosine - sine)) ^ (bits << np.uint64(63)))
        block[2 * LANES + k] = as_float(as_bits(radius * (cosine + sine)) ^ (bits >> np.uint64(1) << np.uint64(63)))


@compiled_in_place
def exponential(state: Array, out: Array, mean: float) -> None:
    for row in range(out.shape[0]):
        _exponential_block(state, mean, out[row])


@compiled_in_place
def normal(state: Array, out: Array) -> None:
    for row in range(out.shape[0]):
        _normal_block(state, 1.0, out[row])


@compiled_in_place
def uniform(state: Array, out: Array, low: float, width: float) -> None:
    for row in range(out.shape[0]):
        block = out[row]
        uniform_block(state, block)
        for k in range(BLOCK):
            block[k] = low + width * block[k]


@compiled_in_place
def by_inversion(state: Array, out: Array, quantiles: Table) -> None:
    for row in range(out.shape[0]):
        block = out[row]
        uniform_block(state, block)
        for k in range(BLOCK):
            block[k] = look_up(quantiles, block[k])


@compiled_in_place
def lognormal(state: Array, out: Array, meanlog: float, sdlog: float) -> None:
    for row in range(out.shape[0]):
        block = out[row]
        _normal_block(state, sdlog, block)
        for k in range(BLOCK):
            block[k] = exp(meanlog + block[k])


@inlined
def _largest_power(scale: float) -> float:
    """Keeps scale × e^power finite at tiny shapes. A claim that large ruins any surplus."""
    return 700 - max(math.log(scale), 0.0)


@compiled_in_place
def pareto(state: Array, out: Array, shape: float, scale: float, minimum: float) -> None:
    """`minimum` plus a Lomax amount."""
    cap = _largest_power(scale)
    for row in range(out.shape[0]):
        block = out[row]
        _exponential_block(state, 1 / shape, block)
        for k in range(BLOCK):
            block[k] = minimum + scale * expm1(min(block[k], cap))


@compiled_in_place
def weibull(state: Array, out: Array, shape: float, scale: float) -> None:
    cap, power = _largest_power(scale), 1 / shape
    for row in range(out.shape[0]):
        block = out[row]
        _exponential_block(state, 1.0, block)
        for k in range(BLOCK):
            block[k] = power * log(block[k])
        for k in range(BLOCK):
            block[k] = scale * exp(min(block[k], cap))


@helper
def _gamma_proposals(state: Array, d: float, block: Array, chances: Array, marks: Any, rejected: Array) -> int:
    """Marsaglia and Tsang's proposals y, for which d (1 + y)³ is gamma. Marks the rejected -1, and lists them.

    y is kept with probability exp(-3 d R), where R is the integral of s³ / (1 + s) from 0 to y. Since
    R <= y⁴ / (4 min(1, 1 + y)), all but a few per cent are kept without a log.
    """
    flags, words = marks
    _normal_block(state, 1 / math.sqrt(9 * d), block)
    uniform_block(state, chances)
    for k in range(BLOCK):
        y = block[k]
        flags[k] = chances[k] * min(1 + y, 1.0) <= 0.75 * d * (y * y) * (y * y)
    count = 0
    for doubt in range(raised(words, BLOCK, rejected)):
        k = rejected[doubt]
        y = block[k]
        kept = (y > -1) & (log(1 - chances[k]) < 3 * d * (log(1 + y) - y * (1 - y * (0.5 - y * (1 / 3)))))
        block[k], rejected[count] = (y if kept else -1.0), k
        count += not kept
    return count


def gamma(state: Array, out: Array, shape: float, scale: float) -> None:
    """A shape below 1 is raised by 1, and the draw then multiplied by U^(1 / shape)."""
    flags = np.empty(BLOCK, np.uint8)
    _gamma(
        state, out, shape, scale, np.empty((2, BLOCK)), (flags, flags.view(np.uint64)), np.empty((2, BLOCK), np.uint16)
    )


@compiled_in_place
def _gamma(state: Array, out: Array, shape: float, scale: float, room: Array, flags: Any, places: Array) -> None:
    d = (shape if shape >= 1 else shape + 1) - 1 / 3
    scratch, spares, holes, unused = room[0], room[1], places[0], places[1]
    taken = BLOCK
    for row in range(out.shape[0]):
        block = out[row]
        for hole in range(_gamma_proposals(state, d, block, scratch, flags, holes)):
            y = -1.0
            while y == -1:
                if taken == BLOCK:
                    _gamma_proposals(state, d, spares, scratch, flags, unused)
                    taken = 0
                y = spares[taken]
                taken += 1
            block[holes[hole]] = y
        for k in range(BLOCK):
            root = 1 + block[k]
            block[k] = (scale * d * root) * (root * root)
        if shape < 1:
            _exponential_block(state, 1 / shape, scratch)
            for k in range(BLOCK):
                block[k] *= exp(-scratch[k])
