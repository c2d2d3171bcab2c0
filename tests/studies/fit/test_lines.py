"""`fit` by line of business."""

import json
import tomllib

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import ruinlab as rl
from ruinlab.cli import main
from ruinlab.model.readers.claims_file import read_by_line

pytestmark = pytest.mark.filterwarnings("ignore::ruinlab.RuinlabWarning")
QUICK = {"resamples": 0, "paths": 500, "seed": 1, "jobs": 1}


def line(name, count, meanlog, first="2015-01-01", last="2024-12-31"):
    amounts = np.random.default_rng(count).lognormal(meanlog, 0.5, count).round(2)
    return pd.DataFrame({"date": pd.date_range(first, last, count).date, "class": name, "amount": amounts})


@pytest.fixture(scope="module")
def claims():
    # So few claims may well miss a year at each end. So many cannot miss five.
    rare, new = line("other", 6, 9, "2016-01-01", "2023-12-31"), line("Cyber", 45, 7, "2020-01-01")
    return pd.concat([line("Motor", 40, 5), rare, new], ignore_index=True)


@pytest.fixture(scope="module")
def fit(claims):
    return rl.fit(claims, by="class", law="lognormal", loading=0.25, **QUICK)


def test_each_line_has_the_law_of_its_own_claims(fit, claims):
    assert [each.name for each in fit.scenario.model.line] == list(fit.lines) == ["Cyber", "Motor", "Other"]
    for name, model in ((each.name, each.model) for each in fit.scenario.model.line):
        logs = np.log(claims["amount"][claims["class"].str.title() == name])
        assert (model.claims.meanlog, model.claims.sdlog) == pytest.approx((logs.mean(), logs.std(ddof=0)))
        assert model.premium == pytest.approx(1.25 * model.claim_rate * np.exp(logs.mean() + logs.var(ddof=0) / 2))
        assert np.array_equal(fit["value"][fit["line"] == name], fit.lines[name]["value"])


def test_a_rate_is_over_the_whole_record_unless_the_line_is_new(fit):
    rates = {each["name"]: each["claim_rate"]["value"] for each in fit.info["lines"]}
    assert rates == pytest.approx({"Motor": 40 / 10, "Other": 6 / 10, "Cyber": 45 / 5}, rel=0.05)
    assert [text.split(":")[0] for text in fit.warnings if "run only from" in text] == ["Cyber"]


def test_it_says_that_the_dependence_is_not_estimated(fit):
    assert all(
        "dependence between the lines was not estimated" in each[0] for each in (fit.warnings, fit.scenario.caveats)
    )


def test_the_command_writes_one_scenario_whatever_the_names(tmp_path, undrawn):
    names = ['../a "b"', "<b>=1</b>"]
    frames = [line(names[0], 12, 5), line(names[1], 15, 7)]
    pd.concat(frames).to_csv(tmp_path / "claims.csv", index=False)
    words = ["fit", str(tmp_path / "claims.csv"), "--out", str(tmp_path / "out")]
    words += [
        "--by",
        "class",
        "--years",
        "10",
        "--law",
        "empirical",
        "--resamples",
        "0",
        "--paths",
        "500",
        "--format",
        "json",
    ]
    run = CliRunner().invoke(main, words)
    assert run.exit_code == 0, run.output
    assert [each["name"] for each in json.loads(run.stdout)["lines"]] == names
    file = tmp_path / "out" / "scenario.toml"
    for each, frame in zip(rl.load_scenario(file).model.line, frames, strict=True):
        assert each.model.claim_rate == len(frame) / 10
        assert each.model.claims.mean == pytest.approx(frame["amount"].mean())
    assert "dependence" in tomllib.loads(file.read_text())["caveats"][0]
    page = (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    assert "--by class" in page
    assert "<b>=1" not in page


def test_spellings_are_merged_and_ids_count_within_a_line():
    frame = pd.DataFrame({"id": [1, 1, 2, 1], "lob": ["Motor", "MOTOR ", "Motor", "Fire"], "paid": [1.5, 2, 4, 8]})
    rows, lines = read_by_line(frame, by="lob", claim_id="id", column="paid")
    assert {name: each.amounts.tolist() for name, each in lines.items()} == {"Fire": [8], "Motor": [3.5, 4]}
    assert any("as 'Motor'" in note for note in rows.notes)
    once_in_each = frame.drop(1).rename(columns={"id": "claim id"})
    assert read_by_line(once_in_each, by="lob", column="paid")[0].problems == ()


@pytest.mark.parametrize(
    ("names", "message"),
    [
        (["Motor"] * 198 + ["Fire"] * 2, "the line 'Fire': a fit needs 4 different"),
        (["Motor"] * 100 + [None] + ["Motor"] * 99, "1 row with nothing under 'class'"),
        ([f"class {k}" for k in range(200)], "has 200 values"),
    ],
)
def test_bad_lines_are_named(names, message):
    with pytest.raises(rl.InputError, match=message):
        rl.fit(line(names, 200, 5), by="class", **QUICK)


def test_amounts_have_no_columns():
    with pytest.raises(rl.InputError, match="by names a column"):
        rl.fit([1, 2, 3, 4], by="class", years=1)
