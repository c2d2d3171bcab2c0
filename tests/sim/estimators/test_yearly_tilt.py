"""Tilting under an uncertain claim rate, where ruin comes early in a year."""

import numpy as np
import pytest

import ruinlab as rl
from ruinlab.sim.engine.yearly_tilt import YEAR, draw_rate
from ruinlab.sim.random.inversion import half_normal_quantiles


def test_ruin_early_in_a_year_is_not_missed():
    """Tilted paths pass these u at about t = 0.4 and 1.05. With the full tilt alone, both values come out 12% low."""
    model = rl.RiskModel(premium=642, claim_rate=500, claim_rate_cv=0.05, claims=rl.Exponential(mean=1))
    found = rl.simulate(model, u=[50, 150], t=3, paths=20_000, seed=1, estimator="tilting")
    exact = np.array([9.204156e-05, 2.825756e-10])  # from the Fourier walk and the solver `pde`
    assert np.all(abs(found["value"] - exact) < 4 * found["se"])
    assert np.all(found["se"] < 0.022 * exact)


@pytest.mark.parametrize("furthest", [0.5, 5.0])
def test_the_weights_undo_the_mixture(furthest):
    """The full tilt moves the rate by 3.5 standard deviations, which alone would leave a handful of useful draws."""
    (year,), normals = np.array([(30.0, 3, 1.0, 0.4)], YEAR), half_normal_quantiles()
    counters = np.random.default_rng(1).integers(2**63, size=10_000).astype(np.uint64)
    factors, logs = np.array([draw_rate(year, 100.0, 0.1, furthest, normals, counter) for counter in counters]).T
    assert np.median(factors) > 1.15
    for scores in (np.exp(logs), np.exp(logs) * factors):
        assert abs(scores.mean() - 1) < 4 * scores.std() / 100 < 0.1
