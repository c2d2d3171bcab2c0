"""The densities of a book with many claims, against analytic values and against the engine's scores."""

import math

import numpy as np
import pytest
from reference import quick_values
from scipy import stats

import ruinlab as rl
from ruinlab.model import Grid, Settings
from ruinlab.sim.engine.horizon import plan_horizon
from ruinlab.sim.estimators.claim_count import OverClaimCounts
from ruinlab.sim.estimators.plan import plan
from ruinlab.sim.estimators.scored import Scored
from ruinlab.sim.estimators.trial_claims import ByTrialClaims
from ruinlab.sim.random.streams import Streams

SMOOTH = rl.RiskModel(claims=rl.Exponential(mean=1), premium=44, claim_rate=40)
UNITS = SMOOTH.replace(claims=rl.Discrete(values=[0.1], probabilities=[1]), premium=4.4)
ATOMS = SMOOTH.replace(claims=rl.Discrete(values=[0.5, 2, 9], probabilities=[0.8, 0.18, 0.02]))
# Under a negative force, its largest claim makes the surplus fall through X - y, and more time do harm.
GIANT = SMOOTH.replace(claims=rl.Discrete(values=[0.5, 400], probabilities=[0.99, 0.01]), inflation=0.4)
pytestmark = pytest.mark.filterwarnings("ignore::ruinlab.RuinlabWarning")


def query_of(model, quantity, **axes):
    (query,) = Grid(quantities=quantity, **axes).queries(model)
    return query


def mean_and_se(estimator, paths, seed=1):
    tally = estimator.run(Streams(seed, ()), paths)
    mean = tally.total / tally.paths
    return mean, np.sqrt((tally.squares / tally.paths - mean**2) / tally.paths)


@pytest.mark.parametrize("forces", [{}, {"interest": 0.3}, {"inflation": 0.3}])
def test_the_time_density_agrees_with_the_analytic_one(forces):
    model, axes = SMOOTH.replace(**forces), {"u": [0, 6], "t": [0.02, 0.4, 1.2]}
    mean, se = mean_and_se(OverClaimCounts(model, query_of(model, "ruin_time_density", **axes)), 60_000)
    exact = rl.exact(model, **axes, quantities="ruin_time_density")["value"].reshape(mean.shape)
    assert (abs(mean - exact) < 4 * se).all()
    assert np.median(se / exact) < 0.01


def test_a_claim_that_leaves_exactly_nothing_is_no_ruin():
    """From u = 0, only 44 claims leave less than a claim at t = 1, and by the ballot theorem they are never solvent.

    Half a claim's premium later, they are solvent with the chance 0.5 / 44.5.
    """
    query = query_of(UNITS, "ruin_time_density", u=0, t=[1, 44.5 / 44])
    mean, se = (column.ravel() for column in mean_and_se(OverClaimCounts(UNITS, query), 60_000))
    assert mean[0] < 1e-6
    assert abs(mean[1] - 40 * stats.poisson.pmf(44, 40 * 44.5 / 44) / 89) < 4 * se[1] < 0.2 * mean[1]


@pytest.mark.parametrize(
    ("kind", "quantity", "model", "axes"),
    [
        (OverClaimCounts, "ruin_time_density", GIANT, {"u": [2, 500, 900]}),
        (ByTrialClaims, "deficit_density", GIANT, {"u": [250, 420], "y": [0.2, 152, 156, 170]}),
        (ByTrialClaims, "deficit_density", ATOMS, {"u": [0, 1.5], "y": [0, 0.5, 2, 7.5]}),
        (ByTrialClaims, "deficit_density", ATOMS.replace(interest=0.5), {"u": [0, 4], "y": [0.2, 5]}),
    ],
)
def test_agreement_with_the_engine(kind, quantity, model, axes):
    query = query_of(model, quantity, t=[0.125, 0.15, 1], **axes)
    mean, se = mean_and_se(kind(model, query), 70_000)
    other, its_se = mean_and_se(Scored(model, [query], plan_horizon(model, query)), 70_000)
    assert (abs(mean - other) <= 4.2 * np.hypot(se, its_se)).all()
    assert np.median(np.hypot(se, its_se)[other > 0] / other[other > 0]) < 0.02


@pytest.mark.parametrize(
    ("kind", "quantity", "amounts", "most_variance"),
    [(OverClaimCounts, "ruin_time_density", {}, 16), (ByTrialClaims, "deficit_density", {"y": [0.3, 4]}, 27)],
)
def test_tilted_claims_of_many_sizes_give_the_analytic_density(kind, quantity, amounts, most_variance):
    claims = rl.Empirical(values=stats.lognorm.ppf((np.arange(300) + 0.5) / 300, 1))
    model = rl.RiskModel(claims=claims, claim_rate=60, premium=130, interest=0.1)
    axes = {"u": [5, 30], "t": [0.5, 1.5], **amounts}
    mean, se = mean_and_se(kind(model, query_of(model, quantity, **axes)), 100_000)
    exact = quick_values(model, **axes, quantities=quantity).reshape(mean.shape)
    assert (abs(mean - exact) < 4 * se).all()
    assert 100_000 * ((se / exact) ** 2).max() < most_variance


def test_integrating_the_count_out_lowers_the_variance():
    query = query_of(SMOOTH, "ruin_time_density", u=6, t=4)
    engine = Scored(SMOOTH, [query], plan_horizon(SMOOTH, query))
    assert mean_and_se(OverClaimCounts(SMOOTH, query), 20_000)[1] < mean_and_se(engine, 20_000)[1] / 3


@pytest.mark.parametrize(
    ("kind", "quantity"), [(OverClaimCounts, "ruin_time_density"), (ByTrialClaims, "deficit_density")]
)
def test_the_standard_error_is_the_spread_between_runs(kind, quantity):
    """Paths in lockstep must still be independent."""
    estimator = kind(ATOMS, query_of(ATOMS, quantity, u=3, t=1, **({"y": 1} if kind is ByTrialClaims else {})))
    means, errors = np.array([mean_and_se(estimator, 300, seed) for seed in range(400)]).reshape(-1, 2).T
    assert means.std() / math.sqrt((errors**2).mean()) == pytest.approx(1, abs=0.12)


@pytest.mark.parametrize(
    ("changes", "axes", "kinds"),
    [
        ({}, {}, {OverClaimCounts, ByTrialClaims}),
        ({"inflation": 0.1}, {"money": "nominal"}, {OverClaimCounts, Scored}),
        ({"interest": 2}, {}, {Scored, ByTrialClaims}),
        ({"claim_rate_cv": 0.1}, {}, {Scored}),
        ({}, {"t": 0.5}, {Scored}),
        ({}, {"t": [1, math.inf]}, {OverClaimCounts, Scored}),
        ({}, {"u": np.arange(100)}, {Scored}),
    ],
)
def test_what_is_left_to_the_engine(changes, axes, kinds):
    model = ATOMS.replace(**changes)
    grid = Grid(**{"u": 3, "t": 1, "y": 1} | axes, quantities=["ruin_time_density", "deficit_density"])
    assert {
        type(part.estimator) for part in plan(model, grid.queries(model), Settings(estimator="crude"), 1).parts
    } == kinds
