"""The solver on books of several lines, with common and own uncertain rates."""

import itertools

import numpy as np
import pytest
from scipy import special

import ruinlab as rl
from ruinlab.analytic import Budget
from ruinlab.analytic.numerics.cubature import rule_for_products
from ruinlab.analytic.numerics.quadrature import gamma_rule

pytestmark = pytest.mark.filterwarnings("ignore::ruinlab.model.RuinlabWarning")


def solve(model, enough=1e-3, **grid):
    with Budget(enough=enough).applied():
        result = rl.exact(model, method="pde", **grid)
    return result["value"], result["error"]


def laguerre(cv, size):
    nodes, weights = special.roots_genlaguerre(size, cv**-2 - 1)
    return list(zip(nodes * cv**2, weights / weights.sum(), strict=True))


@pytest.mark.usefixtures("coarse_meshes_first")
@pytest.mark.parametrize(
    ("claims", "keys", "grid"),
    [
        (rl.Exponential(mean=1), {"interest": 0.1}, {"t": 1.5}),
        (rl.Exponential(mean=1), {"plan": {"start": [0, 0.5], "payment": [0, 3.2]}}, {"t": 0.9, "u": [0.5, 4]}),
        (rl.Exponential(mean=1), {}, {"t": 0.7, "y": 2.5, "quantities": "surplus_density"}),
        (rl.Exponential(mean=1), {"interest": 0.3}, {"t": "inf"}),
    ],
)
def test_own_rates_of_one_scale_add_up_to_a_gamma_rate(claims, keys, grid):
    rates, scale = [0.4, 0.9, 1.7], 0.5
    lines = [
        {"name": str(rate), "premium": 1.3 * rate, "claim_rate": rate, "claim_rate_cv": (scale / rate) ** 0.5}
        for rate in rates
    ]
    book = rl.RiskModel(line=[line | {"claims": claims} for line in lines], **keys)
    one = rl.RiskModel(premium=3.9, claim_rate=3, claim_rate_cv=(scale / 3) ** 0.5, claims=claims, **keys)
    (value, error), (expected, slack) = (solve(model, 0.1, **{"u": 2} | grid) for model in (book, one))
    assert (abs(value - expected) <= error + slack).all()
    assert value == pytest.approx(expected, rel=1e-3)


def test_own_and_common_rates_against_the_mean_of_a_formula():
    small, large = rl.Exponential(mean=0.5), rl.Exponential(mean=3)
    book = rl.RiskModel(
        claim_rate_cv=0.2,
        line=[
            {"name": "small", "premium": 2, "claim_rate": 3, "claims": small},
            {"name": "large", "premium": 2, "claim_rate": 0.5, "claims": large, "claim_rate_cv": 0.7},
        ],
    )
    expected = 0.0
    for (common, first), (own, second) in itertools.product(laguerre(0.2, 4), laguerre(0.7, 6)):
        share = 3 / (3 + 0.5 * own)
        claims = rl.Mixture(components=[(share, small), (1 - share, large)])
        known = rl.RiskModel(premium=4, claim_rate=3 * common / share, claims=claims)
        expected += first * second * rl.exact(known, u=5, t=0.8, method="phase_type_finite")["value"]
    value, error = solve(book, u=5, t=0.8)
    assert abs(value - expected) < error + 1e-6 * expected < 2e-3 * expected


def test_a_thinned_rule_keeps_a_mean_over_thirty_factors():
    """E exp(-Σ a G H) is a product over the own factors H, given the common one G."""
    cvs, sizes = np.linspace(0.1, 0.8, 30), np.linspace(0.2, 0.01, 30)
    own = [gamma_rule(cv, 1, 8) for cv in cvs]
    nodes, weights = rule_for_products(own, gamma_rule(0.2, 1, 8), sizes[:, None], 12)
    expected = sum(weight * np.prod((1 + cvs**2 * sizes * g) ** -(cvs**-2.0)) for g, weight in laguerre(0.2, 20))
    assert weights.size <= 43 and weights.min() > 0
    assert weights @ np.exp(-nodes @ sizes) == pytest.approx(expected, rel=1e-6)


def test_a_table_of_many_lines_tails_keeps_the_digits():
    means = np.geomspace(0.2, 5, 8)
    lines = [{"name": str(m), "loading": 0.3, "claim_rate": 1 / m, "claims": rl.Exponential(mean=m)} for m in means]
    book, grid = rl.RiskModel(line=lines), {"u": [3, 60], "t": 0.5}
    assert solve(book, 1e-9, **grid)[0] == pytest.approx(
        rl.exact(book, method="phase_type_finite", **grid)["value"], 1e-9
    )


@pytest.mark.usefixtures("six_digits")
def test_a_tower_of_adjoining_layers_is_one_layer():
    layers = [{"retention": 2, "limit": 1, "premium": 0.3}, {"retention": 3, "limit": 4, "premium": 0.2}]
    keys = {"premium": 4, "claim_rate": 2, "claims": rl.Lognormal(meanlog=0, sdlog=1)}
    tower = rl.RiskModel(**keys, reinsurance=[layer | {"kind": "excess_of_loss"} for layer in layers])
    one = rl.RiskModel(**keys, reinsurance={"kind": "excess_of_loss", "retention": 2, "limit": 5, "premium": 0.5})
    found, expected = (rl.exact(model, u=4.3, t="inf") for model in (tower, one))
    assert found["value"] == pytest.approx(expected["value"], rel=1e-7)


def test_yearly_terms_with_ruin_at_any_time_are_refused_with_the_reason():
    cover = {"kind": "stop_loss", "retention": 7, "premium": 0.9}
    model = rl.RiskModel(premium=6, claim_rate=2, claims=rl.Exponential(mean=2), reinsurance=cover)
    with pytest.raises(rl.Refusal, match="yearly terms, the methods need ruin to count at year-ends"):
        rl.exact(model, u=3, t=2)
    assert rl.exact(model, u=3, t=0)["value"] == 0
