"""Neither study may ignore a feature that was added to the model without it."""

import pytest

import ruinlab as rl


@pytest.mark.parametrize(("study", "keys"), [(rl.capital, {"target": 0.01}), (rl.stress, {"u": 5})])
def test_an_unknown_feature_is_refused(monkeypatch, study, keys):
    monkeypatch.setattr(rl.RiskModel, "features", frozenset({"dividends"}))
    model = rl.RiskModel(premium=9, claim_rate=2, claims=rl.Exponential(mean=3))
    with pytest.raises(rl.Refusal, match=f"{study.__name__} does not apply.*dividends"):
        study(model, t=1, **keys)
