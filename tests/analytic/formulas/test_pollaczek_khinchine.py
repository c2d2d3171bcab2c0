"""The Pollaczek-Khinchine formula."""

import math

import mpmath
import numpy as np
import pytest
from reference import CASES, MODELS

import ruinlab as rl
from ruinlab.analytic import Budget

ULTIMATE = [
    pytest.param(model, row, id=f"{name}-{row['u']}")
    for name, model, quantity, rows in CASES
    for row in rows
    if quantity == "ruin_probability" and math.isinf(row["t"]) and model.real_force == 0
    if not (model.waits or model.volatility)
]


def ultimate(model, u, method, **options):
    return rl.exact(model, u=u, t="inf", method=method, **options)


@pytest.mark.parametrize(("model", "row"), ULTIMATE)
def test_pollaczek_khinchine_is_accurate_and_its_bounds_hold(model, row):
    with Budget(enough=1e-7).applied():
        (found,) = ultimate(model, row["u"], "pollaczek_khinchine").rows
    assert found["lower_bound"] <= row["value"] * (1 + 1e-12) and row["value"] * (1 - 1e-12) <= found["upper_bound"]
    assert found["upper_bound"] < 1.5 * found["lower_bound"]
    assert found["value"] == pytest.approx(row["value"], rel=1e-6, abs=0)


@pytest.mark.parametrize("loading", [1e-4, 0.3, 50])
def test_pollaczek_khinchine_error_holds_between_nodes_and_at_any_scale(loading):
    model = rl.RiskModel(loading=loading, claim_rate=3000, claims=rl.Exponential(mean=2e6))
    u = 2e6 * np.concatenate([[0, 1e-9], np.geomspace(0.1, 400, 23)])
    with Budget(enough=1e-6).applied():
        found = ultimate(model, u, "pollaczek_khinchine")
    truth = np.exp(-loading / (1 + loading) * u / 2e6) / (1 + loading)
    assert np.all(abs(found["value"] - truth) <= found["error"] + 1e-13 * truth)
    assert np.all(found["error"] < 1e-4 * truth)


def test_pollaczek_khinchine_with_a_heavy_tail_matches_transform_inversion():
    model = rl.RiskModel(loading=0.4, claim_rate=2, claims=rl.Lomax(shape=3.5, scale=3))

    def transform(s):
        ladder = 2.5 * mpmath.exp(3 * s) * mpmath.expint(3.5, 3 * s)
        return (1 - 2 / (7 - 5 * ladder)) / s

    found = ultimate(model, [7, 10, 5e4], "pollaczek_khinchine")
    with mpmath.workdps(40):
        truth = [float(mpmath.invertlaplace(transform, u, method="talbot")) for u in found["u"]]
    assert np.all(abs(found["value"] - truth) <= found["error"])
    assert np.all(found["error"] < 1e-6 * found["value"])


def test_ultimate_surplus_density_integrates_to_psi():
    x, w = np.polynomial.legendre.leggauss(30)
    y, weights = np.concatenate([1 + x, 17 + 15 * x]), np.concatenate([w, 15 * w])
    found = ultimate(MODELS["erlang"], 2, "pollaczek_khinchine", y=y, quantities="surplus_density")
    assert weights @ found["value"] == pytest.approx(0.2746767848215, rel=1e-8)
