"""Capital with lines and treaties, against plain NumPy paths of two lines with exponential claims."""

import json

import numpy as np
import pytest

import ruinlab as rl

MOTOR = {"name": "Motor", "premium": 5.0, "claim_rate": 4, "claims": rl.Exponential(mean=1)}
FIRE = {"name": "Fire $1 <b>$", "premium": 2.5, "claim_rate": 1, "claims": rl.Exponential(mean=2)}
SETTINGS = {"target": 0.05, "paths": 40_000, "seed": 1, "jobs": 1}
PATHS = 400_000

pytestmark = pytest.mark.usefixtures("simulation_alone")


def yearly_totals(years=1, fire_cv=0.0):
    """Each line's claims, by [line, year, path]."""
    rng = np.random.default_rng(5)
    factor = rng.gamma(fire_cv**-2, fire_cv**2, (years, PATHS)) if fire_cv else np.ones((years, PATHS))
    return np.array([rng.gamma(rng.poisson(4, (years, PATHS))), 2 * rng.gamma(rng.poisson(factor))])


def near(row, key, expected):
    """The direct paths are ten times as many, which adds 5% to the standard error."""
    return abs(row[key] - expected) <= 4.2 * row[f"{key}_se"] and row[f"{key}_se"] < 0.2


@pytest.mark.parametrize("fire_cv", [0.0, 0.8])
def test_stand_alone_capitals_shares_and_the_benefit(fire_cv):
    model = rl.RiskModel(line=[MOTOR, FIRE | {"claim_rate_cv": fire_cv}], check_every=1, floor=10, interest=0.0)
    result = rl.capital(model, t=[1, 3], **SETTINGS)
    losses = np.cumsum(yearly_totals(3, fire_cv) - np.array([5.0, 2.5])[:, None, None], axis=1)
    for row, pooled in zip(result.rows, result.info["diversification"], strict=True):
        by_then = losses[:, : int(row["t"])]
        total = by_then.sum(axis=0)
        together, alone = np.quantile(total.max(axis=0), 0.95), np.quantile(by_then.max(axis=1), 0.95, axis=1)
        shares = by_then[:, total.argmax(axis=0), np.arange(PATHS)][:, total.max(axis=0) > together].mean(axis=1)
        *lines, other = (line for line in result.info["lines"] if line["t"] == row["t"])
        assert abs(row["value"] - together - 10) < 4.2 * row["se"]
        for line, capital, share in zip(lines, alone, shares, strict=True):
            assert near(line, "stand_alone", capital)
            assert near(line, "share", share)
        assert (other["name"], other["share"], other["share_se"]) == ("other", pytest.approx(10), 0)
        assert sum(line["share"] for line in (*lines, other)) == pytest.approx(row["tail_value"])
        assert near(pooled, "benefit", alone.sum() - together)


def test_a_stop_loss_on_all_lines_belongs_to_none():
    treaty = {"kind": "stop_loss", "retention": 11, "limit": 3, "premium": 0.5}
    result = rl.capital(rl.RiskModel(line=[MOTOR, FIRE], reinsurance=treaty, check_every=1), t=1, **SETTINGS)
    claims = yearly_totals()[:, 0].sum(axis=0)
    cost = 0.5 - np.clip(claims - 11, 0, 3)
    loss = claims - 7.5 + cost
    # The stop loss holds the loss at 4 on 8% of the paths, among which the quantile lies.
    assert np.mean(loss > 4 + 1e-9) < 0.045 < 0.055 < np.mean(loss > 4 - 1e-9)
    assert result["value"][0] == pytest.approx(4)
    assert result.info["lines"][-1]["share"] == pytest.approx(-2.5)
    assert near(result.rows[0], "tail_value", loss[loss > 4 + 1e-9].mean())
    assert near(result.info["diversification"][0], "together", np.quantile(claims, 0.95) - 7.5)


@pytest.mark.parametrize(
    ("fire", "value_is"),
    [({}, "premium"), ({"claim_rate_cv": 0.8}, "premium"), ({"plan": {"premium": [2.5, 1]}}, "factor")],
)
def test_the_premium_scales_every_line(fire, value_is):
    motor = MOTOR | {"expense_ratio": 0.2, "reinsurance": {"kind": "quota_share", "retention": 0.5, "premium": 2.2}}
    model = rl.RiskModel(line=[motor, FIRE | fire], check_every=1)
    (row,) = rl.capital(model, t=1, solve="premium", u=3, **SETTINGS).rows
    motor_claims, fire_claims = yearly_totals(fire_cv=fire.get("claim_rate_cv", 0))[:, 0]
    factor = (np.quantile(motor_claims / 2 + fire_claims, 0.95) + 2.2 - 3) / (0.8 * 5 + 2.5)
    scale = 1 if value_is == "factor" else 7.5
    assert row["value_is"] == value_is
    assert abs(row["value"] - factor * scale) < 4.2 * row["se"] < 0.05 * row["value"]
    assert row["premium_factor"] == pytest.approx(row["value"] / scale)


def test_the_lines_are_printed_stored_and_drawn(tmp_path):
    result = rl.capital(rl.RiskModel(line=[MOTOR, FIRE]), t=1, **SETTINGS | {"paths": 4000})
    assert FIRE["name"] in result.to_text()
    page = result.write(tmp_path).read_text()
    assert "benefit of diversification" in page
    assert "Fire $1 &lt;b&gt;$" in page
    other = json.loads((tmp_path / "results.json").read_text())["lines"][-1]
    assert other == {"t": 1, "name": "other", "stand_alone": None, "stand_alone_se": None, "share": 0, "share_se": 0}
