"""`ruinlab validate` with a user's table or formula."""

import csv
import json
from importlib.resources import files
from pathlib import Path

import openpyxl
import pytest
from click.testing import CliRunner

from ruinlab.cli import main

BOOK = '[model]\npremium = 5\nclaim_rate = 2\nclaims = {law = "exponential", mean = 2}\n'
GARCIA = '[model]\npremium = 1.1\nclaim_rate = 1\nclaims = {law = "exponential", rate = 1}\n'
MIXTURE = """\
[model]
premium = 1
claim_rate = 0.3
[model.claims]
law = "mixture"
components = [
    {weight = 0.375, law = "erlang", shape = 1, rate = 0.25},
    {weight = 0.625, law = "erlang", shape = 3, rate = 1.5},
]
"""
# What R's actuar 3.3-2 returns for MIXTURE. The first should be λ E[X] / c = 0.825.
ACTUAR = "u,t,value\n0,inf,0.575000\n1,inf,0.479925\n2,inf,0.417762\n5,inf,0.289324\n10,inf,0.158898\n20,inf,0.047948\n"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def validate(scenario, options, table=""):
    Path("s.toml").write_text(scenario)
    Path("t.csv").write_text(table)
    return CliRunner().invoke(main, f"validate s.toml --paths 20000 --jobs 1 --format json {options}".split())


def test_every_row_from_actuar_is_flagged():
    done = validate(MIXTURE, "--table t.csv --seed 1", ACTUAR)
    assert done.exit_code == 1, done.output
    assert [row["verdict"] for row in json.loads(done.stdout)["rows"]] == ["discrepancy"] * 6


def test_garcias_table_1_has_its_one_misprint_flagged():
    rows = csv.DictReader(files("ruinlab.validate.papers").joinpath("garcia_tables.csv").read_text().splitlines())
    printed = {(row["t"], row["u"]): row["printed_series"].replace(".", ",") for row in rows if row["table"] == "1"}
    lines = [";".join([str(t), *(printed[str(t), u] for u in ("0", "1", "2", "10"))]) for t in range(1, 11)]
    done = validate(GARCIA, "--table t.csv --survival --seed 1", "\n".join(["t;u=0;u=1;u=2;u=10", *lines]))
    assert done.exit_code == 1, done.output
    result = json.loads(done.stdout)
    assert len(result["rows"]) == 40
    assert [(row["u"], row["t"]) for row in result["rows"] if row["verdict"] != "agree"] == [(10, 3)]
    assert "0.996770312" in result["diagnoses"][0]


def test_a_sparse_table_takes_its_missing_axis_from_the_scenario_and_may_repeat_a_point():
    # ψ(10) = 0.8 / e = 0.2943.
    done = validate(BOOK + "[grid]\nt = inf\n", "--table t.csv --seed 1", "u,value\n10,0.294\n0,0.80\n10,0.295\n")
    found = [(row["u"], row["verdict"]) for row in json.loads(done.stdout)["rows"]]
    assert found == [(10, "agree"), (0, "agree"), (10, "discrepancy")]


@pytest.mark.usefixtures("undrawn")
def test_a_workbook_is_checked_on_the_sheet_that_is_named():
    book = openpyxl.Workbook()
    # ψ(u) = 0.8 exp(-u / 10).
    for page, far in ((book.active, 0.3943), (book.create_sheet("Final run"), 0.2943)):
        for row in (("u", "t", "value"), (5, "inf", 0.4852), (10, "inf", far)):
            page.append(row)
    book.save("t.xlsx")
    first = validate(BOOK, "--table t.xlsx --seed 1")
    assert first.exit_code == 1, first.output
    assert "Only the sheet 'Sheet' was read. Set sheet (--sheet)" in first.stderr
    named = CliRunner().invoke(main, ["validate", "s.toml", "--table=t.xlsx", "--sheet=Final run", "--seed=1"])
    assert named.exit_code == 0, named.output
    assert "--sheet 'Final run'" in Path("reports/s/report.md").read_text(encoding="utf-8")


@pytest.mark.usefixtures("undrawn")
def test_a_formula_that_prints_leaves_the_json_clean_and_reruns():
    Path("f.py").write_text("import math\nprint('hello')\ndef psi(u):\n    return 0.8 * math.exp(-u / 10)\n")
    done = validate(BOOK + "[grid]\nu = [0, 10]\nt = inf\n", "--formula f.py:psi --kind upper_bound")
    result = json.loads(done.stdout)
    assert result["subject"] == "the formula f.py:psi"
    again = CliRunner().invoke(main, [*result["rerun"].split()[1:], "--format", "json"])
    assert json.loads(again.stdout)["rows"] == result["rows"]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--formula f.py", "FILE.py:NAME"),
        ("--formula none.py:psi", "none.py"),
        ("--formula f.py:pis", "psi"),
        ("--formula exits.py:psi", "SystemExit"),
        ("--table t.csv", "one t"),
    ],
)
def test_bad_input_has_status_2(options, cause):
    Path("f.py").write_text("def psi(u): return 0.5")
    Path("exits.py").write_text("raise SystemExit(0)")
    done = validate(BOOK + "[grid]\nu = 0\nt = [1, 2]\n", options, "u,value\n0,0.8\n")
    assert (done.exit_code, done.stdout) == (2, "")
    assert cause in done.stderr
