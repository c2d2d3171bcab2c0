"""What the report of a fit shows."""

import json
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner

import ruinlab as rl
from ruinlab.cli import main
from ruinlab.studies.fit import pages, plots, tables


@pytest.fixture(scope="module")
def fit():
    amounts = np.random.default_rng(1).exponential(1e6, 200)
    return rl.fit(amounts, years=20, law="exponential", resamples=0, paths=2000, seed=1, jobs=1)


def test_the_curve_of_ruin_is_right_between_the_simulated_points(fit):
    u, psi = next(line for line in plots.ruin(fit).lines if line.get_linewidth() > 2).get_data()
    assert u.size > 5 * np.unique(fit["u"]).size
    assert psi[::7] == pytest.approx(rl.exact(fit.scenario.model, u=u[::7], t=1)["value"], rel=0.01)


def test_a_banner_of_doubt_says_what_is_in_doubt(fit):
    alone = replace(fit, capital=fit.capital[:1])
    sure, unsure = (pages.banner(replace(alone, warnings=warnings)) for warnings in ((), ("one", "two")))
    assert (sure.tone, sure.headline) == ("good", "The exponential law fits")
    assert (unsure.tone, "2 warnings" in unsure.headline) == ("doubt", True)


@pytest.mark.filterwarnings("ignore::ruinlab.RuinlabWarning")
def test_a_law_with_twice_the_observed_mean_is_not_green_and_prices_no_other():
    amounts = (1 - (np.arange(60) + 0.5) / 60) ** (-1 / 1.1)
    fit = rl.fit(amounts, years=20, law="pareto", resamples=0, paths=2000, seed=1, jobs=1)
    own, *others = fit.capital
    assert own.plausible
    assert fit.scenario.model.claims.mean > 1.8 * amounts.mean()
    assert pages.banner(fit).tone == tables.capital(fit).tones[0] == "doubt"
    assert "times the observed" in pages.banner(fit).headline
    neutral = 1.1 * amounts.sum() / 20
    asked = [
        (own.law, fit.scenario.model.premium, own.value),
        *((e.law, neutral, e.compared) for e in (own, others[-1])),
    ]
    for law, premium, capital in asked:
        model = rl.RiskModel(premium=premium, claim_rate=3, claims=fit.laws[law])
        assert rl.simulate(model, u=capital, t=1, paths=400_000, seed=1)["value"][0] == pytest.approx(0.005, abs=4e-4)
    # From u = 0 the premium matters most.
    lighter = rl.exact(rl.RiskModel(premium=neutral, claim_rate=3, claims=fit.laws["exponential"]), u=0, t=1)
    row = next(row for row in fit.rows if row["law"] == "exponential")
    assert (row["premium"], row["value"]) == (pytest.approx(neutral), pytest.approx(lighter["value"][0], abs=0.04))


@pytest.mark.usefixtures("undrawn")
@pytest.mark.parametrize("options", ["--limit 900 --threshold 20 --index 0.02", "--by line"])
def test_a_moved_folder_reruns_and_holds_no_other_column(tmp_path, monkeypatch, request, options):
    rng, size = np.random.default_rng(1), 150
    days = np.datetime64("2015-01-01") + (2190 * np.sqrt(np.linspace(0, 1, size))).astype(int)
    rows = [f"{day},Holder{k},{'AB'[k % 2]},{rng.lognormal(5, 1):.2f}\n" for k, day in enumerate(days)]
    monkeypatch.chdir(tmp_path)
    Path("claims.csv").write_text("date,insured,line,amount\n" + "".join(rows))
    command = f"fit claims.csv --law lognormal --resamples 0 --paths 500 --currency EUR --out first {options}"
    assert CliRunner().invoke(main, command).exit_code == 0
    Path("claims.csv").unlink()
    monkeypatch.chdir(Path("first").rename("moved"))
    for file in Path().iterdir():
        assert not any(secret in file.read_bytes() for secret in (b"Holder", str(days[70]).encode()))
    assert "capital of EUR" in Path("report.html").read_text(encoding="utf-8")
    (command,) = re.findall(r"(?m)^ *ruinlab (fit .*)", Path("report.md").read_text(encoding="utf-8"))
    request.getfixturevalue("without_figures")  # the first run built the same
    run = CliRunner().invoke(main, command)
    assert run.exit_code == 0, run.output
    first, again = (json.loads(Path(folder, "results.json").read_bytes()) for folder in (".", "rerun"))
    assert first.get("lines", [first])[0]["claim_rate"]["trend"]
    assert all(first[key] == again[key] for key in first.keys() - {"created", "inputs", "notes"})


def test_other_json_is_refused(tmp_path):
    (tmp_path / "claims.json").write_text("[1, 2, 3]")
    with pytest.raises(rl.InputError, match="CSV"):
        rl.fit(tmp_path / "claims.json")
