import math

import pandas as pd
import pytest

import ruinlab as rl

pytestmark = pytest.mark.filterwarnings("ignore::ruinlab.RuinlabWarning")
EVENTS = pd.DataFrame({"Rate": [0.5, 0.25, 0.05], "Loss": [100, 400, 2000]})


def test_the_scenario_is_the_table_itself(tmp_path):
    result = rl.fit(EVENTS, rate_column="Rate", paths=2000, seed=1, jobs=1)
    result.write(tmp_path)
    model = rl.load_scenario(tmp_path / "scenario.toml").model
    assert (model.claim_rate, model.premium) == pytest.approx((0.8, 1.1 * 250))
    assert model.claims.probabilities == pytest.approx([10 / 16, 5 / 16, 1 / 16])
    assert "250.00 a year" in result.to_text()


def test_no_law_is_fitted_to_events():
    with pytest.raises(rl.InputError, match="a law already"):
        rl.fit(EVENTS, rate_column="Rate", law="lognormal")


def test_the_empirical_law_keeps_the_rates():
    law = rl.Empirical(values=EVENTS, rate_column="Rate")
    treaty = rl.Reinsurance(kind="excess_of_loss", retention=400, loading=0.2)
    assert (law.mean, law.scaled(2).mean, treaty.retained(law).mean) == pytest.approx((312.5, 625, 212.5))
    assert rl.Truncated(of=law, low=200).mean == pytest.approx(200 / 0.3)
    assert law.to_dict()["probabilities"] == pytest.approx([10 / 16, 5 / 16, 1 / 16])
    # Any claim above 300 ruins, and four smaller ones hardly come in time.
    model = rl.RiskModel(premium=1e-6, claim_rate=0.01, claims=law)
    psi = rl.simulate(model, u=300, t=1, paths=400_000, seed=1, jobs=1)
    assert psi["value"][0] == pytest.approx(1 - math.exp(-0.01 * 6 / 16), abs=4e-4)
