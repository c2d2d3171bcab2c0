"""From a grid to rows, and from rows to text, JSON, CSV and plots."""

import json
import math

import numpy as np
import pytest
from matplotlib.figure import Figure

import ruinlab as rl
from ruinlab.model import Grid

MODEL = rl.RiskModel(premium=2, claim_rate=3, claims=rl.Exponential(rate=2), inflation=0.1)


def result(method="crude", **fields):
    grid = Grid(u=[0, 2, 5], t=[1, "inf"])
    value = np.array([[0.123456789, 0.6], [0.05, 0.4], [0.01, 0.2]])[..., None]
    block = {"value": value, "se": np.full_like(value, 0.002), "lower": value - 0.004, "upper": value + 0.004}
    block["method"] = np.full(value.shape, method, dtype=object)
    return rl.Result(grid.rows({"ruin_probability": block}), **fields)


def test_rows_keep_the_order_and_repeats_of_the_grid():
    grid = Grid(u=[3, 1, 3], t=[2, 1], y=[7, 5], quantities=["deficit_density", "ruin_probability"])
    blocks = {q.quantity: {"value": 100 * q.u[:, None, None] + 10 * q.t[:, None] + q.y} for q in grid.queries(MODEL)}
    values = grid.rows(blocks)["value"].tolist()
    assert values == [327, 325, 317, 315, 127, 125, 117, 115, 327, 325, 317, 315, 320, 310, 120, 110, 320, 310]
    assert len(grid) == len(values)


def test_nominal_money_applies_only_to_amounts():
    grid = Grid(u=1, t=1, y=1, quantities=["ruin_probability", "surplus_density"], money="nominal")
    assert [query.nominal for query in grid.queries(MODEL)] == [False, True]


def test_a_density_that_does_not_exist_is_refused_with_what_does():
    model = MODEL.replace(claims=rl.Empirical(values=[1, 2]))
    with pytest.raises(rl.Refusal, match="Ask for ruin_time_density and deficit_density"):
        Grid(u=1, t=1, y=1, quantities="joint_density").queries(model)
    density = Grid(u=1, t=1, y=1, quantities="deficit_density")
    assert len(density.queries(model)) == 1
    resting = model.replace(premium=0.5, interest=0, inflation=0.5)
    for lumpy in (model.replace(waits=rl.Empirical(values=[1, 2])), resting):
        with pytest.raises(rl.Refusal, match="Ask for deficit_distribution"):
            density.queries(lumpy)
        assert len(Grid(u=1, t=1, y=1, quantities="deficit_distribution").queries(lumpy)) == 1


def test_json_is_strict():
    data = json.loads(result(info={"seed": np.int64(4)}).to_json(), parse_constant=pytest.fail)
    assert (data["schema"], data["seed"]) == (1, 4)
    expected = {"quantity": "ruin_probability", "u": 0, "t": "inf", "y": None, "value": 0.6, "method": "crude"}
    assert expected.items() <= data["rows"][1].items()


def test_csv_keeps_every_digit_and_runs_no_formula():
    header, first, *_ = result("=1+1").to_csv().splitlines()
    assert header == "quantity,u,t,y,value,se,lower,upper,method"
    assert first.startswith("ruin_probability,0.0,1.0,,0.123456789,")
    assert first.endswith(",'=1+1")


def test_text_shows_the_digits_that_the_error_supports():
    assert result().to_text().splitlines()[2].split()[:5] == ["ruin_probability", "0", "1", "0.1235", "0.002"]
    assert result().to_text(2).endswith("4 more rows")


def test_html_keeps_text_as_text():
    page = result("<b>", notes=("<b>",))._repr_html_()
    assert "<b>" not in page
    assert "&lt;b&gt;" in page


def test_an_incomplete_result_warns_and_has_status_3():
    assert result().status == 0
    with pytest.warns(rl.RuinlabWarning, match="too few"):
        assert result(warnings=("too few paths",), complete=False).warn().status == 3


def test_plot_draws_a_curve_and_a_band_for_each_horizon():
    ax = Figure().subplots()
    assert result().plot(ax) is ax
    assert ax.lines[1].get_xydata().tolist() == [[0, 0.6], [2, 0.4], [5, 0.2]]
    assert [line.get_label() for line in ax.lines] == ["t = 1", f"t = {math.inf}"]
    assert len(ax.collections) == 2
