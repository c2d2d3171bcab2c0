"""Rare-event estimators against reference values and the analytic methods."""

import math
import pickle

import numpy as np
import pytest
from reference import CASES, MODELS, quick_values
from scipy import stats

import ruinlab as rl
from ruinlab.analytic import Budget
from ruinlab.model import Grid, Settings
from ruinlab.sim.estimators.choice import by_tilting
from ruinlab.sim.estimators.plan import plan
from ruinlab.sim.estimators.scored import Scored
from ruinlab.sim.random.streams import Streams

pytestmark = pytest.mark.filterwarnings("ignore::ruinlab.model.RuinlabWarning")


def agrees(model, grid, method, *, rel_error=0.02, estimator="auto", paths=None):
    with Budget(enough=1e-3).applied():
        truth = rl.exact(model, **grid)
    # Nothing is allowed for an error that more work would have removed.
    slack = np.where(truth["error"] > 1e-3 * truth["value"], truth["error"], 0)
    found = rl.simulate(model, **grid, rel_error=rel_error, seed=1, estimator=estimator, paths=paths)
    assert set(found["method"]) == {method}
    # An estimator that is forced on a point must be unbiased there, even if its value is withheld.
    value, se = (found["value"], found["se"]) if estimator == "auto" else (found.evidence.value, found.evidence.se)
    assert np.all(se < rel_error * value)
    assert np.all(truth["error"] < rel_error * truth["value"])
    assert np.all(abs(value - truth["value"]) < 4.5 * se + slack)


@pytest.mark.parametrize(
    ("model", "row"),
    [
        pytest.param(model, row, id=f"{name}-{row['u']}-{row['t']}")
        for name, model, _, rows in CASES
        for row in rows
        if row["value"] < 1e-3
    ],
)
def test_rare_reference_rows_to_one_percent(model, row):
    (found,) = rl.simulate(model, u=row["u"], t=row["t"], rel_error=0.01, seed=1).rows
    assert found["method"] != "crude" and found["se"] < 0.01 * row["value"] * 1.05
    assert abs(found["value"] - row["value"]) < 4.5 * found["se"]


LIGHT = [
    rl.Uniform(low=0.5, high=2),
    rl.Weibull(shape=1.6, scale=1.2),
    rl.PhaseType(start=[0.6, 0.4], generator=[[-3, 1], [0.5, -1]]),
    rl.Mixture(components=[(0.3, rl.Exponential(rate=0.8)), (0.7, rl.Gamma(shape=2.5, rate=3))]),
    rl.Empirical(values=[0.2, 0.4, 0.4, 1.0, 1.8, 3.0]),
    stats.triang(0.3, scale=3),
]


@pytest.mark.parametrize("claims", LIGHT, ids=lambda law: getattr(law, "law", "scipy"))
def test_tilting_takes_any_light_tail(claims):
    model = rl.RiskModel(loading=0.6, claim_rate=0.7, claims=claims)
    agrees(model, {"u": 16 * model.claims.mean, "t": [12, "inf"]}, "tilting", rel_error=0.03, estimator="tilting")


@pytest.mark.parametrize("force", [0.3, 0.02, -0.1])
def test_tilting_follows_the_discount_over_a_grid(force):
    agrees(MODELS["erlang"].replace(interest=force), {"u": [18, 20, 24], "t": [1, 3]}, "tilting")


@pytest.mark.parametrize("quantity", ["ruin_time_density", "deficit_density", "joint_density", "surplus_density"])
@pytest.mark.parametrize("force", [0, 0.1])
def test_tilting_gives_densities(quantity, force):
    grid = {"u": 20, "t": [4, "inf"] if quantity == "deficit_density" else 4, "y": 1.5, "quantities": quantity}
    agrees(MODELS["erlang"].replace(interest=force), grid, "tilting", rel_error=0.03)


HEAVY = [
    (rl.Lomax(shape=2.2, scale=2), 3000),
    (rl.Pareto(shape=1.7, minimum=1), 100_000),
    (rl.Lognormal(meanlog=0, sdlog=1.3), 1500),
    (rl.Weibull(shape=0.35, scale=1), 5000),
]


@pytest.mark.parametrize(
    ("claims", "u", "force"),
    [*((*case, 0) for case in HEAVY), *((*case, 0.3) for case in HEAVY[::2])],
    ids=lambda case: getattr(case, "law", None),
)
def test_heavy_tails_by_the_largest_claim(claims, u, force):
    model = rl.RiskModel(loading=0.8, claim_rate=0.7, claims=claims, interest=force)
    agrees(
        model, {"u": u, "t": [5, "inf"]}, "asmussen_kroese", rel_error=0.01, estimator="asmussen_kroese", paths=10**5
    )


@pytest.mark.parametrize("force", [-0.1, 0, 0.2])
def test_the_largest_claim_is_unbiased_where_ruin_is_common(force):
    model = MODELS["lognormal-interest"].replace(interest=force)
    agrees(model, {"u": [0, 3], "t": [2, 6]}, "asmussen_kroese", rel_error=0.01, estimator="asmussen_kroese")


