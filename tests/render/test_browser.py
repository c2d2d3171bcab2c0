"""The pages in a real browser: on a desktop, on a phone and as PDF.

It is the `chromium` on PATH, or the program that RUINLAB_BROWSER names. With none, these tests are skipped, unless
RUINLAB_REQUIRE_BROWSER is set.
"""

import io
import os
import re
import shutil

import numpy as np
import pytest
from playwright.sync_api import sync_playwright
from pypdf import PdfReader

import ruinlab as rl
from ruinlab.render import Banner, Code, Document, Heading, Paragraph, Picture, Table
from ruinlab.render.document import PIXELS_AN_INCH
from ruinlab.render.figures import panel
from ruinlab.render.writing import to_html

pytestmark = pytest.mark.filterwarnings("ignore::ruinlab.RuinlabWarning")

DESKTOP, PHONE = 1280, 360
# A4 within the page's margins, in CSS pixels.
PAPER = 680
QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--no-pings"]
FAULTY = 70
WIDE = [f"{row}{column:02},345,678" for row in (1, 2) for column in range(16)]


@pytest.fixture(scope="module")
def browser():
    program = shutil.which(os.environ.get("RUINLAB_BROWSER") or "chromium")
    if program is None:
        stop = pytest.fail if os.environ.get("RUINLAB_REQUIRE_BROWSER") else pytest.skip
        stop("no browser: put chromium on PATH, or name Chromium or Chrome in RUINLAB_BROWSER")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program, args=QUIET).new_context(offline=True)


def awkward(folder):
    """All that could spill over the edge of a page."""
    word, ax = "Feuerversicherung" * 8, panel()
    ax.plot([0, 2e6], [1, 0])
    rows = [[f"row{k:03}", "wrong" if k == FAULTY else "right"] for k in range(120)]
    blocks = [
        Banner("bad", word, word),
        Heading("Long"),
        Table(["Name", "Verdict"], rows, ["Name"], word, ["bad" if k == FAULTY else None for k in range(120)]),
        Heading("Wide"),
        Table([f"law {k}" for k in range(16)], [WIDE[:16], WIDE[16:]]),
        Table(["Not run", "Reason"], [[word, "It cannot be run. " * 20]], ["Not run", "Reason"]),
        Heading(word),
        Picture.of(ax, word),
        Heading("Long"),
        Paragraph(word),
        Code(word),
    ]
    (folder / "report.html").write_text(to_html(Document(word, word, blocks)), encoding="utf-8")


def comparison(folder):
    """The widest table that a report has, with amounts in hundreds of millions."""
    model = rl.RiskModel(loading=0.25, claim_rate=2, claims=rl.Exponential(mean=1e8))
    grid = {"u": np.linspace(0, 9e8, 10), "t": [1, 2], "y": 2e8, "quantities": ["ruin_probability", "deficit_density"]}
    rl.compare(model, **grid, paths=2000, max_paths=2000, seed=1, jobs=1).write(folder)


@pytest.fixture(scope="module")
def pages(browser, tmp_path_factory):
    opened = {}
    for write in (awkward, comparison):
        write(folder := tmp_path_factory.mktemp("report"))
        opened[write.__name__] = browser.new_page()
        opened[write.__name__].goto((folder / "report.html").as_uri())
    return opened


def at(page, width, media="screen"):
    page.set_viewport_size({"width": width, "height": 800})
    page.emulate_media(media=media)
    return page


def each(page, selector, expression):
    return page.eval_on_selector_all(selector, f"all => all.map(it => {expression})")


def pdf_of(page):
    page.emulate_media(media="null")
    return PdfReader(io.BytesIO(page.pdf(format="A4")))


BOTH = pytest.mark.parametrize("name", ["awkward", "comparison"])


