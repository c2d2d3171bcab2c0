"""How methods are chosen, and what is said where none applies."""

import math
import sys

import numpy as np
import pytest

from ruinlab.analytic import evaluate, exact, methods
from ruinlab.analytic.method import Method, Values
from ruinlab.analytic.precision import pointwise
from ruinlab.model import Exponential, Grid, InputError, Lognormal, Refusal, RiskModel, RuinlabWarning
from ruinlab.model.features import FORCES

BASE = RiskModel(premium=1.9, claim_rate=0.7, claims=Exponential(rate=1.3))


def fake(name, rank, error, calls=None, extra=False, **fields):
    """A method whose value is (1 + u) / 16 and whose error is `error(u)`."""

    def run(model, query, digits):
        if calls is not None:
            calls.append((name, query.u.tolist()))
        u = query.u[:, None, None] + np.zeros(query.shape)
        return Values((1 + u) / 16, error(u), "it is too far out", {"upper": 2 + u} if extra else {})

    fields = {"source": "-", "domain": "-", "accuracy": "-", "horizon": "both", "features": FORCES} | fields
    return Method(name=name, rank=rank, declines=lambda model, query: None, evaluate=run, **fields)


@pytest.fixture
def only(monkeypatch):
    def install(*listed):
        monkeypatch.setattr(sys.modules[exact.__module__], "register", lambda: {m.name: m for m in listed})
        monkeypatch.setattr(sys.modules[exact.__module__], "by_rank", lambda: listed)

    return install


def test_auto_moves_on_point_by_point_and_keeps_the_best(only):
    calls = []
    only(
        fake("guess", 0, np.zeros_like, calls, kind="approximation"),
        fake("quick", 1, lambda u: np.choose(u.astype(int), [1e-14, 1e-8, 1e-3, math.nan]), calls),
        fake("slow", 2, lambda u: 0 * u + 1e-5, calls, extra=True),
        fake("coarse", 3, lambda u: 0 * u + 1e-4, calls, best_error=1e-4),
    )
    result = exact(BASE, u=[3, 0, 1, 2], t=1)
    assert result["method"].tolist() == ["slow", "quick", "quick", "slow"]
    assert (16 * result["value"]).tolist() == [4, 1, 2, 3]
    np.testing.assert_array_equal(result["upper"], [5, math.nan, math.nan, 4])
    assert calls == [("quick", [0, 1, 2, 3]), ("slow", [1, 2, 3])]


def test_auto_leaves_a_gap_with_a_warning_or_refuses_if_all_is_gap(only):
    only(fake("near", 1, lambda u: np.where(u < 5, 1e-14, math.nan)))
    with pytest.warns(RuinlabWarning, match="near: it is too far out"):
        result = exact(BASE, u=[1, 9], t=1)
    assert [row["value"] for row in result.rows] == [2 / 16, None]
    assert not result.complete
    assert evaluate(BASE, Grid(u=[1, 9], t=1)).warnings == result.warnings
    with pytest.raises(Refusal, match="too far out"):
        exact(BASE, u=9, t=1)


def test_a_probability_above_one_is_refused_unless_its_error_explains_it(only):
    only(fake("high", 1, lambda u: 0 * u + 0.1))
    assert [row["value"] for row in evaluate(BASE, Grid(u=[16, 30], t=1)).rows] == [1, None]


def test_auto_warns_of_a_coarse_value(only):
    only(fake("rough", 1, np.ones_like))
    with pytest.warns(RuinlabWarning, match="error is above"):
        exact(BASE, u=1, t=1)


def test_nominal_money_is_declined_unless_supported(only):
    only(fake("real", 1, np.zeros_like, quantities=("deficit_density",)))
    with pytest.raises(Refusal, match="time-0 prices"):
        exact(BASE.replace(inflation=0.1), u=1, t=1, y=1, quantities="deficit_density", money="nominal", method="real")


def test_trivial_points():
    model = BASE.replace(claims=Lognormal(meanlog=0, sdlog=1), inflation=0.01)
    result = exact(model, u=1, t=[0, math.inf], quantities=["ruin_probability", "ruin_time_density"])
    assert result["value"] == pytest.approx([0, 1, 0.7 / 2, 0])
    assert any("inflation exceeds interest" in note for note in result.notes)


def test_named_method_covers_part_or_refuses_with_alternatives():
    with pytest.warns(RuinlabWarning, match="needs t = inf"):
        assert exact(BASE, u=1, t=[2, math.inf], method="cramer")["t"].tolist() == [math.inf]
    with pytest.raises(Refusal, match=r"needs t = inf.*prabhu"):
        exact(BASE, u=1, t=[0, 2], method="cramer")


def test_all_sets_methods_side_by_side(only):
    only(fake("one", 1, np.zeros_like), fake("two", 2, np.zeros_like, horizon="finite"))
    result = exact(BASE, u=1, t=[2, math.inf], method="all")
    assert [(row["t"], row["method"]) for row in result.rows] == [(2, "one"), (2, "two"), ("inf", "one")]
    assert result.notes == ("two: it needs a finite t.",)


@pytest.mark.parametrize(
    ("options", "message"), [({"method": "prabu"}, "prabhu"), ({"digits": 0}, "digits"), ({"digits": 10**6}, "digits")]
)
def test_bad_options(options, message):
    with pytest.raises(InputError, match=message):
        exact(BASE, u=1, t=1, **options)


def test_methods_table():
    assert list(methods().columns) == ["name", "kind", "quantities", "domain", "source", "accuracy"]
    table = methods(BASE, t=5).set_index("name")
    assert table.applies["prabhu"] and not table.applies["cramer"]
    assert table.reason["cramer"] == "it needs t = inf"


def test_precision_rises_through_cancellation_or_refuses():
    query = Grid(u=[100, 2000], t=1).queries(BASE)[0]
    values = pointwise(lambda mp, u, t, y: mp.cosh(u) - mp.sinh(u), query, None, most_digits=500)
    assert values.value[0, 0, 0] == pytest.approx(math.exp(-100), rel=1e-15, abs=0)
    assert math.isnan(values.value[1, 0, 0]) and "cancel" in values.reason
    assert "too long" in pointwise(lambda mp, u, t, y: u, query, None, seconds=-1).reason


def test_a_named_method_that_leaves_points_out_names_them_and_is_incomplete():
    model = RiskModel(premium=5, claim_rate=2, claims=Exponential(mean=2))
    with pytest.warns(RuinlabWarning, match=r"2 of 4 points are left out: .* t = \[3"):
        assert exact(model, u=[0, 10], t=[3, "inf"], method="cramer").status == 3
    assert exact(model, u=[0, 10], t=[0, "inf"], method="cramer").status == 0
