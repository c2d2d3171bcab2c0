import doctest
import json
import math
import shutil
from dataclasses import replace
from pathlib import Path

import pytest
from reference import starting_coarser

from ruinlab import analytic, published
from ruinlab.analytic.register import register
from ruinlab.model import Exponential, RiskModel
from ruinlab.sim import RunOptions
from ruinlab.validate import check_writable, literature
from ruinlab.validate.papers import as_printed
from ruinlab.validate.papers.cases import BY_PREMIUM, BY_SHAPE, CASES, GARCIA
from ruinlab.validate.papers.errata import EXPECTED, find_errata
from ruinlab.validate.papers.limits import converge
from ruinlab.validate.papers.method_checks import check_methods
from ruinlab.validate.papers.points import by_case
from ruinlab.validate.papers.tables import entries

COMMITTED = Path(__file__).parents[3] / "reports" / "literature"
QUICK = ("phase_type_finite", "gamma_method_two", "gamma_rational")
SPARE = {
    "Claims in bursts",
    "Empirical claims, with interest and inflation",
    "Erlang waits and gamma claims, with interest",
    "Excess of loss reinsurance",
    "Gamma claims",
    "Interest and inflation, λ/i = 2.5",
    "Laws and moments given ruin",
}


@pytest.fixture(scope="module")
def suite():
    """The solvers stop early, since a stated error must hold wherever they do. The papers' formulas keep all digits.

    The slow series at the many points of the papers' tables, and the cases that no method needs, are left to the
    whole suite, which .ci/run runs as it is shipped.
    """
    tables = (*GARCIA.values(), *BY_SHAPE.values(), *BY_PREMIUM.values())
    cases = [replace(case, only=QUICK) if case in tables else case for case in CASES if case.title not in SPARE]
    with starting_coarser(), analytic.Budget(enough=1e-3).applied(), pytest.MonkeyPatch.context() as patch:
        patch.setattr("ruinlab.validate.papers.suite.CASES", cases)
        return literature(paths=50_000, run=RunOptions(jobs=1))


@pytest.fixture(scope="module")
def simulated(suite):
    return by_case(suite.rows)


def test_every_registered_method_is_checked_for_every_quantity_and_passes(suite):
    assert {check.method for check in suite.checks} == set(register())
    assert {check.method: check.unchecked for check in suite.checks if check.unchecked} == {}
    assert [failure for check in suite.checks for failure in check.failures] == []
    assert {name for case in CASES for name in case.only or ()} <= set(register())


@pytest.mark.filterwarnings("ignore::ruinlab.model.RuinlabWarning")
def test_the_examples_in_its_help_run(suite, monkeypatch):
    def already_run(*, paths, seed, run):
        assert (paths, seed, run.jobs) == (50_000, None, 1)
        return suite

    monkeypatch.setattr(published, "run_suite", already_run)
    for each in (published.literature, type(suite), type(suite).faults, type(suite).doubts):
        example = doctest.DocTestParser().get_doctest(each.__doc__, {}, "literature", None, None)
        assert tuple(doctest.DocTestRunner(verbose=False).run(example)) == (0, 3)


def test_few_paths_leave_rare_points_undecided(suite):
    assert (suite.faults, suite.status) == ([], 3)


def test_one_level_covers_every_point(suite):
    assert (1 - suite.info["band_level"]) * len(suite) == pytest.approx(0.001)


def test_the_errata_are_found(suite):
    assert tuple(finding.where for finding in suite.findings) == EXPECTED
    right = [0.996770312, 0.385046171, 0.9697607, math.exp(-1.2), 0.58879204911553]
    printed = [0.906770312, 0.385049822, 0.9797420, (1 + 1 / 1.2) * math.exp(-1.2), pytest.approx(-1.63, abs=0.005)]
    assert [float(finding.right) for finding in suite.findings] == pytest.approx(right, abs=1e-9)
    assert [float(finding.printed) for finding in suite.findings][:4] == pytest.approx(printed[:4], abs=1e-9)
    assert float(suite.findings[4].printed) == printed[4]
    assert [finding.may_be_copying_error for finding in suite.findings] == [True, False, True, False, True]
    assert [finding.simulation_rejects for finding in suite.findings] == [True, False, True, True, True]


