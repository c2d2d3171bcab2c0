"""A document as one HTML file that needs nothing else, and runs no script."""

import base64
from importlib import resources

from ruinlab.model.text import one_line
from ruinlab.render import table_layout
from ruinlab.render.contents import contents
from ruinlab.render.document import MARKS, Document


def to_html(document: Document) -> str:
    import jinja2

    def source(name: str) -> str:
        return resources.files("ruinlab.render").joinpath(name).read_text(encoding="utf-8")

    environment = jinja2.Environment(
        loader=jinja2.FunctionLoader(source),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["base64"] = lambda data: base64.b64encode(data).decode("ascii")
    environment.filters["kind"] = lambda block: type(block).__name__
    environment.filters["line"] = one_line
    page = environment.get_template("page.jinja")
    return page.render(document=document, contents=contents(document), marks=MARKS, layout=table_layout)
