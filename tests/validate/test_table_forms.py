"""Right values agree however they were printed or stored, and wrong ones are still caught."""

import math
from dataclasses import replace

import numpy as np
import openpyxl
import pandas as pd
import pytest

import ruinlab as rl
from ruinlab import sim

pytestmark = pytest.mark.filterwarnings("ignore::ruinlab.model.errors.RuinlabWarning")

MODEL = rl.RiskModel(premium=1.25, claim_rate=1, claims=rl.Exponential(rate=1))
CAPITALS = (1, 4, 8, 12)


def psi(u):
    return 0.8 * np.exp(-0.2 * u)


@pytest.fixture
def check(tmp_path):
    def run(table=None, **options):
        if isinstance(table, str):
            (tmp_path / "table.txt").write_text(table, encoding="utf-8")
            table = tmp_path / "table.txt"
        elif isinstance(table, openpyxl.Workbook):
            table.save(tmp_path / "table.xlsx")
            table = tmp_path / "table.xlsx"
        return rl.compare(MODEL, table=table, **{"t": math.inf, "seed": 1, "jobs": 1} | options)

    return run


def workbook(*rows):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    return book


@pytest.mark.parametrize(
    ("header", "row", "column"),
    [
        ("u  Upper bound  Ours  Exact", "{u}  0.9  0.1  {p}", "Exact"),
        ("Initial capital   Our method   Lower bound", "{u}   {p}   0.01", "our method"),
        ("u  Ruin probability", "{u} {p}", None),
        ("", "u={u} psi={p}", None),
        ("Run 3 of 5", "u = {u}, t = inf, ruin probability = {p}", None),
        ("", "u: {u}\tbound: 0.9\texact: {p}", "exact"),
        ("", "psi({u}) = {p}", None),
        ("", "psi({u}, inf) = {p}", None),
        ("", "ψ(u={u}) ≈ {p}", None),
        ("", "u={u} -> {p}", None),
        ("", "x={x} psi={p}", None),
        ("", "For initial capital {u}, the probability is {p}.", None),
        ("", "{{'u': {u}, 'psi': np.float64({p})}}", None),
        ("", '[1] "u = {u} psi = {p}"', None),
        ("u\xa0\xa0Upper\xa0bound\xa0\xa0Exact", "{u}  0.9  {p}", "exact"),
        ("x,psi(x)", "{u},{p}", None),
        ("X t Ruin", "{u} inf {p}", None),
        ("z n ψ(z,n)", "{u} inf {p}", None),
        ("Initial surplus x,psi", "{u},{p}", None),
        ("u,x", "{u},{p}", None),
        ("u,paths,simulated,exact", "{u},100,0.5,{p}", "exact"),
        ("u,N,series", "{u},1000,{p}", "series"),
    ],
)
def test_layouts(check, header, row, column):
    def table(error):
        return "\n".join([header, *(row.format(u=u, x=u, p=f"{psi(u) + error * (u == 8):.5f}") for u in CAPITALS)])

    assert list(check(table(0), column=column)["verdict"]) == ["agree"] * 4
    assert list(check(table(2e-5), column=column)["verdict"]) == ["agree", "agree", "discrepancy", "agree"]


@pytest.mark.parametrize(
    "text",
    [
        "t,x=1,x=4\ninf,0.65498,0.35946",
        "x  1  4\nUpper bound  0.9  0.5\nvalue  0.65498  0.35946",
        "u=1; psi=0,65498\nu=4; psi=0,35946",
    ],
)
def test_other_layouts(check, text):
    result = check(text)
    assert (result.verdict, list(result["u"])) == ("agree", [1, 4])