@BOTH
@pytest.mark.parametrize("width", [DESKTOP, PHONE])
def test_nothing_scrolls_sideways_but_a_table_in_its_box(pages, name, width):
    page = at(pages[name], width)
    assert page.evaluate("document.documentElement.scrollWidth") <= width
    assert max(each(page, "body *:not(table, table *)", "it.getBoundingClientRect().right")) <= width
    if width == PHONE:
        assert max(each(page, ".box", "(it.scrollLeft = 50, it.scrollLeft)")) == 50
    elif name == "comparison":
        assert set(each(page, ".box", "it.scrollWidth - it.clientWidth")) == {0}


def test_on_a_phone_the_charts_are_legible_and_the_verdicts_in_view(pages):
    page = at(pages["comparison"], PHONE)
    # The ticks' labels are of 9 points.
    assert min(each(page, "img", "it.width / it.naturalWidth")) * PIXELS_AN_INCH * 9 / 72 >= 8.5
    each(page, ".box", "(it.scrollLeft = 0)")
    edges = each(page, ".judged td:last-child", "it.getBoundingClientRect().right")
    assert edges and max(edges) <= PHONE


@pytest.mark.parametrize(
    ("width", "media", "abreast"), [(DESKTOP, "screen", 2), (PAPER, "print", 2), (PHONE, "screen", 1)]
)
def test_panels_stand_in_pairs_or_one_above_another_with_pixels_to_spare(pages, width, media, abreast):
    page = at(pages["comparison"], width, media)
    assert len(set(each(page, ".picture:not(.single) img", "it.getBoundingClientRect().left"))) == abreast
    assert min(each(page, "img", "it.naturalWidth / it.width")) >= 2


@BOTH
def test_each_line_of_the_contents_leads_to_its_own_heading(pages, name):
    page = at(pages[name], DESKTOP)
    reached = []
    for link in page.locator("nav a").all():
        link.dispatch_event("click")
        reached += each(page, ":target", "[...document.querySelectorAll('h2, h3')].indexOf(it)")
    assert each(page, "nav a", "it.textContent") == each(page, "h2, h3", "it.textContent")
    assert reached == list(range(page.locator("h2, h3").count()))
    assert page.locator("script").count() == 0


def test_a_long_table_folds_but_keeps_its_fault_in_view(pages):
    page = at(pages["awkward"], PHONE)
    names, switch = page.locator("td:visible", has_text="row"), page.get_by_text("Show all 120 rows")
    assert names.all_inner_texts() == [f"row{k:03}" for k in (*range(10), FAULTY)]
    assert "109 are folded away" in switch.inner_text()
    switch.click()
    assert names.count() == 120
    page.keyboard.press("Space")
    assert names.count() == 11


@BOTH
def test_no_table_is_wider_than_the_paper(pages, name):
    # Chromium shrinks a whole page to fit what overflows, and other browsers clip it, so the PDF alone would not tell.
    page = at(pages[name], PAPER, "print")
    assert max(each(page, "body *", "it.getBoundingClientRect().right")) <= PAPER + 1
    assert page.locator("tr:visible").count() == page.locator("tr").count()
    if name == "comparison":
        assert min(each(page, "td", "parseFloat(getComputedStyle(it).fontSize)")) >= 5.5 * 96 / 72


def test_the_pdf_has_every_row_and_column_and_repeats_the_header(pages):
    sheets = [sheet.extract_text() for sheet in pdf_of(pages["awkward"]).pages]
    text = "\n".join(sheets)
    assert re.findall(r"row\d{3}", text) == [f"row{k:03}" for k in range(120)]
    assert re.findall(r"\d{3},345,678", text) == WIDE
    assert all("Name" in sheet for sheet in sheets if "row0" in sheet or "row1" in sheet)
    assert "Show all" not in text


def test_the_pdf_of_a_report_has_its_figures_at_full_size_and_its_amounts_written_out(pages):
    page = pages["comparison"]
    sheets = pdf_of(page).pages
    widths = [image.image.width for sheet in sheets for image in sheet.images]
    assert widths == each(page, "img", "it.naturalWidth")
    last = "\n".join(sheet.extract_text() for sheet in sheets).rpartition("Point by point")[2]
    assert last.count("900,000,000") == 4 and "e+" not in last
