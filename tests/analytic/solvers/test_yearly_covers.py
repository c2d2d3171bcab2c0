"""Ruin at checks with lines' own rates and with yearly covers, against sums and paths that are written out here."""

import itertools
import math
from collections import defaultdict
from fractions import Fraction

import numpy as np
import pytest
from scipy import integrate, stats

import ruinlab as rl
from tests.reference import COVER_CASES, LINE_CASES

GAMMA = rl.Gamma(shape=2, rate=1.3)
AT_CHECKS = [case for case in LINE_CASES + COVER_CASES if case[1].check_every]


def solve(model, **grid):
    found = rl.exact(model, method="check_recursion", **grid)
    return found["value"], found["error"]


@pytest.mark.parametrize(("name", "model", "quantity", "rows"), AT_CHECKS, ids=[case[0] for case in AT_CHECKS])
def test_reference_values(name, model, quantity, rows):
    for row in rows:
        (value,), (error,) = solve(model, u=row["u"], t=row["t"])
        assert error < 1e-5 * value
        assert abs(value - row["value"]) < error + 4 * row.get("se", 2e-10)


def total_above(x, counts):
    """The tail of a year's total of GAMMA claims, whose number has this law."""
    n = np.arange(1, 120)
    return counts.pmf(n) @ stats.gamma.sf(x, 2 * n, scale=1 / 1.3)


@pytest.mark.parametrize("limit", [4, None, 1e9])
def test_a_stop_loss_that_leaves_just_nothing_does_not_ruin(limit):
    treaty = {"kind": "stop_loss", "retention": 9, "limit": limit, "premium": 1}
    model = rl.RiskModel(premium=6, claim_rate=3, claims=GAMMA, check_every=1, claim_rate_cv=0.5, reinsurance=treaty)
    value, error = solve(model, u=[3.5, 4], t=1)
    counts = stats.nbinom(4, 4 / 7)
    expected = [total_above(8.5, counts), total_above(9 + (limit or math.inf), counts)]
    assert (abs(value - expected) <= error).all() and (error < 1e-6).all()


def test_own_and_common_rates_multiply():
    lines = [
        {"name": name, "premium": 3, "claim_rate": rate, "claims": GAMMA, "claim_rate_cv": cv}
        for name, rate, cv in (("A", 2, 0.5), ("B", 1, 1.0))
    ]
    n = np.arange(120)
    tails = np.append(0, stats.gamma.sf(11, 2 * n[1:], scale=1 / 1.3))

    def given(common):
        counts = [stats.nbinom.pmf(n, shape, shape / (shape + rate * common)) for rate, shape in ((2, 4), (1, 1))]
        return np.convolve(*counts)[: n.size] @ tails * stats.gamma.pdf(common, 25, scale=1 / 25)

    (value,), (error,) = solve(rl.RiskModel(line=lines, claim_rate_cv=0.2, check_every=1), u=5, t=1)
    assert abs(value - integrate.fixed_quad(np.vectorize(given), 0.1, 3, n=50)[0]) < error < 1e-7


def test_own_rates_hold_between_the_checks_of_a_year():
    """With no income in the year, the checks within it change nothing, and their rule must match the closed form."""
    lines = [
        {
            "name": f"Line {k}",
            "premium": 1,
            "claim_rate": 1 + k / 2,
            "claims": GAMMA.scaled(1 + k),
            "claim_rate_cv": 0.3,
        }
        | {"plan": {"premium": [0]}}
        for k in range(4)
    ]
    model = rl.RiskModel(line=lines, claim_rate_cv=0.2, check_every=1)
    with rl.analytic.Budget(enough=2e-3).applied():
        halves = solve(model.replace(check_every=0.5), u=60, t=1)
    whole = solve(model, u=60, t=1)
    assert abs(halves[0] - whole[0]) < halves[1] + whole[1] < 1e-4


SIZES, CHANCES = (1, 3, 5, 10), (0.5, 0.25, 0.15, 0.1)
PROGRAMME = [
    {"kind": "excess_of_loss", "retention": 2, "limit": 2, "premium": 1, "aggregate_deductible": 1}
    | {"reinstatements": 1, "reinstatement_premium": 0.5},
    {"kind": "excess_of_loss", "retention": 4, "limit": 5, "premium": 0.5, "aggregate_limit": 7},
    {"kind": "stop_loss", "retention": 7, "limit": 3, "premium": 0.5},
]


