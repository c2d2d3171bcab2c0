"""`ruinlab capital`."""

import json
import math

import pytest
from click.testing import CliRunner

from ruinlab.cli import main

SCENARIO = """\
title = "<b>Motor</b>"
[model]
premium = 9
claim_rate = 2
[model.claims]
law = "exponential"
mean = 3
[simulation]
seed = 1
paths = 20_000
[grid]
t = [1, 2, inf]
"""
# ψ(u) = (2/3) exp(-u/9).
ULTIMATE = 9 * math.log(2 / 3 / 0.02)


@pytest.fixture
def run(tmp_path):
    def invoke(*flags, extra=""):
        (tmp_path / "s.toml").write_text(SCENARIO + extra)
        return CliRunner().invoke(main, ["capital", str(tmp_path / "s.toml"), "--target", "0.02", *flags])

    return invoke


@pytest.mark.parametrize("extra", ["", "u = [0, 5]"])
def test_one_row_for_each_t_whatever_the_scenario_says_of_u(run, extra):
    rows = json.loads(run("--format", "json", extra=extra).stdout)["rows"]
    assert [(row["quantity"], row["u"], row["t"]) for row in rows] == [("capital", None, t) for t in (1, 2, "inf")]
    assert abs(rows[2]["value"] - ULTIMATE) < 4 * rows[2]["se"] < 3


def test_the_premium_needs_u(run):
    refused = run("--solve", "premium")
    assert refused.exit_code == 2
    assert "u is missing" in refused.stderr
    row = json.loads(run("--solve", "premium", "--format", "json", extra=f"u = {ULTIMATE}").stdout)["rows"][2]
    assert abs(row["value"] - 9) < 4 * row["se"] < 0.5


def test_too_few_paths_print_no_number(run):
    refused = run("--paths", "100")
    assert (refused.exit_code, refused.stdout) == (2, "")


def test_the_report_holds_the_rows_and_keeps_the_title_as_text(run, tmp_path):
    done = run("--out", str(tmp_path / "out"), "--format", "json")
    assert json.loads((tmp_path / "out/results.json").read_text()) == json.loads(done.stdout)
    page = (tmp_path / "out/report.html").read_text(encoding="utf-8")
    assert "&lt;b&gt;Motor" in page
    assert "Tail value at ruin" in page
