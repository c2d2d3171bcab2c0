"""A quick run of the coverage study."""

from dataclasses import replace

import pytest
from interval_coverage import CASES
from scipy import stats

SEEDS = 150
# Each attritional run begins with pilots, which are too slow to repeat here.
QUICK = [case for case in CASES if case.estimator != "attritional"]


@pytest.mark.parametrize("case", QUICK, ids=lambda case: f"{case.estimator}-{case.point['quantities']}-{case.label}")
def test_intervals_cover(case):
    """Standard errors a third too small would cover 81% of the time, and the limit here is 87%."""
    assert replace(case, paths=min(case.paths, 20_000)).coverage(SEEDS) >= stats.binom.ppf(1e-4, SEEDS, 0.95) / SEEDS
