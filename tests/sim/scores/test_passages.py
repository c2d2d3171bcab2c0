"""Times of ruin that are inferred from ladder heights, against a clock and against a formula."""

import math

import numpy as np
import pytest

import ruinlab as rl
from ruinlab.sim import sample_ruins
from ruinlab.sim.engine.horizon import Horizon
from ruinlab.sim.engine.paths import Engine
from ruinlab.sim.scores.passages import ladder_passages

LAWS = [rl.Gamma(shape=3, rate=2), rl.Discrete(values=[0, 1, 4], probabilities=[0.2, 0.6, 0.2])]


def passages(model, u):
    levels = np.array([u], float)
    (time,), (deficit,), _ = ladder_passages(
        model, Engine(model, Horizon(0.0, 5.0, ladder=True), levels), levels, 1, 10**5
    )
    return time[~np.isnan(time)], deficit[~np.isnan(time)]


def error(sample):
    return sample.std() / math.sqrt(sample.size)


@pytest.mark.parametrize("law", LAWS)
def test_the_means_are_those_of_paths_followed_claim_by_claim(law):
    model = rl.RiskModel(loading=0.5, claim_rate=2, claims=law)
    clocked = sample_ruins(model, u=3, t=150, paths=100_000, seed=1)
    for inferred, seen in zip(passages(model, 3), (clocked.time, clocked.deficit), strict=True):
        assert abs(inferred.mean() - seen.mean()) < 4 * math.hypot(error(inferred), error(seen)) < 0.05 * seen.mean()


def test_a_heavy_tail_has_the_known_mean_time_from_no_surplus():
    """From u = 0, E[T | T < inf] = E[X²] / (2 E[X] (c - λ E[X])). Here E[X] = e^0.5 and E[X²] = e²."""
    time, _ = passages(rl.RiskModel(premium=5, claim_rate=2, claims=rl.Lognormal(meanlog=0, sdlog=1)), 0)
    exact = math.exp(1.5) / (2 * (5 - 2 * math.exp(0.5)))
    assert abs(time.mean() - exact) < 4 * error(time) < 0.02 * exact
