"""Capital, premium and stress under volatility, an uncertain claim rate, checks and a layer."""

import math

import numpy as np
import pytest
from scipy import optimize, stats

import ruinlab as rl
from ruinlab.model import Grid
from ruinlab.studies.capital.report import write_capital_report

pytestmark = [
    pytest.mark.filterwarnings("ignore::ruinlab.model.RuinlabWarning"),
    pytest.mark.usefixtures("simulation_alone"),
]

BASE = rl.RiskModel(premium=5, claim_rate=2, claims=rl.Exponential(mean=2))
# Claims so small that the loss is a Brownian motion with drift.
BROWNIAN = rl.RiskModel(premium=1, claim_rate=1, claims=rl.Exponential(mean=1e-9), volatility=2)
RUN = {"paths": 100_000, "seed": 1, "jobs": 1}


def assert_near(result, truth, row=0):
    assert abs(result["value"][row] - truth) < 4 * result["se"][row] < 0.08 * truth


def root(chance, target):
    return optimize.brentq(lambda x: chance(x) - target, 1e-3, 100)


def brownian_ruin(u, t, c, sigma=2):
    if math.isinf(t):
        return math.exp(-2 * c * u / sigma**2)
    below = stats.norm(scale=sigma * math.sqrt(t)).cdf
    return below(-u - c * t) + math.exp(-2 * c * u / sigma**2) * below(c * t - u)


def year_end_capital(counts, target):
    n = np.arange(1, 200)
    return root(lambda u: counts.pmf(n) @ stats.gamma.sf(u + 5, n, scale=2), target)


@pytest.mark.parametrize(("cv", "counts"), [(0, stats.poisson(2)), (0.5, stats.nbinom(4, 4 / 6))])
def test_one_check_gives_the_value_at_risk(cv, counts):
    result = rl.capital(BASE.replace(check_every=1, claim_rate_cv=cv), t=[1, 0.5], target=0.005, **RUN)
    assert_near(result, year_end_capital(counts, 0.005))
    assert result["ruin_time"][0] == 1 and result["value"][1] == 0
    assert "Solvency II" in " ".join(result.notes) and "first check" in " ".join(result.notes)


def test_the_premium_at_one_check_is_the_value_at_risk_less_the_surplus():
    result = rl.capital(BASE.replace(check_every=0.1 * 3), t=0.3, u=2, target=0.02, solve="premium", **RUN)
    n = np.arange(1, 50)
    assert_near(result, root(lambda c: stats.poisson.pmf(n, 0.6) @ stats.gamma.sf(2 + 0.3 * c, n, scale=2), 0.02))


@pytest.mark.parametrize("t", [1.5, math.inf])
def test_capital_and_premium_of_a_brownian_motion(t):
    capital = rl.capital(BROWNIAN, t=t, target=0.05, **RUN)
    assert_near(capital, root(lambda u: brownian_ruin(u, t, 1), 0.05))
    assert capital["deficit"][0] < 1e-8
    if math.isinf(t):
        # Given ruin, the drift is reversed.
        assert abs(capital["ruin_time"][0] - capital["value"][0]) < 4 * capital["ruin_time_se"][0]
    else:
        premium = rl.capital(BROWNIAN, t=t, u=[0, 0.5, 3], target=0.05, solve="premium", **RUN)
        assert premium["value"][0] == math.inf and premium["method"][0] == "certain" and premium.complete
        for row, u in ((1, 0.5), (2, 3)):
            assert_near(premium, root(lambda c, u=u: brownian_ruin(u, t, c), 0.05), row)


def test_the_premium_under_volatility_and_interest():
    """For an Ornstein-Uhlenbeck surplus, ultimate ruin is a ratio of normal tails."""
    tail = stats.norm(scale=2 / math.sqrt(2 * 0.5)).logsf
    model, run = BROWNIAN.replace(interest=0.5), RUN | {"paths": 20_000}
    result = rl.capital(model, t="inf", u=1, target=0.1, solve="premium", **run)
    assert_near(result, root(lambda c: math.exp(tail(1 + c / 0.5) - tail(c / 0.5)), 0.1))


