"""Lanes are not treated alike, so a run that takes only the first few paths of a batch must not favour any."""

import math

import numpy as np
import pytest

import ruinlab as rl
from ruinlab.model import Grid
from ruinlab.sim.estimators.claim_count import OverClaimCounts
from ruinlab.sim.estimators.trial_claims import ByTrialClaims
from ruinlab.sim.random.streams import Streams

SMOOTH = rl.RiskModel(claims=rl.Exponential(mean=1), premium=44, claim_rate=40)
ATOMS = SMOOTH.replace(claims=rl.Discrete(values=[0.5, 2, 9], probabilities=[0.8, 0.18, 0.02]))


@pytest.mark.parametrize(
    ("kind", "model", "axes"),
    [
        # Much of this comes from counts so high that only one group of lanes reaches them.
        (OverClaimCounts, SMOOTH, {"quantities": "ruin_time_density", "u": 24}),
        # Most paths are ruined early, and leave the first lanes to the others.
        (ByTrialClaims, ATOMS, {"quantities": "deficit_density", "u": 1, "y": 1}),
    ],
)
def test_the_first_paths_of_a_batch_are_like_the_others(kind, model, axes):
    (query,) = Grid(t=1, **axes).queries(model)
    estimator = kind(model, query)
    few = np.array([estimator.run(Streams(seed, ()), 32).total.item() / 32 for seed in range(600)])
    whole = estimator.run(Streams(1, (1,)), 2**17)
    mean = whole.total.item() / whole.paths
    se = math.sqrt(few.var() / few.size + (whole.squares.item() / whole.paths - mean**2) / whole.paths)
    assert abs(few.mean() - mean) < 4 * se < 0.4 * mean
