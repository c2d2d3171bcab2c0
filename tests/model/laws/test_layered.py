"""A layer of excess of loss, for every law of the contract, against sums and quadrature over the gross claim."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose

import ruinlab as rl
from ruinlab.analytic import Budget
from ruinlab.model.shocks import Shock, as_sweep, sweep_cells

from .test_laws import LEVELS, assert_counts, every_law, integral, with_a_mean

LOW, WIDTH = 1.5, 1.75
TOP = LOW + WIDTH
TERMS = {"kind": "excess_of_loss", "retention": LOW, "loading": 0.25}
LAYER = rl.Reinsurance(**TERMS, limit=WIDTH)
MODEL = rl.RiskModel(premium=5, claim_rate=2, claims=rl.Exponential(mean=2), reinsurance=LAYER)


def expect(case, g):
    """E[g(what is kept)], in pieces on which it is smooth."""
    below = sum(w * _below(part, g) for w, part in case.parts)
    return below + g(LOW) * (case.tail(LOW) - case.tail(TOP)) + case.expect(lambda x: g(abs(x - WIDTH)), TOP)


def _below(part, g):
    if hasattr(part.dist, "pmf"):
        return sum(g(x) * part.pmf(x) for x in (0.0, 1.0))
    low, high = part.support()
    return integral(part, g, low, min(high, LOW)) if low < LOW else 0.0


@every_law
def test_tail_atoms_and_quantiles(case):
    law, x = LAYER.retained(case.law), np.array([0, 0.7, 1.49, LOW, 2, 5.25, 30])
    assert_allclose(law.tail(x), case.tail(np.where(x < LOW, x, x + WIDTH)), rtol=1e-9, atol=1e-300)
    values, chances = (column[:8] for column in law.atoms)
    assert_allclose(law.tail(np.nextafter(values, -1)) - law.tail(values), chances, atol=1e-12)
    assert chances[values == LOW].sum() == pytest.approx(case.tail(LOW) - case.tail(TOP))
    quantiles = law.upper_quantile(LEVELS)
    assert (law.tail(quantiles * (1 + 1e-7)) <= LEVELS).all()
    assert (law.tail(quantiles * (1 - 1e-7) - 1e-300) > LEVELS).all()
    assert_allclose(law.scaled(2).tail(2 * x), law.tail(x), rtol=1e-9)
    assert_counts(law.sample(np.random.default_rng(1), 50_000), x, law.tail(x))


@every_law
def test_moments_transform_and_price(case):
    law = LAYER.retained(case.law)
    for order in (0.5, 1, 2):
        expected = expect(case, lambda x, p=order: x**p) if order < case.index else math.inf
        assert law.moment(order) == pytest.approx(expected, rel=1e-7)
    for r in (-0.3, min(0.6 * case.limit, 0.8)):
        assert law.mgf(r) == pytest.approx(expect(case, lambda x, r=r: np.exp(r * x)), rel=1e-7)
    edges = np.union1d(np.linspace(LOW, TOP, 20_001), [2, 3])
    ceded = np.diff(edges) @ case.tail((edges[1:] + edges[:-1]) / 2)
    assert LAYER.price(case.law) == pytest.approx(1.25 * ceded, rel=1e-7)


@with_a_mean
def test_stop_loss_and_ladder(case):
    law, x = LAYER.retained(case.law), np.array([0, 0.7, LOW, 2, 9])
    assert law.stop_loss(2) == pytest.approx(case.expect(lambda x: x - 2 - WIDTH, 2 + WIDTH), rel=1e-8)
    assert_counts(law.sample_ladder(np.random.default_rng(2), 50_000), x, law.stop_loss(x) / law.mean)


def test_integrals_that_run_past_the_range_of_doubles():
    r, a = 0.9999, 2.001
    exact = (math.expm1((r - 1) * LOW) - math.exp((r - 1) * LOW - WIDTH)) / (r - 1)
    assert LAYER.retained(rl.Exponential(rate=1)).tail_transform(r) == pytest.approx(exact, rel=1e-10)
    square = 1 + 2 * (LOW ** (2 - a) - 1) / (2 - a) + 2 * (TOP ** (2 - a) / (a - 2) - WIDTH * TOP ** (1 - a) / (a - 1))
    assert LAYER.retained(rl.Pareto(shape=a, minimum=1)).moment(2) == pytest.approx(square, rel=1e-9)


def test_rounding_moves_no_atom_of_a_mixture():
    points = rl.Discrete(values=np.arange(1, 101) / 10, probabilities=np.full(100, 0.01))
    mixed = rl.Mixture(components=[(0.5, points), (0.5, rl.Exponential(mean=1))])
    law = rl.Reinsurance(**TERMS | {"retention": 0.1}, limit=0.7).retained(mixed)
    values, chances = law.atoms
    assert_allclose(law.tail(np.nextafter(values, 0)) - law.tail(values), chances, atol=1e-12)


def test_an_infinite_layer_is_no_limit():
    def covered(**limit):
        return MODEL.replace(reinsurance=TERMS | limit)

    assert covered(limit=math.inf) == covered(limit="inf") == covered()
    assert "limit" not in covered().to_dict()["reinsurance"]
    assert covered(limit=1e9).net == covered().net
    wide, none = (rl.exact(model, u=4, t="inf")["value"] for model in (covered(limit=80), covered()))
    assert_allclose(wide, none, rtol=1e-7)


@pytest.mark.usefixtures("coarse_meshes_first")
def test_both_engines_give_the_reference_value():
    claims = rl.Gamma(shape=2, rate=1.3)
    layer = TERMS | {"retention": 2, "limit": 1.5, "loading": 0.3}
    model = rl.RiskModel(premium=2.9, claim_rate=1.4, claims=claims, interest=0.04, reinsurance=layer)
    with Budget(enough=1e-3).applied():
        assert rl.exact(model, u=4, t=5)["value"][0] == pytest.approx(0.1205239, abs=4e-4)
        for one, t in ((model, 5), (model.replace(interest=0), "inf")):
            assert rl.compare(one, u=[4, 30], t=t, paths=100_000, seed=1, jobs=1).verdict == "agree"


def test_the_limit_is_kept_and_checked():
    assert rl.RiskModel(**MODEL.to_dict()) == MODEL
    assert "part above 3.25" in MODEL.describe()
    with pytest.raises(rl.InputError, match="limit belongs to excess_of_loss"):
        rl.Reinsurance(kind="quota_share", retention=0.5, loading=0, limit=2)
    for bad in (0, -1, math.nan, "wide", True):
        with pytest.raises(rl.InputError, match="limit"):
            rl.Reinsurance(**TERMS, limit=bad)


def test_shocks_and_sweeps_take_volatility_an_uncertain_rate_checks_and_a_limit():
    keys = {"volatility": 2, "claim_rate_cv": 0.5, "check_every": 0.25, "reinsurance_limit": 4}
    (cell,) = sweep_cells(as_sweep(keys))
    moved = cell.apply(MODEL.replace(reinsurance=TERMS))
    assert (moved.volatility, moved.claim_rate_cv, moved.check_every, moved.reinsurance.limit) == (2, 0.5, 0.25, 4)
    twice = Shock("twice", {}, {}, dict.fromkeys(keys, 2)).apply(moved)
    assert (twice.volatility, twice.claim_rate_cv, twice.check_every, twice.reinsurance.limit) == (4, 1, 0.5, 8)
    with pytest.raises(rl.InputError, match="no check_every to move from"):
        Shock("later", {}, {"check_every": 1}, {}).apply(MODEL)
