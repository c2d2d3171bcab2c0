"""The report of `simulate` and `exact`."""

import json
import math
import pickle
import re
import shlex
import shutil
import subprocess
import sys
from contextlib import chdir
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from scipy import stats

import ruinlab as rl
from ruinlab.cli import main
from ruinlab.model import Grid
from ruinlab.sim.run import runner
from ruinlab.studies.overview import curves, pages
from ruinlab.studies.overview.fan import fan
from ruinlab.studies.overview.focus import Focus

MODEL = rl.RiskModel(premium=5, claim_rate=2, claims=rl.Exponential(mean=2))
SCENARIO = """
title = "<b>Motor</b>"
caveats = ["Claims are not developed."]
model = {premium = 5, claim_rate = 2, claims = {law = "exponential", mean = 2}}
grid = {u = [0, 4, 10], t = [2, inf]}
"""


def command(*words, status=0):
    run = CliRunner().invoke(main, list(map(str, words)))
    assert run.exit_code == status, run.output
    return run


def rerun(folder, status=0):
    """The rows that the report's own command gives."""
    words = shlex.split(re.search(r"^ruinlab (.*) --out rerun$", (folder / "report.md").read_text("utf-8"), re.M)[1])
    with chdir(folder):
        return json.loads(command(*words, "--format", "json", status=status).stdout)["rows"]


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    path = tmp_path_factory.mktemp("overview") / "motor.toml"
    path.write_text(SCENARIO)
    return path


@pytest.fixture(scope="module")
def report(file):
    folder = file.parent / "report"
    return folder, command("simulate", file, "--paths", 20_000, "--seed", 1, "--format", "json", "--out", folder)


@pytest.fixture
def broken_pictures(monkeypatch):
    """They also keep these tests quick."""
    for name in ("fan", "curves_for", "convergence_picture"):
        monkeypatch.setattr(pages, name, lambda *_: 1 / 0)


def test_the_report_holds_what_was_printed_and_every_picture(report):
    folder, run = report
    page = (folder / "report.html").read_text("utf-8")
    assert json.loads(run.stdout) == json.loads((folder / "results.json").read_text())
    assert f"Report: {folder / 'report.html'}" in run.stderr
    assert "&lt;b&gt;Motor" in page and "<b>Motor" not in page and "Claims are not developed." in page
    assert "With capital of 4, the chance of ruin within 2 years is" in page and "No picture" not in page
    assert len(list(folder.glob("figure-*.png"))) == 10 and page.count("for the picture only") >= 6


def test_the_curves_are_those_of_the_model(report):
    lines = pd.read_csv(report[0] / "picture-curves.csv")
    ultimate = lines.query("quantity == 'ruin_probability' and t == inf")
    assert ultimate.u.nunique() > 40
    assert (abs(ultimate.value - 0.8 * np.exp(-ultimate.u / 10)) < ultimate.upper - ultimate.lower).all()
    # An exponential claim forgets, so the deficit has its law.
    deficit = lines.query("quantity == 'deficit_density'")
    truth = rl.exact(MODEL, u=4, t=2)["value"] * stats.expon(scale=2).pdf(deficit.y)
    assert len(deficit) > 40 and (abs(deficit.value - truth) < deficit.upper - deficit.lower).all()


def test_the_running_estimates_end_on_the_reported_values(report):
    keys, (running, rows) = ["u", "t"], (pd.read_csv(report[0] / name) for name in ("convergence.csv", "results.csv"))
    last = running.groupby(keys).last()[["paths", "value", "se", "lower", "upper"]]
    assert len(last) == 4 and len(running) > 40
    pd.testing.assert_frame_equal(last, rows.set_index(keys).loc[last.index, last.columns], check_exact=True)


@pytest.mark.usefixtures("broken_pictures")
@pytest.mark.parametrize(
    "words", [("simulate", "--rel-error", 0.05), ("exact", "--digits", 30), ("exact", "--method", "cramer")]
)
def test_the_rerun_gives_the_same_numbers_and_no_picture_can_lose_them(file, tmp_path, words):
    status = 3 if "cramer" in words else 0  # it gives no value at a finite t
    command(words[0], file, *words[1:], "--out", tmp_path, status=status)
    assert rerun(tmp_path, status) == json.loads((tmp_path / "results.json").read_text())["rows"]
    assert "of the paths is left out: ruinlab failed to make it (Zero" in (tmp_path / "report.md").read_text("utf-8")


@pytest.mark.parametrize("name", ["simulate", "exact"])
def test_a_folder_that_cannot_be_written_is_refused_first_and_none_is_made_unasked(file, tmp_path, name):
    (tmp_path / "rerun.toml").write_text("mine")
    assert command(name, file, "--out", tmp_path, status=2).stdout == ""
    assert command(name, file, "--out", file / "below", status=2).stdout == ""
    with chdir(tmp_path):
        command(name, file, *["--paths", 1000] * (name == "simulate"))
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


def test_the_numbers_are_printed_before_the_report_is_written(file, tmp_path, monkeypatch):
    def full(*_):
        raise rl.InputError("no space is left")

    monkeypatch.setattr(pages, "write_overview", full)
    assert "cramer" in command("exact", file, "--out", tmp_path, status=2).stdout


