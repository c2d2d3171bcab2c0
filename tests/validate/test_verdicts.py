import numpy as np
import pytest
from scipy import stats

from ruinlab.validate.verdicts import Evidence, band_level


def verdict(value, lower, upper, reference, error=0.0, *, certain=False, probability=True):
    return Evidence(*np.atleast_1d(value, lower, upper, reference, error, certain, probability)).verdict[0]


@pytest.mark.parametrize(
    ("point", "expected"),
    [
        ((0.30, 0.29, 0.32, 0.319), "agree"),
        ((0.30, 0.29, 0.32, 0.321), "discrepancy"),
        ((0.30, 0.29, 0.32, 0.291), "agree"),
        ((0.30, 0.29, 0.32, 0.289), "discrepancy"),
        ((0.30, 0.29, 0.32, 0.289, 0.002), "agree"),
        ((0.30, 0.29, 0.32, 0.30, 0.1), "inconclusive"),
        ((0.30, 0.22, 0.38, 0.30), "inconclusive"),
        ((1e-5, 2e-6, 3e-5, 1e-5), "inconclusive"),
        ((0.0, 0.0, 1e-5, 1e-9), "inconclusive"),
        ((0.0, 0.0, 1e-5, 6e-6), "inconclusive"),
        ((0.0, 0.0, 1e-5, 0.0), "inconclusive"),
        ((0.0, 0.0, 1e-5, 1e-3), "discrepancy"),
        ((0.0, 0.0, 0.0, 1e-9), "inconclusive"),
        ((0.0, 0.0, 0.0, 0.0), "inconclusive"),
        ((0.0, 0.0, np.inf, 0.2), "inconclusive"),
        ((0.30, 0.29, 0.32, np.nan), "inconclusive"),
        ((0.30, 0.29, 0.32, 0.30, np.nan), "inconclusive"),
        ((0.30, 0.29, 0.32, np.inf), "discrepancy"),
    ],
)
def test_verdict_of_a_point(point, expected):
    assert verdict(*point) == expected


def test_certain_values_allow_only_rounding():
    assert verdict(1, 1, 1, 1 - 1e-15, certain=True) == "agree"
    assert verdict(1, 1, 1, 1 - 1e-9, certain=True) == "discrepancy"
    assert verdict(0, 0, 0, 0, 1e-16, certain=True) == "agree"
    assert verdict(0, 0, 0, 1e-9, certain=True) == "discrepancy"


def test_verdict_on_a_density_does_not_depend_on_its_units():
    for unit in (1e-9, 1, 1e9):
        assert verdict(3 * unit, 2.9 * unit, 3.1 * unit, 3.05 * unit, probability=False) == "agree"


def test_false_alarms_are_held_over_points_that_share_paths_and_a_bias_is_found():
    paths, alpha, truth = 20_000, 0.05, np.linspace(0.02, 0.6, 20)
    cells = np.diff([0, *truth, 1])
    hits = np.random.default_rng(1).multinomial(paths, cells, size=2000).cumsum(axis=1)[:, :-1]

    def alarms(level, reference):
        tail = (1 - level) / 2
        lower, upper = stats.beta.ppf(tail, hits, paths - hits + 1), stats.beta.isf(tail, hits + 1, paths - hits)
        evidence = Evidence(hits / paths, lower, upper, reference, np.zeros(1), np.array(False), np.array(True))
        return (evidence.verdict == "discrepancy").any(axis=1).mean()

    assert 0.01 < alarms(band_level(alpha, truth.size), truth) <= alpha
    assert alarms(1 - alpha, truth) > 4 * alpha
    assert alarms(band_level(alpha, truth.size), 1.04 * truth) > 0.99
