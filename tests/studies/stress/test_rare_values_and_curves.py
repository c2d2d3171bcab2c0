"""Rare values, other quantities, the second route and the report's curves."""

import math

import numpy as np
import pandas as pd
import pytest

import ruinlab as rl
from ruinlab.model import Grid, Settings
from ruinlab.sim import RunOptions
from ruinlab.studies.sampling import EarlyStop, Sampling
from ruinlab.studies.second_route import SecondRoute
from ruinlab.studies.stress.batched import difference_of, in_batches
from ruinlab.studies.stress.paired import Case
from ruinlab.studies.stress.variants import Variant, approximated

pytestmark = pytest.mark.filterwarnings("ignore::ruinlab.model.RuinlabWarning")

MODEL = rl.RiskModel(premium=10, claim_rate=2, claims=rl.Exponential(mean=2))
LARGER = {"name": "larger", "scale": {"claim_size": 1.1}}
RUN = {"paths": 10_000, "seed": 1, "jobs": 1, "level": 0.9999}


def ultimate(u, mean=2):
    """Cramér's formula for exponential claims."""
    return 0.2 * mean * np.exp(-(1 / mean - 0.2) * np.asarray(u))


def holds(result, truth, prefix=""):
    return ((result[f"{prefix}lower"] <= truth) & (truth <= result[f"{prefix}upper"])).all()


def test_rare_values_and_their_differences():
    """At u = 20 only the base is too rare to count."""
    u = [70, 5, 20]
    result = rl.stress(MODEL, u=u, t="inf", shocks=[LARGER], **RUN)
    truth = np.concatenate([ultimate(u), ultimate(u, 2.2)])
    assert truth[0] < 1e-9 and result["se"][0] < 0.02 * truth[0]
    assert holds(result, truth) and holds(result, truth - np.tile(truth[:3], 2), "difference_")
    assert result["exact"] == pytest.approx(truth, rel=1e-6)
    assert list(result["second_route"][[0, 1, 3, 4]]) == ["agrees"] * 4


@pytest.mark.parametrize(
    ("u", "quantity", "name"), [(60, "ruin_probability", "tilting"), (4, "deficit_density", "crude")]
)
def test_intervals_for_differences_cover_and_are_not_idle(u, quantity, name):
    grid, shocked = Grid(u=u, t=2, y=1, quantities=quantity), MODEL.replace(premium=9.8)
    before, after = (rl.exact(model, **grid.to_dict())["value"][0] for model in (MODEL, shocked))
    sampling, runs = Sampling(2000, 0, 0.9, 0.005, RunOptions(), EarlyStop()), []
    for seed in range(60):
        settings = Settings(paths=2000, seed=seed, estimator=name)
        base, new = (in_batches(model, grid, settings) for model in (MODEL, shocked))
        runs.append(difference_of(new, base, sampling) | {"alone": base.evidence.se})
    found = {key: np.concatenate([run[key] for run in runs]) for key in runs[0]}
    assert np.mean((found["difference_lower"] <= after - before) & (after - before <= found["difference_upper"])) > 0.8
    assert 0.75 < found["difference_se"].mean() / found["difference"].std() < 1.6
    assert found["difference_se"].mean() < found["alone"].mean()


@pytest.mark.usefixtures("simulation_alone")
def test_reverse_stress_and_capital_at_a_rare_target():
    u = math.log(ultimate(0, 2.2) / 1e-9) / (1 / 2.2 - 0.2)
    result = rl.stress(MODEL, u=u, t="inf", shocks=[LARGER], reverse="larger", target=1e-9, **RUN)
    (answer,) = result.reverse
    assert 0.97 < answer["lower"] < 1 < answer["upper"] < 1.03
    capital = np.array([math.log(ultimate(0) / 1e-9) / 0.3, u])
    assert holds(result.capital, capital) and (result.capital["se"] < 0.01 * capital).all()


