"""Each kind of report repeats itself from its own folder after a move, and keeps users' text as text."""

import csv
import json
import re
import shlex
import shutil
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner

from ruinlab.cli import main

TEXT = r"=1 <b>$\x$ [a](b) é"
BOOK = f"""\
title = '{TEXT}'
[model]
premium = 10
claim_rate = 4
claims = {{law = "empirical", file = "claims.csv", column = '{TEXT}'}}
[[shock]]
name = '-{TEXT}'
add = {{ inflation = 0.1 }}
[grid]
u = 5
t = 0.5
[simulation]
paths = 5000
level = 0.9
"""


@pytest.fixture(autouse=True)
def inputs(tmp_path, monkeypatch):
    folder = tmp_path / "my book"
    folder.mkdir()
    monkeypatch.chdir(folder)
    # Two clusters, which no law fits.
    amounts = (np.random.default_rng(1).uniform(0.5, 1, 200) + [0, 2.5] * 100).round(1)
    files = {
        "s.toml": BOOK,
        "claims.csv": "\n".join([f"other,{TEXT}", *(f"policy 7,{amount}" for amount in amounts)]),
        "t.csv": f"u,other,{TEXT}\n5,0.1,0.9\n",
        "f.py": "def psi(u):\n    from parts.level import LEVEL\n    return LEVEL",
        "parts/__init__.py": "",
        "parts/level.py": "LEVEL = 0.1",
    }
    Path("parts").mkdir()
    for name, text in files.items():
        Path(name).write_text(text, encoding="utf-8")


def run(words):
    done = CliRunner().invoke(main, [*words, "--jobs", "1", "--format", "json"])
    assert done.stdout, done.output
    result = json.loads(done.stdout)
    return done.exit_code, [result.get(key) for key in ("rows", "capital", "reverse", "fits")]


@pytest.mark.parametrize(
    "words",
    [
        ["validate", "s.toml", "s.toml", "--formula", "f.py:psi", "--kind", "upper_bound", "--witness", "simulation"],
        ["validate", "s.toml", "--table", "t.csv", "--column", TEXT, "--survival", "--witness", "simulation"],
        ["stress", "s.toml", "--target", "0.3", "--reverse", f"-{TEXT}"],
        ["capital", "s.toml", "--target", "0.1", "--solve", "premium", "--rel-error", "0.02"],
        ["fit", "claims.csv", "--column", TEXT, "--years", "20", "--resamples", "0", "--paths", "2000"],
    ],
    ids=["formula", "table", "stress", "capital", "fit"],
)
def test_a_report_reruns_from_its_folder(words, tmp_path, monkeypatch, request):
    folder = tmp_path / "elsewhere" / "report"
    first = run([*words, "--out", str(folder)])
    folder = folder.rename(tmp_path / "moved")
    monkeypatch.chdir(folder)
    shutil.rmtree(tmp_path / "my book")
    assert not [file for file in folder.rglob("*") if file.is_file() and b"policy 7" in file.read_bytes()]
    markdown = Path("report.md").read_text(encoding="utf-8")
    (command,) = re.findall(r"^ruinlab (.* --out rerun)$", markdown, re.MULTILINE)
    request.getfixturevalue("without_figures")  # the first run drew the same figures
    assert run(shlex.split(command)) == first

    prose = re.sub(r"(?s)```.*?```", "", markdown)
    assert "<b>" not in prose + Path("report.html").read_text(encoding="utf-8")
    assert "[a](b)" not in prose
    assert prose.count("Even the best law") == (words[0] == "fit")
    for table in folder.glob("*.csv"):
        cells = [cell for row in csv.reader(table.read_text(encoding="utf-8").splitlines()) for cell in row]
        assert not [cell for cell in cells if cell.startswith(("=", "-="))]
