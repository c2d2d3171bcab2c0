"""A quick run of benchmarks/validator.py and validator_tables.py."""

import pytest
from scipy import stats
from validator import ALPHA, CASES, FAULTS, SMALL_FAULTS, false_alarms
from validator_tables import CAUSES, RIGHT, WRONG, causes_named


@pytest.mark.usefixtures("undiagnosed")
def test_false_alarms_are_no_more_frequent_than_stated():
    seeds = 8
    alarms = sum(false_alarms(case, seeds, paths=4000) for case in CASES)
    assert alarms <= stats.binom.ppf(0.99, seeds * len(CASES), ALPHA)


@pytest.fixture
def undiagnosed(monkeypatch):
    """Seeking a fault's cause takes longer than finding it."""
    monkeypatch.setattr("ruinlab.validate.comparing._diagnoses", lambda *_: [])


def named(fault):
    return f"{fault.case.label}: {fault.label}"


@pytest.mark.usefixtures("undiagnosed")
@pytest.mark.parametrize("fault", [fault for fault in FAULTS if not fault.label.startswith("1%")], ids=named)
def test_a_planted_fault_is_found_with_a_tenth_of_the_default_paths(fault):
    assert fault.found_by(FAULTS.index(fault), paths=100_000)


@pytest.mark.usefixtures("undiagnosed")
@pytest.mark.parametrize("fault", [fault for fault in FAULTS if fault.label.startswith("1%")][:3], ids=named)
def test_a_bias_of_one_percent_is_found_at_default_settings(fault):
    assert fault.found_by(FAULTS.index(fault))


@pytest.mark.usefixtures("undiagnosed")
@pytest.mark.parametrize("fault", SMALL_FAULTS, ids=named)
def test_the_analytic_witness_finds_a_small_fault_and_passes_the_right_formula(fault):
    effort = {"seed": 1, "paths": 4000, "max_paths": 4000}
    assert fault.case.objections(fault.formula, "both", **effort)
    assert not fault.case.objections(fault.case.right, "both", **effort)


@pytest.mark.usefixtures("undiagnosed")
def test_right_tables_raise_no_more_false_alarms_than_stated():
    seeds = 4
    alarms = sum(tables.rejected(seeds, alpha=ALPHA) for tables in RIGHT)
    assert alarms <= stats.binom.ppf(0.99, seeds * len(RIGHT), ALPHA)


@pytest.mark.usefixtures("undiagnosed")
@pytest.mark.parametrize("tables", WRONG, ids=lambda tables: tables.label)
def test_a_fault_in_a_table_is_found(tables):
    assert tables.rejected(2) == 2


@pytest.mark.parametrize(("tables", "words"), CAUSES, ids=[tables.label for tables, _ in CAUSES])
def test_a_table_is_given_its_own_cause_and_no_other(tables, words):
    right, other = causes_named(tables, words, 4)
    assert (right >= 2, other) == (True, 0)
