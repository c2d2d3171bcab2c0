"""Each score against an analytic method, and the sums against a score kept for every path."""

import math

import numpy as np
import pytest
from reference import quick_values

import ruinlab as rl
from ruinlab.model import Grid, Settings
from ruinlab.model.grid import WITHOUT_PENALTY
from ruinlab.sim.engine.horizon import plan_horizon
from ruinlab.sim.engine.paths import Engine
from ruinlab.sim.estimators.plan import plan
from ruinlab.sim.scores.register import score_for
from ruinlab.sim.scores.score import Sums, cumulate

SMOOTH = rl.RiskModel(claims=rl.Gamma(shape=2, rate=1.5), loading=0.2, claim_rate=1.3)
ATOMS = SMOOTH.replace(claims=rl.Discrete(values=[0.5, 2, 3.5], probabilities=[0.6, 0.3, 0.1]), loading=0.2)
pytestmark = pytest.mark.filterwarnings("ignore::ruinlab.RuinlabWarning")


def assert_agree(model, paths, estimator, exact=None, **grid):
    found = rl.simulate(model, **grid, paths=paths, seed=3, estimator=estimator)
    exact = quick_values(model, **grid) if exact is None else np.ravel(exact)
    assert (abs(found["value"] - exact) <= 4.5 * found["se"] + 1e-8 * exact).all()
    assert np.median(found["se"] / exact) < 0.015


@pytest.mark.parametrize(("estimator", "u"), [("crude", [0, 1.3, 4]), ("tilting", 15)])
@pytest.mark.parametrize(("interest", "inflation"), [(0.06, 0.02), (-0.3, 0.1)])
def test_every_quantity_in_nominal_money(estimator, u, interest, inflation):
    """A negative force of interest turns the nominal surplus round between claims."""
    model, grid = SMOOTH.replace(interest=interest, inflation=inflation), {"t": 3.1, "y": [0.7, 2.2]}
    assert_agree(model, 100_000, estimator, u=u, **grid, quantities=WITHOUT_PENALTY, money="nominal")


# What `quick_values` takes seconds to find for the test below under real interest: the density, then the distribution.
WITH_ATOMS = {
    (0.08, "real", "crude"): [
        [0.567659, 0.203395, 0.0542207, 0.392913, 0.185968, 0.0361216],
        [0.11167, 0.326191, 0.632782, 0.0801103, 0.26855, 0.466642],
    ],
    (0.08, "nominal", "crude"): [
        [0.560202, 0.198775, 0.0542871, 0.384918, 0.182365, 0.0370014],
        [0.109906, 0.322126, 0.629804, 0.0782023, 0.264409, 0.46415],
    ],
    (0.08, "real", "tilting"): [[3.65098e-4, 2.24488e-4, 3.94855e-5], [8.05048e-5, 2.21967e-4, 4.01507e-4]],
    (0.08, "nominal", "tilting"): [[3.44294e-4, 2.15992e-4, 4.17098e-5], [7.53572e-5, 2.10714e-4, 3.94911e-4]],
}


@pytest.mark.parametrize(("estimator", "u"), [("crude", [0, 1.3]), ("tilting", 15)])
@pytest.mark.parametrize(("interest", "money"), [(0.02, "real"), (0.08, "real"), (0.08, "nominal")])
def test_the_deficit_where_claims_have_atoms(estimator, u, interest, money):
    model, grid = ATOMS.replace(interest=interest, inflation=0.02), {"t": 5.1, "y": [0.2, 0.7, 2.2], "money": money}
    exact = WITH_ATOMS.get((interest, money, estimator))
    assert_agree(model, 100_000, estimator, exact, u=u, **grid, quantities=["deficit_density", "deficit_distribution"])


def test_from_no_surplus_the_ultimate_deficit_follows_the_tail():
    y = np.array([0, 0.5, 1, 3, 4])
    found = rl.simulate(ATOMS, u=0, t=[2, math.inf], y=y, quantities="deficit_density", paths=200_000, seed=1)
    expected = ATOMS.claim_rate / ATOMS.premium * np.array([1, 0.4, 0.4, 0.1, 0])
    assert (abs(found["value"][5:] - expected) <= 4 * found["se"][5:]).all()
    assert found["se"].max() < 0.003


def test_one_set_of_paths_serves_all_quantities():
    grid = Grid(u=[0, 2], t=[0, 3, math.inf], y=[1, 1e6], quantities=WITHOUT_PENALTY)
    assert len(plan(SMOOTH, grid.queries(SMOOTH), Settings(), 1).parts) == 1
    rows = rl.simulate(SMOOTH, **grid.to_dict(), paths=5000, seed=1).to_frame().query("t > 0")
    ruined = rows[rows.quantity == "ruin_probability"]
    assert set(ruined.method) == {"crude"}
    assert ruined.hits.tolist() == rows[(rows.quantity == "deficit_distribution") & (rows.y == 1e6)].hits.tolist()


@pytest.mark.parametrize("interest", [0, 0.1])
def test_the_counting_kernel_agrees_with_the_engine(interest):
    model, run = SMOOTH.replace(interest=interest), {"u": [0, 3], "t": [1, 9, math.inf], "paths": 400_000, "seed": 1}
    kernel, engine = rl.simulate(model, **run), rl.simulate(model, **run, y=1e9, quantities="deficit_distribution")
    assert (abs(kernel["value"] - engine["value"]) < 4 * np.hypot(kernel["se"], engine["se"])).all()


@pytest.mark.parametrize("quantity", WITHOUT_PENALTY)
def test_sums_are_those_of_whole_paths_in_any_units(quantity):
    (query,) = Grid(u=[0, 2], t=[1, 4, math.inf], y=[0.5, 2], quantities=quantity).queries(SMOOTH)
    engine, score = Engine(SMOOTH, plan_horizon(SMOOTH, query), query.u), score_for(SMOOTH, query, SMOOTH.timeline())

    def cells(unit, paths, first):
        sums = Sums.empty(unit)
        for events in engine.tiles(7, paths, first):
            score.add(events, sums)
        if score.cumulative:
            cumulate(sums.cells)
        return sums.cells

    unit = np.random.default_rng(1).uniform(0.1, 9, query.shape)
    each, together = np.array([cells(unit * 0 + 1, 1, k)["total"] for k in range(1500)]) / unit, cells(unit, 1500, 0)
    assert each.any()
    for name, expected in (("total", each.sum(0)), ("squares", (each**2).sum(0)), ("largest", each.max(0))):
        np.testing.assert_allclose(together[name], expected, rtol=1e-11)
