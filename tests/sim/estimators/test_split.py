"""Rare ruin of a large book with a heavy tail."""

import pytest

import ruinlab as rl

BOOK = rl.RiskModel(loading=0.02, claim_rate=1e5, interest=0.01, claims=rl.Lognormal(meanlog=7, sdlog=1.4))


@pytest.mark.parametrize("u", [4.5e6, 2e7])
def test_both_ways_to_ruin_add_up(u):
    """A run of bad luck is the likelier way from the smaller u, and one claim from the larger."""
    found, truth = rl.simulate(BOOK, u=u, t=1, paths=8000, seed=1), rl.exact(BOOK, u=u, t=1)["value"][0]
    assert found["method"][0] == "attritional_tilting"
    assert found["se"][0] < 0.03 * truth
    assert abs(found["value"][0] - truth) < 4 * found["se"][0] + found["bias"][0]
