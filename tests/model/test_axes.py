"""Ranges on a grid's axes, and the axes of curves."""

import math
import tracemalloc

import numpy as np
import pytest

import ruinlab as rl
from ruinlab.model import Grid
from ruinlab.model.axes import fine_axis, is_fine

MODEL = rl.RiskModel(premium=5, claim_rate=2, claims=rl.Exponential(mean=2))


def span(first, last, points):
    return {"from": first, "to": last, "points": points}


def test_a_range_in_a_file_has_the_values_that_one_would_type(tmp_path):
    (tmp_path / "a.toml").write_text(
        '[model]\npremium = 5\nclaim_rate = 2\nclaims = {law = "exponential", mean = 2}\n[grid]\n'
        "u = {from = 0, to = 50, points = 51}\nt = [{from = 0.1, to = 0.7, points = 4}, inf]\n"
        "y = {from = 0, to = 1, points = 101}"
    )
    grid = rl.load_scenario(tmp_path / "a.toml").grid
    assert grid.u.tolist() == list(range(51))
    assert grid.t.tolist() == [0.1, 0.3, 0.5, 0.7, math.inf]
    assert grid.y.tolist() == [float(f"0.{k:02}") for k in range(100)] + [1]


@pytest.mark.parametrize(
    "call",
    [
        lambda u: rl.exact(MODEL, u=u, t="inf"),
        lambda u: rl.simulate(MODEL, u=u, t=1, paths=10_000, seed=1, jobs=1, estimator="crude"),
        lambda u: rl.ruin_time_transform(MODEL, u=u, discount=1),
        lambda u: rl.ultimate_horizon(MODEL, u=u, epsilon=0.3),
        lambda u: rl.surplus_joint_density(MODEL, u=u, t=0.1, x=0.2),
    ],
)
def test_a_range_stands_for_its_list(call):
    assert call(span(0.3, 0.9, 2)).rows == call([0.3, 0.9]).rows


@pytest.mark.parametrize(
    ("axis", "message"),
    [
        ({"from": 0, "to": 5, "step": 1}, "unknown key 'step' and lacks 'points'"),
        ({}, "lacks 'from'"),
        (span(5, 1, 3), "must rise"),
        (span(-1, 1, 3), "must rise from 0 or more"),
        (span(0, math.inf, 3), "cannot end at inf"),
        (span(math.nan, 1, 3), "'from' in the range of t must be a finite number"),
        (span(0, "5", 3), "'to' in the range of t must be a number"),
        (span(0, 1, 1), "at least 2"),
        (span(0, 1, 2.5), "whole number"),
        (span(0, 1, 1e12), "1,000,000,000,000 values; the limit"),
        ([span(0, 1, 600_000)] * 2, "1,200,000 values; the limit"),
    ],
)
def test_a_bad_range_is_explained(axis, message):
    with pytest.raises(rl.InputError, match=message):
        Grid(u=0, t=axis)


def test_ranges_that_make_too_large_a_grid_are_never_written_out():
    tracemalloc.start()
    try:
        with pytest.raises(rl.InputError, match="810,000,000,000 points; the limit"):
            Grid(u=span(0, 1, 900_000), t=span(0, 1, 900_000))
        assert tracemalloc.get_traced_memory()[1] < 1_000_000
    finally:
        tracemalloc.stop()


def test_a_curve_has_the_given_points_and_every_check():
    assert fine_axis("t", np.array([0, 1.3, 2.2, math.inf]), 41, 0.5).tolist() == [0, 0.5, 1, 1.3, 1.5, 2, 2.2]
    decades = fine_axis("u", np.array([1.0, 777, 1e4]), 41)
    assert 777 in decades and (decades[1:] / decades[:-1]).max() == pytest.approx(10**0.1)
    assert is_fine(np.arange(20.0)) and not is_fine(np.arange(19.0)) and not is_fine(np.append(np.arange(30.0), 100))
