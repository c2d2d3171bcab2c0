"""A field that is added to the model, and nothing else, is refused by all that is analytic."""

from dataclasses import dataclass

import pytest

import ruinlab as rl
from ruinlab import analytic
from ruinlab.analytic.register import register
from ruinlab.model import Refusal
from ruinlab.model.grid import QUANTITIES


@dataclass(frozen=True, init=False)
class WithDividends(rl.RiskModel):
    dividends: float = 0.1


MODEL = WithDividends(premium=1.9, claim_rate=0.7, claims=rl.Exponential(rate=1.3))
CALLS = {
    "adjustment_coefficient": {},
    "evaluate": {"grid": rl.model.Grid(u=1, t=1)},
    "exact": {"u": 1, "t": [0, 1, "inf"], "y": [0, 1], "quantities": QUANTITIES},
    "ruin_time_transform": {"u": 1, "discount": 0.1},
    "surplus_joint_density": {"u": 1, "t": 1, "x": 1},
    "ultimate_horizon": {"u": 1, "epsilon": 0.01},
}
TAKE_NO_MODEL = {"Budget", "OneYear", "remembering"}


@pytest.mark.parametrize("name", sorted(set(analytic.__all__) - {"methods"} - TAKE_NO_MODEL))
def test_every_public_function_refuses(name):
    with pytest.raises(Refusal, match="dividends"):
        getattr(analytic, name)(MODEL, **CALLS[name])


def test_every_method_is_passed_over_with_the_reason():
    table = rl.methods(MODEL)
    assert not table["applies"].any()
    assert set(table["reason"]) == {"it does not allow for dividends"}
    for name in ("all", *register()):
        with pytest.raises(Refusal, match="dividends"):
            rl.exact(MODEL, u=1, t=[0, 1, "inf"], method=name)


def test_certain_ruin_is_no_shortcut():
    with pytest.raises(Refusal, match="dividends"):
        rl.exact(WithDividends(loading=-0.1, claim_rate=0.7, claims=MODEL.claims), u=1, t="inf")
