"""Books of many claims, against closed forms, the exact lattice recursion and the other solvers."""

import numpy as np
import pytest
from scipy import stats

import ruinlab as rl
from ruinlab.analytic import Budget, evaluate
from ruinlab.model import Grid

QUANTITIES = ["ruin_probability", "ruin_time_density", "deficit_density", "deficit_distribution"]
# Like a file of fire losses: many amounts, and a tail with no variance.
LOSSES = rl.Empirical(values=stats.pareto(1.4).isf((np.arange(400) + 0.5) / 400))


def solve(model, method="fourier_walk", **grid):
    result = evaluate(model, Grid(**grid), method)
    assert len(result) == len(Grid(**grid))
    return result["value"], result["error"]


def agree(model, other, relative, **grid):
    (value, error), (expected, slack) = (solve(model, method, **grid) for method in ("fourier_walk", other))
    assert (abs(value - expected) <= error + slack).all()
    assert (error < relative * expected).all()


@pytest.mark.parametrize("quantity", QUANTITIES)
def test_interest_agrees_with_the_finite_gamma_series(quantity):
    """u = 0 is read from the flux, u = 0.05 from a short series of its own, and u = 9 from the whole series."""
    model = rl.RiskModel(loading=0.1, claim_rate=8, interest=0.25, inflation=0.05, claims=rl.Exponential(mean=2))
    agree(model, "albrecher_finite", 1e-4, u=[0, 0.05, 9], t=2, y=1.3, quantities=quantity)


@pytest.mark.parametrize(("loading", "u"), [(0.003, [0, 40, 900]), (-0.01, [1500, 2500])])
def test_a_hundred_thousand_claims_agree_with_the_bessel_formula(loading, u):
    model = rl.RiskModel(loading=loading, claim_rate=1e5, claims=rl.Exponential(mean=2))
    agree(model, "dickson_bessel", 1e-4, u=u, t=1)


@pytest.mark.usefixtures("coarse_meshes_first")
def test_an_uncertain_rate_is_drawn_afresh_each_year():
    model = rl.RiskModel(loading=0.2, claim_rate=5, claim_rate_cv=0.4, interest=0.1, claims=rl.Gamma(shape=2, rate=1))
    with Budget(enough=1e-4).applied():
        agree(model, "pde", 1e-4, u=[0, 8], t=[1, 1.6], quantities=QUANTITIES[:2])


def test_the_deficit_density_jumps_by_what_an_atom_adds():
    """From just below x - y the surplus passes that level once more, at the speed c + i u."""
    model = rl.RiskModel(loading=0.2, claim_rate=150, interest=0.3, claims=LOSSES)
    level = LOSSES.atoms[0][-8] - 3
    value, error = solve(model, u=[level - 1e-9, level], t=1, y=3, quantities="deficit_density")
    assert value[0] - value[1] == pytest.approx(150 / 400 / (model.premium + 0.3 * level), rel=1e-4)
    assert (error < 1e-3 * value).all()


def test_observed_losses_agree_with_simulation_and_need_no_other_solver():
    model = rl.RiskModel(loading=0.2, claim_rate=100, interest=0.06, inflation=0.02, claims=LOSSES)
    grid = {"u": [5, 40], "t": 0.5, "y": 3, "quantities": QUANTITIES}
    found, seen = rl.exact(model, **grid), rl.simulate(model, paths=200_000, seed=1, jobs=1, **grid)
    assert set(found["method"]) == {"fourier_walk"}
    assert (abs(found["value"] - seen["value"]) < 4 * seen["se"]).all()
    assert (found["error"] < np.where(found["quantity"] == "ruin_probability", 1e-5, 1e-4) * found["value"]).all()


@pytest.mark.parametrize("method", ["fourier_walk", "double_inversion"])
def test_the_error_covers_the_sawtooth_of_claims_on_a_lattice(method):
    """Every mesh smooths it away, so the meshes agree on a value that is off."""
    model = rl.RiskModel(loading=0.2, claim_rate=8, claims=rl.Discrete(values=[1], probabilities=[1]))
    grid = {
        "u": [0, 2, 7.3],
        "t": 2.6,
        "quantities": QUANTITIES if method == "fourier_walk" else QUANTITIES[0],
        "y": 0.7,
    }
    (value, error), (expected, _) = (solve(model, name, **grid) for name in (method, "pde"))
    assert (abs(value - expected) <= error).all()


def test_a_front_too_sharp_for_its_steps_is_refused():
    model = rl.RiskModel(loading=-0.5, claim_rate=3e4, claims=rl.Exponential(mean=2))
    with pytest.raises(rl.Refusal, match="too long"):
        solve(model, u=30_000, t=1)


def test_no_deficit_exceeds_the_largest_claim():
    model = rl.RiskModel(loading=0.2, claim_rate=100, claims=rl.Uniform(low=0, high=3))
    value, error = solve(model, u=5, t=1, y=[2.9, 3.1], quantities="deficit_density")
    assert value[0] > 1e3 * error[0]
    assert value[1] == 0 and error[1] <= 1e-300


def test_a_witness_stops_sooner():
    model = rl.RiskModel(loading=0.2, claim_rate=100, claims=LOSSES)
    spent = []
    for enough in (0.0, 1e-3):
        with (budget := Budget(100, enough)).applied():
            value, error = solve(model, u=5, t=1, y=3, quantities="deficit_density")
        spent.append(100 - budget.seconds)
    assert error < 1e-3 * value
    assert spent[1] < spent[0]


@pytest.mark.usefixtures("coarse_meshes_first")
@pytest.mark.parametrize("quantity", ["ruin_time_density", "deficit_distribution"])
def test_lines_with_their_own_rates_agree_with_the_mesh(quantity):
    lines = [
        {"name": "Motor", "premium": 9, "claim_rate": 8, "claims": rl.Gamma(shape=2, rate=2.1), "claim_rate_cv": 0.1},
        {"name": "Fire", "premium": 4, "claim_rate": 0.7, "claims": rl.Exponential(mean=4), "claim_rate_cv": 0.6},
    ]
    model, grid = rl.RiskModel(line=lines, interest=0.04), {"u": 6, "t": 1.5, "y": 2, "quantities": quantity}
    with rl.analytic.Budget(enough=1e-3).applied():
        (value, error), (expected, doubt) = (solve(model, name, **grid) for name in ("fourier_walk", "pde"))
    assert abs(value - expected) < error + doubt < 2e-3 * value
