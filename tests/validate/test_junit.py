"""`validate --junit`, and where the literature suite goes."""

from pathlib import Path
from xml.etree import ElementTree

import pytest
from click.testing import CliRunner

import ruinlab as rl
from ruinlab.cli import main
from ruinlab.cli.validate import _default_folder
from ruinlab.model import Grid
from ruinlab.validate.junit import check_junit_file, to_junit

MODEL = rl.RiskModel(premium=5, claim_rate=2, claims=rl.Exponential(mean=2))
TITLE = ']]></testsuite> & "more"'


@pytest.mark.usefixtures("undrawn")
def test_each_point_is_a_case_and_a_discrepancy_fails(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("s.toml").write_text(rl.Scenario(MODEL, Grid(u=[0, 5], t="inf"), title=TITLE).to_toml())
    Path("f.py").write_text("def psi(u):\n    return 0.8\n")
    words = ["validate", "s.toml", "--formula", "f.py:psi", "--seed", "1", "--jobs", "1", "--junit", "new/out.xml"]
    assert CliRunner().invoke(main, words).exit_code == 1
    root = ElementTree.parse("new/out.xml").getroot()
    assert (root.get("tests"), root.get("failures"), root[0].get("name")) == ("2", "1", TITLE)
    right, wrong = root.iter("testcase")
    assert len(right) == 0 and wrong.get("name") == "ruin_probability at u = 5, t = inf"
    assert "0.485" in wrong.find("failure").get("message")  # 0.8 exp(-0.5)
    check_junit_file(Path("new/out.xml"))
    with pytest.raises(rl.InputError, match="not a JUnit file"):
        check_junit_file(Path("s.toml"))


@pytest.mark.filterwarnings("ignore::ruinlab.model.RuinlabWarning")
def test_an_undecided_point_is_skipped():
    result = rl.compare(MODEL, u=5, t="inf", tolerance=1e-6, paths=1000, max_paths=1000, seed=1, title="a\x00b")
    root = ElementTree.fromstring(to_junit(result))
    assert result.verdict == "inconclusive" and root.get("failures") == "0"
    assert root.find("testsuite/testcase/skipped") is not None


def test_the_literature_suite_spares_the_published_report(tmp_path, monkeypatch):
    monkeypatch.chdir(Path(__file__).parents[2])
    assert _default_folder(()) != Path("reports/literature") or not Path(".git").exists()
    monkeypatch.chdir(tmp_path)
    assert _default_folder(()) == Path("reports/literature")
