import math

import numpy as np
import pytest
from scipy import stats
from validator import CONSTANT, DELTA, EXPONENTIAL, LAM, C, deficit, finite_time, overshoot, time_density

import ruinlab as rl
from ruinlab.model import Grid, Scenario, Settings
from ruinlab.sim import RunOptions
from ruinlab.validate.shape import shape_tests

RIGHT = {
    "ruin_probability": lambda u, t, y: finite_time(u, t),
    "ruin_time_density": lambda u, t, y: time_density(u, t),
    "deficit_density": deficit,
}


def right(quantity, u, t, y):
    return RIGHT[quantity](u, t, y)


def run(formula, *, model=EXPONENTIAL, alpha=0.001, seed=1, paths=50_000, **grid):
    grid = Grid(**{"u": 2, "t": [1, 3], "y": [1, 2], "quantities": list(RIGHT)} | grid)
    scenario = Scenario(model, grid, Settings(paths=paths))
    return shape_tests(scenario, formula, alpha=alpha, seed=seed, run=RunOptions(jobs=1))


def rejections(tests):
    return [test.rejected for test in tests]


def test_right_formulas_pass_at_a_few_u_with_few_calls_and_alpha_is_shared():
    sizes = []

    def counted(quantity, u, t, y):
        sizes.append(np.broadcast(u, t, y).size)
        return right(quantity, u, t, y)

    tests = run(counted, u=[0, 1, 2, 3, 4])
    assert rejections(tests) == [False] * 9
    assert {(test.u, test.t) for test in tests} == {(0, 3), (2, 3), (4, 3)}
    assert [test.variable for test in tests] == ["time"] * 6 + ["deficit"] * 3
    assert sum(test.level for test in tests) == pytest.approx(0.001)
    assert len(sizes) == 9 and max(sizes) < 200


def test_a_ripple_that_vanishes_on_the_grid_is_caught():
    def rippled(quantity, u, t, y):
        return right(quantity, u, t, y) * (1 + 0.2 * np.sin(np.pi * (y if quantity == "deficit_density" else t)))

    tests = run(rippled)
    assert rejections(tests) == [True] * 3
    assert all(test.statistic > 0.005 for test in tests)


def test_false_alarms_are_no_more_frequent_than_alpha():
    alarms = sum(any(rejections(run(right, alpha=0.2, seed=seed, paths=2000))) for seed in range(150))
    assert 0 < alarms <= stats.binom.ppf(0.999, 150, 0.2)


def test_a_density_with_near_jumps_is_allowed_its_quadrature_error():
    # Simpson's rule cannot follow these steps, and the last of them lie in the widest cells.
    parts = [
        {"weight": w, "law": "uniform", "low": x, "high": x + 0.01} for w, x in ((0.97, 1), (0.028, 9), (0.002, 90))
    ]
    model = EXPONENTIAL.replace(claims=rl.Mixture(components=parts))

    def ladder_height(quantity, u, t, y):
        return LAM / C * model.claims.tail(y)

    for seed in range(10):
        tests = run(ladder_height, model=model, u=0, t=math.inf, y=1, paths=200_000, seed=seed)
        assert rejections(tests) == [False]


def test_a_nominal_deficit_is_tested_in_money_of_the_day():
    def nominal(quantity, u, t, y):
        nodes, weights = np.polynomial.legendre.leggauss(40)
        s = t[:, None] * (1 + nodes) / 2
        prices = np.exp(DELTA * s)
        return t / 2 * ((time_density(u[:, None], s) * overshoot(y[:, None] / prices) / prices) @ weights)

    model = EXPONENTIAL.replace(interest=DELTA, inflation=DELTA)
    options = {"model": model, "t": 8, "quantities": "deficit_density", "money": "nominal"}
    assert rejections(run(nominal, **options)) == [False]
    assert rejections(run(right, **options)) == [True]


@pytest.mark.parametrize("ripple", [0, 0.1])
def test_the_deficits_distribution_is_tested_between_its_points(ripple):
    def distribution(quantity, u, t, y):
        return finite_time(u, t) * stats.expon.cdf(y, scale=2) * (1 + ripple * np.sin(np.pi * y))

    assert rejections(run(distribution, quantities="deficit_distribution")) == [bool(ripple)]


@pytest.mark.parametrize(
    "values", [[0.5, 1.3, 2.2], np.arange(1, 129) / 32, np.random.default_rng(1).lognormal(-0.5, 1.2, 500)]
)
def test_the_deficits_density_is_tested_where_claims_have_atoms(values):
    model = EXPONENTIAL.replace(claims=rl.Empirical(values=values))

    def ladder_height(quantity, u, t, y):
        return LAM / C * (np.array(values) > y[:, None]).mean(axis=1)

    options = {"model": model, "u": 0, "t": math.inf, "y": 1, "paths": 200_000}
    for seed in range(5):
        assert rejections(run(ladder_height, seed=seed, **options)) == [False]
    assert rejections(run(lambda *point: 1.1 * ladder_height(*point), **options)) == [True]


def test_blocks_of_density_that_hide_between_the_nodes_raise_no_alarm():
    """Every claim ruins, so the deficit is the first claim less the premium earned, which is at most 0.02."""
    values = np.random.default_rng(1).uniform(1, 100, 300)
    model = rl.RiskModel(premium=0.02, claim_rate=1, claims=rl.Empirical(values=values))

    def blocks(quantity, u, t, y):
        time = (values - y[:, None]) / 0.02
        return np.where((time > 0) & (time < 1), np.exp(-np.abs(time)) / 0.02, 0).mean(axis=1)

    assert not any(rejections(run(blocks, model=model, u=0, t=1, quantities="deficit_density")))


@pytest.mark.parametrize("failure", [math.nan, math.inf])
@pytest.mark.parametrize("factor", [1, 1.2])
def test_the_rest_of_the_law_is_tested_where_part_fails(failure, factor):
    def patchy(quantity, u, t, y):
        return np.where(abs(t + y - 2.5) < 0.2, failure, factor * right(quantity, u, t, y))

    assert rejections(run(patchy)) == [factor != 1] * 3


@pytest.mark.parametrize(
    "formula",
    [
        lambda quantity, u, t, y: np.where((t % 1 == 0) & (y % 1 == 0), right(quantity, u, t, y), np.nan),
        lambda quantity, u, t, y: right(quantity, u, np.where(t < 2, 1, 3), np.where(y < 1.5, 1, 2)),
        lambda quantity, u, t, y: right(quantity, u, 3, 1),
    ],
    ids=["fails off the grid", "nearest entry", "ignores the variable"],
)
def test_a_formula_that_is_only_defined_on_the_grid_is_skipped(formula):
    assert run(formula) == []


@pytest.mark.parametrize(
    "options",
    [
        {"u": 200},
        {"t": 0},
        {"paths": 1},
        {"t": math.inf, "quantities": "ruin_probability"},
        {"quantities": ["joint_density", "surplus_density"]},
        {"model": CONSTANT, "quantities": "ruin_time_density"},
        {"model": CONSTANT.replace(waits=rl.Empirical(values=[0.1, 2])), "quantities": "deficit_distribution"},
    ],
)
def test_without_a_sound_test_the_formula_is_not_called(options):
    assert run(lambda *_: pytest.fail("called"), **options) == []


def test_a_horizon_too_long_to_simulate_gives_way_to_a_shorter():
    assert [test.t for test in run(right, t=[3, 1e6, 1e12])] == [3] * 3
