"""A simulation of lines says whether anything could check it, and its report has the accounts."""

import pytest

import ruinlab as rl

STOP_LOSS = {"kind": "stop_loss", "retention": 6, "premium": 0.5}
LINE = {"premium": 6, "claim_rate": 2, "claims": rl.Exponential(mean=2)}
MODEL = rl.RiskModel(line=[LINE | {"name": "<A>", "reinsurance": STOP_LOSS}, LINE | {"name": "B"}], check_every=1)


@pytest.mark.parametrize(("interest", "alone"), [(0, False), (0.05, True)])
def test_a_value_with_no_second_route_says_so(interest, alone):
    result = rl.simulate(MODEL.replace(interest=interest), u=5, t=2, paths=1000, seed=1, jobs=1)
    assert any("simulation alone" in note for note in result.notes) == alone


@pytest.mark.usefixtures("undrawn")
def test_the_report_sets_gross_against_net(tmp_path):
    page = rl.simulate(MODEL, u=5, t=2, paths=1000, seed=1, jobs=1).write(tmp_path).read_text(encoding="utf-8")
    assert "8.000 before reinsurance" in page and "&lt;A&gt;" in page and "ruinlab failed" not in page
    assert (tmp_path / "accounts.csv").read_text(encoding="utf-8").count("\n") == 5
