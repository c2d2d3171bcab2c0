"""Where ruin is impossible a formula that says 0 agrees, and nowhere else is the truth taken to be 0."""

import math

import numpy as np
import pytest

import ruinlab as rl
from ruinlab.model import Grid
from ruinlab.validate.subject import points_of
from ruinlab.validate.true_zeros import impossible

YEARLY, LOSSES = rl.Discrete(values=[1], probabilities=[1]), rl.Discrete(values=[0, 4], probabilities=[0.7, 0.3])
DISCRETE = {"premium": 2, "waits": YEARLY, "claims": LOSSES}
POISSON = {"premium": 5, "claim_rate": 2, "claims": rl.Exponential(mean=2)}
STOP_LOSS = {"kind": "stop_loss", "retention": 6, "premium": 1}
T = [0, 0.5, 1, 2, 3, 4, math.inf]


@pytest.mark.parametrize(
    ("keys", "u", "last_safe"),
    [
        (DISCRETE, 4, 2),  # 2, 0, then -2
        (DISCRETE, 1.9, 0.5),
        (DISCRETE | {"premium": 4}, 0, math.inf),
        (DISCRETE | {"premium": 0, "interest": math.log(1.25)}, 16, math.inf),
        (DISCRETE | {"premium": 0, "interest": math.log(1.25)}, 15.9, 4),
        (DISCRETE | {"inflation": 0.1}, 4, 1),
        (DISCRETE | {"premium": 0, "plan": {"start": [0], "payment": [-2], "repeat": 1}}, 4, 2),
        (DISCRETE | {"claims": rl.Exponential(mean=1)}, 50, 0.5),
        (DISCRETE | {"waits": rl.Uniform(low=1, high=3)}, 4, 2),
        (DISCRETE | {"waits": rl.Uniform(low=1, high=3), "inflation": 0.1}, 40, 0.5),
        (DISCRETE | {"waits": rl.Uniform(low=0, high=3)}, 400, 0),
        (DISCRETE | {"premium": 4, "plan": {"claim_size": [1, 1, 2]}}, 0, 2),
        (POISSON, 1000, 0),
        (POISSON | {"floor": 2}, 1, -1),
        (POISSON | {"plan": {"claim_rate": [0, 0, 2]}}, 0, 2),
        (POISSON | {"plan": {"claim_rate": [0, 0, 2]}, "volatility": 1}, 5, -1),
        (POISSON | {"reinsurance": STOP_LOSS}, 8, 2),  # 8, 6, then 4 at the start of a year
        (POISSON | {"reinsurance": STOP_LOSS, "check_every": 1}, 8, 4),
        (POISSON | {"reinsurance": STOP_LOSS, "premium": 7}, 6, math.inf),
        (POISSON | {"reinsurance": STOP_LOSS | {"limit": 99}, "premium": 7}, 6, 0),
    ],
)
def test_the_worst_path_is_followed(keys, u, last_safe):
    found = impossible(rl.RiskModel(**keys), points_of(Grid(u=u, t=T)))
    np.testing.assert_array_equal(found, np.array(T) <= last_safe)


def test_a_density_in_time_is_not_zero_where_ruin_becomes_possible():
    model = rl.RiskModel(**POISSON, plan={"claim_rate": [0, 2]})
    assert impossible(model, points_of(Grid(u=0, t=[0.5, 1], quantities="ruin_time_density"))).tolist() == [True, False]


@pytest.mark.usefixtures("coarse_meshes_first")
@pytest.mark.parametrize(("value", "verdict"), [(0.0, "agree"), (1e-9, "discrepancy")])
@pytest.mark.parametrize("witness", ["both", "simulation"])
def test_a_true_zero_is_judged(value, verdict, witness):
    model = rl.RiskModel(premium=5, waits=rl.Uniform(low=1, high=2), claims=rl.Uniform(low=0, high=4))
    result = rl.compare(model, u=[0, 3], t=[5, "inf"], formula=lambda u: value, witness=witness, paths=1000, seed=1)
    assert set(result["verdict"]) == {verdict}


def test_the_density_of_a_ruin_that_can_come_later_is_zero_given_ruin():
    model = rl.RiskModel(**POISSON, plan={"claim_rate": [0, 2]})
    keys = {"u": 0, "t": 0.5, "quantities": "ruin_time_density", "given_ruin": True, "witness": "simulation"}
    assert rl.compare(model, **keys, formula=lambda t: 0.0, paths=1000, seed=1).verdict == "agree"
