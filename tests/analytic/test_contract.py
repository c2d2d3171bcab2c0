"""What every method in the register must do."""

import math
from functools import cache

import numpy as np
import pytest
from reference import CASES, YEAR_END

from ruinlab.analytic import Budget, evaluate
from ruinlab.analytic.register import register
from ruinlab.model import Grid, Refusal
from ruinlab.model.grid import QUANTITIES

EXACT = [name for name, method in register().items() if method.kind == "exact"]
FAR_OUT = 40
SLOW_FAR_OUT = {"garcia_exponential", "shiu_alternating", *(name for name in EXACT if register()[name].rank >= 100)}
"""These take seconds a row from that u or t on, and are spared those rows."""
pytestmark = pytest.mark.usefixtures("coarse_meshes_first")


@cache
def answer(name, model, quantity, u, t, y):
    """The value and its error, or None if the method refuses."""
    try:
        # A stated error must hold wherever refinement stops, and the last meshes take most of the time.
        with Budget(enough=1e-6).applied():
            result = evaluate(model, Grid(u=u, t=t, y=y, quantities=quantity), name)
    except Refusal:
        return None
    return result["value"][0], result["error"][0]


def answered(name):
    """The reference rows that the method answers, each with its model, quantity, value and error."""
    for _, model, quantity, rows in (*CASES, YEAR_END):
        for row in rows:
            far = max(row["u"], row["t"] if row["t"] < math.inf else 0) >= FAR_OUT
            if far and name in SLOW_FAR_OUT:
                continue
            if found := answer(name, model, quantity, row["u"], row["t"], row["y"]):
                yield model, quantity, row, *found


@pytest.mark.parametrize("name", register())
def test_method_describes_itself(name):
    method = register()[name]
    assert name.isidentifier() and name not in ("auto", "all", "trivial")
    assert method.source and method.domain and method.accuracy
    assert method.quantities and set(method.quantities) <= set(QUANTITIES)


@pytest.mark.parametrize("name", EXACT)
def test_error_covers_the_distance_from_the_reference(name):
    found = list(answered(name))
    assert found, "no reference value tests this method"
    for model, _, row, value, error in found:
        allowed = error + 1e-12 * row["value"] + 4 * row.get("se", 0)
        assert abs(value - row["value"]) <= allowed, (model, row)
        assert 0 < error < math.inf


@pytest.mark.parametrize("name", EXACT)
def test_units_of_money_and_time_do_not_matter(name):
    money, clock = 2.0**20, 2.0**10
    model, quantity, row, value, error = next(case for case in answered(name) if case[1] == "ruin_probability")
    rescaled = model.replace(
        claims=model.claims.scaled(money),
        premium=model.premium * money * clock,
        claim_rate=model.claim_rate * clock,
        interest=model.interest * clock,
        inflation=model.inflation * clock,
        check_every=model.check_every and model.check_every / clock,
        volatility=model.volatility * money * clock**0.5,
    )
    with Budget(enough=1e-6).applied():
        result = evaluate(rescaled, Grid(u=row["u"] * money, t=row["t"] / clock, quantities=quantity), name)
    assert np.abs(result["value"] - value) <= error + result["error"]
