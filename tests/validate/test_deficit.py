"""Checks of the deficit's distribution, and of its density where claims have atoms, from end to end."""

import html
import math

import numpy as np
import pytest
from validator import DELTA, EXPONENTIAL, LAM, A, C, deficit, finite_time, time_density

import ruinlab as rl
from ruinlab.validate.sanity import faults
from ruinlab.validate.verdicts import Assertion

pytestmark = pytest.mark.filterwarnings("ignore::ruinlab.model.RuinlabWarning")

GRID = {"u": [0, 2], "t": [1, 3], "y": [0.5, 2, 6], "quantities": "deficit_distribution"}
AMOUNTS = np.array([0.4, 1.1, 1.1, 2.5, 6.0])


def compare(model=EXPONENTIAL, **options):
    return rl.compare(model, **GRID | {"paths": 100_000, "seed": 1, "jobs": 1} | options)


def distribution(u, t, y):
    """The deficit is a fresh exponential claim, whenever ruin comes."""
    return finite_time(u, t) * -np.expm1(-A * y)


@pytest.mark.parametrize("formula", [None, distribution])
def test_right_values_agree_and_are_reported(formula, tmp_path):
    result = compare(formula=formula, y=[0, 0.5, 2, 6])
    assert result.verdict == "agree"
    assert [test.rejected for test in result.shape_tests] == ([False] * 2 if formula else [])
    assert "ruin with a deficit up to y" in html.unescape(result.write(tmp_path).read_text("utf-8"))
    assert "deficit up to y" in result.plot().get_ylabel()


def test_a_misprint_in_a_table_is_found(tmp_path):
    points = [(u, 3, y) for u in (0, 2) for y in (0.5, 2, 6)]
    lines = [f"{u},{t},{y},{distribution(u, t, y) + 0.01 * ((u, y) == (2, 2)):.5f}" for u, t, y in points]
    (tmp_path / "table.csv").write_text("\n".join(["u,t,deficit,value", *lines]))
    result = compare(table=tmp_path / "table.csv")
    assert list(result["verdict"]) == ["agree"] * 4 + ["discrepancy", "agree"]
    assert "One digit" in result.diagnoses[0]


@pytest.mark.parametrize("witness", ["both", "simulation"])
@pytest.mark.parametrize(
    ("quantity", "formula", "words"),
    [
        ("deficit_distribution", lambda y: -np.expm1(-A * y), "conditional on ruin"),
        ("deficit_density", lambda y: A * np.exp(-A * y), "conditional on ruin"),
        ("deficit_distribution", lambda u, t, y: finite_time(u, t) * np.exp(-A * y), "a deficit above y"),
        ("deficit_distribution", deficit, "those of deficit_density"),
        ("deficit_density", distribution, "those of deficit_distribution"),
    ],
)
def test_another_way_to_state_the_law_is_recognised(quantity, formula, words, witness):
    (diagnosis,) = compare(quantities=quantity, formula=formula, witness=witness).diagnoses
    assert words in diagnosis


def test_real_money_for_nominal_is_recognised():
    model = EXPONENTIAL.replace(interest=4 * DELTA, inflation=4 * DELTA)
    (diagnosis,) = compare(model, formula=distribution, money="nominal").diagnoses
    assert 'money = "real"' in diagnosis


@pytest.mark.parametrize(
    ("axis", "values", "words"),
    [
        ("y", [0.3, 0.2], "fall with y"),
        ("t", [0.3, 0.2], "fall with t"),
        ("y", [0.3, 1.2], "[0, 1]"),
        ("u", [0.2, 0.3], ""),
    ],
)
def test_range_and_order(axis, values, words):
    points = dict.fromkeys("uty", np.ones(2)) | {axis: np.array([1.0, 2.0])}
    points["quantity"] = np.full(2, "deficit_distribution", dtype=object)
    found = faults(points, Assertion(np.array(values), np.zeros(2)))
    assert [words in fault.remark for fault in found] == [True] * bool(words)


@pytest.mark.parametrize("retention", [None, 2])
@pytest.mark.parametrize(("factor", "verdict"), [(None, "agree"), (1, "agree"), (1.05, "discrepancy")])
def test_the_density_with_atoms(retention, factor, verdict):
    """From u = 0 the deficit at ultimate ruin has density λ/c × the tail of a claim."""
    kept = np.minimum(AMOUNTS, retention or math.inf)
    cover = retention and rl.Reinsurance(kind="excess_of_loss", retention=retention, loading=0)
    model = EXPONENTIAL.replace(claims=rl.Empirical(values=AMOUNTS), reinsurance=cover)
    premium = C - LAM * (AMOUNTS - kept).mean()
    formula = factor and (lambda y: factor * LAM / premium * (kept > y).mean())
    # These include a jump, and an amount beyond every claim.
    result = compare(model, formula=formula, u=0, t=math.inf, y=[0, 0.7, 1.1, 1.5, 7], quantities="deficit_density")
    # Where no path adds anything, simulation alone cannot show that the truth is 0.
    beyond = "agree" if formula else "inconclusive"
    assert list(result["verdict"]) == [verdict] * 4 + [beyond]


def test_a_note_says_why_a_shape_was_not_tested():
    model = EXPONENTIAL.replace(claims=rl.Empirical(values=AMOUNTS))
    result = compare(model, formula=lambda u, t: time_density(u, t), quantities="ruin_time_density", paths=2000)
    assert any("left out: some claim amounts have a positive probability" in note for note in result.notes)
