"""Quantiles from the largest values of a sample."""

import math

import numpy as np
import pytest
from scipy import stats

from ruinlab.studies.quantile import LargestValues


def largest_of(rows, target, level=0.95, planned=None):
    largest = LargestValues.for_quantile(planned or len(rows), target, level)
    return sum((LargestValues.of(part, largest.keep) for part in np.array_split(rows, 70)), largest)


def quantile_of(rows, target):
    return largest_of(rows, target).quantile(target, 0.95)


@pytest.mark.parametrize("planned", [30_000, 500_000])
def test_kept_rows_give_the_order_statistics_of_the_whole_sample(planned):
    n, p = 30_000, 0.01
    sample = np.random.default_rng(1).exponential(size=(n, 3))
    largest = largest_of(sample, p, 0.9, planned)
    found, ranked = largest.quantile(p, 0.9), -np.sort(-sample, axis=0)
    high, low = stats.binom.ppf([0.05, 0.95], n, p).astype(int)
    np.testing.assert_array_equal([found.upper, found.value, found.lower], ranked[[high - 1, 300, low]])
    assert largest.keep < 1.2 * planned * p


def test_quantile_intervals_cover_and_se_is_the_spread():
    found = quantile_of(np.random.default_rng(2).exponential(size=(2000, 2000)), 0.05)
    truth = -math.log(0.05)
    assert 0.94 < ((found.lower <= truth) & (truth <= found.upper)).mean() < 0.975
    assert found.se.mean() == pytest.approx(found.value.std(), rel=0.06)


def test_too_few_paths_give_no_upper_limit():
    found = quantile_of(np.arange(100.0)[:, None], 0.001)
    assert math.isinf(found.upper[0])
    assert math.isnan(found.se[0])
