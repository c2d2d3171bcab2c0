"""Maximum losses: their law and their common random numbers."""

import math

import numpy as np
import pytest

import ruinlab as rl
from ruinlab.studies.losses import LargestLosses

BASE = rl.RiskModel(premium=7.5, claim_rate=2, claims=rl.Gamma(shape=2, scale=1.5))


def maxima(model, t, paths=1000):
    return LargestLosses(model.net, np.array(t, float)).sample(3, range(paths))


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


def test_a_change_of_units_leaves_the_paths_alone():
    base = BASE.replace(interest=0.04)
    other = rl.RiskModel(premium=7.5 * 12e6, claim_rate=24, claims=base.claims.scaled(1e6), interest=0.48)
    np.testing.assert_allclose(maxima(other, [1 / 12, 1]) / 1e6, maxima(base, [1, 12]), atol=1e-9)


def test_free_cover_helps_every_path():
    covered = BASE.replace(reinsurance=rl.Reinsurance(kind="excess_of_loss", retention=5, loading=-1))
    change = maxima(covered, [20]) - maxima(BASE, [20])
    # Each law has its own table of quantiles, which are good to about 1e-8 for each of some 40 claims.
    assert change.max() <= 1e-6 < -change.min()


def test_a_path_does_not_depend_on_the_other_horizons_or_paths():
    np.testing.assert_array_equal(maxima(BASE, [3], 10)[:, 0], maxima(BASE, [1, 3, 40])[:10, 1])
