"""`ruinlab fit`, and the insurer's guide that starts from it."""

import json
import re
import runpy
import shlex
import shutil
from pathlib import Path

import pytest
from click.testing import CliRunner
from loopback import local_cluster

import ruinlab as rl
from ruinlab.cli import main

ROOT = Path(__file__).parents[3]
ONE_SHOCK = '[[shock]]\nname = "More"\nscale = {claim_rate = 1.2}\n'


@pytest.fixture(autouse=True)
def project(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)


def run(command):
    return CliRunner().invoke(main, shlex.split(command)[1:])


@pytest.mark.usefixtures("undrawn", "simulation_alone")
def test_the_guide_runs_and_recovers_the_laws_of_its_claims():
    page = (ROOT / "docs" / "insurer.md").read_text(encoding="utf-8")
    commands = "".join(re.findall(r"^```sh\n(.*?)^```", page, re.DOTALL | re.MULTILINE)).splitlines()
    assert [command.split()[1] for command in commands] == ["fit", "simulate", "capital", "stress"]
    for command in commands:
        done = run(command + " --paths 2000" + " --resamples 0" * command.startswith("ruinlab fit"))
        assert done.exit_code == 0, done.output
    motor, buildings = json.loads(Path("reports/insurer-fit/results.json").read_text())["lines"]
    for line, law, shape, rate in ((motor, "gamma", 0.8, 500), (buildings, "lomax", 2.2, 60)):
        best = line["fits"][0]
        assert best["law"] == line["law"] == law
        assert best["parameters"]["shape"] == pytest.approx(shape, abs=3 * best["standard_errors"]["shape"])
        assert line["claim_rate"]["value"] == pytest.approx(rate, abs=3 * line["claim_rate"]["se"])
    files = "reports/insurer-fit/scenario.toml", "examples/insurer.toml"
    fitted, rounded = (rl.load_scenario(file).model for file in files)
    for one, other in zip(fitted.line, rounded.line, strict=True):
        assert one.model.claim_rate == pytest.approx(other.model.claim_rate, rel=0.005)
        assert one.model.claims.mean == pytest.approx(other.model.claims.mean, rel=0.005)


def test_the_synthetic_claims_are_those_of_their_script():
    files = [Path("examples", name) for name in ("synthetic_claims.csv", "synthetic_lines.csv")]
    for file in files:
        file.unlink()
    runpy.run_path("examples/make_synthetic_claims.py")
    assert all(file.read_text() == (ROOT / file).read_text() for file in files)


@pytest.mark.usefixtures("undrawn")
def test_reading_options_reach_the_reader_and_skipped_rows_are_shown():
    rows = [f"{k};{k * k},5" for k in range(1, 21)]
    Path("claims.csv").write_text("\n".join(["reserve;paid", *rows[:5], "3;unknown", *rows[5:]]))
    command = "ruinlab fit claims.csv --column paid --decimal , --skip-bad-rows --resamples 0 --paths 1000 --seed 1"
    refused = run(command)
    assert refused.exit_code == 2
    assert "--years" in refused.stderr
    done = run(command + " --years 4 --format json")
    assert json.loads(done.stdout)["claims"]["mean"] == pytest.approx(144)
    assert "line 7" in done.stderr


def test_an_edited_scenario_is_not_overwritten():
    Path("scenario.toml").write_text("# mine")
    assert run("ruinlab fit examples/synthetic_claims.csv --out .").exit_code == 2
    assert Path("scenario.toml").read_text() == "# mine"


@pytest.mark.usefixtures("without_figures")
def test_a_cluster_does_the_work_and_gives_the_same_numbers():
    command = "ruinlab fit examples/synthetic_claims.csv --resamples 0 --paths 2000 --seed 1 --format json"
    with local_cluster(n_workers=1, processes=False) as cluster:
        there = run(f"{command} --scheduler {cluster.scheduler_address}")
        assert there.exit_code == 0, there.output
        assert cluster.scheduler.n_tasks > 0
    assert json.loads(there.stdout)["rows"] == json.loads(run(command).stdout)["rows"]


@pytest.mark.usefixtures("without_figures", "simulation_alone")
@pytest.mark.parametrize("command", ["capital --target 0.05", "stress --target 0.05"])
def test_a_fits_caveat_reaches_the_output_the_report_and_the_rerun(command):
    Path("few.csv").write_text("amount\n" + "".join(f"{k * k}\n" for k in range(1, 21)))
    done = run("ruinlab fit few.csv --years 4 --law empirical --resamples 0 --paths 2000 --jobs 1 --out book")
    assert done.stdout.startswith("A capital of")
    file = Path("book/scenario.toml")
    file.write_text(file.read_text().replace("caveats = [", 'caveats = ["<b>Mine</b>",') + ONE_SHOCK)
    for scenario, out in ((file, "first"), ("first/rerun.toml", "again")):
        done = run(f"ruinlab {command} {scenario} --paths 2000 --jobs 1 --out {out}")
        page = Path(out, "report.html").read_text(encoding="utf-8")
        assert "Caveat: The empirical law has no tail: no claim exceeds 400" in done.stderr
        assert "no claim exceeds 400" in page
        assert "&lt;b&gt;Mine" in page
        assert json.loads(Path(out, "results.json").read_text())["caveats"][0] == "<b>Mine</b>"
