"""The inversion that a fit leans on, against exact methods and simulation."""

import numpy as np
import pytest

import ruinlab as rl
from ruinlab.analytic.solvers.inversion import OneYear
from ruinlab.studies.fit.capital import LawCapital


@pytest.mark.parametrize(("rate", "loading"), [(0.5, 0.1), (30, 0.1), (3000, 0.05), (3000, -0.3)])
def test_the_true_capital_is_within_the_stated_error(rate, loading):
    model = rl.RiskModel(loading=loading, claim_rate=rate, claims=rl.Exponential(mean=700))
    found = LawCapital.under("", model.claims, rate, 0, model.premium, plausible=True, mean_ratio=1.0)
    below, above = rl.exact(model, u=[found.value - found.error, found.value + found.error], t=1)["value"]
    assert below > 0.005 > above
    assert found.error < 0.002 * found.value


@pytest.mark.parametrize(
    ("claims", "cv"),
    [
        (rl.Lomax(shape=0.7, scale=1), 0),
        (rl.Empirical(values=[1, 1, 2, 3.3, 19]), 0),
        (rl.Gamma(shape=2, rate=0.4), 0.4),
    ],
)
def test_heavy_tails_atoms_and_an_uncertain_rate_agree_with_simulation(claims, cv):
    year = OneYear(claims, 20, cv, 115)
    u = [0, year.capital(0.1), year.capital(0.005)]
    model = rl.RiskModel(premium=115, claim_rate=20, claim_rate_cv=cv, claims=claims)
    seen = rl.simulate(model, u=u, t=1, paths=400_000, seed=1, estimator="crude", jobs=1)
    assert (abs(seen["value"] - np.array([year.psi(0), 0.1, 0.005])) < 4 * seen["se"]).all()


def test_no_capital_is_needed_where_a_claim_is_rarer_than_the_target():
    assert OneYear(rl.Exponential(mean=1), 0.004, 0, 1).capital(0.005) == 0
