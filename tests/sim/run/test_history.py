"""The running estimate is the run's own."""

from dataclasses import replace

import numpy as np
import pytest

import ruinlab as rl
from ruinlab.model import Grid, Settings
from ruinlab.sim import LongRun, RunOptions, estimate, interval
from ruinlab.sim.estimators.crude import counting
from ruinlab.sim.random.streams import Streams
from ruinlab.sim.run import runner
from ruinlab.sim.simulate import from_the_start

MODEL = rl.RiskModel(premium=1.2, claim_rate=1, claims=rl.Gamma(shape=2, rate=2))
GRID, LONG = Grid(u=[3, 1], t=2), Settings(paths=700_000, seed=1, estimator="crude")
ONE_CORE = RunOptions(jobs=1)


def whole(result, model, grid, settings):
    return from_the_start(result.history, np.array([0]), model, grid, settings).running(0)


def test_each_step_is_what_a_shorter_run_reports_on_any_cores():
    steps, by_two = (estimate(MODEL, GRID, LONG, RunOptions(jobs=jobs)).history.running(0) for jobs in (1, 2))
    assert steps.paths.size > 4 and steps.value.tolist() == by_two.value.tolist()
    for k in (0, 2, -1):
        assert estimate(MODEL, GRID, replace(LONG, paths=int(steps.paths[k])), ONE_CORE)["value"][0] == steps.value[k]


@pytest.mark.parametrize("volatility", [0, 1])
def test_the_first_paths_of_a_chunk_are_among_its_paths(volatility):
    model = MODEL.replace(volatility=volatility)
    counter = counting(model, GRID.queries(model)[0])
    hits = [counter.run_first(Streams(1, (0, 0)), paths, 20_000).total[0].item() for paths in range(1, 600, 3)]
    assert set(np.diff(hits)) == {0, 1, 2, 3}


@pytest.mark.parametrize(
    ("name", "changes"),
    [
        ("crude", {}),
        ("tilting", {}),
        ("asmussen_kroese", {"claims": rl.Lomax(shape=3, scale=2)}),
        ("attritional", {"claim_rate": 3000, "loading": 0.1}),
    ],
)
def test_a_short_run_has_its_steps_too_and_ends_on_its_result(name, changes):
    model, settings = MODEL.replace(**changes), Settings(paths=3000, seed=1, estimator=name)
    result = estimate(model, GRID, settings, ONE_CORE)
    steps = whole(result, model, GRID, settings)
    assert steps.paths[0] < 150 and steps.paths.size > 8 and (np.diff(steps.paths) > 0).all()
    assert (steps.paths[-1], steps.value[-1], steps.se[-1]) == (3000, result["value"][0], result["se"][0])
    assert steps.interval(0.95)[1][-1] == interval(result, 0.95)[1][0]
    assert steps.se[0] > 3 * steps.se[-1]


def test_a_resumed_run_has_the_steps_of_an_unbroken_one(tmp_path, monkeypatch):
    unbroken, run_chunk = whole(estimate(MODEL, GRID, LONG, ONE_CORE), MODEL, GRID, LONG), runner._run_chunk

    def interrupted(estimators, seed, restarts, chunk):
        if chunk[1] == 3:
            raise KeyboardInterrupt
        return run_chunk(estimators, seed, restarts, chunk)

    with monkeypatch.context() as patch:
        patch.setattr(runner, "_run_chunk", interrupted)
        partial = estimate(MODEL, GRID, LONG, ONE_CORE, LongRun(tmp_path / "saved"))
    assert partial.partial and partial.history.running(0).value[-1] == partial["value"][0]
    # The second time, the checkpoint is finished.
    for _ in range(2):
        steps = whole(estimate(MODEL, GRID, LONG, ONE_CORE, LongRun(tmp_path / "saved")), MODEL, GRID, LONG)
        assert (steps.paths.tolist(), steps.value.tolist()) == (unbroken.paths.tolist(), unbroken.value.tolist())
