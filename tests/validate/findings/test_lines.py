"""The lines of a validation report are computed, or else left out."""

import pickle

import numpy as np
import pandas as pd
import pytest

import ruinlab as rl
from ruinlab.analytic import Budget
from ruinlab.validate.findings.curves import curves
from ruinlab.validate.findings.lines import LineMaker

MODEL = rl.RiskModel(premium=5, claim_rate=2, claims=rl.Exponential(mean=2))
U = [1, 5, 20]


def psi(u):
    return 0.8 * np.exp(-u / 10)


def compared(**subject):
    return rl.compare(MODEL, u=U, t="inf", paths=2000, max_paths=2000, tolerance=0.9, seed=1, jobs=1, **subject)


def lines(result, seconds=1e6):
    return LineMaker(result, Budget(seconds)).lines(result.scenarios[0], result.columns, "u", ["t"])


@pytest.mark.parametrize(
    ("subject", "factor"),
    [({}, 1), ({"formula": lambda u: psi(u) / 2}, 0.5), ({"formula": lambda u: 1 - psi(u), "survival": True}, 1)],
)
def test_a_line_is_the_subject_between_its_points(subject, factor):
    found = lines(compared(**subject))
    assert found["u"].size > 40 and (found["u"].min(), found["u"].max()) == (1, 20)
    np.testing.assert_allclose(found["reference"], factor * psi(found["u"]), rtol=1e-9)


def test_a_table_gets_strokes_and_no_line():
    result = compared(table=pd.DataFrame({"u": U, "psi": psi(np.array(U))}))
    (picture,) = curves(result.scenarios[0], result, LineMaker(result))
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
    (picture,) = curves(result.scenarios[0], result, LineMaker(result))
    assert "Strokes are the values under test" in picture.caption
