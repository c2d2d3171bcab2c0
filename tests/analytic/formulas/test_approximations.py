"""The adjustment coefficient, Lundberg's bound and the approximations."""

import math

import pytest
from reference import MODELS
from scipy import stats

import ruinlab as rl


def ultimate(model, u, method, **options):
    return rl.exact(model, u=u, t="inf", method=method, **options)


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
