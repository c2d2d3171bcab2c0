"""Tables with rounded points, cut digits and simulated values, and what the headline says of them."""

import csv
import math
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import ruinlab as rl
from ruinlab.validate.estimates import TableEstimates

pytestmark = pytest.mark.filterwarnings("ignore::ruinlab.model.errors.RuinlabWarning")

MODEL = rl.RiskModel(premium=1.25, claim_rate=1, claims=rl.Exponential(rate=1))
ROUNDED_U = "u,psi\n2.856,0.4518784\n5.712,0.2552426\n11.424,0.08143597\n19.992,0.01467611\n"
SIMULATED = "u,psi\n0,0.80075\n3,0.43670\n10,0.11050\n25,0.00540\n48,0.00005\n"


def psi(u):
    return 0.8 * math.exp(-u / 5)


def printed(cell, capitals=(0, 1, 2, 5, 10, 20), axis="g"):
    return "u,psi\n" + "".join(f"{u:{axis}},{cell(u)}\n" for u in capitals)


@pytest.fixture
def check(tmp_path):
    def run(text, model=MODEL, **options):
        (tmp_path / "table.csv").write_text(text, encoding="utf-8")
        return rl.compare(model, table=tmp_path / "table.csv", **{"t": math.inf, "seed": 1, "jobs": 1} | options)

    return run


def test_a_rounded_u_stands_for_all_that_rounds_to_it(check):
    result = check(ROUNDED_U)
    assert (result.verdict, "rounding of the printed points" in result.summary) == ("agree", True)
    assert result["point_error"][0] == pytest.approx(psi(2.8555) - psi(2.856))
    for u, verdict in ((2.8555, "agree"), (2.8565, "agree"), (2.85549, "discrepancy"), (2.85651, "discrepancy")):
        assert check(f"u,psi\n2.856,{psi(u):.8f}\n").verdict == verdict


def test_a_rounded_point_widens_the_simulated_band_and_never_leaves_the_exact_witness_undecided(check):
    # ψ changes by 5% across the rounding of this u.
    steep = rl.RiskModel(premium=2, claim_rate=1, claims=rl.Exponential(rate=1))
    assert check(f"u,psi\n100.3,{0.5 * math.exp(-100.34 / 2):.4e}\n", steep, tolerance=0.01).verdict == "agree"
    text = f"u,psi\n100.3,{0.5 * math.exp(-100.349 / 2):.4e}\n"
    alone = check(text, steep, witness="simulation", paths=200_000, max_paths=200_000)
    assert alone.count("discrepancy") == 0
    assert abs(alone["reference"][0] - alone["value"][0]) > 6 * alone["se"][0]


def test_a_whole_number_with_zeros_is_exact_unless_its_axis_is_rounded(check):
    assert check(f"u,psi\n10.00,{psi(10.004):.7f}\n").verdict == "discrepancy"
    assert check(f"u,psi\n2.856,{psi(2.856):.7f}\n10.00,{psi(10.004):.7f}\n").verdict == "agree"


def test_a_short_u_is_exact_and_the_diagnosis_says_when_rounding_would_explain_the_gap(check):
    capitals = (1 / 3, 2 / 3, 7 / 3, 50 / 7)
    result = check(printed(lambda u: f"{psi(u):.6f}", capitals, ".2f"))
    assert (result.count("discrepancy"), len(result.diagnoses)) == (4, 1)
    assert "Rounding of the printed u would explain" in result.diagnoses[0]
    assert "Rounding" not in "".join(check(printed(lambda u: f"{psi(u + 0.02 * u):.6f}", capitals, ".2f")).diagnoses)


@pytest.mark.parametrize("survival", [False, True])
def test_digits_that_were_cut_off_are_diagnosed(check, survival):
    result = check(printed(lambda u: f"{abs(survival - psi(u)):.12f}"[:6], range(1, 9)), survival=survival)
    assert result.verdict == "discrepancy"
    assert ["cut off and not rounded" in text for text in result.diagnoses] == [True]


