"""Dickson's integral formulas and closed forms, each against another route."""

import math
from pathlib import Path

import numpy as np
import pytest
from reference import assert_within_error
from scipy import integrate
from scipy.integrate import quad

from ruinlab.analytic import evaluate, exact
from ruinlab.analytic.papers.dickson.surplus import surplus_joint_density
from ruinlab.model import (
    Erlang,
    Exponential,
    Gamma,
    Grid,
    InputError,
    Mixture,
    PhaseType,
    Refusal,
    RiskModel,
    Uniform,
)

FOUR = ["ruin_probability", "ruin_time_density", "deficit_density", "joint_density"]
ERLANG = RiskModel(premium=1.9, claim_rate=0.7, claims=Gamma(shape=2, rate=1.3))
EXPONENTIAL = ERLANG.replace(claims=Exponential(rate=1.3))
BASE = RiskModel(premium=1.9, claim_rate=0.7, claims=Exponential(rate=1.3))
GARCIA = np.loadtxt(Path(__file__).parents[2] / "data" / "garcia_survival.csv", delimiter=",", skiprows=1)
GARCIA_CLAIMS = {
    1: Exponential(rate=1),
    2: Erlang(shape=2, rate=2),
    3: Mixture(components=[(1 / 3, Exponential(rate=0.5)), (2 / 3, Exponential(rate=2))]),
}


def assert_agree(model, first, second, accuracy, digits=None, **axes):
    a, b = (evaluate(model, Grid(**axes), name, digits) for name in (first, second))
    assert len(a) == len(b) == len(Grid(**axes))
    assert (np.abs(a["value"] - b["value"]) <= a["error"] + b["error"]).all()
    assert (a["error"] <= accuracy * a["value"] + 1e-290).all()


def gauss(*edges):
    nodes, weights = np.polynomial.legendre.leggauss(12)
    half = np.diff(edges)[:, None] / 2
    return (np.array(edges[:-1])[:, None] + half * (nodes + 1)).ravel(), (half * weights).ravel()


@pytest.mark.parametrize("premium", [0.6, 1.077, 1.9])
def test_erlang_forms(premium):
    model = ERLANG.replace(premium=premium)
    assert_agree(model, "dickson_erlang", "prabhu", 1e-10, u=[0, 2, 150], t=[0, 1e-6, 1.5, 40])
    assert_agree(model, "dickson_erlang", "albrecher_series", 1e-10, u=[1e-9, 30], t=2, quantities=FOUR[1])
    assert_agree(model, "dickson_erlang_zero", "dickson_erlang", 1e-14, u=0, t=[0.1, 9], y=[0, 2], quantities=FOUR)


def test_erlang_at_zero_with_digits_and_only_there():
    assert_agree(ERLANG, "dickson_erlang_zero", "albrecher_series", 1e-39, 40, u=0, t=1.5, quantities=FOUR[:2])
    with pytest.raises(Refusal, match="u = 0"):
        evaluate(ERLANG, Grid(u=1, t=1), "dickson_erlang_zero")


@pytest.mark.usefixtures("six_digits")
def test_integral_against_the_closed_forms():
    axes = {"u": [0, 0.01, 2.3], "t": [0.05, 4], "y": [0, 0.7], "quantities": FOUR}
    assert_agree(ERLANG, "dickson_integral", "dickson_erlang", 1e-5, **axes)
    assert_agree(EXPONENTIAL, "dickson_integral", "dickson_bessel", 1e-5, **axes)
    large = RiskModel(loading=1e-6, claim_rate=3000, claims=Gamma(shape=2, rate=1e-6))
    assert_agree(large, "dickson_integral", "dickson_erlang", 1e-6, u=3e6, t=2e-3, y=1e6, quantities=FOUR)


@pytest.mark.parametrize("shape", [0.5, 1.7])
def test_integral_error_covers_a_rough_density(shape):
    model = ERLANG.replace(claims=Gamma(shape=shape, rate=0.8))
    assert_agree(model, "dickson_integral", "prabhu", 1e-3, u=[0, 1.1], t=[0.4, 3])


def test_surplus_density_integrates_to_the_probability_of_ruin():
    model = ERLANG.replace(claims=Uniform(low=0, high=3))
    y, weights = gauss(0, 1, 1.9, 2.9, 3)
    density = evaluate(model, Grid(u=1, t=1, y=y, quantities="surplus_density"), "dickson_integral")
    psi = evaluate(model, Grid(u=1, t=1), "dickson_integral")
    assert weights @ density["value"] == pytest.approx(psi["value"][0], rel=1e-6)


def test_surplus_density_jumps_at_u_and_is_continuous_from_the_right():
    grid = Grid(u=2, t=3, y=[2 - 1e-9, 2, 2 + 1e-9, 0, 9], quantities="surplus_density")
    below, at, above, *outside = evaluate(EXPONENTIAL, grid, "dickson_integral")["value"]
    assert at == pytest.approx(above, rel=1e-7)
    assert at - below == pytest.approx(0.7 / 1.9 * math.exp(-2.6), rel=1e-6)
    assert outside == [0, 0]


@pytest.mark.usefixtures("six_digits")
@pytest.mark.parametrize("u", [0, 1.2])
@pytest.mark.parametrize("y", [None, 0.6])
def test_joint_density_and_its_singular_part_add_up(u, y):
    t, top = 1.5, u + 1.9 * 1.5
    x, weights = gauss(*sorted({0, 1.9 * t, top}))
    result = surplus_joint_density(ERLANG, u=u, t=t, x=x, y=y)
    singular = 0.7 * math.exp(-0.7 * t) * (ERLANG.claims.tail(top) if y is None else ERLANG.claims.density(top + y))
    whole = evaluate(ERLANG, Grid(u=u, t=t, y=y, quantities=FOUR[1 if y is None else 3]), "dickson_erlang")
    assert weights @ result["value"] + singular == pytest.approx(whole["value"][0], rel=1e-7)
    assert "x = u + ct" in result.notes[0]


def test_joint_density_integrates_over_time_to_the_surplus_density():
    t = np.linspace(0, 0.5, 21)
    joint = surplus_joint_density(ERLANG, u=2, t=t, x=1)["value"]
    whole = evaluate(ERLANG, Grid(u=2, t=0.5, y=1, quantities="surplus_density"), "dickson_integral")
    assert integrate.simpson(joint, x=t) == pytest.approx(whole["value"][0], rel=1e-5)


def test_refusals():
    with pytest.raises(Refusal, match="interest"):
        surplus_joint_density(ERLANG.replace(interest=0.1), u=1, t=1, x=1)
    with pytest.raises(InputError, match="x"):
        surplus_joint_density(ERLANG, u=1, t=1, x=-1)
    with pytest.raises(Refusal, match="too small"):
        evaluate(ERLANG, Grid(u=60, t=1), "dickson_integral")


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
