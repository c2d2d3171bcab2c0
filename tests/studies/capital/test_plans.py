"""Capital and premium under plans, against closed forms and a direct simulation of the undiscounted surplus."""

import math

import numpy as np
import pytest

import ruinlab as rl

MODEL = rl.RiskModel(premium=9, claim_rate=2, claims=rl.Exponential(mean=3))
# For MODEL, ψ(u) = (2/3) exp(-u/9).
ULTIMATE = 9 * math.log(2 / 3 / 0.02)
SURE = {"target": 0.02, "paths": 50_000, "seed": 1, "level": 0.9999, "jobs": 1}
HALVES = {
    "start": [0, 0.5, 1, 1.5],
    "premium": [6, 16, 10, 14],
    "volume": [1, 1.5, 1, 2],
    "expense_ratio": [0.3, 0.1, 0.2, 0.2],
    "floor": [5, 5, 9, 7],
    "payment": [1, 3, 0, -4],
}
QUOTA = rl.Reinsurance(kind="quota_share", retention=0.7, loading=0.4)
PLANNED = rl.RiskModel(claim_rate=2, claims=MODEL.claims, interest=0.1, reinsurance=QUOTA, plan=HALVES)
pytestmark = pytest.mark.usefixtures("simulation_alone")


def direct(model, u, factor=1.0, paths=200_000):
    """PLANNED, or it with uncertain returns and yearly checks, up to t = 2: each ruin's time and deficit, or NaN."""
    rng, (time, deficit) = np.random.default_rng(5), np.full((2, paths), math.nan)
    surplus = np.full(paths, u - HALVES["payment"][0], float)

    def look(now, floor):
        new = np.isnan(time) & (surplus < floor)
        time[new], deficit[new] = np.broadcast_to(now, paths)[new], floor - surplus[new]

    for row, (start, premium, volume, expenses, floor, _) in enumerate(zip(*HALVES.values(), strict=True)):
        if start in (0, 1):
            force = 0.1 + model.interest_sd * rng.standard_normal(paths)
        income, now = volume * (factor * premium * (1 - expenses) - 1.4 * 0.3 * 2 * 3), np.full(paths, float(start))
        while (now < start + 0.5).any():
            then = np.minimum(now + rng.exponential(1 / (2 * volume), paths), start + 0.5)
            surplus += np.expm1(force * (then - now)) * (surplus + income / force)
            surplus -= (then < start + 0.5) * 0.7 * rng.exponential(3, paths)
            now = then
            if not model.check_every:
                look(now, floor)
        if row < 3:
            surplus -= HALVES["payment"][row + 1]
        if not model.check_every or row % 2:
            look(start + 0.5, HALVES["floor"][min(row + 1, 3)])
    return time, deficit


def assert_meets_the_target(time, paths=SURE["paths"]):
    assert abs(np.isfinite(time).mean() - 0.02) < 4 * math.sqrt(0.02 / paths + 0.02 / time.size)


def assert_mean(result, name, sample):
    sample = sample[np.isfinite(sample)]
    se = math.hypot(result[f"{name}_se"][0], sample.std() / math.sqrt(sample.size))
    assert abs(result[name][0] - sample.mean()) < 4 * se < 0.25 * sample.mean()


@pytest.mark.parametrize("keys", [{}, {"interest_sd": 0.2}, {"interest_sd": 0.2, "check_every": 1}], ids=str)
def test_a_plan_s_capital_and_premium_meet_the_target(keys):
    model = PLANNED.replace(**keys)
    capital = rl.capital(model, t=2, **SURE)
    time, deficit = direct(model, capital["value"][0])
    assert_meets_the_target(time)
    assert_mean(capital, "deficit", deficit)
    assert_mean(capital, "ruin_time", time)
    assert "The capital includes the floor, which is 5 at time 0" in str(capital)

    premium = rl.capital(model, solve="premium", u=20, t=2, **SURE)
    assert premium["value_is"][0] == "factor"
    assert premium["premium_factor"][0] == premium["value"][0]
    time, deficit = direct(model, 20, premium["value"][0])
    assert_meets_the_target(time)
    assert_mean(premium, "deficit", deficit)


