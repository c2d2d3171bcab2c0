"""Bad input gets an InputError that names its cause."""

import math

import pytest
from scipy import stats

import ruinlab as rl
from ruinlab.model import Grid, Settings
from ruinlab.model.laws.register import as_law

EXPONENTIAL = {"law": "exponential", "rate": 2}


@pytest.mark.parametrize(
    ("law", "keys", "message"),
    [
        ("exponential", {"rate": -1}, "rate must be positive"),
        ("exponential", {"rate": math.nan}, "rate must be a finite number"),
        ("exponential", {"rate": True}, "rate must be a number"),
        ("exponential", {"rate": "2"}, "rate must be a number"),
        ("exponential", {"mean": 1e-320}, "mean"),
        ("exponential", {"rate": 1, "mean": 1}, "not both"),
        ("exponential", {}, "give rate or mean"),
        ("exponentail", {}, "did you mean 'exponential'"),
        ("gamma", {"shap": 2, "rate": 1}, "did you mean 'shape'"),
        ("gamma", {"rate": 1}, "needs shape"),
        ("erlang", {"shape": 1.5, "rate": 1}, "shape must be a whole number"),
        ("pareto", {"shape": 2, "scale": 1}, "lomax"),
        ("pareto", {"shape": 2}, "needs minimum"),
        ("uniform", {"low": 2, "high": 2}, "high .* above low"),
        ("uniform", {"low": -1, "high": 2}, "low must not be negative"),
        ("discrete", {"values": [1, 2], "probabilities": [0.5, 0.4]}, "probabilities must sum to 1"),
        ("discrete", {"values": [1, 2], "probabilities": [1]}, "2 values but 1"),
        ("discrete", {"values": [0], "probabilities": [1]}, "positive amount"),
        ("mixture", {"components": [{"weight": 0.9, **EXPONENTIAL}]}, "weights must sum to 1"),
        ("mixture", {"components": [EXPONENTIAL]}, "component 1.*weight"),
        ("mixture", {"components": []}, "components must be a list"),
        ("phase_type", {"start": [1, 0], "generator": [[-1, 1], [1, -1]]}, "never lets phase"),
        ("phase_type", {"start": [1, 0], "generator": [[-1, 2], [0, -1]]}, "row sum"),
        ("phase_type", {"start": [1, 0], "generator": [[-1]]}, "2 rows of 2"),
        ("phase_type", {"start": [1, 0], "generator": [[1e308, 1e308], [0, -1]]}, "change the unit"),
        ("phase_type", {"start": [1], "generator": [[-1e-305]]}, "change the unit"),
        ("empirical", {"file": "no such file.csv"}, "file not found"),
        ("empirical", {"file": 3}, "file must be a path"),
        ("scipy", {"name": "norm"}, "negative values"),
        ("scipy", {"name": "describe"}, "unknown scipy.stats name"),
        ("scipy", {"name": "fisk"}, "lacks c"),
        ("scipy", {"name": "fisk", "parameters": {"c": -1}}, "does not accept"),
    ],
)
def test_law(law, keys, message):
    with pytest.raises(rl.InputError, match=message):
        as_law({"law": law, **keys})


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"premium": None}, "give premium or loading"),
        ({"loading": 0.1}, "not both"),
        ({"premium": -2}, "premium must not be negative"),
        ({"claim_rate": 0}, "claim_rate must be positive"),
        ({"interest": math.inf}, "interest must be a finite"),
        ({"premium": None, "loading": -1.1}, "loading must be at least -1"),
        ({"premium": None, "loading": 0.1, "claims": rl.Lomax(shape=1, scale=2)}, "loading needs a finite mean"),
        ({"premium": None, "loading": 0.1, "claims": stats.fisk(0.9)}, "loading needs a finite mean"),
        ({"claims": stats.fisk}, "is not a law"),
        ({"claims": None}, "claims is missing"),
    ],
)
def test_model(changes, message):
    with pytest.raises(rl.InputError, match=message):
        rl.RiskModel(**{"premium": 2, "claim_rate": 3, "claims": EXPONENTIAL} | changes)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"u": None}, "u is missing"),
        ({"u": []}, "u is empty"),
        ({"u": [1, -1]}, "u must not be negative"),
        ({"u": math.inf}, "u must be a finite"),
        ({"u": [[1, 2]]}, "u must be a number"),
        ({"t": math.nan}, "t must be a number"),
        ({"quantities": "ruin_probabilty"}, "did you mean 'ruin_probability'"),
        ({"quantities": "deficit_density"}, "needs y"),
        ({"money": "euro"}, "unknown money"),
        ({"u": range(2000), "t": range(2000)}, "the limit"),
    ],
)
def test_grid(changes, message):
    with pytest.raises(rl.InputError, match=message):
        Grid(**{"u": 1, "t": 2} | changes)


@pytest.mark.parametrize(
    ("key", "value"), [("paths", 0), ("paths", 2.5), ("paths", 1e20), ("rel_error", 0), ("seed", -1), ("level", 95)]
)
def test_settings(key, value):
    with pytest.raises(rl.InputError, match=key):
        Settings(**{key: value})


@pytest.mark.parametrize(
    ("content", "column", "message"),
    [
        ("", None, "empty"),
        ("loss\n", None, "no claims"),
        ("3.5\n2\n", None, "add a header"),
        ("loss\n1,250\n", None, "line 2 may have a decimal mark"),
        ("loss\n1\nn/a\n", None, "line 3"),
        ("loss\n1\n-2\n", None, "line 3"),
        ('loss\n"1\n2\n', None, "never closed"),
        ("paid,loss\n1,2\n", None, "give column"),
        ("year,loss\n1,2\n", "los", "did you mean 'loss'"),
        ("loss,loss\n1,2\n", "loss", "more than one"),
    ],
)
def test_claims_file(tmp_path, content, column, message):
    (tmp_path / "claims.csv").write_text(content)
    with pytest.raises(rl.InputError, match=f"claims.csv.*{message}"):
        rl.Empirical(file=tmp_path / "claims.csv", column=column)
