import math

import pytest
from scipy.optimize import brentq

import ruinlab as rl

MODEL = rl.RiskModel(premium=3, claim_rate=2, claims=rl.Exponential(mean=1))
OPTIONS = {"target": 0.05, "paths": 4000, "seed": 1, "level": 0.999}


def rows_of(result, quantity):
    return [row for row in result.rows if row["quantity"] == quantity]


def test_the_mean_time_given_ruin_moves_and_psi_stays_plain():
    shocks = [{"name": "Dearer", "set": {"premium": 4}}]
    grid = {"quantities": "discounted_penalty", "penalty": {"time": 1}, "given_ruin": True}
    result = rl.stress(MODEL, u=2, t="inf", shocks=shocks, **grid, **OPTIONS)
    # For claims of mean 1, E[T | ruin] = (c + λu) / (c (c - λ)).
    times = rows_of(result, "discounted_penalty")
    for c, psi, time in zip((3, 4), rows_of(result, "ruin_probability"), times, strict=True):
        assert psi["exact"] == pytest.approx(2 / c * math.exp(-2 * (1 - 2 / c))) and psi["second_route"] == "agrees"
        assert time["lower"] < (c + 4) / (c * (c - 2)) < time["upper"]
    assert times[1]["difference_lower"] < 1 - 7 / 3 < times[1]["difference_upper"] < 0
    assert "Discounted penalty (time) given ruin" in result.to_text()


def test_psi_alone_cannot_be_given_ruin():
    with pytest.raises(rl.InputError, match="add another quantity"):
        rl.stress(MODEL, u=2, t=1, given_ruin=True)


def test_rare_ruin_under_waits_is_tilted():
    model = MODEL.replace(waits=rl.Gamma(shape=2, rate=4))
    result = rl.stress(model, u=40, t="inf", shocks=[{"name": "Dearer", "set": {"premium": 4}}], **OPTIONS)
    for c, row in zip((3, 4), result.rows, strict=True):
        r = brentq(lambda r, c=c: (4 / (4 + c * r)) ** 2 - (1 - r), 0.01, 0.99)
        assert row["lower"] < (1 - r) * math.exp(-40 * r) < row["upper"] < 2 * row["lower"]


def test_a_point_with_no_ruin_is_left_out_and_the_rest_is_run():
    shocks = [{"name": "Dearer", "set": {"premium": 4}}]
    grid = {"u": 2, "t": [0, 1], "y": 1, "quantities": "deficit_distribution", "given_ruin": True}
    with pytest.warns(rl.RuinlabWarning, match="left out at 2 of the points"):
        result = rl.stress(MODEL, shocks=shocks, **grid, **OPTIONS)
    rows = rows_of(result, "deficit_distribution")
    assert result.status == 3 and [row["t"] for row in rows] == [1, 1]
    assert all(row["lower"] < 1 - math.exp(-1) < row["upper"] for row in rows)
