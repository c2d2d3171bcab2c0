"""The lines of a validation report are computed, or else left out."""

import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import ruinlab as rl
from ruinlab.analytic import Budget
from ruinlab.validate.findings.curves import figures
from ruinlab.validate.findings.lines import LineMaker, lines_in_advance

MODEL = rl.RiskModel(premium=5, claim_rate=2, claims=rl.Exponential(mean=2))
U = [1, 5, 20]


def psi(u):
    return 0.8 * np.exp(-u / 10)


def compared(**subject):
    return rl.compare(MODEL, u=U, t="inf", paths=2000, max_paths=2000, tolerance=0.9, seed=1, jobs=1, **subject)


def lines(result, seconds=1e6):
    maker = replace(LineMaker.of(result), budget=Budget(seconds))
    return maker.lines(result.scenarios[0], result.columns, "u", ["t"])


def curve(result):
    *_, draw = figures(result.scenarios[0], result, {"ruin_probability": lines(result)})
    return draw()


@pytest.mark.parametrize(
    ("subject", "factor"),
    [({}, 1), ({"formula": lambda u: psi(u) / 2}, 0.5), ({"formula": lambda u: 1 - psi(u), "survival": True}, 1)],
)
def test_a_line_is_the_subject_between_its_points(subject, factor):
    found = lines(compared(**subject))
    assert found["u"].size > 40 and (found["u"].min(), found["u"].max()) == (1, 20)
    np.testing.assert_allclose(found["reference"], factor * psi(found["u"]), rtol=1e-9)


def test_lines_that_are_made_in_advance_are_those_of_the_report():
    result = compared()
    scenario = result.scenarios[0]
    after = LineMaker.of(result).for_each_quantity(scenario, result.columns)
    np.testing.assert_array_equal(
        *(found["ruin_probability"]["reference"] for found in (lines_in_advance(scenario, "auto"), after))
    )
    assert lines_in_advance(replace(scenario, grid=scenario.grid.replace(u=range(8), t=range(7))), "auto") is None


def test_a_table_gets_strokes_and_no_line():
    result = compared(table=pd.DataFrame({"u": U, "psi": psi(np.array(U))}))
    picture = curve(result)
    assert lines(result) is None and "Strokes are the values under test" in picture.caption


def test_there_is_no_line_for_a_formula_that_has_changed_or_is_gone_or_has_no_time():
    scale = [1.0]
    result = compared(formula=lambda u: scale[0] * psi(u))
    assert lines(result) is not None
    assert lines(result, seconds=0) is None and lines(pickle.loads(pickle.dumps(result))) is None
    scale[0] = 0.9
    assert lines(result) is None


def test_a_formula_that_knows_only_its_points_is_not_joined_up():
    result = compared(formula=lambda u: {x: psi(x) for x in U}[u])
    picture = curve(result)
    assert "Strokes are the values under test" in picture.caption
