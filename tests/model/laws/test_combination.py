"""Combinations of exponentials with negative weights."""

import numpy as np
import pytest
from numpy.polynomial import Polynomial
from numpy.testing import assert_allclose

import ruinlab as rl
from ruinlab.model.laws.register import as_law

# The sum of two exponentials; one that needs extra phases; and one whose density touches 0, which has no chain.
LAWS = [([2, -1], [1.5, 3]), ([1.25, -1.5, 1.25], [2, 4, 6]), ([3, -6, 4], [1, 2, 3])]


def combination(weights, rates):
    parts = [{"weight": w, "law": "exponential", "rate": r} for w, r in zip(weights, rates, strict=True)]
    return as_law({"law": "mixture", "components": parts})


def by_residues(weights, rates, premium, u):
    """ψ(u) for λ = 1, from the roots of Lundberg's equation."""
    w, r = np.array(weights), np.array(rates)
    others = sum(w[k] * Polynomial.fromroots(np.delete(r, k)) for k in range(r.size))
    roots = (premium * Polynomial.fromroots(r) + others).roots()
    slopes = (w / (r - roots[:, None]) ** 2).sum(axis=1)
    return ((premium - (w / r).sum()) / (roots * slopes) * np.exp(-roots * u)).sum().real


def test_every_method_gives_the_published_value():
    model = rl.RiskModel(claims=combination(*LAWS[0]), claim_rate=1, premium=1.1)
    found = rl.exact(model, u=10, t=2, method="all")
    exact = found["kind"] == "exact"
    assert exact.sum() >= 3
    assert (abs(found["value"] - 0.000254362755) <= found["error"] + 5e-13)[exact].all()


@pytest.mark.usefixtures("six_digits")
@pytest.mark.parametrize(("weights", "rates"), LAWS)
def test_both_engines(weights, rates):
    law = combination(weights, rates)
    assert as_law(law.to_dict()) == law
    model = rl.RiskModel(claims=law, claim_rate=1, loading=0.3)
    truth = by_residues(weights, rates, model.premium, 2)
    found = rl.exact(model, u=2, t="inf", method="all")
    exact = found["kind"] == "exact"
    assert exact.any() and (abs(found["value"] - truth) <= found["error"] + 1e-13)[exact].all()
    drawn = rl.simulate(model, u=2, t=[3, "inf"], paths=50_000, seed=1)
    assert (abs(drawn["value"] - [rl.exact(model, u=2, t=3)["value"][0], truth]) < 4 * drawn["se"]).all()


@pytest.mark.parametrize(("weights", "rates"), LAWS)
def test_density_and_draws(weights, rates):
    law, rng, x = combination(weights, rates), np.random.default_rng(1), np.array([0.01, 0.1, 1, 3])
    terms = weights * np.exp(-np.outer(x, rates))
    assert_allclose(law.density(x), terms @ rates, rtol=1e-11)
    for draw, tail in ((law.sample, terms.sum(axis=1)), (law.sample_ladder, (terms / rates).sum(axis=1) / law.mean)):
        assert_allclose((draw(rng, 40_000)[:, None] > x).mean(axis=0), tail, atol=0.01)


@pytest.mark.parametrize(
    ("weights", "rates", "message"),
    [
        ([2, -1], [1, 3], "negative between x = 0 and 0.20"),
        ([-1, 2], [1, 3], "negative from x = 0.89"),
        ([3, -6.001, 4.001], [1, 2, 3], "negative between x = 0.6"),
        ([2, -0.5], [1, 2], "must sum to 1"),
    ],
)
def test_weights_that_give_no_law(weights, rates, message):
    with pytest.raises(rl.InputError, match=message):
        combination(weights, rates)


def test_other_laws_need_positive_weights():
    with pytest.raises(rl.InputError, match="exponential or Erlang"):
        rl.Mixture(components=[(2, rl.Exponential(rate=1)), (-1, rl.Uniform(low=0, high=1))])


def test_the_hyperexponential_form_of_a_chain():
    law, x = rl.PhaseType(start=[2, -1], generator=[[-1.5, 0], [0, -3]]), np.array([0.1, 2, 50])
    assert_allclose(law.tail(x), 2 * np.exp(-1.5 * x) - np.exp(-3 * x), rtol=1e-13)


@pytest.mark.parametrize(("weights", "rates"), LAWS)
def test_a_rare_ruin_is_simulated(weights, rates):
    model = rl.RiskModel(claims=combination(weights, rates), claim_rate=1, loading=0.5)
    drawn = rl.simulate(model, u=60, t="inf", paths=20_000, seed=1)
    truth = by_residues(weights, rates, model.premium, 60)
    assert abs(drawn["value"][0] - truth) < 4 * drawn["se"][0] < 0.05 * truth
