"""The discount and the penalty of a grid."""

import math

import numpy as np
import pytest

import ruinlab as rl
from ruinlab.model import Grid

ASKED = {"u": 1, "t": 2, "quantities": "discounted_penalty"}


def test_keys_are_kept_only_when_set():
    assert not {"discount", "penalty"} & set(Grid(**ASKED, discount=0, penalty={"deficit": 0}).to_dict())
    grid = Grid(**Grid(**ASKED, discount=0.2, penalty={"surplus": 2}).to_dict())
    assert (grid.discount, grid.penalty(3, 0)) == (0.2, 9)
    assert grid.replace(quantities="ruin_probability").discount == 0


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"discount": -0.1}, "discount must not be negative"),
        ({"penalty": {"deficit": -1}}, "a power from 0"),
        ({"penalty": {"defcit": 1}}, "did you mean 'deficit'"),
        ({"penalty": 2}, "must be a table"),
        ({"penalty": lambda y: y}, "two NumPy arrays"),
        ({"penalty": lambda x, y: np.log(y)}, "not negative"),
        ({"discount": 0.1, "quantities": "ruin_probability"}, "belong to discounted_penalty"),
    ],
)
def test_bad_input(keys, message):
    with pytest.raises(rl.InputError, match=message):
        Grid(**ASKED | keys)


def test_reinsurance_makes_an_infinite_mean_finite():
    model, grid = (
        rl.RiskModel(premium=9, claim_rate=1, claims=rl.Lomax(shape=1.5, scale=1)),
        Grid(**ASKED, penalty={"deficit": 2}),
    )
    with pytest.raises(rl.Refusal, match="infinite mean"):
        grid.queries(model)
    assert grid.queries(model.replace(reinsurance={"kind": "excess_of_loss", "retention": 5, "loading": 0.1}))


@pytest.mark.parametrize(
    ("keys", "asked", "reason"),
    [
        ({"loading": 0}, {}, "at a loading of 0"),
        ({"loading": 0.25, "plan": {"payment": [0, 1], "repeat": 2}}, {}, "at a loading of 0"),
        ({"claims": rl.Lomax(shape=2.5, scale=3)}, {"penalty": {"time": 2}}, "order 3 of the claims"),
        ({"claims": rl.Lomax(shape=2.5, scale=3)}, {"penalty": {"time": 1, "deficit": 1}}, "order 3 of the claims"),
        ({"loading": -0.5, "claim_rate": None, "waits": rl.Lomax(shape=2, scale=1)}, {"penalty": {"time": 2}}, "waits"),
        ({"claims": rl.Lomax(shape=2.5, scale=3)}, {}, None),
        ({"loading": 0}, {"discount": 0.1}, None),
        ({"loading": 0}, {"t": 5}, None),
        ({"loading": 0, "interest": 0.1}, {}, None),
        ({"loading": -0.5, "claims": rl.Lomax(shape=1.5, scale=1)}, {}, None),
    ],
)
def test_an_infinite_moment_of_the_time_of_ruin_is_refused(keys, asked, reason):
    model = rl.RiskModel(**{"loading": 0.25, "claim_rate": 1, "claims": rl.Exponential(mean=2)} | keys)
    grid = Grid(**{"u": 1, "t": "inf", "quantities": "discounted_penalty", "penalty": {"time": 1}} | asked)
    if reason:
        with pytest.raises(rl.Refusal, match=f"infinite mean.*{reason}"):
            grid.queries(model)
    else:
        assert grid.queries(model)[0].penalty.time == 1


def test_a_density_in_the_time_is_given_ruin_at_any_time():
    grid = Grid(u=1, t=[2, 3], y=1, quantities=["ruin_time_density", "deficit_density"], given_ruin=True)
    model = rl.RiskModel(loading=0.25, claim_rate=1, claims=rl.Exponential(mean=2))
    queries = Grid(**grid.to_dict()).queries(model)
    assert [(query.given_ruin, query.divisor().t.tolist()) for query in queries] == [(True, [math.inf]), (True, [2, 3])]
