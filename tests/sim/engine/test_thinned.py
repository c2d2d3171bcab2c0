"""Leaving events out must change no score. The values themselves are checked in `tests/sim/scores/`."""

import math
from itertools import product

import numpy as np
import pytest

import ruinlab as rl
from ruinlab.model import Grid
from ruinlab.sim.engine.horizon import plan_horizon
from ruinlab.sim.engine.thinned import ThinnedEngine
from ruinlab.sim.estimators.scored import Scored
from ruinlab.sim.random.streams import Streams

PLAIN = rl.RiskModel(claims=rl.Exponential(mean=1), loading=0.15, claim_rate=3, interest=0.05, inflation=0.02)
MODELS = {
    "plain": PLAIN,
    "atoms": PLAIN.replace(claims=rl.Discrete(values=[0.5, 3], probabilities=[0.8, 0.2])),
    "falling surplus": PLAIN.replace(premium=2.9, inflation=0.9),
    "waits": rl.RiskModel(claims=rl.Exponential(mean=1), waits=rl.Gamma(shape=2, rate=6), loading=0.15),
}
QUANTITIES = ["ruin_time_density", "joint_density", "deficit_density", "surplus_density", "deficit_distribution"]


def scored(model, quantity, **axes):
    amounts = {} if quantity == "ruin_time_density" else {"y": [0.3, 1, 2.5]}
    (query,) = Grid(**{"u": [0, 2, 9], "t": [0.1, 0.11, 2, 12], **amounts} | axes, quantities=quantity).queries(model)
    return Scored(model, [query], plan_horizon(model, query))


@pytest.mark.parametrize(("name", "quantity"), sorted(set(product(MODELS, QUANTITIES)) - {("atoms", "joint_density")}))
def test_thinned_paths_score_as_whole_ones(name, quantity):
    estimator = scored(MODELS[name], quantity)
    assert isinstance(estimator._engine, ThinnedEngine)
    thinned = estimator.run(Streams(1, ()), 3000)
    estimator._engine = ThinnedEngine(MODELS[name], estimator.horizon, estimator.query.u, np.zeros(0), math.inf)
    whole = estimator.run(Streams(1, ()), 3000)
    assert whole.total.any()
    np.testing.assert_allclose([thinned.total, thinned.squares], [whole.total, whole.squares], rtol=1e-9)


def test_few_claims_are_noted():
    engine = scored(PLAIN, "deficit_distribution", t=100)._engine
    assert sum(tile.size for tile in engine.tiles(1, 100)) < 100 * engine.events_a_path / 15


def test_a_few_paths_are_the_first_of_many():
    engine = scored(PLAIN, "ruin_time_density")._engine
    few, many = (np.concatenate([tile[1:]["after"].copy() for tile in engine.tiles(1, paths)]) for paths in (40, 4000))
    assert few.tolist() == many[: few.size].tolist()


@pytest.mark.parametrize("quantity", ["deficit_density", "surplus_density"])
def test_a_long_axis_of_amounts_scores_as_a_short_one(quantity):
    y = np.linspace(0.01, 3.5, 60)
    long, short = (scored(MODELS["atoms"], quantity, y=each).run(Streams(1, ()), 2000) for each in (y, y[3::8]))
    assert short.total.any()
    np.testing.assert_allclose(
        [long.total[..., 3::8], long.squares[..., 3::8]], [short.total, short.squares], rtol=1e-9
    )
