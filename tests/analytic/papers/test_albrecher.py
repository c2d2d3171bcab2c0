"""The gamma series, its special cases, the martingale bound and the horizon, each against another route."""

import math

import mpmath
import numpy as np
import pytest
from reference import assert_within_error
from scipy import integrate, optimize

from ruinlab.analytic import evaluate, exact
from ruinlab.analytic.horizon import ultimate_horizon
from ruinlab.model import (
    Exponential,
    Gamma,
    Grid,
    InputError,
    Lognormal,
    Mixture,
    Refusal,
    RiskModel,
    Uniform,
)

MIXED = Mixture(
    components=[
        {"weight": 0.375, "law": "exponential", "rate": 0.5},
        {"weight": 0.625, "law": "erlang", "shape": 3, "rate": 1.5},
    ]
)
BASE = RiskModel(premium=1.9, claim_rate=0.7, claims=Exponential(rate=1.3))


def model(interest, claims=None, premium=1.9, claim_rate=0.7, **more):
    claims = claims or Exponential(rate=1.3)
    return RiskModel(premium=premium, claim_rate=claim_rate, claims=claims, interest=interest, **more)


def assert_agree(risk, first, second, digits=None, **axes):
    a, b = (evaluate(risk, Grid(**axes), name, digits) for name in (first, second))
    assert len(a) == len(b) == len(Grid(**axes))
    assert (np.abs(a["value"] - b["value"]) <= a["error"] + b["error"]).all()
    assert (a["error"] <= 10.0 ** (1 - (digits or 12)) * a["value"]).all()


@pytest.mark.parametrize("k", [1, 2])
@pytest.mark.parametrize("premium", [0.2, 1.9])
def test_closed_forms(k, premium):
    risk, name = model(0.7 / k + 0.1, premium=premium, inflation=0.1), f"albrecher_k{k}"
    quantities = ["ruin_probability", "ruin_time_density", "deficit_density", "joint_density"]
    assert_agree(risk, name, "albrecher_finite", u=[0, 2, 200], t=[0, 1e-9, 3], y=0.4, quantities=quantities)
    assert_agree(risk, name, "segerdahl", u=[0, 2, 200], t=math.inf)
    assert_agree(model(0.7 / k, premium=premium), name, "albrecher_finite", 40, u=[0, 2], t=3)


def test_digits_need_a_ratio_that_is_exactly_whole():
    with pytest.raises(Refusal, match="decimals given"):
        evaluate(model(1 / 3, claim_rate=1), Grid(u=1, t=1), "albrecher_finite", 30)


@pytest.mark.parametrize("name", ["albrecher_ultimate", "albrecher_series"])
def test_ultimate_series_and_its_radius(name):
    assert_agree(model(0.11), name, "segerdahl", u=[0, 3, 12], t=math.inf)
    assert_agree(model(0.11, premium=0.4), name, "segerdahl", 30, u=[0, 2], t=math.inf)
    assert_agree(model(0.1), name, "segerdahl", u=[0, 3, 300], t=math.inf)
    with pytest.raises(Refusal, match=r"does not converge.*17\.27.*segerdahl"):
        evaluate(model(0.11), Grid(u=18, t=math.inf), name)


def test_series_in_finite_time():
    assert_agree(model(0, MIXED), "albrecher_series", "prabhu", u=[0, 4, 40], t=[0.01, 3])
    assert_agree(model(0.1), "albrecher_series", "albrecher_finite", u=[0, 4], t=3, quantities="ruin_time_density")
    large = model(0, Gamma(shape=2, rate=1e-6), premium=6.0001e9, claim_rate=3000)
    assert_agree(large, "albrecher_series", "prabhu", u=[0, 5e6], t=1e-3)
    with pytest.raises(Refusal, match="does not converge"):
        evaluate(model(0.11), Grid(u=1, t=1e4), "albrecher_series")


@pytest.mark.parametrize(("force", "t"), [(0.13, 2.0), (-0.13, 2.0), (0.13, math.inf)])
def test_series_solves_equation_one(force, t):
    risk, u, h = model(force, MIXED), 2.0, 1e-4
    nodes, weights = np.polynomial.legendre.leggauss(10)
    claims = u * (nodes + 1) / 2
    psi = evaluate(risk, Grid(u=[u + h, u, u - h, *(u - claims)], t=t), "albrecher_series")["value"]
    in_time = evaluate(risk, Grid(u=u, t=t, quantities="ruin_time_density"), "albrecher_series")["value"][0]
    after_claim = u / 2 * weights @ (psi[3:] * MIXED.density(claims)) + MIXED.tail(u)
    drift = (1.9 + force * u) * (psi[0] - psi[2]) / (2 * h)
    assert drift + 0.7 * (after_claim - psi[1]) == pytest.approx(in_time, abs=1e-8)


@pytest.mark.parametrize("claims", [Gamma(shape=1.7, rate=2), Uniform(low=0.2, high=1.5)])
@pytest.mark.parametrize("force", [0.1, 1e-13, 0, -0.1])
@pytest.mark.parametrize(("premium", "u", "t"), [(1.2, 6, 2), (1.2, 2, 9), (0.4, 6, 3)])
def test_bound_matches_a_plain_search(claims, force, premium, u, t):
    s = np.linspace(0, t, 401)

    def exponent(r):
        rates = r * np.exp(-force * s)
        return (
            integrate.cumulative_simpson(0.7 * (claims.mgf(rates) - 1) - premium * rates, x=s, initial=0).max() - r * u
        )

    most = min(claims.mgf_limit, 6) * min(1, math.exp(force * t))
    best = optimize.minimize_scalar(exponent, bounds=(0, most), options={"xatol": 1e-10})
    bound = evaluate(model(force, claims, premium), Grid(u=u, t=t), "delbaen_haezendonck")
    assert bound["kind"][0] == "upper_bound"
    assert bound["value"][0] == pytest.approx(math.exp(best.fun), rel=1e-5)


