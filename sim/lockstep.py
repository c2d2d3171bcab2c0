"""Paths that all take their n-th claim together, so that path k sees the same draws under any model."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ruinlab.model import Array, Law, RiskModel
from ruinlab.sim.compiled import compiled
from ruinlab.sim.random.samplers import Sampler, sampler
from ruinlab.sim.random.streams import BLOCK, Streams, aligned
from ruinlab.sim.random.vector_math import exp_parts

CHUNK = 2 * BLOCK
_STEPS = 16
WAITS, CLAIMS, LADDER_CHANCES, LADDER_HEIGHTS = range(4)


@dataclass(frozen=True)
class Tile:
    """The next few claims of each path, indexed [claim, path]. The loss L is `paid` less the premium × `annuity`.

    `paid` is the sum of the discounted claims so far. `discount` is each path's factor at the tile's last claim.
    """

    time: Array
    paid: Array
    annuity: Array
    discount: Array


def streams(seed: int, chunk: int, purpose: int) -> Streams:
    # Other keys have two or three parts, so a key of four is never one of theirs.
    return Streams(seed, (chunk, purpose, 0, 0))


def tiles(model: RiskModel, seed: int, chunk: int) -> Iterator[Tile]:
    """CHUNK paths of a net model, without end. Each tile overwrites the one before."""
    draw_waits, draw_claims = _sampler(_Same(model.wait_law)), _sampler(_Same(model.claims))
    waits, claims = streams(seed, chunk, WAITS), streams(seed, chunk, CLAIMS)
    time, paid = aligned(_STEPS, CHUNK), aligned(_STEPS, CHUNK)
    tile = Tile(time, paid, aligned(_STEPS, CHUNK) if model.real_force else time, np.ones(CHUNK))
    clock, total = aligned(CHUNK), aligned(CHUNK)
    while True:
        draw_waits(waits, time.reshape(-1, BLOCK))
        draw_claims(claims, paid.reshape(-1, BLOCK))
        _accumulate(time, clock)
        if model.real_force:
            _discount(time, model.real_force, paid, tile.annuity, tile.discount)
        _accumulate(paid, total)
        yield tile


class _Same:
    """A cache key by identity: comparing two empirical laws by value would cost more than a chunk."""

    def __init__(self, law: Law) -> None:
        self.law = law

    def __hash__(self) -> int:
        return id(self.law)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Same) and other.law is self.law


@lru_cache(maxsize=16)
def _sampler(key: _Same) -> Sampler:
    return sampler(key.law)


@compiled
def _accumulate(draws: Array, total: Array) -> None:
    for step in range(draws.shape[0]):
        row = draws[step]
        for k in range(CHUNK):
            total[k] += row[k]
            row[k] = total[k]


@compiled
def _discount(time: Array, force: float, claims: Array, annuity: Array, discount: Array) -> None:
    for step in range(time.shape[0]):
        now, claim, worth = time[step], claims[step], annuity[step]
        for k in range(CHUNK):
            # The floor keeps products clear of subnormal numbers, which are slow.
            power, rest = exp_parts(max(-force * now[k], -650.0))
            discount[k] = power * rest + power
            worth[k] = (power * rest + (power - 1)) * (-1 / force)
        for k in range(CHUNK):
            claim[k] *= discount[k]


class Peaks:
    """The running maximum of a score of each path's claims, at least `floor`, read off at each finite t."""

    def __init__(self, t: Array, floor: float = 0.0) -> None:
        self._ends = np.append(t[np.isfinite(t)], math.inf)
        self._due, self._passed = np.full(CHUNK, self._ends[0]), np.zeros(CHUNK, np.int64)
        self.now = np.full(CHUNK, floor)
        self.at = np.full((CHUNK, t.size), math.inf)

    def add(self, time: Array, scores: Array) -> None:
        _raise_peaks(time, scores, self._ends, self._due, self._passed, self.now, self.at)


@compiled
def _raise_peaks(time: Array, scores: Array, ends: Array, due: Array, passed: Array, peak: Array, out: Array) -> None:
    steps = time.shape[0]
    for k in range(CHUNK):
        if time[steps - 1, k] > due[k]:
            best, j = peak[k], passed[k]
            for step in range(steps):
                while time[step, k] > ends[j]:
                    out[k, j] = best
                    j += 1
                best = max(best, scores[step, k])
            passed[k], due[k] = j, ends[j]
    for step in range(steps):
        row = scores[step]
        for k in range(CHUNK):
            peak[k] = row[k] if row[k] > peak[k] else peak[k]


@compiled
def losses(paid: Array, annuity: Array, premium: float, out: Array) -> None:
    for step in range(paid.shape[0]):
        for k in range(CHUNK):
            out[step, k] = paid[step, k] - premium * annuity[step, k]
