"""Analytic values within a budget, and the test of agreement."""

import itertools
import time

import numpy as np
import pytest

import ruinlab as rl
from ruinlab.analytic.numerics.allowance import budget
from ruinlab.model import Grid
from ruinlab.studies.second_route import FALSE_ALARM, SecondRoute, disagrees, family_level

EXPONENTIAL = rl.RiskModel(premium=5, claim_rate=2, claims=rl.Exponential(mean=2))
LOGNORMAL = rl.RiskModel(loading=0.2, claim_rate=10, claims=rl.Lognormal(meanlog=0, sdlog=1), interest=0.03)


def test_values_come_in_the_order_of_the_grid():
    value, error = SecondRoute().values(EXPONENTIAL, Grid(u=[10, 0], t="inf"))
    assert value == pytest.approx([0.8 / np.e, 0.8], rel=1e-12)
    assert (error < 1e-12).all()


def test_rows_that_no_method_answers_are_empty():
    stop_loss = {"kind": "stop_loss", "retention": 20, "premium": 0.1}
    model = LOGNORMAL.replace(claim_rate=None, waits=rl.Gamma(shape=2, rate=20), reinsurance=stop_loss)
    value, error = SecondRoute().values(model, Grid(u=5, t=[0, 1]))
    assert value[0] == 0
    assert np.isnan([value[1], error[1]]).all()


def test_the_budget_ends_at_the_same_call_whatever_the_clock_says(monkeypatch):
    def answers():
        route = SecondRoute(0.4)
        return np.array([route.values(LOGNORMAL, Grid(u=20, t=1))[0][0] for _ in range(8)])

    usual = answers()
    assert usual[0] == pytest.approx(rl.exact(LOGNORMAL, u=20, t=1)["value"][0], rel=1e-4)
    assert np.isnan(usual[-1])
    for clock in ("thread_time", "process_time", "perf_counter", "monotonic"):
        monkeypatch.setattr(time, clock, itertools.count(step=1000).__next__)
    slow = answers()
    monkeypatch.undo()
    np.testing.assert_array_equal(slow, usual)


@pytest.mark.parametrize(("noise", "enough"), [(0, 1e-4), ([0.02, np.nan, 0.005], 5e-4), (0.3, 1e-3)])
def test_a_solver_is_asked_for_a_tenth_of_the_least_noise(noise, enough, monkeypatch):
    echo = {"error": np.zeros(1)}
    monkeypatch.setattr("ruinlab.studies.second_route.evaluate", lambda *_: echo | {"value": budget().enough})
    assert SecondRoute().values(LOGNORMAL, Grid(u=20, t=1), noise)[0] == pytest.approx([enough])


def test_a_disagreement_is_a_gap_beyond_both_errors():
    exact, error = np.array([1.0, 2.05, 2.2, 0.8, np.nan]), np.full(5, 0.1)
    assert disagrees(exact, error, np.ones(5), np.full(5, 2.0)).tolist() == [False, False, True, True, False]
    assert 20 * (1 - family_level(20)) == pytest.approx(FALSE_ALARM)
