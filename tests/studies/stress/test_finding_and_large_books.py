"""A finding claims no more than the rows show, and no scenario gets an approximation that it refuses."""

import numpy as np
import pytest
from scipy import stats

import ruinlab as rl
from ruinlab.model.shocks import Shock, as_shocks
from ruinlab.studies.sampling import EarlyStop
from ruinlab.studies.stress.finding import finding_text
from ruinlab.studies.stress.variants import approximated, approximated_in_good_time, variants_of

MODEL = rl.RiskModel(premium=1.25, claim_rate=1, claims=rl.Exponential(rate=1))
LATTICE = rl.RiskModel(premium=2_520_000, claim_rate=2500, claims=rl.Discrete(values=[1000], probabilities=[1]))
YEAR_END = {"name": "Year-end only", "set": {"check_every": 1}}


def scaled(name, **factors):
    return {"name": name, "scale": factors}


def run(*shocks, model=MODEL, **options):
    return rl.stress(model, **{"u": 15, "t": 10, "paths": 20_000, "seed": 1, "jobs": 1} | options, shocks=shocks)


def test_a_scenario_that_refuses_a_threshold_is_lent_none():
    shocks = as_shocks([YEAR_END, scaled("More", claim_rate=1.001)])
    variants = variants_of(LATTICE, np.ones(1), {"shock": shocks, "sweep": []}, EarlyStop())[0]
    base, checked, more = (each.case for each in approximated(variants, 250_000))
    assert base.event_rate == more.event_rate < 2500
    assert checked.method == "crude"
    # The year's loss is 1000 × (a Poisson count - 2520), whose steps an approximation would blur.
    counts = checked.losses.sample(1, range(2000))[:, 0] / 1000
    assert counts == pytest.approx(counts.round(), abs=1e-6)
    assert np.mean(counts > 20.5) == pytest.approx(stats.poisson.sf(2540, 2500), abs=0.03)


def test_an_undecided_shock_is_named():
    near = rl.exact(MODEL.replace(claim_rate=1.12), u=15, t=10)["value"][0]
    shocks = scaled("Fewer", claim_rate=0.9), scaled("More", claim_rate=1.12), scaled("Larger", claim_size=1.3)
    text = finding_text(run(*shocks, target=near, level=0.999))
    assert "under 1 of 3 shocks, and is too near to tell under 1 more" in text
    assert "above the target under “More”." in text and "The worst shock, “Larger”" in text


@pytest.mark.parametrize(("factor", "words"), [(1.5, "Every shock lowers ψ"), (0.999999, "No shock clearly raises ψ")])
def test_a_shock_that_does_not_raise_psi_is_not_the_worst(factor, words):
    text = finding_text(run(scaled("Premium", premium=factor), u=5))
    assert words in text and "worst" not in text


def test_shocks_that_are_idle_or_miss_a_check_or_have_too_many_are_named():
    shocks = [{"name": name, "set": {"check_every": h}} for name, h in (("Rounded", 0.1667), ("Dense", 1e-6))]
    with pytest.warns(rl.RuinlabWarning):
        result = run(*shocks, scaled("Idle", interest=2), u=3, t=1)
    text = " ".join(result.warnings)
    assert "Rounded: By t = 1 the last check that counts is at 0.8335" in text
    assert "“Idle” leaves the model as it is" in text and "Not run: Dense" in text
    assert "Nothing is known of ψ under “Dense”" in finding_text(result)


def test_a_rare_estimate_that_is_withheld_gives_way_to_the_count(monkeypatch):
    shock = scaled("More", claim_rate=1.1)
    assert set(run(shock, u=40)["method"]) == {"tilting"}
    monkeypatch.setattr("ruinlab.sim.trust.degenerate", lambda _, rows: rows["method"] == "tilting")
    with pytest.warns(rl.RuinlabWarning) as caught:
        result = run(shock, u=40)
    assert any("2 rare-event estimates are withheld" in str(each.message) for each in caught)
    assert result.status == 3 and set(result["method"]) == {"crude"}


@pytest.mark.parametrize(("rate", "paths"), [(10, 200_000), (1500, 100_000)])
def test_the_default_paths_fall_where_claim_by_claim_is_slow(rate, paths):
    model = rl.RiskModel(loading=0.1, claim_rate=rate, claims=rl.Exponential(mean=1))
    shocks = [Shock("More", {}, {}, {"claim_rate": 1.1})]
    variants, _ = variants_of(model, np.ones(1), {"shock": shocks, "sweep": []}, EarlyStop())
    assert approximated_in_good_time(variants, 200_000)[1] == paths
