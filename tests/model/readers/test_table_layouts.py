"""Tables as papers print them. Each is written by hand, with what it says."""

import math

import pandas as pd
import pytest

from ruinlab.model.errors import InputError
from ruinlab.model.readers.table_file import read_table
from ruinlab.validate.subject import TABLE_AXES

SQUARE = {(0, 1): 0.445, (2, 1): 0.113, (0, 4): 0.651, (2, 4): 0.281}
BOOKTABS = r"""
\begin{table}[ht] \centering
\caption{Ruin for $c = 1.25$ \& 2 horizons} % not 3 & 4 \\
\begin{tabular}{@{}l*{2}{r}@{}}
\toprule
 & \multicolumn{2}{c}{$u$} \\ \cmidrule(lr){2-3}
$t$ & $0$ & $2$ \\ \midrule
1 & \textbf{0.445} & $1.13 \times 10^{-1}$ \\[2pt]
4 & 65.1\% &
  $2.81\cdot10^{-1}$ \\
\bottomrule
\end{tabular}
\end{table}
"""


@pytest.fixture
def read(tmp_path):
    def read(text, **options):
        (tmp_path / "table").write_text(text, encoding="utf-8")
        return read_table(tmp_path / "table", TABLE_AXES, **options)

    return read


def cells(table, *keys):
    columns = table.coordinates | table.parameters
    assert set(columns) == set(keys)
    return dict(zip(zip(*(columns[key] for key in keys), strict=True), table.value, strict=True))


@pytest.mark.parametrize(
    "text",
    [
        "u 0 2\nψ(u,1) 0.445 0.113\nψ(u,4) 0.651 0.281",
        "u 0 2\npsi(u, 1) 0.445 0.113\npsi(u, 4) 0.651 0.281",
        "u,0,2\nψ(u,1),0.445,0.113\nψ(u,4),0.651,0.281",
        "t;1;4\nψ(0;t);0,445;0,651\nψ(2;t);0,113;0,281",
        'u,"ψ(u,1)","ψ(u,t=4)"\n0,0.445,0.651\n2,0.113,0.281',
        "u,0,2,0,2\nt,1,1,4,4\npsi,0.445,0.113,0.651,0.281",
        "t,u=0,u=2,Remark\n1,0.445,0.113,first\n4,0.651,0.281,checked twice",
        "t\\u,0,2,Remark\n1,0.445,0.113,\n4,0.651,0.281,see 3 above",
        "t u=0 u=2 Remark\n1 0.445 0.113\n4 0.651 0.281 checked twice",
        "t u psi\n1 0 4.450e-01\n1 2 1.130e-01\n4 0 6.510e-01\n4 2 2.810e-01",
        "t,u,psi\n1,0,0.445\n,2,0.113\n4,0,0.651\n,2,0.281",
        "u,psi\nt=1\n0,0.445\n2,0.113\nt=4\n0,0.651\n2,0.281",
        BOOKTABS,
        r"$u$ & $\psi(u,1)$ & $\psi(u,\,4)$ \\ \hline 0 & .445 & .651 \\ 2 & .113 & .281 \\",
        r"\begin{tabular}{|c|c|c|}\hline \diagbox{$u$}{$t$} & 1 & 4\\ 0&0.445&0.651\\2&0.113&0.281\end{tabular}",
        r"\begin{tabular*}{\textwidth}{ccc} $t$&$u$&$\psi$\\ \multirow{2}{*}{1}&0&0.445\\&2&0.113\\"
        r"&0&0.651\\\multirow{-2}{*}{4}&2&0.281\end{tabular*}",
        "Table 2\n\n| *t* | $u=0$ | u = 2 |\n|:--|--:|:-:|\n"
        "| 1 | **0.445** | 1.13×10<sup>-1</sup> |\n| 4 | 0.651 | 0.281 |",
        "t \\ u | 0 | 2\n--- | --- | ---\n1 | 0.445 | 0.113\n4 | 0.651 | 0.281",
    ],
)
def test_layouts_of_one_table(read, text):
    assert cells(read(text), "u", "t") == SQUARE


def test_latex_keeps_lines_digits_and_infinity(read):
    table = read(BOOKTABS.replace("4 & 65", r"$\infty$ & 65"))
    assert list(table.coordinates["t"]) == [1, 1, math.inf, math.inf]
    assert (table.place[1], list(table.rounding)) == ("line 8, column 3", [5e-4] * 4)


@pytest.mark.parametrize(
    "text",
    ["u,0,2\npsi,0.8,0.536", "u=0,u=2\n0.8,0.536", "u 0 2\n0.8 0.536", "u,0,2\n,0.8,0.536", "ψ(0),ψ(2)\n0.8,0.536"],
)
def test_a_single_row(read, text):
    assert cells(read(text), "u") == {(0,): 0.8, (2,): 0.536}


