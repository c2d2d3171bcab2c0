"""Scores on timelines built by hand, whose periods differ."""

import math
from dataclasses import replace

import numpy as np
import pytest

import ruinlab as rl
from ruinlab.model import Grid
from ruinlab.model.grid import AT_AN_INSTANT
from ruinlab.model.timeline import Timeline
from ruinlab.sim.engine.horizon import plan_horizon
from ruinlab.sim.engine.paths import Engine
from ruinlab.sim.estimators.scored import Scored
from ruinlab.sim.random.streams import Streams
from ruinlab.sim.scores.register import score_for
from ruinlab.sim.scores.score import Sums

SMOOTH = rl.RiskModel(claims=rl.Gamma(shape=2, rate=1.5), premium=2, claim_rate=1.3, interest=0.35, inflation=0.2)
ATOMS = SMOOTH.replace(claims=rl.Discrete(values=[0.5, 2, 3.5], probabilities=[0.6, 0.3, 0.1]))
DENSITIES = ["ruin_time_density", "joint_density", "deficit_density", "surplus_density"]


def changing_at_1(model, **changes):
    """The changes apply from time 1. The new model's own keys are far from any period's."""
    (period,) = model.timeline().periods
    timeline = Timeline((replace(period, end=1.0), replace(period, start=1.0, **changes)), repeats_from=1)

    class Planned(rl.RiskModel):
        def timeline(self, until=math.inf):
            return timeline

    return Planned(premium=900, claim_rate=70, claims=rl.Exponential(mean=0.01))


def query_of(model, quantity, t, money="nominal"):
    extra = {"penalty": {"surplus": 1, "deficit": 1}} if quantity == "discounted_penalty" else {"y": [0.7, 2.2]}
    extra = {} if quantity == "ruin_time_density" else extra
    (query,) = Grid(u=[0.4, 2], t=t, quantities=quantity, money=money, **extra).queries(model)
    return query


@pytest.mark.parametrize(
    ("model", "quantity", "money"),
    [
        *((SMOOTH, quantity, "nominal") for quantity in [*DENSITIES, "deficit_distribution", "discounted_penalty"]),
        (SMOOTH, "surplus_density", "real"),
        (ATOMS, "deficit_density", "nominal"),
        (SMOOTH.replace(volatility=1), "surplus_density", "nominal"),
        (SMOOTH.replace(volatility=1), "ruin_time_density", "real"),
    ],
)
def test_terms_that_all_triple_only_speed_up_the_clock(model, quantity, money):
    (period,) = model.timeline().periods
    tripled = {name: 3 * getattr(period, name) for name in ("premium", "force", "inflation")}
    lines = (replace(period.lines[0], claim_rate=3 * model.claim_rate),)
    faster = changing_at_1(model, **tripled, volatility=math.sqrt(3) * model.volatility, lines=lines)

    paths = 400_000 if model.volatility and quantity == "ruin_time_density" else 100_000

    def estimate(of, t, seed):
        query = query_of(model, quantity, t, money)
        tally = Scored(of, [query], plan_horizon(of, query)).run(Streams(seed, ()), paths)
        return tally.total / paths, np.sqrt(tally.squares) / paths

    (found, se), (expected, its_se) = estimate(faster, [0.5, 1.4], 1), estimate(model, [0.5, 2.2], 2)
    speed = np.array([[1], [3 if quantity in AT_AN_INSTANT else 1]])
    error = np.hypot(se / speed, its_se)
    assert (abs(found / speed - expected) <= 4 * error).all()
    assert np.median(error[expected > 0] / expected[expected > 0]) < 0.06


@pytest.mark.parametrize("quantity", DENSITIES)
def test_each_period_has_its_own_law(quantity):
    """On the same events, what is earned in a period is what a model with that period's law earns there."""
    other, query = SMOOTH.replace(claims=rl.Exponential(mean=3)), query_of(SMOOTH, quantity, [0.5, 1, 2])
    engine = Engine(changing_at_1(SMOOTH), plan_horizon(SMOOTH, query), query.u)

    def earned(model):
        score, sums = score_for(model, query, model.timeline()), Sums.empty(np.ones(query.shape))
        for events in engine.tiles(1, 500):
            score.add(events, sums)
        return sums.cells["total"]

    lines = other.timeline().periods[0].lines
    mixed, first, second = (
        earned(m) for m in (changing_at_1(SMOOTH, lines=lines), *map(changing_at_1, (SMOOTH, other)))
    )
    assert not np.allclose(first, second)
    np.testing.assert_allclose(mixed[:, 0], first[:, 0])
    np.testing.assert_allclose(mixed[:, 2], second[:, 2])