@pytest.mark.parametrize(("u", "t"), [(330, math.inf), (60, 40)])
def test_ruin_by_many_middling_claims_is_not_missed(u, t):
    """The tail is heavy in name only here, and no sample of ordinary claims shows how ruin comes."""
    model = rl.RiskModel(loading=0.11, claim_rate=1, claims=rl.Lomax(shape=12, scale=11))
    agrees(model, {"u": u, "t": t}, "tilting", rel_error=0.03)
    forced = rl.simulate(model, u=u, t=t, paths=10_000, seed=1, estimator="asmussen_kroese")
    assert forced["upper"][0] > quick_values(model, u=u, t=t)[0]
    assert (forced.status, forced.rows[0]["value"]) == (3, None)


def test_auto_counts_where_it_can_and_is_the_same_on_any_cores():
    grid = {"u": [0, 2, 30], "t": [1.5, "inf"], "paths": 40_000, "seed": 3}
    one, two = (rl.simulate(MODELS["exponential"], **grid, jobs=jobs) for jobs in (1, 2))
    assert one["method"].tolist() == ["crude"] * 4 + ["tilting"] * 2
    assert one.to_json() == two.to_json()


@pytest.mark.parametrize("name", ["gamma", "lomax", "lognormal-interest"])
def test_estimators_can_be_sent_to_a_cluster(name):
    (query,) = Grid(u=[1, 40, 1e5], t=[2, "inf"]).queries(MODELS[name])
    parts = plan(MODELS[name], [query], Settings(), 1).parts
    assert [pickle.loads(pickle.dumps(part.estimator)).name for part in parts] == [p.estimator.name for p in parts]


@pytest.mark.parametrize(("name", "estimator"), [("gamma", "asmussen_kroese"), ("lognormal-interest", "tilting")])
def test_an_estimator_that_does_not_apply_is_refused(name, estimator):
    with pytest.raises(rl.Refusal, match="does not apply"):
        rl.simulate(MODELS[name], u=5, t="inf", estimator=estimator)


LOGNORMAL = rl.Lognormal(meanlog=0, sdlog=0.9)


@pytest.mark.parametrize("claims", [LOGNORMAL, rl.Capped(LOGNORMAL, 3000)], ids=["heavy", "capped far out"])
def test_a_heavy_tail_under_checks_with_a_large_premium(claims):
    """A claim above 3,000 ruins whether it is capped or not, so both have the values of the lattice walk."""
    model = rl.RiskModel(loading=0.1, claim_rate=600, check_every=0.25, claims=claims)
    found = rl.simulate(model, u=300, t=[1, 3], paths=5000, seed=1)
    assert found.status == 0
    assert np.all(found["se"] < 0.03 * found["value"])
    assert np.all(abs(found["value"] - [4.551e-8, 1.278e-7]) < 4 * found["se"])


@pytest.mark.parametrize(
    "terms",
    [{}, {"interest": 0.2}, {"claim_rate_cv": 0.4, "volatility": 3}],
    ids=lambda terms: " ".join(terms),
)
def test_the_split_under_checks_is_unbiased_where_large_claims_are_common(terms):
    """Here a path has several claims above the size, and is often ruined before the one that is integrated out."""
    model = rl.RiskModel(premium=9, claim_rate=5, check_every=0.3, claims=rl.Lomax(shape=2.2, scale=2), **terms)
    grid = {"u": [1, 20], "t": [0.7, 2.1], "seed": 1}
    split = rl.simulate(model, **grid, paths=40_000, estimator="tilting")
    counted = rl.simulate(model, **grid, paths=200_000, estimator="crude")
    assert np.all(split["se"] < 0.02 * split["value"])
    assert np.all(abs(split["value"] - counted["value"]) < 4 * np.hypot(split["se"], counted["se"]))


def test_ruin_early_in_a_year_with_an_uncertain_rate():
    """Ruin comes within days, so a rate that is tilted for the whole year is 14 standard deviations too high."""
    model = rl.RiskModel(
        premium=4.53e6, claim_rate=495, claims=rl.Exponential(mean=3790), interest=0.0428, claim_rate_cv=0.0352
    )
    found = rl.simulate(model, u=78_700, t=[0.6, 2], paths=10_000, seed=1)
    assert np.all(found["se"] < 0.05 * found["value"])
    assert np.all(abs(found["value"] - 2.27217e-6) < 4 * found["se"])  # from the Fourier walk


def test_the_tilted_kernel_follows_the_paths_of_the_general_loop():
    """Without interest the tilt never changes, so the two differ only by rounding."""
    model = rl.RiskModel(loading=0.2, claim_rate=3, claims=rl.Gamma(shape=1.7, rate=2))
    query = Grid(u=[18, 18.01, 20], t=[30, 40, "inf"]).queries(model)[0]
    for part in by_tilting(model, query, np.ones((3, 3), bool)):
        tilting = part.estimator
        found, expected = tilting.run(Streams(1, ()), 9000), Scored.run(tilting, Streams(1, ()), 9000)
        assert tilting._in_lanes
        assert expected.total.all()
        np.testing.assert_allclose([found.total, found.squares], [expected.total, expected.squares], rtol=1e-9)
