"""The means given ruin, where a few large claims carry them."""

import math

import numpy as np
import pytest
from scipy import optimize

import ruinlab as rl

LOGNORMAL = rl.RiskModel(loading=0.1, claim_rate=2, check_every=1, claims=rl.Lognormal(meanlog=0, sdlog=2.5))
pytestmark = pytest.mark.usefixtures("simulation_alone")


def errors_in_se(model, truth, seeds, **keys):
    """By [seed, column]."""
    rows = [rl.capital(model, seed=seed, jobs=1, **keys).rows[0] for seed in range(seeds)]
    return np.array([[(row[name] - value) / row[f"{name}_se"] for name, value in truth.items()] for row in rows])


def test_a_seed_whose_plain_paths_miss_the_large_claims():
    # This seed finds a capital of 1,074, at which `exact` gives a deficit of 2,310. With one check they add up.
    (row,) = rl.capital(LOGNORMAL, t=1, target=0.005, seed=59).rows
    assert abs(row["deficit"] - 2310) < 3 * row["deficit_se"] < 150
    assert abs(row["tail_value"] - (1074 + 2310)) < 3 * row["tail_value_se"] < 250


def test_the_standard_errors_hold_under_a_heavy_lognormal():
    # From `exact`, at the true capital of 1,095.6.
    z = errors_in_se(LOGNORMAL, {"deficit": 2343.8, "tail_value": 3439.3}, 40, t=1, target=0.005, paths=20_000)
    assert (np.abs(z.mean(axis=0)) < 0.5).all()
    assert ((z.std(axis=0) > 0.65) & (z.std(axis=0) < 1.35)).all()


def test_a_claim_that_no_plain_path_would_meet():
    # With no premium the loss is the sum of the claims. The remote ones add 1e-9 × 1e9 to its mean.
    claims = rl.Mixture(components=[(1 - 1e-9, rl.Exponential(mean=1)), (1e-9, rl.Exponential(mean=1e9))])
    model, plain = (rl.RiskModel(premium=0, claim_rate=1, claims=law) for law in (claims, rl.Exponential(mean=1)))
    capital = optimize.brentq(lambda u: rl.exact(plain, u=u, t=1)["value"][0] - 0.02, 1, 10, xtol=1e-3)
    (row,) = rl.capital(model, t=1, target=0.02, seed=1).rows
    assert abs(row["deficit"] - (1 + 1 / 0.02)) < 4 * row["deficit_se"] < 8
    assert row["tail_value"] - capital > 1 / 0.02 - 4 * row["tail_value_se"] > 40


def test_ladder_heights_with_no_variance():
    model = rl.RiskModel(loading=1, claim_rate=1, claims=rl.Lomax(shape=2.5, scale=1.5))
    # No capital is needed, and from u = 0 the deficit is one ladder height: Lomax with the shape 1.5, and the mean 3.
    with pytest.warns(rl.RuinlabWarning, match="survival"):
        (row,) = rl.capital(model, t=math.inf, target=0.6, seed=1).rows
    assert abs(row["deficit"] - 3) < 4 * row["deficit_se"] < 0.3
    # Given ruin, the largest loss is a geometric sum of two heights on average.
    assert abs(row["tail_value"] - 6) < 4 * row["tail_value_se"] < 0.6


def test_a_mean_that_is_barely_finite_has_no_standard_error():
    model = rl.RiskModel(premium=20, claim_rate=1, claims=rl.Lomax(shape=1.01, scale=1))
    with pytest.warns(rl.RuinlabWarning, match="too large to simulate"):
        (row,) = rl.capital(model, t=1, target=0.02, paths=10_000, seed=1).rows
    assert row["deficit_se"] == row["tail_value_se"] == "inf"
