"""Tables of functions."""

import numpy as np
import pytest

from ruinlab.model import Refusal
from ruinlab.sim.random.piecewise import inverse, lines, look_up, steps, tabulate

read = np.vectorize(look_up, excluded={0})


def table_of(function, *breaks):
    return tabulate(function, np.array(breaks, float), error=1e-9, blur=4e-16, beyond=0.0)


@pytest.mark.parametrize(
    ("function", "top"),
    [
        (lambda x: np.exp(-x), 680),
        (lambda x: (1 + x) ** -1.5, 1e190),
        (lambda x: x**-0.5, 1e3),
        (lambda x: np.where(x < 2.7, 2.0, 1.0), 9),
    ],
    ids=["exponential", "power", "pole", "jump not declared"],
)
def test_table_keeps_its_relative_error(function, top):
    x = np.concatenate([np.geomspace(1e-12, top, 5000)[:-1], 2.7 + np.geomspace(1e-13, 1, 50) * [[-1], [1]]], None)
    np.testing.assert_allclose(read(table_of(function, 1e-12, top), x), function(x), rtol=2e-9)


def test_a_kink_that_is_not_declared_costs_at_most_two_digits():
    x = 2.7 + np.append(np.geomspace(1e-13, 1, 500), -np.geomspace(1e-13, 1, 500))
    np.testing.assert_allclose(read(table_of(lambda x: 1 + abs(x - 2.7), 1, 9), x), 1 + abs(x - 2.7), rtol=1e-7)


def test_table_is_constant_outside_its_breaks():
    table = table_of(lambda x: 1 / x, 0.5, 3)
    assert read(table, [0, 1e-300, 0.4, 3, 1e300]) == pytest.approx([2, 2, 2, 0, 0], rel=2e-9)
    assert look_up(table, np.inf) == 0


def test_steps_jump_exactly_at_crowded_edges():
    edges = np.concatenate([[1e-200], 1 + 1e-13 * np.arange(300), [7, 1e200]])
    table, x = steps(edges, np.arange(edges.size + 1.0)), np.append(edges, np.nextafter(edges, 0))
    assert np.array_equal(read(table, x), np.searchsorted(edges, x, side="right"))


def test_lines_interpolate():
    edges, values, x = np.array([1e-9, 0.3, 0.31, 1]), np.array([9.0, 4, 1, 0.5]), np.linspace(0, 1.2, 1000)
    np.testing.assert_allclose(read(lines(edges, values), x), np.interp(x, edges, values), rtol=1e-13)


def test_inverse_gives_the_least_amount():
    p = np.geomspace(1e-290, 0.9, 500)
    np.testing.assert_allclose(inverse(table_of(lambda x: np.exp(-x), 1e-12, 680))(p), -np.log(p), rtol=0, atol=2e-9)
    stairs = inverse(steps(np.array([1.0, 3.0]), np.array([0.8, 0.5, 0.0])))
    assert stairs(np.array([0.9, 0.8, 0.6, 0.5, 0.1])).tolist() == [0, 0, 1, 1, 3]


@pytest.mark.parametrize(
    ("function", "reason"),
    [(lambda x: np.where(x > 2, np.nan, 1), "not a number"), (lambda x: 2 + np.sin(1e9 * x), "too rough")],
)
def test_a_function_that_no_table_fits_is_refused(function, reason):
    with pytest.raises(Refusal, match=reason):
        table_of(function, 1, 4)
