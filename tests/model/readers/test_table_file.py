import math

import openpyxl
import pytest

from ruinlab.model.errors import InputError
from ruinlab.model.readers import cells, table_file
from ruinlab.validate.subject import TABLE_AXES


def read_table(path, **options):
    return table_file.read_table(path, TABLE_AXES, **options)


def read(folder, text, encoding="utf-8", **options):
    (folder / "table.csv").write_bytes(text.encode(encoding))
    return read_table(folder / "table.csv", **options)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
@pytest.mark.parametrize(
    "text",
    [
        "u,t,value\n0,5,0.412\n10,5,0.031\n",
        "sep=;\r\nRésumé\r\n\r\nValue;T;U\r\n41,2 %;5;0\r\n3,1%;5;10\r\n",
        "t\\u\t0\t10\r5\t4.12D-01\t3.1×10^-2\r",
        "t   u = 0   u = 10\n5   0,412   0,031\n",
        "u,t=5\n0,0.412\n10,0.031\n",
    ],
)
def test_every_form_gives_the_same_table(tmp_path, text, encoding):
    table = read(tmp_path, text, encoding)
    assert {name: list(axis) for name, axis in table.coordinates.items()} == {"u": [0, 10], "t": [5, 5]}
    assert (list(table.value), list(table.rounding)) == ([0.412, 0.031], [5e-4, 5e-4])


def test_sub_columns(tmp_path):
    text = "TABLE 1\nt\tu=0\t\tu=1\t\n\t(1)\t(2)\t(1)\t(2)\n1\t0,51\t0,52\t0,71\t0,72\n"
    assert list(read(tmp_path, text, column="(2)").value) == [0.52, 0.72]
    with pytest.raises(InputError, match="sub-columns"):
        read(tmp_path, text)


def test_gaps_unreadable_cells_and_dropped_zeros(tmp_path):
    table = read(tmp_path, "u,value\n0,1\n1,0.412345\n2,0.31234\n3,0.212345\n4,-\n5,oops\n")
    assert list(table.rounding[:4]) == [5e-7] * 4
    assert math.isnan(table.value[4])
    assert (table.text[4], table.place[4]) == ("oops", "line 7, column 2")
    assert any("line 6" in note for note in table.notes)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("u;value\n1,234;1\n", "thousands"),
        ("u;value\n1;0,5\n2;0.4\n", "decimal comma"),
        ("u,value\n1,0,5\n", "more cells"),
        ("u,a,b\n1,0.5,0.4\n", "set column"),
        ("1,2,0.5\n", "no header"),
        ("u=0,t,u=1\n0.5,1,0.4\n", "first column"),
        ("u,value\n1,0.5\nu,value\n1,0.4\n", "second table"),
        ("u,value\n#N/A,0.5\n1,0.4\n", "#N/A"),
    ],
)
def test_ambiguity_is_refused(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        read(tmp_path, text)


def test_workbook(tmp_path, monkeypatch):
    book = openpyxl.Workbook()
    for row in (["u", "value"], [0, 0.5], [1, "=B2/2"]):
        book.active.append(row)
    book.active["B2"].number_format = "0.00%"
    book.save(tmp_path / "table.xlsx")
    table = read_table(tmp_path / "table.xlsx")
    assert (table.value[0], table.rounding[0], table.text[1]) == (0.5, 5e-5, "=B2/2")
    monkeypatch.setattr(cells, "MOST_BYTES", (tmp_path / "table.xlsx").stat().st_size)
    with pytest.raises(InputError, match="unpacks"):
        read_table(tmp_path / "table.xlsx")


def test_rows_of_a_results_file(tmp_path):
    text = "quantity,u,t,y,value,se,method\nruin_probability,10,inf,,9.23e-03,9.6e-05,crude\n"
    table = read(tmp_path, text)
    assert (table.coordinates, table.value[0], table.rounding[0]) == ({"u": 10, "t": math.inf}, 0.00923, 5e-6)


def test_raised_digits_are_powers_or_unreadable(tmp_path):
    table = read(tmp_path, "u;value\n0;1,2×10⁻⁵\n1;0,25¹\n2;−0,5\n")
    assert list(table.value) == pytest.approx([1.2e-5, math.nan, -0.5], nan_ok=True)


def test_a_sheet_is_chosen_by_name(tmp_path):
    book = openpyxl.Workbook()
    for page, value in ((book.active, 0.25), (book.create_sheet("Revised"), 0.75)):
        page.append(["u", "t", "value"])
        page.append([1, 2, value])
    book.save(tmp_path / "t.xlsx")
    assert [read_table(tmp_path / "t.xlsx", sheet=name).value[0] for name in (None, "revised")] == [0.25, 0.75]
