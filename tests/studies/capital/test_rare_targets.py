"""Targets too rare to count, large books, and the analytic value beside the simulated one."""

import math

import numpy as np
import pytest

import ruinlab as rl
from ruinlab.model import Grid, Scenario
from ruinlab.sim import RunOptions
from ruinlab.sim.run.cluster import ClusterLost
from ruinlab.studies.capital.point import Point
from ruinlab.studies.capital.report import write_capital_report
from ruinlab.studies.capital.search import search
from ruinlab.studies.sampling import EarlyStop, Sampling
from ruinlab.studies.second_route import SecondRoute

pytestmark = pytest.mark.filterwarnings("ignore::ruinlab.RuinlabWarning")

# ψ(u) = (2/3) exp(-u/9).
MODEL = rl.RiskModel(premium=9, claim_rate=2, claims=rl.Exponential(mean=3))
HEAVY = rl.RiskModel(loading=0.2, claim_rate=5, claims=rl.Lognormal(meanlog=0, sdlog=1), interest=0.03)
ULTIMATE = 9 * math.log(2 / 3 / 1e-9)
ONE = {"seed": 1, "jobs": 1}


def near(row, name, truth, share):
    se = row["se" if name == "value" else f"{name}_se"]
    return abs(row[name] - truth) < 4 * se < share * truth


def page_of(result, model, folder):
    scenario = Scenario(model, Grid(u=0, t=result.info["t"]))
    return write_capital_report(folder, result, scenario).read_text(encoding="utf-8")


def test_every_column_at_one_in_a_billion():
    (row,) = rl.capital(MODEL, t="inf", target=1e-9, **ONE).rows
    assert near(row, "value", ULTIMATE, 0.002)
    assert abs(row["exact"] - ULTIMATE) <= row["exact_error"] < row["se"]
    assert row["second_route"] == "confirmed"
    assert near(row, "tail_value", ULTIMATE + 9, 0.003)
    assert near(row, "deficit", 3, 0.05)
    # Gerber (1979): the mean time is (c + λu) / (c (c / μ - λ)).
    assert near(row, "ruin_time", (9 + 2 * ULTIMATE) / 9, 0.02)


def test_the_premium_at_one_in_a_billion():
    (row,) = rl.capital(MODEL, t="inf", target=1e-9, solve="premium", u=ULTIMATE, **ONE).rows
    assert near(row, "value", 9, 0.002)
    assert abs(row["exact"] - 9) <= row["exact_error"] < row["se"]


def test_the_intervals_of_a_search_cover():
    runs = (Sampling(2000, seed, 0.8, 1e-9, RunOptions(jobs=1), EarlyStop()) for seed in range(30))
    found = [search(Point(MODEL, None, math.inf), run, near=180.0) for run in runs]
    assert 17 <= sum(each.lower <= ULTIMATE <= each.upper for each in found) <= 29
    assert 0.6 < np.std([(each.value - ULTIMATE) / each.se for each in found]) < 1.4


@pytest.mark.usefixtures("six_digits")
def test_a_heavy_tail_and_its_deficit():
    (row,) = rl.capital(HEAVY, t=1, target=1e-8, **ONE).rows
    grid = {"u": row["value"], "t": 1, "quantities": ["ruin_probability", "discounted_penalty"]}
    psi, deficit = rl.exact(HEAVY, penalty={"deficit": 1}, **grid)["value"]
    assert psi == pytest.approx(1e-8, rel=0.02)
    assert near(row, "deficit", deficit / psi, 0.1)


def test_a_capital_at_a_jump_of_the_probability():
    model = rl.RiskModel(premium=2.5, claim_rate=1, claims=rl.Discrete(values=[1], probabilities=[1]), check_every=1)
    # For a Poisson count of mean 1, P(N > 10) is 1.0e-8 and P(N > 11) is 8.3e-10.
    result = rl.capital(model, t=1, target=3e-9, **ONE)
    assert 8.49 < result["lower"][0] <= 8.5 <= result["upper"][0] < 8.51
    assert np.isnan(result["tail_value"][0])
    assert any("tail value" in warning and "left empty" in warning for warning in result.warnings)


def test_without_an_estimator_a_rare_target_is_refused():
    renewal = MODEL.replace(claim_rate=None, waits=rl.Gamma(shape=2, rate=4), claims=rl.Lomax(shape=3, scale=2))
    with pytest.raises(rl.InputError, match=r"no rare-event estimator.*2,000,000,000,000 paths"):
        rl.capital(renewal, t=1, target=1e-9)


def test_a_search_with_no_time_gives_no_number():
    with pytest.raises(rl.InputError, match="before the first row"):
        rl.capital(MODEL, t=1, target=1e-9, max_time=1e-6)


def test_a_wrong_analytic_value_is_flagged(monkeypatch, tmp_path):
    right = SecondRoute.values
    monkeypatch.setattr(SecondRoute, "values", lambda *arguments: [1.5 * x for x in right(*arguments)])
    result = rl.capital(MODEL, t="inf", target=0.02, **ONE)
    assert result["exact"][0] == pytest.approx(9 * math.log(1 / 0.02), rel=1e-3)
    assert (result["second_route"][0], result.status) == ("disagrees", 3)
    assert "The two routes disagree" in page_of(result, MODEL, tmp_path)


def test_the_report_of_a_rare_target(tmp_path):
    page = page_of(rl.capital(MODEL, t=1, target=1e-7, **ONE), MODEL, tmp_path)
    assert "The two routes agree" in page
    assert "End of the period alone" in page


@pytest.mark.parametrize("keys", [{}, {"solve": "premium", "u": 600}])
def test_a_large_book_is_approximate_and_agrees(keys):
    book = rl.RiskModel(loading=0.002, claim_rate=2e5, claims=rl.Exponential(mean=1))
    result = rl.capital(book, t=1, target=0.05, paths=10_000, **keys, **ONE)
    (row,) = result.rows
    assert 0 < row["bias"] < row["se"]
    assert near(row, "value", row["exact"], 0.05)
    assert near(row, "deficit", 1, 0.25)
    assert any("approximate" in note for note in result.notes)


def test_a_cluster_lost_under_max_time_is_not_taken_for_ctrl_c(monkeypatch):
    def lost(*arguments):
        raise ClusterLost("the cluster was lost")

    monkeypatch.setattr("ruinlab.sim.run.runner.ordered_map", lost)
    with pytest.raises(ClusterLost):
        rl.capital(MODEL, t="inf", target=1e-9, max_time=600, **ONE)


def test_one_in_a_billion_under_renewal_arrivals(simulation_alone):
    """With exponential claims of mean 1, ψ(u) = (1 - R) exp(-R u). Here (1 + R)² (1 - R) = 1, so R² + R = 1."""
    model = rl.RiskModel(premium=2, waits=rl.Erlang(shape=2, rate=2), claims=rl.Exponential(mean=1))
    (row,), root = rl.capital(model, t="inf", target=1e-9, paths=4000, seed=1).rows, (5**0.5 - 1) / 2
    assert abs(row["value"] - math.log((1 - root) / 1e-9) / root) < 4 * row["se"] < 0.2
    assert abs(row["deficit"] - 1) < 4 * row["deficit_se"]
