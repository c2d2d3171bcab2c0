"""The solver of equation (1), against closed forms, an exact recursion and simulation."""

import math

import numpy as np
import pytest
from lattice_ruin import lattice_ruin
from numpy.polynomial import chebyshev
from reference import CASES
from scipy import linalg

import ruinlab as rl
from ruinlab.analytic import Budget, evaluate
from ruinlab.analytic.numerics.quadrature import gauss
from ruinlab.analytic.solvers.galerkin import pde
from ruinlab.analytic.solvers.galerkin.far_end import far_ruin
from ruinlab.analytic.solvers.galerkin.tail import NODES, TailIntegrals
from ruinlab.model import Grid, Refusal

WHOLE = rl.RiskModel(premium=2.5, claim_rate=0.9, claims=rl.Discrete(values=[1, 2, 5], probabilities=[0.5, 0.3, 0.2]))
SMOOTH = rl.RiskModel(premium=1.9, claim_rate=0.8, claims=rl.Exponential(rate=0.7))
CAPPED = rl.Mixture(
    components=[
        {"weight": 0.3, "law": "discrete", "values": [0, 4], "probabilities": [0.3, 0.7]},
        {"weight": 0.7, "law": "uniform", "low": 0, "high": 4},
    ]
)


def solve(model, method="pde", **grid):
    result = evaluate(model, Grid(**grid), method)
    assert len(result["value"]) == len(Grid(**grid))
    return result["value"], result["error"]


@pytest.mark.parametrize("name", ["interest-and-inflation", "interest-time-density", "gamma-small-shape"])
def test_smooth_claims_reach_nine_digits(name):
    _, model, quantity, (row, *_) = next(case for case in CASES if case[0] == name)
    value, error = solve(model, u=row["u"], t=row["t"], quantities=quantity)
    assert abs(value - row["value"]) < 1e-11 * value
    assert error < 1e-9 * value


@pytest.mark.parametrize(("interest", "loading"), [(1e-12, 0.2), (0.05, -0.6), (30, 0.1)])
def test_stationary_solution_is_segerdahls(interest, loading):
    model = SMOOTH.replace(interest=interest, loading=loading)
    value, error = solve(model, u=[0, 5, 40], t=math.inf)
    expected, slack = solve(model, "segerdahl", u=[0, 5, 40], t=math.inf)
    assert (abs(value - expected) <= error + slack).all()
    assert (error < 1e-4 * value).all()


def test_far_boundary_holds_for_a_heavy_tail():
    _, model, _, rows = next(case for case in CASES if case[0] == "lomax")
    value, error = solve(model.replace(interest=1e-18), u=[row["u"] for row in rows], t=math.inf)
    assert (abs(value - [row["value"] for row in rows]) <= error).all()
    # One mesh spans five decades here, so the error is small in absolute terms only.
    assert (error < 1e-6).all()


def test_negative_force_matches_collocation():
    # For Erlang(2) claims the integral in (1) is two smoothings m' = β(ψ - m), m(0) = 1. The drift ends at u = 24.
    model = rl.RiskModel(premium=1.2, claim_rate=1, claims=rl.Gamma(shape=2, rate=2), interest=0.02, inflation=0.07)
    n, u = 60, 12 * (1 + chebyshev.chebpts2(60))
    to_series = np.linalg.inv(chebyshev.chebvander(u / 12 - 1, n - 1))
    slope = chebyshev.chebvander(u / 12 - 1, n - 2) @ chebyshev.chebder(to_series) / 12
    inner = np.diag(u > 0).astype(float)
    smooth = np.linalg.solve(inner @ slope / 2 + np.eye(n), inner)
    survival = linalg.expm(20 * ((1.2 - 0.05 * u)[:, None] * slope - np.eye(n) + smooth @ smooth)).sum(axis=1)
    expected = 1 - chebyshev.chebval(5 / 12 - 1, to_series @ survival)
    assert solve(model, u=5, t=20)[0] == pytest.approx(expected, rel=1e-10)


def test_bound_at_the_far_end_is_above_the_tail_of_the_perpetuity():
    # With λ = i and exponential claims, the discounted total is exponential too.
    (period,) = SMOOTH.replace(interest=0.8).timeline().periods
    for level in (5, 40, 400):
        assert math.exp(-0.7 * level) <= far_ruin(period, level, math.inf)
    assert far_ruin(period, 400, math.inf) < 1e-12


@pytest.mark.parametrize(("interest", "accuracy"), [(0, 1e-11), (1e-12, 0.1)])
def test_error_covers_kinks_and_jumps(interest, accuracy):
    u, t = [0, 0.999, 2, 3.3, 5], np.array([0.999, 1.001, 4.5, 30.02]) / 2.5
    expected = np.array([lattice_ruin(WHOLE, a, b) for a in u for b in t])
    value, error = solve(WHOLE.replace(interest=interest), u=u, t=t)
    assert (abs(value - expected[:, 0]) <= error).all()
    assert np.median(error / value) < accuracy
    for (a, b), (_, density) in zip(((a, b) for a in u for b in t), expected, strict=True):
        if interest == 0 or (a, b) == (2, t[1]):
            value, error = solve(WHOLE.replace(interest=interest), u=a, t=b, quantities="ruin_time_density")
            assert abs(value - density) <= error


