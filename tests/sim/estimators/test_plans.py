"""Ultimate and rare ruin under plans, floors and payments, against closed forms and equivalent constant models."""

import math

import numpy as np
import pytest
from reference import PLAN_CASES
from scipy import special, stats

import ruinlab as rl
from ruinlab.model import Refusal

INF = math.inf
# ψ(u) = 0.8 exp(-0.1 u)
STEADY = rl.RiskModel(premium=5, claim_rate=2, claims=rl.Exponential(mean=2))
HEAVY = STEADY.replace(claims=rl.Lognormal(meanlog=0.2, sdlog=1))
SEASONS = {"start": [0, 0.25, 0.5], "volume": [0, 3, 0.5], "repeat": 1}


def exact(model, u, t):
    return rl.exact(model, u=u, t=t)["value"][0]


def assert_gives(expected, model, u, t, method, within=0.03, estimator="auto", paths=20_000):
    result = rl.simulate(model, u=u, t=t, paths=paths, seed=1, estimator=estimator)
    assert result["method"][0] == method
    assert abs(result["value"][0] - expected) < 4 * result["se"][0] < 4 * within * expected


def test_one_in_a_billion_after_the_last_row():
    ((model, (row,)),) = [(model, rows) for name, model, _, rows in PLAN_CASES if name == "plan-rare"]
    assert_gives(row["value"], model, row["u"], row["t"], "tilting", within=0.01)


@pytest.mark.parametrize("payment", [30, -30])
def test_rare_ruin_after_a_quiet_year_with_a_payment_and_a_floor(payment):
    plan = {"volume": [0, 1], "payment": [7, payment], "floor": [4, 9], "interest": [0.2, 0]}
    left = (200 - 7) * math.exp(0.2) - payment - 9
    assert_gives(0.8 * math.exp(-0.1 * left), STEADY.replace(plan=plan), 200, INF, "tilting")


@pytest.mark.parametrize("check_every", [None, 1])
def test_rare_ruin_by_a_payment_after_larger_claims(check_every):
    """With no premium the loss only rises, so ruin is a compound Poisson sum above what the outgo leaves."""
    plan = {"claim_rate": [3, 0, 2, 0], "claim_size": [1.5, 9, 1.5, 1], "payment": [0, 5, 0, 20]}
    model, n = STEADY.replace(premium=0, plan=plan, check_every=check_every), np.arange(1, 200)
    expected = stats.poisson.pmf(n, 5) @ special.gammaincc(n, (150 - 25) / 3)
    assert_gives(expected, model, 150, 3, "tilting")
    assert_gives(expected, model, 150, INF, "tilting")


def test_rare_ruin_under_two_laws():
    model = STEADY.replace(plan={"premium": [0, 10], "claim_size": [1, 2]})
    # The first year's claims S cannot ruin by themselves, to 1e-20, and E[exp(0.05 S)] = exp(2 (1 / 0.9 - 1)).
    assert_gives(0.8 * math.exp(-0.05 * 400 + 2 / 9), model, 400, INF, "tilting")


@pytest.mark.parametrize(("model", "u", "t"), [(STEADY, 90, 6), (STEADY, 90, INF), (HEAVY, 200, 4)])
def test_a_floor_is_a_higher_premium_from_a_lower_surplus(model, u, t):
    expected = exact(model.replace(premium=5 + 0.05 * 30, interest=0.05), u - 30, t)
    assert_gives(expected, model.replace(floor=30, interest=0.05), u, t, "tilting", within=0.05, estimator="tilting")


def test_rare_ultimate_ruin_of_a_heavy_tail_above_a_floor():
    assert_gives(exact(HEAVY, 1000, INF), HEAVY.replace(floor=300), 1300, INF, "tilting")


@pytest.mark.parametrize(("u", "method"), [(10, "crude"), (200, "tilting")])
def test_ultimate_ruin_through_seasons(u, method):
    assert_gives(0.8 * math.exp(-0.1 * u), STEADY.replace(plan=SEASONS), u, INF, method, paths=8000)


def test_ultimate_ruin_through_seasons_of_a_heavy_tail_with_interest():
    """Interest keeps step with the volume, so only the clock changes."""
    seasons = HEAVY.replace(plan=SEASONS | {"interest": [0, 0.9, 0.15]})
    assert_gives(exact(HEAVY.replace(interest=0.3), 5, INF), seasons, 5, INF, "crude")


def test_ultimate_ruin_of_a_heavy_tail_after_a_year_of_interest():
    model = HEAVY.replace(plan={"volume": [0, 1], "interest": [0.5, 0], "payment": [0, 3]})
    assert_gives(exact(HEAVY, 10 * math.exp(0.5) - 3, INF), model, 10, INF, "crude")


def test_a_negative_income_ruins_a_closed_book_that_is_in_debt():
    closed = STEADY.replace(floor=-10, interest=0.1, plan={"volume": [0], "payment": [5]})
    with pytest.warns(rl.RuinlabWarning, match="No path was ruined"):
        assert rl.simulate(closed, u=[4.9, 5.1], t=INF, paths=100, seed=1)["value"].tolist() == [1, 0]


@pytest.mark.parametrize("check_every", [None, 1])
def test_a_heavy_tail_is_split_under_payments_and_two_laws(check_every):
    """Nothing but a payment happens before the claims double, and the plan is then the constant model twice over."""
    plan = {"volume": [0, 1, 1], "claim_size": [1, 2, 2], "premium": [5, 10, 10], "payment": [0, 150, 0]}
    steady = HEAVY.replace(check_every=check_every)
    assert_gives(exact(steady, 150, 3), steady.replace(plan=plan), 450, 4, "tilting", within=0.05)


def test_what_no_rare_event_estimator_knows_is_counted_with_a_note_or_refused():
    returns = STEADY.replace(interest_sd=0.1)
    result = rl.simulate(returns, u=25, t=3, paths=20_000, seed=1)
    assert result["method"][0] == "crude"
    assert any("Under interest_sd ruins are counted" in note for note in result.notes)
    with pytest.raises(Refusal, match="interest_sd"):
        rl.simulate(returns, u=45, t=3, estimator="tilting")
    with pytest.raises(Refusal, match="plan"):
        rl.simulate(HEAVY.replace(plan=SEASONS), u=45, t=3, estimator="asmussen_kroese")
    with pytest.raises(Refusal, match="no surplus is proven safe"):
        rl.simulate(HEAVY.replace(plan=SEASONS), u=45, t=INF)


def test_seasons_whose_payments_exceed_the_profit_ruin_every_path():
    losing = STEADY.replace(plan=SEASONS | {"payment": [3, 0, 0]})
    assert rl.simulate(losing, u=8, t=INF, paths=200, seed=1)["value"].tolist() == [1]
