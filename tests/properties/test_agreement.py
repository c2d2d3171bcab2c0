"""Methods agree within their errors, bounds bound, and simulation agrees with them."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from random_models import FAMILIES, FEATURES, PHASE_TYPE, between, examples, grid_for, models, models_with

import ruinlab as rl
from ruinlab.analytic import Budget

each_family = pytest.mark.parametrize("family", FAMILIES)
LEVEL = 1 - 1e-6
"""For some 100 intervals together, a false alarm has a chance of 1 in 10,000."""


def assert_simulation_agrees(model, grid):
    with Budget(enough=1e-4).applied():
        truth = rl.exact(model, **grid)
    estimate = rl.simulate(model, **grid, paths=40_000, seed=1, level=LEVEL, jobs=1)
    slack = truth["error"] + 1e-12 * truth["value"]
    assert (estimate["lower"] - slack <= truth["value"]).all()
    assert (truth["value"] <= estimate["upper"] + slack).all()
    assert (estimate["upper"] - estimate["lower"] < 0.04).all()


@each_family
@examples(2)
@given(data=st.data())
def test_all_methods_agree_and_bounds_bound(family, data):
    model = data.draw(models(FAMILIES[family], forces=[0.0, 0.5, 0.0], loadings=[0.25, 0.03, 1.5]))
    u, t = 1.7 * model.claims.mean, [1.4 / model.claim_rate, math.inf]
    table = rl.exact(model, u=[0, u], t=t, method="all").to_frame()
    assert table.groupby(["u", "t"]).ngroups == 4
    for _, rows in table.groupby(["u", "t"]):
        exact, bounds = rows[rows.kind == "exact"], rows[rows.kind == "upper_bound"]
        least, most = (exact.value - exact.error).max(), (exact.value + exact.error).min()
        assert least <= most, exact
        assert (bounds.value + bounds.error >= least).all(), rows
        if "lower_bound" in rows:
            assert not ((rows.lower_bound > most) | (rows.upper_bound < least)).any(), rows


@pytest.mark.filterwarnings("ignore:At .* the error is above")
@each_family
@examples(2)
@given(data=st.data())
def test_simulation_agrees(family, data):
    model = data.draw(models(FAMILIES[family]))
    assert_simulation_agrees(model, grid_for(model, ultimate=model.real_force == 0 and model.loading > 0))


ANY_LAW = st.one_of(*FAMILIES.values())
each_widening = pytest.mark.parametrize(
    "features", [*([name] for name in FEATURES), ["volatility", "claim_rate_cv"], FEATURES], ids="+".join
)


@pytest.mark.filterwarnings("ignore:At .* the error is above")
@each_widening
@examples(2)
@given(data=st.data())
def test_simulation_agrees_under_each_feature(features, data):
    model = data.draw(models_with(ANY_LAW, features))
    assert_simulation_agrees(model, {"u": model.claims.mean * np.array([0, 0.9, 3.7]), "t": [1, 2.4]})


@pytest.mark.filterwarnings("ignore:At .* the error is above")
@pytest.mark.parametrize("features", [[], *([name] for name in FEATURES), FEATURES], ids="+".join)
@examples(2)
@given(data=st.data(), discount=between(0.05, 0.5))
def test_simulation_agrees_on_the_discounted_penalty(features, data, discount):
    model = data.draw(models_with(PHASE_TYPE, features))
    grid = {"u": 1.3 * model.claims.mean, "t": 2.4, "quantities": "discounted_penalty", "discount": discount}
    truth = rl.exact(model, **grid, penalty={"deficit": 1})
    estimate = rl.simulate(model, **grid, penalty={"deficit": 1}, paths=40_000, seed=1, jobs=1)
    room = 5 * estimate["se"][0] + truth["error"][0]
    assert abs(estimate["value"][0] - truth["value"][0]) < room < 0.2 * truth["value"][0]


@examples(5)
@given(model=models(PHASE_TYPE, forces=[0.0], loadings=[0.4, 1.5]), waits=PHASE_TYPE)
def test_simulation_agrees_under_renewal_arrivals(model, waits):
    renewal = model.replace(waits=waits.scaled(1 / (waits.mean * model.claim_rate)))
    assert_simulation_agrees(renewal, {"u": model.claims.mean * np.array([0, 2.2]), "t": math.inf})
