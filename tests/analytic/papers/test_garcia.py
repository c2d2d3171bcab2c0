"""Garcia's series and transform against his tables (recomputed), each other and closed forms."""

import csv
import math
from pathlib import Path

import mpmath
import numpy as np
import pytest
from scipy import special

import ruinlab as rl
from ruinlab.analytic.ruin_time import ruin_time_transform
from ruinlab.model import InputError, Refusal
from ruinlab.model.laws.base import gauss_cells

MIXED = rl.Mixture(components=[(1 / 3, rl.Exponential(rate=0.5)), (2 / 3, rl.Exponential(rate=2))])
TABLES = {
    "garcia_exponential": ("1", rl.Exponential(rate=1)),
    "garcia_erlang": ("2", rl.Erlang(shape=2, rate=2)),
    "garcia_mixture": ("3", MIXED),
}


@pytest.mark.parametrize("series", TABLES)
def test_series_and_transform_give_the_tables(series):
    table, claims = TABLES[series]
    with (Path(__file__).parents[2] / "data" / "garcia_survival.csv").open() as file:
        survival = {
            (int(r["u"]), int(r["t"])): float(r["survival"]) for r in csv.DictReader(file) if r["table"] == table
        }
    model = rl.RiskModel(premium=1.1, claim_rate=1, claims=claims)
    for method in (series, "garcia_transform"):
        result = rl.exact(model, u=[0, 2, 10], t=[1, 5], method=method)
        expected = [survival[u, t] for u in (0, 2, 10) for t in (1, 5)]
        assert 1 - result["value"] == pytest.approx(expected, abs=2e-12, rel=0)


@pytest.mark.parametrize("series", TABLES)
@pytest.mark.parametrize("loading", [0.7, 0, -0.4])
def test_series_agree_with_the_walk_at_large_scales(series, loading):
    model = rl.RiskModel(loading=loading, claim_rate=3000, claims=TABLES[series][1].scaled(2e6))
    ours, walk = (rl.exact(model, u=[0, 9e7], t=[1e-7, 8e-4], method=name) for name in (series, "phase_type_finite"))
    assert (np.abs(ours["value"] - walk["value"]) <= ours["error"] + walk["error"]).all()


@pytest.mark.parametrize(("series", "shape"), [("garcia_exponential", 1), ("garcia_erlang", 2)])
def test_forty_digits_agree_with_the_ballot_theorem(series, shape):
    """At u = 0 survival is E[(ct - S(t))+] / ct."""
    model = rl.RiskModel(premium=1.9, claim_rate=0.7, claims=rl.Gamma(shape=shape, rate=1.3))
    value = rl.exact(model, u=0, t=2, method=series, digits=40)["value"][0]
    with mpmath.workdps(60):
        mean, x = mpmath.mpf("1.4"), mpmath.mpf("3.8") * mpmath.mpf("1.3")

        def below(k):
            return mpmath.gammainc(k, 0, x, regularized=True)

        terms = (
            mean**n / mpmath.factorial(n) * (below(n * shape) - n * shape / x * below(n * shape + 1))
            for n in range(1, 60)
        )
        assert abs(mpmath.mpf(value) - (1 - mpmath.exp(-mean) * (1 + mpmath.fsum(terms)))) < 1e-40


def test_mixture_series_refuses_rates_that_nearly_meet():
    claims = rl.Mixture(components=[(0.5, rl.Exponential(rate=1)), (0.5, rl.Exponential(rate=1.001))])
    with pytest.raises(Refusal, match=r"too many terms.*phase_type_finite"):
        rl.exact(rl.RiskModel(loading=0.1, claim_rate=1, claims=claims), u=1, t=5, method="garcia_mixture")


@pytest.mark.parametrize("shape", [0.05, 2.5, 30.5])
@pytest.mark.parametrize("loading", [0.5, 0, -0.3])
def test_transform_agrees_with_the_ballot_theorem_for_any_shape(shape, loading):
    model = rl.RiskModel(loading=loading, claim_rate=0.7, claims=rl.Gamma(shape=shape, rate=1.3))
    t, n = np.array([0.01, 3, 30])[:, None], np.arange(1, 150)
    x, k = 1.3 * model.premium * t, n * shape
    counts = np.exp(n * np.log(0.7 * t) - 0.7 * t - special.gammaln(n + 1))
    psi = (counts * (special.gammaincc(k, x) + k / x * special.gammainc(k + 1, x))).sum(axis=1)
    result = rl.exact(model, u=0, t=t[:, 0], method="garcia_transform")
    assert (np.abs(result["value"] - psi) <= result["error"] + 1e-13 * psi).all()
    assert (result["error"] < 1e-8 * psi).all()


def test_transform_of_the_time_for_exponential_claims():
    lam, c, alpha = 0.7, 1.9, 1.3
    model = rl.RiskModel(premium=c, claim_rate=lam, claims=rl.Exponential(rate=alpha))
    result = ruin_time_transform(model, u=[0, 3, 200], discount=[0, 1e-9, 0.05, 4])
    b = c * alpha - lam - result["discount"]
    r = (b + np.sqrt(b * b + 4 * c * alpha * result["discount"])) / (2 * c)
    assert (np.abs(result["value"] - (1 - r / alpha) * np.exp(-r * result["u"])) <= result["error"]).all()
    assert (result["error"] < 1e-10 * result["value"]).all()


@pytest.mark.parametrize("loading", [0.5, 0, -0.3])
def test_inverted_transform_meets_the_matrix_form_at_a_whole_shape(loading):
    whole, near = (
        ruin_time_transform(
            rl.RiskModel(loading=loading, claim_rate=2000, claims=rl.Gamma(shape=shape, scale=1e6)),
            u=[0, 1e6, 1e8],
            discount=[0, 1, 3000],
        )
        for shape in (3, np.nextafter(3, 4))
    )
    assert whole["method"][0] != near["method"][0]
    assert (np.abs(whole["value"] - near["value"]) <= whole["error"] + near["error"]).all()
    assert (near["error"] < 1e-8 * near["value"]).all()


def test_transform_is_the_discounted_integral_of_the_density():
    claims = rl.Mixture(components=[(0.4, rl.Gamma(shape=0.5, rate=0.8)), (0.6, rl.Erlang(shape=2, rate=3))])
    model = rl.RiskModel(loading=0.2, claim_rate=0.7, claims=claims)
    t, weights = (part.ravel() for part in gauss_cells(np.array([0, 1, 3, 7, 14.0])))
    density = rl.exact(model, u=2, t=t, quantities="ruin_time_density", method="garcia_transform")["value"]
    expected = weights @ (np.exp(-2 * t) * density)
    assert ruin_time_transform(model, u=2, discount=2)["value"][0] == pytest.approx(expected, rel=1e-9)


def test_transform_refuses_what_it_cannot_do():
    model = rl.RiskModel(loading=0.2, claim_rate=0.7, claims=MIXED)
    for discount in (-0.1, math.inf, "much"):
        with pytest.raises(InputError, match="discount"):
            ruin_time_transform(model, u=1, discount=discount)
    with pytest.raises(Refusal, match="interest"):
        ruin_time_transform(model.replace(interest=0.03), u=1, discount=0.1)
    with pytest.raises(Refusal, match="gamma"):
        ruin_time_transform(model.replace(claims=rl.Lomax(shape=3, scale=2)), u=1, discount=0.1)
