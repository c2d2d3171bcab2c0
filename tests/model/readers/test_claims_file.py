from datetime import date, datetime

import numpy as np
import openpyxl
import pytest

import ruinlab as rl
from ruinlab.model.readers.claims_file import read_claims
from ruinlab.model.readers.numerals import parse_column

AMOUNTS = [1234.5, 87.25, 1_250_000.75, 0.5, 19_000.0]
DAYS = [date(1990, 4, 3), date(1990, 4, 25), date(1999, 12, 31), date(2000, 2, 29), date(2011, 1, 2)]
CONTINENTAL = str.maketrans(".,", ",.")


def rows(form="{d},{x}", header="Date,Loss"):
    lines = [
        form.format(d=d, x=x, n=n, c=f"{x:,.2f}".translate(CONTINENTAL), s=(d - date(1899, 12, 30)).days)
        for n, (d, x) in enumerate(zip(DAYS, AMOUNTS, strict=True), 1)
    ]
    return "\n".join([header, *lines, ""])


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "claims.csv"
        if isinstance(content, dict):
            book = openpyxl.Workbook()
            book.remove(book.active)
            for title, cells in content.items():
                page = book.create_sheet(title)
                for row in cells:
                    page.append(row)
            book.save(path)
        else:
            path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_claims(path, **options)

    return read


SHEET = [["Date", "Loss"], *map(list, zip(DAYS, AMOUNTS, strict=True))]
FORMS = {
    "clean": (rows(), None),
    "mark": (rows().encode("utf-8-sig"), None),
    "utf-16": (rows("{d}\t{x}", "DATE\tLOSS").replace("\n", "\r\n").encode("utf-16"), None),
    "code page": (rows("{d:%d.%m.%Y};{c} €", "Dato;Beløb").encode("cp1252"), "Windows-1252"),
    "dollars": (rows('{d:%m/%d/%Y},"${x:,.2f}"'), None),
    "spaces": (rows("{d}  {x}", "Date  Loss"), None),
    "times": (rows("{d} 23:59:01,{x}"), None),
    "zones": (rows("{d}T23:59:01.5+02:00,{x}"), None),
    "afternoon": (rows("{d:%m/%d/%Y} 1:05 PM,{x}"), None),
    "month names": (rows("{d.day} {d:%b %Y},{x}"), None),
    "month first": (rows('"{d:%A, %B} {d.day}, {d.year}",{x}'), None),
    "short years": (rows("{d:%d/%m/%y},{x}"), "Two-digit"),
    "packed": (rows("{d:%Y%m%d},{x}"), None),
    "serial": (rows("{s},{x}"), "spreadsheet days"),
    "labels": (rows("{n},{d.year},7{n}3,{d},{x}", "Claim,UW,PolicyNo,When,Gross"), "'Claim', 'UW', 'PolicyNo'"),
    "titles": ("Fire losses; all\nYear,1990\nExported,2024-01-01\n,\n" + rows(), "Line 3 was read as a title"),
    "units": (rows(header="Date,Loss\n,DKK m"), "Line 2 was read as a row of units"),
    "total": (rows() + "\nTotal,1270323\n", "Line 8 was read as a totals row:"),
    "stale total": (rows() + "Total claims,5000\n", "not the sum"),
    "average": (rows("x,{d},{x}", "Site,Date,Loss") + "Average,,254064.6\n", "Line 7 was read as a totals row"),
    "bare total": (rows() + ",1270323.00\n", "Line 7 was read as a totals row"),
    "total on top": (rows(header="Date,Loss\n,1270323"), "Line 2 was read as a totals row"),
    "subtotal": (rows().replace("1999-", "1990 Total,1321.75\n1999-"), "Line 4 was read as a totals row:"),
    "second header": (rows().replace("1999-", "Date,Loss\n1999-"), "Line 4 repeats"),
    "footnote": (rows() + "Source: our books\n", "Line 7 was read as a footnote"),
    "xlsx": ({"A": SHEET}, None),
    "xlsx times": ({"A": [SHEET[0], *([datetime(d.year, d.month, d.day, 9), x] for d, x in SHEET[1:])]}, None),
    "xlsx formula": ({"A": [*SHEET, [None, "=SUM(B2:B6)"]]}, "Line 7 was read as a totals row"),
    "xlsx cover": ({"Notes": [["Exported on 2021-01-08"], ["Version", 2]], "A": SHEET}, "Only the sheet 'A'"),
}


