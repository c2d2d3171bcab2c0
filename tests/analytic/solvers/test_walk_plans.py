"""The walks under plans, floors and uncertain returns, against reference values, closed forms and other routes."""

import math

import numpy as np
import pytest
from plan_paths import deficits
from reference import PLAN_CASES
from scipy import stats

import ruinlab as rl
from ruinlab.analytic import Budget, evaluate
from ruinlab.model import Grid

CASES = {name: case for name, *case in PLAN_CASES}
GAMMA, WHOLE = rl.Gamma(shape=2, rate=1.3), rl.Discrete(values=[1, 2, 5], probabilities=[0.5, 0.3, 0.2])
STORMY = {
    "start": [0, 0.5, 1, 2, 2.7],
    "volume": [1, 0, 1.3, 1, 1.2],
    "payment": [1, 0, 9, -4, 2],
    "floor": [3, 3, 4, 2, 2],
    "claim_size": [1, 1, 1.2, 1, 1],
    "premium": [6, 6, 6, 0, 7],
    "interest": [0.05, 0.05, 0, -0.04, 0.1],
}


def solved(model, method, enough=1e-4, **grid):
    with Budget(enough=enough).applied():
        result = evaluate(model, Grid(**grid), method)
    assert result.complete
    return result["value"], result["error"]


def assert_agree(found, truth, slack=0.0, at_most=1e-3):
    value, error = found
    np.testing.assert_array_less(np.abs(value - truth), error + slack)
    np.testing.assert_array_less(error, at_most * np.asarray(truth) + 1e-9)


def assert_as_simulated(model, method, draw, u, t, y, enough=1e-4):
    found = deficits(model, u, t, draw, paths=100_000)
    shares = np.array([(found <= y).mean(), (found >= 0).mean()])
    solution = solved(model, method, enough, u=u, t=t, y=[y, 60], quantities="deficit_distribution")
    assert_agree(solution, shares, 4 * np.sqrt(shares * (1 - shares) / found.size), at_most=10 * enough)


@pytest.mark.parametrize(
    ("name", "method"),
    [
        ("plan-year-ends", "check_recursion"),
        ("returns-year-ends", "check_recursion"),
        ("large-plan", "fourier_walk"),
        ("plan-time-density", "fourier_walk"),
        ("plan-deficit", "fourier_walk"),
        ("plan-seasons", "fourier_walk"),
        ("plan-retention", "characteristics"),
    ],
)
def test_reference_plans(name, method):
    model, quantity, rows = CASES[name]
    row = rows[-1]
    found = solved(model, method, u=row["u"], t=row["t"], y=row["y"], quantities=quantity)
    assert_agree(found, row["value"], 4 * row.get("se", 1e-9))


@pytest.mark.parametrize(
    ("keys", "u", "enough"),
    [
        ({"check_every": 1, "claim_rate_cv": 0.3}, 16, 1e-4),
        ({"check_every": 0.75, "volatility": 1}, 2, 1e-4),
        ({"check_every": 1.5, "interest_sd": 0.15}, 16, 1e-2),
    ],
)
def test_checks_under_a_plan_with_every_kind_of_change(keys, u, enough):
    model = rl.RiskModel(claims=GAMMA, claim_rate=3, plan=STORMY, **keys)
    assert_as_simulated(model, "check_recursion", lambda rng, n: rng.gamma(2, 1 / 1.3, n), u, 3.2, 2, enough)


def test_a_payment_at_the_check_can_ruin_a_path_with_no_claim():
    model = rl.RiskModel(premium=2, claim_rate=0.8, claims=GAMMA, check_every=1, plan={"payment": [0, 5]})
    counts, gap = np.arange(1, 40), np.array([[-1.0], [1.5]])
    chances, shapes = stats.poisson.pmf(counts, 0.8), 2 * counts
    above = stats.gamma.sf(gap, shapes, scale=1 / 1.3) * chances
    first_moment = (stats.gamma.sf(gap, shapes + 1, scale=1 / 1.3) * chances * shapes / 1.3).sum(axis=1)
    psi = above.sum(axis=1) + math.exp(-0.8) * (gap[:, 0] < 0)
    assert_agree(solved(model, "check_recursion", u=[2, 4.5], t=1), psi)
    mean_deficit = solved(
        model, "check_recursion", u=[2, 4.5], t=1, quantities="discounted_penalty", penalty={"deficit": 1}
    )
    assert_agree(mean_deficit, first_moment - gap[:, 0] * psi)


