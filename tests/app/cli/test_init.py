"""`ruinlab init`, and what every command promises of its output."""

import csv
import json
import re
from pathlib import Path

import pytest
from click.testing import CliRunner

import ruinlab as rl
from ruinlab.cli import main
from ruinlab.model.laws.register import LAWS

POINT = {"quantity", "u", "t", "y", "value", "method"}
ESTIMATE = POINT | {"se", "lower", "upper"}
ROW_KEYS = {
    "simulate": ESTIMATE,
    "exact": POINT | {"error"},
    "methods": {"name", "source", "applies", "reason"},
    "validate": ESTIMATE | {"reference", "verdict"},
    "capital": ESTIMATE,
    "stress": ESTIMATE | {"scenario", "difference", "difference_se"},
}


@pytest.fixture(autouse=True)
def starter(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert run("init").exit_code == 0
    return Path("scenario.toml").read_text(encoding="ascii")


def run(line):
    return CliRunner().invoke(main, line.split())


@pytest.mark.usefixtures("undrawn")
@pytest.mark.parametrize("command", ROW_KEYS)
def test_it_runs_by_the_commands_in_its_heading_and_gives_strict_json(starter, command):
    (line,) = re.findall(rf"^# +ruinlab ({command} .*)", starter, re.MULTILINE)
    paths = " --paths 20000" if command in ("simulate", "capital", "stress") else ""
    done = run(line.replace("FILE", "scenario.toml") + paths + " --format json")
    assert done.exit_code == 0, done.output
    result = json.loads(done.stdout, parse_constant=pytest.fail)
    assert result["schema"] == 1
    assert ROW_KEYS[command] <= set.intersection(*map(set, result["rows"]))
    if command in ("validate", "stress"):
        (folder,) = Path("reports").iterdir()
        assert str(folder / "report.html") in done.stderr
        assert json.loads((folder / "results.json").read_bytes()) == result
        assert len(list(csv.DictReader((folder / "results.csv").read_text("utf-8").splitlines()))) == len(
            result["rows"]
        )


def test_the_tables_in_its_comments_are_valid(starter):
    Path("more.toml").write_text(re.sub(r"(?m)^# (?=\[|\w+ = )", "", starter))
    scenario = rl.load_scenario("more.toml")
    assert scenario.model.reinsurance.retention == 8
    assert list(scenario.sweep) == ["loading"]
    assert [law for law in LAWS if f"{law} (" not in starter and f'"{law}"' not in starter] == []


def test_the_line_in_its_comments_is_the_same_book(starter):
    line = re.sub(r"(?m)^# +", "", re.search(r"(?s)#   \[\[model.line.*?\n\n", starter)[0])
    Path("line.toml").write_text(line + "[grid]\nu = 0\nt = 1\n")
    model, book = rl.load_scenario("line.toml").model.line[0].model, rl.load_scenario("scenario.toml").model
    assert (model.premium, model.claim_rate, model.claims) == (book.premium, book.claim_rate, book.claims)


def test_methods_that_apply_come_first_and_the_others_give_their_reason():
    fitting, others = run("methods scenario.toml").stdout.split("Methods that do not apply:")
    assert "erlang_closed_form (exact)" in fitting
    assert "cramer (" not in fitting
    assert re.search(r"(?m)^  cramer +it needs exponential claims$", others)


def test_a_count_written_as_it_is_printed_is_told_how_to_write_it():
    done = run("simulate scenario.toml --paths 200,000")
    assert done.exit_code == 2
    assert "with no commas" in done.stderr


@pytest.mark.parametrize("name", ["mine.toml", "link.toml", ".", "absent/new.toml"])
def test_it_never_overwrites(name):
    Path("mine.toml").write_text("# mine")
    Path("link.toml").symlink_to("nowhere.toml")
    done = run(f"init {name}")
    assert (done.exit_code, done.stdout) == (2, "")
    assert name in done.stderr
    assert Path("mine.toml").read_text() == "# mine"
    assert sorted(path.name for path in Path().iterdir()) == ["link.toml", "mine.toml", "scenario.toml"]
