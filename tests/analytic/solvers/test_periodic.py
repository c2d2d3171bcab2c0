"""Ruin that counts only at the checks."""

import math

import numpy as np
import pytest
from scipy import integrate, stats

import ruinlab as rl

MODEL = rl.RiskModel(premium=2.9, claim_rate=1.4, check_every=1, claims=rl.Gamma(shape=2, rate=1.3))
LARGE = rl.RiskModel(premium=201_500, claim_rate=100_000, check_every=1, claims=rl.Gamma(shape=0.5, rate=0.25))
MEMORYLESS = MODEL.replace(claims=rl.Exponential(mean=1.5))
ATOMS = rl.Discrete(values=[1, 3], probabilities=[0.6, 0.4])
HEAVY = MODEL.replace(claims=rl.Pareto(shape=2.5, minimum=0.5))
LAYER = rl.Reinsurance(kind="excess_of_loss", retention=2, limit=1.5, loading=0.3)
PENALTY = {"quantities": "discounted_penalty"}


def solve(model, method="check_recursion", **grid):
    result = rl.exact(model, method=method, **grid)
    return result["value"], result["error"]


def assert_gives(expected, model, slack=0.0, rel=1e-6, **grid):
    value, error = solve(model, **grid)
    assert (np.abs(value - expected) <= error + slack).all()
    assert (error <= rel * value).all()


@pytest.mark.parametrize("method", ["check_recursion", "first_check"])
@pytest.mark.parametrize(
    ("model", "u", "expected"),
    [
        (MODEL.replace(claim_rate_cv=0.4), 4, 0.05012134853),
        (LARGE, 1000, 0.01142831074),
        (LARGE, 3000, 2.212779132e-05),
        (LARGE.replace(claim_rate_cv=0.05), 25_000, 0.005491796426),
    ],
)
def test_reference_values_at_the_first_year_end(method, model, u, expected):
    assert_gives(expected, model, 5e-10 * expected, method=method, u=u, t=1)


def test_simulated_reference_values():
    assert_gives(0.1516499, MODEL.replace(check_every=0.25, interest=0.01, inflation=0.04), 3 * 0.00011, u=4, t=3)
    assert_gives(0.1260028, MODEL.replace(volatility=0.8, claim_rate_cv=0.3, reinsurance=LAYER), 3 * 0.0001, u=4, t=5)


@pytest.mark.parametrize("changes", [{}, {"claim_rate_cv": 0.7, "check_every": 0.5}, {"premium": 0}])
@pytest.mark.parametrize(
    "asked",
    [
        {},
        {"quantities": "deficit_distribution", "y": [0.3, 5], "money": "nominal"},
        PENALTY | {"discount": 0.1, "penalty": {"surplus": 1, "deficit": 0.5}, "money": "nominal"},
    ],
)
def test_the_two_methods_agree_far_into_the_tail(changes, asked):
    model = MODEL.replace(interest=0.06, inflation=0.06, **changes)
    grid = {"u": [0.5, 60], "t": model.check_every} | asked
    expected, slack = solve(model, "first_check", **grid)
    assert_gives(expected, model, slack, **grid)


@pytest.mark.parametrize("cv", [0, 0.6])
def test_two_checks_in_a_year_share_its_claim_rate(cv):
    n = np.arange(80)
    if cv:
        total = n[:, None] + n
        counts = stats.nbinom.pmf(total, cv**-2, 1 / (1 + 1.4 * cv**2)) * stats.binom.pmf(n, total, 0.5)
    else:
        counts = np.outer(stats.poisson.pmf(n, 0.7), stats.poisson.pmf(n, 0.7))
    claims = stats.gamma(2 * n[1:], scale=1 / 1.3)

    def second(loss):
        """By the first period's count, E[surplus at the first check × exp(-0.1); ruin at the second]."""
        return math.exp(-0.1) * (5.45 - loss) * counts[:, 1:] @ claims.sf(6.9 - loss)

    first = math.exp(-0.05) * 4 * counts.sum(axis=1)[1:] @ claims.sf(5.45)
    later = second(0)[0] + integrate.fixed_quad(np.vectorize(lambda x: claims.pdf(x) @ second(x)[1:]), 0, 5.45, n=40)[0]
    model = MODEL.replace(check_every=0.5, claim_rate_cv=cv)
    assert_gives(first + later, model, u=4, t=1, discount=0.1, penalty={"surplus": 1}, **PENALTY)


