"""Refinement, quadrature and grids, against closed forms."""

import math

import numpy as np
import pytest
from scipy import stats

from ruinlab.analytic.numerics.allowance import Budget
from ruinlab.analytic.numerics.doubles import EPS, poisson
from ruinlab.analytic.numerics.grids import cubic, lattice_steps
from ruinlab.analytic.numerics.precision import context
from ruinlab.analytic.numerics.quadrature import gamma_rule
from ruinlab.analytic.numerics.refinement import Estimate, error_from_changes, extrapolated, refine
from ruinlab.model import Refusal

POWERS = np.array([3.0, 1.5])


def areas_under_powers(**options):
    """By the trapezoidal rule, which extrapolation makes exact for the cube and leaves slow for the other."""

    def solve(cells, pending):
        x = np.linspace(0, 1, cells + 1)
        return np.where(pending, np.trapezoid(x ** POWERS[:, None], x), math.nan)

    def estimate(areas):
        values = extrapolated(areas)
        return Estimate(values[-1], error_from_changes(values, last=2, earlier=0.5) + 1e-15)

    return refine(2 ** np.arange(1, 20), solve, estimate, fewest=4, target=1e-9, **options)


def test_refinement_goes_on_only_for_the_points_that_need_it():
    found = areas_under_powers()
    assert (abs(found.value - 1 / (POWERS + 1)) <= found.error).all()
    assert (found.error <= 1e-9 * found.value).all()
    assert np.isnan(found.solutions[4]).tolist() == [True, False]


def test_refinement_heeds_the_budget():
    with Budget(enough=1e-4).applied():
        assert 1e-6 < areas_under_powers().error[1] < 1e-4
    with Budget(seconds=70).applied():
        assert len(areas_under_powers(seconds=float).solutions) == 5
    with Budget(seconds=29).applied(), pytest.raises(Refusal, match="too long"):
        areas_under_powers(seconds=float)


@pytest.mark.parametrize(
    ("cv", "mean", "size", "count"),
    [(0.3, 5, 40, 12), (2, 3, 120, 1), (0.2, 200, 100, 350), (0.3, 50, 85, 400), (1e-3, 5, 6, 9)],
)
def test_the_gamma_rule_makes_poisson_counts_negative_binomial(cv, mean, size, count):
    nodes, weights = gamma_rule(cv, mean, size)
    expected = stats.nbinom.sf(count, cv**-2, 1 / (1 + cv**2 * mean))
    assert weights @ stats.poisson.sf(count, mean * nodes) == pytest.approx(expected, rel=1e-8, abs=0)


def test_amounts_on_a_lattice_may_miss_by_a_rounding_and_no_more():
    assert lattice_steps(np.array([0, 0.2, 3 * 0.1, 0.7]), 7) == [0, 2, 3, 7]
    assert lattice_steps(np.array([0.2, 0.3, 0.7]), 6) is None
    assert lattice_steps(np.array([0.2, 0.3 + 1e-13, 0.7]), 1000) is None


def test_the_cubic_is_exact_for_a_cubic_up_to_both_ends():
    curve, places = np.polynomial.Polynomial([1, -2, 3, 0.5]), np.array([0, 0.3, 2.5, 5.9, 6])
    assert cubic(curve(np.arange(7.0)), places) == pytest.approx(curve(places), rel=1e-14)


@pytest.mark.parametrize(("n", "mean"), [(0, 3.0), (-0.5, 0.2), (20, 1e-3), (20.5, 22.0), (1e6, 1.001e6)])
def test_poisson_keeps_its_relative_accuracy(n, mean):
    mp = context(40)
    truth = float(mp.mpf(mean) ** n * mp.exp(-mean) / mp.gamma(n + 1))
    assert abs(poisson(n, mean) / truth - 1) < 4 * EPS * (abs(n - mean) + abs(math.log(truth)) + 1)
