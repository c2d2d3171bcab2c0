"""BLAS has one thread while ruinlab works, and the user's own number of them afterwards."""

import os
import subprocess
import sys
import threading

import pytest
from click.testing import CliRunner
from threadpoolctl import ThreadpoolController, threadpool_limits

import ruinlab as rl
from ruinlab import analytic, sim
from ruinlab.cli import main
from ruinlab.model.threads import one_blas_thread

MODEL = rl.RiskModel(premium=5, claim_rate=2, claims=rl.Exponential(mean=2))
BLAS = ThreadpoolController().select(user_api="blas")
USERS_OWN = 3

pytestmark = pytest.mark.skipif(not BLAS.info(), reason="this BLAS has no threads to set")


def threads():
    return {library["num_threads"] for library in BLAS.info()}


@pytest.fixture(autouse=True)
def users_own_setting_is_kept():
    with threadpool_limits(USERS_OWN, user_api="blas"):
        environment = {name: value for name, value in os.environ.items() if "THREADS" in name}
        yield
        assert threads() == {USERS_OWN}
        assert {name: value for name, value in os.environ.items() if "THREADS" in name} == environment


def test_blocks_nest_and_may_fail():
    with pytest.raises(KeyboardInterrupt), one_blas_thread():
        with one_blas_thread():
            assert threads() == {1}
        assert threads() == {1}
        raise KeyboardInterrupt


def test_the_first_block_to_open_may_close_before_that_of_another_thread():
    opened, may_close = threading.Event(), threading.Event()

    @one_blas_thread()
    def other():
        opened.set()
        may_close.wait(60)

    thread = threading.Thread(target=other)
    with one_blas_thread():
        thread.start()
        opened.wait(60)
    may_close.set()
    thread.join()
    assert threads() == {USERS_OWN}


def test_a_copy_of_blas_that_a_solver_would_load_later_is_covered():
    script = """
from ruinlab.model.threads import one_blas_thread
with one_blas_thread():
    import scipy.linalg, scipy.sparse.linalg, threadpoolctl
    print({each["num_threads"] for each in threadpoolctl.threadpool_info() if each["user_api"] == "blas"})
"""
    two = os.environ | {"OPENBLAS_NUM_THREADS": "2"}
    assert subprocess.check_output([sys.executable, "-c", script], env=two, text=True).strip() == "{1}"


@pytest.fixture
def seen(monkeypatch):
    """The threads at the moment when the work first asks for the net model, or for a fit's claims. It ends there."""

    def look(*_):
        raise rl.Refusal(f"threads: {threads()}")

    monkeypatch.setattr(rl.RiskModel, "net", property(look))
    monkeypatch.setattr("ruinlab.studies.fit.fitting.observe", look)


@pytest.mark.usefixtures("seen")
@pytest.mark.parametrize("name", ["simulate", "exact", "compare", "capital", "stress", "fit"])
def test_the_public_functions_work_on_one_thread(name):
    asked = {"capital": {"t": 1, "target": 0.01}, "fit": {}}.get(name, {"u": 1, "t": 1})
    with pytest.raises(rl.Refusal, match=r"threads: \{1\}"):
        getattr(rl, name)([1.0, 2.0] if name == "fit" else MODEL, **asked)


@pytest.mark.usefixtures("seen")
@pytest.mark.parametrize(
    ("function", "asked"),
    [
        (analytic.exact, {"u": 1, "t": 1}),
        (rl.methods, {"u": 1, "t": 1}),
        (sim.sample_ruins, {"u": 1, "t": 1, "paths": 10, "seed": 1}),
    ],
)
def test_the_lesser_public_functions_work_on_one_thread(function, asked):
    with pytest.raises(rl.Refusal, match=r"threads: \{1\}"):
        function(MODEL, **asked)


def test_the_transform_of_the_time_of_ruin_works_on_one_thread(monkeypatch):
    def look(*_):
        raise rl.Refusal(f"threads: {threads()}")

    monkeypatch.setattr("ruinlab.analytic.ruin_time._by_matrix", look)
    with pytest.raises(rl.Refusal, match=r"threads: \{1\}"):
        rl.ruin_time_transform(MODEL, u=1, discount=0.1)


@pytest.mark.parametrize("command", ["simulate", "exact", "validate", "methods", "capital --target 0.01", "stress"])
def test_the_commands_work_on_one_thread(command, monkeypatch):
    def look(*_, **__):
        raise rl.Refusal(f"threads: {threads()}")

    monkeypatch.setattr("ruinlab.model.load_scenario", look)
    assert "threads: {1}" in CliRunner().invoke(main, [*command.split(), "book.toml"]).stderr