@pytest.mark.parametrize(
    ("old", "new", "fault"),
    [
        ("0.906770312", "0.996770312", "A known erratum was not found: Garcia, table 1, series column, u = 10, t = 3."),
        ("0.281", "0.283", "Unexpected finding: Constantinescu, table 2, r = 0.5 column, u = 1."),
    ],
)
def test_a_missing_or_unexpected_finding_fails_the_suite(suite, simulated, old, new, fault):
    printed = [replace(entry, printed=new) if entry.printed == old else entry for entry in entries(simulated)]
    changed = replace(suite, findings=tuple(find_errata(printed, simulated)))
    assert (changed.faults, changed.status) == ([fault], 1)


def test_the_mended_formula_of_thorin_is_no_finding(simulated, monkeypatch):
    thorin = as_printed.thorin
    monkeypatch.setattr(as_printed, "thorin", lambda u, b, c, sign=1: thorin(u, b, c, 1))
    assert [finding.where for finding in find_errata([], simulated)] == [EXPECTED[3]]


def test_theorem_four_one_is_right_in_its_first_term(monkeypatch):
    monkeypatch.setattr(as_printed, "CONVOLUTIONS", 1)
    claims, ratio = Exponential(rate=1.7), 0.6
    expected = (1 - ratio * claims.mean) * (1 + ratio * claims.mean * claims.cdf(2))
    assert as_printed.TheoremFourOne(1.7).survival(2, ratio) == pytest.approx(expected, rel=1e-12)


def test_method_one_in_steps_nears_the_printed_columns_and_the_truth(simulated):
    stepped = [entry for entry in entries(simulated) if entry.step == 0.1]
    values = as_printed.method_one(BY_SHAPE["r = 2"].model, range(11), 0.1)
    assert values == pytest.approx([float(entry.printed) for entry in stepped], abs=0.007)
    model = RiskModel(premium=2.1, claim_rate=0.7, claims=Exponential(mean=2))
    assert as_printed.method_one(model, [3], 1e-3) == pytest.approx(1 - 2 / 3 * math.exp(-0.5), abs=1e-4)


def scaled(name, factor, monkeypatch):
    method = register()[name]

    def evaluate(model, query, digits):
        values = method.evaluate(model, query, digits)
        return replace(values, value=factor * values.value)

    monkeypatch.setitem(register(), name, replace(method, evaluate=evaluate))


def checked(name, simulated):
    case = next(case for case in CASES if case.title == "Exponential claims")
    checks = check_methods([replace(case, only=(name, "phase_type_ultimate"))], simulated)
    return next(check for check in checks if check.method == name)


@pytest.mark.usefixtures("six_digits")
@pytest.mark.parametrize(
    ("name", "factor", "by_simulation"),
    [("cramer", 1 + 1e-9, False), ("cramer", 1.1, True), ("lundberg", 0.5, True), ("de_vylder", 1 + 1e-9, False)],
)
def test_a_wrong_method_fails_the_suite(suite, simulated, monkeypatch, name, factor, by_simulation):
    scaled(name, factor, monkeypatch)
    check = checked(name, simulated)
    assert any("phase_type_ultimate" in failure for failure in check.failures)
    assert any("simulation" in failure for failure in check.failures) == by_simulation
    assert replace(suite, checks=(check,)).status == 1


@pytest.mark.parametrize(("name", "factor"), [("cramer_lundberg", 1.001), ("diffusion", 1.02), ("subexponential", 0.9)])
def test_an_approximation_with_a_wrong_constant_misses_its_limit(monkeypatch, name, factor):
    scaled(name, factor, monkeypatch)
    assert not converge(name).holds


def test_a_method_that_no_case_covers_is_reported(suite, simulated, monkeypatch):
    stray = replace(register()["cramer"], name="stray", declines=lambda model, query: "it never applies")
    monkeypatch.setitem(register(), "stray", stray)
    assert "stray" in set(analytic.methods()["name"])
    assert "No case decides stray" in replace(suite, checks=(checked("stray", simulated),)).summary


@pytest.mark.usefixtures("undrawn")
def test_the_report_replaces_the_committed_one(suite, tmp_path):
    folder = shutil.copytree(COMMITTED, tmp_path / "report", ignore=shutil.ignore_patterns("*.html", "results.*"))
    check_writable(folder)
    suite.write(folder)
    text, results = (
        (folder / "report.md").read_text(encoding="utf-8"),
        json.loads((folder / "results.json").read_text()),
    )
    assert [finding["where"] for finding in results["findings"] if finding["expected"]] == list(EXPECTED)
    assert text.index("0.906770312") < text.index("## Every method")
    assert (text.count("may be a copying error"), text.count("only the formulas show it")) == (3, 1)
    assert len(list(folder.glob("figure-*.png"))) == 9
    assert "ruinlab validate --paths 50000 --seed 1" in text
