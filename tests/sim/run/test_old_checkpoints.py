"""Checkpoints that earlier releases wrote. Beside each is what was asked, and the result that the release gave."""

import hashlib
import json
import math
import shutil
from pathlib import Path

import numpy as np
import pytest

import ruinlab as rl
from ruinlab.sim.run import files, runner

pytestmark = pytest.mark.filterwarnings("ignore::ruinlab.model.errors.RuinlabWarning")

DATA = Path(__file__).parents[2] / "data"
NAMES = sorted(f"{path.parent.name}/{path.stem}" for path in DATA.glob("release-*-checkpoints/*.checkpoint"))
FILE = Path("run.checkpoint")
# Phrases of release 1's notes, and today's.
REWORDED = {
    "by ladder heights.": "by drawing each new low of the surplus (a ladder height).",
    "move the discounted loss by under 1e-8 of the surplus, but for a chance of 1e-15 that the upper limits include.": (
        "be worth less than 1e-8 of the surplus, except with a chance of 1e-15. The upper limits include that."
    ),
}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def opened(name):
    shutil.copy(DATA / f"{name}.checkpoint", FILE)
    return json.loads((DATA / f"{name}.json").read_text(encoding="utf-8"))


def resumed(case):
    return rl.simulate(rl.RiskModel(**case["model"]), **case["asked"], checkpoint=FILE)


def reworded(note):
    for old, new in REWORDED.items():
        note = note.replace(old, new)
    return note


def stop(*args):
    raise KeyboardInterrupt


@pytest.mark.parametrize("name", NAMES)
def test_the_saved_paths_give_the_result_of_their_release(name, monkeypatch):
    """A finished run is not planned again, and a partial one is stopped as it begins to plan."""
    case = opened(name)
    monkeypatch.setattr(runner.Run, "_planned", stop)
    result = resumed(case)
    rows = json.loads(result.to_json())["rows"]
    assert list(rows[0]) == list(case["columns"])
    for column, expected in case["columns"].items():
        close = [pytest.approx(cell, rel=1e-9, abs=0) if isinstance(cell, float) else cell for cell in expected]
        assert [row[column] for row in rows] == close, column
    assert list(result.notes) == list(map(reworded, case["notes"]))
    assert result.partial == (not name.endswith("finished"))
    assert FILE.read_bytes() == (DATA / f"{name}.checkpoint").read_bytes()


@pytest.mark.parametrize("name", [name for name in NAMES if not name.endswith("finished")])
def test_a_partial_run_is_finished_with_fresh_paths(name):
    case = opened(name)
    result, asked, before = resumed(case), case["asked"], case["columns"]
    assert result.status == 0
    assert any("independent batch" in note for note in result.notes)
    finished = ~np.array(before["partial"])
    assert result["value"][finished] == pytest.approx(np.array(before["value"], float)[finished], rel=1e-9, abs=0)
    assert np.all(result["paths"][~finished] > np.array(before["paths"])[~finished])
    if "paths" in asked:
        # The fresh paths serve all quantities, so one that was ahead ends with more than was asked.
        plain = np.isin(result["method"], ["crude", "conditional", "attritional"])
        counted = plain if plain.any() else ~finished
        assert result["paths"][counted].min() == asked["paths"]
        assert np.unique((result["paths"] - before["paths"])[counted & ~finished]).size == 1
    else:
        assert np.all(result["se"] < asked["rel_error"] * result["value"])
    points = {key: asked[key] for key in ("u", "t", "y", "quantities") if key in asked}
    if name.endswith("heavy-partial"):
        other = rl.simulate(rl.RiskModel(**case["model"]), **points, paths=100_000, seed=100)
        expected, error = other["value"], other["se"]
    else:
        other = rl.exact(rl.RiskModel(**case["model"]), **points)
        expected, error = other["value"].astype(float), other["error"].astype(float) + 1e-12
    bias = result["bias"] if "bias" in result.columns else 0
    assert np.all(abs(result["value"] - expected) <= 4 * np.hypot(result["se"], error) + bias)
    assert resumed(case).to_json() == result.to_json()


@pytest.mark.parametrize("name", [name for name in NAMES if name.startswith("release-2") and name.endswith("partial")])
def test_saved_sums_are_kept_apart_and_never_grow(name):
    case = opened(name)
    (old,) = files.read(FILE).batches
    resumed(case)
    saved = files.read(FILE)
    (kept,), (fresh,) = saved.earlier, saved.batches
    assert (kept.paths, kept.tally.total.tolist()) == (old.paths, old.tally.total.tolist())
    # Half of the paths were due, so the old streams would have given the same sums again.
    assert fresh.tally.total.tolist() != old.tally.total.tolist()


def test_a_part_that_does_not_match_its_digest_is_never_used():
    case = opened("release-1-checkpoints/exponential-partial")
    body = FILE.read_text().splitlines()[2].replace(files.read(FILE).parts[1]["points"], "0" * 64)
    FILE.write_text(text := f"ruinlab checkpoint 1\n{hashlib.sha256(body.encode()).hexdigest()}\n{body}\n")
    with pytest.raises(rl.InputError, match="plan cannot be made again"):
        resumed(case)
    assert FILE.read_text() == text


def test_the_counts_of_the_first_sample_are_unchanged():
    shutil.copy(DATA / "version-1.checkpoint", FILE)
    model = rl.RiskModel(premium=5, claim_rate=2, claims=rl.Exponential(mean=2))
    result = rl.simulate(model, u=[0, 10], t=math.inf, paths=100_000, estimator="crude", checkpoint=FILE)
    assert result["hits"].tolist() == [80_010, 29_481]
