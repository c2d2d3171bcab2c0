"""With no premium and no interest, ruin by t is just that the claims so far exceed u."""

import numpy as np
import pytest
from scipy import stats

import ruinlab as rl

pytestmark = pytest.mark.filterwarnings("ignore::ruinlab.RuinlabWarning")
MODEL = rl.RiskModel(premium=0, claim_rate=1, claims=rl.Exponential(mean=1))
COUNTS = np.arange(1, 200)


def assert_simulated(expected, model, **grid):
    found = rl.simulate(model, **grid, paths=200_000, seed=1)
    assert abs(found["value"][0] - expected) <= 4 * found["se"][0] < 0.05 * expected


def assert_both_give(expected, model, rel=1e-9, **grid):
    assert rl.exact(model, **grid)["value"][0] == pytest.approx(expected, rel=rel)
    assert_simulated(expected, model, **grid)


def test_the_published_value():
    assert_both_give(0.4551098441, MODEL, u=10, t=10)


@pytest.mark.parametrize(("shape", "u"), [(2, 0), (2, 60), (0.7, 3)])
def test_gamma_claims(shape, u):
    expected = stats.poisson.pmf(COUNTS, 3.5) @ stats.gamma.sf(u, shape * COUNTS, scale=1 / 1.5)
    assert_both_give(expected, MODEL.replace(claims=rl.Gamma(shape=shape, rate=1.5)), 1e-6, u=u, t=3.5)


def test_claims_that_use_up_the_surplus_exactly_are_no_ruin():
    model = MODEL.replace(claims=rl.Discrete(values=[0.1], probabilities=[1]))
    assert_simulated(stats.poisson.sf(3, 2), model, u=0.3, t=2)


def test_with_interest_all_discounted_claims_add_up_to_a_gamma_amount():
    assert_simulated(stats.gamma.sf(7, 1 / 0.2), MODEL.replace(interest=0.2), u=7, t="inf")


def test_a_loading_of_minus_one_is_no_premium_and_other_methods_say_so():
    assert MODEL.replace(loading=-1) == MODEL
    with pytest.raises(rl.Refusal, match="needs a premium above 0"):
        rl.exact(MODEL, u=1, t=1, method="prabhu")
    with pytest.raises(rl.Refusal, match="premium of 0"):
        rl.simulate(MODEL, u=1, t=1, y=1, quantities="surplus_density")


@pytest.mark.usefixtures("undrawn", "coarse_meshes_first")
def test_capital_stress_and_a_table(tmp_path):
    capital = rl.capital(MODEL, t=10, target=0.4551098441, paths=100_000, seed=1)
    assert capital["value"][0] == pytest.approx(10, abs=0.07)
    stressed = rl.stress(MODEL, u=10, t=10, paths=20_000, seed=1)
    stressed.write(tmp_path / "stress")
    assert stressed["value"][0] == pytest.approx(0.4551, abs=0.015)
    (table := tmp_path / "table.csv").write_text("u,t,psi\n10,10,0.4551098\n")
    checked = rl.compare(MODEL, table=table, paths=20_000, seed=1)
    checked.write(tmp_path / "check")
    assert checked.verdict == "agree"


def test_a_discounted_penalty_without_end():
    """From u = 0 the first claim ruins, so the value is E[exp(-qT)] E[X]."""
    model = rl.RiskModel(premium=0, claim_rate=1.4, claims=rl.Gamma(shape=2, rate=1.3))
    found = rl.exact(model, u=[0, 2], t="inf", quantities="discounted_penalty", discount=0.2, penalty={"deficit": 1})
    assert found["value"][0] == pytest.approx(1.4 / 1.6 * 2 / 1.3, rel=1e-6)
