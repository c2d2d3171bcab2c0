"""Each formula against a second route."""

import math
from pathlib import Path

import mpmath
import numpy as np
import pytest
from scipy.integrate import quad

from ruinlab.analytic import exact
from ruinlab.analytic.numerics.doubles import EPS, poisson
from ruinlab.analytic.numerics.precision import context
from ruinlab.model import Erlang, Exponential, Gamma, Mixture, PhaseType, Refusal, RiskModel, Weibull

BASE = RiskModel(premium=1.9, claim_rate=0.7, claims=Exponential(rate=1.3))
GARCIA = np.loadtxt(Path(__file__).parents[2] / "data" / "garcia_survival.csv", delimiter=",", skiprows=1)
GARCIA_CLAIMS = {
    1: Exponential(rate=1),
    2: Erlang(shape=2, rate=2),
    3: Mixture(components=[(1 / 3, Exponential(rate=0.5)), (2 / 3, Exponential(rate=2))]),
}


def assert_within_error(result, truth, slack=0.0, at_most=1e-10):
    truth = np.array(truth, dtype=float)
    np.testing.assert_array_less(np.abs(result["value"] - truth), result["error"] + slack)
    np.testing.assert_array_less(result["error"], at_most * truth + 1e-290)


@pytest.mark.parametrize("table", GARCIA_CLAIMS)
def test_prabhu_gives_garcias_tables(table):
    rows = GARCIA[GARCIA[:, 0] == table]
    model = RiskModel(premium=1.1, claim_rate=1, claims=GARCIA_CLAIMS[table])
    result = exact(model, u=np.unique(rows[:, 1]), t=np.unique(rows[:, 2]), method="prabhu")
    found = {(row["u"], row["t"]): row["value"] for row in result.rows}
    np.testing.assert_allclose([1 - found[u, t] for _, u, t, _ in rows], rows[:, 3], rtol=0, atol=2e-12)


@pytest.mark.parametrize("premium", [0.3, 0.7 / 1.3, 1.9])
def test_prabhu_and_bessel_agree_far_into_the_tail(premium):
    model, grid = BASE.replace(premium=premium), {"u": [0, 1e-9, 3, 80, 400], "t": [1e-8, 0.5, 200]}
    bessel = exact(model, **grid, method="dickson_bessel")
    assert_within_error(exact(model, **grid, method="prabhu"), bessel["value"], bessel["error"])


def test_prabhu_takes_one_law_alike_as_gamma_and_as_phase_type():
    # The third phase is never entered, but its rate makes each claim a long mixture of stages.
    spelt = PhaseType(start=[1, 0, 0], generator=[[-1.3, 1.3, 0], [0, -1.3, 0], [0, 0, -3]])
    grid = {"u": [0, 2, 70], "t": [0.1, 6], "method": "prabhu"}
    gamma = exact(BASE.replace(claims=Gamma(shape=2, rate=1.3)), **grid)
    assert_within_error(exact(BASE.replace(claims=spelt), **grid), gamma["value"], gamma["error"])


def test_prabhu_refuses_only_the_horizon_that_is_too_long():
    with pytest.warns(UserWarning, match="too many claims"):
        assert exact(BASE, u=1, t=[1, 1e9], method="prabhu")["t"].tolist() == [1]


@pytest.mark.parametrize("t", [1e3, 1e7])
def test_bessel_integral_tends_to_cramer(t):
    ultimate = exact(BASE, u=[0, 2, 90], t=math.inf, digits=30)["value"]
    assert_within_error(exact(BASE, u=[0, 2, 90], t=t, method="dickson_bessel"), ultimate, at_most=1e-9)


@pytest.mark.parametrize("model", [BASE, BASE.replace(loading=1e-3)])
def test_bessel_density_matches_the_printed_form(model):
    grid = {"u": [0, 2, 300], "t": [1e-9, 1.5, 200, 1e6], "y": 0.4, "quantities": "joint_density"}
    assert_within_error(exact(model, **grid), exact(model, **grid, digits=30)["value"])


@pytest.mark.parametrize("model", [BASE, BASE.replace(interest=0.1)])
def test_densities_integrate_to_the_ruin_probability(model):
    def at(quantity, t=3.0, y=None):
        return exact(model, u=2, t=t, y=y, quantities=quantity)["value"][0]

    psi = at("ruin_probability")
    assert quad(lambda y: at("deficit_density", y=y), 0, 40)[0] == pytest.approx(psi, rel=1e-9)
    assert quad(lambda t: at("ruin_time_density", t), 0, 3)[0] == pytest.approx(psi, rel=1e-9)
    over_time = quad(lambda t: at("joint_density", t, 0.4), 0, 3)[0]
    assert over_time == pytest.approx(at("deficit_density", y=0.4), rel=1e-9)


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


@pytest.mark.parametrize(
    "claims",
    [
        Gamma(shape=1, rate=1.3),
        Weibull(shape=1, scale=1 / 1.3),
        PhaseType(start=[1], generator=[[-1.3]]),
        Mixture(components=[(0.4, Exponential(rate=1.3)), (0.6, Erlang(shape=1, rate=1.3))]),
    ],
)
def test_cramer_knows_exponential_claims_however_spelt(claims):
    result = exact(BASE.replace(claims=claims), u=2, t=math.inf, method="cramer")
    assert result["value"][0] == pytest.approx(0.7 / 2.47 * math.exp(-2 * (1.3 - 0.7 / 1.9)), rel=1e-14)


def test_digits_read_inputs_as_decimals_and_leave_global_precision_alone():
    before, mp = mpmath.mp.prec, context(80)
    result = exact(BASE, u=0, t=math.inf, digits=50)
    assert abs(mp.mpf(result["value"][0]) - mp.mpf(70) / 247) <= result["error"][0] < 1e-50
    assert mpmath.mp.prec == before


@pytest.mark.parametrize(("n", "mean"), [(0, 3.0), (-0.5, 0.2), (20, 1e-3), (20.5, 22.0), (1e6, 1.001e6)])
def test_poisson_keeps_its_relative_accuracy(n, mean):
    mp = context(40)
    truth = float(mp.mpf(mean) ** n * mp.exp(-mean) / mp.gamma(n + 1))
    assert abs(poisson(n, mean) / truth - 1) < 4 * EPS * (abs(n - mean) + abs(math.log(truth)) + 1)