def test_a_sawtooth_that_every_mesh_misses_is_not_passed_off_as_resolved(monkeypatch):
    monkeypatch.setattr(pde, "FINER_CELLS", ())
    monkeypatch.setattr(pde, "LAST_CELLS", ())
    model = rl.RiskModel(
        premium=1.25, claim_rate=1.1, interest=1e-12, claims=rl.Discrete(values=[1], probabilities=[1])
    )
    result = evaluate(model, Grid(u=3, t=400.02, quantities="ruin_time_density"), "pde")
    exact, _ = solve(model.replace(interest=0), u=3, t=400.02, quantities="ruin_time_density")
    assert 0.1 * exact < abs(result["value"] - exact) <= result["error"]


def test_lattice_in_millions_keeps_a_tiny_probability():
    claims = rl.Discrete(values=[3e5, 6e5, 1.5e6], probabilities=[0.5, 0.3, 0.2])
    value, _ = solve(rl.RiskModel(premium=2.5 * 3e8, claim_rate=900, claims=claims), u=120.5 * 3e5, t=1.5e-3)
    assert value == pytest.approx(lattice_ruin(WHOLE, 120.5, 1.5)[0], rel=1e-11, abs=0)
    assert value < 1e-30


def test_surplus_density_is_right_continuous_at_u():
    # From u = 0 the density is λ tail(y) / c for ultimate ruin, and it jumps by λ tail(u) / c at y = u.
    model = SMOOTH.replace(interest=1e-13)
    value, _ = solve(model, u=[0, 2], t=math.inf, y=[0, 2 - 1e-9, 2], quantities="surplus_density")
    assert value[:3] == pytest.approx(0.8 / 1.9 * np.exp(-0.7 * np.array([0, 2, 2])), rel=1e-6)
    assert value[5] - value[4] == pytest.approx(0.8 / 1.9 * math.exp(-1.4), rel=1e-6)


@pytest.mark.usefixtures("coarse_meshes_first")
@pytest.mark.parametrize(
    ("model", "quantity", "money"),
    [
        (SMOOTH.replace(claims=rl.Lomax(shape=0.8, scale=1), interest=0.1), "ruin_probability", "real"),
        (SMOOTH.replace(claims=CAPPED, inflation=0.3), "ruin_probability", "real"),
        (SMOOTH.replace(inflation=0.3), "surplus_density", "real"),
        (WHOLE, "surplus_density", "real"),
        (SMOOTH.replace(interest=0.13, inflation=0.2), "deficit_density", "nominal"),
        (SMOOTH.replace(interest=0.3, inflation=0.2), "joint_density", "nominal"),
        (SMOOTH.replace(interest=-0.2, inflation=0.1), "surplus_density", "nominal"),
    ],
)
def test_agrees_with_simulation(model, quantity, money):
    grid = {"u": [0, 1.5, 8], "t": [1.3, 4], "y": [0.4, 1.5], "quantities": quantity, "money": money}
    with Budget(enough=3e-3).applied():
        value, error = solve(model, **grid)
    estimate = rl.simulate(model, paths=100_000, seed=1, jobs=1, **grid)
    assert (abs(value - estimate["value"]) <= error + 4 * estimate["se"] + 1e-5).all()
    assert np.median((error + estimate["se"]) / value) < 0.03


def test_tail_rules_are_exact_across_atoms_and_merging_keeps_the_mean():
    law = rl.Empirical(values=np.random.default_rng(1).lognormal(0, 1, 3000))
    xi, top = gauss(NODES)[0], law.support[1]
    assert TailIntegrals(law, 5000).rules(np.zeros(1), np.array([top])) @ xi**2 == pytest.approx(
        law.moment(3) / 3 / top**3
    )
    assert TailIntegrals(law, 50).rules(np.zeros(1), np.array([top])).sum() * top == pytest.approx(law.mean, rel=1e-12)


@pytest.mark.parametrize(
    ("grid", "reason"),
    [
        ({"u": 1e15, "t": 1}, "orders of magnitude"),
        ({"u": 1, "t": 1e40}, "t is too long"),
        ({"u": 1, "t": math.inf}, "interest above inflation"),
        ({"u": 1, "t": range(1, 101), "y": range(100), "quantities": "joint_density"}, "too many values"),
    ],
)
def test_hopeless_meshes_are_refused(grid, reason):
    with pytest.raises(Refusal, match=reason):
        solve(SMOOTH, **grid)