@pytest.mark.usefixtures("simulation_alone")
def test_every_quantity_against_the_formulas():
    names = ["discounted_penalty", "ruin_time_density", "deficit_density", "joint_density", "surplus_density"]
    grid = {"u": [6, 2], "t": 1, "y": [3, 1], "discount": 0.1, "penalty": {"deficit": 1}}
    result = rl.stress(MODEL, quantities=[*names, "deficit_distribution"], shocks=[LARGER], **grid, **RUN)
    before, after = (
        rl.exact(model, quantities=["ruin_probability", *names, "deficit_distribution"], **grid)["value"]
        for model in (MODEL, MODEL.replace(claims=rl.Exponential(mean=2.2)))
    )
    assert holds(result, np.append(before, after)) and holds(
        result, np.append(0 * before, after - before), "difference_"
    )
    assert (result["se"] < 0.1 * result["value"]).all()


def test_a_quantity_that_one_scenario_lacks_is_listed():
    shocks = [{"name": "checks", "set": {"check_every": 0.5}}]
    result = rl.stress(
        MODEL, u=2, t=1, y=1, quantities=["deficit_density", "deficit_distribution"], shocks=shocks, **RUN
    )
    assert list(result["quantity"][3:]) == ["ruin_probability", "deficit_distribution"]
    assert result.status == 3 and "for deficit_density only" in result.info["skipped"][0]["reason"]


def test_ruin_from_zero_under_volatility_is_certain():
    result = rl.stress(MODEL.replace(volatility=1), u=0, t=1, shocks=[LARGER], **RUN)
    assert [(row["value"], row["se"], row["lower"], row["difference_se"]) for row in result.rows] == [(1, 0, 1, 0)] * 2


@pytest.mark.usefixtures("undrawn")
def test_a_disagreement_is_flagged(monkeypatch, tmp_path):
    monkeypatch.setattr(
        SecondRoute, "values", lambda _, __, grid, *___: (1.2 * ultimate(grid.u), np.zeros(grid.u.size))
    )
    result = rl.stress(MODEL, u=60, t="inf", shocks=[], **RUN)
    page = result.write(tmp_path).read_text(encoding="utf-8")
    assert (result["second_route"][0], result.status) == ("disagrees", 3)
    assert "The two routes disagree" in page and "was confirmed by a second route: an" not in page


@pytest.mark.usefixtures("undrawn")
@pytest.mark.parametrize(("step", "named"), [(1e-6, False), (2, True)])
def test_only_a_clear_extreme_is_named(step, named, tmp_path):
    shocks = [{"name": name, "set": {"premium": 8 - k * step}} for k, name in enumerate("ab")]
    result = rl.stress(MODEL, u=4, t=1, shocks=shocks, sweep={"premium": [9, 9 + 4 * step]}, target=0.1, **RUN)
    page = result.write(tmp_path).read_text(encoding="utf-8")
    assert ("The worst shock" in page, "No one cell is clearly" not in page) == (named, named)
    assert "was confirmed by a second route: an" in page


@pytest.mark.usefixtures("undrawn")
@pytest.mark.parametrize("u", [3, 60])
def test_the_curves_are_the_laws_given_ruin(u, tmp_path):
    rl.stress(MODEL, u=u, t=4, shocks=[LARGER], **RUN).write(tmp_path)
    curves = pd.read_csv(tmp_path / "curves.csv").groupby(["scenario", "curve"])
    for name, mean in (("base", 2), ("larger", 2.2)):
        time, deficit = (curves.get_group((name, curve)) for curve in ("time", "deficit"))
        psi = rl.exact(MODEL.replace(claims=rl.Exponential(mean=mean)), u=u, t=time["x"].to_numpy())["value"]
        assert holds(time, psi / psi[-1]) and holds(deficit, -np.expm1(-deficit["x"] / mean))
        assert max(time["se"].max(), deficit["se"].max()) < 0.03


