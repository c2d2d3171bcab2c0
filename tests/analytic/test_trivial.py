"""Points that need no method under a floor or a plan, and the floors that are a constant model."""

import math

import pytest

import ruinlab as rl

BASE = rl.RiskModel(premium=2.3, claim_rate=1.4, claims=rl.Exponential(rate=0.7))
PLANNED = BASE.replace(floor=2, plan={"payment": [1, 0], "claim_rate": [3, 1], "claim_size": [2, 1]})


def values(model, **grid):
    result = rl.exact(model, **grid)
    assert set(result["method"]) == {"trivial"}
    return result["value"].tolist()


def test_below_the_floor_ruin_comes_at_time_0():
    assert values(PLANNED, u=[0, 2.5], t=[0, 3, math.inf]) == [1] * 6
    assert values(PLANNED, u=[2.5, 3], t=0, y=[0, 0.4, 0.5], quantities="deficit_distribution") == [0, 0, 1, 0, 0, 0]
    assert values(PLANNED, u=1, t=4, quantities="discounted_penalty", discount=1, penalty={"deficit": 2}) == [4]
    assert values(PLANNED, u=1, t=[0, 1], quantities="ruin_time_density") == [0, 0]
    assert values(PLANNED.replace(check_every=1), u=1, t=[0, 0.5]) == [0, 0]


def test_the_first_row_gives_the_density_at_time_0():
    assert values(PLANNED, u=5, t=0, quantities="ruin_time_density") == pytest.approx([3 * math.exp(-0.35 * 2)])


def test_the_last_row_decides_whether_ruin_is_certain():
    assert values(BASE.replace(plan={"premium": [9, 1]}), u=50, t=math.inf) == [1]
    sinking = BASE.replace(floor=30, inflation=0.1)
    assert values(sinking, u=[30, 90], t=math.inf) == [1, 1]
    assert values(sinking, u=30, t=[0, 0.1]) == [0, 1]


def test_every_formula_serves_a_constant_floor():
    result = rl.exact(BASE.replace(interest=0.06, floor=4), u=[3, 14], t=math.inf, method="segerdahl")
    assert result["u"].tolist() == [3, 14]
    assert result["value"] == pytest.approx([1, 0.05435158398], rel=1e-9)


def test_formulas_refuse_a_plan_with_the_reason():
    table = rl.methods(PLANNED).set_index("name")
    assert table["applies"]["pde"]
    assert "does not allow for a plan" in table["reason"]["segerdahl"]
    for model in PLANNED, BASE.replace(floor=1), BASE.replace(interest_sd=0.1):
        for function, keys in [
            (rl.adjustment_coefficient, {}),
            (rl.ultimate_horizon, {"u": 5, "epsilon": 0.01}),
            (rl.ruin_time_transform, {"u": 5, "discount": 0.1}),
            (rl.surplus_joint_density, {"u": 5, "t": 1, "x": 1}),
        ]:
            with pytest.raises(rl.Refusal, match="does not allow for"):
                function(model, **keys)
