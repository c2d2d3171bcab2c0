from html.parser import HTMLParser

import pytest

from ruinlab.render import Banner, Code, Document, Heading, Paragraph, Picture, Table
from ruinlab.render.html_page import to_html
from ruinlab.render.markdown import escape, to_markdown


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
        Picture(b"png", text),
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
