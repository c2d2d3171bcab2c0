"""Files as version 1 wrote or read them. They stay as they are, and every release must open them whole."""

import inspect
import json
import math
import re
import tomllib
from pathlib import Path

import pytest

import ruinlab as rl
from ruinlab.model import Grid, Settings, shocks
from ruinlab.model.laws.register import LAWS
from ruinlab.model.scenario import scenario_from_dict

FOLDER = Path(__file__).parent / "version_1"


def test_the_scenarios_use_every_key():
    text = "".join(path.read_text(encoding="utf-8") for path in FOLDER.glob("*.toml"))
    kinds = [rl.RiskModel, rl.Reinsurance, Grid, Settings, *LAWS.values()]
    keys = {key for kind in kinds for key in inspect.signature(kind).parameters} | set(shocks.KEYS)
    # The readers' own tests have files for these.
    of_files = {"count_column", "date_column", "date_order", "index", "totals", "valued_at", "rate_column"}
    assert keys - set(re.findall(r"(\w+)(?: =|\]\]?\n)", text)) == of_files
    assert set(re.findall(r'law = "(\w+)"', text)) == set(LAWS)


def test_the_scenario_with_a_plan():
    scenario, typed = rl.load_scenario(FOLDER / "plan.toml"), tomllib.loads((FOLDER / "plan.toml").read_text())
    model = scenario.model
    assert (model.floor, model.expense_ratio, model.interest_sd) == (4, 0.1, 0.05)
    assert model.plan.to_dict() == typed["model"]["plan"]
    assert [shock.to_dict() for shock in scenario.shocks] == typed["shock"]


def test_the_scenario_with_lines():
    model, typed = rl.load_scenario(FOLDER / "lines.toml").model, tomllib.loads((FOLDER / "lines.toml").read_text())
    motor, fire = (line.model for line in model.line)
    assert (motor.premium, motor.claim_rate_cv, motor.plan["volume"], fire.expense_ratio) == (5, 0.2, (1, 2), 0.25)
    assert fire.to_dict()["reinsurance"] == typed["model"]["line"][1]["reinsurance"]
    assert model.reinsurance.to_dict() == typed["model"]["reinsurance"]


def test_the_poisson_scenario():
    scenario = rl.load_scenario(FOLDER / "poisson.toml")
    model, typed = scenario.model, tomllib.loads((FOLDER / "poisson.toml").read_text(encoding="utf-8"))
    means = [0.5, 3, 0.75, 6, 0.25, 9, 0.75, math.exp(2.5), 2.5, 7.5, 14, 5.5, 2, 4, 3, 6.5]
    assert [law.mean for _, law in model.claims.components] == pytest.approx(means)
    assert model.claims.mean == pytest.approx(sum(means) / 16)
    assert (model.premium, model.claim_rate, model.interest, model.inflation) == (40, 3, 0.05, 0.02)
    assert model.reinsurance == rl.Reinsurance(kind="excess_of_loss", retention=25, loading=0.3)
    assert scenario.grid.to_dict() == typed["grid"] | {"t": [1, "inf", "inf"], "y": [0.5]}
    assert scenario.settings.to_dict() == typed["simulation"]
    assert [shock.to_dict() for shock in scenario.shocks] == typed["shock"]
    assert (scenario.title, scenario.sweep) == ("Køretøj", {"loading": (0.1, 0.2), "interest": (0.03,)})


def test_the_keys_that_release_1_1_added():
    scenario = rl.load_scenario(FOLDER / "added_in_1_1.toml")
    model, grid = scenario.model, scenario.grid.to_dict()
    assert [law.mean for _, law in model.claims.components] == pytest.approx([1.5, 4, 2, 1.5, 1.5, 4])
    assert model.claims.mean == pytest.approx((0.75 * 1.5 + 0.25 * 4 + 2 + 1.5 + 1.5 + 4) / 5)
    assert (model.volatility, model.claim_rate_cv, model.check_every, model.reinsurance.limit) == (2, 0.2, 0.25, 50)
    assert (grid["u"], grid["discount"], grid["penalty"]) == ([0, 5, 10], 0.1, {"surplus": 1, "deficit": 2})
    assert scenario.sweep == {"reinsurance_limit": (50, 100)}


def test_the_renewal_scenario():
    model = rl.load_scenario(FOLDER / "renewal.toml").model
    assert model.waits == rl.Erlang(shape=2, rate=8)
    assert (model.claim_rate, model.claims.mean, model.premium) == pytest.approx((4, 3, 15))
    assert (model.net.claims.mean, model.net.premium) == pytest.approx((1.5, 15 - 1.1 * 4 * 1.5))


def lost(old, new, place="results"):
    """The places in `old` that `new` lacks, or where it holds another type."""
    if isinstance(old, dict) and isinstance(new, dict):
        return [p for key in old for p in lost(old[key], new.get(key, ...), f"{place}.{key}")]
    if isinstance(old, list) and isinstance(new, list):
        return [p for pair in zip(old, new, strict=False) for p in lost(*pair, place)]
    return [] if type(old) is type(new) or (old is None and new is not ...) else [place]


def test_a_results_file_reruns_and_keeps_its_keys():
    old = json.loads((FOLDER / "results.json").read_bytes())
    (scenario,) = map(scenario_from_dict, old["scenarios"])
    assert scenario.to_dict() == old["scenarios"][0]
    again = rl.compare(scenario.model, **scenario.grid.to_dict(), **scenario.settings.to_dict(), jobs=1)
    new = json.loads(again.to_json())
    assert lost(old, new) == []
    for was, row in zip(old["rows"], new["rows"], strict=True):
        assert (row["u"], row["t"], row["verdict"]) == (was["u"], was["t"], was["verdict"])
        assert row["reference"] == pytest.approx(was["reference"], rel=1e-9)
