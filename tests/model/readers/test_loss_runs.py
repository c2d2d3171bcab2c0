"""Files whose rows are not simply one dated claim each. All amounts are invented."""

import bz2
import gzip
import io
import lzma
import zipfile
from pathlib import Path

import numpy as np
import pytest

import ruinlab as rl
from ruinlab.model.readers import cells
from ruinlab.model.readers.claims_file import read_claims
from ruinlab.studies.fit.observed import observe

RUNS = Path(__file__).parent / "loss_runs"


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        (tmp_path / "claims").write_bytes(
            content if isinstance(content, bytes) else content.replace("|", "\n").encode()
        )
        return read_claims(tmp_path / "claims", **options)

    return read


@pytest.mark.parametrize(
    ("name", "options", "count", "total", "dates", "remark"),
    [
        ("incurred_to_date.csv", {"column": "Incurred to date"}, 12, 66_926.44, "Loss date", ""),
        ("unlabelled_subtotals.csv", {}, 15, 100_209.80, None, "3 subtotals"),
        ("amount_and_count.csv", {"count_column": "Count"}, 750, 250_000, None, "6 rows"),
        ("payments_per_claim.csv", {}, 24, 171_127.71, "Payment date", "IDs repeat"),
        ("payments_per_claim.csv", {"claim_id": "Claim ID"}, 8, 171_127.71, "Payment date", "added up"),
        ("some_dates_missing.csv", {}, 20, 126_304.30, "Date", "no date"),
        ("year_only.csv", {}, 130, 854_046.79, "Year", ""),
        ("split_date.csv", {}, 15, 94_830.59, "day, month, year", ""),
        ("policy_limit.csv", {}, 400, 4_076_345.80, None, "64 claims at 25,000"),
        ("nil_claims.csv", {}, 10, 87_460.59, "Date", "2 nil claims"),
        ("two_lines.csv", {"where": "Line of business=Motor"}, 10, 112_586.02, "Date", "10 of 20"),
        ("packed.csv.gz", {}, 10, 131_412.70, "Date", ""),
        ("filled_down.xlsx", {}, 4, 106, None, ""),
    ],
)
def test_loss_runs(name, options, count, total, dates, remark):
    observed = observe(RUNS / name, 5, 0, options).books[""]
    found, remarks = observed.to_dict(), " ".join(observed.notes + observed.warnings)
    assert (found["count"], found["sum"], found["date_column"]) == (count, pytest.approx(total, abs=0.005), dates)
    assert remark in remarks if remark else not remarks


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ((RUNS / "incurred_to_date.csv").read_bytes(), "--column"),
        ((RUNS / "size_bands.csv").read_bytes(), "grouped data"),
        ((RUNS / "amount_and_count.csv").read_bytes(), "--count-column"),
        ("Loss date,Paid to date,Recovery|2020-01-01,43000,5|2020-01-02,44100,9", "--column"),
        ("Paid in period,Recovery amount|430.5,5|441.2,9", "--column"),
        ("From,To,Number|0,500,44|501,1000,61|1001,5000,12", "grouped data"),
        ("Size;N|< 1k;44|1k to 5k;61|5k to 20k;12|20k+;3", "grouped data"),
        ('Size,Claims|"(0,500]",44|"(500,1000]",61|"(1000,5000]",12', "grouped data"),
        ("Loss,Frequency (n)|100,4|250,2|900,1", "--count-column"),
        ("Loss,No. of claims|100,4|250,2|900,1", "--count-column"),
    ],
)
def test_what_is_not_single_claims_is_refused(read, content, message):
    with pytest.raises(rl.InputError, match=message):
        read(content)


@pytest.mark.parametrize(
    ("content", "amounts"),
    [
        ("id,loss|,12.5|a,5|b,7.5|,13|c,9|d,3|e,1", [5, 7.5, 9, 3, 1]),
        ("id,loss|a,5|b,7.5|,12.5|c,9|,9|d,3|e,1|,4|,25.5", [5, 7.5, 9, 3, 1]),
        ("loss|5|7.5|9|21.5|3|1|4|25.5", [5, 7.5, 9, 3, 1]),
        ("area,loss|N,5|N,7.5|N,9|N,21.5|S,3|S,1|S,4", [5, 7.5, 9, 3, 1]),
        ("date,loss|2020-01-01,100|2020-01-02,200|,300|2020-01-03,50|,70", [100, 200, 300, 50, 70]),
        ('"size" "year"|"1" 520 72|"2" 529 72|"7" 610 73', [520, 529, 610]),
        ('"x"|"1" 520|"2" 529|"3" 610', [520, 529, 610]),
        ("x|1 520|2 529|3 610", [520, 529, 610]),
        ('"size","year"|"1",520,72|"2",529,72|"3",610,73', [520, 529, 610]),
        ('"","IDpol","ClaimAmount"|"1",1552,995.2|"2",1010996,1204', [995.2, 1204]),
        ("Loss,Limit,Open|10,500,0|24,500,1", [10, 24]),
        ("Age band,Loss|18-25,10|26-35,24|18-25,7|36-45,90", [10, 24, 7, 90]),
    ],
)
def test_only_claims_are_read(read, content, amounts):
    assert read(content).amounts.tolist() == amounts


