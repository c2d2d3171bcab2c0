from html.parser import HTMLParser

import pytest

from ruinlab.render import Banner, Code, Document, Heading, Paragraph, Picture, Table
from ruinlab.render.markdown import escape, to_markdown
from ruinlab.render.table_layout import table_class
from ruinlab.render.writing import to_html


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.texts = [], []
        self.feed(html)

    def handle_starttag(self, tag, attrs):
        self.tags.append((tag, [name for name, _ in attrs]))

    def handle_data(self, data):
        self.texts.append(data)


def everywhere(text):
    table = Table([text], [[text]], caption=text, tones=["bad"])
    blocks = [
        Heading(text),
        Paragraph(text, text),
        Banner("good", text, text),
        table,
        Picture([b"png"], text),
        Code(text),
    ]
    return Document(text, text, blocks)


def test_text_stays_text_in_every_part_of_the_page():
    text = '"><b id="x">Fire & {{ 6 * 7 }}</b>'
    page = Page(to_html(everywhere(text)))
    assert page.tags == Page(to_html(everywhere("plain"))).tags
    assert "".join(page.texts).count(text) == 13


@pytest.mark.parametrize(
    ("text", "escaped"),
    [
        ("<b>&amp;", "&lt;b&gt;&amp;amp;"),
        ("![a](b) *c* _d_ `e` $f$ | ~g~", r"!\[a\](b) \*c\* \_d\_ \`e\` \$f\$ \| \~g\~"),
        ("a\n# b", r"a \# b"),
        ("    - item", r"\- item"),
        ("---", r"\---"),
        ("1. item", r"1\. item"),
        ("https://www.example.org", r"https\://www\.example.org"),
        ("-0.25", "-0.25"),
        ("1.5e-06", "1.5e-06"),
    ],
)
def test_markdown_escaping(text, escaped):
    assert escape(text) == escaped


def test_markdown_has_its_figures_marks_and_a_fence_that_holds():
    text, figures = to_markdown(everywhere("a|```"))
    assert figures == {"figure-1.png": b"png"}
    assert "](figure-1.png)" in text
    assert r"| ✗ a\|\`\`\` |" in text
    assert text.endswith("````\na|```\n````\n")
    assert text.count("a|```") == 1


def test_markdown_lists_the_sections_of_a_long_report_under_githubs_anchors():
    headings = [Heading("Shocks, by their ψ"), Heading("Fire [A] & 10%", 3), *map(Heading, ["Book", "Basis", "Basis"])]
    short = [Banner("good", "Agree", "All is well."), *headings]
    assert "Contents" not in to_markdown(Document("Book", "", short))[0]
    text = to_markdown(Document("Book", "", [*short, Table(["u"], [["1"]] * 100)]))[0]
    assert text.partition("All is well.\n\n**Contents**\n\n")[2].partition("\n\n## Shocks")[0].splitlines() == [
        "- [Shocks, by their ψ](#shocks-by-their-ψ)",
        r"  - [Fire \[A\] &amp; 10%](#fire-a--10)",
        "- [Book](#book-1)",
        "- [Basis](#basis)",
        "- [Basis](#basis-1)",
    ]


def test_faults_that_are_folded_away_are_counted_and_the_worst_stay():
    tones = [None] * 10 + ["doubt"] * 30 + ["bad"] * 20
    page = to_html(Document("", "", [Table(["Verdict"], [["x"]] * 60, tones=tones)]))
    assert "35 are folded away, including 5 marked ✗ and 30 marked ?" in page
    assert page.count('<tr class="bad">') == 15


def test_verdicts_stay_in_view_on_a_phone_even_if_all_agree():
    header, rows = ["u", "Verdict"], [["1", "agree"]]
    assert "judged" in table_class(Table(header, rows, tones=[None]))
    assert "judged" not in table_class(Table(header, rows))
