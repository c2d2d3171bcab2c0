"""The pictures of a projection, against a plan in which everything can be worked out by hand."""

import math

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import ruinlab as rl

# Claims of 1 come at the rate 3. From u = 8.5, year 1 ends with 8.5 + 3 - 1 - N against the new floor of 4.
MODEL = rl.RiskModel(
    premium=3,
    claim_rate=3,
    claims=rl.Discrete(values=[1], probabilities=[1]),
    check_every=1,
    plan={"floor": [2, 4], "payment": [0, 1]},
)
COUNT = stats.poisson(3)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return rl.simulate(MODEL, u=8.5, t=2, paths=20_000, seed=1).write(tmp_path_factory.mktemp("plan")).parent


def test_the_bars_are_the_chances_of_first_ruin_in_each_year(folder):
    first, survived = COUNT.sf(6), np.arange(7)
    second = COUNT.pmf(survived) @ COUNT.sf(9 - survived)
    bars = pd.read_csv(folder / "ruin-by-year.csv")
    assert bars["to"].tolist() == [1, 2]
    assert (abs(bars["value"] - [first, second]) < bars["upper"] - bars["lower"]).all()
    assert (bars["upper"] - bars["lower"] < 0.01).all()


def test_the_percentiles_follow_the_surplus_and_end_with_the_ruined_share(folder):
    table = pd.read_csv(folder / "surplus-percentiles.csv").set_index("t")
    before, after = table.loc[:0.9999995].iloc[-1], table.loc[1.0000005:].iloc[0]
    assert (before["floor"], after["floor"]) == (2, 4)
    assert before["percentile_50"] == pytest.approx(11.5 - COUNT.median(), abs=1e-3)
    assert after["percentile_25"] == pytest.approx(10.5 - COUNT.isf(0.25), abs=1e-3)
    assert math.isfinite(before["percentile_1"]) and math.isnan(after["percentile_1"])
    assert "Year by year" in (folder / "report.md").read_text("utf-8")


def test_under_checks_alone_each_year_has_the_interval_of_its_own_count(tmp_path):
    """Nearly all ruin comes in the first year, whose noise must not widen the later bars."""
    model = rl.RiskModel(premium=6.5, claim_rate=3, claims=rl.Discrete(values=[1], probabilities=[1]), check_every=1)
    page = rl.simulate(model, u=0, t=2, paths=1000, seed=1).write(tmp_path).read_text("utf-8")
    second = pd.read_csv(tmp_path / "ruin-by-year.csv").iloc[1]
    truth = COUNT.pmf(np.arange(7)) @ COUNT.sf(13 - np.arange(7))
    assert abs(second["value"] - truth) < second["upper"] - second["lower"] < 6 * math.sqrt(truth / 100_000)
    assert "left out" not in page and "No picture" not in page
