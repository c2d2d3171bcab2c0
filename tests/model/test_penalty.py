"""The discount and the penalty of a grid."""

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
