"""Formulas and tables for the discounted penalty, and under volatility, an uncertain claim rate and checks."""

import math

import numpy as np
import pandas as pd
import pytest

import ruinlab as rl
from ruinlab.analytic import Budget

MODEL = rl.RiskModel(premium=3, claim_rate=1, claims=rl.Exponential(mean=2))
RUN = {"paths": 40_000, "seed": 2, "jobs": 1, "tolerance": 0.1}
PENALTY = {"quantities": "discounted_penalty", "discount": 0.1, "penalty": {"deficit": 1}, "t": "inf"} | RUN
pytestmark = pytest.mark.filterwarnings("ignore::ruinlab.RuinlabWarning")


def mean_deficit(u, q=0.1):
    """Discounted, from the negative root of Lundberg's equation (Gerber and Shiu, 1998)."""
    root = -np.roots([3, 0.5 - q, -q * 0.5]).min()
    return 2 * (1 - 2 * root) * math.exp(-root * u)


def test_a_right_penalty_agrees_and_its_report_states_the_question(tmp_path):
    found = rl.compare(MODEL, u=[0, 2, 5], formula=mean_deficit, **PENALTY)
    assert found.verdict == "agree"
    found.write(tmp_path)
    assert "The penalty at ruin is deficit, discounted at a force of 0.1" in (tmp_path / "report.md").read_text("utf-8")
    grid = rl.load_scenario(tmp_path / "rerun.toml").grid
    assert (grid.discount, grid.penalty.powers) == (0.1, {"deficit": 1})


@pytest.mark.parametrize(
    ("formula", "cause"),
    [
        (lambda u: mean_deficit(u, 0), "The discount seems to be ignored"),
        (lambda u: mean_deficit(u) / 2, "The penalty seems to be ignored"),
        (lambda u: 2 * mean_deficit(u) / mean_deficit(u, 0), "conditional on ruin"),
    ],
)
def test_slips_in_a_penalty_are_named(formula, cause):
    found = rl.compare(MODEL, u=[0, 2, 5], formula=formula, **PENALTY)
    assert found.verdict == "discrepancy"
    assert cause in found.diagnoses[0]


def test_a_penalty_may_pass_1_but_not_0():
    found = rl.compare(MODEL, u=[0, 2], formula=lambda u: -1 if u else mean_deficit(0), **PENALTY)
    assert found["remark"].tolist() == ["", "A mean penalty cannot be negative."]


def test_a_table_may_vary_the_discount():
    rows = [(u, q, round(mean_deficit(u, q), 4)) for q in (0.05, 0.5) for u in (0, 3)]
    assert rl.compare(MODEL, table=pd.DataFrame(rows, columns=["u", "discount", "value"]), **PENALTY).verdict == "agree"


@pytest.mark.usefixtures("undrawn")
def test_a_function_is_not_lost_in_silence(tmp_path):
    found = rl.compare(MODEL, u=1, formula=mean_deficit, **PENALTY | {"penalty": lambda x, y: y})
    assert found.verdict == "agree"
    assert "penalty=penalty" in found.info["rerun"]
    found.write(tmp_path)
    with pytest.raises(rl.InputError, match="a file cannot hold"):
        rl.load_scenario(tmp_path / "rerun.toml")


@pytest.mark.usefixtures("coarse_meshes_first")
@pytest.mark.parametrize("key", ["volatility", "claim_rate_cv", "check_every"])
def test_a_table_may_vary_a_feature_and_one_that_ignores_it_is_told_so(key):
    def values(model):
        with Budget(enough=1e-5).applied():
            return rl.exact(model, u=[1, 4], t=2)["value"].round(4)

    rows = [(u, x, v) for x in (0.5, 1) for u, v in zip([1, 4], values(MODEL.replace(**{key: x})), strict=True)]
    assert rl.compare(MODEL, t=2, table=pd.DataFrame(rows, columns=["u", key, "value"]), **RUN).verdict == "agree"
    table = pd.DataFrame({"u": [1, 4], "value": values(MODEL)})
    found = rl.compare(MODEL.replace(**{key: 1}), t=2, table=table, **RUN | {"tolerance": 0.001})
    assert f"the model with no {key}" in found.diagnoses[0]


@pytest.mark.parametrize(("stretch", "rejected"), [(1, False), (1.2, True)])
def test_the_shape_of_a_deficit_that_may_be_0(stretch, rejected):
    """A claim leaves an exponential deficit, and creeping leaves none."""
    model, grid = MODEL.replace(volatility=1.5), {"u": 1, "t": "inf", "quantities": "deficit_distribution"}
    crept, ruined = rl.exact(model, y=[0, 100], **grid)["value"]

    def formula(y):
        return crept + (ruined - crept) * -math.expm1(-y / 2 / stretch)

    (test,) = rl.compare(model, y=[0, 100], formula=formula, **grid, **RUN).shape_tests
    assert test.rejected == rejected
