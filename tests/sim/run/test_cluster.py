"""Runs on a real Dask cluster, on loopback."""

import itertools
import math
import os
import signal
import socket
import sys
import time
from contextlib import closing

import pytest
from joblib import parallel_config
from loopback import local_cluster

import ruinlab as rl
from ruinlab.sim import RunOptions, sample_ruins
from ruinlab.sim.run import cluster, runner
from ruinlab.sim.run.parallel import ordered_map

distributed = pytest.importorskip("distributed")
pytestmark = pytest.mark.filterwarnings("ignore::ruinlab.model.errors.RuinlabWarning")

MODEL = rl.RiskModel(premium=5, claim_rate=2, claims=rl.Gamma(shape=1.7, rate=1), interest=0.03)
GRID = {"u": [0, 10], "t": 3, "y": 1, "quantities": ["ruin_probability", "deficit_density"], "seed": 1}


@pytest.fixture(scope="module")
def address():
    with local_cluster(n_workers=2) as running:
        yield running.scheduler_address


def in_mid_run(monkeypatch, action):
    def watched(*args):
        with closing(ordered_map(*args)) as results:
            yield from itertools.islice(results, 3)
            action()
            yield from results

    monkeypatch.setattr(runner, "ordered_map", watched)


def test_work_is_done_elsewhere_and_is_bounded(address):
    drawn = itertools.count()
    with closing(ordered_map(lambda k: (k, os.getpid()), drawn, RunOptions(scheduler=address))) as results:
        order, processes = zip(*itertools.islice(results, 20), strict=True)
    assert order == tuple(range(20))
    assert os.getpid() not in processes
    assert next(drawn) <= 26


@pytest.mark.parametrize("effort", [{"paths": 200_001}, {"rel_error": 0.03}])
def test_a_cluster_gives_the_bits_of_a_local_run(address, effort):
    there = rl.simulate(MODEL, **GRID, **effort, scheduler=address)
    assert there.to_json() == rl.simulate(MODEL, **GRID, **effort).to_json()


def test_comparisons_and_samples_run_there_too(address):
    model = rl.RiskModel(premium=5, claim_rate=2, claims=rl.Exponential(mean=2))
    asked = {"u": [0, 10], "t": math.inf, "paths": 50_000, "seed": 1}
    assert rl.compare(model, **asked, scheduler=address).rows == rl.compare(model, **asked).rows
    runs = RunOptions(), RunOptions(scheduler=address)
    here, there = (sample_ruins(MODEL, u=2, t=3, paths=40_000, seed=1, run=run).time.tolist() for run in runs)
    assert here == there


def test_a_lost_scheduler_leaves_a_partial_result(monkeypatch):
    monkeypatch.setattr(cluster, "_SECONDS_TO_CONNECT", 1)
    with local_cluster(n_workers=1, processes=False) as running:
        in_mid_run(monkeypatch, running.close)
        result = rl.simulate(MODEL, **GRID, paths=10**9, scheduler=running.scheduler_address)
    assert (result.partial, result.status) == (True, 3)
    assert "was lost" in result.warnings[0]
    assert result["paths"].max() > 0


@pytest.mark.parametrize(
    "error", [FileNotFoundError("no table"), TimeoutError("slow"), ImportError("No module named x")]
)
def test_the_error_of_a_worker_is_reported_as_itself(address, error):
    def fail(item):
        raise error

    with pytest.raises(type(error), match=str(error)):
        list(ordered_map(fail, [1], RunOptions(scheduler=address)))


def test_joblib_may_name_dask_as_its_backend(address):
    with distributed.Client(address) as client, parallel_config(backend="dask"):
        # With one worker, as just after the loss of the other, joblib does the work itself.
        client.wait_for_workers(2, timeout=60)
        assert os.getpid() not in set(ordered_map(lambda k: os.getpid(), range(5), RunOptions()))
        there = rl.simulate(MODEL, **GRID, rel_error=0.03)
    assert there.to_json() == rl.simulate(MODEL, **GRID, rel_error=0.03).to_json()


def test_a_scheduler_out_of_reach_is_named(monkeypatch):
    monkeypatch.setattr(cluster, "_SECONDS_TO_CONNECT", 0.3)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{deaf.getsockname()[1]}"
        for run in (rl.simulate, rl.compare):
            with pytest.raises(rl.InputError, match=f"cannot reach a Dask scheduler at {address}"):
                run(MODEL.replace(interest=0), u=1, t=math.inf, scheduler=address)


def test_a_missing_dask_is_named(address, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(rl.InputError, match=r"ruinlab\[dask\]"):
        rl.simulate(MODEL, **GRID, scheduler=address)


def test_workers_of_another_release_are_refused(address, monkeypatch):
    monkeypatch.setattr(cluster, "version", lambda name: "0.0")
    with pytest.raises(rl.InputError, match="a worker has ruinlab"):
        rl.simulate(MODEL, **GRID, scheduler=address)


@pytest.mark.parametrize(
    ("estimator", "claims"), [("tilting", rl.Exponential(mean=2)), ("asmussen_kroese", rl.Lomax(shape=2.5, scale=3))]
)
def test_estimators_of_rare_ruin_travel_too(address, estimator, claims):
    model = rl.RiskModel(premium=5, claim_rate=2, claims=claims)
    asked = {"u": [40, 90], "t": [3, math.inf], "paths": 3000, "seed": 1, "estimator": estimator}
    there = rl.simulate(model, **asked, scheduler=address)
    assert set(there["method"]) == {estimator}
    assert there.to_json() == rl.simulate(model, **asked).to_json()


@pytest.mark.skipif(os.name != "posix", reason="needs signals")
def test_a_lost_worker_changes_nothing(address, monkeypatch):
    here = rl.simulate(MODEL, **GRID, paths=500_000)
    with distributed.Client(address, set_as_default=False) as client:
        worker, process = client.run(os.getpid).popitem()

        def lose_it():
            """So short a run could end before the scheduler knew, and had dropped the worker's results."""
            os.kill(process, signal.SIGKILL)
            deadline = time.monotonic() + 60
            while worker in client.nthreads() and time.monotonic() < deadline:
                time.sleep(0.01)

        in_mid_run(monkeypatch, lose_it)
        there = rl.simulate(MODEL, **GRID, paths=500_000, scheduler=address)
        assert worker not in client.nthreads()
    assert there.to_json() == here.to_json()
