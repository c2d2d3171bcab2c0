"""Sample paths under volatility, an uncertain claim rate and checks, and those of large books."""

import math

import numpy as np
import pytest
from scipy import stats

import ruinlab as rl
from ruinlab.sim.paths import draw_paths

BASE = rl.RiskModel(premium=5, claim_rate=2, claims=rl.Exponential(mean=2))
PATHS = 5000


def ends(sample):
    return sample.to_frame().groupby("path").last()


def assert_share(happened, chance):
    assert abs(happened.mean() - chance) < 4 * math.sqrt(chance * (1 - chance) / PATHS)


@pytest.mark.parametrize("volatility", [0, 2])
def test_a_path_goes_on_below_zero_until_a_check_fails(volatility):
    sample = rl.sample_paths(BASE.replace(check_every=1, volatility=volatility), u=1, t=2.5, paths=PATHS, seed=1)
    last = ends(sample)
    assert set(last.time[sample.ruined]) == {1, 2} and (last.surplus[sample.ruined] < 0).all()
    assert set(last.time[~sample.ruined]) == {2.5} and (last.surplus[~sample.ruined] < 0).any()
    n, noise = np.arange(1, 40), volatility * stats.norm.ppf((np.arange(2000) + 0.5) / 2000)[:, None]
    chance = (stats.gamma.sf(6 + noise, n, scale=2) @ stats.poisson.pmf(n, 2)).mean()
    assert_share(last.time == 1, chance + math.exp(-2) * (noise < -6).mean())


def test_a_brownian_path_is_ruined_at_zero_between_its_points():
    model = rl.RiskModel(premium=1, claim_rate=1, claims=rl.Exponential(mean=1e-9), volatility=2)
    sample = rl.sample_paths(model, u=0.5, t=4, paths=PATHS, seed=1)
    last = ends(sample)
    assert (last.surplus[sample.ruined] == 0).all() and (sample.surplus >= 0).all()
    for t in (0.1, 3.99):
        below = stats.norm(scale=2 * math.sqrt(t)).cdf
        assert_share(last.time <= t, below(-0.5 - t) + math.exp(-0.25) * below(t - 0.5))
    at_once = rl.sample_paths(model, u=0, t=4, seed=1)
    assert at_once.ruined.all() and at_once.time.max() < 1e-12


def test_an_uncertain_rate_leaves_more_years_without_a_claim():
    frame = rl.sample_paths(BASE.replace(claim_rate_cv=1), u=1000, t=2, paths=PATHS, seed=1).to_frame()
    assert_share(frame.groupby("path").surplus.last() > 1010 - 1e-9, (1 / 3) ** 2)


def test_a_large_book_is_outlined_and_ruined_as_often_as_it_should_be():
    model = rl.RiskModel(loading=0.001, claim_rate=1e7, claims=rl.Exponential(mean=1))
    sample = rl.sample_paths(model, u=1000, t=1, paths=1000, seed=1)
    last = ends(sample)
    assert "approximated" in sample.note and sample.time.size < 505 * 1000
    assert (last.surplus[sample.ruined] < 0).all() and set(last.time[~sample.ruined]) == {1}
    # Cramér's formula, since all but about 1% of the ruins have come by t = 1.
    assert abs(sample.ruined.mean() - math.exp(-1000 * 0.001 / 1.001) / 1.001) < 4 * math.sqrt(0.25 / 1000)


def test_a_large_book_that_is_checked_has_the_spread_of_its_claims():
    model = rl.RiskModel(loading=0, claim_rate=1e7, claims=rl.Exponential(mean=1), check_every=1)
    sample = rl.sample_paths(model, u=4000, t=1, paths=400, seed=1)
    last = ends(sample)
    assert set(last.time) == {1} and sample.ruined.tolist() == (last.surplus < 0).tolist()
    assert stats.kstest(last.surplus, stats.norm(4000, math.sqrt(2e7)).cdf).pvalue > 0.001


def test_an_outline_lies_on_the_whole_path():
    model = BASE.replace(waits=rl.Gamma(shape=2, rate=4), interest=0.001)
    whole, outline = (draw_paths(model, 10.0, 400.0, 20, 1, "real", most) for most in (math.inf, 0))
    assert outline.note and not whole.note and outline.time.size < whole.time.size / 2
    assert 0 < whole.ruined.sum() < 20
    np.testing.assert_allclose(ends(outline), ends(whole), rtol=1e-8)


def test_too_many_claims_with_no_approximation_are_refused():
    model = rl.RiskModel(loading=0.1, waits=rl.Gamma(shape=2, rate=4e7), claims=rl.Exponential(mean=1))
    with pytest.raises(rl.InputError, match="limit is 100,000,000; ask for fewer paths"):
        rl.sample_paths(model, u=1, t=1)
