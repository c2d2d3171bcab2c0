"""The solver under plans, floors, payments and uncertain returns."""

import math

import numpy as np
import pytest
from reference import PLAN_CASES
from scipy import stats

import ruinlab as rl
from ruinlab.analytic import Budget, evaluate
from ruinlab.analytic.solvers.galerkin import pde
from ruinlab.model import Grid

CLAIMS = rl.Exponential(rate=0.7)
CASES = [case for case in PLAN_CASES if not case[1].check_every and case[0] != "large-plan"]


def solve(model, enough=1e-3, **grid):
    with Budget(enough=enough).applied():
        result = evaluate(model, Grid(**grid), "pde")
    return result["value"], result["error"]


def total_exceeds(x, mean_count):
    counts = np.arange(1, 100)
    return np.where(x < 0, 1, stats.gamma.sf(x[:, None], counts, scale=1 / 0.7) @ stats.poisson.pmf(counts, mean_count))


@pytest.mark.usefixtures("coarse_meshes_first")
@pytest.mark.parametrize(("name", "model", "quantity", "rows"), CASES, ids=[case[0] for case in CASES])
def test_reference_values(name, model, quantity, rows):
    row = rows[-1]
    enough = 1e-3 if "se" in row else 1e-7
    value, error = solve(model, enough, u=row["u"], t=row["t"], y=row["y"], quantities=quantity)
    assert abs(value - row["value"]) <= error + 4 * row.get("se", 1e-9 * value)
    assert error < 2 * enough * value


@pytest.mark.parametrize(
    ("keys", "mean_count"),
    [
        ({"plan": {"premium": [2, 0], "claim_rate": [0, 0.8], "payment": [0, 5]}}, 0.8),
        ({"premium": 0, "plan": {"floor": [1, 0.5, 2], "payment": [0, 0.5, 1]}}, 1.6),
        (
            {
                "claims": CLAIMS.scaled(2),
                "reinsurance": {"kind": "quota_share", "retention": 0.5, "loading": 0.75},
                "plan": {"start": [0, 3], "premium": [0.5, 9]},
            },
            1.6,
        ),
    ],
    ids=["payment", "floor", "negative income"],
)
def test_a_surplus_that_only_falls_is_ruined_by_its_total(keys, mean_count):
    """In each model ψ jumps at one u, which is 3 or 3.5."""
    model, u = rl.RiskModel(**{"claim_rate": 0.8, "claims": CLAIMS} | keys), np.array([1, 2.999, 3.001, 3.6, 9])
    needed = 3.5 if "floor" in keys["plan"] else 3
    value, error = solve(model, 0.03, u=u, t=2)
    assert (abs(value - total_exceeds(u - needed, mean_count)) <= error + 1e-14).all()
    assert (error < 0.03).all()


def test_money_paid_in_and_a_negative_income_at_t_inf():
    constant = rl.RiskModel(premium=2, claim_rate=0.8, claims=CLAIMS, interest=0.1)
    plan = {"claim_rate": [0, 0.8], "floor": [-30, 0], "payment": [0, -45]}
    u = np.array([0.0, 4.0])
    value, error = solve(constant.replace(plan=plan), 1e-6, u=u, t=math.inf)
    expected = rl.exact(constant, u=(u + 20) * math.exp(0.1) - 20 + 45, t=math.inf, method="segerdahl")["value"]
    assert (abs(value - expected) <= error).all()
    assert (error < 1e-3 * value).all()


def test_seasons_and_run_off_at_t_inf():
    constant = rl.RiskModel(premium=2, claim_rate=0.8, claims=CLAIMS)
    for plan, clock in ({"volume": [3, 0], "repeat": 2}, math.inf), ({"volume": [3, 0]}, 3):
        value, error = solve(constant.replace(plan=plan), 1e-6, u=4, t=[1, math.inf])
        assert (abs(value - rl.exact(constant, u=4, t=[3, clock])["value"]) <= error + 1e-12).all()
        assert (error < 1e-6).all()


def test_a_payment_that_repeats_for_ever():
    """It takes just what a season with no claims has earned."""
    constant = rl.RiskModel(premium=2, claim_rate=0.8, claims=CLAIMS)
    plan = {"claim_rate": [0, 0.8], "payment": [0, 2], "repeat": 2}
    value, error = solve(constant.replace(plan=plan), 1e-2, u=4, t=math.inf)
    assert abs(value - 0.8 / 1.4 * math.exp(-0.3 * 4)) <= error < 2e-3


PLAN = {
    "start": [0, 0.5, 1.25, 1.75],
    "premium": [3, 0.1, 2, 1],
    "claim_rate": [1.5, 0.7, 0, 2],
    "interest": [0.2, 0.0, 0.1, 0.3],
    "inflation": [0.1, 0.4, -0.1, 0.1],
    "floor": [1, 3, 2, 2.5],
    "payment": [0.3, -0.5, 1.8, 0.4],
}


