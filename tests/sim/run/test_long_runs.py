"""Checkpoints, time limits and Ctrl-C."""

import csv
import itertools
import json
import math
import os
import signal
import subprocess
import sys
import threading
import time
from contextlib import closing, contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner

import ruinlab as rl
from ruinlab.cli import main
from ruinlab.sim.run import files, runner
from ruinlab.sim.run.parallel import ordered_map
from ruinlab.sim.scores.tally import Tally

pytestmark = pytest.mark.filterwarnings("ignore::ruinlab.model.errors.RuinlabWarning")

MODEL = rl.RiskModel(premium=5, claim_rate=2, claims=rl.Exponential(mean=2))
GRID = {"u": [0, 10], "t": 3, "y": 1, "quantities": ["ruin_probability", "deficit_density"], "estimator": "crude"}
SCENARIO = """\
[model]
premium = 5
claim_rate = 2
claims = { law = "exponential", mean = 2 }
[grid]
u = [0, 10]
t = 3
y = 1
quantities = ["ruin_probability", "deficit_density"]
[simulation]
estimator = "crude"
"""
FILE = Path("run.checkpoint")
SAVING_OFTEN = "import ruinlab.cli, ruinlab.sim.run.runner as r; r._SECONDS_BETWEEN_SAVES = 0.1; ruinlab.cli.main()"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("book.toml").write_text(SCENARIO)


def simulate(model=MODEL, **options):
    return rl.simulate(model, **GRID | options)


@contextmanager
def interrupted(after):
    """Ctrl-C, once so many chunks are merged."""

    def cut_short(*args):
        with closing(ordered_map(*args)) as results:
            yield from itertools.islice(results, after)
        raise KeyboardInterrupt

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(runner, "ordered_map", cut_short)
        yield


