"""Values at points where a tie, or a claim of 0, could decide."""

import math

import pytest

import ruinlab as rl

BOOK = {"premium": 5, "claim_rate": 2, "claims": rl.Exponential(mean=2)}
HALF = {"premium": 2.5, "claim_rate": 1, "claims": rl.Exponential(mean=2)}


@pytest.mark.parametrize(
    "keys",
    [
        BOOK | {"floor": 40},
        BOOK | {"plan": {"start": [0, 2], "volume": [1, 2]}},
        {"line": [HALF | {"name": "A", "claim_rate_cv": 1e-3}, HALF | {"name": "B"}]},
    ],
)
def test_the_surplus_density_takes_the_value_to_the_right_of_its_jump(keys):
    """By t = 1 each model is the plain book. To the left of y = u its density is less than a third as high."""
    model, point = rl.RiskModel(**keys), {"y": 3, "t": 1, "quantities": "surplus_density"}
    truth = rl.exact(rl.RiskModel(**BOOK), u=3, **point)["value"][0]
    found = rl.simulate(model, u=3 + model.floor, **point, paths=20_000, seed=1)
    assert abs(found["value"][0] - truth) < 4 * found["se"][0] < 0.1 * truth


def test_the_level_at_which_the_surplus_rests_is_refused_above_a_floor_too():
    model = rl.RiskModel(**BOOK, floor=4, inflation=0.5)
    with pytest.raises(rl.Refusal, match="comes to rest"):
        rl.simulate(model, u=5, y=6, t=1, quantities="surplus_density", paths=100)


def test_ultimate_ruin_with_no_premium_where_most_claims_are_0():
    """Interest doubles the surplus each year, so the losses' present value is a binary fraction with random digits.

    It passes 1/2 just if the first year has a loss, and any later one has too.
    """
    claims = rl.Discrete(values=[0, 1], probabilities=[0.6, 0.4])
    yearly = rl.Discrete(values=[1], probabilities=[1])
    model = rl.RiskModel(premium=0, claims=claims, waits=yearly, interest=math.log(2))
    found = rl.simulate(model, u=0.5, t="inf", paths=20_000, seed=1)
    assert abs(found["value"][0] - 0.4) < 4 * found["se"][0] < 0.02
