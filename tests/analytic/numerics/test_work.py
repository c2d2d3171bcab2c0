"""Counted work, the progress line, and results that travel."""

import copy
import io
import itertools
import pickle
import sys
import threading
import time

import mpmath
import numpy as np
import pytest

import ruinlab as rl
from ruinlab.analytic import remembering
from ruinlab.analytic.numerics.allowance import Allowance, Budget
from ruinlab.analytic.solvers.galerkin import pde

EXPONENTIAL = rl.RiskModel(premium=5, claim_rate=2, claims=rl.Exponential(mean=2))
ERLANG = rl.RiskModel(premium=1.2, claim_rate=1, claims=rl.Gamma(shape=2, rate=2))
WHOLE = rl.RiskModel(premium=3, claim_rate=1, claims=rl.Discrete(values=[1, 2], probabilities=[0.5, 0.5]))


@pytest.mark.parametrize("travel", [copy.deepcopy, lambda x: pickle.loads(pickle.dumps(x))])
def test_digits_survive_pickling_and_copying(travel):
    result = rl.exact(EXPONENTIAL, u=10, t=[0, "inf"], digits=50)
    moved = travel(result)
    assert moved.to_json() == result.to_json()
    for number in (moved["value"][1], travel(result.to_frame())["value"][1], copy.copy(result["value"][1])):
        doubled = 2 * number
        with mpmath.workdps(70):
            assert abs(mpmath.mpf(doubled) / 2 - 4 / mpmath.e / 5) <= moved["error"][1] < 1e-49
    assert mpmath.mp.dps == 15


def test_a_number_that_release_2_pickled_still_loads():
    assert pickle.loads(b"cruinlab.analytic.precision\nrestored_number\n(I30\nI0\nI3\nI-2\nI2\ntR.") == 0.75


@pytest.mark.filterwarnings("ignore::ruinlab.RuinlabWarning")
@pytest.mark.parametrize(
    ("method", "model", "grid"),
    [
        ("prabhu", ERLANG, {"t": np.linspace(1, 2, 30), "u": 1}),
        ("dickson_integral", ERLANG, {"t": 1, "u": np.linspace(1, 2, 14)}),
        ("garcia_transform", ERLANG, {"t": 1}),
        ("garcia_exponential", EXPONENTIAL, {"t": 1}),
        ("phase_type_finite", ERLANG, {"t": 1, "y": 1, "quantities": "surplus_density"}),
        ("garcia_erlang", ERLANG, {"t": 1}),
        ("gamma_method_one", ERLANG, {"t": "inf"}),
        ("shiu_alternating", WHOLE, {"t": "inf", "u": np.linspace(10, 20, 30)}),
        ("shiu_positive", WHOLE, {"t": "inf"}),
        ("shiu_integer_positive", WHOLE, {"t": "inf"}),
    ],
)
def test_a_method_stops_at_the_same_point_whatever_the_clock_says(monkeypatch, method, model, grid):
    monkeypatch.setattr(Allowance, "__init__", lambda self, seconds: setattr(self, "left", 0.06))
    grid = {"u": np.linspace(1, 2, 30)} | grid
    usual = rl.exact(model, method=method, **grid)
    assert 0 < len(usual) < np.size(grid["u"]) * np.size(grid["t"])
    for clock in ("thread_time", "process_time", "perf_counter", "monotonic"):
        monkeypatch.setattr(time, clock, itertools.count(step=1000).__next__)
    slow = rl.exact(model, method=method, **grid)
    monkeypatch.undo()
    assert slow.rows == usual.rows


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.mark.parametrize("wanted", [True, False])
def test_long_work_shows_progress_if_asked(monkeypatch, wanted):
    monkeypatch.setattr(sys, "stderr", screen := Terminal())
    monkeypatch.setattr("ruinlab.model.progress.QUIET_AT_FIRST", 0.001)
    monkeypatch.setattr("ruinlab.model.progress.BETWEEN_LOOKS", 0.005)
    rl.exact(EXPONENTIAL, u=np.arange(20), t=5, method="garcia_exponential", progress=wanted)
    assert ("20 of 20 points to go, by garcia_exponential, point " in screen.getvalue()) == wanted
    assert not any("refresh" in thread.name for thread in threading.enumerate())


def test_quick_work_shows_no_progress(monkeypatch):
    monkeypatch.setattr(sys, "stderr", screen := Terminal())
    monkeypatch.setattr("ruinlab.model.progress.QUIET_AT_FIRST", 1000)
    rl.exact(EXPONENTIAL, u=1, t="inf", progress=True)
    assert screen.getvalue() == ""


def test_a_budget_that_runs_out_while_a_method_sizes_its_work_is_a_refusal():
    model = rl.RiskModel(loading=0.02, claim_rate=5000, claims=rl.Erlang(shape=2, rate=1))
    with Budget(2, 2e-4).applied(), pytest.raises(rl.Refusal):
        rl.exact(model, u=[50, 800], t=1, method="phase_type_finite")


def test_a_remembered_answer_is_solved_once_and_given_only_for_its_own_question(monkeypatch):
    solved, first_claim = [], pde.first_claim
    monkeypatch.setattr(pde, "first_claim", lambda *asked: solved.append(asked) or first_claim(*asked))

    def rows(model=EXPONENTIAL, **changes):
        return rl.exact(model, method="pde", **{"u": 1, "t": 1} | changes).rows

    with remembering():
        first = rows()
        assert rows() == first and len(solved) == 1
        rows(u=2), rows(quantities="ruin_time_density"), rows(EXPONENTIAL.replace(premium=6))
        with Budget(enough=0.1).applied():
            rows(), rows()
    assert rows() == first and len(solved) == 6
