"""The command line's streams, formats and exit statuses."""

import csv
import json
import math
import os
import subprocess
import sys
from importlib.metadata import version
from pathlib import Path

import pytest
from click.testing import CliRunner

from ruinlab.cli import main

SCENARIO = """\
[model]
premium = 5
claim_rate = 2
[model.claims]
law = "exponential"
mean = 2
[grid]
u = [0, 10]
t = inf
[simulation]
paths = 100_000
seed = 1
"""
# Cramér: ψ(u) = (λm / c) exp(-(1 / m - λ / c) u).
PSI = [0.8, 0.8 * math.exp(-1)]


@pytest.fixture(autouse=True)
def scenario(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("book.toml").write_text(SCENARIO)


def run(line):
    return CliRunner().invoke(main, line.split())


def rows(line):
    done = run(f"{line} --format json")
    assert done.exit_code == 0, done.output
    return json.loads(done.stdout, parse_constant=pytest.fail)["rows"]


def process(*arguments, **options):
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE} | options
    return subprocess.run([sys.executable, *arguments], timeout=120, **options)


def test_version():
    assert run("--version").stdout == f"ruinlab {version('ruinlab')}\n"


def test_help_loads_nothing_heavy():
    done = process("-X", "importtime", "-m", "ruinlab", "--help", text=True)
    assert "simulate" in done.stdout
    assert [name for name in ("numpy", "scipy", "numba", "pandas", "matplotlib") if name in done.stderr] == []


@pytest.mark.parametrize(
    ("command", "unused"),
    [("exact book.toml", {"ruinlab.analytic.solvers", "ruinlab.model.readers.claims_file"}), ("methods", set())],
)
def test_a_first_answer_loads_only_what_it_uses(command, unused):
    program = "import atexit, sys, ruinlab.cli; atexit.register(lambda: print(*sys.modules)); ruinlab.cli.main()"
    loaded = set(process("-c", program, *command.split(), text=True, check=True).stdout.splitlines()[-1].split())
    assert "ruinlab.analytic" in loaded
    slow = {"scipy.linalg", "scipy.fft", "scipy.optimize", "scipy.stats", "mpmath", "numba", "pandas", "matplotlib"}
    assert not loaded & (slow | unused)


def test_validation_starts_without_the_slow_libraries():
    program = "import sys, ruinlab.validate, ruinlab.analytic.register as r; r.register(); print(*sys.modules)"
    loaded = set(process("-c", program, text=True, check=True).stdout.split())
    assert "ruinlab.sim" in loaded
    assert not loaded & {"scipy.stats", "scipy.optimize", "scipy.integrate", "scipy.signal", "pandas", "matplotlib"}


def test_simulate():
    for row, psi in zip(rows("simulate book.toml"), PSI, strict=True):
        assert abs(row["value"] - psi) <= 4.5 * row["se"] + 1e-12
        assert (row["t"], row["y"]) == ("inf", None)


def test_options_override_the_scenario():
    base = rows("simulate book.toml")
    assert rows("simulate book.toml --jobs 1 --paths 1e5") == base
    assert rows("simulate book.toml --seed 0") != base
    assert rows("simulate book.toml --paths 4000")[1]["se"] == pytest.approx(5 * base[1]["se"], rel=0.1)


def test_exact_in_every_format():
    assert [row["value"] for row in rows("exact book.toml")] == pytest.approx(PSI, rel=1e-12)
    table = csv.DictReader(run("exact book.toml --format csv").stdout.splitlines())
    assert [float(row["value"]) for row in table] == pytest.approx(PSI, rel=1e-12)
    assert "0.2943035529" in run("exact book.toml").stdout


def test_exact_to_many_digits():
    assert "0.2943035529371538572764190" in run("exact book.toml --digits 30").stdout


def test_methods_say_why_they_do_not_apply():
    listed = rows("methods book.toml")
    assert {row["applies"] for row in listed} == {True, False}
    assert all(row["reason"] for row in listed if not row["applies"])
    assert all(row["name"] in run("methods").stdout for row in listed)
    assert len(list(csv.DictReader(run("methods --format csv").stdout.splitlines()))) == len(listed)


def test_validate_writes_the_report_and_says_where():
    done = run("validate book.toml")
    assert done.exit_code == 0, done.output
    assert str(Path("reports/book/report.html")) in done.stdout
    written = json.loads(Path("reports/book/results.json").read_text(encoding="utf-8"))["rows"]
    assert [row["reference"] for row in written] == pytest.approx(PSI)


@pytest.mark.usefixtures("undrawn")
def test_a_discrepancy_has_status_1():
    # At this level, ordinary sampling error is called a discrepancy.
    Path("book.toml").write_text(SCENARIO.replace("[0, 10]", "10"))
    assert run("validate book.toml --alpha 0.999999 --paths 20000 --max-paths 20000").exit_code == 1


def test_accuracy_not_reached_has_status_3():
    done = run("simulate book.toml --rel-error 1e-5 --paths 1000")
    assert done.exit_code == 3
    assert "Warning" in done.stderr
    assert "Warning" not in done.stdout


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("simulate absent.toml", "absent.toml"),
        ("simulate book.toml --paths 0", "paths"),
        ("simulate book.toml --paths many", "paths"),
        ("simulate book.toml --rel-error nan", "rel_error"),
        ("simulate book.toml --jobs 0", "jobs"),
        ("simulate book.toml --estimator crud", "crude"),
        ("exact book.toml --method guess", "method"),
        ("exact book.toml --digits 0", "digits"),
        ("validate book.toml --out book.toml", "book.toml"),
        ("validate book.toml --alpha 2", "alpha"),
        ("validate --rel-error 0.1", "--rel-error"),
    ],
)
def test_bad_input_has_status_2_and_names_its_cause(line, cause):
    done = run(line)
    assert (done.exit_code, done.stdout) == (2, "")
    assert cause in done.stderr
    assert "Traceback" not in done.stderr


@pytest.mark.parametrize(
    ("error", "status"), [(ValueError("a fault"), 70), (MemoryError(), 70), (KeyboardInterrupt(), 130)]
)
def test_a_failure_is_not_taken_for_a_discrepancy(monkeypatch, error, status):
    def fail(path, axes):
        raise error

    monkeypatch.setattr("ruinlab.model.load_scenario", fail)
    assert run("exact book.toml").exit_code == status


@pytest.mark.parametrize("encoding", ["ascii", "latin-1"])
def test_a_terminal_without_greek(encoding):
    locale = {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0", "PYTHONIOENCODING": encoding}
    done = process("-m", "ruinlab", "methods", env=os.environ | locale)
    assert (done.returncode, done.stderr) == (0, b"")
    assert b"ruin_probability" in done.stdout


@pytest.mark.parametrize(("line", "status"), [("--help", 0), ("simulate book.toml --rel-error 1e-5 --paths 1000", 3)])
def test_a_closed_pipe_leaves_the_status(line, status):
    reader, writer = os.pipe()
    os.close(reader)
    done = process("-m", "ruinlab", *line.split(), stdout=writer)
    os.close(writer)
    assert done.returncode == status
    assert b"BrokenPipe" not in done.stderr