@pytest.mark.parametrize("premium", [0, 3, 2.9])
def test_whole_claims_against_a_plain_recursion_where_a_surplus_of_0_is_no_ruin(premium):
    year = np.zeros(100)
    for threes in range(30):
        year[3 * threes :] += stats.poisson.pmf(threes, 0.56) * stats.poisson.pmf(np.arange(100 - 3 * threes), 0.84)
    alive, expected = np.ones(1), []
    for t in range(1, 5):
        alive = np.convolve(alive, year)[: math.floor(4 + premium * t) + 1]
        expected.append(1 - alive.sum())
    assert_gives(expected, MODEL.replace(claims=ATOMS, premium=premium), 1e-14, u=4, t=[1, 2, 3, 4])


def test_a_brownian_term_against_a_normal_mixture():
    n = np.arange(60)
    expected = stats.poisson.pmf(n, 1.4) @ stats.norm.cdf(1.7 * n - 6.9, scale=0.8)
    model = MODEL.replace(claims=rl.Discrete(values=[1.7], probabilities=[1]), volatility=0.8)
    assert_gives(expected, model, u=4, t=1)


@pytest.mark.parametrize("claims", [MODEL.claims, HEAVY.claims, ATOMS])
@pytest.mark.parametrize("force", [0.1, -0.1])
def test_with_nothing_to_pay_from_the_deficit_has_the_moments_of_the_claims(claims, force):
    model = MODEL.replace(premium=0, claims=claims, interest=force)
    mean = 1.4 * claims.mean * math.expm1(force) / force
    variance = 1.4 * claims.moment(2) * math.expm1(2 * force) / (2 * force)
    assert_gives(mean, model, u=0, t=1, penalty={"deficit": 1}, **PENALTY)
    assert_gives(variance + mean**2, model, rel=1e-5, u=0, t=1, penalty={"deficit": 2}, **PENALTY)


@pytest.mark.usefixtures("six_digits")
def test_a_heavy_tail_with_no_premium_against_the_solver():
    model = MODEL.replace(claims=rl.Lomax(shape=2.5, scale=2), premium=0, check_every=None, interest=0.05)
    expected, slack = solve(model, "pde", u=[3, 20], t=2)
    assert (slack < 1e-4 * expected).all()
    assert_gives(expected, model.replace(check_every=0.5), slack, u=[3, 20], t=2)
    assert_gives(expected, model, slack, u=[3, 20], t=2)


def test_ever_more_frequent_checks_tend_to_ruin_at_any_time():
    always = solve(MODEL.replace(check_every=None), "phase_type_finite", u=4, t=2)[0][0]
    found = np.array([solve(MODEL.replace(check_every=1 / n), u=4, t=2)[0][0] for n in (8, 16, 32, 64)])
    assert (np.diff([*found, always]) > 0).all()
    assert np.polyfit([1 / 8, 1 / 16, 1 / 32, 1 / 64], found, 3)[-1] == pytest.approx(always, rel=1e-5)


def test_ultimate_ruin_from_0_against_spitzers_identity():
    n, years = np.arange(1, 1500), np.arange(1, 400)[:, None]
    model = MEMORYLESS.replace(premium=4)
    above = (stats.poisson.pmf(n, 1.4 * years) * stats.gamma.sf(4 * years, n, scale=1.5)).sum(axis=1)
    assert_gives(-math.expm1(-(above / years[:, 0]).sum()), model, u=0, t="inf")


@pytest.mark.parametrize(
    ("model", "asked", "reason"),
    [
        (HEAVY, {"t": "inf"}, "needs a light tail"),
        (MODEL.replace(claim_rate_cv=0.3, interest=0.05), {"t": "inf"}, "a real force it needs a finite t"),
        (MODEL, PENALTY | {"t": "inf", "penalty": {"deficit": 1}}, "the deficit needs a finite t"),
        (MODEL, PENALTY | {"t": 2, "penalty": lambda x, y: x + y}, "not as a function"),
    ],
)
def test_refusals_give_the_reason(model, asked, reason):
    with pytest.raises(rl.Refusal, match=reason):
        solve(model, u=4, **asked)


def test_nothing_happens_before_or_between_checks():
    result = rl.exact(MODEL, u=4, t=[0.5, 2, 2.9])
    assert result["value"][0] == 0 < result["value"][1] == result["value"][2]
    assert "first check" in " ".join(result.notes)


@pytest.mark.parametrize(("u", "expected", "se"), [(20, 1.023e-19, 1.3e-21), (80, 4.15e-72, 2e-73)])
def test_rare_ruin_under_an_uncertain_rate_with_years_between_checks(u, expected, se):
    """The values are from tilted paths. The first year's claims weigh most, and limit the walk's own tilt."""
    claims = rl.Weibull(shape=3.2, scale=1)
    model = rl.RiskModel(premium=1, claim_rate=0.2, claims=claims, interest=0.116, claim_rate_cv=0.95, check_every=3.6)
    assert_gives(expected, model, slack=4 * se, rel=1e-4, u=u, t=8)
