"""The ordered map, on each of joblib's backends."""

import io
import itertools
import os
import threading
import time
from contextlib import closing
from multiprocessing import active_children

import pytest
from joblib import cpu_count, parallel_config

import ruinlab as rl
from ruinlab.sim import RunOptions
from ruinlab.sim.estimators.plan import plan
from ruinlab.sim.run.parallel import interruptible, ordered_map


@pytest.mark.parametrize("jobs", [1, 3])
def test_the_map_keeps_order_and_draws_few_items_ahead(jobs):
    """Neither a slow item nor a slow reader lets results pile up."""
    drawn = itertools.count()

    def slow_at_first(k):
        time.sleep(0.1 * (k == 0))
        return k * k

    with closing(ordered_map(slow_at_first, drawn, RunOptions(jobs=jobs))) as results:
        assert list(itertools.islice(results, 200)) == [k * k for k in range(200)]
        time.sleep(0.1)
    assert next(drawn) <= 200 + 16 * jobs + 1


@pytest.mark.parametrize("count", [0, 1, 2, 32, 33])
def test_the_map_ends_with_its_items(count):
    assert list(ordered_map(str, range(count), RunOptions(jobs=2))) == [str(k) for k in range(count)]


@pytest.mark.parametrize("jobs", [1, 2])
def test_the_map_passes_on_a_failure_of_the_work_or_of_the_items(jobs):
    with pytest.raises(ZeroDivisionError):
        list(ordered_map(lambda k: 1 / k, [2, 1, 0], RunOptions(jobs=jobs)))
    with pytest.raises(ZeroDivisionError):
        list(ordered_map(str, (1 / k for k in range(9, -1, -1)), RunOptions(jobs=jobs)))


def test_the_map_works_on_a_system_with_no_semaphores(monkeypatch):
    def lacking(*_, **__):
        raise OSError(38, "Function not implemented")

    monkeypatch.setattr("multiprocessing.synchronize.SemLock.__init__", lacking)
    assert list(ordered_map(abs, range(-3, 0), RunOptions(jobs=2))) == [3, 2, 1]


def test_a_tick_ends_work_that_is_stuck():
    release, ended = threading.Event(), []

    def stuck(item=None):
        ended.append(release.wait(60))

    def tick():
        raise TimeoutError("enough")

    for jobs in (1, 2):
        with pytest.raises(TimeoutError, match="enough"):
            list(ordered_map(stuck, itertools.count(), RunOptions(jobs=jobs), tick))
    with pytest.raises(TimeoutError, match="enough"):
        interruptible(stuck, tick)
    assert not ended
    release.set()


def test_jobs_come_from_the_call_then_from_joblib_then_from_the_machine():
    assert RunOptions().workers == cpu_count()
    with parallel_config(n_jobs=3):
        assert (RunOptions().workers, RunOptions(jobs=2).workers) == (3, 2)
        together = threading.Barrier(3, timeout=60)
        assert sorted(ordered_map(lambda k: together.wait(), range(3), RunOptions())) == [0, 1, 2]
    with parallel_config(n_jobs=1):
        alone = threading.Lock()

        def finds_no_other(k):
            free = alone.acquire(blocking=False)
            time.sleep(0.002)
            return free and alone.release() is None

        assert all(ordered_map(finds_no_other, range(20), RunOptions()))
    with parallel_config(backend="sequential"):
        assert RunOptions().workers == 1


@pytest.mark.parametrize("backend", ["loky", "multiprocessing"])
def test_processes_give_the_bits_of_threads(backend):
    model = rl.RiskModel(premium=5, claim_rate=2, claims=rl.Exponential(mean=2))
    asked = {"u": [0, 10], "t": 3, "paths": 300_000, "seed": 1}
    here = rl.simulate(model, **asked)
    with parallel_config(backend=backend, n_jobs=2):
        assert os.getpid() not in set(ordered_map(lambda k: os.getpid(), range(9), RunOptions()))
        assert rl.simulate(model, **asked).to_json() == here.to_json()


@pytest.mark.parametrize("backend", ["loky", "multiprocessing"])
def test_a_tick_ends_processes_that_are_stuck(backend, tmp_path):
    def stuck(item):
        (tmp_path / str(os.getpid())).touch()
        time.sleep(600)

    def tick():
        if any(tmp_path.iterdir()):
            raise TimeoutError("enough")

    with parallel_config(backend=backend, n_jobs=2):
        with pytest.raises(TimeoutError, match="enough"):
            list(ordered_map(stuck, itertools.count(), RunOptions(), tick))
        assert list(ordered_map(abs, range(-4, 0), RunOptions())) == [4, 3, 2, 1]
    assert not {int(file.name) for file in tmp_path.iterdir()} & {each.pid for each in active_children()}


def test_slow_planning_shows_on_standard_error(monkeypatch):
    shown = threading.Event()

    class Terminal(io.StringIO):
        def isatty(self):
            return True

        def write(self, text):
            if "choosing the estimators" in text:
                shown.set()
            return len(text)

    def plan_once_shown(*arguments, **options):
        assert shown.wait(30)
        return plan(*arguments, **options)

    monkeypatch.setattr("sys.stderr", Terminal())
    monkeypatch.setattr("ruinlab.model.progress.QUIET_AT_FIRST", 0.01)
    monkeypatch.setattr("ruinlab.sim.run.job.plan", plan_once_shown)
    model = rl.RiskModel(premium=5, claim_rate=2, claims=rl.Exponential(mean=2))
    assert rl.simulate(model, u=1, t=1, paths=1000, seed=1, jobs=1, progress=True)["paths"][0] == 1000
