import math

import numpy as np
import pytest
from scipy import stats
from validator import DELTA, EXPONENTIAL, WITH_INTEREST, A, finite_time, segerdahl, ultimate

import ruinlab as rl
from ruinlab.sim import RunOptions, sample_ruins

PATHS = 40_000


@pytest.mark.parametrize(
    ("model", "t", "psi"),
    [
        (EXPONENTIAL, 3, finite_time(2, 3)),
        (EXPONENTIAL, math.inf, ultimate(2)),
        (WITH_INTEREST, math.inf, segerdahl(2)),
    ],
)
def test_the_share_ruined_and_the_real_deficit_follow_their_laws(model, t, psi):
    ruins = sample_ruins(model, u=2, t=t, paths=PATHS, seed=1)
    assert stats.binomtest(ruins.deficit.size, PATHS, psi).pvalue > 1e-3
    assert stats.kstest(ruins.deficit, stats.expon(scale=1 / A).cdf).pvalue > 1e-3


def test_the_time_of_ruin_follows_its_law():
    ruins = sample_ruins(EXPONENTIAL, u=2, t=3, paths=PATHS, seed=2)
    assert ruins.time.max() <= 3
    times = np.linspace(0, 3, 1001)
    shares = finite_time(2, times) / finite_time(2, 3)
    assert stats.kstest(ruins.time, lambda t: np.interp(t, times, shares)).pvalue > 1e-3


def test_a_nominal_deficit_is_in_money_of_the_day():
    ruins = sample_ruins(WITH_INTEREST, u=2, t=8, paths=PATHS, seed=3, nominal=True)
    law = stats.expon(scale=1 / A)
    assert stats.kstest(ruins.deficit * np.exp(-DELTA * ruins.time), law.cdf).pvalue > 1e-3
    assert stats.kstest(ruins.deficit, law.cdf).pvalue < 1e-6


def test_the_sample_depends_on_seed_and_stream_but_not_on_jobs():
    def times(jobs=1, seed=4, stream=0):
        return sample_ruins(EXPONENTIAL, u=2, t=3, paths=PATHS, seed=seed, stream=stream, run=RunOptions(jobs)).time

    assert np.array_equal(times(), times(jobs=2))
    assert np.unique(times()).size == times().size
    assert not np.intersect1d(times(), np.append(times(seed=5), times(stream=1))).size


def test_a_horizon_that_cannot_be_simulated_is_refused():
    with pytest.raises(rl.InputError, match="finite t"):
        sample_ruins(EXPONENTIAL.replace(inflation=0.1), u=2, t=math.inf, paths=10, seed=1)