def test_a_wrong_digit_still_shows(check):
    result = check(ROUNDED_U.replace("0.2552426", "0.2555426"))
    assert list(result["verdict"]) == ["agree", "discrepancy", "agree", "agree"]
    with (Path(__file__).parents[1] / "data" / "garcia_survival.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if row["table"] == "1" and float(row["t"]) <= 3]
    for row in rows:
        row["survival"] = f"{float(row['survival']) + 1e-7 * (row['u'] == '10' and row['t'] == '3'):.7f}"
    text = "u,t,value\n" + "".join("{u},{t},{survival}\n".format(**row) for row in rows)
    result = check(text, MODEL.replace(premium=1.1), survival=True)
    assert result.count("discrepancy") == 1
    assert ["One digit seems to be wrong at u = 10, t = 3" in text for text in result.diagnoses] == [True]


@pytest.mark.usefixtures("undrawn")
def test_a_simulated_table_is_judged_as_estimates_and_is_recognised_if_undeclared(check, tmp_path):
    declared = check(SIMULATED, table_paths=20_000)
    assert (declared.verdict, "sampling error" in declared.summary) == ("agree", True)
    assert "shares of 20,000 simulated paths" in declared.write(tmp_path / "out").read_text(encoding="utf-8")
    (hint,) = check(SIMULATED).diagnoses
    assert "look like estimates" in hint
    assert "out of 20,000" in hint
    assert check(SIMULATED, table_paths=2_000_000).verdict == "discrepancy"
    assert "No count of 30,000 paths" in check(SIMULATED, table_paths=30_000).warnings[0]


@pytest.mark.parametrize(("u", "count"), [(36, 0), (38, 0), (39, 0), (60, 1), (60, 2), (60, 3), (60, 4), (30, 18)])
def test_a_small_count_gets_the_exact_binomial_test(check, u, count):
    law = stats.binom(20_000, psi(u))
    # The table's interval has a quarter of alpha, and that is halved between its two ends.
    rare = min(law.cdf(count), law.sf(count - 1)) < 0.001 / 8
    result = check(f"u,psi\n{u},{count / 20_000:.5f}\n", table_paths=20_000)
    assert result.verdict == ("discrepancy" if rare else "agree")


def test_standard_errors_are_read_with_their_rounding_and_a_zero_takes_its_paths_from_the_other_rows(check):
    table = "u,psi,se\n0,0.8080,0.003\n10,0.1105,0.002\n{},0.0000,0.000\n"
    assert check(table.format(42)).verdict == "agree"
    assert list(check(table.format(20))["verdict"]) == ["agree", "agree", "discrepancy"]
    assert check("u,psi,se\n0,0.8300,0.003\n").verdict == "discrepancy"
    assert check("u,psi,se\n20,0.0000,0\n").verdict == "inconclusive"


def test_an_estimate_of_a_density_has_about_a_normal_interval_and_takes_no_paths(check):
    value, se, paths = np.array([[3.0], [0.01234], [math.nan]])
    margins = TableEstimates(value, np.zeros(1), se, paths, probability=False).margins(0.95)
    assert np.ravel(margins) == pytest.approx(1.96 * 0.01234, rel=0.01)
    with pytest.raises(rl.InputError, match="no share of paths"):
        check("u,t,value\n0,1,0.2\n", quantities="ruin_time_density", table_paths=1000)


def test_the_headline_gives_the_digits_confirmed_or_the_bound_reached(check):
    assert "to every printed digit (12 decimals)" in check(printed(lambda u: f"{psi(u):.12f}")).summary
    assert "to 9 decimals" in check(printed(lambda u: f"{psi(u) * (1 + 3e-10):.12f}")).summary
    rough = check(printed(lambda u: f"{1.0123 * psi(u):.9f}"), kind="approximation")
    assert "to within 1.3%" in rough.summary
    alone = check(printed(lambda u: f"{psi(u):.12f}", (0, 1)), witness="simulation", paths=100_000)
    assert ("digit" in alone.summary, "5%." in alone.summary.split()) == (False, False)
    formula = rl.compare(MODEL, u=[0, 5], t=math.inf, formula=lambda u: psi(u) * (1 + 3e-9), seed=1)
    assert "to 8 significant digits" in formula.summary


def test_simulation_is_a_short_cross_check_where_the_exact_witness_decides(check):
    assert check(ROUNDED_U)["paths"].max() <= 50_000
    assert set(check(ROUNDED_U, paths=60_000)["paths"]) == {60_000}
    mixed = check("u,t,psi\n0,inf,0.8000\n0,1,0.4450\n", method="cramer")
    assert list(mixed["witness"]) == ["exact", "simulation"]
    assert mixed["paths"][0] <= 50_000 < mixed["paths"][1]
