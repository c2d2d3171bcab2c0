"""Plans, floors and dated shocks, as far as the timeline. Expected values are worked out by hand."""

import math
import pickle
import tomllib

import pandas as pd
import pytest

import ruinlab as rl
from ruinlab.model import Grid
from ruinlab.model.risk_model import lasting_model
from ruinlab.model.scenario import scenario_from_dict
from ruinlab.model.shocks import Shock

BOOK = rl.RiskModel(premium=10, claim_rate=2, claims=rl.Exponential(mean=3))
COVER = {"kind": "excess_of_loss", "retention": 6, "loading": 0.5}


def periods(model, t):
    return model.timeline(t).through(t)


def column(model, t, name):
    return [getattr(period, name) for period in periods(model, t)]


def means(model, t):
    return [period.lines[0].claims.mean for period in periods(model, t)]


def shocked(model, **table):
    return Shock.from_dict({"name": "s"} | table).apply(model)


def test_expenses_come_out_of_the_gross_premium_before_reinsurance():
    net = BOOK.replace(expense_ratio=0.25, reinsurance=COVER).net
    assert net.premium == pytest.approx(7.5 - 1.5 * 2 * 3 * math.exp(-2))
    assert not net.features


def test_volume_scales_premium_rate_price_and_variance():
    first, second = periods(BOOK.replace(reinsurance=COVER, volatility=2, plan={"volume": [1, 4]}), 1.5)
    assert (second.premium, second.lines[0].claim_rate, second.volatility) == pytest.approx((4 * first.premium, 8, 4))
    assert first.lines[0].claims is second.lines[0].claims


def test_claims_grow_before_reinsurance_and_are_priced_as_they_are():
    plan = {"claim_size": [1, 2], "retention": [6, 3]}
    last = periods(BOOK.replace(premium=30, reinsurance=COVER, plan=plan), 2)[-1]
    assert last.lines[0].claims.mean == pytest.approx(6 * (1 - math.exp(-0.5)))
    assert last.premium == pytest.approx(30 - 1.5 * 2 * 6 * math.exp(-0.5))


def test_claims_inflation_counts_to_the_middle_of_each_year():
    model = BOOK.replace(plan={"claims_inflation": [0, 0.1, 0.2, 0]})
    assert means(model, 9) == pytest.approx([3 * math.exp(x) for x in (0, 0.05, 0.2, 0.3)])
    for_ever = BOOK.replace(plan={"claims_inflation": [0.1]})
    assert means(for_ever, 3) == pytest.approx([3 * math.exp(x) for x in (0.05, 0.15, 0.25)])
    assert for_ever.timeline().lasting is None


def test_payments_and_floors_become_drops():
    model = BOOK.replace(interest=0.1, plan={"payment": [1, 1.5, -3], "floor": [2, 2, 3]})
    assert model.timeline().opening_drop == 3
    assert column(model, 2.5, "drop") == [1.5, -2, 0]
    assert column(model, 2, "drop") == [1.5, -2]
    assert column(model, 1.9, "drop") == [1.5, 0]
    assert column(model, 2.5, "income") == pytest.approx([10.2, 10.2, 10.3])


def test_seasons_recur_with_their_payments_among_checks_and_year_ends():
    plan = {"start": [0, 0.1], "claim_rate": [0, 9], "floor": [1, 4], "payment": [2, 0], "repeat": 0.3}
    found = periods(BOOK.replace(plan=plan, check_every=0.2, claim_rate_cv=0.1).net, 12)
    assert [round(period.end, 9) for period in found[:6]] == [0.1, 0.2, 0.3, 0.4, 0.6, 0.7]
    assert [period.drop for period in found[:6]] == [3, 0, -1, 3, -1, 3]
    assert sum(period.drop for period in found) == 40 * 2
    assert sum(period.length * period.lines[0].claim_rate for period in found) == pytest.approx(40 * 0.2 * 9)
    assert (sum(period.checked for period in found), sum(period.redraws for period in found)) == (60, 12)


def test_checks_go_on_after_the_last_row():
    model = BOOK.replace(check_every=1, plan={"start": [0, 2.5], "premium": [8, 12], "payment": [0, 1]})
    assert [period.end for period in model.timeline().through(5)] == [1, 2, 2.5, 3, 4, 5]
    assert [period.drop for period in model.timeline().through(5)] == [0, 0, 1, 0, 0, 0]
    assert model.timeline().lasting.start == 2.5
    assert lasting_model(model) == BOOK.replace(premium=12, check_every=1)


def test_rows_that_are_all_alike_are_the_constant_model():
    assert BOOK.replace(plan={"premium": [10] * 3, "volume": [1] * 3}).timeline() == BOOK.timeline()


def test_the_last_row_decides_whether_ruin_is_certain():
    assert "last row" in BOOK.replace(plan={"premium": [20, 5]}).certain_ruin()
    assert BOOK.replace(premium=5, plan={"premium": [5, 20]}).certain_ruin() is None


def test_the_net_of_a_plan_gives_no_key_for_the_whole_plan():
    net = BOOK.replace(reinsurance=COVER, plan={"interest": [0, 0.1]}).net
    assert net.features == {"plan", "interest"}
    for name in ("premium", "claims", "real_force", "loading"):
        with pytest.raises(rl.Refusal, match="plan"):
            getattr(net, name)
    assert pickle.loads(pickle.dumps(net)) == net