def simulated(plan, u, t, sd, cv, paths=150_000):
    """The whole surplus, from the plan's own columns: the time of ruin, the surplus before, the deficit, the prices."""
    rng, surplus, log_prices, floor = np.random.default_rng(5), np.full(paths, float(u)), 0.0, 0.0
    ruins, alive = np.full((4, paths), math.inf), np.full(paths, True)
    starts = np.append(plan["start"], plan.get("repeat", math.inf) + np.array(plan["start"]))
    dates = np.union1d(starts[starts <= t], np.arange(math.floor(t) + 1))

    def ruin(hit, *facts):
        ruins[:, hit & alive] = np.array(np.broadcast_arrays(*facts, surplus))[:4, hit & alive]
        alive[hit] = False

    for start, end in zip(dates, [*dates[1:], t], strict=True):
        row = {name: np.resize(plan[name], starts.size)[starts <= start][-1] for name in PLAN}
        if start % 1 == 0:
            added, factor = rng.normal(0, sd, paths), rng.gamma(cv**-2, cv**2, paths) if cv else 1
        before, floor = surplus - floor, row["floor"]
        surplus -= row["payment"] * (start in starts)
        ruin(surplus < floor, start, before, floor - surplus, math.exp(log_prices))
        force, now = row["interest"] - row["inflation"] + added, np.full(paths, start)
        rest = -row["premium"] / force
        while (alive & (now < end)).any():
            with np.errstate(all="ignore"):
                due = np.minimum(now + rng.exponential(size=paths) / (row["claim_rate"] * factor), end)
                sunk = now + np.log((floor - rest) / (surplus - rest)) / force
            surplus = np.where(due > now, rest + (surplus - rest) * np.exp(force * (due - now)), surplus)
            ruin(surplus < floor, sunk, 0, 0, 1)
            before, now = surplus - floor, due
            surplus -= (due < end) * rng.exponential(1 / 0.7, paths)
            ruin(surplus < floor, due, before, floor - surplus, np.exp(log_prices + row["inflation"] * (due - start)))
        log_prices += row["inflation"] * (end - start)
    return ruins


@pytest.mark.parametrize(
    ("extra", "sd", "cv", "t"), [({}, 0, 0, 2.5), ({}, 0.3, 0, 2.5), ({}, 0, 0.6, 1.25), ({"repeat": 2}, 0, 0, 3.5)]
)
def test_against_a_plain_simulation(extra, sd, cv, t, monkeypatch):
    monkeypatch.setattr(pde, "CELLS", (7, 14, 28))
    monkeypatch.setattr(pde, "YEARLY_CELLS", (7, 10, 14, 20))
    model = rl.RiskModel(claims=CLAIMS, plan=PLAN | extra, interest_sd=sd, claim_rate_cv=cv)
    time, before, deficit, prices = simulated(PLAN | extra, 7.5, t, sd, cv)
    penalty = {"quantities": "discounted_penalty", "discount": 0.3, "penalty": {"surplus": 1, "deficit": 1}}
    checks = [
        ({}, time <= t),
        ({"quantities": "deficit_distribution", "y": [0, 0.8]}, np.array([deficit == 0, deficit <= 0.8])),
        (penalty, np.exp(-0.3 * time) * np.nan_to_num(before * deficit, posinf=0)),
    ]
    if not (extra or sd or cv):
        checks.append(({"quantities": "deficit_distribution", "y": 0.8, "money": "nominal"}, deficit * prices <= 0.8))
    for grid, scores in checks:
        value, _ = solve(model, 10.0, u=7.5, t=t, **grid)
        assert (abs(value - scores.mean(axis=-1)) < 4 * scores.std(axis=-1) / math.sqrt(time.size)).all(), grid


def test_the_first_claim_does_not_come_to_a_ruined_path():
    """Its term is taken apart for claims with atoms. From u = 1 the payment ruins every path."""
    claims, plan = rl.Discrete(values=[0.9, 3.1], probabilities=[0.6, 0.4]), {"payment": [0, 4], "claim_rate": [0, 1]}
    model = rl.RiskModel(premium=2, claims=claims, plan=plan)
    value, error = solve(model, 0.05, u=[1, 4], t=1.2, quantities="ruin_time_density")
    (expected,) = rl.exact(model.replace(plan=None, claim_rate=1), u=2, t=0.2, quantities="ruin_time_density")["value"]
    assert (abs(value - [0, expected]) < np.minimum(error + 1e-12, 2e-3)).all()


def test_the_error_covers_the_jumps_that_atoms_copy():
    """From u = 2.2, claims of 3 in all leave just enough for the payments. With no interest, the lattice is exact."""
    claims = rl.Discrete(values=[1, 3], probabilities=[0.6, 0.4])
    model = rl.RiskModel(premium=2.9, claim_rate=1.4, claims=claims, plan={"payment": [0, 1, 4]})
    grid = {"u": [2.199, 2.201], "t": 2.5}
    (value, error), (expected, _) = solve(model.replace(interest=1e-11), 0.3, **grid), solve(model, **grid)
    assert (abs(value - expected) < error).all()


def test_too_many_periods_are_refused():
    sizes = 1 + np.arange(1200) / 1200
    model = rl.RiskModel(
        premium=4, claim_rate=1, claims=CLAIMS, plan={"start": np.arange(1200) / 12, "claim_size": sizes}
    )
    with pytest.raises(rl.Refusal, match="fewer periods"):
        solve(model, u=5, t=100)


def test_a_density_with_jumps_is_refused_under_uncertain_returns():
    """The mesh would smear the jump at y = u, and state an error far smaller than the jump."""
    model = rl.RiskModel(premium=3, claim_rate=1.4, claims=CLAIMS, interest=0.05, interest_sd=0.1)
    with pytest.raises(rl.Refusal, match="cannot follow the jumps"):
        solve(model, u=4, t=2, y=4, quantities="surplus_density")