@contextmanager
def under_way(options):
    """A process that has saved some paths of every part."""
    line = [sys.executable, "-c", SAVING_OFTEN, "simulate", "book.toml", "--checkpoint", str(FILE), *options.split()]
    with subprocess.Popen(
        line,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        try:
            while not ((saved := files.read(FILE)) and all(batch.paths for batch in saved.batches)):
                assert process.poll() is None, process.stderr.read()
                time.sleep(0.02)
            yield process
        finally:
            process.kill()


@pytest.mark.parametrize("effort", [{"paths": 700_001}, {"rel_error": 0.003}])
def test_a_resumed_run_has_the_bits_of_an_unbroken_one(effort):
    with interrupted(after=3):
        first = simulate(**effort, checkpoint=FILE, jobs=1)
    assert (first.partial, first.complete, first.status) == (True, False, 3)
    with interrupted(after=1):
        assert simulate(**effort, checkpoint=FILE)["paths"].sum() > first["paths"].sum()
    resumed, whole = simulate(**effort, checkpoint=FILE, jobs=3), simulate(**effort, seed=first.info["seed"])
    assert resumed.rows == whole.rows
    assert (resumed.partial, resumed.status, resumed.to_dict()["partial"]) == (False, 0, False)
    assert simulate(**effort, checkpoint=FILE).to_json() == resumed.to_json()
    assert sorted(os.listdir()) == ["book.toml", FILE.name]


def test_a_plan_of_several_estimators_resumes():
    asked = {"u": [0, 60], "t": [3, math.inf], "paths": 150_000, "seed": 1}
    with interrupted(after=1):
        assert np.isnan(rl.simulate(MODEL, **asked, checkpoint=FILE)["value"]).any()
    resumed = rl.simulate(MODEL, **asked, checkpoint=FILE)
    assert len(set(resumed["method"])) > 1
    assert resumed.to_json() == rl.simulate(MODEL, **asked).to_json()


@pytest.mark.skipif(os.name != "posix", reason="needs signals")
def test_a_killed_run_goes_on_from_what_it_saved():
    with under_way("--paths 1e11 --jobs 1") as process:
        process.kill()
    saved = files.read(FILE)
    with interrupted(after=2):
        resumed = simulate(paths=10**11, checkpoint=FILE)
    assert resumed["paths"][::2].sum() > sum(batch.paths for batch in saved.batches)
    unbroken = simulate(paths=int(resumed["paths"][-1]), seed=saved.seed)
    assert np.array_equal(resumed["value"][2:], unbroken["value"][2:])
    assert np.array_equal(resumed["se"][2:], unbroken["se"][2:])


@pytest.mark.skipif(os.name != "posix", reason="needs signals")
def test_ctrl_c_prints_the_estimate_so_far():
    with under_way("--paths 1e12 --jobs 1 --format json") as process:
        process.send_signal(signal.SIGINT)
        out, err = process.communicate(timeout=60)
    result = json.loads(out)
    assert (process.returncode, result["partial"], result["complete"]) == (3, True, False)
    assert {row["paths"] for row in result["rows"]} == {batch.paths for batch in files.read(FILE).batches}
    assert "hours" in err
    assert "%|" not in err


def test_max_time_is_shared_and_marked_in_every_format(monkeypatch):
    monkeypatch.setattr(runner, "_SECONDS_OF_GRACE", 60)

    def printed(form):
        done = CliRunner().invoke(main, f"simulate book.toml --paths 1e13 --max-time 0.01 --format {form}".split())
        assert done.exit_code == 3
        assert "partial: max_time" in done.stderr
        return done.stdout

    rows = list(csv.DictReader(printed("csv").splitlines()))
    assert [(row["partial"], float(row["value"]) > 0) for row in rows] == [("True", True)] * 4
    assert "partial" in printed("table")
    assert json.loads(printed("json"))["partial"] is True


def test_a_stuck_chunk_leaves_its_rows_empty(monkeypatch):
    release = threading.Event()
    monkeypatch.setattr(runner, "_run_chunk", lambda *args: release.wait(60))
    monkeypatch.setattr(runner, "_SECONDS_OF_GRACE", 0)
    result = simulate(max_time=0.1, rel_error=0.01)
    release.set()
    assert result.status == 3
    assert {row[name] for row in result.rows for name in ("value", "se", "lower", "upper")} == {None}
    assert "no path yet" in repr(result)


def test_time_may_run_out_in_planning(monkeypatch):
    """Rows keep what the checkpoint holds, and what is known without paths."""
    asked = {"t": [0, 3], "paths": 10**9, "checkpoint": FILE}
    with interrupted(after=4):
        before = simulate(**asked)
    release = threading.Event()
    monkeypatch.setattr(runner.Run, "_planned", lambda *args: release.wait(60))
    resumed, afresh = simulate(**asked, max_time=0.01), simulate(t=[0, 3], max_time=0.01)
    release.set()
    assert resumed.rows == before.rows
    assert [(row["value"], row["partial"]) for row in afresh.rows] == [(0, False), (None, True)] * 4
    for result in (resumed, afresh):
        assert result.status == 3
        assert "max_time ran out while the estimators were being chosen" in result.warnings[0]


@pytest.mark.parametrize("what", ["streams", "chunk", "unit"])
def test_after_a_change_of_release_saved_paths_are_joined_to_fresh_ones(what):
    """Cramér gives ψ(u) = 0.8 exp(-u / 10). Many more fresh paths would only dilute a fault in the saved ones."""
    asked = {"u": [30, 60], "t": math.inf, "paths": 10**5, "seed": 1, "estimator": "tilting", "checkpoint": FILE}
    with interrupted(after=1):
        first = rl.simulate(MODEL, **asked)
    for restarts in (1, 2):
        saved = files.read(FILE)
        (batch,) = saved.batches
        doubled = Tally(batch.paths, 2 * batch.tally.total, 4 * batch.tally.squares, 2 * batch.tally.largest)
        changes = {"chunk": {"chunk": 7}, "unit": {"unit": batch.unit / 2, "tally": doubled}}.get(what, {})
        version = saved.stream_version - (what == "streams")
        files.write(FILE, replace(saved, stream_version=version, batches=[replace(batch, **changes)]))
        with interrupted(after=1):
            assert rl.simulate(MODEL, **asked)["paths"][0] == (restarts + 1) * first["paths"][0]
    saved = files.read(FILE)
    assert len({batch.tally.total[0] * batch.unit[0] for batch in saved.earlier + saved.batches}) == 3
    result = rl.simulate(MODEL, **asked)
    assert (result.status, set(result["paths"]), set(result["method"])) == (0, {10**5}, {"tilting"})
    assert np.all(abs(result["value"] - 0.8 * np.exp(-result["u"] / 10)) < 4 * result["se"])
    assert result["se"] == pytest.approx(first["se"] * np.sqrt(first["paths"] / 10**5), rel=0.05)
    assert f"held {2 * first['paths'][0]:,} paths" in result.notes[-1]


def test_an_interrupted_comparison_gives_no_verdict():
    with interrupted(after=1), pytest.raises(KeyboardInterrupt):
        rl.compare(MODEL, u=1, t=math.inf, estimator="crude")


def test_only_a_long_run_is_announced(caplog):
    simulate(paths=1000)
    assert "hours" not in caplog.text
    with interrupted(after=0):
        simulate(paths=10**12)
    assert "hours" in caplog.text


def refused(match, **options):
    before = FILE.read_bytes()
    with pytest.raises(rl.InputError, match=match):
        simulate(**{"paths": 100, "checkpoint": FILE} | options)
    assert FILE.read_bytes() == before


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"model": MODEL.replace(interest=0.01)}, "model"),
        ({"u": [0, 11]}, "grid"),
        ({"paths": 101}, "paths"),
        ({"rel_error": 0.5}, "rel_error"),
        ({"estimator": "auto"}, "estimator"),
        ({"seed": 2}, "seed"),
    ],
)
def test_another_scenario_is_refused(change, named):
    simulate(paths=100, seed=1, checkpoint=FILE)
    refused(f"another scenario: it differs in {named}", **change)


