"""Rounding in the input must not decide an answer in silence."""

import math

import pytest
from scipy import stats

import ruinlab as rl
from ruinlab.model.shocks import Shock

BOOK = rl.RiskModel(premium=1.3, claim_rate=1, claims=rl.Exponential(rate=1))
CRAMER = math.exp(-20 * 0.3 / 1.3) / 1.3


@pytest.mark.parametrize(
    "model",
    [
        BOOK.replace(interest=0.06, inflation=0.05 + 0.01),
        BOOK.replace(interest=math.log(1.001), inflation=math.log1p(0.001)),
        BOOK.replace(interest=0.3 - 0.1 - 0.2),
        Shock("Up", {}, {"inflation": 0.01}, {}).apply(BOOK.replace(interest=0.06, inflation=0.05000000000000001)),
    ],
)
def test_forces_that_differ_by_rounding_are_equal(model):
    assert rl.exact(model, u=20, t="inf")["value"][0] == pytest.approx(CRAMER, rel=1e-12)


def test_a_small_true_difference_makes_ruin_certain_with_a_warning():
    with pytest.warns(rl.RuinlabWarning, match="exceeds interest by only 4e-09"):
        assert rl.exact(BOOK.replace(interest=0.04879016, inflation=0.048790164), u=20, t="inf")["value"][0] == 1


def test_a_premium_that_just_pays_each_claim_never_brings_ruin():
    claims, waits = (rl.Discrete(values=[value], probabilities=[1]) for value in (2.1, 0.7))
    assert 3 * 0.7 < 2.1
    assert rl.RiskModel(premium=3, claims=claims, waits=waits).certain_ruin() is None


@pytest.mark.parametrize("retention", [0.001, 0.003, 0.007])
def test_a_fair_premium_stays_fair_under_fair_cover(retention):
    treaty = rl.Reinsurance(kind="quota_share", retention=retention, loading=0)
    assert BOOK.replace(loading=0, reinsurance=treaty).net.loading == 0


@pytest.mark.parametrize(("typed", "count"), [(0.16666667, 6), (0.166667, 6), (0.0192308, 52), (0.00273973, 365)])
def test_an_interval_that_was_rounded_up_keeps_its_last_check(typed, count):
    model = BOOK.replace(check_every=typed)
    assert model.checks_by([1, 10, count * typed]).tolist() == [count, 10 * count, count]
    assert sum(period.checked for period in model.timeline(1).through(1)) == count


def test_both_engines_count_the_last_check():
    model = BOOK.replace(premium=1.1, check_every=0.16666667)
    assert rl.exact(model, u=3, t=1)["value"][0] == pytest.approx(0.0555582, abs=1e-7)
    assert rl.simulate(model, u=3, t=1, paths=100_000, seed=1)["value"][0] == pytest.approx(0.0555582, abs=0.003)


@pytest.mark.parametrize(("typed", "last"), [(0.1667, "0.8335"), (0.167, "0.835"), (0.17, "0.85")])
def test_a_check_that_just_misses_the_horizon_is_named(typed, last):
    with pytest.warns(rl.RuinlabWarning, match=f"the last check that counts is at {last}:"):
        rl.exact(BOOK.replace(check_every=typed), u=3, t=1)


def test_a_horizon_is_not_moved_like_an_interval():
    t = 0.166667
    tail = sum(stats.poisson.pmf(n, t) * stats.gamma.sf(3, n) for n in range(1, 20))
    found = rl.exact(BOOK.replace(premium=0), u=3, t=t, method="check_recursion")
    assert abs(found["value"][0] - tail) <= found["error"][0] + 1e-15


@pytest.mark.parametrize("waits", [rl.Gamma(shape=2, rate=4), rl.Exponential(rate=3), stats.uniform(0, 1)])
def test_a_rate_given_with_new_waits_rescales_them(waits):
    assert BOOK.replace(waits=waits, claim_rate=5).claim_rate == pytest.approx(5)
