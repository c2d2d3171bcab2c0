"""The solver on timelines whose periods differ, against changes of the clock and a plain simulation."""

import math
from dataclasses import replace

import numpy as np
import pytest

import ruinlab as rl
from ruinlab.analytic import Budget
from ruinlab.analytic.solvers.galerkin import pde
from ruinlab.analytic.solvers.galerkin.problem import Problem
from ruinlab.model import Query
from ruinlab.model.penalty import Penalty
from ruinlab.model.timeline import Line, Period, Timeline

INF = math.inf
SMALL, LARGE = rl.Exponential(mean=0.6), rl.Gamma(shape=2, rate=1)
ATOMS = rl.Discrete(values=[0.9, 3.1], probabilities=[0.6, 0.4])


def period(start, end, premium, rate, claims, *, force=0.0, inflation=0.0, volatility=0.0, cv=0.0, redraws=False):
    return Period(start, end, premium, force, inflation, volatility, (Line("all", claims, rate, cv),), redraws)


def solve(timeline, quantity, u, t, y=0.0, *, enough=1e-7, **keys):
    query = Query(quantity, *(np.atleast_1d(np.asarray(axis, float)) for axis in (u, t, y)), **keys)
    with np.errstate(all="ignore"), Budget(enough=enough).applied():
        return [part.squeeze() for part in pde.solve(Problem(timeline, query))]


def test_seasons_of_volume_only_change_the_clock():
    model = rl.RiskModel(premium=2.5, claim_rate=1, claims=LARGE)
    seasons = Timeline((period(0, 0.5, 2.5, 1, LARGE), period(0.5, 0.75, 0, 0, LARGE), period(0.75, 1, 10, 4, LARGE)))
    t, clock, volume = [0.3, 0.6, 3.75, 5.9], [0.3, 0.5, 5, 8.6], np.array([1, 0, 4, 4])
    for quantity, factor in ("ruin_probability", 1), ("ruin_time_density", volume):
        expected = factor * rl.exact(model, u=2, t=clock, quantities=quantity, method="phase_type_finite")["value"]
        value, error = solve(seasons, quantity, 2, t)
        assert (abs(value - expected) <= error + 1e-12).all()
        assert (error < 1e-7).all()


def test_a_start_with_no_claims_only_moves_the_surplus():
    model = rl.RiskModel(premium=2.5, claim_rate=1, claims=LARGE, volatility=0.9)
    plan = Timeline((period(0, 2, 1, 0, SMALL, force=-0.3), period(2, INF, 2.5, 1, LARGE, volatility=0.9)), 1)
    moved = 1 / 0.3 + (np.array([0, 9]) - 1 / 0.3) * math.exp(-0.6)
    value, error = solve(plan, "ruin_probability", [0, 9], INF)
    assert (abs(value - rl.exact(model, u=moved, t=INF)["value"]) <= error + 1e-12).all()
    assert (error < 1e-6).all()


def plan(later_claims, cv):
    """The first draw spans two periods, and the last period recurs."""
    periods = (
        period(0, 0.4, 1.0, 2.0, SMALL, force=0.3, inflation=0.5, cv=cv, redraws=True),
        period(0.4, 1, 0.7, 0.8, later_claims, force=-0.2, inflation=-0.2, cv=cv),
        period(1, 1.5, 4.0, 1.5, later_claims, force=0.1, inflation=0.3, cv=cv, redraws=True),
    )
    return Timeline(periods, repeats_from=2)


