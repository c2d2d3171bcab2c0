"""A command that cannot write says so, and leaves what was there before."""

from contextlib import contextmanager
from pathlib import Path

import pytest
from click.testing import CliRunner

from ruinlab.cli import main

resource = pytest.importorskip("resource")

SCENARIO = """\
model = {premium = 5, claim_rate = 2, claims = {law = "exponential", mean = 2}}
grid = {u = 3, t = 1}
shock = [{name = "More", scale = {claim_rate = 1.1}}]
"""
REPORTING = [
    "validate s.toml",
    "capital s.toml --target 0.1",
    "stress s.toml --target 0.1",
    "fit claims.csv --years 4 --resamples 0",
]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("s.toml").write_text(SCENARIO)
    Path("claims.csv").write_text("\n".join(["loss", *(str(k * k) for k in range(1, 21))]))


def run(line):
    return CliRunner().invoke(main, line.split())


@contextmanager
def full_disk(room):
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (room, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


def everything():
    return {path: path.is_file() and path.read_bytes() for path in Path().rglob("*")}


@pytest.mark.usefixtures("without_figures")
@pytest.mark.parametrize("command", REPORTING)
def test_the_previous_report_stays_whole_and_the_result_is_still_printed(command):
    command += " --paths 20000 --jobs 1 --out out --format csv"
    first = run(f"{command} --seed 1")
    assert first.exit_code == 0, first.output
    before = everything()
    # There is room for the small files, so the failure comes part of the way through.
    with full_disk(Path("out/report.html").stat().st_size // 2):
        done = run(f"{command} --seed 2")
    assert done.exit_code == 2
    assert "cannot write the report to out" in done.stderr
    assert len(done.stdout.splitlines()) == len(first.stdout.splitlines()) > 1
    assert everything() == before


@pytest.mark.parametrize("command", [*REPORTING, "validate"])
def test_an_unwritable_folder_is_found_before_the_work(command):
    done = run(f"{command} --paths 1e12 --out s.toml/out")
    assert (done.exit_code, done.stdout) == (2, "")
    assert "cannot write the report to s.toml" in done.stderr


@pytest.mark.parametrize("command", ["init new.toml", "simulate s.toml --paths 1000 --jobs 1 --checkpoint new"])
def test_no_part_of_a_file_is_left(command):
    assert run(command.replace("new", "first")).exit_code == 0
    before = everything()
    with full_disk(100):
        done = run(command)
    assert done.exit_code == 2
    assert "cannot write" in done.stderr
    assert everything() == before
