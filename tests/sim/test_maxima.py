"""Maximum losses: their law, their common random numbers and their quantiles."""

import math

import numpy as np
import pytest
from scipy import stats

import ruinlab as rl
from ruinlab.sim.maxima import CHUNK, Largest, chunks, max_losses

BASE = rl.RiskModel(premium=7.5, claim_rate=2, claims=rl.Gamma(shape=2, scale=1.5))


def maxima(model, t, paths=CHUNK):
    return np.vstack([max_losses(model, np.array(t, float), 3, *chunk) for chunk in chunks(paths)])


@pytest.mark.parametrize(
    ("force", "t"), [(0, [0, 0.7, 9, math.inf]), (0, [math.inf]), (0.2, [2, math.inf]), (-0.1, [2, 9, math.inf])]
)
def test_maxima_have_the_law_of_ruin(force, t):
    model, paths = BASE.replace(claims=rl.Exponential(mean=3), interest=force), 100_000
    sample = maxima(model, t, paths)
    for u in (0, 12):
        exact = rl.exact(model, u=u, t=t)["value"]
        assert (np.abs((sample > u).mean(axis=0) - exact) <= 4 * np.sqrt(exact * (1 - exact) / paths)).all()


@pytest.mark.parametrize("t", [[20], [math.inf]])
def test_every_path_gains_from_a_higher_premium(t):
    change = maxima(BASE.replace(premium=7.6), t) - maxima(BASE, t)
    assert change.max() == 0 > change.min()


def quantile_of(rows, target):
    largest = Largest(len(rows), target)
    largest.add(rows)
    return largest.quantile()


def test_a_change_of_units_leaves_the_paths_alone():
    base = BASE.replace(interest=0.04)
    other = rl.RiskModel(premium=7.5 * 12e6, claim_rate=24, claims=base.claims.scaled(1e6), interest=0.48)
    np.testing.assert_allclose(maxima(other, [1 / 12, 1]) / 1e6, maxima(base, [1, 12]), atol=1e-9)


def test_free_cover_helps_every_path():
    covered = BASE.replace(reinsurance=rl.Reinsurance(kind="excess_of_loss", retention=5, loading=-1))
    change = maxima(covered, [20]) - maxima(BASE, [20])
    assert change.max() <= 1e-12 < -change.min()


def test_a_path_does_not_depend_on_the_other_horizons_or_paths():
    np.testing.assert_array_equal(maxima(BASE, [3], 10)[:, 0], maxima(BASE, [1, 3, 40])[:10, 1])


def test_kept_rows_give_the_order_statistics_of_the_whole_sample():
    n, p = 30_000, 0.01
    sample = np.random.default_rng(1).exponential(size=(n, 3))
    largest = Largest(n, p, 0.9)
    for part in np.array_split(sample, 70):
        largest.add(part)
    found, ranked = largest.quantile(), -np.sort(-sample, axis=0)
    high, low = stats.binom.ppf([0.05, 0.95], n, p).astype(int)
    np.testing.assert_array_equal([found.upper, found.value, found.lower], ranked[[high - 1, 300, low]])
    assert largest.keep < 1.2 * n * p


def test_quantile_intervals_cover_and_se_is_the_spread():
    found = quantile_of(np.random.default_rng(2).exponential(size=(2000, 2000)), 0.05)
    truth = -math.log(0.05)
    assert 0.94 < ((found.lower <= truth) & (truth <= found.upper)).mean() < 0.975
    assert found.se.mean() == pytest.approx(found.value.std(), rel=0.06)


def test_too_few_paths_give_no_upper_limit():
    found = quantile_of(np.arange(100.0)[:, None], 0.001)
    assert math.isinf(found.upper[0])
    assert math.isnan(found.se[0])