def test_a_frame_a_file_and_a_dict_give_the_same_model():
    plan = {"start": [0, 0.5], "premium": [9, 11], "claim_rate": [0, 4], "repeat": 1}
    model = rl.RiskModel(claims=BOOK.claims, floor=2, interest_sd=0.1, expense_ratio=0.1, plan=plan)
    assert model.replace(plan=pd.DataFrame(plan)) == model.replace(plan=pd.DataFrame(plan).set_index("start")) == model
    assert scenario_from_dict(tomllib.loads(rl.Scenario(model, Grid(u=1, t=1)).to_toml())).model == model
    assert "premium is 9, 11" in model.describe()


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"plan": {"volume": [1, 2, 3], "floor": [1, 2]}}, "floor stops at row 2, and volume has 3"),
        ({"plan": {"start": [0, 2, 1]}}, "row 3: start is 1"),
        ({"plan": {"start": [2027, 2028]}}, "row 1: start must be 0"),
        ({"plan": {"volume": [1, -2]}}, "row 2: volume must not be negative"),
        ({"plan": {"volume": [1, math.nan]}}, "row 2: volume must be a finite number"),
        ({"plan": {"expense_ratio": [0.2, 25]}}, "row 2: expense_ratio .* write 0.25"),
        ({"plan": {"retention": [1, 2]}}, "retention belongs to a treaty"),
        ({"plan": {"retention": [1, 2]}, "reinsurance": COVER | {"kind": "quota_share", "retention": 1}}, "row 2"),
        ({"plan": {"volume": [1]}, "waits": rl.Erlang(shape=2, rate=4)}, "volume .* cannot be used with waits"),
        ({"plan": {"volum": [1]}}, "did you mean 'volume'"),
        ({"plan": {"volume": [1, 1, 1], "repeat": 2}}, "row 3 would never start"),
        ({"plan": {"volume": [1] * 2401}}, "the limit is 2,400"),
        ({"plan": pd.DataFrame({"volume": [1, 2]}, index=[0, 0.5])}, "column named start"),
        ({"plan": {}}, "no columns"),
    ],
)
def test_bad_plans_are_named_by_column_and_row(keys, message):
    with pytest.raises(rl.InputError, match=message):
        BOOK.replace(**keys)


def test_a_key_that_the_plan_overrides_cannot_be_replaced_in_vain():
    with pytest.raises(rl.InputError, match="column premium"):
        BOOK.replace(plan={"premium": [1, 2]}).replace(loading=0.2)


def test_another_word_gets_no_hint():
    with pytest.raises(rl.InputError) as error:
        scenario_from_dict({"model": BOOK.to_dict() | {"lines": []}, "grid": {"u": 1, "t": 1}})
    assert "did you mean 'interest'" not in str(error.value)


def test_uncertain_returns_need_a_finite_horizon():
    with pytest.raises(rl.Refusal, match="finite t"):
        Grid(u=1, t="inf").queries(BOOK.replace(interest_sd=0.1))


def test_a_shock_acts_on_each_row_of_a_column():
    model = BOOK.replace(plan={"premium": [10, 20], "payment": [0, 4]})
    plan = shocked(model, scale={"premium": 0.5, "payment": 0.25}, add={"volume": 1}).plan
    assert plan.columns == {"premium": (5, 10), "volume": (2, 2), "payment": (0, 1)}
    assert shocked(model, add={"loading": 0.5}).plan["premium"] == pytest.approx((13, 23))


def test_a_dated_shock_holds_only_between_its_dates():
    model = BOOK.replace(plan={"premium": [10, 20], "payment": [0, 4]})
    after = shocked(model, scale={"premium": 0.5}, add={"payment": 7}, **{"from": 0.5, "to": 3})
    assert after.plan.to_dict() == {"start": [0, 0.5, 1, 3], "premium": [10, 5, 10, 20], "payment": [0, 7, 4, 0]}


def test_a_dated_shock_leaves_later_seasons_as_they_were():
    seasons = BOOK.replace(plan={"start": [0, 0.5], "claim_rate": [1, 3], "repeat": 1})
    after = shocked(seasons, scale={"claim_rate": 2}, **{"from": 0.75, "to": 1.5})
    assert [period.lines[0].claim_rate for period in periods(after, 4)] == [1, 3, 6, 2, 3, 1, 3, 1, 3]
    for_ever = shocked(seasons, scale={"claim_rate": 2}, **{"from": 1})
    assert [period.lines[0].claim_rate for period in periods(for_ever, 4)] == [1, 3, 2, 6, 2, 6, 2, 6]
    once = shocked(seasons, add={"payment": 5})
    assert (once.timeline().opening_drop, sum(column(once, 9, "drop"))) == (5, 0)


@pytest.mark.parametrize(
    ("table", "message"),
    [({"add": {"claim_rate_cv": 1}, "from": 1}, "all time"), ({"add": {"floor": 1}, "from": 2, "to": 2}, "after from")],
)
def test_bad_dates_of_a_shock(table, message):
    with pytest.raises(rl.InputError, match=message):
        shocked(BOOK, **table)
