"""A quick run of benchmarks/validator.py."""

import pytest
from scipy import stats
from validator import ALPHA, CASES, FAULTS, false_alarms


def test_false_alarms_are_no_more_frequent_than_stated():
    seeds = 10
    alarms = sum(false_alarms(case, seeds, paths=4000) for case in CASES)
    assert alarms <= stats.binom.ppf(0.99, seeds * len(CASES), ALPHA)


def named(fault):
    return f"{fault.case.label}: {fault.label}"


@pytest.mark.parametrize("fault", [fault for fault in FAULTS if not fault.label.startswith("1%")], ids=named)
def test_a_planted_fault_is_found_with_a_tenth_of_the_default_paths(fault):
    assert fault.found_by(FAULTS.index(fault), paths=100_000)


@pytest.mark.parametrize("fault", [fault for fault in FAULTS if fault.label.startswith("1%")][:3], ids=named)
def test_a_bias_of_one_percent_is_found_at_default_settings(fault):
    assert fault.found_by(FAULTS.index(fault))
