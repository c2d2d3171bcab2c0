"""Claims with a few values ripple the law of their total, more finely than a coarse lattice can show."""

import numpy as np
import pytest
from scipy import stats

import ruinlab as rl
from ruinlab.analytic import Budget

VALUES, CHANCES = np.array([0.14087993, 0.79157655, 1.22333864]), np.array([0.6, 0.24, 0.16])
RATE, PREMIUM = 4.1, 6.1976614
BOOK = {"claim_rate": RATE, "claims": rl.Discrete(values=VALUES, probabilities=CHANCES), "check_every": 1}
COUNTS = np.indices((30, 20, 20)).reshape(3, -1).T
TOTALS, OF_TOTALS = COUNTS @ VALUES, stats.poisson.pmf(COUNTS, RATE * CHANCES).prod(axis=1)
# No claim reaches this layer, but it sends the model to the other of the two walks.
IDLE_LAYER = {"kind": "excess_of_loss", "retention": 2, "limit": 1.1, "premium": 1, "reinstatements": 2}


@pytest.mark.parametrize(
    "keys", [{"premium": PREMIUM}, {"premium": PREMIUM + 1, "reinsurance": IDLE_LAYER | {"reinstatement_premium": 0}}]
)
def test_a_coarse_value_states_an_error_that_holds(keys):
    u = np.array([0.49, 2.99, 5.65])
    with Budget(enough=3e-2).applied():
        found = rl.exact(rl.RiskModel(**BOOK, **keys), u=u, t=1)
    truth = (u[:, None] + PREMIUM < TOTALS) @ OF_TOTALS
    assert (abs(found["value"] - truth) <= found["error"]).all() and (found["error"] < 0.04 * truth).all()


def test_the_capital_waits_for_the_atoms_to_be_told_apart():
    found = rl.capital(rl.RiskModel(premium=PREMIUM, **BOOK), t=1, target=1e-3, witness="exact")
    order = np.argsort(-TOTALS)
    truth = TOTALS[order][np.argmax(np.cumsum(OF_TOTALS[order]) > 1e-3)] - PREMIUM
    assert abs(found["value"][0] - truth) <= found["error"][0] < 0.06
