"""A formula that leaves out a line, a treaty or one of their terms is told which."""

import numpy as np
import pytest

import ruinlab as rl
from ruinlab.model import Grid, Scenario, Settings
from ruinlab.model.risk_model import gross_timeline
from ruinlab.studies.accounts import expected_profit
from ruinlab.validate.diagnosis import diagnose

LOW = {"kind": "excess_of_loss", "retention": 2, "limit": 2, "premium": 1}
YEARLY = LOW | {"reinstatements": 1, "reinstatement_premium": 1}
HIGH = {"kind": "excess_of_loss", "retention": 5, "limit": 5, "premium": 0.7, "name": "top"}
MOTOR = {"name": "Motor", "premium": 6, "claim_rate": 2, "claims": rl.Exponential(mean=2)}
FIRE = MOTOR | {"name": "Fire", "premium": 9, "expense_ratio": 0.1, "reinsurance": [YEARLY, HIGH]}
GRID = Grid(u=[4, 6, 10], t=[1, 2])


def truth(model, grid):
    """Not a ruin probability, but moved by every term as one is."""
    doubt = sum(line.own_rate_cv for line in gross_timeline(model, 1).periods[0].lines)
    profits = np.array([expected_profit(model, t).value for t in grid.t])
    return (np.exp(doubt - (grid.u[:, None] + profits) / 5) * grid.t / 9).ravel(), np.full(len(grid), 1e-12)


@pytest.mark.parametrize(
    ("motor", "used", "words"),
    [
        ({}, [MOTOR, FIRE | {"expense_ratio": 0}], "Expenses seem"),
        ({"plan": {"volume": [1, 2]}}, [MOTOR, FIRE], "The plan seems"),
        ({"claim_rate_cv": 0.3}, [MOTOR, FIRE], "each line's own claim rate"),
        ({}, [MOTOR, FIRE | {"reinsurance": [YEARLY | {"reinstatement_premium": 0}, HIGH]}], "free reinstatements"),
        ({}, [MOTOR, FIRE | {"reinsurance": [LOW, HIGH]}], "yearly terms seem"),
        ({}, [MOTOR, FIRE | {"reinsurance": None}], "Reinsurance seems"),
        ({}, [MOTOR, FIRE | {"reinsurance": YEARLY}], "('top') of line 'Fire'"),
        ({}, [FIRE], "without line 'Motor'"),
    ],
)
def test_the_part_that_was_left_out_is_named(motor, used, words):
    model, rows = rl.RiskModel(line=[MOTOR | motor, FIRE]), GRID.rows({"ruin_probability": {}})
    (true, error), (given, _) = truth(model, GRID), truth(rl.RiskModel(line=used), GRID)
    rows |= {"reference": given, "reference_error": 0 * error, "exact": true, "exact_error": error}
    rows |= {"band_lower": 0.99 * true, "band_upper": 1.01 * true}
    rows["verdict"] = np.where(abs(given - true) > 1e-9, "discrepancy", "agree")
    (cause,) = diagnose(Scenario(model, GRID, Settings()), rows, truth)
    assert words in cause