@pytest.mark.usefixtures("six_digits")
@pytest.mark.usefixtures("undrawn", "simulation_alone")
@pytest.mark.parametrize(("u", "times"), [(3, 44), (25, 11)])
def test_an_uncertain_rate_takes_a_tilt_for_each_time_only_if_ruin_is_rare(u, times, tmp_path):
    model = MODEL.replace(claim_rate_cv=0.2)
    rl.stress(model, u=u, t=1, shocks=[LARGER], **RUN | {"paths": 4000}).write(tmp_path)
    time = pd.read_csv(tmp_path / "curves.csv").query("scenario == 'base' and curve == 'time'")
    assert len(time) == times and time["x"].iloc[-1] == 1
    psi = rl.exact(model, u=u, t=time["x"].to_numpy()[[4, -1]])["value"]
    assert holds(time.iloc[[4, -1]], psi / psi[-1]) and time["se"].max() < 0.05


@pytest.mark.usefixtures("undrawn", "simulation_alone")
def test_under_checks_the_curve_of_the_time_steps_at_each(tmp_path):
    model = MODEL.replace(check_every=0.7)
    rl.stress(model, u=3, t=3, shocks=[LARGER], **RUN).write(tmp_path)
    time = pd.read_csv(tmp_path / "curves.csv").query("scenario == 'base' and curve == 'time'")
    psi = np.append(0, rl.exact(model, u=3, t=[0.7, 1.4, 2.1, 2.8])["value"])
    assert time["value"].nunique() == 5 and time["se"].max() < 0.03
    assert holds(time, psi[(time["x"] / 0.7 + 1e-9).astype(int)] / psi[-1])


@pytest.mark.usefixtures("simulation_alone")
def test_a_large_book_is_attritional_and_paired():
    def book(premium):
        return rl.RiskModel(premium=premium, claim_rate=200_000, claims=rl.Exponential(mean=1))

    shocks = [{"name": "cheaper", "set": {"premium": 201_950}}]
    result = rl.stress(book(202_000), u=[0, 300], t=1, shocks=shocks, target=0.05, **RUN)
    # After a year, with this drift, ruin has come or never will.
    before, after = (np.exp(-(1 - 2e5 / c) * np.array([0, 300])) * 2e5 / c for c in (202_000, 201_950))
    assert holds(result, np.append(before, after))
    assert holds(result, np.append(0 * before, after - before), "difference_")
    assert set(result["method"]) == {"attritional"} and (result["bias"] > 0).all()
    assert (result["upper"] - result["lower"] < 0.03).all() and result["difference_se"][3] < result["se"][3] / 2
    assert result.capital["lower"][0] < math.log(before[0] / 0.05) * 101 < result.capital["upper"][0]
    assert any("not exact" in note for note in result.notes)


@pytest.mark.usefixtures("undrawn", "simulation_alone")
def test_under_a_heavy_tail_the_curves_move_to_a_surplus_with_ruins(tmp_path):
    model = MODEL.replace(claims=rl.Lomax(shape=3, scale=4))
    result = rl.stress(model, u=[2, 200], t=1, shocks=[LARGER], **RUN)
    page = result.write(tmp_path).read_text(encoding="utf-8")
    assert result.info["at"]["u"] == 200 and "ruined from u = 2 by" in page
    assert pd.read_csv(tmp_path / "curves.csv").groupby(["scenario", "curve"]).ngroups == 4


@pytest.mark.usefixtures("six_digits")
@pytest.mark.usefixtures("simulation_alone")
def test_a_large_book_with_a_heavy_tail_is_approximated_for_the_surplus_that_one_claim_ruins():
    model = rl.RiskModel(loading=0.1, claim_rate=50_000, claims=rl.Lomax(shape=1.1, scale=1))
    t = np.array([1.0, 5.0])
    # Claim by claim, this would take many minutes.
    assert approximated([Variant("base", "base", {}, model, Case.of(model, t))], 20_000)[0].case.losses.events < 5000
    found = rl.capital(model, t=1, target=0.02, paths=40_000, seed=1, level=0.9999)
    psi = rl.exact(model, u=[found["lower"][0], found["upper"][0]], t=1)
    assert psi["value"][0] + psi["error"][0] > 0.02 > psi["value"][1] - psi["error"][1]