def test_a_surplus_that_just_pays_is_not_ruined():
    model = rl.RiskModel(premium=0.7, claim_rate=0.8, claims=WHOLE, check_every=1, plan={"payment": [0, 0.8]})
    assert_agree(solved(model, "check_recursion", u=0.1, t=1), -math.expm1(-0.8))
    assert_agree(solved(model.replace(check_every=None), "pde", u=0.1, t=1), -math.expm1(-0.8), at_most=1e-9)


def test_returns_alone_decide_whether_a_payment_can_be_made():
    plan = {"payment": [0, 10], "claim_rate": [0, 1]}
    model = rl.RiskModel(premium=0, claims=GAMMA, check_every=1, interest_sd=0.15, plan=plan)
    u = np.array([9, 10.3, 12])
    truth = stats.norm.cdf(np.log(10 / u) / 0.15)
    assert_agree(solved(model, "check_recursion", 0.05, u=u, t=1), truth, at_most=0.05)


def test_ultimate_ruin_at_checks_follows_the_last_row():
    model = rl.RiskModel(premium=7, claim_rate=3, claims=GAMMA, check_every=1)
    idle_then_paid = model.replace(plan={"volume": [0, 0, 1], "payment": [0, -2, 0], "floor": [3, 3, 3]})
    assert_agree(solved(idle_then_paid, "check_recursion", u=9, t="inf"), *solved(model, "auto", u=8, t="inf"))
    run_off = model.replace(plan={"start": [0, 2], "volume": [1, 0]})
    assert_agree(solved(run_off, "check_recursion", u=4, t="inf"), *solved(model, "auto", u=4, t=2))


@pytest.mark.parametrize("plan", [{"claims_inflation": [0.01]}, {"payment": [0, 1], "repeat": 2}])
def test_ultimate_ruin_at_checks_is_refused_where_the_terms_never_settle(plan):
    model = rl.RiskModel(premium=7, claim_rate=3, claims=GAMMA, check_every=1, plan=plan)
    result = evaluate(model, Grid(u=5, t=[3, "inf"]), "check_recursion")
    assert result["t"].tolist() == [3]
    assert "stop changing" in result.warnings[0]


@pytest.mark.usefixtures("coarse_meshes_first")
@pytest.mark.parametrize("keys", [{"claim_rate_cv": 0.1}, {"interest_sd": 0.1}])
def test_the_fourier_walk_shifts_and_cuts_as_the_mesh_does(keys):
    plan = {"payment": [0, -3, 4], "floor": [2, 2, 3], "volume": [1, 1.3, 1]}
    model = rl.RiskModel(premium=9, claim_rate=5, claims=GAMMA, interest=0.04, plan=plan, **keys)
    grid = {"u": [2.01, 9], "t": 2}
    assert_agree(solved(model, "fourier_walk", 1e-3, **grid), *solved(model, "pde", **grid), at_most=3e-3)


def test_the_lattice_takes_payments_of_either_sign_and_idle_seasons():
    plan = {"start": [0, 0.6, 1.5, 2], "payment": [0.5, -1.3, 4.2, 1], "claim_rate": [0.9, 0, 1.4, 1]}
    model = rl.RiskModel(premium=2.5, claims=WHOLE, plan=plan)
    assert_as_simulated(model, "pde", lambda rng, n: rng.choice([1, 2, 5], n, p=[0.5, 0.3, 0.2]), 3, 2, 1.2, 1e-10)


@pytest.mark.parametrize("quantity", [{}, {"quantities": "deficit_distribution", "y": 0.83}])
def test_the_moving_grid_takes_them_as_the_lattice_does(quantity):
    plan = {"start": [0, 0.6, 1.5], "payment": [0.5, -1.3, 4.2], "claim_rate": [0.9, 0, 1.4]}
    model, grid = rl.RiskModel(premium=2.5, claims=WHOLE, plan=plan), {"u": [1.1, 4.1], "t": 2} | quantity
    assert_agree(solved(model, "characteristics", 1e-2, **grid), *solved(model, "pde", **grid), at_most=1e-2)


def test_a_ruin_that_only_a_very_poor_return_brings_is_not_missed():
    """It takes a force some five standard deviations below the mean. The value is that of `pde`, which is slow here."""
    model = rl.RiskModel(claims=GAMMA, claim_rate=2000, loading=0.1, floor=3000, interest_sd=0.06)
    assert_agree(solved(model, "fourier_walk", 1e-2, u=3700, t=1), 2.0646e-6, 7e-8, at_most=0.02)
