"""The scores under plans, floors, payments and uncertain returns, against a plain simulation of the surplus."""

from functools import cache

import numpy as np
import pytest
from reference import PLAN_CASES, quick_values

import ruinlab as rl
from ruinlab.model import Refusal

pytestmark = pytest.mark.filterwarnings("ignore:A few paths carry")

BASE = {"premium": 2.2, "claim_rate": 1.3, "claims": rl.Gamma(shape=2, rate=1.5)}
ATOMS = rl.Discrete(values=[0.5, 2, 3.5], probabilities=[0.6, 0.3, 0.1])
CHANGES = {
    "volume": [1, 0, 1.6],
    "claim_size": [1, 1, 1.4],
    "interest": [0.3, 0.25, 0.1],
    "inflation": [0.1, 0.2, 0.25],
}
RETURNS = {"interest": 0.2, "inflation": 0.1, "floor": 1.5}
MODELS = {
    "paid in": rl.RiskModel(**BASE, floor=1, plan=CHANGES | {"payment": [0, -0.7, 0]}),
    "atoms": rl.RiskModel(**BASE | {"claims": ATOMS}, floor=1, plan=CHANGES),
    "paid out": rl.RiskModel(**BASE, plan=CHANGES | {"payment": [0.5, 2.5, 0], "floor": [0.5, 1, 2]}),
    "sinking": rl.RiskModel(**BASE, floor=2, plan={"premium": [2.2, 0.1, 2.2], "inflation": [0, 0.7, 0]}),
    "returns": rl.RiskModel(**BASE, **RETURNS, interest_sd=0.25, claim_rate_cv=0.3),
    "wild returns": rl.RiskModel(**BASE, **RETURNS, interest_sd=1.2),
    "wild atoms": rl.RiskModel(**BASE | {"claims": ATOMS}, **RETURNS, interest_sd=1.2),
    "waits": rl.RiskModel(
        premium=2.2, waits=rl.Gamma(shape=2, rate=2.6), claims=BASE["claims"], **RETURNS, plan={"claim_size": [1, 1.5]}
    ),
}
U, T, PATHS = 3.0, 2.6, 400_000
NODES, WEIGHTS = np.polynomial.legendre.leggauss(6)


@cache
def ruins(name):
    """For each path: the time of ruin or inf, the real surplus above the floor before it, the deficit, and prices."""
    model, rng = MODELS[name], np.random.default_rng(5)
    timeline = model.timeline(T)
    found, surplus = np.zeros((4, PATHS)), np.full(PATHS, U - timeline.opening_drop)
    found[0], log_prices, rate_factor, extra_force = np.inf, 0.0, np.ones(PATHS), np.zeros(PATHS)

    def waits(size):
        return model.waits.sample(rng, size) if model.waits else rng.exponential(size=size)

    def ruin(paths, time, before, deficit):
        prices = np.exp(log_prices + period.inflation * (time - period.start))
        found[:, paths] = np.broadcast_arrays(time, before, deficit, prices, paths)[:4]

    left = waits(PATHS)
    for period in timeline.through(T):
        line, now, at = period.lines[0], np.full(PATHS, period.start), np.flatnonzero(np.isinf(found[0]))
        if period.redraws:
            extra_force = rng.normal(0, period.force_sd, PATHS)
            if line.claim_rate_cv:
                rate_factor = rng.gamma(line.claim_rate_cv**-2, line.claim_rate_cv**2, PATHS)
        speed = np.ones(PATHS) if model.waits else line.claim_rate * rate_factor + 1e-100
        while at.size:
            force, claimed = period.force + extra_force[at] + 1e-12, left[at] / speed[at] < period.end - now[at]
            span, income = np.minimum(left[at] / speed[at], period.end - now[at]), period.premium + force * period.floor
            before = surplus[at] + (income + force * surplus[at]) * np.expm1(force * span) / force
            sunk = before < 0
            ratio = force[sunk] * surplus[at[sunk]] / income[sunk]
            ruin(at[sunk], now[at[sunk]] - np.log1p(ratio) / force[sunk], 0, 0)
            now[at] += span
            left[at] = np.where(claimed, waits(at.size), left[at] - span * speed[at])
            surplus[at] = before - claimed * line.claims.sample(rng, at.size)
            hit = ~sunk & (surplus[at] < 0)
            ruin(at[hit], now[at[hit]], before[hit], -surplus[at[hit]])
            at = at[claimed & (surplus[at] >= 0)]
        hit = np.flatnonzero(np.isinf(found[0]) & (surplus < period.drop))
        ruin(hit, period.end, surplus[hit], period.drop - surplus[hit])
        surplus, log_prices = surplus - period.drop, log_prices + period.inflation * period.length
    return found


