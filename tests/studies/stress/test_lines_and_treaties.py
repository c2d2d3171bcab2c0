import math
import zipfile

import pytest

import ruinlab as rl
from ruinlab.model import Grid
from ruinlab.studies.capital.analytic import Exact
from ruinlab.studies.stress.standard import shocks_of

MOTOR = {"name": "Motor", "premium": 4, "claim_rate": 3, "claims": rl.Exponential(mean=1)}
SHARE = {"kind": "quota_share", "retention": 0.5, "loading": 0.5}
FIRE = {"name": "Fire", "premium": 3, "claim_rate": 1, "claims": rl.Exponential(mean=2), "reinsurance": SHARE}
MODEL = rl.RiskModel(line=[MOTOR, FIRE])


def ultimate_capital(premium, rate, target):
    """For claims that are exponential with mean 1."""
    return math.log(rate / premium / target) / (1 - rate / premium)


def test_a_shock_to_one_line_meets_the_closed_form():
    shock = {"name": "More", "line": "Motor", "scale": {"claim_rate": 1.2}}
    result = rl.stress(MODEL, u=5, t="inf", shocks=[shock], paths=20_000, seed=1, level=0.999)
    # Net of the treaty all claims have mean 1, and the premium is 7 - 1.5.
    for k, rate in enumerate([4, 4.6]):
        assert result["lower"][k] < rate / 5.5 * math.exp(-5 * (1 - rate / 5.5)) < result["upper"][k]
    assert result.info["scenarios"][1]["description"] == "Motor.claim_rate 3 → 3.6"


def test_a_sweep_of_a_treaty_sets_capital_against_profit():
    model = rl.RiskModel(premium=3, claim_rate=2, claims=rl.Exponential(mean=1), reinsurance=SHARE | {"loading": 0.6})
    sweep = {"retention": [0.5, 1]}
    result = rl.stress(model, u=5, t="inf", shocks=[], sweep=sweep, target=0.05, paths=20_000, seed=1, level=0.999)
    same, gross = result.info["reinsurance"]
    assert (same["capital_saved"], same["capital_saved_upper"], same["profit_given_up"]) == (0, 0, 0)
    saved = 0.5 * ultimate_capital(2 * 1.4, 2, 0.05) - ultimate_capital(3, 2, 0.05)
    assert gross["capital_saved_lower"] < saved < gross["capital_saved_upper"] < 0
    assert gross["profit_given_up"] == pytest.approx(-0.6) and "on the capital added" in result.to_text()


@pytest.mark.usefixtures("simulation_alone")
def test_cells_are_compared_at_the_same_other_keys_and_a_stale_price_is_not_judged():
    layer = {"kind": "excess_of_loss", "retention": 2, "premium": 1}
    model = MODEL.replace(line=[MOTOR, FIRE | {"reinsurance": layer}])
    sweep = {"Fire.retention": [2, 4], "Motor.premium": [4, 5]}
    result = rl.stress(model, u=5, t=1, shocks=[], sweep=sweep, target=0.05, paths=2000, seed=1)
    rows = result.info["reinsurance"]
    assert [row["against"] for row in rows] == [f"Fire.retention = 2, Motor.premium = {x}" for x in (4, 5)]
    assert rows[1]["profit_given_up"] == pytest.approx(2 * (math.exp(-1) - math.exp(-2)))
    assert "the cover changed, but not its premium" in result.to_text() and result["Motor.premium"][-1] == 5


def test_the_standard_shocks_reach_each_line_and_its_treaties():
    shocks = {shock.name: shock.values(MODEL) for shock in shocks_of(rl.Scenario(MODEL, Grid(u=1, t=1)))}
    assert shocks["10% more claims in Fire"] == {"Fire.claim_rate": 1.1}
    assert shocks["Reinsurer's loading up 20 points"] == {"Fire.reinsurance_loading": 0.7}


def test_a_model_with_no_second_route_says_so():
    layer = {"kind": "excess_of_loss", "retention": 2, "premium": 1, "aggregate_limit": 3}
    model = MODEL.replace(line=[MOTOR, FIRE | {"reinsurance": layer}])
    shocks = [{"name": "Less cover", "scale": {"aggregate_limit": 0.1}}]
    result = rl.stress(model, u=3, t=1, shocks=shocks, target=0.05, paths=5000, seed=1)
    assert result["difference_lower"][1] > 0 and any("on simulation alone" in note for note in result.notes)


def test_capitals_have_exact_values_that_allow_for_a_fall_in_assets():
    shocks = [{"name": "Fall", "scale": {"assets": 0.8}}]
    capital = rl.stress(MODEL, u=5, t="inf", shocks=shocks, target=0.05, paths=5000, seed=1).capital
    truth = ultimate_capital(5.5, 4, 0.05)
    assert capital["exact"] == pytest.approx([truth, truth / 0.8], rel=1e-6)
    assert list(capital["second_route"]) == ["agrees"] * 2


def test_a_capital_at_a_jump_agrees_and_a_wrong_one_does_not(monkeypatch):
    claims = rl.Discrete(values=[1, 4], probabilities=[0.7, 0.3])
    model = rl.RiskModel(loading=0.3, claim_rate=3, claims=claims, check_every=1, floor=2)
    keys = {"u": 10, "t": 1, "shocks": [], "target": 0.01, "paths": 20_000, "seed": 1}
    assert rl.stress(model, **keys).capital["second_route"][0] == "agrees"
    monkeypatch.setattr("ruinlab.studies.stress.exact_capitals.in_one_solution", lambda *_: Exact(15.0, 0.0))
    with pytest.warns(rl.RuinlabWarning, match="disagree.*capital at t = 1"):
        assert rl.stress(model, **keys).status == 3


@pytest.mark.usefixtures("undrawn")
def test_a_sweeps_report_leads_with_plain_words_and_lists_every_cell(tmp_path):
    sweep = {"Motor.premium": [3.5, 5]}
    result = rl.stress(
        MODEL, u=[2, 5], t="inf", shocks=[], sweep=sweep, at=(5, "inf"), target=0.25, paths=20_000, seed=1
    )
    page = result.write(tmp_path, currency="EUR m").with_suffix(".md").read_text(encoding="utf-8")
    assert "With capital of EUR 5m, the chance of ruin at any time in the future is 1" in page
    assert "The target of 25% is missed under 1 of 2 cells of the sweep." in page
    with zipfile.ZipFile(tmp_path / "results.xlsx") as book:
        assert b'name="Capital"' in book.read("xl/workbook.xml")
    for premium in (5, 6.5):
        for u in (2, 5):
            assert f"| {4 / premium * math.exp(-u * (1 - 4 / premium)):.4g} |" in page
