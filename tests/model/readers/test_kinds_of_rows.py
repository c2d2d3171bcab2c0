"""Files that look like a plain list of claims and are not, and the reverse. All amounts are invented."""

import io
import sys
import zipfile
from datetime import date

import numpy as np
import openpyxl
import pandas as pd
import pytest
from openpyxl.utils.datetime import CALENDAR_MAC_1904

import ruinlab as rl
from ruinlab.model.readers.claims_file import read_claims

# Claim 4 is closed after its first valuation, and claim 5 is reported late.
STACK = (
    "|1,2019-03-01,100,{0}|2,2019-05-14,250,{0}|3,2019-08-21,40,{0}|4,2019-09-02,15,{0}"
    "|1,2019-03-01,900,{1}|2,2019-05-14,70,{1}|3,2019-08-21,40,{1}|5,2019-12-24,33,{1}"
)
EVENTS = "|1,0.5,100|2,0.25,400|3,0.05,2000|4,0,9000|5,0.1,0"


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        data = content if isinstance(content, bytes) else content.replace("|", "\n").encode()
        (tmp_path / "claims").write_bytes(data)
        return read_claims(tmp_path / "claims", **options)

    return read


def workbook(rows, *merged, results=(), epoch=None):
    """`results` are stored for the formulas, in their order."""
    book, saved, changed = openpyxl.Workbook(), io.BytesIO(), io.BytesIO()
    book.epoch = epoch or book.epoch
    for row in rows:
        book.active.append(row)
    for span in merged:
        book.active.merge_cells(span)
    book.save(saved)
    with zipfile.ZipFile(saved) as old, zipfile.ZipFile(changed, "w") as new:
        for name in old.namelist():
            part = old.read(name).replace(b"<v></v>", b"<v />").replace(b"<v/>", b"<v />")
            for result in results:
                part = part.replace(b"<v />", b"<v>%d</v>" % result, 1)
            new.writestr(name, part)
    return changed.getvalue()


@pytest.mark.parametrize(
    ("header", "times"),
    [
        ("Claim no,Loss date,Incurred,As at", ("31/12/2019", "30/06/2020")),
        ("Schadennummer,Schadendatum,Betrag,Stichtag", ("31.12.2019", "30.06.2020")),
        ("No sinistre,Survenance,Montant,Exercice", (2019, 2020)),
        ("Claim ID,Date,Paid to date,Development month", (6, 12)),
        ("Ref,Occurred,Amount,Run", ("2019Q4", "2020Q1")),
    ],
)
def test_stacked_valuations(read, header, times):
    content, (ids, _, amounts, valued) = header + STACK.format(*times), header.split(",")
    for options in ({}, {"claim_id": ids}):
        with pytest.raises(rl.InputError, match=f"--valued-at '{valued}'"):
            read(content, column=amounts, **options)
    claims = read(content, column=amounts, claim_id=ids, valued_at=valued)
    assert (sorted(claims.amounts), claims.problems) == ([15, 33, 40, 70, 900], ())
    assert claims.dates.max() == np.datetime64("2019-12-24")


def test_one_valuation_of_a_stack(read):
    content = "Claim no,Date,Incurred,Valued" + STACK.format("2019-12-31", "2020-12-31")
    assert read(content, valued_at="Valued").amounts.tolist() == [900, 70, 40, 33]
    assert read(content, where="Valued=2019-12-31", no_dates=True).amounts.tolist() == [100, 250, 40, 15]


@pytest.mark.parametrize(
    ("content", "options", "amounts"),
    [
        (
            "Claim no,Date,Paid,Payment year" + STACK.format(2019, 2020),
            {"claim_id": "Claim no"},
            [1000, 320, 80, 15, 33],
        ),
        ("Policy no,Date,Paid,Year" + STACK.format(2019, 2020), {}, [100, 250, 40, 15, 900, 70, 40, 33]),
        ("Year,Claim no,Loss|2019,1,5|2019,2,90|2019,3,7|2020,1,60|2020,2,8|2020,3,31", {}, [5, 90, 7, 60, 8, 31]),
        ("Claim no,Loss,Valuation date|1,5,2020-01-31|2,9,2020-02-28|3,2,2020-02-28", {}, [5, 9, 2]),
        ("Date,Loss,Rate|2020-01-01,5,0.85|2020-01-02,9,0.86", {"column": "Loss"}, [5, 9]),
        ("Claim no,Insured,Loss|1,Ash,12|2,Total,230|3,Elm,43", {}, [12, 230, 43]),
        ("Schaden-Nr,Betrag|7,10|8,20|9,5|10,35", {}, [10, 20, 5, 35]),
        ("Akte,Betrag|K-71,10|K-72,20|K-75,5|K-79,35", {}, [10, 20, 5, 35]),
        ("Claim no,Loss|101,10|102,20|103,5|3,35", {}, [10, 20, 5]),
        ("Claim no,Insured,Loss|1,Ash,10|2,Elm,20|3,Oak,5|4,Total,35", {}, [10, 20, 5]),
    ],
)
def test_only_the_claims_are_read(read, content, options, amounts):
    assert read(content, **options).amounts.tolist() == amounts


