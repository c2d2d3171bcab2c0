"""ψ falls in the surplus and the premium and rises with time, and no choice of units changes it."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from random_models import FAMILIES, PHASE_TYPE, between, examples, grid_for, models

import ruinlab as rl

# Near a kink of the tail the solver's error can pass 1%, and the comparisons allow for it.
pytestmark = pytest.mark.filterwarnings("ignore:At .* the error is above")
each_family = pytest.mark.parametrize("family", FAMILIES)


def solved(model, u, t, **options):
    """Values and errors by [u, t]. Most errors must be small, or the comparisons would say nothing."""
    result = rl.exact(model, u=u, t=t, **options)
    assert np.median(result["error"] / result["value"]) < 0.01
    return (result[name].reshape(len(u), len(t)) for name in ("value", "error"))


@each_family
@examples(2)
@given(data=st.data())
def test_ruin_falls_in_surplus_and_premium_and_rises_in_time(family, data):
    model = data.draw(models(FAMILIES[family]))
    grid = grid_for(model)
    psi, error = solved(model, **grid)
    richer, richer_error = solved(model.replace(premium=1.3 * model.premium), **grid)
    assert ((psi > 0) & (psi <= 1)).all()
    # The order is strict, and beyond the errors, except where ruin is certain.
    assert ((psi + error)[1:] < (psi - error)[:-1])[psi[1:] < 1].all()
    assert ((psi + error)[:, :-1] < (psi - error)[:, 1:]).all()
    assert (richer + richer_error < psi - error)[richer < 1].all()


@each_family
@examples(2)
@given(data=st.data(), money=between(1e-6, 1e9), clock=between(1e-4, 1e6))
def test_units_of_money_and_time_change_nothing(family, data, money, clock):
    model = data.draw(models(FAMILIES[family]))
    grid = grid_for(model)
    other = model.replace(
        claims=model.claims.scaled(money),
        premium=model.premium * money * clock,
        claim_rate=model.claim_rate * clock,
        interest=model.interest * clock,
    )
    psi, error = solved(model, **grid)
    same, same_error = solved(other, grid["u"] * money, np.divide(grid["t"], clock))
    # The change of units rounds each input.
    assert (abs(psi - same) <= error + same_error + 1e-13 * psi).all()


@examples(4)
@given(model=models(PHASE_TYPE), share=st.sampled_from([0.03, -0.4, 2.0]))
def test_only_interest_less_inflation_matters(model, share):
    grid, extra = grid_for(model), share * model.claim_rate
    psi, error = solved(model, **grid)
    inflated = model.replace(interest=model.interest + extra, inflation=extra)
    same, same_error = solved(inflated, **grid, money="nominal")
    assert (abs(psi - same) <= error + same_error + 1e-13 * psi).all()