@pytest.mark.parametrize(("content", "note"), FORMS.values(), ids=FORMS)
def test_every_form_gives_the_same_claims(read, content, note):
    claims = read(content)
    assert (claims.amounts.tolist(), claims.dates.tolist(), claims.problems) == (AMOUNTS, DAYS, ())
    assert note in " ".join(claims.notes) if note else not claims.notes


@pytest.mark.parametrize(
    ("content", "amounts"),
    [
        ("Loss\n1,25\n30,5\n7\n", [1.25, 30.5, 7]),
        ("Loss, DKK\n1,25\n30,5\n", [1.25, 30.5]),
        ("Gross loss\n1 234,50\n12 000,00\n", [1234.5, 12000]),
        ("Loss\n1,250\n1,000,000\n", [1250, 1e6]),
        ("Loss\n1,250\n0,125\n", [1.25, 0.125]),
        ("id, loss\n1,25\n2,30\n", [25, 30]),
        ("id,loss\n1,1.250\n2,3.125\n", [1.25, 3.125]),
        ("loss\n1\n2\n3\n", [1, 2, 3]),
        ("loss\n5\n11\n2.5\n18.5\n", [5, 11, 2.5]),
        ("kind,loss\nTotal loss,5\nPartial,7\nTotal loss,9\n", [5, 7, 9]),
        ("kind,loss\nTotal,5\nPartial,7\nTotal,9\n", [5, 7, 9]),
        ("kind,loss\nFire,5\nFlood,7\nTOTAL,12\n", [5, 7]),
        ("date,loss\n2020-01-01,5\n2020-01-02,7\n2020-01-03,1\n2020-01-04,13\n", [5, 7, 1, 13]),
        ('loss,text\n5,"two\nlines, here"\n7,x\n', [5, 7]),
    ],
)
def test_amounts(read, content, amounts):
    assert read(content).amounts.tolist() == amounts


@pytest.mark.parametrize(
    ("content", "message", "options", "amounts"),
    [
        ("loss\n1,234\n950\n", "'1,234' on line 2.*decimal", {"decimal": "."}, [1234, 950]),
        ("id;loss\n1;1.234\n2;2.500\n", "'1.234' on line 2.*decimal", {"decimal": ","}, [1234, 2500]),
        ("id,loss\n1,1.234\n2,950\n", "'1.234' on line 2.*decimal", {"decimal": "."}, [1.234, 950]),
        ("Paid,Incurred\n5,7\n", "column.*'Paid', 'Incurred'", {"column": "INCURRED"}, [7]),
        ("Paid this year,Excess\n5,7\n", "'Paid this year', 'Excess'", {"column": "paid_this_year"}, [5]),
        ("Loss,Excess\n1,7\n2,5\n3,5\n", "'Loss', 'Excess'", {"column": "loss"}, [1, 2, 3]),
        ("date,loss\n03/04/1990,5\n", "'03/04/1990' on line 2.*dmy or mdy.*date_order", {"no_dates": True}, [5]),
        ("date,loss\n13/04/1990,5\n04/14/1990,6\n", "mix orders.*line 3", {"no_dates": True}, [5, 6]),
        ("a,b,loss\n1990-01-01,1990-02-01,5\n", "date_column.*'a', 'b'", {"date_column": "B"}, [5]),
        ("id,loss\n1,1,250\n2,30\n", "more cells.*line 2", {"skip_bad_rows": True}, [30]),
        ("id,loss,text\n1,1,250,\n2,30,x\n3,4,y\n", "more cells.*line 2", {"skip_bad_rows": True}, [30, 4]),
        ({"A": [["loss"], [1], [2]], "B": SHEET}, "sheet.*'A', 'B'", {"sheet": "b"}, AMOUNTS),
    ],
)
def test_a_refusal_names_the_option_that_settles_it(read, content, message, options, amounts):
    with pytest.raises(rl.InputError, match=message):
        read(content)
    assert read(content, **options).amounts.tolist() == amounts


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ('loss,text\n5,"pipe\n6,roof\n7,"wall"\n8,door\n', {}, "line 2 is never closed"),
        ("loss\n$5\n€7\n", {}, "several currencies"),
        ("1990-01-01,5\n1990-01-02,6\n", {}, "add a header"),
        ("Year\n1990\n1991\n", {}, "give column"),
        ("date,loss\nweek 1,5\nweek 2,6\n", {}, "no readable dates"),
        ("loss\n0\n", {"skip_bad_rows": True}, "no claims"),
        (rows(), {"sheet": "A"}, "not an xlsx"),
        ({"A": SHEET}, {"sheet": "B"}, "no sheet 'B'"),
        (rows(), {"date_order": "dym"}, "date_order"),
        (rows(), {"skip_bad_rows": "false"}, "true or false"),
    ],
)
def test_refusals(read, content, options, message):
    with pytest.raises(rl.InputError, match=message):
        read(content, **options)