@pytest.mark.parametrize("rate", ["Rate", "Annual frequency", "Häufigkeit", "Taux annuel", "lambda"])
def test_event_loss_tables(read, rate):
    for options in ({}, {"column": "Loss"}):
        with pytest.raises(rl.InputError, match=f"--rate-column '{rate}'"):
            read(f"ID,{rate},Loss{EVENTS}", **options)
    events = read(f"ID,{rate},Loss{EVENTS}", rate_column=rate)
    assert (events.amounts.tolist(), events.rates.tolist()) == ([100, 400, 2000], [0.5, 0.25, 0.05])


@pytest.mark.parametrize("content", ["Evento,Esperada,Monto" + EVENTS, "Return period,Loss|10,500|50,900|200,4000"])
def test_other_tables_of_events(read, content):
    with pytest.raises(rl.InputError, match="--rate-column"):
        read(content)


def test_a_count_is_known_by_its_zeros(read):
    assert "--totals" in read("antskad,skadkost|2,100|0,0|3,90|1,7", column="skadkost").problems[0]


def test_policy_totals(read):
    content = "numclaims,cost|2,100|0,0|0,|3,90|1,7"
    with pytest.raises(rl.InputError, match="--totals"):
        read(content, column="cost")
    assert "--totals" in read(content, count_column="numclaims").notes[0]
    assert read(content, count_column="numclaims", totals=True).amounts.tolist() == [50, 50, 30, 30, 30, 7]
    with pytest.raises(rl.InputError, match="a count of 0: line 7"):
        read(content + "|0,5", count_column="numclaims", totals=True)
    with pytest.raises(rl.InputError, match="needs count_column"):
        read(content, totals=True)


@pytest.mark.parametrize("heading", ["clm", "Claim", "Schaden"])
def test_a_flag_is_no_id(read, heading):
    assert read(f"{heading},cost|1,5|0,0|1,9|0,0|1,2", column="cost").problems == ()


def test_merged_cells(read):
    rows = [["Year", "Loss"], [2019, 5], [None, 7], [None, 9], [2020, 3], [None, 4]]
    years = ["2019", "2019", "2019", "2020", "2020"]
    assert read(workbook(rows, "A2:A4", "A5:A6")).dates.astype("datetime64[Y]").astype(str).tolist() == years
    assert read("Year,Loss|2019,5|,7|,9|2020,3|,4").dates.astype("datetime64[Y]").astype(str).tolist() == years
    with pytest.raises(rl.InputError, match="missing amount: line 3"):
        read(workbook([["Name", "Loss"], ["Ash", 5], ["Elm", None], ["Oak", 9]], "B2:B3"))


def test_formulas_stored_as_0(read):
    rows = [["Loss"], [5], ["=2+4"], [9], ["=1-1"]]
    with pytest.raises(rl.InputError, match=r"never calculated.*'A3'.*'A5'"):
        read(workbook(rows, results=[0, 0]))
    claims = read(workbook(rows, results=[6, 0]))
    assert (claims.amounts.tolist(), claims.nil) == ([5, 6, 9], 1)


def test_days_counted_from_1904(read):
    assert read(workbook([["Date", "Loss"], [41648, 5]], epoch=CALENDAR_MAC_1904)).dates.tolist() == [date(2018, 1, 10)]


@pytest.mark.parametrize(
    ("cells", "options", "days"),
    [
        ("3.073500E+04 3.079200E+04", {}, "1984-02-23 1984-04-20"),
        ("1.9840223e7 19840420.0", {}, "1984-02-23 1984-04-20"),
        ("840223 991231 50223 105", {}, "1984-02-23 1999-12-31 2005-02-23 2000-01-05"),
        ("230284 200484", {}, "1984-02-23 1984-04-20"),
        ("19032020 3042020", {}, "2020-03-19 2020-04-03"),
        ("200105 201203", {}, "2001-05-01 2012-03-01"),
        ("200105 201203", {"date_order": "ymd"}, "2020-01-05 2020-12-03"),
    ],
)
def test_dates_that_are_numbers(read, cells, options, days):
    claims = read("Date,Loss" + "".join(f"|{cell},5.5" for cell in cells.split()), **options)
    assert " ".join(map(str, claims.dates)) == days


def test_packed_dates_in_doubt(read):
    with pytest.raises(rl.InputError, match="--date-order"):
        read("Date,Loss|190105,5|200223,7|211130,9")


def test_parquet(read, monkeypatch):
    pytest.importorskip("pyarrow")
    days = [date(2020, 1, 5), date(2021, 3, 1)]
    data = pd.DataFrame({"date": days, "loss": np.float32([1234.56, 0.1])}).to_parquet()
    assert (read(data).amounts.tolist(), read(data).dates.tolist()) == ([1234.56, 0.1], days)
    with pytest.raises(rl.InputError, match="not a readable Parquet"):
        read(data[:-20])
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    with pytest.raises(rl.InputError, match=r"ruinlab\[parquet\]"):
        read(data)
