"""Input past a limit of docs/limits.md is refused, by a process with too little memory and time to attempt it."""

import io
import json
import os
import subprocess
import sys
import zipfile

import openpyxl
import pytest

import ruinlab as rl

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="the caps are those of Linux")

# One process takes all the cases, since starting it costs more than they do.
CAPPED = """
import json, resource, sys
resource.setrlimit(resource.RLIMIT_DATA, (800_000_000, 800_000_000))
resource.setrlimit(resource.RLIMIT_CPU, (60, 60))
from click.testing import CliRunner
from ruinlab.cli import main
for line in sys.argv[1:]:
    done = CliRunner().invoke(main, line.split())
    print(json.dumps([line, [done.exit_code, done.stdout, done.stderr]]), flush=True)
"""
CASES = {
    "exact huge": "limit of 10 MB",
    "fit huge": "limit of 500 MB",
    "validate plain.toml --table huge": "limit of 500 MB",
    "fit lines.csv": "lines than the limit of 5,000,000",
    "fit cells.csv": "cells than the limit of 30,000,000",
    "fit ragged.csv": "cells than the limit of 30,000,000",
    "fit columns.csv": "columns than the limit of 16,384",
    "validate plain.toml --table table.csv": "cells than the limit of 5,000,000",
    "fit rows.xlsx": "rows than the limit of 1,048,576",
    "fit packed.xlsx": "limit of 500 MB",
    "simulate grid.toml": "the limit is 1,000,000",
    "stress sweep.toml": "the limit is 2,500",
    "stress shocks.toml": "the limit is 2,500",
    "stress rows.toml": "2,000,000 rows",
    "exact nested.toml": "limit of 20",
    "exact components.toml": "the limit is 1,000",
    "simulate plain.toml --paths 1e14": "limit of 10,000,000,000,000",
    "simulate endless.toml": "the limit is 100,000,000",
    "simulate long.toml --paths 1e13": "a year or more",
    "validate long.toml --paths 1e13 --formula f.py:psi --witness simulation": "a year or more",
    "capital long.toml --paths 1e13 --target 1e-6": "a year or more",
    "stress longer.toml --paths 1e9": "1e+14 claims",
    "capital plain.toml --paths 1e11 --target 0.1": "memory",
    "stress plain.toml --paths 1e11": "memory",
}
EXPONENTIAL = 'law = "exponential", mean = 2'


def scenario(claims=EXPONENTIAL, grid="u = 3, t = 1", more=""):
    return f"model = {{premium = 5, claim_rate = 2, claims = {{{claims}}}}}\ngrid = {{{grid}}}\n{more}"


def nested(depth, law=EXPONENTIAL):
    return f'law = "mixture", components = [{{weight = 1, {nested(depth - 1, law)}}}]' if depth else law


def write_workbooks(folder):
    book, saved = openpyxl.Workbook(), io.BytesIO()
    book.active.append(["loss"])
    book.active.append([1.5])
    book.save(saved)
    with zipfile.ZipFile(saved) as good, zipfile.ZipFile(folder / "rows.xlsx", "w") as bad:
        for name in good.namelist():
            bad.writestr(name, good.read(name).replace(b'<row r="2"', b'<row r="99999999999"'))
    with zipfile.ZipFile(folder / "packed.xlsx", "w") as packed:
        packed.writestr("xl/sheet.xml", "")
        packed.getinfo("xl/sheet.xml").file_size = 10**9


@pytest.fixture(scope="module")
def outcomes(tmp_path_factory):
    folder, many = tmp_path_factory.mktemp("limits"), list(range(1, 2001))
    components = ", ".join([f"{{weight = 0.0005, {EXPONENTIAL}}}"] * 2000)
    texts = {
        "plain.toml": scenario(),
        "f.py": "def psi(u): return 0.5",
        "lines.csv": "loss\n" + "1\n" * 5_000_000,
        "cells.csv": ("1," * 99 + "1\n") * 300_001,
        "ragged.csv": "a," * 9999 + "a\n" + "1,2\n" * 10_000,
        "columns.csv": ("1," * 20_000 + "\n") * 2,
        "table.csv": "a," * 999 + "a\n" + "1,2\n" * 10_000,
        "grid.toml": scenario(grid=f'u = {many}, t = {many}, y = {many}, quantities = "joint_density"'),
        "sweep.toml": scenario(more=f"sweep = {{premium = {many}, claim_rate = {many}, claim_size = {many}}}"),
        "shocks.toml": scenario(more="".join(f'[[shock]]\nname = "{k}"\nadd.premium = 1\n' for k in range(2501))),
        "rows.toml": scenario(grid=f"u = {many}, t = {many[:100]}", more=f"sweep.premium = {many[:20]}"),
        "nested.toml": scenario(nested(21)),
        "components.toml": scenario(f'law = "mixture", components = [{components}]'),
        "endless.toml": scenario(grid="u = 3, t = 1e9"),
        "long.toml": scenario(grid="u = 3, t = 5000"),
        "longer.toml": scenario(grid="u = 3, t = 1e6"),
    }
    for name, text in texts.items():
        (folder / name).write_text(text)
    with (folder / "huge").open("wb") as sparse:
        sparse.truncate(2 * 10**9)
    write_workbooks(folder)
    one_thread = os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    command = [sys.executable, "-c", CAPPED, *CASES]
    done = subprocess.run(command, cwd=folder, env=one_thread, capture_output=True, text=True, timeout=300)
    for name in ("huge", *texts):
        (folder / name).unlink()
    return dict(map(json.loads, done.stdout.splitlines())), done


def test_past_each_limit(outcomes):
    found, done = outcomes
    assert list(found) == list(CASES), f"stopped with status {done.returncode}: {done.stderr}"
    wrong = {line: seen for line, seen in found.items() if seen[:2] != [2, ""] or CASES[line] not in seen[2]}
    assert wrong == {}


def test_at_the_limit_of_nesting(tmp_path):
    (tmp_path / "s.toml").write_text(scenario(nested(20, 'law = "phase_type", start = [1], generator = [[-4]]')))
    assert rl.load_scenario(tmp_path / "s.toml").model.claims.mean == 0.25


def test_a_long_axis_is_refused_before_it_is_built():
    with pytest.raises(rl.InputError, match="the limit is 1,000,000"):
        rl.exact(rl.RiskModel(premium=5, claim_rate=2, claims=rl.Exponential(mean=2)), u=range(10**12), t=1)
