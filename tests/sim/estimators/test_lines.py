"""Rare ruin and t = inf, for lines and for treaties with yearly terms."""

import numpy as np
import pytest

import ruinlab as rl
from ruinlab.sim.engine.cumulant import safe_surplus
from ruinlab.sim.engine.stretches import Stretches

FIRST = {"name": "First", "premium": 3, "claim_rate": 2, "claims": rl.Exponential(mean=1)}
SECOND = {"name": "Second", "premium": 3, "claim_rate": 1, "claims": rl.Gamma(shape=2, scale=1)}
STOP_LOSS = {"kind": "stop_loss", "retention": 4, "limit": 3, "premium": 0.2}
ONE_LINE = {"claim_rate": 2, "claims": rl.Exponential(mean=1)}


def estimate(model, u, t, paths=10_000):
    result = rl.simulate(model, u=u, t=t, paths=paths, seed=3)
    return result.columns["value"][0], result.columns["se"][0], result


def test_lines_with_a_plan_are_tilted():
    """The volumes only change the clock: by t = 3 as much has happened as in 3.3 years."""
    model = rl.RiskModel(line=[FIRST, SECOND | {"plan": {"volume": [1]}}], plan={"volume": [1, 1.5, 0.8]})
    value, se, result = estimate(model, 45, 3)
    assert result.columns["method"][0] == "tilting"
    assert se < 0.03 * value
    assert value == pytest.approx(
        rl.exact(rl.RiskModel(line=[FIRST, SECOND]), u=45, t=3.3).columns["value"][0], abs=4 * se
    )


@pytest.mark.parametrize(
    "model",
    [
        rl.RiskModel(line=[FIRST | {"claim_rate_cv": 0.3}, SECOND]),
        rl.RiskModel(premium=3.2, reinsurance=STOP_LOSS, **ONE_LINE),
    ],
    ids=["own rate", "stop loss"],
)
def test_ultimate_ruin_is_that_by_a_remote_horizon(model):
    (ever, se, result), (late, late_se, _) = estimate(model, 2, "inf"), estimate(model, 2, 40)
    assert ever == pytest.approx(late, abs=4 * np.hypot(se, late_se))
    assert any("ruins are counted, however rare" in note for note in result.notes)


def test_the_safe_surplus_allows_for_a_lines_own_rate():
    def safe(cv):
        model = rl.RiskModel(line=[FIRST | {"claim_rate_cv": cv}, SECOND], floor=1)
        return safe_surplus(Stretches(model.net).lasting, 1e-6)

    assert safe(0) < safe(0.3) < safe(1) < np.inf


@pytest.mark.parametrize(
    ("model", "cause"),
    [
        (rl.RiskModel(premium=2.1, reinsurance=STOP_LOSS, **ONE_LINE), "yearly terms"),
        (rl.RiskModel(line=[FIRST | {"claim_rate_cv": 0.3}, SECOND], claim_rate_cv=0.1), "common claim_rate_cv"),
    ],
)
def test_t_inf_is_refused_where_no_surplus_is_safe(model, cause):
    with pytest.raises(rl.Refusal, match=cause):
        estimate(model, 2, "inf")
