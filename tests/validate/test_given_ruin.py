"""Laws given ruin and moments of its time, as a paper prints them for exponential claims."""

import math
import warnings

import pandas as pd
import pytest
from scipy import special

import ruinlab as rl
from ruinlab.testing import assert_agrees

PREMIUM, RATE, BETA = 6.0, 1.0, 0.5
MODEL = rl.RiskModel(premium=PREMIUM, claim_rate=RATE, claims=rl.Exponential(rate=BETA))
QUICK = {"paths": 20_000, "seed": 1, "jobs": 1}
pytestmark = pytest.mark.filterwarnings("ignore::ruinlab.model.RuinlabWarning")


def psi(u):
    return RATE / PREMIUM / BETA * math.exp(-(BETA - RATE / PREMIUM) * u)


def mean_time(u):
    """Given ruin (Gerber, 1979)."""
    return (1 + RATE * u / PREMIUM) / (PREMIUM * BETA - RATE)


def time_density(t):
    """Given ruin from u = 0, where the time of ruin is a busy period of a queue."""
    z = 2 * t * math.sqrt(RATE * PREMIUM * BETA)
    return math.sqrt(PREMIUM * BETA / RATE) * math.exp(z - (RATE + PREMIUM * BETA) * t) * special.i1e(z) / t


def deficit_density(y):
    return BETA * math.exp(-BETA * y)


DEFICIT = {"u": [0, 2], "t": [1, "inf"], "y": [1, 3], "quantities": "deficit_density"}
TIME = {"u": 0, "t": [0.5, 1], "quantities": "ruin_time_density"}
MOMENT = {"u": [0, 2], "t": "inf", "quantities": "discounted_penalty", "penalty": {"time": 1}}


@pytest.mark.parametrize(("grid", "formula"), [(DEFICIT, deficit_density), (TIME, time_density), (MOMENT, mean_time)])
def test_a_right_value_given_ruin_agrees_and_without_the_key_is_diagnosed(grid, formula):
    right = rl.compare(MODEL, **grid, given_ruin=True, formula=formula, **QUICK)
    assert right.verdict == "agree" and set(right["witness"]) == {"exact"}
    assert bool(right.shape_tests) == (grid is not MOMENT)
    (cause,) = rl.compare(MODEL, **grid, formula=formula, **QUICK).diagnoses
    assert "Set given_ruin" in cause


@pytest.mark.parametrize(
    ("keys", "formula", "words"),
    [
        ({}, lambda u: mean_time(u) * psi(u), "not to be conditional"),
        ({"penalty": {"time": 2}}, mean_time, "another moment of the time of ruin: time = 1"),
        ({"penalty": {"deficit": 2}}, lambda u: BETA**-2, "a variance"),
    ],
)
def test_a_slip_in_a_moment_is_named(keys, formula, words):
    (cause,) = rl.compare(MODEL, **MOMENT | keys, given_ruin=True, formula=formula, **QUICK).diagnoses
    assert words in cause


@pytest.mark.parametrize(("grid", "right", "axis"), [(DEFICIT, deficit_density, "y"), (TIME, time_density, "t")])
def test_a_law_that_is_right_only_at_the_points_is_rejected(grid, right, axis):
    def wrong(x):
        return right(x) * (1 + 0.3 * math.sin(2 * math.pi * x / (1 if axis == "t" else 2)))

    formula = (lambda y: wrong(y)) if axis == "y" else (lambda t: wrong(t))
    result = rl.compare(MODEL, **grid, given_ruin=True, formula=formula, **QUICK)
    assert set(result["verdict"]) == {"agree"} and result.verdict == "discrepancy"


def test_nothing_is_judged_given_a_ruin_that_cannot_be():
    result = rl.compare(MODEL, **DEFICIT | {"t": 0}, given_ruin=True, formula=lambda t: 1 / t, **QUICK)
    assert result.verdict == "inconclusive" and "Ruin is impossible" in result["remark"][0]


def test_a_table_given_ruin_is_no_share_of_paths():
    table = pd.DataFrame({"y": [1, 2], "value": [0.39, 0.63]})
    keys = {"u": 0, "t": "inf", "quantities": "deficit_distribution", "given_ruin": True, "table": table}
    assert rl.compare(MODEL, **keys, **QUICK).verdict == "agree"
    with pytest.raises(rl.InputError, match="given ruin is no share of paths"):
        rl.compare(MODEL, **keys, table_paths=100)


def test_a_pass_by_simulation_alone_warns_and_names_the_least_error():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert_agrees(MODEL, psi, u=0, t="inf", **QUICK)
    with pytest.warns(rl.RuinlabWarning, match="simulation alone decided the one point") as caught:
        result = assert_agrees(MODEL, psi, u=0, t="inf", witness="simulation", **QUICK)
    least = float(str(caught[0].message).split("found is ")[1].split()[0])
    assert caught[0].filename == __file__ and least == pytest.approx(result["detectable"][0], rel=0.1)
    with pytest.raises(AssertionError, match="discrepancy"):
        assert_agrees(MODEL, lambda u: psi(u) + 1.5 * least, u=0, t="inf", witness="simulation", **QUICK)
