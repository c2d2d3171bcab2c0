import csv
import html
import math
from dataclasses import replace
from importlib import resources

import numpy as np
import pandas as pd
import pytest
from matplotlib.text import Text

import ruinlab as rl
from ruinlab.render import Heading, Paragraph, Picture, Table
from ruinlab.render.frame import framed
from ruinlab.validate.findings.heat_map import heat_map
from ruinlab.validate.findings.pages import report
from ruinlab.validate.shape import ShapeTest

pytestmark = pytest.mark.filterwarnings("ignore::ruinlab.model.RuinlabWarning")

MODEL = rl.RiskModel(premium=5, claim_rate=2, claims=rl.Exponential(mean=2))


def cramer(u):
    return 0.8 * np.exp(-0.1 * u)


def compare(model=MODEL, **options):
    return rl.compare(model, **{"paths": 5000, "seed": 1, "jobs": 1} | options)


def ultimate(formula, u=(0, 2, 5, 10), **options):
    return compare(formula=formula, u=u, t=math.inf, **options)


def page_of(result, folder):
    return html.unescape(result.write(folder).read_text(encoding="utf-8"))


def blocks_of(result, kind):
    return [block for block in framed(report(result, {}), result)[0].blocks if isinstance(block, kind)]


def test_the_findings_come_first_and_the_record_follows(tmp_path):
    page = page_of(ultimate(lambda u: 1.1 * cramer(u), tolerance=0.02, alpha=0.004), tmp_path)
    order = [
        "Discrepancy</strong>",
        "1.1 times",
        "exact method",
        "✗ discrepancy",
        "2% of the true value",
        "at most 0.004",
        "Smallest detectable error",
        "Residuals of the ruin probability",
        "exponential (rate 0.5)",
        f"numpy {np.__version__}",
        "seed=1",
    ]
    places = [page.index(text) for text in order]
    assert places == sorted(places)
    # Without the function, this command would test something else.
    assert "ruinlab validate" not in page


@pytest.mark.usefixtures("undrawn")
def test_the_stated_sensitivity_is_borne_out():
    (said,) = (p.text for p in blocks_of(ultimate(cramer, u=3), Paragraph) if p.lead.startswith("Smallest"))
    size = float(said.split("about ")[1].split()[0])
    assert ultimate(lambda u: cramer(u) + 1.1 * size, u=3).verdict == "discrepancy"
    assert ultimate(lambda u: cramer(u) + 0.1 * size, u=3).verdict == "agree"


@pytest.mark.usefixtures("undrawn")
def test_a_tiny_discrepancy_shows_in_the_digits():
    worst = blocks_of(ultimate(lambda u: cramer(u) * (1 + 3e-8), u=3), Table)[0]
    row = dict(zip(worst.header, worst.rows[0], strict=True))
    assert float(row["Under test"]) - float(row["Exact"]) == pytest.approx(3e-8 * cramer(3), rel=0.1)


@pytest.mark.parametrize("value", [math.nan, math.inf, -math.inf, 1e308])
def test_a_report_is_written_when_no_value_is_usable(tmp_path, value):
    page = page_of(ultimate(lambda u: value), tmp_path)
    assert page.count("✗ discrepancy") == 2 * 4
    assert "Smallest detectable error.</strong> None" in page


@pytest.mark.usefixtures("undrawn")
def test_a_rejected_shape_leads_if_no_point_is_wrong():
    test = ShapeTest("ruin_probability", 2.0, 5.0, "time", 900, 0.1, 1e-9, 1e-4, True)
    result = replace(ultimate(cramer), shape_tests=(test,))
    assert blocks_of(result, Heading)[0].text == "Tests of whole distributions"
    assert blocks_of(result, Table)[0].marked_rows()[0][1][-1] == "✗ rejected"


def test_titles_and_exceptions_stay_text(tmp_path):
    text = r"=1+1 <i>x</i> [a](b) $\nothing$"

    def failing(u):
        raise ValueError(text)

    result = ultimate(failing, title=text)
    page = result.write(tmp_path).read_text(encoding="utf-8")
    markdown = (tmp_path / "report.md").read_text(encoding="utf-8")
    assert f"ValueError: {text}" in html.unescape(page)
    assert "<i>" not in page + markdown
    assert "[a](b)" not in markdown
    row = next(csv.DictReader((tmp_path / "results.csv").read_text(encoding="utf-8").splitlines()))
    assert row["scenario"] == "'" + text


def test_one_wrong_point_in_ten_thousand_is_marked_without_colour(monkeypatch):
    u, t = (axis.ravel() for axis in np.meshgrid(np.arange(100.0), [*range(99), math.inf]))
    frame = pd.DataFrame({"u": u, "t": t, "residual": 0.3, "verdict": "agree"})
    frame.loc[(u == 0) & (t == math.inf), ["residual", "verdict"]] = -4.0, "discrepancy"
    frame.loc[(u == 99) & (t == 0), ["residual", "verdict"]] = math.nan, "inconclusive"
    monkeypatch.setattr(Picture, "of", lambda figure, caption: figure)
    first, *_, last = panels = heat_map("ruin probability", {name: frame[name].to_numpy() for name in frame})
    marked = {text.get_text(): text.get_position() for ax in panels for text in ax.texts if text.get_text() != "+0.30"}
    assert marked == {"✗ -4.00": (0, len(first.get_yticks()) - 1), "?": (last.get_xticks()[-1], 0)}
    assert first.get_yticklabels()[-1].get_text() == "∞"
    assert sum(len(ax.findobj(Text)) for ax in panels) < 500


@pytest.mark.usefixtures("undrawn")
def test_the_misprint_in_garcias_first_table_is_diagnosed(tmp_path):
    source = resources.files("ruinlab.validate.papers").joinpath("garcia_tables.csv").read_text(encoding="utf-8")
    rows = [row for row in csv.DictReader(source.splitlines()) if row["table"] == "1"]
    file = tmp_path / "table.csv"
    file.write_text("u,t,value\n" + "".join(f"{r['u']},{r['t']},{r['printed_series']}\n" for r in rows))
    model = rl.RiskModel(premium=1.1, claim_rate=1, claims=rl.Exponential(rate=1))
    page = page_of(compare(model, table=file, survival=True), tmp_path / "report")
    assert "u = 10, t = 3: 0.906770312 would fit if it read 0.996770312" in page


@pytest.mark.parametrize("witness", ["both", "simulation"])
def test_ignored_interest_is_diagnosed_in_a_real_model(witness):
    result = ultimate(cramer, model=MODEL.replace(interest=0.2), witness=witness, paths=50_000)
    (found,) = result.diagnoses
    assert found.startswith("Interest seems to be ignored")


def test_an_untitled_report_is_named_for_its_subject():
    assert report(ultimate(cramer, u=3), {}).title == "A check of the formula cramer"


def test_a_p_value_that_underflows_is_not_printed_as_zero():
    test = ShapeTest("ruin_probability", 2.0, 5.0, "time", 900, 0.1, 0.0, 1e-4, True)
    assert "p < 1e-300 from" in "".join(replace(ultimate(cramer), shape_tests=(test,)).details)
