"""Paths whose small claims are one total, against closed forms and against paths that have every claim."""

import numpy as np
import pytest
from reference import COVER_CASES, LINE_CASES
from scipy import special, stats

import ruinlab as rl
from ruinlab.model.risk_model import lines_apart
from ruinlab.sim.engine.horizon import Horizon
from ruinlab.sim.engine.totals_engine import TotalsEngine
from ruinlab.sim.scores.maxima import running_maxima

PARETO = rl.Pareto(shape=1.6, minimum=0.5)
LAYER = {"kind": "excess_of_loss", "retention": 4, "limit": 6, "premium": 9}
STOP_LOSS = {"kind": "stop_loss", "premium": 2}


def maxima(model, t, paths, tolerance=2e-3):
    engine = TotalsEngine(lines_apart(model), Horizon(t, 0.0), None, tolerance)
    return running_maxima(engine, np.array([t], float), 5, paths)[:, 0]


def two_lines(**keys):
    fire = {"name": "Fire", "premium": 62, "claim_rate": 40, "claim_rate_cv": 0.15, "claims": PARETO}
    motor = {"name": "Motor", "premium": 52, "claim_rate": 100, "claims": rl.Exponential(mean=0.5)}
    fire["reinsurance"] = [LAYER | {"aggregate_deductible": 2, "reinstatements": 1, "reinstatement_premium": 0.5}]
    motor["reinsurance"] = [STOP_LOSS | {"retention": 52, "limit": 9}]
    return rl.RiskModel(line=[fire, motor], check_every=1, claim_rate_cv=0.1, **keys)


def test_a_total_keeps_its_skewness():
    """With 400 exponential claims a normal law would give 0.0036 for 0.0048, which is 10 standard errors less."""
    model = rl.RiskModel(premium=430, claim_rate=400, claims=rl.Exponential(mean=1), check_every=1)
    counts, paths = np.arange(1, 800), 300_000
    exact = stats.poisson.pmf(counts, 400) @ special.gammaincc(counts, 430 + 46)
    assert TotalsEngine(model, Horizon(1.0, 0.0), None, 4e-3).events_a_path < 10
    assert np.mean(maxima(model, 1, paths, 4e-3) > 46) == pytest.approx(exact, abs=3.5 * np.sqrt(exact / paths))


@pytest.mark.parametrize("case", [c for c in LINE_CASES + COVER_CASES if c[1].check_every], ids=lambda case: case[0])
def test_reference_values(case):
    _, model, _, rows = case
    for row in rows:
        se = np.sqrt(row["value"] / 100_000 + row.get("se", 0) ** 2)
        assert np.mean(maxima(model, row["t"], 100_000) > row["u"]) == pytest.approx(row["value"], abs=4 * se)


def claim_by_claim(paths, force, years=2):
    """The greatest loss of `two_lines`, with a stop loss of 15 above 112 on the whole account."""
    rng, loss, greatest = np.random.default_rng(8), np.zeros(paths), np.zeros(paths)

    def as_they_come(claims, deductible, most):
        return np.diff(np.clip(claims.cumsum(axis=1) - deductible, 0, most), prepend=0)

    for year in range(years):
        common = rng.gamma(100, 0.01, paths)
        fire, motor = 40 * common * rng.gamma(0.15**-2, 0.15**2, paths), 100 * common
        time = (rng.exponential(size=(paths, 250)) / (fire + motor)[:, None]).cumsum(axis=1)
        is_fire = rng.random(time.shape) < (fire / (fire + motor))[:, None]
        fires = 0.5 * (1 + rng.pareto(1.6, time.shape)) * is_fire * (time < 1)
        motors = rng.exponential(0.5, time.shape) * ~is_fire * (time < 1)
        layer = np.clip(fires - 4, 0, 6)
        kept = fires - as_they_come(layer, 2, 12) + motors - as_they_come(motors, 52, 9)
        paid = kept - as_they_come(kept, 112, 15) + as_they_come(layer, 2, 6) * 0.5 * 9 / 6
        income = (62 + 52 - 9 - 2 - 2) * -np.expm1(-force) / force
        loss += np.exp(-force * year) * ((paid * np.exp(-force * time)).sum(axis=1) - income)
        greatest = np.maximum(greatest, loss)
    return greatest


def test_yearly_covers_under_interest():
    model = two_lines(interest=0.3, reinsurance=STOP_LOSS | {"retention": 112, "limit": 15})
    assert stats.ks_2samp(maxima(model, 2, 50_000), claim_by_claim(8000, 0.3)).pvalue > 1e-3


def test_the_lines_add_up_to_the_greatest_loss():
    engine, t = TotalsEngine(two_lines(interest=0.05).net, Horizon(3.0, 0.0), None, 2e-3), np.array([1.0, 3.0])
    chosen = np.array([3000, 7, 42, 2999, *range(100, 200)])
    greatest = running_maxima(engine, t, 5, 3001)[chosen]
    assert (greatest > 0).mean() > 0.2
    np.testing.assert_allclose(engine.losses_by_line(t, 5, chosen).sum(axis=2), greatest, atol=1e-9)


def test_paths_do_not_depend_on_their_chunk():
    engine, t = TotalsEngine(two_lines().net, Horizon(2.0, 0.0), None, 2e-3), np.array([2.0])
    np.testing.assert_array_equal(
        running_maxima(engine, t, 5, 50, first=4000), running_maxima(engine, t, 5, 4050)[4000:]
    )


def test_favoured_claims_give_a_mean_that_has_no_variance():
    """Plain paths would miss this mean by several per cent, where these are within a half of one."""
    law, paths = rl.Pareto(shape=1.25, minimum=1), 100_000
    model = rl.RiskModel(premium=100, claim_rate=30, claim_rate_cv=0.2, claims=law, check_every=1)
    scores = []
    for events in TotalsEngine(model, Horizon(1.0, 0.0), None, 2e-3, extra=0.5).tiles(5, paths):
        checks = events[1:][events["time"][1:] > 0]
        scores.append((checks["after"] + 100) * np.exp(checks["log_weight"]))
    se = np.concatenate(scores).std() / np.sqrt(paths)
    assert se < 0.3
    assert np.concatenate(scores).mean() == pytest.approx(30 * 5, abs=4 * se)
