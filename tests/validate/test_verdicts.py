import numpy as np
import pytest
from scipy import stats

from ruinlab.validate import verdicts
from ruinlab.validate.closeness import closeness
from ruinlab.validate.verdicts import Assertion, band_level


def verdict(value, lower, upper, reference, error=0.0, **options):
    witness = verdicts.WitnessBand(*np.atleast_1d(value, lower, upper))
    return witness.verdict(Assertion(*np.atleast_1d(reference, error), **options))[0]


@pytest.mark.parametrize(
    ("point", "expected"),
    [
        ((0.300, 0.299, 0.302, 0.3019), "agree"),
        ((0.300, 0.299, 0.302, 0.3021), "discrepancy"),
        ((0.300, 0.299, 0.302, 0.2991), "agree"),
        ((0.300, 0.299, 0.302, 0.2989), "discrepancy"),
        ((0.300, 0.299, 0.302, 0.2989, 0.0002), "agree"),
        ((0.300, 0.299, 0.302, 0.35, 0.1), "inconclusive"),
        ((0.30, 0.28, 0.32, 0.30), "inconclusive"),
        ((1e-5, 2e-6, 3e-5, 1e-5), "inconclusive"),
        ((0.0, 0.0, 1e-5, 1e-9), "inconclusive"),
        ((0.0, 0.0, 1e-5, 0.0), "inconclusive"),
        ((0.0, 0.0, 1e-5, 1e-3), "discrepancy"),
        ((0.0, 0.0, np.inf, 0.2), "inconclusive"),
        ((np.nan, np.nan, np.nan, 0.2), "inconclusive"),
        ((0.30, 0.29, 0.31, np.nan), "inconclusive"),
        ((0.30, 0.29, 0.31, 0.30, np.nan), "inconclusive"),
        ((0.30, 0.29, 0.31, np.inf), "discrepancy"),
        ((1, 1, 1, 1 - 1e-15), "agree"),
        ((1, 1, 1, 1 - 1e-9), "discrepancy"),
        ((0, 0, 0, 1e-17, 1e-16), "agree"),
        ((0, 0, 0, 1e-9), "discrepancy"),
    ],
)
def test_verdict_of_a_point(point, expected):
    assert verdict(*point) == expected


@pytest.mark.parametrize(
    ("kind", "reference", "expected"),
    [
        ("upper_bound", 7.0, "agree"),
        ("upper_bound", np.inf, "agree"),
        ("upper_bound", 0.291, "inconclusive"),
        ("upper_bound", 0.289, "discrepancy"),
        ("lower_bound", -1.0, "agree"),
        ("lower_bound", 0.311, "discrepancy"),
        ("approximation", 0.302, "agree"),
        ("approximation", 0.32, "inconclusive"),
        ("approximation", 0.326, "discrepancy"),
        ("approximation", 0.275, "discrepancy"),
    ],
)
def test_bounds_and_approximations_are_tested_as_such(kind, reference, expected):
    assert verdict(0.30, 0.29, 0.31, reference, kind=kind) == expected


def test_a_printed_zero_stands_for_all_that_rounds_to_it():
    assert verdict(0, 0, 1e-5, 0, 5e-4, rounding=5e-4) == "agree"
    assert verdict(0, 0, 1e-5, 0, 5e-4) == "inconclusive"


def test_verdict_on_a_density_does_not_depend_on_its_units():
    for unit in (1e-9, 1, 1e9):
        assert verdict(3 * unit, 2.95 * unit, 3.1 * unit, 3.05 * unit) == "agree"


def test_false_alarms_are_held_over_points_that_share_paths_and_a_bias_is_found():
    paths, alpha, truth = 20_000, 0.05, np.linspace(0.02, 0.6, 20)
    cells = np.diff([0, *truth, 1])
    hits = np.random.default_rng(1).multinomial(paths, cells, size=2000).cumsum(axis=1)[:, :-1]

    def alarms(level, reference):
        tail = (1 - level) / 2
        lower, upper = stats.beta.ppf(tail, hits, paths - hits + 1), stats.beta.isf(tail, hits + 1, paths - hits)
        found = verdicts.WitnessBand(hits / paths, lower, upper).verdict(Assertion(reference, np.zeros(1)))
        return (found == "discrepancy").any(axis=1).mean()

    assert 0.01 < alarms(band_level(alpha, truth.size), truth) <= alpha
    assert alarms(1 - alpha, truth) > 4 * alpha
    assert alarms(band_level(alpha, truth.size), 1.04 * truth) > 0.99


@pytest.mark.parametrize(("lower", "upper", "words"), [(0.96, 1.052, "5%"), (0.954, 1.01, "4.9%")])
def test_a_relative_error_is_a_share_of_the_truth_at_that_end_of_the_band(lower, upper, words):
    """0.052 / 1.052 is 4.94%, and 0.046 / 0.954 is 4.82%. Both are rounded up, and within a tolerance of 5%."""
    known = {"reference": 1, "value": 1, "band_lower": lower, "error_bound": max(upper - 1, 1 - lower)}
    known |= {"reference_rounding": 0, "point_error": 0}
    rows = dict.fromkeys(["exact", "exact_error", "reference_se"], np.nan) | known
    assert closeness({name: np.array([cell], float) for name, cell in rows.items()}, "exact") == f" to within {words}"