@pytest.mark.parametrize("force", [0.1, 0.025])
def test_bound_at_the_papers_figures(force):
    risk, grid = model(force, Exponential(rate=1), 1.6, 1), Grid(u=10, t=[2, 5, 10, 30, math.inf])
    ratio = evaluate(risk, grid, "delbaen_haezendonck")["value"] / evaluate(risk, grid)["value"]
    assert ((ratio > 2) & (ratio < 9.2)).all()


def test_bound_is_lundbergs_without_interest_and_needs_a_light_tail():
    bound = evaluate(model(0), Grid(u=[0, 5], t=math.inf), "delbaen_haezendonck")
    assert bound["value"] == pytest.approx([1, math.exp(-5 * (1.3 - 0.7 / 1.9))], rel=1e-13)
    with pytest.raises(Refusal, match="light tail"):
        evaluate(model(0.1, Lognormal(meanlog=0, sdlog=1)), Grid(u=1, t=1), "delbaen_haezendonck")


@pytest.mark.parametrize("epsilon", [1e-2, 1e-9])
def test_horizon_inverts_formula_21(epsilon):
    rate, u = 0.7 + 1.3 * 1.9, np.array([1, 0, 40])
    result = ultimate_horizon(model(0.7), u=u, epsilon=epsilon)
    expected = np.maximum(np.log(0.7 / rate * np.exp(-1.3 * u) / epsilon) / rate, 0)
    assert (np.abs(result["value"] - expected) <= result["error"]).all()
    assert (result["error"] <= 1e-3 * expected).all()


def test_horizon_when_ruin_is_certain():
    t = ultimate_horizon(model(0, premium=0.3), u=0, epsilon=0.01)["value"][0]
    a, lam = 1.3 * 0.3, 0.7
    rate = 2 * math.sqrt(a * lam)
    psi = mpmath.quad(lambda s: 2 * lam * mpmath.exp(-(lam + a) * s) * mpmath.besseli(1, rate * s) / (rate * s), [0, t])
    assert float(psi) == pytest.approx(0.99, abs=1e-9)


def test_horizon_refuses_what_it_cannot_resolve():
    with pytest.raises(Refusal, match="larger epsilon"):
        ultimate_horizon(model(0.1), u=1, epsilon=1e-18)
    with pytest.raises(InputError, match="epsilon"):
        ultimate_horizon(model(0.1), u=1, epsilon=0)


@pytest.mark.parametrize("premium", [0.05, 0.5, 0.7 / 1.3, 1.9])
@pytest.mark.parametrize("interest", [1e-3, 0.07, 0.7, 40])
def test_segerdahl_matches_incomplete_gamma_functions(premium, interest):
    model, grid = BASE.replace(premium=premium, interest=interest), {"u": [0, 1, 30, 450], "t": math.inf}
    assert_within_error(exact(model, **grid), exact(model, **grid, digits=25)["value"])


def test_segerdahl_at_a_tiny_force():
    grid = {"u": [0, 2, 40], "t": math.inf}
    ratio = exact(BASE.replace(interest=1e-12), **grid)["value"] / exact(BASE, **grid)["value"]
    assert ((ratio > 1 - 1e-9) & (ratio < 1)).all()
    assert exact(BASE.replace(interest=1e-12, premium=0.3), **grid)["value"] == pytest.approx(1, abs=1e-12)
    # With no loading, J(0) is half a Gaussian integral, so survival from 0 is √(2 / (πk)) to first order.
    fair = exact(BASE.replace(interest=1e-12, loading=0), u=0, t=math.inf)
    assert 1 - fair["value"][0] == pytest.approx(math.sqrt(2e-12 / (math.pi * 0.7)), rel=1e-5)


def test_albrecher_matches_the_closed_form_for_k_1():
    u, t, speed = np.array([0, 2, 300]), np.array([1e-6, 1, 1e9]), 0.7 + 1.3 * 1.9
    truth = 0.7 / speed * np.outer(np.exp(-1.3 * u), -np.expm1(-speed * t))
    assert_within_error(exact(BASE.replace(interest=0.7), u=u, t=t, method="albrecher_finite"), truth.ravel())


@pytest.mark.parametrize("k", [7, 200])
def test_albrecher_tends_to_segerdahl(k):
    model = BASE.replace(interest=0.7 / k + 0.02, inflation=0.02)
    ultimate = exact(model, u=[0, 5, 150], t=math.inf, digits=25)["value"]
    assert_within_error(exact(model, u=[0, 5, 150], t=2000, method="albrecher_finite"), ultimate)


def test_albrecher_tends_to_the_case_without_interest():
    grid = {"u": [0, 5], "t": [1, 10]}
    result = exact(BASE.replace(interest=0.7e-12), **grid, method="albrecher_finite")
    np.testing.assert_allclose(result["value"], exact(BASE, **grid)["value"], rtol=1e-10)


def test_albrecher_knows_a_whole_ratio_through_rounding_only():
    assert 0.7 / 0.1 == 6.999999999999999
    assert len(exact(BASE.replace(interest=0.1), u=1, t=1, method="albrecher_finite")) == 1
    with pytest.raises(Refusal, match="whole number"):
        exact(BASE.replace(interest=0.1 + 1e-11), u=1, t=1, method="albrecher_finite")
