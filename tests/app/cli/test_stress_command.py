"""What `ruinlab stress` prints."""

import re
from pathlib import Path

import pytest
from click.testing import CliRunner

import ruinlab.studies.stress
from ruinlab import InputError
from ruinlab.cli import main

SCENARIO = """\
model = {premium = 5e6, claim_rate = 2, claims = {law = "exponential", mean = 2e6}}
grid = {u = [0, 1e6, 2e6, 3e6, 4e6, 5e6, 6e6, 7e6], t = 1}
shock = []
sweep = {premium = [4e6, 6e6, 2e7]}
simulation = {paths = 4000, seed = 1}
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("s.toml").write_text(SCENARIO)


def run():
    return CliRunner().invoke(main, "stress s.toml --jobs 1 --out out")


def test_the_terminal_leads_with_the_reports_finding_and_leaves_the_rows_to_the_files():
    lines = run().stdout.splitlines()
    assert lines[0].startswith("With capital of 7,000,000, the chance of ruin within 1 year is ")
    assert lines[1].startswith("The target of 0.5% is missed before any shock.")
    report = Path("out/report.md").read_text(encoding="utf-8")
    assert f"**✗ {lines[0]}** {lines[1]}" in report
    assert len(lines) < 20 and "has all 32 rows" in "".join(lines)
    assert "at premium = 20,000,000." in "".join(lines)
    assert not re.search(r"\de\+\d", "".join(lines))
    assert "\npremium = 20000000," in Path("out/results.csv").read_text(encoding="utf-8")


def test_all_the_rows_are_printed_if_the_report_cannot_be_written(monkeypatch):
    def fail(*_):
        raise InputError("cannot write the report")

    monkeypatch.setattr(ruinlab.studies.stress, "write_stress", fail)
    done = run()
    assert done.exit_code == 2
    assert len(re.findall(r"^premium = 20,000,000 ", done.stdout, re.MULTILINE)) == 8 + 1