@pytest.mark.parametrize(
    ("content", "unit", "days"),
    [
        ("year,loss|98,5|3,7", "year", "1998-01-01 2003-01-01"),
        ("UW year,loss|2010/11,5|2019/20,7", "year", "2010-01-01 2019-01-01"),
        ("when,loss|2010-11,5|2011-02,7", "month", "2010-11-01 2011-02-01"),
        ("when,loss|Mar-20,5|Apr 2021,7", "month", "2020-03-01 2021-04-01"),
        ("period,loss|202003,5|202104,7", "month", "2020-03-01 2021-04-01"),
        ("when,loss|2020Q2,5|Q4 2021,7", "month", "2020-04-01 2021-10-01"),
        ("loss_month,loss_year,paid|March,2020,5|Apr,2021,7", "month", "2020-03-01 2021-04-01"),
        ("year,month,day,loss|2020,3,9,5|2021,,,7", "day", "2020-03-09 NaT"),
        ("date,loss|1990-02-30,5|1990-02-03,6|unknown,7", "day", "NaT 1990-02-03 NaT"),
        ("Date of birth,Date,loss|1950-01-01,1990-02-03,6", "day", "1990-02-03"),
    ],
)
def test_dates(read, content, unit, days):
    claims = read(content)
    assert (claims.date_unit, " ".join(map(str, claims.dates))) == (unit, days)


def test_months_alone_are_not_years(read):
    with pytest.raises(rl.InputError, match="no readable dates"):
        read("Amount,Month|5,1|7,3|30,12", date_column="Month")


def test_a_column_that_may_count_claims_is_named(read):
    assert "--count-column 'No.'" in read("Amount,No.|100,40|250,22|500,1").problems[0]


def test_packed_files(read, monkeypatch):
    text, archive = b"loss\n5\n7\n", io.BytesIO()
    with zipfile.ZipFile(archive, "w") as packed:
        packed.writestr("claims.csv", text)
        packed.writestr("README.txt", "Our claims")
    for data in (gzip.compress(text), bz2.compress(text), lzma.compress(text), archive.getvalue()):
        assert read(data).amounts.tolist() == [5, 7]
    with pytest.raises(rl.InputError, match="not a readable"):
        read(gzip.compress(text)[:-9])
    monkeypatch.setattr(cells, "MOST_BYTES", 100)
    with pytest.raises(rl.InputError, match="unpacks to more"):
        read(gzip.compress(text * 20))


def test_where_joins_values_by_or_and_columns_by_and(read):
    content = "line,open,loss|Motor,y,5|Fire,y,7|Fire,n,9|Hull,y,bad"
    assert read(content, where=["line=motor", "Line=Fire", "open=y"]).amounts.tolist() == [5, 7]
    with pytest.raises(rl.InputError, match="holds 'Fire', 'Hull', 'Motor'"):
        read(content, where={"line": "Life"})


def test_payments_are_netted_indexed_and_censored(read):
    content = "id,year,paid,cap|a,2020,60,100|b,2020,30,NA|a,2022,40,100|b,2021,-10,NA|c,2021,8,50|c,2021,-8,50"
    claims = read(content, claim_id="id", limit="cap", index=0.1)
    assert claims.amounts == pytest.approx([60 * 1.21 + 40, 30 * 1.21 - 11])
    assert (claims.censored.tolist(), claims.nil, set(map(str, claims.dates))) == ([True, False], 1, {"2020-01-01"})


def test_a_limit_censors_and_silences_the_pile():
    observed = observe(RUNS / "policy_limit.csv", 4, 0, {"limit": "25000"}).books[""]
    assert (observed.censored.sum(), observed.warnings) == (64, [])


def test_the_empirical_law_keeps_the_options_and_says_what_it_read():
    law = rl.Empirical(file=RUNS / "two_lines.csv", where={"Line of business": "Motor"})
    assert law.describe() == "empirical (10 claims in two_lines.csv, column 'Amount', sum 112,586.02)"
    assert rl.Empirical(**law.parameters()).observed.tolist() == law.observed.tolist()


def test_frames_and_series():
    pd = pytest.importorskip("pandas")
    days = pd.to_datetime(["2020-01-05", None, "2021-03-01", "2021-04-01", "2022-01-01"])
    frame = pd.DataFrame({"id": range(5), "date": days, "paid": [1.234, 5, 1 / 3, 9, 20]})
    for table in (frame, frame.set_index("date")["paid"]):
        observed = observe(table, None, 0, {}).books[""]
        assert (observed.column, observed.date_column, observed.dates.size) == ("paid", "date", 4)
        assert np.array_equal(observed.amounts, frame["paid"])
    assert rl.Empirical(values=frame, where="id=3").observed.tolist() == [9]
