"""Numbers as people read them, in text and on axes."""

import itertools
import math

import numpy as np
import pytest
from matplotlib.figure import Figure

import ruinlab as rl
from ruinlab.model.printing import amount, plus_minus
from ruinlab.model.ticks import write_out_amounts


@pytest.mark.parametrize(
    ("value", "digits", "text"),
    [
        (2e6, None, "2,000,000"),
        (12_345_678.9, None, "12,345,679"),
        (999_999.6, None, "1,000,000"),
        (-1234.5, None, "-1,234.5"),
        (1 / 3, None, "0.333333"),
        (5.2549e8, 3, "525,000,000"),
        (99.7, 2, "100"),
        (-0.0, None, "0"),
        (2.5e-7, None, "2.5e-07"),
        (3e20, None, "3e+20"),
        (math.inf, None, "inf"),
    ],
)
def test_amounts_read_as_money(value, digits, text):
    assert amount(value, digits) == text


def test_an_estimate_stands_with_its_error_or_says_that_it_has_none():
    assert plus_minus(1_234_567.0, 23_456.0) == "1,235,000 ± 23,000"
    assert plus_minus(3.59e9, math.inf) == "roughly 3,600,000,000"


def shown(**cells):
    result = rl.Result({name: np.array([cell]) for name, cell in cells.items()})
    header, _, row = result.to_text().splitlines()
    assert result.rows == [{name: "inf" if cell == math.inf else cell for name, cell in cells.items()}]
    return dict(zip(header.split(), row.split(), strict=True))


def test_a_table_writes_out_its_amounts_and_counts():
    row = shown(u=1.5e8, value=5.25312e8, se=1.04e6, upper=math.inf, paths=1_000_000)
    assert list(row.values()) == ["150,000,000", "525,300,000", "1,000,000", "inf", "1,000,000"]


@pytest.mark.parametrize(
    ("value", "lower", "upper", "texts"),
    [(0.0, 0.0, 0.0012000864336, ["0", "0", "0.0012"]), (1.0, 0.9987999135664, 1.0, ["1", "0.9988", "1"])],
)
def test_limits_are_rounded_even_where_no_path_or_every_path_was_ruined(value, lower, upper, texts):
    row = shown(value=value, se=0.0, lower=lower, upper=upper)
    assert [row[name] for name in ("value", "lower", "upper")] == texts


def test_proven_bounds_are_rounded_outwards():
    row = shown(value=0.123456, error=0.002, lower_bound=0.121499, upper_bound=0.125401)
    assert (row["lower_bound"], row["value"], row["upper_bound"]) == ("0.1214", "0.1235", "0.1255")


@pytest.mark.parametrize(("bias", "text"), [(6e-14, "negligible"), (3.14e-4, "0.00031"), (0.0, "0")])
def test_a_bias_is_given_only_where_it_matters(bias, text):
    assert shown(value=0.1, se=0.001, bias=bias)["bias"] == text


@pytest.mark.parametrize(
    ("low", "high", "scale"),
    [(0, 2e8, "linear"), (1e9, 1.0001e9, "linear"), (500, 5e8, "log"), (1.2e6, 7.8e6, "log"), (2e6, 2.4e6, "log")],
)
def test_each_tick_gives_its_whole_amount_and_none_overlap(low, high, scale):
    figure = Figure(figsize=(4, 2), layout="constrained")
    ax = figure.add_subplot(xscale=scale, xlim=(low, high))
    write_out_amounts(ax)
    figure.draw_without_rendering()
    labels = [label for label in ax.get_xticklabels() if low <= label.get_position()[0] <= high]
    assert len(labels) >= 2 and not ax.xaxis.get_offset_text().get_text()
    assert [label.get_text() for label in labels] == [f"{label.get_position()[0]:,.0f}" for label in labels]
    assert all(a.get_window_extent().x1 < b.get_window_extent().x0 for a, b in itertools.pairwise(labels))
