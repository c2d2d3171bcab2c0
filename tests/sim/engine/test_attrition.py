"""What stands in for a large book's small claims."""

import numpy as np
import pytest
from scipy import stats

import ruinlab as rl
from ruinlab.sim.engine.attrition import Candidates
from ruinlab.sim.estimators.thresholds import Book

CLAIMS = rl.Lognormal(meanlog=0.5, sdlog=1.2)


def true_cumulants(size):
    """The first five, of the claims up to `size` at a rate of 1."""
    orders = np.arange(1, 6)
    return np.exp(0.5 * orders + 0.72 * orders**2) * stats.norm.cdf((np.log(size) - 0.5) / 1.2 - 1.2 * orders)


def replaced_cumulants(row):
    return row["extra"] * row["jump"] ** np.arange(1, 6) + [row["outgo"], row["variance"], 0, 0, 0]


def test_four_cumulants_match_where_claims_come_near_the_threshold():
    found = Candidates.of(CLAIMS, np.array([20.0]))
    truth, replaced = true_cumulants(20), replaced_cumulants(found.thresholds[0])
    assert replaced[:4] == pytest.approx(truth[:4], rel=1e-8)
    assert found.excess[0] == 0
    assert found.shortfall[0] == pytest.approx(truth[4] - replaced[4], rel=1e-6)


@pytest.mark.parametrize(("most", "jump"), [(np.inf, 2000), (30, 30)])
def test_far_thresholds_thin_the_extra_claims_out_and_state_the_excess(most, jump):
    found = Candidates.of(CLAIMS, np.array([6000.0]), most)
    truth, replaced = true_cumulants(min(6000, most)), replaced_cumulants(found.thresholds[0])
    assert found.thresholds["jump"][0] == jump
    assert replaced[:3] == pytest.approx(truth[:3], rel=1e-8)
    assert found.excess[0] == pytest.approx(replaced[3] - truth[3], rel=1e-6)


def test_the_bias_allows_for_a_line_whose_claims_are_far_below_the_threshold():
    """Taken together the two lines match the fourth cumulant. Apart, the claims of 1 become extra claims of M / 3."""
    terms = {"loading": 0.01, "claim_rate_cv": 0.001}  # a rate of its own keeps a line apart
    lines = [
        {"name": name, **terms, "claim_rate": rate, "claims": rl.Discrete(values=[size], probabilities=[1])}
        for name, rate, size in (("small", 1e6, 1), ("large", 1e3, 100))
    ]
    book = Book(rl.RiskModel(line=lines), np.ones(1))
    k, distance, variance = np.searchsorted(book.sizes, 120), 1e6, 1e6 + 1e3 * 100**2
    assert book.candidates.excess[k] == 0
    excess = book.smooth_error(distance, 0)[k] * variance * distance**2
    assert excess == pytest.approx(1e6 * (book.sizes[k] / 3 - 1))
