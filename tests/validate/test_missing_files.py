"""A report's folder holds what was judged, and names whatever it lacks."""

import hashlib
import json
import os

import pytest
from click.testing import CliRunner

from ruinlab.cli import main

pytestmark = pytest.mark.usefixtures("undrawn")

BOOK = """
model = {premium = 5, claim_rate = 2, claims = {law = "exponential", mean = 2}}
grid = {u = 0, t = inf}
simulation = {paths = 5000, seed = 1}
"""
FORMULA = """
def psi(u):
    import colorsys
    with open("log.txt", "w"), open("level.txt") as file:
        return float(file.read())
"""


@pytest.fixture(autouse=True)
def book(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "book.toml").write_text(BOOK)


def validate(*words):
    done = CliRunner().invoke(main, ["validate", *words, "--jobs", "1", "--format", "json"])
    assert done.exit_code == 0, done.output
    return json.loads(done.stdout)


def test_a_data_file_that_the_formula_read_is_named_and_hashed_but_not_copied(tmp_path):
    (tmp_path / "f.py").write_text(FORMULA)
    (tmp_path / "level.txt").write_text("0.8")
    result = validate("book.toml", "--formula", "f.py:psi", "--out", "out")
    assert {"name": "level.txt", "sha256": hashlib.sha256(b"0.8").hexdigest()} in result["inputs"]
    assert "**Missing from this folder.** The formula read level.txt. " in (tmp_path / "out/report.md").read_text(
        "utf-8"
    )
    assert not list((tmp_path / "out").rglob("level.txt"))


@pytest.mark.skipif(not os.path.isdir("/dev/fd"), reason="needs a name for a pipe")
def test_a_piped_table_is_kept_and_can_be_judged_again(tmp_path, monkeypatch):
    outlet, inlet = os.pipe()
    os.write(inlet, b"u,value\n0,0.8000\n")
    os.close(inlet)
    first = validate("book.toml", "--table", f"/dev/fd/{outlet}", "--out", "out")
    os.close(outlet)
    monkeypatch.chdir("out")
    words = ["rerun.toml", "--table", f"judged/{outlet}", "--out", "rerun"]
    assert " ".join(words) in (tmp_path / "out/report.md").read_text("utf-8")
    assert [row["reference"] for result in (first, validate(*words)) for row in result["rows"]] == [0.8, 0.8]
