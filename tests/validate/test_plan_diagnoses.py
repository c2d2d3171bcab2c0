"""A formula that leaves out part of a plan is told which."""

import numpy as np
import pytest

import ruinlab as rl
from ruinlab.model import Grid, Scenario, Settings
from ruinlab.validate.diagnosis import diagnose

BOOK = rl.RiskModel(premium=5, claim_rate=2, claims=rl.Exponential(mean=2))
PLAN = {"volume": [1, 2, 3], "payment": [0, 1, 1]}
GRID = Grid(u=[4, 6, 10], t=[0.5, 2, 5])


def truth(model, grid):
    """Not a ruin probability, but moved by every term as one is."""
    at, values = grid.rows({"ruin_probability": {}}), []
    for u, t in zip(at["u"], at["t"], strict=True):
        periods = model.timeline(t).through(t)
        lost = model.timeline(t).opening_drop + sum(
            period.drop - period.income * period.length / 9 for period in periods
        )
        values.append(np.exp(-(u - lost) / 3) * -np.expm1(-model.timeline(t).expected_claims(t) / 9))
    return np.array(values), np.full(len(grid), 1e-12)


@pytest.mark.parametrize(
    ("keys", "used", "words"),
    [
        ({"plan": PLAN}, {}, "The plan seems to be ignored"),
        ({"floor": 2}, {}, "The floor seems to be ignored"),
        ({"plan": PLAN | {"floor": [1, 2, 3]}}, {"plan": PLAN}, "The floor seems to be ignored"),
        ({"plan": PLAN, "floor": 2}, {"floor": 2}, "The plan seems to be ignored"),
        ({"plan": PLAN, "floor": 2}, {}, "The plan and the floor seem to be ignored"),
        ({"plan": {"floor": [1, 2]}}, {"floor": 1}, "only its first row"),
        ({"plan": PLAN}, {"plan": {"volume": PLAN["volume"]}}, "The plan's payment seems to be ignored"),
        ({"expense_ratio": 0.2}, {}, "Expenses seem to be ignored"),
    ],
)
def test_the_part_that_was_left_out_is_named(keys, used, words):
    model, rows = BOOK.replace(**keys), GRID.rows({"ruin_probability": {}})
    (true, error), (given, _) = truth(model, GRID), truth(BOOK.replace(**used), GRID)
    rows |= {"reference": given, "reference_error": 0 * error, "exact": true, "exact_error": error}
    rows |= {"band_lower": 0.99 * true, "band_upper": 1.01 * true}
    rows["verdict"] = np.where(abs(given - true) > 1e-9, "discrepancy", "agree")
    (cause,) = diagnose(Scenario(model, GRID, Settings()), rows, truth)
    assert words in cause
