"""The engine's counter streams."""

import numpy as np
import pytest
from numba import njit
from scipy import stats

from ruinlab.sim.random import streams
from ruinlab.sim.random.streams import STRIDE, first_counter, uniform_at

PURPOSES = np.array([streams.WAIT, streams.CLAIM, streams.CELL, streams.RECORDS, streams.HEIGHT, streams.SCORE])


def splitmix(state, count):
    """The next outputs of SplitMix64, in Python integers."""
    outputs = []
    for _ in range(count):
        z = state = (state + 0x9E3779B97F4A7C15) % 2**64
        for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1)):
            z = (z ^ z >> shift) * factor % 2**64
        outputs.append(z)
    return outputs


@njit
def draws(key, paths, count):
    """By [path, number, purpose]."""
    out = np.empty((paths, count, PURPOSES.size))
    for path, number, k in np.ndindex(out.shape):
        out[path, number, k] = uniform_at(first_counter(key, path) + np.uint64(number) * STRIDE, PURPOSES[k])
    return out


@pytest.mark.parametrize("key", [0, 1234567, 2**63 - 1])
def test_each_path_reads_its_own_stretch_of_splitmix(key):
    assert splitmix(1234567, 2) == [6457827717110365317, 3203168211198807973]  # the usual test vector
    found = draws(key, 4, 6)
    for path, start in enumerate(splitmix(key, 3), 1):
        # The output at the start itself is draw 0's wait, so draw 1 begins with the sixteenth after it.
        words = np.array(splitmix(start, 95)[15:], np.uint64).reshape(5, 16)[:, : PURPOSES.size]
        assert np.array_equal(found[path, 1:], ((words >> np.uint64(12)) + 0.5) / 2**52)


def test_neighbours_in_path_number_and_purpose_are_independent():
    found = draws(5, 20_000, 4)
    assert np.unique(found).size == found.size
    for axis in range(3):
        cells = np.moveaxis((8 * found).astype(int), axis, 0)
        assert stats.chisquare(np.bincount((8 * cells[::2] + cells[1::2]).ravel(), minlength=64)).pvalue > 1e-4