def net_of_programme(gross, first, second):
    """From the year's total, and its totals in the two layers."""
    recovered = np.clip(first - 1, 0, 4)
    kept = gross - recovered - np.minimum(second, 7)
    return kept - np.clip(kept - 7, 0, 3) + np.minimum(recovered, 2) / 4


def test_claims_on_a_lattice_are_exact_with_their_ties():
    counts = np.array(list(itertools.product(range(17), range(14), range(12), range(11))))
    chances = stats.poisson.pmf(counts, 1.5 * np.array(CHANCES)).prod(axis=1)
    losses = net_of_programme(counts @ SIZES, counts @ (0, 1, 2, 2), counts @ (0, 0, 1, 5))
    year = defaultdict(float)
    for loss, chance in zip(losses, chances, strict=True):
        year[Fraction(loss)] += chance

    def ruin(u, years):
        return sum(p * (1 if u + 4 < x else years > 1 and ruin(u + 4 - x, years - 1)) for x, p in year.items())

    claims = rl.Discrete(values=SIZES, probabilities=CHANCES)
    model = rl.RiskModel(premium=6, claim_rate=1.5, claims=claims, check_every=1, reinsurance=PROGRAMME)
    value, error = solve(model, u=[0, 3, 3.4, 3.5], t=[1, 2])
    expected = [ruin(Fraction(u), t) for u in (0, 3, 3.4, 3.5) for t in (1, 2)]
    assert (abs(value - expected) <= error).all() and (error < 1e-8).all()


def test_a_programme_under_a_stop_loss_on_all_lines_agrees_with_direct_paths():
    rng, paths = np.random.default_rng(5), 200_000

    def totals(rates, law, *layers):
        owner = np.repeat(np.arange(paths), rng.poisson(rates))
        claims = law.sample(rng, owner.size)
        return [np.bincount(owner, np.clip(claims - low, 0, width), paths) for low, width in layers]

    fire, surplus, ruined = rl.Lognormal(meanlog=0.4, sdlog=1), 4.15, False
    for _ in range(2):
        common = rng.gamma(16, 1 / 16, paths)
        gross, first, second = totals(2 * common * rng.gamma(4, 1 / 4, paths), fire, (0, np.inf), (2, 2), (4, 5))
        paid = np.clip(first - 1, 0, 2) / 4
        kept = net_of_programme(gross, first, second) - paid + totals(common, GAMMA, (0, np.inf))[0]
        surplus = surplus + 5.6 - (kept - np.clip(kept - 9, 0, 2)) - paid
        ruined = ruined | (surplus < 0)
    lines = [
        {"name": "Fire", "premium": 6, "claim_rate": 2, "claims": fire, "claim_rate_cv": 0.5, "reinsurance": PROGRAMME},
        {"name": "Motor", "premium": 2, "claim_rate": 1, "claims": GAMMA},
    ]
    treaty = {"kind": "stop_loss", "retention": 9, "limit": 2, "premium": 0.4}
    with rl.analytic.Budget(enough=2e-2).applied():
        value, error = solve(
            rl.RiskModel(line=lines, claim_rate_cv=0.25, check_every=1, reinsurance=treaty), u=4.15, t=2
        )
    assert abs(value - ruined.mean()) < 4 * ruined.std() / math.sqrt(paths) and error < 0.02 * value


@pytest.mark.parametrize(
    ("keys", "t", "reason"),
    [
        ({"check_every": 1, "interest": 0.03}, 2, "interest equal to inflation"),
        ({"check_every": 0.25}, 2, "year-ends only"),
        ({}, 2, "check_every"),
        ({"check_every": 1}, "inf", "finite t"),
    ],
)
def test_what_yearly_terms_rule_out_is_named(keys, t, reason):
    with pytest.raises(rl.Refusal, match=reason):
        solve(rl.RiskModel(premium=9, claim_rate=3, claims=GAMMA, reinsurance=PROGRAMME, **keys), u=3, t=t)
