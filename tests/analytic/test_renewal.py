"""Renewal arrivals at a finite t, by three routes that share no code, and ultimate ruin with no premium."""

import numpy as np
import pytest
from scipy import special

import ruinlab as rl

ERLANG = rl.RiskModel(premium=2.6, waits=rl.Erlang(shape=2, rate=2.6), claims=rl.Exponential(rate=0.7))
BURSTS = rl.Mixture(components=[(0.8, rl.Exponential(mean=0.2)), (0.2, rl.Exponential(mean=3))])


def agree(first, second, within=1e-8):
    assert (abs(first["value"] - second["value"]) <= first["error"] + second["error"]).all()
    assert first["value"] == pytest.approx(second["value"], rel=within)


@pytest.mark.parametrize("method", ["phase_type_finite", "sparre_andersen", "pde"])
@pytest.mark.parametrize(
    ("quantity", "u", "t", "expected"),
    [("ruin_probability", 4, 10, 0.1895527825), ("ruin_time_density", 2, 1.5, 0.07354455489)],
)
def test_erlang_waits_against_a_precise_inversion(method, quantity, u, t, expected):
    assert rl.exact(ERLANG, u=u, t=t, quantities=quantity, method=method)["value"] == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize("waits", [BURSTS, rl.Erlang(shape=12, rate=15)])
@pytest.mark.parametrize("quantity", ["ruin_probability", "joint_density"])
def test_the_transform_keeps_the_digits_of_rare_ruin(waits, quantity):
    model, grid = ERLANG.replace(waits=waits), {"u": [0, 4, 90], "t": [1, 7], "y": 1, "quantities": quantity}
    agree(rl.exact(model, method="sparre_andersen", **grid), rl.exact(model, method="phase_type_finite", **grid))


def test_waits_with_no_closed_transform_are_integrated():
    by_quadrature = ERLANG.replace(waits=rl.Weibull(shape=1 + 1e-9, scale=0.8))
    poisson = ERLANG.replace(waits=rl.Exponential(mean=0.8))
    found = rl.exact(by_quadrature, u=3, t=0.7, method="sparre_andersen")
    assert found["value"] == pytest.approx(rl.exact(poisson, u=3, t=0.7)["value"], rel=1e-7)


@pytest.mark.parametrize("t", [2, "inf"])
def test_the_solver_carries_the_phase_of_the_wait(t):
    model = ERLANG.replace(waits=BURSTS, claims=rl.Erlang(shape=2, rate=1.5))
    grid = {"u": [0, 5], "t": t, "y": 0.8, "quantities": "deficit_density"}
    agree(rl.exact(model, method="pde", **grid), rl.exact(model, **grid))


@pytest.mark.usefixtures("six_digits")
def test_phases_go_through_a_plan_with_a_payment():
    # The two phases end at the same rate, so these waits are exponential, and have no memory.
    waits = rl.PhaseType(start=[0.3, 0.7], generator=[[-2.5, 1.2], [0.4, -1.7]])
    model = ERLANG.replace(waits=waits, interest=0.1, plan={"payment": [0, -1.5], "claim_size": [1, 1.4]})
    poisson = model.replace(waits=rl.Exponential(rate=1.3))
    assert "waits" in model.features - poisson.features
    agree(rl.exact(model, u=2, t=1.8, method="pde"), rl.exact(poisson, u=2, t=1.8), within=1e-7)


@pytest.mark.parametrize("method", ["segerdahl", "pde"])
def test_with_no_premium_the_discounted_claims_have_a_gamma_law(method):
    model = rl.RiskModel(premium=0, claim_rate=1.4, interest=0.09, claims=rl.Exponential(rate=0.7))
    assert rl.exact(model, u=[0, 25], t="inf", method=method)["value"] == pytest.approx([1, 0.2885438526], rel=1e-9)


def test_with_no_premium_claims_of_one_size_have_dickmans_law():
    model = rl.RiskModel(premium=0, claim_rate=0.2, interest=0.1, claims=rl.Discrete(values=[1], probabilities=[1]))
    u = np.array([0.3, 1])
    expected = 1 - np.exp(-2 * np.euler_gamma) * u**2 / special.gamma(3)
    assert rl.exact(model, u=u, t="inf")["value"] == pytest.approx(expected, rel=1e-9)