def assert_mean(scores, result, weights=1.0):
    """The weighted sum of the result's values is the mean of the scores, and a fault of a tenth would show."""
    error = np.hypot(np.sum(weights * result["se"]), scores.std() / np.sqrt(PATHS))
    assert abs(np.sum(weights * result["value"]) - scores.mean()) < 4 * error < 0.1 * scores.mean()


def simulate(name, quantity, **grid):
    return rl.simulate(MODELS[name], **{"u": U, "t": T, "paths": PATHS // 3} | grid, quantities=quantity, seed=1)


@pytest.mark.parametrize("name", ["plan-time-density", "plan-deficit"])
def test_reference_values(name):
    _, model, quantity, (row,) = next(case for case in PLAN_CASES if case[0] == name)
    result = rl.simulate(model, u=row["u"], t=row["t"], y=row["y"], quantities=quantity, paths=3 * PATHS, seed=1)
    assert abs(result["value"] - row["value"]) < 4 * np.hypot(result["se"], row.get("se", 0)) < 0.03 * row["value"]


@pytest.mark.parametrize("quantity", ["ruin_time_density", "surplus_density"])
def test_a_brownian_term_under_a_plan(quantity):
    model = rl.RiskModel(**BASE, **RETURNS, volatility=1.5, plan={"volume": [1, 1.5], "payment": [0, -0.5]})
    grid = {"u": U, "t": 1.9, "y": 0.7, "quantities": quantity}
    result, truth = rl.simulate(model, **grid, paths=PATHS, seed=1), quick_values(model, **grid)
    assert abs(result["value"] - truth) < 4 * result["se"] < 0.25 * truth


def between(low, high):
    return (low + high + (high - low) * NODES) / 2, (high - low) / 2 * WEIGHTS


@pytest.mark.parametrize("money", ["real", "nominal"])
@pytest.mark.parametrize("name", ["paid in", "paid out", "sinking", "wild returns", "waits"])
def test_the_deficit_and_the_penalty_count_every_ruin(name, money):
    time, surplus, deficit, prices = ruins(name)
    ruined, prices = np.isfinite(time), prices if money == "nominal" else 1
    assert_mean(ruined & (deficit * prices <= 0.8), simulate(name, "deficit_distribution", y=0.8, money=money))
    if money == "real":
        assert_mean(np.exp(-1.5 * time), simulate(name, "discounted_penalty", discount=1.5))
    penalty = simulate(name, "discounted_penalty", penalty={"surplus": 1, "deficit": 1}, money=money)
    assert_mean(surplus * deficit * prices**2, penalty)


def test_a_ruinous_claim_is_drawn_afresh_and_a_ruinous_payment_is_not():
    """Claims all but never come, so the payment of 5 leaves 3 + 1 - 5."""
    claims = rl.Lognormal(meanlog=0, sdlog=1)
    model = rl.RiskModel(premium=1, claim_rate=1e-9, claims=claims, plan={"payment": [0, 5]})
    result = rl.simulate(model, u=3, t=1, quantities="discounted_penalty", penalty={"deficit": 2}, paths=1000, seed=1)
    assert result["value"] == pytest.approx(1)


def test_before_ruin_at_time_0_the_surplus_is_that_above_the_floor():
    model, penalty = rl.RiskModel(**BASE, floor=1, plan={"payment": [4]}), {"surplus": 1, "deficit": 1}
    result = rl.simulate(model, u=[0.5, 3], t=1, quantities="discounted_penalty", penalty=penalty, paths=100, seed=1)
    assert result["value"] == pytest.approx([0, 2 * 2])


@pytest.mark.parametrize("quantity", ["deficit_density", "surplus_density"])
@pytest.mark.parametrize(
    ("name", "money"),
    [
        *((name, "nominal") for name in ("paid in", "atoms", "returns", "wild atoms", "waits")),
        *((name, "real") for name in ("paid in", "wild atoms")),
    ],
)
def test_densities_of_amounts(name, quantity, money):
    _, surplus, deficit, prices = ruins(name)
    amounts = (deficit if quantity == "deficit_density" else surplus) * (prices if money == "nominal" else 1)
    # These densities can jump, which the midpoint rule bears better than Gauss's.
    y = 0.3 + (np.arange(60) + 0.5) / 50
    result = simulate(name, quantity, y=y, money=money, paths=PATHS // 6)
    assert_mean((amounts > 0.3) & (amounts < 1.5), result, 1 / 50)


@pytest.mark.parametrize("name", ["paid in", "atoms", "paid out", "returns", "waits"])
def test_the_density_of_the_time_leaves_out_ruin_at_drops(name):
    t, weights = between(2, T)
    time = ruins(name)[0]
    assert_mean((time > 2) & (time <= T), simulate(name, "ruin_time_density", t=t), weights)


@pytest.mark.parametrize("name", ["paid out", "sinking", "wild returns"])
def test_the_joint_density(name):
    time, _, deficit, prices = ruins(name)
    start = 2 if name == "paid out" else 1
    (t, in_time), (y, in_amount) = between(start, start + 0.6), between(0.1, 2)
    within = (time > start) & (time < start + 0.6) & (deficit * prices > 0.1) & (deficit * prices < 2)
    result = simulate(name, "joint_density", t=t, y=y, money="nominal")
    assert_mean(within, result, np.outer(in_time, in_amount).ravel())


@pytest.mark.parametrize(
    ("plan", "date"),
    [
        ({"volume": [1, 3], "payment": [0, 1]}, 1),
        ({"claims_inflation": [0.4]}, 3),
        ({"start": [0, 0.1], "volume": [3, 1], "repeat": 0.2}, 0.6),
    ],
)
def test_where_terms_change_the_density_of_the_time_is_that_just_after(plan, date):
    model = rl.RiskModel(**BASE, plan=plan)
    before, at, after = (
        rl.simulate(model, u=2, t=t, quantities="ruin_time_density", paths=20_000, seed=1, estimator="crude")["value"]
        for t in (date - 1e-6, date, date + 1e-6)
    )
    assert at == pytest.approx(after, rel=0.01)
    assert at != pytest.approx(before, rel=0.1)


@pytest.mark.parametrize(
    ("model", "quantity", "t", "reason"),
    [
        (MODELS["wild returns"], "ruin_time_density", 1.5, "sinks to the floor"),
        (MODELS["sinking"], "ruin_time_density", 1, "sinks? to the floor"),
        (rl.RiskModel(**BASE, volatility=1, plan={"volume": [1, 2]}), "ruin_time_density", 1, "terms change"),
        (rl.RiskModel(**BASE, plan={"volatility": [1, 0]}), "surplus_density", 2, "all periods with claims"),
    ],
)
def test_a_score_that_cannot_be_right_refuses(model, quantity, t, reason):
    with pytest.raises(Refusal, match=reason):
        rl.simulate(model, u=U, t=t, y=1, quantities=quantity, paths=1000, seed=1)
