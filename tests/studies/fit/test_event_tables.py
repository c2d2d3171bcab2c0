import pandas as pd
import pytest

import ruinlab as rl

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