@pytest.mark.parametrize(
    ("text", "options", "cause"),
    [
        ("u Upper bound Ours Exact\n1 0.8 0.6 0.65498", {"column": "Ours"}, "two spaces"),
        ("u=1 psi=0.65498\nu=4 psi=0.35946\nu=8 psi=0.9 after 3 tries", {}, "line 3 is not worded like line 1"),
        ("Initial capital Ruin probability\n1 0.65498", {}, "two spaces"),
        ("u Ruin probability (%)\n1 65.498", {}, "two spaces"),
        ("u=1 psi=0.65498 0.1\nu=4 psi=0.35946 0.1", {}, "no header"),
        ("u,paths,psi\n1,1000,\n4,1000,", {}, "column that holds the values"),
        ("x,density\n1,0.2", {"y": 1, "quantities": "deficit_density"}, "may be u or y"),
        ("u,y,paths,density\n1,1,1000,0.2", {"quantities": "deficit_density"}, "no share of paths"),
    ],
)
def test_doubt_is_refused(check, text, options, cause):
    with pytest.raises(rl.InputError, match=cause):
        check(text, **options)


@pytest.mark.parametrize("heading", ["paths", "n_sim", "Number of simulations", "N"])
def test_each_row_is_a_share_of_its_own_paths(check, heading):
    table = f"u,{heading},psi\n1,1000,0.641\n4,{{}},0.347\n8,1e5,0.16216\n"
    result = check(table.format(1000))
    assert result.verdict == "agree"
    assert result["reference_se"][2] == pytest.approx(math.sqrt(0.16216 * 0.83784 / 1e5))
    assert list(check(table.format(10**6))["verdict"]) == ["agree", "discrepancy", "agree"]


def test_a_loop_may_group_thousands(check):
    result = check("u=1,000 psi=1.107e-87\nu=4 psi=0.35946", paths=2000, max_paths=2000)
    assert (list(result["u"]), list(result["reference"])) == ([1000, 4], [1.107e-87, 0.35946])


def test_x_beside_a_horizon_alone_holds_the_values(check):
    assert check("t,x\ninf,0.65498", u=1).verdict == "agree"


def test_a_standard_error_outranks_a_column_of_paths(check):
    assert check("u,paths,psi,se\n1,100,0.660,0.0001").verdict == "discrepancy"


def test_a_row_without_paths_is_exact(check):
    assert list(check("u,paths,psi\n1,1000,0.64100\n90,-,0.00000\n4,-,0.35")["verdict"])[2] == "discrepancy"


def test_ultimate_ruin_given_for_a_finite_horizon(check):
    def diagnoses(factor):
        return " ".join(check("u,psi\n" + "".join(f"{u},{factor * psi(u):.5f}\n" for u in CAPITALS), t=20).diagnoses)

    assert "t = ∞" in diagnoses(1)
    assert "t = ∞" not in diagnoses(1.01)


@pytest.mark.parametrize("heading", ["psi", "psi (%)"])
@pytest.mark.parametrize(("form", "scale"), [('0.00"%"', 1), ("0.00\\%", 1), ('0.00" %"', 1), ("0.00%", 100)])
def test_percent_formats(check, heading, form, scale):
    book = workbook(["u", heading], [0, 80 / scale], [2, 53.63 / scale], [5, 29.4 / scale])
    for cell in book.active["B"][1:]:
        cell.number_format = form
    assert list(check(book)["verdict"]) == ["agree", "agree", "discrepancy"]


@pytest.mark.parametrize("rows", [(["u", "psi"], [1, "=1/2"], [4, "=1/3"]), (["t\\u", 1, 4], ["inf", "=1/2", "=1/3"])])
def test_formulas_never_calculated(check, rows):
    result = check(workbook(*rows))
    assert result.verdict == "inconclusive"
    assert "'=1/2' at cell B2 was never calculated" in result["remark"][0]


def test_merged_cells(check):
    book = workbook(["u", "t", "psi"], [1, "inf", 0.65498], [4, None, 0.35946], [8, None, 0.16159])
    book.active.merge_cells("B2:B4")
    assert list(check(book)["verdict"]) == ["agree", "agree", "discrepancy"]
    book = workbook(["t\\u", 1, None, 4], [None, "A", "B", "A", "B"], ["inf", 0.65498, 0.66498, 0.35946, 0.36946])
    for span in ("A1:A2", "B1:C1", "D1:E1"):
        book.active.merge_cells(span)
    assert [check(book, column=name).verdict for name in "AB"] == ["agree", "discrepancy"]


