"""Renewal arrivals with any waits, and discrete time, against closed forms and sums that are written out here."""

import math
from fractions import Fraction

import numpy as np
import pytest
from scipy import integrate, optimize, stats

import ruinlab as rl
from tests.reference import WITNESS_CASES

YEARLY = rl.Discrete(values=[1], probabilities=[1])
LOSSES = rl.Discrete(values=[0, 2, 4], probabilities=[0.6, 0.3, 0.1])
RENEWALS = [case for case in WITNESS_CASES if case[1].waits]


def solve(model, enough=1e-5, **grid):
    with rl.analytic.Budget(enough=enough).applied():
        found = rl.exact(model, method="claim_by_claim", **grid)
    return found["value"], found["error"]


def assert_right(found, expected, at_most):
    value, error = found
    assert (abs(value - expected) <= error + 1e-15).all()
    assert (error <= at_most * np.abs(expected) + 1e-11).all()


@pytest.mark.usefixtures("coarse_meshes_first")
@pytest.mark.parametrize(("name", "model", "quantity", "keys", "rows"), RENEWALS, ids=[case[0] for case in RENEWALS])
def test_reference_values(name, model, quantity, keys, rows):
    for row in rows:
        (value,), (error,) = solve(model, u=row["u"], t=row["t"], quantities=quantity, **keys)
        assert abs(value - row["value"]) <= error + 4 * row.get("se", 1e-9 * value)
        assert error < 2e-5 * value + 2e-11


def test_premiums_in_advance_with_interest():
    """The surplus of 1 and the premium earn 10% before each loss."""

    def ruin(surplus, years):
        after = [((surplus + 2) * Fraction(11, 10) - loss, p) for loss, p in ((0, 0.6), (2, 0.3), (4, 0.1))]
        return sum(p * (1 if left < 0 else years > 1 and ruin(left, years - 1)) for left, p in after)

    plan = {"payment": [-2], "repeat": 1}
    model = rl.RiskModel(premium=0, waits=YEARLY, claims=LOSSES, interest=math.log(1.1), plan=plan)
    assert ruin(1, 3) == pytest.approx(0.139)
    # From 18/11 the largest loss leaves just nothing.
    expected = [ruin(u, t) for u in (1, Fraction(18, 11)) for t in (1, 3, 7)]
    assert_right(solve(model, u=[1, 18 / 11], t=[1, 3.5, 7]), expected, 1e-12)
    (value, ever), error = solve(model, u=1, t=[7, "inf"])
    assert value < ever < value + 1e-3 and error[1] < 1e-6


@pytest.mark.parametrize("up", [0.502, 0.7])
@pytest.mark.parametrize("keys", [{"premium": 0.1}, {"premium": 0, "plan": {"payment": [-0.1], "repeat": 1}}])
def test_the_gamblers_ruin_and_its_mean_time(up, keys):
    model = rl.RiskModel(waits=YEARLY, claims=rl.Discrete(values=[0, 0.2], probabilities=[up, 1 - up]), **keys)
    grid, steps = {"u": [0, 0.3, 0.35, 4], "t": "inf"}, np.array([1, 4, 4, 41])
    ruin = ((1 - up) / up) ** steps
    assert_right(solve(model, **grid), ruin, 1e-7)
    mean_time = rl.exact(model, quantities="discounted_penalty", penalty={"time": 1}, **grid)
    assert_right((mean_time["value"], mean_time["error"]), ruin * steps / (2 * up - 1), 1e-7)


def test_a_payment_comes_after_the_claim_and_can_ruin():
    model = rl.RiskModel(premium=2, waits=YEARLY, claims=LOSSES, plan={"start": [0, 1, 1.5], "payment": [0, 1, 2]})
    # The first year leaves 3, 1 or -1, and the payments at 1 and 1.5 then leave 2 or 0, and 1 or -1.
    assert_right(solve(model, u=1, t=[1, 1.4, 1.5, 2]), [0.1, 0.1, 0.4, 0.46], 1e-12)
    assert_right(solve(model, u=1, t=2, y=[0.9, 1, 2], quantities="deficit_distribution"), [0, 0.4, 0.46], 1e-12)