def simulated(timeline, u, t, paths=400_000):
    """Of each path: its time of ruin or inf, and in nominal money its surplus before and its deficit."""
    rng, surplus, log_prices = np.random.default_rng(5), np.full(paths, float(u)), 0.0
    time, before, deficit = np.full((3, paths), INF)
    for terms in timeline.through(t):
        (line,), rest = terms.lines, -terms.premium / terms.force
        if terms.redraws:
            variance = line.claim_rate_cv**2
            factor = rng.gamma(1 / variance, variance, paths) if variance else np.ones(paths)
        alive, now = np.flatnonzero(np.isinf(time)), np.full(paths, float(terms.start))
        while alive.size:
            due = np.minimum(
                now[alive] + rng.exponential(size=alive.size) / (line.claim_rate * factor[alive]), terms.end
            )
            surplus[alive] = rest + (surplus[alive] - rest) * np.exp(terms.force * (due - now[alive]))
            now[alive], alive = due, alive[due < terms.end]
            claims = line.claims.sample(rng, alive.size)
            surplus[alive] -= claims
            ruined, fatal, alive = alive[surplus[alive] < 0], claims[surplus[alive] < 0], alive[surplus[alive] >= 0]
            prices = np.exp(log_prices + terms.inflation * (now[ruined] - terms.start))
            time[ruined], deficit[ruined] = now[ruined], -surplus[ruined] * prices
            before[ruined] = (surplus[ruined] + fatal) * prices
        log_prices += terms.inflation * terms.length
    return time, before, deficit


def assert_agrees(found, scores, within):
    (value, error), mean, se = found, scores.mean(), scores.std() / math.sqrt(scores.size)
    assert abs(value.mean() - mean) < 4 * se + error.mean()
    assert se + error.mean() < within * mean


@pytest.mark.parametrize("cv", [0, 0.8])
def test_periods_are_taken_in_order_and_share_their_draws(cv, monkeypatch):
    monkeypatch.setattr(pde, "YEARLY_CELLS", (7, 10, 14))
    timeline, keys = plan(LARGE, cv), {"enough": 1e-3, "nominal": True}
    time, _, deficit = simulated(timeline, 1, 2.2)
    for t, *found in zip([0.7, 2.2], *solve(timeline, "ruin_probability", 1, [0.7, 2.2], enough=1e-3), strict=True):
        assert_agrees(found, time <= t, 0.004)
    assert_agrees(solve(timeline, "deficit_distribution", 1, 2.2, 0.8, **keys), deficit <= 0.8, 0.005)
    penalty = solve(timeline, "discounted_penalty", 1, 2.2, discount=0.4, penalty=Penalty(deficit=1), **keys)
    assert_agrees(penalty, np.exp(-0.4 * time) * np.nan_to_num(deficit, posinf=0), 0.005)


def test_the_first_claim_may_come_in_any_period(monkeypatch):
    """Its term is taken apart for these densities. Each is averaged over a window, which the paths can count."""
    monkeypatch.setattr(pde, "YEARLY_CELLS", (7, 10, 14, 20))
    window = np.linspace(-0.075, 0.075, 4)

    def check(timeline, quantity, t, y, amounts, middle):
        value, _ = solve(timeline, quantity, 1, t, y, enough=1e-2, nominal=quantity != "ruin_time_density")
        # The se is below 2%. On these coarse meshes the stated errors are too wide to catch a fault.
        assert value.mean() == pytest.approx(5 * (abs(amounts - middle) < 0.1).mean(), rel=0.06)

    _, before, _ = simulated(plan(LARGE, 0.8), 1, 1.4)
    check(plan(LARGE, 0.8), "surplus_density", 1.4, 2.6 + window, before, 2.6)
    time, _, deficit = simulated(plan(ATOMS, 0.8), 1, 1.4)
    check(plan(ATOMS, 0.8), "ruin_time_density", 0.7 + window, 0, time, 0.7)
    check(plan(ATOMS, 0.8), "deficit_density", 1.4, 1 + window, deficit, 1)


def test_timelines_beyond_the_solver_are_refused():
    first, second = period(0, 1, 2, 1, SMALL), period(1, 2, 3, 1, SMALL)
    for timeline, t, reason in [
        (Timeline((first, second), repeats_from=None), INF, "stop changing"),
        (Timeline((first, second), repeats_from=None), 3, "known beyond t"),
        (Timeline((replace(first, lines=first.lines * 2),)), 1, "one law for the claims"),
        (Timeline((period(0, 1, 2, 1, SMALL, cv=0.3),)), 1, "drawn afresh"),
    ]:
        with pytest.raises(rl.Refusal, match=reason):
            solve(timeline, "ruin_probability", 1, t)
