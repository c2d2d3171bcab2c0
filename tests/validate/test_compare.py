import csv
import json
import math
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from ruinlab import analytic
from ruinlab.model import Exponential, Grid, InputError, RiskModel, RuinlabWarning, Scenario, Settings, load_scenario
from ruinlab.sim import RunOptions
from ruinlab.validate import compare, compare_scenarios
from ruinlab.validate.criteria import Criteria

MODEL = RiskModel(premium=7.5, claim_rate=2, claims=Exponential(mean=3))
POINTS = {"u": [0, 4], "t": [0.5, 3, math.inf]}
ONE_CORE = RunOptions(jobs=1)


def run(**options):
    return compare(MODEL, **POINTS | {"paths": 200_000, "seed": 1, "jobs": 1} | options)


def distort(monkeypatch, factor, u, t):
    """At one point alone: a report also asks for values between the points."""
    real = analytic.evaluate

    def evaluate(*args):
        result = real(*args)
        factors = np.where((result["u"] == u) & (result["t"] == t), factor, 1)
        return replace(result, columns=result.columns | {"value": result["value"] * factors})

    monkeypatch.setattr(analytic, "evaluate", evaluate)


def test_a_right_formula_agrees():
    result = run(t=[0, 0.5, 3, math.inf])
    assert (result.status, set(result["verdict"])) == (0, {"agree"})
    assert result["reference"][-1] == pytest.approx(0.8 * math.exp(-0.2 * 4 / 3))
    assert "agree at all 8 points" in result.summary


def test_a_density_agrees():
    assert run(t=[0.5, 3], quantities=["ruin_probability", "ruin_time_density"]).status == 0


@pytest.mark.usefixtures("undrawn")
def test_one_value_that_is_two_percent_off_is_found_and_leads_the_report(monkeypatch, tmp_path):
    distort(monkeypatch, 1.02, u=0, t=3)
    result = run()
    assert result.status == 1
    assert list(result["verdict"]) == ["agree", "discrepancy", *["agree"] * 4]
    page = result.write(tmp_path).read_text(encoding="utf-8")
    assert page.index(", at 1 of 6") < page.index("✗ discrepancy") < page.index("<img")


def test_no_ruined_path_is_inconclusive():
    with pytest.warns(RuinlabWarning):
        result = run(u=90, t=0.5, paths=1000, estimator="crude")
    assert (result["hits"][0], result["verdict"][0], result.status) == (0, "inconclusive", 3)


def test_a_point_without_a_formula_is_inconclusive(monkeypatch, tmp_path):
    distort(monkeypatch, math.nan, u=0, t=0.5)
    with pytest.warns(RuinlabWarning, match="No formula applies"):
        result = run()
    result.write(tmp_path)
    first = json.loads((tmp_path / "results.json").read_text())["rows"][0]
    assert (result.status, first["reference"], first["verdict"]) == (3, None, "inconclusive")


def test_a_named_method_is_matched_to_the_points_that_it_covers():
    with pytest.warns(RuinlabWarning):
        result = run(u=[4, 0], t=[math.inf, 3], method="cramer")
    assert list(result["verdict"]) == ["agree", "inconclusive"] * 2
    assert result["reference"][::2] == pytest.approx([0.8 * math.exp(-0.2 * 4 / 3), 0.8])


def test_alpha_is_shared_by_the_points_of_all_scenarios():
    scenario = Scenario(MODEL, Grid(u=[0, 4], t=[1, 2]), Settings(paths=50_000, seed=2, estimator="crude"), "Fire")
    result = compare_scenarios([scenario] * 3, criteria=Criteria(alpha=0.012, max_paths=50_000), run=ONE_CORE)
    band = stats.binomtest(int(result["hits"][0]), 50_000).proportion_ci(0.999)
    assert (result["band_lower"][0], result["band_upper"][0]) == pytest.approx(band, rel=1e-8)
    assert list(result["scenario"][::4]) == ["Fire", "Fire (2)", "Fire (3)"]


def test_the_folder_reruns_a_drawn_seed_and_keeps_the_title_as_text(tmp_path):
    title = r"=1+1 <i>Fire</i> $\nothing$"
    result = run(seed=None, title=title)
    page = result.write(tmp_path).read_text(encoding="utf-8")
    again = compare_scenarios([load_scenario(tmp_path / "rerun.toml")], run=ONE_CORE)
    np.testing.assert_array_equal(again["value"], result["value"])
    assert "ruinlab validate rerun.toml" in page
    assert "<i>" not in page + (tmp_path / "report.md").read_text(encoding="utf-8")
    assert next(csv.DictReader((tmp_path / "results.csv").read_text().splitlines()))["scenario"] == "'" + title
    assert (tmp_path / "figure-1.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize("options", [{"alpha": 0}, {"alpha": 1e-30}, {"title": 3}, {"method": "all"}])
def test_bad_options_are_named(options):
    with pytest.raises(InputError, match=next(iter(options))):
        run(**options)
