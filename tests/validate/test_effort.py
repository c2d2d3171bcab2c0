"""Paths and digits go only where a verdict needs them, and the stated error rates still hold."""

import math
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import ruinlab as rl
from ruinlab import analytic, sim
from ruinlab.analytic.numerics.allowance import budget
from ruinlab.model import Grid, Scenario, Settings
from ruinlab.validate import runs
from ruinlab.validate.criteria import Criteria
from ruinlab.validate.subject import points_of
from ruinlab.validate.verdicts import Assertion, WitnessBand, paths_needed

pytestmark = pytest.mark.filterwarnings("ignore::ruinlab.RuinlabWarning")

MODEL = rl.RiskModel(premium=7.5, claim_rate=2, claims=rl.Exponential(mean=3))
BOTH = ["ruin_probability", "deficit_density"]
RUN = {"seed": 1, "jobs": 1}


def ultimate(u):
    return 0.8 * math.exp(-u / 15)


@pytest.fixture
def simulations(monkeypatch):
    """The grid and settings of each run."""
    made, estimate = [], sim.estimate

    def noting(model, grid, settings, run, **options):
        made.append((grid, settings))
        return estimate(model, grid, settings, run, **options)

    monkeypatch.setattr(sim, "estimate", noting)
    return made


@pytest.fixture
def costly_paths(monkeypatch):
    monkeypatch.setattr(runs, "_SHORT_SECONDS", 0.0)


@pytest.mark.usefixtures("costly_paths")
def test_further_paths_go_only_to_the_points_and_quantities_in_doubt(simulations):
    result = rl.compare(MODEL, u=[0, 20], t=1, y=1, quantities=BOTH, **RUN)
    assert result.verdict == "agree"
    assert [(grid.quantities, settings.paths) for grid, settings in simulations[:2]] == [((q,), 20_000) for q in BOTH]
    assert simulations[2:] and all(list(grid.u) == [20] for grid, _ in simulations[2:])
    assert all(settings.seed != 1 for _, settings in simulations[2:])
    assert list(result["paths"] > 20_000) == [False, True, False, True]


@pytest.mark.usefixtures("costly_paths")
def test_a_formula_that_rests_on_simulation_alone_gets_the_full_run():
    result = rl.compare(MODEL, u=0, t="inf", formula=ultimate, kind="upper_bound", witness="simulation", **RUN)
    assert result["paths"][0] >= 1_000_000


def planner(grid, **settings):
    return runs.RunPlanner(Scenario(MODEL, grid, Settings(**settings)), points_of(grid), Criteria())


def planned(made):
    return [(np.flatnonzero(run.chosen).tolist(), run.paths) for run in made]


def test_a_long_horizon_does_not_pay_for_the_needs_of_a_short_one():
    plan, calm = planner(Grid(u=0, t=[1, 2, 3, 4]), paths=1000), np.zeros(4, bool)
    needed = np.array([math.nan, math.nan, 15_000, 5000])
    assert planned(plan.later(needed=needed, suspicious=calm)) == [([2, 3], 15_000)]
    plan = planner(Grid(u=0, t=[1, 2, 3, 4]), paths=1000)
    needed = np.array([5000, 15_000, math.nan, 4000])
    assert planned(plan.later(needed=needed, suspicious=calm)) == [([0, 1], 15_000), ([3], 4000)]
    # Of 21,000 paths for each point, the second has too few left.
    needed = np.array([math.nan, 30_000, math.nan, 16_000])
    assert planned(plan.later(needed=needed, suspicious=calm)) == [([3], 16_000)]


@pytest.mark.usefixtures("costly_paths")
def test_no_point_is_given_up_on_a_short_run():
    plan, no = planner(Grid(u=0, t=1)), np.zeros(1, bool)
    assert planned(plan.first(settled=no, testable=~no, own=True)) == [([0], 20_000)]
    assert planned(plan.later(needed=np.array([1e15]), suspicious=no)) == [([0], 1_000_000)]
    assert plan.later(needed=np.array([1e15]), suspicious=no) == []


@pytest.mark.usefixtures("costly_paths")
def test_bad_luck_in_the_run_after_a_short_one_only_doubles_it():
    plan, no = planner(Grid(u=0, t=1)), np.zeros(1, bool)
    plan.first(settled=no, testable=~no, own=True)
    assert planned(plan.later(needed=np.array([3e5]), suspicious=no)) == [([0], 300_000)]
    assert planned(plan.later(needed=np.array([math.nan]), suspicious=~no)) == [([0], 600_000)]


def test_the_need_for_paths_counts_the_allowance_for_unseen_ones():
    """The band is then 4 se + 10 unseen wide on its upper side, and must fit in 5% of the value."""
    one, level = np.ones(1), 1 - 2 * stats.norm.sf(4)
    se, unseen = 0.005 * one, 0.05 * one
    band = WitnessBand(one, one - 4 * se, one + 4 * se + 10 * unseen)
    growth = paths_needed(Assertion(one, 0 * one), band, se, unseen, 1000 * one, level) / 1000
    assert 0.03 < 4 * se / np.sqrt(growth) + 10 * unseen / growth < 0.05


def test_false_alarms_are_held_over_repeated_looks(monkeypatch):
    """Every look is taken, and the bands' chances of a miss add up to alpha at most."""
    chances, interval = [], sim.interval

    def noting(estimate, level):
        chances.append((1 - level) * len(estimate) * (level > 0.99))
        return interval(estimate, level)

    monkeypatch.setattr(sim, "interval", noting)
    monkeypatch.setattr("ruinlab.validate.scenario_check.ScenarioCheck._suspicious", lambda *_: np.ones(4, bool))
    result = rl.compare(MODEL, u=[0, 2], t=1, y=1, quantities=BOTH, paths=2000, tolerance=0.5, alpha=0.01, **RUN)
    assert list(result["paths"]) == [32_000] * 4
    assert sum(chances) == pytest.approx(0.01)


@pytest.fixture
def accuracies(monkeypatch):
    """What each call asks of a solver that is as coarse as it is allowed to be, with the u that it is asked for."""
    asked, evaluate = [], analytic.evaluate

    def coarsely(model, grid, method):
        result, enough = evaluate(model, grid, method), budget().enough
        asked.append((enough, list(grid.u)))
        return replace(result, columns=result.columns | {"error": result["error"] + 0.9 * enough * result["value"]})

    monkeypatch.setattr(analytic, "evaluate", coarsely)
    return asked


@pytest.mark.parametrize(
    ("options", "enough"),
    [
        ({}, 1e-3),
        ({"tolerance": 0.005, "paths": 1000}, 1e-4),
        ({"formula": ultimate, "kind": "approximation"}, 1e-4),
        ({"formula": ultimate}, 2e-10),
        ({"table": pd.DataFrame({"u": [0], "value": ["0.80000"]})}, 0.02 * 5e-6 / 0.8),
    ],
)
def test_a_solver_is_asked_for_the_accuracy_that_the_verdict_needs(accuracies, options, enough):
    rl.compare(MODEL, u=0, t="inf", **RUN | {"paths": 20_000} | options)
    assert accuracies == [(pytest.approx(enough, rel=1e-3), [0])]


def test_a_solver_goes_on_where_that_could_change_a_verdict(accuracies):
    result = rl.compare(MODEL, u=[0, 5], t="inf", formula=lambda u: ultimate(u) + u - 1e-7, kind="upper_bound", **RUN)
    assert list(result["verdict"]) == ["discrepancy", "agree"]
    assert accuracies == [(1e-4, [0, 5]), (0, [0])]