def test_claims_count_by_their_values_and_not_their_file():
    def book(name, text):
        Path(name).write_text(text)
        return {"model": MODEL.replace(claims=rl.Empirical(file=name)), "quantities": "ruin_probability", "y": None}

    first = simulate(**book("a.csv", "amount\n1\n2\n3\n"), paths=100, checkpoint=FILE)
    assert simulate(**book("b.csv", "amount\n3\n2\n1\n"), paths=100, checkpoint=FILE).rows == first.rows
    refused("claims data", **book("a.csv", "amount\n1\n1\n4\n"))


def test_a_damaged_or_foreign_file_is_refused():
    simulate(paths=100, checkpoint=FILE)
    good = FILE.read_bytes()
    for contents, match in [
        (good[:-40], "is damaged"),
        (good.replace(b'"paths": 100, "total"', b'"paths": 101, "total"'), "is damaged"),
        (good.replace(b"checkpoint 2", b"checkpoint 3"), "format version 3"),
        (SCENARIO.encode(), "not a ruinlab checkpoint"),
        (b"", "not a ruinlab checkpoint"),
    ]:
        FILE.write_bytes(contents)
        refused(match)


@pytest.mark.parametrize(
    ("options", "match"),
    [
        ({"checkpoint": "absent/run"}, "cannot write"),
        ({"checkpoint": "."}, "not a file"),
        ({"checkpoint": True}, "must be a path"),
        ({"max_time": 0}, "max_time"),
    ],
)
def test_bad_options_fail_before_any_path(monkeypatch, options, match):
    monkeypatch.setattr(runner, "ordered_map", lambda *args: pytest.fail("the run began"))
    with pytest.raises(rl.InputError, match=match):
        simulate(**options)


def test_a_full_disk_loses_neither_the_run_nor_the_last_save(monkeypatch):
    calls = itertools.count()

    def fsync(descriptor):
        if next(calls):
            raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", fsync)
    result = simulate(paths=20_000, checkpoint=FILE)
    assert result.complete
    assert "No space left" in result.warnings[-1]
    assert {batch.paths for batch in files.read(FILE).batches} == {0}
    assert sorted(os.listdir()) == ["book.toml", FILE.name]
