"""Rough claims to six digits, against quadrature over the claims' times, an exact recursion and other methods."""

import math
from itertools import pairwise

import numpy as np
import pytest
from lattice_ruin import lattice_ruin
from scipy import integrate, stats

import ruinlab as rl
from ruinlab.analytic import Budget, evaluate
from ruinlab.model import Grid, Result

FEW = rl.RiskModel(
    loading=0.3,
    claim_rate=1.3,
    interest=0.03,
    inflation=0.02,
    claims=rl.Discrete(values=[400, 1000, 4000], probabilities=[0.7, 0.25, 0.05]),
)
HALVES = rl.RiskModel(
    premium=1.95, claim_rate=1.3, claims=rl.Discrete(values=[0.5, 2, 3.5], probabilities=[0.6, 0.3, 0.1])
)


def solve(model, method="characteristics", **grid):
    result = evaluate(model, Grid(**grid), method)
    assert len(result) == len(Grid(**grid))
    return result["value"], result["error"]


def survival(model, u, t):
    """By the time and size of the first claim, again and again, for a horizon that few claims can be survived in."""
    i, rest, rate = model.real_force, model.premium / model.real_force, model.claim_rate
    total = math.exp(-rate * t)
    for x, chance in zip(*model.claims.atoms, strict=True):
        if (start := max(math.log((x + rest) / (u + rest)) / i, 0)) < t:

            def later(s, x=x):
                return rate * math.exp(-rate * s) * survival(model, (u + rest) * math.exp(i * s) - rest - x, t - s)

            # The integrand has kinks where the surplus after this claim starts or ends on a sum of claims.
            sums = np.append(model.claims.atoms[0], 2 * model.claims.atoms[0][0])
            with np.errstate(invalid="ignore"):
                ends = t - np.log(((u + rest) * math.exp(i * t) - rest - sums) / x) / i
                kinks = np.append(np.log((x + sums + rest) / (u + rest)) / i, ends)
            edges = np.union1d([start, t], kinks[(kinks > start) & (kinks < t)])
            total += chance * sum(
                integrate.fixed_quad(np.vectorize(later, otypes="d"), *span, n=6)[0] for span in pairwise(edges)
            )
    return total


def test_few_amounts_with_interest_reach_six_digits():
    value, error = solve(FEW, "auto", u=[0, 1400, 5600], t=1)
    assert (error < 1e-6 * value).all()
    assert abs(value[0] - 1 + survival(FEW, 0, 1)) <= error[0] + 1e-10


@pytest.mark.parametrize("interest", [0.5, -0.2])
def test_atoms_that_shrink_fast_leave_no_unseen_error(interest):
    claims = rl.Discrete(values=[1, 2, 5], probabilities=[0.5, 0.3, 0.2])
    model = rl.RiskModel(premium=2.1, claim_rate=1, interest=interest, claims=claims)
    value, error = solve(model, u=[0, 1], t=0.6)
    assert (abs(value - 1 + [survival(model, u, 0.6) for u in (0, 1)]) <= error + 1e-10).all()
    assert (error < 1e-6 * value).all()


def test_error_holds_at_and_beside_kinks():
    model, u = HALVES.replace(premium=3.9, claims=HALVES.claims.scaled(2)), [0, 0.1, 0.101, 1, 4.7, 18]
    value, error = solve(model, u=u, t=1)
    assert (abs(value - [lattice_ruin(model, a, 1)[0] for a in u]) <= error).all()
    # u + ct is whole, so on a kink, at u = 0.1. These points lie clear of the kinks that matter.
    assert (error < 1e-6 * value)[[0, 3, 4]].all()


@pytest.mark.parametrize("quantity", ["deficit_density", "deficit_distribution"])
def test_error_of_the_deficit_holds_on_a_jump(quantity):
    # From u = 2, u + ct + y is a sum of claims.
    grid = {"u": [0, 1.37, 2], "t": 4, "y": 0.7, "quantities": quantity}
    (value, error), (expected, slack) = (solve(HALVES, method, **grid) for method in ("characteristics", "pde"))
    assert (abs(value - expected) <= error + slack).all()
    assert error[1] < 1e-4 * value[1]


def test_deficit_density_of_few_amounts_with_interest():
    model = HALVES.replace(interest=0.06, inflation=0.02)
    grid = {"u": [0, 1.3], "t": 0.7, "quantities": "deficit_density", "y": 0.7}
    value, error = solve(model, "auto", **grid)
    estimate = rl.simulate(model, paths=200_000, seed=1, jobs=1, **grid)
    assert (abs(value - estimate["value"]) < 4 * estimate["se"]).all()
    assert (error < 1e-3 * value).all()


def test_a_density_that_jumps_agrees_with_dicksons_integral():
    model = rl.RiskModel(loading=0.25, claim_rate=0.7, claims=rl.Pareto(shape=2.5, minimum=1.1))
    (value, error), (expected, slack) = (
        solve(model, m, u=[0, 1.7, 7], t=3) for m in ("characteristics", "dickson_integral")
    )
    assert (abs(value - expected) <= error + slack).all()
    assert (error + slack < 2e-6 * value).all()


def test_a_tiny_probability_of_a_reinsured_book_has_its_digits():
    treaty = rl.Reinsurance(kind="excess_of_loss", retention=200_000, loading=0.3)
    model = rl.RiskModel(loading=1, claim_rate=170, claims=rl.Pareto(shape=2.2, minimum=35_000), reinsurance=treaty)
    value, error = solve(model, "auto", u=[0, 1.25e6, 5e6], t=2)
    # Simulation with tilting gives 1.283e-30, with a standard error of 4e-33.
    assert abs(value[2] - 1.283e-30) < 1e-32
    assert (error < [1e-6, 1e-5, 1e-3] * value).all()


def test_a_value_with_no_known_digit_is_shown_as_a_bound():
    result = Result({"value": np.array([1.28e-30, 0.25, 0.0]), "error": np.array([5.7e-31, 1e-3, 0.0])})
    assert [line.rsplit(maxsplit=1)[0].strip() for line in repr(result).splitlines()[2:]] == ["< 1.9e-30", "0.25", "0"]


@pytest.mark.filterwarnings("ignore:At .* the error is above")
def test_the_first_error_holds_on_a_sum_of_atoms():
    """A small budget stops at the first estimate. The solver is exact here, since the claims lie on a lattice."""
    model = rl.RiskModel(loading=0, claim_rate=20, claims=stats.poisson(4))
    truth = rl.exact(model, u=100, t=0.2, method="pde")
    with Budget(0.15).applied():
        found = rl.exact(model, u=100, t=0.2, method="characteristics")
    assert 0.02 * truth["value"][0] < abs(found["value"][0] - truth["value"][0]) < found["error"][0]


@pytest.mark.parametrize("interest", [0, 1e-12])
def test_error_allows_for_a_lattice_that_the_grids_blur(interest):
    """The fourth and fifth grids agree to 2e-6, on a value that is 1.4e-4 too high."""
    values = [20, 30, 40, 50, 60, 70, 80, 90, 100, 200, 300, 400, 500]
    counts = np.array([3, 18, 16, 22, 32, 39, 26, 30, 127, 66, 18, 2, 1])
    model = rl.RiskModel(premium=230.724, claim_rate=2, claims=rl.Discrete(values=values, probabilities=counts / 400))
    expected, _ = solve(model, "pde", u=2000, t=4)  # exact on a lattice
    with Budget(enough=1e-3).applied():
        value, error = solve(model.replace(interest=interest), u=2000, t=4)
    assert abs(value - expected) <= error < 1e-3 * expected