@pytest.mark.parametrize(
    ("order", "day"), [("dmy", date(2005, 4, 3)), ("mdy", date(2005, 3, 4)), ("ymd", date(2003, 4, 5))]
)
def test_date_order(read, order, day):
    assert read("date,loss\n03/04/05,7\n", date_order=order).dates.tolist() == [day]


def test_bad_rows_are_listed_and_left_out_only_on_request(read):
    content = "Date,Loss\n1990-01-01,n/a\n1990-01-02,5\n\n1990-01-03,0\n1990-01-04,-2\n1990-01-05,\n1990-01-06,7\n"
    listing = r"line 2 \('n/a'\), line 7 \(''\).*negative amount: line 6"
    with pytest.raises(rl.InputError, match=listing + ".*skip_bad_rows = true.*--skip-bad-rows"):
        read(content)
    claims = read(content, skip_bad_rows=True)
    assert (claims.amounts.tolist(), claims.lines.tolist(), claims.column) == ([5, 7], [3, 8], "Loss")
    assert claims.dates.tolist() == [date(1990, 1, 2), date(1990, 1, 6)]
    assert (len(claims.problems), claims.nil) == (2, 1)


@pytest.mark.parametrize(("last", "note"), [("x,95", "large enough to be a total"), ("Total claims,9", "is marked")])
def test_a_doubtful_last_row_is_kept_with_a_note(read, last, note):
    claims = read("site,loss\n" + "x,5\n" * 20 + last)
    assert claims.amounts.size == 21
    assert note in claims.notes[0]


def test_an_empty_line_in_a_lone_column_is_noted(read):
    claims = read("loss\n5\n\n7\n")
    assert claims.dates is None
    assert "line 3" in claims.notes[0]


@pytest.mark.parametrize("form", ["{!r}", "{:.2f}", "{:,.3f}", "${:,.2f}", "{:.4e}", "{:012.1f}", "{:.0f}"])
@pytest.mark.parametrize("decimal", ".,")
def test_a_column_is_parsed_to_the_last_bit(form, decimal):
    rng = np.random.default_rng(3)
    texts = [form.format(x) for x in (rng.lognormal(3, 6, 500) * rng.choice([-1, 1], 500)).tolist()]
    expected = [float(text.replace(",", "").replace("$", "")) for text in texts]
    written = [text.translate(CONTINENTAL) for text in texts] if decimal == "," else texts
    assert parse_column(written, np.arange(500), decimal).tolist() == expected


def test_the_empirical_law_keeps_its_options_and_remarks(tmp_path):
    path = tmp_path / "claims.csv"
    path.write_text("Date;Loss\n03/04/1990;1.234\nsoon;2.000\n04/04/1990;0\nTotal;3.234\n")
    law = rl.Empirical(file=path, decimal=",", skip_bad_rows=True)
    assert law.observed.tolist() == [1234, 2000]
    assert law.parameters() == {"file": str(path.resolve()), "decimal": ",", "skip_bad_rows": True}
    assert ["Line 5" in law.remarks[0], "line 4" in law.remarks[1]] == [True, True]
    assert rl.Empirical(values=[1, 2]).remarks == ()
    with pytest.raises(rl.InputError, match="sheet applies to a file"):
        rl.Empirical(values=[1, 2], sheet="A")