@pytest.mark.usefixtures("broken_pictures")
def test_a_partial_result_says_so(file, tmp_path, monkeypatch):
    def interrupted(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(runner, "_run_chunk", interrupted)
    command("simulate", file, "--jobs", 1, "--out", tmp_path, status=3)
    page = (tmp_path / "report.md").read_text("utf-8")
    assert "Partial result" in page and "its numbers will differ" in page and "same numbers" not in page


@pytest.mark.usefixtures("broken_pictures")
def test_a_bound_is_called_one_and_a_function_gets_no_command(tmp_path):
    assert "upper bounds" in rl.exact(MODEL, u=1, t="inf", method="lundberg").write(tmp_path).read_text("utf-8")
    result = rl.simulate(MODEL, u=1, t=1, quantities="discounted_penalty", penalty=np.hypot, paths=5000, seed=1)
    page = result.write(tmp_path, title="Mine").read_text("utf-8")
    assert "Mine" in page and "Repeat the call in Python" in page and "--out rerun" not in page


@pytest.mark.usefixtures("broken_pictures")
def test_results_pickle_and_stay_small(tmp_path):
    for result in (rl.exact(MODEL, u=1, t="inf", digits=50), rl.simulate(MODEL, u=1, t="inf", paths=1000, seed=1)):
        data = pickle.dumps(result)
        again = pickle.loads(data)
        assert isinstance(again, rl.Result) and again.rows == result.rows and len(data) < 100_000
        assert again.write(tmp_path).exists()

    class Local(rl.Exponential):
        pass

    again = pickle.loads(pickle.dumps(rl.exact(MODEL.replace(claims=Local(mean=2)), u=0, t="inf")))
    assert again["value"] == pytest.approx(0.8)
    with pytest.raises(rl.InputError, match="pickled without its model"):
        again.write(tmp_path)


@pytest.mark.usefixtures("broken_pictures")
def test_the_paths_of_an_older_release_are_not_promised_again(tmp_path):
    kept = Path(__file__).parents[2] / "data" / "release-1-checkpoints"
    case = json.loads((kept / "renewal-finished.json").read_text("utf-8"))
    saved = shutil.copy(kept / "renewal-finished.checkpoint", tmp_path)
    page = rl.simulate(rl.RiskModel(**case["model"]), **case["asked"], checkpoint=saved).write(tmp_path / "report")
    assert "older paths" in page.read_text("utf-8") and "same numbers" not in page.read_text("utf-8")


def curves_of(result, quantity, x):
    scenario = result.scenario
    focus = Focus.of(scenario.model, scenario.grid, result)
    (view,) = (view for view in curves.views(scenario, focus) if (view.quantity, view.x) == (quantity, x))
    return curves.curves_for(view, curves.banded(result), result, scenario, focus)


def test_a_fine_grid_is_its_own_curve_and_a_named_method_draws_its_own():
    fine = rl.exact(MODEL, u={"from": 0, "to": 20, "points": 21}, t="inf")
    found = curves_of(fine, "ruin_probability", "u")
    assert found.source == curves.OWN and found.lines.value.tolist() == fine["value"].tolist()
    bound = rl.exact(MODEL, u=[1, 9], t="inf", method="lundberg")
    lines = curves_of(bound, "ruin_probability", "u").lines
    np.testing.assert_allclose(lines.value, np.exp(-lines.u / 10))


def test_where_no_method_is_quick_enough_the_curve_is_simulated(monkeypatch):
    result = rl.exact(MODEL.replace(waits=rl.Gamma(shape=2, rate=4)), u=3, t="inf")
    monkeypatch.setattr(curves, "_SECONDS_ANALYTIC", -1.0)
    found = curves_of(result, "ruin_probability", "t")
    assert found.source == curves.SIMULATED
    assert 0.9 * result["value"] < found.lines.value.max() < 1.02 * result["value"]


@pytest.mark.parametrize(
    ("changes", "u", "t", "words"),
    [
        ({}, 30, math.inf, "chosen for the pictures"),
        ({}, 500, 1, "none of these 30 paths was ruined by t = 1, nor was any of 1,970 more"),
        ({"claim_rate": 1e7, "loading": 0.02}, 400, 5, "approximated.*In the second panel"),
        ({"check_every": 0.5, "volatility": 1}, 3, 2, "between checks"),
    ],
)
def test_the_fan_says_what_it_shows(changes, u, t, words):
    model, grid = MODEL.replace(**changes), Grid(u=u, t=t)
    nothing = rl.Result(grid.rows({"ruin_probability": {"value": np.full((1, 1, 1), math.nan)}}))
    assert re.search(words, fan(rl.Scenario(model, grid), Focus.of(model, grid, nothing)).caption)


def test_neither_function_loads_the_other_or_the_report():
    code = (
        "import sys, ruinlab as rl; rl.exact; assert 'ruinlab.sim' not in sys.modules; rl.simulate; "
        "assert not {'matplotlib', 'pandas', 'ruinlab.render'} & set(sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
