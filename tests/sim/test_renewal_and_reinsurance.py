"""Renewal arrivals and reinsurance, in simulation and in the formulas."""

import math

import numpy as np
import pytest
from reference import MODELS
from scipy import integrate, stats

import ruinlab as rl
from ruinlab.analytic import Budget
from ruinlab.model.laws.capped import Capped

pytestmark = pytest.mark.filterwarnings("ignore::ruinlab.model.RuinlabWarning")
GROSS = rl.RiskModel(loading=0.4, claim_rate=0.7, claims=rl.Lomax(shape=2.5, scale=3))
EXCESS = GROSS.replace(reinsurance={"kind": "excess_of_loss", "retention": 4, "loading": 0.5})


def assert_same(found, truth):
    assert np.all(abs(found["value"] - truth["value"]) < 4.5 * found["se"] + truth["error"])
    assert np.all(found["se"] + truth["error"] < 0.02 * truth["value"])


def test_the_reinsurer_takes_its_loaded_share_of_the_premium():
    ceded = integrate.quad(stats.lomax(2.5, scale=3).sf, 4, math.inf)[0]
    assert EXCESS.net.premium == pytest.approx(1.4 * 0.7 * 2 - 1.5 * 0.7 * ceded)
    assert EXCESS.net.claims.mean == pytest.approx(2 - ceded)
    assert rl.RiskModel(**EXCESS.to_dict()) == EXCESS


def test_a_capped_law_has_the_moments_and_ladder_of_its_definition():
    law, whole = Capped(rl.Lomax(shape=0.8, scale=3), 40), stats.lomax(0.8, scale=3)
    assert law.moment(2) == pytest.approx(whole.expect(lambda x: x * x, ub=40) + 1600 * whole.sf(40))
    assert law.mgf(0.1) == pytest.approx(whole.expect(lambda x: np.exp(0.1 * x), ub=40) + math.exp(4) * whole.sf(40))
    ladder = law.sample_ladder(np.random.default_rng(1), 50_000)
    assert stats.kstest(ladder, lambda x: ((1 + x / 3) ** 0.2 - 1) / ((1 + 40 / 3) ** 0.2 - 1)).pvalue > 1e-3


def test_quota_share_is_cramers_formula_for_the_share_kept():
    model = MODELS["exponential"].replace(reinsurance=rl.Reinsurance(kind="quota_share", retention=0.6, loading=0.8))
    c, alpha = 1.9 - 1.8 * 0.7 * 0.4 / 1.3, 1.3 / 0.6
    truth = rl.exact(model, u=1, t="inf")
    assert truth["value"] == pytest.approx(0.7 / (alpha * c) * math.exp(0.7 / c - alpha), rel=1e-12)
    assert rl.adjustment_coefficient(model)["value"] == pytest.approx(alpha - 0.7 / c)
    assert_same(rl.simulate(model, u=1, t="inf", paths=200_000, seed=1), truth)


@pytest.mark.parametrize(("u", "t", "force"), [(3, [5, "inf"], 0), (70, "inf", 0), (3, 5, 0.1)])
def test_excess_of_loss_in_both_engines(u, t, force):
    model = EXCESS.replace(interest=force)
    with Budget(enough=1e-4).applied():
        assert_same(rl.simulate(model, u=u, t=t, paths=100_000, seed=1), rl.exact(model, u=u, t=t))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"kind": "quota_share", "retention": 2, "loading": 0}, "share kept"),
        ({"kind": "excess", "retention": 2, "loading": 0}, "excess_of_loss"),
        ({"kind": "quota_share", "retention": 0.5}, "give loading or premium"),
        ({"kind": "quota_share", "retention": 0.1, "loading": 2}, "leaves nothing"),
    ],
)
def test_bad_reinsurance_is_named(keys, message):
    with pytest.raises(rl.InputError, match=message):
        rl.simulate(GROSS.replace(reinsurance=keys), u=1, t=1)


@pytest.mark.parametrize("waits", [rl.Lognormal(meanlog=0, sdlog=0.8), rl.Discrete(values=[1.5], probabilities=[1])])
def test_any_waits_with_exponential_claims(waits):
    model = rl.RiskModel(premium=0.9, waits=waits, claims=rl.Exponential(rate=1.3))
    grid = {"u": 1, "t": "inf", "y": 0.5, "quantities": ["ruin_probability", "deficit_density"]}
    assert_same(rl.simulate(model, **grid, paths=40_000, seed=1), rl.exact(model, **grid))


@pytest.mark.parametrize("force", [0, 0.2, -0.1])
def test_exponential_waits_in_disguise_give_the_poisson_values(force):
    poisson = MODELS["erlang"].replace(interest=force)
    renewal = poisson.replace(waits=rl.PhaseType(start=[0.5, 0.5], generator=[[-1.7, 1], [0, -0.7]]))
    grid = {"u": 1, "t": 2, "y": 1.5, "quantities": ["ruin_probability", "joint_density", "surplus_density"]}
    assert renewal.waits is not None
    assert_same(rl.simulate(renewal, **grid, paths=60_000, seed=1), rl.exact(poisson, **grid))


def test_renewal_densities_integrate_to_the_probability():
    model, (x, w) = MODELS["renewal-erlang"], np.polynomial.legendre.leggauss(12)
    psi = rl.simulate(model, u=0, t=2, seed=1)["value"][0]
    in_time = rl.simulate(model, u=0, t=1 + x, quantities="ruin_time_density", paths=100_000, seed=2)
    in_surplus = rl.simulate(model, u=0, t=2, y=1.8 * (1 + x), quantities="surplus_density", paths=100_000, seed=3)
    assert [w @ in_time["value"], 1.8 * w @ in_surplus["value"]] == pytest.approx([psi, psi], rel=0.01)


def test_a_surplus_of_exactly_zero_is_not_ruin_and_a_claim_at_t_counts():
    """Three steps of a random walk, in tenths that doubles cannot hold: only three large claims pass u."""
    model = rl.RiskModel(
        premium=3,
        waits=rl.Discrete(values=[0.1], probabilities=[1]),
        claims=rl.Discrete(values=[0.2, 0.4], probabilities=[0.5, 0.5]),
    )
    assert (
        stats.binomtest(int(rl.simulate(model, u=0.2, t=0.3, paths=9999, seed=1)["hits"][0]), 9999, 1 / 8).pvalue > 1e-3
    )


def test_what_assumes_poisson_arrivals_declines():
    model = MODELS["renewal-erlang"]
    assert "pollaczek_khinchine" not in set(rl.methods(model).query("applies")["name"])
    for call in (
        lambda: rl.simulate(model, u=60, t=5, estimator="attritional"),
        lambda: rl.exact(model, u=1, t="inf", method="pollaczek_khinchine"),
        lambda: rl.adjustment_coefficient(model),
        lambda: rl.ruin_time_transform(model, u=1, discount=0.1),
    ):
        with pytest.raises(rl.Refusal, match="Poisson"):
            call()


def test_ruin_is_not_called_certain_where_every_wait_earns_the_largest_claim():
    model = rl.RiskModel(premium=3, waits=rl.Uniform(low=1, high=2), claims=rl.Uniform(low=0, high=2), inflation=0.1)
    assert model.certain_ruin() is None
    assert model.replace(premium=2).certain_ruin()
