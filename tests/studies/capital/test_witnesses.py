"""`witness="exact"`, against closed forms and sums by hand."""

import math
import subprocess
import sys

import numpy as np
import pytest
from scipy import optimize, stats

import ruinlab as rl

MODEL = rl.RiskModel(premium=5, claim_rate=2, claims=rl.Exponential(mean=2))


def holds(result, name, expected, relative=1e-5):
    error = result["error" if name == "value" else f"{name}_error"]
    return (np.abs(result[name] - expected) <= error + 1e-10).all() and (error <= relative * np.abs(expected)).all()


@pytest.mark.parametrize("target", [0.5, 0.005, 1e-12])
def test_the_capital_and_tail_value_for_ever(target):
    """ψ(u) = 0.8 exp(-u / 10) above the floor, so the greatest loss has a mean excess of 10."""
    result = rl.capital(MODEL.replace(floor=7), t="inf", target=target, witness="exact")
    assert holds(result, "value", 7 + 10 * math.log(0.8 / target))
    assert holds(result, "tail_value", 17 + 10 * math.log(0.8 / target))


def test_a_target_that_needs_no_capital_and_one_that_none_meets():
    result = rl.capital(MODEL, t=[0, "inf"], target=0.9, witness="exact")
    assert result["value"].tolist() == [0, 0]
    assert result["tail_value"][1] == pytest.approx(10)
    assert rl.capital(MODEL.replace(premium=4), t="inf", target=0.1, witness="exact")["value"][0] == math.inf
    assert rl.capital(MODEL, t=1, u=300, solve="premium", target=0.1, witness="exact")["value"][0] == 0


def test_the_premium_is_gross():
    net = optimize.brentq(lambda c: 4 / c * math.exp(-30 * (0.5 - 2 / c)) - 0.005, 4.1, 20, xtol=1e-13)
    result = rl.capital(MODEL.replace(expense_ratio=0.2), t="inf", u=30, solve="premium", target=0.005, witness="exact")
    assert holds(result, "value", net / 0.8)


def test_a_year_s_value_at_risk_by_line():
    def tail(x, rate, shape=0):
        counts = np.arange(1, 80)
        return stats.poisson.pmf(counts, rate) @ (stats.gamma.sf(x, counts + shape) * counts**shape)

    def quantile(rate):
        return optimize.brentq(lambda x: tail(x, rate) - 0.005, 0, 60, xtol=1e-13)

    lines = [
        {"name": str(rate), "premium": rate, "claim_rate": rate, "claims": rl.Exponential(mean=1)} for rate in (2, 5)
    ]
    result = rl.capital(rl.RiskModel(line=lines, check_every=1), t=1, target=0.005, witness="exact")
    assert holds(result, "value", quantile(7) - 7)
    assert holds(result, "tail_value", tail(quantile(7), 7, shape=1) / 0.005 - 7)
    assert result.info["diversification"][0]["benefit"] == pytest.approx(quantile(2) + quantile(5) - quantile(7), 1e-5)


def test_a_capital_at_a_jump():
    """One claim of 0, 2 or 4 comes at t = 1, after a premium of 1."""
    claims = rl.Discrete(values=[0, 2, 4], probabilities=[0.6, 0.3, 0.1])
    model = rl.RiskModel(premium=1, waits=rl.Discrete(values=[1], probabilities=[1]), claims=claims)
    result = rl.capital(model, t=1, target=0.2, witness="exact")
    assert result["value"][0] == 1
    assert holds(result, "tail_value", 3, 0.01)


def test_an_infinite_tail_value():
    with pytest.warns(rl.RuinlabWarning, match="infinite"):
        result = rl.capital(MODEL.replace(claims=rl.Lomax(shape=1.8, scale=1)), t="inf", target=0.3, witness="exact")
    assert result["tail_value"][0] == math.inf


def test_what_no_method_gives_is_refused():
    treaty = {"kind": "stop_loss", "retention": 6, "premium": 0.5}
    with pytest.raises(rl.Refusal, match="witness exact gives no capital"):
        rl.capital(MODEL.replace(reinsurance=treaty), t=1, target=0.01, witness="exact")
    with pytest.raises(rl.InputError, match="witness"):
        rl.capital(MODEL, t=1, target=0.01, witness="analytic")


def test_both_leads_with_the_analytic_value_and_simulation_has_none():
    both, alone = (
        rl.capital(MODEL, t="inf", target=0.05, paths=4000, seed=1, witness=w) for w in ("both", "simulation")
    )
    assert list(both) == list(alone)
    assert both["value"] == alone["value"]
    assert both.notes[0].startswith("For t = inf the least capital is 27.7")
    assert "analytic method; simulation gives" in both.notes[0]
    assert np.isnan(alone["exact"][0])


def test_the_command_loads_no_simulator_even_for_its_report(tmp_path):
    (file := tmp_path / "s.toml").write_text(
        "[model]\npremium = 5\nclaim_rate = 2\nclaims = {law = 'exponential', mean = 2}\n[grid]\nt = [1, 'inf']\n"
    )
    words = ["capital", str(file), "--target", "0.005", "--witness", "exact", "--out", str(tmp_path / "report")]
    code = f"import sys; sys.modules['numba'] = None; sys.argv[1:] = {words}; from ruinlab.cli import main; main()"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=False)
    assert (done.returncode, "50.75173" in done.stdout) == (0, True), done.stderr
    assert "--witness exact" in (tmp_path / "report" / "report.md").read_text()


def test_the_report_opens_with_the_amount_and_explains_a_value_outside_its_interval(tmp_path, undrawn):
    """An interval at a level of 1% is all but sure to miss."""
    result = rl.capital(MODEL.replace(floor=100), t="inf", target=0.05, paths=4000, seed=1, level=0.01)
    assert result["second_route"][0] == "confirmed"
    assert not result["lower"][0] <= 100 + 10 * math.log(16) <= result["upper"][0]
    page = result.write(tmp_path, currency="EUR m").read_text()
    finding = (
        "It takes capital of about EUR 128m to hold the chance of falling below the floor at any time in the future"
    )
    assert page.index(finding + " to 5%, or 1 in 20") < page.index("The capital needed")
    assert page.count("lies outside the 1% interval") == 1
    assert "banner good" not in page
