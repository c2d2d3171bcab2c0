"""Pollaczek-Khinchine, Lundberg and the approximations."""

import math

import mpmath
import numpy as np
import pytest
from reference import CASES, MODELS
from scipy import stats

import ruinlab as rl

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
    (found,) = ultimate(model, row["u"], "pollaczek_khinchine").rows
    assert found["lower_bound"] <= row["value"] * (1 + 1e-12) and row["value"] * (1 - 1e-12) <= found["upper_bound"]
    assert found["upper_bound"] < 1.5 * found["lower_bound"]
    assert found["value"] == pytest.approx(row["value"], rel=1e-6, abs=0)


@pytest.mark.parametrize("loading", [1e-4, 0.3, 50])
def test_pollaczek_khinchine_error_holds_between_nodes_and_at_any_scale(loading):
    model = rl.RiskModel(loading=loading, claim_rate=3000, claims=rl.Exponential(mean=2e6))
    u = 2e6 * np.concatenate([[0, 1e-9], np.geomspace(0.1, 400, 23)])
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


def test_adjustment_coefficient():
    (row,) = rl.adjustment_coefficient(MODELS["gamma-small-shape"]).rows
    assert abs(row["value"] - (1.2 - 4 + math.sqrt(1.2**2 + 8 * 1.2)) / (4 * 1.2)) <= row["error"] < 1e-12
    assert ultimate(MODELS["exponential"], 2, "lundberg")["value"] == pytest.approx(math.exp(-2 * (1.3 - 0.7 / 1.9)))


@pytest.mark.parametrize(
    ("claims", "loading", "reason"),
    [
        (rl.Lognormal(meanlog=0, sdlog=0.1), 0.1, "heavy-tailed"),
        (rl.Exponential(rate=2), 0, "does not exceed"),
        (stats.invgauss(1.0), 5, "becomes infinite"),
    ],
)
def test_no_adjustment_coefficient_is_invented(claims, loading, reason):
    with pytest.raises(rl.Refusal, match=reason):
        rl.adjustment_coefficient(rl.RiskModel(loading=loading, claim_rate=2, claims=claims))


@pytest.mark.parametrize("method", ["de_vylder", "beekman_bowers"])
def test_moment_approximations(method):
    assert ultimate(MODELS["exponential"], 2, method)["value"] == pytest.approx(0.04397865003439, rel=1e-11)
    assert ultimate(MODELS["gamma"], 3, method)["value"] == pytest.approx(0.09448255440711, rel=0.01)
    with pytest.raises(rl.Refusal, match="order 3"):
        ultimate(MODELS["lomax"], 3, method)


def test_diffusion_is_an_inverse_gaussian_passage():
    drift, variance = 1.9 - 0.7 / 1.3, 0.7 * 2 / 1.3**2
    passage = stats.invgauss(variance / (2 * drift), scale=4 / variance).cdf([1.5, math.inf])
    found = rl.exact(MODELS["exponential"], u=2, t=[1.5, "inf"], method="diffusion")
    assert found["value"] == pytest.approx(math.exp(-4 * drift / variance) * passage, rel=1e-10)


def test_subexponential_asymptote():
    found = ultimate(MODELS["lomax"], 1e5, "subexponential")
    assert found["value"] == pytest.approx(0.0001002098362138, rel=0.003)
    assert found["kind"][0] == "approximation"
