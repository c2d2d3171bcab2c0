"""Stress tests of plans, and shocks with dates. Expected values come from constant models."""

import math

import numpy as np
import pytest

import ruinlab as rl
from ruinlab.studies.sampling import EarlyStop
from ruinlab.studies.stress.standard import OPTIONAL
from ruinlab.studies.stress.variants import variants_of

MODEL = rl.RiskModel(premium=5, claim_rate=2, claims=rl.Exponential(mean=2))
RUN = {"paths": 20_000, "seed": 20, "level": 0.9999, "jobs": 1}


def ultimate(u):
    return 0.8 * np.exp(-np.asarray(u) / 10)


def holds(table, truth):
    return ((table["lower"] <= truth) & (truth <= table["upper"])).all()


def test_a_fall_in_assets_is_a_smaller_surplus_for_counts_rare_points_capital_and_reverse():
    fall = {"name": "Fall", "scale": {"assets": 0.8}}
    result = rl.stress(
        MODEL, u=[40, 200], t="inf", shocks=[fall], target=0.05, reverse="assets", at=(40, math.inf), **RUN
    )
    truth, capital = ultimate([40, 200, 32, 160]), 10 * math.log(16)
    assert holds(result, truth) and (result["upper"] < 1.3 * truth).all()
    assert result["exact"] == pytest.approx(truth)
    assert holds(result.capital, np.array([capital, capital / 0.8]))
    (answer,) = result.reverse
    assert answer["values_upper"]["assets"] < capital / 40 < answer["values_lower"]["assets"] < 0.8


def test_a_dated_shock_is_paired_with_a_base_that_has_no_plan():
    # With no interest, twice the volume for a year is a year more.
    busy = {"name": "Busy", "scale": {"volume": 2}, "from": 1, "to": 2}
    result = rl.stress(MODEL, u=6, t=[1, 3], shocks=[busy], **RUN)
    assert holds(result, rl.exact(MODEL, u=6, t=[1, 3, 1, 4])["value"])
    assert result["difference"][2] == 0
    assert result["difference_se"][3] < 0.4 * math.sqrt(2) * result["se"][3]
    assert "Busy (from t = 1 to 2)" in result.to_text()


def test_they_stay_paired_for_ultimate_ruin():
    loss = {"name": "Loss", "add": {"payment": 0.2}, "from": 5}
    result = rl.stress(MODEL, u=10, t="inf", shocks=[loss], **RUN)
    assert result["lower"][0] < ultimate(10) < result["upper"][0]
    assert 0 < result["difference"][1] < ultimate(9.8) - ultimate(10) + 3 * result["difference_se"][1]
    assert result["difference_se"][1] < 0.2 * result["se"][1]


def test_a_floor_and_expenses_can_be_swept():
    model = MODEL.replace(premium=10, expense_ratio=0.5, floor=3)
    result = rl.stress(model, u=12, t="inf", shocks=[], sweep={"floor": [0, 8]}, target=0.05, **RUN)
    floors = np.array([3, 0, 8])
    assert holds(result, ultimate(12 - floors)) and holds(result.capital, 10 * math.log(16) + floors)


@pytest.mark.usefixtures("undrawn", "simulation_alone")
def test_the_report_says_what_a_shock_does_to_a_column_and_gives_mean_premiums(tmp_path):
    model = MODEL.replace(premium=99, expense_ratio=0.1, plan={"premium": [6, 8], "volume": [1, 2]})
    cheap = {"name": "Cheap", "scale": {"premium": 0.5}, "add": {"inflation": 0.1}, "from": 1}
    late = {"name": "Late", "scale": {"claim_rate": 2}, "from": 3}
    with pytest.warns(rl.RuinlabWarning, match="“Late” leaves the model as it is"):
        result = rl.stress(model, u=6, t=2, shocks=[cheap, late], **RUN)
    base, shocked, _ = result.info["scenarios"]
    assert [base[key] for key in ("premium", "net_premium", "net_loading")] == pytest.approx([11, 9.9, 0.65])
    assert shocked["premium"] == pytest.approx(7)
    report = result.write(tmp_path).read_text()
    assert "premium × 0.5 in each row of the plan, from t = 1 on" in report and "raises premiums at once" in report
    assert "Cheap" in (tmp_path / "curves.csv").read_text()


def test_reverse_stress_gives_the_factor_on_a_column():
    # A floor b from u = 40 meets the target where 0.8 exp(-(40 - b) / 10) = 0.05.
    model = MODEL.replace(plan={"floor": [5, 5]})
    (answer,) = rl.stress(model, u=40, t="inf", shocks=[], target=0.05, reverse="floor", **RUN).reverse
    assert answer["lower"] < (40 - 10 * math.log(16) - 5) / 0.5 < answer["upper"]
    assert f"floor × {1 + answer['size'] / 10:.5g} (" in answer["statement"] and "in each row" in answer["statement"]


@pytest.mark.usefixtures("simulation_alone")
def test_each_standard_shock_of_a_planned_model_is_adverse():
    plan = {"floor": [4, 5], "payment": [0, 2], "claim_rate": [2, 2.2]}
    model = MODEL.replace(premium=6, expense_ratio=0.1, interest=0.03, interest_sd=0.3, plan=plan)
    result = rl.stress(model, u=25, t=3, **RUN)
    changed = {key for each in result.info["scenarios"] for key in each["changes"]}
    assert changed >= {"floor", "payment", "expense_ratio", "interest_sd", "claims_inflation", "assets"}
    assert (result["difference"][1:] > 0).all() and not result.info["skipped"]


def test_claims_inflation_leaves_out_an_ultimate_ruin_that_would_crawl():
    # It leaves a loading of 0.07%, where claims that are 10% larger leave 0.5%.
    model = rl.RiskModel(loading=0.106, waits=rl.Gamma(shape=2, rate=2), claims=rl.Exponential(mean=1))
    variants, (skipped,) = variants_of(model, np.array([2, math.inf]), {"shock": [OPTIONAL], "sweep": []}, EarlyStop())
    assert list(variants[1].case.t) == [2] and "far longer" in skipped["reason"]
