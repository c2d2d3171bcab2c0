"""Whole tables in one run. With exponential claims of mean m, ψ(u) = (λm/c) exp(-(1/m - λ/c) u)."""

import json
import math
import re
import shlex
from pathlib import Path

import pandas as pd
import pytest
from click.testing import CliRunner

import ruinlab as rl
from ruinlab.cli import main

MODEL = rl.RiskModel(premium=1.25, claim_rate=1, claims=rl.Exponential(rate=1))
BY_PREMIUM = "c,u,psi\n1.1,0,0.909091\n1.1,5,0.577033\n1.25,0,0.800000\n1.25,5,0.294304\n1.5,0,0.666667\n1.5,5,0.125917"


def psi(u, c=1.25, rate=1, mean=1):
    return rate * mean / c * math.exp(-(1 / mean - rate / c) * u)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def compare(table, **options):
    if isinstance(table, str):
        Path("table").write_text(table, encoding="utf-8")
        table = "table"
    return rl.compare(MODEL, table=table, **{"t": "inf", "paths": 2000, "seed": 1, "jobs": 1} | options)


@pytest.mark.parametrize(
    ("text", "points"),
    [
        (BY_PREMIUM, 6),
        ("u psi\n0 8.000e-01\n2 5.363e-01\n9 1.322e-01", 3),
        ("u 0 2 6\nψ(u,1) 0.444992 0.113344 0.006128\nψ(u,4) 0.651032 0.280308 0.040513", 6),
        ("t,u=0,u=2,Remark\n1,0.444992,0.113344,first\n4,0.651032,0.280308,checked twice", 4),
        (f"λ,θ,u,psi\n2,0.1,5,{psi(5, 2.2, 2):.6f}\n3,0.5,5,{psi(5, 4.5, 3):.6f}", 2),
        (f"c,θ,u,psi\n1.333,0.33333,5,{psi(5, 1.333):.6f}", 1),
        (f"claims.mean,θ,u,psi\n2,0.1,5,{psi(5, 2.2, mean=2):.6f}", 1),
        (f"claims.rate,u,psi\n2,5,{psi(5, mean=0.5):.8f}", 1),
    ],
)
def test_right_tables_agree(text, points):
    result = compare(text)
    assert (result.verdict, len(result)) == ("agree", points)


def test_a_wrong_digit_is_found_under_its_own_premium():
    result = compare(BY_PREMIUM.replace("0.125917", "0.125927"))
    assert [(row["premium"], row["u"]) for row in result.rows if row["verdict"] != "agree"] == [(1.5, 5)]


@pytest.mark.parametrize(
    ("text", "cause"),
    [("c,θ,u,psi\n1.5,0.1,0,0.6", "premium of 1.1"), ("retention,u,psi\n2,0,0.6", "line 2.*reinsurance")],
)
def test_parameters_that_fit_no_model(text, cause):
    with pytest.raises(rl.InputError, match=cause):
        compare(text)


def test_repeats_and_unread_columns_are_named():
    with pytest.warns(rl.RuinlabWarning, match=r"u = 0 has 0.800 \(line 2, column 3\) and 0.750 \(line 3"):
        result = compare("δ,u,value\n0,0,0.800\n0.05,0,0.750")
    assert "Columns not read: δ." in result.details


def test_all_columns_are_judged_and_ranked():
    lines = [f"{u},{psi(u) / 0.8:.6f},{psi(u):.6f},{1.01 * psi(u):.6f}" for u in (1, 5)]
    result = compare("\n".join(["u,Lundberg,Exact,Near", *lines]), column="all")
    ranking = result.to_dict()["ranking"]
    assert [(c["column"], c["verdict"]) for c in ranking] == [
        ("Exact", "agree"),
        ("Near", "discrepancy"),
        ("Lundberg", "discrepancy"),
    ]
    assert [c["largest_relative_error"] for c in ranking] == pytest.approx([0, 0.01, 0.25], abs=1e-5)
    assert list(result["column"][result["verdict"] == "agree"]) == ["Exact"] * 2


@pytest.mark.usefixtures("undrawn")
def test_a_frame_of_several_models_reruns_from_its_report(monkeypatch):
    frame = pd.DataFrame({"c": [1.1, 1.5], "u": 5, "psi": [psi(5, 1.1), psi(5, 1.5)]})
    first = compare(frame, seed=None)
    monkeypatch.chdir(first.write("report").parent)
    (command,) = re.findall(r"^ruinlab (.* --out rerun)$", Path("report.md").read_text(encoding="utf-8"), re.MULTILINE)
    done = CliRunner().invoke(main, [*shlex.split(command), "--jobs", "1", "--format", "json"])
    assert json.loads(done.stdout)["rows"] == first.rows