@pytest.mark.parametrize("kind", ["float32", "float64"])
def test_parquet(check, tmp_path, kind):
    pytest.importorskip("pyarrow")
    u = np.array([0.1, 3.3, 8], dtype=kind)
    long = pd.DataFrame({"u": u, "t": math.inf, "psi": psi(u) * np.array([1, 1, 1.00001], dtype=kind)})
    for frame in (
        long,
        long.set_index(["t", "u"]),
        long.set_axis([7, 3, 5]),
        long.pivot(index="u", columns="t", values="psi"),
    ):
        frame.to_parquet(tmp_path / "table.parquet")
        assert list(check(tmp_path / "table.parquet")["verdict"]) == ["agree", "agree", "discrepancy"]


def test_a_parquet_file_keeps_the_name_of_its_columns(check, tmp_path):
    pytest.importorskip("pyarrow")
    frame = pd.DataFrame({"u": 0, "premium": [1.25, 2], "psi": [0.8, 0.5]})
    frame.pivot(index="u", columns="premium", values="psi").to_parquet(tmp_path / "table.parquet")
    result = check(tmp_path / "table.parquet")
    assert (result.verdict, list(result["premium"])) == ("agree", [1.25, 2])


def test_a_withheld_estimate_decides_nothing(check, monkeypatch):
    def withholding(*arguments, estimate=sim.estimate, **options):
        found = estimate(*arguments, **options)
        return replace(found, columns=found.columns | {"value": found["value"] * math.nan}, complete=False)

    monkeypatch.setattr(sim, "estimate", withholding)
    assert check("u,psi\n1,0.65498").verdict == "agree"
    assert check("u,psi\n1,0.65490").verdict == "discrepancy"
    assert check("u,psi\n1,0.65498", witness="simulation", paths=10_000).verdict == "inconclusive"


def test_a_check_that_is_just_missed_is_named():
    model = MODEL.replace(check_every=0.1667)
    result = rl.compare(model, u=1, t=1, formula=lambda u: 0.1, witness="simulation", paths=1000, seed=1, jobs=1)
    assert "comes just too late" in " ".join(result.warnings)


@pytest.mark.parametrize("survival", [False, True])
@pytest.mark.parametrize("store", ["frame", "cast", "nullable", "pivot", "csv", "formula", "float"])
def test_single_precision(check, store, survival):
    u = np.float32([0, 0.1, 1, 3.3, 8, 12.7, 20])

    def verdict(factor):
        def single(u):
            value = np.float32(factor) * psi(np.float32(u))
            return 1 - value if survival else value

        if store in ("formula", "float"):
            formula = single if store == "formula" else lambda u: float(single(u))
            return check(u=u, formula=formula, survival=survival).verdict
        frame = pd.DataFrame({"u": u, "t": math.inf, "psi": single(u)})
        wide = frame.pivot(index="t", columns="u", values="psi")
        tables = {"frame": frame, "cast": frame.astype(float), "nullable": frame.astype("Float32"), "pivot": wide}
        return check(tables.get(store, frame.astype(float).to_csv(index=False)), survival=survival).verdict

    assert (verdict(1), verdict(1 + 3e-6)) == ("agree", "discrepancy")


def test_single_precision_passes_the_test_of_the_whole_distribution(check):
    def formula(u, y):
        return np.float32(psi(u) * -np.expm1(-y))

    result = check(u=[1, 4], y=[0.5, 2], quantities="deficit_distribution", formula=formula)
    assert (result.verdict, bool(result.shape_tests)) == ("agree", True)


def test_single_precision_keeps_printed_digits_and_double_precision_gets_no_allowance(check):
    assert check(pd.DataFrame({"u": [1, 4], "psi": [0.65498, 0.35946]}, dtype="float32")).verdict == "agree"
    assert check(u=[1, 30], formula=lambda u: 1 - (1 - psi(np.float32(u)))).verdict == "agree"
    assert check(pd.DataFrame({"u": [1], "psi": [psi(1) * (1 + 1e-7)]})).verdict == "discrepancy"
    assert check(u=1, formula=lambda u: psi(u) * (1 + 1e-7)).verdict == "discrepancy"
