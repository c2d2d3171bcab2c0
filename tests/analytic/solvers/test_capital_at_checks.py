"""Capitals and tail values that are read off one backward walk, against sums and paths that are written out here."""

import math

import numpy as np
import pytest
from scipy import optimize, stats

import ruinlab as rl
from ruinlab.analytic.solvers.walk.capital import capital_at_checks

GAMMA = rl.Gamma(shape=2, rate=1.3)


def capitals(t, target, **keys):
    return capital_at_checks(rl.RiskModel(**keys).net, np.atleast_1d(t), target)


@pytest.mark.parametrize(("claim_rate", "less_the_mean"), [(100, 195_457), (100_000, 37_991_170)])
def test_a_year_net_of_a_layer(claim_rate, less_the_mean):
    layer = {"kind": "excess_of_loss", "retention": 50_000, "limit": 200_000, "loading": 0}
    book = {"claim_rate": claim_rate, "claims": rl.Lognormal(meanlog=7, sdlog=1.4), "claim_rate_cv": 0.05}
    found = capitals(1, 0.005, loading=0, check_every=1, reinsurance=layer, **book)
    assert found.value == pytest.approx(less_the_mean, rel=1e-5) and found.error < 1e-4 * less_the_mean


@pytest.mark.parametrize(
    ("keys", "earned", "target"),
    [
        ({"premium": 6, "check_every": 1, "floor": 2}, 4, 0.005),
        ({"premium": 0}, 0, 1e-6),
        ({"premium": 6, "check_every": 1}, 6, 0.5),
    ],
)
def test_a_year_of_gamma_claims(keys, earned, target):
    n = np.arange(1, 150)
    counts = stats.nbinom.pmf(n, 4, 4 / 7)

    def above(u, power=0):
        return counts @ (stats.gamma.sf(u + earned, 2 * n + power, scale=1 / 1.3) * (2 * n / 1.3) ** power)

    capital = optimize.brentq(lambda u: above(u) - target, 0, 99, xtol=1e-13) if above(0) > target else 0
    found = capitals(1, target, claim_rate=3, claims=GAMMA, claim_rate_cv=0.5, **keys)
    assert abs(found.value - capital) <= found.error < 1e-4 * max(capital, 1)
    assert abs(found.tail_value - (above(capital, 1) / above(capital) - earned)) <= found.tail_error < 0.02


def test_claims_on_a_lattice_give_the_very_jump():
    found = capitals(
        [0.5, 1], 0.01, premium=2.5, claim_rate=2, claims=rl.Discrete(values=[1], probabilities=[1]), check_every=1
    )
    count = stats.poisson(2)
    least = count.isf(0.01)
    assert found.value == pytest.approx([0, least - 2.5], abs=1e-9)
    assert found.tail_value[1] == pytest.approx(count.expect(lb=least + 1, conditional=True) - 2.5, abs=1e-6)


def test_the_tail_value_reaches_far_beyond_the_lattice():
    """Claims are so few that ruin needs just one, whose excess over the capital has a known mean."""
    book = {"premium": 0, "claim_rate": 1e-3}
    found = capitals(1, 1e-5, claims=rl.Lomax(shape=1.2, scale=1), **book)
    assert found.tail_value == pytest.approx(found.value + (found.value + 1) / 0.2, rel=1e-3)
    assert capitals(1, 1e-5, claims=rl.Lomax(shape=0.9, scale=1), **book).tail_value == math.inf


def test_several_checks_and_years_agree_with_direct_paths():
    rng, paths, target = np.random.default_rng(3), 200_000, 0.05
    loss, needed, worth, found = np.zeros(paths), np.full(paths, -np.inf), np.ones(paths), []
    for payment in (1, 0):
        factor, force = rng.gamma(9, 1 / 9, paths), rng.normal(0.1, 0.1, paths)
        for half in range(2):
            owner = np.repeat(np.arange(paths), rng.poisson(1.5 * factor))
            claims = rng.gamma(2, 1 / 1.3, owner.size) * np.exp(-force[owner] * rng.uniform(0, 0.5, owner.size))
            loss += worth * (np.bincount(owner, claims, paths) + 5.5 * np.expm1(-force / 2) / force)
            worth *= np.exp(-force / 2)
            loss += worth * payment * half
            needed = np.maximum(needed, loss)
        found.append(needed)
    book = {"premium": 5.5, "claim_rate": 3, "claims": GAMMA, "claim_rate_cv": 1 / 3, "plan": {"payment": [0, 1]}}
    with rl.analytic.Budget(enough=1e-2).applied():
        exact = capitals([1, 2], target, check_every=0.5, interest=0.1, interest_sd=0.1, **book)
    for needed, capital, tail_value in zip(found, exact.value, exact.tail_value, strict=True):
        ruined = needed[needed > capital]
        assert abs(ruined.size / paths - target) < 4 * math.sqrt(target / paths)
        assert abs(ruined.mean() - tail_value) < 4 * stats.sem(ruined)


def test_a_stop_loss_sets_the_capital_at_its_retention():
    treaty = {"kind": "stop_loss", "retention": 9, "limit": 20, "premium": 1}
    with rl.analytic.Budget(enough=2e-3).applied():
        found = capitals(1, 0.005, premium=6, claim_rate=3, claims=GAMMA, check_every=1, reinsurance=treaty)
    assert abs(found.value - 4) <= found.error < 0.02 and np.isnan(found.tail_value)


def test_ruin_at_any_time_is_refused():
    with pytest.raises(rl.Refusal, match="check_every"):
        capitals(1, 0.005, premium=6, claim_rate=3, claims=GAMMA)