def test_exponential_claims_in_discrete_time():
    """Chan and Zhang's (2006) closed form, for each year in which ruin may come."""
    model, u, n = rl.RiskModel(premium=1.3, waits=YEARLY, claims=rl.Exponential(mean=1)), 2.0, np.arange(1, 2000)
    by_year = stats.poisson.pmf(n - 1, u + 1.3 * n) * (u + 1.3) / (u + 1.3 * n)
    expected = [by_year[:3].sum(), by_year[:20].sum(), by_year.sum()]
    assert_right(solve(model, u=u, t=[3, 20, "inf"]), expected, 1e-5)
    in_advance = model.replace(premium=0, plan={"payment": [-1.3], "repeat": 1})
    assert_right(solve(in_advance, u=u, t=[3, 20, "inf"]), expected, 1e-5)
    for each in (model, in_advance):
        found = rl.exact(each, u=u, t=[20, "inf"], quantities="discounted_penalty", penalty={"time": 2}, discount=0.01)
        weighted = by_year * n**2 * np.exp(-0.01 * n)
        assert_right((found["value"], found["error"]), [weighted[:20].sum(), weighted.sum()], 1e-5)


def test_two_waits_agree_on_atoms_and_on_the_mesh():
    """A claim that is spread thinly about each atom changes nothing, away from ties."""
    waits = rl.Discrete(values=[0.5, 2], probabilities=[0.6, 0.4])
    thin = rl.Mixture(components=[(p, rl.Uniform(low=x - 0.02, high=x + 0.02)) for x, p in ((1, 0.7), (3, 0.3))])
    model = rl.RiskModel(premium=2, waits=waits, claims=rl.Discrete(values=[1, 3], probabilities=[0.7, 0.3]))
    assert_right(solve(model.replace(claims=thin), 1e-3, u=1.5, t=2.5), solve(model, u=1.5, t=2.5)[0], 1e-2)


def test_uniform_waits_at_their_own_break():
    """With no wait below 1, ruin by t = 2 needs the first claim, and its density at 2 is taken from the right."""
    model = rl.RiskModel(premium=2, waits=rl.Uniform(low=1, high=2), claims=rl.Exponential(mean=2), interest=0.1)

    def ruinous(wait):
        return math.exp(-(math.exp(0.1 * wait) + 20 * math.expm1(0.1 * wait)) / 2)

    assert_right(solve(model, 1e-3, u=1, t=2), integrate.quad(ruinous, 1, 2)[0], 1e-3)
    assert_right(solve(model, 1e-3, u=1, t=1, quantities="ruin_time_density"), ruinous(1), 1e-3)


def test_heavy_tailed_waits_with_a_discount():
    waits, discount = stats.lognorm(1.2), 0.05

    def gap(r):
        return waits.expect(lambda w: math.exp(-(discount + 1.5 * r) * w)) - (1 - 2 * r)

    root = optimize.brentq(gap, 1e-3, 0.5, xtol=1e-10)
    model = rl.RiskModel(premium=1.5, waits=rl.Lognormal(meanlog=0, sdlog=1.2), claims=rl.Exponential(mean=2))
    value, _ = solve(model, u=3, t=[400, "inf"], quantities="discounted_penalty", discount=discount)
    assert value == pytest.approx((1 - 2 * root) * math.exp(-3 * root), rel=1e-6)


@pytest.mark.parametrize("claims", [LOSSES, rl.Exponential(mean=1)])
def test_checks_are_taken_only_if_each_claim_comes_at_one(claims):
    model, grid = rl.RiskModel(premium=2, waits=YEARLY, claims=claims), {"u": 1, "t": [2.5, "inf"]}
    assert_right(solve(model.replace(check_every=1), **grid), solve(model, **grid)[0], 1e-4)
    with pytest.raises(rl.Refusal, match="a check at each claim"):
        solve(model.replace(check_every=2), **grid)
