"""Parameters far from the usual, each against a route that needs none of the methods."""

import math
from concurrent.futures import ThreadPoolExecutor

import mpmath
import numpy as np
import pytest
from scipy import integrate

import ruinlab as rl
from ruinlab.analytic import evaluate
from ruinlab.model import Grid

TWO_SCALES = {
    "phase type": rl.PhaseType(start=[0.6, 0.4], generator=[[-1e3, 300], [0, -1]]),
    "mixture": rl.Mixture(components=[(0.5, rl.Lognormal(meanlog=-14, sdlog=0.5)), (0.5, rl.Lomax(shape=3, scale=2))]),
}


def assert_is_ruin_by_the_first_claim(model, u, t, method):
    """A second claim by t has a chance below (λt)² / 2."""
    lam, c = model.claim_rate, model.premium
    first = lam * t * integrate.quad(lambda s: math.exp(-lam * t * s) * model.claims.tail(u + c * t * s), 0, 1)[0]
    (row,) = rl.exact(model, u=u, t=t, method=method).rows
    assert abs(row["value"] - first) <= row["error"] + (lam * t) ** 2 / 2 + 1e-13 * first
    assert row["error"] < 1e-3 * first


@pytest.mark.parametrize("claims", [rl.Gamma(shape=0.3, scale=2), rl.Pareto(shape=1, minimum=3)], ids=repr)
def test_a_horizon_that_earns_almost_nothing_beside_the_surplus(claims):
    model = rl.RiskModel(claims=claims, claim_rate=3000, premium=1080)
    assert_is_ruin_by_the_first_claim(model, 5.1, 3.3e-16, "dickson_integral")


@pytest.mark.usefixtures("six_digits")
@pytest.mark.parametrize("name", TWO_SCALES)
def test_a_short_path_from_zero_meets_the_smallest_claims(name):
    model = rl.RiskModel(claims=TWO_SCALES[name], claim_rate=0.7, loading=0.1)
    assert_is_ruin_by_the_first_claim(model, 0, 1e-5, "pde")


def test_no_probability_exceeds_one():
    model = rl.RiskModel(claims=rl.Weibull(shape=1.001, scale=1), claim_rate=3000, loading=1e-9)
    assert (rl.exact(model, u=[0, 0.4], t="inf", method="cramer_lundberg")["value"] <= 1).all()


@pytest.mark.parametrize(
    ("method", "t"), [("cramer", math.inf), ("garcia_exponential", 2.0), ("shiu_ladder", math.inf)]
)
def test_mpmaths_global_precision_is_neither_read_nor_changed(method, t):
    model, grid = rl.RiskModel(claims=rl.Exponential(rate=1.3), claim_rate=0.7, premium=1.1), Grid(u=0.9, t=t)

    def value(digits):
        return evaluate(model, grid, method, digits)["value"][0]

    precisions = [20, 45, 30, 60]
    alone = list(map(value, precisions))
    assert mpmath.mp.prec == 53
    with mpmath.workprec(7), ThreadPoolExecutor(4) as threads:
        together = list(threads.map(value, precisions))
        assert mpmath.mp.prec == 7
    assert together == alone


def test_renewal_formulas_agree_at_extreme_loadings():
    waits, u = rl.Erlang(shape=3, rate=2e6), np.array([0, 4e-9, 3e-7])
    for loading in (1e-4, 0.3, 1e3):
        model = rl.RiskModel(claims=rl.Exponential(mean=2e-9), waits=waits, loading=loading)
        a, b = (rl.exact(model, u=u, t="inf", method=name) for name in ("sparre_andersen", "phase_type_renewal"))
        assert (abs(a["value"] - b["value"]) <= a["error"] + b["error"]).all()
        assert (a["error"] + b["error"] <= 1e-3 * a["value"]).all()


@pytest.mark.parametrize(("claims", "far"), [(rl.Exponential(mean=2), math.inf), (rl.Uniform(low=0, high=2), 0)])
def test_waits_with_an_infinite_hazard_at_zero(claims, far):
    model = rl.RiskModel(claims=claims, waits=rl.Gamma(shape=0.4, rate=3), loading=0.2)
    result = rl.exact(model, u=[1, 1e5], t=0, quantities="ruin_time_density")
    assert result["value"].tolist() == [math.inf, far]


def test_the_surplus_before_ruin_when_the_premium_earned_is_tiny_beside_it():
    """Below u it takes two claims: one down to y, and one above y."""
    model, t = rl.RiskModel(claims=rl.Exponential(mean=1.3), claim_rate=0.7, premium=0.01), 1e-12
    result = rl.exact(model, u=6.5, t=t, y=0.78, quantities="surplus_density", method="phase_type_finite")
    assert result["value"][0] == pytest.approx((0.7 * t) ** 2 / 2 * math.exp(-5) / 1.3, rel=1e-10, abs=0)