def test_a_floor_is_part_of_the_capital_and_the_tail_value_but_not_of_the_deficit():
    (row,) = rl.capital(MODEL.replace(floor=100), t="inf", **SURE).rows
    above = row["value"] - 100
    expected = {"value": 100 + ULTIMATE, "tail_value": 109 + ULTIMATE, "deficit": 3, "ruin_time": (9 + 2 * above) / 9}
    for name, value in expected.items():
        assert abs(row[name] - value) < 4 * row["se" if name == "value" else f"{name}_se"] < 2


def test_a_rare_target_above_a_high_floor():
    (row,) = rl.capital(MODEL.replace(floor=1e5), t="inf", target=1e-8, paths=10_000, seed=1, jobs=1).rows
    capital = 1e5 + 9 * math.log(2 / 3 / 1e-8)
    assert abs(row["value"] - capital) < 4 * row["se"] < 1
    assert abs(row["tail_value"] - capital - 9) < 4 * row["tail_value_se"] < 2
    assert abs(row["deficit"] - 3) < 4 * row["deficit_se"] < 1


@pytest.mark.parametrize("extra", [{"floor": 7}, {"plan": {"volume": [2, 0.5, 1], "floor": [7, 7, 7]}}], ids=str)
def test_the_premium_for_ever_allows_for_expenses_and_the_floor(extra):
    # Without interest, volume only changes the clock. A net premium of 9 meets the target from ULTIMATE.
    model = MODEL.replace(premium=20, expense_ratio=0.25, **extra)
    result = rl.capital(model, solve="premium", u=[6, 7 + ULTIMATE], t="inf", **SURE | {"paths": 20_000})
    assert result["value"][0] == math.inf
    assert abs(result["value"][1] - 12) < 4 * result["se"][1] < 0.5
    assert result.complete
    assert "No premium is enough for u = 6" in str(result)
    if model.plan:
        assert (result["value_is"][1], result["premium_factor"][1]) == ("premium", result["value"][1] / 20)


@pytest.mark.parametrize("estimator", ["auto", "tilting"])
def test_an_amount_that_the_floor_or_a_payment_decides_is_exact(estimator):
    # A claim comes by t = 2 with a chance of 1%, below the target.
    plan = {"floor": [10, 12.1], "payment": [0, 20.2]}
    model, settings = MODEL.replace(claim_rate=0.005, interest=0.1, plan=plan), SURE | {"estimator": estimator}
    earned = -math.expm1(-0.1) / 0.1
    needed = (12.1 + 20.2) * math.exp(-0.1)
    capital = rl.capital(model, t=[0, 0.5, 2], **settings)
    premium = rl.capital(model, solve="premium", u=15, t=2, **settings)
    for result, amounts in ((capital, [10, 10, needed - 9 * earned]), (premium, [(needed - 15) / earned])):
        np.testing.assert_allclose([result[name] for name in ("value", "lower", "upper")], [amounts] * 3, rtol=1e-12)
        assert not result["se"].any()
        assert "with no claims at all" in str(result)


@pytest.mark.parametrize("t", [3, "inf"])
def test_a_premium_cannot_save_what_is_lost_before_it_comes(t):
    late = MODEL.replace(plan={"premium": [0, 9]})
    result = rl.capital(late, solve="premium", u=[5, 30], t=t, **SURE | {"paths": 10_000})
    assert result["value"][0] == math.inf > result["value"][1]
    assert result.complete
    assert "before any premium is earned" in str(result)
    with pytest.raises(rl.Refusal, match="earns no premium"):
        rl.capital(MODEL.replace(plan={"premium": [0, 0]}), solve="premium", u=5, t=3, **SURE)


def test_the_reports_say_what_the_value_is(tmp_path):
    few = SURE | {"paths": 5000}
    text = rl.capital(PLANNED, t=[1, 2], **few).write(tmp_path / "capital").read_text()
    assert "The capital includes the floor" in text
    assert "fall below the floor on the way" in text
    text = rl.capital(PLANNED, solve="premium", u=20, t=2, **few).write(tmp_path / "premium").read_text()
    assert "Factor on the planned premiums for a probability of ruin of 2%" in text
    assert "the price of reinsurance, which stays as planned" in text
