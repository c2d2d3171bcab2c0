"""benchmarks/sweep.py draws everything, passes right values, and notices each kind of fault."""

import signal
import sys
import time
from dataclasses import replace

import pytest
import sweep
from sweep_checks import Examination
from sweep_laws import LAWS, Dice
from sweep_models import FIRST_PLANNED, Case, draw
from sweep_plans import planned_keys

import ruinlab as rl
from ruinlab.model.laws.register import LAWS as REGISTER
from ruinlab.model.laws.register import as_law
from ruinlab.model.plan import COLUMNS

pytestmark = pytest.mark.skipif(not hasattr(signal, "setitimer"), reason="the watchdog needs POSIX timers")

MODEL = rl.RiskModel(premium=1.9, claim_rate=0.7, claims=rl.Exponential(mean=2))
CASE = Case(MODEL, MODEL, {"u": [0.0, 3.0], "t": [2.0]}, "auto", [])


def failures():
    return " ".join(Examination(CASE, seed=1).run().failures)


def test_every_registered_law_is_drawn():
    assert {as_law(make(Dice(1, 0), 2.0)).law for make in LAWS.values()} >= set(REGISTER)


def test_a_model_depends_only_on_its_seed_and_number():
    assert draw(1, 3) == draw(1, 3) != draw(2, 3)


def test_every_key_and_column_of_a_plan_is_drawn():
    model = MODEL.replace(reinsurance={"kind": "excess_of_loss", "retention": 5, "loading": 0.1})
    drawn = [planned_keys(Dice(1, number), model, 2.0, 3.0) for number in range(100)]
    assert {key for keys in drawn for key in keys} == {"plan", "floor", "expense_ratio", "interest_sd"}
    assert {name for keys in drawn for name in keys.get("plan", ())} == {*COLUMNS, "start", "repeat"}
    new = {"plan", "floor", "expense_ratio", "interest_sd"}
    assert draw(1, FIRST_PLANNED).model.features & new and not draw(1, 0).model.features & new


def test_right_values_pass_and_are_summed_up(monkeypatch):
    monkeypatch.setattr(sweep, "draw", lambda *_: CASE)
    record = {"number": 3, "code": "abc", **sweep.examine(1, 3)}
    assert record["values"] and record["pairs"] and not record["failures"]
    assert "; 0 failed." in sweep.summary([record])


def test_a_biased_simulation_fails(monkeypatch):
    monkeypatch.setattr(sweep, "draw", lambda *_: CASE)
    assert "crude gives" in sweep.examine(1, 3, planted=0.03)["failures"][0]


def test_a_method_outside_its_stated_error_fails(monkeypatch):
    exact = rl.exact

    def slightly_high(model, *, method, **grid):
        result = exact(model, method=method, **grid)
        return replace(result, columns=result.columns | {"value": result["value"] * (1 + 1e-5 * (method == "auto"))})

    monkeypatch.setattr(rl, "exact", slightly_high)
    assert ", but " in failures()


def test_an_exception_that_is_no_refusal_fails(monkeypatch):
    monkeypatch.setattr(rl, "exact", lambda *_, **__: 1 / 0)
    assert "ZeroDivisionError" in failures()


@pytest.mark.parametrize("progress", [False, True])
def test_a_silent_minute_fails(monkeypatch, progress):
    clock = [0.0]

    def slow(*_, **__):
        for _ in range(7):
            clock[0] += 10
            if progress:
                sys.stderr.write("working")

    monkeypatch.setattr(time, "process_time", lambda: clock[0])
    monkeypatch.setattr(rl, "exact", slow)
    assert failures() == ("" if progress else "exact was silent for 70 s")