@pytest.mark.parametrize(
    "text",
    [
        "c,u,psi\n1.1,0,0.91\n1.1,5,0.58\n1.5,0,0.67\n1.5,5,0.13",
        "u,c=1.1,c = 1.5\n0,0.91,0.67\n5,0.58,0.13",
        "u,ψ (c=1.1),ψ (c=1.5)\n0,0.91,0.67\n5,0.58,0.13",
        "Premium rate c;u=0;u=5\n1,1;0,91;0,58\n1,5;0,67;0,13",
        "c\\u,0,5\n1.1,0.91,0.58\n1.5,0.67,0.13",
        "u,0,5\nc=1.1,0.91,0.58\nc=1.5,0.67,0.13",
        "c=1.1\nu,psi\n0,0.91\n5,0.58\nc=1.5\nu,psi\n0,0.67\n5,0.13",
    ],
)
def test_parameters(read, text):
    assert cells(read(text), "premium", "u") == {(1.1, 0): 0.91, (1.1, 5): 0.58, (1.5, 0): 0.67, (1.5, 5): 0.13}


def test_spellings_of_parameters(read):
    table = read("λ,θ (%),interest,claims.shape,u,psi\n2,10,-0.01,3,0,0.5")
    assert cells(table, "claim_rate", "loading", "interest", "claims.shape", "u") == {(2, 0.1, -0.01, 3, 0): 0.5}


@pytest.mark.parametrize(
    ("text", "column"), [("u,c\n0,0.5", None), ("u,x,c\n0,0.4,0.5", "c"), ("u,A,B,C\n0,0.5,0.4,0.3", "A")]
)
def test_a_method_may_be_called_c(read, text, column):
    assert cells(read(text, column=column), "u") == {(0,): 0.5}


@pytest.mark.parametrize(
    "text",
    [
        r"&\multicolumn{2}{c}{$\theta=0.1$}&\multicolumn{2}{c}{$\theta=0.2$}\\ $u$&A&B&A&B\\ 5&0.1&0.2&0.3&0.4\\",
        "θ,u,A,B,Rel. error\n0.1,5,0.1,0.2,1\n0.2,5,0.3,0.4,0.33",
        "u=5\nθ,0.1,0.2\nu,5,5\nA,0.1,0.3\nB,0.2,0.4",
    ],
)
def test_all_columns(read, text):
    table = read(text, column="all")
    found = zip(table.column, table.parameters["loading"], table.coordinates["u"], table.value, strict=True)
    assert sorted(found) == [("A", 0.1, 5, 0.1), ("A", 0.2, 5, 0.3), ("B", 0.1, 5, 0.2), ("B", 0.2, 5, 0.4)]


@pytest.mark.parametrize(
    "text",
    [
        "u,psi,se\n2.50,0.188,0.002",
        "u,Std. error,psi\n2.50,0.002,0.188",
        "u,psi\n2.50,0.188 ± 0.002",
        "u psi\n2.50 0.188 +/- 0.002",
        "u psi\n2.50 0.188 (0.002)",
        "u,psi (s.e.)\n2.50,0.188 (0.002)",
        "u,psi (%)\n2.50,18.8 ± 0.2",
        "u,2.50\npsi,0.188\nse,0.002",
        r"u & psi \\ 2.50 & $(1.88 \pm 0.02) \times 10^{-1}$ \\",
    ],
)
def test_standard_errors_and_digits(read, text):
    table = read(text)
    assert (table.value[0], table.rounding[0], table.se[0]) == (0.188, 5e-4, 0.002)
    assert (table.axis_unit["u"][0], table.axis_digits["u"][0]) == (0.01, 3)


def test_standard_errors_stay_with_their_column(read):
    table = read("u,simulated,exact,se\n1,0.51,0.5,0.01", column="all")
    assert list(table.se) == pytest.approx([0.01, math.nan], nan_ok=True)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (BOOKTABS * 2, "2 LaTeX tables"),
        ("u,t=1,c=2\n0,0.5,0.4", "some values only"),
        ("c,u,psi\nhigh,0,0.5\n1,0,0.4", "premium must be a number"),
        ("u,psi,se\n0,0.5,-0.1", "standard error"),
        ("u 0 2\nψ(u,1) 0.445\nψ(u,4) 0.651 0.281", "line 2 lacks a cell"),
        ("u t psi note\n0 1 0.5 a\n1 0.4 b", "line 3 lacks a cell"),
        ("t,u=0,,,\n,a,b,a,b\n1,0.1,0.2,0.3,0.4", "repeated under one heading"),
        ("c,u,psi\n1.1,0,\n1.5,5,", "no readable values"),
        ("u,0,2\nexact,0.8,0.5\nbound,1,0.6", "exact, bound"),
    ],
)
def test_refusals(read, text, cause):
    with pytest.raises(InputError, match=cause):
        read(text)


def test_frames():
    long = pd.DataFrame([(*point, value) for point, value in SQUARE.items()], columns=["u", "t", "psi"])
    wide = long.pivot(index="u", columns="t", values="psi")
    named = pd.DataFrame([[0.445, 0.113], [0.651, 0.281]], index=["ψ(u,1)", "ψ(u,4)"], columns=["u=0", "u=2"])
    for frame in (long, long[::-1], long.set_index(["u", "t"]), wide, wide.T, named):
        assert cells(read_table(frame, TABLE_AXES), "u", "t") == SQUARE
