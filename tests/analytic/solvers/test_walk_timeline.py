"""The walks on timelines whose periods differ, against changes of the clock, closed forms and a plain simulation."""

import math
from dataclasses import replace

import numpy as np
import pytest
from lattice_ruin import lattice_ruin
from scipy import stats

import ruinlab as rl
from ruinlab.analytic import Budget
from ruinlab.analytic.numerics.allowance import Allowance
from ruinlab.analytic.solvers.galerkin.problem import Problem
from ruinlab.analytic.solvers.walk import characteristics
from ruinlab.analytic.solvers.walk.lattice import on_lattice
from ruinlab.analytic.solvers.walk.recursion import at_checks
from ruinlab.model import Query
from ruinlab.model.penalty import Penalty
from ruinlab.model.timeline import Line, Period, Timeline

WHOLE = rl.Discrete(values=[1, 2, 5], probabilities=[0.5, 0.3, 0.2])
OTHER = rl.Discrete(values=[1.5, 4], probabilities=[0.7, 0.3])
SMOOTH, HEAVY = rl.Gamma(shape=2, rate=1), rl.Pareto(shape=2.5, minimum=0.5)


def period(start, end, premium, rate, claims, *, force=0.0, inflation=0.0, volatility=0.0, cv=0.0, **dates):
    return Period(start, end, premium, force, inflation, volatility, (Line("all", claims, rate, cv),), **dates)


def query(quantity, u, t, y=0.0, **keys):
    return Query(quantity, *(np.atleast_1d(np.asarray(axis, float)) for axis in (u, t, y)), **keys)


def checked(timeline, asked, enough=1e-5):
    with np.errstate(all="ignore"), Budget(enough=enough).applied():
        found = at_checks(timeline, asked, Allowance(60))
    return found.value.ravel(), found.error.ravel()


def test_seasons_of_volume_only_change_the_lattices_clock():
    model = rl.RiskModel(premium=2.5, claim_rate=0.9, claims=WHOLE)
    seasons = Timeline((period(0, 0.7, 2.5, 0.9, WHOLE), period(0.7, 1, 7.5, 2.7, WHOLE)))
    expected = np.array([lattice_ruin(model, 1.3, clock) for clock in (0.5, 1.3, 3.5)])
    for quantity, truth in ("ruin_probability", expected[:, 0]), ("ruin_time_density", expected[:, 1] * [1, 3, 1]):
        value, _ = on_lattice(Problem(seasons, query(quantity, 1.3, [0.5, 0.9, 2.3])))
        assert value.ravel() == pytest.approx(truth, rel=1e-11)


@pytest.mark.parametrize("quantity", ["ruin_probability", "deficit_distribution", "deficit_density"])
def test_the_moving_grid_meets_the_lattice_where_claims_change(quantity):
    plan = Timeline((period(0, 0.63, 2.5, 0.9, WHOLE), period(0.63, math.inf, 4.1, 1.7, OTHER)), repeats_from=1)
    asked = query(quantity, [0, 2.2], 1.4, 0.83 * (quantity != "ruin_probability"))
    expected, _ = on_lattice(Problem(plan, asked))
    with np.errstate(all="ignore"), Budget(enough=1e-4).applied():
        found = characteristics.solve(plan, asked)
    assert (abs(found.value - expected) <= found.error).all()
    assert (found.error < 1e-3 * expected).all()


def test_interest_before_any_claim_only_moves_the_grids_start():
    later = period(0, math.inf, 2.5, 0.9, WHOLE)
    plan = Timeline((period(0, 1, 1, 0, WHOLE, force=0.3), replace(later, start=1)), repeats_from=1)
    moved = (0.5 + 1 / 0.3) * math.exp(0.3) - 1 / 0.3
    expected = lattice_ruin(rl.RiskModel(premium=2.5, claim_rate=0.9, claims=WHOLE), moved, 1)[0]
    with np.errstate(all="ignore"), Budget(enough=1e-5).applied():
        found = characteristics.solve(plan, query("ruin_probability", 0.5, 2))
    assert abs(found.value.item() - expected) <= found.error.item() < 1e-4 * expected


def test_one_check_after_two_laws_on_a_lattice():
    plan = Timeline((period(0, 0.4, 2, 3, WHOLE), period(0.4, 1, 4.5, 1, OTHER, checked=True)), checks_only=True)
    halves = np.ones(1)
    for law, count in (WHOLE, 1.2), (OTHER, 0.6):
        for amount, chance in zip(*law.atoms, strict=True):
            total = np.bincount(np.arange(12) * round(2 * amount), stats.poisson.pmf(np.arange(12), count * chance))
            halves = np.convolve(halves, total)
    value, error = checked(plan, query("ruin_probability", 1, 1.9))
    # A loss of just 1 + 0.8 + 2.7 is no ruin.
    assert abs(value - 1 + halves[:10].sum()) <= error + 1e-14
    assert error < 1e-9


def test_a_mean_deficit_adds_up_the_periods_with_their_interest():
    periods = period(0, 0.4, 0, 2, HEAVY, force=0.3), period(0.4, 1, 0, 1, SMOOTH, force=-0.2, checked=True)
    expected = 2 * HEAVY.mean * math.expm1(0.12) / 0.3 * math.exp(-0.12) + SMOOTH.mean * math.expm1(-0.12) / -0.2
    asked = query("discounted_penalty", 0, 1, penalty=Penalty(deficit=1))
    value, error = checked(Timeline(periods, checks_only=True), asked)
    assert abs(value - expected) <= error < 1e-4 * expected


@pytest.mark.parametrize("cv", [0, 0.7])
def test_checks_of_a_plan_against_a_plain_simulation(cv):
    periods = (
        period(0, 0.3, 3, 2, SMOOTH, force=0.4, inflation=0.5, cv=cv, redraws=True),
        period(0.3, 0.5, 1, 1, HEAVY, volatility=0.8, cv=cv, checked=True),
        period(0.5, 1, 6, 2, WHOLE, force=-0.3, inflation=0.2, cv=cv, checked=True),
    )
    plan, rng, paths = Timeline(periods, checks_only=True), np.random.default_rng(3), 200_000
    surplus, deficit, prices = np.full(paths, 2.0), np.full(paths, math.inf), 1.0
    for terms in plan.through(1.5):
        (line,), growth = terms.lines, math.exp(terms.force * terms.length)
        if terms.redraws:
            factor = rng.gamma(cv**-2, cv**2, paths) if cv else np.ones(paths)
        owner = np.repeat(np.arange(paths), rng.poisson(line.claim_rate * terms.length * factor))
        claims = line.claims.sample(rng, owner.size) * growth ** rng.random(owner.size)
        earned = terms.premium * ((growth - 1) / terms.force if terms.force else terms.length)
        noise = terms.volatility * math.sqrt(terms.length) * rng.normal(size=paths)
        surplus = surplus * growth + earned + noise - np.bincount(owner, claims, paths)
        prices *= math.exp(terms.inflation * terms.length)
        deficit = np.where(terms.checked & (surplus < 0) & np.isinf(deficit), -surplus * prices, deficit)
    value, error = checked(plan, query("deficit_distribution", 2, 1.7, [1, 5], nominal=True), enough=1e-3)
    expected = (deficit[:, None] <= [1, 5]).mean(axis=0)
    assert (abs(value - expected) < 4 * np.sqrt(expected / paths) + error).all()
    assert (error < 2e-3 * value).all()