@pytest.mark.parametrize("t", [2.5, math.inf])
@pytest.mark.parametrize("keys", [{"volatility": 2}, {"claim_rate_cv": 0.7}, {"check_every": 0.5}], ids=str)
def test_at_the_premium_found_ruin_has_the_target_probability(keys, t):
    model, run = BASE.replace(**keys), RUN | {"paths": 20_000}
    premium = rl.capital(model, t=t, u=5, target=0.1, solve="premium", **run)["value"][0]
    psi = rl.simulate(model.replace(premium=premium), u=5, t=t, **run)["value"][0]
    assert abs(psi - 0.1) < 4 * math.sqrt(2 * 0.09 / 20_000)


@pytest.mark.parametrize("check_every", [None, 0.25])
def test_the_report_sets_any_time_beside_the_end_of_the_period(check_every, tmp_path):
    model = BASE.replace(check_every=check_every)
    result = rl.capital(model, t=1, target=0.05, **RUN)
    write_capital_report(tmp_path, result, rl.Scenario(model, Grid(u=0, t=1)))
    section = (tmp_path / "report.md").read_text(encoding="utf-8").split("End of the period alone")[1]
    any_time, *_, at_the_end = (float(cell.split()[0]) for cell in section.splitlines()[2].split("|")[2:-1])
    assert at_the_end == pytest.approx(year_end_capital(stats.poisson(2), 0.05), abs=0.2)
    assert any_time == pytest.approx(root(lambda u: rl.exact(BASE, u=u, t=1)["value"][0], 0.05), abs=0.2)
    assert rl.load_scenario(tmp_path / "rerun.toml").model == model


def test_a_sweep_and_a_reverse_stress_of_volatility():
    result = rl.stress(
        BROWNIAN, u=4, t=2, shocks=[], sweep={"volatility": [2, 3]}, reverse="volatility", target=0.1, **RUN
    )
    for row, sigma in ((1, 2), (2, 3)):
        assert abs(result["value"][row] - brownian_ruin(4, 2, 1, sigma)) < 4 * result["se"][row] < 0.006
    truth = root(lambda sigma: brownian_ruin(4, 2, 1, sigma + 1), 0.1) + 1
    assert result.reverse[0]["values"]["volatility"] == pytest.approx(truth, rel=0.015)


@pytest.mark.usefixtures("undrawn", "simulation_alone")
def test_each_feature_in_use_has_an_adverse_standard_shock(tmp_path):
    layer = rl.Reinsurance(kind="excess_of_loss", retention=3, limit=3, loading=0)
    model = BASE.replace(volatility=2, claim_rate_cv=0.6, check_every=1, reinsurance=layer)
    result = rl.stress(model, u=8, t=2, **RUN | {"paths": 40_000})
    rows = result.to_frame().set_index("scenario")
    for start in ("Volatility", "Claim rate 25%", "Checks", "Reinsurance limit"):
        assert rows[rows.index.str.startswith(start)].difference_lower.item() > 0
    result.write(tmp_path)
    assert rl.load_scenario(tmp_path / "rerun.toml").model == model


@pytest.mark.usefixtures("undrawn")
def test_a_sweep_may_bring_in_checks(tmp_path):
    shocks = [{"name": "Year-ends", "set": {"check_every": 1}}]
    result = rl.stress(BASE, u=4, t=[0.5, 1], shocks=shocks, sweep={"check_every": [0.25, 0.5]}, **RUN)
    assert result["value"][2] == 0 and (result["difference_upper"][2:] < 0).all()
    result.write(tmp_path)


@pytest.mark.parametrize(("key", "words"), [("check_every", "sweep it"), ("volatility", "no volatility to scale")])
def test_what_cannot_be_reversed_is_refused(key, words):
    with pytest.raises(rl.InputError, match=words):
        rl.stress(BASE.replace(check_every=1), u=4, t=1, reverse=key, **RUN)
